//! A node in a scenario: the honest one, the adversaries around it, and a record of what it does.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use vers_chain::{Block, Header, NodeIndex, Round};
use vers_consensus::{self as consensus, Alarm, Time};
use vers_node::{Epochs, Event, Input, Machine, Message, NodeError, Output, Replica, Route};

use super::bad_proposal::BadProposal;
use super::corrupt_share::CorruptShare;
use super::discrepancy::Discrepancy;
use super::garble::Garble;
use super::invalid_block::InvalidBlock;
use super::lie::Liar;
use super::meter::Meter;
use super::outages::Outages;
use super::padded_proposal::{PaddedProposal, pads};
use super::partition::Partition;
use super::recorder::Recorder;
use super::rules::{Admission, Rules};
use super::scripted_amendments::ScriptedAmendments;
use super::scripted_client::ScriptedClient;
use super::scripted_load::ScriptedLoad;
use super::sightings::Sightings;
use super::steered::{Steered, Steering};
use super::twins::Twins;
use super::withhold::Withhold;
use super::witness::Witness;
use super::work_meter::{Reading, WorkMeter};
use super::{Adversary, Context, Deal};
use crate::Scenario;
use crate::judge::trace::{Observation, Tables};
use crate::report::Happening;
use crate::scenario::{Equivocation, Kind};

/// How often an actor wakes while it cannot run: before its clock starts, or as an outage begins.
const IDLE_POLL: Duration = Duration::from_millis(10);

/// An output that is held back until it is due.
struct Delayed {
    due: Time,
    output: Output,
}

/// The parts of an actor that follow a scenario's events.
struct Timed {
    sightings: Sightings,
    rules: Rules,
    outages: Outages,
}

pub(crate) struct Actor {
    replica: Replica,
    scenario: Arc<Scenario>,
    /// In the order in which they act, starting next to the honest node.
    adversaries: Vec<Box<dyn Adversary>>,
    /// Set for an honest node of a judged run.
    meter: Option<Meter>,
    work: Option<WorkMeter>,
    alarm: Alarm,
    delayed: Vec<Delayed>,
    outputs: VecDeque<Output>,
    observations: Vec<Observation>,
    /// Set if anybody will judge the run. If not, only outages and epochs are observed.
    recorder: Option<Recorder>,
    timed: Timed,
    /// The last round in which it published a block.
    led: Round,
    /// The last epoch that it was seen to know.
    entered: u32,
}

impl Actor {
    /// Wraps a node. `twin` opens a second one under its key, if the scenario has it run twice.
    pub(crate) fn new(
        replica: Replica,
        scenario: Arc<Scenario>,
        since: Round,
        records: bool,
        twin: impl FnOnce(&Epochs) -> Result<Replica, NodeError>,
    ) -> Result<Self, NodeError> {
        let me = replica.seat().node;
        let kinds = || scenario.attacks.iter().map(|attack| &attack.kind);
        let mut adversaries: Vec<Box<dyn Adversary>> = Vec::new();
        let is_judged = records && !scenario.is_faulty(me);
        if is_judged {
            adversaries.push(Box::new(Witness::default()));
            if scenario.has_clients {
                adversaries.push(Box::new(ScriptedClient::default()));
            }
        }
        adversaries.extend([
            Box::new(InvalidBlock) as Box<dyn Adversary>,
            Box::new(Discrepancy),
            Box::new(Withhold),
            Box::new(ScriptedAmendments::default()),
            Box::new(ScriptedLoad::default()),
            Box::new(CorruptShare::default()),
            Box::new(Liar::default()),
            Box::new(BadProposal::default()),
            Box::new(PaddedProposal::default()),
        ]);
        if kinds().any(|kind| matches!(kind, Kind::Twins { nodes } if nodes.contains(&me))) {
            adversaries.push(Box::new(Twins::new(twin(replica.epochs())?)));
        }
        if kinds().any(|kind| matches!(kind, Kind::Garble { nodes } if nodes.contains(&me))) {
            adversaries.push(Box::new(Garble::default()));
        }
        adversaries.push(Box::new(Partition::default()));
        Ok(Self {
            recorder: records.then(|| Recorder::new(scenario.is_traced, &replica)),
            replica,
            scenario,
            adversaries,
            meter: is_judged.then(Meter::default),
            work: is_judged.then(WorkMeter::default),
            alarm: Alarm::new(Time::ZERO),
            delayed: Vec::new(),
            outputs: VecDeque::new(),
            observations: Vec::new(),
            timed: Timed {
                sightings: Sightings::default(),
                rules: Rules::default(),
                outages: Outages::new(since),
            },
            led: Round(0),
            entered: 0,
        })
    }

