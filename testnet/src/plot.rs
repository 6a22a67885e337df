//! Line charts as SVG, side by side with one legend.

use crate::report::escape;

const COLOURS: [&str; 8] =
    ["#2456c9", "#c9372c", "#1f7a45", "#d98a21", "#7b45c4", "#1f9bd1", "#c4459a", "#7aa62b"];
/// The size of one chart with its labels, and the edges of the area inside its axes.
const WIDTH: f64 = 330.0;
const HEIGHT: f64 = 250.0;
const LEFT: f64 = 52.0;
const RIGHT: f64 = 316.0;
const TOP: f64 = 34.0;
const BOTTOM: f64 = 204.0;
const COLUMNS: usize = 3;
const LEGEND_LINE: f64 = 18.0;
const MOST_TICKS: usize = 8;

/// Charts that share their horizontal axis and their series.
pub(crate) struct Figure {
    pub(crate) x_name: String,
    /// The labels of the horizontal axis, each with its place on a scale of numbers.
    pub(crate) x_values: Vec<(f64, String)>,
    pub(crate) series: Vec<String>,
    pub(crate) charts: Vec<Chart>,
}

pub(crate) struct Chart {
    pub(crate) title: String,
    /// For each series, its value at each place of the horizontal axis, if it has one.
    pub(crate) values: Vec<Vec<Option<f64>>>,
}

fn text(x: f64, y: f64, anchor: &str, content: &str) -> String {
    format!(r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{}</text>"#, escape(content))
}

/// Each series has smaller dots than the one before, so that equal values do not hide each other.
fn dot(x: f64, y: f64, series: usize) -> String {
    let radius = 5.5 - (series % 4) as f64 * 1.2;
    format!(
        r#"<circle cx="{x:.1}" cy="{y:.1}" r="{radius:.1}" fill="{}"/>"#,
        COLOURS[series % COLOURS.len()]
    )
}

/// A step of 1, 2 or 5 times a power of ten that cuts `span` into at most five.
fn tick_step(span: f64) -> f64 {
    let power = 10f64.powf((span / 5.0).log10().floor());
    [1.0, 2.0, 5.0]
        .into_iter()
        .map(|digit| digit * power)
        .find(|step| step * 5.0 >= span)
        .unwrap_or(10.0 * power)
}

fn short(number: f64) -> String {
    let (number, unit) = match number {
        1e6.. => (number / 1e6, "M"),
        1e3.. => (number / 1e3, "k"),
        _ => (number, ""),
    };
    format!("{}{unit}", (number * 1e3).round() / 1e3)
}

impl Figure {
    fn x_of(&self, value: f64) -> f64 {
        let values = || self.x_values.iter().map(|&(value, _)| value);
        let (least, most) = (values().fold(f64::MAX, f64::min), values().fold(f64::MIN, f64::max));
        let part = if most > least { (value - least) / (most - least) } else { 0.5 };
        LEFT + 10.0 + (RIGHT - LEFT - 20.0) * part
    }

    fn chart(&self, chart: &Chart) -> Vec<String> {
        let highest = chart.values.iter().flatten().flatten().copied().fold(1.0, f64::max);
        let step = tick_step(highest);
        let ticks = (highest / step).ceil();
        let y_of = |value: f64| BOTTOM - (BOTTOM - TOP) * value / (ticks * step);

        let middle = LEFT.midpoint(RIGHT);
        let mut parts = vec![
            format!(r#"<g font-weight="600">{}</g>"#, text(middle, 20.0, "middle", &chart.title)),
            text(middle, BOTTOM + 34.0, "middle", &self.x_name),
        ];
        for value in (0..=ticks as u32).map(|tick| f64::from(tick) * step) {
            parts.push(format!(
                r##"<path d="M{LEFT} {:.1}H{RIGHT}" stroke="#dde1e8"/>"##,
                y_of(value)
            ));
            parts.push(text(LEFT - 6.0, y_of(value) + 4.0, "end", &short(value)));
        }
        for (value, label) in
            self.x_values.iter().step_by(self.x_values.len().div_ceil(MOST_TICKS).max(1))
        {
            parts.push(text(self.x_of(*value), BOTTOM + 18.0, "middle", label));
        }
        for (series, values) in chart.values.iter().enumerate() {
            let places = self.x_values.iter().zip(values);
            let mut points: Vec<_> =
                places.filter_map(|((x, _), &y)| Some((self.x_of(*x), y_of(y?)))).collect();
            points.sort_by(|a, b| a.0.total_cmp(&b.0));
            let line: Vec<_> = points.iter().map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
            let colour = COLOURS[series % COLOURS.len()];
            parts.push(format!(
                r#"<polyline points="{}" fill="none" stroke="{colour}"/>"#,
                line.join(" ")
            ));
            parts.extend(points.iter().map(|&(x, y)| dot(x, y, series)));
        }
        parts
    }

    pub(crate) fn to_svg(&self) -> String {
        let mut parts = Vec::new();
        for (place, chart) in self.charts.iter().enumerate() {
            let (x, y) = ((place % COLUMNS) as f64 * WIDTH, (place / COLUMNS) as f64 * HEIGHT);
            parts.push(format!(
                r#"<g transform="translate({x} {y})">{}</g>"#,
                self.chart(chart).join("\n")
            ));
        }
        let mut height = self.charts.len().div_ceil(COLUMNS) as f64 * HEIGHT + 8.0;
        for (series, name) in self.series.iter().enumerate().filter(|(_, name)| !name.is_empty()) {
            parts.extend([
                dot(LEFT, height, series),
                text(LEFT + 12.0, height + 4.0, "start", name),
            ]);
            height += LEGEND_LINE;
        }
        let width = self.charts.len().clamp(2, COLUMNS) as f64 * WIDTH;
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {width} {height}\" \
             font-family=\"system-ui, sans-serif\" font-size=\"12\" fill=\"#1a1f29\">\n\
             <rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n{}\n</svg>\n",
            parts.join("\n")
        )
    }
}
