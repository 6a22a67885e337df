//! The recovery threshold, measured.

use super::{LabError, Lie, Split, Trial, within};
use crate::params::Params;

/// A trial costs about the square of its results, and a sweep runs hundreds.
const MAX_RESULTS: u64 = 2_000;

/// The fewest results from which every trial decoded, to set beside [`Params::threshold`].
///
/// Each count of results is tried `trials` times with every split and every kind of lie. The
/// search bisects from twice the formula, so it can land on either side of it. `None` means that
/// even twice the formula failed.
pub fn fewest_results(params: Params, trials: u32, seed: u64) -> Result<Option<u32>, LabError> {
    params.check()?;
    let formula = within(params.threshold(), MAX_RESULTS, "results")? as u32;
    let lies = if params.liars == 0 { &Lie::ALL[..1] } else { &Lie::ALL[..] };
    let always_decodes = |results| -> Result<bool, LabError> {
        for trial in 0..u64::from(trials) {
            for split in [Split::Even, Split::Random] {
                for &lie in lies {
                    let run = Trial::run(params, results, split, lie, seed.wrapping_add(trial))?;
                    if !run.decodes() {
                        return Ok(false);
                    }
                }
            }
        }
        Ok(true)
    };

    let mut fails = 0;
    let mut works = 2 * formula;
    if !always_decodes(works)? {
        return Ok(None);
    }
    while works - fails > 1 {
        let middle = fails.midpoint(works);
        if always_decodes(middle)? {
            works = middle;
        } else {
            fails = middle;
        }
    }
    Ok(Some(works))
}
