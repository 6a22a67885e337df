//! Answering clients.

use std::collections::VecDeque;

use vers_chain::store::StoreError;
use vers_chain::{AccountId, Block, Hash, JailTerm, Round, Spec};
use vers_consensus::Time;

use super::Replica;
use super::catch_up::BEHIND_ROUNDS;
use super::shares::Purpose;
use crate::api::{
    ApiError, BlockInfo, EvidenceInfo, JailInfo, MAX_ACCOUNTS, Request, Response, State, Status,
    TransferInfo,
};
use crate::archive::bodies;
use crate::message::ShareOf;
use crate::{NodeError, Output, RequestId};

/// Reads that wait for the round under way: each with that round, and with when it stops waiting.
///
/// A client that has seen a round become final at one node may ask another at once. That node has
/// most likely seen the round's blocks, and is moments from finishing it.
pub(super) type Deferred = VecDeque<(RequestId, Request, Round, Time)>;

/// What becomes of a request: an answer, a refusal, or `None` while peers are asked.
type Handled = Result<Option<Response>, ApiError>;

impl Replica {
    pub(super) fn respond(&mut self, id: RequestId, response: Result<Response, ApiError>) {
        self.outputs.push_back(Output::Response(id, response));
    }

    pub(super) fn take_request(
        &mut self,
        id: RequestId,
        request: Request,
    ) -> Result<(), NodeError> {
        let may_change = match &request {
            Request::Accounts(..) => true,
            Request::Round(Some(round)) | Request::Blocks(round) => *round == self.round(),
            Request::Transfer(hash) => self.find_transfer(*hash)?.is_none(),
            _ => false,
        };
        if may_change && self.engine.is_under_way() {
            self.deferred.push_back((
                id,
                request,
                self.round(),
                self.alarm.now() + self.timing.retry(),
            ));
            return Ok(());
        }
        self.answer(id, request)
    }

    pub(super) fn answer_deferred(&mut self) -> Result<(), NodeError> {
        let present = self.round();
        while let Some((id, request, ..)) = self
            .deferred
            .pop_front_if(|(.., round, until)| *round < present || self.alarm.is_due(*until))
        {
            self.answer(id, request)?;
        }
        Ok(())
    }

    fn answer(&mut self, id: RequestId, request: Request) -> Result<(), NodeError> {
        let handled = match request {
            Request::Status => Ok(Some(Response::Status(Box::new(self.status())))),
            Request::Round(round) => {
                self.describe_round(round.unwrap_or(self.ledger.tip().round))?
            }
            Request::Blocks(round) => self.blocks(id, round)?,
            Request::Accounts(first, count) => self.accounts(id, first, count),
            Request::Submit(transfers) => self.submit(id, &transfers).map(|()| None),
            Request::Transfer(hash) => {
                Ok(Some(Response::Transfer(self.find_transfer(hash)?.map(Box::new))))
            }
            Request::Evidence => Ok(Some(Response::Evidence(self.jail()?))),
            Request::Repair => Ok(Some(Response::Repair(self.check_tables()))),
        };
        if let Some(response) = handled.transpose() {
            self.respond(id, response);
        }
        Ok(())
    }

