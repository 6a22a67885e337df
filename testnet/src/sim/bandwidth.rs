//! Links with a rate. A message queues to leave its sender, travels, and queues again to reach its
//! receiver. At both ends urgent messages go first. At the sender, shards take turns as in a real
//! node's outboxes. At the receiver, senders take turns as their TCP connections would.
//!
//! A real node has an outbox and a connection for each peer, so what piles up for one peer takes only that connection's
//! part of the link. Here a peer's background messages, and its urgent ones beyond a packet, take turns likewise.
//! `cli/tests/suite/flood.rs` checks both ends on real links.

use std::collections::BTreeMap;
use std::time::Duration;

use vers_chain::{NodeIndex, Shard};
use vers_consensus::Time;
use vers_node::{FairQueue, Input, Priority};

use super::{Delivery, TICK};

/// A long message travels in parts of this size, so that both ends work on it at once.
const SEGMENT_BYTES: usize = 4 << 10;
/// What Ethernet, IP, TCP, Noise and Yamux add to each byte.
const OVERHEAD: f64 = 1.05;
/// What they add to each message.
const MESSAGE_BYTES: usize = 120;
/// A real outbox does not queue a message of this size twice.
const LARGE_BYTES: usize = 4 << 10;
/// The urgent messages that a real outbox puts in one packet.
const URGENT_BYTES: f64 = 65_536.0;

/// What takes turns at a link.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Flow {
    Whole,
    Pieces(Shard),
    /// For this peer.
    Background(NodeIndex),
    /// Urgent messages for a peer for which many wait already.
    Backlog(NodeIndex),
}

struct Segment {
    from: NodeIndex,
    to: NodeIndex,
    priority: Priority,
    flow: Flow,
    bytes: f64,
    delay: Duration,
    /// Set in a message's last segment.
    input: Option<Input>,
}

impl Segment {
    fn is_urgent_or_backlog(&self) -> bool {
        self.priority == Priority::Urgent || matches!(self.flow, Flow::Backlog(_))
    }
}

/// One direction of one node's link.
#[derive(Default)]
struct Queue {
    by_priority: [FairQueue<(NodeIndex, Flow), Segment>; 2],
    /// The bytes that it has had time for and not used.
    credit: f64,
}

impl Queue {
    fn is_empty(&self) -> bool {
        self.by_priority.iter().all(FairQueue::is_empty)
    }

    /// The segments that get through in a tick of so many bytes.
    fn serve(&mut self, bytes: f64) -> Vec<Segment> {
        let mut through = Vec::new();
        self.credit += bytes;
        for waiting in &mut self.by_priority {
            while let Some(segment) = waiting.pop_if(|segment| segment.bytes <= self.credit) {
                self.credit -= segment.bytes;
                through.push(segment);
            }
            if !waiting.is_empty() {
                return through;
            }
        }
        self.credit = 0.0;
        through
    }
}

pub(super) struct Bandwidth {
    bytes_per_tick: f64,
    up: Vec<Queue>,
    down: Vec<Queue>,
    travelling: BTreeMap<Time, Vec<Segment>>,
    /// The bytes of urgent messages that have yet to leave, by sender and receiver.
    urgent_bytes: Vec<Vec<f64>>,
}

impl Bandwidth {
    pub(super) fn new(nodes: usize, bytes_per_second: f64) -> Self {
        let queues = || (0..nodes).map(|_| Queue::default()).collect();
        Self {
            bytes_per_tick: bytes_per_second * TICK.as_secs_f64(),
            up: queues(),
            down: queues(),
            travelling: BTreeMap::new(),
            urgent_bytes: vec![vec![0.0; nodes]; nodes],
        }
    }

