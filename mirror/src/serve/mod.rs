//! A mirror's answers to its clients. `vers-rpc` runs the port itself.

mod forward;
mod metrics;
mod readers;
mod reads;

use std::fs;
use std::path::PathBuf;
use std::sync::Arc;

use tokio::sync::watch;
use vers_chain::{Account, AccountId, Round};
use vers_client::api::{ApiError, Feed, NetworkInfo, RoundInfo, Status};
use vers_client::{Encoded, RpcError};
use vers_files::MirrorFolder;
use vers_rpc::{Backend, Bucket, Call, CallResult, Health, Written, result};

use self::forward::Forwarder;
use self::readers::Readers;
use self::reads::Reading;
use crate::follow::Upstream;
use crate::progress::Progress;

pub(crate) struct MirrorBackend {
    progress: watch::Receiver<Progress>,
    tip: watch::Receiver<Round>,
    upstreams: Arc<[Upstream]>,
    files: Vec<PathBuf>,
    readers: Readers,
    forwarder: Forwarder,
    /// The limit on the rate of requests.
    requests: Bucket,
    /// As much again for the size of large reads, which is known only afterwards. A debt here holds up no small read.
    bulk: Arc<Bucket>,
}

impl MirrorBackend {
    pub(crate) fn new(
        folder: &MirrorFolder,
        (progress, tip): (watch::Receiver<Progress>, watch::Receiver<Round>),
        upstreams: Arc<[Upstream]>,
        requests_per_second: u32,
    ) -> Self {
        Self {
            progress,
            tip,
            files: folder.files(),
            readers: Readers::new(folder.database_path()),
            forwarder: Forwarder::new(Arc::clone(&upstreams), requests_per_second),
            upstreams,
            requests: Bucket::new(requests_per_second),
            bulk: Arc::new(Bucket::new(requests_per_second)),
        }
    }

    fn status(&self) -> Status {
        let (mut status, upstream) = {
            let progress = self.progress.borrow();
            (progress.status(), progress.upstream)
        };
        let accounts: u64 = status.accounts.iter().copied().map(u64::from).sum();
        status.table_bytes = accounts * size_of::<Account>() as u64;
        status.stored_bytes = self
            .files
            .iter()
            .filter_map(|path| fs::metadata(path).ok())
            .map(|file| file.len())
            .sum();
        status.upstream = Some(self.upstreams[upstream].name.clone());
        status
    }

    fn spend(&self, weight: u32) -> Result<(), ApiError> {
        if self.requests.spend(weight) { Ok(()) } else { Err(ApiError::Busy) }
    }

    /// Runs `read` on a snapshot of the database, on another thread.
    async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Reading<'_>) -> Result<T, RpcError> + Send + 'static,
    ) -> Result<T, RpcError> {
        let (progress, bulk) = (self.progress.clone(), Arc::clone(&self.bulk));
        self.readers
            .run(move |snapshot| {
                // This comes after the snapshot, so it has the epochs of all its rounds.
                let progress = progress.borrow().clone();
                read(&Reading { snapshot, progress, bulk: &bulk })
            })
            .await
    }

    /// Answers a call with what `read` finds, which is also encoded on the other thread.
    async fn answer_with<T: serde::Serialize>(
        &self,
        weight: u32,
        read: impl FnOnce(&Reading<'_>) -> Result<T, RpcError> + Send + 'static,
    ) -> CallResult {
        self.spend(weight)?;
        self.read(move |reading| result(&read(reading)?)).await
    }

    /// Answers a call from what the follower has told, without the database.
    fn answer_at_once<T: serde::Serialize>(
        &self,
        weight: u32,
        tell: impl FnOnce(&Progress) -> T,
    ) -> CallResult {
        self.spend(weight)?;
        let progress = self.progress.borrow().clone();
        result(&tell(&progress))
    }

    async fn forward(&self, weight: u32, written: Written<'_>) -> CallResult {
        let progress = self.progress.borrow().clone();
        self.forwarder.forward(weight, written, progress).await
    }
}

