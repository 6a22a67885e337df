//! A certified round, and the way back from it to the mirror's own tip.
//!
//! Only a recent round has a certificate, but each outcome names the hash of the one before. So the mirror reads
//! outcomes backwards from a certified one until it meets its tip, and keeps only one hash for each answer on the way.
//! Then it reads them again forwards, each answer against its hash. Nothing is stored before it is known to be final,
//! and a chain of any age needs little memory.

use vers_chain::{Block, Hash, Outcome, Round, Shard, Tip, Verdict};
use vers_client::spans::{MAX_BULK_ROUNDS, SPAN_ROUNDS, Span, span_around};
use vers_client::{CertifiedOutcome, Client, EpochError, Epochs};

use super::Halt;
use super::upstream::Fault;
use crate::MirrorError;

/// The most spans that are taken from one answer. A range may begin and end in the middle of one.
const MAX_SPANS: usize = (MAX_BULK_ROUNDS / SPAN_ROUNDS) as usize + 1;

/// The most epochs before a pinned one. Each takes a quorum of operators, so no chain has nearly as many.
const MAX_UNPINNED_EPOCHS: u32 = 10_000;

/// A round that is known to be final.
pub(super) struct Proven {
    pub(super) outcome: Outcome,
    pub(super) hash: Hash,
    /// The upstream's word, in milliseconds since 1970, or 0.
    pub(super) time: u64,
    /// Whether it accepted only empty blocks.
    pub(super) is_idle: bool,
}

pub(super) struct Goal {
    /// The mirror's epochs, and any later ones that the upstream has proven.
    pub(super) epochs: Epochs,
    pub(super) certified: CertifiedOutcome,
    /// The epoch whose members have signed it.
    signers: u32,
    /// Final rounds and their hashes, the oldest last. The first is the certified one.
    anchors: Vec<(Round, Hash)>,
}

fn is_pinned(epochs: &Epochs, pinned: Option<Hash>) -> bool {
    pinned.is_none_or(|pinned| epochs.contains(&pinned))
}

/// Adds the epochs that an upstream proves. Those before the pinned one may be signed with keys that have been sold since, so
/// they can neither stop the mirror nor go on without end.
pub(super) fn follow_epochs(
    client: &Client,
    epochs: &mut Epochs,
    pinned: Option<Hash>,
) -> Result<(), Halt> {
    loop {
        let known = epochs.latest().epoch();
        let extended = epochs.extend(&client.epoch_proof(known)?);
        let (latest, is_trusted) = (epochs.latest().epoch(), is_pinned(epochs, pinned));
        match extended {
            Ok(()) if latest == known => return Ok(()),
            Ok(()) if is_trusted || latest < MAX_UNPINNED_EPOCHS => {}
            Err(error @ EpochError::LaterRelease { .. }) if is_trusted => {
                return Err(MirrorError::Epoch(error).into());
            }
            Ok(()) | Err(EpochError::LaterRelease { .. }) => {
                return Err(Fault::Unpinned(latest).into());
            }
            Err(error) => return Err(Fault::FalseEpoch(error).into()),
        }
    }
}

/// Whether the members of the latest epoch have made this round final. The keys of an epoch that has ended may have
/// been sold since, so their signatures do not count.
fn is_certified(certified: &CertifiedOutcome, epochs: &Epochs) -> bool {
    let spec = epochs.latest();
    certified.outcome.round >= spec.first_round()
        && certified.certificate.verify(&certified.outcome, spec)
}

