//! Feeding transfers to a testnet as fast as it takes them, and seeing each become final.

use std::collections::{HashMap, VecDeque};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc;
use std::time::{Duration, Instant};
use std::{iter, thread};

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
/// How long to wait with nothing becoming final.
const STALL_TIMEOUT: Duration = Duration::from_secs(60);

/// One shard's transfers, in an order in which each sender's nonces rise.
pub(crate) type Source<'a> = Box<dyn Iterator<Item = SignedTransfer> + 'a>;

#[derive(Clone, Copy)]
pub(crate) struct Pump<'a> {
    pub(crate) testnet: &'a Testnet,
    pub(crate) stage: &'static str,
    /// Transfers per second, over all shards. Without it, as many as the network takes.
    pub(crate) rate: Option<f64>,
    pub(crate) extent: Extent,
    /// Whether to find each transfer in the blocks. If not, all that become final are taken for
    /// the pump's own, which costs the nodes nothing.
    pub(crate) traces: bool,
}

#[derive(Clone, Copy)]
pub(crate) enum Extent {
    /// Until this many, which is all that the sources have, are final.
    Count(u64),
    /// Submit for this long, and then wait for those to become final.
    Drained(Duration),
    /// Submit for this long, and then stop.
    Cut(Duration),
}

/// What became final.
#[derive(Debug, Default)]
pub(crate) struct Flow {
    /// By shard.
    pub(crate) committed: Vec<u64>,
    /// From the start to the last round that was counted.
    pub(crate) elapsed: Duration,
    pub(crate) rounds: u64,
    /// From submission to final, in order of length, if the transfers were traced.
    latencies: Vec<Duration>,
}

impl Flow {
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

/// What the pump's helper threads have to tell.
enum News {
    /// A final round: when it was seen, its transfers by shard, and if they are traced, their
    /// senders and nonces.
    Final(Instant, Vec<u64>, Vec<(AccountId, u64)>),
    /// A request was answered. These transfers are to be offered again.
    Answered(Result<Vec<SignedTransfer>, Error>),
}

/// One shard's transfers on their way.
struct Lane<'a> {
    source: Source<'a>,
    /// Those to be offered again.
    returned: VecDeque<SignedTransfer>,
    /// How many were taken from the source.
    taken: u64,
    is_spent: bool,
}

/// A pump at work.
struct Feed<'a> {
    pump: Pump<'a>,
    lanes: Vec<Lane<'a>>,
    flow: Flow,
    started: Instant,
    /// When a transfer last became final, or none was waiting to.
    progressed: Instant,
    /// When each traced transfer was first submitted.
    submitted: HashMap<(AccountId, u64), Instant>,
    /// The requests that are not answered yet.
    requests: usize,
}

impl<'a> Pump<'a> {
    pub(crate) fn run(
        self,
        sources: Vec<Source<'a>>,
        watcher: &mut Watcher,
    ) -> Result<Flow, Error> {
        let tip = self.testnet.client()?.status()?.round;
        let clients: Vec<_> = self
            .testnet
            .nodes()
            .filter_map(|node| self.testnet.url(node))
            .map(Client::new)
            .collect();
        let mut feed = Feed {
            pump: self,
            flow: Flow { committed: vec![0; sources.len()], ..Flow::default() },
            lanes: sources
                .into_iter()
                .map(|source| Lane { source, returned: VecDeque::new(), taken: 0, is_spent: false })
                .collect(),
            started: Instant::now(),
            progressed: Instant::now(),
            submitted: HashMap::new(),
            requests: 0,
        };
        let ((sender, news), is_over) = (mpsc::channel(), AtomicBool::new(false));
        let (sender, is_over) = (&sender, &is_over);
        thread::scope(|scope| {
            scope.spawn(move || self.follow(tip, sender, is_over));
            let batches = iter::from_fn(|| feed.next_batch(&news, watcher).transpose());
            let result =
                batches.zip(clients.iter().cycle()).try_for_each(|(batch, client)| {
                    batch.map(|batch| {
                        drop(scope.spawn(move || {
                            drop(sender.send(News::Answered(submit(client, &batch))))
                        }))
                    })
                });
            is_over.store(true, Ordering::Relaxed);
            result
        })?;
        feed.flow.latencies.sort_unstable();
        Ok(feed.flow)
    }

    fn follow(self, tip: Round, news: &mpsc::Sender<News>, is_over: &AtomicBool) {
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
            let transfers = blocks.into_iter().flat_map(|block| block.transfers);
            Ok(News::Final(
                seen,
                counts,
                transfers.map(|transfer| (transfer.from, transfer.nonce)).collect(),
            ))
        };
        while !is_over.load(Ordering::Relaxed) {
            match follower.poll_with(ask) {
                Some(round) => drop(news.send(round)),
                None => thread::sleep(POLL),
            }
        }
    }
}