    /// What it did since the last call. The runner must record these before it sends the outputs.
    pub(crate) fn take_observations(&mut self) -> Vec<Observation> {
        let mut observations = std::mem::take(&mut self.observations);
        match &mut self.recorder {
            // These go first, since the runner may stop the node at one of the others.
            Some(recorder) => {
                drop(observations.splice(0..0, recorder.take_observations(self.alarm.now())))
            }
            None => observations.retain(|seen| {
                matches!(seen, Observation::OutageBegan(..) | Observation::Entered(_))
            }),
        }
        observations
    }

    /// Hands the node to an attacker, if the scenario says that it is one of the attacker's.
    pub(crate) fn steer(&mut self, steering: &Steering) {
        if self.scenario.is_steered(self.replica.seat().node) {
            // A partition is the network's doing, so it stays outermost.
            let place = self.adversaries.len() - 1;
            self.adversaries.insert(place, Box::new(Steered::new(steering.clone())));
        }
    }

    /// The round up to which its outages are behind it.
    pub(crate) fn since(&self) -> Round {
        self.timed.outages.since
    }

    /// Whether it asks the one peer that it sends this message to for a relay, as a faulty node can.
    pub(crate) fn asks_to_relay(&self, message: &Message) -> bool {
        matches!(message, Message::Consensus(consensus::Message::Proposal(..)))
            && pads(&self.scenario, self.replica.seat().node, self.replica.round())
    }

    fn timed(&mut self) -> (&mut Timed, Context<'_>) {
        let Self { replica, scenario, alarm, observations, .. } = self;
        (&mut self.timed, Context { replica, scenario, alarm, observations })
    }

    fn stack(&mut self) -> (&mut [Box<dyn Adversary>], Context<'_>) {
        let Self { replica, scenario, alarm, observations, .. } = self;
        (&mut self.adversaries, Context { replica, scenario, alarm, observations })
    }

    /// Runs the honest node on so many inputs, and notes the signatures that it checks as work for `peer`.
    fn metered<T>(
        &mut self,
        peer: Option<NodeIndex>,
        inputs: usize,
        run: impl FnOnce(&mut Replica) -> T,
    ) -> T {
        let (round, before) = (self.replica.round(), self.replica.seat().spec.recorded_checks());
        let reading = Reading::of(&self.replica);
        let result = run(&mut self.replica);
        if let Some(work) = &mut self.work {
            work.worked(reading, inputs as u64, &self.replica);
        }
        let spec = &self.replica.seat().spec;
        let checks = spec.recorded_checks() - before;
        if let Some(meter) = &mut self.meter {
            meter.checked(peer, checks, self.alarm.now(), spec);
        }
        if let Some(recorder) = &mut self.recorder {
            recorder.checked(round, checks, &self.replica);
        }
        result
    }

    fn log(&mut self, what: Happening, input: &Input) {
        if let (Some(recorder), Input::Message(from, message, _)) = (&mut self.recorder, input) {
            recorder.log_incoming(what, *from, message, &self.replica);
        }
    }

    /// Gives an input that the rules have let through to the adversaries and the honest node.
    fn deliver(&mut self, input: Input) {
        self.log(Happening::Receive, &input);
        let (adversaries, mut context) = self.stack();
        for adversary in adversaries {
            adversary.receive(&mut context, &input);
        }
        let peer = match input {
            Input::Message(from, ..) => Some(from),
            _ => None,
        };
        let now = self.alarm.now();
        self.metered(peer, 1, |replica| replica.handle(now, input));
    }

