//! Serving the proof of the chain's epochs to anybody, and asking anybody for it.
//!
//! A node that is joining, that was offline while its peers were replaced, or that was removed,
//! shares no roster with the nodes that it can reach, so they refuse its handshake. A peer port
//! therefore also answers one question from such a *guest*, in plain TCP. The answer can be
//! verified from genesis, so it needs neither authentication nor secrecy.
//!
//! # Format
//! A [`Question`] is `VERS-EP2`, an epoch's number in four little-endian bytes, and a byte that
//! asks for the last final round too. The [`Answer`] holds the chain id and the rounds that ended
//! that epoch and the later ones, about 64 KiB at a time. A guest that needs more asks again.
//!
//! # Limits
//! Anybody can be a guest, so guests never reach the replica. Each counts against the limits on
//! pending handshakes, in number and in time. Their answers are charged to [`BUCKETS`] token
//! buckets of [`BYTES_PER_SECOND`] each, chosen by the guest's IPv4 address or IPv6 /64. A guest
//! whose bucket is empty gets no answer.

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::time::timeout;
use vers_chain::{Hash, codec};
use vers_consensus::FinalRound;

use super::HANDSHAKE_TIMEOUT;
use crate::{CertifiedOutcome, EpochProof, Epochs};
use vers_rpc::Bucket;

/// What a question begins with. A libp2p connection begins with a length that never equals `V`, so
/// the first byte tells the two apart.
const MAGIC: [u8; 8] = *b"VERS-EP2";

/// Room for the largest round that can end an epoch, and a certified outcome.
pub(super) const MAX_ANSWER_BYTES: usize = 4 << 20;

