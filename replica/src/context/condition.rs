//! What the node may do now. Subsystems ask a [`Condition`], and never combine its facts themselves.

use vers_chain::Shard;
use vers_client::api::{Refusal, State};

use crate::peers::Progress;

/// The facts that limit a node, as of one moment.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Condition {
    /// The peers' final rounds contradict its own.
    pub(super) is_forked: bool,
    /// Its key is a member of the epoch of the round in progress.
    pub(super) is_member: bool,
    /// It knows of a later epoch without its key.
    pub(super) is_leaving: bool,
    /// It knows which epoch the round in progress is of. After a jump it does not, for a while.
    pub(super) knows_epoch: bool,
    /// It trusts its tables.
    pub(super) is_sound: bool,
    /// It had a seat when the round began, and its signing log holds all that it has signed in that round.
    pub(super) signs_in_round: bool,
    pub(super) keeps: Option<Shard>,
    pub(super) progress: Progress,
}

impl Condition {
    /// Whether it may listen to its peers and run rounds at all.
    pub(crate) fn may_take_part(self) -> bool {
        !self.is_forked
    }

    /// Whether it can check what is signed for the round in progress, which takes that round's epoch.
    pub(crate) fn may_check_round(self) -> bool {
        self.knows_epoch
    }

    /// Whether its key is known to count in the round in progress.
    pub(crate) fn has_seat(self) -> bool {
        self.is_member && self.knows_epoch
    }

    /// Whether it may report and lead from its tables, and serve its share of rows.
    pub(crate) fn may_use_tables(self) -> bool {
        self.is_sound
    }

    /// Whether it may sign its share of a row, for a client's proof.
    pub(crate) fn may_sign_shares(self) -> bool {
        self.is_sound && self.has_seat()
    }

    /// The shard for which it may admit transfers and give hints.
    pub(crate) fn shard_to_serve(self) -> Option<Shard> {
        self.keeps.filter(|_| self.is_sound)
    }

    /// Whether it may tell a client that something does not exist. A node that is behind, or cannot tell,
    /// may just lack the round that made it.
    pub(crate) fn may_deny(self) -> bool {
        self.progress == Progress::CaughtUp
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
        self.progress == Progress::Behind
    }

    /// Whether its votes help to make a quorum in the peers' round.
    pub(crate) fn counts_for_quorum(self) -> bool {
        self.signs_in_round && !self.is_behind()
    }

    /// The gravest of these limits, as its operator is told.
    pub(crate) fn state(self, is_stalled: bool) -> State {
        if self.is_forked {
            State::Forked
        } else if self.is_leaving {
            State::Leaving
        } else if self.is_behind() {
            State::Behind
        } else if !self.is_sound {
            State::Repairing
        } else if !self.signs_in_round {
            State::Listening
        } else if is_stalled {
            State::Stalled
        } else {
            State::Running
        }
    }
}
