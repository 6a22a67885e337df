//! PolyShard's balance check, broken by a discrepancy and restored by tags.
//!
//! Each shard submits what its accounts hold, receive and spend, and wants what each has left.
//! Shard 0 deals two versions. A decoder that ignores tags then mixes results from two
//! polynomials, and no shard gets its answer, although no worker lied.
//!
//! Run with `cargo run -p vers-coding --example polyshard`.

use std::error::Error;

use vers_coding::{Decoder, Element, HashTag, Lagrange, Params, Report, Target, Vers, target};

const SHARDS: usize = 3;
const WORKERS: u32 = 8;

/// The balance left to each account, from its (held, received, spent).
fn balances(accounts: &[Element]) -> Vec<Element> {
    accounts.chunks(3).map(|account| account[0] + account[1] - account[2]).collect()
}

fn main() -> Result<(), Box<dyn Error>> {
    let blocks = [[90, 0, 40, 10, 40, 0], [70, 5, 25, 30, 25, 5], [20, 0, 20, 0, 20, 0]];
    let blocks = blocks.map(Element::new_array);
    let params = Params { owners: SHARDS, degree: 1, adversaries: 1, versions: 2, liars: 1 };
    let vers =
        Vers::new(target::from_fn(1, balances), Lagrange::new(SHARDS)?, HashTag, WORKERS, params)?;

    for attack in [false, true] {
        println!(
            "{}",
            if attack { "\nShard 0 deals two versions" } else { "Every shard is honest" }
        );
        let mut with_tags = vers.decoder(2)?;
        let mut without_tags = Decoder::new(params, 2)?;
        for worker in 0..WORKERS {
            let mut inputs = blocks;
            if attack && worker % 2 == 1 {
                inputs[0] = Element::new_array([90, 0, 90, 10, 90, 0]);
            }
            let report = vers.work(worker, &inputs)?;
            without_tags.push(Report { worker, tag: (), result: report.result.clone() })?;
            with_tags.push(report)?;
        }

        for (shard, block) in blocks.iter().enumerate().skip(1) {
            let truth = vers.target().evaluate(block);
            let ignored = without_tags.decode().value(shard);
            let tagged = with_tags.decode().value(shard)?;
            assert_eq!(ignored.is_err(), attack);
            assert_eq!(tagged, truth);
            match ignored {
                Ok(value) => println!("  shard {shard}, tags ignored: {value:?}"),
                Err(why) => {
                    println!("  shard {shard}, tags ignored: no answer (it seems that {why})")
                }
            }
            println!("  shard {shard}, with tags:    {tagged:?}");
        }
    }
    Ok(())
}
