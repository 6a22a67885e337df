//! Finding the other nodes, and staying connected to all of them.
//!
//! Addresses come from the bootstrap list, from sibling folders, from the peers themselves and
//! from Kademlia. They are only hints, since the handshake proves who answered. A node never gives
//! up on a peer.

use std::fs;
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;

use libp2p::swarm::dial_opts::{DialOpts, PeerCondition};
use libp2p::{Multiaddr, PeerId};
use vers_chain::NodeIndex;

use super::Network;
use super::swarm::{to_multiaddr, to_socket};
use crate::home::{Home, P2pConfig, PeerAddress};

/// The most addresses remembered for one node.
const MAX_ADDRESSES: usize = 8;
/// Kademlia is asked on every fourth tick, for at most this many of the missing nodes.
const LOOKUPS: usize = 4;

pub(super) struct Discovery {
    bootstrap: Vec<PeerAddress>,
    siblings: Option<PathBuf>,
    ticks: usize,
}

impl Discovery {
    pub(super) fn new(config: &P2pConfig, home: &Home) -> Self {
        let siblings = config.siblings.then(|| home.path().join(".."));
        Self { bootstrap: config.bootstrap.clone(), siblings, ticks: 0 }
    }
}

impl Network {
    /// Dials every node that is not connected.
    pub(super) fn discover(&mut self) {
        self.discovery.ticks += 1;
        let missing: Vec<PeerId> =
            self.peers.keys().filter(|id| !self.swarm.is_connected(id)).copied().collect();
        if missing.is_empty() {
            return;
        }
        if let Some(folders) =
            self.discovery.siblings.as_ref().and_then(|parent| fs::read_dir(parent).ok())
        {
            let homes = folders.flatten().map(|folder| Home::new(folder.path()));
            for endpoints in homes.filter(Home::is_running).filter_map(|home| home.endpoints()) {
                if let Some(peer) = self.peer_of(endpoints.node) {
                    peer.addresses = vec![endpoints.p2p];
                }
            }
        }
        for &id in &missing {
            self.dial(id);
        }

        if self.discovery.ticks % 4 == 1 {
            self.resolve_bootstrap();
        }
        // Sibling folders list every node that runs.
        if self.discovery.ticks % 4 == 2 && self.discovery.siblings.is_none() {
            for id in missing
                .iter()
                .cycle()
                .skip(self.discovery.ticks % missing.len())
                .take(LOOKUPS.min(missing.len()))
            {
                self.swarm.behaviour_mut().kademlia.get_closest_peers(*id);
            }
        }
    }

    fn peer_of(&mut self, node: NodeIndex) -> Option<&mut super::Peer> {
        self.peers.get_mut(self.ids.get(&node)?)
    }

    /// Looks names up off the network's thread. The answers come back as commands.
    fn resolve_bootstrap(&self) {
        for PeerAddress(name) in self.discovery.bootstrap.clone() {
            let commands = self.own_commands.clone();
            tokio::task::spawn_blocking(move || match name.to_socket_addrs() {
                Ok(addresses) => {
                    for address in addresses {
                        // The node may have stopped meanwhile.
                        let _ = commands.send(super::Command::Bootstrap(address));
                    }
                }
                Err(error) => {
                    tracing::warn!(address = ?name, %error, "cannot look up a bootstrap address")
                }
            });
        }
    }

    pub(super) fn dial_bootstrap(&mut self, address: SocketAddr) {
        let is_known =
            |peer: &super::Peer| peer.info.is_some() && peer.addresses.contains(&address);
        if !self.peers.values().any(is_known) {
            // Dialling from the listening port would fail whenever two nodes dial each other at once.
            let options =
                DialOpts::unknown_peer_id().address(to_multiaddr(address)).allocate_new_port();
            self.try_dial(options.build());
        }
    }

    fn dial(&mut self, id: PeerId) {
        let Some(peer) = self.peers.get(&id).filter(|peer| !peer.addresses.is_empty()) else {
            return;
        };
        let addresses = peer.addresses.iter().copied().map(to_multiaddr).collect();
        let options = DialOpts::peer_id(id)
            .condition(PeerCondition::DisconnectedAndNotDialing)
            .addresses(addresses);
        self.try_dial(options.allocate_new_port().build());
    }

    /// A dial that cannot start is tried again on a later tick.
    fn try_dial(&mut self, options: DialOpts) {
        let _ = self.swarm.dial(options);
    }

    /// Notes addresses at which a node may be reached. Those that it gave itself, or at which it
    /// answered, are `first_hand`, and are passed on through Kademlia.
    pub(super) fn learn(&mut self, id: PeerId, addresses: &[Multiaddr], first_hand: bool) {
        let Some(peer) = self.peers.get_mut(&id) else { return };
        let is_remote = peer.remote.is_some_and(|remote| !remote.ip().is_loopback());
        let usable = |address: &SocketAddr| {
            !(address.ip().is_unspecified() || is_remote && address.ip().is_loopback())
        };
        for address in addresses.iter().filter_map(to_socket).filter(usable).take(MAX_ADDRESSES) {
            if !peer.addresses.contains(&address) {
                // Hearsay never pushes out an address, since a faulty node could make up many.
                if peer.addresses.len() == MAX_ADDRESSES && !first_hand {
                    continue;
                }
                peer.addresses.insert(if first_hand { 0 } else { peer.addresses.len() }, address);
            }
            let kademlia = &mut self.swarm.behaviour_mut().kademlia;
            if first_hand {
                kademlia.add_address(&id, to_multiaddr(address));
            }
            if peer.addresses.len() > MAX_ADDRESSES
                && let Some(old) = peer.addresses.pop()
            {
                kademlia.remove_address(&id, &to_multiaddr(old));
            }
        }
        if !first_hand {
            self.dial(id);
        }
    }
}
