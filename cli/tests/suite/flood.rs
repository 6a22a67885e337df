//! A validator gone bad, and strangers, against a node's peer port.

#![cfg(target_os = "linux")]

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::time::{Duration, Instant};

use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, StreamExt};
use libp2p::request_response::{self, Event, ProtocolSupport};
use libp2p::swarm::SwarmEvent;
use libp2p::{Multiaddr, StreamProtocol, Swarm, SwarmBuilder, identity, noise, tcp, yamux};
use vers_chain::{Hash, NodeIndex, Round, SecretKey, Signed, Spec, codec};
use vers_consensus::{self as consensus, Report, Tag, Vote, VoteKind};
use vers_node::home::{key_file, read_genesis};
use vers_node::{Message, ShareOf};
use vers_testnet::Blueprint;

use crate::hosts::{Hosts, Links};
use crate::support::{Net, VERS, alone, eventually, until};

const ROGUE: NodeIndex = NodeIndex(3);

/// Writes any bytes to a stream and waits for it to close, or reads all of a stream.
#[derive(Clone, Default)]
struct Raw;

impl request_response::Codec for Raw {
    type Protocol = StreamProtocol;
    type Request = Vec<u8>;
    type Response = ();

    async fn read_request<T: AsyncRead + Unpin + Send>(
        &mut self,
        _: &StreamProtocol,
        io: &mut T,
    ) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        io.read_to_end(&mut bytes).await?;
        Ok(bytes)
    }

    async fn read_response<T: AsyncRead + Unpin + Send>(
        &mut self,
        _: &StreamProtocol,
        io: &mut T,
    ) -> io::Result<()> {
        let _ = io.read(&mut [0]).await?;
        Ok(())
    }

    async fn write_request<T: AsyncWrite + Unpin + Send>(
        &mut self,
        _: &StreamProtocol,
        io: &mut T,
        bytes: Vec<u8>,
    ) -> io::Result<()> {
        io.write_all(&bytes).await
    }

    async fn write_response<T: AsyncWrite + Unpin + Send>(
        &mut self,
        _: &StreamProtocol,
        _: &mut T,
        (): (),
    ) -> io::Result<()> {
        Ok(())
    }
}

fn block_on<T>(task: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(task)
}

/// Starts to connect under `key`, in order to speak `protocol`.
fn dial(
    key: &SecretKey,
    to: SocketAddr,
    protocol: &str,
    support: ProtocolSupport,
) -> Swarm<request_response::Behaviour<Raw>> {
    let protocols = [(StreamProtocol::try_from_owned(protocol.to_owned()).unwrap(), support)];
    let key = identity::Keypair::ed25519_from_bytes(key.seed()).unwrap();
    let mut swarm = SwarmBuilder::with_existing_identity(key)
        .with_tokio()
        .with_tcp(tcp::Config::default(), noise::Config::new, yamux::Config::default)
        .unwrap()
        .with_behaviour(|_| {
            request_response::Behaviour::<Raw>::new(protocols, request_response::Config::default())
        })
        .unwrap()
        .build();
    let address: Multiaddr = format!("/ip4/{}/tcp/{}", to.ip(), to.port()).parse().unwrap();
    swarm.dial(address).unwrap();
    swarm
}

/// Connects under `key`, sends `count` packets, each on a stream of its own, and tells how many
/// were taken.
fn send(
    key: &SecretKey,
    to: SocketAddr,
    protocol: &str,
    count: usize,
    mut next_packet: impl FnMut() -> Vec<u8>,
) -> usize {
    block_on(async {
        let mut swarm = dial(key, to, protocol, ProtocolSupport::Outbound);
        let peer = loop {
            match swarm.select_next_some().await {
                SwarmEvent::ConnectionEstablished { peer_id, .. } => break peer_id,
                SwarmEvent::OutgoingConnectionError { .. } => return 0,
                _ => {}
            }
        };
        let mut taken = 0;
        for _ in 0..count {
            swarm.behaviour_mut().send_request(&peer, next_packet());
            taken += loop {
                match swarm.select_next_some().await {
                    SwarmEvent::Behaviour(Event::Message { .. }) => break 1,
                    SwarmEvent::Behaviour(Event::OutboundFailure { .. }) => break 0,
                    _ => {}
                }
            };
        }
        taken
    })
}

