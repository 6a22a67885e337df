//! An approved amendment's way into a block.
//!
//! In each round one shard, which the tip's hash picks, may propose it, so that the others go on with
//! their transfers. The node that a client gave it to tells all nodes, and hands it to each such leader again.
//!
//! A leader whose amendment is rejected for the sake of peers that speak wire version 1 waits twice as many
//! rounds each time, up to 256, since each try costs its shard a block.

use std::sync::Arc;

use vers_chain::{Amendment, AmendmentError, Hash, NodeIndex, Round, Shard, Spec, Tip, Verdict};
use vers_client::api::ApiError;
use vers_consensus::{FinalRound, Judgement};

use crate::context::Context;
use crate::inquiry::Audience;
use crate::wire::{Message, Version};

/// A leader whose amendment keeps being rejected waits up to 2 to this power in rounds.
const MAX_DOUBLINGS: u32 = 8;

struct Held {
    amendment: Arc<Amendment>,
    /// Whether a client gave it to this node.
    is_own: bool,
}

/// What a node holds for the epoch in progress.
#[derive(Default)]
pub(crate) struct Amendments {
    held: Option<Held>,
    rejections: u32,
    /// The node proposes nothing before this round.
    resumes: Round,
}

fn proposing_shard(tip: &Tip, spec: &Spec) -> Shard {
    Shard(u16::from_le_bytes([tip.hash.0[0], tip.hash.0[1]]) % spec.settings().shards)
}

/// Of two amendments, all nodes keep the same: the one that was probably written later.
fn rank(amendment: &Amendment) -> (Round, Hash) {
    (amendment.until, amendment.digest())
}

/// Whether this node, as a proposer, accepts an amendment in this attempt.
///
/// A peer that speaks only wire version 1 never votes for one. If a quorum needs such a peer, a round ends
/// only by rejecting the amendment, which proposers do once the first attempt has failed. Otherwise they
/// must not, or faulty nodes could veto any change by spoiling each first attempt. They could also pose as
/// such peers, so a few of those matter only after more attempts than there are faulty proposers, and then
/// only in every other one.
pub(super) fn may_pass_in(attempt: u32, context: &Context) -> bool {
    let (spec, peers) = (context.spec(), &context.peers);
    let upgraded = peers.connected().filter(|&node| peers.speaks(node, Version::Two)).count();
    if upgraded + 1 < spec.quorum() {
        attempt == 0
    } else if upgraded == peers.connected().count() {
        true
    } else {
        attempt as usize <= spec.liars() + 1 || attempt.is_multiple_of(2)
    }
}

impl Amendments {
    /// Takes a client's amendment, and passes it on to all peers.
    pub(crate) fn submit(
        &mut self,
        context: &mut Context,
        amendment: Arc<Amendment>,
    ) -> Result<Hash, ApiError> {
        amendment.check(context.spec(), context.round())?;
        if let Some(held) = &self.held
            && rank(&held.amendment) > rank(&amendment)
        {
            return Err(ApiError::Superseded(held.amendment.until));
        }
        Audience::Signers.tell(context, &Message::Amend(Arc::clone(&amendment)));
        let digest = amendment.digest();
        self.held = Some(Held { amendment, is_own: true });
        Ok(digest)
    }

    /// Takes an amendment from a peer. One of another epoch, or past its last round, is not held against the
    /// peer, since it may just have been slow to arrive.
    pub(crate) fn receive(&mut self, context: &Context, amendment: Arc<Amendment>) -> Judgement {
        if self.held.as_ref().is_some_and(|held| rank(&held.amendment) >= rank(&amendment)) {
            return Judgement::Ignore;
        }
        match amendment.check(context.spec(), context.round()) {
            Ok(_) => self.held = Some(Held { amendment, is_own: false }),
            Err(AmendmentError::OtherEpoch { .. } | AmendmentError::Expired { .. }) => {}
            Err(_) => return Judgement::Invalid,
        }
        Judgement::Ignore
    }

    fn proposer(tip: &Tip, spec: &Spec) -> Option<NodeIndex> {
        spec.leader(proposing_shard(tip, spec), tip)
    }

    /// The amendment that this node is to propose in the round after `tip`.
    pub(super) fn to_propose(&self, context: &Context, tip: &Tip) -> Option<&Amendment> {
        let held = self.held.as_ref()?;
        let is_due = tip.round.next() >= self.resumes
            && Self::proposer(tip, context.spec()) == Some(context.me());
        is_due.then_some(&held.amendment)
    }

    /// Whether an amendment waits for a leader that is down. The round should then end without waiting for the idle
    /// time, so that another leader gets its turn.
    pub(super) fn is_held_up(&self, context: &Context) -> bool {
        let leader = Self::proposer(context.tip(), context.spec());
        self.held.is_some() && leader.is_some_and(|leader| context.peers.is_silent(leader))
    }

    pub(super) fn round_started(&mut self, context: &mut Context) {
        let tip = context.tip();
        self.held.take_if(|held| held.amendment.until <= tip.round);
        if let Some(Held { amendment, is_own: true }) = &self.held
            && let Some(leader) = Self::proposer(tip, context.spec())
        {
            context.send(leader, Message::Amend(Arc::clone(amendment)));
        }
    }

    /// Backs off if `round`, which came after `tip`, has rejected this node's amendment for the sake of peers
    /// that speak wire version 1. A faulty proposer's rejection is no reason to wait.
    pub(super) fn round_ended(&mut self, context: &Context, tip: &Tip, round: &FinalRound) {
        let (outcome, attempt) = (round.outcome(), round.certificate.attempt);
        let verdict = outcome.verdicts.get(proposing_shard(tip, context.spec()).index());
        let is_rejected = self.to_propose(context, tip).is_some()
            && matches!(verdict, Some(Verdict::Rejected(..)));
        // A proposer that speaks version 1 rejects it in the first attempt too.
        if is_rejected && !may_pass_in(attempt.max(1), context) {
            self.rejections += 1;
            self.resumes = outcome.round.plus(1 << self.rejections.min(MAX_DOUBLINGS));
        }
    }
}
