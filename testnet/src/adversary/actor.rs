//! A node in a scenario: the honest one, the adversaries around it, and a record of what it does.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use vers_chain::{Block, Header, Round};
use vers_consensus::{self as consensus, Alarm, Time, VoteKind};
use vers_node::{Event, Input, Machine, Message, NodeError, Output, Replica};

use super::bad_proposal::BadProposal;
use super::corrupt_share::CorruptShare;
use super::discrepancy::Discrepancy;
use super::invalid_block::InvalidBlock;
use super::lie::Liar;
use super::partition::Partition;
use super::scripted_load::ScriptedLoad;
use super::twins::Twins;
use super::withhold::Withhold;
use super::{Adversary, Context, Deal};
use crate::Scenario;
use crate::judge::trace::{Observation, Slot, Tables};
use crate::scenario::{Kind, Moment};

/// How often an actor looks whether its clock has started.
const IDLE_POLL: Duration = Duration::from_millis(10);

pub(crate) struct Actor {
    replica: Replica,
    scenario: Arc<Scenario>,
    /// From the inside out.
    adversaries: Vec<Box<dyn Adversary>>,
    alarm: Alarm,
    delayed: Vec<(Time, Output)>,
    outputs: VecDeque<Output>,
    observations: Vec<Observation>,
    /// Whether anybody will judge the run. If not, only outages are observed.
    records: bool,
    /// The outages up to this round are behind it.
    since: Round,
    /// The latest moment of a round that the node has passed.
    passed: (Round, Moment),
    /// The last round in which it published a block.
    led: Round,
}

impl Actor {
    /// Wraps a node. `twin` opens a second one under its key, if the scenario has it run twice.
    pub(crate) fn new(
        replica: Replica,
        scenario: Arc<Scenario>,
        since: Round,
        records: bool,
        twin: impl FnOnce() -> Result<Replica, NodeError>,
    ) -> Result<Self, NodeError> {
        let me = replica.seat().node;
        let has_twin = scenario
            .attacks
            .iter()
            .any(|attack| matches!(&attack.kind, Kind::Twins { nodes } if nodes.contains(&me)));
        let mut adversaries: Vec<Box<dyn Adversary>> = vec![
            Box::new(InvalidBlock),
            Box::new(Discrepancy),
            Box::new(Withhold),
            Box::new(ScriptedLoad::default()),
            Box::new(CorruptShare::default()),
            Box::new(Liar::default()),
            Box::new(BadProposal::default()),
        ];
        if has_twin {
            adversaries.push(Box::new(Twins::new(twin()?)));
        }
        adversaries.push(Box::new(Partition::default()));
        Ok(Self {
            replica,
            scenario,
            adversaries,
            alarm: Alarm::new(Time::ZERO),
            delayed: Vec::new(),
            outputs: VecDeque::new(),
            observations: Vec::new(),
            records,
            since,
            passed: (Round(0), Moment::Start),
            led: Round(0),
        })
    }

    /// What it did since the last call. These must be safe before its outputs are carried out.
    pub(crate) fn take_observations(&mut self) -> Vec<Observation> {
        self.observations.retain(|observation| {
            self.records || matches!(observation, Observation::OutageBegan(..))
        });
        std::mem::take(&mut self.observations)
    }

    fn stack(&mut self) -> (&mut [Box<dyn Adversary>], Context<'_>) {
        let Self { replica, scenario, alarm, observations, .. } = self;
        (&mut self.adversaries, Context { replica, scenario, alarm, observations })
    }

    /// Whether an outage begins now. It is for the runner to make it so.
    fn begin_due_outage(&mut self) -> bool {
        let round = self.replica.round();
        let due = self.scenario.outage(self.replica.seat().node, round);
        let due = due.filter(|&(outage, until)| {
            until > self.since && (outage.at == Moment::Start || self.passed == (round, outage.at))
        });
        let Some((outage, until)) = due else { return false };
        self.since = until;
        self.observations.push(Observation::OutageBegan(outage, until));
        true
    }

    /// A node that restarts publishes every block of its own that its log holds: first the honest
    /// one, and then any that an adversary made under its key.
    fn is_forgery_from_log(&mut self, output: &Output) -> bool {
        let Output::Gossip(Message::Consensus(consensus::Message::Block(block))) = output else {
            return false;
        };
        let Header { round, shard, leader, .. } = block.header.value;
        let forges = |kind: &Kind| match kind {
            Kind::Discrepancy { shards, .. } | Kind::InvalidBlock { shards, .. } => {
                shards.contains(&shard)
            }
            Kind::Twins { nodes } => nodes.contains(&leader),
            _ => false,
        };
        std::mem::replace(&mut self.led, round) == round
            && self.scenario.attacks_in(round).any(forges)
    }

