//! The compiled part of the Python package. It only converts values: the logic is the other crates', and the documented
//! API is in `vers/`. Structured results cross over as JSON text.

mod client;
mod coding;
mod simulation;

use std::fmt::Display;
use std::str::FromStr;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

fn value_error(error: impl Display) -> PyErr {
    PyValueError::new_err(error.to_string())
}

/// Reads an account, a hash, a key or a time.
fn parse<T: FromStr<Err: Display>>(text: &str) -> PyResult<T> {
    text.parse().map_err(value_error)
}

fn to_json(value: &impl serde::Serialize) -> PyResult<String> {
    serde_json::to_string(value).map_err(value_error)
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::client::{Client, Key, verify_payment};
    #[pymodule_export]
    use super::coding::{
        algebraic_tag, coefficients, decode, encode, hash_tag, matrices, thresholds,
    };
    #[pymodule_export]
    use super::simulation::{
        Draft, Letter, Report, Turn, built_in, built_in_names, simulate, sweep, to_toml,
    };

    #[pymodule_export]
    const MODULUS: u64 = vers_coding::field::MODULUS;
    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
