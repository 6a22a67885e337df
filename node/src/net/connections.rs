//! The stages between a new connection and a peer that takes part.
//!
//! After the handshake, a peer names its chain and its protocols by libp2p's identify, and
//! subscribes to the chain's gossip topic. Only the subscription makes it count as connected for
//! the replica.
//!
//! Gossipsub announces its topics only on the first connection to a peer. A host that reboots, and
//! dials again before its peers have dropped the old connection, therefore never learns their
//! topics and would publish to nobody. So a node disconnects from a peer of its chain that has not
//! subscribed within [`FIRST_JOIN_WAIT`], and dials again. The wait doubles each time, up to
//! [`MAX_JOIN_WAIT`].

use std::time::{Duration, Instant};

use libp2p::core::ConnectedPoint;
use libp2p::swarm::ConnectionId;
use libp2p::{Multiaddr, PeerId, identify};
use vers_chain::Spec;

use super::outbox::Outbox;
use super::troubles::{PeerTrouble, TroubleSubject};
use super::{Network, Peer, swarm};
use crate::api::PeerInfo;
use crate::{Input, WIRE_VERSION};

/// How long a peer of this chain gets to subscribe to the topic, at first and at most.
pub(super) const FIRST_JOIN_WAIT: Duration = Duration::from_millis(700);
const MAX_JOIN_WAIT: Duration = Duration::from_secs(30);

/// What a connected peer has said about its chain.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Identification {
    Unknown,
    OtherChain,
    /// It said at this time that it is of this chain.
    Identified(Instant),
}

impl Network {
    pub(super) fn connected(
        &mut self,
        id: PeerId,
        connection: ConnectionId,
        endpoint: &ConnectedPoint,
    ) {
        let address = endpoint.get_remote_address();
        let Some(peer) = self.peers.get_mut(&id) else { return };
        peer.remote = swarm::to_socket(address);
        if let Some(remote) = peer.remote {
            peer.connection_log.opened(connection, remote);
        }
        if let Some(address) = peer.remote.filter(|_| endpoint.is_dialer()) {
            self.troubles.clear(&TroubleSubject::Bootstrap(address));
        }
        if endpoint.is_dialer() {
            self.learn(id, std::slice::from_ref(address), true);
        }
    }

    pub(super) fn identified(
        &mut self,
        id: PeerId,
        connection: ConnectionId,
        info: &identify::Info,
    ) {
        let spec = &self.roster;
        let Some(peer) = self.peers.get_mut(&id) else { return };
        let member = peer.member;
        let node = member.node;
        if let Some(theirs) = swarm::other_chain(info, spec) {
            peer.identification = Identification::OtherChain;
            let trouble = PeerTrouble::OtherGenesis { node, theirs, ours: *spec.id() };
            self.troubles.note(TroubleSubject::Node(node), trouble);
            return;
        }
        peer.connection_log.identified(connection, info);
        if peer.identification == Identification::Unknown {
            peer.identification = Identification::Identified(Instant::now());
        }
        peer.release = swarm::release(&info.agent_version).map(str::to_owned);
        let version = swarm::wire_version(info, spec);
        let earlier = std::mem::replace(&mut peer.wire_version, version);
        if version > earlier {
            self.tell_of(member, |node| Input::Speaks(node, version));
        } else if version < earlier {
            // The peer has restarted with an older wire version before its old connection was found
            // dead. Its outbox may hold messages that it cannot read, so both ends start afresh.
            peer.outbox = Outbox::new(self.max_bytes);
            let _ = self.swarm.disconnect_peer_id(id);
        }
        self.publish_peers();
        self.learn(id, &info.listen_addrs, true);
    }

    pub(super) fn joined(&mut self, id: PeerId) {
        let Some(peer) = self.peers.get_mut(&id).filter(|peer| peer.info.is_none()) else { return };
        let member = peer.member;
        let node = member.node;
        tracing::debug!(peer = %node, "connected");
        let address = peer.remote.map(|remote| remote.to_string()).unwrap_or_default();
        peer.info = Some(PeerInfo::new(node, member.keeps, address));
        peer.join_wait = FIRST_JOIN_WAIT;
        self.troubles.clear(&TroubleSubject::Node(node));
        self.publish_peers();
        self.tell_of(member, Input::Connected);

        let mut remotes = self.peers.values().filter_map(|peer| peer.remote);
        self.uplink.set_local(remotes.all(|remote| remote.ip().is_loopback()));
        self.tell_rate();
    }

