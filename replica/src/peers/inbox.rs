//! Messages that came before their round.
//!
//! They cannot be checked yet, so each peer has room of its own, and none can crowd out another's.

use vers_chain::{NodeIndex, Round, codec};

use super::Peers;
use crate::io::Ticket;
use crate::wire::Message;

/// Messages for rounds further ahead are dropped: a node that far behind fetches outcomes instead.
const HORIZON: u64 = 4;
/// What a small message counts as, which bounds their number too.
const MIN_BYTES: usize = 512;
/// A peer's room, in messages of the largest size: for what rounds need, and for its clients' queries.
const LARGEST_MESSAGES: [usize; 2] = [3, 2];

/// A message, as it came from a peer.
pub(crate) struct Letter {
    pub(crate) from: NodeIndex,
    pub(crate) message: Message,
    pub(crate) ticket: Option<Ticket>,
}

pub(super) struct Held {
    letter: Letter,
    bytes: usize,
}

impl Peers {
    /// Holds a message until it is due, and tells whether there was room. No message of the chain has
    /// more than `max_bytes`.
    pub(crate) fn hold(&mut self, letter: Letter, present: Round, max_bytes: usize) -> bool {
        let due = letter.message.due();
        let bytes = codec::size(&letter.message).max(MIN_BYTES);
        let Some(sender) = self.get_mut(letter.from) else { return false };
        let part = usize::from(letter.message.is_for_clients());
        if due > present.plus(HORIZON)
            || sender.inbox_bytes[part] + bytes > LARGEST_MESSAGES[part] * max_bytes
        {
            return false;
        }
        sender.inbox_bytes[part] += bytes;
        self.inbox.entry(due).or_default().push(Held { letter, bytes });
        true
    }

    /// Drops the messages under an index whose record is about to be replaced.
    pub(super) fn drop_letters_of(&mut self, node: NodeIndex) {
        for held in self.inbox.values_mut() {
            held.retain(|held| held.letter.from != node);
        }
    }

    /// The sender and the size of each message that is held.
    pub(crate) fn held_letters(&self) -> impl Iterator<Item = (NodeIndex, usize)> {
        self.inbox.values().flatten().map(|held| (held.letter.from, held.bytes))
    }

    /// The messages that are due by `present`, by round and then in the order of their arrival.
    pub(crate) fn take_due_letters(&mut self, present: Round) -> Vec<Letter> {
        let mut due = Vec::new();
        while let Some(entry) = self.inbox.first_entry()
            && *entry.key() <= present
        {
            for Held { letter, bytes } in entry.remove() {
                let part = usize::from(letter.message.is_for_clients());
                self.records[letter.from.index()].inbox_bytes[part] -= bytes;
                due.push(letter);
            }
        }
        debug_assert!(
            !self.inbox.is_empty() || self.records.iter().all(|peer| peer.inbox_bytes == [0; 2]),
            "the records count exactly the bytes in the inbox"
        );
        due
    }
}