impl Backend for MirrorBackend {
    async fn answer(&self, call: Call, written: Written<'_>) -> CallResult {
        match call {
            Call::Status => self.answer_at_once(1, |_| self.status()),
            Call::Peers | Call::Members => result(&[(); 0]),
            Call::Repair => Err(ApiError::NeedsNode.into()),
            Call::Epochs => self.answer_at_once(10, |now| now.epochs.describe()),
            Call::Network => self.answer_at_once(10, |now| {
                NetworkInfo::new(now.epochs.at(now.tip.round.next()), now.tip.round)
            }),
            Call::EpochProof { after } => {
                self.answer_at_once(20, |now| Encoded(now.epochs.proof_after(after)))
            }
            Call::Certificate { after } => self.answer_at_once(1, |now| {
                now.certified.clone().filter(|last| last.outcome.round > after).map(Encoded)
            }),

            Call::Round(round) => {
                self.answer_with(1, move |db| db.round(round.unwrap_or(db.snapshot.round))).await
            }
            Call::Evidence => self.answer_with(10, |db| db.evidence()).await,
            Call::Account(id) => self.answer_with(1, move |db| db.account(id)).await,
            Call::Accounts { first, count } => {
                self.answer_with(1 + count / 32, move |db| db.accounts(first, count)).await
            }
            Call::AccountsOf { owner, first } => {
                self.answer_with(2, move |db| db.accounts_of(owner, first)).await
            }
            Call::Transfer { hash, round, .. } => {
                self.answer_with(1, move |db| db.transfer(hash, round)).await
            }
            Call::Receipt(hash) => self.answer_with(1, move |db| db.receipt(hash)).await,
            Call::History(query) => {
                self.answer_with(2, move |db| db.in_bulk()?.history(&query)).await
            }
            Call::Feed { accounts, from } => {
                self.answer_with(2, move |db| db.in_bulk()?.feed(&accounts, from)).await
            }
            Call::Blocks { round, is_plain } => {
                self.answer_with(2, move |db| db.in_bulk()?.blocks(round, is_plain)).await
            }
            Call::Outcomes { first, last } => {
                self.answer_with(10, move |db| db.outcomes(first, last).map(Encoded)).await
            }
            Call::RawBlocks(rounds) => {
                self.answer_with(2, move |db| db.in_bulk()?.raw_blocks(&rounds).map(Encoded)).await
            }

            // These weigh what they do at a node.
            Call::Submit(_) | Call::Replace(_) => self.forward(1, written).await,
            Call::SubmitBatch(transfers) => {
                self.forward(1 + transfers.len() as u32 / 32, written).await
            }
            Call::Pending(_) | Call::AccountProof(_) => self.forward(10, written).await,
            Call::PaymentProof(_) => self.forward(50, written).await,
            Call::Amend { amendment, .. } => {
                self.forward(50 + amendment.approvals.len().min(1_024) as u32, written).await
            }
        }
    }

    fn admit(&self, weight: u32) -> Result<(), RpcError> {
        Ok(self.spend(weight)?)
    }

    fn tip(&self) -> watch::Receiver<Round> {
        self.tip.clone()
    }

    async fn round(&self, round: Round) -> Result<Arc<RoundInfo>, RpcError> {
        self.spend(1)?;
        self.read(move |db| db.round(round).map(Arc::new)).await
    }

    async fn feed(&self, accounts: Arc<[AccountId]>, from: Round) -> Result<Feed, RpcError> {
        self.spend(2)?;
        self.read(move |db| db.in_bulk()?.feed(&accounts, from)).await
    }

    async fn health(&self) -> Option<Health> {
        Some(Health::new(self.status(), 0))
    }

    async fn metrics(&self) -> Option<String> {
        let faults = self.progress.borrow().faults;
        metrics::encode(&self.status(), faults, self.forwarder.count()).ok()
    }
}
