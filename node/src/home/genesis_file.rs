//! The genesis file. Version 2 adds the fees, and is written only for a chain that has them.

use std::borrow::Cow;
use std::path::Path;

use serde::{Deserialize, Serialize};
use vers_chain::{Fees, Genesis, GenesisAccount, GenesisNode, Settings, Spec};

use super::text::{self, FileError};
use super::{Versioned, check_version, write_json};

/// The largest file: some six million accounts.
const MAX_BYTES: u64 = 1 << 30;
const VERSION_WITH_FEES: u32 = 2;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct File<'a> {
    version: u32,
    name: Cow<'a, str>,
    settings: Settings,
    #[serde(skip_serializing_if = "Option::is_none")]
    fees: Option<Fees>,
    nodes: Cow<'a, [GenesisNode]>,
    accounts: Cow<'a, [GenesisAccount]>,
}

/// Reads and checks a genesis file. Its fees are in the [`Spec`] alone, so take the chain id from
/// that one, and not from another that is made of the [`Genesis`].
pub fn read_genesis(path: &Path) -> Result<(Genesis, Spec), FileError> {
    let text = text::read(path, MAX_BYTES)?;
    let file: File = text::parse_json(&text, path).or_else(|error| {
        check_version(path, serde_json::from_str(&text).ok(), VERSION_WITH_FEES)?;
        Err(error)
    })?;
    check_version(path, Some(Versioned::new(file.version)), VERSION_WITH_FEES)?;
    if file.fees.is_some() && file.version < VERSION_WITH_FEES {
        let problem =
            format!("`fees` need \"version\": {VERSION_WITH_FEES}, and it is {}", file.version);
        return Err(FileError::new(path, problem));
    }
    let genesis = Genesis {
        version: Genesis::VERSION,
        name: file.name.into_owned(),
        settings: file.settings,
        nodes: file.nodes.into_owned(),
        accounts: file.accounts.into_owned(),
    };
    let spec = Spec::with_fees(&genesis, file.fees.unwrap_or_default());
    Ok((genesis, spec.map_err(|error| FileError::new(path, error))?))
}

/// Writes the genesis file of a chain with these fees.
pub fn write_genesis(path: &Path, genesis: &Genesis, fees: Fees) -> Result<(), FileError> {
    let fees = Some(fees).filter(|&fees| fees != Fees::NONE);
    let file = File {
        version: if fees.is_some() { VERSION_WITH_FEES } else { Genesis::VERSION },
        name: genesis.name.as_str().into(),
        settings: genesis.settings,
        fees,
        nodes: genesis.nodes.as_slice().into(),
        accounts: genesis.accounts.as_slice().into(),
    };
    write_json(path, &file)
}
