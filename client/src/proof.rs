//! Checked reads: signed shares that prove an account to anybody who knows the chain's epochs.
//!
//! Of K+a signed shares that lie on one polynomial of degree K−1, at least K are honest, and so it is
//! the true one. The proof holds as of its round, and does not show that the round is the latest.

use serde::{Deserialize, Serialize};
use vers_chain::codec::decimal;
use vers_chain::{
    Account, AccountId, COLUMNS, Hash, NodeIndex, Round, Row, Signable, Signature, Spec, Tip,
};
use vers_coding::field::{self, PrimeField64};
use vers_coding::{Decoder, Element, Report};

use crate::api::AccountInfo;
use crate::{ClientError, EpochError};

/// An element, as a decimal string in JSON.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
struct Word(#[serde(with = "decimal")] u64);

/// What a node signs.
#[derive(Serialize)]
struct Statement<'a> {
    node: NodeIndex,
    round: Round,
    counts: &'a [u32],
    row: u32,
    share: [Word; COLUMNS],
}

impl Signable for Statement<'_> {
    const DOMAIN: &'static str = "vers 2 share";

    fn signer(&self) -> NodeIndex {
        self.node
    }
}

/// One node's share of one row, under its signature.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SignedShare {
    /// The node.
    pub node: NodeIndex,
    share: [Word; COLUMNS],
    /// Its signature over the epoch, the round, the row counts, the row's number and the share.
    pub signature: Signature,
}

/// Which row is meant, and as of when.
#[derive(Debug, Clone, Copy)]
#[doc(hidden)]
pub struct Place<'a> {
    pub round: Round,
    pub counts: &'a [u32],
    pub row: u32,
}

impl Place<'_> {
    fn digest(self, node: NodeIndex, share: [Word; COLUMNS], spec: &Spec) -> Hash {
        Statement { node, round: self.round, counts: self.counts, row: self.row, share }
            .digest(spec)
    }
}

impl SignedShare {
    #[doc(hidden)]
    pub fn new(share: &Row, place: Place<'_>, seat: &vers_consensus::Seat) -> Self {
        let share = share.map(|element| Word(element.as_canonical_u64()));
        let signature = seat.key.sign(&place.digest(seat.node, share, &seat.spec).0);
        Self { node: seat.node, share, signature }
    }

    /// For an adversary: what a node signs for any share at all.
    #[doc(hidden)]
    pub fn of(
        share: &Row,
        round: Round,
        counts: &[u32],
        row: u32,
        seat: &vers_consensus::Seat,
    ) -> Self {
        Self::new(share, Place { round, counts, row }, seat)
    }

    /// The share.
    pub fn share(&self) -> Row {
        self.share.map(|Word(word)| Element::new(word))
    }

    #[doc(hidden)]
    pub fn verify(&self, place: Place<'_>, spec: &Spec) -> bool {
        spec.verifies(self.node, &place.digest(self.node, self.share, spec), &self.signature)
    }
}

/// An account, with the signed shares that it was decoded from.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct AccountProof {
    /// The account, and the round as of which it is given.
    pub account: AccountInfo,
    /// The epoch whose nodes have signed.
    pub epoch: u32,
    /// The number of accounts in each shard after that round.
    pub counts: Vec<u32>,
    /// The shares of the account's row.
    pub shares: Vec<SignedShare>,
}

