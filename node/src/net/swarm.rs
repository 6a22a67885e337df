//! The libp2p stack, which is open to the members of the node's roster and to nobody else.
//!
//! # Wire versions
//! A node offers the protocols `direct/2` and `direct/3` to show that it reads those wire versions. A peer is sent only
//! the messages of the latest that it offers, or else of version 1. Messages of all versions travel over `direct/1`,
//! because negotiating between two protocols would cost each stream a round trip.

use std::error::Error;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::time::Duration;

use libp2p::allow_block_list::{self, AllowedPeers};
use libp2p::connection_limits::{self, ConnectionLimits};
use libp2p::identity::{Keypair, ed25519};
use libp2p::multiaddr::Protocol;
use libp2p::request_response::{self, ProtocolSupport};
use libp2p::swarm::NetworkBehaviour;
use libp2p::{
    Multiaddr, PeerId, StreamProtocol, Swarm, SwarmBuilder, gossipsub, identify, kad, ping,
};
use vers_chain::{PublicKey, SecretKey, Spec};

use super::guests::GuestServer;
use super::{HANDSHAKE_TIMEOUT, direct, gossip, transport};
use crate::WIRE_VERSION;
use vers_client::max_message_bytes;
use vers_replica::LATEST_WIRE_VERSION;

/// Two nodes may dial each other at once, and a restarted one may find its old connections open.
pub(super) const CONNECTIONS_PER_PEER: u32 = 4;
/// The most incoming handshakes under way. Strangers can fill these slots, but each only for
/// `HANDSHAKE_TIMEOUT`, and that affects neither open connections nor this node's own dialling.
const PENDING_CONNECTIONS: u32 = 256;
/// Long enough for the largest packet on a very slow link. A stream is reset after this, and a node
/// of wire version 1 then treats the part that has arrived as a garbled message.
const PACKET_TIMEOUT: Duration = Duration::from_secs(300);
/// The packets under way to a peer and from it, and a few that are closing.
const STREAMS_PER_CONNECTION: usize = 40;
/// What goes before the chain id in a node's description of itself.
const AGENT: &str = "vers on chain ";
/// What follows the chain id there, before the [`ProcessId`]. A node that does not know of process
/// ids stops reading at the space.
const AGENT_PROCESS: &str = " process ";
/// What follows the process id, before the node's release.
const AGENT_RELEASE: &str = " release ";
pub(super) const PING_INTERVAL: Duration = Duration::from_secs(5);
pub(super) const PING_TIMEOUT: Duration = Duration::from_secs(10);

/// A random number that a node draws at each start, by which its peers tell two copies of it apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct ProcessId(pub(super) u64);

#[derive(NetworkBehaviour)]
pub(super) struct Behaviour {
    pub(super) allowed: allow_block_list::Behaviour<AllowedPeers>,
    limits: connection_limits::Behaviour,
    pub(super) gossip: gossipsub::Behaviour,
    pub(super) direct: request_response::Behaviour<direct::Codec>,
    pub(super) kademlia: kad::Behaviour<kad::store::MemoryStore>,
    pub(super) identify: identify::Behaviour,
    ping: ping::Behaviour,
}

/// The name of a protocol or a topic on one chain.
pub(super) fn name(spec: &Spec, what: &str) -> String {
    versioned_name(spec, what, WIRE_VERSION)
}

/// The latest wire version that both a peer and this node read.
pub(super) fn wire_version(info: &identify::Info, spec: &Spec) -> u8 {
    let is_offered = |&version: &u8| {
        let name = versioned_name(spec, "direct", version);
        info.protocols.iter().any(|offered| offered.as_ref() == name)
    };
    (WIRE_VERSION..=LATEST_WIRE_VERSION).rfind(is_offered).unwrap_or(WIRE_VERSION)
}

fn versioned_name(spec: &Spec, what: &str, version: u8) -> String {
    format!("/vers/{}/{what}/{version}", &spec.id().to_string()[..16])
}

/// A node's key is its libp2p identity too, so every connection tells which node it is from.
pub(super) fn peer_id(key: &PublicKey) -> Option<PeerId> {
    Some(
        libp2p::identity::PublicKey::from(ed25519::PublicKey::try_from_bytes(&key.0).ok()?)
            .to_peer_id(),
    )
}

pub(super) fn key_of(id: &PeerId) -> Option<PublicKey> {
    let key = libp2p::identity::PublicKey::try_decode_protobuf(id.as_ref().digest()).ok()?;
    Some(PublicKey(key.try_into_ed25519().ok()?.to_bytes()))
}

/// The id of a peer's chain, if that is not this node's. A node of wire version 1 gives only the
/// id's first digits.
pub(super) fn other_chain(info: &identify::Info, spec: &Spec) -> Option<String> {
    if info.protocol_version == name(spec, "id") {
        return None;
    }
    let id =
        info.agent_version.strip_prefix(AGENT).or(info.protocol_version.strip_prefix("/vers/"));
    Some(id.unwrap_or_default().chars().take_while(char::is_ascii_hexdigit).take(64).collect())
}

fn agent(spec: &Spec, process: ProcessId) -> String {
    format!(
        "{AGENT}{}{AGENT_PROCESS}{:016x}{AGENT_RELEASE}{}",
        spec.id(),
        process.0,
        env!("CARGO_PKG_VERSION")
    )
}

/// The release in a peer's description of itself, if it gives one that looks like a version number.
pub(super) fn release(agent: &str) -> Option<&str> {
    let release = agent.split_once(AGENT_RELEASE)?.1.split(' ').next()?;
    let is_plain = release.chars().all(|c| c.is_ascii_alphanumeric() || ".-+".contains(c));
    (is_plain && (1..=32).contains(&release.len())).then_some(release)
}

