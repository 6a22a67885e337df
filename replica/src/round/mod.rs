//! The round in progress.
//!
//! `vers_consensus::Engine` decides the round. This subsystem feeds it, logs what it signs, commits its
//! outcome, and makes the choices that the protocol leaves to each node: whom to wait for, for how long, and
//! how large a block to make.
//!
//! | file | holds |
//! |---|---|
//! | `mod.rs` | the state, and starting a round |
//! | `receive.rs` | handing peers' messages to the engine |
//! | `run.rs`, `host.rs` | running the engine, and what it reads of the node |
//! | `signatures.rs` | checking the signatures in the round's blocks |
//! | `commit.rs` | applying and storing a final round |
//! | `log.rs` | which rounds the signing log lets the node sign in |
//! | `leaders.rs` | how long to wait for each leader, and stretching the step on a slow network |
//! | `calls.rs` | starting a round early when a peer asks |
//! | `block_size.rs` | how large the node makes its own block |
//! | `stragglers.rs` | finding the peers that missed a round's end |
//! | `amendments.rs` | getting an amendment into a block |

mod amendments;
mod block_size;
mod calls;
mod commit;
mod host;
mod leaders;
mod log;
mod receive;
mod run;
mod signatures;
mod stragglers;

use std::sync::Arc;

use vers_chain::Evidence;
use vers_consensus::{self as consensus, Engine, LateReports, Time, Timing};

use self::amendments::Amendments;
use self::block_size::BlockSize;
use self::calls::Calls;
use self::leaders::Leaders;
pub(crate) use self::log::open_log;
pub(crate) use self::receive::note_sender;
use self::signatures::SignatureChecks;
use self::stragglers::Stragglers;
use crate::context::Context;
use crate::error::NodeError;
use crate::signing_log::SigningLog;

pub(crate) struct Rounds {
    engine: Engine,
    log: SigningLog,
    /// When the round in progress began.
    started: Time,
    /// When this node first reported in it.
    reported: Option<Time>,
    /// Whether the database was made durable in it.
    is_synced: bool,
    /// Whether a peer's certificate decided it, so that it may have ended long ago.
    is_fetched: bool,
    /// The reports of the last final round, which are still taken in order to name liars.
    late_reports: Option<LateReports>,
    has_logged_stall: bool,

    signatures: SignatureChecks,
    leaders: Leaders,
    calls: Calls,
    block_size: BlockSize,
    stragglers: Stragglers,
    pub(crate) amendments: Amendments,
}

impl Rounds {
    /// Takes up the round after the chain's tip where the log left it.
    pub(crate) fn new(context: &mut Context, mut log: SigningLog) -> Result<Self, NodeError> {
        let engine = log::new_engine(context, &mut log)?;
        let leaders = Leaders::new(context);
        leaders::round_started(context);
        Ok(Self {
            engine,
            log,
            started: context.now(),
            reported: None,
            is_synced: false,
            is_fetched: false,
            late_reports: None,
            has_logged_stall: false,
            leaders,
            signatures: SignatureChecks::default(),
            calls: Calls::default(),
            block_size: BlockSize::new(context.spec().settings().max_block_bytes as usize),
            stragglers: Stragglers::default(),
            amendments: Amendments::default(),
        })
    }

    /// Starts the round after the chain's tip, with the evidence that the last one left unused. Nothing is
    /// signed in it until the next [`run`](Self::run).
    pub(crate) fn start(
        &mut self,
        context: &mut Context,
        evidence: Vec<Arc<Evidence>>,
    ) -> Result<(), NodeError> {
        let engine = log::new_engine(context, &mut self.log)?;
        let earlier = std::mem::replace(&mut self.engine, engine);
        self.engine.succeed(earlier);
        for evidence in evidence {
            self.engine.handle(context.now(), context.me(), consensus::Message::Evidence(evidence));
        }
        self.started = context.now();
        self.reported = None;
        self.signatures = SignatureChecks::default();
        self.is_synced = false;
        self.is_fetched = false;
        self.late_reports.take_if(|late| late.round() != context.tip().round);
        leaders::round_started(context);
        self.amendments.round_started(context);
        context.timers.wake_at_once();
        Ok(())
    }

    /// Takes the new epoch's terms. An amendment to the old epoch has lapsed.
    pub(crate) fn epoch_entered(&mut self, context: &mut Context) {
        self.amendments = Amendments::default();
        self.leaders.epoch_entered(context);
        self.block_size.set_most(context.spec().settings().max_block_bytes as usize);
    }

    /// Stops judging the tables by the results so far. After a repair, those would only start another.
    pub(crate) fn tables_repaired(&mut self) {
        self.engine.disown_results();
        if let Some(late) = &mut self.late_reports {
            late.disown_results();
        }
    }

    /// Looks for stragglers, and tells the operator when rounds stall and when they go on again.
    pub(crate) fn tend(&mut self, context: &mut Context) {
        self.stragglers.tend(context);
        let round = self.engine.round();
        let is_stalled = self.is_stalled(context);
        if is_stalled && !self.has_logged_stall {
            tracing::warn!(%round, "this round is stalled; too few nodes may be up or in reach");
        } else if !is_stalled && self.has_logged_stall {
            tracing::info!(round = %round.minus(1), "rounds are going on again");
        }
        self.has_logged_stall = is_stalled;
    }

    pub(crate) fn engine(&self) -> &Engine {
        &self.engine
    }

    /// The chain's timing, stretched to fit the network.
    pub(crate) fn timing(&self, context: &Context) -> Timing {
        context.timing.stretched(self.leaders.stretch())
    }

    /// When the round in progress should have ended, if all is well. From then on the node asks for relays,
    /// and states its tip.
    pub(crate) fn overdue_at(&self, context: &Context) -> Time {
        let timing = self.timing(context);
        self.started + timing.deadline() + timing.retry()
    }

    pub(crate) fn is_overdue(&self, context: &Context) -> bool {
        context.now() >= self.overdue_at(context)
    }

    /// Whether the round in progress has gone on for so long that the operator should know.
    pub(crate) fn is_stalled(&self, context: &Context) -> bool {
        context.now() > self.started + context.timing.deadline() + 10 * context.timing.resend()
    }
}
