//! A worker lies in its reports, and in the shares that it serves.

use std::collections::BTreeMap;
use std::sync::Arc;

use rand::RngExt;
use vers_chain::{Hash, NodeIndex, Round, Signed};
use vers_coding::Element;
use vers_coding::lab::vanishing;
use vers_consensus::{self as consensus, Report, Tag, Time, Timing};
use vers_node::{Input, Message, NodeError, Output};

use super::{Adversary, Context, discrepancy};
use crate::scenario::{Kind, Lie};

#[derive(Default)]
pub(super) struct Liar {
    /// Up to two tags that others reported, by round.
    heard: BTreeMap<Round, Vec<Tag>>,
    /// Reports that wait for another group's tag to be heard, and until when.
    waiting: Vec<(Report, Time)>,
}

fn lie_of(context: &Context, node: NodeIndex, round: Round) -> Option<Lie> {
    context.scenario.attacks_in(round).find_map(|kind| match kind {
        Kind::Lie { nodes, how } if nodes.contains(&node) => Some(*how),
        _ => None,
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

fn publish(context: &Context, report: Report) -> Output {
    let report = Signed::new(report, &context.seat().key, context.spec());
    Output::Gossip(Message::Consensus(consensus::Message::Report(Arc::new(report))))
}

impl Liar {
    fn report(&mut self, context: &Context, mut report: Report, how: Lie) -> Option<Output> {
        let (round, spec) = (report.round, context.spec());
        let mut rng = context.rng(("lie", round, report.node, report.sequence));
        match how {
            Lie::Noise => report.result = rng.random(),
            Lie::Codeword => {
                let own = discrepancy::dealt(context, round, report.node);
                let shares_view =
                    |node| report.sequence > 0 || discrepancy::dealt(context, round, node) == own;
                let shift =
                    shift(context, round, spec.verification_params().result_degree(), shares_view);
                report.result.iter_mut().for_each(|lane| *lane += shift);
            }
            Lie::NewTag => report.tag = Tag(Hash(rng.random())),
            Lie::FalseVouch => report.vouches = spec.shards().collect(),
            Lie::OtherTag => {
                self.waiting
                    .push((report, context.alarm.now() + Timing::new(spec.settings()).step / 2));
                return None;
            }
            Lie::Silent => return None,
        }
        Some(publish(context, report))
    }

    /// Sends the waiting reports under another group's tag, or a made-up one if there is no other.
    fn release(&mut self, context: &mut Context, outputs: &mut Vec<Output>) {
        self.waiting.retain(|(report, until)| {
            let other = self
                .heard
                .get(&report.round)
                .and_then(|tags| tags.iter().find(|&&tag| tag != report.tag));
            if other.is_none() && !context.alarm.is_due(*until) {
                return true;
            }
            let tag = other.copied().unwrap_or(Tag(Hash::of("vers 1 other tag", &report.tag)));
            outputs.push(publish(context, Report { tag, ..report.clone() }));
            false
        });
    }
}

fn serve(context: &Context, mut share: Vec<Element>, how: Lie) -> Option<Vec<Element>> {
    let round = context.replica.round();
    match how {
        Lie::Silent => return None,
        Lie::Codeword => {
            let shift =
                shift(context, round, context.spec().share_params().result_degree(), |_| true);
            share.iter_mut().for_each(|element| *element += shift);
        }
        _ => {
            let mut rng = context.rng(("share", round, context.seat().node));
            share.fill_with(|| rng.random());
        }
    }
    Some(share)
}

impl Adversary for Liar {
    fn receive(&mut self, context: &mut Context, input: &Input) {
        let me = context.seat().node;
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
        let rewrite = |output| match output {
            Output::Gossip(Message::Consensus(consensus::Message::Report(report)))
                if let Some(how) = lie_in(report.round) =>
            {
                self.report(context, report.value.clone(), how)
            }
            Output::Send(to, Message::Share(id, item, share))
                if let Some(how) = lie_in(context.replica.round()) =>
            {
                Some(Output::Send(to, Message::Share(id, item, serve(context, share, how)?)))
            }
            other => Some(other),
        };
        let mut outputs = outputs.into_iter().filter_map(rewrite).collect();
        self.release(context, &mut outputs);
        Ok(outputs)
    }
}
