//! What the unit tests of a replica's parts share.

use std::sync::Arc;

use tempfile::TempDir;
use vers_chain::store::DiskBackend;
use vers_chain::{
    AccountId, Block, Body, Genesis, GenesisAccount, Ledger, NodeIndex, Outcome, Receiver, Round,
    SecretKey, Settings, Shard, Signed, SignedTransfer, Spec, Transfer, Verdict,
};
use vers_consensus::{Candidate, Certificate, FinalRound, Proof, Seat, Time, Vote, VoteKind};

use super::chain::Chain;
use super::context::Context;
use super::peers::Peers;
use crate::history::History;
use crate::{Epochs, Message, Output};

fn key(node: u16) -> SecretKey {
    SecretKey::from_seed([node as u8; 32])
}

/// Five nodes in two shards, with a tolerance of one. Node 0's key owns two accounts in each.
pub(super) struct Network {
    genesis: Genesis,
    pub(super) spec: Arc<Spec>,
    dir: TempDir,
}

impl Network {
    pub(super) fn new() -> Self {
        let keys: Vec<_> = (0..5).map(|node| key(node).public()).collect();
        let accounts = [(0, 10), (0, 20), (1, 30), (1, 40)].map(|(shard, balance)| {
            GenesisAccount { shard: Shard(shard), owner: keys[0], balance }
        });
        let genesis = Genesis::new("test".into(), Settings::new(5, 2), &keys, accounts.into());
        let spec = Arc::new(Spec::new(&genesis).unwrap());
        Self { genesis, spec, dir: tempfile::tempdir().unwrap() }
    }

    fn seat(&self, node: u16) -> Seat {
        let spec = Arc::clone(&self.spec);
        Seat { spec, node: NodeIndex(node), key: key(node), check_all_signatures: false }
    }

    fn epochs(&self) -> Epochs {
        Epochs::new(Arc::clone(&self.spec))
    }

    pub(super) fn context(&self, node: u16) -> Context {
        Context::new(self.seat(node), &self.epochs(), Round(0), Time::ZERO)
    }

    /// A node's tables at genesis.
    pub(super) fn ledger(&self, node: u16) -> Ledger {
        Ledger::genesis(&self.spec, NodeIndex(node), &self.genesis.accounts)
    }

    /// A node's chain at genesis, on disk.
    pub(super) fn chain(&self, node: u16) -> Chain {
        let store = DiskBackend::open(&self.dir.path().join(node.to_string())).unwrap();
        Chain::open(Box::new(store), &self.epochs(), NodeIndex(node), &self.genesis.accounts, 8)
            .unwrap()
    }

    pub(super) fn transfer(&self, from: &str, nonce: u64) -> SignedTransfer {
        let from: AccountId = from.parse().unwrap();
        let to = Receiver::Account(AccountId::new(Shard(0), 0));
        Transfer { from, nonce, to, amount: 1, fee: 0 }.sign(&key(0), self.spec.id())
    }

    /// A first round in which both shards' blocks are accepted.
    pub(super) fn history(&self) -> History {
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
    pub(super) fn rounds(&self, count: usize) -> Vec<FinalRound> {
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

/// The peers of node 0, none of which has connected.
pub(super) fn peers() -> Peers {
    Peers::new(&Network::new().spec, NodeIndex(0), Time::ZERO, Round(1))
}

/// All outputs since the last call.
pub(super) fn outputs(context: &mut Context) -> Vec<Output> {
    std::iter::from_fn(|| context.poll_output()).collect()
}

/// The messages for single peers among all outputs since the last call.
pub(super) fn sent(context: &mut Context) -> Vec<(NodeIndex, Message)> {
    let sent = outputs(context).into_iter().filter_map(|output| match output {
        Output::Send(to, message) => Some((to, message)),
        _ => None,
    });
    sent.collect()
}

/// Lets time pass until the alarm, which must be set.
#[track_caller]
pub(super) fn wait_for_alarm(context: &mut Context) {
    context.set_time(context.alarm.next().expect("the part has set the alarm"));
}