fn packet(messages: impl Iterator<Item = consensus::Message>) -> Vec<u8> {
    frames(messages.map(Message::Consensus))
}

fn frames(messages: impl Iterator<Item = Message>) -> Vec<u8> {
    let framed = messages.map(|message| codec::encode(&message));
    framed.flat_map(|bytes| [&(bytes.len() as u32).to_le_bytes(), &bytes[..]].concat()).collect()
}

/// Makes one packet of a flood, for the round in progress.
type Flood = fn(&SecretKey, &Spec, Round) -> Vec<u8>;

fn future_votes(key: &SecretKey, spec: &Spec, round: Round) -> Vec<u8> {
    let vote = |n: u32| {
        let round = round.plus([0, 3, 1 << 40][n as usize % 3]);
        Signed::new(
            Vote {
                round,
                attempt: 1_000 + n,
                kind: VoteKind::Prevote,
                outcome: Some(Hash(rand::random())),
                node: ROGUE,
            },
            key,
            spec,
        )
    };
    packet((0..300).map(vote).map(consensus::Message::Vote)).repeat(20)
}

fn unknown_tags(key: &SecretKey, spec: &Spec, round: Round) -> Vec<u8> {
    let report = |n: u16| {
        let round = round.plus((n % 4).into());
        let tag = Tag(Hash(rand::random()));
        Signed::new(
            Report {
                round,
                node: ROGUE,
                sequence: n % 3,
                tag,
                result: rand::random(),
                vouches: Vec::new(),
            },
            key,
            spec,
        )
    };
    packet((0..200).map(report).map(|report| consensus::Message::Report(report.into()))).repeat(20)
}

#[test]
#[ignore = "floods real ports; .ci/run runs it in namespaces of its own"]
fn floods_and_garbage_leave_memory_flat_and_rounds_finalizing() {
    let mut net = Net::start(4, 1, |_| ());
    net.fleet.kill(ROGUE);
    let key = key_file::read(&net.testnet.home(ROGUE).key_path()).unwrap();
    let (_, spec) = read_genesis(&net.testnet.dir().join("genesis.json")).unwrap();
    let victim = net.testnet.home(NodeIndex(0)).endpoints().unwrap();
    let direct = format!("/vers/{:.16}/direct/1", spec.id());
    let memory = || net.testnet.usage(NodeIndex(0)).unwrap().memory_bytes;
    let before = memory();
    let mut highest = 0;
    let huge = [&[0xff, 0xff, 0xff, 0xff, 0x07][..], &vec![0; 8 << 20]].concat();
    let noise = || (0..1 << 20).map(|_| rand::random()).collect::<Vec<u8>>();

    // Each flood is about 75 MB, all of it signed by a validator. With that validator down, no
    // round ends without the victim's votes.
    let floods: [(&str, Flood); 2] =
        [("future votes", future_votes), ("unknown tags", unknown_tags)];
    for (name, flood) in floods {
        let next_packet = || {
            highest = memory().max(highest);
            flood(&key, &spec, net.client(0).status().unwrap().round.next())
        };
        assert_eq!(send(&key, victim.p2p, &direct, 80, next_packet), 80, "{name}");
        net.sees_rounds(0, 2);
    }
    let is_ignored = || net.shell.read("net/node-0/node.log").contains("ignoring a peer");
    assert!(!is_ignored(), "a peer is ignored for well-formed messages");

    // A stream that is reset on a slow link reads as a packet that is cut short.
    let cut_short = || future_votes(&key, &spec, Round(1))[..1_001].to_vec();
    assert_eq!(send(&key, victim.p2p, &direct, 1, cut_short), 1);
    net.sees_rounds(0, 2);
    assert!(!is_ignored(), "a peer is ignored for a packet that was cut short");

    // Garbage from the validator gets it ignored.
    for protocol in [&direct, "/meshsub/1.1.0"] {
        let mut garbage = [noise(), vec![2, 0, 0, 0, 0xff, 0xff], huge.clone()].into_iter();
        send(&key, victim.p2p, protocol, garbage.len(), || garbage.next().unwrap());
    }
    until(is_ignored);

    let taken = send(&SecretKey::generate(), victim.p2p, &direct, 1, Vec::new);
    assert_eq!(taken, 0, "a stranger's packet was taken");
    for address in [victim.p2p, victim.rpc] {
        for bytes in [huge.clone(), noise()] {
            // The node may close the connection before all is written.
            let _ = TcpStream::connect(address).unwrap().write_all(&bytes);
        }
    }
    net.sees_rounds(0, 2);

    // The bound is on all of the above together, which is why this is one test.
    let highest = memory().max(highest);
    assert!(highest < before + (48 << 20), "memory grew from {before} bytes to {highest}");
}

