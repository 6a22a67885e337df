//! Finding out what has become of a transfer.
//!
//! The node searches its own window, and then asks the keepers. It rebuilds each round that they name, to see
//! whether the transfer is in it. For a receipt, it also checks their word that the transfer waits. Last it
//! searches its window again, since the transfer may have become final meanwhile.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use vers_chain::{Hash, NodeIndex, Round, Shard, SignedTransfer};
use vers_client::api::{AccountInfo, ApiError, Receipt, TransferInfo, WaitingTransfer};

use super::{Answer, Searcher, Step, hinted_accounts, is_signed_by, mismatch};
use crate::context::Context;
use crate::request::{Hints, Request, Response};
use crate::wire::Lookup;

/// For how long a keeper's word on rounds is not taken, once it has named one in vain. Rebuilding a round
/// costs as much as many calls.
const DISTRUST: Duration = Duration::from_secs(30);

/// The request that is open.
enum Stage {
    Window,
    Hints,
    /// For the transfer in a round that these keepers have named.
    Round(BTreeSet<NodeIndex>),
    /// For the account that sent a transfer which is said to wait.
    Sender,
    WindowAgain,
}

pub(super) struct TransferSearch {
    hash: Hash,
    /// Whether the client also wants to hear of a transfer that is not final.
    wants_receipt: bool,
    stage: Stage,
    hints: Hints,
    /// The hinted rounds that have yet to be rebuilt, each with the keepers that named it.
    rounds: VecDeque<(Round, BTreeSet<NodeIndex>)>,
    /// Why a hinted round could not be rebuilt. The search then fails, unless another has the transfer.
    failure: Option<ApiError>,
}

impl Searcher for TransferSearch {
    fn first_request(&self) -> Request {
        Request::Transfer(self.hash)
    }

    fn resume(&mut self, context: &mut Context, answer: Answer) -> Result<Step, ApiError> {
        match (&self.stage, answer) {
            (_, Ok(Response::Transfer(Some(found)))) => Ok(self.found(found)),
            (Stage::Window, Ok(Response::Transfer(None))) => {
                Ok(self.ask(Stage::Hints, Request::Lookup(Lookup::Transfer(self.hash))))
            }
            (Stage::Hints, Ok(Response::Lookup(hints))) => {
                self.rounds = hinted_rounds(&hints);
                self.hints = hints;
                self.try_next_round(context)
            }
            (Stage::Round(keepers), Ok(Response::Transfer(None))) => {
                for &keeper in keepers {
                    distrust(context, keeper);
                }
                self.try_next_round(context)
            }
            (Stage::Round(_), Err(error)) => {
                self.failure = Some(error);
                self.try_next_round(context)
            }
            (Stage::Sender, answer) => {
                let accounts = hinted_accounts(answer)?;
                let waiting =
                    accounts.first().and_then(|sender| self.waiting(sender, context.spec().id()));
                Ok(match waiting {
                    Some(waiting) => receipt(Receipt::Waiting(waiting)),
                    None => self.ask(Stage::WindowAgain, Request::Transfer(self.hash)),
                })
            }
            (Stage::WindowAgain, Ok(Response::Transfer(None))) => Ok(self.not_found(context)),
            (_, Ok(other)) => Err(mismatch(&other)),
            (_, Err(error)) => Err(error),
        }
    }
}

impl TransferSearch {
    pub(super) fn for_final(hash: Hash) -> Self {
        Self {
            hash,
            wants_receipt: false,
            stage: Stage::Window,
            hints: Hints::default(),
            rounds: VecDeque::new(),
            failure: None,
        }
    }

    pub(super) fn for_receipt(hash: Hash) -> Self {
        Self { wants_receipt: true, ..Self::for_final(hash) }
    }

    fn ask(&mut self, stage: Stage, request: Request) -> Step {
        self.stage = stage;
        Step::Ask(request)
    }

    /// Rebuilds the next hinted round, or goes on to the hints that the transfer waits if none is left.
    fn try_next_round(&mut self, context: &Context) -> Result<Step, ApiError> {
        while let Some((round, keepers)) = self.rounds.pop_front() {
            if keepers.iter().any(|&keeper| is_trusted(context, keeper)) {
                return Ok(self.ask(Stage::Round(keepers), Request::TransferIn(self.hash, round)));
            }
        }
        if let Some(failure) = self.failure.take() {
            return Err(failure);
        }
        // All the copies are one transfer, whatever their signatures.
        let sender =
            self.held_copies(context.spec().id()).next().map(|(signed, _)| signed.transfer.from);
        Ok(match sender {
            Some(sender) if self.wants_receipt => {
                self.ask(Stage::Sender, Request::Accounts(sender, 1))
            }
            _ => self.ask(Stage::WindowAgain, Request::Transfer(self.hash)),
        })
    }

