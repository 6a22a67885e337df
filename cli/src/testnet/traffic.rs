//! `vers testnet load`, `bench` and `replay`.

use std::path::PathBuf;
use std::time::Duration;

use clap::value_parser;
use vers_coding::BigUint;
use vers_files::text::FileError;
use vers_testnet::bench::{self, Figures};
use vers_testnet::replay::{Columns, Skipped, Transfers};
use vers_testnet::{Testnet, load};

use super::{Folder, NODES, SHARDS};
use crate::exit::Answer;
use crate::output::{Out, bytes, count, list, or_dash, remark, row, table};
use crate::send::amount;
use crate::watch::Interrupt;

#[derive(clap::Args)]
struct Size {
    /// The number of nodes
    #[arg(long, value_name = "N", default_value_t = NODES)]
    nodes: u16,
    /// The number of shards
    #[arg(long, value_name = "K", default_value_t = SHARDS)]
    shards: u16,
}

#[derive(clap::Args)]
struct Pace {
    /// Transfers per second [default: as many as go through]
    #[arg(long, value_parser = value_parser!(u32).range(1..))]
    rate: Option<u32>,
    /// For how long to send
    #[arg(long, default_value_t = 10, value_parser = value_parser!(u32).range(1..))]
    seconds: u32,
}

impl Pace {
    fn rate(&self) -> Option<f64> {
        self.rate.map(f64::from)
    }

    fn duration(&self) -> Duration {
        Duration::from_secs(self.seconds.into())
    }
}

#[derive(clap::Args)]
pub(crate) struct Load {
    #[command(flatten)]
    folder: Folder,
    #[command(flatten)]
    pace: Pace,
}

impl Load {
    pub(super) fn run(self, out: Out) -> Answer {
        let loaded = load::run(
            &Testnet::open(&self.folder.dir)?,
            self.pace.rate(),
            self.pace.duration(),
            &mut Interrupt::catch()?.watcher(),
        )?;
        out.print(&loaded, || {
            table([
                row!["final transfers", format!("{} in {:.1} s", loaded.committed, loaded.seconds)],
                row!["per second", format!("{:.0}", loaded.transfers_per_second)],
                row!["median latency", millis(loaded.median_latency_ms)],
                row!["99th percentile", millis(loaded.p99_latency_ms)],
            ])
        })
    }
}

fn millis(ms: Option<f64>) -> String {
    or_dash(ms.map(|ms| format!("{ms:.0} ms")))
}

#[derive(clap::Args)]
pub(crate) struct Bench {
    #[command(flatten)]
    size: Size,
    #[command(flatten)]
    pace: Pace,
    /// The accounts in all shards together [default: just enough for the senders]
    #[arg(long, value_name = "COUNT", value_parser = value_parser!(u32).range(..=5_000_000))]
    accounts: Option<u32>,
    /// How many nodes keep each shard. The rest hold only their share [default: all keep one]
    #[arg(long, value_name = "COUNT")]
    keepers: Option<u16>,
    /// Leave out the fully replicated network and the attacked one
    #[arg(long)]
    no_compare: bool,
}

impl Bench {
    pub(super) fn run(self, out: Out) -> Answer {
        if cfg!(debug_assertions) {
            remark("note: this is a debug build; measure with --release");
        }
        let mut bench = bench::Bench::new(self.size.nodes, self.size.shards);
        bench.rate = self.pace.rate();
        bench.duration = self.pace.duration();
        bench.accounts = self.accounts.unwrap_or(0);
        bench.keepers = self.keepers;
        bench.compare = !self.no_compare;
        let figures = bench.run(&std::env::current_exe()?, &mut Interrupt::catch()?.watcher())?;
        out.print(&figures, || figures_text(&figures))
    }
}

fn figures_text(figures: &Figures) -> String {
    let Figures {
        nodes,
        shards,
        liars,
        accounts,
        cpu_us_per_transfer: cpu,
        signature_floor_us: floor,
        storage,
        ..
    } = figures;
    let part = |part: u64, whole: u64| {
        format!(
            "{} of {}, or {:.2}/K",
            bytes(part),
            bytes(whole),
            part as f64 * f64::from(*shards) / whole.max(1) as f64
        )
    };
    let replicated = figures
        .replicated_cpu_us_per_transfer
        .map(|all| format!("{all:.0} µs, of which Vers takes {:.0}%", 100.0 * cpu / all));
    table([
        row![
            "network",
            format!("{nodes} nodes, {shards} shards, tolerance {liars}, {accounts} accounts")
        ],
        row![
            "throughput",
            format!(
                "{:.0} transfers/s, in rounds of {:.0} ms",
                figures.transfers_per_second, figures.round_ms
            )
        ],
        row!["CPU per transfer", format!("{cpu:.0} µs over all nodes")],
        row!["  fully replicated", or_dash(replicated)],
        row![
            "  signature floor",
            format!("{floor:.0} µs, of which Vers takes {:.2} times", cpu / floor)
        ],
        row!["median latency", format!("{} at light load", millis(figures.median_latency_ms))],
        row![
            "shard 0 equivocating",
            or_dash(
                figures.throughput_kept_under_attack.map(|kept| format!(
                    "the others keep {:.0}% of their throughput",
                    100.0 * kept
                ))
            )
        ],
        row![
            format!("node {}", nodes - 1),
            storage.keeps.map_or("keeps no shard".into(), |shard| format!("keeps shard {shard}"))
        ],
        row!["  state", part(storage.table_bytes, storage.plain_state_bytes)],
        row!["  history", part(storage.history_bytes, storage.history_block_bytes)],
        row!["  on disk", bytes(storage.stored_bytes)],
        row!["  in memory", bytes(storage.memory_bytes)],
    ])
}

