//! Making one payment exactly once, whatever is lost on the way and whatever keepers say.
//!
//! A signed transfer can become final for as long as its nonce is unspent, since a keeper may hold
//! it without saying so. So a refusal is never a reason to sign under another nonce. Only the chain
//! is: the account shows the nonce spent, and no round in which it can have been spent holds this
//! signature.
//!
//! Two equal payments under one nonce are one transfer with one hash. Each order signs it in a way
//! of its own, and so can tell whether it was the one that paid.

use std::collections::VecDeque;
use std::thread;
use std::time::{Duration, Instant};

use vers_chain::{
    AccountId, Fees, Hash, PublicKey, Receiver, Round, SecretKey, SignedTransfer, Transfer,
};

use super::{Client, Roots};
use crate::ClientError;
use crate::RpcError;
use crate::api::{AccountInfo, Refusal, Status, TransferInfo};

/// The pause between two looks for the transfer. It grows as the order ages, so that many waiting
/// orders do not use up the node's rate limit.
const MIN_PAUSE: Duration = Duration::from_millis(20);
const MAX_PAUSE: Duration = Duration::from_millis(250);
/// How often the account is read, which costs every node an answer.
const READ_ACCOUNT: Duration = Duration::from_millis(100);
/// How often the transfer is offered again, since mempools do not outlast a restart.
const OFFER: Duration = Duration::from_secs(1);
/// For how long a node may leave a call unanswered, or show no new round, before another is asked.
const PATIENCE: Duration = Duration::from_secs(5);

/// A payment to make.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Order {
    /// The sender.
    pub from: AccountId,
    /// The receiver.
    pub to: Receiver,
    /// What the receiver gets.
    pub amount: u64,
    /// What the sender pays on top.
    pub fee: u64,
    /// Whether to raise that to what the chain asks, by the word of the node that is asked first.
    pub pays_least_fee: bool,
    /// The only nonce to use. Without it, the order takes the sender's next, and a later one
    /// whenever another transfer spends that first.
    pub nonce: Option<u64>,
    /// For how long to try.
    pub timeout: Duration,
    /// Whether it may take the place of a waiting transfer that has its nonce and a lower fee. It then
    /// never moves on to another nonce.
    pub replaces: bool,
}

/// Why an order did not end in a final transfer.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the messages say what each field is")]
pub enum OrderError {
    #[error("no node is known to ask")]
    NoNode,
    /// The sender's account could not be read, and nothing was signed.
    #[error(transparent)]
    Client(#[from] ClientError),
    #[error("{from} is owned by {owner}, which is not the key given")]
    NotOwner { from: AccountId, owner: PublicKey },
    /// Another transfer has spent the given nonce. This order has paid nothing, and never will.
    #[error(
        "the transfer was refused: {}; an earlier try of this payment, if that used it, is \
         transfer {hash}",
        Refusal::NonceUsed { next: *next }
    )]
    NonceSpent { hash: Hash, next: u64 },
    /// The given nonce was spent by an equal transfer, such as an earlier try of this order.
    #[error(
        "an equal transfer with this nonce, {hash}, is final in round {round}, so nothing more was \
         paid"
    )]
    PaidAlready { hash: Hash, round: Round },
    /// Only a node that does not give a transfer's signature leaves this open.
    #[error(
        "transfer {hash} is final in round {round}, but this node cannot tell whether it is this \
         payment or an equal one; ask a node that has been upgraded"
    )]
    Ambiguous { hash: Hash, round: Round },
    /// Other transfers spent each nonce first. This order has paid nothing, and never will.
    #[error(
        "nothing was paid: for {seconds} s, other transfers of the sender spent each nonce first"
    )]
    Outrun { seconds: u64 },
    /// A faulty keeper could still have it made final, until its nonce is spent.
    #[error("the transfer was refused: {refusal}")]
    Refused { hash: Hash, nonce: u64, refusal: Refusal },
    #[error(
        "transfer {hash} is not final after {seconds} s, but may still become so{}",
        last_problem.as_ref().map(|problem| format!(" ({problem})")).unwrap_or_default()
    )]
    Undecided { hash: Hash, nonce: u64, seconds: u64, last_problem: Option<String> },
}

