//! Answering a peer's lookup. `clients::searches` is the other side, which checks the answer.

use vers_chain::store::StoreError;
use vers_chain::{AccountId, NodeIndex, codec};

use super::Keeper;
use crate::context::Context;
use crate::wire::{Hint, Lookup, MAX_HINTED_ROUNDS, MAX_HINTED_TRANSFERS, Message};

impl Keeper {
    pub(crate) fn serve_hint(
        &mut self,
        context: &mut Context,
        to: NodeIndex,
        id: u64,
        lookup: Lookup,
    ) -> Result<(), StoreError> {
        let Self { mempool, indexer, .. } = self;
        let condition = context.condition();
        let shard = condition.shard_to_serve();
        let mut hint = Hint { is_complete: shard.is_some(), ..Hint::default() };
        let mut sender = None;
        match (lookup, shard) {
            (Lookup::Transfer(hash), _) => {
                let (rounds, bytes) = indexer.find(&context.chain.archive, &hash)?;
                context.peers.charge(to, bytes);
                hint.is_complete &= condition.may_deny() && indexer.owed_rounds() == 0;
                hint.rounds = rounds.into_iter().take(MAX_HINTED_ROUNDS).collect();
                hint.waiting.extend(mempool.find(&hash, context.spec().id()));
                sender = hint.waiting.first().map(|signed| signed.transfer.from);
            }
            (Lookup::Owner(owner, first), Some(shard)) if shard >= first.shard => {
                let first = first.max(AccountId::new(shard, 0));
                hint.is_complete &= condition.may_deny();
                hint.rows = self.owners.rows_of(&owner, first, &context.chain.ledger);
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
        context.peers.charge(to, codec::size(&answer));
        context.send(to, answer);
        Ok(())
    }
}
