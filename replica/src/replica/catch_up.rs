//! Fetching the rounds that a node missed.
//!
//! What peers say of their progress only tells who can be asked. It has no part in the order in which
//! they are, and a round is taken on its certificate.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use vers_chain::{NodeIndex, Round, Spec, Tip, codec};
use vers_consensus::{Fetch, FinalRound, Ranking, Time};

use super::context::Context;
use crate::Message;
use crate::message::MAX_ROUNDS;

/// A node this many rounds behind says so.
pub(super) const BEHIND_ROUNDS: u64 = 3;

/// The most answers that a wait allows for, since faulty peers may never give theirs.
const MAX_EXPECTED: usize = 4;

/// Rounds that one peer sent, and that are not applied yet.
struct Fetched {
    from: NodeIndex,
    rounds: VecDeque<FinalRound>,
}

/// The answer whose rounds are being applied: how long it took, and how many of them were of use so far.
struct Credited {
    peer: NodeIndex,
    delay: Duration,
    rounds: u32,
}

/// What comes of a peer's word that it no longer holds this node's round.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum TooLate {
    /// The tip that it sent is not final in any epoch that this node knows.
    Unproven,
    /// Another peer may still hold the round.
    Wait,
    /// An honest peer no longer holds the round, and this is the latest proven tip.
    Jump(Tip),
}

pub(super) struct CatchUp {
    /// The last final round that each peer seems to have, if it has been heard from.
    tips: Vec<Option<Round>>,
    /// The peers that have stated theirs since this node started.
    stated: BTreeSet<NodeIndex>,
    /// The requests for the round in progress. Unset until a peer is known to have it.
    fetch: Option<Fetch>,
    /// By the time that a peer took for each round that it sent.
    ranking: Ranking,
    credited: Option<Credited>,
    /// The peers whose answers may still be on their way, and the size of the last that came.
    unanswered: BTreeSet<NodeIndex>,
    answer_bytes: Option<usize>,
    next_status: Option<Time>,
    fetched: Option<Fetched>,
    /// The peers that no longer hold this node's round.
    too_late: BTreeSet<NodeIndex>,
    /// The latest tip that one of those proved.
    best_tip: Option<Tip>,
    said_behind: bool,
}

impl CatchUp {
    pub(super) fn new(context: &Context) -> Self {
        Self {
            tips: vec![None; context.roster.indices()],
            stated: BTreeSet::new(),
            fetch: None,
            credited: None,
            ranking: Ranking::new(&context.seat.key),
            unanswered: BTreeSet::new(),
            answer_bytes: None,
            next_status: None,
            fetched: None,
            too_late: BTreeSet::new(),
            best_tip: None,
            said_behind: false,
        }
    }

    /// Notes that a peer seems to have finalized `tip`.
    pub(super) fn note_tip(&mut self, peer: NodeIndex, tip: Round) {
        if let Some(known) = self.tips.get_mut(peer.index()) {
            *known = Some(tip).max(*known);
        }
    }

    /// Stops asking a peer that has gone. It states its tip again when it is back.
    pub(super) fn forget(&mut self, peer: NodeIndex) {
        if let Some(known) = self.tips.get_mut(peer.index()) {
            *known = None;
        }
        self.stated.remove(&peer);
        self.unanswered.remove(&peer);
    }

    /// Forgets all that was said under an index that has a new key, or none.
    pub(super) fn renew(&mut self, peer: NodeIndex) {
        self.tips.resize(self.tips.len().max(peer.index() + 1), None);
        self.forget(peer);
        self.too_late.remove(&peer);
    }

    fn tip_of(&self, peer: NodeIndex) -> Option<Round> {
        self.tips.get(peer.index()).copied().flatten()
    }

    /// The peers' tips that are later than `tip`.
    fn tips_after(&self, tip: Round) -> impl Iterator<Item = Round> {
        self.tips.iter().flatten().copied().filter(move |&theirs| theirs > tip)
    }

    pub(super) fn seems_to_have(&self, peer: NodeIndex, round: Round) -> bool {
        self.tip_of(peer).is_some_and(|tip| tip >= round)
    }

    pub(super) fn round_started(&mut self, now: Time) {
        if let Some(fetch) = self.fetch.take() {
            fetch.note_unanswered(now, &mut self.ranking);
        }
        self.next_status = None;
        self.best_tip = None;
        self.too_late.clear();
    }

    /// How far `tip` is behind a round that a+1 peers, so one honest one, say they have.
    pub(super) fn lag(&self, tip: Round, spec: &Spec) -> u64 {
        let mut ahead: Vec<u64> = self.tips_after(tip).map(|theirs| theirs.0 - tip.0).collect();
        ahead.sort_unstable_by(|a, b| b.cmp(a));
        ahead.get(spec.liars()).copied().unwrap_or(0)
    }

