//! What waits to be sent to one peer, in a queue for each [`Priority`], so that a vote never waits
//! behind a block, nor a block behind old rounds.
//!
//! | priority | holds | packets under way | queue, in messages of the largest size |
//! |---|---|---|---|
//! | `Urgent` | votes, reports, requests and all other small messages | 4 | 2 |
//! | `Blocks` | blocks and their pieces | 10 | 4 |
//! | `Background` | transfers, shares and old rounds | 2 | 8 |
//!
//! - A message that does not fit in its queue is dropped. The peer asks again if it needs it.
//! - Shards take turns with their pieces, so that one leader cannot delay another's block. Pieces
//!   do not count against the queue's size, and are dropped once a piece from two rounds later is
//!   queued.
//! - A message of [`LARGE_BYTES`] or more is not queued while a copy of it waits or is under way. A
//!   peer on a slow link that repeats its request would otherwise get every answer twice.
//! - Shares in bulk go in packets of their own, which are written slowly. Two of those may be under way beside the others.
//!
//! [`sending`](super::sending) decides when a packet leaves.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use vers_chain::{Round, Shard, codec};

use super::frame::{self, Form};
use crate::{FairQueue, Message, Priority};

/// The size from which a message is checked for a copy in the outbox.
const LARGE_BYTES: usize = 4 << 10;
/// The most bytes in a packet of several messages. That fits in a stream's first flow-control
/// window, and within any chain's limit on messages.
const MAX_BATCH_BYTES: usize = 192 << 10;

/// The most paced packets under way. Further shares go at full speed, since their asker takes them as fast as they come.
const MAX_PACED_PACKETS: usize = 2;

/// A frame, which many outboxes may share.
type Bytes = Arc<[u8]>;

/// A message's frame, with what decides its place in the queues.
#[derive(Clone)]
pub(crate) struct Parcel {
    bytes: Bytes,
    /// The compressed frame. It is made when the first peer needs it, and shared with the parcel's
    /// clones.
    compressed: Arc<OnceLock<Option<Bytes>>>,
    priority: Priority,
    piece_of: Option<(Round, Shard)>,
    /// Whether it is history in bulk, which is written slowly.
    is_paced: bool,
    /// The first wire version whose peers may be sent it.
    pub(super) since: u8,
}

impl Parcel {
    pub(crate) fn new(message: &Message) -> Self {
        let encoded = codec::encode(message);
        let parcel = Self::of(frame::new(Form::Plain, &encoded), message.priority(encoded.len()));
        let is_paced =
            matches!(message, Message::Shares(..)) && parcel.priority == Priority::Background;
        Self { piece_of: message.piece_of(), is_paced, since: message.since(), ..parcel }
    }

    pub(crate) fn not_before_version(mut self, version: u8) -> Self {
        self.since = self.since.max(version);
        self
    }

    pub(super) fn padding(bytes: usize) -> Self {
        Self::of(frame::new(Form::Padding, &vec![0; bytes]), Priority::Background)
    }

    fn of(frame: Vec<u8>, priority: Priority) -> Self {
        Self {
            bytes: frame.into(),
            compressed: Arc::default(),
            priority,
            piece_of: None,
            is_paced: false,
            since: 1,
        }
    }
}

struct Limits {
    /// The most packets under way. A node of wire version 1 accepts 20 from a peer, over all
    /// priorities.
    packets: usize,
    /// The size of the queue, in messages of the largest size.
    queued: usize,
    /// Messages share a packet up to this size, or more on a fast link. A peer can use a packet
    /// only once all of it has arrived, so a large one delays its first message.
    batch_bytes: usize,
}

fn limits(priority: Priority) -> Limits {
    match priority {
        Priority::Urgent => Limits { packets: 4, queued: 2, batch_bytes: 64 << 10 },
        Priority::Blocks => Limits { packets: 10, queued: 4, batch_bytes: 16 << 10 },
        Priority::Background => Limits { packets: 2, queued: 8, batch_bytes: 128 << 10 },
    }
}

#[derive(Default)]
struct Queue {
    /// Messages other than pieces have the key `None`, and take their turn as if they were one more
    /// shard.
    parcels: FairQueue<Option<Shard>, Parcel>,
    /// The bytes that wait, without pieces. Those are bounded anyway: a node passes on only so many
    /// in a round, and drops those of old rounds.
    bytes: usize,
}

