//! Keeping the set of peers in step with the chain's epochs.
//!
//! A node that lacks a quorum of peers may have missed an amendment that replaced them. So on each
//! tick it asks one address for later epochs as a [guest](super::guests), with at most
//! [`MAX_QUESTIONS`] questions open. A node that has been removed asks too, and also for the last
//! final round, which shows it that the new epoch runs without it.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use rand::seq::IteratorRandom;
use vers_chain::{Spec, codec};
use vers_consensus::Timing;

use super::discovery::MAX_ADDRESSES;
use super::guests::{self, MAX_ANSWER_BYTES, Question};
use super::troubles::TroubleSubject;
use super::{Network, Peer, swarm};
use crate::Input;

/// The most questions under way at once.
pub(super) const MAX_QUESTIONS: usize = 4;

impl Network {
    /// Admits the nodes of `roster`, and hangs up on all others.
    pub(super) fn follow(&mut self, roster: Arc<Spec>) {
        self.max_bytes = self.guest_data.borrow().epochs.max_message_bytes();
        self.packet_limit.store(self.max_bytes, Ordering::Relaxed);
        self.uplink.set_liars(roster.liars());
        self.relays.set_pause(Timing::new(roster.settings()).resend() / 2);

        let behaviour = self.swarm.behaviour_mut();
        let is_gone = |peer: &Peer| roster.key(peer.member.node) != Some(&peer.member.key);
        let gone: Vec<_> = self.peers.extract_if(|_, peer| is_gone(peer)).collect();
        for (id, peer) in &gone {
            behaviour.allowed.disallow_peer(*id);
            behaviour.kademlia.remove_peer(id);
            self.ids.remove(&peer.member.node);
            self.troubles.clear(&TroubleSubject::Node(peer.member.node));
        }

        for &member in &roster.network().members {
            let Some(id) = swarm::peer_id(&member.key) else { continue };
            behaviour.allowed.allow_peer(id);
            if member.key == self.key {
                continue;
            }
            self.ids.insert(member.node, id);
            let peer = self.peers.entry(id).or_insert_with(|| Peer::new(member, self.max_bytes));
            peer.member = member;
            peer.outbox.set_max_bytes(self.max_bytes);
            if let Some(info) = &mut peer.info {
                info.keeps = member.keeps;
            }
            if peer.addresses.is_empty() {
                let recalled = self.address_store.recalled.addresses(&member.key);
                peer.addresses.extend(recalled.iter().take(MAX_ADDRESSES));
            }
            // A new key often runs where the old one did.
            if let Some((_, old)) = gone.iter().find(|(_, old)| old.member.node == member.node) {
                peer.addresses.extend(&old.addresses);
                peer.addresses.truncate(MAX_ADDRESSES);
            }
        }
        debug_assert_eq!(self.ids.len(), self.peers.len(), "each peer has one index and one id");
        self.roster = roster;
        self.publish_peers();
    }

    pub(super) fn has_quorum(&self) -> bool {
        self.view.borrow().peers.len() + 1 >= self.roster.quorum()
    }

    /// Asks some address for later epochs, if this node's peers may have gone on without it.
    pub(super) fn ask_as_guest(&mut self) {
        let latest = self.guest_data.borrow().epochs.latest().epoch();
        let is_leaving = latest > self.roster.epoch();
        if self.has_quorum() && !is_leaving {
            return;
        }
        let Some(address) = self.some_address() else { return };
        let Ok(place) = Arc::clone(&self.questions).try_acquire_owned() else { return };
        let chain = *self.roster.id();
        let mailbox = self.mailbox.clone();
        let quota = self.answer_quota.clone();
        tokio::spawn(async move {
            let question = Question { after: latest, wants_last_outcome: is_leaving };
            if let Ok(answer) = guests::ask(address, question).await
                && answer.chain == chain
                && (answer.last_outcome.is_some() || !answer.proof.rounds.is_empty())
                && let Some(reservation) = quota.reserve(codec::size(&answer), MAX_ANSWER_BYTES)
            {
                mailbox.post(Input::Epochs(answer.proof, answer.last_outcome), reservation);
            }
            drop(place);
        });
    }

    /// A random address to ask. Bootstrap and sibling addresses get half of the turns, because the
    /// peers' addresses are many and may all be outdated.
    fn some_address(&self) -> Option<SocketAddr> {
        let mut rng = rand::rng();
        let pointed = self.discovery.hints().into_iter().choose(&mut rng);
        let of_peers = self.peers.values().flat_map(|peer| peer.addresses.iter().copied());
        let known = of_peers.chain(self.address_store.recalled.hints()).choose(&mut rng);
        pointed.into_iter().chain(known).choose(&mut rng)
    }
}
