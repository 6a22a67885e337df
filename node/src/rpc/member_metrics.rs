//! The metrics of the chain's members, as this node sees them.

use std::sync::atomic::AtomicU64;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::registry::Registry;

use super::observer::Labels;
use crate::api::{MemberInfo, Status};

type Gauges = Family<Labels, Gauge>;

/// Adds them as they are now. A member that has left has none.
pub(super) fn register(registry: &mut Registry, status: &Status, members: &[MemberInfo]) {
    let (up, rounds, versions) = (Gauges::default(), Gauges::default(), Gauges::default());
    let silences = Family::<Labels, Gauge<f64, AtomicU64>>::default();
    let missed_turns = Family::<Labels, Counter>::default();
    for member in members {
        let node = ("node", member.node.to_string());
        let labels = vec![node.clone()];
        up.get_or_create(&labels).set(member.up.into());
        silences.get_or_create(&labels).set(member.silent_ms as f64 / 1e3);
        missed_turns.get_or_create(&labels).inc_by(member.missed_turns);
        if let Some(round) = member.round {
            rounds.get_or_create(&labels).set(round.0.try_into().unwrap_or(i64::MAX));
        }
        if let Some(version) = &member.version {
            versions.get_or_create(&vec![node, ("version", version.clone())]).set(1);
        }
    }
    let keepers = Gauges::default();
    for (shard, &count) in status.live_keepers.iter().enumerate() {
        keepers.get_or_create(&vec![("shard", shard.to_string())]).set(count as i64);
    }

    registry.register("member_up", "1 if a member answers this node", up);
    registry.register(
        "member_round",
        "The last final round that a member was heard to have",
        rounds,
    );
    registry.register(
        "member_silent_seconds",
        "How long ago a member was last heard from",
        silences,
    );
    registry.register(
        "member_missed_turns",
        "Rounds in which a member was to lead, and its block was absent",
        missed_turns,
    );
    registry.register("member_version", "1 for the release that a member says it runs", versions);
    registry.register("live_keepers", "The keepers of a shard that answer this node", keepers);
    registry.register(
        "share_ratio",
        "The size of a share, as a part of the whole state",
        ConstGauge::new(status.share_ratio()),
    );
}
