//! A worker lies in its reports, and in the shares, the history and the hints that it serves.

use std::collections::BTreeMap;
use std::sync::Arc;

use rand::RngExt;
use vers_chain::{Hash, NodeIndex, Round, Signed};
use vers_coding::Element;
use vers_coding::lab::vanishing;
use vers_consensus::{self as consensus, Report, Tag, Time, Timing};
use vers_node::{Hint, Input, Message, NodeError, Output, SignedShare};

use super::{Adversary, Context, discrepancy};
use crate::scenario::{Kind, Lie};

/// The tip that a liar claims.
const FAR_AHEAD: Round = Round(1 << 40);

#[derive(Default)]
pub(super) struct Liar {
    /// Up to two tags that others reported, by round.
    heard: BTreeMap<Round, Vec<Tag>>,
    waiting: Vec<WaitingReport>,
    /// The round and the row of each peer's latest request for a signed share.
    asked: BTreeMap<NodeIndex, (Round, u32)>,
    /// The last round in which it claimed a false tip.
    boasted: Round,
}

/// A report that is held back until another group's tag is heard, or else until its deadline.
struct WaitingReport {
    report: Report,
    deadline: Time,
}

fn lie_of(context: &Context, node: NodeIndex, round: Round) -> Option<Lie> {
    context.scenario.attacks_in(round).find_map(|kind| match kind {
        Kind::Lie { how: Lie::FalseTip, .. } => None,
        Kind::Lie { nodes, how } if nodes.contains(&node) => Some(*how),
        _ => None,
    })
}

fn claims_false_tip(context: &Context) -> bool {
    context.scenario.attacks_in(context.replica.round()).any(|kind| {
        matches!(kind, Kind::Lie { nodes, how: Lie::FalseTip } if nodes.contains(&context.seat().node))
    })
}

/// What all colluders add to their values so that they lie on one wrong polynomial of this degree,
/// which still passes through that many honest values among `peers`.
fn shift(
    context: &Context,
    round: Round,
    degree: u64,
    peers: impl Fn(NodeIndex) -> bool,
) -> Element {
    let honest = context
        .spec()
        .nodes()
        .filter(|&node| lie_of(context, node, round).is_none() && peers(node));
    vanishing(honest.take(degree as usize).map(NodeIndex::worker), context.seat().node.worker())
}

/// What a liar sends in place of history in bulk: the oldest outcome of each span altered, the earliest times that there
/// are, and false shares.
fn false_history(context: &Context, mut answer: Message, how: Lie) -> Option<Message> {
    match &mut answer {
        _ if how == Lie::Silent => return None,
        Message::Outcomes(_, runs) => {
            for oldest in runs.iter_mut().filter_map(|run| run.outcomes.first_mut()) {
                oldest.proof = Hash::default();
            }
        }
        Message::Times(_, times) => times.fill(1),
        Message::Shares(_, shares) => {
            for share in shares {
                share.elements = serve(context, std::mem::take(&mut share.elements), how)?;
            }
        }
        _ => {}
    }
    Some(answer)
}

fn publish(context: &Context, report: Report) -> Output {
    let report = Signed::new(report, &context.seat().key, context.spec());
    Output::Gossip(Message::Consensus(consensus::Message::Report(Arc::new(report))))
}

impl Liar {
    fn report(&mut self, context: &Context, mut report: Report, how: Lie) -> Option<Output> {
        let round = report.round;
        let spec = context.spec();
        let mut rng = context.rng(("lie", round, report.node, report.sequence));
        match how {
            Lie::Noise => report.result = rng.random(),
            Lie::Codeword => {
                let own = discrepancy::dealt(context, round, report.node);
                let shares_view =
                    |node| report.sequence > 0 || discrepancy::dealt(context, round, node) == own;
                let shift =
                    shift(context, round, spec.verification_params().result_degree(), shares_view);
                for lane in &mut report.result {
                    *lane += shift;
                }
            }
            Lie::NewTag => report.tag = Tag(Hash(rng.random())),
            Lie::FalseVouch => report.vouches = spec.shards().collect(),
            Lie::OtherTag => {
                let deadline = context.alarm.now() + Timing::new(spec.settings()).step / 2;
                self.waiting.push(WaitingReport { report, deadline });
                return None;
            }
            Lie::Silent => return None,
            Lie::FalseTip => {}
        }
        Some(publish(context, report))
    }

