//! Messages for one peer, over request-response.
//!
//! A request is a packet of messages, each after its length as four little-endian bytes. The
//! response is empty, and only frees a place for the next packet.

use std::collections::VecDeque;
use std::io;

use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use libp2p::{StreamProtocol, request_response};

/// Packets under way to one peer. Later messages wait, and go together.
const MAX_IN_FLIGHT: usize = 4;
/// How many packets' worth may wait for one peer. What is dropped is asked for again.
const MAX_QUEUED: usize = 8;

#[derive(Clone)]
pub(super) struct Codec {
    pub(super) max_bytes: usize,
}

impl request_response::Codec for Codec {
    type Protocol = StreamProtocol;
    type Request = Vec<u8>;
    type Response = ();

    /// The buffer grows only as bytes arrive, so a peer cannot reserve memory with a length.
    async fn read_request<T: AsyncRead + Unpin + Send>(
        &mut self,
        _: &StreamProtocol,
        io: &mut T,
    ) -> io::Result<Vec<u8>> {
        let mut packet = Vec::new();
        io.take(self.max_bytes as u64 + 1).read_to_end(&mut packet).await?;
        if packet.len() > self.max_bytes {
            let problem = "the packet is over the size limit";
            return Err(io::Error::new(io::ErrorKind::InvalidData, problem));
        }
        Ok(packet)
    }

    async fn read_response<T: AsyncRead + Unpin + Send>(
        &mut self,
        _: &StreamProtocol,
        io: &mut T,
    ) -> io::Result<()> {
        // The peer closes the stream without writing anything.
        let _length = io.read(&mut [0]).await?;
        Ok(())
    }

    async fn write_request<T: AsyncWrite + Unpin + Send>(
        &mut self,
        _: &StreamProtocol,
        io: &mut T,
        packet: Vec<u8>,
    ) -> io::Result<()> {
        io.write_all(&packet).await
    }

    async fn write_response<T: AsyncWrite + Unpin + Send>(
        &mut self,
        _: &StreamProtocol,
        _: &mut T,
        (): (),
    ) -> io::Result<()> {
        Ok(())
    }
}

/// The messages in a packet, or `None` if it is not one.
pub(super) fn unpack(mut packet: &[u8]) -> Option<Vec<&[u8]>> {
    let mut messages = Vec::new();
    while !packet.is_empty() {
        let (length, rest) = packet.split_first_chunk()?;
        let (message, rest) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
        messages.push(message);
        packet = rest;
    }
    Some(messages)
}

/// What waits to be sent to one peer.
#[derive(Default)]
pub(super) struct Outbox {
    queue: VecDeque<Vec<u8>>,
    bytes: usize,
    in_flight: usize,
}

impl Outbox {
    pub(super) fn push(&mut self, message: Vec<u8>, max_bytes: usize) {
        if message.len() + 4 <= max_bytes && self.bytes + message.len() <= MAX_QUEUED * max_bytes {
            self.bytes += message.len();
            self.queue.push_back(message);
        }
    }

    pub(super) fn next_packet(&mut self, max_bytes: usize) -> Option<Vec<u8>> {
        if self.in_flight >= MAX_IN_FLIGHT || self.queue.is_empty() {
            return None;
        }
        let mut packet = Vec::new();
        while let Some(message) =
            self.queue.pop_front_if(|message| packet.len() + 4 + message.len() <= max_bytes)
        {
            self.bytes -= message.len();
            packet.extend((message.len() as u32).to_le_bytes());
            packet.extend(message);
        }
        debug_assert!(!self.queue.is_empty() || self.bytes == 0);
        self.in_flight += 1;
        Some(packet)
    }

    /// A packet has arrived, or has failed to.
    pub(super) fn landed(&mut self) {
        self.in_flight = self.in_flight.saturating_sub(1);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_packet_has_the_bytes_of_version_1() {
        let mut outbox = Outbox::default();
        outbox.push(vec![7, 8], 100);
        outbox.push(vec![9], 100);
        let packet = outbox.next_packet(100).unwrap();
        assert_eq!(packet, [2, 0, 0, 0, 7, 8, 1, 0, 0, 0, 9]);
        assert_eq!(unpack(&packet).unwrap(), [&[7, 8][..], &[9]]);
    }
}
