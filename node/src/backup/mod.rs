//! Looking into a node's database, copying it to a file, and restoring it from such files.
//!
//! A backup holds the database and nothing else. A key in it would leak with it, and an old signing log could make the
//! node contradict itself.

mod file;
mod inspect;
mod log;
mod restore;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tempfile::TempDir;
use vers_chain::store::{DiskCopy, StoreError};
use vers_chain::{Hash, NodeIndex, Round, Spec};
use vers_replica::offline::StoredChain;

pub use self::file::VERSION;
pub use self::inspect::{Check, Formats, Inspection, inspect};
pub use self::restore::{RestoreOptions, Restored, restore};
use crate::NodeError;
use crate::home::text::FileError;
use crate::home::{Home, HomeError};

/// Why a database was not read, copied or restored. Nothing has changed then.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the messages say what each field is")]
pub enum BackupError {
    #[error(transparent)]
    Node(#[from] NodeError),
    #[error("{} has no database yet; a node makes one when it first runs", .0.display())]
    NoDatabase(PathBuf),
    #[error(
        "the node's database is at round {held}, and the backups reach only round {restored}; --force replaces it \
         all the same"
    )]
    WouldGoBack { held: Round, restored: Round },
    #[error(
        "the backups hold round {round} as {} in {} and as {} in {}, so the chain has forked; give only those of \
         one side",
        .hashes[0], .files[0].display(), .hashes[1], .files[1].display()
    )]
    Forked { round: Round, hashes: Box<[Hash; 2]>, files: Box<[PathBuf; 2]> },
    #[error(
        "node {node} can be brought only to round {reached}, and {} is at round {newest}: the next round had \
         transfers, no backup holds it whole, and fewer than {shards} hold a share of it or one of those was altered; add later backups of this \
         node or of others, or leave that file out and lose its rounds",
        .file.display()
    )]
    TooFewCopies { node: NodeIndex, reached: Round, newest: Round, shards: usize, file: PathBuf },
    #[error(
        "the peer at {address} holds the final round {held}, and the backups reach only round {restored}, so a \
         network that started from them would undo final rounds; take a backup of that node, and give it too, or \
         if the network has already gone on from these backups, move signing.log away and leave out --network"
    )]
    WouldUndo { address: SocketAddr, held: Round, restored: Round },
    #[error(
        "the signing log shows that round {held} was final, and the backups reach only round {restored}; if that is at \
         most 64 rounds and most nodes have their logs, leave out --network and they decide those rounds again; \
         otherwise find a newer backup, or give the rounds up with --force"
    )]
    LogIsAhead { held: Round, restored: Round },
    #[error(
        "the node has just jumped to round {0} and has no certificate for it, so nothing would prove a backup; try \
         again once it has a later round"
    )]
    Uncertified(Round),
}

impl From<FileError> for BackupError {
    fn from(error: FileError) -> Self {
        HomeError::File(error).into()
    }
}

impl From<HomeError> for BackupError {
    fn from(error: HomeError) -> Self {
        Self::Node(error.into())
    }
}

impl From<StoreError> for BackupError {
    fn from(error: StoreError) -> Self {
        Self::Node(error.into())
    }
}

/// A node's database as of one moment.
struct Snapshot {
    chain: StoredChain,
    copy: DiskCopy,
    _scratch: TempDir,
}

impl Snapshot {
    fn of(home: &Home, genesis: &Arc<Spec>) -> Result<Self, BackupError> {
        home.check_database_link()?;
        let scratch = tempfile::tempdir()
            .map_err(|error| FileError::io(std::env::temp_dir(), error).of_disk())?;
        let none = || BackupError::NoDatabase(home.path().to_owned());
        let copy = DiskCopy::open(&home.db_path(), scratch.path())?.ok_or_else(none)?;
        let chain = StoredChain::open(Box::new(copy.clone()), genesis)?.ok_or_else(none)?;
        Ok(Self { chain, copy, _scratch: scratch })
    }
}

/// Writes the database of a node, which may be running, to a new file. Gives what that holds.
///
/// `progress` is told the bytes that are done, and about how many there are. The database's index and journal are
/// copied to the system's temporary folder meanwhile.
pub fn backup(
    home: &Home,
    out: &Path,
    progress: &mut dyn FnMut(u64, u64),
) -> Result<Inspection, BackupError> {
    if out.exists() {
        return Err(FileError::new(
            out,
            "the file exists, and a backup is never overwritten; choose another --out",
        )
        .into());
    }
    let config = home.config()?;
    let genesis = Arc::new(home.genesis(&config)?.spec().clone());
    let snapshot = Snapshot::of(home, &genesis)?;
    let inspection = Inspection::of(&snapshot.chain, &config)?;
    if !snapshot.chain.has_certificate()? {
        return Err(BackupError::Uncertified(inspection.round));
    }
    file::write(out, genesis.id(), &snapshot.copy, &mut |done| {
        progress(done, inspection.stored_bytes)
    })?;
    Ok(inspection)
}