/// Why an account is not proven.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the messages say what each field is")]
pub enum ProofError {
    #[error(transparent)]
    Client(#[from] ClientError),
    #[error(transparent)]
    Epoch(#[from] EpochError),
    #[error("the node runs chain {found}, and this genesis is that of {expected}")]
    OtherChain { found: Hash, expected: Hash },
    #[error(
        "the node proves the epochs 0 to {latest}, and the pinned one is not among them: it is behind, or shows another chain"
    )]
    Unpinned { latest: u32 },
    #[error("the answer is from epoch {found}, and the newest that is proven is epoch {expected}")]
    OtherEpoch { found: u32, expected: u32 },
    #[error("the answer is about account {0}")]
    OtherAccount(AccountId),
    #[error("the answer has the signed shares of {found} nodes, and it takes {needed}")]
    TooFewShares { found: usize, needed: usize },
    #[error("the answer has two shares of node {0}")]
    Repeated(NodeIndex),
    #[error(
        "node {node} has not signed its share for this row, round {round} and these row counts"
    )]
    Unsigned { node: NodeIndex, round: Round },
    #[error("too few of the signed shares lie on one polynomial")]
    Inconsistent,
    #[error("by the signed row counts, there is no account {0}")]
    NoSuchAccount(AccountId),
    #[error("the shares give a balance of {}, nonce {} and owner {}, which is not what the node says", .0.balance, .0.nonce, .0.owner)]
    OtherValue(Account),
}

/// The account that these shares of its row prove, with the nodes whose shares are off.
fn decode(
    shares: &[SignedShare],
    id: AccountId,
    spec: &Spec,
) -> Result<(Account, Vec<u32>), ProofError> {
    let needed = spec.share_params().group_threshold() as usize;
    if shares.len() < needed {
        return Err(ProofError::TooFewShares { found: shares.len(), needed });
    }
    let mut decoder =
        Decoder::new(spec.share_params(), COLUMNS).map_err(|_| ProofError::Inconsistent)?;
    for share in shares {
        let report =
            Report { worker: share.node.worker(), tag: (), result: share.share().to_vec() };
        decoder.push(report).map_err(|_| ProofError::Repeated(share.node))?;
    }
    let decoding = decoder.decode();
    let group = decoding.proven_group(&()).ok_or(ProofError::Inconsistent)?;
    let scaled = group.at(field::owner_point(id.shard.index())).ok_or(ProofError::Inconsistent)?;
    let row = spec.unscale(id.shard, &scaled).and_then(|row| Row::try_from(row).ok());
    Ok((Account::from_row(&row.ok_or(ProofError::NoSuchAccount(id))?), decoding.liars()))
}

impl AccountProof {
    /// The proof of an account as of `tip`, from the fewest of these checked shares that make one.
    #[doc(hidden)]
    pub fn from_shares(
        shares: &[SignedShare],
        id: AccountId,
        tip: &Tip,
        spec: &Spec,
    ) -> Option<Self> {
        let (account, wrong) = decode(shares, id, spec).ok()?;
        let needed = spec.share_params().group_threshold() as usize;
        let agreeing = shares.iter().filter(|share| !wrong.contains(&share.node.worker()));
        let mut shares: Vec<_> = agreeing.take(needed).copied().collect();
        shares.sort_by_key(|share| share.node);
        let account = AccountInfo::new(id, account, tip.round);
        Some(Self { account, epoch: spec.epoch(), counts: tip.state.rows.clone(), shares })
    }

    /// The account `id`, if this proves it. `spec` must be the newest epoch that the caller knows.
    pub fn verify(&self, id: AccountId, spec: &Spec) -> Result<AccountInfo, ProofError> {
        let AccountInfo { round, owner, balance, nonce, .. } = self.account;
        if self.account.id != id {
            return Err(ProofError::OtherAccount(self.account.id));
        }
        if self.epoch != spec.epoch() {
            return Err(ProofError::OtherEpoch { found: self.epoch, expected: spec.epoch() });
        }
        // One more than there are nodes is enough to find any that is repeated.
        let shares = &self.shares[..self.shares.len().min(spec.nodes().len() + 1)];
        let place = Place { round, counts: &self.counts, row: id.row };
        if let Some(share) = shares.iter().find(|share| !share.verify(place, spec)) {
            return Err(ProofError::Unsigned { node: share.node, round });
        }
        let (account, _) = decode(shares, id, spec)?;
        if self.counts.get(id.shard.index()).is_none_or(|&rows| id.row >= rows) {
            return Err(ProofError::NoSuchAccount(id));
        }
        if account != (Account { owner, balance, nonce }) {
            return Err(ProofError::OtherValue(account));
        }
        Ok(self.account)
    }
}