impl Feed<'_> {
    /// Waits until there is something to submit, or `None` once the pump is done.
    fn next_batch(
        &mut self,
        news: &mpsc::Receiver<News>,
        watcher: &mut Watcher,
    ) -> Result<Option<Vec<SignedTransfer>>, Error> {
        // Under a rate limit, a pause lets transfers gather.
        let mut wait = if self.pump.rate.is_some() { POLL } else { Duration::ZERO };
        loop {
            thread::sleep(std::mem::replace(&mut wait, POLL));
            news.try_iter().try_for_each(|news| self.hear(news))?;
            let (Pump { stage, extent, .. }, elapsed) = (self.pump, self.started.elapsed());
            let is_open = match extent {
                Extent::Count(total) => {
                    tell(watcher, stage, self.flow.total(), total).map(|()| true)
                }
                Extent::Drained(time) | Extent::Cut(time) => {
                    tell(watcher, stage, elapsed.as_secs(), time.as_secs()).map(|()| elapsed < time)
                }
            }?;

            let is_idle =
                self.lanes.iter().map(|lane| lane.taken).sum::<u64>() <= self.flow.total();
            let has_more = is_open && !self.lanes.iter().all(|lane| lane.is_spent);
            if !has_more && (is_idle || matches!(extent, Extent::Cut(_))) {
                return Ok(None);
            } else if is_idle {
                self.progressed = Instant::now();
            } else if self.progressed.elapsed() > STALL_TIMEOUT {
                return Err(Error::Timeout {
                    what: "a transfer to become final",
                    seconds: STALL_TIMEOUT.as_secs(),
                });
            }

            let batch = if self.requests < REQUESTS { self.take(is_open) } else { Vec::new() };
            if !batch.is_empty() {
                self.requests += 1;
                return Ok(Some(batch));
            }
        }
    }

    fn hear(&mut self, news: News) -> Result<(), Error> {
        match news {
            News::Answered(returned) => {
                self.requests -= 1;
                for signed in returned? {
                    self.lanes[signed.transfer.from.shard.index()].returned.push_back(signed);
                }
            }
            News::Final(seen, counts, transfers) => {
                let (before, flow) = (self.flow.total(), &mut self.flow);
                for (from, nonce) in transfers {
                    if let Some(at) = self.submitted.remove(&(from, nonce)) {
                        flow.committed[from.shard.index()] += 1;
                        flow.latencies.push(seen.saturating_duration_since(at));
                    }
                }
                if !self.pump.traces {
                    flow.committed.iter_mut().zip(counts).for_each(|(sum, count)| *sum += count);
                }
                (flow.elapsed, flow.rounds) =
                    (seen.saturating_duration_since(self.started), flow.rounds + 1);
                if flow.total() > before {
                    self.progressed = seen;
                }
            }
        }
        Ok(())
    }

    /// What each lane may submit now.
    fn take(&mut self, is_open: bool) -> Vec<SignedTransfer> {
        let (mut batch, shards, seconds) =
            (Vec::new(), self.lanes.len(), self.started.elapsed().as_secs_f64());
        let most = BATCH.min(MAX_TRANSFERS / shards);
        let window = (WINDOW / shards).max(most) as u64;
        for (turn, (lane, &committed)) in
            self.lanes.iter_mut().zip(&self.flow.committed).enumerate()
        {
            let due = self
                .pump
                .rate
                .map_or(u64::MAX, |rate| (seconds * rate + turn as f64) as u64 / shards as u64);
            let has_room = lane.taken + most as u64 <= committed + window;
            batch.extend(lane.take(most, if is_open && has_room { due } else { 0 }));
        }
        let now = Instant::now();
        for SignedTransfer { transfer, .. } in batch.iter().filter(|_| self.pump.traces) {
            self.submitted.entry((transfer.from, transfer.nonce)).or_insert(now);
        }
        batch
    }
}

impl Lane<'_> {
    /// Up to `most` transfers: those that came back, or else new ones until `due` are taken.
    fn take(&mut self, most: usize, due: u64) -> Vec<SignedTransfer> {
        if !self.returned.is_empty() {
            return self.returned.drain(..most.min(self.returned.len())).collect();
        }
        let wanted = due.saturating_sub(self.taken).min(most as u64) as usize;
        let transfers: Vec<_> = self.source.by_ref().take(wanted).collect();
        self.taken += transfers.len() as u64;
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
    let refused = batch
        .iter()
        .zip(admissions)
        .filter_map(|(signed, admission)| Some((*signed, admission.refusal?)));
    let sort = |(signed, refusal): (SignedTransfer, Refusal)| match refusal {
        // An earlier offer got through after all.
        Refusal::NonceUsed { .. } => None,
        Refusal::PoolFull | Refusal::Unreachable => Some(Ok(signed)),
        refusal => Some(Err(Error::Refused { from: signed.transfer.from, refusal })),
    };
    refused.filter_map(sort).collect()
}
