//! Finding a transfer among the rounds of the window.
//!
//! An index of every transfer ever made would outweigh the coded history, so there is none. Even
//! a recent round is indexed only when it is first searched, which spares most nodes the hashing.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use vers_chain::store::StoreError;
use vers_chain::{AccountId, Body, Changes, Hash, Receiver, Round, Spec};

use crate::api::TransferInfo;
use crate::archive::{Archive, bodies};

/// How many transfers back a search goes: an index of 4 MB, which takes 0.2 s to build.
const MAX_TRANSFERS: usize = 1 << 19;

/// The first eight bytes of the hash of each recent transfer, by round.
#[derive(Default)]
pub(super) struct Recent(BTreeMap<Round, Vec<u64>>);

fn prefix(hash: &Hash) -> u64 {
    u64::from_le_bytes(hash.0.as_chunks().0[0])
}

impl Recent {
    pub(super) fn find(
        &mut self,
        hash: Hash,
        archive: &Archive,
        tip: Round,
        spec: &Spec,
    ) -> Result<Option<TransferInfo>, StoreError> {
        let (mut searched, mut oldest, mut found) = (0, tip.next(), None);
        while found.is_none() && searched < MAX_TRANSFERS && oldest > archive.first_whole() {
            oldest = oldest.minus(1);
            let prefixes = match self.0.entry(oldest) {
                Entry::Occupied(indexed) => indexed.into_mut(),
                Entry::Vacant(place) => {
                    let bodies = archive
                        .whole(oldest)?
                        .map(|whole| bodies(&whole.blocks))
                        .unwrap_or_default();
                    place.insert(
                        bodies
                            .iter()
                            .flat_map(Body::transfers)
                            .map(|signed| prefix(&signed.transfer.hash(spec.id())))
                            .collect(),
                    )
                }
            };
            searched += prefixes.len();
            if prefixes.contains(&prefix(&hash)) {
                found = describe(hash, oldest, archive, spec)?;
            }
        }
        self.0 = self.0.split_off(&if found.is_none() { oldest } else { archive.first_whole() });
        Ok(found)
    }
}

fn describe(
    hash: Hash,
    round: Round,
    archive: &Archive,
    spec: &Spec,
) -> Result<Option<TransferInfo>, StoreError> {
    let Some(whole) = archive.whole(round)? else { return Ok(None) };
    let bodies = bodies(&whole.blocks);
    let changes = Changes::ending_with(&bodies, &whole.outcome().state.rows);
    let mut opened = changes.opened().iter().map(|(id, _)| *id);
    for transfer in bodies.iter().flat_map(Body::transfers).map(|signed| signed.transfer) {
        let receiver: Option<AccountId> = match transfer.to {
            Receiver::Account(id) => Some(id),
            Receiver::New { .. } => opened.next(),
        };
        if transfer.hash(spec.id()) == hash {
            return Ok(receiver.map(|receiver| TransferInfo { hash, round, transfer, receiver }));
        }
    }
    Ok(None)
}
