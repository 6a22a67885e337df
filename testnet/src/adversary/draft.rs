//! The blocks that a leader can sign in place of its honest one.

use std::sync::Arc;

use vers_chain::{
    Account, AccountId, Block, Body, Receiver, Round, Sender, Shard, Spec, Tip, Transfer, codec,
};
use vers_coding::field::MODULUS;
use vers_consensus::{self as consensus, Seat};
use vers_node::Message;

use super::{Context, payment};
use crate::account_key;
use crate::attacker::Letter;
use crate::scenario::{Fault, rows};

/// A leader's honest block, from which other blocks for that round can be made under its key.
#[derive(Clone)]
pub struct Draft {
    block: Block,
    seat: Arc<Seat>,
    spec: Arc<Spec>,
    tip: Tip,
    /// The scripted accounts, which an added shard lacks at first.
    accomplice: Option<Account>,
    cheat: Option<Account>,
}

impl Draft {
    pub(super) fn new(block: Block, context: &Context) -> Self {
        let (header, ledger) = (block.header.value.clone(), context.replica.ledger());
        let account = |row| ledger.account(AccountId::new(header.shard, row));
        Self {
            block,
            seat: Arc::clone(context.replica.seat()),
            // The node may have entered the next epoch in the turn in which it sent the block.
            spec: Arc::clone(context.replica.epochs().at(header.round)),
            tip: Tip { round: header.round.minus(1), hash: header.parent, ..ledger.tip().clone() },
            accomplice: account(rows::ACCOMPLICE),
            cheat: account(rows::CHEAT),
        }
    }

    /// The block's round.
    pub fn round(&self) -> Round {
        self.block.header.round
    }

    /// The block's shard.
    pub fn shard(&self) -> Shard {
        self.block.header.shard
    }

    /// The block as an honest leader would send it.
    pub fn honest(&self) -> Letter {
        self.letter(self.block.clone())
    }

    /// A valid block that differs from the honest one, and from every other version, by one transfer. A shard that has
    /// just been added has no account to make that from.
    pub fn version(&self, number: u16) -> Option<Letter> {
        Some(self.letter(self.block_version(number.into())?))
    }

    /// The honest block with one bad transfer, unless this chain leaves no room for that fault.
    pub fn invalid(&self, fault: Fault) -> Option<Letter> {
        Some(self.letter(self.invalid_block(fault)?))
    }

    fn letter(&self, block: Block) -> Letter {
        let message = Message::Consensus(consensus::Message::Block(block));
        Letter::new(message, self.seat.node, self.round(), Arc::clone(&self.spec))
    }

    pub(super) fn block_version(&self, number: usize) -> Option<Block> {
        let id = AccountId::new(self.shard(), rows::ACCOMPLICE);
        Some(self.with_senders(vec![self.sender(id, self.accomplice?, 1 + number as u64, id)]))
    }

    pub(super) fn invalid_block(&self, fault: Fault) -> Option<Block> {
        Some(self.with_senders(self.bad_senders(fault)?))
    }

    /// The block with more senders, signed again. Its own senders are dropped if there is no room.
    fn with_senders(&self, senders: Vec<Sender>) -> Block {
        let added = senders.len();
        let mut body = Body { senders };
        body.senders.extend(self.block.decode().unwrap_or_default().senders);
        while codec::size(&body) > self.spec.settings().max_block_bytes as usize
            && body.senders.len() > added
        {
            body.senders.pop();
        }
        Block::new(self.shard(), &body, self.seat.node, &self.seat.key, &self.tip, &self.spec)
    }

    /// A block's entry for one payment, true to `claim` and signed with the key of `signer`.
    fn sender(&self, id: AccountId, claim: Account, amount: u64, signer: AccountId) -> Sender {
        let signed =
            payment(id, claim.nonce, amount, &self.spec).sign(&account_key(signer), self.spec.id());
        Sender { id, claim, payments: vec![signed.into()] }
    }

    /// Each fault gets past every check but one.
    fn bad_senders(&self, fault: Fault) -> Option<Vec<Sender>> {
        let shard = self.shard();
        let cheat = AccountId::new(shard, rows::CHEAT);
        let thief = AccountId::new(shard, rows::ACCOMPLICE);
        let truth = self.cheat?;
        let fees = self.spec.fees();
        let amount_for = |cost: u64| cost.saturating_sub(fees.min_fee);
        let spend = |claim: Account, cost| self.sender(cheat, claim, amount_for(cost), cheat);
        Some(match fault {
            Fault::Overspend => {
                vec![spend(Account { balance: truth.balance + 1, ..truth }, truth.balance + 1)]
            }
            // An account that has sent nothing has no nonce to use again, so it skips one instead.
            Fault::Replay => {
                vec![spend(Account { nonce: truth.nonce.checked_sub(1).unwrap_or(1), ..truth }, 1)]
            }
            Fault::Theft => vec![self.sender(
                cheat,
                Account { owner: account_key(thief).public(), ..truth },
                amount_for(truth.balance),
                thief,
            )],
            Fault::DoubleSpend => {
                vec![spend(truth, truth.balance), spend(truth, truth.balance.saturating_sub(1))]
            }
            // This claim equals the true balance modulo the field's prime.
            Fault::Wraparound => vec![spend(
                Account { balance: truth.balance.saturating_add(MODULUS), ..truth },
                truth.balance + 1,
            )],
            Fault::BadSignature => vec![self.sender(cheat, truth, 1, thief)],
            Fault::Padding => vec![Sender { id: cheat, claim: truth, payments: Vec::new() }],
            Fault::Underpay => {
                let owner = account_key(thief).public();
                let to = Receiver::New { shard, owner };
                let fee = fees.least(to).checked_sub(1)?;
                let transfer = Transfer { from: cheat, nonce: truth.nonce, to, amount: 1, fee };
                let signed = transfer.sign(&account_key(cheat), self.spec.id());
                vec![Sender { id: cheat, claim: truth, payments: vec![signed.into()] }]
            }
            // The claim is true of this shard's row, and the debit would land on the next shard's.
            Fault::Malformed => {
                let foreign = Shard((shard.0 + 1) % self.spec.settings().shards.max(2));
                vec![self.sender(AccountId::new(foreign, rows::CHEAT), truth, 1, cheat)]
            }
        })
    }
}
