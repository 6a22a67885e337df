//! The body of a block: its transfers, and what it claims about their senders.

use serde::{Deserialize, Serialize};

use crate::{Account, AccountId, Receiver, Signature, SignedTransfer, Transfer};

/// A block's transfers, grouped by sender.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Body {
    /// The senders, in the order in which their transfers take effect.
    pub senders: Vec<Sender>,
}

impl Body {
    /// Every transfer, in order.
    pub fn transfers(&self) -> impl Iterator<Item = SignedTransfer> {
        self.senders.iter().flat_map(Sender::transfers)
    }

    /// The number of transfers.
    pub fn transfer_count(&self) -> usize {
        self.senders.iter().map(|sender| sender.payments.len()).sum()
    }
}

/// One sender's part of a block.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sender {
    /// The sending account.
    pub id: AccountId,
    /// What the leader says that the account held before the round.
    pub claim: Account,
    /// Its transfers.
    pub payments: Vec<Payment>,
}

impl Sender {
    /// The sender's payments as signed transfers.
    pub fn transfers(&self) -> impl Iterator<Item = SignedTransfer> {
        self.payments.iter().map(|&Payment { nonce, to, amount, fee, signature }| SignedTransfer {
            transfer: Transfer { from: self.id, nonce, to, amount, fee },
            signature,
        })
    }
}

/// A signed transfer without its sender. See [`Transfer`] for the fields.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[expect(missing_docs)]
pub struct Payment {
    pub nonce: u64,
    pub to: Receiver,
    pub amount: u64,
    pub fee: u64,
    pub signature: Signature,
}

impl From<SignedTransfer> for Payment {
    fn from(SignedTransfer { transfer, signature }: SignedTransfer) -> Self {
        let Transfer { nonce, to, amount, fee, .. } = transfer;
        Self { nonce, to, amount, fee, signature }
    }
}