/// Guests are spread over this many token buckets by a hash of their address, and each bucket
/// allows `BYTES_PER_SECOND`. One host can therefore exhaust only its own bucket.
const BUCKETS: usize = 16;
const BYTES_PER_SECOND: u32 = 32 << 10;

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Question {
    /// The latest epoch that the guest knows.
    pub(crate) after: u32,
    pub(crate) wants_last_outcome: bool,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Answer {
    pub(crate) chain: Hash,
    pub(crate) proof: EpochProof,
    pub(crate) last_outcome: Option<Box<CertifiedOutcome>>,
}

/// What a node serves to guests.
pub(crate) struct GuestData {
    pub(crate) epochs: Epochs,
    /// The last round that it has finalized, unless it has only jumped so far.
    pub(crate) last_round: Option<Arc<FinalRound>>,
}

impl GuestData {
    fn answer(&self, question: Question) -> Answer {
        let last_round = self.last_round.as_deref().filter(|_| question.wants_last_outcome);
        Answer {
            chain: *self.epochs.genesis().id(),
            proof: self.epochs.proof_after(question.after),
            last_outcome: last_round.map(|round| Box::new(CertifiedOutcome::of(round))),
        }
    }
}

/// Answers guests on the peer port, without involving the replica.
pub(super) struct GuestServer {
    guest_data: watch::Receiver<GuestData>,
    buckets: [Bucket; BUCKETS],
    hasher: RandomState,
}

impl GuestServer {
    pub(super) fn new(guest_data: watch::Receiver<GuestData>) -> Arc<Self> {
        let buckets = std::array::from_fn(|_| Bucket::new(BYTES_PER_SECOND));
        Arc::new(Self { guest_data, buckets, hasher: RandomState::new() })
    }

    /// Returns an incoming connection for libp2p's handshake, unless it is a guest's. A guest is
    /// served here, and the error then makes libp2p drop the connection.
    pub(super) async fn screen(self: Arc<Self>, stream: TcpStream) -> io::Result<TcpStream> {
        let mut first = [0];
        stream.peek(&mut first).await?;
        if first[0] != MAGIC[0] {
            return Ok(stream);
        }
        self.serve(stream).await?;
        Err(io::Error::other("the connection was a guest's"))
    }

    /// The token bucket of a guest's host. An IPv6 host is identified by its /64, since it may hold
    /// all of those addresses.
    fn bucket(&self, address: IpAddr) -> &Bucket {
        let host = match address.to_canonical() {
            IpAddr::V4(address) => u128::from(address.to_bits()),
            IpAddr::V6(address) => address.to_bits() >> 64 << 64,
        };
        &self.buckets[self.hasher.hash_one(host) as usize % BUCKETS]
    }

    async fn serve(&self, mut stream: TcpStream) -> io::Result<()> {
        let bucket = self.bucket(stream.peer_addr()?.ip());
        let mut bytes = vec![0; MAGIC.len() + codec::size(&Question::default())];
        stream.read_exact(&mut bytes).await?;
        let question = bytes.strip_prefix(&MAGIC).and_then(|rest| codec::decode(rest).ok());
        // One token is spent first, so that no answer is built for a guest whose bucket is empty.
        let Some(question) = question.filter(|_| bucket.spend(1)) else { return Ok(()) };
        let answer = codec::encode(&self.guest_data.borrow().answer(question));
        if bucket.spend(answer.len() as u32) {
            stream.write_all(&answer).await?;
        }
        Ok(())
    }
}

/// Asks whoever listens at an address. Nothing in the answer is checked.
pub(crate) async fn ask(address: SocketAddr, question: Question) -> io::Result<Answer> {
    let exchange = async {
        let mut stream = TcpStream::connect(address).await?;
        stream.write_all(&[&MAGIC[..], &codec::encode(&question)].concat()).await?;
        let mut bytes = Vec::new();
        stream.take(MAX_ANSWER_BYTES as u64).read_to_end(&mut bytes).await?;
        codec::decode(&bytes).map_err(|_| {
            io::Error::other(
                "the address is not a peer port, or its node is busy or speaks only wire version 1",
            )
        })
    };
    timeout(2 * HANDSHAKE_TIMEOUT, exchange).await?
}

#[cfg(test)]
mod tests {
    use tokio::net::TcpListener;
    use vers_chain::{Fees, Genesis, SecretKey, Settings, Spec};

    use super::*;

    /// The file holds a question and its answer in wire version 2, from the stored testnet `testnet-v2`.
    #[tokio::test]
    async fn a_question_and_its_answer_have_the_bytes_of_version_2() {
        let pinned = include_str!("../../tests/data/guest-v2.txt").trim().split_once('\n').unwrap();
        let [question, answer] = [pinned.0, pinned.1].map(|line| hex::decode(line).unwrap());
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let server = async {
            let (mut stream, _) = listener.accept().await.unwrap();
            let mut asked = vec![0; question.len()];
            stream.read_exact(&mut asked).await.unwrap();
            assert_eq!(asked, question);
            stream.write_all(&answer).await.unwrap();
        };
        let asking =
            ask(listener.local_addr().unwrap(), Question { after: 3, wants_last_outcome: true });
        let read = tokio::join!(asking, server).0.unwrap();
        assert_eq!(codec::encode(&read), answer);
        assert_eq!((read.proof.after, read.proof.rounds.len()), (3, 1));
        assert!(read.last_outcome.unwrap().outcome.round > read.proof.rounds[0].outcome().round);
    }

    #[tokio::test]
    async fn a_guest_that_has_had_its_bytes_is_refused_and_other_hosts_are_not() {
        let keys = [SecretKey::from_seed([1; 32]).public()];
        let genesis = Genesis::new("test".into(), Settings::new(1, 1), &keys, Vec::new());
        let spec = Arc::new(Spec::with_fees(&genesis, Fees::NONE).unwrap());
        let guest_data = watch::Sender::new(GuestData {
            epochs: Epochs::new(Arc::clone(&spec)),
            last_round: None,
        });
        let guest_server = GuestServer::new(guest_data.subscribe());
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let screen_next =
            || async { Arc::clone(&guest_server).screen(listener.accept().await.unwrap().0).await };
        let ask_once =
            || async { tokio::join!(ask(address, Question::default()), screen_next()).0 };
        assert_eq!(ask_once().await.unwrap().chain, *spec.id());

        assert!(guest_server.bucket(address.ip()).spend(1_000 * BYTES_PER_SECOND));
        assert!(ask_once().await.is_err());
        let served =
            (2..=255).filter(|&host| guest_server.bucket([127, 0, 0, host].into()).spend(1));
        assert!(served.count() > 180, "about one host in sixteen shares its bucket");
        let [one, other] =
            ["2001:db8::1", "2001:db8::2:3"].map(|ip| guest_server.bucket(ip.parse().unwrap()));
        assert!(std::ptr::eq(one, other));
    }
}
