//! The loop that reads rounds from an upstream, and turns to the next upstream when one fails.
//!
//! An upstream that serves something false is only left, since another may serve the truth. The mirror itself stops
//! only for what a quorum of the chain has signed: an invalid round, or a second history.

mod goal;
mod local;
mod lookout;
mod upstream;

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, TryRecvError};
use std::time::{Duration, Instant};

use vers_chain::{Block, Hash, Round};
use vers_client::api::MAX_RAW_ROUNDS;
use vers_client::{Client, ClientError, amending};

use self::goal::{Goal, Proven, follow_epochs};
pub(crate) use self::local::LocalChain;
use self::upstream::Fault;
pub(crate) use self::upstream::Upstream;
use crate::MirrorError;
use crate::progress::{USUAL_LAG, patience};

/// The pause between two looks for a new round.
const POLL: Duration = Duration::from_millis(50);
/// The pause after every upstream has failed in a row.
const RETRY_PAUSE: Duration = Duration::from_secs(1);

/// Why a step did not go through.
enum Halt {
    Upstream(Fault),
    Mirror(MirrorError),
}

impl From<Fault> for Halt {
    fn from(fault: Fault) -> Self {
        Self::Upstream(fault)
    }
}

impl From<ClientError> for Halt {
    fn from(error: ClientError) -> Self {
        Self::Upstream(error.into())
    }
}

impl From<MirrorError> for Halt {
    fn from(error: MirrorError) -> Self {
        Self::Mirror(error)
    }
}

pub(crate) struct Follower {
    chain: LocalChain,
    upstreams: Arc<[Upstream]>,
    pinned: Option<Hash>,
    /// A message here, or the end of its senders, stops the follower.
    stop: Receiver<()>,
    is_stopping: bool,
    /// The upstream that is being followed, and when it was chosen or last gave something new.
    current: usize,
    heard: Instant,
    goal: Option<Goal>,
    /// Certified rounds that other upstreams have shown, and the latest of them.
    sightings: Receiver<Round>,
    sighted: Round,
    /// The faults since any upstream last gave something new, and those of them that cannot pass.
    faults_in_a_row: usize,
    lasting_faults_in_a_row: usize,
}

impl Follower {
    pub(crate) fn new(
        chain: LocalChain,
        upstreams: Arc<[Upstream]>,
        pinned: Option<Hash>,
        stop: Receiver<()>,
    ) -> Result<Self, MirrorError> {
        let sightings = lookout::start(Arc::clone(&upstreams), chain.watch().0, pinned);
        Ok(Self {
            sightings: sightings.map_err(MirrorError::Start)?,
            sighted: Round(0),
            chain,
            upstreams,
            pinned,
            stop,
            is_stopping: false,
            current: 0,
            heard: Instant::now(),
            goal: None,
            faults_in_a_row: 0,
            lasting_faults_in_a_row: 0,
        })
    }

    pub(crate) fn run(mut self) -> Result<(), MirrorError> {
        while !self.must_stop() {
            match self.step() {
                Ok(()) => {}
                Err(Halt::Upstream(fault)) => {
                    self.chain.commit()?;
                    self.leave_upstream(&fault);
                }
                // The database may hold a part of a round.
                Err(Halt::Mirror(error @ MirrorError::File(_))) => return Err(error),
                Err(Halt::Mirror(error)) => return self.chain.commit().and(Err(error)),
            }
        }
        self.chain.commit()
    }

    fn must_stop(&mut self) -> bool {
        self.is_stopping |= self.stop.try_recv() != Err(TryRecvError::Empty);
        self.is_stopping
    }

    fn pause(&mut self, time: Duration) {
        self.is_stopping |= self.stop.recv_timeout(time) != Err(RecvTimeoutError::Timeout);
    }

    fn step(&mut self) -> Result<(), Halt> {
        let Some(mut goal) = self.goal.take() else { return self.find_goal() };
        let stepped = self.approach(&mut goal);
        self.goal =
            Some(goal).filter(|goal| !goal.is_forged() && goal.round() > self.chain.tip().round);
        stepped
    }

    fn find_goal(&mut self) -> Result<(), Halt> {
        self.chain.commit()?;
        let epochs = self.chain.epochs();
        let client = self.upstreams[self.current].for_short_answers(epochs);
        let patience = patience(epochs.latest());
        // The upstream is asked after the sighting, so it has had time to get as far.
        let sighting = self.sightings.try_recv().ok();
        self.sighted = sighting.unwrap_or(self.sighted);
        let goal = Goal::find(&client, self.chain.tip(), epochs, self.pinned)?;
        let shown = goal.as_ref().map_or(self.chain.tip().round, Goal::round);
        self.chain.report(|progress| progress.goal = shown.max(self.sighted));
        if let Some(other) = sighting.filter(|&other| other > shown.plus(USUAL_LAG)) {
            return Err(Fault::Behind { shown, other }.into());
        }
        self.goal = goal;
        match &self.goal {
            Some(_) => {}
            None if self.heard.elapsed() > patience => {
                // An upstream of a younger chain has no later round either.
                let chain = client.status()?.chain;
                let is_other = chain != *epochs.genesis().id();
                return Err(if is_other {
                    Fault::OtherChain(chain)
                } else {
                    Fault::Silent(patience.as_secs())
                }
                .into());
            }
            None => self.pause(POLL),
        }
        Ok(())
    }

