//! A system's parameters, and the thresholds that follow from them.

use num_bigint::BigUint;

/// The most owners there can be: their points must stay below the first worker's.
pub const MAX_OWNERS: usize = 65_535;

/// Parameters that describe no system.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ParamsError {
    /// K is out of range.
    #[error("found {0} owners (shards), expected 1 to {MAX_OWNERS}")]
    Owners(usize),
    /// d is zero.
    #[error("found degree 0, expected 1 or more")]
    ZeroDegree,
    /// v is zero.
    #[error("found 0 versions, expected 1 or more")]
    ZeroVersions,
    /// Results have no lanes.
    #[error("results have no lanes, expected 1 or more")]
    ZeroLanes,
    /// beta exceeds K.
    #[error(
        "found {adversaries} adversaries (beta) among {owners} owners, expected at most {owners}"
    )]
    Adversaries {
        /// beta.
        adversaries: usize,
        /// K.
        owners: usize,
    },
    /// The target's degree is above the one in the parameters.
    #[error("the target has degree {target}, but the parameters allow {degree}")]
    TargetDegree {
        /// The target's degree.
        target: u32,
        /// d.
        degree: u32,
    },
    /// The encoder was built for another number of owners.
    #[error("the encoder takes {encoder} inputs, but there are {owners} owners")]
    EncoderOwners {
        /// The encoder's number of owners.
        encoder: usize,
        /// K.
        owners: usize,
    },
    /// N is below the threshold.
    #[error("found {workers} workers, but decoding can take {threshold}")]
    TooFewWorkers {
        /// N.
        workers: u32,
        /// v^beta·d(K−1)+1+2a.
        threshold: BigUint,
    },
}

pub(crate) fn check_owners(owners: usize) -> Result<(), ParamsError> {
    match owners {
        1..=MAX_OWNERS => Ok(()),
        _ => Err(ParamsError::Owners(owners)),
    }
}

/// What a system computes and what it must withstand.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Params {
    /// The number of owners, K.
    pub owners: usize,
    /// The target's total degree, d.
    pub degree: u32,
    /// How many owners may send different inputs to different workers, beta.
    pub adversaries: usize,
    /// How many versions each of those may send, v.
    pub versions: u64,
    /// How many workers may report anything they like, a.
    pub liars: u32,
}

impl Params {
    /// The parameters of a system whose owners are all honest.
    pub const fn honest(owners: usize, degree: u32, liars: u32) -> Self {
        Self { owners, degree, adversaries: 0, versions: 1, liars }
    }

    /// Checks that these describe a system.
    pub fn check(&self) -> Result<(), ParamsError> {
        let Self { owners, degree, adversaries, versions, .. } = *self;
        check_owners(owners)?;
        if degree == 0 {
            Err(ParamsError::ZeroDegree)
        } else if versions == 0 {
            Err(ParamsError::ZeroVersions)
        } else if adversaries > owners {
            Err(ParamsError::Adversaries { adversaries, owners })
        } else {
            Ok(())
        }
    }

    /// D = d(K−1), the degree of the polynomial on which one group's results lie.
    pub fn result_degree(&self) -> u64 {
        u64::from(self.degree).saturating_mul(self.owners.saturating_sub(1) as u64)
    }

    /// v^beta, the most tag groups that honest workers can form.
    pub fn groups(&self) -> BigUint {
        BigUint::from(self.versions).pow(self.adversaries.min(MAX_OWNERS) as u32)
    }

    /// v^beta·D+1+2a: this many reports always decode. With no liars it is the paper's t*.
    pub fn threshold(&self) -> BigUint {
        self.groups() * self.result_degree() + 1u32 + 2 * u64::from(self.liars)
    }

    /// D+1+2a: the threshold once all honest workers hold the same inputs.
    pub fn converged_threshold(&self) -> u64 {
        self.result_degree().saturating_add(1 + 2 * u64::from(self.liars))
    }

    /// D+1+a: how many agreeing reports prove a group by itself.
    pub fn group_threshold(&self) -> u64 {
        self.result_degree().saturating_add(1 + u64::from(self.liars))
    }

    /// The largest a for which `workers` meets the threshold, if even 0 does.
    pub fn max_liars(&self, workers: u32) -> Option<u32> {
        let needed = u32::try_from(Self { liars: 0, ..*self }.threshold()).ok()?;
        Some(workers.checked_sub(needed)? / 2)
    }

    /// The largest K for which `workers` meets the threshold, if any K of beta or more does.
    pub fn max_owners(&self, workers: u32) -> Option<usize> {
        let spare = u64::from(workers).checked_sub(1 + 2 * u64::from(self.liars))?;
        let per_owner = u64::try_from(self.groups() * self.degree).unwrap_or(u64::MAX);
        let owners = (spare.checked_div(per_owner)? + 1).min(MAX_OWNERS as u64) as usize;
        (owners >= self.adversaries).then_some(owners)
    }
}
