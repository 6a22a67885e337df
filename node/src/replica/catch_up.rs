//! Fetching the rounds that a node missed, and serving them to others.
//!
//! What peers say of their progress is only a hint about whom to ask. A round is taken on its
//! certificate.

use std::collections::{BTreeSet, VecDeque};

use vers_chain::{Ledger, NodeIndex, Round, Spec, Tip, codec};
use vers_consensus::{FinalRound, Judgement, Time};

use super::Replica;
use crate::message::{MAX_ROUNDS, max_message_bytes};
use crate::{Message, NodeError, Output};

/// A node this many rounds behind says so.
pub(super) const BEHIND_ROUNDS: u64 = 3;

pub(super) struct CatchUp {
    /// The last final round that each peer seems to have.
    tips: Vec<Round>,
    /// The peers that have stated theirs since this node started.
    stated: BTreeSet<NodeIndex>,
    /// When to ask for rounds next. Unset until a peer is known to be ahead.
    next_request: Option<Time>,
    last_asked: NodeIndex,
    next_status: Option<Time>,
    /// Rounds fetched and not yet applied, and who sent them.
    fetched: Option<(NodeIndex, VecDeque<FinalRound>)>,
    /// The peers that no longer hold this node's round, and the latest tip that they proved.
    too_late: BTreeSet<NodeIndex>,
    best_tip: Option<Tip>,
    said_behind: bool,
    said_stalled: bool,
}

impl CatchUp {
    pub(super) fn new(spec: &Spec, me: NodeIndex) -> Self {
        Self {
            tips: vec![Round(0); spec.nodes().len()],
            stated: BTreeSet::new(),
            next_request: None,
            last_asked: me,
            next_status: None,
            fetched: None,
            too_late: BTreeSet::new(),
            best_tip: None,
            said_behind: false,
            said_stalled: false,
        }
    }

    pub(super) fn heard(&mut self, peer: NodeIndex, tip: Round) {
        if let Some(known) = self.tips.get_mut(peer.index()) {
            *known = tip.max(*known);
        }
    }

    pub(super) fn round_started(&mut self) {
        (self.next_request, self.next_status, self.best_tip) = (None, None, None);
        self.too_late.clear();
    }

    /// How far `tip` is behind a round that a+1 peers, so one honest one, say they have.
    pub(super) fn lag(&self, tip: Round, spec: &Spec) -> u64 {
        let mut ahead: Vec<u64> =
            self.tips.iter().filter(|&&peer| peer > tip).map(|peer| peer.0 - tip.0).collect();
        ahead.sort_unstable_by(|a, b| b.cmp(a));
        ahead.get(spec.liars()).copied().unwrap_or(0)
    }

    /// The next peer, in turn, that seems to have `round` and has not said otherwise.
    fn next_source(&self, round: Round) -> Option<NodeIndex> {
        let peers =
            (0..self.tips.len() as u16).map(NodeIndex).cycle().skip(self.last_asked.index() + 1);
        peers
            .take(self.tips.len())
            .find(|peer| self.tips[peer.index()] >= round && !self.too_late.contains(peer))
    }
}

impl Replica {
    pub(super) fn take_status(&mut self, from: NodeIndex, tip: Round) {
        if from == self.seat.node {
            return;
        }
        self.catch_up.heard(from, tip);
        self.catch_up.stated.insert(from);
        if tip < self.ledger.tip().round {
            self.send(from, Message::Status(self.ledger.tip().round));
        }
    }

    pub(super) fn is_stalled(&self) -> bool {
        self.alarm.now() > self.round_started + self.timing.deadline() + 10 * self.timing.resend()
    }

    pub(super) fn catch_up(&mut self) -> Result<(), NodeError> {
        let (tip, now) = (self.ledger.tip().round, self.alarm.now());
        // Peers that have moved on send nothing that a node stuck in an old round could follow.
        let overdue = self.round_started + self.timing.deadline() + self.timing.retry();
        let next_status =
            self.catch_up.next_status.get_or_insert(if self.log.is_lost() { now } else { overdue });
        if self.alarm.repeats(next_status, self.timing.resend()) {
            self.outputs.push_back(Output::Gossip(if self.log.is_lost() {
                Message::GetStatus
            } else {
                Message::Status(tip)
            }));
        }
        self.recover_log()?;

        let lag = self.catch_up.lag(tip, &self.spec);
        if lag >= BEHIND_ROUNDS && !std::mem::replace(&mut self.catch_up.said_behind, true) {
            tracing::warn!(round = %tip, lag, "this node is behind its peers; catching up");
        } else if lag == 0 && std::mem::take(&mut self.catch_up.said_behind) {
            tracing::info!(round = %tip, "caught up");
        }

        let is_stalled = self.is_stalled();
        match (std::mem::replace(&mut self.catch_up.said_stalled, is_stalled), is_stalled) {
            (false, true) => {
                tracing::warn!(round = %tip.next(), "this round is stalled; too few nodes may be up or in reach")
            }
            (true, false) => tracing::info!(round = %tip, "rounds are going on again"),
            _ => {}
        }

        if self.engine.is_decided() || self.catch_up.fetched.is_some() {
            return Ok(());
        }
        let Some(peer) = self.catch_up.next_source(self.round()) else { return Ok(()) };
        // Some peer always finishes a round first, and this node is usually moments behind it.
        let first = if lag > 1 { now } else { now + self.timing.retry() };
        if self.alarm.repeats(self.catch_up.next_request.get_or_insert(first), self.timing.retry())
        {
            self.catch_up.last_asked = peer;
            self.send(peer, Message::GetRounds(self.round()));
        }
        Ok(())
    }

