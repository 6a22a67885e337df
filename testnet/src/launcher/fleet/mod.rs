//! The processes of one testnet.
//!
//! Each node's standard input is a pipe from the launcher, and it stops when that closes. So no
//! node outlives its launcher, however that ends.

mod scenario_run;

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use rustix::process::Signal;
use tempfile::TempDir;
use vers_chain::{NodeIndex, Round};
use vers_node::home::text::FileError;

use self::scenario_run::ScenarioRun;
use super::members::Joined;
use super::{Testnet, send_signal};
use crate::progress::{tell, wait_for};
use crate::{Blueprint, Error, Scenario, Watcher};

/// How long nodes may take to start: enough for dozens to read a million accounts on two cores.
pub(super) const START_TIMEOUT: Duration = Duration::from_secs(300);

/// How to start a testnet's nodes.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Launch {
    /// The `vers` binary.
    pub program: PathBuf,
    /// Whether the nodes go on after the fleet is dropped and the launcher has ended.
    pub detach: bool,
    /// Attacks and load to go through again and again.
    pub scenario: Option<Scenario>,
}

impl Launch {
    /// Honest nodes that end with their fleet.
    pub fn new(program: impl Into<PathBuf>) -> Self {
        Self { program: program.into(), detach: false, scenario: None }
    }

    /// Checks that nodes can be started in this way.
    pub fn check(&self) -> Result<(), Error> {
        if self.detach && self.scenario.as_ref().is_some_and(Scenario::stops_nodes) {
            return Err(Error::NeedsLauncher);
        }
        Ok(())
    }
}

/// A node that ended unasked.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Exit {
    /// The node.
    pub node: NodeIndex,
    /// Why, unless it stopped cleanly, as on `vers testnet down`.
    pub failure: Option<String>,
}

impl From<Exit> for Error {
    fn from(Exit { node, failure }: Exit) -> Self {
        Self::NodeStopped { node, cause: failure.unwrap_or_else(|| "it was asked to".into()) }
    }
}

/// One process per node. Dropping the fleet stops them, unless they are detached.
pub struct Fleet {
    testnet: Testnet,
    launch: Launch,
    children: BTreeMap<NodeIndex, Child>,
    scenario_run: Option<ScenarioRun>,
    /// The folder, if it goes with the fleet.
    temporary: Option<TempDir>,
    /// The nodes that have joined the testnet, as far as the fleet has seen to them.
    joined: Vec<Joined>,
    /// Unless its nodes are detached, it holds a lock on the testnet's folder.
    _lock: Option<File>,
}

impl Fleet {
    /// Starts the nodes that are not running.
    pub fn start(testnet: Testnet, launch: Launch) -> Result<Self, Error> {
        Self::begin(testnet, launch, false)
    }

    /// Makes a testnet in a temporary folder, and starts it.
    pub fn temporary(blueprint: &Blueprint, launch: Launch) -> Result<Self, Error> {
        Self::in_temporary(blueprint, launch, false)
    }

    fn in_temporary(blueprint: &Blueprint, launch: Launch, records: bool) -> Result<Self, Error> {
        let dir = TempDir::with_prefix("vers-").map_err(Error::io("make a temporary folder"))?;
        let mut fleet = Self::begin(Testnet::create(dir.path(), blueprint)?, launch, records)?;
        fleet.temporary = Some(dir);
        Ok(fleet)
    }

    fn begin(testnet: Testnet, launch: Launch, records: bool) -> Result<Self, Error> {
        let stopped: Vec<_> =
            testnet.nodes().filter(|&node| !testnet.home(node).is_running()).collect();
        if stopped.is_empty() || launch.scenario.is_some() && stopped.len() < testnet.nodes().len()
        {
            return Err(Error::Running(testnet.dir().to_owned()));
        }
        launch.check()?;
        let scenario_run = launch
            .scenario
            .as_ref()
            .map(|scenario| ScenarioRun::new(scenario, &testnet, records))
            .transpose()?;
        let mut fleet = Self::new(testnet, launch, scenario_run);
        for node in stopped {
            let started = fleet.spawn(node, None);
            fleet.or_stop(started)?;
        }
        Ok(fleet)
    }