impl Goal {
    /// The upstream's last round, if that is after the tip. `epochs` are those up to the tip.
    pub(super) fn find(
        client: &Client,
        tip: &Tip,
        epochs: &Epochs,
        pinned: Option<Hash>,
    ) -> Result<Option<Self>, Halt> {
        let Some(mut certified) =
            client.certificate(tip.round)?.filter(|last| last.outcome.round > tip.round)
        else {
            return Ok(None);
        };
        let mut epochs = epochs.clone();
        if !(is_pinned(&epochs, pinned) && is_certified(&certified, &epochs)) {
            let (known, chain) = (epochs.latest().epoch(), client.status()?.chain);
            if chain != *epochs.genesis().id() {
                return Err(Fault::OtherChain(chain).into());
            }
            follow_epochs(client, &mut epochs, pinned)?;
            let (round, epoch) = (certified.outcome.round, epochs.latest().epoch());
            if !is_pinned(&epochs, pinned) {
                return Err(Fault::Unpinned(epoch).into());
            }
            match epochs
                .origin(epoch)
                .filter(|origin| epoch > known && origin.outcome().round >= round)
            {
                // The latest epoch has no round of its own yet.
                Some(origin) => certified = CertifiedOutcome::of(origin),
                None if is_certified(&certified, &epochs) => {}
                None => return Err(Fault::FalseCertificate { round, epoch }.into()),
            }
        }
        let anchors = vec![(certified.outcome.round, certified.outcome.hash())];
        let signers = epochs.at(certified.outcome.round).epoch();
        Ok(Some(Self { epochs, certified, signers, anchors }))
    }

    pub(super) fn round(&self) -> Round {
        self.certified.outcome.round
    }

    /// Whether its signers' epoch has turned out to end before it. It was then forged with that epoch's keys.
    pub(super) fn is_forged(&self) -> bool {
        self.epochs.at(self.round()).epoch() != self.signers
    }

    /// Takes one step. It gives the next rounds after `tip`, or none while it is still on the way back. `tip` must be
    /// before the goal.
    pub(super) fn step(&mut self, client: &Client, tip: Round) -> Result<Vec<Proven>, Fault> {
        while self.anchors.pop_if(|(round, _)| *round <= tip).is_some() {}
        let Some(&(last, hash)) = self.anchors.last() else { return Ok(Vec::new()) };
        let spans = client.outcomes(tip.next().max(last.minus(MAX_BULK_ROUNDS).next()), last)?;

        let mut pages = Vec::new();
        let mut anchor = (last, hash);
        for span in spans.iter().take(MAX_SPANS) {
            pages.push(self.check_span(span, anchor)?);
            anchor = (span.run.first.minus(1), span.run.parent);
            if anchor.0 <= tip {
                return Ok(pages
                    .into_iter()
                    .rev()
                    .flatten()
                    .filter(|round| round.outcome.round > tip)
                    .collect());
            }
        }
        if pages.is_empty() {
            return Err(Fault::MissingRound { first: tip.next(), last });
        }
        self.anchors.push(anchor);
        Ok(Vec::new())
    }

    /// The rounds of a span, which must end with the round `last` of this `hash`.
    fn check_span(&self, span: &Span, (last, hash): (Round, Hash)) -> Result<Vec<Proven>, Fault> {
        let first = *span_around(last).start();
        if span.run.first != first || span.run.outcomes.len() as u64 != last.0 - first.0 + 1 {
            return Err(Fault::MissingRound { first, last });
        }
        let mut rounds: Vec<Proven> = Vec::new();
        for (place, outcome) in span.run.expand(&self.epochs).enumerate() {
            if let Some(before) = rounds.last_mut() {
                before.hash = outcome.parent;
            }
            let time = span.times.get(place).copied().unwrap_or(0);
            rounds.push(Proven {
                outcome,
                hash,
                time,
                is_idle: span.run.outcomes[place].is_idle(),
            });
        }
        if rounds.last().is_none_or(|end| end.outcome.round != last || end.outcome.hash() != hash) {
            return Err(Fault::AlteredOutcome { first, last });
        }
        Ok(rounds)
    }

    /// Checks that `blocks` are exactly those that a final outcome has accepted.
    pub(super) fn check_blocks(&self, outcome: &Outcome, blocks: &[Block]) -> Result<(), Fault> {
        let (round, spec) = (outcome.round, self.epochs.at(outcome.round));
        let mut blocks = blocks.iter();
        for (shard, verdict) in (0..).map(Shard).zip(&outcome.verdicts) {
            if let Verdict::Accepted(hash) = verdict
                && !blocks
                    .next()
                    .is_some_and(|block| block.hash(spec) == *hash && block.has_its_body())
            {
                return Err(Fault::AlteredBlock { round, shard });
            }
        }
        blocks.next().map_or(Ok(()), |_| Err(Fault::ExtraBlock(round)))
    }
}
