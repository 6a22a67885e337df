//! Messages that came before their round.

use std::collections::BTreeMap;

use vers_chain::{NodeIndex, Round, codec};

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
#[derive(Default)]
pub(super) struct Inbox {
    /// The bytes held for each peer.
    used: BTreeMap<NodeIndex, usize>,
    by_round: BTreeMap<Round, Vec<Held>>,
}

impl Inbox {
    /// Holds a message until it is due, and tells whether there was room. No message of the chain has
    /// more than `max_bytes`.
    pub(super) fn hold(&mut self, letter: Letter, present: Round, max_bytes: usize) -> bool {
        let due = letter.message.due();
        let bytes = codec::size(&letter.message).max(MIN_BYTES);
        let used = self.used.entry(letter.from).or_default();
        if due > present.plus(HORIZON) || *used + bytes > 3 * max_bytes {
            return false;
        }
        *used += bytes;
        self.by_round.entry(due).or_default().push(Held { letter, bytes });
        true
    }

    /// Drops the messages of a peer whose key is no longer the one that sent them.
    pub(super) fn forget(&mut self, peer: NodeIndex) {
        for held in self.by_round.values_mut() {
            held.retain(|held| held.letter.from != peer);
        }
        self.used.remove(&peer);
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
                *self.used.entry(letter.from).or_default() -= bytes;
                due.push(letter);
            }
        }
        debug_assert!(!self.by_round.is_empty() || self.used.values().all(|&used| used == 0));
        due
    }
}
