//! What the node may do now. Subsystems ask a [`Condition`], and never combine its facts themselves.

use vers_chain::Shard;
use vers_client::api::{Refusal, State};

use super::Context;
use crate::peers::Progress;

/// The facts that limit a node. Each is worked out only when a question needs it, because the node asks some of
/// these questions for every message.
#[derive(Clone, Copy)]
pub(crate) struct Condition<'a>(pub(super) &'a Context);

impl Condition<'_> {
    /// Whether the peers' final rounds contradict its own.
    fn is_forked(self) -> bool {
        self.0.fork.is_some()
    }

    /// Whether its key is a member of the epoch of the round in progress.
    fn is_member(self) -> bool {
        self.0.spec().key(self.0.me()) == Some(&self.0.seat.key.public())
    }

    /// Whether it knows of a later epoch without its key.
    fn is_leaving(self) -> bool {
        self.0.epoch_without_me().is_some()
    }

    /// Whether it knows which epoch the round in progress is of. After a jump it does not, for a while.
    fn knows_epoch(self) -> bool {
        self.0.chain.archive.knows_its_epoch()
    }

    /// Whether it trusts its tables.
    fn is_sound(self) -> bool {
        self.0.chain.is_sound()
    }

    /// Whether it had a seat when the round began, and its signing log holds all that it has signed in that round.
    fn signs_in_round(self) -> bool {
        self.0.signs_in_round
    }

    fn progress(self) -> Progress {
        self.0.peers.progress(self.0.tip().round, &self.0.roster)
    }

    /// Whether it may listen to its peers and run rounds at all.
    pub(crate) fn may_take_part(self) -> bool {
        !self.is_forked()
    }

    /// Whether it can check what is signed for the round in progress, which takes that round's epoch.
    pub(crate) fn may_check_round(self) -> bool {
        self.knows_epoch()
    }

    /// Whether its key is known to count in the round in progress.
    pub(crate) fn has_seat(self) -> bool {
        self.is_member() && self.knows_epoch()
    }

    /// Whether it may report and lead from its tables, and serve its share of rows.
    pub(crate) fn may_use_tables(self) -> bool {
        self.is_sound()
    }

    /// Whether it may sign its share of a row, for a client's proof.
    pub(crate) fn may_sign_shares(self) -> bool {
        self.is_sound() && self.has_seat()
    }

    /// The shard for which it may admit transfers and give hints.
    pub(crate) fn shard_to_serve(self) -> Option<Shard> {
        self.0.spec().kept_shard(self.0.me()).filter(|_| self.is_sound())
    }

    /// Whether it may tell a client that something does not exist. A node that is behind, or cannot tell,
    /// may just lack the round that made it.
    pub(crate) fn may_deny(self) -> bool {
        self.progress() == Progress::CaughtUp
    }

    /// What it answers in place of a refusal that its own tables gave. If it may not deny, it passes on only
    /// the refusals that no later round could undo.
    pub(crate) fn refusal_to_give(self, refusal: Refusal) -> Refusal {
        let is_lasting = matches!(
            refusal,
            Refusal::BadSignature | Refusal::UnsafeKey | Refusal::NonceUsed { .. }
        );
        if is_lasting || self.may_deny() { refusal } else { Refusal::Unreachable }
    }

    pub(crate) fn is_behind(self) -> bool {
        self.progress() == Progress::Behind
    }

    /// Whether its votes help to make a quorum in the peers' round.
    pub(crate) fn counts_for_quorum(self) -> bool {
        self.signs_in_round() && !self.is_behind()
    }

    /// The gravest of these limits, as its operator is told.
    pub(crate) fn state(self, is_stalled: bool) -> State {
        if self.is_forked() {
            State::Forked
        } else if self.is_leaving() {
            State::Leaving
        } else if self.is_behind() {
            State::Behind
        } else if !self.is_sound() {
            State::Repairing
        } else if !self.signs_in_round() {
            State::Listening
        } else if is_stalled {
            State::Stalled
        } else {
            State::Running
        }
    }
}
