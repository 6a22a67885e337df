//! What the fuzz targets share: a short honest run, as node 0 heard and stored it.
//!
//! Random bytes hardly ever get past a signature or a checksum, so the targets edit that run.

mod disk;

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use vers_chain::{
    AccountId, Fees, Genesis, GenesisAccount, NodeIndex, Receiver, Round, SecretKey, Settings,
    Shard, Spec, Transfer, codec,
};
use vers_consensus::MessageKind::Brief;
use vers_consensus::{Seat, Time};
use vers_node::api::Request;
use vers_node::{
    Input, Machine, Message, MessageKind, NodeError, Options, Output, Replica, RequestId, Route,
    signing_log,
};

pub use self::disk::Contents;
use self::disk::Shared;

/// The node under test.
pub const SUBJECT: NodeIndex = NodeIndex(0);
/// Longer than the window, so that the run has a checkpoint and coded history.
const ROUNDS: Round = Round(5);
const TICK: Duration = Duration::from_millis(20);

/// The key of a node. That of node 0 owns the accounts too.
pub fn key(node: NodeIndex) -> SecretKey {
    SecretKey::from_seed([node.0 as u8; 32])
}

/// Five nodes in two shards.
pub struct Run {
    genesis: Genesis,
    /// Their chain.
    pub spec: Arc<Spec>,
    /// Each message that reached the subject from another node, with its time and its sender.
    pub heard: Vec<(Time, NodeIndex, Vec<u8>)>,
    /// The subject's disk at the end.
    pub stored: Contents,
    /// Every node's, once all have finalized the same round.
    disks: Vec<Contents>,
}

/// The honest run, which is recorded when it is first used.
pub static RUN: LazyLock<Run> = LazyLock::new(|| Run::record().expect("an honest run"));

/// A place, and the bytes to write there.
pub type Edit<'a> = (u16, &'a [u8]);

/// Overwrites some of `bytes`, and lengthens them if need be. An empty edit cuts them short.
pub fn edit(bytes: &mut Vec<u8>, (place, new): Edit) {
    let place = usize::from(place) % (bytes.len() + 1);
    let end = if new.is_empty() { bytes.len() } else { bytes.len().min(place + new.len()) };
    bytes.splice(place..end, new.iter().copied());
}

/// Advances a node, and gives it back what it sends to itself. Returns what it sends to others.
pub fn step(node: &mut Replica, now: Time) -> Result<Vec<(NodeIndex, Message)>, NodeError> {
    node.advance(now)?;
    let seat = Arc::clone(node.seat());
    let mut sent = Vec::new();
    while let Some(output) = node.poll_output() {
        match output {
            Output::Gossip(message) => match node.route(&message) {
                Route::Each(each) => sent.extend(each.into_iter().chain([(seat.node, message)])),
                _ => sent.extend(seat.spec.nodes().map(|to| (to, message.clone()))),
            },
            Output::Send(to, message) => sent.push((to, message)),
            _ => {}
        }
    }
    for (_, message) in sent.extract_if(.., |(to, _)| *to == seat.node) {
        node.handle(now, Input::Message(seat.node, message, None));
    }
    Ok(sent)
}

/// Every kind of request that a client can make.
pub fn requests() -> impl Iterator<Item = Input> {
    let rounds = (1..=ROUNDS.0).map(Round);
    let rounds = rounds.flat_map(|round| [Request::Round(Some(round)), Request::Blocks(round)]);
    let others = [
        Request::Status,
        Request::Evidence,
        Request::Repair,
        Request::Transfer(Default::default()),
        Request::Accounts(AccountId::new(Shard(1), 0), 9),
    ];
    (0..).zip(rounds.chain(others)).map(|(id, request)| Input::Request(RequestId(id), request))
}

impl Run {
    /// The disk of a node that has never run.
    pub fn blank(&self, node: NodeIndex) -> Result<Contents, NodeError> {
        let mut disk = Shared::default();
        signing_log::create(&mut disk, &self.spec, node)?;
        Ok(disk.contents().clone())
    }