    /// Whether a+1 peers, so one honest one, are at most moments ahead of `tip`, and the node is not
    /// behind. A node that has heard from none cannot tell how old its tables are.
    pub(super) fn is_current(&self, tip: Round, context: &Context) -> bool {
        let spec = &context.roster;
        let peers = (0..self.tips.len() as u16).map(NodeIndex).filter(|&node| node != context.me());
        let tips = peers.filter_map(|peer| self.tip_of(peer));
        let near = tips.filter(|&theirs| theirs < tip.plus(BEHIND_ROUNDS));
        let needed = (spec.liars() + 1).min(spec.nodes().len() - 1);
        near.count() >= needed && self.lag(tip, spec) < BEHIND_ROUNDS
    }

    /// Whether a quorum, this node included, has stated a tip no later than `tip`.
    pub(super) fn is_level_with_quorum(&self, tip: Round, spec: &Spec) -> bool {
        let level = self
            .stated
            .iter()
            .filter(|&&peer| self.tip_of(peer).is_some_and(|theirs| theirs <= tip));
        level.count() + 1 >= spec.quorum()
    }

    /// Takes a peer's statement of its tip, and tells it ours if it is behind.
    pub(super) fn receive_status(
        &mut self,
        context: &mut Context,
        from: NodeIndex,
        theirs: Round,
        ours: Round,
    ) {
        if from == context.me() {
            return;
        }
        self.note_tip(from, theirs);
        self.stated.insert(from);
        if theirs < ours {
            context.send(from, Message::Status(ours));
        }
    }

    /// Asks every peer for its tip, now and then again.
    pub(super) fn ask_for_tips(&mut self, context: &mut Context) {
        self.repeat(context, context.now(), Message::GetStatus);
    }

    /// Tells every peer this node's tip once its round is overdue. Peers that have moved on
    /// send nothing else that a node stuck in an old round could follow.
    pub(super) fn state_tip(&mut self, context: &mut Context, tip: Round, overdue: Time) {
        self.repeat(context, overdue, Message::Status(tip));
    }

    fn repeat(&mut self, context: &mut Context, first: Time, message: Message) {
        let next = self.next_status.get_or_insert(first);
        if context.alarm.repeats(next, context.timing.resend()) {
            context.gossip(message);
        }
    }

    /// Tells the operator when the node falls behind, and when it has caught up.
    pub(super) fn note_lag(&mut self, tip: Round, spec: &Spec) {
        let lag = self.lag(tip, spec);
        if lag >= BEHIND_ROUNDS && !self.said_behind {
            tracing::warn!(round = %tip, lag, "this node is behind its peers; catching up");
            self.said_behind = true;
        } else if lag == 0 && self.said_behind {
            tracing::info!(round = %tip, "caught up");
            self.said_behind = false;
        }
    }

    /// Asks peers that are ahead for the rounds after `tip`, if it is time to. `time_for`
    /// tells how long so many bytes take on this node's link.
    pub(super) fn request_rounds(
        &mut self,
        context: &mut Context,
        tip: Round,
        time_for: impl Fn(usize) -> Duration,
    ) {
        if self.fetched.is_some() {
            return;
        }
        let lag = self.lag(tip, &context.roster);
        if lag == 0 {
            self.unanswered.clear();
            self.answer_bytes = None;
        }
        let sources = self.sources(context.me(), tip.next());
        if sources.is_empty() {
            return;
        }
        let retry = context.timing.retry();
        // Some peer always finishes a round first, and this node is usually moments behind it.
        let first = if lag > 1 { context.now() } else { context.now() + retry };
        // Few answers are full, and the chain moves on while a faulty peer keeps this node waiting.
        let full = Message::max_bytes(context.spec());
        let least = time_for(full).min(context.timing.resend());
        let rounds = lag.min(MAX_ROUNDS as u64) as usize;
        let each = self.answer_bytes.unwrap_or(full / MAX_ROUNDS * rounds);
        // Late answers share the link, so asking on at the same pace would make each later still. The
        // rounds in progress may take half of it.
        let late = self.unanswered.len();
        let wait =
            |asked: usize| retry + time_for(2 * each * (late + asked).min(MAX_EXPECTED)).max(least);
        // Answers are large, and any a+1 peers include an honest one.
        let fetch =
            self.fetch.get_or_insert_with(|| Fetch::new(first, 1, context.roster.liars() + 1));
        for peer in fetch.poll(&mut context.alarm, &mut self.ranking, || vec![sources], wait) {
            self.unanswered.insert(peer);
            context.send(peer, Message::GetRounds(tip.next()));
        }
    }

