//! Detecting a key that signs two conflicting votes or reports. Either its node is faulty, or two
//! processes run with that key.

use vers_chain::NodeIndex;

use super::Engine;
use crate::{Action, Message};

impl Engine {
    /// The nodes found since the last call to have signed conflicting votes or reports.
    /// Each is given once in a round.
    pub fn take_conflicts(&mut self) -> Vec<NodeIndex> {
        std::mem::take(&mut self.new_conflicts)
    }

    /// Notes two validly signed messages that conflict. Both are sent to their signer, because a
    /// node does not receive what another process gossips under its own key.
    pub(super) fn note_conflict(&mut self, signer: NodeIndex, pair: [Message; 2]) {
        if !self.conflicts.insert(signer) {
            return;
        }
        self.new_conflicts.push(signer);
        debug_assert!(self.new_conflicts.len() <= self.conflicts.len(), "a signer is named once");
        if signer != self.seat.node {
            self.actions.extend(pair.map(|message| Action::Send(signer, message)));
        }
    }
}
