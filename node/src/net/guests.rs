//! Telling anybody of the chain's epochs, and asking anybody for them.
//!
//! A node that joins, that slept while its peers were replaced, or that was removed, shares no
//! roster with the nodes that it can reach. So a peer port also answers one question in plain TCP,
//! without a handshake. The answer proves itself from genesis, and needs no secrecy.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::{Semaphore, watch};
use tokio::time::timeout;
use vers_chain::{Hash, codec};
use vers_consensus::FinalRound;

use super::swarm::HANDSHAKE_TIMEOUT;
use crate::bucket::Bucket;
use crate::{EpochProof, Epochs, Sequel};

/// What a question begins with. libp2p begins with a length, which is never this first byte.
const MAGIC: [u8; 8] = *b"VERS-EP2";

/// Room for the largest round that can end an epoch, and a sequel.
pub(super) const MAX_ANSWER_BYTES: usize = 4 << 20;

/// The guests that are served at once, and the bytes a second that all of them get.
const PLACES: usize = 32;
const BYTES_PER_SECOND: u32 = 256 << 10;

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Question {
    /// The latest epoch that the guest knows.
    pub(crate) after: u32,
    pub(crate) wants_sequel: bool,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Answer {
    pub(crate) chain: Hash,
    pub(crate) proof: EpochProof,
    pub(crate) sequel: Option<Box<Sequel>>,
}

/// What a node has to tell.
pub(crate) struct News {
    pub(crate) epochs: Epochs,
    /// The last round that it has finalized since it started.
    pub(crate) last_round: Option<Arc<FinalRound>>,
}

impl News {
    fn answer(&self, question: Question) -> Answer {
        let last_round = self.last_round.as_deref().filter(|_| question.wants_sequel);
        Answer {
            chain: *self.epochs.genesis().id(),
            proof: self.epochs.proof_after(question.after),
            sequel: last_round.map(|round| Box::new(Sequel::of(round))),
        }
    }
}

/// Where guests are served. They never reach the node's logic.
pub(super) struct Desk {
    news: watch::Receiver<News>,
    places: Arc<Semaphore>,
    bytes: Bucket,
}

impl Desk {
    pub(super) fn new(news: watch::Receiver<News>) -> Arc<Self> {
        let places = Arc::new(Semaphore::new(PLACES));
        Arc::new(Self { news, places, bytes: Bucket::new(BYTES_PER_SECOND) })
    }

    /// Gives an incoming connection back, unless it is a guest's.
    pub(super) async fn screen(self: Arc<Self>, stream: TcpStream) -> io::Result<TcpStream> {
        let mut first = [0];
        stream.peek(&mut first).await?;
        if first[0] != MAGIC[0] {
            return Ok(stream);
        }
        if let Ok(place) = Arc::clone(&self.places).try_acquire_owned() {
            tokio::spawn(async move {
                // A failure concerns the guest alone.
                let _ = timeout(HANDSHAKE_TIMEOUT, self.serve(stream)).await;
                drop(place);
            });
        }
        Err(io::Error::other("the connection is a guest's"))
    }

    async fn serve(&self, mut stream: TcpStream) -> io::Result<()> {
        let mut bytes = vec![0; MAGIC.len() + codec::size(&Question::default())];
        stream.read_exact(&mut bytes).await?;
        let question = bytes.strip_prefix(&MAGIC).and_then(|rest| codec::decode(rest).ok());
        // The first token keeps an empty bucket from costing the work of an answer.
        let Some(question) = question.filter(|_| self.bytes.spend(1)) else { return Ok(()) };
        let answer = codec::encode(&self.news.borrow().answer(question));
        if self.bytes.spend(answer.len() as u32) {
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
        codec::decode(&bytes)
            .map_err(|_| io::Error::other("it is no peer port, is busy, or runs the first release"))
    };
    timeout(2 * HANDSHAKE_TIMEOUT, exchange).await?
}
