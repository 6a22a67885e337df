//! What clients read: rounds, blocks, transfers, accounts and evidence.

use vers_chain::store::StoreError;
use vers_chain::{Account, AccountId, Block, Body, Changes, Hash, Receiver, Round, Spec};
use vers_client::Epochs;
use vers_client::api::{
    AccountInfo, ApiError, BlockInfo, EvidenceInfo, JailInfo, MAX_ACCOUNTS, NetworkInfo,
    TransferInfo,
};
use vers_coding::Element;

use crate::context::{Asker, Context};
use crate::request::Response;
use crate::shares::{Purpose, Queries, Wanted};
use crate::storage::{History, bodies};
use crate::wire::ShareOf;

fn check_final(context: &Context, round: Round) -> Result<(), ApiError> {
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

/// Answers from a round's blocks, or asks for their shares if it has left the window.
pub(crate) fn blocks(
    context: &mut Context,
    queries: &mut Queries,
    asker: Asker,
    round: Round,
    wanted: Wanted,
) -> Result<(), StoreError> {
    if let Err(error) = check_final(context, round) {
        context.respond(asker, Err(error));
    } else if let Some(whole) = context.chain.archive.whole(round)? {
        context.respond(asker, Ok(describe(&whole.into(), wanted, context.epochs())));
    } else {
        let hash = context.chain.archive.outcome(round)?.map(|outcome| outcome.hash());
        let purpose = Purpose::Blocks(asker, wanted, hash);
        if let Err(error) = queries.start_for_client(context, ShareOf::History(round), purpose) {
            context.respond(asker, Err(error));
        }
    }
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

pub(crate) fn describe(history: &History, wanted: Wanted, epochs: &Epochs) -> Response {
    let spec = epochs.at(history.outcome.round);
    match wanted {
        Wanted::All => describe_blocks(&history.blocks, spec),
        Wanted::Transfer(hash) => {
            Response::Transfer(describe_transfer(history, hash, spec).map(Box::new))
        }
    }
}

/// The transfer with this hash, if the round applied it.
pub(super) fn describe_transfer(
    history: &History,
    hash: Hash,
    spec: &Spec,
) -> Option<TransferInfo> {
    let round = history.outcome.round;
    let bodies = bodies(&history.blocks);
    let changes = Changes::ending_with(&bodies, &history.outcome.state.rows);
    let mut opened = changes.opened().iter().map(|(id, _)| *id);
    for signed in bodies.iter().flat_map(Body::transfers) {
        let transfer = signed.transfer;
        let receiver = match transfer.to {
            Receiver::Account(id) => id,
            Receiver::New { .. } => opened.next()?,
        };
        if transfer.hash(spec.id()) == hash {
            return Some(TransferInfo::new(hash, round, signed, receiver));
        }
    }
    None
}

fn describe_blocks(blocks: &[Block], spec: &Spec) -> Response {
    let described =
        blocks.iter().zip(bodies(blocks)).map(|(block, body)| BlockInfo::new(block, &body, spec));
    Response::Blocks(described.collect())
}

pub(crate) fn describe_accounts(rows: &[Element], first: AccountId, round: Round) -> Response {
    let described = (first.row..).zip(rows.as_chunks().0).map(|(row, elements)| {
        AccountInfo::new(AccountId { row, ..first }, Account::from_row(elements), round)
    });
    Response::Accounts(described.collect())
}
