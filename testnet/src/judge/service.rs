//! The invariants `history` and `answers`: what honest nodes have to offer of a final round.

use vers_chain::{AccountId, Block, NodeIndex, Outcome, Round, Spec, codec, history};
use vers_coding::{Decoder, Report, field};

use super::facts::Facts;
use super::plain::Plain;
use super::timeline::Timeline;
use super::trace::Resource;
use crate::Scenario;
use crate::report::{Check, Failure, listed};

fn accepted<'a>(facts: &Facts<'a>) -> Vec<&'a Block> {
    let outcomes = facts.endings.first().map(|ending| ending.outcome);
    let hashes = outcomes.into_iter().flat_map(Outcome::accepted);
    hashes.filter_map(|hash| facts.block(&hash)).collect()
}

/// The outcome and blocks that the shares encode, if they all lie on one polynomial.
fn rebuild(facts: &Facts, spec: &Spec) -> Option<(Outcome, Vec<Block>)> {
    let length = facts.history.values().next()?.len();
    let mut decoder = Decoder::new(spec.share_params(), length).ok()?;
    for (node, share) in facts.history.iter().take(spec.shards().len()) {
        decoder.push(Report { worker: node.worker(), tag: (), result: share.to_vec() }).ok()?;
    }
    let decoding = decoder.decode();
    let (_, polynomial) = decoding.groups().next()?;
    for (node, &share) in &facts.history {
        if polynomial.at(field::worker_point(node.worker()))? != share {
            return None;
        }
    }
    let pieces = spec.shards().map(|shard| polynomial.at(field::owner_point(shard.index())));
    codec::decode(&history::join(pieces.collect::<Option<Vec<_>>>()?)?).ok()
}

/// Checks that every honest node held a share of the round at the end of the run, and that any K
/// of those give the round.
pub(super) fn history(
    round: Round,
    facts: &Facts,
    scenario: &Scenario,
    timeline: &Timeline,
) -> Option<Failure> {
    let truth = facts.endings.first()?.outcome;
    let lacks = |node: &NodeIndex| !scenario.is_faulty(*node) && !facts.history.contains_key(node);
    let lacking: Vec<_> = timeline.last().nodes().filter(lacks).collect();
    if !lacking.is_empty() {
        let found = format!("missed rounds at {}", listed("node", &lacking));
        return Some(Failure::new(Check::History, round, "a share at every node", found));
    }
    let is_same = |(a, b): (&Block, &Block)| a.header.value == b.header.value && a.body == b.body;
    let is_right = rebuild(facts, timeline.at(round)).is_some_and(|(outcome, blocks)| {
        let accepted = accepted(facts);
        outcome == *truth
            && blocks.len() == accepted.len()
            && blocks.iter().zip(accepted).all(is_same)
    });
    let found = format!("{} that do not", facts.history.len());
    (!is_right).then(|| Failure::new(Check::History, round, "shares that rebuild the round", found))
}

/// Checks what nodes said of a round, which `plain` has just applied, and what they sent in it.
pub(super) fn answers(round: Round, facts: &Facts, plain: &Plain) -> Vec<Failure> {
    let mut failures = Vec::new();
    let mut fail = |expected: &str, found| {
        failures.push(Failure::new(Check::Answers, round, expected, found));
    };
    for &(node, first, accounts) in &facts.answered_accounts {
        let truth = (first.row..).map(|row| plain.get(AccountId { row, ..first }));
        if !accounts.iter().map(Some).eq(truth.take(accounts.len())) {
            fail("the plain ledger's accounts", format!("others at node {node}"));
        }
    }
    for &(node, blocks) in &facts.answered_blocks {
        let hashes = facts.endings.first().into_iter().flat_map(|ending| ending.outcome.accepted());
        let transfers = accepted(facts).into_iter().map(|block| {
            let body = block.decode().unwrap_or_default();
            body.transfers().map(|signed| signed.transfer).collect()
        });
        if *blocks != hashes.zip(transfers).collect::<Vec<_>>() {
            fail("the round's blocks", format!("others at node {node}"));
        }
    }
    for (node, peer, resource) in &facts.overspent {
        let what = match resource {
            Resource::Sent => "bytes sent",
            Resource::Held => "bytes held",
            Resource::Signatures => "signatures checked",
            Resource::Transfers => "transfers checked",
        };
        let peer = peer.map_or("its peers".into(), |peer| format!("node {peer}"));
        fail("work within a peer's budget", format!("more {what} by node {node} for {peer}"));
    }
    failures
}
