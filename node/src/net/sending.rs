//! Taking packets from the outboxes, so that the link is busy and its queue is short.

use std::time::{Duration, Instant};

use libp2p::PeerId;
use libp2p::request_response::OutboundRequestId;
use vers_chain::NodeIndex;

use super::outbox::Parcel;
use super::uplink::Acknowledged;
use super::{Network, Peer};
use crate::{Input, Priority};
use vers_replica::ForVersion1;

/// A packet that is under way for longer is to a peer that is stuck, and takes none of the link.
const STUCK_AFTER: Duration = Duration::from_secs(1);
/// A probe is many times the burst that a slow link lets through at once, and takes 4 s at 1 Mbit/s.
const PROBE_BYTES: usize = 512 << 10;

impl Network {
    pub(super) fn queue(&mut self, to: NodeIndex, parcel: Parcel, old: ForVersion1<Parcel>) {
        let Some(id) = self.ids.get(&to).filter(|id| self.swarm.is_connected(id)) else { return };
        let Some(peer) = self.peers.get_mut(id) else { return };
        match old {
            ForVersion1::Instead(instead) if !peer.speaks_latest_wire => peer.outbox.push(instead),
            ForVersion1::Nothing if !peer.speaks_latest_wire => {}
            _ if !peer.speaks_latest_wire || self.uplink.is_local() => peer.outbox.push(parcel),
            _ => peer.outbox.push_compressed(parcel),
        }
    }

    /// Tries the link with a burst of padding, once a quorum is connected and can take it.
    pub(super) fn probe(&mut self) {
        if self.has_probed || self.uplink.is_local() {
            return;
        }
        let is_ready = |peer: &&mut Peer| peer.speaks_latest_wire && peer.round_trip.is_some();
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

    /// Sends all that is urgent. Of the rest, each peer may always have one packet of each priority
    /// under way, so that none holds up another, and they take turns at what else the link has room
    /// for.
    pub(super) fn flush(&mut self) {
        let now = Instant::now();
        let window = self.uplink.window();
        let peer_window = window / self.peers.len().max(1);
        let packets = self.peers.values().flat_map(|peer| peer.outbox.bulk_under_way());
        let moving = packets.filter(|packet| now - packet.sent < STUCK_AFTER);
        let mut under_way: usize = moving.map(|packet| packet.bytes).sum();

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
                    let send = |packet| direct.send_request(id, packet);
                    let Some(bytes) = peer.outbox.send_next(priority, peer_window, send) else {
                        continue;
                    };
                    has_sent = true;
                    if is_bulk {
                        under_way += bytes;
                        self.uplink.note_sent(bytes, now);
                    }
                }
            }
        }
    }

    /// Frees a packet's place, and learns from how long it took.
    pub(super) fn landed(&mut self, id: &PeerId, request: OutboundRequestId, has_arrived: bool) {
        let Some(peer) = self.peers.get_mut(id) else { return };
        let Some(packet) = peer.outbox.landed(&request) else { return };
        if has_arrived && packet.priority != Priority::Urgent {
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

    /// Tells the node its link's rate, if that has changed much.
    pub(super) fn tell_rate(&mut self) {
        let rate = self.uplink.rate();
        if !(0.9..1.1).contains(&(rate / self.told_rate)) {
            tracing::debug!(mbit = (rate / 125e3) as u64, "the link's rate");
            self.told_rate = rate;
            self.tell(Input::Uplink(rate as u64));
        }
    }
}
