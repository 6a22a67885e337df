//! Finding the other nodes, and staying connected to all of them.
//!
//! Addresses come from the bootstrap list, from sibling folders, from the node's last run, from the
//! peers themselves and from Kademlia. They are only hints, since the handshake proves who
//! answered.
//!
//! A node never gives up on a peer. While any is missing, it dials the missing ones on every tick
//! of 500 ms. On every fourth tick it also looks up the bootstrap names, and asks Kademlia for up
//! to [`LOOKUPS`] of them unless it uses sibling folders.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::fs;
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};

use libp2p::swarm::dial_opts::{DialOpts, PeerCondition};
use libp2p::swarm::{ConnectionId, DialError};
use libp2p::{Multiaddr, PeerId};
use tokio::sync::mpsc::UnboundedSender;

use super::connections::Identification;
use super::swarm::{to_multiaddr, to_socket};
use super::troubles::{PeerTrouble, TroubleSubject};
use super::{Command, HANDSHAKE_TIMEOUT, Network, Peer, TICK};
use crate::home::{Endpoints, Home, P2pConfig, PeerAddress};

/// The most addresses remembered for one node.
pub(super) const MAX_ADDRESSES: usize = 8;
/// Kademlia is asked on every fourth tick, for at most this many of the missing nodes.
const LOOKUPS: usize = 4;

pub(super) struct Discovery {
    bootstrap: Vec<PeerAddress>,
    /// The addresses that each bootstrap name last resolved to.
    resolved: HashMap<String, Vec<SocketAddr>>,
    /// The node's folder, if it looks for peers in the folders beside it.
    siblings: Option<PathBuf>,
    ticks: usize,
    /// The dials of bootstrap addresses that are under way.
    dials: HashMap<ConnectionId, SocketAddr>,
    /// The peer that last answered at each bootstrap address. Only a handshake counts, because any
    /// peer may claim to listen there.
    answered: HashMap<SocketAddr, PeerId>,
}

/// The other nodes that run from the folders beside this one.
pub(crate) fn siblings(home: &Path) -> Vec<Endpoints> {
    let own = Home::new(home).endpoints();
    let folders = fs::read_dir(home.join("..")).into_iter().flatten().flatten();
    let running = folders.map(|folder| Home::new(folder.path())).filter(Home::is_running);
    running.filter_map(|home| home.endpoints()).filter(|&found| Some(found) != own).collect()
}

/// Looks up a name that the node is to advertise, until it has an address. In a container that may take until the
/// node is up.
pub(super) async fn advertise(host: PeerAddress, commands: UnboundedSender<Command>) {
    let mut has_warned = false;
    loop {
        match tokio::net::lookup_host(&host.0).await {
            Ok(addresses) => {
                for address in addresses {
                    tracing::info!(name = host.0, %address, "advertising this address");
                    // The node may have stopped meanwhile.
                    let _ = commands.send(Command::Advertise(address));
                }
                return;
            }
            Err(error) if !std::mem::replace(&mut has_warned, true) => {
                tracing::warn!(
                    "cannot look up {:?} (p2p.advertise) yet, and will keep trying: {error}",
                    host.0
                );
            }
            Err(_) => {}
        }
        tokio::time::sleep(4 * TICK).await;
    }
}

impl Discovery {
    pub(super) fn new(config: &P2pConfig, home: &Home) -> Self {
        let siblings = config.siblings.then(|| home.path().to_owned());
        Self {
            bootstrap: config.bootstrap.clone(),
            resolved: HashMap::new(),
            siblings,
            ticks: 0,
            dials: HashMap::new(),
            answered: HashMap::new(),
        }
    }

    pub(super) fn has_siblings(&self) -> bool {
        self.siblings.is_some()
    }

    fn siblings(&self) -> Vec<Endpoints> {
        self.siblings.as_deref().map(siblings).unwrap_or_default()
    }

    /// The addresses that the operator has pointed to, whoever runs there.
    pub(super) fn hints(&self) -> Vec<SocketAddr> {
        let siblings = self.siblings().into_iter().map(|endpoints| endpoints.p2p);
        siblings.chain(self.resolved.values().flatten().copied()).collect()
    }

    /// Notes who answered, if the dial was of a bootstrap address.
    pub(super) fn note_answer(&mut self, dial: ConnectionId, id: PeerId) {
        let Some(address) = self.dials.remove(&dial) else { return };
        self.answered.retain(|known, _| self.resolved.values().any(|list| list.contains(known)));
        self.answered.insert(address, id);
    }
}

impl Network {
    /// Adds an address of this node's own, and tells the peers that are connected.
    pub(super) fn advertise(&mut self, address: SocketAddr) {
        self.swarm.add_external_address(to_multiaddr(address));
        self.swarm.behaviour_mut().identify.push(self.peers.keys().copied());
    }

