//! The paper's system, assembled from a target, an encoder and a tag function.

use crate::decoder::{Decoder, Report};
use crate::encoder::{Encoder, InputError, Lagrange};
use crate::field::Element;
use crate::params::{Params, ParamsError};
use crate::tag::{HashTag, TagFunction};
use crate::target::Target;

/// Vers(f, N, K, beta, v, Enc). See the [crate's example](crate).
#[derive(Debug, Clone)]
pub struct Vers<F, E = Lagrange, J = HashTag> {
    target: F,
    encoder: E,
    tags: J,
    workers: u32,
    params: Params,
}

impl<F: Target, E: Encoder, J: TagFunction> Vers<F, E, J> {
    /// A system of `workers` (N), which must be at least [`Params::threshold`].
    pub fn new(
        target: F,
        encoder: E,
        tags: J,
        workers: u32,
        params: Params,
    ) -> Result<Self, ParamsError> {
        params.check()?;
        let Params { owners, degree, .. } = params;
        if target.degree() > degree {
            return Err(ParamsError::TargetDegree { target: target.degree(), degree });
        }
        if encoder.owners() != owners {
            return Err(ParamsError::EncoderOwners { encoder: encoder.owners(), owners });
        }
        let threshold = params.threshold();
        if threshold > workers.into() {
            return Err(ParamsError::TooFewWorkers { workers, threshold });
        }
        Ok(Self { target, encoder, tags, workers, params })
    }

    /// The system's parameters.
    pub fn params(&self) -> Params {
        self.params
    }

    /// The number of workers, N.
    pub fn workers(&self) -> u32 {
        self.workers
    }

    /// The target function.
    pub fn target(&self) -> &F {
        &self.target
    }

    /// What an honest worker reports when the owners hand it `inputs`.
    pub fn work<I: AsRef<[Element]>>(
        &self,
        worker: u32,
        inputs: &[I],
    ) -> Result<Report<J::Tag>, InputError> {
        if worker >= self.workers {
            return Err(InputError::UnknownWorker { worker, workers: self.workers });
        }
        let result = self.target.evaluate(&self.encoder.encode(worker, inputs)?);
        Ok(Report { worker, tag: self.tags.tag(inputs), result })
    }
}

impl<F, J: TagFunction> Vers<F, Lagrange, J> {
    /// An empty decoder for this system's reports, whose results have `lanes` elements.
    ///
    /// Decoding depends on the code, so another encoder brings its own decoder.
    pub fn decoder(&self, lanes: usize) -> Result<Decoder<J::Tag>, ParamsError> {
        Decoder::new(self.params, lanes)
    }
}
