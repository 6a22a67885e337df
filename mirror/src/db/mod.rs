//! The database, whose tables `schema.sql` describes.
//!
//! One connection writes whole rounds, and any number read. In WAL mode neither waits for the other. A power cut may
//! lose the last transactions but never a part of one, and the mirror then fetches those rounds again.

mod history;
mod open;
mod read;
mod wal;
mod write;

use std::path::Path;

use rusqlite::ErrorCode;
use serde::de::DeserializeOwned;
use vers_chain::{AccountId, Shard, codec};
use vers_files::text::FileError;

pub(crate) use self::open::{Stored, open};
pub(crate) use self::read::{Reader, Snapshot};
pub(crate) use self::write::Writer;

/// A transfer's `part` is its number without this many bits.
const PART_BITS: u32 = 20;

/// A failure to read or write the database.
#[derive(Debug, thiserror::Error)]
pub(crate) enum DbError {
    #[error(transparent)]
    Sqlite(#[from] rusqlite::Error),
    #[error("{0}")]
    Damaged(&'static str),
}

impl DbError {
    /// The error as an operator is told it.
    pub(crate) fn at(self, path: &Path) -> FileError {
        let is_damaged = match &self {
            Self::Sqlite(error) => {
                matches!(
                    error.sqlite_error_code(),
                    None | Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase)
                )
            }
            Self::Damaged(_) => true,
        };
        if is_damaged {
            let advice = "move the mirror's folder aside, and the mirror fetches the chain again";
            FileError::new(path, format!("the database is damaged ({self}); {advice}"))
        } else {
            FileError::new(path, self).of_disk()
        }
    }
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, DbError> {
    codec::decode(bytes).map_err(|_| DbError::Damaged("a record does not decode"))
}

/// The number that stands for an account in the database.
fn key_of(id: AccountId) -> i64 {
    i64::from(id.shard.0) << 32 | i64::from(id.row)
}

fn id_of(key: i64) -> AccountId {
    AccountId::new(Shard((key >> 32) as u16), key as u32)
}

/// The number that the chain's next transfer will have.
fn transfer_count(connection: &rusqlite::Connection) -> Result<u64, DbError> {
    let mut query =
        connection.prepare_cached("SELECT coalesce(max(number) + 1, 0) FROM transfers")?;
    Ok(query.query_one([], |row| row.get(0))?)
}