/// The simulator's links count on this.
#[test]
#[ignore = "floods real ports; .ci/run runs it in namespaces of its own"]
fn a_validator_that_fills_a_slow_link_leaves_the_other_peers_their_turns() {
    let _alone = alone();
    let links = Links { mbit: Some(2), delay_ms: None, is_rough: false };
    let mut hosts = Hosts::start(Path::new(VERS), &Blueprint::new(4, 1), links);
    // No round ends without the victim's votes.
    hosts.kill(ROGUE.0);
    let key = key_file::read(&hosts.testnet.home(ROGUE).key_path()).unwrap();
    let (_, spec) = read_genesis(&hosts.testnet.dir().join("genesis.json")).unwrap();
    let victim = hosts.testnet.home(NodeIndex(0)).endpoints().unwrap().p2p;
    let direct = format!("/vers/{:.16}/direct/1", spec.id());
    let tip = || hosts.testnet.node_status(NodeIndex(1)).round.unwrap();

    // The link takes some ten seconds over these.
    let flood = future_votes(&key, &spec, Round(1));
    let before = tip();
    for _ in 0..4 {
        assert_eq!(send(&key, victim, &direct, 1, || flood.clone()), 1);
    }
    assert!(tip() >= before.plus(3), "it went from round {before} to {}", tip());
}

/// The simulator's links count on this too.
#[test]
#[ignore = "floods real ports; .ci/run runs it in namespaces of its own"]
fn small_answers_that_fill_a_slow_link_leave_the_other_peers_their_turns() {
    // The link takes some ten seconds over so many.
    const ANSWER_BYTES: usize = 1 << 20;
    const PATIENCE: Duration = Duration::from_secs(120);

    let _alone = alone();
    let links = Links { mbit: Some(1), delay_ms: None, is_rough: false };
    let mut hosts = Hosts::start(Path::new(VERS), &Blueprint::new(4, 1), links);
    // No round ends without the victim's votes.
    hosts.kill(ROGUE.0);
    let key = key_file::read(&hosts.testnet.home(ROGUE).key_path()).unwrap();
    let (_, spec) = read_genesis(&hosts.testnet.dir().join("genesis.json")).unwrap();
    let victim = hosts.testnet.home(NodeIndex(0)).endpoints().unwrap().p2p;
    let direct = format!("/vers/{:.16}/direct/1", spec.id());
    let tip = || hosts.testnet.node_status(NodeIndex(1)).round.unwrap();

    // Each answer has some 600 bytes, and so is urgent.
    let before = tip();
    let rows = ShareOf::Rows { round: before, first: 0, count: 10 };
    let requests = |count: u64| frames((0..count).map(|id| Message::GetShare(id, rows)));
    block_on(async {
        let mut swarm = dial(&key, victim, &direct, ProtocolSupport::Full);
        let (mut received, started) = (0, Instant::now());
        while received < ANSWER_BYTES {
            assert!(started.elapsed() < PATIENCE, "only {received} bytes of answers came");
            match swarm.select_next_some().await {
                SwarmEvent::ConnectionEstablished { peer_id, .. } => {
                    swarm.behaviour_mut().send_request(&peer_id, requests(2_000));
                }
                SwarmEvent::Behaviour(Event::Message {
                    peer,
                    message: request_response::Message::Request { request, channel, .. },
                    ..
                }) => {
                    received += request.len();
                    let _ = swarm.behaviour_mut().send_response(channel, ());
                    // The victim drops the answers that its outbox has no room for, so the flood must be kept up.
                    swarm.behaviour_mut().send_request(&peer, requests(500));
                }
                // The victim ends the connection after some seconds, and a faulty peer just dials again.
                SwarmEvent::ConnectionClosed { .. }
                | SwarmEvent::OutgoingConnectionError { .. } => {
                    swarm = dial(&key, victim, &direct, ProtocolSupport::Full);
                }
                _ => {}
            }
        }
    });
    println!("it went from round {before} to {}", tip());
    assert!(tip() >= before.plus(3));
}