impl OrderError {
    /// The nonce of a transfer that the order has signed and that may still become final. An order
    /// that is tried again must be given this [`nonce`](Order::nonce), or both may be paid.
    pub fn live_nonce(&self) -> Option<u64> {
        match *self {
            Self::Refused { nonce, .. } | Self::Undecided { nonce, .. } => Some(nonce),
            _ => None,
        }
    }
}

impl Order {
    /// An order with no fee, which is tried for a minute.
    pub fn new(from: AccountId, to: Receiver, amount: u64) -> Self {
        Self {
            from,
            to,
            amount,
            fee: 0,
            pays_least_fee: false,
            nonce: None,
            timeout: Duration::from_secs(60),
            replaces: false,
        }
    }

    /// A shorthand for [`pay_trusting`](Self::pay_trusting) with the default [`Roots`].
    pub fn pay(
        &self,
        key: &SecretKey,
        urls: &dyn Fn() -> Vec<String>,
    ) -> Result<TransferInfo, OrderError> {
        self.pay_trusting(key, urls, &Roots::default())
    }

    /// Signs and submits the payment, and waits until it is final.
    ///
    /// `urls` gives the nodes that may be asked, the first choice first. It is called again
    /// whenever a node fails. The node that is asked is trusted.
    ///
    /// The certificate of a node with an https URL must lead to one of `roots`.
    pub fn pay_trusting(
        &self,
        key: &SecretKey,
        urls: &dyn Fn() -> Vec<String>,
        roots: &Roots,
    ) -> Result<TransferInfo, OrderError> {
        let (mut session, sender) = Session::begin(*self, urls, roots)?;
        if sender.owner != key.public() {
            return Err(OrderError::NotOwner { from: self.from, owner: sender.owner });
        }
        let mut nonce = self.nonce.unwrap_or(sender.nonce);
        let is_fixed = self.nonce.is_some() || self.replaces;
        let Self { from, to, amount, .. } = *self;
        let least_fee = if self.pays_least_fee { session.fees.least(to) } else { 0 };
        let fee = self.fee.max(least_fee);
        loop {
            let transfer = Transfer { from, nonce, to, amount, fee };
            let hash = transfer.hash(&session.chain);
            if nonce < sender.nonce {
                return Err(match session.client.transfer(hash) {
                    Ok(Some(found)) => OrderError::PaidAlready { hash, round: found.round },
                    _ => OrderError::NonceSpent { hash, next: sender.nonce },
                });
            }
            let signature = key.sign_uniquely(&transfer.message(&session.chain));
            match session.settle(&SignedTransfer { transfer, signature })? {
                Fate::Paid(found) => return Ok(found),
                Fate::Unknown(round) => return Err(OrderError::Ambiguous { hash, round }),
                Fate::Doubled(round) if is_fixed => {
                    return Err(OrderError::PaidAlready { hash, round });
                }
                Fate::Displaced { next } if is_fixed => {
                    return Err(OrderError::NonceSpent { hash, next });
                }
                _ if session.is_overdue() => {
                    return Err(OrderError::Outrun { seconds: self.timeout.as_secs() });
                }
                Fate::Doubled(_) => nonce = nonce.saturating_add(1),
                Fate::Displaced { next } => nonce = next,
            }
        }
    }
}

/// What the chain shows of a signed transfer.
enum Fate {
    Paid(TransferInfo),
    /// An equal transfer under another signature is final in this round.
    Doubled(Round),
    /// It or an equal transfer is final in this round.
    Unknown(Round),
    /// A different transfer spent its nonce, and the sender's next is `next`.
    Displaced {
        next: u64,
    },
}

/// An order under way.
struct Session<'a> {
    order: Order,
    urls: &'a dyn Fn() -> Vec<String>,
    roots: &'a Roots,
    client: Client,
    chain: Hash,
    fees: Fees,
    started: Instant,
    /// No round up to this one holds the transfer that is live.
    cleared: Round,
    /// When the node being asked was chosen, or last showed a new round.
    progressed: Instant,
    /// Whether a keeper has said that it holds the transfer that is live.
    is_admitted: bool,
    last_problem: Option<String>,
}

