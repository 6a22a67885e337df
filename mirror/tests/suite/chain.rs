//! A chain whose members' keys are all at hand, so that it certifies whatever a test wants.

use std::collections::BTreeMap;
use std::sync::Arc;

use vers_chain::{
    Account, AccountId, Amendment, Block, Body, Change, Changes, Genesis, GenesisAccount,
    NodeIndex, Outcome, Payment, PublicState, Receiver, Round, SecretKey, Sender, Settings, Shard,
    Signed, Spec, Terms, Tip, Transfer, Verdict,
};
use vers_client::Epochs;
use vers_consensus::{Candidate, Certificate, FinalRound, Proof, Vote, VoteKind};

pub(crate) const FUNDS: u64 = 1_000_000;
pub(crate) const ROWS: u32 = 4;
const NODES: u16 = 5;
const SHARDS: u16 = 2;

pub(crate) fn node_key(node: NodeIndex) -> SecretKey {
    SecretKey::from_seed([node.0 as u8 + 1; 32])
}

/// The owner of every account.
pub(crate) fn owner() -> SecretKey {
    SecretKey::from_seed([200; 32])
}

pub(crate) fn id(text: &str) -> AccountId {
    text.parse().unwrap()
}

/// Round n is final n seconds after the start of 2026.
pub(crate) fn millis_of(round: Round) -> u64 {
    1_767_225_600_000 + 1_000 * round.0
}

#[derive(Clone)]
pub(crate) struct Chain {
    pub(crate) genesis: Genesis,
    pub(crate) epochs: Epochs,
    pub(crate) rounds: Vec<FinalRound>,
    pub(crate) tip: Tip,
    pub(crate) accounts: BTreeMap<AccountId, Account>,
}

impl Chain {
    pub(crate) fn new() -> Self {
        Self::named("test")
    }

    pub(crate) fn named(name: &str) -> Self {
        let keys: Vec<_> = (0..NODES).map(|node| node_key(NodeIndex(node)).public()).collect();
        let ids = (0..SHARDS)
            .flat_map(|shard| (0..ROWS).map(move |row| AccountId::new(Shard(shard), row)));
        let account = Account { owner: owner().public(), balance: FUNDS, nonce: 0 };
        let funded = ids.clone().map(|id| GenesisAccount {
            shard: id.shard,
            owner: account.owner,
            balance: FUNDS,
        });
        let settings = Settings::new(NODES.into(), SHARDS);
        let genesis = Genesis::new(name.into(), settings, &keys, funded.collect());
        let spec = Arc::new(Spec::with_fees(&genesis, vers_chain::Fees::NONE).unwrap());
        Self {
            genesis,
            tip: spec.genesis_tip(),
            epochs: Epochs::new(spec),
            rounds: Vec::new(),
            accounts: ids.map(|id| (id, account)).collect(),
        }
    }

    pub(crate) fn spec(&self) -> Arc<Spec> {
        Arc::clone(self.epochs.latest())
    }

    pub(crate) fn round(&self, round: Round) -> &FinalRound {
        &self.rounds[round.0 as usize - 1]
    }

    pub(crate) fn idle(&mut self, rounds: u64) -> &mut Self {
        for _ in 0..rounds {
            self.accept(&[]);
        }
        self
    }

    /// A sender with its true claim, which pays these amounts and fees.
    pub(crate) fn sender(&self, from: AccountId, payments: &[(Receiver, u64, u64)]) -> Sender {
        let claim = self.accounts[&from];
        let sign = |(nonce, &(to, amount, fee))| {
            let signature = Transfer { from, nonce, to, amount, fee }
                .sign(&owner(), self.spec().id())
                .signature;
            Payment { nonce, to, amount, fee, signature }
        };
        Sender { id: from, claim, payments: (claim.nonce..).zip(payments).map(sign).collect() }
    }

    /// A round with one transfer, for a fee of 1.
    pub(crate) fn pay(&mut self, from: &str, to: &str, amount: u64) -> &mut Self {
        self.accept(&[self.sender(id(from), &[(Receiver::Account(id(to)), amount, 1)])])
    }

    /// A round that accepts these senders' transfers, whether they are valid or not.
    pub(crate) fn accept(&mut self, senders: &[Sender]) -> &mut Self {
        self.accept_and(senders, |_| ())
    }

