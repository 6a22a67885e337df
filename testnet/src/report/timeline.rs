//! A round as a timeline in SVG: a line for each node, with a mark for each thing that it did.

use std::collections::BTreeSet;
use std::time::Duration;

use vers_chain::{Hash, NodeIndex, Shard};

use super::html::{each, letters, version_class};
use super::{Happening, Line, RoundReport};

const LEFT: f64 = 34.0;
const WIDTH: f64 = 900.0;
const ROW: f64 = 24.0;
/// Marks that would overlap are drawn this far apart.
const MARK: f64 = 15.0;

/// The key to the marks.
pub(super) const LEGEND: &str = "A round's timeline begins with its first message, after the leaders have gathered transfers. \
    A number is the block of that shard, which the node sent or received, in the colour of its version. \
    R is a report, ? a fetch of something that it lacked, P a proposal, V a prevote and C a precommit. \
    ✓ means that the round is final there, ■ that the node stops, and ▶ that it starts again. \
    Marks that would overlap are set side by side, and each has its exact time as a tooltip.";

/// How a line of the log is drawn.
#[derive(PartialEq, Eq, PartialOrd, Ord, Clone)]
struct Mark {
    class: String,
    symbol: String,
    /// What happened, in words. A message to several peers at once gives one mark.
    text: String,
}

fn mark(line: &Line, versions: &[(Shard, Hash)]) -> Option<Mark> {
    let mark = |class: &str, symbol: &str, text: String| {
        Some(Mark { class: class.into(), symbol: symbol.into(), text })
    };
    let Some(message) = &line.entry.message else {
        return match line.entry.what {
            Happening::Final => mark("final", "✓", "the round is final".into()),
            Happening::Stop => mark("outage", "■", "stops".into()),
            _ => mark("outage", "▶", "starts".into()),
        };
    };
    let attempt = message.attempt.unwrap_or(0);
    let choice = if message.hash.is_some() { "an outcome" } else { "nothing" };
    match (line.entry.what, message.kind.as_str()) {
        (Happening::Drop, _) => None,
        (what, "block") => {
            let (shard, hash) = message.shard.zip(message.hash)?;
            let mut of_shard = versions.iter().filter(|(other, _)| *other == shard);
            let version = of_shard.position(|(_, other)| *other == hash)?;
            let verb = if what == Happening::Send { "sends" } else { "receives" };
            let name = letters(version);
            mark(
                &version_class(version),
                &shard.to_string(),
                format!("{verb} version {name} of the block of shard {shard}"),
            )
        }
        (Happening::Receive, _) => None,
        (_, "report") => {
            mark("report", "R", format!("sends its report number {}", message.sequence? + 1))
        }
        (_, "request") => mark("fetch", "?", format!("asks with {}", message.name)),
        (_, "proposal") => mark("proposal", "P", format!("proposes in attempt {attempt}")),
        (_, "prevote") => mark("vote", "V", format!("prevotes for {choice} in attempt {attempt}")),
        (_, "precommit") => {
            mark("vote", "C", format!("precommits to {choice} in attempt {attempt}"))
        }
        _ => None,
    }
}

/// The lines of one round that have a mark, without repeats.
fn marks(round: &RoundReport, lines: &[&Line]) -> Vec<(NodeIndex, Duration, Mark)> {
    let (mut seen, mut started) = (BTreeSet::new(), BTreeSet::new());
    let mut marks = Vec::new();
    for line in lines {
        let is_start_of_run =
            line.entry.what == Happening::Start && round.round.0 == 1 && started.insert(line.node);
        let Some(mark) = mark(line, &round.versions).filter(|_| !is_start_of_run) else { continue };
        // Only a fetch or an outage means something new when it happens again.
        let time = Some(line.time).filter(|_| ["fetch", "outage"].contains(&mark.class.as_str()));
        if seen.insert((line.node, time, mark.clone())) {
            marks.push((line.node, line.time, mark));
        }
    }
    // A proposer sends its proposal and its own prevote at one moment.
    marks.sort_by_key(|(_, time, mark)| (*time, mark.class == "vote"));
    marks
}

/// `lines` are those of the log that are about this round.
pub(super) fn svg(round: &RoundReport, lines: &[&Line]) -> String {
    let marks = marks(round, lines);
    let (Some(&(_, start, _)), Some(&(_, end, _))) = (marks.first(), marks.last()) else {
        return String::new();
    };
    let span = (end - start).max(Duration::from_millis(1));
    let x_of = |time: Duration| {
        LEFT + MARK + (WIDTH - LEFT - 6.0 * MARK) * (time - start).div_duration_f64(span)
    };

    let mut width = WIDTH;
    let rows = each((1..).zip(&round.nodes), |(place, node): (u32, _)| {
        let y = ROW * f64::from(place) + 8.0;
        let mut x = f64::MIN;
        let drawn = each(
            marks.iter().filter(|(at, ..)| at == node),
            |(_, time, Mark { class, symbol, text })| {
                x = x_of(*time).max(x + MARK);
                let ms = (*time - start).as_millis();
                format!(
                    r#"<g class="{class}" transform="translate({x:.0} {y})"><title>{ms} ms: node {node} {text}</title><rect x="-7" y="-8" width="14" height="16" rx="3"/><text y="4">{symbol}</text></g>"#
                )
            },
        );
        width = width.max(x + MARK);
        format!(
            r#"<text class="axis" x="14" y="{}">{node}</text><path d="M{LEFT} {y}H{WIDTH}"/>{drawn}"#,
            y + 4.0
        )
    });
    let ticks = each(0..=4, |quarter| {
        let after = span * quarter / 4;
        format!(
            r#"<text class="axis" x="{:.0}" y="12">{} ms</text>"#,
            x_of(start + after),
            after.as_millis()
        )
    });
    let height = ROW * (round.nodes.len() + 1) as f64;
    format!(
        r#"<svg class="timeline" role="img" aria-label="The timeline of round {}" viewBox="0 0 {width:.0} {height}">{ticks}{rows}</svg>"#,
        round.round
    )
}
