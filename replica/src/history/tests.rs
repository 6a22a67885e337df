//! A node that has jumped, among peers that the test plays.

use vers_chain::{
    Account, Block, Body, NodeIndex, Outcome, Payment, Round, SecretKey, Sender, Shard, Signature,
    Transfer, Verdict, codec, history,
};

use super::*;
use crate::keeper::Keeper;
use crate::shares::{Answer, Decoded};
use crate::storage::History;
use crate::testing::{self, Network};
use crate::wire::span::BULK_SHARE_BYTES;
use crate::wire::{BulkShare, Message, OutcomeRun};

/// Node 0, which has jumped to the last of some rounds.
struct Jumped {
    network: Network,
    rounds: Vec<History>,
    context: Context,
    queries: Queries,
    keeper: Keeper,
    history: HistoryFetch,
}

impl Jumped {
    fn over(count: usize) -> Self {
        let network = Network::new();
        let rounds = network.rounds(count).into_iter().map(History::from).collect();
        Self::to_last_of(rounds, network)
    }

    /// Each round has a block of about 80 kB.
    fn over_full(count: usize) -> Self {
        let network = Network::new();
        let (spec, key) = (&network.spec, SecretKey::from_seed([0; 32]));
        let signed = network.transfer("0.0", 0);
        let Transfer { from, to, nonce, amount, fee } = signed.transfer;
        let payments = vec![Payment { nonce, to, amount, fee, signature: signed.signature }; 800];
        let claim = Account { owner: key.public(), balance: 10, nonce };
        let body = Body { senders: vec![Sender { id: from, claim, payments }] };

        let (mut tip, mut rounds) = (spec.genesis_tip(), Vec::new());
        for empty in network.rounds(count) {
            let mut block = Block::new(Shard(0), &body, NodeIndex(0), &key, &tip, spec);
            block.header.signature = Signature([0; 64]);
            let verdicts = vec![Verdict::Accepted(block.hash(spec)), Verdict::Absent];
            let outcome = Outcome { parent: tip.hash, verdicts, ..empty.outcome().clone() };
            tip = outcome.tip();
            rounds.push(History { outcome, blocks: vec![block] });
        }
        Self::to_last_of(rounds, network)
    }

    fn to_last_of(rounds: Vec<History>, network: Network) -> Self {
        let mut context = network.context(0);
        context.chain.jump(rounds[rounds.len() - 1].outcome.tip()).unwrap();
        Self {
            queries: Queries::new(&context),
            keeper: Keeper::open(&context, 10).unwrap(),
            history: HistoryFetch::new(&context),
            network,
            rounds,
            context,
        }
    }

    /// Takes a turn a step later, and gives what the node sends.
    fn turn(&mut self) -> Vec<(NodeIndex, Message)> {
        let Self { context, queries, keeper, history, .. } = self;
        context.timers.begin_turn(context.now() + context.timing.step);
        history.tend(context, queries, &mut keeper.indexer, &Link::default(), false).unwrap();
        queries.tend(context);
        testing::sent(context)
    }

    /// Gives it the round that it has jumped to, and these peers of wire version 3.
    fn with_peers(mut self, peers: impl IntoIterator<Item = u16>) -> Self {
        self.context.chain.archive.fill(&self.rounds[self.rounds.len() - 1]).unwrap();
        peers.into_iter().for_each(|peer| self.connect(peer));
        self
    }

    fn connect(&mut self, peer: u16) {
        self.context.peers.note_connected(NodeIndex(peer));
        self.context.peers.note_version(NodeIndex(peer), Version::Three);
    }

    /// Whom it asks for outcomes within a few turns, and under which id.
    fn outcome_question(&mut self) -> Option<(NodeIndex, u64)> {
        (0..8).flat_map(|_| self.turn()).find_map(|(peer, message)| match message {
            Message::GetOutcomes(id, ..) => Some((peer, id)),
            _ => None,
        })
    }

    /// The true outcomes of the rounds after the first `skipped`.
    fn runs(&self, skipped: usize) -> Vec<OutcomeRun> {
        let outcomes: Vec<_> = self.rounds.iter().map(|round| round.outcome.clone()).collect();
        let shorten = |span| OutcomeRun::of(span, self.context.epochs()).unwrap();
        outcomes[skipped..].chunks(64).rev().map(shorten).collect()
    }

    /// A peer's answer to `GetShares`, from rounds that have so many bytes of `padding`.
    fn shares(&self, peer: NodeIndex, rounds: &[Round], padding: usize) -> Vec<BulkShare> {
        let (mut shares, mut length) = (Vec::new(), 0);
        for round in rounds {
            let bytes = codec::encode(&self.rounds[round.0 as usize - 1]);
            let coefficients = self.network.spec.history_coefficients(peer);
            let mut elements =
                history::encode(&[&bytes[..], &vec![0; padding]].concat(), &coefficients);
            // The first element of the first piece is the length.
            elements[0] -= coefficients[0] * vers_coding::Element::new(padding as u64);
            length += size_of_val(&elements[..]);
            shares.push(BulkShare { is_signed: false, elements });
            if length >= BULK_SHARE_BYTES {
                break;
            }
        }
        shares
    }

