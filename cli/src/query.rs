//! Questions about a node and its chain.

use serde::Serialize;
use vers_chain::{NodeIndex, Round, Transfer};
use vers_node::api::{BlockInfo, EvidenceInfo, JailInfo, PeerInfo, RoundInfo};

use crate::connect::Target;
use crate::exit::Answer;
use crate::output::{Out, list, or_dash, row, table};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Show how a node is doing
    Status(Target),
    /// List every member of the chain: whether it answers, how far it has come, and its version
    Members(Target),
    /// List the nodes that a node is connected to
    Peers(Target),
    /// Show a final round: its verdicts, tag groups, liars and evidence
    Round {
        /// The round [default: the last]
        #[arg(value_name = "N")]
        round: Option<u64>,
        /// List its transfers too. Those of an old round are rebuilt from shares
        #[arg(long)]
        transfers: bool,
        #[command(flatten)]
        target: Target,
    },
    /// List each leader's latest proven equivocation
    Evidence(Target),
    /// List the epochs, each with its first round, its hash and the change that began it
    Epochs(Target),
}

#[derive(Serialize)]
struct WholeRound {
    #[serde(flatten)]
    info: RoundInfo,
    #[serde(skip_serializing_if = "Option::is_none")]
    blocks: Option<Vec<BlockInfo>>,
}

impl Command {
    pub(crate) fn run(self, out: Out) -> Answer {
        match self {
            Self::Status(target) => {
                let client = target.connect()?;
                let status = client.status()?;
                // Only the text counts the peers.
                let peers = if out.json { 0 } else { client.peers()?.len() };
                out.print(&status, || crate::status::text(&status, peers))
            }
            Self::Members(target) => crate::members::list(target, out),
            Self::Peers(target) => {
                let client = target.connect()?;
                let peers = client.peers()?;
                // Only the text names the members that are missing.
                let down = if out.json { Vec::new() } else { client.status()?.down_nodes };
                out.print(&peers, || peers_text(&peers, &down))
            }
            Self::Round { round, transfers, target } => {
                let client = target.connect()?;
                let info = client.round(round.map(Round))?;
                let blocks = if transfers { Some(client.blocks(info.round)?) } else { None };
                let whole = WholeRound { info, blocks };
                out.print(&whole, || round_text(&whole))
            }
            Self::Evidence(target) => {
                let jail = target.connect()?.evidence()?;
                out.print(&jail, || evidence_text(&jail))
            }
            Self::Epochs(target) => {
                let epochs = target.connect()?.epochs()?;
                let rows = epochs.iter().map(|epoch| {
                    let change =
                        epoch.change.as_ref().map_or("genesis".into(), ToString::to_string);
                    row![epoch.epoch, epoch.first_round, epoch.hash, change]
                });
                out.print(&epochs, || {
                    table([row!["epoch", "from round", "hash", "change"]].into_iter().chain(rows))
                })
            }
        }
    }
}

fn peers_text(peers: &[PeerInfo], down: &[NodeIndex]) -> String {
    let ping = |micros: u64| format!("{:.1} ms", micros as f64 / 1e3);
    let mut rows = vec![row!["node", "keeps", "address", "ping"]];
    let mut warnings = String::new();
    for PeerInfo { node, keeps, address, ping_us, duplicate_addresses, .. } in peers {
        rows.push(row![node, or_dash(*keeps), address, or_dash(ping_us.map(ping))]);
        if let Some([one, other]) = duplicate_addresses {
            let warning =
                format!("The key of node {node} runs in two places, at {one} and at {other}.");
            warnings += &format!("\n\n{}", warning.replace(char::is_control, " "));
        }
    }
    if !down.is_empty() {
        warnings += &format!(
            "\n\nThese members do not answer: {}. `vers members` says since when.",
            list(down)
        );
    }
    table(rows) + &warnings
}

fn evidence_text(jail: &[JailInfo]) -> String {
    if jail.is_empty() {
        return "No leader has been proven to equivocate.".into();
    }
    let mut rows = vec![row!["node", "shard", "round", "jailed until", "blocks"]];
    for JailInfo { term, evidence, .. } in jail {
        let evidence = evidence.as_ref();
        let shard = evidence.map(|evidence| evidence.shard);
        let blocks =
            evidence.map(|evidence| list(evidence.blocks.map(|hash| format!("{hash:.16}"))));
        rows.push(row![term.node, or_dash(shard), term.offence, term.until, or_dash(blocks)]);
    }
    table(rows)
}

fn round_text(WholeRound { info, blocks }: &WholeRound) -> String {
    let mut rows = vec![
        row!["round", info.round],
        row!["epoch", info.epoch],
        row!["time", or_dash(info.time)],
        row!["outcome", info.hash],
        row!["path", or_dash(info.path)],
    ];
    for group in &info.tags {
        rows.push(row!["tag group", format!("{:.8}: nodes {}", group.tag, list(&group.nodes))]);
    }
    rows.push(row!["liars", list(&info.liars)]);
    for verdict in &info.verdicts {
        let text = format!("{verdict}, leader {}", or_dash(verdict.leader));
        rows.push(row![format!("shard {}", verdict.shard), text]);
    }
    for EvidenceInfo { leader, shard, round, .. } in &info.evidence {
        let text = format!("node {leader} signed two blocks for shard {shard} in round {round}");
        rows.push(row!["evidence", text]);
    }
    for transfer in blocks.iter().flatten().flat_map(|block| &block.transfers) {
        let Transfer { from, nonce, to, amount, fee } = *transfer;
        let to = crate::wallet::receiver_text(to);
        let text = format!("{amount} from {from} to {to}, fee {fee}, nonce {nonce}");
        rows.push(row!["transfer", text]);
    }
    table(rows)
}
