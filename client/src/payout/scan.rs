//! Reading the chain's blocks to see which transfer has spent each of a payout's nonces.
//!
//! One call settles thousands of rows in this way. It also shows the signatures, which tell a row's transfer from an
//! equal one that somebody else has made with the same key.

use vers_chain::{AccountId, Receiver, Round, SecretKey, SignedTransfer, Verdict};

use super::book::{Book, Payment, Record};
use crate::api::MAX_RAW_ROUNDS;
use crate::spans::MAX_BULK_ROUNDS;
use crate::{Client, ClientError, RpcError};

fn incomplete(what: &str) -> ClientError {
    ClientError::Rpc {
        code: RpcError::UNAVAILABLE,
        message: format!("the node has not given {what}"),
    }
}

/// Scans some of the rounds after the scanned one, up to `last`, and gives what they settle.
pub(super) fn scan(
    client: &Client,
    book: &mut Book,
    last: Round,
    keys: &dyn Fn(AccountId) -> SecretKey,
) -> Result<Record, ClientError> {
    let last = last.min(book.scanned.plus(MAX_BULK_ROUNDS));
    let rounds = rounds_with_transfers(client, book, last)?;
    let mut record = Record { scanned: last, ..Record::default() };
    if rounds.is_empty() {
        return Ok(record);
    }
    let blocks = client.raw_blocks(&rounds[..rounds.len().min(MAX_RAW_ROUNDS)])?;
    if let Some(unread) = rounds.get(blocks.len()) {
        record.scanned = unread.minus(1);
    }
    for (&round, blocks) in rounds.iter().zip(blocks) {
        // An amendment's body has no transfers.
        let bodies: Vec<_> =
            blocks.iter().map(|block| block.decode().unwrap_or_default()).collect();
        let mut receivers = None;
        for (place, SignedTransfer { transfer, signature }) in
            bodies.iter().flat_map(|body| body.transfers()).enumerate()
        {
            let row = book.holder(transfer.from, transfer.nonce);
            let is_own = row.is_some_and(|row| {
                book.attempts(row).iter().any(|attempt| attempt.signature == signature)
            });
            // A row that is displaced is paid again, so that must not rest on the node's word.
            let is_signed = || {
                keys(transfer.from).public().verifies(&transfer.message(&book.chain), &signature)
            };
            if row.is_some() && !is_own && !is_signed() {
                let message = format!(
                    "the node shows a transfer that the owner of {} has not signed",
                    transfer.from
                );
                return Err(ClientError::Rpc { code: RpcError::UNAVAILABLE, message });
            }
            let Some(next) = book.nonces.get_mut(&transfer.from) else { continue };
            *next = transfer.nonce.saturating_add(1).max(*next);
            let Some(row) = row else { continue };
            if !is_own {
                record.displaced.push(row);
                continue;
            }
            let receiver = match transfer.to {
                Receiver::Account(id) => id,
                Receiver::New { .. } => {
                    let all = receivers.take().map_or_else(|| receivers_in(client, round), Ok)?;
                    *receivers
                        .insert(all)
                        .get(place)
                        .ok_or_else(|| incomplete("a new account's id"))?
                }
            };
            record.paid.push(Payment { row, fee: transfer.fee, round, receiver });
        }
    }
    Ok(record)
}

/// The rounds after the scanned one, up to `last`, that accepted a block with transfers in the shard of some sender.
fn rounds_with_transfers(
    client: &Client,
    book: &Book,
    mut last: Round,
) -> Result<Vec<Round>, ClientError> {
    let mut shards: Vec<usize> = book.nonces.keys().map(|sender| sender.shard.index()).collect();
    shards.dedup();
    let mut rounds = Vec::new();
    while last > book.scanned {
        let asked = last;
        for span in client.outcomes(book.scanned.next(), last)? {
            let outcomes = &span.run.outcomes;
            if outcomes.is_empty() || span.run.first.plus(outcomes.len() as u64) != last.next() {
                return Err(incomplete("every round's outcome"));
            }
            for (offset, outcome) in outcomes.iter().enumerate().rev() {
                let is_busy = |&shard: &usize| {
                    matches!(outcome.verdicts.get(shard), Some(Some(Verdict::Accepted(_))))
                };
                let round = span.run.first.plus(offset as u64);
                if round > book.scanned && shards.iter().any(is_busy) {
                    rounds.push(round);
                }
            }
            last = span.run.first.minus(1);
        }
        if last == asked {
            return Err(incomplete("any outcome"));
        }
    }
    rounds.reverse();
    Ok(rounds)
}

/// The account that got each of a round's transfers.
fn receivers_in(client: &Client, round: Round) -> Result<Vec<AccountId>, ClientError> {
    let blocks = client.blocks(round)?;
    Ok(blocks.iter().flat_map(|block| &block.applied).map(|applied| applied.receiver).collect())
}
