//! Messages that came before their round.

use std::collections::BTreeMap;

use vers_chain::{NodeIndex, Round, Spec, codec};

use crate::message::max_message_bytes;
use crate::{Message, Ticket};

/// Messages for rounds further ahead are dropped: a node that far behind fetches outcomes instead.
const HORIZON: u64 = 4;
/// What a small message counts as, which bounds their number too.
const MIN_BYTES: usize = 512;

/// A message, as it came from a peer.
pub(super) struct Letter {
    pub(super) from: NodeIndex,
    pub(super) message: Message,
    pub(super) ticket: Option<Ticket>,
}

struct Held {
    letter: Letter,
    bytes: usize,
}

/// They cannot be checked yet, so each peer has an allowance of its own, and none can crowd out
/// another's.
pub(super) struct Inbox {
    allowance: usize,
    /// The bytes held for each peer.
    used: Vec<usize>,
    by_round: BTreeMap<Round, Vec<Held>>,
}

impl Inbox {
    pub(super) fn new(spec: &Spec) -> Self {
        Self {
            allowance: 3 * max_message_bytes(spec),
            used: vec![0; spec.nodes().len()],
            by_round: BTreeMap::new(),
        }
    }

    /// Holds a message until it is due, and tells whether there was room.
    pub(super) fn hold(&mut self, letter: Letter, present: Round) -> bool {
        let due = letter.message.due();
        let bytes = codec::size(&letter.message).max(MIN_BYTES);
        let Some(used) = self.used.get_mut(letter.from.index()) else { return false };
        if due > present.plus(HORIZON) || *used + bytes > self.allowance {
            return false;
        }
        *used += bytes;
        self.by_round.entry(due).or_default().push(Held { letter, bytes });
        true
    }

    /// The sender and the size of each message that is held.
    pub(super) fn held(&self) -> impl Iterator<Item = (NodeIndex, usize)> {
        self.by_round.values().flatten().map(|held| (held.letter.from, held.bytes))
    }

    /// The messages that are due by `present`, in the order of their arrival.
    pub(super) fn take_due(&mut self, present: Round) -> Vec<Letter> {
        let mut due = Vec::new();
        while let Some(entry) = self.by_round.first_entry()
            && *entry.key() <= present
        {
            for Held { letter, bytes } in entry.remove() {
                self.used[letter.from.index()] -= bytes;
                due.push(letter);
            }
        }
        debug_assert!(!self.by_round.is_empty() || self.used.iter().all(|&used| used == 0));
        due
    }
}
