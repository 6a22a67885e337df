//! Noticing a key that signs two different things for one place in a round. Its node is faulty,
//! or runs twice.

use vers_chain::NodeIndex;

use super::Engine;
use crate::{Action, Message};

impl Engine {
    /// The nodes found since the last call to have signed conflicting votes or reports.
    /// Each is given once in a round.
    pub fn take_conflicts(&mut self) -> Vec<NodeIndex> {
        std::mem::take(&mut self.new_conflicts)
    }

    /// Notes two genuine messages that conflict. Their signer is sent both, because a node does not
    /// get to hear what another process gossips under its key.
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
