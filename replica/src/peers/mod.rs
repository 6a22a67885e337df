//! What a node knows of its peers: one [`Peer`] record for each node index.
//!
//! | file | holds |
//! |---|---|
//! | `record.rs` | the record |
//! | `mod.rs` | the table of records, and who is connected |
//! | `attendance.rs` | who takes part in rounds, and so is waited for |
//! | `progress.rs` | how far the peers have got, and so whether this node is behind |
//! | `budget.rs` | how much work each peer may ask of this node, and this node of it |
//! | `inbox.rs` | messages that came before their round |
//!
//! The node has a record of its own too, since it receives its own messages. That record is never
//! connected, and never silent.

mod attendance;
mod budget;
mod inbox;
mod progress;
mod record;

use std::collections::{BTreeMap, VecDeque};

use vers_chain::{NodeIndex, Round, Spec};
use vers_consensus::Time;

use self::inbox::Held;
pub(crate) use self::inbox::Letter;
pub(crate) use self::progress::Progress;
use self::progress::TipCounts;
pub(crate) use self::record::{AsLeader, Peer, RelayedBytes, Turn};
use self::record::{Connection, Presence};
use crate::wire::{Message, Traffic, Version};

pub(crate) struct Peers {
    me: NodeIndex,
    /// By node index.
    records: Vec<Peer>,
    tips: TipCounts,
    /// How many of a peer's messages were dropped because it could not pay. Few peers ever have an entry.
    unpaid_messages: BTreeMap<NodeIndex, u64>,
    /// The rounds that ended lately, with their times, oldest first.
    recent_rounds: VecDeque<(Round, Time)>,
    /// The early messages, by the round in which they are due.
    inbox: BTreeMap<Round, Vec<Held>>,
}

impl Peers {
    /// The members of `roster`, all of which are waited for at first.
    pub(crate) fn new(roster: &Spec, me: NodeIndex, now: Time, round: Round) -> Self {
        let record = |index| {
            let is_member = roster.key(NodeIndex(index as u16)).is_some();
            Peer::new(is_member, Presence::Present, now, round)
        };
        let records = (0..roster.indices()).map(record).collect();
        Self {
            me,
            records,
            tips: TipCounts::default(),
            unpaid_messages: BTreeMap::new(),
            recent_rounds: VecDeque::new(),
            inbox: BTreeMap::new(),
        }
    }

    /// Starts a fresh record for each index whose key differs between the rosters. A new node is not waited
    /// for until it has been heard from.
    pub(crate) fn roster_changed(&mut self, old: &Spec, new: &Spec, now: Time, round: Round) {
        let count = self.records.len().max(new.indices());
        self.records.resize_with(count, || Peer::new(false, Presence::Silent, now, round));
        let indices = (0..new.indices() as u16).map(NodeIndex);
        for node in indices.filter(|&node| new.key(node) != old.key(node)) {
            self.drop_letters_of(node);
            self.tips.change(&mut self.records[node.index()].tip, None);
            self.unpaid_messages.remove(&node);
            self.records[node.index()] =
                Peer::new(new.key(node).is_some(), Presence::Silent, now, round);
        }
    }

    pub(crate) fn get(&self, node: NodeIndex) -> Option<&Peer> {
        self.records.get(node.index())
    }

    pub(crate) fn get_mut(&mut self, node: NodeIndex) -> Option<&mut Peer> {
        self.records.get_mut(node.index())
    }

