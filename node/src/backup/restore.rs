//! Restoring a node's database from one or more backups.
//!
//! The new database is built beside the present one, and takes its place only when every check has passed.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use serde::Serialize;
use vers_chain::store::{DiskBackend, StoreError};
use vers_chain::{GenesisAccount, NodeIndex, Round, Spec};
use vers_replica::offline::{Reached, StoredChain, roll_forward};

use super::file::Checked;
use super::log::SigningLog;
use super::{BackupError, Inspection, Snapshot};
use crate::NodeError;
use crate::home::text::FileError;
use crate::home::{Config, GenesisFile, Home, HomeError, PeerAddress, key_file};
use crate::runtime::survey;

/// How to restore a node.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct RestoreOptions {
    /// Replace a database that has later rounds than the backups. With `whole_network`, set such a signing log aside too.
    pub force: bool,
    /// The whole network is being restored, and will go on from the newest backup. That is refused if a peer in reach
    /// has a later final round.
    pub whole_network: bool,
    /// Peer ports to ask for their last round, beside those that the node knows.
    pub peers: Vec<PeerAddress>,
}

/// What a restore has done. It has the shape of its JSON.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Restored {
    /// What the node's database holds now.
    #[serde(flatten)]
    pub database: Inspection,
    /// The backup that the node's tables came from, which nothing else checks. Without one, they came from genesis.
    pub base: Option<PathBuf>,
    /// Whether its tables are whole and trusted. The node repairs them from its peers otherwise.
    pub sound_tables: bool,
    /// How many rounds were replayed from other nodes' backups.
    pub replayed_rounds: u64,
    /// Where the database before it is now, if there was one.
    pub replaced: Option<PathBuf>,
    /// Whether the node has no signing log now.
    pub lacks_signing_log: bool,
    /// How many peers answered, if they were asked.
    pub peers_reached: Option<usize>,
}

/// A folder that is deleted when this is dropped.
struct Scratch(PathBuf);

impl Drop for Scratch {
    fn drop(&mut self) {
        // The next restore deletes whatever is left.
        let _ = fs::remove_dir_all(&self.0);
    }
}

/// Restores a stopped node to the last round that any of the `files` holds. They may be backups of any nodes of its
/// chain. The newest of its own is the start, and the rounds after that are replayed from the others.
pub fn restore(
    home: &Home,
    files: &[PathBuf],
    options: &RestoreOptions,
) -> Result<Restored, BackupError> {
    let config = home.config()?;
    let _lock = home.lock()?;
    home.check_database_link()?;
    let genesis = home.genesis(&config)?;
    let spec = Arc::new(genesis.spec().clone());
    let checked: Vec<_> =
        files.iter().map(|path| Checked::open(path, spec.id())).collect::<Result<_, _>>()?;

    let scratch = Scratch(home.restoring_path());
    if scratch.0.exists() {
        fs::remove_dir_all(&scratch.0).map_err(|error| FileError::io(&scratch.0, error))?;
    }
    let mut copies = Vec::new();
    for (number, (file, path)) in checked.into_iter().zip(files).enumerate() {
        let database = file.unpack(&scratch.0.join(number.to_string()))?;
        copies.push(open_copy(database, &spec).map_err(|error| FileError::new(path, error))?);
    }
    let backups =
        Backups::of(files, copies).ok_or(BackupError::NoDatabase(home.path().to_owned()))?;
    backups.check_for_fork()?;
    let newest = backups.newest();

    if !options.force {
        check_not_older(home, &spec, newest.round())?;
    }
    let survey = options
        .whole_network
        .then(|| survey::ask_peers(home, &config, &options.peers, newest.epochs()));
    let survey = survey.transpose()?;
    if let Some((held, address)) = survey.as_ref().and_then(|survey| survey.latest)
        && held > newest.round()
    {
        return Err(BackupError::WouldUndo { address, held, restored: newest.round() });
    }

    let log = SigningLog::read(home)?;
    let is_log_stale = options.whole_network && log.last_final > Some(newest.round());
    if let Some(held) = log.last_final.filter(|_| is_log_stale && !options.force) {
        return Err(BackupError::LogIsAhead { held, restored: newest.round() });
    }

    let key = key_file::read(&home.key_path())?.public();
    let node = newest.epochs().node_with_key(&key).ok_or(HomeError::NotInGenesis(key))?;
    let Built { folder, base, replayed_rounds, sound_tables } =
        backups.build(node, &genesis, &config, &scratch.0)?;
    let built = StoredChain::open(Box::new(DiskBackend::open(&folder)?), &spec)?;
    let built = built.ok_or(BackupError::NoDatabase(folder.clone()))?;
    let database = Inspection::of(&built, &config)?;
    drop(built);

    let lacks_signing_log = log.settle(is_log_stale)?;
    Ok(Restored {
        database,
        base,
        sound_tables,
        replayed_rounds,
        replaced: home.replace_database(&folder)?,
        lacks_signing_log,
        peers_reached: survey.map(|survey| survey.answers),
    })
}

