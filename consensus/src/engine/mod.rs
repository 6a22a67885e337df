//! The round's state machine. Each step of the round has a file of its own.

mod briefs;
mod conflicts;
mod converge;
mod decide;
mod fetch;
mod finish;
mod judge;
mod receive;
mod report;
mod wait;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use vers_chain::{Block, Evidence, Hash, NodeIndex, Round, Signed, Spec, Tip, codec};

use self::briefs::Brief;
pub use self::finish::Finished;
use self::judge::Proposed;
use crate::blocks::Blocks;
use crate::fetch::Fetches;
use crate::finality::{Finality, Output};
use crate::pool::Pool;
use crate::{
    Action, Alarm, Candidate, Certificate, Host, Message, MessageKind, Record, Report, Seat, Tag,
    Time, Timing, View,
};

/// A report that this node signed, with the view behind its tag.
struct OwnReport {
    report: Arc<Signed<Report>>,
    view: View,
}

/// A decided outcome that a peer sent with its certificate.
#[derive(Clone)]
struct CaughtUp {
    candidate: Arc<Candidate>,
    certificate: Certificate,
}

/// One round at one node.
///
/// Give it messages with [`handle`](Self::handle), then call [`advance`](Self::advance) and carry
/// out [`take_actions`](Self::take_actions). Advance it again by [`alarm`](Self::alarm) at the
/// latest. Once [`is_final`](Self::is_final), call [`finish`](Self::finish).
pub struct Engine {
    seat: Arc<Seat>,
    spec: Arc<Spec>,
    timing: Timing,
    tip: Tip,
    signs: bool,
    started: Time,
    /// When the round got going, as far as this node could tell.
    going_since: Option<Time>,
    alarm: Alarm,
    actions: Vec<Action>,

    blocks: Blocks,
    /// Evidence of earlier rounds that no outcome has carried yet, by leader.
    old_evidence: BTreeMap<NodeIndex, Arc<Evidence>>,
    /// Whether this node is its shard's leader and has yet to sign a block.
    must_lead: bool,
    /// The hash of the block that this node signed and logged.
    own_block: Option<Hash>,

    pool: Pool,
    /// This node's reports, in the order in which it signed them.
    own: Vec<OwnReport>,
    /// How many of those reports were computed from a share that has been repaired since.
    disowned: usize,
    /// When the node first reported in this round, not counting reports from before a restart.
    reported_at: Option<Time>,
    next_report: Time,
    /// Whether a report is due, and waits only for the host to check signatures.
    is_checking_for_report: bool,
    /// When to resend this node's messages. It is `None` until the round is overdue, unless the
    /// engine started from a log.
    next_resend: Option<Time>,
    /// When this node starts to ask for the views behind unknown tags.
    fetch_from: Option<Time>,
    view_fetches: Fetches<Tag>,
    block_fetches: Fetches<Hash>,

    /// When enough nodes had reported for a proof to be possible.
    enough_reports: Option<Time>,
    candidates: BTreeMap<Hash, Proposed>,
    briefs: Vec<Brief>,
    proposal_fetches: Fetches<(u32, Hash)>,
    /// When the node first saw each polka whose proposal it lacks.
    bare_polkas: BTreeMap<(u32, Hash), Time>,
    finality: Finality,
    caught_up: Option<CaughtUp>,

    /// The nodes that have signed conflicting messages in this round.
    conflicts: BTreeSet<NodeIndex>,
    /// Those of them that `take_conflicts` has not returned yet.
    new_conflicts: Vec<NodeIndex>,
}

impl Engine {
    /// Starts the round after `tip`.
    ///
    /// `log` is what the signing log holds of this round. With `signs` false the node only
    /// listens, as it must in a round for which its log is lost.
    pub fn new(seat: Arc<Seat>, tip: Tip, now: Time, signs: bool, log: &[Record]) -> Self {
        let spec = Arc::clone(&seat.spec);
        let timing = Timing::new(spec.settings());
        let round = tip.round.next();
        let leads = spec.kept_shard(seat.node).and_then(|shard| spec.leader(shard, &tip))
            == Some(seat.node);
        let mut engine = Self {
            timing,
            tip,
            signs,
            started: now,
            going_since: None,
            alarm: Alarm::new(now),
            actions: Vec::new(),
            blocks: Blocks::new(&spec),
            old_evidence: BTreeMap::new(),
            must_lead: signs && leads,
            own_block: None,
            pool: Pool::new(round, &spec),
            own: Vec::new(),
            disowned: 0,
            reported_at: None,
            next_report: now,
            is_checking_for_report: false,
            next_resend: (!log.is_empty()).then_some(now),
            fetch_from: None,
            view_fetches: Fetches::new(&seat.key),
            block_fetches: Fetches::new(&seat.key),
            enough_reports: None,
            candidates: BTreeMap::new(),
            briefs: Vec::new(),
            proposal_fetches: Fetches::new(&seat.key),
            bare_polkas: BTreeMap::new(),
            finality: Finality::new(Arc::clone(&seat), round, signs, now, log),
            caught_up: None,
            conflicts: BTreeSet::new(),
            new_conflicts: Vec::new(),
            seat,
            spec,
        };
        for record in log {
            engine.restore(record);
        }
        engine
    }

