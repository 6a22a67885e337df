//! Messages for one peer, over request-response.
//!
//! A request is a packet of [frames](super::frame). The response is empty. It tells the sender that
//! the packet has arrived, which lets it send another and measure its link.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use libp2p::{StreamProtocol, request_response};
use tokio::time::{Instant, sleep_until};

/// A packet that is spread over some time is written in parts of this size.
const PART_BYTES: usize = 8 << 10;

#[derive(Debug)]
pub(super) struct Packet {
    pub(super) frames: Vec<u8>,
    /// How long the writing of it is to take.
    pub(super) spread_over: Duration,
}

#[derive(Clone)]
pub(super) struct Codec {
    /// The most bytes in a packet. It is shared because an amendment may raise it.
    pub(super) max_bytes: Arc<AtomicUsize>,
}

impl request_response::Codec for Codec {
    type Protocol = StreamProtocol;
    type Request = Packet;
    type Response = ();

    /// The buffer grows only as bytes arrive, so a peer cannot reserve memory with a length.
    async fn read_request<T: AsyncRead + Unpin + Send>(
        &mut self,
        _: &StreamProtocol,
        io: &mut T,
    ) -> io::Result<Packet> {
        let max_bytes = self.max_bytes.load(Ordering::Relaxed);
        let mut packet = Vec::new();
        io.take(max_bytes as u64 + 1).read_to_end(&mut packet).await?;
        if packet.len() > max_bytes {
            let problem = "the packet is over the size limit";
            return Err(io::Error::new(io::ErrorKind::InvalidData, problem));
        }
        Ok(Packet { frames: packet, spread_over: Duration::ZERO })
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
        packet: Packet,
    ) -> io::Result<()> {
        if packet.spread_over.is_zero() {
            return io.write_all(&packet.frames).await;
        }
        let parts = packet.frames.chunks(PART_BYTES);
        let (start, pause) = (Instant::now(), packet.spread_over / parts.len().max(1) as u32);
        for (number, part) in (0..).zip(parts) {
            sleep_until(start + number * pause).await;
            io.write_all(part).await?;
            io.flush().await?;
        }
        Ok(())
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

#[cfg(test)]
mod tests {
    use libp2p::request_response::Codec as _;

    use super::*;

    #[tokio::test]
    async fn a_packet_that_is_spread_arrives_whole_and_its_last_part_no_sooner_than_is_due() {
        let frames: Vec<u8> = (0..5 * PART_BYTES - 1).map(|place| (place % 251) as u8).collect();
        let packet = Packet { frames: frames.clone(), spread_over: Duration::from_millis(50) };
        let (mut codec, mut written) = (Codec { max_bytes: Arc::default() }, Vec::new());
        let start = Instant::now();
        codec.write_request(&StreamProtocol::new("/test"), &mut written, packet).await.unwrap();
        assert!(start.elapsed() >= Duration::from_millis(40));
        assert!(written == frames);
    }
}
