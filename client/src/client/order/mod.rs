//! Making one payment exactly once, whatever is lost on the way and whatever keepers say.
//!
//! A signed transfer can become final for as long as its nonce is unspent, since a keeper may hold
//! it without saying so. So a refusal is never a reason to sign under another nonce. Only the chain
//! is: the account shows the nonce spent, and no round in which it can have been spent holds this
//! signature.
//!
//! Two equal payments under one nonce are one transfer with one hash. Each order signs it in a way
//! of its own, and so can tell whether it was the one that paid.

mod error;
mod session;

use std::time::Duration;

use vers_chain::{AccountId, Hash, Receiver, SecretKey, SignedTransfer, Transfer};

pub use self::error::OrderError;
use self::session::{Fate, Session};
use super::Roots;
use crate::api::TransferInfo;

/// A payment to make.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Order {
    /// The sender.
    pub from: AccountId,
    /// The receiver.
    pub to: Receiver,
    /// What the receiver gets.
    pub amount: u64,
    /// What the sender pays on top.
    pub fee: u64,
    /// Whether to raise that to what the chain asks, by the word of the node that is asked first.
    pub pays_least_fee: bool,
    /// The only nonce to use. Without it, the order takes the sender's next, and a later one
    /// whenever another transfer spends that first.
    pub nonce: Option<u64>,
    /// For how long to try.
    pub timeout: Duration,
    /// Whether it may take the place of a waiting transfer that has its nonce and a lower fee. It then
    /// never moves on to another nonce.
    pub replaces: bool,
}

impl Order {
    /// An order with no fee, which is tried for a minute.
    pub fn new(from: AccountId, to: Receiver, amount: u64) -> Self {
        Self {
            from,
            to,
            amount,
            fee: 0,
            pays_least_fee: false,
            nonce: None,
            timeout: Duration::from_secs(60),
            replaces: false,
        }
    }

    /// A shorthand for [`pay_trusting`](Self::pay_trusting) with the default [`Roots`].
    pub fn pay(
        &self,
        key: &SecretKey,
        urls: &dyn Fn() -> Vec<String>,
    ) -> Result<TransferInfo, OrderError> {
        self.pay_trusting(key, urls, &Roots::default())
    }

    /// Signs and submits the payment, and waits until it is final.
    ///
    /// `urls` gives the nodes that may be asked, the first choice first. It is called again
    /// whenever a node fails. The node that is asked is trusted.
    ///
    /// The certificate of a node with an https URL must lead to one of `roots`.
    pub fn pay_trusting(
        &self,
        key: &SecretKey,
        urls: &dyn Fn() -> Vec<String>,
        roots: &Roots,
    ) -> Result<TransferInfo, OrderError> {
        self.pay_noting(key, urls, roots, &mut |_, _| ())
    }

    /// The same, and `note` is told of each transfer and its hash before any node sees it. A program that may be killed
    /// stores the transfer's nonce there, and gives it as the order's [`nonce`](Self::nonce) when it tries again.
    pub fn pay_noting(
        &self,
        key: &SecretKey,
        urls: &dyn Fn() -> Vec<String>,
        roots: &Roots,
        note: &mut dyn FnMut(&Transfer, Hash),
    ) -> Result<TransferInfo, OrderError> {
        let (mut session, sender) = Session::begin(*self, urls, roots)?;
        if sender.owner != key.public() {
            return Err(OrderError::NotOwner { from: self.from, owner: sender.owner });
        }
        let mut nonce = self.nonce.unwrap_or(sender.nonce);
        let is_fixed = self.nonce.is_some() || self.replaces;
        let Self { from, to, amount, .. } = *self;
        let least_fee = if self.pays_least_fee { session.fees.least(to) } else { 0 };
        let fee = self.fee.max(least_fee);
        loop {
            let transfer = Transfer { from, nonce, to, amount, fee };
            let hash = transfer.hash(&session.chain);
            if nonce < sender.nonce {
                return Err(session.explain_spent(transfer, sender.nonce));
            }
            note(&transfer, hash);
            let signature = key.sign_uniquely(&transfer.message(&session.chain));
            match session.settle(&SignedTransfer { transfer, signature })? {
                Fate::Paid(found) => return Ok(found),
                Fate::Unknown(round) => return Err(OrderError::Ambiguous { hash, round }),
                Fate::Doubled(round) if is_fixed => {
                    return Err(OrderError::PaidAlready { hash, round });
                }
                Fate::Displaced { next } if is_fixed => {
                    let earlier = session.find_at_other_fee(transfer).err();
                    return Err(earlier.unwrap_or(OrderError::NonceSpent { hash, next }));
                }
                _ if session.is_overdue() => {
                    return Err(OrderError::Outrun { seconds: self.timeout.as_secs() });
                }
                Fate::Doubled(_) => nonce = nonce.saturating_add(1),
                Fate::Displaced { next } => nonce = next,
            }
        }
    }
}
