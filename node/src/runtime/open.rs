//! Opening a node's logic from its folder, and getting a damaged database out of its way.

use std::sync::Arc;

use vers_chain::store::{self, DiskBackend};
use vers_chain::{GenesisAccount, Spec};
use vers_consensus::{Seat, Time};

use super::epoch_search::EpochSearch;
use super::survey;
use crate::home::{Config, GenesisFile, Home, HomeError, HomeLock, OpenInode, fork_file, key_file};
use crate::signing_log::DiskFile;
use crate::{Disk, NodeError, Options, Replica};

/// For each request that the rate limit allows, clients may make the node read and send this many bytes of rounds.
const BYTES_PER_TOKEN: u64 = 16 << 10;

/// Locks the folder and opens the node. A damaged database is set aside, and the node then starts
/// with none.
pub(super) fn open(
    home: &Home,
    config: &Config,
    sign_without_log: bool,
    is_cancelled: &dyn Fn() -> bool,
) -> Result<(Replica, HomeLock), NodeError> {
    let home_lock = home.lock()?;
    home.check_database_link().map_err(HomeError::File)?;
    let genesis = home.genesis(config).map_err(HomeError::File)?;
    let spec = genesis.spec().clone();
    let mut options = Options::default();
    options.window = config.window;
    options.mempool_capacity = config.mempool_capacity;
    options.client_bytes_per_second = u64::from(config.rpc.requests_per_second) * BYTES_PER_TOKEN;
    options.sign_without_log = sign_without_log;
    options.pinned_epoch = config.epoch;
    options.fork = fork_file::read(home).map_err(HomeError::File)?;
    let opener =
        Opener { home, config, home_lock, genesis, spec: Arc::new(spec), options, is_cancelled };
    opener.open().or_else(|error| match explain(error, home, &opener.home_lock) {
        set_aside @ NodeError::SetAside { .. } => {
            tracing::error!("{set_aside}");
            opener.open()
        }
        other => Err(other),
    })
}

/// The error to report for one that ended a node's logic. If it was damage to the database, that
/// is set aside first.
pub(super) fn explain(error: NodeError, home: &Home, home_lock: &HomeLock) -> NodeError {
    if let Err(replaced) = home_lock.check() {
        return replaced.into();
    }
    match error {
        NodeError::Store(cause) if cause.is_damage() => match home.set_damaged_database_aside() {
            Ok(Some(folder)) => NodeError::SetAside { cause, folder },
            Ok(None) => {
                HomeError::DamagedAgain { cause: cause.to_string(), folder: home.db_path() }.into()
            }
            Err(failure) => {
                tracing::error!("cannot set the damaged database aside: {failure}");
                cause.into()
            }
        },
        removed @ NodeError::Removed { .. } => {
            if let Err(failure) = home.retire() {
                tracing::error!("cannot mark the folder as a removed node's: {failure}");
            }
            removed
        }
        other => other,
    }
}

struct Opener<'a> {
    home: &'a Home,
    config: &'a Config,
    home_lock: HomeLock,
    genesis: GenesisFile,
    spec: Arc<Spec>,
    options: Options,
    is_cancelled: &'a dyn Fn() -> bool,
}

impl Opener<'_> {
    fn open(&self) -> Result<(Replica, HomeLock), NodeError> {
        // Reading a large genesis takes long enough for the folder to be replaced meanwhile.
        self.home_lock.check()?;
        let store = DiskBackend::open(&self.home.db_path())?;
        let home_lock = self.home_lock.with_database(OpenInode::open(self.home.db_path())?);
        // A folder of another chain is the likelier mistake, and the clearer message, than a key
        // that this genesis does not list.
        store::check_chain(&store, &self.spec)?;
        let key_file = key_file::KeyFile::open(&self.home.key_path()).map_err(HomeError::File)?;
        if let Some(exposure) = key_file.exposure() {
            tracing::warn!("{exposure}");
        }
        let key = key_file.key().clone();
        let epoch_search = EpochSearch { home: self.home, config: self.config, key: key.public() };
        let is_over = || (self.is_cancelled)() || home_lock.check().is_err();
        let (known, node) =
            epoch_search.admit(vers_replica::stored_epochs(&store, &self.spec)?, &is_over)?;

        let mut options = self.options;
        if options.sign_without_log {
            let survey = survey::ask_peers(self.home, self.config, &[], &known)?;
            if let Some((round, address)) = survey.latest {
                tracing::info!(%round, %address, "a peer has this final round, so this node signs only after it");
                options.final_at_peers = round;
            }
        }

        let check_all_signatures = self.config.check_all_signatures;
        let seat = Seat { spec: Arc::clone(&self.spec), node, key, check_all_signatures };
        let log = DiskFile::new(self.home.log_path());
        let disk =
            Disk { store: Box::new(home_lock.guard(store)), log: Box::new(home_lock.guard(log)) };
        let read_accounts = |visit: &mut dyn FnMut(&GenesisAccount)| {
            Ok(self.genesis.read_accounts(visit).map_err(HomeError::File)?)
        };
        let replica =
            Replica::open_lazily(&known, seat, &read_accounts, disk, options, Time::ZERO)?;
        Ok((replica, home_lock))
    }
}
