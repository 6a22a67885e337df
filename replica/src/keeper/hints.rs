//! Answering a peer's lookup. `clients::searches` is the other side, which checks the answer.

use vers_chain::store::StoreError;
use vers_chain::{AccountId, NodeIndex, codec};

use super::Keeper;
use crate::context::Context;
use crate::wire::{Hint, Lookup, MAX_HINTED_ROUNDS, MAX_HINTED_TRANSFERS, Message, Traffic};

/// The most lookups of one peer that wait for the index by owner. An honest one has no more under way.
const MAX_HELD: usize = 64;

impl Keeper {
    fn hold_lookup(&mut self, from: NodeIndex, id: u64, lookup: Lookup) {
        let held = self.held_lookups.entry(from).or_default();
        if held.len() < MAX_HELD {
            held.insert(id, lookup);
        }
    }

    /// Answers the lookups that have waited for the index by owner. Staying silent would leave the word to a faulty
    /// keeper, since a peer does not ask again after another keeper has answered.
    pub(super) fn serve_held_lookups(&mut self, context: &mut Context) -> Result<(), StoreError> {
        for (peer, lookups) in std::mem::take(&mut self.held_lookups) {
            for (id, lookup) in lookups {
                self.serve_hint(context, peer, id, lookup)?;
            }
        }
        Ok(())
    }

    pub(crate) fn serve_hint(
        &mut self,
        context: &mut Context,
        to: NodeIndex,
        id: u64,
        lookup: Lookup,
    ) -> Result<(), StoreError> {
        let Self { mempool, indexer, .. } = self;
        let shard = context.condition().shard_to_serve();
        let mut hint = Hint { is_complete: shard.is_some(), ..Hint::default() };
        let mut sender = None;
        match (lookup, shard) {
            (Lookup::Transfer(hash), _) => {
                let (rounds, bytes) = indexer.find(&context.chain.archive, &hash)?;
                context.charge(to, Traffic::Queries, bytes);
                hint.is_complete &= context.condition().may_deny() && indexer.owed_rounds() == 0;
                hint.rounds = rounds.into_iter().take(MAX_HINTED_ROUNDS).collect();
                hint.waiting.extend(mempool.find(&hash, context.spec().id()));
                sender = hint.waiting.first().map(|signed| signed.transfer.from);
            }
            (Lookup::Owner(owner, first), Some(shard)) if shard >= first.shard => {
                let first = first.max(AccountId::new(shard, 0));
                hint.is_complete &= context.condition().may_deny();
                let Some(rows) = self.owners.rows_of(&owner, first, &context.chain.ledger) else {
                    self.hold_lookup(to, id, lookup);
                    return Ok(());
                };
                hint.rows = rows;
            }
            (Lookup::Pending(id), Some(_)) => {
                hint.waiting = mempool.waiting(id).take(MAX_HINTED_TRANSFERS).collect();
                sender = Some(id);
            }
            _ => {}
        }
        if let Some((queued, free_nonce)) = sender.and_then(|id| mempool.standing(id)) {
            hint.queued = queued as u32;
            hint.free_nonce = free_nonce;
        }
        let answer = Message::Hint(id, hint);
        context.charge(to, Traffic::Queries, codec::size(&answer));
        context.send(to, answer);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use vers_chain::{Fees, Genesis, GenesisAccount, SecretKey, Settings, Shard, Spec};
    use vers_consensus::Seat;

    use super::*;
    use crate::testing;

    #[test]
    fn a_lookup_by_owner_is_answered_once_a_large_table_is_indexed_without_being_asked_again() {
        let [key, other] = [1, 2].map(|seed| SecretKey::from_seed([seed; 32]));
        let owner = key.public();
        let mut accounts =
            vec![GenesisAccount { shard: Shard(0), owner: other.public(), balance: 1 }; 20_000];
        accounts[19_999].owner = owner;
        let genesis = Genesis::new("test".into(), Settings::new(1, 1), &[owner], accounts);
        let spec = Arc::new(Spec::with_fees(&genesis, Fees::NONE).unwrap());
        let seat = Seat { spec, node: NodeIndex(0), key, check_all_signatures: false };
        let mut context = testing::context_of(seat, &genesis.accounts);
        let mut keeper = Keeper::open(&context, 10).unwrap();

        let lookup = Lookup::Owner(owner, AccountId::new(Shard(0), 0));
        keeper.serve_hint(&mut context, NodeIndex(0), 7, lookup).unwrap();
        assert_eq!(testing::sent(&mut context), [], "one input indexes only some of the rows");
        for _ in 0..5 {
            keeper.tend(&mut context).unwrap();
        }
        let sent = testing::sent(&mut context);
        assert!(
            matches!(&sent[..], [(_, Message::Hint(7, hint))] if hint.rows == [19_999]),
            "{sent:?}"
        );
    }
}
