//! Feeding transfers to a testnet as fast as it takes them, and seeing each become final.

use std::collections::{HashMap, VecDeque};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use vers_chain::{AccountId, Round, SignedTransfer};
use vers_node::api::Refusal;
use vers_node::{Client, ClientError};

use crate::progress::{POLL, tell};
use crate::{Error, Follower, Testnet, Watcher};

/// The most transfers of one shard in one request: a keeper checks that many as one batch.
const BATCH: usize = 1_024;
/// The most transfers of one shard that are submitted and not yet final: under one full block.
const WINDOW: u64 = 8 * BATCH as u64;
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

/// A final round: when it was seen, its transfers by shard, and their senders and nonces if traced.
type Seen = (Instant, Vec<u64>, Vec<(AccountId, u64)>);

/// One shard's transfers on their way.
struct Lane<'a> {
    source: Source<'a>,
    /// Those to be offered again.
    returned: VecDeque<SignedTransfer>,
    /// How many were taken from the source.
    taken: u64,
    is_spent: bool,
}

impl Pump<'_> {
    pub(crate) fn run(self, sources: Vec<Source>, watcher: &mut Watcher) -> Result<Flow, Error> {
        let tip = self.testnet.client()?.status()?.round;
        let (sender, rounds) = mpsc::channel();
        let is_over = AtomicBool::new(false);
        thread::scope(|scope| {
            scope.spawn(|| self.follow(tip, &sender, &is_over));
            let flow = self.feed(sources, &rounds, watcher);
            is_over.store(true, Ordering::Relaxed);
            flow
        })
    }

    fn follow(self, tip: Round, rounds: &mpsc::Sender<Seen>, is_over: &AtomicBool) {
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
            Ok((seen, counts, transfers.map(|transfer| (transfer.from, transfer.nonce)).collect()))
        };
        while !is_over.load(Ordering::Relaxed) {
            match follower.poll_with(ask) {
                Some(seen) => drop(rounds.send(seen)),
                None => thread::sleep(POLL),
            }
        }
    }

    fn feed(
        self,
        sources: Vec<Source>,
        rounds: &mpsc::Receiver<Seen>,
        watcher: &mut Watcher,
    ) -> Result<Flow, Error> {
        let mut lanes: Vec<_> = sources
            .into_iter()
            .map(|source| Lane { source, returned: VecDeque::new(), taken: 0, is_spent: false })
            .collect();
        let mut flow = Flow { committed: vec![0; lanes.len()], ..Flow::default() };
        let clients: Vec<_> = self
            .testnet
            .nodes()
            .filter_map(|node| self.testnet.url(node))
            .map(Client::new)
            .collect();
        let mut clients = clients.iter().cycle();
        let (started, mut submitted) = (Instant::now(), HashMap::new());
        let (mut progressed, mut wait) = (started, Duration::ZERO);

        loop {
            for (seen, counts, transfers) in
                rounds.recv_timeout(wait).into_iter().chain(rounds.try_iter())
            {
                let before = flow.total();
                for (from, nonce) in transfers {
                    if let Some(at) = submitted.remove(&(from, nonce)) {
                        flow.committed[from.shard.index()] += 1;
                        flow.latencies.push(seen.saturating_duration_since(at));
                    }
                }
                flow.committed
                    .iter_mut()
                    .zip(counts)
                    .filter(|_| !self.traces)
                    .for_each(|(sum, count)| *sum += count);
                (flow.elapsed, flow.rounds) =
                    (seen.saturating_duration_since(started), flow.rounds + 1);
                progressed = if flow.total() > before { seen } else { progressed };
            }

            let is_open = match self.extent {
                Extent::Count(total) => {
                    tell(watcher, self.stage, flow.total(), total).map(|()| true)?
                }
                Extent::Drained(time) | Extent::Cut(time) => {
                    tell(watcher, self.stage, started.elapsed().as_secs(), time.as_secs())?;
                    started.elapsed() < time
                }
            };
            let is_idle = lanes.iter().map(|lane| lane.taken).sum::<u64>() <= flow.total();
            if (is_idle || matches!(self.extent, Extent::Cut(_)))
                && (!is_open || lanes.iter().all(|lane| lane.is_spent))
            {
                flow.latencies.sort_unstable();
                return Ok(flow);
            }
            if is_idle {
                progressed = Instant::now();
            } else if progressed.elapsed() > STALL_TIMEOUT {
                return Err(Error::Timeout {
                    what: "a transfer to become final",
                    seconds: STALL_TIMEOUT.as_secs(),
                });
            }

            let (mut batch, shards) = (Vec::new(), lanes.len() as f64);
            // Small enough for a request, however many shards there are.
            let most = BATCH.min(vers_node::api::MAX_TRANSFERS / lanes.len());
            for (turn, (lane, &committed)) in lanes.iter_mut().zip(&flow.committed).enumerate() {
                let due = self.rate.map_or(u64::MAX, |rate| {
                    ((started.elapsed().as_secs_f64() * rate + turn as f64) / shards) as u64
                });
                let has_room = lane.taken + most as u64 <= committed + WINDOW;
                batch.extend(lane.take(most, if is_open && has_room { due } else { 0 }));
            }
            if self.traces {
                let now = Instant::now();
                for SignedTransfer { transfer, .. } in &batch {
                    submitted.entry((transfer.from, transfer.nonce)).or_insert(now);
                }
            }
            let client =
                clients.next().ok_or_else(|| Error::Down(self.testnet.dir().to_owned()))?;
            let returned = submit(client, &batch)?;
            wait = if batch.len() < most || !returned.is_empty() { POLL } else { Duration::ZERO };
            returned.into_iter().for_each(|signed| {
                lanes[signed.transfer.from.shard.index()].returned.push_back(signed)
            });
        }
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
    let admissions = match (!batch.is_empty()).then(|| client.submit_batch(batch)) {
        Some(Ok(admissions)) => admissions,
        Some(Err(error))
            if !error.is_busy() && !matches!(error, ClientError::Unreachable { .. }) =>
        {
            return Err(error.into());
        }
        _ => return Ok(batch.to_vec()),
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
