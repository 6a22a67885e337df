//! Taking packets from the outboxes, so that the link stays busy while little queues on it.
//!
//! Bytes that have left the outbox can no longer be overtaken by a vote. So only gossip and urgent
//! packets are sent at once. Blocks and background packets share the link's
//! [window](super::uplink::Uplink::window), which is about twice what keeps the link busy:
//!
//! - Peers take turns at the window, and blocks go before background packets.
//! - Each peer may always have one packet of each priority under way, so that a slow peer cannot
//!   hold up the others.
//! - A packet that is unacknowledged after [`STUCK_AFTER`] no longer counts against the window.
//!
//! Shares in bulk are *paced* instead. A node fetches them from K peers at once, which at full speed would fill the queue
//! before its downlink, where no vote can overtake them. So each peer writes them at 1/(2K) of its own link's rate.
//!
//! This module also picks the form of a message that the peer's wire version can read, and sends
//! the probe that [`uplink`](super::uplink) describes.

use std::time::{Duration, Instant};

use libp2p::PeerId;
use libp2p::request_response::OutboundRequestId;
use vers_chain::NodeIndex;
use vers_replica::MAX_PACING;

use super::direct::Packet;
use super::outbox::Parcel;
use super::uplink::Acknowledged;
use super::{Network, Peer};
use crate::{Input, Priority};

/// A packet that is under way for longer is taken to be stuck at its peer, and not to be using this
/// node's link.
const STUCK_AFTER: Duration = Duration::from_secs(1);
/// The size of the probe, over all peers. It is many times the burst that a slow link lets through
/// at once, and takes 4 s at 1 Mbit/s.
const PROBE_BYTES: usize = 512 << 10;

impl Network {
    pub(super) fn queue(&mut self, to: NodeIndex, parcel: Parcel, for_version_1: Option<Parcel>) {
        let Some(id) = self.ids.get(&to).filter(|id| self.swarm.is_connected(id)) else { return };
        let Some(peer) = self.peers.get_mut(id) else { return };
        let is_version_1 = peer.wire_version == 1;
        match for_version_1 {
            Some(instead) if is_version_1 => peer.outbox.push(instead),
            _ if peer.wire_version < parcel.since => {}
            _ if is_version_1 || self.uplink.is_local() => peer.outbox.push(parcel),
            _ => peer.outbox.push_compressed(parcel),
        }
    }

    /// Measures the link once with a burst of padding, as soon as a quorum is connected that can
    /// read padding frames.
    pub(super) fn probe(&mut self) {
        if self.has_probed || self.uplink.is_local() {
            return;
        }
        let is_ready = |peer: &&mut Peer| peer.wire_version > 1 && peer.round_trip.is_some();
        let ready: Vec<_> = self.peers.values_mut().filter(is_ready).collect();
        if ready.is_empty() || ready.len() + 1 < self.roster.quorum() {
            return;
        }
        let parcel = Parcel::padding((PROBE_BYTES / ready.len()).min(self.max_bytes / 2));
        for peer in ready {
            peer.outbox.push(parcel.clone());
        }
        self.has_probed = true;
        self.uplink.begin_probe();
        self.flush();
    }

    /// Sends every packet that may go now.
    pub(super) fn flush(&mut self) {
        let now = Instant::now();
        let window = self.uplink.window();
        let peer_window = window / self.peers.len().max(1);
        let packets = self.peers.values().flat_map(|peer| peer.outbox.bulk_under_way());
        let moving = packets.filter(|packet| now - packet.sent < STUCK_AFTER);
        let mut under_way: usize = moving.map(|packet| packet.bytes).sum();

        let paced_rate = self.uplink.rate() / (2 * self.roster.shards().len()) as f64;
        let is_local = self.uplink.is_local();
        let packet_of = |frames: Vec<u8>, is_paced: bool| {
            let seconds = (frames.len() as f64 / paced_rate).min(MAX_PACING.as_secs_f64());
            let seconds = if is_paced && !is_local { seconds } else { 0.0 };
            Packet { frames, spread_over: Duration::from_secs_f64(seconds) }
        };

        let direct = &mut self.swarm.behaviour_mut().direct;
        for priority in [Priority::Urgent, Priority::Blocks, Priority::Background] {
            let mut has_sent = true;
            while has_sent {
                has_sent = false;
                for (id, peer) in &mut self.peers {
                    let is_bulk = priority != Priority::Urgent;
                    if is_bulk && under_way >= window && peer.outbox.packets_under_way(priority) > 0
                    {
                        continue;
                    }
                    let send =
                        |frames, is_paced| direct.send_request(id, packet_of(frames, is_paced));
                    let Some(sent) = peer.outbox.send_next(priority, peer_window, send) else {
                        continue;
                    };
                    has_sent = true;
                    if sent.fills_link() {
                        under_way += sent.bytes;
                        self.uplink.note_sent(sent.bytes, now);
                    }
                }
            }
        }
    }

    /// Removes a packet from those under way, updates the link's estimate from how long it took,
    /// and sends what may go next.
    pub(super) fn landed(&mut self, id: &PeerId, request: OutboundRequestId, has_arrived: bool) {
        let Some(peer) = self.peers.get_mut(id) else { return };
        let Some(packet) = peer.outbox.landed(&request) else { return };
        if has_arrived && packet.fills_link() {
            let round_trip = peer.round_trip.unwrap_or_default();
            let queued = packet.sent.elapsed().saturating_sub(round_trip);
            let acknowledged = Acknowledged {
                by: peer.member.node,
                bytes: packet.bytes,
                sent: packet.sent,
                queued,
            };
            self.uplink.note_acknowledged(acknowledged, Instant::now());
            self.tell_rate();
        }
        self.flush();
    }

    /// Tells the replica the link's rate, if that has changed by a tenth or more.
    pub(super) fn tell_rate(&mut self) {
        let rate = self.uplink.rate();
        if !(0.9..1.1).contains(&(rate / self.told_rate)) {
            tracing::debug!(mbit = (rate / 125e3) as u64, "the link's rate");
            self.told_rate = rate;
            self.tell(Input::Uplink(rate as u64));
        }
    }
}
