//! Twelve engines in three shards, on a perfect network.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Duration;

use vers_chain::{
    Account, AccountId, Block, Body, Fees, Genesis, GenesisAccount, Ledger, NodeIndex, PublicKey,
    Receiver, SecretKey, Sender, Settings, Shard, SignedTransfer, Spec, Table, Transfer,
};
use vers_consensus::{Action, Engine, FinalRound, Host, Message, Record, Seat, Time};

pub(crate) const TRANSFERS: u64 = 20;

pub(crate) fn key(node: u16) -> SecretKey {
    SecretKey::from_seed([node as u8; 32])
}

pub(crate) struct Worker {
    share: Table,
    /// What it proposes if it leads.
    pub(crate) body: Body,
    /// How many transfers' signatures it has had to look at.
    pub(crate) checked: Cell<u64>,
}

impl Host for Worker {
    fn share(&self) -> Option<&Table> {
        Some(&self.share)
    }

    fn has_transfers(&self) -> bool {
        true
    }

    fn body(&self) -> Body {
        self.body.clone()
    }

    fn has_checked(&self, _: &PublicKey, _: &SignedTransfer) -> bool {
        self.checked.update(|checked| checked + 1);
        false
    }
}

/// A message on its way to one node.
struct Letter {
    from: NodeIndex,
    to: NodeIndex,
    message: Message,
}

/// A message that was sent to every node.
#[derive(Debug, PartialEq)]
pub(crate) struct Broadcast {
    from: NodeIndex,
    pub(crate) message: Message,
}

pub(crate) struct Net {
    pub(crate) spec: Arc<Spec>,
    pub(crate) workers: Vec<Worker>,
    pub(crate) engines: Vec<Engine>,
    pub(crate) logs: Vec<Vec<Record>>,
    /// Everything that was broadcast.
    pub(crate) sent: Vec<Broadcast>,
    pub(crate) now: Time,
    check_all_signatures: bool,
}

impl Net {
    pub(crate) fn new(check_all_signatures: bool) -> Self {
        let keys: Vec<_> = (0..12).map(|node| key(node).public()).collect();
        let accounts = (0..3).map(|shard| GenesisAccount {
            shard: Shard(shard),
            owner: key(99).public(),
            balance: 1_000,
        });
        let genesis = Genesis::new("test".into(), Settings::new(12, 3), &keys, accounts.collect());
        let spec = Arc::new(Spec::with_fees(&genesis, Fees::NONE).unwrap());
        let mut net = Self {
            spec,
            workers: Vec::new(),
            engines: Vec::new(),
            logs: vec![Vec::new(); 12],
            sent: Vec::new(),
            now: Time::ZERO,
            check_all_signatures,
        };
        for node in net.spec.nodes() {
            let share = Ledger::genesis(&net.spec, node, &genesis.accounts).share().clone();
            net.workers.push(Worker {
                share,
                body: net.body(node.0 % 3, 1, |_| ()),
                checked: Cell::new(0),
            });
            net.engines.push(net.engine(node.0));
        }
        net
    }

    /// An engine started from what the node has logged.
    pub(crate) fn engine(&self, node: u16) -> Engine {
        let seat = Seat {
            spec: Arc::clone(&self.spec),
            node: NodeIndex(node),
            key: key(node),
            check_all_signatures: self.check_all_signatures,
        };
        Engine::new(
            Arc::new(seat),
            self.spec.genesis_tip(),
            self.now,
            true,
            &self.logs[usize::from(node)],
        )
    }

    /// Transfers of `amount` from a shard's account, signed by its owner, under an edited claim.
    pub(crate) fn body(&self, shard: u16, amount: u64, edit: impl Fn(&mut Account)) -> Body {
        let id = AccountId::new(Shard(shard), 0);
        let mut claim = Account { owner: key(99).public(), balance: 1_000, nonce: 0 };
        edit(&mut claim);
        let signer = if claim.owner == key(98).public() { key(98) } else { key(99) };
        let payment = |nonce| {
            Transfer { from: id, nonce, to: Receiver::Account(id), amount, fee: 0 }
                .sign(&signer, self.spec.id())
                .into()
        };
        Body {
            senders: vec![Sender {
                id,
                claim,
                payments: (claim.nonce..claim.nonce + TRANSFERS).map(payment).collect(),
            }],
        }
    }

    /// Another block of shard 0's leader.
    pub(crate) fn version(&self, amount: u64) -> Message {
        Message::Block(Block::new(
            Shard(0),
            &self.body(0, amount, |_| ()),
            NodeIndex(0),
            &key(0),
            &self.spec.genesis_tip(),
            &self.spec,
        ))
    }

    /// Lets 10 ms pass. `route` tells what becomes of a message on its way to a node.
    pub(crate) fn step(&mut self, route: &impl Fn(&Self, NodeIndex, &Message) -> Option<Message>) {
        self.now += Duration::from_millis(10);
        let mut mail = Vec::new();
        for from in self.spec.nodes() {
            let engine = &mut self.engines[from.index()];
            engine.advance(self.now, &self.workers[from.index()]);
            for action in engine.take_actions() {
                match action {
                    Action::Log(record) => self.logs[from.index()].push(record),
                    Action::Sync => {}
                    Action::Send(to, message) => mail.push(Letter { from, to, message }),
                    Action::Broadcast(message) => {
                        for to in self.spec.nodes() {
                            mail.push(Letter { from, to, message: message.clone() });
                        }
                        self.sent.push(Broadcast { from, message });
                    }
                }
            }
        }
        for Letter { from, to, message } in mail {
            if let Some(message) = route(self, to, &message) {
                self.engines[to.index()].handle(self.now, from, message);
            }
        }
    }

    /// Runs until every node is final, and gives the round that they agree on.
    pub(crate) fn finish(
        &mut self,
        route: impl Fn(&Self, NodeIndex, &Message) -> Option<Message>,
    ) -> FinalRound {
        while !self.engines.iter().all(Engine::is_final) {
            assert!(self.now < Duration::from_secs(60), "the round has stalled");
            self.step(&route);
        }
        let mut rounds = Vec::new();
        for engine in &mut self.engines {
            rounds.push(engine.finish().unwrap().round);
        }
        for (node, round) in rounds.iter().enumerate() {
            assert_eq!(round.outcome(), rounds[0].outcome(), "node {node} disagrees with node 0");
            assert!(round.verify(&self.spec), "the final round of node {node} does not verify");
        }
        rounds[0].clone()
    }
}

pub(crate) fn faithfully(_: &Net, _: NodeIndex, message: &Message) -> Option<Message> {
    Some(message.clone())
}

/// Shard 0's block is swapped for one of this many versions.
pub(crate) fn dealing(versions: u16) -> impl Fn(&Net, NodeIndex, &Message) -> Option<Message> {
    move |net, to, message| match message {
        Message::Block(block) if block.header.shard == Shard(0) => {
            Some(net.version(u64::from(2 + to.0 % versions)))
        }
        other => Some(other.clone()),
    }
}
