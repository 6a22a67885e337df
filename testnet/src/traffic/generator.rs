//! The load generator: it submits transfers to a testnet, and counts them as they become final.

use std::collections::{HashMap, VecDeque};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use vers_chain::{AccountId, Round, SignedTransfer};
use vers_node::api::{MAX_TRANSFERS, Refusal};
use vers_node::{Client, ClientError};

use crate::progress::{POLL, tell};
use crate::{Error, Follower, Testnet, Watcher};

/// The most transfers of one shard in one request: a keeper checks that many as one batch.
pub(crate) const BATCH: usize = 1_024;
/// The most transfers that are submitted and not yet final. It keeps a machine busy, and its
/// rounds well within their timeouts.
pub(crate) const WINDOW: usize = 15 * BATCH;
/// The most requests under way at once.
const REQUESTS: usize = 4;
/// After this long with nothing becoming final, the latest transfers are offered again. A full
/// mempool may have dropped some that it had taken.
const OFFER_AGAIN: Duration = Duration::from_secs(3);
/// How many of a shard's latest transfers are kept for that.
const REMEMBERED: usize = 2 * WINDOW;
/// How long to wait with nothing becoming final.
const STALL_TIMEOUT: Duration = Duration::from_secs(60);

/// One shard's transfers, in an order in which each sender's nonces rise.
pub(crate) type Source<'a> = Box<dyn Iterator<Item = SignedTransfer> + 'a>;

/// How to submit transfers, and when to stop.
#[derive(Clone, Copy)]
pub(crate) struct LoadGenerator<'a> {
    pub(crate) testnet: &'a Testnet,
    /// The name under which progress is shown.
    pub(crate) stage: &'static str,
    /// Transfers per second, over all shards. Without it, as many as the network takes.
    pub(crate) rate: Option<f64>,
    pub(crate) limit: Limit,
    /// Whether to find each transfer in the blocks. If not, all that become final are taken for
    /// the generator's own, which costs the nodes nothing.
    pub(crate) traces: bool,
}

/// When the generator stops.
#[derive(Clone, Copy)]
pub(crate) enum Limit {
    /// Submit all that the sources have, which is this many, and wait for them to become final.
    Count(u64),
    /// Submit for this long, and then wait for those to become final.
    Drained(Duration),
    /// Submit for this long, and then stop.
    Cut(Duration),
}

/// What became final.
#[derive(Debug, Default)]
pub(crate) struct Measurement {
    /// The number of final transfers in each shard.
    pub(crate) committed: Vec<u64>,
    /// From the start to the last round that was counted.
    pub(crate) elapsed: Duration,
    pub(crate) rounds: u64,
    /// Each traced transfer's time from submission to final, shortest first.
    latencies: Vec<Duration>,
}

impl Measurement {
    pub(crate) fn total(&self) -> u64 {
        self.committed.iter().sum()
    }

    pub(crate) fn per_second(&self, count: u64) -> f64 {
        count as f64 / self.elapsed.as_secs_f64().max(1e-9)
    }

    pub(crate) fn latency_ms(&self, percentile: usize) -> Option<f64> {
        self.latencies
            .get(self.latencies.len() * percentile / 100)
            .map(|latency| latency.as_secs_f64() * 1e3)
    }
}

/// What the generator's threads tell its main loop.
enum Event {
    /// A round became final.
    Final {
        seen: Instant,
        /// The number of its transfers in each shard.
        counts: Vec<u64>,
        /// Its transfers, if they are traced.
        transfers: Vec<TransferId>,
    },
    /// A request was answered. These transfers are to be offered again.
    Answered(Result<Vec<SignedTransfer>, Error>),
}

/// What tells one transfer from all others.
#[derive(PartialEq, Eq, Hash)]
struct TransferId {
    from: AccountId,
    nonce: u64,
}

/// One shard's transfers that are still to be submitted.
struct ShardQueue<'a> {
    source: Source<'a>,
    /// Those to be offered again.
    returned: VecDeque<SignedTransfer>,
    /// The latest that were taken from the source.
    latest: VecDeque<SignedTransfer>,
    /// How many were taken from the source.
    taken: u64,
    is_spent: bool,
}

/// Clients of the nodes that are up, which take turns. Nodes may join and leave meanwhile.
#[derive(Default)]
struct Clients {
    all: Vec<Client>,
    turn: usize,
}

