//! The node's connections to the other nodes. It moves bytes and decides nothing.

mod direct;
mod discovery;
mod gossip;
mod swarm;

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use futures::StreamExt;
use libp2p::gossipsub::{self, IdentTopic, MessageAcceptance};
use libp2p::swarm::SwarmEvent;
use libp2p::{PeerId, Swarm, identify, kad, ping, request_response};
use tokio::sync::{mpsc, watch};
use vers_chain::{NodeIndex, Shard, codec};
use vers_consensus::{Judgement, Seat, Timing};

use self::direct::Outbox;
use self::discovery::Discovery;
use self::gossip::Relays;
use self::swarm::{Behaviour, BehaviourEvent};
use crate::api::PeerInfo;
use crate::home::{Home, P2pConfig};
use crate::mailbox::Mailbox;
use crate::message::max_message_bytes;
use crate::{Input, Ticket};

/// How often missing peers are dialled.
const TICK: Duration = Duration::from_millis(500);

pub(crate) enum Command {
    Gossip(Vec<u8>),
    Send { to: NodeIndex, message: Vec<u8>, for_version_1: Option<Vec<u8>> },
    Judged(Ticket, Judgement),
    Bootstrap(SocketAddr),
}

struct Peer {
    node: NodeIndex,
    keeps: Option<Shard>,
    addresses: Vec<SocketAddr>,
    /// The far end of its latest connection.
    remote: Option<SocketAddr>,
    /// Set while it is connected and has joined this chain's topic.
    info: Option<PeerInfo>,
    /// Whether it has offered the latest version of the wire since it connected.
    is_current: bool,
    outbox: Outbox,
}

pub(crate) struct Network {
    swarm: Swarm<Behaviour>,
    topic: IdentTopic,
    latest_protocol: String,
    max_bytes: usize,
    /// Every other node.
    peers: HashMap<PeerId, Peer>,
    ids: HashMap<NodeIndex, PeerId>,
    relays: Relays,
    discovery: Discovery,
    mailbox: Mailbox,
    commands: mpsc::UnboundedReceiver<Command>,
    own_commands: mpsc::UnboundedSender<Command>,
    connected: watch::Sender<Vec<PeerInfo>>,
}

impl Network {
    /// Must be called within the runtime that will [`run`](Self::run) it.
    pub(crate) fn new(
        seat: &Seat,
        config: &P2pConfig,
        home: &Home,
        mailbox: Mailbox,
    ) -> io::Result<Self> {
        let spec = &seat.spec;
        let mut swarm = swarm::build(seat).map_err(io::Error::other)?;
        let topic = IdentTopic::new(swarm::name(spec, "gossip"));
        swarm.behaviour_mut().gossip.subscribe(&topic).map_err(io::Error::other)?;
        for &address in &config.advertise {
            swarm.add_external_address(swarm::to_multiaddr(address));
        }

        let others = spec.nodes().filter(|&node| node != seat.node);
        let ids: HashMap<_, _> =
            others.filter_map(|node| Some((node, swarm::peer_id(spec.key(node)?)?))).collect();
        let peer = |node| Peer {
            node,
            keeps: spec.kept_shard(node),
            addresses: Vec::new(),
            remote: None,
            info: None,
            is_current: false,
            outbox: Outbox::default(),
        };
        let (own_commands, commands) = mpsc::unbounded_channel();
        Ok(Self {
            swarm,
            topic,
            latest_protocol: swarm::latest_direct(spec),
            max_bytes: max_message_bytes(spec),
            peers: ids.iter().map(|(&node, &id)| (id, peer(node))).collect(),
            ids,
            relays: Relays::new(Timing::new(spec.settings()).resend() / 2),
            discovery: Discovery::new(config, home),
            mailbox,
            commands,
            own_commands,
            connected: watch::Sender::default(),
        })
    }

    /// Starts to listen, and gives the address.
    pub(crate) async fn listen(&mut self, address: SocketAddr) -> io::Result<SocketAddr> {
        // libp2p sets SO_REUSEPORT, and would share a port that is in use without a word.
        if address.port() != 0 {
            std::net::TcpListener::bind(address)?;
        }
        self.swarm.listen_on(swarm::to_multiaddr(address)).map_err(io::Error::other)?;
        loop {
            match self.swarm.select_next_some().await {
                SwarmEvent::NewListenAddr { address: bound, .. } => {
                    return Ok(SocketAddr::new(
                        address.ip(),
                        swarm::to_socket(&bound).map_or(0, |bound| bound.port()),
                    ));
                }
                SwarmEvent::ListenerError { error, .. }
                | SwarmEvent::ListenerClosed { reason: Err(error), .. } => return Err(error),
                event => self.handle(event),
            }
        }
    }

    pub(crate) fn commands(&self) -> mpsc::UnboundedSender<Command> {
        self.own_commands.clone()
    }

    /// The connected peers, in order.
    pub(crate) fn peers(&self) -> watch::Receiver<Vec<PeerInfo>> {
        self.connected.subscribe()
    }

