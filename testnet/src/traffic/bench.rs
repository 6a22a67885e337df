//! The end-to-end benchmark: what a transfer costs the whole network, beside what it would cost a
//! fully replicated chain and what its signature checks alone cost.
//!
//! Every figure comes from a fresh testnet of real processes. A node's processor time is all that
//! its process used, its RPC port, network and disk included. The client's is left out.

use std::num::NonZero;
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use serde::Serialize;
use vers_chain::{AccountId, COLUMNS, Hash, NodeIndex, Shard, SignatureBatch};
use vers_node::Client;

use super::generator::{self, Limit, LoadGenerator, Measurement, Source};
use super::load::{Senders, endless_transfers};
use crate::progress::tell;
use crate::scenario::rows;
use crate::{Blueprint, Error, Fleet, Launch, Scenario, Testnet, Watcher, account_key};

/// The senders in all shards. A batch of signatures is cheaper when keys repeat, and with this
/// many no sender has two transfers on their way.
const SENDERS: u32 = generator::WINDOW as u32;
/// How many transfers are signed before a load begins, per second of it. Real clients are other
/// machines, so signing should not take the nodes' processors.
const SIGNED_AHEAD_PER_SECOND: f64 = 12_000.0;
/// The most transfers that are signed before a load begins.
const MAX_SIGNED_AHEAD: f64 = 1e6;
/// Short, so that rounds leave the window and the coding of history is paid for in the figures.
const WINDOW: u64 = 8;
/// The transfers per second of the light load, at which latency is measured.
const LIGHT_RATE: f64 = 20.0;
/// How long the light load lasts.
const LIGHT_DURATION: Duration = Duration::from_secs(4);

/// What to measure.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Bench {
    /// The number of nodes.
    pub nodes: u16,
    /// The number of shards.
    pub shards: u16,
    /// How many nodes keep each shard. Without it, every node keeps one.
    pub keepers: Option<u16>,
    /// The accounts in all shards together, if there are to be more than the senders.
    pub accounts: u32,
    /// For how long each network is loaded.
    pub duration: Duration,
    /// Transfers per second. Without it, as many as go through.
    pub rate: Option<f64>,
    /// Whether to run the replicated network and the attacked one too.
    pub compare: bool,
}

/// The results. Those of the comparisons are `None` if these were not run.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Figures {
    /// The number of nodes.
    pub nodes: u16,
    /// The number of shards.
    pub shards: u16,
    /// The tolerance, a.
    pub liars: u16,
    /// The accounts in all shards.
    pub accounts: u64,
    /// The transfers that became final under load.
    pub committed: u64,
    /// The transfers that became final per second.
    pub transfers_per_second: f64,
    /// The mean length of a round under load.
    pub round_ms: f64,
    /// Processor time per final transfer, summed over all nodes.
    pub cpu_us_per_transfer: f64,
    /// The same with `check_all_signatures` on every node.
    pub replicated_cpu_us_per_transfer: Option<f64>,
    /// That network's transfers per second.
    pub replicated_transfers_per_second: Option<f64>,
    /// The time of a+1 checks of one signature, in batches.
    pub signature_floor_us: f64,
    /// The median time from a transfer's submission until it is final, at light load.
    pub median_latency_ms: Option<f64>,
    /// The other shards' throughput while shard 0 equivocates in every round, as a fraction of
    /// what it was without the attack.
    pub throughput_kept_under_attack: Option<f64>,
    /// What the last node stores after the load. It keeps no shard if any node keeps none.
    pub storage: Storage,
}

/// One node's storage.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Storage {
    /// The shard that it keeps.
    pub keeps: Option<Shard>,
    /// The plain state of all shards.
    pub plain_state_bytes: u64,
    /// Its share, and its plain table if it keeps a shard.
    pub table_bytes: u64,
    /// The blocks of the rounds that have left the window.
    pub history_block_bytes: u64,
    /// Its shares of those rounds.
    pub history_bytes: u64,
    /// Its database on disk.
    pub stored_bytes: u64,
    /// Its process's resident memory.
    pub memory_bytes: u64,
}

/// A network that has been under load.
struct Run {
    measured: Measurement,
    cpu_us_per_transfer: f64,
}

impl Run {
    fn without_first_shard(&self) -> f64 {
        self.measured.per_second(self.measured.committed.iter().skip(1).sum())
    }
}

