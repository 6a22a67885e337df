//! What a node's database holds.

use std::sync::Arc;

use serde::Serialize;
use vers_chain::store::StoreError;
use vers_chain::{Hash, NodeIndex, Round};
use vers_replica::offline::StoredChain;

use super::{BackupError, Snapshot};
use crate::api::UtcTime;
use crate::home::{Config, Home};

/// What a node's database holds. It has the shape of its JSON.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Inspection {
    /// The chain id.
    pub chain: Hash,
    /// The node whose share it is.
    pub node: NodeIndex,
    /// Its last final round.
    pub round: Round,
    /// The hash of that round's outcome.
    pub hash: Hash,
    /// When that round became final.
    pub time: Option<UtcTime>,
    /// The epoch of the round after it.
    pub epoch: u32,
    /// The first round of its window.
    pub first_whole_round: Round,
    /// The versions of its formats.
    pub formats: Formats,
    /// The bytes of the database on disk.
    pub stored_bytes: u64,
    /// The bytes of its shares of old rounds.
    pub history_bytes: u64,
    /// How many old rounds it has no share of.
    pub missed_rounds: u64,
    /// The first and the last round of each run of those.
    pub missed: Vec<(Round, Round)>,
    /// How many rounds have left its window and are not sealed yet.
    pub unsealed_rounds: u64,
    /// What reading every record has found, if that was asked for.
    pub check: Option<Check>,
}

/// The format versions of a node's files.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Formats {
    /// That of the database.
    pub database: u32,
    /// That of `config.toml`.
    pub config: u32,
}

/// What reading every record of an undamaged database has found.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Check {
    /// How many records it has.
    pub records: u64,
    /// Whether its tables are whole and trusted. A node repairs them from its peers otherwise.
    pub sound_tables: bool,
}

impl Inspection {
    pub(super) fn of(chain: &StoredChain, config: &Config) -> Result<Self, StoreError> {
        let contents = chain.contents()?;
        Ok(Self {
            chain: *chain.epochs().genesis().id(),
            node: contents.node,
            round: contents.round,
            hash: contents.hash,
            time: contents.time,
            epoch: contents.epoch,
            first_whole_round: contents.first_whole_round,
            formats: Formats { database: contents.format, config: config.version },
            stored_bytes: contents.stored_bytes,
            history_bytes: contents.history_bytes,
            missed_rounds: contents.missed_rounds,
            missed: contents.missed,
            unsealed_rounds: contents.unsealed_rounds,
            check: None,
        })
    }
}

/// Looks into the database of a node, which may be running, and changes nothing in it.
///
/// With `check`, it reads every record and follows the outcomes back to genesis. Damage is then an error.
pub fn inspect(home: &Home, check: bool) -> Result<Inspection, BackupError> {
    let config = home.config()?;
    let genesis = Arc::new(home.genesis(&config)?.spec().clone());
    let snapshot = Snapshot::of(home, &genesis)?;
    let mut inspection = Inspection::of(&snapshot.chain, &config)?;
    if check {
        let mut records = 0;
        let count = |_: &[u8], _: &[u8]| {
            records += 1;
            Ok(())
        };
        snapshot.copy.for_each_record(count).map_err(StoreError::Read)?;
        snapshot.chain.check_outcomes()?;
        inspection.check =
            Some(Check { records, sound_tables: snapshot.chain.has_sound_tables()? });
    }
    Ok(inspection)
}
