//! Who can reach whom as the epochs change, and the nodes that join.

use std::time::Duration;

use vers_chain::{NodeIndex, Round};
use vers_node::{CertifiedOutcome, Input, LATEST_WIRE_VERSION, NodeError, Replica};

use super::{Host, Simulation};
use crate::blueprint::joiner_key;

/// How often a node that lacks peers asks some address for later epochs, as a real one does.
const GUEST_PAUSE: Duration = Duration::from_millis(500);

impl Simulation {
    /// Whether each of two nodes has the other's key on its roster.
    pub(super) fn are_peers(&self, a: NodeIndex, b: NodeIndex) -> bool {
        let lists = |node: NodeIndex, other: NodeIndex| {
            self.hosts[node.index()].roster.key(other)
                == Some(&self.hosts[other.index()].public_key)
        };
        lists(a, b) && lists(b, a)
    }

    /// Whether an input is from a key that the node's roster no longer has at that index.
    pub(super) fn is_outdated(&self, input: &Input, replica: &Replica) -> bool {
        let (Input::Message(from, ..) | Input::Connected(from) | Input::Speaks(from, _)) = *input
        else {
            return false;
        };
        self.hosts
            .get(from.index())
            .is_some_and(|host| replica.roster().key(from) != Some(&host.public_key))
    }

    pub(super) fn connect(&mut self, a: NodeIndex, b: NodeIndex) {
        self.last_disturbed = self.now;
        let is_upgraded = !self.speak_version_1(a, b);
        let version = if self.version_2.contains(&a) || self.version_2.contains(&b) {
            2
        } else {
            LATEST_WIRE_VERSION
        };
        for (at, other) in [(a, b), (b, a)] {
            let inbox = &mut self.hosts[at.index()].inbox;
            inbox.push(Input::Connected(other));
            inbox.extend(is_upgraded.then_some(Input::Speaks(other, version)));
        }
    }

    /// Makes and breaks a node's connections, if it has learned of an epoch.
    pub(super) fn follow_epochs(&mut self, node: NodeIndex, replica: &Replica) {
        if replica.epochs().latest().epoch() == self.hosts[node.index()].epochs.latest().epoch() {
            return;
        }
        let before = self.peers_of(node);
        let host = &mut self.hosts[node.index()];
        host.conduct.lacked_peer = before.len() + 1 < host.roster.nodes().len();
        host.follow(replica);
        let after = self.peers_of(node);
        for &peer in before.iter().filter(|peer| !after.contains(peer)) {
            self.hosts[peer.index()].inbox.push(Input::Disconnected(node));
        }
        for &peer in after.iter().filter(|peer| !before.contains(peer)) {
            self.connect(peer, node);
        }
    }

    /// Starts the node that an epoch admits, on a new host.
    pub(super) fn join(
        &mut self,
        node: NodeIndex,
        epoch: u32,
        since: Round,
    ) -> Result<(), NodeError> {
        let known =
            self.hosts.iter().map(|host| &host.epochs).max_by_key(|known| known.latest().epoch());
        let known = known.unwrap_or(&self.hosts[0].epochs).clone();
        let host = Host::new(node, joiner_key(epoch), known, self.up_to(self.links.clock_skew))?;
        if node.index() == self.hosts.len() {
            self.hosts.push(host);
        } else {
            self.stop(node);
            self.drop_messages_from(node);
            self.hosts[node.index()] = host;
        }
        self.start(node, since)
    }

    /// Has each node that lacks peers or is leaving ask another, as a guest.
    pub(super) fn ask_as_guests(&mut self) {
        if self.now < self.next_guests {
            return;
        }
        self.next_guests = self.now + GUEST_PAUSE;
        let turn = (self.now.as_millis() / GUEST_PAUSE.as_millis()) as usize;
        for node in self.nodes() {
            let guest = &self.hosts[node.index()];
            let asked = &self.hosts[(node.index() + turn) % self.hosts.len()];
            let known = guest.epochs.latest().epoch();
            let is_leaving = known > guest.roster.epoch();
            let has_quorum = self.peers_of(node).len() + 1 >= guest.roster.quorum();
            if !guest.is_running() || !asked.is_running() || has_quorum && !is_leaving {
                continue;
            }
            let last_round = asked.last_round.as_deref().filter(|_| is_leaving);
            let last_outcome = last_round.map(|round| Box::new(CertifiedOutcome::of(round)));
            let proof = asked.epochs.proof_after(known);
            if last_outcome.is_some() || !proof.rounds.is_empty() {
                self.hosts[node.index()].inbox.push(Input::Epochs(proof, last_outcome));
            }
        }
    }
}