    /// Each keeper's copy of the transfer, with what it gives as the sender's first free nonce.
    fn held_copies(&self, chain: &Hash) -> impl Iterator<Item = (SignedTransfer, u64)> {
        let hints = self.hints.hints.iter();
        let copies = hints.filter_map(|(.., hint)| Some((*hint.waiting.first()?, hint.free_nonce)));
        copies.filter(move |(signed, _)| signed.transfer.hash(chain) == self.hash)
    }

    /// The transfer, if a keeper holds it under the owner's signature and its nonce is still unused. Nothing
    /// proves the first free nonce, so that is the median of what those keepers say.
    fn waiting(&self, sender: &AccountInfo, chain: &Hash) -> Option<WaitingTransfer> {
        let mut genuine: Vec<_> = self
            .held_copies(chain)
            .filter(|(signed, _)| is_signed_by(sender, signed, chain))
            .collect();
        genuine.sort_unstable_by_key(|&(_, free_nonce)| free_nonce);
        let &(signed, free_nonce) = genuine.get(genuine.len() / 2)?;
        let is_unused = signed.transfer.nonce >= sender.nonce;
        is_unused
            .then(|| WaitingTransfer::new(signed.transfer, chain, free_nonce.max(sender.nonce)))
    }

    fn found(&self, transfer: Box<TransferInfo>) -> Step {
        if self.wants_receipt {
            receipt(Receipt::Final(*transfer))
        } else {
            Step::Done(Response::Transfer(Some(transfer)))
        }
    }

    fn not_found(&self, context: &Context) -> Step {
        if self.wants_receipt {
            receipt(Receipt::Unknown {
                unsearched_shards: doubtful_shards(&self.hints, context.roster.liars()),
            })
        } else {
            Step::Done(Response::Transfer(None))
        }
    }
}

fn receipt(receipt: Receipt) -> Step {
    Step::Done(Response::Receipt(Box::new(receipt)))
}

fn distrust(context: &mut Context, keeper: NodeIndex) {
    if let Some(peer) = context.peers.get_mut(keeper) {
        peer.false_hint_at = Some(context.timers.now());
    }
}

fn is_trusted(context: &Context, keeper: NodeIndex) -> bool {
    let false_hint_at = context.peers.get(keeper).and_then(|peer| peer.false_hint_at);
    false_hint_at.is_none_or(|time| context.now() >= time + DISTRUST)
}

/// The hinted rounds that are final at this node. The one that most keepers name comes first.
fn hinted_rounds(hints: &Hints) -> VecDeque<(Round, BTreeSet<NodeIndex>)> {
    let mut named = BTreeMap::<Round, BTreeSet<NodeIndex>>::new();
    for (keeper, _, hint) in &hints.hints {
        for &round in hint.rounds.iter().filter(|round| (Round(1)..=hints.tip).contains(round)) {
            named.entry(round).or_default().insert(*keeper);
        }
    }
    let mut named = Vec::from_iter(named);
    named.sort_by_key(|(_, keepers)| Reverse(keepers.len()));
    named.into()
}

/// The shards in which a transfer that was not found may be final all the same, because a keeper names a round that this
/// node has yet to reach, or because too few keepers have searched all.
///
/// One that says it has may lie, while an honest one is still indexing. That one counts among the faulty nodes, so
/// if more keepers answer than may be faulty, an honest one has searched all. Those that have must also outnumber those
/// that have not, or be more than may lie by themselves.
fn doubtful_shards(hints: &Hints, liars: usize) -> Vec<Shard> {
    let mut doubtful = BTreeSet::from_iter(hints.unsearched.iter().copied());
    for (_, shard, hint) in &hints.hints {
        let of_shard = hints.hints.iter().filter(|(_, other, _)| other == shard);
        let (whole, partial): (Vec<_>, Vec<_>) = of_shard.partition(|(.., hint)| hint.is_complete);
        let is_ahead = hint.rounds.iter().any(|&round| round > hints.tip);
        let is_outweighed =
            whole.len() > partial.len().min(liars) && whole.len() + partial.len() > liars;
        if is_ahead || !(partial.is_empty() || is_outweighed) {
            doubtful.insert(*shard);
        }
    }
    doubtful.into_iter().collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::Hint;

    #[test]
    fn a_shard_stays_in_doubt_while_half_of_its_keepers_are_still_indexing_or_one_is_ahead_of_this_node()
     {
        let hint = |keeper, shard, is_complete, round| {
            (
                NodeIndex(keeper),
                Shard(shard),
                Hint { is_complete, rounds: vec![Round(round)], ..Hint::default() },
            )
        };
        let hints = vec![
            hint(0, 0, true, 9),
            hint(1, 1, true, 9),
            hint(2, 1, false, 9),
            hint(3, 2, true, 10),
            hint(4, 4, true, 9),
            hint(5, 4, true, 9),
            hint(6, 4, false, 9),
        ];
        let hints = Hints { hints, unsearched: vec![Shard(3)], tip: Round(9) };
        assert_eq!(doubtful_shards(&hints, 2), [1, 2, 3].map(Shard));
        assert_eq!(doubtful_shards(&hints, 3), [1, 2, 3, 4].map(Shard));
    }
}
