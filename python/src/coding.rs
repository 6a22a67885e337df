//! The coding library. A field element is an integer below the modulus.

use pyo3::prelude::*;
use serde_json::json;
use vers_coding::field::PrimeField64;
use vers_coding::lab::Matrices;
use vers_coding::{
    AlgebraicTag, BigUint, Decoder, Element, Encoder, HashTag, Lagrange, Params, Report,
    TagFunction,
};

use crate::{to_json, value_error};

/// K, d, β, v and a.
type Sizes = (usize, u32, usize, u64, u32);

fn params((owners, degree, adversaries, versions, liars): Sizes) -> PyResult<Params> {
    let params = Params { owners, degree, adversaries, versions, liars };
    params.check().map_err(value_error)?;
    Ok(params)
}

pub(crate) fn elements(integers: Vec<u64>) -> Vec<Element> {
    integers.into_iter().map(Element::new).collect()
}

pub(crate) fn integers(elements: &[Element]) -> Vec<u64> {
    elements.iter().map(Element::as_canonical_u64).collect()
}

fn rows(integers: Vec<Vec<u64>>) -> Vec<Vec<Element>> {
    integers.into_iter().map(elements).collect()
}

#[pyfunction]
pub(crate) fn coefficients(owners: usize, worker: u32) -> PyResult<Vec<u64>> {
    Ok(integers(&Lagrange::new(owners).map_err(value_error)?.coefficients(worker)))
}

#[pyfunction]
pub(crate) fn encode(inputs: Vec<Vec<u64>>, workers: Vec<u32>) -> PyResult<Vec<Vec<u64>>> {
    let (encoder, inputs) = (Lagrange::new(inputs.len()).map_err(value_error)?, rows(inputs));
    let share = |worker| Ok(integers(&encoder.encode(worker, &inputs).map_err(value_error)?));
    workers.into_iter().map(share).collect()
}

#[pyfunction]
pub(crate) fn hash_tag(inputs: Vec<Vec<u64>>) -> String {
    vers_chain::Hash(HashTag.tag(&rows(inputs))).to_string()
}

#[pyfunction]
pub(crate) fn algebraic_tag(inputs: Vec<Vec<u64>>) -> (u64, u64) {
    AlgebraicTag.tag(&rows(inputs)).map(|element| element.as_canonical_u64()).into()
}

/// The threshold from first reports, that after convergence, and that of one group.
#[pyfunction]
pub(crate) fn thresholds(sizes: Sizes) -> PyResult<(BigUint, u64, u64)> {
    let params = params(sizes)?;
    Ok((params.threshold(), params.converged_threshold(), params.group_threshold()))
}

type Matrix = Vec<Vec<u64>>;

/// The characteristic matrix, the relation matrix, the rank, and the number of non-effective permutations.
#[pyfunction]
pub(crate) fn matrices(py: Python<'_>, sizes: Sizes) -> PyResult<(Matrix, Matrix, usize, BigUint)> {
    let params = params(sizes)?;
    py.detach(|| {
        let matrices = Matrices::new(params).map_err(value_error)?;
        let permutations = matrices.non_effective_permutations().map_err(value_error)?;
        let whole = |matrix: &[Vec<Element>]| matrix.iter().map(|row| integers(row)).collect();
        Ok((
            whole(matrices.characteristic()),
            whole(matrices.relations()),
            matrices.rank(),
            permutations,
        ))
    })
}

/// Each report is a worker, the number of its tag, and its result.
#[pyfunction]
pub(crate) fn decode(
    py: Python<'_>,
    reports: Vec<(u32, usize, Vec<u64>)>,
    sizes: Sizes,
) -> PyResult<String> {
    let params = params(sizes)?;
    let lanes = reports.first().map_or(1, |(_, _, result)| result.len());
    let mut decoder = Decoder::new(params, lanes).map_err(value_error)?;
    for (worker, tag, result) in reports {
        decoder.push(Report { worker, tag, result: elements(result) }).map_err(value_error)?;
    }
    py.detach(|| {
        let decoding = decoder.decode();
        let values: Vec<_> = (0..params.owners).map(|owner| decoding.value(owner)).collect();
        let groups = decoding.groups().map(|(tag, group)| {
            let workers: Vec<_> = group.workers().collect();
            json!({ "tag": tag, "workers": workers, "slack": group.slack(), "errors": group.errors() })
        });
        to_json(&json!({
            "values": values.iter().map(|value| value.as_deref().ok().map(integers)).collect::<Vec<_>>(),
            "reasons": values.iter().map(|value| value.as_ref().err().map(ToString::to_string)).collect::<Vec<_>>(),
            "margins": (0..params.owners).map(|owner| decoding.margin(owner)).collect::<Vec<_>>(),
            "floor": decoding.floor(),
            "liars": decoding.liars(),
            "groups": groups.collect::<Vec<_>>(),
        }))
    })
}
