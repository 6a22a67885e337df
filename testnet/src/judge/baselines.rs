//! What two weaker decoders make of a round's first reports. No node has either of them.

use vers_chain::verification::{self, LANES};
use vers_chain::{Reason, Shard, Spec};
use vers_coding::{Decoder, Element, Report, field};
use vers_consensus::Mark;

use super::facts::Facts;
use super::plain::Plain;
use crate::report::{Baseline, Baselines};

/// What a decoder should find for one shard.
struct Truth {
    shard: Shard,
    fault: Option<Reason>,
}

pub(super) fn baselines(facts: &Facts, plain: &Plain, spec: &Spec) -> Baselines {
    let truth: Vec<_> = spec.shards().filter_map(|shard| truth(shard, facts, plain)).collect();
    // PolyShard decodes all results as one Reed-Solomon word, and takes what comes out.
    let untagged = decoder(facts, spec, |_| ());
    let polyshard = |shard: Shard| {
        untagged.as_ref()?.decode().groups().next()?.1.at(field::owner_point(shard.index()))
    };
    let tagged = decoder(facts, spec, |report| report.tag);
    let tags_only = |shard: Shard| tagged.as_ref()?.decode().value(shard.index()).ok();
    Baselines {
        polyshard: grade(&truth, polyshard),
        tags_only: grade(&truth, tags_only),
        apply: !truth.is_empty(),
    }
}

/// The truth about a shard, or `None` if it did not give all reporters the same input.
fn truth(shard: Shard, facts: &Facts, plain: &Plain) -> Option<Truth> {
    let views = facts.first_reports.values().filter_map(|report| facts.views.get(&report.tag));
    let mut marks = views.filter_map(|marks| marks.get(shard.index()));
    let mark = marks.next().unwrap_or(&Mark::Absent);
    if marks.any(|other| other != mark) {
        return None;
    }
    let fault = match mark {
        Mark::Block(hash) => facts.block(hash).and_then(|block| plain.claim_fault(block)),
        Mark::Absent | Mark::Equivocated => None,
    };
    Some(Truth { shard, fault })
}

fn decoder<T: Ord>(
    facts: &Facts,
    spec: &Spec,
    tag: impl Fn(&vers_consensus::Report) -> T,
) -> Option<Decoder<T>> {
    let mut decoder = Decoder::new(spec.verification_params(), LANES).ok()?;
    for report in facts.first_reports.values() {
        decoder
            .push(Report {
                worker: report.node.worker(),
                tag: tag(report),
                result: report.result.to_vec(),
            })
            .ok()?;
    }
    Some(decoder)
}

fn grade(truth: &[Truth], decode: impl Fn(Shard) -> Option<Vec<Element>>) -> Baseline {
    let grade = |&Truth { shard, fault }: &Truth| match decode(shard) {
        Some(lanes) if verification::fault(&lanes) == fault => Baseline::Decoded,
        Some(_) => Baseline::Wrong,
        None => Baseline::Failed,
    };
    truth.iter().map(grade).max().unwrap_or(Baseline::Decoded)
}
