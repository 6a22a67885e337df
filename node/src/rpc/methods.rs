//! The methods. Each takes its parameters by position or by name.

use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use vers_chain::{AccountId, Amendment, Hash, PublicKey, Round, Shard, SignedTransfer, codec};
use vers_client::RpcError;

use super::Server;
use super::envelope::{CallResult, Methods};
use crate::api::{Admission, MAX_ACCOUNTS, MAX_TRANSFERS, Request, Response};

macro_rules! params {
    ($raw:expr, { $($(#[$attribute:meta])* $name:ident: $type:ty),* }) => {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct Params { $($(#[$attribute])* $name: $type),* }
        let Params { $($name),* } = parse($raw)?;
    };
}
pub(super) use params;

pub(super) fn parse<T: DeserializeOwned>(params: Option<&RawValue>) -> Result<T, RpcError> {
    serde_json::from_str(params.map_or("{}", RawValue::get)).map_err(invalid_params)
}

fn invalid_params(why: impl std::fmt::Display) -> RpcError {
    RpcError::new(RpcError::INVALID_PARAMS, format!("Invalid params: {why}"))
}

pub(super) fn result(value: &impl Serialize) -> CallResult {
    serde_json::value::to_raw_value(value).map_err(|error| RpcError::new(RpcError::INTERNAL, error))
}

impl Methods for Arc<Server> {
    async fn call(&mut self, method: &str, raw: Option<&RawValue>) -> CallResult {
        let request = match method {
            "vers_status" | "vers_peers" | "vers_evidence" | "vers_epochs" | "vers_network"
            | "vers_repair" | "vers_members" => {
                params!(raw, {});
                match method {
                    "vers_peers" => return result(&self.peers().await),
                    "vers_members" => Request::Members,
                    "vers_status" => Request::Status,
                    "vers_evidence" => Request::Evidence,
                    "vers_epochs" => Request::Epochs,
                    "vers_network" => Request::Network,
                    _ => Request::Repair,
                }
            }
            "vers_round" => {
                params!(raw, { #[serde(default)] round: Option<Round> });
                Request::Round(round)
            }
            "vers_blocks" => {
                params!(raw, { round: Round });
                Request::Blocks(round)
            }
            "vers_transfer" => {
                params!(raw, { hash: Hash, #[serde(default)] round: Option<Round>, #[serde(default)] recent: bool });
                match round {
                    Some(round) => Request::TransferIn(hash, round),
                    None if recent => Request::Transfer(hash),
                    None => Request::FinalTransfer(hash),
                }
            }
            "vers_receipt" => {
                params!(raw, { hash: Hash });
                Request::Receipt(hash)
            }
            "vers_pending" => {
                params!(raw, { id: AccountId });
                Request::Pending(id)
            }
            "vers_accountsOf" => {
                params!(raw, { owner: PublicKey, #[serde(default)] first: Option<AccountId> });
                Request::OwnedAccounts(owner, first.unwrap_or(AccountId::new(Shard(0), 0)))
            }
            "vers_accountProof" => {
                params!(raw, { id: AccountId });
                Request::AccountProof(id)
            }
            "vers_epochProof" => {
                params!(raw, { after: u32 });
                Request::EpochProof(after)
            }
            "vers_replace" => Request::Replace(parse(raw)?),
            "vers_account" => {
                params!(raw, { id: AccountId });
                Request::Accounts(id, 1)
            }
            "vers_accounts" => {
                params!(raw, { first: AccountId, count: u32 });
                let problem = format!("count is {count}, expected 1 to {MAX_ACCOUNTS}");
                if count == 0 {
                    return Err(invalid_params(problem));
                }
                if count > MAX_ACCOUNTS {
                    return Err(RpcError::new(RpcError::OVER_LIMIT, problem));
                }
                Request::Accounts(first, count)
            }
            "vers_submit" => Request::Submit(vec![parse(raw)?]),
            "vers_submitBatch" => {
                params!(raw, { transfers: Vec<SignedTransfer> });
                if transfers.len() > MAX_TRANSFERS {
                    let problem = format!(
                        "found {} transfers, expected at most {MAX_TRANSFERS}",
                        transfers.len()
                    );
                    return Err(RpcError::new(RpcError::OVER_LIMIT, problem));
                }
                Request::Submit(transfers)
            }
            "vers_amend" => {
                params!(raw, { amendment: Box<Amendment>, #[serde(default)] force: bool });
                Request::Amend { amendment, force }
            }
            "vers_subscribe" | "vers_unsubscribe" => {
                return Err(RpcError::new(
                    RpcError::NO_SUCH_METHOD,
                    "Method not found: subscriptions need a WebSocket",
                ));
            }
            _ => return Err(RpcError::new(RpcError::NO_SUCH_METHOD, "Method not found")),
        };

        match (method, self.ask(request).await?) {
            ("vers_account", Response::Accounts(accounts)) => result(&accounts.first()),
            ("vers_submit" | "vers_replace", Response::Submit(admissions)) => {
                match admissions.first() {
                    Some(Admission { refusal: Some(refusal), .. }) => Err(RpcError {
                        data: Some(serde_json::json!(refusal)),
                        ..RpcError::new(RpcError::REFUSED, refusal)
                    }),
                    admission => result(&admission.map(|admission| admission.hash)),
                }
            }
            (_, Response::EpochProof(proof)) => result(&hex::encode(codec::encode(&proof))),
            (_, response) => result(&response),
        }
    }
}