/// A packet under way.
pub(super) struct SentPacket {
    pub(super) priority: Priority,
    pub(super) bytes: usize,
    pub(super) sent: Instant,
    /// Whether it is written slowly, so that its time says nothing about the link.
    pub(super) is_paced: bool,
    messages: Vec<Bytes>,
}

impl SentPacket {
    pub(super) fn fills_link(&self) -> bool {
        self.priority != Priority::Urgent && !self.is_paced
    }
}

/// `Id` names a packet under way.
pub(super) struct Outbox<Id> {
    max_bytes: usize,
    queues: [Queue; 3],
    unacknowledged: HashMap<Id, SentPacket>,
}

impl<Id: Eq + Hash> Outbox<Id> {
    pub(super) fn new(max_bytes: usize) -> Self {
        Self { max_bytes, queues: Default::default(), unacknowledged: HashMap::new() }
    }

    pub(super) fn set_max_bytes(&mut self, max_bytes: usize) {
        self.max_bytes = max_bytes;
    }

    pub(super) fn push(&mut self, parcel: Parcel) {
        let queue = &mut self.queues[parcel.priority as usize];
        let length = parcel.bytes.len();
        if length > self.max_bytes {
            return;
        }
        if let Some((round, shard)) = parcel.piece_of {
            // A peer may still need those of the round before.
            let is_stale = |old: &Parcel| old.piece_of.is_some_and(|(old, _)| old.next() < round);
            queue.parcels.drop_while(is_stale);
            queue.parcels.push(Some(shard), parcel);
            return;
        }
        let under_way = self.unacknowledged.values().flat_map(|packet| &packet.messages);
        let is_repeat = length >= LARGE_BYTES
            && under_way
                .chain(queue.parcels.iter().map(|waiting| &waiting.bytes))
                .any(|other| *other == parcel.bytes);
        let has_room = queue.bytes + length <= limits(parcel.priority).queued * self.max_bytes;
        if has_room && !is_repeat {
            queue.bytes += length;
            queue.parcels.push(None, parcel);
        }
    }

    /// Like [`push`](Self::push), for a peer that reads compressed frames.
    pub(super) fn push_compressed(&mut self, mut parcel: Parcel) {
        let compress = || frame::compress(&parcel.bytes).map(Bytes::from);
        if parcel.priority != Priority::Urgent
            && parcel.bytes.len() <= self.max_bytes
            && let Some(bytes) = parcel.compressed.get_or_init(compress)
        {
            parcel.bytes = Arc::clone(bytes);
        }
        self.push(parcel);
    }

    /// Paced packets do not count.
    pub(super) fn packets_under_way(&self, priority: Priority) -> usize {
        let unpaced = self.unacknowledged.values().filter(|packet| !packet.is_paced);
        unpaced.filter(|packet| packet.priority == priority).count()
    }

    /// The packets under way that are neither urgent nor paced.
    pub(super) fn bulk_under_way(&self) -> impl Iterator<Item = &SentPacket> {
        self.unacknowledged.values().filter(|packet| packet.fills_link())
    }

    /// Passes the next packet of this priority to `send`, if one may go, with whether it is paced.
    /// `peer_window` is this peer's part of the link's window. A larger one allows larger packets,
    /// and so fewer of them.
    pub(super) fn send_next(
        &mut self,
        priority: Priority,
        peer_window: usize,
        send: impl FnOnce(Vec<u8>, bool) -> Id,
    ) -> Option<&SentPacket> {
        let Limits { packets, batch_bytes, .. } = limits(priority);
        let batch_bytes = peer_window.clamp(batch_bytes, MAX_BATCH_BYTES);
        if self.queues[priority as usize].parcels.is_empty()
            || self.packets_under_way(priority) >= packets
        {
            return None;
        }
        let paced_packets = self.unacknowledged.values().filter(|packet| packet.is_paced).count();
        let queue = &mut self.queues[priority as usize];
        let mut packet = Vec::new();
        let mut messages = Vec::new();
        let mut is_paced = false;
        while let Some(parcel) = queue.parcels.pop_if(|parcel| {
            let fits = packet.len() + parcel.bytes.len() <= batch_bytes;
            packet.is_empty() || (fits && !is_paced && !parcel.is_paced)
        }) {
            if parcel.piece_of.is_none() {
                queue.bytes -= parcel.bytes.len();
            }
            is_paced = parcel.is_paced && paced_packets < MAX_PACED_PACKETS;
            packet.extend_from_slice(&parcel.bytes);
            messages.push(parcel.bytes);
        }
        debug_assert!(!queue.parcels.is_empty() || queue.bytes == 0, "an empty queue has no bytes");
        debug_assert!(!messages.is_empty(), "a packet takes its first message whatever the size");
        let sent =
            SentPacket { priority, bytes: packet.len(), sent: Instant::now(), is_paced, messages };
        Some(self.unacknowledged.entry(send(packet, is_paced)).insert_entry(sent).into_mut())
    }

