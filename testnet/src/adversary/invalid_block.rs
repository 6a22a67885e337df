//! A leader adds one bad transfer to its block. Each fault gets past every check but one.

use vers_chain::{Account, AccountId, Receiver, Sender, Shard, Transfer};
use vers_coding::field::MODULUS;

use super::{Adversary, Context, Deal};
use crate::account_key;
use crate::scenario::{Fault, Kind, rows};

pub(super) struct InvalidBlock;

impl Adversary for InvalidBlock {
    fn deal(&self, context: &Context, mut deals: Vec<Deal>) -> Vec<Deal> {
        for Deal { block, .. } in &mut deals {
            let shard = block.header.shard;
            let senders =
                context.scenario.attacks_in(block.header.round).find_map(|kind| match kind {
                    Kind::InvalidBlock { shards, fault } if shards.contains(&shard) => {
                        senders(context, shard, *fault)
                    }
                    _ => None,
                });
            if let Some(senders) = senders {
                *block = context.with_senders(block, senders);
            }
        }
        deals
    }
}

fn senders(context: &Context, shard: Shard, fault: Fault) -> Option<Vec<Sender>> {
    let cheat = AccountId::new(shard, rows::CHEAT);
    let thief = AccountId::new(shard, rows::ACCOMPLICE);
    let truth = context.replica.ledger().account(cheat)?;
    let fees = context.spec().fees();
    let amount_for = |cost: u64| cost.saturating_sub(fees.min_fee);
    let spend = |claim: Account, cost| context.sender(cheat, claim, amount_for(cost), cheat);
    Some(match fault {
        Fault::Overspend => {
            vec![spend(Account { balance: truth.balance + 1, ..truth }, truth.balance + 1)]
        }
        // An account that has sent nothing has no nonce to use again, so it skips one instead.
        Fault::Replay => {
            vec![spend(Account { nonce: truth.nonce.checked_sub(1).unwrap_or(1), ..truth }, 1)]
        }
        Fault::Theft => vec![context.sender(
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
        Fault::BadSignature => vec![context.sender(cheat, truth, 1, thief)],
        Fault::Padding => vec![Sender { id: cheat, claim: truth, payments: Vec::new() }],
        Fault::Underpay => {
            let owner = account_key(thief).public();
            let to = Receiver::New { shard, owner };
            let fee = fees.least(to).checked_sub(1)?;
            let transfer = Transfer { from: cheat, nonce: truth.nonce, to, amount: 1, fee };
            let signed = transfer.sign(&account_key(cheat), context.spec().id());
            vec![Sender { id: cheat, claim: truth, payments: vec![signed.into()] }]
        }
        // The claim is true of this shard's row, and the debit would land on the next shard's.
        Fault::Malformed => {
            let foreign = Shard((shard.0 + 1) % context.spec().settings().shards.max(2));
            vec![context.sender(AccountId::new(foreign, rows::CHEAT), truth, 1, cheat)]
        }
    })
}
