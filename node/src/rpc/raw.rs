//! The answers that hold the chain's own bytes, for clients that check them: mirrors, and proofs of payment.

use futures::{StreamExt, stream};
use vers_chain::{Block, Hash, Round};
use vers_client::{CertifiedOutcome, Finality, PaymentProof, RpcError};
use vers_replica::RawRound;
use vers_rpc::RAW_BLOCKS_BYTES;

use super::{NodeBackend, mismatched};
use crate::api::{ApiError, Request, Response};

/// How many rounds of one call are read at once. An old round waits for its peers' shares.
const ROUNDS_AT_ONCE: usize = 4;

fn into_raw_round(response: Response) -> Result<RawRound, RpcError> {
    match response {
        Response::RawRound(round) => Ok(*round),
        _ => Err(mismatched()),
    }
}

impl NodeBackend {
    /// The last round that the node has finalized, if that is later than `after`.
    pub(super) fn certificate(&self, after: Round) -> Result<Option<CertifiedOutcome>, ApiError> {
        if !self.requests.spend(1) {
            return Err(ApiError::Busy);
        }
        let data = self.guest_data.borrow();
        Ok(data
            .last_round
            .as_deref()
            .filter(|last| last.outcome().round > after)
            .map(CertifiedOutcome::of))
    }

    /// The blocks of as many of these rounds as fit in an answer, or as can be had now.
    pub(super) async fn raw_blocks(&self, rounds: Vec<Round>) -> Result<Vec<Vec<Block>>, RpcError> {
        let ask = |round| self.ask_if_spare(Request::RawRound(round));
        let mut answers = stream::iter(rounds).map(ask).buffered(ROUNDS_AT_ONCE);
        let (mut all, mut bytes) = (Vec::new(), 0);
        while bytes < RAW_BLOCKS_BYTES
            && let Some(answer) = answers.next().await
        {
            let blocks = match answer {
                Ok(response) => into_raw_round(response)?.blocks,
                Err(error) if all.is_empty() => return Err(error.into()),
                Err(_) => break,
            };
            bytes += blocks.iter().map(|block| block.body.len()).sum::<usize>();
            all.push(blocks);
        }
        Ok(all)
    }

    pub(super) async fn payment_proof(&self, hash: Hash) -> Result<PaymentProof, RpcError> {
        let Response::Transfer(found) = self.ask(Request::FinalTransfer(hash)).await? else {
            return Err(mismatched());
        };
        let found = found.ok_or(ApiError::NoSuchTransfer(hash))?;
        let RawRound { outcome, blocks, certificate } =
            into_raw_round(self.ask(Request::RawRound(found.round)).await?)?;
        let shard = found.transfer.from.shard;
        let block =
            blocks.into_iter().find(|block| block.header.shard == shard).ok_or_else(mismatched)?;

        // A verifier may have pinned the present epoch, and then counts no signatures of an earlier one.
        let present = self.guest_data.borrow().epochs.latest().clone();
        let finality = match certificate.filter(|_| found.round >= present.first_round()) {
            Some(certificate) => (Finality::Certificate(certificate), present.epoch()),
            None => match self.ask(Request::Attestations(found.round)).await? {
                Response::Attestations(epoch, all) => (Finality::Attestations(all), epoch),
                _ => return Err(mismatched()),
            },
        };
        let epochs = self.guest_data.borrow().epochs.clone();
        Ok(PaymentProof::new(found.transfer, block, outcome, finality, &epochs))
    }
}