    /// How the node is doing.
    pub fn status(&self) -> Status {
        let (tip, settings) = (self.ledger.tip(), self.spec.settings());
        let lag = self.catch_up.lag(tip.round, &self.spec);
        let state = if lag >= BEHIND_ROUNDS {
            State::Behind
        } else if !self.sound {
            State::Repairing
        } else if !self.log.covers(self.round()) {
            State::Listening
        } else if self.is_stalled() {
            State::Stalled
        } else {
            State::Running
        };
        let (history_bytes, history_block_bytes) = self.archive.history_bytes();
        Status {
            chain: *self.spec.id(),
            name: self.spec.name().to_owned(),
            nodes: self.spec.nodes().len(),
            shards: settings.shards,
            liars: settings.liars,
            node: self.seat.node,
            keeps: self.spec.kept_shard(self.seat.node),
            state,
            round: tip.round,
            hash: tip.hash,
            attempt: self.engine.attempt(),
            lag,
            accounts: tip.state.rows.clone(),
            burned: tip.state.burned,
            jailed: self
                .spec
                .nodes()
                .filter(|&node| tip.state.is_jailed(node, self.round()))
                .collect(),
            mempool: self.mempool.len(),
            table_bytes: self.ledger.tables().map(|table| size_of_val(table.rows()) as u64).sum(),
            history_bytes,
            history_block_bytes,
            stored_bytes: self.archive.stored_bytes(),
            missed_rounds: self.archive.missed_rounds(),
            repair: self.repair.progress,
        }
    }

    fn find_transfer(&mut self, hash: Hash) -> Result<Option<TransferInfo>, StoreError> {
        self.recent.find(hash, &self.archive, self.ledger.tip().round, &self.spec)
    }

    fn check_final(&self, round: Round) -> Result<(), ApiError> {
        let last = self.ledger.tip().round;
        if (Round(1)..=last).contains(&round) {
            Ok(())
        } else {
            Err(ApiError::NoSuchRound { round, last })
        }
    }

    fn describe_round(&self, round: Round) -> Result<Handled, StoreError> {
        let info = self.archive.info(round)?.map(|info| Response::Round(Box::new(info)));
        Ok(self.check_final(round).and(info.ok_or(ApiError::Missed(round))).map(Some))
    }

    fn blocks(&mut self, id: RequestId, round: Round) -> Result<Handled, StoreError> {
        if let Some(whole) = self.archive.whole(round)? {
            return Ok(Ok(Some(Response::Blocks(describe_blocks(&whole.blocks, &self.spec)))));
        }
        let purpose =
            Purpose::Blocks(id, self.archive.outcome(round)?.map(|outcome| outcome.hash()));
        Ok(self
            .check_final(round)
            .and_then(|()| self.query_for_client(ShareOf::History(round), purpose))
            .map(|()| None))
    }

    fn accounts(&mut self, id: RequestId, first: AccountId, count: u32) -> Handled {
        let (tip, shard) = (self.ledger.tip(), first.shard);
        let rows = tip
            .state
            .rows_of(shard)
            .ok_or(ApiError::NoSuchShard { shard, last: self.spec.settings().shards - 1 })?;
        if first.row >= rows {
            return Err(ApiError::NoSuchAccount { id: first, rows });
        }
        let count = count.clamp(1, MAX_ACCOUNTS).min(rows - first.row);
        let item = ShareOf::Rows { round: tip.round, first: first.row, count };
        self.query_for_client(item, Purpose::Accounts(id, first)).map(|()| None)
    }

    fn jail(&self) -> Result<Vec<JailInfo>, StoreError> {
        let describe = |&term: &JailTerm| {
            let outcome =
                self.archive.outcome(term.until.minus(self.spec.settings().jail_rounds.into()))?;
            let evidence = outcome
                .iter()
                .flat_map(|outcome| &outcome.evidence)
                .find(|e| e.first.leader == term.node);
            Ok(JailInfo {
                term,
                evidence: evidence.map(|evidence| EvidenceInfo::new(evidence, &self.spec)),
            })
        };
        self.ledger.tip().state.jail.iter().map(describe).collect()
    }
}

pub(super) fn describe_blocks(blocks: &[Block], spec: &Spec) -> Vec<BlockInfo> {
    let describe = |(block, body): (&Block, vers_chain::Body)| BlockInfo {
        shard: block.header.shard,
        hash: block.hash(spec),
        bytes: block.body.len(),
        transfers: body.transfers().map(|signed| signed.transfer).collect(),
    };
    blocks.iter().zip(bodies(blocks)).map(describe).collect()
}
