//! TCP, Noise and Yamux, set up so that few bytes can queue below the outboxes, where a vote could
//! not overtake them.
//!
//! At most [`UNSENT_BYTES`] (16 KiB) wait unsent in a socket, and as many in Noise. A connection
//! ends after [`DEAD_AFTER`] (10 s) without an acknowledgement from the other host. The two socket
//! options behind this are set only on Linux.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures::{AsyncRead, AsyncWrite};
use libp2p::core::ConnectedPoint;
use libp2p::core::muxing::StreamMuxerBox;
use libp2p::core::transport::{Boxed, DialOpts, ListenerId, PortUse, TransportEvent};
use libp2p::core::upgrade::{
    InboundConnectionUpgrade, OutboundConnectionUpgrade, UpgradeInfo, Version,
};
use libp2p::identity::Keypair;
use libp2p::multiaddr::Protocol;
use libp2p::{Multiaddr, PeerId, Transport, TransportError, noise, tcp, yamux};

use super::guests::GuestServer;

/// The most that waits unsent in the kernel, and again in Noise: one frame of Yamux.
const UNSENT_BYTES: usize = 16 << 10;
/// A connection ends once its data has gone unacknowledged for this long. libp2p's ping takes far
/// longer to give up on a dead host, and closing the connection then waits for a flush that never
/// completes.
const DEAD_AFTER: Duration = Duration::from_secs(10);

pub(super) fn new(
    key: &Keypair,
    guest_server: Arc<GuestServer>,
) -> Result<Boxed<(PeerId, StreamMuxerBox)>, noise::Error> {
    let tcp = tcp::tokio::Transport::new(tcp::Config::default().nodelay(true));
    let tuned = NewPorts(tcp).map(|stream, _| {
        if let Err(error) = tune(&stream.0) {
            tracing::debug!(%error, "cannot set a connection's options");
        }
        stream
    });
    let screened = tuned.and_then(move |stream, endpoint| async move {
        if endpoint.is_dialer() {
            return Ok(stream);
        }
        guest_server.screen(stream.0).await.map(tcp::tokio::TcpStream)
    });
    let secured = screened.upgrade(Version::V1Lazy).authenticate(noise::Config::new(key)?);
    let streams = secured.multiplex(PacedYamux(yamux::Config::default()));
    let checked = streams.and_then(|(peer, muxer), endpoint| async move {
        check_peer(peer, &endpoint).map(|()| (peer, StreamMuxerBox::new(muxer)))
    });
    Ok(checked.boxed())
}

/// Fails a handshake with another key than the one that was dialled. libp2p races all of a peer's
/// addresses, abandons the others when the first handshake completes, and compares the key only
/// then. Without this check, a nearer node at one of those addresses would make the peer
/// unreachable.
fn check_peer(found: PeerId, endpoint: &ConnectedPoint) -> io::Result<()> {
    match endpoint.get_remote_address().iter().last() {
        Some(Protocol::P2p(dialled)) if dialled != found => {
            Err(io::Error::other("another node answers at this address"))
        }
        _ => Ok(()),
    }
}

#[cfg(target_os = "linux")]
fn tune(stream: &tokio::net::TcpStream) -> io::Result<()> {
    let socket = socket2::SockRef::from(stream);
    socket.set_tcp_notsent_lowat(UNSENT_BYTES as u32)?;
    socket.set_tcp_user_timeout(Some(DEAD_AFTER))
}

#[cfg(not(target_os = "linux"))]
fn tune(_: &tokio::net::TcpStream) -> io::Result<()> {
    let _ = DEAD_AFTER;
    Ok(())
}

/// A TCP transport that always dials from a fresh port. Kademlia would dial from the listening
/// port, which fails whenever two nodes dial each other at once.
struct NewPorts(tcp::tokio::Transport);

impl Transport for NewPorts {
    type Output = tcp::tokio::TcpStream;
    type Error = io::Error;
    type ListenerUpgrade = <tcp::tokio::Transport as Transport>::ListenerUpgrade;
    type Dial = <tcp::tokio::Transport as Transport>::Dial;

    fn listen_on(
        &mut self,
        id: ListenerId,
        at: Multiaddr,
    ) -> Result<(), TransportError<io::Error>> {
        self.0.listen_on(id, at)
    }

    fn remove_listener(&mut self, id: ListenerId) -> bool {
        self.0.remove_listener(id)
    }

    fn dial(
        &mut self,
        to: Multiaddr,
        how: DialOpts,
    ) -> Result<Self::Dial, TransportError<io::Error>> {
        self.0.dial(to, DialOpts { port_use: PortUse::New, ..how })
    }

    fn poll(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<TransportEvent<Self::ListenerUpgrade, io::Error>> {
        Pin::new(&mut self.0).poll(context)
    }
}

/// A connection that accepts no more writes while [`UNSENT_BYTES`] are unflushed. Noise alone would
/// buffer 128 KiB.
struct Paced<C> {
    connection: C,
    unflushed: usize,
}

impl<C: AsyncRead + Unpin> AsyncRead for Paced<C> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.connection).poll_read(context, buffer)
    }
}

impl<C: AsyncWrite + Unpin> AsyncWrite for Paced<C> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        if self.unflushed >= UNSENT_BYTES {
            ready!(self.as_mut().poll_flush(context))?;
        }
        let written = ready!(Pin::new(&mut self.connection).poll_write(context, bytes))?;
        self.unflushed += written;
        Poll::Ready(Ok(written))
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(Pin::new(&mut self.connection).poll_flush(context))?;
        self.unflushed = 0;
        Poll::Ready(Ok(()))
    }

    fn poll_close(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.connection).poll_close(context)
    }
}

/// Yamux on a [`Paced`] connection.
#[derive(Clone)]
struct PacedYamux(yamux::Config);

impl UpgradeInfo for PacedYamux {
    type Info = <yamux::Config as UpgradeInfo>::Info;
    type InfoIter = <yamux::Config as UpgradeInfo>::InfoIter;

    fn protocol_info(&self) -> Self::InfoIter {
        self.0.protocol_info()
    }
}

impl<C: AsyncRead + AsyncWrite + Send + Unpin + 'static> InboundConnectionUpgrade<C>
    for PacedYamux
{
    type Output = yamux::Muxer<Paced<C>>;
    type Error = io::Error;
    type Future = <yamux::Config as InboundConnectionUpgrade<Paced<C>>>::Future;

    fn upgrade_inbound(self, connection: C, info: Self::Info) -> Self::Future {
        self.0.upgrade_inbound(Paced { connection, unflushed: 0 }, info)
    }
}

impl<C: AsyncRead + AsyncWrite + Send + Unpin + 'static> OutboundConnectionUpgrade<C>
    for PacedYamux
{
    type Output = yamux::Muxer<Paced<C>>;
    type Error = io::Error;
    type Future = <yamux::Config as OutboundConnectionUpgrade<Paced<C>>>::Future;

    fn upgrade_outbound(self, connection: C, info: Self::Info) -> Self::Future {
        self.0.upgrade_outbound(Paced { connection, unflushed: 0 }, info)
    }
}
