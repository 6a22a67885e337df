//! The node's connections to the other nodes. This module moves bytes, and leaves every decision
//! about their content to the replica.
//!
//! Nodes form a full mesh over TCP, Noise and Yamux. A node's key is its libp2p identity, and only
//! the members of its roster may connect. Reports, evidence, proposals, votes and small blocks go
//! to everybody by gossipsub. Everything else goes to one peer by request-response.
//!
//! | module | job, and the rules that it documents |
//! |---|---|
//! | [`swarm`], [`transport`] | the libp2p stack: protocol names, wire versions, socket buffers and dead connections |
//! | [`discovery`], [`address_store`] | finding, dialling and remembering peers' addresses |
//! | [`connections`] | when a connected peer counts as taking part |
//! | [`roster`] | following the epochs, and when to ask for them as a guest |
//! | [`gossip`] | broadcasts, and their relaying |
//! | [`direct`], [`frame`] | packets for one peer, and their compression |
//! | [`outbox`], [`sending`] | priorities, and how much is under way at once |
//! | [`uplink`] | the estimate of the link's rate |
//! | [`guests`] | serving the proof of the epochs to anybody |
//! | [`duplicates`], [`troubles`] | what the operator is told about peers |

mod address_store;
mod connections;
mod direct;
mod discovery;
mod duplicates;
mod frame;
mod gossip;
pub(crate) mod guests;
mod outbox;
mod roster;
mod sending;
mod swarm;
mod transport;
mod troubles;
mod uplink;

use std::collections::HashMap;
use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::time::Duration;

use futures::StreamExt;
use libp2p::gossipsub::{self, IdentTopic, MessageAcceptance};
use libp2p::request_response::{self, OutboundRequestId};
use libp2p::swarm::SwarmEvent;
use libp2p::{PeerId, Swarm, TransportError, identify, kad, ping};
use tokio::sync::{Semaphore, mpsc, watch};
use vers_chain::{Member, NodeIndex, PublicKey, SecretKey, Spec, codec};
use vers_consensus::Judgement;

use self::address_store::AddressStore;
use self::connections::{FIRST_JOIN_WAIT, Identification};
use self::discovery::Discovery;
pub(crate) use self::discovery::siblings;
use self::duplicates::ConnectionLog;
use self::gossip::Relays;
use self::guests::{GuestData, GuestServer};
use self::outbox::Outbox;
pub(crate) use self::outbox::Parcel;
use self::swarm::{Behaviour, BehaviourEvent};
use self::troubles::{PeerTrouble, PeerTroubles, TroubleSubject};
use self::uplink::{ASSUMED_RATE, Uplink};
use crate::api::PeerInfo;
use crate::home::{Home, HomeLock, P2pConfig};
use crate::mailbox::{Mailbox, Quota};
use crate::{Input, Ticket};

/// How often missing peers are dialled.
const TICK: Duration = Duration::from_millis(500);
/// How long a new connection may take over its handshake, or a guest over its question and answer.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);

pub(crate) enum Command {
    Gossip {
        message: Vec<u8>,
        relay: bool,
    },
    Send {
        to: NodeIndex,
        parcel: Parcel,
        /// What a peer of wire version 1 is sent in its place, if that differs.
        for_version_1: Option<Parcel>,
    },
    Judged(Ticket, Judgement),
    /// A bootstrap address was looked up.
    Bootstrap(String, Vec<SocketAddr>),
    /// An address to advertise was looked up.
    Advertise(SocketAddr),
    Trouble(TroubleSubject, PeerTrouble),
    /// The node's roster has changed to this epoch.
    Follow(Arc<Spec>),
}

/// What the other threads see of the network.
#[derive(Default)]
pub(crate) struct View {
    /// The connected peers, in order.
    pub(crate) peers: Vec<PeerInfo>,
    /// Why other nodes are not connected, as far as that is known, and which keys run in two
    /// places.
    pub(crate) troubles: Vec<String>,
    /// The release that each peer last said it runs.
    pub(crate) releases: HashMap<NodeIndex, String>,
}

