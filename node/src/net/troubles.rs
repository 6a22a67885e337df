//! What is wrong with a node's peers, in words for its operator.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use vers_chain::{Hash, NodeIndex, PublicKey};

/// Nodes that start together refuse each other at first, which is not worth a warning.
const QUIET_FOR: Duration = Duration::from_secs(3);
/// A trouble that has not come up again in this time is over.
const FORGOTTEN_AFTER: Duration = Duration::from_secs(90);
/// The most troubles that are kept. A limit is needed because a bootstrap name may keep resolving
/// to new addresses.
const MAX_TROUBLES: usize = 64;

/// What a trouble is about. Each subject has at most one trouble.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum TroubleSubject {
    Name(String),
    Bootstrap(SocketAddr),
    Node(NodeIndex),
    /// All keys that are not members. Anybody may connect, so they count as one subject.
    Strangers,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum PeerTrouble {
    #[error("the bootstrap address {0} cannot be looked up: {1}")]
    Lookup(String, String),
    #[error("the bootstrap address {0} takes no connection: {1}")]
    Unreachable(SocketAddr, String),
    #[error(
        "the bootstrap address {0} is not a peer port; give the port of that node's `--listen`"
    )]
    NoPeerPort(SocketAddr),
    #[error("the node at {address} has the key {key}, which is no member of chain {chain}")]
    Stranger { address: SocketAddr, key: PublicKey, chain: Hash },
    #[error(
        "node {node} hangs up after the handshake; this node's key {key} may be no member of the \
         genesis that it runs"
    )]
    HangsUp { node: NodeIndex, key: PublicKey },
    #[error("node {node} runs another genesis: its chain is {theirs}, and this node's is {ours}")]
    OtherGenesis { node: NodeIndex, theirs: String, ours: Hash },
    #[error(
        "the key of node {node} runs in two places, at {} and at {}; its operator must stop one \
         of them",
        addresses[0],
        addresses[1]
    )]
    Duplicate { node: NodeIndex, addresses: [SocketAddr; 2] },
}

struct Noted {
    trouble: PeerTrouble,
    since: Instant,
    last: Instant,
    is_logged: bool,
}

#[derive(Default)]
pub(super) struct PeerTroubles(BTreeMap<TroubleSubject, Noted>);

impl PeerTroubles {
    pub(super) fn note(&mut self, subject: TroubleSubject, trouble: PeerTrouble) {
        let now = Instant::now();
        if let Some(noted) = self.0.get_mut(&subject) {
            noted.trouble = trouble;
            noted.last = now;
        } else if self.0.len() < MAX_TROUBLES {
            self.0.insert(subject, Noted { trouble, since: now, last: now, is_logged: false });
        }
    }

    pub(super) fn clear(&mut self, subject: &TroubleSubject) {
        self.0.remove(subject);
    }

    /// The text of every present trouble. While the node `lacks_peers`, each that has lasted for
    /// [`QUIET_FOR`] is also logged, once.
    pub(super) fn review(&mut self, lacks_peers: bool) -> Vec<String> {
        self.0.retain(|_, noted| noted.last.elapsed() < FORGOTTEN_AFTER);
        for noted in self.0.values_mut() {
            if lacks_peers && !noted.is_logged && noted.since.elapsed() >= QUIET_FOR {
                noted.is_logged = true;
                tracing::warn!("too few peers: {}", noted.trouble);
            }
        }
        self.0.values().map(|noted| noted.trouble.to_string()).collect()
    }
}
