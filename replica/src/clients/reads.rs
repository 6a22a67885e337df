//! What clients read: rounds, accounts and evidence.

use vers_chain::store::StoreError;
use vers_chain::{Account, AccountId, Round, codec};
use vers_client::Encoded;
use vers_client::api::{AccountInfo, ApiError, JailInfo, MAX_ACCOUNTS, NetworkInfo};
use vers_client::spans::FULL_ANSWER_BYTES;
use vers_coding::Element;

use crate::context::{Asker, Context};
use crate::request::Response;
use crate::shares::{Purpose, Queries};
use crate::wire::ShareOf;
use crate::wire::span::MAX_BULK_ROUNDS;

/// An answer with outcomes ends once it has taken so many records.
const MAX_RECORDS: u64 = 192;

pub(super) fn check_final(context: &Context, round: Round) -> Result<(), ApiError> {
    let last = context.tip().round;
    if (Round(1)..=last).contains(&round) {
        Ok(())
    } else {
        Err(ApiError::NoSuchRound { round, last })
    }
}

/// Answers with a final round.
pub(crate) fn round(context: &mut Context, asker: Asker, round: Round) -> Result<(), StoreError> {
    let response = match check_final(context, round) {
        Ok(()) => match context.chain.archive.info(round)? {
            Some(info) => Ok(Response::Round(Box::new(info))),
            None => Err(ApiError::Missed(round)),
        },
        Err(error) => Err(error),
    };
    context.respond(asker, response);
    Ok(())
}

/// How many accounts a shard has from `first` on, if that one exists.
pub(super) fn rows_from(context: &Context, first: AccountId) -> Result<u32, ApiError> {
    let error = match context.tip().state.rows_of(first.shard) {
        Some(rows) if first.row < rows => return Ok(rows - first.row),
        Some(rows) => ApiError::NoSuchAccount { id: first, rows },
        None => {
            ApiError::NoSuchShard { shard: first.shard, last: context.spec().settings().shards - 1 }
        }
    };
    Err(if context.condition().may_deny() { error } else { ApiError::Behind })
}

/// Asks for the shares of up to `count` accounts from `first` on.
pub(crate) fn accounts(
    context: &mut Context,
    queries: &mut Queries,
    asker: Asker,
    first: AccountId,
    count: u32,
) -> Result<(), ApiError> {
    let count = count.clamp(1, MAX_ACCOUNTS).min(rows_from(context, first)?);
    let item = ShareOf::Rows { round: context.tip().round, first: first.row, count };
    queries.start_for_client(context, item, Purpose::Accounts(asker, first))
}

/// Every jail term, with its evidence if this node has the round that carried it.
pub(crate) fn jail(context: &Context) -> Result<Response, StoreError> {
    let outcome_of = |round| context.chain.archive.outcome(round);
    let terms = context.tip().state.jail.iter();
    let terms = terms.map(|&term| JailInfo::find(term, context.epochs(), outcome_of));
    Ok(Response::Evidence(terms.collect::<Result<_, _>>()?))
}

/// The spans of the rounds from `first` to `last`, newest first. It ends early at the limits of one answer, or at a span
/// that the node lacks.
pub(crate) fn outcomes(
    context: &Context,
    first: Round,
    mut last: Round,
) -> Result<Result<Response, ApiError>, StoreError> {
    if let Err(error) = check_final(context, last) {
        return Ok(Err(error));
    }
    let archive = &context.chain.archive;
    let first = first.clamp(last.minus(MAX_BULK_ROUNDS).next(), last);
    let last_record = archive.store().reads().records + MAX_RECORDS;
    let (mut spans, mut bytes) = (Vec::new(), 0);
    while first <= last
        && archive.store().reads().records < last_record
        && bytes < FULL_ANSWER_BYTES
    {
        let Some(span) = archive.span_up_to(last)? else { break };
        bytes += codec::size(&span);
        last = span.run.first.minus(1);
        spans.push(span);
    }
    Ok(if spans.is_empty() {
        Err(ApiError::Missed(last))
    } else {
        Ok(Response::Outcomes(Encoded(spans)))
    })
}

pub(crate) fn network(context: &Context) -> Response {
    Response::Network(Box::new(NetworkInfo::new(context.spec(), context.tip().round)))
}

pub(crate) fn describe_accounts(rows: &[Element], first: AccountId, round: Round) -> Response {
    let described = (first.row..).zip(rows.as_chunks().0).map(|(row, elements)| {
        AccountInfo::new(AccountId { row, ..first }, Account::from_row(elements), round)
    });
    Response::Accounts(described.collect())
}