    /// A node that restarts publishes every block of its own that its log holds: first the honest
    /// one, and then any that an adversary made under its key.
    fn is_forgery_from_log(&mut self, output: &Output) -> bool {
        let Output::Gossip(Message::Consensus(consensus::Message::Block(block))) = output else {
            return false;
        };
        let Header { round, shard, leader, .. } = block.header.value;
        let forges = |kind: &Kind| match kind {
            Kind::Discrepancy(Equivocation { shards, .. }) | Kind::InvalidBlock { shards, .. } => {
                shards.contains(&shard)
            }
            Kind::Twins { nodes } | Kind::Garble { nodes } | Kind::Steered { nodes } => {
                nodes.contains(&leader)
            }
            _ => false,
        };
        let is_repeat = self.led == round;
        self.led = round;
        is_repeat && self.scenario.attacks_in(round).any(forges)
    }

    fn observe_honest(&mut self, output: &Output) {
        if let Output::Gossip(message) = output {
            self.timed.sightings.note(message, self.alarm.now());
        }
        if self.recorder.is_none() {
            return;
        }
        match output {
            Output::Gossip(Message::Consensus(message)) => {
                self.observations.extend(Observation::of_signed(
                    message,
                    self.replica.epochs().at(message.round()),
                ));
            }
            Output::Event(Event::Reported(report, marks)) => {
                let report = Arc::clone(report);
                self.observations.push(Observation::Reported { report, view: marks.clone() });
            }
            Output::Event(Event::Final { round, summary, to_final, .. }) => {
                self.observations.extend([
                    Observation::Final {
                        outcome: round.outcome().clone(),
                        path: summary.path,
                        attempt: summary.attempt,
                        duration: *to_final,
                        transfers: summary.transfers.clone(),
                        tables: self.replica.is_sound().then(|| Tables::of(self.replica.ledger())),
                    },
                    Observation::Named {
                        round: round.outcome().round,
                        liars: summary.liars.clone(),
                    },
                ])
            }
            Output::Event(Event::Settled(round, summary)) => {
                let liars = summary.liars.clone();
                self.observations.push(Observation::Named { round: *round, liars });
            }
            _ => {}
        }
    }

    fn observe_sent(&mut self, outputs: &[Output]) {
        let me = self.replica.seat().node;
        let mut messages: Vec<_> = outputs
            .iter()
            .filter_map(|output| match output {
                Output::Gossip(Message::Consensus(message))
                | Output::Send(_, Message::Consensus(message)) => Some(message),
                _ => None,
            })
            .collect();
        messages.dedup();
        // An attacker may sign at one of its nodes and send from another.
        let scenario = &self.scenario;
        let is_own =
            |signer| signer == me || scenario.is_steered(me) && scenario.is_steered(signer);
        self.observations.extend(messages.into_iter().filter_map(|message| match message {
            consensus::Message::Block(block) if is_own(block.header.leader) => {
                Some(Observation::SentBlock(block.clone()))
            }
            consensus::Message::Report(report) if is_own(report.node) => {
                Some(Observation::SentReport(Arc::clone(report)))
            }
            _ => None,
        }));
    }

    /// Queues what the adversaries make of a block that the node publishes.
    fn deal(&mut self, block: Block) {
        let (adversaries, context) = self.stack();
        let mut deals = vec![Deal { block, to: None, delay: Duration::ZERO }];
        for adversary in adversaries.iter() {
            deals = adversary.deal(&context, deals);
        }
        for Deal { block, to, delay } in deals {
            let due = self.alarm.now() + delay;
            let message = Message::Consensus(consensus::Message::Block(block));
            match to {
                Some(nodes) => {
                    for node in nodes {
                        let output = Output::Send(node, message.clone());
                        self.delayed.push(Delayed { due, output });
                    }
                }
                None => self.delayed.push(Delayed { due, output: Output::Gossip(message) }),
            }
        }
    }

