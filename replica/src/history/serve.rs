//! Answering a peer that fetches history in bulk. Each answer is charged to that peer's budget.
//!
//! The node answers even if it has nothing, so that the peer can turn to another at once.

use vers_chain::store::StoreError;
use vers_chain::{NodeIndex, Round, codec};
use vers_consensus::Judgement;

use crate::context::Context;
use crate::shares::serve::history_cost;
use crate::storage::Format;
use crate::wire::span::{
    BULK_SHARE_BYTES, MAX_BULK_ROUNDS, MAX_BULK_SHARES, SPAN_ROUNDS, span_around,
};
use crate::wire::{BulkShare, Message, Traffic};

/// What a peer pays for each record that is read for it.
const RECORD_COST: usize = 2 << 10;
/// What it pays for each share in bulk, beside its length. Finding one takes up to three records.
pub(super) const SHARE_COST: usize = 3 * RECORD_COST;
/// An answer with outcomes ends once so many records have been read for it. A sealed span is one record, and any other
/// one for each round.
const MAX_RECORDS: u64 = 192;
/// It also ends before it is longer than this, which fits in a message of any chain, unless its first span does not.
const MAX_OUTCOME_BYTES: usize = 320 << 10;
/// The most that a peer is charged for outcomes or times.
pub(super) const MAX_COST: usize = 1 << 20;

pub(super) fn records_read(context: &Context) -> u64 {
    context.chain.archive.store().reads().records
}

fn is_in_limits(first: Round, last: Round) -> bool {
    Round(0) < first && first <= last && last.0 - first.0 < MAX_BULK_ROUNDS
}

/// Charges for the records read since there were `before`, and for the answer, and sends that.
fn answer(context: &mut Context, to: NodeIndex, before: u64, message: Message) -> Judgement {
    let cost = (records_read(context) - before) as usize * RECORD_COST + codec::size(&message);
    context.charge(to, Traffic::Queries, cost.min(MAX_COST));
    context.send(to, message);
    Judgement::Ignore
}

pub(crate) fn outcomes(
    context: &mut Context,
    to: NodeIndex,
    id: u64,
    first: Round,
    mut last: Round,
) -> Result<Judgement, StoreError> {
    if !is_in_limits(first, last) {
        return Ok(Judgement::Invalid);
    }
    let before = records_read(context);
    let (mut runs, mut bytes) = (Vec::new(), 0);
    while first <= last && records_read(context) < before + MAX_RECORDS {
        let Some(run) = context.chain.archive.outcome_run(last)? else { break };
        bytes += codec::size(&run);
        let limit = if runs.is_empty() {
            Message::max_bytes(&context.roster) - 1_024
        } else {
            MAX_OUTCOME_BYTES
        };
        if bytes > limit {
            break;
        }
        let is_broken_off = run.first != *span_around(last).start();
        last = run.first.minus(1);
        runs.push(run);
        if is_broken_off || runs.len() as u64 == MAX_BULK_ROUNDS / SPAN_ROUNDS {
            break;
        }
    }
    Ok(answer(context, to, before, Message::Outcomes(id, runs)))
}

pub(crate) fn times(
    context: &mut Context,
    to: NodeIndex,
    id: u64,
    first: Round,
    last: Round,
) -> Result<Judgement, StoreError> {
    if !is_in_limits(first, last) {
        return Ok(Judgement::Invalid);
    }
    let before = records_read(context);
    let times = context.chain.archive.times(&(first..=last))?;
    Ok(answer(context, to, before, Message::Times(id, times)))
}

pub(crate) fn shares(
    context: &mut Context,
    to: NodeIndex,
    id: u64,
    rounds: &[Round],
) -> Result<Judgement, StoreError> {
    if rounds.len() > MAX_BULK_SHARES {
        return Ok(Judgement::Invalid);
    }
    let (mut shares, mut bytes) = (Vec::new(), 0);
    for &round in rounds {
        let found = context.chain.archive.stored_share(round, Format::Unsigned)?;
        context.charge(to, Traffic::Queries, SHARE_COST + history_cost(found.elements, context));
        let share = found
            .share
            .map(|(format, elements)| BulkShare { is_signed: format == Format::Signed, elements });
        let share = share.unwrap_or_default();
        let length = size_of_val(&share.elements[..]);
        // The largest share fits in a message only if it is alone.
        if bytes > 0 && bytes + length > Message::max_bytes(&context.roster) - (8 << 10) {
            break;
        }
        bytes += length;
        shares.push(share);
        if bytes >= BULK_SHARE_BYTES {
            break;
        }
    }
    context.send(to, Message::Shares(id, shares));
    Ok(Judgement::Ignore)
}
