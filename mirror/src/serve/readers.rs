//! The connections that read the database for clients.

use std::num::NonZero;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;

use tokio::sync::Semaphore;
use vers_client::RpcError;

use crate::db::{DbError, Reader, Snapshot};

/// A client is not told more, since the error may name a path.
impl From<DbError> for RpcError {
    fn from(error: DbError) -> Self {
        tracing::error!(%error, "cannot read the database");
        Self::new(Self::UNAVAILABLE, "this mirror cannot read its database; its log says why")
    }
}

pub(super) struct Readers {
    path: Arc<PathBuf>,
    /// One for each read that may run at once. Further reads wait their turn.
    turns: Arc<Semaphore>,
    idle: Arc<Mutex<Vec<Reader>>>,
}

impl Readers {
    pub(super) fn new(path: PathBuf) -> Self {
        let cores = thread::available_parallelism().map_or(1, NonZero::get);
        Self {
            path: Arc::new(path),
            turns: Arc::new(Semaphore::new(cores.clamp(2, 16))),
            idle: Arc::default(),
        }
    }

    pub(super) async fn run<T: Send + 'static>(
        &self,
        read: impl FnOnce(Snapshot<'_>) -> Result<T, RpcError> + Send + 'static,
    ) -> Result<T, RpcError> {
        let internal = |error: &dyn std::error::Error| RpcError::new(RpcError::INTERNAL, error);
        let turn =
            Arc::clone(&self.turns).acquire_owned().await.map_err(|error| internal(&error))?;
        let (path, idle) = (Arc::clone(&self.path), Arc::clone(&self.idle));
        let run = move || {
            let idle = || idle.lock().unwrap_or_else(PoisonError::into_inner);
            let kept = idle().pop();
            let mut reader = kept.map_or_else(|| Reader::open(&path), Ok)?;
            let answer = read(reader.snapshot()?);
            idle().push(reader);
            // The turn lasts as long as the read, even if the client has gone.
            drop(turn);
            answer
        };
        tokio::task::spawn_blocking(run).await.map_err(|error| internal(&error))?
    }
}