    /// Takes over what the engine of an earlier round has learned of which peers answer promptly.
    #[doc(hidden)]
    pub fn succeed(&mut self, earlier: Self) {
        self.view_fetches.succeed(earlier.view_fetches);
        self.block_fetches.succeed(earlier.block_fetches);
        self.proposal_fetches.succeed(earlier.proposal_fetches);
    }

    /// The signer and the size of each block and each proposed outcome that is held.
    #[doc(hidden)]
    pub fn held(&self) -> impl Iterator<Item = (NodeIndex, usize, MessageKind)> {
        let block = |block: &Block| (block.header.leader, codec::size(block), MessageKind::Block);
        let outcome = |(node, bytes)| (node, bytes, MessageKind::Proposal);
        let outcomes = self.candidates.values().filter_map(Proposed::held);
        self.blocks.iter().map(block).chain(outcomes.map(outcome))
    }

    /// The round.
    pub fn round(&self) -> Round {
        self.pool.round()
    }

    /// Tendermint's present attempt, counted from 0.
    pub fn attempt(&self) -> u32 {
        self.finality.attempt()
    }

    /// Whether the node has signed a report in this round.
    pub fn has_reported(&self) -> bool {
        !self.own.is_empty()
    }

    /// Whether a block or a report has arrived, so that the round will soon be over.
    pub fn is_under_way(&self) -> bool {
        !self.blocks.is_empty() || self.pool.reporters() > 0
    }

    /// Whether the node holds a block with an amendment that the round may accept.
    pub fn has_amendment(&self) -> bool {
        self.blocks.has_amendment()
    }

    /// Whether an outcome is decided. Its blocks may still be on their way.
    pub fn is_decided(&self) -> bool {
        self.caught_up.is_some() || self.finality.decision().is_some()
    }

    /// Whether replaying the log led to another vote or proposal than the log holds. The engine
    /// then yields no more actions, and the node must stop.
    pub fn has_diverged(&self) -> bool {
        self.finality.has_diverged()
    }

    /// Says that the share has been repaired, so that the results reported so far no longer count
    /// as a sign of damage.
    pub fn disown_results(&mut self) {
        self.disowned = self.own.len();
    }

    /// Does everything that is due at `now`, given the messages received so far.
    pub fn advance(&mut self, now: Time, host: &impl Host) {
        self.alarm = Alarm::new(now);
        self.finality.set_time(now);
        self.timing = Timing::new(self.spec.settings()).stretched(host.stretch());
        if self.caught_up.is_none() {
            self.note_going(host);
            self.lead(host);
            self.report(host);
        }
        if !self.is_decided() {
            self.work_out_briefs(host);
            self.judge_candidates(host);
            self.handle_timeouts(host);
            self.propose_outcome(host);
            self.resend();
            self.fetch_views();
            self.fetch_blocks(host);
            self.fetch_prevoted_proposals();
            // Proposing and voting set timers of their own.
            self.handle_timeouts(host);
        }
        self.fetch_decided_blocks(host);
        self.collect_finality();
    }

    /// When [`advance`](Self::advance) must be called next, if no message comes first.
    pub fn alarm(&self) -> Option<Time> {
        self.alarm.next()
    }

    /// The actions asked for since the last call.
    pub fn take_actions(&mut self) -> Vec<Action> {
        let actions = std::mem::take(&mut self.actions);
        if self.has_diverged() { Vec::new() } else { actions }
    }

    /// Sends something that this node signed, after the log has been made durable.
    fn publish(&mut self, message: Message) {
        self.actions.extend([Action::Sync, Action::Broadcast(message)]);
    }

    fn collect_finality(&mut self) {
        for output in self.finality.take_outputs() {
            match output {
                Output::Log(record) => self.actions.push(Action::Log(record)),
                Output::Vote(vote) => self.publish(Message::Vote(vote)),
                Output::Justification(votes) => {
                    self.publish(Message::Justification(self.round(), votes))
                }
                Output::Proposal(proposal) => {
                    if let Some(candidate) = self.proposed(&proposal.outcome).cloned() {
                        self.publish(Message::Proposal(proposal, candidate));
                    }
                }
            }
        }
    }
}
