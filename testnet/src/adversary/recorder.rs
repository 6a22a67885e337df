//! Counts a node's traffic, and logs its messages for the timeline and the trace.
//!
//! A message is counted where it arrives. That works the same on real processes as in the simulator, and covers pieces
//! and relays, which the sender's logic does not see.

use std::collections::BTreeMap;
use std::mem;
use std::time::Duration;

use vers_chain::{NodeIndex, Round, codec};
use vers_consensus::Time;
use vers_node::{Event, Message, Output, Replica};

use super::round_of;
use crate::judge::trace::{Observation, Storage, Tally};
use crate::report::{Entry, Happening, MessageSummary};
use crate::scenario::Topic;

/// How often the counts are handed over within a round, since the node may be killed or the round may stall.
const HAND_OVER_PAUSE: Duration = Duration::from_millis(100);

pub(super) struct Recorder {
    /// Whether it logs every message, or only those that a timeline shows.
    logs_all: bool,
    tallies: BTreeMap<Round, Tally>,
    next_hand_over: Time,
    /// The signatures of transfers that have been counted.
    signatures: u64,
    observations: Vec<Observation>,
}

impl Recorder {
    pub(super) fn new(logs_all: bool, replica: &Replica) -> Self {
        let mut recorder = Self {
            logs_all,
            tallies: BTreeMap::new(),
            next_hand_over: Time::ZERO,
            signatures: 0,
            observations: Vec::new(),
        };
        recorder.log(Happening::Start, replica.round());
        recorder
    }

    fn log(&mut self, what: Happening, round: Round) {
        self.observations.push(Observation::Logged(Entry {
            what,
            round,
            peer: None,
            message: None,
        }));
    }

    fn log_message(
        &mut self,
        what: Happening,
        peer: Option<NodeIndex>,
        message: &Message,
        replica: &Replica,
    ) {
        if self.logs_all || what.shows_on_timeline(message) {
            let round = round_of(message, replica);
            let message = Some(MessageSummary::of(message, replica.epochs().at(round)));
            self.observations.push(Observation::Logged(Entry { what, round, peer, message }));
        }
    }

    /// Counts a message that has reached the node, whatever the rules then do with it.
    pub(super) fn arrived(&mut self, from: NodeIndex, message: &Message, replica: &Replica) {
        if from == replica.seat().node {
            return;
        }
        let tally = self.tallies.entry(round_of(message, replica)).or_default();
        let count = tally.by_topic.entry(Topic::of(message)).or_default();
        count.messages += 1;
        count.bytes += codec::size(message) as u64;
    }

    /// Logs that the node has received a peer's message, or that a rule has dropped it.
    pub(super) fn log_incoming(
        &mut self,
        what: Happening,
        from: NodeIndex,
        message: &Message,
        replica: &Replica,
    ) {
        if from != replica.seat().node {
            self.log_message(what, Some(from), message, replica);
        }
    }

    /// Notes the signatures that the node has just checked while it was in this round, of which so many were nodes'.
    pub(super) fn checked(&mut self, round: Round, node_signatures: u64, replica: &Replica) {
        let signatures = replica.checked_signatures() - self.signatures;
        self.signatures += signatures;
        if signatures + node_signatures > 0 {
            let tally = self.tallies.entry(round).or_default();
            tally.signatures += signatures;
            tally.node_signatures += node_signatures;
        }
    }

    pub(super) fn sent(&mut self, output: &Output, replica: &Replica) {
        match output {
            Output::Gossip(message) => self.log_message(Happening::Send, None, message, replica),
            Output::Send(to, message) if *to != replica.seat().node => {
                self.log_message(Happening::Send, Some(*to), message, replica)
            }
            Output::Event(Event::Final { round, .. }) => {
                let (round, status) = (round.outcome().round, replica.status());
                self.log(Happening::Final, round);
                let storage = Storage {
                    database: status.stored_bytes,
                    tables: status.table_bytes,
                    history: status.history_bytes,
                };
                self.observations.push(Observation::Stored(round, storage));
                self.next_hand_over = Time::ZERO;
            }
            _ => {}
        }
    }

    pub(super) fn stopped(&mut self, replica: &Replica) {
        self.log(Happening::Stop, replica.round());
        self.next_hand_over = Time::ZERO;
    }

    pub(super) fn take_observations(&mut self, now: Time) -> Vec<Observation> {
        if now >= self.next_hand_over {
            self.next_hand_over = now + HAND_OVER_PAUSE;
            let tallies = mem::take(&mut self.tallies).into_iter();
            self.observations
                .extend(tallies.map(|(round, tally)| Observation::Counted(round, tally)));
        }
        mem::take(&mut self.observations)
    }
}
