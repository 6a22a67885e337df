//! What came of a scenario. A [`Report`] serializes to the JSON of `vers scenario run --json`,
//! displays as text, and renders as [one page](Report::to_html).

mod baselines;
mod html;
mod log;
mod text;
mod timeline;
mod traffic;

use std::fmt;

use serde::{Deserialize, Serialize};
use vers_chain::{Hash, NodeIndex, Reason, Round, Shard, Spec};
use vers_node::api::VerdictKind;

pub(crate) use self::baselines::Grade;
pub use self::baselines::{Baseline, Baselines};
pub(crate) use self::html::escape;
pub use self::log::MessageSummary;
pub(crate) use self::log::{Entry, Happening, Line};
pub use self::traffic::{Traffic, Volume};

/// The result of one run.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// Whether there is no failure.
    pub passed: bool,
    /// Where it ran.
    pub mode: Mode,
    /// The seed.
    pub seed: u64,
    /// The scenario's name.
    pub name: String,
    /// Its network at genesis.
    pub network: Network,
    /// Its rounds, up to one that stalled.
    pub rounds: Vec<RoundReport>,
    /// Which invariants held.
    pub invariants: Invariants,
    /// How often a node was killed and started again.
    pub restarts: u32,
    /// Every broken invariant and unmet expectation.
    pub failures: Vec<Failure>,
    /// The paragraphs of the comment at the top of the scenario's file.
    pub description: Vec<String>,
    /// The scenario's expectations.
    pub expectations: Vec<ExpectationReport>,
    #[serde(skip)]
    pub(crate) log: Vec<Line>,
}

/// One of a scenario's expectations.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ExpectationReport {
    /// Its line in the scenario's file.
    pub line: usize,
    /// What it expects, in words.
    pub text: String,
    /// Whether the run met it.
    pub met: bool,
    #[serde(skip)]
    pub(crate) is_of_stall: bool,
}

/// Where a scenario ran.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    /// In the simulator.
    Sim,
    /// On one process per node.
    Processes,
}

/// A network's size, and the group sizes that follow from it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Network {
    /// The number of nodes, N.
    pub nodes: usize,
    /// The number of shards, K.
    pub shards: usize,
    /// The tolerance, a.
    pub liars: usize,
    /// The size up to which a group says nothing: D = 2(K−1).
    pub degree: usize,
    /// How many agreeing reports prove a group by itself: D+1+a.
    pub threshold: usize,
}

impl Network {
    pub(crate) fn of(spec: &Spec) -> Self {
        let params = spec.verification_params();
        Self {
            nodes: spec.nodes().len(),
            shards: spec.shards().len(),
            liars: spec.liars(),
            degree: params.result_degree() as usize,
            threshold: params.group_threshold() as usize,
        }
    }
}

/// One round of a run.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct RoundReport {
    /// The round.
    pub round: Round,
    /// How it came to its verdicts, if it did.
    pub path: RoundPath,
    /// How long it took, as the median over the honest nodes, unless it stalled.
    pub duration_ms: Option<u64>,
    /// The sizes of the tag groups among first reports, largest first.
    pub groups: Vec<usize>,
    /// The nodes that honest nodes named.
    pub liars: Vec<NodeIndex>,
    /// What weaker decoders make of the same first reports.
    pub baselines: Baselines,
    /// One verdict per shard, or none if the round stalled.
    pub verdicts: Vec<ShardReport>,
    /// The leaders whose equivocation its outcome proved.
    pub jailed: Vec<NodeIndex>,
    /// The attacks that were scripted for it, in words.
    pub attacks: Vec<String>,
    /// The groups in full.
    pub tags: Vec<Group>,
    /// Its epoch.
    pub epoch: u32,
    /// The change that it accepted, in words.
    pub amendment: Option<String>,
    /// What it cost the nodes.
    pub traffic: Traffic,
    /// The nodes that sent a report which they had not computed, whether or not anybody could prove that.
    pub lied: Vec<NodeIndex>,
    /// Whether it had an attack, or a rule that is some node's own doing.
    #[serde(skip)]
    pub(crate) is_attacked: bool,
    #[serde(skip)]
    pub(crate) network: Network,
    #[serde(skip)]
    pub(crate) nodes: Vec<NodeIndex>,
    /// The blocks that left the leaders, in the order in which [`Held::Version`] counts them.
    #[serde(skip)]
    pub(crate) versions: Vec<(Shard, Hash)>,
}

