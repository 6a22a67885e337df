//! The methods that a mirror answers from its database. None of them asks anything of an upstream.

use vers_chain::{AccountId, Block, Hash, PublicKey, Round, Shard, codec};
use vers_client::api::{
    AccountInfo, ApiError, BlockInfo, Feed, HistoryPage, HistoryQuery, JailInfo, OwnedAccounts,
    Receipt, RoundInfo, State, TransferInfo,
};
use vers_client::spans::{FULL_ANSWER_BYTES, MAX_BULK_ROUNDS, Span};
use vers_client::{OpenedRound, RpcError};
use vers_rpc::{Bucket, RAW_BLOCKS_BYTES};

use crate::db::Snapshot;
use crate::progress::Progress;

/// The most accounts in an answer to `vers_accountsOf`, as at a node.
const OWNED_PAGE: usize = 64;

/// A read counts as one more request for each of these: the transfers that it gives, those that it only looks at, and the
/// bytes of raw blocks.
const TRANSFERS_PER_REQUEST: usize = 16;
const SCANNED_PER_REQUEST: usize = 256;
const BYTES_PER_REQUEST: usize = 16 << 10;

/// One client's read.
pub(super) struct Reading<'a> {
    pub(super) snapshot: Snapshot<'a>,
    pub(super) progress: Progress,
    pub(super) bulk: &'a Bucket,
}