struct Peer {
    member: Member,
    /// For the messages that rounds need, and for those that serve clients.
    quota: Quota,
    clients_quota: Quota,
    addresses: Vec<SocketAddr>,
    /// The far end of its latest connection.
    remote: Option<SocketAddr>,
    /// Set while it is connected and has joined this chain's topic.
    info: Option<PeerInfo>,
    /// The latest wire version that it has offered since it connected.
    wire_version: u8,
    /// The release that it last said it runs.
    release: Option<String>,
    identification: Identification,
    join_wait: Duration,
    /// The shortest round trip of any ping since it connected.
    round_trip: Option<Duration>,
    outbox: Outbox<OutboundRequestId>,
    connection_log: ConnectionLog,
    /// The addresses of two processes, while both run under its key.
    duplicate: Option<[SocketAddr; 2]>,
}

impl Peer {
    fn new(member: Member, max_bytes: usize) -> Self {
        Self {
            member,
            quota: Quota::default(),
            clients_quota: Quota::default(),
            addresses: Vec::new(),
            remote: None,
            info: None,
            wire_version: crate::WIRE_VERSION,
            release: None,
            identification: Identification::Unknown,
            join_wait: FIRST_JOIN_WAIT,
            round_trip: None,
            outbox: Outbox::new(max_bytes),
            connection_log: ConnectionLog::default(),
            duplicate: None,
        }
    }
}

pub(crate) struct Network {
    key: PublicKey,
    /// The epoch whose nodes are this one's peers.
    roster: Arc<Spec>,
    guest_data: watch::Receiver<GuestData>,
    swarm: Swarm<Behaviour>,
    topic: IdentTopic,
    max_bytes: usize,
    /// A copy of `max_bytes` that the connections' own tasks can read.
    packet_limit: Arc<AtomicUsize>,
    /// Every other node.
    peers: HashMap<PeerId, Peer>,
    ids: HashMap<NodeIndex, PeerId>,
    relays: Relays,
    discovery: Discovery,
    address_store: AddressStore,
    troubles: PeerTroubles,
    uplink: Uplink,
    /// The link's rate, as it was last reported to the replica.
    told_rate: f64,
    has_probed: bool,
    mailbox: Mailbox,
    /// The quota for inputs about connections and the link.
    own_quota: Quota,
    /// Limits the questions that this node asks as a guest at one time.
    questions: Arc<Semaphore>,
    /// The quota for the answers to those questions.
    answer_quota: Quota,
    commands: mpsc::UnboundedReceiver<Command>,
    own_commands: mpsc::UnboundedSender<Command>,
    view: watch::Sender<View>,
}

impl Network {
    /// Must be called within the runtime that will [`run`](Self::run) it.
    pub(crate) fn new(
        key: &SecretKey,
        roster: &Arc<Spec>,
        guest_data: watch::Receiver<GuestData>,
        config: &P2pConfig,
        home: &Home,
        home_lock: &HomeLock,
        mailbox: Mailbox,
    ) -> io::Result<Self> {
        let genesis = Arc::clone(guest_data.borrow().epochs.genesis());
        let packet_limit = Arc::default();
        let guest_server = GuestServer::new(guest_data.clone());
        let mut swarm =
            swarm::build(key, &genesis, &packet_limit, guest_server).map_err(io::Error::other)?;
        let topic = IdentTopic::new(swarm::name(&genesis, "gossip"));
        swarm.behaviour_mut().gossip.subscribe(&topic).map_err(io::Error::other)?;
        for &address in &config.advertise {
            swarm.add_external_address(swarm::to_multiaddr(address));
        }

        let (own_commands, commands) = mpsc::unbounded_channel();
        for host in &config.advertise_hosts {
            tokio::spawn(discovery::advertise(host.clone(), own_commands.clone()));
        }
        let mut network = Self {
            key: key.public(),
            roster: genesis,
            guest_data,
            swarm,
            topic,
            max_bytes: 0,
            packet_limit,
            peers: HashMap::new(),
            ids: HashMap::new(),
            relays: Relays::default(),
            discovery: Discovery::new(config, home),
            address_store: AddressStore::open(home, home_lock),
            troubles: PeerTroubles::default(),
            uplink: Uplink::new(roster.liars()),
            told_rate: ASSUMED_RATE,
            has_probed: false,
            mailbox,
            own_quota: Quota::default(),
            questions: Arc::new(Semaphore::new(roster::MAX_QUESTIONS)),
            answer_quota: Quota::default(),
            commands,
            own_commands,
            view: watch::Sender::default(),
        };
        network.follow(Arc::clone(roster));
        Ok(network)
    }