impl<'a> Session<'a> {
    /// Reads the chain's id and fees and the sender's account from the first node that answers.
    fn begin(
        order: Order,
        urls: &'a dyn Fn() -> Vec<String>,
        roots: &'a Roots,
    ) -> Result<(Self, AccountInfo), OrderError> {
        let started = Instant::now();
        let (client, status, sender) = read_sender(&order, urls(), roots)?;
        let session = Self {
            cleared: sender.round,
            progressed: Instant::now(),
            is_admitted: false,
            last_problem: None,
            order,
            urls,
            roots,
            client,
            chain: status.chain,
            fees: status.fees(),
            started,
        };
        Ok((session, sender))
    }

    fn is_overdue(&self) -> bool {
        self.started.elapsed() > self.order.timeout
    }

    /// Offers one signed transfer, again and again, until the chain shows its fate.
    fn settle(&mut self, signed: &SignedTransfer) -> Result<Fate, OrderError> {
        let nonce = signed.transfer.nonce;
        let hash = signed.transfer.hash(&self.chain);
        self.is_admitted = false;
        // Only the first answer can end the order. After it, an honest keeper may hold the transfer.
        if let Some(refusal) = self.offer(signed)
            && !self.may_pass(refusal)
        {
            return Err(OrderError::Refused { hash, nonce, refusal });
        }
        let mut offered = Instant::now();
        let mut account_read = Instant::now();
        loop {
            let reads_account = account_read.elapsed() >= READ_ACCOUNT;
            match self.look(signed, reads_account) {
                Ok(Some(fate)) => return Ok(fate),
                Ok(None) => {}
                Err(error) => self.note_failure(&error),
            }
            if reads_account {
                account_read = Instant::now();
            }
            if self.is_overdue() {
                return Err(OrderError::Undecided {
                    hash,
                    nonce,
                    seconds: self.order.timeout.as_secs(),
                    last_problem: self.gap_before(nonce).or(self.last_problem.take()),
                });
            }
            if self.progressed.elapsed() > PATIENCE {
                self.switch_node();
            }
            if offered.elapsed() >= OFFER {
                self.offer(signed);
                offered = Instant::now();
            }
            thread::sleep((self.started.elapsed() / 20).clamp(MIN_PAUSE, MAX_PAUSE));
        }
    }

    /// The earlier nonce that a transfer waits for, in words.
    fn gap_before(&self, nonce: u64) -> Option<String> {
        let free = self.client.pending(self.order.from).ok()?.next_free_nonce;
        (free < nonce).then(|| format!("it waits behind nonce {free}, which no transfer has, and is paid once the gap is filled"))
    }

    /// Whether the order is worth going on with after this refusal.
    fn may_pass(&self, refusal: Refusal) -> bool {
        match refusal {
            Refusal::NonceUsed { .. } | Refusal::PoolFull | Refusal::Unreachable => true,
            Refusal::NonceTaken => self.order.nonce.is_none(),
            _ => false,
        }
    }

    /// Submits the transfer, and gives the keepers' refusal if one comes back.
    fn offer(&mut self, signed: &SignedTransfer) -> Option<Refusal> {
        let answer = if self.order.replaces {
            self.client.replace(signed)
        } else {
            self.client
                .submit_batch(&[*signed])
                .map(|admissions| admissions.first().and_then(|admission| admission.refusal))
        };
        match answer {
            Ok(refusal) => {
                self.is_admitted |= refusal.is_none();
                self.last_problem = refusal.map(|refusal| refusal.to_string());
                refusal
            }
            Err(error) => {
                self.note_failure(&error);
                None
            }
        }
    }

    fn look(
        &mut self,
        signed: &SignedTransfer,
        reads_account: bool,
    ) -> Result<Option<Fate>, ClientError> {
        let hash = signed.transfer.hash(&self.chain);
        if let Some(found) = self.client.recent_transfer(hash)? {
            return Ok(Some(self.fate(signed, found)));
        }
        if !reads_account {
            return Ok(None);
        }
        let sender = self.client.account(self.order.from)?;
        if sender.nonce <= signed.transfer.nonce {
            self.clear(sender.round);
            return Ok(None);
        }
        // The search above misses a round that became final since, or that has left the window.
        while self.cleared < sender.round {
            let round = self.cleared.next();
            if let Some(found) = self.find_in(hash, round)? {
                return Ok(Some(self.fate(signed, found)));
            }
            self.clear(round);
            if self.is_overdue() {
                return Ok(None);
            }
        }
        Ok(Some(Fate::Displaced { next: sender.nonce }))
    }

