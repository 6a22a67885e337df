//! The methods, and their parameters. Each method takes those by position or by name.

use std::sync::Arc;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;
use vers_chain::{AccountId, Amendment, Hash, PublicKey, Round, Shard, SignedTransfer};
use vers_client::RpcError;
use vers_client::api::{
    HistoryQuery, MAX_ACCOUNTS, MAX_FEED_ACCOUNTS, MAX_HISTORY_PAGE, MAX_RAW_ROUNDS, MAX_TRANSFERS,
};

/// The OpenRPC document, which describes every [`Method`].
pub(crate) const OPENRPC: &str = include_str!("../openrpc.json");

/// A call as the client wrote it.
#[derive(Debug, Clone, Copy)]
pub struct Written<'a> {
    /// The method's name.
    pub method: &'a str,
    /// Its parameters, if any were given.
    pub params: Option<&'a RawValue>,
}

#[derive(Debug, Clone, Copy, strum::EnumString, strum::VariantNames)]
#[strum(serialize_all = "camelCase")]
enum Method {
    Status,
    Peers,
    Members,
    Evidence,
    Epochs,
    Network,
    Repair,
    Round,
    Blocks,
    Transfer,
    Receipt,
    Pending,
    Account,
    Accounts,
    AccountsOf,
    History,
    Feed,
    AccountProof,
    EpochProof,
    PaymentProof,
    Certificate,
    Outcomes,
    RawBlocks,
    Submit,
    SubmitBatch,
    Replace,
    Amend,
    Subscribe,
    Unsubscribe,
}

/// A call that a [`Backend`](crate::Backend) answers, with parameters that are within their limits. docs/reference/rpc.md
/// describes each, under its name with `vers_` before it.
#[derive(Debug)]
#[expect(missing_docs)]
pub enum Call {
    Status,
    Peers,
    Members,
    Evidence,
    Epochs,
    Network,
    Repair,
    Round(Option<Round>),
    Blocks {
        round: Round,
        /// Whether to leave out each transfer's `hash` and `receiver`, for a client that would refuse them.
        is_plain: bool,
    },
    Transfer {
        hash: Hash,
        round: Option<Round>,
        recent: bool,
    },
    Receipt(Hash),
    Pending(AccountId),
    Account(AccountId),
    Accounts {
        first: AccountId,
        count: u32,
    },
    AccountsOf {
        owner: PublicKey,
        first: AccountId,
    },
    History(HistoryQuery),
    Feed {
        accounts: Arc<[AccountId]>,
        from: Round,
    },
    AccountProof(AccountId),
    EpochProof {
        after: u32,
    },
    PaymentProof(Hash),
    Certificate {
        after: Round,
    },
    Outcomes {
        first: Round,
        last: Round,
    },
    RawBlocks(Vec<Round>),
    Submit(SignedTransfer),
    SubmitBatch(Vec<SignedTransfer>),
    Replace(SignedTransfer),
    Amend {
        amendment: Box<Amendment>,
        force: bool,
    },
}

/// Any call, including those that this crate answers by itself.
pub(crate) enum Parsed {
    Backend(Call),
    Discover,
    Subscribe { from: Option<Round>, accounts: Option<Arc<[AccountId]>> },
    Unsubscribe(u64),
}

/// What a request's headers tell of its client.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Caller {
    /// The Rust client of the releases before 0.1.2 refuses a transfer that has keys which it does not know. It is
    /// recognized by the default `User-Agent` of its HTTP library, together with parameters by position.
    pub(crate) uses_ureq: bool,
}