    /// Finds out how far a node that lost its log may have signed.
    ///
    /// If it ever finalized round r, a quorum had finalized r−1, and one honest node of that
    /// quorum is among any quorum that states its tip now. So once this node has caught up with
    /// such a quorum, it signed nothing beyond two rounds later.
    fn recover_log(&mut self) -> Result<(), NodeError> {
        if !self.log.is_lost() {
            return Ok(());
        }
        let tip = self.ledger.tip().round;
        let level =
            self.catch_up.stated.iter().filter(|peer| self.catch_up.tips[peer.index()] <= tip);
        if level.count() + 1 >= self.spec.quorum() {
            self.log.recover(tip.plus(2))?;
            tracing::info!(round = %tip.plus(3), "this node will sign again from this round on");
        }
        Ok(())
    }

    pub(super) fn serve_rounds(&mut self, to: NodeIndex, first: Round) -> Result<(), NodeError> {
        let tip = self.ledger.tip().round;
        if first < self.archive.first_whole() {
            if let Some(whole) = self.archive.whole(tip)? {
                self.budgets.charge(to, codec::size(&whole));
                self.send(
                    to,
                    Message::Tip(first, Box::new(FinalRound { blocks: Vec::new(), ..whole })),
                );
            }
            return Ok(());
        }

        let limit = max_message_bytes(&self.spec) - 1_024;
        let (mut rounds, mut bytes) = (Vec::new(), 0);
        for round in (first.0..=tip.0).take(MAX_ROUNDS) {
            let Some(mut whole) = self.archive.whole(Round(round))? else { break };
            bytes += codec::size(&whole);
            if bytes <= limit {
                rounds.push(whole);
                continue;
            }
            // The peer asks for the blocks that do not fit, each from another node.
            if rounds.is_empty() {
                whole.blocks.truncate(1);
                rounds.push(whole);
            }
            break;
        }
        self.budgets.charge(to, bytes);
        self.send(to, Message::Rounds(rounds));
        Ok(())
    }

    pub(super) fn take_rounds(&mut self, from: NodeIndex, rounds: Vec<FinalRound>) {
        if self.catch_up.fetched.is_none() && rounds.len() <= MAX_ROUNDS {
            self.catch_up.fetched = Some((from, rounds.into()));
            self.feed_fetched_round();
        }
    }

    /// Gives the engine its round, if that is among those fetched.
    pub(super) fn feed_fetched_round(&mut self) {
        let Some((from, mut rounds)) = self.catch_up.fetched.take() else { return };
        rounds.retain(|round| round.outcome().round >= self.round());
        if let Some(round) =
            rounds.pop_front_if(|round| round.outcome().round == self.engine.round())
        {
            let judgement = self.engine.handle_final(round);
            self.judged(from, None, judgement);
        }
        if self.engine.is_decided() && !rounds.is_empty() {
            self.catch_up.fetched = Some((from, rounds));
        }
    }

    /// Jumps to a proven tip once a+1 peers no longer hold this node's round. Fewer could be
    /// liars who want it to throw its tables away.
    pub(super) fn take_tip(
        &mut self,
        from: NodeIndex,
        missed: Round,
        tip: &FinalRound,
    ) -> Result<Judgement, NodeError> {
        if missed != self.round() || tip.outcome().round < missed {
            return Ok(Judgement::Ignore);
        }
        if !tip.verify(&self.spec) {
            return Ok(Judgement::Invalid);
        }
        self.catch_up.too_late.insert(from);
        if from == self.catch_up.last_asked {
            self.catch_up.next_request = Some(self.alarm.now());
        }
        let best = self.catch_up.best_tip.take().filter(|best| best.round > tip.outcome().round);
        let best = best.unwrap_or_else(|| tip.outcome().tip());
        if self.catch_up.too_late.len() <= self.spec.liars() {
            self.catch_up.best_tip = Some(best);
            return Ok(Judgement::Ignore);
        }

        tracing::warn!(from = %missed, to = %best.round, "this node is behind by more than its peers' window; jumping ahead");
        self.ledger = Ledger::blank(&self.spec, self.seat.node, best);
        self.archive.jump(&mut self.ledger)?;
        self.aftermath = None;
        self.distrust_tables("the rounds that lead to them are no longer held")?;
        self.start_round(Vec::new());
        Ok(Judgement::Ignore)
    }
}
