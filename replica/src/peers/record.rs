//! All that a node knows of one peer.

use vers_chain::Round;
use vers_consensus::{Time, Vote};

use super::budget::{Allowance, Budget};
use crate::wire::Version;

/// The record under one node index. An amendment that gives the index to another key starts a fresh one.
///
/// Each field that is not private names the module that keeps it.
pub(crate) struct Peer {
    pub(super) connection: Connection,
    /// The latest wire version that it is known to speak. It may be known before the connection is up.
    pub(super) version: Version,
    pub(super) attendance: Attendance,
    pub(super) budget: Budget,
    pub(super) allowance: Allowance,
    /// The bytes of its messages in the inbox: those that rounds need, and those for clients.
    pub(super) inbox_bytes: [usize; 2],
    /// The last round that it seems to have finalized. That is unchecked, and unknown after a disconnection.
    pub(super) tip: Option<Round>,
    /// Kept by `members`, and by the table's own notes of what comes from it.
    pub(crate) as_member: AsMember,
    /// Kept by `recovery::catch_up`.
    pub(crate) as_source: AsSource,
    /// Kept by `round::leaders`.
    pub(crate) as_leader: AsLeader,
    /// Kept by `round::calls`.
    pub(crate) as_caller: AsCaller,
    /// Kept by `spread`.
    pub(crate) link_use: LinkUse,
    /// The latest precommit that it sent in its own name, unchecked. Kept by `round::stragglers`.
    pub(crate) last_precommit: Option<Vote>,
    /// When it last hinted at a round that did not hold the transfer. Kept by `clients::searches`.
    pub(crate) false_hint_at: Option<Time>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Connection {
    /// No key has this index in the roster.
    Vacant,
    Down,
    Up,
}

/// Whether a peer takes part in rounds.
pub(super) struct Attendance {
    pub(super) state: Presence,
    pub(super) heard_at: Time,
    /// The round in which it was last heard from, or lost its connection.
    pub(super) seen_in: Round,
}

/// Any sign that the peer keeps up with the chain makes it `Present` again.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Presence {
    Present,
    /// It sent nothing in a round that ended at this time. It is still waited for.
    Doubtful(Time),
    /// It has disconnected, or has stayed doubtful for two steps. It is not waited for.
    Silent,
}

/// What the operator is told of a peer. It outlasts a connection.
#[derive(Default)]
pub(crate) struct AsMember {
    /// When anything last came from it, or else when its record was begun.
    pub(crate) heard_at: Time,
    /// When it has been asked for a sign of life since then.
    pub(crate) asked: Option<Asked>,
    /// `None` while a node that has just started has yet to find out.
    pub(crate) is_up: Option<bool>,
    pub(crate) tip: Option<Round>,
    /// The latest wire version that it has been seen to speak.
    pub(crate) version: Option<Version>,
    pub(crate) missed_turns: u64,
}

#[derive(Clone, Copy)]
pub(crate) struct Asked {
    pub(crate) first: Time,
    pub(crate) last: Time,
}

impl AsMember {
    pub(crate) fn note_asked(&mut self, now: Time) {
        self.asked = Some(Asked { first: self.asked.map_or(now, |asked| asked.first), last: now });
    }
}

/// A peer as a source of missed rounds.
#[derive(Default)]
pub(crate) struct AsSource {
    /// Whether it has stated its tip outright on this connection.
    pub(crate) has_stated_tip: bool,
    /// Whether its answer to a request for rounds may still be on its way.
    pub(crate) owes_rounds: bool,
    /// Whether it has said that this node's round has left its window.
    pub(crate) is_past_window: bool,
}

/// How a peer's latest turn as a leader went, by what this node received itself.
#[derive(Default)]
pub(crate) struct AsLeader {
    /// The turn whose block has not come yet.
    pub(crate) open_turn: Option<Turn>,
    pub(crate) has_missed: bool,
    /// The stretch of the step under which its latest block would have come in good time.
    pub(crate) needed_stretch: u32,
}

pub(crate) struct Turn {
    pub(crate) round: Round,
    pub(crate) started: Time,
    pub(crate) is_over: bool,
}

/// A peer's calls for a round to start early.
#[derive(Default)]
pub(crate) struct AsCaller {
    /// Whether it has called in the round in progress.
    pub(crate) has_called: bool,
    /// How many of its calls led to an empty round, since the last round with transfers.
    pub(crate) in_vain: u32,
}

/// What a peer has had of this node's link.
#[derive(Default)]
pub(crate) struct LinkUse {
    /// The bytes of this node's block that it has fetched as pieces, in the round in progress.
    pub(crate) served_bytes: usize,
    /// The round in which it last asked for a message of its own to be relayed.
    pub(crate) asked_for_relay_in: Option<Round>,
    pub(crate) relayed: RelayedBytes,
}

/// The bytes of a signer's messages that were relayed lately. They are counted apart, so that its proposal
/// cannot crowd out its votes.
#[derive(Default)]
pub(crate) struct RelayedBytes {
    /// Votes, reports and evidence.
    pub(crate) small: usize,
    /// Proposals and justifications, which grow with the number of nodes.
    pub(crate) proofs: usize,
    pub(crate) blocks: usize,
}

impl Peer {
    /// A peer that is not connected yet, in a node whose round in progress is `round`.
    pub(super) fn new(is_member: bool, state: Presence, now: Time, round: Round) -> Self {
        Self {
            connection: if is_member { Connection::Down } else { Connection::Vacant },
            version: Version::One,
            attendance: Attendance {
                state: if is_member { state } else { Presence::Silent },
                heard_at: now,
                seen_in: round,
            },
            budget: Budget::full(now),
            allowance: Allowance::full(now),
            inbox_bytes: [0; 2],
            tip: None,
            as_member: AsMember { heard_at: now, ..AsMember::default() },
            as_source: AsSource::default(),
            as_leader: AsLeader::default(),
            as_caller: AsCaller::default(),
            link_use: LinkUse::default(),
            last_precommit: None,
            false_hint_at: None,
        }
    }

    pub(crate) fn is_silent(&self) -> bool {
        self.attendance.state == Presence::Silent
    }

    /// Whether it seems to have finalized `round`.
    pub(crate) fn seems_to_have(&self, round: Round) -> bool {
        self.tip.is_some_and(|tip| tip >= round)
    }
}
