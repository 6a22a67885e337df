//! What one node alone gets out of its processor.

use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use vers_chain::{AccountId, NodeIndex, Shard};
use vers_testnet::Blueprint;

use crate::hosts::on_cores;
use crate::network::{Network, wait_until};

const SENDERS: u32 = 20_000;
const NONCES: u64 = 10;
const CLIENTS: usize = 8;

/// The transfers a second that a lone node makes final on so many cores, and its processor time for each.
fn measure(program: &Path, cores: usize) -> (f64, Duration) {
    let mut blueprint = Blueprint::new(1, 1).with_accounts(SENDERS);
    blueprint.config.rpc.requests_per_second = 100_000;
    let network = on_cores(cores, || Network::start(program, &blueprint));

    let senders = (0..SENDERS).map(|row| AccountId::new(Shard(0), row));
    let all = (0..NONCES).flat_map(|nonce| senders.clone().map(move |from| (from, nonce)));
    let transfers: Vec<_> = all.map(|(from, nonce)| network.sign(from, nonce, from, 0)).collect();
    let used = || network.testnet.usage(NodeIndex(0)).unwrap().cpu;
    let (before, started) = (used(), Instant::now());
    thread::scope(|scope| {
        for first in 0..CLIENTS {
            let (client, batches) =
                (network.client(0), transfers.chunks(1_000).skip(first).step_by(CLIENTS));
            scope
                .spawn(move || batches.for_each(|batch| drop(client.submit_batch(batch).unwrap())));
        }
    });
    wait_until(|| network.metric("vers_transfers_total")[0] == transfers.len() as u64);
    let count = transfers.len() as u32;
    (f64::from(count) / started.elapsed().as_secs_f64(), (used() - before) / count)
}

pub(crate) fn one_and_two(program: &Path) -> String {
    let ((one, _), (two, _)) = (measure(program, 1), measure(program, 2));
    format!(
        "one node takes {one:.0} transfers a second on one core and {two:.0} on two, {:.2} times",
        two / one
    )
}

pub(crate) fn time_per_transfer(program: &Path) -> String {
    let (rate, time) = measure(program, 2);
    format!("one node uses {time:.1?} for a transfer, at {rate:.0} a second")
}
