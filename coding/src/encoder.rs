//! Linear encoders: how a worker turns K inputs into one.

use crate::field::{self, Element};
use crate::interpolate::Basis;
use crate::params::{ParamsError, check_owners};

/// Inputs that cannot be encoded together.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InputError {
    /// There is not one input per owner.
    #[error("found {found} inputs, expected one for each of {owners} owners")]
    Count {
        /// The number of inputs given.
        found: usize,
        /// The number of owners.
        owners: usize,
    },
    /// The inputs differ in length.
    #[error("the input of owner {owner} has {found} elements, but owner 0's has {expected}")]
    Ragged {
        /// The first owner whose input differs.
        owner: usize,
        /// Its length.
        found: usize,
        /// The length of owner 0's input.
        expected: usize,
    },
    /// The system has no such worker.
    #[error("there is no worker {worker}: the system has {workers}, counted from 0")]
    UnknownWorker {
        /// The worker asked for.
        worker: u32,
        /// The number of workers.
        workers: u32,
    },
}

/// A linear encoder, the paper's Enc: worker n computes W_n = Σ_k gamma(k, n)·X_k.
///
/// # Laws
/// - `coefficients` returns `owners()` elements, and the same ones for the same worker.
/// - `encode` is that combination, element by element, and is therefore linear.
pub trait Encoder {
    /// The number of owners, K.
    fn owners(&self) -> usize;

    /// gamma(k, n) for every owner k and worker n.
    fn coefficients(&self, worker: u32) -> Vec<Element>;

    /// The coded input of `worker`. Costs one multiplication per input element.
    fn encode<I: AsRef<[Element]>>(
        &self,
        worker: u32,
        inputs: &[I],
    ) -> Result<Vec<Element>, InputError> {
        let owners = self.owners();
        if inputs.len() != owners {
            return Err(InputError::Count { found: inputs.len(), owners });
        }
        let expected = inputs.first().map_or(0, |input| input.as_ref().len());
        for (owner, input) in inputs.iter().enumerate() {
            let found = input.as_ref().len();
            if found != expected {
                return Err(InputError::Ragged { owner, found, expected });
            }
        }
        Ok(field::combine(&self.coefficients(worker), inputs))
    }
}

/// The Lagrange encoder: W_n is the value at worker n's point of the polynomial of degree
/// K−1 that passes through the inputs at the owners' points.
#[derive(Debug, Clone)]
pub struct Lagrange {
    basis: Basis,
}

impl Lagrange {
    /// The encoder for `owners` inputs. Costs K² multiplications.
    pub fn new(owners: usize) -> Result<Self, ParamsError> {
        check_owners(owners)?;
        let points = (0..owners).map(field::owner_point).collect();
        Ok(Self { basis: Basis::new(points) })
    }
}

impl Encoder for Lagrange {
    fn owners(&self) -> usize {
        self.basis.points().len()
    }

    fn coefficients(&self, worker: u32) -> Vec<Element> {
        self.basis.at(field::worker_point(worker))
    }
}
