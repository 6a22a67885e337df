//! The two passes over a genesis file: one for everything but the accounts, and one for the accounts.

use std::fmt;
use std::io::BufReader;

use crate::text::{self, FileError};
use crate::{Source, Versioned, check_version};
use serde::de::{
    self, DeserializeOwned, DeserializeSeed, IgnoredAny, MapAccess, SeqAccess, Visitor,
};
use serde::{Deserialize, Deserializer};
use vers_chain::{Fees, Genesis, GenesisAccount, GenesisError, GenesisNode, Settings};

use super::{MAX_GENESIS_ACCOUNTS, VERSION_WITH_FEES, too_many_accounts};

/// What the first pass finds.
pub(super) struct Head {
    /// Without its accounts.
    pub(super) genesis: Genesis,
    pub(super) fees: Fees,
    pub(super) accounts: usize,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    version: u32,
    name: String,
    settings: Settings,
    fees: Option<Fees>,
    nodes: Vec<GenesisNode>,
    /// An ignored value takes no memory, so this only counts them.
    accounts: Vec<IgnoredAny>,
}

fn reader(source: &Source) -> BufReader<impl std::io::Read> {
    BufReader::with_capacity(1 << 16, source.text())
}

fn explain(source: &Source, error: &serde_json::Error) -> FileError {
    let message = error.to_string();
    if message.starts_with("invalid unicode code point") {
        let problem = "this is neither UTF-8 nor UTF-16; save the file as UTF-8";
        return FileError::new(source.path(), problem).at(error.line());
    }
    FileError::new(source.path(), text::with_suggestion(&message))
}

fn parse<T: DeserializeOwned>(source: &Source) -> Result<T, FileError> {
    serde_json::from_reader(reader(source)).map_err(|error| explain(source, &error))
}

pub(super) fn head(source: &Source) -> Result<Head, FileError> {
    let path = source.path();
    // A file of a later version may fail to parse, and its version is then the better message.
    let File { version, name, settings, fees, nodes, accounts } =
        parse(source).or_else(|error| {
            check_version(path, parse(source).ok(), VERSION_WITH_FEES)?;
            Err(error)
        })?;
    check_version(path, Some(Versioned::new(version)), VERSION_WITH_FEES)?;
    if fees.is_some() && version < VERSION_WITH_FEES {
        let problem = format!("`fees` need \"version\": {VERSION_WITH_FEES}, and it is {version}");
        return Err(FileError::new(path, problem));
    }
    if accounts.len() > MAX_GENESIS_ACCOUNTS {
        return Err(too_many_accounts(path));
    }
    let genesis =
        Genesis { version: Genesis::VERSION, name, settings, nodes, accounts: Vec::new() };
    Ok(Head { genesis, fees: fees.unwrap_or_default(), accounts: accounts.len() })
}

/// Hands each account to `visit`.
pub(super) fn accounts(
    source: &Source,
    visit: impl FnMut(GenesisAccount) -> Result<(), GenesisError>,
) -> Result<(), FileError> {
    let mut json = serde_json::Deserializer::from_reader(reader(source));
    json.deserialize_map(Accounts(visit)).map_err(|error| explain(source, &error))
}

/// Visits the whole file as a map, and then its list of accounts as a sequence.
struct Accounts<F>(F);

impl<'de, F: FnMut(GenesisAccount) -> Result<(), GenesisError>> Visitor<'de> for Accounts<F> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a genesis with a list of accounts")
    }

    fn visit_map<M: MapAccess<'de>>(mut self, mut map: M) -> Result<(), M::Error> {
        while let Some(key) = map.next_key::<String>()? {
            if key == "accounts" {
                map.next_value_seed(&mut self)?;
            } else {
                map.next_value::<IgnoredAny>()?;
            }
        }
        Ok(())
    }

    fn visit_seq<S: SeqAccess<'de>>(mut self, mut list: S) -> Result<(), S::Error> {
        while let Some(account) = list.next_element()? {
            (self.0)(account).map_err(de::Error::custom)?;
        }
        Ok(())
    }
}

impl<'de, F> DeserializeSeed<'de> for &mut Accounts<F>
where
    F: FnMut(GenesisAccount) -> Result<(), GenesisError>,
{
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, list: D) -> Result<(), D::Error> {
        let visit: &mut dyn FnMut(GenesisAccount) -> Result<(), GenesisError> = &mut self.0;
        list.deserialize_seq(Accounts(visit))
    }
}
