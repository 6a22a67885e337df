//! Answering a peer's query for a share. Each answer is charged to that peer's budget.

use vers_chain::store::StoreError;
use vers_chain::{Hash, NodeIndex, Round};
use vers_client::{Place, SignedShare};
use vers_coding::Element;
use vers_consensus::Judgement;

use crate::context::Context;
use crate::storage::Format;
use crate::wire::{MAX_SHARE_ROWS, Message, ShareOf, Traffic};

/// Sends the node's share of `item`, if it has one that it trusts. Rows must be wanted in the code
/// that it holds them in: that of the `epoch` with this hash, or else of epoch 0.
pub(crate) fn share(
    context: &mut Context,
    to: NodeIndex,
    id: u64,
    item: ShareOf,
    epoch: Option<Hash>,
) -> Result<Judgement, StoreError> {
    let spec = context.spec();
    let has_code = epoch.unwrap_or(*spec.id()) == *spec.epoch_hash();
    match item {
        ShareOf::Rows { count, .. } if count > MAX_SHARE_ROWS => return Ok(Judgement::Invalid),
        ShareOf::Rows { .. } if !context.condition().may_use_tables() || !has_code => {}
        ShareOf::Rows { round, first, count } => {
            if let Some(past) = context.chain.share_at(round, first, count) {
                context.charge(to, Traffic::Queries, past.cost + size_of_val(&past.rows[..]));
                let share = past.rows.into_flattened();
                let answer = match epoch {
                    Some(epoch) => Message::Rows(id, epoch, item, share),
                    None => Message::Share(id, item, share),
                };
                context.send(to, answer);
            }
        }
        ShareOf::History(round) => history(context, to, id, round, Format::Signed)?,
    }
    Ok(Judgement::Ignore)
}

/// What a peer pays for a share of a round that is this long. Making it may take a pass over the whole round.
pub(crate) fn history_cost(elements: usize, context: &Context) -> usize {
    elements * size_of::<Element>() * (context.spec().shards().len() + 1)
}

/// Sends the node's share of a final round, in the format that is wanted if it has that.
pub(crate) fn history(
    context: &mut Context,
    to: NodeIndex,
    id: u64,
    round: Round,
    wanted: Format,
) -> Result<(), StoreError> {
    let found = context.chain.archive.history_share(round, wanted)?;

    context.charge(to, Traffic::Queries, history_cost(found.elements, context));
    let Some((format, share)) = found.share else { return Ok(()) };
    let answer = match format {
        Format::Unsigned => Message::History(id, round, share),
        Format::Signed => Message::Share(id, ShareOf::History(round), share),
    };
    context.send(to, answer);
    Ok(())
}

/// Sends the node's signed share of a row after `round`, if it has a sound one in the code of that `epoch`.
pub(crate) fn signed_share(
    context: &mut Context,
    to: NodeIndex,
    id: u64,
    epoch: Hash,
    round: Round,
    row: u32,
) -> Result<(), StoreError> {
    let spec = context.spec();
    let is_in_epoch = epoch == *spec.epoch_hash() && round.next() >= spec.first_round();
    if !is_in_epoch || !context.condition().may_sign_shares() {
        return Ok(());
    }
    let chain = &context.chain;
    let Some(past) = chain.share_at(round, row, 1) else {
        return Ok(());
    };
    let state = if round == chain.tip().round {
        Some(chain.tip().state.clone())
    } else if round == Round(0) {
        Some(spec.genesis_tip().state)
    } else {
        chain.archive.outcome(round)?.map(|outcome| outcome.state)
    };
    let Some(state) = state else { return Ok(()) };
    context.charge(to, Traffic::Queries, past.cost);
    if let Some(share) = past.rows.first() {
        let signed =
            SignedShare::new(share, Place { round, counts: &state.rows, row }, &context.seat);
        context.send(to, Message::SignedShare(id, signed));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use vers_chain::Signature;

    use super::*;
    use crate::testing::{self, Network};

    #[test]
    fn a_share_that_is_read_in_vain_is_paid_for() {
        let network = Network::new();
        let mut context = network.context(0);
        let mut fetched = network.history();
        fetched.blocks[0].header.signature = Signature([0; 64]);
        fetched.blocks[0].body = vec![0; 1 << 20].into();
        context.chain.jump(fetched.outcome.tip()).unwrap();
        context.chain.archive.fill(&fetched).unwrap();

        let peer = NodeIndex(1);
        let mut requests = 0;
        while context.peers.can_pay(peer, Traffic::Queries, context.timers.now()) {
            assert!(requests < 250, "a budget pays for 125 MB");
            history(&mut context, peer, 1, Round(1), Format::Signed).unwrap();
            requests += 1;
        }
        assert_eq!(testing::sent(&mut context), []);
    }
}