#[derive(clap::Args)]
pub(crate) struct Replay {
    /// A CSV file with a sender, a receiver and a value column
    file: PathBuf,
    /// Divide each value by this, rounding down. A row that comes to 0 is skipped
    #[arg(long, value_name = "N", default_value = "1", value_parser = scale)]
    scale: BigUint,
    /// The values are in whole coins of so many decimals, such as 18 for ETH. --scale applies after that
    #[arg(long, value_name = "D", value_parser = value_parser!(u8).range(..=77))]
    decimals: Option<u8>,
    /// The sender's column [default: from, from_address or sender]
    #[arg(long, value_name = "NAME")]
    from_column: Option<String>,
    /// The receiver's column [default: to, to_address, receiver or TxTo]
    #[arg(long, value_name = "NAME")]
    to_column: Option<String>,
    /// The value's column [default: value, amount, or Value_IN beside Value_OUT]
    #[arg(long, value_name = "NAME")]
    value_column: Option<String>,
    /// Replay only the rows of this token, by its address or its symbol
    #[arg(long, value_name = "NAME")]
    token: Option<String>,
    /// Make the testnet in this folder and keep it, so that `vers testnet up --dir` can resume it
    #[arg(long, value_name = "DIR")]
    keep: Option<PathBuf>,
    /// The fee that the chain asks, and that each transfer pays
    #[arg(long, value_name = "N", default_value_t = 0, allow_negative_numbers = true, value_parser = amount)]
    min_fee: u64,
    #[command(flatten)]
    size: Size,
}

fn scale(text: &str) -> Result<BigUint, &'static str> {
    text.parse()
        .ok()
        .filter(|scale| *scale != BigUint::ZERO)
        .ok_or("expected a whole number of 1 or more, in digits")
}

impl Replay {
    pub(super) fn run(self, out: Out) -> Answer {
        let mut columns = Columns::default();
        columns.from = self.from_column;
        columns.to = self.to_column;
        columns.value = self.value_column;
        columns.decimals = self.decimals;
        columns.token = self.token;
        let transfers = Transfers::read(&self.file, &columns, &self.scale)?;
        transfers.doubts().iter().for_each(|doubt| out.warn(doubt));
        if transfers.is_empty() {
            let problem = match transfers.skipped() {
                skipped if skipped.total() == 0 => {
                    "there is no row under the header, so nothing is left to replay".into()
                }
                skipped => format!(
                    "nothing is left to replay, since every row is skipped: {}",
                    skipped_text(skipped)
                ),
            };
            return Err(FileError::new(&self.file, problem).into());
        }
        let replayed = transfers.replay_in(
            self.keep.as_deref(),
            (self.size.nodes, self.size.shards),
            self.min_fee,
            &std::env::current_exe()?,
            &mut Interrupt::catch()?.watcher(),
        )?;
        remark(format!(
            "{} became final in {:.1} s",
            count(replayed.committed, "transfer"),
            replayed.elapsed.as_secs_f64()
        ));
        out.print(&replayed, || {
            let summary = format!(
                "Committed {}, and skipped {}.",
                count(replayed.committed, "transfer"),
                skipped_text(replayed.skipped_by_cause)
            );
            let mut changes: Vec<_> = replayed.net.iter().collect();
            if changes.is_empty() {
                return summary;
            }
            changes.sort_by_key(|(_, change)| std::cmp::Reverse(change.abs()));
            let largest = changes.iter().take(10);
            let rows = largest.map(|(address, change)| row![address, format!("{change:+}")]);
            format!(
                "{summary}\n\nThe largest changes, of {} that --json lists:\n{}",
                changes.len(),
                table(rows)
            )
        })
    }
}

fn skipped_text(skipped: Skipped) -> String {
    let causes = [
        (skipped.zero, "that came to 0"),
        (skipped.failed, "that failed"),
        (skipped.no_sender, "with no sender"),
        (skipped.no_receiver, "with no receiver"),
        (skipped.no_value, "with no value"),
        (skipped.other_token, "of other tokens"),
    ];
    list(
        causes
            .iter()
            .filter(|(count, _)| *count > 0)
            .map(|(count, cause)| format!("{count} {cause}")),
    )
}
