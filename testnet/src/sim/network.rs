//! How the simulator carries messages: directly, by gossip, and relayed as gossipsub relays them.

use std::collections::BTreeMap;

use rand::RngExt;
use vers_chain::{NodeIndex, codec};
use vers_consensus::Time;
use vers_node::{Input, Machine, Message, Route, Ticket};

use super::{Delivery, Host, Simulation};
use crate::adversary::Actor;

/// How many peers a node relays to, as in gossipsub's mesh.
const MESH: usize = 6;
/// Older messages are no longer relayed.
const MAX_RELAYED: usize = 4_096;

/// The end of a connection. As in TCP, it does not overtake what `node` sent before.
pub(super) struct Closing {
    pub(super) due: Time,
    pub(super) node: NodeIndex,
    pub(super) peer: NodeIndex,
}

/// A message that its publisher wants relayed.
struct Relayed {
    message: Message,
    /// The nodes that have it, each with the peer that it came from. Further copies take up their
    /// links, and are then dropped.
    sources: BTreeMap<NodeIndex, NodeIndex>,
}

#[derive(Default)]
pub(super) struct Relays {
    last_ticket: u64,
    messages: BTreeMap<Ticket, Relayed>,
}

impl Simulation {
    /// The node's peers that are up, starting after this one.
    pub(super) fn peers_of(&self, node: NodeIndex) -> Vec<NodeIndex> {
        let count = self.hosts.len();
        let others = self.nodes().cycle().skip(node.index() + 1).take(count - 1);
        others.filter(|peer| self.reaches(node, *peer)).collect()
    }

    fn reaches(&self, from: NodeIndex, to: NodeIndex) -> bool {
        self.hosts.get(to.index()).is_some_and(|host| host.actor.is_some())
            && self.are_peers(from, to)
    }

    /// Drops what a host has sent, before another takes its index.
    pub(super) fn drop_messages_from(&mut self, node: NodeIndex) {
        let is_others = |input: &Input| !matches!(input, Input::Message(from, ..) if *from == node);
        for deliveries in self.in_flight.values_mut() {
            deliveries.retain(|delivery| is_others(&delivery.input));
        }
        for host in &mut self.hosts {
            host.inbox.retain(is_others);
        }
    }

    pub(super) fn gossip(&mut self, actor: &mut Actor, message: Message) {
        let from = actor.replica().seat().node;
        match actor.route(&message) {
            Route::Each(messages) => {
                for (to, message) in messages {
                    self.send(from, to, message);
                }
            }
            route => {
                let peers = self.peers_of(from);
                let lacks_peers = peers.len() + 1 < self.hosts[from.index()].roster.nodes().len();
                let relay = lacks_peers && matches!(route, Route::Whole { relay: true });
                let ticket = relay.then(|| self.relays.publish(from, &message));
                for to in peers {
                    self.transmit(from, to, message.clone(), ticket);
                }
            }
        }
        self.send(from, from, message);
    }

    /// Passes on a message that a node has found valid.
    pub(super) fn relay(&mut self, node: NodeIndex, ticket: Ticket) {
        let Some(relayed) = self.relays.messages.get(&ticket) else { return };
        let source = relayed.sources.get(&node).copied();
        let message = relayed.message.clone();
        for to in self.peers_of(node).into_iter().take(MESH) {
            if Some(to) != source {
                self.transmit(node, to, message.clone(), Some(ticket));
            }
        }
    }

    pub(super) fn send(&mut self, from: NodeIndex, to: NodeIndex, message: Message) {
        if from == to {
            self.hosts[to.index()].inbox.push(Input::Message(from, message, None));
        } else if self.reaches(from, to) {
            self.transmit(from, to, message, None);
        }
    }

    /// Gives one peer a message with a request to relay it, as only a faulty node would.
    pub(super) fn send_for_relay(&mut self, from: NodeIndex, to: NodeIndex, message: Message) {
        if self.reaches(from, to) {
            let ticket = self.relays.publish(from, &message);
            self.transmit(from, to, message, Some(ticket));
        }
    }