    /// Starts the subject from these contents.
    pub fn open(&self, contents: Contents) -> Result<Replica, NodeError> {
        self.open_node(SUBJECT, &contents.into())
    }

    /// Starts a node from where the run left it.
    pub fn reopen(&self, node: NodeIndex) -> Result<Replica, NodeError> {
        self.open_node(node, &self.disks[node.index()].clone().into())
    }

    fn open_node(&self, node: NodeIndex, disk: &Shared) -> Result<Replica, NodeError> {
        let spec = Arc::clone(&self.spec);
        let mut options = Options::default();
        options.window = 2;
        let seat = Seat { spec, node, key: key(node), check_all_signatures: false };
        Replica::open(seat, &self.genesis.accounts, disk.mount(), options, Time::ZERO)
    }

    fn record() -> Result<Self, Box<dyn std::error::Error>> {
        let keys: Vec<_> = (0..5).map(|node| key(NodeIndex(node)).public()).collect();
        let account = |shard| GenesisAccount { shard: Shard(shard), owner: keys[0], balance: 999 };
        let genesis =
            Genesis::new("fuzz".into(), Settings::new(5, 2), &keys, [0, 1].map(account).into());
        let spec = Arc::new(Spec::with_fees(&genesis, Fees::NONE)?);
        let mut run = Self {
            genesis,
            spec,
            heard: Vec::new(),
            stored: Contents::default(),
            disks: Vec::new(),
        };

        let mut disks = Vec::<Shared>::new();
        let mut nodes = Vec::new();
        for node in run.spec.nodes() {
            disks.push(run.blank(node)?.into());
            nodes.push(run.open_node(node, &disks[node.index()])?);
        }
        // Node 1 has a slow link, so its block goes in pieces and its proposal as a brief.
        nodes[1].handle(Time::ZERO, Input::Uplink(50_000));
        for node in &mut nodes {
            for peer in run.spec.nodes() {
                node.handle(Time::ZERO, Input::Connected(peer));
                node.handle(Time::ZERO, Input::Speaks(peer, vers_node::LATEST_WIRE_VERSION));
            }
        }
        let senders = (0..40).map(|nonce| (1, nonce)).chain([(0, 0)]);
        let transfers = senders.map(|(shard, nonce)| {
            let from = AccountId::new(Shard(shard), 0);
            let to = Receiver::New { shard: Shard(0), owner: keys[1] };
            Transfer { from, nonce, to, amount: 5, fee: 1 }.sign(&key(SUBJECT), run.spec.id())
        });
        nodes[1].handle(
            Time::ZERO,
            Input::Request(RequestId(99), Request::Submit(transfers.collect())),
        );
        for request in requests() {
            nodes[1].handle(Time::ZERO, request);
        }

        let mut now = Time::ZERO;
        while nodes[0].round() <= ROUNDS
            || nodes.iter().any(|node| node.round() != nodes[0].round())
            || !nodes[0].status().repair.is_some_and(|repair| repair.done)
        {
            now += TICK;
            for from in run.spec.nodes() {
                for (to, message) in step(&mut nodes[from.index()], now)? {
                    if to == SUBJECT {
                        run.heard.push((now, from, codec::encode(&message)));
                    }
                    nodes[to.index()].handle(now, Input::Message(from, message, None));
                }
            }
            if now == TICK {
                for request in requests() {
                    nodes[0].handle(now, request);
                }
            }
        }
        let has_heard = |kind| {
            let mut heard =
                run.heard.iter().flat_map(|(.., bytes)| codec::decode::<Message>(bytes));
            heard.any(|message| message.kind() == kind)
        };
        assert!(has_heard(MessageKind::Spread) && has_heard(MessageKind::Consensus(Brief)));
        run.stored = disks[0].contents().clone();
        run.disks = disks.iter().map(|disk| disk.contents().clone()).collect();
        Ok(run)
    }
}
