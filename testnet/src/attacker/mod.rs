//! Attacks that react to what they see, written as a program instead of a scenario's tables.
//!
//! An [`Attacker`] controls some nodes of a simulated network. Each of those runs the honest logic, and the attacker
//! decides what becomes of all that it would send. The attacker holds only those nodes' keys, and sees only what they
//! receive.
//!
//! ```
//! use std::time::Duration;
//! use vers_chain::NodeIndex;
//! use vers_testnet::attacker::{Attacker, Draft, Outcome, Turn};
//! use vers_testnet::{Scenario, unwatched};
//!
//! /// Node 0 gives each half of the nodes another block.
//! struct Halves;
//!
//! impl Attacker for Halves {
//!     fn nodes(&self) -> Vec<NodeIndex> {
//!         vec![NodeIndex(0)]
//!     }
//!
//!     fn lead(&mut self, turn: &mut Turn, draft: Draft) -> Outcome {
//!         for (version, half) in (0..).zip(turn.nodes().chunks(6)) {
//!             turn.send(&draft.version(version).ok_or("no version")?, half, Duration::ZERO)?;
//!         }
//!         Ok(())
//!     }
//! }
//!
//! let scenario = Scenario::parse("rounds = 1", "halves".as_ref())?;
//! let report = scenario.simulate_against(Halves, &mut unwatched)?;
//! assert_eq!(report.rounds[0].groups, [6, 6]);
//! # Ok::<(), vers_testnet::Error>(())
//! ```

mod letter;

use std::sync::Arc;
use std::time::Duration;

use vers_chain::{NodeIndex, Round, Spec, codec};
use vers_consensus::Seat;

pub use self::letter::{Alteration, Letter};
pub use crate::adversary::Draft;
pub use crate::scenario::Fault;

/// How one of an attacker's methods ends. An error ends the run, in [`Error::Attacker`](crate::Error::Attacker).
pub type Outcome = Result<(), Box<dyn std::error::Error + Send + Sync>>;

/// A program that controls faulty nodes. If it is deterministic, so is the run.
pub trait Attacker: Send + 'static {
    /// The nodes that it controls. They count against the chain's tolerance.
    fn nodes(&self) -> Vec<NodeIndex>;

    /// One of its nodes leads, and has made this block. Only the nodes that are sent a block have one, and that goes for
    /// the leader too.
    fn lead(&mut self, turn: &mut Turn, draft: Draft) -> Outcome {
        Ok(turn.send(&draft.honest(), &turn.nodes(), Duration::ZERO)?)
    }

    /// A message has reached one of its nodes, which goes on to handle it as usual.
    fn receive(&mut self, _turn: &mut Turn, _letter: Letter) -> Outcome {
        Ok(())
    }

    /// One of its nodes would send a message to these peers. Only what is given to [`Turn::send`] leaves the node.
    fn send(&mut self, turn: &mut Turn, letter: Letter, to: Vec<NodeIndex>) -> Outcome {
        Ok(turn.send(&letter, &to, Duration::ZERO)?)
    }
}

/// Something that an attacker cannot do.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the messages say what each field is")]
pub enum Forbidden {
    #[error("node {0} is no member, so nothing can be sent to it")]
    NoSuchNode(NodeIndex),
    #[error("node {node} cannot sign for node {signer}")]
    OthersSignature { node: NodeIndex, signer: NodeIndex },
    #[error("a message of kind {kind} has no {field} that can be altered")]
    NoSuchField { kind: String, field: &'static str },
    #[error("found {found} values, expected {expected}")]
    Length { found: usize, expected: usize },
    #[error("these bytes are not a message")]
    NotAMessage,
    #[error("a message may be delayed by an hour at most")]
    TooLate,
}

/// The longest delay. A round has counted as stalled long before.
const MAX_DELAY: Duration = Duration::from_secs(3_600);

/// A message that an attacker has chosen to send.
#[derive(Clone)]
pub(crate) struct Sending {
    pub(crate) letter: Letter,
    pub(crate) to: Vec<NodeIndex>,
    pub(crate) delay: Duration,
}

/// One of an attacker's nodes at one moment: what it knows, and the means to send from it.
#[derive(Clone)]
pub struct Turn {
    seat: Arc<Seat>,
    roster: Arc<Spec>,
    round: Round,
    time: Duration,
    pub(crate) sendings: Vec<Sending>,
}

impl Turn {
    pub(crate) fn new(replica: &vers_node::Replica, time: Duration) -> Self {
        let (seat, roster) = (Arc::clone(replica.seat()), Arc::clone(replica.roster()));
        Self { seat, roster, round: replica.round(), time, sendings: Vec::new() }
    }

    /// The node whose turn this is.
    pub fn node(&self) -> NodeIndex {
        self.seat.node
    }

    /// All members, this node included.
    pub fn nodes(&self) -> Vec<NodeIndex> {
        self.roster.nodes().collect()
    }

    /// The round that the node is in.
    pub fn round(&self) -> Round {
        self.round
    }

    /// The node's clock.
    pub fn time(&self) -> Duration {
        self.time
    }

    /// Who proposes in an attempt of that round.
    pub fn proposer(&self, attempt: u32) -> NodeIndex {
        self.seat.spec.proposer(self.round, attempt)
    }

    /// Sends a message from this node after a delay. It may be any message that the attacker has seen or made.
    pub fn send(
        &mut self,
        letter: &Letter,
        to: &[NodeIndex],
        delay: Duration,
    ) -> Result<(), Forbidden> {
        if let Some(&stranger) = to.iter().find(|&&node| self.roster.key(node).is_none()) {
            return Err(Forbidden::NoSuchNode(stranger));
        }
        if delay > MAX_DELAY {
            return Err(Forbidden::TooLate);
        }
        self.sendings.push(Sending { letter: letter.clone(), to: to.to_vec(), delay });
        Ok(())
    }

    /// A message with one field changed. If it is signed, this node must be its signer, and signs it again.
    pub fn alter(&self, letter: &Letter, alteration: Alteration) -> Result<Letter, Forbidden> {
        letter.altered(alteration, &self.seat)
    }

    /// The message that these bytes encode, for changes that [`alter`](Self::alter) does not offer. Nothing is signed again.
    pub fn decode(&self, bytes: &[u8]) -> Result<Letter, Forbidden> {
        let message = codec::decode(bytes).map_err(|_| Forbidden::NotAMessage)?;
        Ok(Letter::new(message, self.node(), self.round, Arc::clone(&self.seat.spec)))
    }
}
