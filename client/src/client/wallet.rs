//! The calls that a wallet makes, and reading an account without trusting the node.

use vers_chain::{AccountId, Hash, PublicKey, Round, SignedTransfer};

use super::Client;
use crate::ClientError;
use crate::RpcError;
use crate::api::{
    AccountInfo, Feed, HistoryPage, HistoryQuery, OwnedAccounts, Pending, Receipt, Refusal,
    TransferInfo,
};
use crate::{AccountProof, Encoded, EpochProof, Epochs, PaymentProof, ProofError};

impl Client {
    /// Whether a transfer is final, waits or is unknown.
    pub fn receipt(&self, hash: Hash) -> Result<Receipt, ClientError> {
        self.call("vers_receipt", [hash])
    }

    /// As [`transfer`](Self::transfer), but only within the window, which asks nothing of other nodes.
    pub fn recent_transfer(&self, hash: Hash) -> Result<Option<TransferInfo>, ClientError> {
        match self.call("vers_transfer", (hash, (), true)) {
            // A node that refuses these parameters searches only its window anyway.
            Err(ClientError::Rpc { code: RpcError::INVALID_PARAMS, .. }) => self.transfer(hash),
            answer => answer,
        }
    }

    /// An account's waiting transfers.
    pub fn pending(&self, id: AccountId) -> Result<Pending, ClientError> {
        self.call("vers_pending", [id])
    }

    /// Some of a key's accounts, from the first of all or from the `next` of an earlier answer.
    pub fn accounts_of(
        &self,
        owner: PublicKey,
        first: Option<AccountId>,
    ) -> Result<OwnedAccounts, ClientError> {
        self.call("vers_accountsOf", (owner, first))
    }

    /// Offers a transfer in place of a waiting one with its nonce and a lower fee, and gives the
    /// refusal if there is one.
    pub fn replace(&self, transfer: &SignedTransfer) -> Result<Option<Refusal>, ClientError> {
        match self.call_for_result::<Hash>("vers_replace", transfer)? {
            Ok(_) => Ok(None),
            Err(RpcError { code: RpcError::REFUSED, data: Some(data), .. }) => {
                serde_json::from_value(data).map_err(|cause| self.not_a_node(cause))
            }
            Err(error) => Err(error.into()),
        }
    }

    /// One page of an account's transfers, oldest first. Only a mirror has them.
    pub fn history(&self, query: &HistoryQuery) -> Result<HistoryPage, ClientError> {
        self.call("vers_history", query)
    }

    /// The transfers of some accounts, from a round on. Only a mirror has them.
    pub fn feed(&self, accounts: &[AccountId], from: Round) -> Result<Feed, ClientError> {
        self.call("vers_feed", (accounts, from))
    }

    /// The proof that a transfer is final, unchecked.
    pub fn payment_proof(&self, hash: Hash) -> Result<PaymentProof, ClientError> {
        self.call("vers_paymentProof", [hash])
    }

    /// An account with the shares that should prove it, unchecked.
    pub fn account_proof(&self, id: AccountId) -> Result<AccountProof, ClientError> {
        self.call("vers_accountProof", [id])
    }

    /// The first rounds that should prove the epochs after this one, unchecked.
    pub fn epoch_proof(&self, after: u32) -> Result<EpochProof, ClientError> {
        self.call("vers_epochProof", [after]).map(|Encoded(proof)| proof)
    }

    /// An account, checked from signed shares, with nothing taken on the node's word. It holds as of its
    /// round, which need not be the latest.
    ///
    /// `epochs` may be genesis alone, and gains all that the node proves. Only the newest is accepted. A
    /// node can hide later epochs than those that are known or `pinned`, and a+1 keys of an epoch can
    /// forge a read in it, so keep `epochs` or pin a recent hash.
    pub fn verified_account(
        &self,
        id: AccountId,
        epochs: &mut Epochs,
        pinned: Option<Hash>,
    ) -> Result<AccountInfo, ProofError> {
        let (found, expected) = (self.status()?.chain, *epochs.genesis().id());
        if found != expected {
            return Err(ProofError::OtherChain { found, expected });
        }
        self.follow_epochs(epochs)?;
        if pinned.is_some_and(|pinned| !epochs.contains(&pinned)) {
            return Err(ProofError::Unpinned { latest: epochs.latest().epoch() });
        }
        let proof = self.account_proof(id)?;
        if proof.epoch > epochs.latest().epoch() {
            self.follow_epochs(epochs)?;
        }
        proof.verify(id, epochs.latest())
    }

    /// Adds to `epochs` all that the node proves.
    #[doc(hidden)]
    pub fn follow_epochs(&self, epochs: &mut Epochs) -> Result<(), ProofError> {
        loop {
            let known = epochs.latest().epoch();
            epochs.extend(&self.epoch_proof(known)?)?;
            if epochs.latest().epoch() == known {
                return Ok(());
            }
        }
    }
}