    /// Removes a packet that the peer has acknowledged, or whose request has failed.
    pub(super) fn landed(&mut self, id: &Id) -> Option<SentPacket> {
        self.unacknowledged.remove(id)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MAX_BYTES: usize = 1 << 20;

    /// A message that is so many times this byte.
    fn parcel(priority: Priority, byte: u8, length: usize) -> Parcel {
        Parcel::of(vec![byte; length], priority)
    }

    /// Sends all that may go, each packet under its first message's byte, and gives those.
    fn drain(outbox: &mut Outbox<u8>, priority: Priority) -> Vec<u8> {
        let mut sent = Vec::new();
        let mut send = |packet: Vec<u8>, _| {
            sent.push(packet[0]);
            packet[0]
        };
        while outbox.send_next(priority, 0, &mut send).is_some() {}
        sent
    }

    #[test]
    fn an_urgent_message_goes_however_much_else_waits() {
        let mut outbox = Outbox::new(MAX_BYTES);
        for n in 0..100 {
            outbox.push(parcel(Priority::Blocks, n, 200_000));
            outbox.push(parcel(Priority::Background, 100 + n, 200_000));
        }
        assert_eq!(drain(&mut outbox, Priority::Blocks).len(), 10);
        assert_eq!(drain(&mut outbox, Priority::Background), [100, 101]);
        outbox.push(parcel(Priority::Urgent, 255, 1));
        assert_eq!(drain(&mut outbox, Priority::Urgent), [255]);
    }

    #[test]
    fn paced_packets_neither_hold_other_messages_nor_take_their_places() {
        let mut outbox = Outbox::new(MAX_BYTES);
        for (byte, is_paced) in [(1, true), (2, true), (3, false), (4, true), (5, true)] {
            outbox.push(Parcel { is_paced, ..parcel(Priority::Background, byte, 5_000) });
        }
        assert_eq!(drain(&mut outbox, Priority::Background), [1, 2, 3, 4]);
        let paced = [1, 2, 3, 4].map(|id| outbox.landed(&id).unwrap().is_paced);
        assert_eq!(paced, [true, true, false, false]);
    }

    #[test]
    fn a_large_answer_is_not_sent_again_until_the_first_has_landed() {
        let mut outbox = Outbox::new(MAX_BYTES);
        let ask_twice = |outbox: &mut Outbox<u8>| {
            outbox.push(parcel(Priority::Background, 7, 200_000));
            outbox.push(parcel(Priority::Background, 7, 200_000));
            drain(outbox, Priority::Background).len()
        };
        assert_eq!(ask_twice(&mut outbox), 1);
        assert_eq!(ask_twice(&mut outbox), 0);
        outbox.landed(&7);
        assert_eq!(ask_twice(&mut outbox), 1);
    }

    #[test]
    fn shards_take_turns_and_the_pieces_of_old_rounds_are_dropped() {
        let mut outbox = Outbox::new(MAX_BYTES);
        for (byte, round, shard) in
            [(1, 1, 0), (2, 2, 0), (3, 2, 0), (4, 2, 0), (5, 3, 1), (6, 3, 1)]
        {
            let piece_of = Some((Round(round), Shard(shard)));
            outbox.push(Parcel { piece_of, ..parcel(Priority::Blocks, byte, 10_000) });
        }
        assert_eq!(drain(&mut outbox, Priority::Blocks), [2, 5, 3, 6, 4]);
    }
}
