//! The genesis file. Version 2 adds the fees, and is written only for a chain that has them.
//!
//! The file may list millions of accounts, so it is read and written as a stream.

mod parse;
mod summary;

use std::io::{self, Write};
use std::path::Path;

use serde::Serialize;
use vers_chain::{
    Fees, Genesis, GenesisAccount, GenesisDigest, GenesisNode, GenesisSummary, Settings, Spec,
};

use crate::text::FileError;
use crate::{Source, durable};

/// The most accounts in a genesis file.
pub const MAX_GENESIS_ACCOUNTS: usize = 20_000_000;
/// Room for that many accounts. One takes at most 160 bytes as it is written here.
const MAX_BYTES: u64 = 4 << 30;
const VERSION_WITH_FEES: u32 = 2;

/// A genesis file that is open and checked. It holds none of the accounts in memory.
#[derive(Debug)]
pub struct GenesisFile {
    source: Source,
    summary: GenesisSummary,
    spec: Spec,
}

impl GenesisFile {
    /// Reads and checks the file.
    pub fn open(path: &Path) -> Result<Self, FileError> {
        let source = Source::open(path, MAX_BYTES)?;
        Self::new(summarize(&source)?, source)
    }

    /// The same for a node, which keeps a summary of the file at `cache`. While the file stays the same, its
    /// accounts need not be parsed again.
    #[doc(hidden)]
    pub fn open_cached(path: &Path, cache: &Path) -> Result<Self, FileError> {
        let source = Source::open(path, MAX_BYTES)?;
        Self::new(summary::cached(&source, cache, summarize)?, source)
    }

    fn new(summary: GenesisSummary, source: Source) -> Result<Self, FileError> {
        let spec = summary.spec().map_err(|error| FileError::new(source.path(), error))?;
        Ok(Self { source, summary, spec })
    }

    /// Epoch 0 of its chain.
    pub fn spec(&self) -> &Spec {
        &self.spec
    }

    /// Reads the accounts in their order. If this fails, those that were visited must not be used.
    pub fn read_accounts(&self, visit: impl FnMut(&GenesisAccount)) -> Result<(), FileError> {
        let path = self.source.path();
        let digest = self.summary.digest().map_err(|error| FileError::new(path, error))?;
        if digest_accounts(&self.source, digest, visit)? != self.summary {
            return Err(FileError::new(path, "the file has changed while it was being read"));
        }
        Ok(())
    }

    /// Copies the file to `path`, atomically and durably.
    pub fn copy_to(&self, path: &Path) -> Result<(), FileError> {
        durable::replace_file_with(path, |file| io::copy(&mut self.source.text(), file).map(drop))
            .map_err(|error| FileError::io(path, error))
    }
}

/// The chain id covers the number of accounts and the keys that may follow them, so it takes two passes.
fn summarize(source: &Source) -> Result<GenesisSummary, FileError> {
    let head = parse::head(source)?;
    let digest = GenesisDigest::new(&head.genesis, head.fees, head.accounts as u64);
    digest_accounts(source, digest.map_err(|error| FileError::new(source.path(), error))?, |_| ())
}

fn digest_accounts(
    source: &Source,
    mut digest: GenesisDigest,
    mut visit: impl FnMut(&GenesisAccount),
) -> Result<GenesisSummary, FileError> {
    parse::accounts(source, |account| {
        digest.push(&account)?;
        visit(&account);
        Ok(())
    })?;
    digest.finish().map_err(|error| FileError::new(source.path(), error))
}

/// Reads and checks a genesis file, with all its accounts. Its fees are in the [`Spec`] alone, so take the
/// chain id from that one, and not from another that is made of the [`Genesis`].
pub fn read_genesis(path: &Path) -> Result<(Genesis, Spec), FileError> {
    let source = Source::open(path, MAX_BYTES)?;
    let parse::Head { mut genesis, fees, .. } = parse::head(&source)?;
    parse::accounts(&source, |account| {
        genesis.accounts.push(account);
        Ok(())
    })?;
    let spec = Spec::with_fees(&genesis, fees).map_err(|error| FileError::new(path, error))?;
    Ok((genesis, spec))
}

fn too_many_accounts(path: &Path) -> FileError {
    FileError::new(path, format!("a genesis may have at most {MAX_GENESIS_ACCOUNTS} accounts"))
}

/// Writes the genesis file of a chain with these fees, unless it would be too large to be read again.
pub fn write_genesis(path: &Path, genesis: &Genesis, fees: Fees) -> Result<(), FileError> {
    #[derive(Serialize)]
    struct File<'a> {
        version: u32,
        name: &'a str,
        settings: Settings,
        #[serde(skip_serializing_if = "Option::is_none")]
        fees: Option<Fees>,
        nodes: &'a [GenesisNode],
        accounts: &'a [GenesisAccount],
    }

    let Genesis { name, settings, nodes, accounts, .. } = genesis;
    if accounts.len() > MAX_GENESIS_ACCOUNTS {
        return Err(too_many_accounts(path));
    }
    let fees = Some(fees).filter(|&fees| fees != Fees::NONE);
    let version = if fees.is_some() { VERSION_WITH_FEES } else { Genesis::VERSION };
    let contents = File { version, name, settings: *settings, fees, nodes, accounts };
    let written = durable::replace_file_with(path, |file| {
        serde_json::to_writer_pretty(&mut *file, &contents)?;
        file.write_all(b"\n")
    });
    written.map_err(|error| FileError::io(path, error))
}