    /// Starts to listen, and gives the address. `[::]` takes in IPv4 too.
    pub(crate) fn listen(&mut self, address: SocketAddr) -> io::Result<SocketAddr> {
        // libp2p sets SO_REUSEPORT, so it would silently share a port that is in use. Binding the
        // port first detects that, and also finds a port that is free in both families.
        let address = std::net::TcpListener::bind(address)?.local_addr()?;
        if address.ip() == Ipv6Addr::UNSPECIFIED {
            self.listen_on((Ipv4Addr::UNSPECIFIED, address.port()).into())?;
        }
        self.listen_on(address)?;
        Ok(address)
    }

    fn listen_on(&mut self, address: SocketAddr) -> io::Result<()> {
        match self.swarm.listen_on(swarm::to_multiaddr(address)) {
            Ok(_) => Ok(()),
            Err(TransportError::Other(error)) => Err(error),
            Err(unsupported) => Err(io::Error::other(unsupported)),
        }
    }

    pub(crate) fn commands(&self) -> mpsc::UnboundedSender<Command> {
        self.own_commands.clone()
    }

    pub(crate) fn view(&self) -> watch::Receiver<View> {
        self.view.subscribe()
    }

    pub(crate) async fn run(mut self) {
        self.tell(Input::Uplink(self.told_rate as u64));
        let mut tick = tokio::time::interval(TICK);
        tick.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                event = self.swarm.select_next_some() => self.handle(event),
                Some(command) = self.commands.recv() => {
                    self.obey(command);
                    while let Ok(command) = self.commands.try_recv() {
                        self.obey(command);
                    }
                    self.flush();
                }
                _ = tick.tick() => self.tend(),
            }
        }
    }

    fn tend(&mut self) {
        self.relays.forget_old();
        self.drop_mute_peers();
        self.discover();
        self.ask_as_guest();
        self.remember_addresses();
        self.probe();
        self.review_duplicates();
        self.publish_troubles();
    }

    fn obey(&mut self, command: Command) {
        match command {
            Command::Gossip { message, relay } => {
                let relay = relay && self.view.borrow().peers.len() < self.peers.len();
                // A failure needs no retry here: an undecided round resends its messages.
                if let Err(error) = self
                    .swarm
                    .behaviour_mut()
                    .gossip
                    .publish(self.topic.hash(), gossip::seal(&message, relay))
                {
                    tracing::debug!(%error, "cannot publish");
                }
            }
            Command::Send { to, parcel, for_version_1 } => self.queue(to, parcel, for_version_1),
            Command::Judged(ticket, judgement) => {
                self.relays.judge(ticket, judgement, &mut self.swarm.behaviour_mut().gossip)
            }
            Command::Bootstrap(name, addresses) => self.dial_bootstrap(name, addresses),
            Command::Advertise(address) => self.advertise(address),
            Command::Trouble(subject, trouble) => self.troubles.note(subject, trouble),
            Command::Follow(roster) => self.follow(roster),
        }
    }

    /// Tells the replica about the link's rate or round trip.
    fn tell(&self, input: Input) {
        if let Some(reservation) = self.own_quota.reserve(0, self.max_bytes) {
            self.mailbox.post(input, reservation);
        }
    }

    /// Tells the replica about a peer's connection. This is not charged to the peer's quota, which
    /// may be exhausted.
    fn tell_of(&self, peer: Member, input: impl FnOnce(NodeIndex) -> Input) {
        if let Some(reservation) = self.own_quota.reserve(0, self.max_bytes) {
            self.mailbox.post(input(peer.node), reservation.naming(peer));
        }
    }

    fn handle(&mut self, event: SwarmEvent<BehaviourEvent>) {
        match event {
            SwarmEvent::ConnectionEstablished { peer_id, connection_id, endpoint, .. } => {
                self.discovery.note_answer(connection_id, peer_id);
                self.connected(peer_id, connection_id, &endpoint);
            }
            SwarmEvent::ConnectionClosed { peer_id, connection_id, num_established, .. } => {
                if let Some(peer) = self.peers.get_mut(&peer_id) {
                    peer.connection_log.closed(connection_id);
                }
                if num_established == 0 {
                    self.disconnected(peer_id);
                }
            }
            SwarmEvent::OutgoingConnectionError { connection_id, peer_id, error } => {
                self.dial_failed(connection_id, peer_id, &error)
            }
            SwarmEvent::IncomingConnectionError { peer_id: Some(id), send_back_addr, .. } => {
                self.turned_away(&id, &send_back_addr, TroubleSubject::Strangers)
            }
            SwarmEvent::Behaviour(BehaviourEvent::Gossip(event)) => self.handle_gossip(event),
            SwarmEvent::Behaviour(BehaviourEvent::Direct(event)) => self.handle_direct(event),
            SwarmEvent::Behaviour(BehaviourEvent::Identify(identify::Event::Received {
                peer_id,
                connection_id,
                info,
            })) => self.identified(peer_id, connection_id, &info),
            SwarmEvent::Behaviour(BehaviourEvent::Kademlia(
                kad::Event::OutboundQueryProgressed {
                    result: kad::QueryResult::GetClosestPeers(Ok(found)),
                    ..
                },
            )) => {
                for peer in found.peers {
                    self.learn(peer.peer_id, &peer.addrs, false);
                }
            }
            SwarmEvent::Behaviour(BehaviourEvent::Ping(ping::Event {
                peer,
                connection,
                result,
            })) => match result {
                Ok(time) => self.pinged(peer, connection, time),
                Err(_) => {
                    self.swarm.close_connection(connection);
                }
            },
            _ => {}
        }
    }

    fn handle_gossip(&mut self, event: gossipsub::Event) {
        match event {
            gossipsub::Event::Subscribed { peer_id, topic, .. } if topic == self.topic.hash() => {
                self.joined(peer_id)
            }
            gossipsub::Event::Message { propagation_source: source, message_id: id, message } => {
                let (relay, bytes) = gossip::open(&message.data).unwrap_or((false, &[]));
                let ticket = relay.then(|| self.relays.ticket(id.clone(), source, bytes));
                let is_delivered = self.deliver(&source, bytes, ticket);
                if !is_delivered || !relay {
                    self.swarm.behaviour_mut().gossip.report_message_validation_result(
                        &id,
                        &source,
                        MessageAcceptance::Ignore,
                    );
                }
            }
            _ => {}
        }
    }

    fn handle_direct(&mut self, event: request_response::Event<direct::Packet, ()>) {
        use request_response::{Event, Message};
        match event {
            Event::Message { peer, message: Message::Request { request, channel, .. }, .. } => {
                for message in frame::messages(&request.frames, self.max_bytes) {
                    // A garbled frame is delivered as an empty message, which never decodes. After
                    // the first message that is not delivered, the rest of the packet is dropped.
                    if !self.deliver(&peer, &message.unwrap_or_default(), None) {
                        break;
                    }
                }
                // The peer may have gone.
                let _ = self.swarm.behaviour_mut().direct.send_response(channel, ());
            }
            Event::Message { peer, message: Message::Response { request_id, .. }, .. } => {
                self.landed(&peer, request_id, true)
            }
            Event::OutboundFailure { peer, request_id, .. } => {
                self.landed(&peer, request_id, false)
            }
            Event::InboundFailure { .. } | Event::ResponseSent { .. } => {}
        }
    }

    /// Passes a message to the replica. Returns false if it is too large, does not decode, or
    /// exceeds the peer's quota.
    fn deliver(&self, from: &PeerId, bytes: &[u8], ticket: Option<Ticket>) -> bool {
        // A message over the limit is dropped without blame, because an epoch that this node does
        // not know yet may allow it.
        let Some(peer) = self.peers.get(from).filter(|_| bytes.len() <= self.max_bytes) else {
            return false;
        };
        let message = codec::decode::<crate::Message>(bytes);
        let is_for_clients = message.as_ref().is_ok_and(crate::Message::is_for_clients);
        let quota = if is_for_clients { &peer.clients_quota } else { &peer.quota };
        let Some(reservation) = quota.reserve(bytes.len(), self.max_bytes) else {
            return false;
        };
        let reservation = reservation.naming(peer.member);
        let node = peer.member.node;
        let Ok(message) = message else {
            self.mailbox.post(Input::Garbled(node), reservation);
            return false;
        };
        self.mailbox.post(Input::Message(node, message, ticket), reservation);
        true
    }
}