    /// What it means for `signed` that a transfer with its hash is final.
    fn fate(&mut self, signed: &SignedTransfer, found: TransferInfo) -> Fate {
        let fate = match found.signature {
            Some(signature) if signature == signed.signature => Fate::Paid(found),
            Some(_) => Fate::Doubled(found.round),
            // An older node's answer lacks the signature.
            None if found.round <= self.cleared => Fate::Doubled(found.round),
            None if self.is_admitted => Fate::Paid(found),
            None => Fate::Unknown(found.round),
        };
        self.clear(found.round);
        fate
    }

    fn find_in(&self, hash: Hash, round: Round) -> Result<Option<TransferInfo>, ClientError> {
        let answer = self.client.transfer_in(hash, round);
        if !matches!(answer, Err(ClientError::Rpc { code: RpcError::INVALID_PARAMS, .. })) {
            return answer;
        }
        // A node whose `vers_transfer` takes no round can still list a round's transfers.
        let blocks = self.client.blocks(round)?;
        let mut transfers = blocks.iter().flat_map(|block| &block.transfers);
        if !transfers.any(|transfer| transfer.hash(&self.chain) == hash) {
            return Ok(None);
        }
        let too_old = ClientError::Rpc {
            code: RpcError::NOT_FOUND,
            message: format!(
                "round {round} holds it or an equal one, and this node cannot say more"
            ),
        };
        self.client.transfer(hash)?.ok_or(too_old).map(Some)
    }

    fn clear(&mut self, round: Round) {
        if round > self.cleared {
            self.cleared = round;
            self.progressed = Instant::now();
        }
    }

    fn note_failure(&mut self, error: &ClientError) {
        self.last_problem = Some(error.to_string());
        if !error.is_busy() {
            self.switch_node();
        }
    }

    /// Turns to the next node that answers for this chain, if there is one.
    fn switch_node(&mut self) {
        let mut urls = (self.urls)();
        if let Some(place) = urls.iter().position(|url| url == self.client.url()) {
            urls.rotate_left(place);
            urls.remove(0);
        }
        for url in urls {
            let client = Client::with_roots(url, PATIENCE, self.roots);
            if client.status().is_ok_and(|status| status.chain == self.chain) {
                self.client = client;
                break;
            }
            if self.is_overdue() {
                break;
            }
        }
        self.progressed = Instant::now();
    }
}

/// The first node that tells its status and the sender's account. One that is busy or is catching up
/// is asked again for a while, after the others.
fn read_sender(
    order: &Order,
    urls: Vec<String>,
    roots: &Roots,
) -> Result<(Client, Status, AccountInfo), OrderError> {
    let started = Instant::now();
    let mut failure = OrderError::NoNode;
    let mut queue: VecDeque<_> = urls.into_iter().map(|url| (url, None)).collect();
    while let Some((url, put_off_at)) = queue.pop_front() {
        if put_off_at.is_some() {
            thread::sleep(MAX_PAUSE);
        }
        let client = Client::with_roots(&url, PATIENCE, roots);
        let read = || Ok((client.status()?, client.account(order.from)?));
        let error = match read() {
            Ok((status, sender)) => return Ok((client, status, sender)),
            Err(error @ ClientError::Rpc { code: RpcError::NOT_FOUND, .. }) => {
                return Err(error.into());
            }
            Err(error) => error,
        };
        let may_pass = error.is_busy()
            || matches!(error, ClientError::Rpc { code: RpcError::UNAVAILABLE, .. });
        let put_off_at = put_off_at.unwrap_or_else(Instant::now);
        if may_pass && put_off_at.elapsed() < PATIENCE {
            queue.push_back((url, Some(put_off_at)));
        }
        failure = error.into();
        if started.elapsed() > order.timeout {
            break;
        }
    }
    Err(failure)
}
