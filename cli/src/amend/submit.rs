//! `vers amend submit`.

use std::path::PathBuf;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, bail};
use vers_chain::Amendment;
use vers_node::api::EpochInfo;
use vers_node::home::text::FileError;
use vers_node::{Client, ClientError, Fate};

use super::draft::Draft;
use crate::connect::{Nodes, Target};
use crate::exit::Answer;
use crate::output::{Out, list};

const POLL: Duration = Duration::from_millis(25);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Copies of one amendment, with any signatures each
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// Submit it even if nodes are out of reach, repairing or speak only wire version 1, or if it leaves an old round
    /// with too few shares
    #[arg(long)]
    force: bool,
    /// How long to wait for the new epoch
    #[arg(long, value_name = "SECONDS", default_value_t = 120)]
    timeout: u32,
    #[command(flatten)]
    target: Target,
}

impl Args {
    pub(super) fn run(self, out: Out) -> Answer {
        let amendment = merge(&self.files)?;
        let nodes = self.target.nodes()?;
        let client = nodes.first();
        let me = client.status()?.node;
        client.amend(&amendment, self.force).map_err(|error| explain(error, client, &amendment))?;
        let is_leaver = amendment.change.leaver() == Some(me);
        let timeout = Duration::from_secs(self.timeout.into());
        super::announce(&await_epoch(&nodes, &amendment, is_leaver, timeout)?, out)
    }
}

fn merge(files: &[PathBuf]) -> anyhow::Result<Amendment> {
    let (first, others) = files.split_first().context("there is no file")?;
    let mut merged = Draft::read(first)?.amendment;
    for file in others {
        let other = Draft::read(file)?.amendment;
        if other.digest() != merged.digest() {
            bail!(FileError::new(
                file,
                format!("this is another amendment than {}", first.display())
            ));
        }
        for approval in other.approvals {
            merged.add(approval);
        }
    }
    Ok(merged)
}

fn explain(error: ClientError, client: &Client, amendment: &Amendment) -> anyhow::Error {
    if error.is_unknown_method() {
        return anyhow!("that node lacks the RPC methods for amendments; upgrade it");
    }
    match client.fate_of(amendment) {
        Ok(Fate::Accepted(epoch) | Fate::InForce(epoch)) => {
            anyhow!("this change was accepted already, and began epoch {}", epoch.epoch)
        }
        Ok(Fate::Overtaken(epoch)) => overtaken(&epoch),
        _ => error.into(),
    }
}

fn overtaken(epoch: &EpochInfo) -> anyhow::Error {
    anyhow!("another amendment came first, and began epoch {}; `vers epochs` shows it", epoch.epoch)
}

/// Asks whichever node answers. `is_leaver` is set if the first is the one that leaves.
fn await_epoch(
    nodes: &Nodes,
    amendment: &Amendment,
    is_leaver: bool,
    timeout: Duration,
) -> anyhow::Result<EpochInfo> {
    let started = Instant::now();
    let mut client = nodes.first().clone();
    let mut accepted = None;
    while started.elapsed() < timeout {
        match client.fate_of(amendment) {
            Ok(Fate::InForce(epoch)) => return Ok(epoch),
            Ok(Fate::Accepted(epoch)) => accepted = Some(epoch),
            Ok(Fate::Expired) => bail!("no round up to {} accepted the amendment", amendment.until),
            Ok(Fate::Overtaken(epoch)) => return Err(overtaken(&epoch)),
            Ok(_) => {}
            Err(ClientError::Unreachable { .. }) => {
                let other = nodes
                    .urls()
                    .into_iter()
                    .rfind(|url| url != client.url() && url != nodes.first().url());
                match (other, accepted.as_ref()) {
                    (Some(url), _) => client = Client::new(url),
                    // It stops once it has seen a final round of the new epoch.
                    (None, Some(epoch)) if is_leaver => return Ok(epoch.clone()),
                    _ => {}
                }
            }
            Err(error) if error.is_busy() => {}
            Err(error) => return Err(error.into()),
        }
        thread::sleep(POLL);
    }
    let seconds = timeout.as_secs();
    match accepted {
        Some(epoch) => {
            let down = client.status().map(|status| status.down_nodes).unwrap_or_default();
            let cause = match down[..] {
                [] => "too few of its nodes may be up, or its leaders run an older release and wait for `idle_ms`".into(),
                _ => format!("these of its nodes are down: {}", list(&down)),
            };
            bail!(
                "epoch {} has begun, and has no final round after {seconds} s; {cause}",
                epoch.epoch
            )
        }
        None => bail!(
            "no round has accepted the amendment in {seconds} s, and one may until round {}; `vers epochs` will show it",
            amendment.until
        ),
    }
}
