//! What clients read: rounds, blocks, transfers, accounts and evidence.

use vers_chain::store::StoreError;
use vers_chain::{Account, AccountId, Block, Body, Changes, Hash, Receiver, Round, Spec};
use vers_coding::Element;

use super::chain::Chain;
use super::context::Context;
use super::queries::{Purpose, Queries, Wanted};
use crate::api::{
    AccountInfo, ApiError, BlockInfo, EvidenceInfo, JailInfo, MAX_ACCOUNTS, NetworkInfo, Response,
    TransferInfo,
};
use crate::archive::bodies;
use crate::history::History;
use crate::{Epochs, RequestId, ShareOf};

fn check_final(chain: &Chain, round: Round) -> Result<(), ApiError> {
    let last = chain.tip().round;
    if (Round(1)..=last).contains(&round) {
        Ok(())
    } else {
        Err(ApiError::NoSuchRound { round, last })
    }
}

/// Answers with a final round.
pub(super) fn round(
    context: &mut Context,
    chain: &Chain,
    id: RequestId,
    round: Round,
) -> Result<(), StoreError> {
    let response = match check_final(chain, round) {
        Ok(()) => match chain.archive.info(round)? {
            Some(info) => Ok(Response::Round(Box::new(info))),
            None => Err(ApiError::Missed(round)),
        },
        Err(error) => Err(error),
    };
    context.respond(id, response);
    Ok(())
}

/// Answers from a round's blocks, or asks for their shares if it has left the window.
pub(super) fn blocks(
    context: &mut Context,
    chain: &Chain,
    queries: &mut Queries,
    id: RequestId,
    round: Round,
    wanted: Wanted,
) -> Result<(), StoreError> {
    if let Err(error) = check_final(chain, round) {
        context.respond(id, Err(error));
    } else if let Some(whole) = chain.archive.whole(round)? {
        context.respond(id, Ok(describe(&whole.into(), wanted, &context.epochs)));
    } else {
        let hash = chain.archive.outcome(round)?.map(|outcome| outcome.hash());
        let purpose = Purpose::Blocks(id, wanted, hash);
        if let Err(error) = queries.start_for_client(context, ShareOf::History(round), purpose) {
            context.respond(id, Err(error));
        }
    }
    Ok(())
}

/// How many accounts a shard has from `first` on, if that one exists.
pub(super) fn rows_from(
    context: &Context,
    chain: &Chain,
    first: AccountId,
) -> Result<u32, ApiError> {
    let Some(rows) = chain.tip().state.rows_of(first.shard) else {
        let last = context.spec().settings().shards - 1;
        return Err(ApiError::NoSuchShard { shard: first.shard, last });
    };
    if first.row >= rows {
        return Err(ApiError::NoSuchAccount { id: first, rows });
    }
    Ok(rows - first.row)
}

/// Asks for the shares of up to `count` accounts from `first` on.
pub(super) fn accounts(
    context: &mut Context,
    chain: &Chain,
    queries: &mut Queries,
    id: RequestId,
    first: AccountId,
    count: u32,
) -> Result<(), ApiError> {
    let count = count.clamp(1, MAX_ACCOUNTS).min(rows_from(context, chain, first)?);
    let item = ShareOf::Rows { round: chain.tip().round, first: first.row, count };
    queries.start_for_client(context, item, Purpose::Accounts(id, first))
}

/// Every jail term, with its evidence if this node has the round that carried it.
pub(super) fn jail(chain: &Chain) -> Result<Response, StoreError> {
    let epochs = chain.archive.epochs();
    let mut terms = Vec::new();
    for &term in &chain.tip().state.jail {
        // Evidence counts only in the epoch of its offence.
        let spec = epochs.at(term.offence);
        let sentenced = term.until.minus(spec.settings().jail_rounds.into());
        let carried = chain.archive.outcome(sentenced)?.map(|outcome| outcome.evidence);
        let evidence = carried.iter().flatten().find(|evidence| evidence.first.leader == term.node);
        let evidence = evidence.map(|evidence| EvidenceInfo::new(evidence, spec));
        terms.push(JailInfo::new(term, evidence));
    }
    Ok(Response::Evidence(terms))
}

pub(super) fn network(chain: &Chain, spec: &Spec) -> Response {
    Response::Network(Box::new(NetworkInfo::new(spec, chain.tip().round)))
}

pub(super) fn describe(history: &History, wanted: Wanted, epochs: &Epochs) -> Response {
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

pub(super) fn describe_accounts(rows: &[Element], first: AccountId, round: Round) -> Response {
    let described = (first.row..).zip(rows.as_chunks().0).map(|(row, elements)| {
        AccountInfo::new(AccountId { row, ..first }, Account::from_row(elements), round)
    });
    Response::Accounts(described.collect())
}