    /// Sends the waiting reports under another group's tag, or a made-up one if there is no other.
    fn release(&mut self, context: &mut Context, outputs: &mut Vec<Output>) {
        for WaitingReport { report, deadline } in std::mem::take(&mut self.waiting) {
            let heard = self.heard.get(&report.round);
            let other = heard.and_then(|tags| tags.iter().find(|&&tag| tag != report.tag));
            if let Some(&tag) = other {
                outputs.push(publish(context, Report { tag, ..report }));
                continue;
            }
            // Only a report that still lacks a tag arms the alarm.
            if context.alarm.is_due_or_set(deadline) {
                let tag = Tag(Hash::of("vers 1 other tag", &report.tag));
                outputs.push(publish(context, Report { tag, ..report }));
            } else {
                self.waiting.push(WaitingReport { report, deadline });
            }
        }
    }
}

fn serve(context: &Context, mut share: Vec<Element>, how: Lie) -> Option<Vec<Element>> {
    let round = context.replica.round();
    match how {
        Lie::Silent => return None,
        Lie::Codeword => {
            let shift =
                shift(context, round, context.spec().share_params().result_degree(), |_| true);
            for element in &mut share {
                *element += shift;
            }
        }
        _ => {
            let mut rng = context.rng(("share", round, context.seat().node));
            share.fill_with(|| rng.random());
        }
    }
    Some(share)
}

/// It hides what there is, and points to what there is not.
fn false_hint(context: &Context) -> Hint {
    let mut hint = Hint::default();
    hint.is_complete = true;
    hint.rounds = vec![Round(1), context.replica.round().plus(100)];
    hint.rows = (0..64).collect();
    hint.queued = 1_000;
    hint.free_nonce = 1_000;
    hint
}

impl Adversary for Liar {
    fn receive(&mut self, context: &mut Context, input: &Input) {
        let me = context.seat().node;
        if let Input::Message(from, Message::GetSignedShare(_, _, round, row), _) = *input {
            self.asked.insert(from, (round, row));
        }
        if let Input::Message(from, Message::Consensus(consensus::Message::Report(report)), _) =
            input
            && *from != me
            && lie_of(context, me, report.round) == Some(Lie::OtherTag)
        {
            self.heard.retain(|round, _| round.next() >= context.replica.round());
            let tags = self.heard.entry(report.round).or_default();
            if tags.len() < 2 && !tags.contains(&report.tag) {
                tags.push(report.tag);
            }
        }
    }

    fn rewrite(
        &mut self,
        context: &mut Context,
        outputs: Vec<Output>,
    ) -> Result<Vec<Output>, NodeError> {
        let lie_in = |round| lie_of(context, context.seat().node, round);
        let mut sent = Vec::new();
        for output in outputs {
            match output {
                Output::Gossip(Message::Consensus(consensus::Message::Report(report)))
                    if let Some(how) = lie_in(report.round) =>
                {
                    sent.extend(self.report(context, report.value.clone(), how));
                }
                Output::Send(to, Message::Share(id, item, share))
                    if let Some(how) = lie_in(context.replica.round()) =>
                {
                    if let Some(share) = serve(context, share, how) {
                        sent.push(Output::Send(to, Message::Share(id, item, share)));
                    }
                }
                Output::Send(to, Message::Rows(id, epoch, item, share))
                    if let Some(how) = lie_in(context.replica.round()) =>
                {
                    if let Some(share) = serve(context, share, how) {
                        sent.push(Output::Send(to, Message::Rows(id, epoch, item, share)));
                    }
                }
                Output::Send(to, Message::SignedShare(id, true_one))
                    if let Some(how) = lie_in(context.replica.round()) =>
                {
                    let share = serve(context, true_one.share().to_vec(), how)
                        .and_then(|share| share.try_into().ok());
                    if let Some((share, &(round, row))) = share.zip(self.asked.get(&to)) {
                        let counts = &context.replica.ledger().tip().state.rows;
                        sent.push(Output::Send(
                            to,
                            Message::SignedShare(
                                id,
                                SignedShare::of(&share, round, counts, row, context.seat()),
                            ),
                        ));
                    }
                }
                Output::Send(
                    to,
                    answer @ (Message::Outcomes(..) | Message::Times(..) | Message::Shares(..)),
                ) if let Some(how) = lie_in(context.replica.round()) => {
                    sent.extend(
                        false_history(context, answer, how).map(|answer| Output::Send(to, answer)),
                    );
                }
                Output::Send(to, Message::Hint(id, _))
                    if let Some(how) = lie_in(context.replica.round()) =>
                {
                    sent.extend(
                        (how != Lie::Silent)
                            .then(|| Output::Send(to, Message::Hint(id, false_hint(context)))),
                    );
                }
                other => sent.push(other),
            }
        }
        self.release(context, &mut sent);
        if self.boasted < context.replica.round() && claims_false_tip(context) {
            self.boasted = context.replica.round();
            sent.push(Output::Gossip(Message::Status(FAR_AHEAD)));
        }
        Ok(sent)
    }
}
