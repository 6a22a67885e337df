//! The answers that are put together from keepers' hints. Each hint is checked before it is passed on.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use vers_chain::{AccountId, Hash, NodeIndex, PublicKey, Round, Shard, SignedTransfer};

use super::Server;
use crate::api::{
    AccountInfo, ApiError, OwnedAccounts, Pending, Receipt, Request, Response, TransferInfo,
    WaitingTransfer,
};
use crate::{Hint, Hints, Lookup};
use vers_replica::{MAX_HINTED_ROWS, MAX_HINTED_TRANSFERS};

/// How many rows are decoded at once, since a key's accounts often lie close together.
const ROWS_AT_ONCE: u32 = 128;

/// For how long a keeper's word on rounds is not taken, once it has named one in vain.
const DISTRUST: Duration = Duration::from_secs(30);

/// The keepers whose rounds have been rebuilt in vain, and when. Each such hint costs as much as many calls.
#[derive(Default)]
pub(super) struct Suspects(Mutex<BTreeMap<NodeIndex, Instant>>);

impl Suspects {
    fn note(&self, keeper: NodeIndex) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).insert(keeper, Instant::now());
    }

    fn has(&self, keeper: NodeIndex) -> bool {
        let suspects = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        suspects.get(&keeper).is_some_and(|since| since.elapsed() < DISTRUST)
    }
}

/// The shards in which a transfer that was not found may be final all the same: some keeper has not
/// searched all, or names a round that this node has yet to reach.
fn doubtful_shards(hints: Hints) -> Vec<Shard> {
    let is_open =
        |hint: &Hint| !hint.is_complete || hint.rounds.iter().any(|&round| round > hints.tip);
    let open = hints.hints.iter().filter(|(.., hint)| is_open(hint)).map(|&(_, shard, _)| shard);
    Vec::from_iter(open.chain(hints.unsearched.iter().copied()).collect::<BTreeSet<_>>())
}

/// `free_nonce` is the first of its sender's that is neither used nor waiting.
fn waiting(signed: &SignedTransfer, chain: &Hash, free_nonce: u64) -> WaitingTransfer {
    WaitingTransfer::new(signed.transfer, chain, free_nonce)
}

fn is_signed(signed: &SignedTransfer, sender: &AccountInfo, chain: &Hash) -> bool {
    signed.transfer.from == sender.id
        && sender.owner.verifies(&signed.transfer.message(chain), &signed.signature)
}

impl Server {
    async fn hints(&self, lookup: Lookup) -> Result<Hints, ApiError> {
        match self.ask(Request::Lookup(lookup)).await? {
            Response::Lookup(hints) => Ok(hints),
            _ => Err(ApiError::Busy),
        }
    }

    async fn transfer(&self, request: Request) -> Result<Option<TransferInfo>, ApiError> {
        match self.ask(request).await? {
            Response::Transfer(found) => Ok(found.map(|found| *found)),
            _ => Err(ApiError::Busy),
        }
    }

    async fn accounts(&self, first: AccountId, count: u32) -> Result<Vec<AccountInfo>, ApiError> {
        match self.ask(Request::Accounts(first, count)).await? {
            Response::Accounts(accounts) => Ok(accounts),
            _ => Err(ApiError::Busy),
        }
    }

    /// The same, or none if there is no such account.
    async fn hinted_accounts(
        &self,
        first: AccountId,
        count: u32,
    ) -> Result<Vec<AccountInfo>, ApiError> {
        match self.accounts(first, count).await {
            Err(ApiError::NoSuchAccount { .. } | ApiError::NoSuchShard { .. }) => Ok(Vec::new()),
            other => other,
        }
    }

    /// The transfer, if one of the hinted rounds has applied it. The likeliest is tried first.
    async fn find_final(
        &self,
        hash: Hash,
        hints: &Hints,
    ) -> Result<Option<TransferInfo>, ApiError> {
        let mut named = BTreeMap::<Round, BTreeSet<NodeIndex>>::new();
        for (keeper, _, hint) in &hints.hints {
            for &round in hint.rounds.iter().filter(|round| (Round(1)..=hints.tip).contains(round))
            {
                named.entry(round).or_default().insert(*keeper);
            }
        }
        let mut named = Vec::from_iter(named);
        named.sort_by_key(|(_, keepers)| std::cmp::Reverse(keepers.len()));
        let mut result = Ok(None);
        for (round, keepers) in named {
            if keepers.iter().all(|&keeper| self.suspects.has(keeper)) {
                continue;
            }
            match self.transfer(Request::TransferIn(hash, round)).await {
                Ok(None) => {
                    for keeper in keepers {
                        self.suspects.note(keeper);
                    }
                }
                Ok(found) => return Ok(found),
                Err(error) => result = Err(error),
            }
        }
        result
    }

    /// A final transfer of any age, or else the keepers' hints.
    async fn search(&self, hash: Hash) -> Result<Result<TransferInfo, Hints>, ApiError> {
        if let Some(found) = self.transfer(Request::Transfer(hash)).await? {
            return Ok(Ok(found));
        }
        let hints = self.hints(Lookup::Transfer(hash)).await?;
        Ok(self.find_final(hash, &hints).await?.ok_or(hints))
    }

    pub(super) async fn final_transfer(
        &self,
        hash: Hash,
    ) -> Result<Option<TransferInfo>, ApiError> {
        match self.search(hash).await? {
            Ok(found) => Ok(Some(found)),
            // It may have become final meanwhile.
            Err(_) => self.transfer(Request::Transfer(hash)).await,
        }
    }

