//! A scenario on a fleet: receiving the nodes' observations, and carrying out the scheduler's
//! actions.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::io::BufReader;
use std::path::Path;
use std::process::ChildStdout;
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use rustix::process::Signal;
use vers_chain::{NodeIndex, Round};
use vers_node::home::{self, text::FileError};

use super::{Fleet, Launch};
use crate::judge::trace::{Observation, Trace};
use crate::launcher::members::Joined;
use crate::launcher::role::read_observation;
use crate::launcher::{GENESIS, Role, SCENARIO, TRACED, Testnet};
use crate::progress::{POLL, tell};
use crate::report::Mode;
use crate::scenario::Stop;
use crate::scheduler::{FaultScheduler, NodeAction};
use crate::{Error, Report, Scenario, Watcher, judge};

/// How many steps without a final round make a stall.
const PATIENCE: u32 = 80;

impl Scenario {
    /// Runs it on processes of `program`, the `vers` binary, in a temporary folder.
    pub fn run(&self, program: &Path, watcher: &mut Watcher) -> Result<Report, Error> {
        let launch = Launch { scenario: Some(self.clone()), ..Launch::new(program) };
        let mut fleet = Fleet::in_temporary(&self.blueprint, launch, true)?;
        while let Some(run) = fleet
            .scenario_run
            .as_ref()
            .filter(|run| !run.scheduler.is_over(run.started.elapsed(), PATIENCE))
        {
            tell(watcher, "rounds", run.scheduler.tip().0, self.rounds.0)?;
            thread::sleep(POLL);
            fleet.check()?;
        }
        fleet.stop();

        let (genesis, _) = home::read_genesis(&fleet.testnet().dir().join(GENESIS))?;
        let Recording { trace, restarts } =
            fleet.scenario_run.take().map(ScenarioRun::finish).unwrap_or_default();
        judge::report(self, &genesis, Mode::Processes, &trace, restarts)
    }
}

/// What a finished run leaves for the judge.
#[derive(Default)]
struct Recording {
    trace: Trace,
    restarts: u32,
}

/// The launcher's state for the scenario that a fleet is running.
pub(super) struct ScenarioRun {
    role: Role,
    scheduler: FaultScheduler,
    started: Instant,
    trace: Trace,
    sender: mpsc::Sender<(NodeIndex, Duration, Observation)>,
    receiver: mpsc::Receiver<(NodeIndex, Duration, Observation)>,
    /// For each node, the thread that reads its latest process.
    readers: BTreeMap<NodeIndex, JoinHandle<()>>,
    /// The nodes that were told to go on. One may not have stopped itself yet by then.
    resumed: BTreeSet<NodeIndex>,
}

impl ScenarioRun {
    /// Puts the scenario where the testnet's nodes will read it.
    pub(super) fn new(
        scenario: &Scenario,
        testnet: &Testnet,
        records: bool,
    ) -> Result<Self, Error> {
        let (genesis, spec) = home::read_genesis(&testnet.dir().join(GENESIS))?;
        let blueprint = &scenario.blueprint;
        if genesis.settings != blueprint.settings
            || spec.fees() != blueprint.fees
            || genesis.nodes.len() != usize::from(blueprint.nodes)
            || genesis.accounts.len() < blueprint.balances.iter().map(Vec::len).sum()
        {
            return Err(Error::OtherNetwork(testnet.dir().to_owned()));
        }
        home::write_file(&testnet.dir().join(SCENARIO), scenario.text().as_bytes())?;
        if scenario.is_traced && records {
            home::write_file(&testnet.dir().join(TRACED), b"")?;
        }

        let script = if records { scenario.clone() } else { scenario.clone().repeating() };
        let (sender, receiver) = mpsc::channel();
        Ok(Self {
            role: Role { seed: scenario.seed, since: None, records },
            scheduler: FaultScheduler::new(Arc::new(script)),
            started: Instant::now(),
            trace: Trace::new(),
            sender,
            receiver,
            readers: BTreeMap::new(),
            resumed: BTreeSet::new(),
        })
    }

    pub(super) fn role(&self, since: Option<Round>) -> Role {
        Role { since, ..self.role }
    }

    pub(super) fn listen(&mut self, node: NodeIndex, pipe: ChildStdout) {
        self.receive_remaining(node);
        let mut pipe = BufReader::new(pipe);
        let (sender, started) = (self.sender.clone(), self.started);
        let read = move || {
            while let Some(observation) = read_observation(&mut pipe) {
                let _ = sender.send((node, started.elapsed(), observation));
            }
        };
        self.readers.insert(node, thread::spawn(read));
    }

    fn receive(&mut self) {
        for (node, time, observation) in self.receiver.try_iter() {
            if matches!(observation, Observation::OutageBegan(..)) {
                self.resumed.remove(&node);
            }
            self.scheduler.observe(self.started.elapsed(), node, &observation);
            if self.role.records {
                self.trace.extend([(node, Observation::At(time)), (node, observation)]);
            }
        }
    }

    /// Receives the last observations of a node whose process has ended.
    fn receive_remaining(&mut self, node: NodeIndex) {
        if let Some(reader) = self.readers.remove(&node) {
            let _ = reader.join();
        }
        self.receive();
    }

    pub(super) fn is_away(&self, node: NodeIndex) -> bool {
        self.scheduler.is_away(node)
    }

    /// Whether a node's process, which has ended, did so because the scenario says so.
    pub(super) fn ended_in_outage(&mut self, node: NodeIndex) -> bool {
        self.receive_remaining(node);
        self.is_away(node)
    }

    fn finish(mut self) -> Recording {
        let nodes: Vec<_> = self.readers.keys().copied().collect();
        for node in nodes {
            self.receive_remaining(node);
        }
        Recording { trace: self.trace, restarts: self.scheduler.restarts() }
    }
}

impl Fleet {
    /// A testnet that has resumed may have it already.
    fn start_joiner(&mut self, joiner: Joined, since: Round) -> Result<(), Error> {
        if self.joined.contains(&joiner) {
            return Ok(());
        }
        self.kill(joiner.node);
        self.testnet().admit(joiner)?;
        self.joined.push(joiner);
        self.spawn(joiner.node, Some(since))
    }

    /// Resumes and restarts the nodes that are due. `tip` is a round that is known to be final.
    pub(super) fn apply_due_actions(&mut self, tip: Round) -> Result<(), Error> {
        let Some(run) = &mut self.scenario_run else { return Ok(()) };
        run.receive();
        let now = run.started.elapsed();
        run.scheduler.reach(now, tip);
        let actions = run.scheduler.take_due_actions(now);
        for action in &actions {
            if let NodeAction::Resume(node) = action {
                run.resumed.insert(*node);
            }
        }
        for node in run.resumed.clone() {
            self.signal(node, Signal::CONT);
        }

        for action in actions {
            if let NodeAction::Join { node, epoch, since } = action {
                self.start_joiner(Joined { node, epoch }, since)?;
            }
            let NodeAction::Restart { node, since, stop } = action else { continue };
            self.kill(node);
            let database = self.testnet().home(node).db_path();
            if stop == Stop::Wipe && database.exists() {
                fs::remove_dir_all(&database).map_err(|error| FileError::new(&database, error))?;
            }
            self.spawn(node, Some(since))?;
        }
        Ok(())
    }
}