    /// The same, with an outcome whose state `alter` may change.
    pub(crate) fn accept_and(
        &mut self,
        senders: &[Sender],
        alter: impl FnOnce(&mut PublicState),
    ) -> &mut Self {
        let spec = self.spec();
        let of_shard = |shard| Body {
            senders: senders.iter().filter(|sender| sender.id.shard == shard).cloned().collect(),
        };
        let bodies: Vec<_> = spec.shards().map(of_shard).collect();
        let blocks =
            spec.shards().zip(&bodies).map(|(shard, body)| self.block(shard, body)).collect();
        let changes = Changes::new(&bodies, &self.tip.state.rows);
        let mut state = self.tip.state.after(self.tip.round.next(), &changes, &[], &spec);
        alter(&mut state);
        bodies.iter().flat_map(Body::transfers).for_each(|signed| self.apply(signed.transfer));
        self.finalize(blocks, state)
    }

    /// A round that ends the epoch, and changes only the time for which a leader is jailed.
    pub(crate) fn amend_terms(&mut self) -> &mut Self {
        let mut terms = Terms::default();
        terms.jail_rounds = Some(self.spec().settings().jail_rounds + 1);
        self.amend(Change::Terms(terms))
    }

    pub(crate) fn amend(&mut self, change: Change) -> &mut Self {
        let spec = self.spec();
        let state = self.tip.state.clone().amended(&change);
        let mut amendment = Amendment::new(*spec.epoch_hash(), self.tip.round.next(), change);
        spec.nodes().for_each(|node| amendment.sign(node, &node_key(node)));
        self.accept_amendment(&amendment, state);
        self.epochs.push(self.rounds.last().unwrap()).unwrap();
        self
    }

    /// A certified round with this amendment, which need not be valid.
    pub(crate) fn accept_amendment(
        &mut self,
        amendment: &Amendment,
        state: PublicState,
    ) -> &mut Self {
        let spec = self.spec();
        let mut blocks: Vec<_> =
            spec.shards().map(|shard| self.block(shard, &Body::default())).collect();
        let leader = blocks[0].header.leader;
        blocks[0] =
            Block::amending(Shard(0), amendment, leader, &node_key(leader), &self.tip, &spec);
        self.finalize(blocks, state)
    }

    fn block(&self, shard: Shard, body: &Body) -> Block {
        let spec = self.spec();
        let leader = spec.leader(shard, &self.tip).unwrap();
        Block::new(shard, body, leader, &node_key(leader), &self.tip, &spec)
    }

    fn apply(&mut self, Transfer { from, to, amount, fee, .. }: Transfer) {
        let sender = self.accounts.get_mut(&from).unwrap();
        sender.balance = sender.balance.saturating_sub(amount + fee);
        sender.nonce += 1;
        let (receiver, owner) = match to {
            Receiver::Account(id) => (id, self.accounts[&id].owner),
            Receiver::New { shard, owner } => {
                let rows = self.accounts.keys().filter(|id| id.shard == shard).count();
                (AccountId::new(shard, rows as u32), owner)
            }
        };
        self.accounts.entry(receiver).or_insert(Account { owner, balance: 0, nonce: 0 }).balance +=
            amount;
    }

    fn finalize(&mut self, blocks: Vec<Block>, state: PublicState) -> &mut Self {
        let (spec, round, proof) = (self.spec(), self.tip.round.next(), Proof::default());
        let outcome = Outcome {
            round,
            parent: self.tip.hash,
            verdicts: blocks.iter().map(|block| Verdict::Accepted(block.hash(&spec))).collect(),
            evidence: Vec::new(),
            state,
            proof: proof.hash(),
        };
        self.tip = outcome.tip();
        let precommit = |node| {
            let vote = Vote {
                round,
                attempt: 0,
                kind: VoteKind::Precommit,
                outcome: Some(self.tip.hash),
                node,
            };
            (node, Signed::new(vote, &node_key(node), &spec).signature)
        };
        let certificate =
            Certificate { attempt: 0, signatures: spec.nodes().map(precommit).collect() };
        self.rounds.push(FinalRound {
            candidate: Arc::new(Candidate { outcome, proof }),
            certificate,
            blocks,
        });
        self
    }
}
