//! A sweep as an SVG plot: results over shards, with a line for the formula and a dot for each
//! measurement.

use super::point::Point;

const COLOURS: [&str; 8] =
    ["#2456c9", "#1f9bd1", "#1f7a45", "#7aa62b", "#c9372c", "#d98a21", "#7b45c4", "#c4459a"];
/// The edges of the plotting area.
const LEFT: f64 = 60.0;
const RIGHT: f64 = 520.0;
const TOP: f64 = 50.0;
const BOTTOM: f64 = 350.0;
const LEGEND_LINE: f64 = 20.0;

/// A step of 1, 2 or 5 times a power of ten that cuts `span` into at most eight.
fn tick_step(span: usize) -> usize {
    let steps = (0..10).flat_map(|power| [1, 2, 5].map(|digit| digit * 10usize.pow(power)));
    steps.into_iter().find(|step| step * 8 >= span).unwrap_or(1)
}

fn text(x: f64, y: f64, anchor: &str, content: impl std::fmt::Display) -> String {
    format!(r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{content}</text>"#)
}

/// The points must come series by series, each in order of shards.
pub(super) fn svg(points: &[Point]) -> String {
    let first = points.iter().map(|p| p.shards).min().unwrap_or(usize::MAX);
    let last = points.iter().map(|p| p.shards).max().unwrap_or(0);
    let highest =
        points.iter().map(|p| p.formula.max(p.measured.unwrap_or(0))).max().unwrap_or(1) as usize;
    let ceiling = highest.next_multiple_of(tick_step(highest));
    let x = |shards: usize| {
        LEFT + (RIGHT - LEFT) * ((shards - first) as f64 + 0.3) / ((last - first) as f64 + 0.6)
    };
    let y = |results: usize| BOTTOM - (BOTTOM - TOP) * results as f64 / ceiling as f64;

    let mut parts = vec![
        text(
            LEFT,
            28.0,
            "start",
            "Fewest results that always decoded (dots), and v^β·d(K−1)+1+2a (lines)",
        ),
        text((LEFT + RIGHT) / 2.0, BOTTOM + 38.0, "middle", "shards, K"),
        format!(
            r#"<g transform="rotate(-90)">{}</g>"#,
            text(-(TOP + BOTTOM) / 2.0, 20.0, "middle", "results")
        ),
    ];
    for results in (0..=ceiling).step_by(tick_step(highest)) {
        parts.push(format!(r##"<path d="M{LEFT} {:.1}H{RIGHT}" stroke="#dde1e8"/>"##, y(results)));
        parts.push(text(LEFT - 8.0, y(results) + 4.0, "end", results));
    }
    parts.extend(
        (first..=last)
            .step_by(tick_step(last - first))
            .map(|shards| text(x(shards), BOTTOM + 18.0, "middle", shards)),
    );

    let mut legend = TOP;
    let label =
        |p: &Point| format!("d={}, β={}, v={}, a={}", p.degree, p.beta, p.versions, p.liars);
    for (series, colour) in
        points.chunk_by(|a, b| label(a) == label(b)).zip(COLOURS.into_iter().cycle())
    {
        let dot =
            |x: f64, y: f64| format!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="4" fill="{colour}"/>"#);
        let line: Vec<_> = series
            .iter()
            .map(|p| format!("{:.1},{:.1}", x(p.shards), y(p.formula as usize)))
            .collect();
        parts.push(format!(
            r#"<polyline points="{}" fill="none" stroke="{colour}" stroke-width="1.5"/>"#,
            line.join(" ")
        ));
        parts.extend(series.iter().filter_map(|p| Some(dot(x(p.shards), y(p.measured? as usize)))));
        parts.extend([
            dot(RIGHT + 24.0, legend),
            text(RIGHT + 36.0, legend + 4.0, "start", label(&series[0])),
        ]);
        legend += LEGEND_LINE;
    }
    let height = legend.max(BOTTOM + 52.0);
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"720\" height=\"{height}\" \
         viewBox=\"0 0 720 {height}\" \
         font-family=\"system-ui, sans-serif\" font-size=\"13\" fill=\"#1a1f29\">\n\
         <rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n{}\n</svg>",
        parts.join("\n")
    )
}