    /// The peers that seem to have `round`, and have not said otherwise.
    fn sources(&self, me: NodeIndex, round: Round) -> Vec<NodeIndex> {
        let peers = (0..self.tips.len() as u16).map(NodeIndex).filter(|&peer| peer != me);
        peers
            .filter(|peer| self.seems_to_have(*peer, round) && !self.too_late.contains(peer))
            .collect()
    }

    /// Keeps a peer's rounds unless others are waiting, and tells whether it did.
    pub(super) fn receive_rounds(&mut self, from: NodeIndex, rounds: Vec<FinalRound>) -> bool {
        if self.unanswered.remove(&from) {
            self.answer_bytes = Some(codec::size(&rounds));
        }
        let has_room = self.fetched.is_none() && rounds.len() <= MAX_ROUNDS;
        if has_room {
            self.credited = None;
            self.fetched = Some(Fetched { from, rounds: rounds.into() });
        }
        has_room
    }

    /// Gives up `round`, with its sender, if that is the next among those fetched.
    pub(super) fn take_fetched(&mut self, round: Round) -> Option<(NodeIndex, FinalRound)> {
        let Fetched { from, rounds } = self.fetched.as_mut()?;
        let from = *from;
        rounds.retain(|fetched| fetched.outcome().round >= round);
        let next = rounds.pop_front_if(|fetched| fetched.outcome().round == round);
        if rounds.is_empty() {
            self.fetched = None;
        }
        Some((from, next?))
    }

    /// Ranks a peer whose answer has just made a round final. Only such rounds count, and a peer that
    /// answers at once with a single one is still a slow source.
    pub(super) fn credit(&mut self, peer: NodeIndex, now: Time) {
        if let Some(delay) = self.fetch.as_mut().and_then(|fetch| fetch.answered(peer, now)) {
            self.credited = Some(Credited { peer, delay, rounds: 0 });
        }
        if let Some(credited) = self.credited.as_mut().filter(|credited| credited.peer == peer) {
            credited.rounds += 1;
            self.ranking.note(peer, credited.delay / credited.rounds, now);
        }
    }

    /// The sender and the size of the rounds that wait.
    pub(super) fn held(&self) -> Option<(NodeIndex, usize)> {
        self.fetched.as_ref().map(|fetched| (fetched.from, codec::size(&fetched.rounds)))
    }

    /// Forgets the fetched rounds, since they do not lead on from this node's.
    pub(super) fn discard_fetched(&mut self) {
        self.fetched = None;
    }

