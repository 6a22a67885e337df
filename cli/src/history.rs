//! `vers history`.

use std::io::{self, BufWriter, Write};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::bail;
use vers_chain::AccountId;
use vers_client::Client;
use vers_client::api::{Entry, HistoryPage, HistoryQuery, MAX_HISTORY_PAGE, State, UtcTime};

use crate::connect::Target;
use crate::exit::{Answer, Usage};
use crate::output::{Out, or_dash, row, table};

const COLUMNS: [&str; 8] = ["round", "time", "hash", "from", "to", "amount", "fee", "balance"];
/// How long a testnet's mirror gets to reach its nodes' last round.
const CATCH_UP_TIME: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The account, as SHARD.ROW
    id: AccountId,
    /// Only transfers at this time or later, such as 2026-01-01 or 2026-01-01T09:00:00+01:00
    #[arg(long, value_name = "TIME")]
    since: Option<UtcTime>,
    /// Only transfers before this time. A date stands for the start of that day in UTC
    #[arg(long, value_name = "TIME")]
    until: Option<UtcTime>,
    /// Print CSV. An account has an apostrophe before it, so that a spreadsheet does not turn 2.10 into 2.1
    #[arg(long)]
    csv: bool,
    #[command(flatten)]
    target: Target,
}

impl Args {
    pub(crate) fn run(self, out: Out) -> Answer {
        if self.csv && out.json {
            bail!(Usage("--csv and --json are two forms of the output; choose one".into()));
        }
        if let Some((since, until)) =
            self.since.zip(self.until).filter(|(since, until)| since >= until)
        {
            bail!(Usage(format!("--since is {since}, which is not before --until, {until}")));
        }
        let client = find_mirror(self.target)?;
        let mut query = HistoryQuery::new(self.id);
        (query.since, query.until, query.limit) = (self.since, self.until, Some(MAX_HISTORY_PAGE));
        let first_page = client.history(&query)?;
        let status = client.status()?;
        if status.state != State::Running {
            out.warn(format!(
                "this mirror is {}, so the history ends at round {}",
                status.state, first_page.round
            ));
        }
        if let Some(round) = first_page.undated_round {
            out.warn(format!(
                "round {round} and some before it have no time, so their transfers count as earlier than \
                 --since and --until, which they may not be"
            ));
        }

        let opening_balance = first_page.opening_balance;
        if self.csv {
            let mut stdout = BufWriter::new(io::stdout());
            writeln!(stdout, "{}", COLUMNS.join(","))?;
            for_each_entry(&client, query, first_page, |entry| {
                writeln!(stdout, "{}", csv_line(&entry))
            })?;
            return Ok(stdout.flush()?);
        }
        let mut entries = Vec::new();
        for_each_entry(&client, query, first_page, |entry| {
            entries.push(entry);
            Ok(())
        })?;
        out.print(&entries, || text(self.id, opening_balance, &entries))
    }
}

/// The node that the flags name, or for a testnet its mirror.
fn find_mirror(target: Target) -> anyhow::Result<Client> {
    let names_a_node = target.names_a_node();
    let nodes = target.nodes()?;
    let Some(mirror) = nodes.testnet_mirror().filter(|_| !names_a_node) else {
        return Ok(nodes.first().clone());
    };
    // A transfer that `vers send` has just reported belongs in the history.
    let (last, started) = (nodes.first().status()?.round, Instant::now());
    while mirror.status()?.round < last && started.elapsed() < CATCH_UP_TIME {
        thread::sleep(Duration::from_millis(20));
    }
    Ok(mirror)
}

/// Visits the entries of a page, and of all pages after it.
fn for_each_entry(
    client: &Client,
    mut query: HistoryQuery,
    mut page: HistoryPage,
    mut visit: impl FnMut(Entry) -> io::Result<()>,
) -> Answer {
    loop {
        page.transfers.into_iter().try_for_each(&mut visit)?;
        if page.next <= query.first {
            return Ok(());
        }
        query.first = page.next;
        page = client.history(&query)?;
    }
}

/// No value needs quotes. One that a spreadsheet would take for a number, although it is a name, gets an apostrophe.
fn csv_line(entry: &Entry) -> String {
    let as_text =
        |name: String| if name.parse::<f64>().is_ok() { format!("'{name}") } else { name };
    let [hash, from, to] = row![entry.hash, entry.from, entry.to].map(as_text);
    let time = entry.time.map(|time| time.to_string()).unwrap_or_default();
    row![entry.round, time, hash, from, to, entry.amount, entry.fee, entry.balance].join(",")
}

fn text(id: AccountId, opening_balance: u64, entries: &[Entry]) -> String {
    let Some(last) = entries.last() else {
        return format!(
            "{id} has no transfers in this period, in which it held {opening_balance}."
        );
    };
    let rows = entries.iter().map(|entry| {
        let Entry { round, time, hash, from, to, amount, fee, balance, .. } = *entry;
        row![round, or_dash(time), hash, from, to, amount, fee, balance]
    });
    format!(
        "{}\n\n{id} held {opening_balance} before these transfers, and {} after them.",
        table([COLUMNS.map(str::to_owned)].into_iter().chain(rows)),
        last.balance
    )
}
