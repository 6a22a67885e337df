//! From what a command returns to its exit code.

use std::io;
use std::process::ExitCode;

use serde::Serialize;
use serde_json::{Map, Value, json};
use vers_chain::store::StoreError;
use vers_chain::{ChangeError, GenesisError};
use vers_client::payout::PayoutError;
use vers_client::{ClientError, redact_url};
use vers_coding::ParamsError;
use vers_coding::lab::LabError;
use vers_mirror::MirrorError;
use vers_node::NodeError;
use vers_node::backup::BackupError;
use vers_node::home::HomeError;
use vers_node::home::text::FileError;
use vers_node::signing_log::LogError;
use vers_testnet::Error as TestnetError;

use crate::logs::Format;
use crate::output::{remark, take_warnings};

pub(crate) type Answer = anyhow::Result<()>;

/// Flags that parse, but cannot be followed.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Usage(pub(crate) String);

/// The command ran and printed its result, and that result is a failure, such as a scenario that
/// did not pass. It sets the exit code, and no error is printed for it.
#[derive(Debug, thiserror::Error)]
#[error("the answer is no")]
pub(crate) struct No;

pub(crate) fn require(yes: bool) -> Answer {
    if yes { Ok(()) } else { Err(No.into()) }
}

/// A failure with a kind of its own, and further keys for a script that reads it as JSON.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub(crate) struct Failure {
    pub(crate) kind: &'static str,
    pub(crate) message: String,
    pub(crate) details: Map<String, Value>,
}

impl Failure {
    pub(crate) fn new(kind: &'static str, message: impl ToString) -> Self {
        Self { kind, message: message.to_string(), details: Map::new() }
    }

    /// Adds a key, if it has a value.
    pub(crate) fn with(mut self, key: &str, value: Option<impl Serialize>) -> Self {
        self.details.extend(value.map(|value| (key.to_owned(), json!(value))));
        self
    }
}

/// Reports how a command has ended, and gives its exit code.
pub(crate) fn code(answer: Answer, is_json: bool, format: Format) -> u8 {
    let warnings = take_warnings();
    let is_broken_pipe = |error: &anyhow::Error| {
        error
            .downcast_ref::<io::Error>()
            .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
    };
    let error = answer.err().filter(|error| !is_broken_pipe(error));
    let code = error.as_ref().map_or(0, |error| if is_bad_input(error) { 2 } else { 1 });
    let mut report = Map::new();
    if !warnings.is_empty() {
        report.insert("warnings".into(), json!(warnings));
    }
    match (error.filter(|error| !error.is::<No>()), format) {
        (None, _) => {}
        (Some(error), _) if is_json => {
            report.extend(
                error
                    .downcast_ref::<Failure>()
                    .into_iter()
                    .flat_map(|failure| failure.details.clone()),
            );
            report.insert("error".into(), json!(error.to_string()));
            report.insert("kind".into(), json!(kind(&error)));
            report.insert("code".into(), json!(code));
        }
        (Some(error), Format::Json) => tracing::error!("{error}"),
        (Some(error), Format::Text) => remark(format_args!("error: {error}")),
    }
    if !report.is_empty() {
        remark(Value::Object(report));
    }
    code
}

/// Reports flags that do not parse.
pub(crate) fn bad_flags(error: &clap::Error, is_json: bool) -> ExitCode {
    let mut text = error.to_string();
    // A mistake anywhere on the command line may have clap quote a URL, with its secrets.
    for word in std::env::args_os().filter_map(|word| word.into_string().ok()) {
        let value = word
            .strip_prefix("--")
            .and_then(|flag| flag.split_once('='))
            .map_or(word.as_str(), |(_, value)| value);
        if value.contains("://") || value.contains('@') {
            text = text.replace(value, &redact_url(value));
        }
    }
    if is_json {
        let problem = text.split("\n\n").next().unwrap_or_default().trim_start_matches("error: ");
        let problem = problem.split_whitespace().collect::<Vec<_>>().join(" ");
        remark(json!({ "error": problem, "kind": "usage", "code": 2 }));
    } else if text == error.to_string() {
        // This keeps its colours.
        let _ = error.print();
    } else {
        remark(text.trim_end());
    }
    ExitCode::from(2)
}

