//! Sending transfers to a testnet, and timing them until they are final.

use std::collections::HashMap;
use std::sync::Mutex;
use std::thread;
use std::time::{Duration, Instant};

use vers_chain::{AccountId, Receiver, Round, Shard, SignedTransfer, Transfer};
use vers_node::Client;
use vers_node::api::Refusal;
use vers_testnet::{Testnet, account_key};

const BATCH: usize = 1_000;
/// After this long, what is not final counts as lost.
const PATIENCE: Duration = Duration::from_secs(60);

/// How many of some transfers became final, and in what time.
pub(crate) struct Drained {
    pub(crate) count: usize,
    pub(crate) time: Duration,
    /// How many rounds had any of them.
    pub(crate) rounds: usize,
}

pub(crate) struct Traffic {
    /// Of the nodes that are up. The first is watched for final rounds.
    clients: Vec<Client>,
}

impl Traffic {
    pub(crate) fn new(testnet: &Testnet) -> Self {
        let urls = testnet.nodes().filter_map(|node| testnet.url(node));
        Self { clients: urls.map(Client::new).collect() }
    }

    pub(crate) fn tip(&self) -> Round {
        self.clients[0].status().unwrap().round
    }

    /// A transfer for each of these senders and nonces.
    pub(crate) fn sign(
        &self,
        senders: impl Iterator<Item = (AccountId, u64)>,
    ) -> Vec<SignedTransfer> {
        let chain = self.clients[0].status().unwrap().chain;
        let sign = |(from, nonce): (AccountId, u64)| {
            let to = Receiver::Account(AccountId::new(Shard(0), from.row / 2));
            Transfer { from, nonce, to, amount: 1, fee: 0 }.sign(&account_key(from), &chain)
        };
        senders.map(sign).collect()
    }

    /// Submits batches to all nodes at once, each until a keeper has taken all of it.
    pub(crate) fn submit(&self, transfers: &[SignedTransfer]) {
        let batches = Mutex::new(transfers.chunks(BATCH).zip(self.clients.iter().cycle()));
        let next = || batches.lock().unwrap().next();
        let started = Instant::now();
        let is_taken = |client: &Client, batch| {
            let Ok(admissions) = client.submit_batch(batch) else { return false };
            let mut refusals = admissions.into_iter().filter_map(|admission| admission.refusal);
            refusals.all(|refusal| matches!(refusal, Refusal::NonceUsed { .. }))
        };
        thread::scope(|scope| {
            for _ in &self.clients {
                scope.spawn(|| {
                    while let Some((batch, client)) = next() {
                        while started.elapsed() < PATIENCE && !is_taken(client, batch) {
                            thread::sleep(Duration::from_millis(50));
                        }
                    }
                });
            }
        });
    }

    /// Calls `seen` for each round after `tip` that has transfers, until they are `count`.
    fn follow(&self, mut tip: Round, count: usize, mut seen: impl FnMut(Round)) -> Drained {
        let started = Instant::now();
        let (mut total, mut rounds) = (0, 0);
        while total < count && started.elapsed() < PATIENCE {
            let Ok(round) = self.clients[0].round(Some(tip.next())) else {
                thread::sleep(Duration::from_millis(3));
                continue;
            };
            tip = round.round;
            if round.transfers() > 0 {
                total += round.transfers() as usize;
                rounds += 1;
                seen(tip);
            }
        }
        Drained { count: total, time: started.elapsed(), rounds }
    }

    /// Submits transfers as fast as they are taken, and waits for `count` to become final.
    pub(crate) fn burst(&self, transfers: &[SignedTransfer], count: usize) -> Drained {
        let tip = self.tip();
        thread::scope(|scope| {
            scope.spawn(|| self.submit(transfers));
            self.follow(tip, count, |_| ())
        })
    }

    /// Submits one transfer every `pause`, and gives their mean time to final.
    pub(crate) fn latency(&self, transfers: &[SignedTransfer], pause: Duration) -> Duration {
        let tip = self.tip();
        let submitted = Mutex::new(HashMap::new());
        let mut total = Duration::ZERO;
        let drained = thread::scope(|scope| {
            scope.spawn(|| {
                for (signed, client) in transfers.iter().zip(self.clients.iter().cycle()) {
                    submitted.lock().unwrap().insert(signed.transfer.from, Instant::now());
                    scope.spawn(|| client.submit(signed).unwrap());
                    thread::sleep(pause);
                }
            });
            self.follow(tip, transfers.len(), |round| {
                let now = Instant::now();
                let blocks = self.clients[0].blocks(round).unwrap();
                for transfer in blocks.iter().flat_map(|block| &block.transfers) {
                    total += now - submitted.lock().unwrap()[&transfer.from];
                }
            })
        });
        assert_eq!(drained.count, transfers.len(), "some transfers never became final");
        total / transfers.len() as u32
    }
}