impl Clients {
    fn next(&mut self, testnet: &Testnet) -> Option<Client> {
        if self.turn == self.all.len() {
            let known = |url: &str| self.all.iter().find(|client| client.url() == url).cloned();
            let urls = testnet.nodes().filter_map(|node| testnet.url(node));
            let up: Vec<_> =
                urls.map(|url| known(&url).unwrap_or_else(|| Client::new(url))).collect();
            // All of them may be restarting.
            if !up.is_empty() {
                self.all = up;
            }
            self.turn = 0;
        }
        self.turn += 1;
        self.all.get(self.turn - 1).cloned()
    }
}

/// The state of one run of a generator.
struct Session<'a> {
    generator: LoadGenerator<'a>,
    queues: Vec<ShardQueue<'a>>,
    measured: Measurement,
    started: Instant,
    /// The last time at which a transfer became final or none was pending.
    progressed: Instant,
    offered_again: Instant,
    /// When each traced transfer was first submitted.
    submitted: HashMap<TransferId, Instant>,
    /// The requests that are not answered yet.
    requests: usize,
}

impl<'a> LoadGenerator<'a> {
    pub(crate) fn run(
        self,
        sources: Vec<Source<'a>>,
        watcher: &mut Watcher,
    ) -> Result<Measurement, Error> {
        let tip = self.testnet.client()?.status()?.round;
        let mut clients = Clients::default();
        let mut session = Session {
            generator: self,
            measured: Measurement { committed: vec![0; sources.len()], ..Measurement::default() },
            queues: sources
                .into_iter()
                .map(|source| ShardQueue {
                    source,
                    returned: VecDeque::new(),
                    latest: VecDeque::new(),
                    taken: 0,
                    is_spent: false,
                })
                .collect(),
            started: Instant::now(),
            progressed: Instant::now(),
            offered_again: Instant::now(),
            submitted: HashMap::new(),
            requests: 0,
        };
        let (sender, events) = mpsc::channel();
        let sender = &sender;
        let is_over = &AtomicBool::new(false);
        thread::scope(|scope| {
            scope.spawn(move || self.follow(tip, sender, is_over));

            let result = loop {
                let batch = match session.next_batch(&events, watcher) {
                    Ok(Some(batch)) => batch,
                    Ok(None) => break Ok(()),
                    Err(error) => break Err(error),
                };
                let Some(client) = clients.next(self.testnet) else {
                    break Err(Error::Down(self.testnet.dir().to_owned()));
                };
                scope.spawn(move || {
                    let _ = sender.send(Event::Answered(submit(&client, &batch)));
                });
            };
            is_over.store(true, Ordering::Relaxed);
            result
        })?;
        session.measured.latencies.sort_unstable();
        Ok(session.measured)
    }

    fn follow(self, tip: Round, events: &mpsc::Sender<Event>, is_over: &AtomicBool) {
        let mut follower = Follower::new(self.testnet.clone(), tip);
        let ask = |client: &Client, round| {
            let counts: Vec<u64> = client
                .round(Some(round))?
                .verdicts
                .iter()
                .map(|verdict| verdict.transfers.into())
                .collect();
            let seen = Instant::now();
            let blocks = if self.traces && counts.iter().any(|&count| count > 0) {
                client.blocks(round)?
            } else {
                Vec::new()
            };
            let transfers = blocks
                .into_iter()
                .flat_map(|block| block.transfers)
                .map(|transfer| TransferId { from: transfer.from, nonce: transfer.nonce })
                .collect();
            Ok(Event::Final { seen, counts, transfers })
        };
        while !is_over.load(Ordering::Relaxed) {
            match follower.poll_with(ask) {
                Some(round) => {
                    let _ = events.send(round);
                }
                None => thread::sleep(POLL),
            }
        }
    }
}

