//! The paper's sensor network. Four field devices offload an irrigation polynomial to workers,
//! while one tampered device sends conflicting readings and one worker lies.
//!
//! Run with `cargo run -p vers-coding --example sensors`.

use std::error::Error;

use vers_coding::{Element, HashTag, Lagrange, Params, Target, Vers, target};

const TAMPERED: usize = 1;
const LYING_WORKER: u32 = 4;

/// Millilitres of water for a plot, from soil moisture (%), temperature (°C) and a crop factor.
fn water(reading: &[Element]) -> Vec<Element> {
    let moisture = reading[0];
    let temperature = reading[1];
    let crop = reading[2];
    vec![crop * (Element::new(100) - moisture) * (temperature + Element::new(10))]
}

fn main() -> Result<(), Box<dyn Error>> {
    let readings = [[31, 24, 3], [55, 19, 2], [12, 33, 5], [78, 15, 1]].map(Element::new_array);
    let params = Params { owners: 4, degree: 3, adversaries: 1, versions: 2, liars: 1 };
    let workers = u32::try_from(params.threshold())?;
    let vers = Vers::new(target::from_fn(3, water), Lagrange::new(4)?, HashTag, workers, params)?;
    println!(
        "4 devices, {workers} workers; device {TAMPERED} sends two readings, \
         worker {LYING_WORKER} lies\n"
    );

    let mut decoder = vers.decoder(1)?;
    for worker in 0..workers {
        let mut inputs = readings;
        if worker % 2 == 1 {
            inputs[TAMPERED][0] = Element::new(5);
        }
        let mut report = vers.work(worker, &inputs)?;
        if worker == LYING_WORKER {
            report.result[0] += Element::new(1);
        }
        decoder.push(report)?;
        if worker + 4 >= workers {
            match decoder.decode().value(0) {
                Ok(_) => println!("{} reports: proven", worker + 1),
                Err(why) => println!("{} reports: {why}", worker + 1),
            }
        }
    }

    println!();
    let decoding = decoder.decode();
    for (device, reading) in readings.iter().enumerate().filter(|(device, _)| *device != TAMPERED) {
        let decoded = decoding.value(device)?;
        assert_eq!(decoded, vers.target().evaluate(reading));
        println!("device {device}: {} ml, as computed directly", decoded[0]);
    }
    Ok(())
}
