//! Clients that read large rounds.

use std::io::{Read, Write};
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use vers_chain::{AccountId, Hash, Round, Shard};
use vers_testnet::Blueprint;

use crate::network::{MIB, Network, median, proc_value, wait_until};

/// A network with a round of 13,000 transfers that has left the window, and one of those.
fn with_an_old_round(program: &Path) -> (Network, Round, Hash) {
    let mut blueprint = Blueprint::new(5, 2);
    blueprint.config.window = 8;
    let network = Network::start(program, &blueprint);
    let (round, hash) = network.full_round(&[6_500, 6_500]);
    wait_until(|| network.tip() > round.plus(18));
    (network, round, hash)
}

pub(crate) fn of_an_old_round(program: &Path) -> String {
    let (network, round, _) = with_an_old_round(program);
    let sender = AccountId::new(Shard(0), 9);
    let median_of = |nonces: std::ops::Range<u64>| {
        let time = |nonce| network.time_to_final(3, &network.sign(sender, nonce, sender, 0));
        median(nonces.map(time).collect())
    };
    let quiet = median_of(0..40);

    let (is_over, answers, started) = (AtomicBool::new(false), AtomicU32::new(0), Instant::now());
    let (busy, rate) = thread::scope(|scope| {
        for _ in 0..16 {
            let (client, is_over, answers) = (network.client(1), &is_over, &answers);
            scope.spawn(move || {
                while !is_over.load(Ordering::Relaxed) {
                    answers.fetch_add(client.blocks(round).is_ok().into(), Ordering::Relaxed);
                }
            });
        }
        let busy = median_of(40..100);
        is_over.store(true, Ordering::Relaxed);
        (busy, f64::from(answers.load(Ordering::Relaxed)) / started.elapsed().as_secs_f64())
    });
    let transfers = network.client(0).round(Some(round)).unwrap().transfers();
    format!(
        "while 16 clients read a round of {transfers} transfers {rate:.1} times a second, the time to final through \
         another node goes from {quiet:.0?} to {busy:.0?}, {:.2} times",
        busy.div_duration_f64(quiet)
    )
}

pub(crate) fn of_an_old_receipt(program: &Path) -> String {
    let (network, _, hash) = with_an_old_round(program);
    let sent_for_a_receipt = || {
        let before = network.metric("vers_share_bytes_total");
        network.client(1).receipt(hash).unwrap();
        thread::sleep(Duration::from_millis(500));
        let after = network.metric("vers_share_bytes_total");
        after.iter().zip(before).map(|(after, before)| (after - before) / 1_000).collect::<Vec<_>>()
    };
    format!(
        "the nodes send {:?} kB of shares, and for the same again {:?}",
        sent_for_a_receipt(),
        sent_for_a_receipt()
    )
}

pub(crate) fn that_are_slow(program: &Path) -> String {
    let mut blueprint = Blueprint::new(5, 2);
    blueprint.settings.max_block_bytes = 8 << 20;
    blueprint.config.mempool_capacity = 400_000;
    let network = Network::start(program, &blueprint);
    let (round, _) = network.full_round(&[85_000, 85_000]);
    let transfers = network.client(0).round(Some(round)).unwrap().transfers();

    let pid = network.pid(1);
    let resident = || proc_value(pid, "status", "VmRSS:").unwrap() * 1_024;
    let before = resident();
    let body = format!(r#"{{"jsonrpc":"2.0","id":1,"method":"vers_blocks","params":[{round}]}}"#);
    let request = format!(
        "POST / HTTP/1.1\r\nhost: localhost\r\ncontent-type: application/json\r\ncontent-length: {}\r\n\r\n{body}",
        body.len()
    );
    // A reader joins every 300 ms, so that each is given an answer if the node lets it, and takes 4 kB at a time.
    let (mut readers, mut most) = (Vec::new(), before);
    for tick in 0..3_500 {
        if tick % 30 == 0 && readers.len() < 100 {
            let mut reader = network.connect(1);
            reader.write_all(request.as_bytes()).unwrap();
            reader.set_nonblocking(true).unwrap();
            readers.push(reader);
        }
        for reader in readers.iter_mut().filter(|_| tick % 10 == 0) {
            let _ = reader.read(&mut [0; 4_096]);
        }
        most = most.max(resident());
        thread::sleep(Duration::from_millis(10));
    }
    network.client(1).status().expect("small answers are still given");
    format!(
        "100 slow readers of a round of {transfers} transfers take a node from {} to {} MiB, {} more",
        before / MIB,
        most / MIB,
        (most - before) / MIB
    )
}
