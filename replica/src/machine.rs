//! The boundary between a node's logic and whatever drives it.

use std::sync::Arc;
use std::time::Duration;

use vers_chain::{NodeIndex, Outcome, Round, Signed};
use vers_consensus::{Certificate, FinalRound, Judgement, Mark, Report, Summary, Time};

use crate::api::{ApiError, Fork, Request, Response};
use crate::{CertifiedOutcome, EpochProof, Message, NodeError, Replica};

/// Names a gossiped message whose relaying waits for its judgement.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ticket(pub u64);

/// Names a client's request.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RequestId(pub u64);

/// Something that happened to a node.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Input {
    /// A message came from a node, which the transport has authenticated.
    Message(NodeIndex, Message, Option<Ticket>),
    /// A node sent bytes that are no message.
    Garbled(NodeIndex),
    /// A node can be reached.
    Connected(NodeIndex),
    /// A client asks for something.
    Request(RequestId, Request),
    /// A node can no longer be reached.
    Disconnected(NodeIndex),
    /// A connected node reads every message of this release. Others are sent those of the first.
    Upgraded(NodeIndex),
    /// This node's link sends about so many bytes a second. Until it is told, a node takes its link
    /// to be fast.
    Uplink(u64),
    /// A message to a usual peer and its answer take about this long.
    RoundTrip(Duration),
    /// Somebody who need be no member has told of later epochs. Nothing is taken on trust.
    Epochs(EpochProof, Option<Box<CertifiedOutcome>>),
}

/// How a message for every node gets to the others.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Route {
    /// Send it to every connected peer. With `relay`, they pass it on if some node is not connected.
    Whole {
        /// Whether a node that is not connected may be in reach of others.
        relay: bool,
    },
    /// Send these in its place, in order.
    Each(Vec<(NodeIndex, Message)>),
}

/// Something that a node wants done.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Output {
    /// Deliver this to every node, this one included.
    Gossip(Message),
    /// Deliver this to one node, which may be this one.
    Send(NodeIndex, Message),
    /// Relay a gossiped message, or do not.
    Judged(Ticket, Judgement),
    /// Answer a client.
    Response(RequestId, Result<Response, ApiError>),
    /// For whoever is watching.
    Event(Event),
}

/// A change in a node that is worth watching.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Event {
    /// The node signed a report on a view with these marks.
    Reported(Arc<Signed<Report>>, Vec<Mark>),
    /// A round is final, stored and applied.
    Final {
        /// The round.
        round: Arc<FinalRound>,
        /// What the node had seen of it by then.
        summary: Summary,
        /// The time from the round's start to this node's first report, if it made one.
        to_report: Option<Duration>,
        /// The time from the round's start to now.
        to_final: Duration,
    },
    /// The next round is over too, so no more reports are taken for this one.
    Settled(Round, Summary),
    /// The tables are not to be trusted until they are rebuilt from peers.
    Damaged,
    /// A repair or a check of the tables is done.
    Repaired,
    /// A node, possibly this one, has signed two votes or reports that conflict.
    Conflict(NodeIndex),
    /// The node has found a fork, and takes no more part in the chain. A driver should store it, and
    /// give it back as [`Options::fork`](crate::Options::fork) at the next start.
    Forked {
        /// The round and its two hashes.
        fork: Fork,
        /// The peers' outcome of that round or of the next.
        outcome: Box<Outcome>,
        /// The votes that made that final, unless it was rebuilt from the peers' shares.
        certificate: Option<Certificate>,
    },
}

/// A node's logic, as its driver sees it. [`Replica`] is the honest one, and an adversary wraps
/// that and rewrites its outputs.
///
/// A driver gives it inputs, calls `advance`, and carries out all outputs in order. It advances
/// it again after further inputs, or by the time that `alarm` gives.
pub trait Machine {
    /// Takes one input.
    fn handle(&mut self, now: Time, input: Input);

    /// Does what the inputs and the time call for, and finalizes at most one round.
    /// After an error the node must stop, and its outputs must not be carried out.
    fn advance(&mut self, now: Time) -> Result<(), NodeError>;

    /// The next thing to do.
    fn poll_output(&mut self) -> Option<Output>;

    /// How to carry out an [`Output::Gossip`]. The node itself gets the message as it is.
    fn route(&mut self, _message: &Message) -> Route {
        Route::Whole { relay: true }
    }

    /// When to advance again if no input comes.
    fn alarm(&self) -> Option<Time>;

    /// The honest node inside.
    fn replica(&self) -> &Replica;
}
