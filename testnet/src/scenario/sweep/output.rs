//! A sweep as JSON, as cells for a table, as CSV and as a plot.

use serde::ser::{SerializeMap, SerializeStruct};
use serde::{Serialize, Serializer};
use toml::Value;

use super::{Measure, Row, Sweep};
use crate::plot::{Chart, Figure};

fn label(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

/// A cell of CSV. A spreadsheet would compute text that begins like a formula, so that gets an apostrophe.
fn quoted(cell: &str) -> String {
    let is_formula =
        cell.starts_with(['=', '+', '-', '@', '\t', '\r']) && cell.parse::<f64>().is_err();
    let cell = if is_formula { format!("'{cell}") } else { cell.to_owned() };
    if cell.contains([',', '"', '\n', '\r']) {
        format!("\"{}\"", cell.replace('"', "\"\""))
    } else {
        cell
    }
}

struct RowJson<'a>(&'a Sweep, &'a Row);

impl Serialize for RowJson<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self(sweep, row) = self;
        let mut json = serializer.serialize_map(None)?;
        for (axis, value) in sweep.axes.iter().zip(&row.values) {
            json.serialize_entry(&axis.key, value)?;
        }
        for measure in Measure::ALL {
            json.serialize_entry(measure.name(), &row.get(measure.name()))?;
        }
        json.serialize_entry("error", &row.error)?;
        json.serialize_entry("failure", &row.failure)?;
        json.end()
    }
}

impl Serialize for Sweep {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut json = serializer.serialize_struct("Sweep", 1)?;
        json.serialize_field(
            "rows",
            &self.rows.iter().map(|row| RowJson(self, row)).collect::<Vec<_>>(),
        )?;
        json.end()
    }
}

impl Sweep {
    /// A header and then each row, as text: the varied keys, these measures, and any error or failure.
    /// The means are rounded for reading.
    pub fn cells(&self, measures: &[Measure]) -> Vec<Vec<String>> {
        let rounded =
            |value: f64| if value >= 100.0 { value.round() } else { (value * 1e3).round() / 1e3 };
        self.cells_with(measures, rounded)
    }

    fn cells_with(&self, measures: &[Measure], shown: fn(f64) -> f64) -> Vec<Vec<String>> {
        let keys = self.axes.iter().map(|axis| axis.key.clone());
        let header =
            keys.chain(measures.iter().map(|measure| measure.name().into())).chain(["note".into()]);
        let rows = self.rows.iter().map(|row| {
            let measured = measures.iter().map(|measure| row.get(measure.name()));
            let measured = measured
                .map(|value| value.map(|value| shown(value).to_string()).unwrap_or_default());
            let note = row.error.clone().or(row.failure.clone()).unwrap_or_default();
            row.values.iter().map(label).chain(measured).chain([note]).collect()
        });
        [header.collect()].into_iter().chain(rows).collect()
    }

    /// All columns, with a header. Nothing is rounded, so one failure in many runs still shows.
    pub fn to_csv(&self) -> String {
        let line = |cells: Vec<String>| {
            cells.iter().map(|cell| quoted(cell)).collect::<Vec<_>>().join(",") + "\n"
        };
        self.cells_with(Measure::ALL, |exact| exact).into_iter().map(line).collect()
    }

    /// A chart for each measure. The first key runs along the horizontal axis, and each combination of the others is a line.
    pub fn to_svg(&self, measures: &[Measure]) -> String {
        let (x_name, values) =
            self.axes.first().map_or(("", &[][..]), |axis| (&axis.key, &axis.values));
        let number =
            |value: &Value| value.as_float().or(value.as_integer().map(|number| number as f64));
        let numbers = values.iter().map(number).collect::<Option<Vec<_>>>();
        let places =
            numbers.unwrap_or_else(|| (0..values.len()).map(|place| place as f64).collect());

        let lines = self.rows.len() / values.len().max(1);
        let name = |row: &Row| {
            let others = self.axes.iter().zip(&row.values).skip(1);
            others
                .map(|(axis, value)| format!("{} = {}", axis.key, label(value)))
                .collect::<Vec<_>>()
                .join(", ")
        };
        let chart = |measure: &Measure| {
            let line = |first| {
                self.rows
                    .iter()
                    .skip(first)
                    .step_by(lines)
                    .map(|row| row.get(measure.name()))
                    .collect()
            };
            Chart { title: measure.name().into(), values: (0..lines).map(line).collect() }
        };
        let figure = Figure {
            x_name: x_name.into(),
            x_values: places.into_iter().zip(values.iter().map(label)).collect(),
            series: self.rows.iter().take(lines).map(name).collect(),
            charts: measures.iter().map(chart).collect(),
        };
        figure.to_svg()
    }
}
