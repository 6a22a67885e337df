//! A scenario's node as a process of its own. It writes its observations to standard output, each
//! after its length, for the launcher to read.

use std::io::{self, Read, Write};
use std::sync::Arc;

use rustix::process::Signal;
use vers_chain::store::DiskBackend;
use vers_chain::{Round, codec};
use vers_consensus::{Seat, Time};
use vers_node::home::{self, Home, HomeError};
use vers_node::signing_log::{self, DiskFile};
use vers_node::{
    Disk, Epochs, Input, Machine, Message, Node, NodeError, Options, Output, Replica, Route,
};

use super::{GENESIS, SCENARIO, TRACED, send_signal};
use crate::adversary::Actor;
use crate::judge::trace::Observation;
use crate::scenario::Stop;
use crate::{Error, Scenario};

/// How long a node waits for all its peers before round 1, unless one is away in that round.
const STARTUP_WAIT_MS: u32 = 30_000;

/// What a launcher tells a node's process of its part. It is for the `vers` binary alone.
#[doc(hidden)]
#[derive(Debug, Clone, Copy)]
pub struct Role {
    pub seed: u64,
    /// Set for a restart: the outages up to this round are behind the node.
    pub since: Option<Round>,
    /// Whether this is one judged run. If not, the scenario repeats.
    pub records: bool,
}

impl Role {
    pub(super) fn arguments(self) -> Vec<String> {
        let mut arguments = vec!["scenario".into(), "node".into(), format!("--seed={}", self.seed)];
        arguments.extend(self.since.map(|since| format!("--since={since}")));
        arguments.extend(self.records.then(|| "--records".into()));
        arguments
    }

    /// Starts the node in this folder of a testnet.
    pub fn start(self, home: &Home, is_cancelled: &dyn Fn() -> bool) -> Result<Node, Error> {
        let testnet = home.path().join("..");
        let mut scenario = Scenario::find(testnet.join(SCENARIO))?.with_seed(self.seed);
        scenario.is_traced = testnet.join(TRACED).exists();
        let scenario = Arc::new(if self.records { scenario } else { scenario.repeating() });
        let mut config = home.config().map_err(NodeError::from)?;
        config.check_all_signatures |= scenario.blueprint.config.check_all_signatures;
        let all_begin = (0..scenario.blueprint.nodes)
            .all(|node| scenario.outage(vers_chain::NodeIndex(node), Round(1)).is_none());
        if self.since.is_some() {
            config.p2p.startup_wait_ms = 0;
        } else if all_begin && self.records {
            config.p2p.startup_wait_ms = STARTUP_WAIT_MS;
        }
        Ok(Node::start_unless(is_cancelled, home, &config, false, |replica| {
            let seat = Arc::clone(replica.seat());
            Actor::new(replica, scenario, self.since.unwrap_or_default(), self.records, |known| {
                open_twin(home, &seat, known)
            })
            .map(Observed)
        })?)
    }
}

fn open_twin(home: &Home, seat: &Seat, known: &Epochs) -> Result<Replica, NodeError> {
    let (genesis, _) =
        home::read_genesis(&home.path().join("..").join(GENESIS)).map_err(HomeError::File)?;
    let path = home.path().join("twin-signing.log");
    let mut log = DiskFile::new(path.clone());
    if !path.exists() {
        signing_log::create(&mut log, &seat.spec, seat.node)?;
    }
    let disk = Disk {
        store: Box::new(DiskBackend::open(&home.path().join("twin-db"))?),
        log: Box::new(log),
    };
    let seat = Seat { spec: Arc::clone(&seat.spec), key: seat.key.clone(), ..*seat };
    Replica::open_with(known, seat, &genesis.accounts, disk, Options::default(), Time::ZERO)
}

fn write_observation(pipe: &mut impl Write, observation: &Observation) -> io::Result<()> {
    let bytes = codec::encode(observation);
    let length = (bytes.len() as u32).to_le_bytes();
    pipe.write_all(&[&length, &bytes[..]].concat())?;
    pipe.flush()
}

/// The next observation, or `None` once the node has ended, perhaps in the middle of one.
pub(super) fn read_observation(pipe: &mut impl Read) -> Option<Observation> {
    let mut length = [0; 4];
    pipe.read_exact(&mut length).ok()?;
    let mut bytes = Vec::new();
    pipe.take(u32::from_le_bytes(length).into()).read_to_end(&mut bytes).ok()?;
    codec::decode(&bytes).ok()
}

struct Observed(Actor);

impl Machine for Observed {
    fn handle(&mut self, now: Time, input: Input) {
        self.0.handle(now, input);
    }

    fn advance(&mut self, now: Time) -> Result<(), NodeError> {
        self.0.advance(now)?;
        for observation in self.0.take_observations() {
            // This fails only if the launcher is gone, and then the node is about to stop.
            let _ = write_observation(&mut io::stdout(), &observation);
            if let Observation::OutageBegan(scheduled) = observation {
                let is_pause = scheduled.outage.stop == Stop::Pause;
                send_signal(std::process::id(), if is_pause { Signal::STOP } else { Signal::KILL });
            }
        }
        Ok(())
    }

    fn hand_out_jobs(&mut self, workers: usize) {
        self.0.hand_out_jobs(workers);
    }

    fn poll_output(&mut self) -> Option<Output> {
        self.0.poll_output()
    }

    fn route(&mut self, message: &Message) -> Route {
        self.0.route(message)
    }

    fn alarm(&self) -> Option<Time> {
        self.0.alarm()
    }

    fn replica(&self) -> &Replica {
        self.0.replica()
    }
}