    /// Whether the link between two nodes carries only the messages of wire version 1.
    pub(super) fn speak_version_1(&self, a: NodeIndex, b: NodeIndex) -> bool {
        [a, b].iter().any(|node| self.scenario.version_1.contains(node))
    }

    /// What goes over the link between two nodes in place of a message.
    pub(super) fn as_sent(
        &self,
        from: NodeIndex,
        to: NodeIndex,
        message: Message,
    ) -> Option<Message> {
        if self.speak_version_1(from, to) { message.in_version_1() } else { Some(message) }
    }

    fn transmit(
        &mut self,
        from: NodeIndex,
        to: NodeIndex,
        message: Message,
        ticket: Option<Ticket>,
    ) {
        let Some(message) = self.as_sent(from, to, message) else { return };
        let bytes = codec::size(&message);
        let limit = |node: NodeIndex| self.hosts[node.index()].epochs.max_message_bytes();
        if bytes > limit(from).min(limit(to)) || self.rng.random_bool(self.links.loss) {
            return;
        }
        let input = Input::Message(from, message, ticket);
        let duplicate = self.rng.random_bool(self.links.duplication).then(|| input.clone());
        for input in duplicate.into_iter().chain([input]) {
            let delay = self.links.delay + self.up_to(self.links.jitter);
            let delivery = Delivery { to, input };
            match &mut self.bandwidth {
                Some(bandwidth) => bandwidth.send(delivery, bytes, delay),
                None => self.in_flight.entry(self.now + delay).or_default().push(delivery),
            }
        }
    }

    /// Puts all that has arrived by now in its receiver's inbox.
    pub(super) fn deliver_arrivals(&mut self) {
        while let Some(due) = self.in_flight.first_entry().filter(|entry| *entry.key() <= self.now)
        {
            let deliveries = due.remove();
            self.put_in_inboxes(deliveries);
        }
        if let Some(bandwidth) = &mut self.bandwidth {
            let deliveries = bandwidth.serve(self.now);
            self.put_in_inboxes(deliveries);
        }
        let now = self.now;
        self.close(|closing| closing.due <= now);
    }

    fn put_in_inboxes(&mut self, deliveries: Vec<Delivery>) {
        for Delivery { to, input } in deliveries {
            if let Host { actor: Some(_), inbox, .. } = &mut self.hosts[to.index()]
                && self.relays.is_new(to, &input)
            {
                inbox.push(input);
            }
        }
    }

    /// Tells their peers of these connections' ends.
    pub(super) fn close(&mut self, is_due: impl Fn(&Closing) -> bool) {
        for Closing { node, peer, .. } in self.closings.extract_if(.., |closing| is_due(closing)) {
            self.hosts[peer.index()].inbox.push(Input::Disconnected(node));
        }
    }
}

impl Relays {
    pub(super) fn message(&self, ticket: Ticket) -> Option<&Message> {
        Some(&self.messages.get(&ticket)?.message)
    }

    fn publish(&mut self, publisher: NodeIndex, message: &Message) -> Ticket {
        if self.messages.len() == MAX_RELAYED {
            self.messages.pop_first();
        }
        self.last_ticket += 1;
        let ticket = Ticket(self.last_ticket);
        let sources = BTreeMap::from([(publisher, publisher)]);
        let relayed = Relayed { message: message.clone(), sources };
        self.messages.insert(ticket, relayed);
        ticket
    }

    /// Notes an arrival, and tells whether it is more than a further copy of a relayed message.
    fn is_new(&mut self, to: NodeIndex, input: &Input) -> bool {
        let Input::Message(from, _, Some(ticket)) = input else { return true };
        let Some(relayed) = self.messages.get_mut(ticket) else { return true };
        let is_new = !relayed.sources.contains_key(&to);
        relayed.sources.entry(to).or_insert(*from);
        is_new
    }
}
