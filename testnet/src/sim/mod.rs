//! The deterministic simulator: every node's own logic, under one virtual clock.
//!
//! Time moves in whole milliseconds. Every delay, loss and duplicate is drawn from the seed, and
//! nothing else is random, so a run can be replayed to the byte.

mod bandwidth;
mod causes;
mod disk;
mod host;
mod jobs;
mod network;
mod roster;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use vers_chain::{Genesis, NodeIndex, Round, Spec};
use vers_consensus::{Judgement, Seat, Time, Timing};
use vers_node::api::{ApiError, Response, UtcTime};
use vers_node::signing_log::LogError;
use vers_node::{Epochs, Event, Input, Machine, NodeError, Options, Output, Replica, RequestId};

use self::bandwidth::Bandwidth;
use self::causes::Conduct;
use self::disk::MemoryDisk;
use self::host::Host;
use self::network::{Closing, Relays};
use crate::adversary::{Actor, Steering};
use crate::attacker::Attacker;
use crate::blueprint::node_key;
use crate::judge::trace::{Observation, Trace};
use crate::progress::tell;
use crate::report::Mode;
use crate::scenario::{Links, Stop};
use crate::scheduler::{FaultScheduler, NodeAction};
use crate::{Error, Report, Scenario, Watcher, judge};

const TICK: Duration = Duration::from_millis(1);
/// The time of day at which every simulation begins, in milliseconds since 1970: the start of 2026.
const START_OF_TIME: u64 = 1_767_225_600_000;
/// How many steps without a final round make a stall. Virtual time is cheap, and heavy loss slow.
const PATIENCE: u32 = 600;
/// When peers give up on a host that has lost power, as a real node's connections do.
const DEAD_AFTER: Duration = Duration::from_secs(10);

impl Scenario {
    /// Runs it in the simulator. The same scenario and seed give the same report.
    pub fn simulate(&self, watcher: &mut Watcher) -> Result<Report, Error> {
        Simulation::new(self, None)?.run(watcher)
    }

    /// Runs it in the simulator, with some nodes in the hands of an attacker.
    pub fn simulate_against(
        &self,
        attacker: impl Attacker,
        watcher: &mut Watcher,
    ) -> Result<Report, Error> {
        let scenario = self.clone().with_steered(attacker.nodes())?;
        Simulation::new(&scenario, Some(Steering::new(attacker)))?.run(watcher)
    }
}

/// A message on its way to a node.
struct Delivery {
    to: NodeIndex,
    input: Input,
}

struct Simulation {
    scenario: Arc<Scenario>,
    genesis: Genesis,
    spec: Arc<Spec>,
    links: Links,
    rng: ChaCha8Rng,
    now: Time,
    hosts: Vec<Host>,
    /// The messages under way, by their time of arrival.
    in_flight: BTreeMap<Time, Vec<Delivery>>,
    /// If links have a rate, the messages under way are here instead.
    bandwidth: Option<Bandwidth>,
    relays: Relays,
    closings: Vec<Closing>,
    next_guests: Time,
    /// When anything last kept an honest node's messages from another.
    last_disturbed: Time,
    /// The honest nodes in whose names a test has sent something, so that their budgets prove nothing.
    impersonated: BTreeSet<NodeIndex>,
    /// The nodes that a test has speak only wire version 2.
    version_2: BTreeSet<NodeIndex>,
    responses: BTreeMap<RequestId, Result<Response, ApiError>>,
    scheduler: FaultScheduler,
    steering: Option<Steering>,
    trace: Trace,
}

impl Simulation {
    fn new(scenario: &Scenario, steering: Option<Steering>) -> Result<Self, Error> {
        let genesis = scenario.blueprint.genesis(format!("simulation {}", scenario.seed))?;
        let spec = Arc::new(Spec::with_fees(&genesis, scenario.blueprint.fees)?.recording_checks());
        let scenario = Arc::new(scenario.clone());
        let links = scenario.links.unwrap_or_default();
        let mut simulation = Self {
            links,
            bandwidth: links
                .rate
                .map(|rate| Bandwidth::new(scenario.script.last().next_node.index(), rate)),
            relays: Relays::default(),
            closings: Vec::new(),
            next_guests: Time::ZERO,
            last_disturbed: Time::ZERO,
            rng: ChaCha8Rng::seed_from_u64(!scenario.seed),
            now: TICK,
            hosts: Vec::new(),
            in_flight: BTreeMap::new(),
            impersonated: BTreeSet::new(),
            version_2: BTreeSet::new(),
            responses: BTreeMap::new(),
            scheduler: FaultScheduler::new(Arc::clone(&scenario)),
            steering,
            trace: Trace::new(),
            scenario,
            genesis,
            spec,
        };
        for node in simulation.spec.nodes() {
            let skew = simulation.up_to(simulation.links.clock_skew);
            let genesis = Epochs::new(Arc::clone(&simulation.spec));
            simulation.hosts.push(Host::new(node, node_key(node), genesis, skew)?);
        }
        for node in simulation.spec.nodes() {
            simulation.start(node, Round(0))?;
        }
        Ok(simulation)
    }

