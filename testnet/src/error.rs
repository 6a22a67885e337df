//! What can keep a testnet, a scenario or a measurement from running.

use std::io;
use std::path::PathBuf;

use vers_chain::{AccountId, ChangeError, GenesisError, NodeIndex};
use vers_node::api::Refusal;
use vers_node::home::text::FileError;
use vers_node::{ClientError, NodeError};

/// A failure to run. A scenario that ran and failed is a [`Report`](crate::Report) instead.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the messages say what each field is")]
pub enum Error {
    #[error(transparent)]
    File(#[from] FileError),
    #[error(transparent)]
    Genesis(#[from] GenesisError),
    #[error(transparent)]
    Node(#[from] NodeError),
    #[error(transparent)]
    Client(#[from] ClientError),
    #[error(
        "there is no file or built-in scenario {name:?}; {}`vers scenario list` names them all",
if nearest.is_empty() { String::new() } else { format!("did you mean `{nearest}`? ") }
    )]
    UnknownScenario { name: String, nearest: &'static str },
    #[error("there is no testnet in {}; `vers testnet up` makes one", .0.display())]
    NoTestnet(PathBuf),
    #[error("{} is in the way of a new testnet; choose another --dir", .0.display())]
    Occupied(PathBuf),
    #[error("the testnet in {} is running already; `vers testnet down` stops it", .0.display())]
    Running(PathBuf),
    #[error("no node of the testnet in {} is running; `vers testnet up` starts it", .0.display())]
    Down(PathBuf),
    #[error(
        "the testnet in {} was made for another network than this scenario's; \
         choose another --dir, or run `vers testnet reset`",
        .0.display()
    )]
    OtherNetwork(PathBuf),
    #[error(
        "this scenario stops or adds nodes, which needs the launcher to start them; leave out --detach"
    )]
    NeedsLauncher,
    #[error("cannot {action}: {cause}")]
    Io { action: &'static str, cause: io::Error },
    #[error("node {node} stopped: {cause}")]
    NodeStopped { node: NodeIndex, cause: String },
    #[error("the mirror stopped: {0}")]
    MirrorStopped(String),
    #[error("gave up after {seconds} s of waiting for {what}")]
    Timeout { what: &'static str, seconds: u64 },
    #[error("a transfer from {from} was refused: {refusal}")]
    Refused { from: AccountId, refusal: Refusal },
    #[error("interrupted")]
    Interrupted,
    #[error(transparent)]
    Change(#[from] ChangeError),
    #[error("the amendment can no longer be accepted; `vers epochs` shows what came first")]
    Overtaken,
    #[error("the testnet has no node {0}; `vers testnet status` lists them")]
    UnknownNode(NodeIndex),
    #[error("node {0} has left the chain; `vers epochs` shows when")]
    Retired(NodeIndex),
    /// A node runs, but its process cannot be signalled from here.
    #[error(
        "the node in {} is still running, since its process cannot be seen or signalled from here; it may be in \
         another container or PID namespace, or belong to another user, so stop it from there",
        .0.display()
    )]
    OutOfReach(PathBuf),
    #[error(
        "the RPC ports from {first} on end before node {node} has one; choose a lower --rpc-port"
    )]
    NoPort { first: u16, node: NodeIndex },
    #[error("the scenario has no node {node}: its nodes are 0 to {}", count - 1)]
    NotInScenario { node: NodeIndex, count: u16 },
    /// A method of an [`Attacker`](crate::attacker::Attacker) has failed with this error.
    #[error("the attacker failed: {0}")]
    Attacker(Box<dyn std::error::Error + Send + Sync>),
    /// A sweep or a search was asked for something that the scenario cannot have.
    #[error("{0}")]
    Experiment(String),
}

impl Error {
    pub(crate) fn io<E: Into<io::Error>>(action: &'static str) -> impl FnOnce(E) -> Self {
        move |cause| Self::Io { action, cause: cause.into() }
    }
}
