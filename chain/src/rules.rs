//! The checks on a block that need no table.
//!
//! They take the block's claims at their word. Whether those are true is for
//! [`verification`](crate::verification) to say.

use std::collections::HashSet;

use crate::codec::DecodeError;
use crate::{
    AccountId, Block, Body, Fees, Hash, NUMBER_LIMIT, PublicKey, PublicState, Receiver, Sender,
    Shard, SignatureBatch, SignedTransfer,
};

/// The rule that a malformed block breaks.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Malformed {
    /// The body is not a list of senders.
    #[error("the body does not decode: {0}")]
    Undecodable(#[from] DecodeError),
    /// A sender is not of the block's shard.
    ///
    /// The claim would be checked against the block's own shard, and the debit land in another.
    #[error("sender {0} is of another shard")]
    ForeignSender(AccountId),
    /// A sender appears twice, so two claims would each spend the same balance.
    #[error("sender {0} appears twice")]
    RepeatedSender(AccountId),
    /// A sender or receiver is past the end of its table.
    #[error("there is no account {0}")]
    UnknownAccount(AccountId),
    /// A new account is to be opened in a shard that does not exist.
    #[error("there is no shard {0}")]
    UnknownShard(Shard),
    /// A claimed number is so large that it could differ from the true one and equal it modulo p.
    #[error("the claim for {0} holds a number of 2^63 or more")]
    ClaimTooLarge(AccountId),
    /// The nonces do not run on from the claimed one.
    #[error("the nonces of {0} do not run on from its claim")]
    NonceGap(AccountId),
    /// The amounts and fees exceed the claimed balance.
    #[error("{0} spends more than it claims to hold")]
    Overdrawn(AccountId),
    /// A fee is less than the chain asks.
    #[error("{0} pays less than the chain's least fee")]
    Underpaid(AccountId),
}

/// Decodes the block's body, and checks it against every rule of a chain that asks for `fees`.
/// `state` is the public state before the block's round.
pub fn check_with_fees(block: &Block, state: &PublicState, fees: Fees) -> Result<Body, Malformed> {
    let body = block.decode()?;
    let mut seen = HashSet::with_capacity(body.senders.len());
    for sender in &body.senders {
        if sender.id.shard != block.header.shard {
            return Err(Malformed::ForeignSender(sender.id));
        }
        if !seen.insert(sender.id) {
            return Err(Malformed::RepeatedSender(sender.id));
        }
        check_sender(sender, state, fees)?;
    }
    Ok(body)
}

/// [`check_with_fees`] for a chain that asks for no fees.
#[deprecated(
    since = "0.1.2",
    note = "use `check_with_fees` with `Spec::fees`; this accepts transfers that pay too little"
)]
pub fn check(block: &Block, state: &PublicState) -> Result<Body, Malformed> {
    check_with_fees(block, state, Fees::NONE)
}

fn check_sender(sender: &Sender, state: &PublicState, fees: Fees) -> Result<(), Malformed> {
    let Sender { id, claim, .. } = *sender;
    if !state.has(id) {
        return Err(Malformed::UnknownAccount(id));
    }
    if claim.balance >= NUMBER_LIMIT || claim.nonce >= NUMBER_LIMIT {
        return Err(Malformed::ClaimTooLarge(id));
    }
    let mut balance = claim.balance;
    for (nonce, SignedTransfer { transfer, .. }) in (claim.nonce..).zip(sender.transfers()) {
        if transfer.nonce != nonce {
            return Err(Malformed::NonceGap(id));
        }
        check_receiver(transfer.to, state)?;
        if transfer.fee < fees.least(transfer.to) {
            return Err(Malformed::Underpaid(id));
        }
        balance = transfer
            .cost()
            .and_then(|cost| balance.checked_sub(cost))
            .ok_or(Malformed::Overdrawn(id))?;
    }
    Ok(())
}

/// Checks that the receiver exists, or can be opened.
pub fn check_receiver(receiver: Receiver, state: &PublicState) -> Result<(), Malformed> {
    match receiver {
        Receiver::Account(id) if !state.has(id) => Err(Malformed::UnknownAccount(id)),
        Receiver::New { shard, .. } if state.rows_of(shard).is_none() => {
            Err(Malformed::UnknownShard(shard))
        }
        _ => Ok(()),
    }
}

/// Whether every transfer is signed by its sender's claimed key, checked as one batch.
/// Transfers for which `known` holds were checked against that key before, and are skipped.
pub fn signatures_hold(
    body: &Body,
    chain: &Hash,
    known: impl Fn(&PublicKey, &SignedTransfer) -> bool,
) -> bool {
    let mut batch = SignatureBatch::default();
    for sender in &body.senders {
        let owner = &sender.claim.owner;
        for signed in sender.transfers().filter(|signed| !known(owner, signed)) {
            batch.push(owner, &signed.transfer.message(chain), &signed.signature);
        }
    }
    batch.verify()
}
