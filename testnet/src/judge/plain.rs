//! A plain, uncoded ledger: what the chain would be if one trusted machine ran it.
//!
//! It shares no rule with the node on purpose. A bug there must not be able to hide here.

use std::collections::BTreeSet;

use vers_chain::{
    Account, AccountId, Block, Body, Change, Fees, Genesis, Hash, Member, NodeIndex, Reason,
    Receiver, Row, Sender, Shard, Spec,
};
use vers_coding::{Element, field};

use super::trace::digest;
use crate::scenario::Script;

/// What is wrong with a block.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Faults {
    Malformed,
    /// It holds the amendment that the operators approved. That may be accepted, or turned down.
    NoneButAmends,
    /// The foremost false claim, if there is one, and whether a signature fails.
    Found {
        claim: Option<Reason>,
        signature: bool,
    },
}

impl Faults {
    pub(super) const NONE: Self = Self::Found { claim: None, signature: false };

    pub(super) fn include(self, reason: Reason) -> bool {
        match self {
            Self::Malformed | Self::NoneButAmends => reason == Reason::Malformed,
            Self::Found { claim, signature } => {
                claim == Some(reason) || signature && reason == Reason::BadSignature
            }
        }
    }
}

pub(super) struct Plain<'a> {
    script: &'a Script,
    /// How many of its changes are made.
    epoch: usize,
    tables: Vec<Vec<Account>>,
    fees: Fees,
    pub(super) burned: u128,
}

impl<'a> Plain<'a> {
    pub(super) fn new(genesis: &Genesis, script: &'a Script) -> Self {
        let mut tables = vec![Vec::new(); genesis.settings.shards.into()];
        for account in &genesis.accounts {
            tables[account.shard.index()].push(Account {
                owner: account.owner,
                balance: account.balance,
                nonce: 0,
            });
        }
        Self { script, epoch: 0, tables, fees: script.network(0).fees, burned: 0 }
    }

    pub(super) fn get(&self, id: AccountId) -> Option<&Account> {
        self.tables.get(id.shard.index())?.get(id.row as usize)
    }

    /// Whether a block holds the next change of the script, in time, and with the signatures of more
    /// than two thirds of the epoch's nodes. No other change was ever signed by so many.
    fn is_approved(&self, block: &Block, epoch: &Hash) -> bool {
        let Ok(amendment) = block.amendment() else { return false };
        let members = &self.script.networks()[self.epoch].members;
        let has_signed = |member: &&Member| {
            let mut own =
                amendment.approvals.iter().filter(|approval| approval.node == member.node);
            own.any(|approval| member.key.verifies(&amendment.digest().0, &approval.signature))
        };
        self.next_change() == Some(&amendment.change)
            && amendment.epoch == *epoch
            && block.header.round <= amendment.until
            && 3 * members.iter().filter(has_signed).count() > 2 * members.len()
    }

