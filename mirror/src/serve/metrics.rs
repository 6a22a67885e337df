//! A mirror's metrics. Their names differ from a node's, so that a node's alerts do not fire for it.

use prometheus_client::encoding::prometheus_text;
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::Registry;
use vers_client::api::{State, Status};

/// All of them, in Prometheus's text format.
pub(super) fn encode(
    status: &Status,
    faults: u64,
    forwarded: u64,
) -> Result<String, std::fmt::Error> {
    let mut registry = Registry::with_prefix("vers_mirror");
    for (name, help, value) in [
        ("round", "The last round in the database", status.round.0),
        ("epoch", "The epoch of the round after it", status.epoch.into()),
        (
            "lag_rounds",
            "How far the mirror is behind the last certified round that it knows",
            status.lag,
        ),
        (
            "running",
            "1 if the mirror keeps up with the chain",
            (status.state == State::Running).into(),
        ),
        (
            "failing_upstreams",
            "Upstreams that failed when they were last followed",
            status.peer_problems.len() as u64,
        ),
        ("stored_bytes", "The database on disk", status.stored_bytes),
    ] {
        registry.register(name, help, ConstGauge::new(value));
    }
    for (name, help, value) in [
        ("transfers", "Transfers that were audited and stored", status.checked_signatures),
        ("upstream_faults", "Times that an upstream failed, and was left", faults),
        ("forwarded_calls", "Clients' calls that were passed upstream", forwarded),
    ] {
        registry.register(name, help, ConstCounter::new(value));
    }
    let mut text = String::new();
    prometheus_text::encode(&mut text, &registry)?;
    Ok(text)
}