    fn observe_honest(&mut self, output: &Output) {
        match output {
            Output::Gossip(Message::Consensus(consensus::Message::Report(report))) => {
                self.passed = (report.round, Moment::Report)
            }
            Output::Gossip(Message::Consensus(consensus::Message::Vote(vote)))
                if vote.kind == VoteKind::Precommit =>
            {
                self.passed = (vote.round, Moment::Precommit);
            }
            _ => {}
        }
        if !self.records {
            return;
        }
        match output {
            Output::Gossip(Message::Consensus(message)) => {
                let signed = Slot::of(message, &self.replica.seat().spec);
                self.observations.extend(
                    signed.map(|(slot, digest)| Observation::Signed(message.round(), slot, digest)),
                );
            }
            Output::Event(Event::Reported(report, marks)) => {
                self.observations.push(Observation::Reported(Arc::clone(report), marks.clone()))
            }
            Output::Event(Event::Final { round, summary, .. }) => self.observations.extend([
                Observation::Final {
                    outcome: round.outcome().clone(),
                    path: summary.path,
                    transfers: summary.transfers.clone(),
                    tables: self.replica.is_sound().then(|| Tables::of(self.replica.ledger())),
                },
                Observation::Named(round.outcome().round, summary.liars.clone()),
            ]),
            Output::Event(Event::Settled(round, summary)) => {
                self.observations.push(Observation::Named(*round, summary.liars.clone()))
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
        self.observations.extend(messages.into_iter().filter_map(|message| match message {
            consensus::Message::Block(block) if block.header.leader == me => {
                Some(Observation::SentBlock(block.clone()))
            }
            consensus::Message::Report(report) => Some(Observation::SentReport(Arc::clone(report))),
            _ => None,
        }));
    }

    /// Queues what the adversaries make of a block that the node publishes.
    fn deal(&mut self, block: Block) {
        let (adversaries, context) = self.stack();
        let honest = vec![Deal { block, to: None, delay: Duration::ZERO }];
        for Deal { block, to, delay } in
            adversaries.iter().fold(honest, |deals, adversary| adversary.deal(&context, deals))
        {
            let (due, message) =
                (self.alarm.now() + delay, Message::Consensus(consensus::Message::Block(block)));
            match to {
                Some(nodes) => self.delayed.extend(
                    nodes.into_iter().map(|node| (due, Output::Send(node, message.clone()))),
                ),
                None => self.delayed.push((due, Output::Gossip(message))),
            }
        }
    }
}

impl Machine for Actor {
    fn handle(&mut self, now: Time, input: Input) {
        self.alarm = Alarm::new(now);
        self.alarm.set(now);
        let (adversaries, mut context) = self.stack();
        adversaries.iter_mut().for_each(|adversary| adversary.receive(&mut context, &input));
        self.replica.handle(now, input);
    }

    fn advance(&mut self, now: Time) -> Result<(), NodeError> {
        self.alarm = Alarm::new(now);
        // A real node's clock starts once its peers are connected. Only then can it deal to each.
        if now.is_zero() || self.begin_due_outage() {
            self.alarm.set(now + IDLE_POLL);
            return Ok(());
        }

        self.replica.advance(now)?;
        let mut honest = Vec::new();
        while let Some(output) = self.replica.poll_output() {
            if self.is_forgery_from_log(&output) {
                continue;
            }
            self.observe_honest(&output);
            match output {
                Output::Gossip(Message::Consensus(consensus::Message::Block(block))) => {
                    self.deal(block)
                }
                other => honest.push(other),
            }
        }
        let dealt = self.delayed.extract_if(.., |(due, _)| self.alarm.is_due(*due));
        let outputs = dealt.map(|(_, output)| output).chain(honest).collect();

        let (adversaries, mut context) = self.stack();
        let outputs = adversaries
            .iter_mut()
            .try_fold(outputs, |outputs, adversary| adversary.rewrite(&mut context, outputs))?;
        if self.records {
            self.observe_sent(&outputs);
        }
        self.outputs.extend(outputs);
        Ok(())
    }

    fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    fn alarm(&self) -> Option<Time> {
        let inner = self.replica.alarm().filter(|_| !self.alarm.now().is_zero());
        self.alarm.next().into_iter().chain(inner).min()
    }

    fn replica(&self) -> &Replica {
        &self.replica
    }
}