/// Silent connections to a peer port, one for each handshake that a node allows at a time.
struct Strangers {
    port: SocketAddr,
    connections: Vec<TcpStream>,
}

impl Strangers {
    const PLACES: usize = 256;

    fn is_open(connection: &TcpStream) -> bool {
        connection.peek(&mut [0]).is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock)
    }

    /// Replaces the connections that the node has closed, as it does after five seconds.
    fn refill(&mut self) {
        self.connections.retain(Self::is_open);
        while self.connections.len() < Self::PLACES {
            let connection = TcpStream::connect(self.port).unwrap();
            connection.set_nonblocking(true).unwrap();
            self.connections.push(connection);
        }
    }

    /// Whether no place has been free since the last refill.
    fn hold_every_place(&self) -> bool {
        self.connections.iter().all(Self::is_open)
    }
}

/// Whether a peer port has a place for one more. A guest needs one, and is answered at once.
fn has_room(port: SocketAddr) -> bool {
    let mut guest = TcpStream::connect(port).unwrap();
    guest.write_all(b"VERS-EP2\0\0\0\0\0").and_then(|()| guest.read_exact(&mut [0])).is_ok()
}

#[test]
#[ignore = "floods real ports; .ci/run runs it in namespaces of its own"]
fn strangers_holding_connections_open_do_not_keep_a_validator_out() {
    let mut net = Net::start(4, 1, |_| ());
    let victim = net.client(0);
    let port = net.testnet.home(NodeIndex(0)).endpoints().unwrap().p2p;
    let validator = || victim.peers().unwrap().into_iter().find(|peer| peer.node == ROGUE);
    until(|| victim.peers().unwrap().len() == 3);
    assert!(has_room(port));

    // A place is free for a moment when a stranger's time is up, and the validator could dial in then.
    // So a try counts only if the same strangers held every place from its start to its end.
    let mut strangers = Strangers { port, connections: Vec::new() };
    let connected = eventually(|| {
        net.fleet.kill(ROGUE);
        until(|| validator().is_none());
        strangers.refill();
        if has_room(port) {
            return None;
        }
        net.fleet.restart(ROGUE).unwrap();
        until(|| validator().is_some() || !strangers.hold_every_place());
        validator().filter(|_| !has_room(port) && strangers.hold_every_place())
    });
    let dialled = net.testnet.home(ROGUE).endpoints().unwrap().p2p;
    assert_eq!(connected.address, dialled.to_string(), "the node did not dial the validator");

    // With another node down, no round ends without the votes of both.
    net.fleet.kill(NodeIndex(1));
    let goal = net.tip().plus(3);
    until(|| {
        strangers.refill();
        !has_room(port) && victim.status().unwrap().round >= goal
    });
}

#[test]
#[ignore = "floods real ports; .ci/run runs it in namespaces of its own"]
fn a_validator_gets_only_four_connections() {
    let mut net = Net::start(4, 1, |_| ());
    net.fleet.kill(ROGUE);
    until(|| net.client(0).peers().unwrap().len() == 2);
    let key = key_file::read(&net.testnet.home(ROGUE).key_path()).unwrap();
    let port = net.testnet.home(NodeIndex(0)).endpoints().unwrap().p2p;
    let direct = format!("/vers/{:.16}/direct/1", net.client(0).status().unwrap().chain);

    // The runtime keeps each connection open for as long as its swarm lives.
    let served = block_on(async {
        let mut served = Vec::new();
        for _ in 0..6 {
            let mut swarm = dial(&key, port, &direct, ProtocolSupport::Outbound);
            let is_served = loop {
                match swarm.select_next_some().await {
                    SwarmEvent::ConnectionEstablished { peer_id, .. } => {
                        swarm.behaviour_mut().send_request(&peer_id, Vec::new());
                    }
                    SwarmEvent::Behaviour(Event::Message { .. }) => break true,
                    SwarmEvent::Behaviour(Event::OutboundFailure { .. })
                    | SwarmEvent::OutgoingConnectionError { .. } => break false,
                    _ => {}
                }
            };
            served.extend(is_served.then_some(swarm));
        }
        served.len()
    });
    assert_eq!(served, 4);
}
