//! The answers that are put together from keepers' hints.
//!
//! Only a shard's keepers have its indexes and its mempool, and any of them may lie. So a hint only says where
//! to look. The node checks it against a round's blocks, a decoded row or the owner's signature, and a faulty
//! keeper can at worst hide something, and only if no honest one answers.
//!
//! A search is a chain of ordinary [`Request`]s, which it makes under its own [`Asker`]. Each answer leads to
//! its next [`Step`].

mod owned;
mod pending;
mod transfer;

use std::collections::BTreeMap;

use vers_chain::{AccountId, Hash, PublicKey, SignedTransfer};
use vers_client::api::{AccountInfo, ApiError};

use self::owned::OwnedSearch;
use self::pending::PendingSearch;
use self::transfer::TransferSearch;
use crate::context::{Asker, Context};
use crate::request::{Request, Response};

type Answer = Result<Response, ApiError>;

enum Step {
    Ask(Request),
    Done(Response),
}

trait Searcher: Send {
    fn first_request(&self) -> Request;

    /// Takes the answer to its latest request.
    fn resume(&mut self, context: &mut Context, answer: Answer) -> Result<Step, ApiError>;
}

/// What a client is looking for.
pub(crate) enum Search {
    FinalTransfer(Hash),
    Receipt(Hash),
    Pending(AccountId),
    OwnedAccounts(PublicKey, AccountId),
}

/// The searches under way. Each has one request open at a time, and every request ends within a few seconds. So
/// the limit on the rate of requests bounds their number.
#[derive(Default)]
pub(crate) struct Searches {
    last_number: u64,
    open: BTreeMap<u64, (Asker, Box<dyn Searcher>)>,
}

impl Searches {
    /// Starts a search for `asker`, and gives the first request to make for it.
    pub(crate) fn start(&mut self, asker: Asker, search: Search) -> (Asker, Request) {
        let searcher: Box<dyn Searcher> = match search {
            Search::FinalTransfer(hash) => Box::new(TransferSearch::for_final(hash)),
            Search::Receipt(hash) => Box::new(TransferSearch::for_receipt(hash)),
            Search::Pending(id) => Box::new(PendingSearch::new(id)),
            Search::OwnedAccounts(owner, first) => Box::new(OwnedSearch::new(owner, first)),
        };
        let request = searcher.first_request();
        self.last_number += 1;
        self.open.insert(self.last_number, (asker, searcher));
        (Asker::Search(self.last_number), request)
    }

    /// Hands the searches their answers, until one of them has another request to make.
    pub(crate) fn next_request(&mut self, context: &mut Context) -> Option<(Asker, Request)> {
        while let Some((number, answer)) = context.take_search_answer() {
            let Some((asker, searcher)) = self.open.get_mut(&number) else { continue };
            match searcher.resume(context, answer) {
                Ok(Step::Ask(request)) => {
                    context.charge_clients(request.weight());
                    return Some((Asker::Search(number), request));
                }
                Ok(Step::Done(response)) => context.respond(*asker, Ok(response)),
                Err(error) => context.respond(*asker, Err(error)),
            }
            self.open.remove(&number);
        }
        None
    }
}

/// The error for an answer of another kind than was asked for, which a replica never gives.
fn mismatch(response: &Response) -> ApiError {
    debug_assert!(false, "a search got an answer to another request: {response:?}");
    ApiError::Busy
}

/// The accounts in the answer to a request that followed a hint. There are none if the hint was false.
fn hinted_accounts(answer: Answer) -> Result<Vec<AccountInfo>, ApiError> {
    match answer {
        Ok(Response::Accounts(accounts)) => Ok(accounts),
        Ok(other) => Err(mismatch(&other)),
        Err(ApiError::NoSuchAccount { .. } | ApiError::NoSuchShard { .. }) => Ok(Vec::new()),
        Err(error) => Err(error),
    }
}

fn is_signed_by(sender: &AccountInfo, signed: &SignedTransfer, chain: &Hash) -> bool {
    signed.transfer.from == sender.id
        && sender.owner.verifies(&signed.transfer.message(chain), &signed.signature)
}
