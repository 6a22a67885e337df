//! A report as one page that needs no script and no other file.

use super::{Group, Held, Network, Report, RoundReport, listed, word};

/// How many colours `report.css` has for versions.
const COLOURS: usize = 8;

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

fn each<T>(items: impl IntoIterator<Item = T>, render: impl FnMut(T) -> String) -> String {
    items.into_iter().map(render).collect()
}

impl Report {
    /// The page: which version each node held, the groups against the threshold, the liars and
    /// the verdicts.
    pub fn to_html(&self) -> String {
        let pill = |good: bool, text: &str| {
            format!(
                r#"<span class="pill {}">{text}</span> "#,
                if good { "accepted" } else { "rejected" }
            )
        };
        let Network { degree, threshold, .. } = self.network;
        format!(
            r#"<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{name}</title>
<link rel="icon" href="data:,">
<style>{css}</style>
<h1>{name} {result}</h1>
<p>{setting}</p>
<p>{invariants}</p>
<ul>{failures}</ul>
<p class="note">A letter is the version of a shard's block behind a node's first report; – is no block, and ≠ is evidence.
Nodes with the same versions form a tag group. A group counts with its reports past the dotted line ({degree} at genesis), and proves the verdicts alone at the solid one ({threshold} at genesis). Liars are red.</p>
{rounds}
</html>
"#,
            name = escape(&self.name),
            css = include_str!("report.css"),
            result = pill(self.passed, if self.passed { "passed" } else { "failed" }),
            setting = self.setting(),
            invariants = each(self.invariants.named(), |(name, holds)| pill(
                holds,
                &format!("{name} {}", if holds { "✓" } else { "✗" })
            )),
            failures = each(&self.failures, |failure| format!(
                "<li>{}</li>",
                escape(&failure.to_string())
            )),
            rounds = each(&self.rounds, section),
        )
    }
}

fn section(round: &RoundReport) -> String {
    let network = &round.network;
    format!(
        r#"<section>
<h2>Round {number} <span class="note">{took}{path}: {story}</span></h2>
{attacks}{amendment}
<div class="wide">{versions}</div>
<h3>Tag groups</h3>
<div class="wide">{groups}</div>
<p class="note">Named as liars: {liars}. On the same first reports, PolyShard's decoder: <b>{polyshard}</b>; tags alone: <b>{tags_only}</b>.</p>
</section>
"#,
        number = round.round,
        took = round.duration_ms.map(|ms| format!("{ms} ms, ")).unwrap_or_default(),
        path = word(&round.path),
        story = round.story(),
        attacks =
            each(&round.attacks, |attack| format!(r#"<p class="attack">{}</p>"#, escape(attack))),
        amendment = each(&round.amendment, |change| format!(
            "<p>Epoch {} follows: {}.</p>",
            round.epoch + 1,
            escape(change)
        )),
        versions = versions(round, network),
        groups = each(&round.tags, |group| seats(group, round, network)),
        liars = listed("node", &round.liars),
        polyshard = word(&round.baselines.polyshard),
        tags_only = word(&round.baselines.tags_only),
    )
}

/// A row per shard: its verdict, and what each node held of it.
fn versions(round: &RoundReport, network: &Network) -> String {
    let nodes = || round.nodes.iter().copied();
    let head = each(nodes(), |node| {
        format!(
            r#"<th class="{}">{node}</th>"#,
            if round.liars.contains(&node) { "liar" } else { "" }
        )
    });
    let rows = each(0..network.shards, |shard| {
        let cells = each(nodes(), |node| {
            let group = round.tags.iter().find(|group| group.nodes.contains(&node));
            match group.map(|group| group.view.as_ref().map(|view| view[shard])) {
                None => r#"<td title="no report"></td>"#.into(),
                Some(None) => r#"<td class="absent" title="a made-up tag">?</td>"#.into(),
                Some(Some(Held::Absent)) => r#"<td class="absent">–</td>"#.into(),
                Some(Some(Held::Evidence)) => r#"<td class="equivocated">≠</td>"#.into(),
                Some(Some(Held::Version(version))) => {
                    format!(r#"<td class="v{}">{}</td>"#, version % COLOURS, letters(version))
                }
            }
        });
        let verdict = round.verdicts.get(shard).map(|verdict| {
            format!(
                r#"<span class="pill {}">{verdict}</span> led by node {}"#,
                verdict.verdict, verdict.leader
            )
        });
        format!(
            r#"<tr><th class="side">shard {shard}</th><th class="side">{}</th>{cells}</tr>"#,
            verdict.unwrap_or_default()
        )
    });
    format!(r#"<table><tr><th></th><th class="corner">node</th>{head}</tr>{rows}</table>"#)
}

/// A to Z, then AA and so on.
fn letters(version: usize) -> String {
    let last = char::from(b'A' + (version % 26) as u8);
    (version / 26).checked_sub(1).map_or(last.into(), |rest| format!("{}{last}", letters(rest)))
}

fn seats(group: &Group, round: &RoundReport, network: &Network) -> String {
    let seats = each(0..group.nodes.len().max(network.threshold), |place| {
        let seat = match group.nodes.get(place) {
            Some(node) if round.liars.contains(node) => {
                format!(r#"<span class="seat liar">{node}</span>"#)
            }
            Some(node) => format!(r#"<span class="seat">{node}</span>"#),
            None => r#"<span class="seat empty"></span>"#.into(),
        };
        let before = if place == network.degree { r#"<span class="mark"></span>"# } else { "" };
        let after = if place + 1 == network.threshold {
            r#"<span class="mark threshold"></span>"#
        } else {
            ""
        };
        format!("{before}{seat}{after}")
    });
    format!(r#"<div class="seats">{seats}</div>"#)
}
