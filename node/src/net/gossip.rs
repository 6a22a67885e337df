//! Messages for everybody, over gossipsub.
//!
//! An *envelope* is a relay flag, an eight-byte nonce and the message. The nonce keeps gossipsub
//! from dropping a resent message as a duplicate.
//!
//! # Relaying
//! A publisher sends each message to all its peers itself. It sets the relay flag only if it is not
//! connected to some node that may be up, because gossip without relays takes a quarter of the
//! time. A peer forwards a flagged message only once its replica has judged it
//! [`Judgement::Relay`]. It forwards the same content at most once in half of the resend interval,
//! since a faulty node can put one message in any number of envelopes.
//!
//! # Size
//! Gossipsub's size limit is fixed when the node starts, and follows the terms of genesis. A
//! message that only later terms allow is sent to each peer directly instead.

use std::collections::{BTreeMap, HashMap};
use std::time::{Duration, Instant};

use libp2p::PeerId;
use libp2p::gossipsub::{self, MessageAcceptance, MessageId};
use vers_consensus::Judgement;

use crate::Ticket;

const HEAD: usize = 9;
/// The most messages that wait for their judgement. Older ones are not relayed.
const MAX_TICKETS: usize = 16_384;
/// The most message ids in one control message. At 22 bytes each, they fit in the 16 KiB that
/// gossipsub accepts by default.
const MAX_LISTED_IDS: usize = 500;
const QUEUE_TIMEOUT: Duration = Duration::from_secs(15);

pub(super) fn behaviour(
    max_bytes: usize,
) -> Result<gossipsub::Behaviour, Box<dyn std::error::Error + Send + Sync>> {
    let config = gossipsub::ConfigBuilder::default()
        // Gossipsub drops a message near its limit without an error, so the limit is set far above
        // the largest message.
        .max_transmit_size(2 * max_bytes)
        .validation_mode(gossipsub::ValidationMode::Anonymous)
        .validate_messages()
        .flood_publish(true)
        .message_id_fn(|message| MessageId::new(&blake3::hash(&message.data).as_bytes()[..20]))
        .duplicate_cache_time(Duration::from_secs(6))
        .idontwant_message_size_threshold(1 << 16)
        .heartbeat_initial_delay(Duration::from_millis(200))
        // With gossipsub's defaults, a node lists more message ids than its peers accept, and they
        // then close the stream permanently. Nodes of wire version 1 use the defaults, so this node
        // lists no more than those accept, and accepts as many as those list.
        .max_control_messages_sent(MAX_LISTED_IDS)
        .max_control_message_size(256 << 10)
        // By default, gossipsub silently drops a message that has waited a few seconds for a slow
        // link.
        .publish_queue_duration(QUEUE_TIMEOUT)
        .forward_queue_duration(QUEUE_TIMEOUT)
        .history_length(3)
        .history_gossip(2)
        .build()?;
    Ok(gossipsub::Behaviour::new(gossipsub::MessageAuthenticity::Anonymous, config)?)
}

pub(super) fn seal(message: &[u8], relay: bool) -> Vec<u8> {
    [&[u8::from(relay)][..], &rand::random::<[u8; HEAD - 1]>(), message].concat()
}

/// The relay flag and the message, or `None` if this is no envelope.
pub(super) fn open(envelope: &[u8]) -> Option<(bool, &[u8])> {
    let (head, message) = envelope.split_first_chunk::<HEAD>()?;
    Some((head[0] != 0, message))
}

/// A message that waits for its judgement.
struct Waiting {
    id: MessageId,
    source: PeerId,
    /// The hash of the message without its envelope.
    hash: blake3::Hash,
}

/// The messages that may be relayed once the node has judged them.
#[derive(Default)]
pub(super) struct Relays {
    last_ticket: u64,
    waiting: BTreeMap<Ticket, Waiting>,
    /// When each message was last relayed, by the hash of its content.
    relayed: HashMap<blake3::Hash, Instant>,
    /// The least time between two relays of one message. It is shorter than the interval at which
    /// honest nodes resend, so that their resends are relayed.
    pause: Duration,
}

impl Relays {
    pub(super) fn set_pause(&mut self, pause: Duration) {
        self.pause = pause;
    }

    pub(super) fn ticket(&mut self, id: MessageId, source: PeerId, message: &[u8]) -> Ticket {
        if self.waiting.len() >= MAX_TICKETS {
            self.waiting.pop_first();
        }
        self.last_ticket += 1;
        let ticket = Ticket(self.last_ticket);
        self.waiting.insert(ticket, Waiting { id, source, hash: blake3::hash(message) });
        debug_assert!(self.waiting.len() <= MAX_TICKETS, "the waiting messages are bounded");
        ticket
    }

    pub(super) fn judge(
        &mut self,
        ticket: Ticket,
        judgement: Judgement,
        gossip: &mut gossipsub::Behaviour,
    ) {
        let Some(Waiting { id, source, hash }) = self.waiting.remove(&ticket) else { return };
        let acceptance = match judgement {
            Judgement::Relay
                if self.relayed.get(&hash).is_none_or(|at| at.elapsed() >= self.pause) =>
            {
                self.relayed.insert(hash, Instant::now());
                MessageAcceptance::Accept
            }
            Judgement::Relay | Judgement::Ignore => MessageAcceptance::Ignore,
            Judgement::Invalid => MessageAcceptance::Reject,
        };
        gossip.report_message_validation_result(&id, &source, acceptance);
    }

    pub(super) fn forget_old(&mut self) {
        self.relayed.retain(|_, at| at.elapsed() < self.pause);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_envelope_has_the_bytes_of_version_1() {
        assert!(matches!(seal(&[7], true)[..], [1, _, _, _, _, _, _, _, _, 7]));
        assert_eq!(open(&[0, 1, 2, 3, 4, 5, 6, 7, 8, 9]), Some((false, &[9][..])));
    }
}
