//! How large a leader makes its block.
//!
//! It starts from what its link should spread in six steps. That rests on an estimate of the link, so the
//! leader corrects it by how its own blocks fare. During a backlog it doubles the size after each quick
//! round. After a block that was called absent it sends a small one, and then starts again from half the size.

use std::time::Duration;

use vers_chain::{Block, Round, Shard, Verdict};
use vers_consensus::{FinalRound, Time, Timing};

/// No block is held to less. It has room for a few transfers.
const MIN_BYTES: usize = 1_024;
/// No block is held to less on a fast link.
const SMALL_BYTES: usize = 16 << 10;

/// This node's block of the round in progress.
struct Sent {
    round: Round,
    shard: Shard,
    bytes: usize,
    at: Time,
}

/// The size of a block that is in time on any link near this one, and within the short wait.
fn small(by_rate: usize) -> usize {
    (by_rate / 8).clamp(MIN_BYTES, SMALL_BYTES)
}

pub(super) struct BlockSize {
    /// The chain's limit.
    most: usize,
    sent: Option<Sent>,
    /// Set by a block that was too late, and raised by each that is not.
    ceiling: Option<usize>,
    /// Whether the last block was too late, so that the next gets only a short wait.
    was_late: bool,
    /// While there is a backlog, what the blocks have shown to be possible, whatever the link's rate
    /// suggests.
    proven: usize,
    /// The least time lately from a block of this node's to the end of its round. That much of a
    /// round is distance, whatever its size.
    quickest: Option<Duration>,
}

impl BlockSize {
    pub(super) fn new(most: usize) -> Self {
        Self { most, sent: None, ceiling: None, was_late: false, proven: 0, quickest: None }
    }

    pub(super) fn set_most(&mut self, most: usize) {
        self.most = most;
    }

    /// The most bytes in the next block, where the link's rate suggests `by_rate`.
    pub(super) fn limit(&self, by_rate: usize) -> usize {
        let ceiling = if self.was_late { 0 } else { self.ceiling.unwrap_or(usize::MAX) };
        by_rate.max(self.proven).min(ceiling).max(small(by_rate)).min(self.most)
    }

    pub(super) fn note_sent(&mut self, block: &Block, now: Time) {
        let header = &block.header;
        let bytes = block.body.len();
        self.sent.get_or_insert(Sent { round: header.round, shard: header.shard, bytes, at: now });
    }

    /// Learns from a final round, for which the link's rate suggested `by_rate`.
    pub(super) fn round_ended(
        &mut self,
        round: &FinalRound,
        by_rate: usize,
        now: Time,
        timing: Timing,
    ) {
        let outcome = round.outcome();
        let Some(sent) = self.sent.take().filter(|sent| sent.round == outcome.round) else {
            return;
        };
        match outcome.verdicts.get(sent.shard.index()) {
            Some(Verdict::Absent) => self.note_late(sent.bytes, by_rate),
            _ => self.note_in_time(sent.bytes, by_rate, now.saturating_sub(sent.at), timing),
        }
    }

    fn note_late(&mut self, bytes: usize, by_rate: usize) {
        // The loss of a small block says nothing of the link.
        if bytes > small(by_rate) {
            self.ceiling = Some(bytes / 2);
            self.was_late = true;
            self.proven = 0;
        }
    }

    fn note_in_time(&mut self, bytes: usize, by_rate: usize, to_final: Duration, timing: Timing) {
        // It creeps up, so that one quick round is not remembered forever.
        let quickest = self.quickest.map_or(to_final, |least| to_final.min(least + least / 16));
        self.quickest = Some(quickest);
        let for_size = to_final - quickest.min(4 * timing.step);

        let was_full = 4 * bytes >= 3 * self.limit(by_rate);
        if std::mem::take(&mut self.was_late) {
            return;
        }
        if !was_full {
            self.proven = 0;
            return;
        }
        let is_quick = for_size <= 4 * timing.step;
        let next = if is_quick { 2 * bytes } else { bytes + bytes / 8 };
        self.ceiling = self.ceiling.map(|ceiling| ceiling.max(next));
        if is_quick {
            self.proven = next;
        } else if for_size > 7 * timing.step {
            self.proven /= 2;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BY_RATE: usize = 400_000;
    const TIMING: Timing = Timing { step: Duration::from_millis(100), idle: Duration::ZERO };

    /// Fills a block, which is final after so many milliseconds or never, and gives the next limit.
    fn after_full_block(size: &mut BlockSize, millis: Option<u64>) -> usize {
        let bytes = size.limit(BY_RATE);
        match millis {
            Some(millis) => {
                size.note_in_time(bytes, BY_RATE, Duration::from_millis(millis), TIMING)
            }
            None => size.note_late(bytes, BY_RATE),
        }
        size.limit(BY_RATE)
    }

    #[test]
    fn a_late_block_is_followed_by_a_small_one_and_then_by_half_its_size() {
        let mut size = BlockSize::new(1 << 20);
        for (step, millis, limit) in [
            ("a late block", None, SMALL_BYTES),
            ("the small one is in time", Some(200), 200_000),
            ("a slow round adds little", Some(800), 225_000),
            ("a quick one doubles it, past what the rate suggests", Some(200), 450_000),
        ] {
            assert_eq!(after_full_block(&mut size, millis), limit, "{step}");
        }
        size.note_in_time(1_000, BY_RATE, Duration::ZERO, TIMING);
        assert_eq!(size.limit(BY_RATE), BY_RATE, "the backlog is over");
    }

    #[test]
    fn the_loss_of_a_small_block_changes_nothing() {
        let mut size = BlockSize::new(1 << 20);
        size.note_late(SMALL_BYTES, BY_RATE);
        assert_eq!(size.limit(BY_RATE), BY_RATE);
    }
}
