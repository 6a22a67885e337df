//! Fetching the rounds that a node missed.
//!
//! A round is taken on its certificate, so any peer can supply it. What a peer says of its tip only makes it
//! one of those that can be asked. The order in which they are asked is that of [`Fetch`], which a peer
//! cannot improve by claiming more.

use std::collections::VecDeque;
use std::time::Duration;

use vers_chain::store::StoreError;
use vers_chain::{NodeIndex, Round, codec};
use vers_consensus::{Fetch, FinalRound, Ranking, Time};

use super::forks;
use crate::context::{Context, Timer};
use crate::round::Rounds;
use crate::spread::Link;
use crate::wire::{MAX_ROUNDS, Message};

/// The most answers that a wait allows for, since faulty peers may never give theirs.
const MAX_EXPECTED: usize = 4;

/// How soon a peer whose budget is in use is looked at again.
const BUDGET_PAUSE: Duration = Duration::from_millis(20);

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

pub(crate) struct CatchUp {
    /// The requests for the round in progress. Unset until a peer is known to have it.
    fetch: Option<Fetch>,
    /// By the time that a peer took for each round that it sent.
    ranking: Ranking,
    credited: Option<Credited>,
    /// The size of the last answer that came.
    answer_bytes: Option<usize>,
    /// Whether the node has asked for rounds since it last had no lag. If not, no peer owes it any.
    has_asked: bool,
    fetched: Option<Fetched>,
}

impl CatchUp {
    pub(super) fn new(context: &Context) -> Self {
        let ranking = Ranking::new(&context.seat.key);
        Self {
            fetch: None,
            ranking,
            credited: None,
            answer_bytes: None,
            has_asked: false,
            fetched: None,
        }
    }

    pub(super) fn round_started(&mut self, context: &mut Context) {
        if let Some(fetch) = self.fetch.take() {
            fetch.note_unanswered(context.now(), &mut self.ranking);
        }
        context.timers.stop(Timer::MissedRounds);
    }

    /// Asks peers that are ahead for the rounds from the one in progress on, if it is time to.
    pub(super) fn request_rounds(&mut self, context: &mut Context, link: &Link) {
        if self.fetched.is_some() {
            return;
        }
        let (round, lag) = (context.round(), context.lag());
        if lag == 0 && std::mem::take(&mut self.has_asked) {
            self.answer_bytes = None;
            for (_, peer) in context.peers.iter_mut() {
                peer.as_source.owes_rounds = false;
            }
        }
        if !context.peers.any_seems_to_have(round) {
            return;
        }
        let ahead = context
            .peers
            .iter()
            .filter(|(_, peer)| peer.seems_to_have(round) && !peer.as_source.is_past_window);
        let may_ask = |&node: &NodeIndex| context.peers.may_ask_for_rounds(node, context.now());
        let (sources, resting): (Vec<_>, Vec<_>) = ahead.map(|(node, _)| node).partition(may_ask);
        if sources.is_empty() && !resting.is_empty() {
            let soon = context.now() + BUDGET_PAUSE;
            context.timers.alarm(Timer::MissedRounds).set(soon);
        }
        if sources.is_empty() {
            return;
        }
        let retry = context.timing.retry();
        // Some peer always finishes a round first, and this node is usually moments behind it.
        let first = if lag > 1 { context.now() } else { context.now() + retry };
        // The wait allows for a full answer only up to a point. Few answers are full, and the chain moves on
        // while a faulty peer keeps this node waiting.
        let full = Message::max_bytes(context.spec());
        let least = link.time_for(full).min(context.timing.resend());
        let rounds = lag.min(MAX_ROUNDS as u64) as usize;
        let each = self.answer_bytes.unwrap_or(full / MAX_ROUNDS * rounds);
        // Late answers share the link, so asking on at the same pace would make each later still. The
        // rounds in progress may take half of it.
        let late = context.peers.iter().filter(|(_, peer)| peer.as_source.owes_rounds).count();
        let wait = |asked: usize| {
            retry + link.time_for(2 * each * (late + asked).min(MAX_EXPECTED)).max(least)
        };
        // Answers are large, and any a+1 peers include an honest one.
        let fetch =
            self.fetch.get_or_insert_with(|| Fetch::new(first, 1, context.roster.liars() + 1));
        let alarm = context.timers.alarm(Timer::MissedRounds);
        for node in fetch.poll(alarm, &mut self.ranking, || vec![sources], wait) {
            if let Some(peer) = context.peers.get_mut(node) {
                peer.as_source.owes_rounds = true;
            }
            self.has_asked = true;
            context.send(node, Message::GetRounds(round));
        }
    }

    /// Takes a peer's answer, and gives the engine its round if that is in it.
    pub(crate) fn receive_rounds(
        &mut self,
        context: &mut Context,
        rounds: &mut Rounds,
        from: NodeIndex,
        answer: Vec<FinalRound>,
    ) -> Result<(), StoreError> {
        // Those that are final here are of no use, but the last of them shows any fork among them.
        if let Some(known) = answer.iter().rfind(|round| round.outcome().round < context.round())
            && forks::stop_if_certified_fork(context, known)?
        {
            return Ok(());
        }
        if self.keep(context, from, answer) {
            self.feed_engine(context, rounds)?;
        }
        Ok(())
    }

