//! A scenario on a fleet: hearing what the nodes did, and carrying out the director's cues.

use std::collections::{BTreeMap, BTreeSet};
use std::io::BufReader;
use std::path::Path;
use std::process::ChildStdout;
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::Instant;
use std::{fs, iter};

use rustix::process::Signal;
use vers_chain::{NodeIndex, Round};
use vers_node::home::{self, text::FileError};

use super::role::read_observation;
use super::{Fleet, GENESIS, Launch, Role, SCENARIO, Testnet};
use crate::director::{Cue, Director};
use crate::progress::{POLL, tell};
use crate::report::Mode;
use crate::trace::{Observation, Trace};
use crate::{Error, Report, Scenario, Watcher, judge};

/// How many steps without a final round make a stall.
const PATIENCE: u32 = 80;

pub(crate) fn run_scenario(
    scenario: &Scenario,
    program: &Path,
    watcher: &mut Watcher,
) -> Result<Report, Error> {
    let launch = Launch { scenario: Some(scenario.clone()), ..Launch::new(program) };
    let mut fleet = Fleet::in_temporary(&scenario.blueprint, launch, true)?;
    while let Some(stage) = fleet
        .stage
        .as_ref()
        .filter(|stage| !stage.director.is_over(stage.started.elapsed(), PATIENCE))
    {
        tell(watcher, "rounds", stage.director.tip().0, scenario.rounds.0)?;
        thread::sleep(POLL);
        fleet.check()?;
    }
    fleet.stop();

    let (genesis, _) = home::read_genesis(&fleet.testnet().dir().join(GENESIS))?;
    let (trace, restarts) = fleet.stage.take().map(Stage::finish).unwrap_or_default();
    judge::report(scenario, &genesis, Mode::Processes, &trace, restarts)
}

pub(super) struct Stage {
    role: Role,
    director: Director,
    started: Instant,
    trace: Trace,
    sender: mpsc::Sender<(NodeIndex, Observation)>,
    receiver: mpsc::Receiver<(NodeIndex, Observation)>,
    /// For each node, the thread that reads its latest process.
    readers: BTreeMap<NodeIndex, JoinHandle<()>>,
    /// The nodes that were told to go on. One may not have stopped itself yet by then.
    resumed: BTreeSet<NodeIndex>,
}

impl Stage {
    /// Puts the scenario where the testnet's nodes will read it.
    pub(super) fn new(
        scenario: &Scenario,
        testnet: &Testnet,
        records: bool,
    ) -> Result<Self, Error> {
        let (genesis, _) = home::read_genesis(&testnet.dir().join(GENESIS))?;
        let blueprint = &scenario.blueprint;
        if (genesis.settings, genesis.nodes.len()) != (blueprint.settings, blueprint.nodes.into())
            || genesis.accounts.len() < blueprint.balances.iter().map(Vec::len).sum()
        {
            return Err(Error::OtherNetwork(testnet.dir().to_owned()));
        }
        home::write_file(&testnet.dir().join(SCENARIO), scenario.text().as_bytes())?;

        let script = if records { scenario.clone() } else { scenario.clone().repeating() };
        let (sender, receiver) = mpsc::channel();
        Ok(Self {
            role: Role { seed: scenario.seed, since: None, records },
            director: Director::new(Arc::new(script)),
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
        self.hear_out(node);
        let (mut pipe, sender) = (BufReader::new(pipe), self.sender.clone());
        let read = move || {
            iter::from_fn(|| read_observation(&mut pipe))
                .for_each(|observation| drop(sender.send((node, observation))))
        };
        self.readers.insert(node, thread::spawn(read));
    }

    fn hear(&mut self) {
        for (node, observation) in self.receiver.try_iter() {
            if matches!(observation, Observation::Fell(..)) {
                self.resumed.remove(&node);
            }
            self.director.observe(self.started.elapsed(), node, &observation);
            self.trace.extend(self.role.records.then_some((node, observation)));
        }
    }

    /// Takes in all that a process which has ended said.
    fn hear_out(&mut self, node: NodeIndex) {
        drop(self.readers.remove(&node).map(JoinHandle::join));
        self.hear();
    }

    pub(super) fn is_away(&self, node: NodeIndex) -> bool {
        self.director.is_away(node)
    }

    /// Whether a node's process, which has ended, did so because the scenario says so.
    pub(super) fn has_fallen(&mut self, node: NodeIndex) -> bool {
        self.hear_out(node);
        self.is_away(node)
    }

    fn finish(mut self) -> (Trace, u32) {
        self.readers
            .keys()
            .copied()
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|node| self.hear_out(node));
        (self.trace, self.director.restarts())
    }
}

impl Fleet {
    pub(super) fn direct(&mut self, tip: Round) -> Result<(), Error> {
        let Some(stage) = &mut self.stage else { return Ok(()) };
        stage.hear();
        let now = stage.started.elapsed();
        stage.director.reach(now, tip);
        let cues = stage.director.cues(now);
        stage.resumed.extend(
            cues.iter()
                .filter_map(|cue| if let Cue::Resume(node) = cue { Some(*node) } else { None }),
        );
        stage.resumed.clone().into_iter().for_each(|node| self.signal(node, Signal::CONT));

        for cue in cues {
            let Cue::Restart { node, since, wipe } = cue else { continue };
            self.kill(node);
            let database = self.testnet().home(node).db_path();
            if wipe && database.exists() {
                fs::remove_dir_all(&database).map_err(|error| FileError::new(&database, error))?;
            }
            self.spawn(node, Some(since))?;
        }
        Ok(())
    }
}