/// The process id in a peer's description of itself, if it gives one.
pub(super) fn process_id(agent: &str) -> Option<ProcessId> {
    let (_, rest) = agent.split_once(AGENT_PROCESS)?;
    u64::from_str_radix(rest.split(' ').next()?, 16).ok().map(ProcessId)
}

pub(super) fn to_multiaddr(address: SocketAddr) -> Multiaddr {
    Multiaddr::from(address.ip()).with(Protocol::Tcp(address.port()))
}

pub(super) fn to_socket(address: &Multiaddr) -> Option<SocketAddr> {
    let mut parts = address.iter();
    let ip: IpAddr = match parts.next()? {
        Protocol::Ip4(ip) => ip.into(),
        Protocol::Ip6(ip) => ip.into(),
        _ => return None,
    };
    let Protocol::Tcp(port) = parts.next()? else { return None };
    Some(SocketAddr::new(ip, port))
}

/// A swarm for the chain whose genesis is `spec`. It allows no peer yet.
pub(super) fn build(
    key: &SecretKey,
    spec: &Spec,
    packet_limit: &Arc<AtomicUsize>,
    guest_server: Arc<GuestServer>,
) -> Result<Swarm<Behaviour>, Box<dyn Error + Send + Sync>> {
    let key = Keypair::ed25519_from_bytes(key.seed())?;
    let me = key.public().to_peer_id();
    let limits = ConnectionLimits::default()
        .with_max_pending_incoming(Some(PENDING_CONNECTIONS))
        .with_max_established_per_peer(Some(CONNECTIONS_PER_PEER));

    // Kademlia only finds addresses. It stores no records.
    let mut config = kad::Config::new(StreamProtocol::try_from_owned(name(spec, "kad"))?);
    config
        .set_record_filtering(kad::StoreInserts::FilterBoth)
        .set_periodic_bootstrap_interval(None);
    config
        .set_kbucket_inserts(kad::BucketInserts::Manual)
        .set_query_timeout(Duration::from_secs(10));
    let mut kademlia = kad::Behaviour::with_config(me, kad::store::MemoryStore::new(me), config);
    kademlia.set_mode(Some(kad::Mode::Server));

    let mut protocols = Vec::new();
    for version in WIRE_VERSION..=LATEST_WIRE_VERSION {
        let support =
            if version == WIRE_VERSION { ProtocolSupport::Full } else { ProtocolSupport::Inbound };
        protocols.push((
            StreamProtocol::try_from_owned(versioned_name(spec, "direct", version))?,
            support,
        ));
    }

    let behaviour = Behaviour {
        allowed: allow_block_list::Behaviour::default(),
        limits: connection_limits::Behaviour::new(limits),
        gossip: gossip::behaviour(max_message_bytes(spec))?,
        direct: request_response::Behaviour::with_codec(
            direct::Codec { max_bytes: Arc::clone(packet_limit) },
            protocols,
            request_response::Config::default()
                .with_max_concurrent_streams(STREAMS_PER_CONNECTION)
                .with_request_timeout(PACKET_TIMEOUT),
        ),
        kademlia,
        identify: identify::Behaviour::new(
            identify::Config::new(name(spec, "id"), key.public())
                .with_agent_version(agent(spec, ProcessId(rand::random())))
                .with_cache_size(0)
                .with_push_listen_addr_updates(true),
        ),
        ping: ping::Behaviour::new(
            ping::Config::new().with_interval(PING_INTERVAL).with_timeout(PING_TIMEOUT),
        ),
    };
    let swarm = SwarmBuilder::with_existing_identity(key)
        .with_tokio()
        .with_other_transport(|key| Ok(transport::new(key, guest_server)?))?
        .with_behaviour(|_| behaviour)?
        .with_swarm_config(|config| {
            config
                .with_idle_connection_timeout(Duration::from_secs(3_600))
                .with_substream_upgrade_protocol_override(libp2p::core::upgrade::Version::V1Lazy)
        })
        .with_connection_timeout(HANDSHAKE_TIMEOUT)
        .build();
    Ok(swarm)
}

#[cfg(test)]
mod tests {
    use vers_chain::{Fees, Genesis, SecretKey, Settings};

    use super::*;

    fn spec() -> Spec {
        let key = SecretKey::from_seed([1; 32]).public();
        let genesis = Genesis::new("names".into(), Settings::new(1, 1), &[key], Vec::new());
        Spec::with_fees(&genesis, Fees::NONE).unwrap()
    }

    #[test]
    fn a_process_id_follows_the_description_that_older_releases_give() {
        let spec = spec();
        let older = format!("vers on chain {}", spec.id());
        let present = agent(&spec, ProcessId(0xab));
        let version = env!("CARGO_PKG_VERSION");
        assert_eq!(present, format!("{older} process 00000000000000ab release {version}"));
        assert_eq!([&present, &older, "x release \"}\n"].map(release), [Some(version), None, None]);
        assert_eq!(process_id(&present), Some(ProcessId(0xab)));
        assert_eq!(process_id(&format!("{present} and more")), Some(ProcessId(0xab)));
        assert_eq!(process_id(&older), None);
    }

    #[test]
    fn the_protocols_have_the_names_of_version_1() {
        let spec = spec();
        assert_eq!(name(&spec, "direct"), format!("/vers/{:.16}/direct/1", spec.id()));
    }
}