    fn new(testnet: Testnet, launch: Launch, scenario_run: Option<ScenarioRun>) -> Self {
        let lock = File::open(testnet.dir())
            .ok()
            .filter(|dir| !launch.detach && dir.try_lock_shared().is_ok());
        let joined = testnet.joined();
        Self {
            testnet,
            launch,
            children: BTreeMap::new(),
            scenario_run,
            temporary: None,
            joined,
            _lock: lock,
        }
    }

    /// Starts one node of a testnet, whichever others are down.
    pub(super) fn start_one(
        testnet: Testnet,
        launch: Launch,
        node: NodeIndex,
    ) -> Result<Self, Error> {
        let mut fleet = Self::new(testnet, launch, None);
        fleet.spawn(node, None)?;
        Ok(fleet)
    }

    /// Starts the nodes that another process has made folders for.
    fn adopt_joiners(&mut self) -> Result<(), Error> {
        for joiner in self.testnet.joined() {
            if !self.joined.contains(&joiner)
                && self.testnet.home(joiner.node).config_path().exists()
            {
                self.joined.push(joiner);
                self.restart(joiner.node)?;
            }
        }
        Ok(())
    }

    /// Whether a node's process has ended because its key has left the chain.
    fn has_left(&self, node: NodeIndex) -> bool {
        let home = self.testnet.home(node);
        let is_succeeded = |joiner: &Joined| joiner.node == node && !self.joined.contains(joiner);
        home.is_retired()
            || !home.path().exists() && self.testnet.dir().exists()
            || self.testnet.joined().iter().any(is_succeeded)
    }

    /// Passes on the result of a start. After a failure, dropping the fleet stops its nodes even
    /// if they were to be detached.
    fn or_stop<T>(&mut self, result: Result<T, Error>) -> Result<T, Error> {
        if result.is_err() {
            self.launch.detach = false;
        }
        result
    }

    /// The testnet.
    pub fn testnet(&self) -> &Testnet {
        &self.testnet
    }

    /// Whether none of its processes is left, and none is to come back.
    pub fn is_empty(&self) -> bool {
        self.children.is_empty()
    }

    /// Kills a node with SIGKILL, and waits until it has ended.
    pub fn kill(&mut self, node: NodeIndex) {
        if let Some(mut child) = self.children.remove(&node) {
            // Both fail only if it has ended already.
            let _ = child.kill();
            let _ = child.wait();
        }
    }

    /// Starts a node, after killing it if it runs.
    pub fn restart(&mut self, node: NodeIndex) -> Result<(), Error> {
        self.spawn(node, Some(Round(0)))
    }

    /// `since` is set for a restart: the scenario's outages up to that round are behind the node.
    fn spawn(&mut self, node: NodeIndex, since: Option<Round>) -> Result<(), Error> {
        self.kill(node);
        let home = self.testnet.home(node);
        let detach = self.launch.detach;
        let mut command = background_command(&self.launch.program, &log_path(home.path()), detach)?;
        match &self.scenario_run {
            Some(run) => command.args(run.role(since).arguments()),
            None => command.args(["node", "run"]),
        };
        command.arg("--home").arg(home.path()).args((!detach).then_some("--supervised"));
        if !detach && self.scenario_run.is_some() {
            command.stdout(Stdio::piped());
        }
        let mut child = command.spawn().map_err(Error::io("start a node"))?;
        if let Some(observations) = child.stdout.take()
            && let Some(run) = &mut self.scenario_run
        {
            run.listen(node, observations);
        }
        self.children.insert(node, child);
        Ok(())
    }

    fn signal(&mut self, node: NodeIndex, signal: Signal) {
        // The id of a child that was waited for may be another process's by now.
        if let Some(child) = self.children.get_mut(&node)
            && matches!(child.try_wait(), Ok(None))
        {
            send_signal(child.id(), signal);
        }
    }

    /// Waits until the nodes answer, and gives the last final round that any of them then had.
    pub fn wait_until_up(&mut self, watcher: &mut Watcher) -> Result<Round, Error> {
        let mut waiting: Vec<_> = self.testnet.nodes().collect();
        let mut tip = Round(0);
        let total = waiting.len();
        let result = wait_for("the nodes to start", START_TIMEOUT, || {
            self.check()?;
            for node in std::mem::take(&mut waiting) {
                if self.scenario_run.as_ref().is_some_and(|run| run.is_away(node)) {
                    continue;
                }
                match self.testnet.node_status(node).round {
                    Some(round) => tip = tip.max(round),
                    None => waiting.push(node),
                }
            }
            tell(watcher, "starting nodes", (total - waiting.len()) as u64, total as u64)?;
            Ok(waiting.is_empty().then_some(tip))
        });
        self.or_stop(result)
    }