macro_rules! params {
    ($raw:expr, { $($(#[$attribute:meta])* $name:ident: $type:ty),* }) => {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct Params { $($(#[$attribute])* $name: $type),* }
        let Params { $($name),* } = parse_params($raw)?;
    };
}

fn parse_params<T: DeserializeOwned>(params: Option<&RawValue>) -> Result<T, RpcError> {
    serde_json::from_str(params.map_or("{}", RawValue::get)).map_err(invalid_params)
}

fn invalid_params(why: impl std::fmt::Display) -> RpcError {
    RpcError::new(RpcError::INVALID_PARAMS, format!("Invalid params: {why}"))
}

/// Checks that a count is from 1 to `max`.
fn check_count(name: &str, count: usize, max: usize) -> Result<(), RpcError> {
    let problem = || format!("{name} is {count}, expected 1 to {max}");
    match count {
        0 => Err(invalid_params(problem())),
        _ if count > max => Err(RpcError::new(RpcError::OVER_LIMIT, problem())),
        _ => Ok(()),
    }
}

/// The accounts of a feed, sorted and without repeats.
fn feed_accounts(mut accounts: Vec<AccountId>) -> Result<Arc<[AccountId]>, RpcError> {
    check_count("the number of accounts", accounts.len(), MAX_FEED_ACCOUNTS)?;
    accounts.sort_unstable();
    accounts.dedup();
    Ok(accounts.into())
}

fn no_params(raw: Option<&RawValue>) -> Result<(), RpcError> {
    params!(raw, {});
    Ok(())
}

pub(crate) fn parse(written: Written<'_>, caller: Caller) -> Result<Parsed, RpcError> {
    let Written { method, params: raw } = written;
    if method == "rpc.discover" {
        return no_params(raw).map(|()| Parsed::Discover);
    }
    let method = method.strip_prefix("vers_").and_then(|name| name.parse().ok());
    let call = match method
        .ok_or_else(|| RpcError::new(RpcError::NO_SUCH_METHOD, "Method not found"))?
    {
        Method::Status => no_params(raw).map(|()| Call::Status)?,
        Method::Peers => no_params(raw).map(|()| Call::Peers)?,
        Method::Members => no_params(raw).map(|()| Call::Members)?,
        Method::Evidence => no_params(raw).map(|()| Call::Evidence)?,
        Method::Epochs => no_params(raw).map(|()| Call::Epochs)?,
        Method::Network => no_params(raw).map(|()| Call::Network)?,
        Method::Repair => no_params(raw).map(|()| Call::Repair)?,
        Method::Round => {
            params!(raw, { #[serde(default)] round: Option<Round> });
            Call::Round(round)
        }
        Method::Blocks => {
            params!(raw, { round: Round });
            let is_by_position = raw.is_some_and(|raw| raw.get().starts_with('['));
            Call::Blocks { round, is_plain: caller.uses_ureq && is_by_position }
        }
        Method::Transfer => {
            params!(raw, { hash: Hash, #[serde(default)] round: Option<Round>, #[serde(default)] recent: bool });
            Call::Transfer { hash, round, recent }
        }
        Method::Receipt => {
            params!(raw, { hash: Hash });
            Call::Receipt(hash)
        }
        Method::Pending => {
            params!(raw, { id: AccountId });
            Call::Pending(id)
        }
        Method::Account => {
            params!(raw, { id: AccountId });
            Call::Account(id)
        }
        Method::Accounts => {
            params!(raw, { first: AccountId, count: u32 });
            check_count("count", count as usize, MAX_ACCOUNTS as usize)?;
            Call::Accounts { first, count }
        }
        Method::AccountsOf => {
            params!(raw, { owner: PublicKey, #[serde(default)] first: Option<AccountId> });
            Call::AccountsOf { owner, first: first.unwrap_or(AccountId::new(Shard(0), 0)) }
        }
        Method::History => {
            let query: HistoryQuery = parse_params(raw)?;
            check_count("limit", query.limit.unwrap_or(1) as usize, MAX_HISTORY_PAGE as usize)?;
            Call::History(query)
        }
        Method::Feed => {
            params!(raw, { accounts: Vec<AccountId>, from: Round });
            Call::Feed { accounts: feed_accounts(accounts)?, from }
        }
        Method::AccountProof => {
            params!(raw, { id: AccountId });
            Call::AccountProof(id)
        }
        Method::EpochProof => {
            params!(raw, { after: u32 });
            Call::EpochProof { after }
        }
        Method::PaymentProof => {
            params!(raw, { hash: Hash });
            Call::PaymentProof(hash)
        }
        Method::Certificate => {
            params!(raw, { #[serde(default)] after: Round });
            Call::Certificate { after }
        }
        Method::Outcomes => {
            params!(raw, { first: Round, last: Round });
            Call::Outcomes { first, last }
        }
        Method::RawBlocks => {
            params!(raw, { rounds: Vec<Round> });
            check_count("the number of rounds", rounds.len(), MAX_RAW_ROUNDS)?;
            Call::RawBlocks(rounds)
        }
        Method::Submit => Call::Submit(parse_params(raw)?),
        Method::Replace => Call::Replace(parse_params(raw)?),
        Method::SubmitBatch => {
            params!(raw, { transfers: Vec<SignedTransfer> });
            if transfers.len() > MAX_TRANSFERS {
                let problem = format!(
                    "found {} transfers, expected at most {MAX_TRANSFERS}",
                    transfers.len()
                );
                return Err(RpcError::new(RpcError::OVER_LIMIT, problem));
            }
            Call::SubmitBatch(transfers)
        }
        Method::Amend => {
            params!(raw, { amendment: Box<Amendment>, #[serde(default)] force: bool });
            Call::Amend { amendment, force }
        }
        Method::Subscribe => {
            params!(raw, { #[serde(default)] from: Option<Round>, #[serde(default)] accounts: Option<Vec<AccountId>> });
            return Ok(Parsed::Subscribe {
                from,
                accounts: accounts.map(feed_accounts).transpose()?,
            });
        }
        Method::Unsubscribe => {
            params!(raw, { subscription: u64 });
            return Ok(Parsed::Unsubscribe(subscription));
        }
    };
    Ok(Parsed::Backend(call))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use serde_json::Value;
    use strum::VariantNames;

    use super::*;

    #[test]
    fn the_openrpc_document_lists_exactly_the_methods() {
        let document: Value = serde_json::from_str(OPENRPC).unwrap();
        let name = |method: &Value| method["name"].as_str().unwrap().to_owned();
        let listed: BTreeSet<_> =
            document["methods"].as_array().unwrap().iter().map(name).collect();
        let served = Method::VARIANTS.iter().map(|name| format!("vers_{name}"));
        assert_eq!(listed, served.chain(["rpc.discover".to_owned()]).collect());
        assert_eq!(document["info"]["version"], env!("CARGO_PKG_VERSION"));
    }
}