    /// Takes 100 turns, in which the peers give the true outcomes and `answer` all else.
    fn play(&mut self, mut answer: impl FnMut(&mut Self, NodeIndex, Message)) {
        for _ in 0..100 {
            for (peer, message) in self.turn() {
                if let Message::GetOutcomes(id, ..) = message {
                    let runs = self.runs(0);
                    self.history.outcomes.receive(&mut self.context, peer, id, runs);
                } else {
                    answer(self, peer, message);
                }
            }
        }
    }

    fn has_outcome(&self, round: u64) -> bool {
        self.context.chain.archive.outcome(Round(round)).unwrap().is_some()
    }
}

#[test]
fn one_by_one_the_newest_round_comes_first_and_one_that_cannot_be_rebuilt_holds_up_no_other() {
    let mut node = Jumped::over(4);
    for (round, is_answered) in [(4, true), (3, false), (2, true), (1, true), (3, true)] {
        let Some((_, Message::GetHistory(id, asked))) = node.turn().pop() else {
            panic!("nothing is asked")
        };
        assert_eq!(asked, Round(round));
        let Jumped { network, rounds, context, queries, .. } = &mut node;
        for from in (1..4).filter(|_| is_answered).map(NodeIndex) {
            let share = rounds[round as usize - 1].share(&network.spec.coefficients(from)).unsigned;
            queries.receive_share(context, id, Answer::unsigned(from, asked, share));
            if let Some(Decoded::Backfill(found)) = queries.next_decoded(context) {
                context.chain.archive.fill(&found).unwrap();
            }
        }
        while queries.has(|_| true) {
            testing::wait_for_alarm(context);
            queries.tend(context);
        }
    }
    assert_eq!(node.context.chain.archive.missed_rounds(), 0);
}

#[test]
fn of_an_answer_with_one_false_span_only_the_outcomes_after_that_are_taken() {
    let mut node = Jumped::over(200).with_peers([1]);
    let (peer, id) = node.outcome_question().unwrap();
    let outcomes: Vec<_> = node.rounds.iter().map(|round| round.outcome.clone()).collect();
    let mut runs = node.runs(0);
    runs[3].outcomes[9].proof.0[0] ^= 1;
    node.history.outcomes.receive(&mut node.context, peer, id, runs);
    node.turn();
    let held = |round| node.context.chain.archive.outcome(Round(round)).unwrap();
    assert_eq!((held(64), held(1)), (None, None));
    assert!((65..=200).all(|round| held(round).as_ref() == Some(&outcomes[round as usize - 1])));
}

#[test]
fn a_prompt_answer_with_few_outcomes_does_not_displace_a_whole_one() {
    for is_liar_asked in [false, true] {
        let mut node = Jumped::over(200).with_peers([1, 2]);
        let (asked, id) = node.outcome_question().unwrap();
        let other = NodeIndex(3 - asked.0);
        let (liar, honest) = if is_liar_asked { (asked, other) } else { (other, asked) };
        let (few, all) = (node.runs(198), node.runs(0));
        node.history.outcomes.receive(&mut node.context, liar, id, few);
        assert_eq!(node.outcome_question(), is_liar_asked.then_some((honest, id)));
        node.history.outcomes.receive(&mut node.context, honest, id, all);
        node.turn();
        assert!(node.has_outcome(1), "{is_liar_asked}");
    }
}

#[test]
fn a_liar_that_connects_first_dates_no_round_and_one_without_times_erases_none() {
    for lie in [1, 0] {
        let mut node = Jumped::over(20).with_peers([1]);
        let answer = |node: &mut Jumped, peer: NodeIndex, message| {
            let Message::GetTimes(id, first, last) = message else { return };
            let time = |round| if peer.0 == 1 { lie } else { 1_000 * round + u64::from(peer.0) };
            let times = (first.0..=last.0).map(time).collect();
            node.history.times.receive(&node.context, peer, id, times);
        };
        node.play(answer);
        assert!(node.has_outcome(1));
        (2..5).for_each(|peer| node.connect(peer));
        node.play(answer);
        let time = node.context.chain.archive.time(Round(7)).unwrap().unwrap().millis();
        assert!((7_002..=7_004).contains(&time), "{time}");
    }
}

#[test]
fn shares_of_a_round_that_was_padded_are_wrong() {
    let mut node = Jumped::over_full(3).with_peers(1..5);
    node.play(|node, peer, message| {
        let Message::GetShares(id, rounds) = message else { return };
        let shares = node.shares(peer, &rounds, 700);
        node.history.blocks.receive(&mut node.context, peer, id, shares);
    });
    assert!(node.has_outcome(1));
    assert_eq!(node.context.chain.archive.missed_rounds(), 2);
}

#[test]
fn a_lie_in_a_batch_that_is_longer_than_its_answers_sends_no_round_the_slow_way() {
    let mut node = Jumped::over_full(12).with_peers(1..5);
    node.history.blocks.expect_shares_of(100);
    let mut has_lied = false;
    node.play(|node, peer, message| {
        assert!(!matches!(message, Message::GetHistory(..)), "a round is fetched by itself");
        let Message::GetShares(id, rounds) = message else { return };
        let mut shares = node.shares(peer, &rounds, 0);
        if !std::mem::replace(&mut has_lied, true) {
            assert!(shares.len() < rounds.len());
            shares[1].elements.reverse();
        }
        node.history.blocks.receive(&mut node.context, peer, id, shares);
    });
    assert_eq!(node.context.chain.archive.missed_rounds(), 0);
}