    /// Removes the delayed outputs that are due, and arms the alarm for the others.
    fn take_due_outputs(&mut self) -> Vec<Output> {
        let mut outputs = Vec::new();
        for delayed in std::mem::take(&mut self.delayed) {
            if self.alarm.is_due_or_set(delayed.due) {
                outputs.push(delayed.output);
            } else {
                self.delayed.push(delayed);
            }
        }
        outputs
    }
}

impl Machine for Actor {
    fn handle(&mut self, now: Time, input: Input) {
        self.alarm = Alarm::new(now);
        self.alarm.set(now);
        if let (Some(recorder), Input::Message(from, message, _)) = (&mut self.recorder, &input) {
            recorder.arrived(*from, message, &self.replica);
        }
        let (Timed { sightings, rules, .. }, mut context) = self.timed();
        if let Input::Message(_, message, _) = &input
            && context.scenario.awaits_events()
        {
            sightings.note(message, now);
        }
        match rules.admit(input, sightings, &mut context) {
            Admission::Passed(input) => self.deliver(input),
            Admission::Dropped(input) => self.log(Happening::Drop, &input),
            Admission::Kept => {}
        }
    }

    fn advance(&mut self, now: Time) -> Result<(), NodeError> {
        self.alarm = Alarm::new(now);
        // A real node's clock starts once its peers are connected. Only then can it deal to each.
        if now.is_zero() {
            self.alarm.set(now + IDLE_POLL);
            return Ok(());
        }
        let (Timed { sightings, rules, outages }, mut context) = self.timed();
        sightings.note_round(context.replica, now);
        if outages.begin_due(sightings, &mut context) {
            if let Some(recorder) = &mut self.recorder {
                recorder.stopped(&self.replica);
            }
            self.alarm.set(now + IDLE_POLL);
            return Ok(());
        }
        for input in rules.take_due(sightings, &mut context) {
            self.deliver(input);
        }

        if let Some(meter) = &mut self.meter {
            meter.held(&self.replica);
        }
        let held = self.replica.held_messages().count();
        self.metered(None, 1 + held, |replica| replica.advance(now))?;
        let epoch = self.replica.epochs().latest().epoch();
        if std::mem::replace(&mut self.entered, epoch) < epoch {
            self.observations.push(Observation::Entered(epoch));
        }
        let mut honest = Vec::new();
        while let Some(output) = self.replica.poll_output() {
            if self.is_forgery_from_log(&output) {
                continue;
            }
            self.observe_honest(&output);
            if let Some(meter) = &mut self.meter {
                meter.sent(&output, now, &self.replica);
            }
            match output {
                Output::Gossip(Message::Consensus(consensus::Message::Block(block))) => {
                    self.deal(block)
                }
                other => honest.push(other),
            }
        }
        if let Some(meter) = &mut self.meter {
            meter.held_in_round(&self.replica);
            self.observations.extend(meter.take_breach(&self.replica));
        }
        if let Some(work) = &mut self.work {
            self.observations.extend(work.end_turn(&honest, &self.replica));
        }
        let mut outputs = self.take_due_outputs();
        outputs.extend(honest);

        let (adversaries, mut context) = self.stack();
        for adversary in adversaries {
            outputs = adversary.rewrite(&mut context, outputs)?;
        }
        if let Some(recorder) = &mut self.recorder {
            for output in &outputs {
                recorder.sent(output, &self.replica);
            }
            self.observe_sent(&outputs);
        }
        self.outputs.extend(outputs);
        Ok(())
    }

    fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    fn route(&mut self, message: &Message) -> Route {
        self.replica.route(message)
    }

    fn hand_out_jobs(&mut self, workers: usize) {
        self.replica.hand_out_jobs(workers);
    }

    fn alarm(&self) -> Option<Time> {
        let inner = self.replica.alarm().filter(|_| !self.alarm.now().is_zero());
        self.alarm.next().into_iter().chain(inner).min()
    }

    fn replica(&self) -> &Replica {
        &self.replica
    }
}