impl Bench {
    /// Ten seconds of as much load as goes through, with both comparisons.
    pub fn new(nodes: u16, shards: u16) -> Self {
        Self {
            nodes,
            shards,
            keepers: None,
            accounts: 0,
            duration: Duration::from_secs(10),
            rate: None,
            compare: true,
        }
    }

    /// Runs the benchmark on processes of `program`, the `vers` binary. It needs Linux.
    pub fn run(&self, program: &Path, watcher: &mut Watcher) -> Result<Figures, Error> {
        let mut blueprint = Blueprint::new(self.nodes, self.shards);
        blueprint.settings.check(self.nodes.into())?;
        let sending = (SENDERS / u32::from(self.shards)).max(generator::BATCH as u32);
        let rows = self.accounts.div_ceil(self.shards.into()).max(rows::COUNT + sending);
        blueprint.keepers = self.keepers;
        blueprint.config.window = WINDOW;
        blueprint.settings.jail_rounds = 0;
        blueprint.config.p2p.startup_wait_ms = 600_000;
        let blueprint = blueprint.with_accounts(rows);
        // The senders are spread over the whole table, as real senders would be.
        let sender_rows = (rows::COUNT..rows)
            .step_by(((rows - rows::COUNT) / sending) as usize)
            .take(sending as usize);
        let of_shard = |shard| {
            sender_rows
                .clone()
                .map(|row| AccountId::new(Shard(shard), row))
                .map(|id| (id, account_key(id)))
                .collect()
        };
        let senders: Senders = (0..self.shards).map(of_shard).collect();
        let start = |blueprint: &Blueprint, scenario, watcher: &mut Watcher| {
            tell(watcher, "making a testnet", 0, 1)?;
            let mut fleet =
                Fleet::temporary(blueprint, Launch { scenario, ..Launch::new(program) })?;
            fleet.wait_until_live(watcher)?;
            Ok::<_, Error>(fleet)
        };

        let fleet = start(&blueprint, None, watcher)?;
        let testnet = fleet.testnet();
        let light = LoadGenerator {
            testnet,
            stage: "light load",
            rate: Some(LIGHT_RATE),
            limit: Limit::Drained(LIGHT_DURATION),
            traces: true,
        };
        let chain = testnet.client()?.status()?.chain;
        let light = light.run(
            (0..senders.len())
                .map(|shard| endless_transfers(&senders, shard, chain, 0, 0))
                .collect(),
            watcher,
        )?;
        let coded = self.load(testnet, "full load", &senders, &light.committed, watcher)?;
        let storage = storage(testnet, NodeIndex(self.nodes - 1))?;
        drop(fleet);
        let signature_floor_us = f64::from(blueprint.settings.liars + 1) * batch_check_us(&senders);

        let mut replicated = None;
        let mut attacked = None;
        if self.compare {
            let mut checking = blueprint.clone();
            checking.config.check_all_signatures = true;
            replicated = Some(self.load(
                start(&checking, None, watcher)?.testnet(),
                "full load, replicated",
                &senders,
                &[],
                watcher,
            )?);
        }
        if self.compare && self.shards > 1 {
            let fleet = start(&blueprint, Some(attack(&blueprint)?), watcher)?;
            attacked = Some(self.load(
                fleet.testnet(),
                "full load, under attack",
                &senders,
                &[],
                watcher,
            )?);
        }

        Ok(Figures {
            nodes: self.nodes,
            shards: self.shards,
            liars: blueprint.settings.liars,
            accounts: u64::from(rows) * u64::from(self.shards),
            committed: coded.measured.total(),
            transfers_per_second: coded.measured.per_second(coded.measured.total()),
            round_ms: 1e3 / coded.measured.per_second(coded.measured.rounds),
            cpu_us_per_transfer: coded.cpu_us_per_transfer,
            replicated_cpu_us_per_transfer: replicated.as_ref().map(|run| run.cpu_us_per_transfer),
            replicated_transfers_per_second: replicated
                .map(|run| run.measured.per_second(run.measured.total())),
            signature_floor_us,
            median_latency_ms: light.latency_ms(50),
            throughput_kept_under_attack: attacked
                .map(|run| run.without_first_shard() / coded.without_first_shard()),
            storage,
        })
    }

