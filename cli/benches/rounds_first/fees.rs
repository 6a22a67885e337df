//! A transfer with a high fee, while cheap ones come faster than the keepers can check them.

use std::path::Path;
use std::sync::Mutex;

use std::thread;
use std::time::{Duration, Instant};

use vers_chain::{AccountId, Shard};
use vers_testnet::Blueprint;

use crate::network::{Network, median};

const SENDERS: u32 = 1_000;
const NONCES: u64 = 600;
const FLOOD: Duration = Duration::from_secs(14);
/// Each has a batch of 1,000 under way. Together they fill the keepers' queues.
const FLOODERS: u16 = 100;

pub(crate) fn under_overload(program: &Path) -> String {
    let network = Network::start(program, &Blueprint::new(5, 2).with_accounts(SENDERS + 1));
    let payer = AccountId::new(Shard(0), SENDERS);
    let pay = |nonce| network.time_to_final(0, &network.sign(payer, nonce, payer, 1_000));
    let quiet = median((0..10).map(pay).collect());

    let senders = (0..SENDERS).map(|row| AccountId::new(Shard(0), row));
    let batch = |nonce| senders.clone().map(|from| network.sign(from, nonce, from, 0)).collect();
    let batches: Vec<Vec<_>> = (0..NONCES).map(batch).collect();
    let next = Mutex::new(batches.iter());
    let end = Instant::now() + FLOOD;
    let (times, left) = thread::scope(|scope| {
        // The flood goes through the payer's node too, so that it is in the same queue at every keeper.
        for client in (0..FLOODERS).map(|flooder| network.client(flooder % 2)) {
            let next = || next.lock().unwrap().next();
            scope.spawn(move || {
                while Instant::now() < end
                    && let Some(batch) = next()
                {
                    while Instant::now() < end && client.submit_batch(batch).is_err() {}
                }
            });
        }
        thread::sleep(Duration::from_secs(2));
        let is_flooded = |_: &u64| Instant::now() < end && next.lock().unwrap().len() > 0;
        let times: Vec<_> = (10..).take_while(is_flooded).map(pay).collect();
        (times, next.lock().unwrap().len())
    });
    let offered = (batches.len() - left) * SENDERS as usize;
    let count = times.len();
    let slowest = *times.iter().max().unwrap();
    format!(
        "a high fee is final in {quiet:.0?}, and among {offered} cheap ones in {:.0?}, at most {slowest:.2?} of {count}",
        median(times)
    )
}
