//! Routing a client's request to the part of the node that answers it.

use std::sync::Arc;

use vers_chain::store::StoreError;
use vers_chain::{Amendment, Hash};

use super::catch_up::BEHIND_ROUNDS;
use super::queries::Wanted;
use super::{Replica, reads};
use crate::api::{ApiError, Request, Response, State, Status, TransferInfo};
use crate::{Health, RequestId};

impl Replica {
    pub(super) fn receive_request(
        &mut self,
        id: RequestId,
        request: Request,
    ) -> Result<(), StoreError> {
        if let Some(fork) = self.fork.filter(|_| !self.is_of_own_chain(&request)) {
            self.context.respond(id, Err(ApiError::Forked(fork)));
            return Ok(());
        }
        let may_change = match &request {
            Request::Accounts(..) | Request::AccountProof(_) => true,
            Request::Round(Some(round))
            | Request::Blocks(round)
            | Request::TransferIn(_, round) => *round == self.round(),
            Request::Transfer(hash) => {
                if let Some(found) = self.find_transfer(*hash)? {
                    self.context.respond(id, Ok(Response::Transfer(Some(Box::new(found)))));
                    return Ok(());
                }
                true
            }
            _ => false,
        };
        if may_change && self.rounds.engine().is_under_way() {
            self.deferred.hold(&self.context, id, request, self.round());
            return Ok(());
        }
        self.answer(id, request)
    }

    /// Whether a request only reads what the node has stored. One that has found a fork answers no other,
    /// since its peers' shares are of another chain, and its word that a transfer is final may not last.
    fn is_of_own_chain(&self, request: &Request) -> bool {
        match request {
            Request::Blocks(round) => *round >= self.chain.archive.first_whole(),
            Request::Status
            | Request::Round(_)
            | Request::Evidence
            | Request::Epochs
            | Request::EpochProof(_)
            | Request::Network => true,
            _ => false,
        }
    }

    pub(super) fn answer_deferred(&mut self) -> Result<(), StoreError> {
        let present = self.round();
        while let Some((id, request)) = self.deferred.take_due(&mut self.context, present) {
            self.answer(id, request)?;
        }
        Ok(())
    }

    fn answer(&mut self, id: RequestId, request: Request) -> Result<(), StoreError> {
        let is_current = self.is_current();
        let Self { context, chain, queries, .. } = self;
        let tip = chain.tip().round;
        let unless_stale = |error| match error {
            ApiError::NoSuchAccount { .. } | ApiError::NoSuchShard { .. } if !is_current => {
                ApiError::Behind
            }
            error => error,
        };
        match request {
            Request::Round(round) => reads::round(context, chain, id, round.unwrap_or(tip))?,
            Request::Blocks(round) => {
                reads::blocks(context, chain, queries, id, round, Wanted::All)?
            }
            Request::TransferIn(hash, round) => {
                reads::blocks(context, chain, queries, id, round, Wanted::Transfer(hash))?;
            }
            Request::Accounts(first, count) => {
                if let Err(error) = reads::accounts(context, chain, queries, id, first, count) {
                    context.respond(id, Err(unless_stale(error)));
                }
            }
            Request::Submit(transfers) => {
                self.submissions.submit(context, id, &transfers, tip, is_current)
            }
            Request::Replace(signed) => {
                self.submissions.replace(context, id, *signed, tip, is_current)
            }
            Request::AccountProof(account) => {
                let exists = reads::rows_from(context, chain, account).map_err(unless_stale);
                if let Err(error) =
                    exists.and_then(|_| self.proofs.start(context, id, account, chain.tip()))
                {
                    context.respond(id, Err(error));
                }
            }
            Request::Lookup(lookup) => {
                if let Err(error) = self.lookups.start(context, id, lookup, tip) {
                    context.respond(id, Err(error));
                }
            }
            Request::EpochProof(after) => {
                context.respond(id, Ok(Response::EpochProof(context.epochs.proof_after(after))))
            }
            Request::Evidence => context.respond(id, Ok(reads::jail(chain)?)),
            Request::Epochs => context.respond(id, Ok(Response::Epochs(context.epochs.describe()))),
            Request::Network => context.respond(id, Ok(reads::network(chain, context.spec()))),
            Request::Amend { amendment, force } => {
                if let Err(error) = self.amend(id, amendment.into(), force) {
                    self.context.respond(id, Err(error));
                }
            }
            Request::Repair => context.respond(id, Ok(Response::Repair(self.repair.check(chain)))),
            Request::Transfer(hash) => {
                let found = self.find_transfer(hash)?.map(Box::new);
                self.context.respond(id, Ok(Response::Transfer(found)));
            }
            Request::Status => {
                let status = Box::new(self.status());
                self.context.respond(id, Ok(Response::Status(status)));
            }
        }
        Ok(())
    }

    fn amend(
        &mut self,
        id: RequestId,
        amendment: Arc<Amendment>,
        force: bool,
    ) -> Result<(), ApiError> {
        let round = self.round();
        if force {
            let digest = self.amendments.submit(&mut self.context, amendment, round)?;
            self.context.respond(id, Ok(Response::Amend(digest)));
            return Ok(());
        }
        let next = amendment.check(self.context.spec(), round)?;
        self.readiness.poll(&mut self.context, id, amendment, next)
    }

    /// Answers the clients whose amendments have waited for the peers' word on their health.
    pub(super) fn answer_amenders(&mut self) {
        while let Some((id, ready)) = self.readiness.take_ended(&mut self.context, &self.pace) {
            if let Err(error) = ready.and_then(|amendment| self.amend(id, amendment, true)) {
                self.context.respond(id, Err(error));
            }
            self.context.wake_at_once();
        }
    }

    pub(super) fn health(&self) -> Health {
        let lag = self.catch_up.lag(self.chain.tip().round, &self.context.roster);
        Health {
            epoch: self.context.spec().epoch(),
            is_idle: lag >= BEHIND_ROUNDS || !self.rounds.signs(),
            is_repairing: !self.chain.is_sound(),
            missed_rounds: self.chain.archive.missed_rounds(),
        }
    }

    fn find_transfer(&mut self, hash: Hash) -> Result<Option<TransferInfo>, StoreError> {
        self.recent.find(hash, &self.chain, self.context.spec())
    }

    /// How the node is doing.
    pub fn status(&self) -> Status {
        let spec = self.context.spec();
        let archive = &self.chain.archive;
        let tip = self.chain.tip();
        let lag = self.catch_up.lag(tip.round, &self.context.roster);
        let state = if self.fork.is_some() {
            State::Forked
        } else if self.context.epoch_without_me().is_some() {
            State::Leaving
        } else if lag >= BEHIND_ROUNDS {
            State::Behind
        } else if !self.chain.is_sound() {
            State::Repairing
        } else if !self.rounds.signs() {
            State::Listening
        } else if self.rounds.is_stalled(&self.context) {
            State::Stalled
        } else {
            State::Running
        };
        let mut status = Status::new(spec, self.context.me(), tip, state);
        status.attempt = self.rounds.engine().attempt();
        status.lag = lag;
        status.mempool = self.mempool.len();
        status.table_bytes =
            self.ledger().tables().map(|table| size_of_val(table.rows()) as u64).sum();
        status.history_bytes = archive.history_bytes();
        status.history_block_bytes = archive.history_block_bytes();
        status.stored_bytes = archive.stored_bytes();
        status.missed_rounds = archive.missed_rounds();
        status.repair = self.repair.progress();
        status.index_bytes = self.indexer.bytes();
        status.unindexed_rounds = self.indexer.owed_rounds();
        status.fork = self.fork;
        status
    }
}