    fn next_change(&self) -> Option<&'a Change> {
        self.script.changes().get(self.epoch).map(|scripted| &scripted.change)
    }

    /// Makes the next change of the script.
    pub(super) fn amend(&mut self) {
        match self.next_change() {
            Some(Change::AddShard { .. }) => self.tables.push(Vec::new()),
            Some(Change::Terms(terms)) => {
                self.fees.min_fee = terms.min_fee.unwrap_or(self.fees.min_fee);
                self.fees.opening_fee = terms.opening_fee.unwrap_or(self.fees.opening_fee);
            }
            _ => {}
        }
        self.epoch += 1;
    }

    pub(super) fn faults(&self, block: &Block, spec: &Spec) -> Faults {
        if self.is_approved(block, spec.epoch_hash()) {
            return Faults::NoneButAmends;
        }
        let Some(body) = self.well_formed_body(block) else { return Faults::Malformed };
        let signature = body.senders.iter().any(|sender| {
            sender.transfers().any(|signed| {
                !sender.claim.owner.verifies(&signed.transfer.message(spec.id()), &signed.signature)
            })
        });
        Faults::Found { claim: self.false_claim(&body), signature }
    }

    /// What the verification function should say of the block. It does not see signatures.
    pub(super) fn claim_fault(&self, block: &Block) -> Option<Reason> {
        self.false_claim(&self.well_formed_body(block)?)
    }

    fn false_claim(&self, body: &Body) -> Option<Reason> {
        let claims =
            || body.senders.iter().filter_map(|sender| Some((sender.claim, self.get(sender.id)?)));
        let false_claims = [
            (Reason::WrongOwner, claims().any(|(claim, truth)| claim.owner != truth.owner)),
            (Reason::WrongNonce, claims().any(|(claim, truth)| claim.nonce != truth.nonce)),
            (Reason::WrongBalance, claims().any(|(claim, truth)| claim.balance != truth.balance)),
        ];
        false_claims.into_iter().find_map(|(reason, is_false)| is_false.then_some(reason))
    }

    fn well_formed_body(&self, block: &Block) -> Option<Body> {
        block.decode().ok().filter(|body| self.is_well_formed(body, block.header.shard))
    }

    fn is_well_formed(&self, body: &Body, shard: Shard) -> bool {
        let Fees { min_fee, opening_fee, .. } = self.fees;
        let distinct: BTreeSet<_> = body.senders.iter().map(|sender| sender.id).collect();
        distinct.len() == body.senders.len()
            && body.senders.iter().all(|sender| {
                let Sender { claim, payments, .. } = sender;
                let cost: u128 = payments
                    .iter()
                    .map(|payment| u128::from(payment.amount) + u128::from(payment.fee))
                    .sum();
                sender.id.shard == shard
                    && self.get(sender.id).is_some()
                    && claim.balance.max(claim.nonce) < 1 << 63
                    && cost <= claim.balance.into()
                    && payments
                        .iter()
                        .zip(claim.nonce..)
                        .all(|(payment, nonce)| payment.nonce == nonce)
                    && payments.iter().all(|payment| match payment.to {
                        Receiver::Account(id) => self.get(id).is_some() && payment.fee >= min_fee,
                        Receiver::New { shard, .. } => {
                            shard.index() < self.tables.len()
                                && payment.fee >= min_fee + opening_fee
                        }
                    })
            })
    }

    /// Applies a body that had no fault before its round.
    pub(super) fn apply(&mut self, body: &Body) {
        for transfer in body.transfers().map(|signed| signed.transfer) {
            let sender = &mut self.tables[transfer.from.shard.index()][transfer.from.row as usize];
            sender.balance -= transfer.amount + transfer.fee;
            sender.nonce += 1;
            self.burned += u128::from(transfer.fee);
            match transfer.to {
                Receiver::Account(id) => {
                    self.tables[id.shard.index()][id.row as usize].balance += transfer.amount
                }
                Receiver::New { shard, owner } => self.tables[shard.index()].push(Account {
                    owner,
                    balance: transfer.amount,
                    nonce: 0,
                }),
            }
        }
    }

    pub(super) fn rows(&self) -> Vec<u32> {
        self.tables.iter().map(|table| table.len() as u32).collect()
    }

    pub(super) fn total(&self, shard: Shard) -> u128 {
        self.tables[shard.index()].iter().map(|account| u128::from(account.balance)).sum()
    }

    pub(super) fn table_digest(&self, shard: Shard) -> Hash {
        digest(&self.tables[shard.index()].iter().map(Account::to_row).collect::<Vec<_>>())
    }

    /// The weight of a shard's table in a node's share: its Lagrange coefficient among the shards that
    /// there were when it began, times the node's distance from each later one.
    fn weight(&self, node: NodeIndex, shard: usize) -> Element {
        let first_shards = usize::from(self.script.network(0).settings.shards).max(shard + 1);
        let factor = |other: usize| {
            let distance = field::worker_point(node.worker()) - field::owner_point(other);
            if other < first_shards {
                distance / (field::owner_point(shard) - field::owner_point(other))
            } else {
                distance
            }
        };
        (0..self.tables.len()).filter(|&other| other != shard).map(factor).product()
    }

    /// The digest of a node's share, encoded afresh.
    pub(super) fn share_digest(&self, node: NodeIndex) -> Hash {
        let mut share = vec![Row::default(); self.tables.iter().map(Vec::len).max().unwrap_or(0)];
        for (shard, table) in self.tables.iter().enumerate() {
            let gamma = self.weight(node, shard);
            for (sum, account) in share.iter_mut().zip(table) {
                field::add_scaled(sum, gamma, &account.to_row());
            }
        }
        digest(&share)
    }
}
