//! Offering one signed transfer to the nodes until the chain shows its fate.

use std::collections::{BTreeSet, VecDeque};
use std::thread;
use std::time::{Duration, Instant};

use vers_chain::{Fees, Hash, Round, SignedTransfer, Transfer};

use super::{Order, OrderError};
use crate::api::{AccountInfo, Receipt, Refusal, Status, TransferInfo};
use crate::{Client, ClientError, Roots, RpcError};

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

/// What the chain shows of a signed transfer.
pub(super) enum Fate {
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
pub(super) struct Session<'a> {
    order: Order,
    urls: &'a dyn Fn() -> Vec<String>,
    roots: &'a Roots,
    client: Client,
    pub(super) chain: Hash,
    pub(super) fees: Fees,
    started: Instant,
    /// No round up to this one holds the transfer that is live.
    cleared: Round,
    /// When the node being asked was chosen, or last showed a new round.
    progressed: Instant,
    /// Whether a keeper has said that it holds the transfer that is live.
    is_admitted: bool,
    /// The keepers' latest answer, if that was a refusal.
    refusal: Option<Refusal>,
    last_problem: Option<String>,
}

impl<'a> Session<'a> {
    /// Reads the chain's id and fees and the sender's account from the first node that answers.
    pub(super) fn begin(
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
            refusal: None,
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

    pub(super) fn is_overdue(&self) -> bool {
        self.started.elapsed() > self.order.timeout
    }

    /// Offers one signed transfer, again and again, until the chain shows its fate.
    pub(super) fn settle(&mut self, signed: &SignedTransfer) -> Result<Fate, OrderError> {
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
            // This comes before the look, which then covers every round in which the old fee was enough.
            let risen_fee = self.risen_fee(&signed.transfer);
            let reads_account = risen_fee.is_some() || account_read.elapsed() >= READ_ACCOUNT;
            match self.look(signed, reads_account) {
                Ok(Some(fate)) => return Ok(fate),
                Ok(None) => {
                    if let Some((least, _)) = risen_fee.filter(|&(_, round)| self.cleared >= round)
                    {
                        return Err(OrderError::Outpriced { hash, nonce, least });
                    }
                }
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

    /// The chain's least fee and the round as of which it holds, if keepers refuse the transfer's as too low and the
    /// node agrees.
    fn risen_fee(&self, transfer: &Transfer) -> Option<(u64, Round)> {
        let Some(Refusal::FeeTooLow { .. }) = self.refusal else { return None };
        let status = self.client.status().ok()?;
        let least = status.fees().least(transfer.to);
        (least > transfer.fee).then_some((least, status.round))
    }

    /// Why a transfer whose nonce is spent cannot be paid. The sender's next nonce is `next`.
    pub(super) fn explain_spent(&self, transfer: Transfer, next: u64) -> OrderError {
        let searched = self.search(transfer).and_then(|()| self.find_at_other_fee(transfer));
        searched.err().unwrap_or(OrderError::NonceSpent { hash: transfer.hash(&self.chain), next })
    }

    /// Fails if an earlier try of the order is final at the least fee of some epoch, or may be. The fee is part
    /// of a transfer's hash, so such a try would otherwise pass for another payment.
    pub(super) fn find_at_other_fee(&self, transfer: Transfer) -> Result<(), OrderError> {
        if self.order.replaces {
            return Ok(());
        }
        let epochs = match self.client.epochs() {
            Err(error) if error.is_unknown_method() => Vec::new(),
            epochs => epochs.map_err(|error| self.unsearched(transfer, error))?,
        };
        let least =
            epochs.iter().filter_map(|epoch| epoch.fees).map(|fees| fees.least(transfer.to));
        let fees: BTreeSet<u64> =
            least.flat_map(|least| [least, least.max(self.order.fee)]).collect();
        for fee in fees.into_iter().filter(|&fee| fee != transfer.fee) {
            self.search(Transfer { fee, ..transfer })?;
        }
        Ok(())
    }

    /// Fails if a transfer is final, or may be.
    fn search(&self, transfer: Transfer) -> Result<(), OrderError> {
        let hash = transfer.hash(&self.chain);
        let found = match self.client.receipt(hash) {
            Ok(Receipt::Final(found)) => Ok(Some(found)),
            Ok(Receipt::Unknown { unsearched_shards })
                if !unsearched_shards.contains(&transfer.from.shard) =>
            {
                Ok(None)
            }
            Ok(_) => return Err(self.unsearched(transfer, "not all rounds could be searched")),
            // A node without receipts can search only its window.
            Err(error) if error.is_unknown_method() => self.client.transfer(hash),
            Err(error) => Err(error),
        };
        match found.map_err(|error| self.unsearched(transfer, error))? {
            Some(found) => Err(OrderError::PaidAlready { hash, round: found.round }),
            None => Ok(()),
        }
    }

    fn unsearched(&self, transfer: Transfer, cause: impl ToString) -> OrderError {
        let hash = transfer.hash(&self.chain);
        OrderError::Unsearched { hash, nonce: transfer.nonce, cause: cause.to_string() }
    }

    /// The earlier nonce that a transfer waits for, in words.
    fn gap_before(&self, nonce: u64) -> Option<String> {
        if self.refusal.is_some() {
            return None;
        }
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
        let asked = Instant::now();
        let answer = if self.order.replaces {
            self.client.replace(signed)
        } else {
            self.client
                .submit_batch(&[*signed])
                .map(|admissions| admissions.first().and_then(|admission| admission.refusal))
        };
        let refusal = match answer {
            Ok(refusal) => refusal,
            // A node waits longer for silent keepers than this waits for the node.
            Err(ClientError::Unreachable { .. }) if self.waits_for_keepers(asked) => {
                Some(Refusal::Unreachable)
            }
            Err(error) => {
                self.note_failure(&error);
                return None;
            }
        };
        self.is_admitted |= refusal.is_none();
        self.refusal = refusal;
        self.last_problem = refusal.map(|refusal| match refusal {
            Refusal::Unreachable => {
                format!("no keeper of shard {} is able to take it", self.order.from.shard)
            }
            refusal => refusal.to_string(),
        });
        refusal
    }

    /// Whether an offer that was made at `asked` has timed out, although the node answers other calls.
    fn waits_for_keepers(&self, asked: Instant) -> bool {
        asked.elapsed() >= PATIENCE && self.client.status().is_ok()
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
        let may_pass = error.may_pass() && !matches!(error, ClientError::Unreachable { .. });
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