impl Reading<'_> {
    /// Begins a read that may be large, unless earlier ones are not paid for yet.
    pub(super) fn in_bulk(&self) -> Result<&Self, ApiError> {
        if self.bulk.spend(0) { Ok(self) } else { Err(ApiError::Busy) }
    }

    fn charge(&self, requests: usize) {
        self.bulk.charge_in_full(requests.try_into().unwrap_or(u32::MAX));
    }

    /// Whether what the database lacks may be said not to exist.
    fn is_current(&self) -> bool {
        self.progress.state() == State::Running
    }

    /// The shards in which something that was not found may exist all the same.
    fn unsearched_shards(&self) -> Vec<Shard> {
        self.progress.epochs.latest().shards().filter(|_| !self.is_current()).collect()
    }

    fn check_final(&self, round: Round) -> Result<(), ApiError> {
        let last = self.snapshot.round;
        if (Round(1)..=last).contains(&round) {
            Ok(())
        } else {
            Err(ApiError::NoSuchRound { round, last })
        }
    }

    fn no_such_account(&self, id: AccountId) -> ApiError {
        let state = &self.progress.tip.state;
        match state.rows_of(id.shard) {
            Some(rows) if self.is_current() && id.row >= rows => {
                ApiError::NoSuchAccount { id, rows }
            }
            None if self.is_current() => {
                ApiError::NoSuchShard { shard: id.shard, last: state.rows.len() as u16 - 1 }
            }
            _ => ApiError::Behind,
        }
    }

    pub(super) fn account(&self, id: AccountId) -> Result<AccountInfo, RpcError> {
        Ok(self.snapshot.accounts(id, 1)?.pop().ok_or_else(|| self.no_such_account(id))?)
    }

    pub(super) fn accounts(
        &self,
        first: AccountId,
        count: u32,
    ) -> Result<Vec<AccountInfo>, RpcError> {
        let accounts = self.snapshot.accounts(first, count)?;
        if accounts.is_empty() { Err(self.no_such_account(first).into()) } else { Ok(accounts) }
    }

    pub(super) fn accounts_of(
        &self,
        owner: PublicKey,
        first: AccountId,
    ) -> Result<OwnedAccounts, RpcError> {
        let mut accounts = self.snapshot.accounts_of(owner, first, OWNED_PAGE + 1)?;
        let next = accounts.get(OWNED_PAGE).map(|account| account.id);
        accounts.truncate(OWNED_PAGE);
        Ok(OwnedAccounts::new(accounts, next, self.unsearched_shards()))
    }

    pub(super) fn round(&self, round: Round) -> Result<RoundInfo, RpcError> {
        self.check_final(round)?;
        Ok(self.snapshot.round_info(round, &self.progress.epochs)?)
    }

    pub(super) fn evidence(&self) -> Result<Vec<JailInfo>, RpcError> {
        let epochs = &self.progress.epochs;
        let outcome_of = |round| {
            let stored =
                self.check_final(round).ok().map(|()| self.snapshot.outcome(round, epochs));
            stored.transpose().map(|stored| stored.map(|(outcome, _)| outcome))
        };
        let terms = self
            .progress
            .tip
            .state
            .jail
            .iter()
            .map(|&term| JailInfo::find(term, epochs, outcome_of));
        Ok(terms.collect::<Result<_, _>>()?)
    }

    /// If a `round` is given, only a transfer in that one counts.
    pub(super) fn transfer(
        &self,
        hash: Hash,
        round: Option<Round>,
    ) -> Result<Option<TransferInfo>, RpcError> {
        round.map_or(Ok(()), |round| self.check_final(round))?;
        Ok(self
            .snapshot
            .transfer(hash)?
            .filter(|found| round.is_none_or(|round| found.round == round)))
    }

    pub(super) fn receipt(&self, hash: Hash) -> Result<Receipt, RpcError> {
        let unknown = || Receipt::Unknown { unsearched_shards: self.unsearched_shards() };
        Ok(self.snapshot.transfer(hash)?.map_or_else(unknown, Receipt::Final))
    }

    pub(super) fn history(&self, query: &HistoryQuery) -> Result<HistoryPage, RpcError> {
        let page = self.snapshot.history(query, &self.account(query.id)?)?;
        self.charge(page.transfers.len() / TRANSFERS_PER_REQUEST);
        Ok(page)
    }

    pub(super) fn feed(&self, accounts: &[AccountId], from: Round) -> Result<Feed, RpcError> {
        let (feed, scanned) = self.snapshot.feed(accounts, from)?;
        self.charge(
            feed.transfers.len() / TRANSFERS_PER_REQUEST + scanned as usize / SCANNED_PER_REQUEST,
        );
        Ok(feed)
    }

    pub(super) fn blocks(&self, round: Round, is_plain: bool) -> Result<Vec<BlockInfo>, RpcError> {
        self.check_final(round)?;
        let epochs = &self.progress.epochs;
        let (outcome, _) = self.snapshot.outcome(round, epochs)?;
        let opened =
            OpenedRound::new(outcome, self.snapshot.blocks(round, epochs)?, epochs.genesis().id());
        let mut blocks = opened.describe(epochs.at(round));
        self.charge(
            blocks.iter().map(|block| block.transfers.len()).sum::<usize>() / TRANSFERS_PER_REQUEST,
        );
        if is_plain {
            blocks.iter_mut().for_each(|block| block.applied.clear());
        }
        Ok(blocks)
    }

    /// The spans of the rounds from `first` to `last`, newest first, or as many as fit in an answer.
    pub(super) fn outcomes(&self, first: Round, mut last: Round) -> Result<Vec<Span>, RpcError> {
        self.check_final(last)?;
        let first = first.clamp(last.minus(MAX_BULK_ROUNDS).next(), last);
        let (mut spans, mut bytes) = (Vec::new(), 0);
        while first <= last && bytes < FULL_ANSWER_BYTES {
            let span = self.snapshot.span(last)?;
            bytes += codec::size(&span);
            last = span.run.first.minus(1);
            spans.push(span);
        }
        Ok(spans)
    }

    pub(super) fn raw_blocks(&self, rounds: &[Round]) -> Result<Vec<Vec<Block>>, RpcError> {
        let (mut all, mut bytes) = (Vec::new(), 0);
        for &round in rounds {
            self.check_final(round)?;
            let blocks = self.snapshot.blocks(round, &self.progress.epochs)?;
            bytes += blocks.iter().map(|block| block.body.len()).sum::<usize>();
            all.push(blocks);
            if bytes >= RAW_BLOCKS_BYTES {
                break;
            }
        }
        self.charge(all.len() + bytes / BYTES_PER_REQUEST);
        Ok(all)
    }
}