    pub(super) async fn receipt(&self, hash: Hash) -> Result<Receipt, ApiError> {
        let hints = match self.search(hash).await? {
            Ok(found) => return Ok(Receipt::Final(found)),
            Err(hints) => hints,
        };
        let held = hints
            .hints
            .iter()
            .filter_map(|(.., hint)| Some((hint.waiting.first()?, hint.free_nonce)));
        let held: Vec<_> =
            held.filter(|(signed, _)| signed.transfer.hash(&self.chain) == hash).collect();
        // They are all one transfer, whatever their signatures.
        if let Some((signed, _)) = held.first()
            && let Some(sender) = self.hinted_accounts(signed.transfer.from, 1).await?.first()
        {
            let sound = held.iter().filter(|(signed, _)| is_signed(signed, sender, &self.chain));
            let mut free_nonces: Vec<_> = sound.map(|&(_, free_nonce)| free_nonce).collect();
            free_nonces.sort_unstable();
            if let Some(&free_nonce) = free_nonces.get(free_nonces.len() / 2)
                && signed.transfer.nonce >= sender.nonce
            {
                return Ok(Receipt::Waiting(waiting(
                    signed,
                    &self.chain,
                    free_nonce.max(sender.nonce),
                )));
            }
        }
        // It may have become final meanwhile.
        let found = self.transfer(Request::Transfer(hash)).await?;
        Ok(found
            .map_or(Receipt::Unknown { unsearched_shards: doubtful_shards(hints) }, Receipt::Final))
    }

    pub(super) async fn pending(&self, id: AccountId) -> Result<Pending, ApiError> {
        // In this order, a transfer that becomes final meanwhile is counted once.
        let hints = self.hints(Lookup::Pending(id)).await?;
        let sender = *self.accounts(id, 1).await?.first().ok_or(ApiError::Busy)?;
        if let Some(&shard) = hints.unsearched.first() {
            return Err(ApiError::NoKeeper(shard));
        }
        let mut by_nonce = BTreeMap::<u64, SignedTransfer>::new();
        'keepers: for (.., hint) in &hints.hints {
            for signed in hint.waiting.iter().filter(|signed| signed.transfer.nonce >= sender.nonce)
            {
                let known = by_nonce.get(&signed.transfer.nonce);
                if known != Some(signed) && !is_signed(signed, &sender, &self.chain) {
                    continue 'keepers;
                }
                if known.is_none_or(|known| known.transfer.fee < signed.transfer.fee) {
                    by_nonce.insert(signed.transfer.nonce, *signed);
                }
            }
        }
        // What lies past a full list is taken on the keepers' word, and only as far as they all go.
        let claims = hints.hints.iter().map(|(.., hint)| hint).filter(|hint| hint.is_complete);
        let is_cut = claims.clone().all(|hint| hint.waiting.len() == MAX_HINTED_TRANSFERS);
        let claims = claims.filter(|_| is_cut);
        let mut free_nonce =
            claims.clone().map(|hint| hint.free_nonce).min().unwrap_or(0).max(sender.nonce);
        let count = claims.map(|hint| hint.queued as usize).min().unwrap_or(0);
        while by_nonce.contains_key(&free_nonce) && free_nonce < u64::MAX {
            free_nonce += 1;
        }
        let count = count.max(by_nonce.len());
        let transfers = by_nonce.values().take(MAX_HINTED_TRANSFERS);
        Ok(Pending::new(
            &sender,
            free_nonce,
            count,
            transfers.map(|signed| waiting(signed, &self.chain, free_nonce)).collect(),
        ))
    }

    /// An honest keeper lists a whole page or all that there is, so no page ends past what it has listed.
    pub(super) async fn owned_accounts(
        &self,
        owner: PublicKey,
        first: AccountId,
    ) -> Result<OwnedAccounts, ApiError> {
        let Hints { hints, unsearched, .. } = self.hints(Lookup::Owner(owner, first)).await?;
        let mut hinted = BTreeMap::<AccountId, Vec<_>>::new();
        for (keeper, shard, hint) in &hints {
            for &row in &hint.rows {
                hinted.entry(AccountId::new(*shard, row)).or_default().push(*keeper);
            }
        }
        let mut accounts = Vec::new();
        let mut decoded = Vec::<AccountInfo>::new();
        let mut discredited = BTreeSet::new();
        for (&id, keepers) in hinted.range(first..) {
            if keepers.iter().all(|keeper| discredited.contains(keeper)) {
                continue;
            }
            if decoded.last().is_none_or(|last| last.id < id) {
                decoded = self.hinted_accounts(id, ROWS_AT_ONCE).await?;
            }
            match decoded.iter().find(|account| account.id == id && account.owner == owner) {
                Some(account) => accounts.push(*account),
                None => discredited.extend(keepers.iter().copied()),
            }
            if accounts.len() == MAX_HINTED_ROWS {
                let next = Some(AccountId { row: id.row.saturating_add(1), ..id });
                return Ok(OwnedAccounts::new(accounts, next, unsearched));
            }
        }
        Ok(OwnedAccounts::new(accounts, None, unsearched))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shard_stays_in_doubt_while_any_keeper_is_still_indexing_or_is_ahead_of_this_node() {
        let hint = |keeper, shard, is_complete, round| {
            let mut hint = Hint::default();
            hint.is_complete = is_complete;
            hint.rounds = vec![Round(round)];
            (NodeIndex(keeper), Shard(shard), hint)
        };
        let hints = vec![
            hint(0, 0, true, 9),
            hint(1, 1, true, 9),
            hint(2, 1, false, 9),
            hint(3, 2, true, 10),
        ];
        let mut all = Hints::default();
        all.hints = hints;
        all.unsearched = vec![Shard(3)];
        all.tip = Round(9);
        assert_eq!(doubtful_shards(all), [1, 2, 3].map(Shard));
    }
}
