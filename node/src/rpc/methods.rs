//! From a client's call to the replica's request, and from the response to the result.

use vers_client::{Encoded, RpcError};
use vers_rpc::{Call, CallResult, result};

use super::{NodeBackend, mismatched};
use crate::api::{Admission, ApiError, Request, Response};

impl NodeBackend {
    pub(super) async fn carry_out(&self, call: Call) -> CallResult {
        let request = match call {
            Call::Status => Request::Status,
            Call::Members => Request::Members,
            Call::Evidence => Request::Evidence,
            Call::Epochs => Request::Epochs,
            Call::Network => Request::Network,
            Call::Repair => Request::Repair,
            Call::Round(round) => Request::Round(round),
            Call::Transfer { hash, round: Some(round), .. } => Request::TransferIn(hash, round),
            Call::Transfer { hash, recent: true, .. } => Request::Transfer(hash),
            Call::Transfer { hash, .. } => Request::FinalTransfer(hash),
            Call::Receipt(hash) => Request::Receipt(hash),
            Call::Pending(id) => Request::Pending(id),
            Call::Accounts { first, count } => Request::Accounts(first, count),
            Call::AccountsOf { owner, first } => Request::OwnedAccounts(owner, first),
            Call::AccountProof(id) => Request::AccountProof(id),
            Call::Amend { amendment, force } => Request::Amend { amendment, force },
            Call::SubmitBatch(transfers) if transfers.len() <= 1 => Request::Submit(transfers),

            Call::SubmitBatch(transfers) => {
                return result(&self.ask_if_spare(Request::Submit(transfers)).await?);
            }
            Call::Outcomes { first, last } => {
                return result(&self.ask_if_spare(Request::Outcomes(first, last)).await?);
            }
            Call::Submit(signed) => return self.submit(Request::Submit(vec![signed])).await,
            Call::Replace(signed) => return self.submit(Request::Replace(Box::new(signed))).await,
            Call::Account(id) => {
                let Response::Accounts(accounts) = self.ask(Request::Accounts(id, 1)).await? else {
                    return Err(mismatched());
                };
                return result(&accounts.first());
            }
            Call::Blocks { round, is_plain } => {
                let Response::Blocks(mut blocks) = self.ask(Request::Blocks(round)).await? else {
                    return Err(mismatched());
                };
                if is_plain {
                    blocks.iter_mut().for_each(|block| block.applied.clear());
                }
                return result(&blocks);
            }
            Call::EpochProof { after } => {
                let Response::EpochProof(proof) = self.ask(Request::EpochProof(after)).await?
                else {
                    return Err(mismatched());
                };
                return result(&Encoded(proof));
            }
            Call::Peers => return result(&self.peers().await),
            Call::Certificate { after } => return result(&self.certificate(after)?.map(Encoded)),
            Call::RawBlocks(rounds) => return result(&Encoded(self.raw_blocks(rounds).await?)),
            Call::PaymentProof(hash) => return result(&self.payment_proof(hash).await?),
            Call::History(_) | Call::Feed { .. } => return Err(ApiError::NeedsMirror.into()),
        };
        result(&self.ask(request).await?)
    }

    /// Offers one transfer. A refusal is an error, whose data is that refusal.
    async fn submit(&self, request: Request) -> CallResult {
        let Response::Submit(admissions) = self.ask(request).await? else {
            return Err(mismatched());
        };
        match admissions.first() {
            Some(Admission { refusal: Some(refusal), .. }) => Err(RpcError {
                data: Some(serde_json::json!(refusal)),
                ..RpcError::new(RpcError::REFUSED, refusal)
            }),
            admission => result(&admission.map(|admission| admission.hash)),
        }
    }
}
