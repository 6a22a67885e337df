//! Finding a transfer among the rounds of the window.
//!
//! An index of every transfer ever made would outweigh the coded history, so there is none.

use std::collections::VecDeque;

use vers_chain::store::StoreError;
use vers_chain::{AccountId, Body, Changes, Hash, Receiver, Round, Spec};

use crate::api::TransferInfo;
use crate::archive::{Archive, bodies};

/// The most transfers remembered: 8 MB, and a scan of under a millisecond.
const MAX_TRANSFERS: usize = 1 << 20;

/// The first eight bytes of the hash of each recent transfer, by round.
#[derive(Default)]
pub(super) struct Recent {
    rounds: VecDeque<(Round, Vec<u64>)>,
    transfers: usize,
}

fn prefix(hash: &Hash) -> u64 {
    u64::from_le_bytes(hash.0.as_chunks().0[0])
}

fn prefixes(bodies: &[Body], spec: &Spec) -> Vec<u64> {
    bodies
        .iter()
        .flat_map(Body::transfers)
        .map(|signed| prefix(&signed.transfer.hash(spec.id())))
        .collect()
}

impl Recent {
    pub(super) fn load(archive: &Archive, tip: Round, spec: &Spec) -> Result<Self, StoreError> {
        let mut recent = Self::default();
        for round in (archive.first_whole().0..=tip.0).rev().map(Round) {
            let Some(whole) = archive.whole(round)?.filter(|_| recent.transfers < MAX_TRANSFERS)
            else {
                break;
            };
            let prefixes = prefixes(&bodies(&whole.blocks), spec);
            recent.transfers += prefixes.len();
            recent.rounds.push_front((round, prefixes));
        }
        Ok(recent)
    }

    pub(super) fn push(&mut self, round: Round, bodies: &[Body], spec: &Spec) {
        let prefixes = prefixes(bodies, spec);
        self.transfers += prefixes.len();
        self.rounds.push_back((round, prefixes));
    }

    pub(super) fn forget_before(&mut self, first: Round) {
        while let Some((_, old)) =
            self.rounds.pop_front_if(|(round, _)| *round < first || self.transfers > MAX_TRANSFERS)
        {
            self.transfers -= old.len();
        }
    }

    pub(super) fn find(
        &self,
        hash: Hash,
        archive: &Archive,
        spec: &Spec,
    ) -> Result<Option<TransferInfo>, StoreError> {
        for &(round, _) in
            self.rounds.iter().rev().filter(|(_, prefixes)| prefixes.contains(&prefix(&hash)))
        {
            let Some(whole) = archive.whole(round)? else { continue };
            let bodies = bodies(&whole.blocks);
            let changes = Changes::ending_with(&bodies, &whole.outcome().state.rows);
            let mut opened = changes.opened().iter().map(|(id, _)| *id);
            for transfer in bodies.iter().flat_map(Body::transfers).map(|signed| signed.transfer) {
                let receiver: Option<AccountId> = match transfer.to {
                    Receiver::Account(id) => Some(id),
                    Receiver::New { .. } => opened.next(),
                };
                if transfer.hash(spec.id()) == hash {
                    return Ok(receiver.map(|receiver| TransferInfo {
                        hash,
                        round,
                        transfer,
                        receiver,
                    }));
                }
            }
        }
        Ok(None)
    }
}
