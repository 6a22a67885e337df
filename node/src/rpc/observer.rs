//! Watches final rounds on behalf of subscribers and of Prometheus.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use prometheus_client::encoding::prometheus_text;
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use tokio::sync::watch;
use vers_chain::{Round, Spec};
use vers_consensus::Path;
use vers_rpc::BACKLOG;

use crate::api::{MemberInfo, PeerInfo, RoundInfo, State, Status, VerdictKind};
use crate::{Event, Replica};

pub(super) type Labels = Vec<(&'static str, String)>;

pub(crate) struct Observer {
    tip: watch::Sender<Round>,
    /// The latest rounds, in order, so that subscribers cost the replica nothing.
    recent: Mutex<VecDeque<Arc<RoundInfo>>>,
    paths: Family<Labels, Counter>,
    verdicts: Family<Labels, Counter>,
    transfers: Counter,
    liars: Counter,
    share_bytes: Counter,
    conflicts: Family<Labels, Counter>,
    groups: Gauge,
    steps: Family<Labels, Histogram>,
}

impl Observer {
    pub(crate) fn new(tip: Round) -> Self {
        Self {
            tip: watch::Sender::new(tip),
            recent: Mutex::default(),
            paths: Family::default(),
            verdicts: Family::default(),
            transfers: Counter::default(),
            liars: Counter::default(),
            share_bytes: Counter::default(),
            conflicts: Family::default(),
            groups: Gauge::default(),
            steps: Family::new_with_constructor(|| {
                Histogram::new(exponential_buckets(0.001, 2.0, 15))
            }),
        }
    }

    pub(super) fn tip(&self) -> watch::Receiver<Round> {
        self.tip.subscribe()
    }

    /// Takes the node's last final round. After a jump, it has had no event for that round or those before it.
    pub(crate) fn observe_tip(&self, round: Round) {
        self.tip.send_if_modified(|tip| std::mem::replace(tip, round) != round);
    }

    /// A round, if it is among the last that the node has finalized.
    pub(super) fn recent(&self, round: Round) -> Option<Arc<RoundInfo>> {
        let recent = self.recent.lock().unwrap_or_else(PoisonError::into_inner);
        let place = recent.binary_search_by_key(&round, |info| info.round).ok()?;
        Some(Arc::clone(&recent[place]))
    }

    fn remember(&self, info: RoundInfo) {
        let mut recent = self.recent.lock().unwrap_or_else(PoisonError::into_inner);
        if recent.len() == BACKLOG {
            recent.pop_front();
        }
        recent.push_back(Arc::new(info));
    }

    /// Starts every counter of an epoch at 0, so that its first step shows as an increase.
    pub(crate) fn expect(&self, spec: &Spec) {
        use VerdictKind::{Absent, Accepted, Equivocated, Rejected};
        for path in [Path::FirstView, Path::Converged] {
            self.paths.get_or_create(&vec![("path", path.to_string())]).inc_by(0);
        }
        for shard in spec.shards() {
            for verdict in [Accepted, Rejected, Equivocated, Absent] {
                self.verdicts
                    .get_or_create(&vec![
                        ("shard", shard.to_string()),
                        ("verdict", verdict.to_string()),
                    ])
                    .inc_by(0);
            }
        }
        for node in spec.nodes() {
            self.conflicts.get_or_create(&vec![("node", node.to_string())]).inc_by(0);
        }
    }

    /// Counts a share that goes to a peer.
    pub(crate) fn observe_share<T>(&self, share: &[T]) {
        self.share_bytes.inc_by(size_of_val(share) as u64);
    }

    /// Takes an event, and how long the work that led to it took.
    pub(crate) fn observe(&self, event: &Event, work: Duration, replica: &Replica) {
        match event {
            Event::Final { round, summary, to_report, to_final } => {
                let spec = replica.epochs().at(round.outcome().round);
                let mut info =
                    RoundInfo::new(round.outcome(), &summary.transfers, Some(summary), spec);
                info.time = replica.latest_time();
                self.paths.get_or_create(&vec![("path", summary.path.to_string())]).inc();
                for verdict in &info.verdicts {
                    self.verdicts
                        .get_or_create(&vec![
                            ("shard", verdict.shard.to_string()),
                            ("verdict", verdict.verdict.to_string()),
                        ])
                        .inc();
                }
                self.transfers.inc_by(info.transfers());
                let to_decide = to_report.map(|to_report| to_final.saturating_sub(to_report));
                for (step, time) in
                    [("report", *to_report), ("decide", to_decide), ("apply", Some(work))]
                {
                    if let Some(time) = time {
                        self.steps
                            .get_or_create(&vec![("step", step.to_owned())])
                            .observe(time.as_secs_f64());
                    }
                }
                self.remember(info);
            }
            Event::Settled(_, summary) => {
                self.groups.set(summary.groups.len() as i64);
                self.liars.inc_by(summary.liars.len() as u64);
            }
            Event::Conflict(node) => {
                self.conflicts.get_or_create(&vec![("node", node.to_string())]).inc();
            }
            _ => {}
        }
    }

    /// All metrics, in Prometheus's text format.
    pub(super) fn metrics(
        &self,
        status: &Status,
        peers: &[PeerInfo],
        members: &[MemberInfo],
    ) -> Result<String, std::fmt::Error> {
        let duplicates = peers.iter().filter(|peer| peer.duplicate_addresses.is_some()).count();
        let mut registry = Registry::with_prefix("vers");
        for (name, help, value) in [
            ("round", "The last final round", status.round.0),
            ("epoch", "The epoch of the round in progress", status.epoch.into()),
            ("lag_rounds", "How far this node is behind its peers", status.lag),
            ("forked", "1 if this node has stopped at a fork", status.fork.is_some().into()),
            ("attempt", "The attempt of the round in progress", status.attempt.into()),
            ("peers", "Connected nodes", peers.len() as u64),
            ("duplicate_keys", "Peers whose keys run in two places", duplicates as u64),
            ("jailed_nodes", "Nodes that are skipped as leaders", status.jailed.len() as u64),
            ("mempool_transfers", "Transfers waiting for a block", status.mempool as u64),
            ("table_bytes", "The share and the plain table, in memory", status.table_bytes),
            ("history_bytes", "Shares of the rounds past the window", status.history_bytes),
            ("index_bytes", "The index of the kept shard's transfers", status.index_bytes),
            ("stored_bytes", "The database on disk", status.stored_bytes),
            (
                "running",
                "1 if this node's state is running",
                (status.state == State::Running).into(),
            ),
            (
                "spare_nodes",
                "How many more members may fail before rounds stop",
                status.spare_nodes as u64,
            ),
            ("missed_rounds", "Old rounds that this node has no share of", status.missed_rounds),
            (
                "unindexed_rounds",
                "Rounds that the index of transfers lacks",
                status.unindexed_rounds,
            ),
            (
                "unsealed_rounds",
                "Rounds past the window that are not sealed yet",
                status.unsealed_rounds,
            ),
        ] {
            registry.register(name, help, ConstGauge::new(value));
        }
        super::member_metrics::register(&mut registry, status, members);
        registry.register(
            "tag_groups",
            "Tag groups among the first reports of the latest settled round",
            self.groups.clone(),
        );
        registry.register(
            "checked_signatures",
            "Signatures of transfers that this node has checked",
            ConstCounter::new(status.checked_signatures),
        );
        registry.register("rounds", "Final rounds, by the path taken", self.paths.clone());
        registry.register("verdicts", "Verdicts, by shard and kind", self.verdicts.clone());
        registry.register("transfers", "Final transfers", self.transfers.clone());
        registry.register(
            "share_bytes",
            "Shares of rows and of old rounds that were sent to peers",
            self.share_bytes.clone(),
        );
        registry.register("liars", "Nodes named as liars, summed over rounds", self.liars.clone());
        registry.register(
            "conflicts",
            "Rounds in which a node's key signed conflicting votes or reports, by node",
            self.conflicts.clone(),
        );
        registry.register(
            "step_seconds",
            "Time from a round's start to the report, from there to the decision, and to apply it",
            self.steps.clone(),
        );
        let mut metrics = String::new();
        prometheus_text::encode(&mut metrics, &registry)?;
        Ok(metrics)
    }
}
