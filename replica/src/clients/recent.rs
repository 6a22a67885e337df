//! Finding a transfer among the rounds of the window.
//!
//! Older ones are in their keepers' indexes. This spares asking those, and covers all
//! shards. A round is indexed only when it is first searched, which spares most nodes the hashing.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use vers_chain::store::StoreError;
use vers_chain::{Body, Hash, Round, Spec};
use vers_client::api::TransferInfo;

use super::reads::describe_transfer;
use crate::context::Context;
use crate::storage::{Archive, bodies};

/// How many transfers back a search goes: an index of 4 MB, which takes 0.2 s to build.
const MAX_TRANSFERS: usize = 1 << 19;

/// The first eight bytes of the hash of each recent transfer, by round.
#[derive(Default)]
pub(crate) struct Recent(BTreeMap<Round, Vec<u64>>);

fn prefix(hash: &Hash) -> u64 {
    u64::from_le_bytes(hash.0.as_chunks().0[0])
}

impl Recent {
    pub(crate) fn find(
        &mut self,
        context: &Context,
        hash: Hash,
    ) -> Result<Option<TransferInfo>, StoreError> {
        let (archive, spec) = (&context.chain.archive, context.spec());
        self.0 = self.0.split_off(&archive.first_whole());
        let mut searched = 0;
        let mut round = context.round();
        while searched < MAX_TRANSFERS && round > archive.first_whole() {
            round = round.minus(1);
            let prefixes = match self.0.entry(round) {
                Entry::Occupied(indexed) => indexed.into_mut(),
                Entry::Vacant(place) => place.insert(index(round, archive, spec)?),
            };
            searched += prefixes.len();
            if prefixes.contains(&prefix(&hash))
                && let Some(whole) = archive.whole(round)?
                && let Some(found) = describe_transfer(&whole.into(), hash, spec)
            {
                return Ok(Some(found));
            }
        }
        // No search will reach the rounds before this one again.
        self.0 = self.0.split_off(&round);
        Ok(None)
    }
}

fn index(round: Round, archive: &Archive, spec: &Spec) -> Result<Vec<u64>, StoreError> {
    let Some(whole) = archive.whole(round)? else { return Ok(Vec::new()) };
    let bodies = bodies(&whole.blocks);
    let transfers = bodies.iter().flat_map(Body::transfers);
    Ok(transfers.map(|signed| prefix(&signed.transfer.hash(spec.id()))).collect())
}
