//! `vers testnet`.

mod logs;
mod shape;
mod traffic;
mod up;

use std::path::PathBuf;

use serde_json::{Value, json};
use vers_chain::{NodeIndex, Round};
use vers_node::api::State;
use vers_testnet::{Error, MirrorStatus, NodeStatus, Testnet};

use crate::amend::{self, ChangeFlags};
use crate::exit::Answer;
use crate::output::{Out, or_dash, row, table};
use crate::watch::Interrupt;

const NODES: u16 = 12;
const SHARDS: u16 = 3;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Start one process per node, and print a line per round. An existing folder resumes
    Up(up::Args),
    /// Show each node's process, address and last final round
    Status(Folder),
    /// Print what the nodes have logged
    Logs(logs::Args),
    /// Stop one node, and keep its data
    Stop(OneNode),
    /// Start one node that is stopped
    Start(OneNode),
    /// Stop all nodes, and keep their data
    Down(Folder),
    /// Stop all nodes, and delete their data
    Reset(Folder),
    /// Change a running testnet, and start and stop its nodes to match. A new node needs no --key
    Amend(Amend),
    /// Send traffic to a running testnet, and measure it
    Load(traffic::Load),
    /// Measure what a transfer costs, against full replication, on fresh testnets
    Bench(traffic::Bench),
    /// Replay a CSV file of transfers on a fresh testnet
    Replay(traffic::Replay),
}

#[derive(clap::Args)]
pub(crate) struct Folder {
    /// The testnet's folder
    #[arg(long, env = "VERS_DIR", default_value = crate::connect::DEFAULT_DIR)]
    dir: PathBuf,
}

impl Folder {
    /// The testnet, if there is one.
    fn find(&self) -> Result<Option<Testnet>, Error> {
        match Testnet::open(&self.dir) {
            Err(Error::NoTestnet(_)) => Ok(None),
            opened => opened.map(Some),
        }
    }
}

#[derive(clap::Args)]
pub(crate) struct OneNode {
    /// The node
    #[arg(value_name = "N")]
    node: u16,
    #[command(flatten)]
    folder: Folder,
}

#[derive(clap::Args)]
pub(crate) struct Amend {
    #[command(flatten)]
    folder: Folder,
    /// Make it even if nodes are out of reach, repairing, lack history or speak only wire version 1
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    change: ChangeFlags,
}

impl Amend {
    fn run(self, out: Out) -> Answer {
        let testnet = Testnet::open(&self.folder.dir)?;
        let change = self.change.change(|| Ok(testnet.next_key()?))?;
        let program = std::env::current_exe()?;
        let epoch =
            testnet.amend(change, self.force, &program, &mut Interrupt::catch()?.watcher())?;
        amend::announce(&epoch, out)
    }
}

impl Command {
    pub(crate) fn run(self, out: Out) -> Answer {
        match self {
            Self::Up(args) => args.run(out),
            Self::Status(folder) => {
                let testnet = Testnet::open(&folder.dir)?;
                if out.json {
                    out.print(&status_json(&testnet), String::new)
                } else {
                    out.say(status_text(&testnet))
                }
            }
            Self::Down(folder) => {
                let stopped = match folder.find()? {
                    Some(testnet) => testnet.stop()?,
                    None => 0,
                };
                out.print(&json!({ "stopped": stopped }), || {
                    format!("Stopped {stopped} nodes in {}.", folder.dir.display())
                })
            }
            Self::Reset(folder) => {
                let testnet = folder.find()?;
                let deleted = testnet.is_some();
                if let Some(testnet) = testnet {
                    testnet.reset()?;
                }
                let done = if deleted { "Deleted the" } else { "There is no" };
                out.print(&json!({ "deleted": deleted }), || {
                    format!("{done} testnet in {}.", folder.dir.display())
                })
            }
            Self::Logs(args) => args.run(out),
            Self::Stop(OneNode { node, folder }) => {
                let stopped = Testnet::open(&folder.dir)?.stop_node(NodeIndex(node))?;
                out.print(&json!({ "node": node, "stopped": stopped }), || {
                    if stopped {
                        format!("Stopped node {node}.")
                    } else {
                        format!("Node {node} was not running.")
                    }
                })
            }
            Self::Start(OneNode { node, folder }) => {
                let program = std::env::current_exe()?;
                let status = Testnet::open(&folder.dir)?.start_node(
                    NodeIndex(node),
                    &program,
                    &mut Interrupt::catch()?.watcher(),
                )?;
                out.print(&status, || nodes_text(std::slice::from_ref(&status), None))
            }
            Self::Amend(args) => args.run(out),
            Self::Load(args) => args.run(out),
            Self::Bench(args) => args.run(out),
            Self::Replay(args) => args.run(out),
        }
    }
}

/// `{nodes}`, and `mirror` if the testnet has ever had one.
fn status_json(testnet: &Testnet) -> Value {
    let mut status = json!({ "nodes": testnet.status() });
    if let Some(mirror) = testnet.mirror_status() {
        status["mirror"] = json!(mirror);
    }
    status
}

fn status_text(testnet: &Testnet) -> String {
    nodes_text(&testnet.status(), testnet.mirror_status())
}

fn nodes_text(nodes: &[NodeStatus], mirror: Option<MirrorStatus>) -> String {
    let line = |name: String,
                pid: Option<u32>,
                rpc: Option<&String>,
                round: Option<Round>,
                state: Option<State>| {
        let state = match state {
            Some(state) => state.to_string(),
            None if pid.is_some() => "silent".into(),
            None => "down".into(),
        };
        row![name, or_dash(pid), or_dash(pid.and(rpc)), or_dash(round), state]
    };
    let mut rows = vec![row!["node", "pid", "rpc", "round", "state"]];
    rows.extend(nodes.iter().map(|node| {
        line(node.index.to_string(), node.pid, node.rpc.as_ref(), node.round, node.state)
    }));
    rows.extend(mirror.map(|mirror| {
        line("mirror".into(), mirror.pid, mirror.rpc.as_ref(), mirror.round, mirror.state)
    }));
    table(rows)
}
