//! Messages for one peer, over request-response.
//!
//! A request is a packet of messages, each after its length as four little-endian bytes. The
//! response is empty, and only frees a place for the next packet.

use std::io;

use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use libp2p::{StreamProtocol, request_response};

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

/// The bytes that go before each message.
pub(super) const FRAME_BYTES: usize = 4;

pub(super) fn pack(packet: &mut Vec<u8>, message: &[u8]) {
    packet.extend((message.len() as u32).to_le_bytes());
    packet.extend(message);
}

/// The whole messages in a packet. One that is cut short is no fault of its sender: a stream that
/// times out on a slow link is reset, and that reads like its end.
pub(super) fn unpack(mut packet: &[u8]) -> Vec<&[u8]> {
    let mut messages = Vec::new();
    while let Some((length, rest)) = packet.split_first_chunk::<FRAME_BYTES>()
        && let Some((message, rest)) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)
    {
        messages.push(message);
        packet = rest;
    }
    messages
}

#[cfg(test)]
mod tests {
    use super::*;

    const PACKET: [u8; 11] = [2, 0, 0, 0, 7, 8, 1, 0, 0, 0, 9];

    #[test]
    fn a_packet_has_the_bytes_of_version_1() {
        let mut packet = Vec::new();
        pack(&mut packet, &[7, 8]);
        pack(&mut packet, &[9]);
        assert_eq!(packet, PACKET);
        assert_eq!(unpack(&packet), [&[7, 8][..], &[9]]);
    }

    #[test]
    fn a_packet_that_is_cut_short_gives_the_messages_before_the_cut() {
        for length in 0..PACKET.len() {
            assert_eq!(unpack(&PACKET[..length]).len(), usize::from(length >= 6), "{length} bytes");
        }
    }
}