    /// Waits until the nodes answer and have finalized a new round, which it gives.
    pub fn wait_until_live(&mut self, watcher: &mut Watcher) -> Result<Round, Error> {
        let tip = self.wait_until_up(watcher)?;
        self.wait_for_round(tip.next(), watcher).map(|()| tip.next())
    }

    /// Waits until some node has finalized `round`.
    pub fn wait_for_round(&mut self, round: Round, watcher: &mut Watcher) -> Result<(), Error> {
        let mut follower = super::Follower::new(self.testnet.clone(), round.minus(1));
        let result = wait_for("a final round", START_TIMEOUT, || {
            self.check()?;
            tell(watcher, "waiting for a final round", 0, 1)?;
            Ok(follower.poll().is_some().then_some(()))
        });
        self.or_stop(result)
    }

    /// Keeps the scenario going, if there is one, and gives the nodes that have ended since the
    /// last call without having left the chain. It also starts those that have joined.
    /// `tip` is the last round that the caller knows to be final.
    pub fn tend(&mut self, tip: Round) -> Result<Vec<Exit>, Error> {
        self.apply_due_actions(tip)?;
        let mut exits = Vec::new();
        for (&node, child) in &mut self.children {
            let Ok(Some(status)) = child.try_wait() else { continue };
            if let Some(run) = &mut self.scenario_run
                && run.ended_in_outage(node)
            {
                continue;
            }
            let said = last_line(&log_path(self.testnet.home(node).path()))
                .filter(|_| status.code().is_some());
            exits.push(Exit {
                node,
                failure: (!status.success()).then(|| said.unwrap_or_else(|| status.to_string())),
            });
        }
        for exit in &exits {
            self.children.remove(&exit.node);
        }
        exits.retain(|exit| !self.has_left(exit.node));
        if !self.launch.detach {
            self.adopt_joiners()?;
            self.start_requested()?;
        }
        Ok(exits)
    }

    /// As [`tend`](Self::tend), for a caller that needs every node.
    pub(crate) fn check(&mut self) -> Result<(), Error> {
        self.tend(Round(0))?.into_iter().next().map_or(Ok(()), |exit| Err(exit.into()))
    }

    /// Asks every node to stop, and kills those that have not after a while.
    fn stop(&mut self) {
        let nodes: Vec<_> = self.children.keys().copied().collect();
        for &node in &nodes {
            self.signal(node, Signal::TERM);
            self.signal(node, Signal::CONT);
        }
        let _ = wait_for("the nodes to stop", Duration::from_secs(10), || {
            for child in self.children.values_mut() {
                if matches!(child.try_wait(), Ok(None)) {
                    return Ok(None);
                }
            }
            Ok(Some(()))
        });
        for node in nodes {
            self.kill(node);
        }
    }
}

impl Drop for Fleet {
    fn drop(&mut self) {
        if !self.launch.detach {
            self.stop();
        }
    }
}

/// A command whose errors go to the end of `log`. Unless it is to be detached, its standard input is a pipe.
pub(super) fn background_command(
    program: &Path,
    log: &Path,
    detach: bool,
) -> Result<Command, FileError> {
    let log = File::options()
        .create(true)
        .append(true)
        .open(log)
        .map_err(|error| FileError::new(log, error))?;
    let mut command = Command::new(program);
    // These are meant for one node, and would set all of a testnet's alike.
    for (name, _) in std::env::vars_os().filter(|(name, _)| {
        name.to_string_lossy().starts_with("VERS_") && name != "VERS_LOG_FORMAT"
    }) {
        command.env_remove(name);
    }
    command
        .stdin(if detach { Stdio::null() } else { Stdio::piped() })
        .stdout(Stdio::null())
        .stderr(log);
    // A group of its own keeps Ctrl-C for the launcher, which then stops the nodes in order.
    command.process_group(0);
    Ok(command)
}

pub(super) fn log_path(home: &Path) -> PathBuf {
    home.join("node.log")
}

pub(super) fn last_line(log: &Path) -> Option<String> {
    let text = String::from_utf8_lossy(&fs::read(log).ok()?).into_owned();
    Some(text.lines().next_back()?.trim_start_matches("error: ").to_owned())
}
