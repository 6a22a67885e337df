//! Listing a key's accounts, one page at a time.
//!
//! The node decodes each hinted row, and keeps it only if it has that owner. A keeper that names a wrong row is
//! not believed for the rest of the search. An honest keeper lists a whole page or all that there is, so no page
//! ends past what it has listed, and none skips an account.

use std::collections::{BTreeMap, BTreeSet};

use vers_chain::{AccountId, NodeIndex, PublicKey, Shard};
use vers_client::api::{AccountInfo, ApiError, OwnedAccounts};

use super::{Answer, Searcher, Step, hinted_accounts};
use crate::context::Context;
use crate::request::{Hints, Request, Response};
use crate::wire::{Lookup, MAX_HINTED_ROWS};

/// How many rows are decoded at once, since a key's accounts often lie close together.
const ROWS_AT_ONCE: u32 = 128;

pub(super) struct OwnedSearch {
    owner: PublicKey,
    first: AccountId,
    unsearched: Vec<Shard>,
    /// The accounts that have yet to be checked, each with the keepers that named it.
    hinted: BTreeMap<AccountId, Vec<NodeIndex>>,
    discredited: BTreeSet<NodeIndex>,
    found: Vec<AccountInfo>,
}

impl Searcher for OwnedSearch {
    fn first_request(&self) -> Request {
        Request::Lookup(Lookup::Owner(self.owner, self.first))
    }

    fn resume(&mut self, _: &mut Context, answer: Answer) -> Result<Step, ApiError> {
        if let Ok(Response::Lookup(hints)) = answer {
            self.take_hints(hints);
            return Ok(self.go_on(&[]));
        }
        // These rows were asked for from the first hinted account on, so it is settled even if there are none.
        let decoded = hinted_accounts(answer)?;
        self.check_first(&decoded);
        Ok(self.go_on(&decoded))
    }
}

impl OwnedSearch {
    pub(super) fn new(owner: PublicKey, first: AccountId) -> Self {
        Self {
            owner,
            first,
            unsearched: Vec::new(),
            hinted: BTreeMap::new(),
            discredited: BTreeSet::new(),
            found: Vec::new(),
        }
    }

    fn take_hints(&mut self, Hints { hints, unsearched, .. }: Hints) {
        self.unsearched = unsearched;
        for (keeper, shard, hint) in hints {
            let accounts = hint.rows.iter().map(|&row| AccountId::new(shard, row));
            for id in accounts.filter(|&id| id >= self.first) {
                self.hinted.entry(id).or_default().push(keeper);
            }
        }
    }

    /// Checks the hinted accounts that these rows cover, and asks for the next rows or ends the page.
    fn go_on(&mut self, decoded: &[AccountInfo]) -> Step {
        while self.found.len() < MAX_HINTED_ROWS
            && let Some((&id, keepers)) = self.hinted.first_key_value()
        {
            if keepers.iter().all(|keeper| self.discredited.contains(keeper)) {
                self.hinted.pop_first();
            } else if decoded.last().is_some_and(|last| id <= last.id) {
                self.check_first(decoded);
            } else {
                return Step::Ask(Request::Accounts(id, ROWS_AT_ONCE));
            }
        }
        let last_of_page = self.found.get(MAX_HINTED_ROWS - 1);
        let next =
            last_of_page.map(|last| AccountId { row: last.id.row.saturating_add(1), ..last.id });
        let page = OwnedAccounts::new(self.found.clone(), next, self.unsearched.clone());
        Step::Done(Response::OwnedAccounts(page))
    }

    fn check_first(&mut self, decoded: &[AccountInfo]) {
        let Some((id, keepers)) = self.hinted.pop_first() else { return };
        match decoded.iter().find(|account| account.id == id && account.owner == self.owner) {
            Some(account) => self.found.push(*account),
            None => self.discredited.extend(keepers),
        }
    }
}