    /// Dials every node that is not connected.
    pub(super) fn discover(&mut self) {
        self.discovery.ticks += 1;
        let missing: Vec<PeerId> =
            self.peers.keys().filter(|id| !self.swarm.is_connected(id)).copied().collect();
        if missing.is_empty() {
            return;
        }
        for endpoints in self.discovery.siblings() {
            let Some(id) = self.ids.get(&endpoints.node) else { continue };
            let Some(peer) = self.peers.get_mut(id) else { continue };
            for old in std::mem::replace(&mut peer.addresses, vec![endpoints.p2p]) {
                if old != endpoints.p2p {
                    self.swarm.behaviour_mut().kademlia.remove_address(id, &to_multiaddr(old));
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
        if self.discovery.ticks % 4 == 2 && !self.discovery.has_siblings() {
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

    /// Looks names up off the network's thread. The answers come back as commands.
    fn resolve_bootstrap(&self) {
        for PeerAddress(name) in self.discovery.bootstrap.clone() {
            let commands = self.own_commands.clone();
            tokio::task::spawn_blocking(move || {
                let command = match name.to_socket_addrs() {
                    Ok(addresses) => Command::Bootstrap(name, addresses.collect()),
                    Err(error) => {
                        let trouble = PeerTrouble::Lookup(format!("{name:?}"), error.to_string());
                        Command::Trouble(TroubleSubject::Name(name), trouble)
                    }
                };
                // The node may have stopped meanwhile.
                let _ = commands.send(command);
            });
        }
    }

    pub(super) fn dial_bootstrap(&mut self, name: String, addresses: Vec<SocketAddr>) {
        self.discovery.resolved.insert(name.clone(), addresses.clone());
        self.troubles.clear(&TroubleSubject::Name(name));
        let mut answerers =
            addresses.iter().filter_map(|address| self.discovery.answered.get(address));
        let is_connected =
            |peer: &Peer| peer.info.is_some() || peer.identification != Identification::Unknown;
        let is_reached = answerers.any(|id| self.peers.get(id).is_some_and(is_connected));
        for address in addresses {
            if is_reached {
                self.troubles.clear(&TroubleSubject::Bootstrap(address));
                continue;
            }
            let options = DialOpts::unknown_peer_id().address(to_multiaddr(address)).build();
            let dial = options.connection_id();
            if self.swarm.dial(options).is_ok() {
                self.discovery.dials.insert(dial, address);
            }
        }
    }

    /// Finds out why a bootstrap address could not be reached.
    pub(super) fn dial_failed(
        &mut self,
        dial: ConnectionId,
        id: Option<PeerId>,
        error: &DialError,
    ) {
        let Some(address) = self.discovery.dials.remove(&dial) else { return };
        let subject = TroubleSubject::Bootstrap(address);
        if let (DialError::Denied { .. }, Some(id)) = (error, id) {
            self.turned_away(&id, &to_multiaddr(address), subject);
        } else if let DialError::Transport(_) = error {
            // libp2p's error does not tell a refused connection from a failed handshake.
            let commands = self.own_commands.clone();
            tokio::spawn(async move {
                let connecting = tokio::net::TcpStream::connect(address);
                let trouble = match tokio::time::timeout(HANDSHAKE_TIMEOUT, connecting).await {
                    Ok(Ok(_)) => PeerTrouble::NoPeerPort(address),
                    Ok(Err(error)) => PeerTrouble::Unreachable(address, error.to_string()),
                    Err(_) => PeerTrouble::Unreachable(address, "there is no answer".into()),
                };
                // The node may have stopped meanwhile.
                let _ = commands.send(Command::Trouble(subject, trouble));
            });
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
        // A dial that cannot start is tried again on a later tick.
        let _ = self.swarm.dial(options.build());
    }

    /// Notes addresses at which a node may be reached. Those that it gave itself, or at which it
    /// answered, are `first_hand`, and are passed on through Kademlia.
    pub(super) fn learn(&mut self, id: PeerId, addresses: &[Multiaddr], first_hand: bool) {
        let Some(peer) = self.peers.get_mut(&id) else { return };
        let is_remote = peer.remote.is_some_and(|remote| !remote.ip().is_loopback());
        let usable = |address: &SocketAddr| {
            !(address.ip().is_unspecified() || is_remote && address.ip().is_loopback())
        };
        // A host may list many addresses, in no order. Those that share the longest prefix with the
        // address in use are the likeliest to be reachable.
        let mut addresses: Vec<_> = addresses.iter().filter_map(to_socket).filter(usable).collect();
        addresses.sort_by_key(|address| (Reverse(likeness(*address, peer.remote)), *address));
        addresses.truncate(MAX_ADDRESSES);
        for address in addresses.into_iter().rev() {
            if !peer.addresses.contains(&address) {
                // An address from a third party never evicts another, since a faulty node could
                // make up many.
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
        debug_assert!(peer.addresses.len() <= MAX_ADDRESSES, "a peer's addresses are bounded");
        if !first_hand {
            self.dial(id);
        }
    }
}

/// How many leading bits two addresses share. It is `None` if they are of different families.
fn likeness(address: SocketAddr, other: Option<SocketAddr>) -> Option<u32> {
    match (address.ip(), other?.ip()) {
        (IpAddr::V4(a), IpAddr::V4(b)) => Some((a.to_bits() ^ b.to_bits()).leading_zeros()),
        (IpAddr::V6(a), IpAddr::V6(b)) => Some((a.to_bits() ^ b.to_bits()).leading_zeros()),
        _ => None,
    }
}
