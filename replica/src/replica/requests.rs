//! Routing a client's request to the subsystem that answers it.

use vers_chain::store::StoreError;
use vers_client::api::ApiError;

use super::Replica;
use crate::clients::{Deferred, Search, Wanted, reads};
use crate::context::Asker;
use crate::members;
use crate::request::{Request, Response};

impl Replica {
    pub(super) fn receive_request(
        &mut self,
        asker: Asker,
        request: Request,
    ) -> Result<(), StoreError> {
        if let Some(fork) = self.context.fork.filter(|_| !self.reads_only_own_store(&request)) {
            self.context.respond(asker, Err(ApiError::Forked(fork)));
            return Ok(());
        }
        let Self { context, rounds, clients, .. } = self;
        if rounds.engine().is_under_way() && Deferred::applies_to(&request, context.round()) {
            clients.deferred.hold(context, asker, request);
            return Ok(());
        }
        self.answer(asker, request)
    }

    /// A node that has found a fork answers only such requests, since its peers' shares are of another chain,
    /// and its word that a transfer is final may not last.
    fn reads_only_own_store(&self, request: &Request) -> bool {
        match request {
            Request::Blocks(round) => *round >= self.context.chain.archive.first_whole(),
            Request::Status
            | Request::Round(_)
            | Request::Evidence
            | Request::Epochs
            | Request::EpochProof(_)
            | Request::Network => true,
            _ => false,
        }
    }

    /// Answers the reads that have waited for a round, and makes the next request of each search.
    pub(super) fn resume_requests(&mut self) -> Result<(), StoreError> {
        while let Some((asker, request)) = self.clients.deferred.take_due(&mut self.context) {
            self.answer(asker, request)?;
        }
        while let Some((asker, request)) = self.clients.searches.next_request(&mut self.context) {
            self.receive_request(asker, request)?;
            // If it was deferred, the next turn sets its timer.
            self.context.timers.wake_at_once();
        }
        Ok(())
    }

    fn answer(&mut self, asker: Asker, request: Request) -> Result<(), StoreError> {
        let Self { context, queries, rounds, recovery, clients, .. } = self;
        let now = |response| Ok(Some(response));
        // A subsystem that has taken the request answers it by itself, once its peers have answered.
        let later = |started: Result<(), ApiError>| started.map(|()| None);
        let response = match request {
            Request::Status => now(Response::Status(Box::new(self.status()))),
            Request::Evidence => now(reads::jail(context)?),
            Request::Epochs => now(Response::Epochs(context.epochs().describe())),
            Request::EpochProof(after) => {
                now(Response::EpochProof(context.epochs().proof_after(after)))
            }
            Request::Network => now(reads::network(context)),
            Request::Members => now(Response::Members(members::describe(context))),
            Request::Repair => now(Response::Repair(recovery.repair.check(context))),
            Request::Transfer(hash) => {
                let awaited = rounds.engine().is_under_way().then(|| context.round());
                return clients.recent.start(
                    context,
                    &mut clients.round_reads,
                    asker,
                    hash,
                    awaited,
                );
            }
            Request::Amend { amendment, force: true } => {
                rounds.amendments.submit(context, amendment.into()).map(Response::Amend).map(Some)
            }

            Request::Amend { amendment, force: false } => {
                later(clients.readiness.poll(context, asker, amendment.into()))
            }
            Request::Accounts(first, count) => {
                later(reads::accounts(context, queries, asker, first, count))
            }
            Request::AccountProof(account) => later(clients.proofs.start(context, asker, account)),
            Request::Submit(transfers) => {
                later(clients.submissions.submit(context, asker, &transfers))
            }
            Request::Replace(signed) => later(clients.submissions.replace(context, asker, *signed)),
            Request::Lookup(lookup) => later(clients.lookups.start(context, asker, lookup)),

            Request::Round(round) => {
                return reads::round(context, asker, round.unwrap_or(context.tip().round));
            }
            Request::Blocks(round) => {
                return clients.round_reads.start(context, asker, round, Wanted::All);
            }
            Request::RawRound(round) => {
                return clients.round_reads.start(context, asker, round, Wanted::Raw);
            }
            Request::Outcomes(first, last) => reads::outcomes(context, first, last)?.map(Some),
            Request::Attestations(round) => {
                later(clients.attestations.start(context, asker, round)?)
            }
            Request::TransferIn(hash, round) => {
                return clients.round_reads.start(context, asker, round, Wanted::Transfer(hash));
            }
            Request::FinalTransfer(hash) => return self.search(asker, Search::FinalTransfer(hash)),
            Request::Receipt(hash) => return self.search(asker, Search::Receipt(hash)),
            Request::Pending(id) => return self.search(asker, Search::Pending(id)),
            Request::OwnedAccounts(owner, first) => {
                return self.search(asker, Search::OwnedAccounts(owner, first));
            }
        };
        if let Some(response) = response.transpose() {
            self.context.respond(asker, response);
        }
        Ok(())
    }

    fn search(&mut self, asker: Asker, search: Search) -> Result<(), StoreError> {
        let (searcher, first_request) = self.clients.searches.start(asker, search);
        self.receive_request(searcher, first_request)
    }
}
