//! Helping a peer to catch up, from what the node has stored. Each answer is charged to that peer's budget.

use vers_chain::store::StoreError;
use vers_chain::{Hash, NodeIndex, Round, codec};
use vers_consensus::{self as consensus, FinalRound};

use crate::context::Context;
use crate::wire::{MAX_ROUNDS, Message, Traffic};

/// Sends as many rounds from `first` on as fit in a message, or the tip if `first` has left the
/// window.
pub(crate) fn rounds(context: &mut Context, to: NodeIndex, first: Round) -> Result<(), StoreError> {
    let tip = context.tip().round;
    if first < context.chain.archive.first_whole() {
        if let Some(tip) = tip_without_blocks(context, to)? {
            context.send(to, Message::Tip(first, Box::new(tip)));
        }
        return Ok(());
    }

    // The peer may know of no later epoch, with its larger messages.
    let limit = Message::max_bytes(context.epochs().at(first)) - 1_024;
    let mut rounds = Vec::new();
    let mut bytes = 0;
    for round in (first.0..=tip.0).take(MAX_ROUNDS) {
        let Some(mut whole) = context.chain.archive.whole(Round(round))? else { break };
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
    context.charge(to, Traffic::CatchUp, bytes);
    context.send(to, Message::Rounds(rounds));
    Ok(())
}

/// Sends an accepted block of a final round in the window.
pub(crate) fn block(
    context: &mut Context,
    to: NodeIndex,
    round: Round,
    hash: Hash,
) -> Result<(), StoreError> {
    let blocks = context.chain.archive.whole(round)?.map(|whole| whole.blocks).unwrap_or_default();
    context.charge(to, Traffic::CatchUp, codec::size(&blocks));
    let spec = context.epochs().at(round);
    if let Some(block) = blocks.into_iter().find(|block| block.hash(spec) == hash) {
        context.send(to, Message::Consensus(consensus::Message::Block(block)));
    }
    Ok(())
}

/// Sends the last final round without its blocks, to a peer that has yet to finalize it.
///
/// That may be a round that this node has jumped to. Faulty nodes can keep its certificate from all others, who then
/// lack this node's vote as well, and only they have the blocks that this node needs in order to go on.
pub(crate) fn certificate(context: &mut Context, to: NodeIndex) -> Result<(), StoreError> {
    let jumped_to =
        context.jumped_to.clone().filter(|round| round.outcome().round == context.tip().round);
    if let Some(round) = &jumped_to {
        context.charge(to, Traffic::CatchUp, codec::size(round));
    }
    if let Some(tip) = tip_without_blocks(context, to)?.or(jumped_to) {
        context.send(to, Message::Rounds(vec![tip]));
    }
    Ok(())
}

/// Reads the last final round, at a peer's expense.
fn tip_without_blocks(
    context: &mut Context,
    peer: NodeIndex,
) -> Result<Option<FinalRound>, StoreError> {
    let Some(whole) = context.chain.archive.whole(context.tip().round)? else { return Ok(None) };
    context.charge(peer, Traffic::CatchUp, codec::size(&whole));
    Ok(Some(FinalRound { blocks: Vec::new(), ..whole }))
}

/// Sends the proof of the epochs after this one, if there are any.
pub(crate) fn epochs(context: &mut Context, to: NodeIndex, after: u32) {
    let proof = context.epochs().proof_after(after);
    if !proof.rounds.is_empty() {
        context.charge(to, Traffic::CatchUp, codec::size(&proof));
        context.send(to, Message::Epochs(proof));
    }
}