    pub(crate) async fn run(mut self) {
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
                _ = tick.tick() => {
                    self.relays.forget_old();
                    self.discover();
                }
            }
        }
    }

    fn obey(&mut self, command: Command) {
        match command {
            Command::Gossip(message) => {
                let relay = self.connected.borrow().len() < self.peers.len();
                // Whatever fails to go out is sent again by the round, if it still matters.
                if let Err(error) = self
                    .swarm
                    .behaviour_mut()
                    .gossip
                    .publish(self.topic.hash(), gossip::seal(&message, relay))
                {
                    tracing::debug!(%error, "cannot publish");
                }
            }
            Command::Send { to, message, for_version_1 } => {
                if let Some(id) = self.ids.get(&to).filter(|id| self.swarm.is_connected(id))
                    && let Some(peer) = self.peers.get_mut(id)
                {
                    let message = for_version_1.filter(|_| !peer.is_current).unwrap_or(message);
                    peer.outbox.push(message, self.max_bytes);
                }
            }
            Command::Judged(ticket, judgement) => {
                self.relays.judge(ticket, judgement, &mut self.swarm.behaviour_mut().gossip)
            }
            Command::Bootstrap(address) => self.dial_bootstrap(address),
        }
    }

    fn flush(&mut self) {
        for (id, peer) in &mut self.peers {
            while let Some(packet) = peer.outbox.next_packet(self.max_bytes) {
                self.swarm.behaviour_mut().direct.send_request(id, packet);
            }
        }
    }

    fn update_peer(&mut self, id: &PeerId, update: impl FnOnce(&mut Peer)) {
        if let Some(peer) = self.peers.get_mut(id) {
            update(peer);
        }
        let mut connected: Vec<PeerInfo> =
            self.peers.values().filter_map(|peer| peer.info.clone()).collect();
        connected.sort_by_key(|peer| peer.node);
        self.connected.send_replace(connected);
    }

    fn handle(&mut self, event: SwarmEvent<BehaviourEvent>) {
        match event {
            SwarmEvent::ConnectionEstablished { peer_id, endpoint, .. } => {
                let address = endpoint.get_remote_address();
                self.update_peer(&peer_id, |peer| peer.remote = swarm::to_socket(address));
                if endpoint.is_dialer() {
                    self.learn(peer_id, std::slice::from_ref(address), true);
                }
            }
            SwarmEvent::ConnectionClosed { peer_id, num_established: 0, .. } => {
                self.update_peer(&peer_id, |peer| {
                    tracing::debug!(peer = %peer.node, "disconnected");
                    peer.info = None;
                    peer.is_current = false;
                    peer.outbox = Outbox::default();
                })
            }
            SwarmEvent::Behaviour(BehaviourEvent::Gossip(event)) => self.handle_gossip(event),
            SwarmEvent::Behaviour(BehaviourEvent::Direct(event)) => self.handle_direct(event),
            SwarmEvent::Behaviour(BehaviourEvent::Identify(identify::Event::Received {
                peer_id,
                info,
                ..
            })) => {
                if let Some(peer) = self.peers.get_mut(&peer_id) {
                    peer.is_current =
                        info.protocols.iter().any(|name| name.as_ref() == self.latest_protocol);
                }
                self.learn(peer_id, &info.listen_addrs, true);
            }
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
                Ok(time) => self.update_peer(&peer, |peer| {
                    if let Some(info) = &mut peer.info {
                        info.ping_us = Some(time.as_micros() as u64);
                    }
                }),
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
                self.update_peer(&peer_id, |peer| {
                    tracing::debug!(peer = %peer.node, "connected");
                    let address = peer.remote.map(|remote| remote.to_string()).unwrap_or_default();
                    peer.info = Some(PeerInfo {
                        node: peer.node,
                        keeps: peer.keeps,
                        address,
                        ping_us: None,
                    });
                });
                if let Some(peer) = self.peers.get(&peer_id)
                    && let Some(receipt) = self.mailbox.reserve(peer.node, 0)
                {
                    self.mailbox.post(Input::Connected(peer.node), receipt);
                }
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

    fn handle_direct(&mut self, event: request_response::Event<Vec<u8>, ()>) {
        use request_response::{Event, Message};
        match event {
            Event::Message { peer, message: Message::Request { request, channel, .. }, .. } => {
                // Bytes that are no packet count as one garbled message.
                for message in direct::unpack(&request).unwrap_or(vec![&[]]) {
                    // The rest of a packet is dropped with the first message that is.
                    if !self.deliver(&peer, message, None) {
                        break;
                    }
                }
                // The peer may have gone.
                let _ = self.swarm.behaviour_mut().direct.send_response(channel, ());
            }
            Event::Message { peer, message: Message::Response { .. }, .. }
            | Event::OutboundFailure { peer, .. } => {
                if let Some(peer) = self.peers.get_mut(&peer) {
                    peer.outbox.landed();
                }
                self.flush();
            }
            Event::InboundFailure { .. } | Event::ResponseSent { .. } => {}
        }
    }

    /// Hands a message to the node, and tells whether it was one and there was room for it.
    fn deliver(&self, from: &PeerId, bytes: &[u8], ticket: Option<Ticket>) -> bool {
        let Some(&Peer { node, .. }) = self.peers.get(from) else { return false };
        let Some(receipt) = self.mailbox.reserve(node, bytes.len()) else { return false };
        let message = if bytes.len() <= self.max_bytes { codec::decode(bytes).ok() } else { None };
        let Some(message) = message else {
            self.mailbox.post(Input::Garbled(node), receipt);
            return false;
        };
        self.mailbox.post(Input::Message(node, message, ticket), receipt);
        true
    }
}
