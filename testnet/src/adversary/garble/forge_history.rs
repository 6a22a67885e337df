//! Forging the answers that carry history in bulk. Each takes the id of a true answer if there is one to go by.

use rand::RngExt;
use vers_node::{BulkShare, Message, OutcomeRun};

use super::forge::Forger;
use super::pick;

impl Forger<'_, '_> {
    pub(super) fn outcomes(&mut self, model: Option<Message>) -> Option<Message> {
        let (id, mut runs) = match model {
            Some(Message::Outcomes(id, runs)) => (id, runs),
            _ => {
                let outcome = self.memory.finals.draw(self.rng)?.outcome().clone();
                (
                    self.count() as u64,
                    Vec::from_iter(OutcomeRun::of(&[outcome], self.context.replica.epochs())),
                )
            }
        };
        let Some(run) = runs.last_mut() else { return Some(Message::Outcomes(id, runs)) };
        match (self.rng.random_range(0..6u32), run.outcomes.first_mut()) {
            (0, _) => run.first = self.round(),
            (1, _) => run.parent.0 = self.rng.random(),
            (2, Some(oldest)) => oldest.proof.0 = self.rng.random(),
            (3, Some(oldest)) => oldest.state = None,
            (4, Some(oldest)) => oldest.verdicts = vec![None; self.count()],
            _ => runs = vec![run.clone(); self.count()],
        }
        Some(Message::Outcomes(id, runs))
    }

    pub(super) fn times(&mut self, model: Option<Message>) -> Message {
        let (id, count) = match model {
            Some(Message::Times(id, times)) => (id, times.len()),
            _ => (self.count() as u64, self.count()),
        };
        Message::Times(id, vec![pick(self.rng, [0, 1, u64::MAX]); count])
    }

    pub(super) fn bulk_shares(&mut self, model: Option<Message>) -> Message {
        let (id, mut shares) = match model {
            Some(Message::Shares(id, shares)) => (id, shares),
            _ => (self.count() as u64, vec![BulkShare::default(); self.count()]),
        };
        for share in &mut shares {
            match self.rng.random_range(0..4u32) {
                0 => share.is_signed ^= true,
                1 => share.elements.resize(self.count(), Default::default()),
                2 => share.elements.fill_with(|| self.rng.random()),
                _ => {}
            }
        }
        Message::Shares(id, shares)
    }
}
