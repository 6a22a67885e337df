//! Checking the signatures in the round's blocks, on all of the node's workers.
//!
//! Each signature should be checked only once. A keeper has checked most of its shard's block on admission, but the
//! leader may have been quicker with the latest offers. So the block's check begins only when the intake has
//! finished the batches that it has begun, or has had half a step for those. The intake then pauses, and is told which signatures the block has
//! settled.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Arc;

use vers_chain::{Body, Hash, PublicKey, SignedTransfer};
use vers_consensus::Time;

use crate::context::{Context, Timer};
use crate::job::{Task, Urgency};
use crate::keeper::Keeper;

/// A smaller batch costs noticeably more for each signature.
const MIN_BATCH: usize = 512;

type Unverified = Vec<(PublicKey, SignedTransfer)>;

enum Check {
    /// The engine has asked for it. It waits for the intake at most until this time.
    Wanted(Unverified, Option<Time>),
    /// These jobs have yet to end. Each checks a part.
    Running(Arc<Unverified>, Vec<Task<bool>>),
    Done(bool),
}

/// By the hash of the block. The engine reads its host through a shared reference, and so only notes here what
/// it wants.
#[derive(Default)]
pub(super) struct SignatureChecks(RefCell<BTreeMap<Hash, Check>>);

impl SignatureChecks {
    /// Whether a block's signatures hold, or `None` until that is known.
    pub(super) fn verdict(&self, block: &Hash, body: &Body, keeper: &Keeper) -> Option<bool> {
        let mut checks = self.0.borrow_mut();
        let check = checks.entry(*block).or_insert_with(|| {
            let mut unverified = Vec::new();
            for sender in &body.senders {
                let owner = sender.claim.owner;
                let new = sender.transfers().filter(|signed| !keeper.mempool.holds(&owner, signed));
                unverified.extend(new.map(|signed| (owner, signed)));
            }
            if unverified.is_empty() { Check::Done(true) } else { Check::Wanted(unverified, None) }
        });
        if let Check::Done(hold) = *check { Some(hold) } else { None }
    }

    /// Whether the round waits for any check.
    pub(super) fn is_busy(&self) -> bool {
        self.0.borrow().values().any(|check| !matches!(check, Check::Done(_)))
    }

    /// Starts the checks that the engine has asked for.
    pub(super) fn start(&mut self, context: &mut Context, keeper: &Keeper) {
        let kept = context.spec().kept_shard(context.me());
        for check in self.0.get_mut().values_mut() {
            let Check::Wanted(unverified, until) = check else { continue };
            let is_of_kept_shard =
                unverified.first().map(|(_, signed)| signed.transfer.from.shard) == kept;
            let until = *until.get_or_insert(context.now() + context.timing.step / 2);
            if is_of_kept_shard
                && keeper.intake.is_checking()
                && !context.timers.alarm(Timer::Signatures).is_due_or_set(until)
            {
                continue;
            }
            unverified.retain(|(owner, signed)| !keeper.mempool.holds(owner, signed));
            let unverified = Arc::new(std::mem::take(unverified));
            let jobs = start_jobs(context, &unverified);
            *check = Check::Running(unverified, jobs);
            context.timers.wake_at_once();
        }
    }

    /// Takes the results of the jobs that have ended.
    pub(super) fn finish(&mut self, context: &Context, keeper: &mut Keeper) {
        let kept = context.spec().kept_shard(context.me());
        for check in self.0.get_mut().values_mut() {
            let Check::Running(transfers, jobs) = check else { continue };
            let mut hold = true;
            jobs.retain_mut(|job| job.take().inspect(|part_holds| hold &= part_holds).is_none());
            if !hold {
                *check = Check::Done(false);
            } else if jobs.is_empty() {
                let own =
                    transfers.iter().filter(|(_, signed)| Some(signed.transfer.from.shard) == kept);
                keeper.intake.note_verified(own.copied());
                *check = Check::Done(true);
            }
        }
    }
}

/// Shares the signatures out among the workers.
fn start_jobs(context: &mut Context, transfers: &Arc<Unverified>) -> Vec<Task<bool>> {
    context.checked_signatures += transfers.len() as u64;
    let parts = (transfers.len() / MIN_BATCH).clamp(1, context.workers.max(1));
    let size = transfers.len().div_ceil(parts).max(1);
    let mut jobs = Vec::new();
    for first in (0..transfers.len()).step_by(size) {
        let (transfers, spec) = (Arc::clone(transfers), Arc::clone(&context.seat.spec));
        jobs.push(context.start_job(Urgency::Round, move || {
            let part = &transfers[first..transfers.len().min(first + size)];
            spec.verify_all(part)
        }));
    }
    jobs
}
