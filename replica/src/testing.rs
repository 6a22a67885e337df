//! What the unit tests of the subsystems share.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use tempfile::TempDir;
use vers_chain::store::{Backend, Write};
use vers_chain::{
    AccountId, Block, Body, Fees, Genesis, GenesisAccount, Ledger, NodeIndex, Outcome, Receiver,
    Round, SecretKey, Settings, Shard, Signed, SignedTransfer, Spec, Transfer, Verdict,
};
use vers_client::Epochs;
use vers_consensus::{Candidate, Certificate, FinalRound, Proof, Seat, Time, Vote, VoteKind};

use crate::Disk;
use crate::context::{Context, Timer};
use crate::io::Output;
use crate::round::{Rounds, open_log};
use crate::signing_log::DiskFile;
use crate::storage::{Chain, History};
use crate::wire::Message;

fn key(node: u16) -> SecretKey {
    SecretKey::from_seed([node as u8; 32])
}

#[derive(Default)]
struct MemoryBackend(BTreeMap<Vec<u8>, Option<Vec<u8>>>);

impl Backend for MemoryBackend {
    fn get(&self, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        Ok(self.0.get(key).cloned().flatten())
    }

    fn write(&mut self, writes: Vec<Write>) -> io::Result<()> {
        self.0.extend(writes);
        Ok(())
    }

    fn sync(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.0.values().flatten().map(|value| value.len() as u64).sum())
    }
}

/// The context of a node at a genesis with these accounts.
pub(crate) fn context_of(seat: Seat, accounts: &[GenesisAccount]) -> Context {
    let epochs = Epochs::new(Arc::clone(&seat.spec));
    let read = |visit: &mut dyn FnMut(&GenesisAccount)| {
        accounts.iter().for_each(visit);
        Ok(())
    };
    let chain = Chain::open(Box::<MemoryBackend>::default(), &epochs, seat.node, &read, 8).unwrap();
    Context::new(seat, chain, Time::ZERO)
}

/// Five nodes in two shards, with a tolerance of one. Node 0's key owns two accounts in each.
pub(crate) struct Network {
    genesis: Genesis,
    pub(crate) spec: Arc<Spec>,
    dir: TempDir,
}

impl Network {
    pub(crate) fn new() -> Self {
        let keys: Vec<_> = (0..5).map(|node| key(node).public()).collect();
        let accounts = [(0, 10), (0, 20), (1, 30), (1, 40)].map(|(shard, balance)| {
            GenesisAccount { shard: Shard(shard), owner: keys[0], balance }
        });
        let genesis = Genesis::new("test".into(), Settings::new(5, 2), &keys, accounts.into());
        let spec = Arc::new(Spec::with_fees(&genesis, Fees::NONE).unwrap());
        Self { genesis, spec, dir: tempfile::tempdir().unwrap() }
    }

    fn seat(&self, node: u16) -> Seat {
        let spec = Arc::clone(&self.spec);
        Seat { spec, node: NodeIndex(node), key: key(node), check_all_signatures: false }
    }

    /// A node at genesis, to which no peer has connected.
    pub(crate) fn context(&self, node: u16) -> Context {
        context_of(self.seat(node), &self.genesis.accounts)
    }

    /// A node at genesis that has heard that its peers are there too.
    pub(crate) fn caught_up(&self, node: u16) -> Context {
        let mut context = self.context(node);
        for peer in self.spec.nodes() {
            context.peers.note_tip(peer, Round(0));
        }
        context
    }

    /// Node 0, which has jumped to this round.
    pub(crate) fn jumped_to(&self, round: usize) -> (Context, Rounds) {
        let mut context = self.context(0);
        context.chain.jump(self.rounds(round)[round - 1].outcome().tip()).unwrap();
        let file = Box::new(DiskFile::new(self.dir.path().join("signing.log")));
        let log = open_log(file, &context.seat, &context.chain).unwrap();
        let rounds = Rounds::new(&mut context, log).unwrap();
        (context, rounds)
    }

    /// The seat and the disk of node 0. Its database is new each time, and its signing log is at first missing.
    pub(crate) fn seat_and_disk(&self) -> (Seat, Disk) {
        let log = Box::new(DiskFile::new(self.dir.path().join("signing.log")));
        (self.seat(0), Disk { store: Box::<MemoryBackend>::default(), log })
    }

    /// A node's tables at genesis.
    pub(crate) fn ledger(&self, node: u16) -> Ledger {
        Ledger::genesis(&self.spec, NodeIndex(node), &self.genesis.accounts)
    }

    pub(crate) fn transfer(&self, from: &str, nonce: u64) -> SignedTransfer {
        let from: AccountId = from.parse().unwrap();
        let to = Receiver::Account(AccountId::new(Shard(0), 0));
        Transfer { from, nonce, to, amount: 1, fee: 0 }.sign(&key(0), self.spec.id())
    }

    /// A first round in which both shards' blocks are accepted.
    pub(crate) fn history(&self) -> History {
        let tip = self.spec.genesis_tip();
        let block = |shard: u16| {
            let leader = NodeIndex(shard);
            Block::new(Shard(shard), &Body::default(), leader, &key(shard), &tip, &self.spec)
        };
        let blocks = vec![block(0), block(1)];
        let verdicts = blocks.iter().map(|block| Verdict::Accepted(block.hash(&self.spec)));
        let outcome = self.rounds(1)[0].outcome().clone();
        History { outcome: Outcome { verdicts: verdicts.collect(), ..outcome }, blocks }
    }

    /// The chain's first rounds, without blocks and certified by every node.
    pub(crate) fn rounds(&self, count: usize) -> Vec<FinalRound> {
        let mut tip = self.spec.genesis_tip();
        let mut rounds = Vec::new();
        for _ in 0..count {
            let proof = Proof::default();
            let outcome = Outcome {
                round: tip.round.next(),
                parent: tip.hash,
                verdicts: vec![Verdict::Absent; 2],
                evidence: Vec::new(),
                state: tip.state,
                proof: proof.hash(),
            };
            tip = outcome.tip();
            let precommit = |node: NodeIndex| {
                let kind = VoteKind::Precommit;
                let vote =
                    Vote { round: tip.round, attempt: 0, kind, outcome: Some(tip.hash), node };
                (node, Signed::new(vote, &key(node.0), &self.spec).signature)
            };
            let signatures = self.spec.nodes().map(precommit).collect();
            rounds.push(FinalRound {
                candidate: Arc::new(Candidate { outcome, proof }),
                certificate: Certificate { attempt: 0, signatures },
                blocks: Vec::new(),
            });
        }
        rounds
    }
}

/// All outputs since the last call.
pub(crate) fn outputs(context: &mut Context) -> Vec<Output> {
    std::iter::from_fn(|| context.poll_output()).collect()
}

/// The messages for single peers among all outputs since the last call.
pub(crate) fn sent(context: &mut Context) -> Vec<(NodeIndex, Message)> {
    let sent = outputs(context).into_iter().filter_map(|output| match output {
        Output::Send(to, message) => Some((to, message)),
        _ => None,
    });
    sent.collect()
}

/// Lets time pass until a subsystem's timer rings.
#[track_caller]
pub(crate) fn wait_for_alarm(context: &mut Context) {
    context.timers.stop(Timer::NextTurn);
    context.timers.begin_turn(context.timers.next().expect("a timer is set"));
}
