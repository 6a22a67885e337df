//! A report as one page that needs no script and no other file.

use std::collections::BTreeMap;

use vers_chain::{NodeIndex, Round};

use super::{Group, Held, Line, Network, Report, RoundReport, listed, timeline, word};

/// How many colours `report.css` has for versions.
const COLOURS: usize = 8;

pub(crate) fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

pub(super) fn each<T>(
    items: impl IntoIterator<Item = T>,
    render: impl FnMut(T) -> String,
) -> String {
    items.into_iter().map(render).collect()
}

fn pill(is_good: bool, text: &str) -> String {
    format!(
        r#"<span class="pill {}">{text}</span> "#,
        if is_good { "accepted" } else { "rejected" }
    )
}

impl Report {
    /// The page: the expectations, and for each round which version each node held, the groups against the threshold, the
    /// liars, the verdicts, the traffic and a timeline.
    pub fn to_html(&self) -> String {
        let mut lines: BTreeMap<Round, Vec<&Line>> = BTreeMap::new();
        for line in &self.log {
            lines.entry(line.entry.round).or_default().push(line);
        }
        let Network { degree, threshold, .. } = self.network;
        let invariant =
            |(name, holds)| pill(holds, &format!("{name} {}", if holds { "✓" } else { "✗" }));
        format!(
            r#"<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{name}</title>
<link rel="icon" href="data:,">
<style>{css}</style>
<main>
<h1>{name} {result}</h1>
{description}
<p class="note">{setting}</p>
<h2>Checks</h2>
<p>{invariants}</p>
<ul class="expectations">{expectations}</ul>
<ul class="failures">{failures}</ul>
<h2>How to read a round</h2>
<p class="note">Under each shard, every node has a letter for the version of that shard's block behind its first report. A dash is no block, ≠ is evidence that the leader signed two, and ? is a tag that a liar made up.</p>
<p class="note">Nodes with the same versions form a tag group. A group counts with its reports past the dotted line ({degree} at genesis), and proves the verdicts alone at the solid one ({threshold} at genesis). A liar that was named is red, and one that was not has a red ring.</p>
<p class="note">{legend}</p>
{rounds}
</main>
</html>
"#,
            name = escape(&self.name),
            css = include_str!("report.css"),
            result = pill(self.passed, &self.result().to_lowercase()),
            description =
                each(&self.description, |paragraph| format!("<p>{}</p>", escape(paragraph))),
            setting = self.setting(),
            invariants = each(self.invariants.named(), invariant),
            expectations = each(&self.expectations, |expected| {
                let result = pill(expected.met, if expected.met { "met" } else { "not met" });
                format!("<li>{result}Expected in {}</li>", escape(&expected.text))
            }),
            failures = each(&self.failures, |failure| format!(
                "<li>{}</li>",
                escape(&failure.to_string())
            )),
            legend = timeline::LEGEND,
            rounds = each(&self.rounds, |round| section(
                round,
                lines.get(&round.round).map_or(&[], Vec::as_slice)
            )),
        )
    }
}

fn section(round: &RoundReport, lines: &[&Line]) -> String {
    let next_epoch = round.epoch + 1;
    format!(
        r#"<section>
<h2>Round {number} <span class="note">{took}{path}: {story}</span></h2>
{attacks}{amendment}
{shards}
<h3>Tag groups</h3>
{groups}
<p class="note">Named as liars: {liars}.{unnamed}</p>
<p class="note">Baselines, on the same first reports: {baselines}.</p>
<h3>Traffic</h3>
<p class="note">{traffic}: {kinds}. {work}.</p>
<h3>Timeline</h3>
<div class="wide" tabindex="0" role="group" aria-label="Timeline of round {number}">{timeline}</div>
</section>
"#,
        number = round.round,
        took = round.duration_ms.map(|ms| format!("{ms} ms, ")).unwrap_or_default(),
        path = word(&round.path),
        story = round.story(),
        attacks =
            each(&round.attacks, |attack| format!(r#"<p class="attack">{}</p>"#, escape(attack))),
        amendment = each(&round.amendment, |change| format!(
            "<p>Epoch {next_epoch} follows: {}.</p>",
            escape(change)
        )),
        shards = each(0..round.network.shards, |shard| versions(round, shard)),
        groups = each(&round.tags, |group| seats(group, round)),
        liars = listed("node", &round.liars),
        unnamed = each(round.unnamed_liars(), |unnamed| format!(" But {unnamed}.")),
        baselines = round.baselines,
        traffic = round.traffic,
        kinds = round.traffic.kinds_in_words(),
        work = round.traffic.work_in_words(),
        timeline = timeline::svg(round, lines),
    )
}

/// A shard's verdict, and what each node held of it. The nodes wrap, so that a narrow screen shows them all.
fn versions(round: &RoundReport, shard: usize) -> String {
    let cells = each(&round.nodes, |node| {
        let group = round.tags.iter().find(|group| group.nodes.contains(node));
        let (class, symbol) = match group.map(|group| group.view.as_ref().map(|view| view[shard])) {
            None => ("silent".into(), String::new()),
            Some(None) => ("absent".into(), "?".into()),
            Some(Some(Held::Absent)) => ("absent".into(), "–".into()),
            Some(Some(Held::Evidence)) => ("equivocated".into(), "≠".into()),
            Some(Some(Held::Version(version))) => (version_class(version), letters(version)),
        };
        format!(r#"<span class="held">{node}<b class="{class}">{symbol}</b></span>"#)
    });
    let verdict = each(round.verdicts.get(shard), |verdict| {
        format!(
            r#"<span class="pill {}">{verdict}</span> led by node {}"#,
            verdict.verdict, verdict.leader
        )
    });
    format!(
        r#"<div class="shard"><p class="note">shard {shard} {verdict}</p><div class="seats">{cells}</div></div>"#
    )
}

pub(super) fn version_class(version: usize) -> String {
    format!("v{}", version % COLOURS)
}

/// A to Z, then AA and so on.
pub(super) fn letters(version: usize) -> String {
    let last = char::from(b'A' + (version % 26) as u8);
    (version / 26).checked_sub(1).map_or(last.into(), |rest| format!("{}{last}", letters(rest)))
}

fn seat(node: Option<&NodeIndex>, round: &RoundReport) -> String {
    let class = match node {
        None => "seat empty",
        Some(node) if round.liars.contains(node) => "seat liar",
        Some(node) if round.lied.contains(node) => "seat unnamed",
        Some(_) => "seat",
    };
    format!(r#"<span class="{class}">{}</span>"#, each(node, ToString::to_string))
}

fn seats(group: &Group, round: &RoundReport) -> String {
    let Network { degree, threshold, .. } = round.network;
    let seats = each(0..group.nodes.len().max(threshold), |place| {
        let before = if place == degree { r#"<span class="mark"></span>"# } else { "" };
        let after =
            if place + 1 == threshold { r#"<span class="mark threshold"></span>"# } else { "" };
        format!("{before}{}{after}", seat(group.nodes.get(place), round))
    });
    format!(r#"<div class="seats">{seats}</div>"#)
}