    /// The last connection to a peer has closed.
    pub(super) fn disconnected(&mut self, id: PeerId) {
        let Some(peer) = self.peers.get_mut(&id) else { return };
        let member = peer.member;
        let node = member.node;
        let had_joined = peer.info.take().is_some();
        if !had_joined && peer.identification == Identification::Unknown {
            let trouble = PeerTrouble::HangsUp { node, key: self.key };
            self.troubles.note(TroubleSubject::Node(node), trouble);
        }
        let was_upgraded = std::mem::replace(&mut peer.wire_version, WIRE_VERSION) > WIRE_VERSION;
        peer.identification = Identification::Unknown;
        peer.round_trip = None;
        peer.outbox = Outbox::new(self.max_bytes);
        if had_joined || was_upgraded {
            tracing::debug!(peer = %node, "disconnected");
            self.publish_peers();
            self.tell_of(member, Input::Disconnected);
        }
    }

    pub(super) fn pinged(&mut self, id: PeerId, connection: ConnectionId, time: Duration) {
        let Some(peer) = self.peers.get_mut(&id) else { return };
        peer.connection_log.pinged(connection, time, Instant::now());
        peer.round_trip = Some(peer.round_trip.map_or(time, |least| least.min(time)));
        if let Some(info) = &mut peer.info {
            info.ping_us = Some(time.as_micros() as u64);
            self.publish_peers();
        }
        let before = self.uplink.round_trip();
        self.uplink
            .set_round_trips(self.peers.values().filter_map(|peer| peer.round_trip).collect());
        if self.uplink.round_trip() != before {
            self.tell(Input::RoundTrip(self.uplink.round_trip()));
        }
    }

    pub(super) fn turned_away(
        &mut self,
        id: &PeerId,
        address: &Multiaddr,
        subject: TroubleSubject,
    ) {
        let Some(key) = swarm::key_of(id).filter(|_| !self.peers.contains_key(id)) else { return };
        let Some(address) = swarm::to_socket(address) else { return };
        if key != self.key {
            let chain = *self.roster.id();
            self.troubles.note(subject, PeerTrouble::Stranger { address, key, chain });
        }
    }

    /// Disconnects from the peers that should have subscribed to the topic by now, so that both
    /// ends start afresh.
    pub(super) fn drop_mute_peers(&mut self) {
        for (&id, peer) in &mut self.peers {
            let Identification::Identified(since) = peer.identification else { continue };
            if peer.info.is_none() && since.elapsed() > peer.join_wait {
                peer.join_wait = MAX_JOIN_WAIT.min(2 * peer.join_wait);
                // It may have gone meanwhile.
                let _ = self.swarm.disconnect_peer_id(id);
            }
        }
    }

    /// Finds the peers whose keys run in two places, and logs when that begins and when it ends.
    pub(super) fn review_duplicates(&mut self) {
        let now = Instant::now();
        let mut has_changed = false;
        for peer in self.peers.values_mut() {
            let node = peer.member.node;
            let found = peer.connection_log.duplicate(now);
            match (peer.duplicate, found) {
                (None, Some(addresses)) => {
                    tracing::warn!("{}", PeerTrouble::Duplicate { node, addresses })
                }
                (Some(_), None) => {
                    tracing::info!("the key of node {node} no longer runs in two places")
                }
                _ => {}
            }
            has_changed |= peer.duplicate != found;
            peer.duplicate = found;
        }
        if has_changed {
            self.publish_peers();
        }
    }

    pub(super) fn publish_peers(&self) {
        let describe = |peer: &Peer| {
            let mut info = peer.info.clone()?;
            info.duplicate_addresses = peer.duplicate.map(|both| both.map(|one| one.to_string()));
            Some(info)
        };
        let mut connected: Vec<PeerInfo> = self.peers.values().filter_map(describe).collect();
        connected.sort_by_key(|peer| peer.node);
        let releases =
            self.peers.values().filter_map(|peer| Some((peer.member.node, peer.release.clone()?)));
        self.view.send_modify(|view| {
            view.peers = connected;
            view.releases = releases.collect();
        });
    }

    pub(super) fn publish_troubles(&mut self) {
        let nodes = self.roster.nodes().len();
        let connected = self.view.borrow().peers.len() + 1;
        let mut troubles = self.troubles.review(connected < Spec::quorum_among(nodes));
        if connected == nodes {
            troubles.clear();
        }
        let mut duplicates: Vec<_> = self
            .peers
            .values()
            .filter_map(|peer| Some((peer.member.node, peer.duplicate?)))
            .collect();
        duplicates.sort();
        for (node, addresses) in duplicates {
            troubles.push(PeerTrouble::Duplicate { node, addresses }.to_string());
        }
        self.view.send_modify(|view| view.troubles = troubles);
    }
}
