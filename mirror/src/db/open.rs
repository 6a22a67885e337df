//! Making a database from genesis, and loading the state from one that exists.

use std::path::Path;
use std::sync::Arc;

use rusqlite::{Connection, params};
use vers_chain::{Account, AccountId, Hash, PublicKey, Tip, codec};
use vers_client::{CertifiedOutcome, Epochs};
use vers_files::genesis::GenesisFile;
use vers_files::text::FileError;

use super::{DbError, Writer, decode, id_of, key_of};
use crate::audit::Ledger;

/// SQLite's `application_id` for a mirror's database: the letters "Vers".
const APPLICATION: u32 = u32::from_be_bytes(*b"Vers");
/// The version of the schema, in SQLite's `user_version`.
const VERSION: u32 = 1;

/// The cache holds the latest part of each index. A large transaction leaves no large log behind.
const SETTINGS: &str = "
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = NORMAL;
    PRAGMA cache_size = -131072;
    PRAGMA wal_autocheckpoint = 16384;
    PRAGMA journal_size_limit = 134217728;";

/// What a database holds, as far as the follower needs it in memory.
pub(crate) struct Stored {
    pub(crate) ledger: Ledger,
    pub(crate) epochs: Epochs,
    pub(crate) certified: Option<CertifiedOutcome>,
}

/// Opens the database of this genesis, or makes it.
pub(crate) fn open(path: &Path, genesis: &GenesisFile) -> Result<(Writer, Stored), FileError> {
    let failed = |error: DbError| error.at(path);
    let connection = Connection::open(path).map_err(|error| failed(error.into()))?;
    let marks = marks(&connection).map_err(failed)?;
    match marks {
        None | Some((APPLICATION, VERSION)) => {}
        Some((APPLICATION, later)) => {
            let problem = format!(
                "it has format version {later}, and this release reads {VERSION}; upgrade vers"
            );
            return Err(FileError::new(path, problem));
        }
        Some(_) => {
            return Err(FileError::new(
                path,
                "this is not a mirror's database; choose another --home",
            ));
        }
    }
    connection.execute_batch(SETTINGS).map_err(|error| failed(error.into()))?;
    if marks.is_none() {
        create(&connection, genesis).map_err(failed)??;
    }

    let chain = connection.query_one("SELECT id FROM chain", [], |row| row.get(0).map(Hash));
    let (found, expected) = (chain.map_err(|error| failed(error.into()))?, *genesis.spec().id());
    if found != expected {
        let problem = format!(
            "it holds chain {found}, and this genesis is that of {expected}; choose another --home"
        );
        return Err(FileError::new(path, problem));
    }
    let stored = load(&connection, genesis).map_err(failed)?;
    Ok((Writer::new(connection, &stored).map_err(failed)?, stored))
}

/// The application and the version of a database, unless it is empty.
fn marks(connection: &Connection) -> Result<Option<(u32, u32)>, DbError> {
    let query =
        "SELECT application_id, user_version FROM pragma_application_id, pragma_user_version";
    let marks = connection.query_one(query, [], |row| {
        Ok((row.get::<_, i32>(0)? as u32, row.get::<_, i32>(1)? as u32))
    })?;
    let tables: u32 =
        connection.query_one("SELECT count(*) FROM sqlite_schema", [], |row| row.get(0))?;
    Ok((tables > 0).then_some(marks))
}

/// Writes genesis in one transaction, so that a mirror which is killed meanwhile leaves an empty database.
fn create(
    connection: &Connection,
    genesis: &GenesisFile,
) -> Result<Result<(), FileError>, DbError> {
    let transaction = connection.unchecked_transaction()?;
    connection.pragma_update(None, "application_id", APPLICATION)?;
    connection.pragma_update(None, "user_version", VERSION)?;
    connection.execute_batch(include_str!("schema.sql"))?;

    let spec = genesis.spec();
    let mut insert = connection.prepare("INSERT INTO accounts VALUES (?, ?, ?, 0)")?;
    let mut rows = vec![0; spec.shards().len()];
    let mut supply = 0u64;
    let mut inserted = Ok(0);
    let read = genesis.read_accounts(|account| {
        let Some(row) = rows.get_mut(account.shard.index()).filter(|_| inserted.is_ok()) else {
            return;
        };
        let key = key_of(AccountId::new(account.shard, *row));
        inserted = insert.execute(params![key, account.owner.0, account.balance]);
        supply = supply.saturating_add(account.balance);
        *row += 1;
    });
    if read.is_err() {
        return Ok(read);
    }
    inserted?;
    // Sorting all owners at once is far quicker than inserting each into the index.
    connection.execute_batch("CREATE INDEX accounts_by_owner ON accounts (owner)")?;
    let head = codec::encode(&(spec.genesis_tip(), None::<CertifiedOutcome>));
    connection
        .execute("INSERT INTO chain VALUES (?, ?, 0, ?)", params![spec.id().0, supply, head])?;
    Ok(Ok(transaction.commit()?))
}

fn load(connection: &Connection, genesis: &GenesisFile) -> Result<Stored, DbError> {
    let (supply, head): (u64, Vec<u8>) =
        connection.query_one("SELECT supply, encoded FROM chain", [], |row| row.try_into())?;
    let (tip, certified): (Tip, _) = decode(&head)?;

    let mut epochs = Epochs::new(Arc::new(genesis.spec().clone()));
    let mut origins = connection.prepare("SELECT encoded FROM epochs ORDER BY epoch")?;
    for origin in origins.query_map([], |row| row.get::<_, Vec<u8>>(0))? {
        epochs
            .push(&decode(&origin?)?)
            .map_err(|_| DbError::Damaged("an epoch does not follow from the one before"))?;
    }

    let tables = load_accounts(connection, &tip)?;
    let balances: u128 = tables.iter().flatten().map(|account| u128::from(account.balance)).sum();
    if balances + u128::from(tip.state.burned) != supply.into() {
        return Err(DbError::Damaged("the balances do not add up to the supply"));
    }
    Ok(Stored { ledger: Ledger { tip, tables }, epochs, certified })
}

fn load_accounts(connection: &Connection, tip: &Tip) -> Result<Vec<Vec<Account>>, DbError> {
    let mismatch = || DbError::Damaged("the accounts are not those of the last round");
    let mut tables = vec![Vec::new(); tip.state.rows.len()];
    let mut query =
        connection.prepare("SELECT id, owner, balance, nonce FROM accounts ORDER BY id")?;
    let mut rows = query.query([])?;
    while let Some(row) = rows.next()? {
        let id = id_of(row.get(0)?);
        let table = tables.get_mut(id.shard.index()).filter(|table| table.len() == id.row as usize);
        let account =
            Account { owner: PublicKey(row.get(1)?), balance: row.get(2)?, nonce: row.get(3)? };
        table.ok_or_else(mismatch)?.push(account);
    }
    let is_whole =
        tables.iter().zip(&tip.state.rows).all(|(table, &rows)| table.len() == rows as usize);
    if is_whole { Ok(tables) } else { Err(mismatch()) }
}