/// Why the records of a backup are of no use, although they match its checksum.
#[derive(Debug, thiserror::Error)]
enum Flaw {
    #[error("the backup holds no database")]
    Empty,
    #[error("the backup has no certificate for its last round, so it was altered; leave it out")]
    Uncertified,
    #[error("the backup cannot be used: {0}")]
    Node(#[from] NodeError),
    #[error("the backup cannot be used: {0}")]
    Store(#[from] StoreError),
}

/// Opens an unpacked backup whose rounds are proven from genesis. Anybody can compute a checksum.
fn open_copy(database: DiskBackend, genesis: &Arc<Spec>) -> Result<StoredChain, Flaw> {
    let copy = StoredChain::open(Box::new(database), genesis)?.ok_or(Flaw::Empty)?;
    if !copy.has_certificate()? {
        return Err(Flaw::Uncertified);
    }
    copy.check_outcomes()?;
    Ok(copy)
}

/// Refuses to go back from the node's present database. One that is damaged holds no round that could be lost.
fn check_not_older(home: &Home, genesis: &Arc<Spec>, restored: Round) -> Result<(), BackupError> {
    match Snapshot::of(home, genesis).map(|snapshot| snapshot.chain.round()) {
        Ok(held) if held > restored => Err(BackupError::WouldGoBack { held, restored }),
        Ok(_) | Err(BackupError::NoDatabase(_)) => Ok(()),
        Err(BackupError::Node(NodeError::Store(error))) if error.is_damage() => Ok(()),
        Err(error) => Err(error),
    }
}

/// A database that is ready to take the place of the node's.
struct Built {
    folder: PathBuf,
    base: Option<PathBuf>,
    replayed_rounds: u64,
    sound_tables: bool,
}

/// The unpacked backups, each in the folder of its number.
struct Backups<'a> {
    files: &'a [PathBuf],
    copies: Vec<StoredChain>,
    /// The number of the one with the latest round.
    newest: usize,
}

impl<'a> Backups<'a> {
    fn of(files: &'a [PathBuf], copies: Vec<StoredChain>) -> Option<Self> {
        let newest = (0..copies.len()).max_by_key(|&number| copies[number].round())?;
        Some(Self { files, copies, newest })
    }

    fn newest(&self) -> &StoredChain {
        &self.copies[self.newest]
    }

    fn check_for_fork(&self) -> Result<(), BackupError> {
        for (copy, file) in self.copies.iter().zip(self.files) {
            let round = copy.round();
            if let (Some(own), Some(other)) = (copy.hash_of(round)?, self.newest().hash_of(round)?)
                && own != other
            {
                let files = Box::new([file.clone(), self.files[self.newest].clone()]);
                return Err(BackupError::Forked { round, hashes: Box::new([own, other]), files });
            }
        }
        Ok(())
    }

    /// Brings the node's own newest backup, or else genesis, up to the newest of all.
    fn build(
        mut self,
        node: NodeIndex,
        genesis: &GenesisFile,
        config: &Config,
        scratch: &Path,
    ) -> Result<Built, BackupError> {
        let (newest, file) = (self.newest().round(), self.files[self.newest].clone());
        let own = (0..self.copies.len()).filter(|&number| self.copies[number].node() == node);
        let own = own.max_by_key(|&number| self.copies[number].round());
        let folder = scratch.join(own.unwrap_or(self.copies.len()).to_string());
        let base = own.map(|number| self.files[number].clone());
        let own = own.map(|number| self.copies.remove(number));
        let start = own.as_ref().map_or(Round(0), StoredChain::round);
        let sound_tables = own.map_or(Ok(true), |own| own.has_sound_tables())?;
        let source = self.copies.iter().max_by_key(|copy| copy.round());
        let Some(source) = source.filter(|source| base.is_none() || source.round() > start) else {
            return Ok(Built { folder, base, replayed_rounds: 0, sound_tables });
        };

        let accounts = |visit: &mut dyn FnMut(&GenesisAccount)| {
            Ok(genesis.read_accounts(visit).map_err(HomeError::File)?)
        };
        let database = Box::new(DiskBackend::open(&folder)?);
        let Reached { round: reached, has_sound_tables: sound_tables } = roll_forward(
            database,
            node,
            &accounts,
            config.window,
            source,
            &self.copies,
            SystemTime::now(),
        )?;
        if reached < newest {
            let shards = source.epochs().at(reached.next()).shards().len();
            return Err(BackupError::TooFewCopies { node, reached, newest, shards, file });
        }
        Ok(Built { folder, base, replayed_rounds: reached.0 - start.0, sound_tables })
    }
}