/// How a round ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum RoundPath {
    /// Its proof holds first reports only.
    FirstView,
    /// Some nodes had to report again.
    Converged,
    /// No outcome became final, and the run ended there.
    Stalled,
}

/// One shard in one round.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ShardReport {
    /// The shard.
    pub shard: Shard,
    /// What became of it.
    pub verdict: VerdictKind,
    /// Why its block was rejected.
    pub reason: Option<Reason>,
    /// How many transfers were applied.
    pub transfers: u32,
    /// Its leader.
    pub leader: NodeIndex,
}

impl fmt::Display for ShardReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.verdict.describe(self.reason, self.transfers))
    }
}

/// The nodes whose first reports had one tag.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Group {
    /// The nodes, in order.
    pub nodes: Vec<NodeIndex>,
    /// What the tag stands for in each shard, or `None` if a liar made it up.
    pub view: Option<Vec<Held>>,
}

/// What a view has for one shard.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Held {
    /// No block.
    Absent,
    /// Evidence, but no block.
    Evidence,
    /// One of the leader's blocks, counted from 0.
    #[serde(untagged)]
    Version(usize),
}

/// The checks that every run gets.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Invariants {
    /// Honest nodes finalize the same outcomes.
    pub agreement: bool,
    /// Every verdict is the plain ledger's.
    pub verdicts: bool,
    /// Every honest node's share is the encoding of the plain state.
    pub state: bool,
    /// Balances and burned fees add up to the supply.
    pub supply: bool,
    /// Only the guilty are named or jailed, and honest code never signs conflicting messages.
    pub blame: bool,
    /// No round stalls unexpectedly, and every honest node reaches the end. In calm rounds, honest
    /// leaders' blocks are accepted and hold the clients' transfers.
    pub progress: bool,
    /// Every honest node ends with a share of every round, and those rebuild it.
    pub history: bool,
    /// Clients are told the truth, and no peer gets more work or room than its budget.
    pub answers: bool,
    /// Honest nodes log what they vote on, check what they relay, and get what they need in time. Only
    /// the simulator checks it.
    pub causes: bool,
}

impl Invariants {
    fn named(self) -> [(&'static str, bool); 9] {
        let Self { agreement, verdicts, state, supply, blame, progress, history, answers, causes } =
            self;
        [
            ("agreement", agreement),
            ("verdicts", verdicts),
            ("state", state),
            ("supply", supply),
            ("blame", blame),
            ("progress", progress),
            ("history", history),
            ("answers", answers),
            ("causes", causes),
        ]
    }
}

/// The check that a [`Failure`] belongs to: one of the [`Invariants`], or an expectation.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
#[expect(missing_docs)]
pub enum Check {
    Agreement,
    Verdicts,
    State,
    Supply,
    Blame,
    Progress,
    /// An expectation of the scenario.
    Expectation,
    History,
    Answers,
    Causes,
}

/// One thing that was not as it should be.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Failure {
    /// The check.
    pub check: Check,
    /// The round.
    pub round: Round,
    /// The expectation's line in the scenario file.
    pub line: Option<usize>,
    /// What was expected.
    pub expected: String,
    /// What was found instead.
    pub found: String,
}

impl Failure {
    /// The failure of an invariant.
    pub(crate) fn new(
        check: Check,
        round: Round,
        expected: impl Into<String>,
        found: impl Into<String>,
    ) -> Self {
        Self { check, round, line: None, expected: expected.into(), found: found.into() }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { round, expected, found, .. } = self;
        let check = self.line.map_or_else(|| word(&self.check), |line| format!("line {line}"));
        write!(f, "round {round}: expected {expected}, found {found} ({check})")
    }
}

/// The name that a unit variant has in files and in JSON.
pub(crate) fn word(value: &impl Serialize) -> String {
    serde_json::to_value(value)
        .ok()
        .and_then(|value| Some(value.as_str()?.to_owned()))
        .unwrap_or_default()
}

/// `nobody`, `node 3` or `nodes 3, 4`.
pub(crate) fn listed(noun: &str, items: &[impl fmt::Display]) -> String {
    let list = items.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ");
    match items.len() {
        0 => "nobody".into(),
        1 => format!("{noun} {list}"),
        _ => format!("{noun}s {list}"),
    }
}
