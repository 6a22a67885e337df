//! The simulator, with an attacker whose methods are Python's.

use std::fs::File;
use std::io::BufWriter;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use pyo3::call::PyCallArgs;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use vers_chain::{NodeIndex, Shard};
use vers_testnet::attacker::{self, Alteration, Attacker, Outcome};
use vers_testnet::{Error, Progress, Scenario, Watcher};

use crate::coding::{elements, integers};
use crate::{parse, to_json, value_error};

/// How often a run looks whether the user has pressed Ctrl-C.
const SIGNAL_PAUSE: Duration = Duration::from_millis(50);

fn indices(nodes: Vec<NodeIndex>) -> Vec<u16> {
    nodes.into_iter().map(|node| node.0).collect()
}

#[pyclass(frozen, module = "vers._native")]
pub(crate) struct Letter(attacker::Letter);

#[pymethods]
impl Letter {
    /// The sender, the round, and what a trace says of the message, as JSON.
    fn describe(&self) -> PyResult<(u16, u64, String)> {
        Ok((self.0.sender().0, self.0.round().0, to_json(&self.0.summary())?))
    }

    fn values(&self) -> Option<Vec<u64>> {
        self.0.values().map(integers)
    }

    fn encode(&self) -> Vec<u8> {
        self.0.encode()
    }
}

#[pyclass(frozen, module = "vers._native")]
pub(crate) struct Draft(attacker::Draft);

#[pymethods]
impl Draft {
    /// The round and the shard.
    fn place(&self) -> (u64, u16) {
        (self.0.round().0, self.0.shard().0)
    }

    fn honest(&self) -> Letter {
        Letter(self.0.honest())
    }

    fn version(&self, number: u16) -> PyResult<Letter> {
        self.0
            .version(number)
            .map(Letter)
            .ok_or_else(|| value_error("this shard has no account to make a version from yet"))
    }

    fn invalid(&self, fault: &str) -> PyResult<Letter> {
        let block = self.0.invalid(serde_json::from_value(fault.into()).map_err(value_error)?);
        block
            .map(Letter)
            .ok_or_else(|| value_error(format!("this chain leaves no room for the fault {fault}")))
    }
}

/// It is emptied when the method that was given it returns.
#[pyclass(module = "vers._native")]
pub(crate) struct Turn(Option<attacker::Turn>);

impl Turn {
    fn open(&mut self) -> PyResult<&mut attacker::Turn> {
        self.0.as_mut().ok_or_else(|| {
            PyRuntimeError::new_err("a node can act only within the call that it was passed to")
        })
    }

    fn alter(&mut self, letter: &Letter, alteration: Alteration) -> PyResult<Letter> {
        self.open()?.alter(&letter.0, alteration).map(Letter).map_err(value_error)
    }
}

#[pymethods]
impl Turn {
    /// The node, all members, the round, the node's clock in milliseconds, and the first proposer.
    fn describe(&mut self) -> PyResult<(u16, Vec<u16>, u64, u128, u16)> {
        let turn = self.open()?;
        Ok((
            turn.node().0,
            indices(turn.nodes()),
            turn.round().0,
            turn.time().as_millis(),
            turn.proposer(0).0,
        ))
    }

    fn send(&mut self, letter: &Letter, to: Vec<u16>, delay_ms: f64) -> PyResult<()> {
        let delay = Duration::try_from_secs_f64(delay_ms / 1e3).map_err(value_error)?;
        let to: Vec<_> = to.into_iter().map(NodeIndex).collect();
        self.open()?.send(&letter.0, &to, delay).map_err(value_error)
    }

    fn with_values(&mut self, letter: &Letter, values: Vec<u64>) -> PyResult<Letter> {
        self.alter(letter, Alteration::Values(elements(values)))
    }

    fn with_tag(&mut self, letter: &Letter, tag: &str) -> PyResult<Letter> {
        self.alter(letter, Alteration::Tag(parse(tag)?))
    }

    fn with_vouches(&mut self, letter: &Letter, shards: Vec<u16>) -> PyResult<Letter> {
        self.alter(letter, Alteration::Vouches(shards.into_iter().map(Shard).collect()))
    }

    fn with_outcome(&mut self, letter: &Letter, outcome: Option<&str>) -> PyResult<Letter> {
        self.alter(letter, Alteration::Outcome(outcome.map(parse).transpose()?))
    }

    fn decode(&mut self, data: &[u8]) -> PyResult<Letter> {
        self.open()?.decode(data).map(Letter).map_err(value_error)
    }
}

/// A Python object with the methods `lead`, `receive` and `send`.
struct InPython {
    nodes: Vec<NodeIndex>,
    object: Py<PyAny>,
}