    fn run(mut self, watcher: &mut Watcher) -> Result<Report, Error> {
        while !self.is_over() {
            self.step()?;
            if let Some(error) = self.steering.as_ref().and_then(Steering::take_error) {
                return Err(Error::Attacker(error));
            }
            tell(watcher, "rounds", self.scheduler.tip().0, self.scenario.rounds.0)?;
        }
        self.report()
    }

    /// What is lost is sent again only every ten steps, and those may be stretched.
    fn is_over(&self) -> bool {
        let stretch = if self.links.loss > 0.0 { Timing::MAX_STRETCH } else { 1 };
        self.scheduler.is_over(self.now, PATIENCE * stretch)
    }

    fn report(&self) -> Result<Report, Error> {
        judge::report(
            &self.scenario,
            &self.genesis,
            Mode::Sim,
            &self.trace,
            self.scheduler.restarts(),
        )
    }

    /// Every index that has had a host.
    fn nodes(&self) -> impl Iterator<Item = NodeIndex> + Clone + use<> {
        (0..self.hosts.len() as u16).map(NodeIndex)
    }

    /// A random whole number of milliseconds.
    fn up_to(&mut self, limit: Duration) -> Duration {
        Duration::from_millis(self.rng.random_range(0..=limit.as_millis() as u64))
    }

    /// Starts a node from what its disk holds, and connects it to those that are up.
    fn start(&mut self, node: NodeIndex, since: Round) -> Result<(), NodeError> {
        if self.now > TICK {
            self.trace.push((node, Observation::Disturbed));
        }
        self.stop(node);
        self.close(|closing| closing.node == node || closing.peer == node);
        let host = &mut self.hosts[node.index()];
        let mut options = Options::default();
        options.window = self.scenario.blueprint.config.window;
        options.mempool_capacity = self.scenario.blueprint.config.mempool_capacity;
        let open = |disk: &MemoryDisk| {
            let seat = Seat {
                spec: Arc::clone(&self.spec),
                node,
                key: host.key.clone(),
                check_all_signatures: self.scenario.blueprint.config.check_all_signatures,
            };
            Replica::open_with(
                &host.admission,
                seat,
                &self.genesis.accounts,
                disk.mount(),
                options,
                self.now + host.skew,
            )
        };
        let mut actor =
            Actor::new(open(&host.disks[0])?, Arc::clone(&self.scenario), since, true, |_| {
                open(&host.disks[1])
            })?;
        if let Some(steering) = &self.steering {
            actor.steer(steering);
        }
        actor.hand_out_jobs(jobs::WORKERS);
        host.jobs.clear();
        host.follow(actor.replica());
        host.actor = Some(Box::new(actor));
        host.is_paused = false;
        host.conduct = Conduct::default();
        // A real node measures its link.
        host.inbox = vec![Input::RoundTrip(2 * self.links.delay)];
        host.inbox.extend(
            UtcTime::from_millis(START_OF_TIME + (self.now + host.skew).as_millis() as u64)
                .map(Input::Clock),
        );
        host.inbox.extend(self.links.rate.map(|rate| Input::Uplink(rate as u64)));

        for peer in self.peers_of(node) {
            self.connect(peer, node);
        }
        Ok(())
    }

    /// Ends a node's process, if it runs. Its host then closes its connections.
    fn stop(&mut self, node: NodeIndex) {
        self.stop_noticed_after(node, self.links.delay + self.links.jitter);
    }

    fn stop_noticed_after(&mut self, node: NodeIndex, delay: Duration) {
        if self.hosts[node.index()].actor.take().is_none() {
            return;
        }
        if let Some(bandwidth) = &mut self.bandwidth {
            bandwidth.reset(node);
        }
        for peer in self.peers_of(node) {
            self.closings.push(Closing { due: self.now + delay, node, peer });
        }
    }

    /// A faulty node may log its own forgeries when peers hand them back, and then stops at its next
    /// replay, as any node does whose key has signed elsewhere. This is what the manual advises.
    fn restart_without_log(&mut self, node: NodeIndex, actor: Box<Actor>) -> Result<(), NodeError> {
        let since = actor.since();
        let host = &mut self.hosts[node.index()];
        host.actor = Some(actor);
        for disk in &host.disks {
            disk.contents().log.clear();
        }
        self.start(node, since)
    }