/// A fixed word for an error. docs/reference/conventions.md lists them.
fn kind(error: &anyhow::Error) -> &'static str {
    let of_file = |error: &FileError| if error.is_of_disk() { "disk" } else { "bad-file" };
    let of_testnet = |error: &TestnetError| match error {
        TestnetError::File(error) => Some(of_file(error)),
        TestnetError::Client(error) => Some(error.kind()),
        TestnetError::NoTestnet(_) | TestnetError::Down(_) => Some("unreachable"),
        TestnetError::Running(_) => Some("in-use"),
        TestnetError::Interrupted => Some("interrupted"),
        _ => None,
    };
    let of_mirror = |error: &MirrorError| match error {
        MirrorError::File(error) => Some(of_file(error)),
        MirrorError::InUse(_) => Some("in-use"),
        MirrorError::InvalidRound { .. } => Some("invalid-round"),
        MirrorError::Forked { .. } => Some("forked"),
        _ => None,
    };
    let known = (error.downcast_ref().map(|failure: &Failure| failure.kind))
        .or_else(|| error.downcast_ref().map(ClientError::kind))
        .or_else(|| error.downcast_ref().map(PayoutError::kind))
        .or_else(|| error.downcast_ref().map(of_file))
        .or_else(|| error.downcast_ref().and_then(of_testnet))
        .or_else(|| error.downcast_ref().and_then(of_mirror));
    known.unwrap_or(if is_bad_input(error) { "usage" } else { "failed" })
}

fn is_bad_input(error: &anyhow::Error) -> bool {
    // A full or read-only disk is no fault of the file, and a restart may find it mended.
    let is_bad_file = |error: &FileError| !error.is_of_disk();
    let is_bad_home = |error: &HomeError| match error {
        HomeError::File(error) => is_bad_file(error),
        HomeError::InUse(..) | HomeError::Replaced(_) => false,
        _ => true,
    };
    let is_bad_node = |error: &NodeError| match error {
        NodeError::Home(error) => is_bad_home(error),
        // No restart would help.
        NodeError::Epoch(_) | NodeError::Removed { .. } => true,
        NodeError::Store(error) => !matches!(error, StoreError::Read(_) | StoreError::Write(_)),
        NodeError::Log(error) => !matches!(error, LogError::Read(_) | LogError::Write(_)),
        _ => false,
    };
    let is_bad_testnet = |error: &TestnetError| match error {
        TestnetError::Node(error) => is_bad_node(error),
        TestnetError::File(error) => is_bad_file(error),
        TestnetError::Genesis(_)
        | TestnetError::Change(_)
        | TestnetError::UnknownNode(_)
        | TestnetError::Retired(_)
        | TestnetError::NoPort { .. }
        | TestnetError::UnknownScenario { .. }
        | TestnetError::Occupied(_)
        | TestnetError::OtherNetwork(_)
        | TestnetError::NotInScenario { .. }
        | TestnetError::Experiment(_)
        | TestnetError::NeedsLauncher => true,
        _ => false,
    };
    let is_bad_backup = |error: &BackupError| match error {
        BackupError::Node(error) => is_bad_node(error),
        BackupError::Forked { .. } => true,
        _ => false,
    };
    let is_bad_mirror = |error: &MirrorError| match error {
        MirrorError::File(error) => is_bad_file(error),
        MirrorError::Epoch(_) => true,
        _ => false,
    };
    error.is::<Usage>()
        || error.downcast_ref().is_some_and(is_bad_mirror)
        || matches!(error.downcast_ref(), Some(PayoutError::File(error)) if is_bad_file(error))
        || error.downcast_ref().is_some_and(is_bad_file)
        || error.downcast_ref().is_some_and(is_bad_backup)
        || error.is::<GenesisError>()
        || error.is::<ChangeError>()
        || error.is::<ParamsError>()
        || error.is::<LabError>()
        || error.downcast_ref().is_some_and(is_bad_home)
        || error.downcast_ref().is_some_and(is_bad_node)
        || error.downcast_ref().is_some_and(is_bad_testnet)
}