    /// Takes the tip of a peer that no longer holds the round in progress. The node jumps only
    /// once a+1 peers say so: fewer could be liars who want it to throw its tables away.
    pub(super) fn receive_tip(
        &mut self,
        context: &Context,
        from: NodeIndex,
        tip: &FinalRound,
    ) -> TooLate {
        self.unanswered.remove(&from);
        if !tip.verify(context.epochs.at(tip.outcome().round)) {
            return TooLate::Unproven;
        }
        self.too_late.insert(from);
        if let Some(fetch) = &mut self.fetch
            && fetch.answered(from, context.now()).is_some()
        {
            fetch.hurry(context.now());
        }
        let best = match self.best_tip.take() {
            Some(best) if best.round > tip.outcome().round => best,
            _ => tip.outcome().tip(),
        };
        if self.too_late.len() > context.roster.liars() {
            return TooLate::Jump(best);
        }
        self.best_tip = Some(best);
        TooLate::Wait
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::replica::testing::{self, Network};

    #[test]
    fn lag_is_what_more_peers_than_may_lie_agree_on() {
        let context = Network::new().context(0);
        let mut catch_up = CatchUp::new(&context);
        catch_up.note_tip(NodeIndex(1), Round(1_000));
        assert_eq!(catch_up.lag(Round(2), context.spec()), 0, "one peer may lie");
        catch_up.note_tip(NodeIndex(2), Round(7));
        assert_eq!(catch_up.lag(Round(2), context.spec()), 5);
    }

    #[test]
    fn one_liar_makes_a_node_neither_current_nor_behind() {
        let context = Network::new().context(0);
        let is_current = |tips: &[u64]| {
            let mut catch_up = CatchUp::new(&context);
            for (peer, &tip) in (1..).zip(tips) {
                catch_up.note_tip(NodeIndex(peer), Round(tip));
            }
            catch_up.is_current(Round(2), &context)
        };
        assert!(!is_current(&[]));
        assert!(!is_current(&[2]));
        assert!(!is_current(&[2, 1_000]));
        assert!(is_current(&[2, 1_000, 3]));
        assert!(!is_current(&[2, 1_000, 3, 1_000]));
    }

    #[test]
    fn a_peer_that_is_behind_is_told_the_tip() {
        let mut context = Network::new().context(0);
        let mut catch_up = CatchUp::new(&context);
        catch_up.receive_status(&mut context, NodeIndex(1), Round(3), Round(5));
        catch_up.receive_status(&mut context, NodeIndex(2), Round(5), Round(5));
        assert_eq!(testing::sent(&mut context), [(NodeIndex(1), Message::Status(Round(5)))]);
    }

    /// Whom the node asks for round 2 now. It then waits for its alarm.
    fn asked(catch_up: &mut CatchUp, context: &mut Context) -> Vec<u16> {
        catch_up.request_rounds(context, Round(1), |_| Duration::ZERO);
        let sent = testing::sent(context);
        assert!(sent.iter().all(|(_, message)| *message == Message::GetRounds(Round(2))));
        testing::wait_for_alarm(context);
        sent.iter().map(|(peer, _)| peer.0).collect()
    }

    #[test]
    fn each_peer_that_is_ahead_is_asked_once_before_any_is_asked_again() {
        let mut context = Network::new().context(0);
        let mut catch_up = CatchUp::new(&context);
        for peer in [2, 3, 4] {
            catch_up.note_tip(NodeIndex(peer), Round(9));
        }
        let tries = [(); 2].map(|()| asked(&mut catch_up, &mut context));
        assert_eq!(tries.each_ref().map(Vec::len), [1, 2]);
        assert_eq!(BTreeSet::from_iter(tries.concat()), BTreeSet::from([2, 3, 4]));
    }

    #[test]
    fn a_peer_that_claims_a_far_tip_and_stays_silent_does_not_put_off_the_request_to_another() {
        let mut context = Network::new().context(0);
        let mut catch_up = CatchUp::new(&context);
        catch_up.note_tip(NodeIndex(1), Round(1 << 40));
        while context.now() < Duration::from_secs(10) {
            asked(&mut catch_up, &mut context);
        }
        let began = context.now();
        catch_up.note_tip(NodeIndex(2), Round(2));
        let mut at = began;
        while !asked(&mut catch_up, &mut context).contains(&2) {
            at = context.now();
        }
        assert!(at <= began + context.timing.retry(), "it waited {:?}", at - began);
    }

    #[test]
    fn fetched_rounds_come_out_in_order_from_the_round_in_progress() {
        let network = Network::new();
        let mut catch_up = CatchUp::new(&network.context(0));
        let rounds = network.rounds(3);
        assert!(catch_up.receive_rounds(NodeIndex(1), rounds.clone()));
        assert!(!catch_up.receive_rounds(NodeIndex(2), rounds.clone()), "one answer at a time");
        assert_eq!(catch_up.take_fetched(Round(2)), Some((NodeIndex(1), rounds[1].clone())));
        assert_eq!(catch_up.take_fetched(Round(2)), None);
        assert_eq!(catch_up.take_fetched(Round(3)), Some((NodeIndex(1), rounds[2].clone())));
        assert!(catch_up.receive_rounds(NodeIndex(2), rounds));
    }

    #[test]
    fn a_jump_takes_more_peers_than_may_lie_and_goes_to_the_latest_tip() {
        let network = Network::new();
        let context = network.context(0);
        let mut catch_up = CatchUp::new(&context);
        let rounds = network.rounds(3);
        assert_eq!(catch_up.receive_tip(&context, NodeIndex(1), &rounds[2]), TooLate::Wait);
        assert_eq!(catch_up.receive_tip(&context, NodeIndex(1), &rounds[2]), TooLate::Wait);
        assert_eq!(
            catch_up.receive_tip(&context, NodeIndex(2), &rounds[1]),
            TooLate::Jump(rounds[2].outcome().tip())
        );
    }

    #[test]
    fn a_tip_without_a_quorum_is_forged() {
        let network = Network::new();
        let context = network.context(0);
        let mut tip = network.rounds(1).remove(0);
        tip.certificate.signatures.truncate(context.spec().quorum() - 1);
        let found = CatchUp::new(&context).receive_tip(&context, NodeIndex(1), &tip);
        assert_eq!(found, TooLate::Unproven);
    }

    #[test]
    fn only_stated_tips_make_a_node_level_with_a_quorum() {
        let mut context = Network::new().context(0);
        let mut catch_up = CatchUp::new(&context);
        for (peer, tip) in [(1, 4), (2, 4), (3, 5)] {
            catch_up.receive_status(&mut context, NodeIndex(peer), Round(tip), Round(4));
        }
        catch_up.note_tip(NodeIndex(4), Round(4));
        assert!(!catch_up.is_level_with_quorum(Round(4), context.spec()));
        assert!(catch_up.is_level_with_quorum(Round(5), context.spec()));
    }
}
