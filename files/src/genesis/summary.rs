//! A node's cache of what it has found in its genesis file.
//!
//! Hashing the file's bytes is many times quicker than parsing them. The cache begins with a hash of those bytes
//! and of its own contents, so it counts only if neither has changed. Otherwise it is made anew, and so a cache
//! that is damaged, missing or of another release does no harm.

use std::path::Path;

use crate::text::{self, FileError};
use crate::{Source, durable};
use vers_chain::{GenesisSummary, Hash, codec};

/// A summary has at most 1,024 nodes and a name.
const MAX_BYTES: u64 = 1 << 20;

pub(super) fn cached(
    genesis: &Source,
    cache: &Path,
    summarize: impl FnOnce(&Source) -> Result<GenesisSummary, FileError>,
) -> Result<GenesisSummary, FileError> {
    let mut hasher = blake3::Hasher::new();
    hasher.update_reader(genesis.bytes()).map_err(|error| FileError::io(genesis.path(), error))?;
    let file_hash = Hash(hasher.finalize().into());
    let seal = |summary: &GenesisSummary| Hash::of("vers 1 genesis summary", &(file_hash, summary));

    let stored = text::read_bytes(cache, MAX_BYTES).unwrap_or_default();
    if let Ok((found, summary)) = codec::decode::<(Hash, GenesisSummary)>(&stored)
        && found == seal(&summary)
    {
        return Ok(summary);
    }
    let summary = summarize(genesis)?;
    if let Err(error) = durable::write_file(cache, &codec::encode(&(seal(&summary), &summary))) {
        tracing::debug!("cannot keep a summary of genesis: {error}");
    }
    Ok(summary)
}
