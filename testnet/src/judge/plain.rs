//! A plain, uncoded ledger: what the chain would be if one trusted machine ran it.
//!
//! It shares no rule with the node on purpose. A bug there must not be able to hide here.

use std::collections::BTreeSet;

use vers_chain::{
    Account, AccountId, Block, Body, Fees, Genesis, Hash, NodeIndex, Reason, Receiver, Row, Sender,
    Shard, Spec,
};
use vers_coding::field;

use super::trace::digest;

/// What is wrong with a block.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Faults {
    Malformed,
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
            Self::Malformed => reason == Reason::Malformed,
            Self::Found { claim, signature } => {
                claim == Some(reason) || signature && reason == Reason::BadSignature
            }
        }
    }

    /// What the verification function should say of the block.
    pub(super) fn claim(self) -> Option<Reason> {
        if let Self::Found { claim, .. } = self { claim } else { None }
    }
}

pub(super) struct Plain {
    tables: Vec<Vec<Account>>,
    fees: Fees,
    pub(super) burned: u128,
}

impl Plain {
    pub(super) fn new(genesis: &Genesis, fees: Fees) -> Self {
        let mut tables = vec![Vec::new(); genesis.settings.shards.into()];
        for account in &genesis.accounts {
            tables[account.shard.index()].push(Account {
                owner: account.owner,
                balance: account.balance,
                nonce: 0,
            });
        }
        Self { tables, fees, burned: 0 }
    }

    pub(super) fn get(&self, id: AccountId) -> Option<&Account> {
        self.tables.get(id.shard.index())?.get(id.row as usize)
    }

    pub(super) fn faults(&self, block: &Block, chain: &Hash) -> Faults {
        let Some(body) =
            block.decode().ok().filter(|body| self.is_well_formed(body, block.header.shard))
        else {
            return Faults::Malformed;
        };
        let claims =
            || body.senders.iter().filter_map(|sender| Some((sender.claim, self.get(sender.id)?)));
        let false_claims = [
            (Reason::WrongOwner, claims().any(|(claim, truth)| claim.owner != truth.owner)),
            (Reason::WrongNonce, claims().any(|(claim, truth)| claim.nonce != truth.nonce)),
            (Reason::WrongBalance, claims().any(|(claim, truth)| claim.balance != truth.balance)),
        ];
        let signature = body.senders.iter().any(|sender| {
            sender.transfers().any(|signed| {
                !sender.claim.owner.verifies(&signed.transfer.message(chain), &signed.signature)
            })
        });
        Faults::Found {
            claim: false_claims
                .into_iter()
                .find_map(|(reason, is_false)| is_false.then_some(reason)),
            signature,
        }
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

    /// The digest of a node's share, encoded afresh.
    pub(super) fn share_digest(&self, node: NodeIndex, spec: &Spec) -> Hash {
        let mut share = vec![Row::default(); self.tables.iter().map(Vec::len).max().unwrap_or(0)];
        for (table, gamma) in self.tables.iter().zip(spec.coefficients(node)) {
            for (sum, account) in share.iter_mut().zip(table) {
                field::add_scaled(sum, gamma, &account.to_row());
            }
        }
        digest(&share)
    }
}
