//! What goes into a replica, and what comes out.

use std::sync::Arc;
use std::time::Duration;

use vers_chain::{NodeIndex, Outcome, Round, Signed};
use vers_consensus::{Certificate, FinalRound, Judgement, Mark, Report, Summary};

use vers_client::api::{ApiError, Fork, UtcTime};
use vers_client::{CertifiedOutcome, EpochProof};

use crate::job::Job;
use crate::request::{Request, Response};
use crate::wire::Message;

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
    /// A node speaks wire version 2. Until a replica is told of a later one, it assumes version 1.
    Upgraded(NodeIndex),
    /// This node's link sends about so many bytes a second. Until it is told, a node takes its link
    /// to be fast.
    Uplink(u64),
    /// A message to a usual peer and its answer take about this long.
    RoundTrip(Duration),
    /// A guest query has brought a proof of later epochs, and perhaps a final round of the last. Both are
    /// checked, since the sender need not be a member.
    Epochs(EpochProof, Option<Box<CertifiedOutcome>>),
    /// A [`Job`] has been run.
    JobDone,
    /// A node speaks the wire versions up to this one.
    Speaks(NodeIndex, u8),
    /// The time of day. The replica counts on from it by the driver's other clock, and dates final rounds with it.
    /// Nothing else depends on it, and without it rounds have no time.
    Clock(UtcTime),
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
    /// Count a further step of some request against the rate limit for clients, with this weight.
    #[doc(hidden)]
    Charge(u32),
    /// Run this, on any thread, and then give the replica [`Input::JobDone`]. Only a driver that has called
    /// [`Machine::hand_out_jobs`](crate::Machine::hand_out_jobs) gets these.
    Job(Job),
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
