//! Answering a peer from what the node has stored. Each answer is charged to that peer's budget.

use vers_chain::store::StoreError;
use vers_chain::{Hash, NodeIndex, Round, codec};
use vers_coding::Element;
use vers_consensus::{self as consensus, FinalRound, Judgement};

use super::chain::Chain;
use super::context::Context;
use crate::history::Format;
use crate::message::{MAX_ROUNDS, MAX_SHARE_ROWS};
use crate::{Message, ShareOf};
use vers_client::max_message_bytes;

/// Sends as many rounds from `first` on as fit in a message, or the tip if `first` has left the
/// window.
pub(super) fn rounds(
    context: &mut Context,
    chain: &Chain,
    to: NodeIndex,
    first: Round,
) -> Result<(), StoreError> {
    let tip = chain.tip().round;
    if first < chain.archive.first_whole() {
        if let Some(tip) = tip_without_blocks(context, chain, to)? {
            context.send(to, Message::Tip(first, Box::new(tip)));
        }
        return Ok(());
    }

    // The peer may know of no later epoch, with its larger messages.
    let limit = max_message_bytes(context.epochs.at(first)) - 1_024;
    let mut rounds = Vec::new();
    let mut bytes = 0;
    for round in (first.0..=tip.0).take(MAX_ROUNDS) {
        let Some(mut whole) = chain.archive.whole(Round(round))? else { break };
        bytes += codec::size(&whole);
        if bytes <= limit {
            rounds.push(whole);
            continue;
        }
        // The peer asks for the blocks that do not fit, each from another node.
        if rounds.is_empty() {
            whole.blocks.truncate(1);
            rounds.push(whole);
        }
        break;
    }
    context.budgets.charge(to, bytes);
    context.send(to, Message::Rounds(rounds));
    Ok(())
}

/// Sends an accepted block of a final round in the window.
pub(super) fn block(
    context: &mut Context,
    chain: &Chain,
    to: NodeIndex,
    round: Round,
    hash: Hash,
) -> Result<(), StoreError> {
    let blocks = chain.archive.whole(round)?.map(|whole| whole.blocks).unwrap_or_default();
    context.budgets.charge(to, codec::size(&blocks));
    let spec = context.epochs.at(round);
    if let Some(block) = blocks.into_iter().find(|block| block.hash(spec) == hash) {
        context.send(to, Message::Consensus(consensus::Message::Block(block)));
    }
    Ok(())
}

/// Sends the last final round without its blocks, to a peer that has yet to finalize it.
pub(super) fn certificate(
    context: &mut Context,
    chain: &Chain,
    to: NodeIndex,
) -> Result<(), StoreError> {
    if let Some(tip) = tip_without_blocks(context, chain, to)? {
        context.send(to, Message::Rounds(vec![tip]));
    }
    Ok(())
}

/// Reads the last final round, at a peer's expense.
fn tip_without_blocks(
    context: &mut Context,
    chain: &Chain,
    peer: NodeIndex,
) -> Result<Option<FinalRound>, StoreError> {
    let Some(whole) = chain.archive.whole(chain.tip().round)? else { return Ok(None) };
    context.budgets.charge(peer, codec::size(&whole));
    Ok(Some(FinalRound { blocks: Vec::new(), ..whole }))
}

/// Sends the node's share of `item`, if it has one that it trusts. Rows must be wanted in the code
/// that it holds them in: that of the `epoch` with this hash, or else of epoch 0.
pub(super) fn share(
    context: &mut Context,
    chain: &Chain,
    to: NodeIndex,
    id: u64,
    item: ShareOf,
    epoch: Option<Hash>,
) -> Result<Judgement, StoreError> {
    let spec = context.spec();
    let has_code = epoch.unwrap_or(*spec.id()) == *spec.epoch_hash();
    match item {
        ShareOf::Rows { count, .. } if count > MAX_SHARE_ROWS => return Ok(Judgement::Invalid),
        ShareOf::Rows { .. } if !chain.is_sound() || !has_code => {}
        ShareOf::Rows { round, first, count } => {
            if let Some(past) = chain.archive.rows_at(chain.ledger.share(), round, first, count)? {
                context.budgets.charge(to, past.bytes_read + size_of_val(&past.rows[..]));
                let share = past.rows.into_flattened();
                let answer = match epoch {
                    Some(epoch) => Message::Rows(id, epoch, item, share),
                    None => Message::Share(id, item, share),
                };
                context.send(to, answer);
            }
        }
        ShareOf::History(round) => history(context, chain, to, id, round, Format::Signed)?,
    }
    Ok(Judgement::Ignore)
}

/// Sends the node's share of a final round, in the format that is wanted if it has that.
pub(super) fn history(
    context: &mut Context,
    chain: &Chain,
    to: NodeIndex,
    id: u64,
    round: Round,
    wanted: Format,
) -> Result<(), StoreError> {
    let found = chain.archive.history_share(round, wanted)?;
    // Making it may have taken a pass over the whole round.
    let passes = context.spec().shards().len() + 1;
    context.budgets.charge(to, found.elements * size_of::<Element>() * passes);
    let Some((format, share)) = found.share else { return Ok(()) };
    let answer = match format {
        Format::Unsigned => Message::History(id, round, share),
        Format::Signed => Message::Share(id, ShareOf::History(round), share),
    };
    context.send(to, answer);
    Ok(())
}

/// Sends the proof of the epochs after this one, if there are any.
pub(super) fn epochs(context: &mut Context, to: NodeIndex, after: u32) {
    let proof = context.epochs.proof_after(after);
    if !proof.rounds.is_empty() {
        context.budgets.charge(to, codec::size(&proof));
        context.send(to, Message::Epochs(proof));
    }
}

#[cfg(test)]
mod tests {
    use vers_chain::Signature;

    use super::*;
    use crate::replica::testing::{self, Network};

    #[test]
    fn a_share_that_is_read_in_vain_is_paid_for() {
        let network = Network::new();
        let mut context = network.context(0);
        let mut chain = network.chain(0);
        let mut fetched = network.history();
        fetched.blocks[0].header.signature = Signature([0; 64]);
        fetched.blocks[0].body = vec![0; 1 << 20].into();
        chain.jump(fetched.outcome.tip(), context.me()).unwrap();
        chain.archive.fill(&fetched).unwrap();

        let peer = NodeIndex(1);
        let mut requests = 0;
        while context.budgets.can_pay(peer, context.now()) {
            assert!(requests < 250, "a budget pays for 125 MB");
            history(&mut context, &chain, peer, 1, Round(1), Format::Signed).unwrap();
            requests += 1;
        }
        assert_eq!(testing::sent(&mut context), []);
    }
}
