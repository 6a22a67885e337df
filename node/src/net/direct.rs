//! Messages for one peer, over request-response.
//!
//! A request is a packet of [frames](super::frame). The response is empty. It tells the sender that
//! the packet has arrived, which lets it send another and measure its link.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use libp2p::{StreamProtocol, request_response};

#[derive(Clone)]
pub(super) struct Codec {
    /// The most bytes in a packet. It is shared because an amendment may raise it.
    pub(super) max_bytes: Arc<AtomicUsize>,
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
        let max_bytes = self.max_bytes.load(Ordering::Relaxed);
        let mut packet = Vec::new();
        io.take(max_bytes as u64 + 1).read_to_end(&mut packet).await?;
        if packet.len() > max_bytes {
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