    /// Moves to the next moment at which anything happens, and gives each node its turn.
    fn step(&mut self) -> Result<(), NodeError> {
        // The scheduler's actions are looked at often enough to fall anywhere in a round.
        let arrival = self.in_flight.keys().next().copied();
        let next = self
            .hosts
            .iter()
            .filter_map(Host::alarm)
            .chain(arrival)
            .chain(self.hosts.iter().flat_map(|host| &host.jobs).map(|job| job.ends))
            .chain(self.closings.iter().map(|closing| closing.due))
            .chain(self.bandwidth.as_ref().and_then(|bandwidth| bandwidth.next(self.now)))
            .fold(self.now + 10 * TICK, Time::min);
        self.now =
            Duration::from_millis(next.as_micros().div_ceil(1_000) as u64).max(self.now + TICK);

        if !self.scheduler.is_quiet() {
            self.trace.push((NodeIndex(0), Observation::Disturbed));
        }
        for action in self.scheduler.take_due_actions(self.now) {
            match action {
                NodeAction::Resume(node) => {
                    self.hosts[node.index()].is_paused = false;
                    self.last_disturbed = self.now;
                }
                NodeAction::Join { node, epoch, since } => self.join(node, epoch, since)?,
                NodeAction::Restart { node, since, stop } => {
                    let mut disk = self.hosts[node.index()].disks[0].contents();
                    disk.cut_power(self.rng.random_range(0..4u32) as usize);
                    if stop == Stop::Wipe {
                        disk.delete_database();
                    }
                    drop(disk);
                    self.start(node, since)?;
                }
            }
        }
        self.deliver_arrivals();
        self.end_jobs();
        self.ask_as_guests();
        for node in self.nodes() {
            self.turn(node)?;
        }
        Ok(())
    }

    /// Runs a node if it is due. One that fails is down afterwards.
    fn turn(&mut self, node: NodeIndex) -> Result<(), NodeError> {
        let host = &mut self.hosts[node.index()];
        let is_due = host.alarm().is_some_and(|alarm| alarm <= self.now);
        if !is_due {
            return Ok(());
        }
        let Some(mut actor) = host.actor.take() else { return Ok(()) };
        let now = self.now + host.skew;
        let mut inbox = std::mem::take(&mut host.inbox);
        for input in inbox.drain(..) {
            if !self.is_outdated(&input, actor.replica()) {
                self.hosts[node.index()].conduct.note_input(&input);
                actor.handle(now, input);
            }
        }
        // It goes back empty, so that it need not grow again in every turn.
        self.hosts[node.index()].inbox = inbox;
        match actor.advance(now) {
            Err(NodeError::Log(LogError::Diverged(_))) if self.scenario.is_faulty(node) => {
                return self.restart_without_log(node, actor);
            }
            Err(NodeError::Removed { .. }) => {
                self.hosts[node.index()].actor = Some(actor);
                self.stop(node);
                return Ok(());
            }
            advanced => advanced?,
        }
        self.follow_epochs(node, actor.replica());

        let mut stop = None;
        let observations = actor.take_observations();
        if !observations.is_empty() {
            self.trace.push((node, Observation::At(self.now)));
        }
        for observation in observations {
            match observation {
                Observation::OutageBegan(scheduled) => stop = Some(scheduled.outage.stop),
                Observation::Disturbed => self.last_disturbed = self.now,
                _ => {}
            }
            self.scheduler.observe(self.now, node, &observation);
            self.trace.push((node, observation));
        }
        self.carry_out(&mut actor);
        let host = &mut self.hosts[node.index()];
        host.actor = Some(actor);
        match stop {
            None => {}
            Some(Stop::Pause) => host.is_paused = true,
            Some(Stop::Crash | Stop::Wipe) => self.stop(node),
            Some(Stop::PowerCut) => {
                for disk in &host.disks {
                    disk.contents().lose_unsynced();
                }
                self.stop_noticed_after(node, DEAD_AFTER);
            }
        }
        Ok(())
    }

    /// Does all that a node has asked for in its turn.
    fn carry_out(&mut self, actor: &mut Actor) {
        let node = actor.replica().seat().node;
        let outputs: Vec<_> = std::iter::from_fn(|| actor.poll_output()).collect();
        if !self.scenario.is_faulty(node) {
            self.check_conduct(actor.replica(), &outputs);
        }
        for output in outputs {
            match output {
                Output::Gossip(message) => self.gossip(actor, message),
                Output::Judged(ticket, Judgement::Relay) => self.relay(node, ticket),
                Output::Send(to, message) if actor.asks_to_relay(&message) => {
                    self.send_for_relay(node, to, message)
                }
                Output::Send(to, message) => self.send(node, to, message),
                Output::Event(Event::Final { round, .. }) => {
                    self.hosts[node.index()].last_round = Some(round)
                }
                Output::Job(job) => self.start_job(node, job),
                Output::Response(id, response) => {
                    self.responses.insert(id, response);
                }
                _ => {}
            }
        }
    }
}