    /// Reads one answer's outcomes, and if they follow the tip, audits and stores their rounds.
    fn approach(&mut self, goal: &mut Goal) -> Result<(), Halt> {
        let upstream = self.upstreams[self.current].clone();
        let client = upstream.for_long_answers(&goal.epochs);
        self.check_not_ended(goal, &upstream)?;
        let rounds = goal.step(&upstream.for_outcomes(&goal.epochs), self.chain.tip().round)?;
        if let Some(first) = rounds.first() {
            let tip = self.chain.tip();
            check_same(tip.round, tip.hash, first.outcome.parent, &upstream)?;
        }

        let mut wanted: VecDeque<Round> =
            rounds.iter().filter(|round| !round.is_idle).map(|round| round.outcome.round).collect();
        let mut fetched = VecDeque::new();
        for round in rounds {
            let mut blocks = None;
            if !round.is_idle {
                if fetched.is_empty() {
                    if self.must_stop() {
                        return Ok(());
                    }
                    self.chain.commit_if_due()?;
                    let asked: Vec<_> = wanted.iter().copied().take(MAX_RAW_ROUNDS).collect();
                    fetched = client.raw_blocks(&asked)?.into();
                }
                wanted.pop_front();
                let given = fetched.pop_front().unwrap_or_default();
                goal.check_blocks(&round.outcome, &given)?;
                blocks = Some(given);
            }
            let known_epoch = goal.epochs.latest().epoch();
            self.take(round, blocks, goal, (&upstream, &client))?;
            // The later outcomes were read under the terms of an epoch that has ended.
            if goal.epochs.latest().epoch() != known_epoch {
                break;
            }
        }
        self.note_advance();
        Ok(self.chain.commit_if_due()?)
    }

    /// Fails if the goal's chain ends an epoch at a round that this mirror has stored without an amendment.
    fn check_not_ended(&self, goal: &Goal, upstream: &Upstream) -> Result<(), MirrorError> {
        let origin = goal
            .epochs
            .origin(self.chain.epochs().latest().epoch() + 1)
            .map(|origin| origin.outcome());
        let Some(other) = origin.filter(|other| other.round <= self.chain.tip().round) else {
            return Ok(());
        };
        check_same(other.round, self.chain.hash_of(other.round)?, other.hash(), upstream)
    }

    fn take(
        &mut self,
        round: Proven,
        blocks: Option<Vec<Block>>,
        goal: &mut Goal,
        (upstream, client): (&Upstream, &Client),
    ) -> Result<(), Halt> {
        let number = round.outcome.round;
        if blocks.as_deref().and_then(amending).is_some() && goal.epochs.ending(number).is_none() {
            let mut epochs = goal.epochs.clone();
            follow_epochs(client, &mut epochs, self.pinned)?;
            epochs.ending(number).ok_or(Fault::HiddenEpoch(number))?;
            goal.epochs = epochs;
        }
        let origin = goal.epochs.ending(number);
        if let Some(origin) = origin {
            check_same(number, round.hash, origin.outcome().hash(), upstream)?;
        }
        let was_idle = blocks.is_none();
        self.chain.add(round, blocks)?;
        if origin.is_some() {
            self.chain.enter_epoch(&goal.epochs)?;
        }
        if number == goal.round() {
            self.chain.certify(goal.certified.clone());
        }
        if !was_idle {
            self.note_advance();
        }
        Ok(())
    }

    fn note_advance(&mut self) {
        self.heard = Instant::now();
        (self.faults_in_a_row, self.lasting_faults_in_a_row) = (0, 0);
        self.chain.report(|progress| {
            progress.advanced = Some(self.heard);
            if progress.problems[self.current].take().is_some() {
                tracing::info!(upstream = self.upstreams[self.current].name, "following again");
            }
        });
    }

    fn leave_upstream(&mut self, fault: &Fault) {
        let problem = format!("the upstream {} {fault}", self.upstreams[self.current].name);
        let next = (self.current + 1) % self.upstreams.len();
        self.chain.report(|progress| {
            if progress.problems[self.current].as_ref() != Some(&problem) {
                tracing::warn!("{problem}");
            }
            progress.problems[self.current] = Some(problem);
            progress.faults += 1;
            progress.upstream = next;
        });
        self.current = next;

        // A goal is worth keeping, since the way back from it may have been long. But no upstream may lead there.
        self.lasting_faults_in_a_row += usize::from(!fault.may_pass());
        if self.lasting_faults_in_a_row >= self.upstreams.len() {
            self.goal = None;
        }
        self.faults_in_a_row += 1;
        if self.faults_in_a_row.is_multiple_of(self.upstreams.len()) {
            self.pause(RETRY_PAUSE);
        }
        self.heard = Instant::now();
    }
}

/// Fails unless a certified chain has the same outcome for a round as this mirror's.
fn check_same(
    round: Round,
    own: Hash,
    other: Hash,
    upstream: &Upstream,
) -> Result<(), MirrorError> {
    if own == other {
        return Ok(());
    }
    Err(MirrorError::Forked { round, own, other, upstream: upstream.name.clone() })
}