impl Session<'_> {
    /// Waits until there is something to submit, or `None` once the generator is done.
    fn next_batch(
        &mut self,
        events: &mpsc::Receiver<Event>,
        watcher: &mut Watcher,
    ) -> Result<Option<Vec<SignedTransfer>>, Error> {
        // Under a rate limit, a pause lets transfers gather.
        let mut wait = if self.generator.rate.is_some() { POLL } else { Duration::ZERO };
        loop {
            thread::sleep(wait);
            wait = POLL;
            for event in events.try_iter() {
                self.receive(event)?;
            }
            let LoadGenerator { stage, limit, .. } = self.generator;
            let elapsed = self.started.elapsed();
            let is_open = match limit {
                Limit::Count(total) => {
                    tell(watcher, stage, self.measured.total(), total)?;
                    true
                }
                Limit::Drained(time) | Limit::Cut(time) => {
                    tell(watcher, stage, elapsed.as_secs(), time.as_secs())?;
                    elapsed < time
                }
            };

            let is_idle =
                self.queues.iter().map(|queue| queue.taken).sum::<u64>() <= self.measured.total();
            let has_more = is_open && !self.queues.iter().all(|queue| queue.is_spent);
            if !has_more && (is_idle || matches!(limit, Limit::Cut(_))) {
                return Ok(None);
            } else if is_idle {
                self.progressed = Instant::now();
            } else if self.progressed.elapsed() > STALL_TIMEOUT {
                return Err(Error::Timeout {
                    what: "a transfer to become final",
                    seconds: STALL_TIMEOUT.as_secs(),
                });
            } else if self.progressed.max(self.offered_again).elapsed() > OFFER_AGAIN {
                self.offer_again();
            }

            let batch =
                if self.requests < REQUESTS { self.take_batch(is_open) } else { Vec::new() };
            if !batch.is_empty() {
                self.requests += 1;
                return Ok(Some(batch));
            }
        }
    }

    fn offer_again(&mut self) {
        self.offered_again = Instant::now();
        for (queue, &committed) in self.queues.iter_mut().zip(&self.measured.committed) {
            if queue.taken > committed {
                queue.returned.clone_from(&queue.latest);
            }
        }
    }

    fn receive(&mut self, event: Event) -> Result<(), Error> {
        match event {
            Event::Answered(returned) => {
                self.requests -= 1;
                for signed in returned? {
                    self.queues[signed.transfer.from.shard.index()].returned.push_back(signed);
                }
            }
            Event::Final { seen, counts, transfers } => {
                let measured = &mut self.measured;
                let before = measured.total();
                for id in transfers {
                    if let Some(at) = self.submitted.remove(&id) {
                        measured.committed[id.from.shard.index()] += 1;
                        measured.latencies.push(seen.saturating_duration_since(at));
                    }
                }
                if !self.generator.traces {
                    for (sum, count) in measured.committed.iter_mut().zip(counts) {
                        *sum += count;
                    }
                }
                measured.elapsed = seen.saturating_duration_since(self.started);
                measured.rounds += 1;
                if measured.total() > before {
                    self.progressed = seen;
                }
            }
        }
        Ok(())
    }

    /// Takes from each queue what it may submit now.
    fn take_batch(&mut self, is_open: bool) -> Vec<SignedTransfer> {
        let mut batch = Vec::new();
        let shards = self.queues.len();
        let seconds = self.started.elapsed().as_secs_f64();
        let most = BATCH.min(MAX_TRANSFERS / shards);
        let window = (WINDOW / shards).max(most) as u64;
        for (turn, (queue, &committed)) in
            self.queues.iter_mut().zip(&self.measured.committed).enumerate()
        {
            let due = self
                .generator
                .rate
                .map_or(u64::MAX, |rate| (seconds * rate + turn as f64) as u64 / shards as u64);
            let has_room = queue.taken + most as u64 <= committed + window;
            batch.extend(queue.take(most, if is_open && has_room { due } else { 0 }));
        }
        if self.generator.traces {
            let now = Instant::now();
            for SignedTransfer { transfer, .. } in &batch {
                let id = TransferId { from: transfer.from, nonce: transfer.nonce };
                self.submitted.entry(id).or_insert(now);
            }
        }
        batch
    }
}

impl ShardQueue<'_> {
    /// Up to `most` transfers: those that came back, or else new ones until `due` are taken.
    fn take(&mut self, most: usize, due: u64) -> Vec<SignedTransfer> {
        if !self.returned.is_empty() {
            return self.returned.drain(..most.min(self.returned.len())).collect();
        }
        let wanted = due.saturating_sub(self.taken).min(most as u64) as usize;
        let transfers: Vec<_> = self.source.by_ref().take(wanted).collect();
        self.taken += transfers.len() as u64;
        self.latest.extend(&transfers);
        self.latest.drain(..self.latest.len().saturating_sub(REMEMBERED));
        self.is_spent |= transfers.len() < wanted;
        transfers
    }
}

/// Submits transfers, and gives those that should be offered again.
fn submit(client: &Client, batch: &[SignedTransfer]) -> Result<Vec<SignedTransfer>, Error> {
    let admissions = match client.submit_batch(batch) {
        Err(error) if error.is_busy() || matches!(error, ClientError::Unreachable { .. }) => {
            return Ok(batch.to_vec());
        }
        answer => answer?,
    };
    let mut returned = Vec::new();
    for (signed, admission) in batch.iter().zip(admissions) {
        match admission.refusal {
            // A used nonce means that an earlier offer got through after all.
            None | Some(Refusal::NonceUsed { .. }) => {}
            Some(Refusal::PoolFull | Refusal::Unreachable) => returned.push(*signed),
            Some(refusal) => return Err(Error::Refused { from: signed.transfer.from, refusal }),
        }
    }
    Ok(returned)
}