    /// Every record in the order of the indices, this node's own included.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (NodeIndex, &Peer)> {
        (0..).map(NodeIndex).zip(&self.records)
    }

    pub(crate) fn iter_mut(&mut self) -> impl Iterator<Item = (NodeIndex, &mut Peer)> {
        (0..).map(NodeIndex).zip(&mut self.records)
    }

    /// The other members. They start after this node, or all nodes would send to the same peer at the same
    /// time.
    fn others(&self) -> impl Iterator<Item = (NodeIndex, &Peer)> {
        let count = self.records.len();
        let places = (self.me.index() + 1..count).chain(0..self.me.index().min(count));
        let all = places.map(|place| (NodeIndex(place as u16), &self.records[place]));
        all.filter(|(_, peer)| peer.connection != Connection::Vacant)
    }

    /// The record of a node other than this one.
    fn other_mut(&mut self, node: NodeIndex) -> Option<&mut Peer> {
        self.records.get_mut(node.index()).filter(|_| node != self.me)
    }

    pub(crate) fn note_connected(&mut self, node: NodeIndex) {
        if let Some(peer) = self.other_mut(node)
            && peer.connection == Connection::Down
        {
            peer.connection = Connection::Up;
            peer.as_member.version.get_or_insert(Version::One);
        }
    }

    /// Notes that something has come from a peer, whatever it was.
    pub(crate) fn note_sign_of_life(&mut self, node: NodeIndex, now: Time) {
        if let Some(peer) = self.other_mut(node) {
            peer.as_member.heard_at = now;
            peer.as_member.asked = None;
        }
    }

    /// Whether every other member has been seen to speak this wire version, on any connection.
    pub(crate) fn have_all_spoken(&self, version: Version) -> bool {
        self.others().all(|(_, peer)| peer.as_member.version >= Some(version))
    }

    pub(crate) fn note_version(&mut self, node: NodeIndex, version: Version) {
        if let Some(peer) = self.other_mut(node) {
            peer.version = version;
            peer.as_member.version = Some(version);
        }
    }

    /// Forgets what held for one connection. The peer may come back as another release, or with another tip.
    pub(crate) fn note_disconnected(&mut self, node: NodeIndex, round: Round) {
        let Some(peer) = self.other_mut(node) else { return };
        if peer.connection == Connection::Up {
            peer.connection = Connection::Down;
        }
        peer.version = Version::One;
        peer.attendance.state = Presence::Silent;
        peer.attendance.seen_in = round;
        peer.as_source.has_stated_tip = false;
        peer.as_source.owes_rounds = false;
        self.tips.change(&mut self.records[node.index()].tip, None);
    }

    pub(crate) fn is_connected(&self, node: NodeIndex) -> bool {
        self.get(node).is_some_and(|peer| peer.connection == Connection::Up)
    }

    /// Whether a peer is known to read the messages of this wire version.
    pub(crate) fn speaks(&self, node: NodeIndex, version: Version) -> bool {
        self.get(node).is_some_and(|peer| peer.version >= version)
    }

    pub(crate) fn connected(&self) -> impl Iterator<Item = NodeIndex> {
        self.others().filter(|(_, peer)| peer.connection == Connection::Up).map(|(node, _)| node)
    }

    /// Whether there is anything left in a peer's budget for a message. If not, that counts as dropped.
    pub(crate) fn can_pay(&mut self, node: NodeIndex, traffic: Traffic, now: Time) -> bool {
        let Some(peer) = self.get_mut(node) else { return false };
        let can_pay = peer.budget.can_pay(traffic, now);
        if !can_pay {
            *self.unpaid_messages.entry(node).or_default() += 1;
        }
        can_pay
    }

    /// Charges a peer for its message, unless its budget for that is empty. Tells whether it could pay.
    pub(crate) fn spend_on(&mut self, node: NodeIndex, message: &Message, now: Time) -> bool {
        let traffic = message.handling().traffic;
        let can_pay = self.can_pay(node, traffic, now);
        if can_pay {
            self.charge(node, traffic, self.cost_of(message), now);
        }
        can_pay
    }

    /// What a message costs its sender, without the work of answering it.
    pub(crate) fn cost_of(&self, message: &Message) -> usize {
        budget::cost_of(message, self.records.len())
    }

    /// Charges a peer for bytes that were read or sent at its request.
    pub(crate) fn charge(&mut self, node: NodeIndex, traffic: Traffic, bytes: usize, now: Time) {
        if let Some(peer) = self.get_mut(node) {
            peer.budget.charge(traffic, bytes, now);
        }
    }

    /// The peers that could not pay for some messages, each with the number of those.
    pub(crate) fn unpaid_messages(&self) -> impl Iterator<Item = (NodeIndex, u64)> {
        self.unpaid_messages.iter().map(|(&node, &count)| (node, count))
    }

    /// Whether a peer can be asked for missed rounds without the risk of spending this node's budget there.
    pub(crate) fn may_ask_for_rounds(&self, node: NodeIndex, now: Time) -> bool {
        self.get(node).is_some_and(|peer| peer.budget.is_ample(Traffic::CatchUp, now))
    }

    /// When this node may send a peer its next query.
    pub(crate) fn may_query_at(&self, node: NodeIndex, is_bulky: bool) -> Time {
        self.get(node).map_or(Time::ZERO, |peer| peer.allowance.ready_at(is_bulky))
    }

    /// Notes what a query costs this node's budget at a peer.
    pub(crate) fn note_query(&mut self, node: NodeIndex, bytes: usize, now: Time) {
        if let Some(peer) = self.other_mut(node) {
            peer.allowance.spend(bytes, now);
        }
    }

    /// Ignores a peer for a while, because it sent something that no honest node would.
    pub(crate) fn punish(&mut self, node: NodeIndex, now: Time) {
        if let Some(peer) = self.get_mut(node) {
            peer.budget.punish(node, now);
        }
    }
}