    /// Queues a message of so many bytes at its sender.
    pub(super) fn send(&mut self, Delivery { to, input }: Delivery, bytes: usize, delay: Duration) {
        let Input::Message(from, message, _) = &input else { return };
        let piece_of = message.piece_of();
        let from = *from;
        let urgent_bytes = &mut self.urgent_bytes[from.index()][to.index()];
        let (priority, flow) = match message.priority(bytes) {
            Priority::Urgent if *urgent_bytes > URGENT_BYTES => {
                (Priority::Blocks, Flow::Backlog(to))
            }
            Priority::Background => (Priority::Blocks, Flow::Background(to)),
            priority => (priority, piece_of.map_or(Flow::Whole, |(_, shard)| Flow::Pieces(shard))),
        };
        let queue = &mut self.up[from.index()].by_priority[priority as usize];
        let is_same = |segment: &Segment| {
            segment.to == to
                && matches!(&segment.input, Some(Input::Message(_, other, _)) if other == message)
        };
        if bytes >= LARGE_BYTES && piece_of.is_none() && queue.iter().any(is_same) {
            return;
        }
        let segments = bytes.div_ceil(SEGMENT_BYTES).max(1);
        let bytes = (bytes + MESSAGE_BYTES) as f64 * OVERHEAD / segments as f64;
        for input in (1..segments).map(|_| None).chain([Some(input)]) {
            let segment = Segment { from, to, priority, flow, bytes, delay, input };
            if segment.is_urgent_or_backlog() {
                *urgent_bytes += bytes;
            }
            queue.push((from, flow), segment);
        }
    }

    /// Drops what a node that has stopped had yet to send.
    pub(super) fn reset(&mut self, node: NodeIndex) {
        self.up[node.index()] = Queue::default();
        self.urgent_bytes[node.index()].fill(0.0);
    }

    /// The next time at which it must be [served](Self::serve).
    pub(super) fn next(&self, now: Time) -> Option<Time> {
        if self.up.iter().chain(&self.down).all(Queue::is_empty) {
            self.travelling.keys().next().copied()
        } else {
            Some(now + TICK)
        }
    }

    /// Runs every link for the tick that ends at `now`, and gives the messages that have arrived.
    pub(super) fn serve(&mut self, now: Time) -> Vec<Delivery> {
        for queue in &mut self.up {
            for segment in queue.serve(self.bytes_per_tick) {
                if segment.is_urgent_or_backlog() {
                    self.urgent_bytes[segment.from.index()][segment.to.index()] -= segment.bytes;
                }
                self.travelling.entry(now + segment.delay).or_default().push(segment);
            }
        }
        while let Some(arrived) = self.travelling.first_entry().filter(|entry| *entry.key() <= now)
        {
            for segment in arrived.remove() {
                self.down[segment.to.index()].by_priority[segment.priority as usize]
                    .push((segment.from, segment.flow), segment);
            }
        }
        let mut deliveries = Vec::new();
        for queue in &mut self.down {
            for Segment { to, input, .. } in queue.serve(self.bytes_per_tick) {
                deliveries.extend(input.map(|input| Delivery { to, input }));
            }
        }
        deliveries
    }
}

#[cfg(test)]
mod tests {
    use vers_node::Message;

    use super::*;

    #[test]
    fn a_backlog_of_small_answers_for_one_peer_holds_up_no_other() {
        let mut bandwidth = Bandwidth::new(3, 100_000.0);
        let mut send = |to, bytes| {
            let input = Input::Message(NodeIndex(0), Message::Rounds(Vec::new()), None);
            bandwidth.send(Delivery { to: NodeIndex(to), input }, bytes, Duration::ZERO);
        };
        // A minute's worth of urgent answers, and as much in the background.
        for bytes in [500, 3_000] {
            for _ in 0..6_000_000 / bytes {
                send(1, bytes);
            }
        }
        send(2, 100);
        send(2, 3_000);
        let arrivals = (0..2_000).flat_map(|tick| bandwidth.serve(TICK * tick));
        assert_eq!(arrivals.filter(|arrival| arrival.to == NodeIndex(2)).count(), 2);
    }

    #[test]
    fn peers_that_flood_a_link_take_only_their_turns_at_it() {
        let mut bandwidth = Bandwidth::new(4, 100_000.0);
        let send = |bandwidth: &mut Bandwidth, from| {
            let input = Input::Message(NodeIndex(from), Message::Rounds(Vec::new()), None);
            bandwidth.send(Delivery { to: NodeIndex(0), input }, 2_000, Duration::ZERO);
        };
        for _ in 0..1_000 {
            send(&mut bandwidth, 1);
            send(&mut bandwidth, 2);
        }
        // By then five seconds' worth of the flood waits at the receiver.
        for tick in 0..5_000 {
            bandwidth.serve(TICK * tick);
        }
        send(&mut bandwidth, 3);
        let mut arrivals = (5_000..5_100).flat_map(|tick| bandwidth.serve(TICK * tick));
        assert!(arrivals.any(|arrival| matches!(arrival.input, Input::Message(NodeIndex(3), ..))));
    }
}