    /// Loads a network whose shards have had `sent` of the senders' transfers.
    fn load(
        &self,
        testnet: &Testnet,
        stage: &'static str,
        senders: &Senders,
        sent: &[u64],
        watcher: &mut Watcher,
    ) -> Result<Run, Error> {
        let chain = testnet.client()?.status()?.chain;
        let ahead = (self.rate.unwrap_or(SIGNED_AHEAD_PER_SECOND) * self.duration.as_secs_f64())
            .min(MAX_SIGNED_AHEAD) as usize
            / senders.len();
        let mut sources: Vec<Source> = Vec::new();
        for shard in 0..senders.len() {
            tell(watcher, "signing", shard as u64, senders.len() as u64)?;
            let first = sent.get(shard).copied().unwrap_or(0);
            let mut source = endless_transfers(senders, shard, chain, 0, first);
            let signed: Vec<_> = source.by_ref().take(ahead).collect();
            sources.push(Box::new(signed.into_iter().chain(source)));
        }
        let cpu = || {
            testnet
                .nodes()
                .map(|node| Ok(testnet.usage(node)?.cpu))
                .sum::<Result<Duration, Error>>()
        };
        // Draining counts all the work that was begun. An equivocating shard never drains.
        let limit = if testnet.runs_scenario() {
            Limit::Cut(self.duration)
        } else {
            Limit::Drained(self.duration)
        };
        let before = cpu()?;
        let measured = LoadGenerator { testnet, stage, rate: self.rate, limit, traces: false }
            .run(sources, watcher)?;
        Ok(Run {
            cpu_us_per_transfer: (cpu()? - before).as_secs_f64() * 1e6 / measured.total() as f64,
            measured,
        })
    }
}

/// Shard 0 deals two versions in every round.
fn attack(blueprint: &Blueprint) -> Result<Scenario, Error> {
    let nodes = blueprint.nodes;
    let vers_chain::Settings { shards, step_ms, .. } = blueprint.settings;
    let text = format!(
        "rounds = 1\n\
         network = {{ nodes = {nodes}, shards = {shards}, jail_rounds = 0, step_ms = {step_ms} }}\n\
         attack = [{{ kind = \"discrepancy\", shards = [0] }}]\n"
    );
    Scenario::parse(&text, Path::new("bench"))
}

/// The median time to check one signature in a batch like a keeper's. It is taken with every
/// processor busy, as they are under load, since cores that share hardware slow each other down.
fn batch_check_us(senders: &Senders) -> f64 {
    let chain = Hash::default();
    let keys = senders[0].iter().take(generator::BATCH).map(|(_, key)| key.public());
    let signed: Vec<_> = keys
        .zip(endless_transfers(senders, 0, chain, 0, 0))
        .map(|(key, signed)| (key, signed.transfer.message(&chain), signed.signature))
        .collect();
    let time_batches = || {
        let mut times = Vec::new();
        for _ in 0..40 {
            let started = Instant::now();
            let mut batch = SignatureBatch::default();
            for (key, message, signature) in &signed {
                batch.push(key, message, signature);
            }
            std::hint::black_box(batch.verify());
            times.push(started.elapsed());
        }
        times
    };
    let mut times: Vec<Duration> = thread::scope(|scope| {
        let processors = thread::available_parallelism().map_or(1, NonZero::get);
        let threads: Vec<_> = (0..processors).map(|_| scope.spawn(time_batches)).collect();
        threads.into_iter().filter_map(|thread| thread.join().ok()).flatten().collect()
    });
    times.sort_unstable();
    times.get(times.len() / 2).map_or(f64::NAN, Duration::as_secs_f64) * 1e6 / signed.len() as f64
}

fn storage(testnet: &Testnet, node: NodeIndex) -> Result<Storage, Error> {
    let memory_bytes = testnet.usage(node)?.memory_bytes;
    let status = Client::new(testnet.url(node).unwrap_or_default()).status()?;
    Ok(Storage {
        keeps: status.keeps,
        plain_state_bytes: status
            .accounts
            .iter()
            .map(|&rows| u64::from(rows) * 8 * COLUMNS as u64)
            .sum(),
        table_bytes: status.table_bytes,
        history_block_bytes: status.history_block_bytes,
        history_bytes: status.history_bytes,
        stored_bytes: status.stored_bytes,
        memory_bytes,
    })
}