impl InPython {
    fn call<A>(
        &self,
        method: &str,
        turn: &mut attacker::Turn,
        arguments: impl FnOnce(Py<Turn>) -> A,
    ) -> Outcome
    where
        A: for<'py> PyCallArgs<'py>,
    {
        Python::attach(|py| {
            let lent = Py::new(py, Turn(Some(turn.clone())))?;
            let called = self.object.call_method1(py, method, arguments(lent.clone_ref(py)));
            if let Some(used) = lent.try_borrow_mut(py).map_err(PyErr::from)?.0.take() {
                *turn = used;
            }
            called?;
            Ok(())
        })
    }
}

impl Attacker for InPython {
    fn nodes(&self) -> Vec<NodeIndex> {
        self.nodes.clone()
    }

    fn lead(&mut self, turn: &mut attacker::Turn, draft: attacker::Draft) -> Outcome {
        self.call("lead", turn, |turn| (turn, Draft(draft)))
    }

    fn receive(&mut self, turn: &mut attacker::Turn, letter: attacker::Letter) -> Outcome {
        self.call("receive", turn, |turn| (turn, Letter(letter)))
    }

    fn send(
        &mut self,
        turn: &mut attacker::Turn,
        letter: attacker::Letter,
        to: Vec<NodeIndex>,
    ) -> Outcome {
        self.call("send", turn, |turn| (turn, Letter(letter), indices(to)))
    }
}

/// Runs a job while other Python threads go on, until it ends or a signal's handler raises an exception.
fn watched<T: Send>(
    py: Python<'_>,
    job: impl FnOnce(&mut Watcher) -> Result<T, Error> + Send,
) -> PyResult<T> {
    py.detach(|| {
        let (mut raised, mut looked) = (None, Instant::now());
        let result = job(&mut |_: Progress| {
            if looked.elapsed() > SIGNAL_PAUSE {
                (raised, looked) = (Python::attach(|py| py.check_signals()).err(), Instant::now());
            }
            if raised.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        result.map_err(|error| match error {
            Error::Attacker(error) => {
                error.downcast::<PyErr>().map_or_else(value_error, |error| *error)
            }
            Error::Node(error) => PyRuntimeError::new_err(error.to_string()),
            error => raised.unwrap_or_else(|| value_error(error)),
        })
    })
}

#[pyclass(frozen, module = "vers._native")]
pub(crate) struct Report(vers_testnet::Report);

#[pymethods]
impl Report {
    fn to_json(&self) -> PyResult<String> {
        to_json(&self.0)
    }

    fn to_html(&self) -> String {
        self.0.to_html()
    }

    fn write_trace(&self, path: PathBuf) -> PyResult<()> {
        Ok(self.0.write_trace(BufWriter::new(File::create(path)?))?)
    }
}

fn scenario(text: &str) -> PyResult<Scenario> {
    Scenario::parse(text.trim_start_matches('\u{feff}'), Path::new("scenario")).map_err(value_error)
}

/// `adversary` is the nodes that it controls, and the object whose methods are called.
#[pyfunction]
pub(crate) fn simulate(
    py: Python<'_>,
    text: &str,
    seed: Option<u64>,
    adversary: Option<(Vec<u16>, Py<PyAny>)>,
    is_traced: bool,
) -> PyResult<Report> {
    let mut scenario = scenario(text)?;
    if let Some(seed) = seed {
        scenario = scenario.with_seed(seed);
    }
    if is_traced {
        scenario = scenario.traced();
    }
    let attacker = adversary.map(|(nodes, object)| InPython {
        nodes: nodes.into_iter().map(NodeIndex).collect(),
        object,
    });
    let report = watched(py, |watcher| match attacker {
        Some(attacker) => scenario.simulate_against(attacker, watcher),
        None => scenario.simulate(watcher),
    });
    report.map(Report)
}

/// Each axis is written as for `--vary`.
#[pyfunction]
pub(crate) fn sweep(py: Python<'_>, text: &str, axes: Vec<String>, seeds: u32) -> PyResult<String> {
    let scenario = scenario(text)?;
    let axes = axes.iter().map(|axis| parse(axis)).collect::<PyResult<Vec<_>>>()?;
    to_json(&watched(py, |watcher| vers_testnet::sweep::run(&scenario, &axes, seeds, watcher))?)
}

/// JSON as TOML: an object as a whole file if `is_file`, and otherwise any value on one line.
#[pyfunction]
pub(crate) fn to_toml(json: &str, is_file: bool) -> PyResult<String> {
    let value: toml::Value = serde_json::from_str(json).map_err(value_error)?;
    if is_file { toml::to_string(&value).map_err(value_error) } else { Ok(value.to_string()) }
}

#[pyfunction]
pub(crate) fn built_in_names() -> Vec<&'static str> {
    Scenario::built_in().collect()
}

#[pyfunction]
pub(crate) fn built_in(name: &str) -> PyResult<String> {
    Ok(Scenario::find(name).map_err(value_error)?.text().to_owned())
}
