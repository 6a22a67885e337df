//! Logs, on standard error.

use std::io::{self, IsTerminal};

use tracing_subscriber::EnvFilter;

#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum Format {
    Text,
    Json,
}

/// Unless `RUST_LOG` says otherwise, only a node logs more than errors. The logs of a simulation's
/// nodes would drown its report.
pub(crate) fn start(format: Format, runs_node: bool) {
    let usual = if runs_node { "vers=info" } else { "vers=error" };
    let filter = std::env::var("RUST_LOG").ok().filter(|filter| !filter.is_empty());
    let logs = tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::new(filter.as_deref().unwrap_or(usual)))
        .with_writer(io::stderr)
        // Reporting that standard error is full or closed, on standard error, would panic.
        .log_internal_errors(false);
    match format {
        Format::Text => logs
            .with_ansi(crate::output::has_colour(io::stderr().is_terminal()))
            .with_target(false)
            .init(),
        Format::Json => logs.json().init(),
    }
}
