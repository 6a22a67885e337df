//! What clients read: rounds, accounts and evidence.

use vers_chain::store::StoreError;
use vers_chain::{Account, AccountId, Round};
use vers_client::api::{AccountInfo, ApiError, EvidenceInfo, JailInfo, MAX_ACCOUNTS, NetworkInfo};
use vers_coding::Element;

use crate::context::{Asker, Context};
use crate::request::Response;
use crate::shares::{Purpose, Queries};

use crate::wire::ShareOf;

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
    let epochs = context.epochs();
    let mut terms = Vec::new();
    for &term in &context.tip().state.jail {
        // Evidence counts only in the epoch of its offence.
        let spec = epochs.at(term.offence);
        let sentenced = term.until.minus(spec.settings().jail_rounds.into());
        let carried = context.chain.archive.outcome(sentenced)?.map(|outcome| outcome.evidence);
        let evidence = carried.iter().flatten().find(|evidence| evidence.first.leader == term.node);
        let evidence = evidence.map(|evidence| EvidenceInfo::new(evidence, spec));
        terms.push(JailInfo::new(term, evidence));
    }
    Ok(Response::Evidence(terms))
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
