//! Speaking to a peer that knows only wire version 1.
//!
//! Such a peer punishes the sender of any message that it cannot decode. So the transport passes every
//! message for it through [`Message::for_version_1`], and the subsystems send what they like. Messages from
//! that peer need no translation, since each version has all the messages of those before.
//!
//! A message that is dropped here gets no answer. Where that matters, a subsystem looks at the peer's
//! version: `spread` sends it blocks and proposals whole, lookups do not wait for it, and amendments allow
//! for a voter that cannot read them.
//!
//! The messages of version 3 have no translation. They are sent only to peers that are known to read them, and the
//! transport drops one whose peer has meanwhile come back as an older release.

use vers_client::api::{Refusal, RefusalKind};

use super::message::{Message, ShareOf, Version};

/// What becomes of a message for a peer that may know only wire version 1.
#[doc(hidden)]
pub enum ForVersion1<T> {
    Same,
    Instead(T),
    Nothing,
}

impl Message {
    #[doc(hidden)]
    pub fn for_version_1(&self) -> ForVersion1<Self> {
        // The peer answers with a share that includes the headers' signatures, which `shares` can decode too.
        if let Self::GetHistory(id, round) = *self {
            return ForVersion1::Instead(Self::GetShare(id, ShareOf::History(round)));
        }
        if let Self::Admissions(id, refusals) = self {
            let refusals = refusals.iter().map(|refusal| refusal.map(nearest_refusal));
            return ForVersion1::Instead(Self::Admissions(*id, refusals.collect()));
        }
        match self.handling().since {
            Version::One => ForVersion1::Same,
            Version::Two | Version::Three => ForVersion1::Nothing,
        }
    }

    /// What a peer that speaks only version 1 is sent in this message's place, if anything.
    #[doc(hidden)]
    pub fn in_version_1(self) -> Option<Self> {
        match self.for_version_1() {
            ForVersion1::Same => Some(self),
            ForVersion1::Instead(other) => Some(other),
            ForVersion1::Nothing => None,
        }
    }
}

/// The refusal of version 1 that is nearest in meaning.
fn nearest_refusal(refusal: Refusal) -> Refusal {
    match RefusalKind::from(refusal) {
        RefusalKind::UnknownAccount
        | RefusalKind::UnknownShard
        | RefusalKind::BadSignature
        | RefusalKind::NonceUsed
        | RefusalKind::NonceTaken
        | RefusalKind::InsufficientBalance
        | RefusalKind::PoolFull
        | RefusalKind::Unreachable => refusal,
        RefusalKind::UnsafeKey => Refusal::BadSignature,
        RefusalKind::FeeTooLow => Refusal::PoolFull,
    }
}