    /// Keeps a peer's rounds unless others are waiting, and tells whether it did.
    fn keep(&mut self, context: &mut Context, from: NodeIndex, rounds: Vec<FinalRound>) -> bool {
        if context
            .peers
            .get_mut(from)
            .is_some_and(|peer| std::mem::take(&mut peer.as_source.owes_rounds))
        {
            self.answer_bytes = Some(codec::size(&rounds));
        }
        let has_room = self.fetched.is_none() && rounds.len() <= MAX_ROUNDS;
        if has_room {
            self.credited = None;
            self.fetched = Some(Fetched { from, rounds: rounds.into() });
        }
        has_room
    }

    /// Gives the engine its round, if that is among those fetched.
    pub(crate) fn feed_engine(
        &mut self,
        context: &mut Context,
        rounds: &mut Rounds,
    ) -> Result<(), StoreError> {
        if let Some((from, round)) = self.take_fetched(context.round())
            && !forks::stop_if_certified_fork(context, &round)?
        {
            let was_final = rounds.engine().is_final();
            let judgement = rounds.receive_final(round);
            if !was_final && rounds.engine().is_final() {
                self.credit(from, context.now());
            }
            if context.condition().may_check_round() {
                context.judge(from, None, judgement);
            }
        }
        // The rest do not lead on from this round. One that lacks blocks may have to be asked for again, or
        // jumped over.
        if !rounds.engine().is_final() {
            self.fetched = None;
        }
        Ok(())
    }

    /// Removes `round`, with its sender, if that is the next among those fetched.
    fn take_fetched(&mut self, round: Round) -> Option<(NodeIndex, FinalRound)> {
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
    fn credit(&mut self, peer: NodeIndex, now: Time) {
        if let Some(delay) = self.fetch.as_mut().and_then(|fetch| fetch.answered(peer, now)) {
            self.credited = Some(Credited { peer, delay, rounds: 0 });
        }
        if let Some(credited) = self.credited.as_mut().filter(|credited| credited.peer == peer) {
            credited.rounds += 1;
            self.ranking.note(peer, credited.delay / credited.rounds, now);
        }
    }

    /// The sender and the size of the rounds that wait.
    pub(crate) fn held(&self) -> Option<(NodeIndex, usize)> {
        self.fetched.as_ref().map(|fetched| (fetched.from, codec::size(&fetched.rounds)))
    }

    /// Notes that a peer has answered without the round, so that the next can be asked at once.
    pub(super) fn note_refusal(&mut self, from: NodeIndex, now: Time) {
        if let Some(fetch) = &mut self.fetch
            && fetch.answered(from, now).is_some()
        {
            fetch.hurry(now);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::testing::{self, Network};

    /// Whom the node asks for round 1 now. It then waits for its alarm.
    fn asked(catch_up: &mut CatchUp, context: &mut Context) -> Vec<u16> {
        catch_up.request_rounds(context, &Link::default());
        let sent = testing::sent(context);
        assert!(sent.iter().all(|(_, message)| *message == Message::GetRounds(Round(1))));
        testing::wait_for_alarm(context);
        sent.iter().map(|(peer, _)| peer.0).collect()
    }

    #[test]
    fn each_peer_that_is_ahead_is_asked_once_before_any_is_asked_again() {
        let mut context = Network::new().context(0);
        let mut catch_up = CatchUp::new(&context);
        for peer in [2, 3, 4] {
            context.peers.note_tip(NodeIndex(peer), Round(9));
        }
        let tries = [(); 2].map(|()| asked(&mut catch_up, &mut context));
        assert_eq!(tries.each_ref().map(Vec::len), [1, 2]);
        assert_eq!(BTreeSet::from_iter(tries.concat()), BTreeSet::from([2, 3, 4]));
    }

    #[test]
    fn a_peer_that_claims_a_far_tip_and_stays_silent_does_not_put_off_the_request_to_another() {
        let mut context = Network::new().context(0);
        let mut catch_up = CatchUp::new(&context);
        context.peers.note_tip(NodeIndex(1), Round(1 << 40));
        while context.now() < Duration::from_secs(10) {
            asked(&mut catch_up, &mut context);
        }
        let began = context.now();
        context.peers.note_tip(NodeIndex(2), Round(1));
        let mut at = began;
        while !asked(&mut catch_up, &mut context).contains(&2) {
            at = context.now();
        }
        assert!(at <= began + context.timing.retry(), "it waited {:?}", at - began);
    }

    #[test]
    fn fetched_rounds_come_out_in_order_from_the_round_in_progress() {
        let network = Network::new();
        let mut context = network.context(0);
        let mut catch_up = CatchUp::new(&context);
        let rounds = network.rounds(3);
        assert!(catch_up.keep(&mut context, NodeIndex(1), rounds.clone()));
        assert!(!catch_up.keep(&mut context, NodeIndex(2), rounds.clone()), "one answer at a time");
        assert_eq!(catch_up.take_fetched(Round(2)), Some((NodeIndex(1), rounds[1].clone())));
        assert_eq!(catch_up.take_fetched(Round(2)), None);
        assert_eq!(catch_up.take_fetched(Round(3)), Some((NodeIndex(1), rounds[2].clone())));
        assert!(catch_up.keep(&mut context, NodeIndex(2), rounds));
    }
}
