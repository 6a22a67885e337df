//! How two weaker decoders fare in a round.

use std::fmt;

use serde::ser::SerializeStruct;
use serde::{Deserialize, Serialize, Serializer};

use super::word;

/// What two weaker decoders make of the shards that gave every reporter the same input.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Baselines {
    /// PolyShard's, which ignores tags.
    pub polyshard: Baseline,
    /// The paper's, which has tags but no second report.
    pub tags_only: Baseline,
    /// Whether there is such a shard. If not, the decoders had nothing to get wrong, so the other two fields mean nothing,
    /// and in JSON they are `not-applicable`.
    pub apply: bool,
}

/// A weaker decoder's worst result.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Baseline {
    /// Every verdict is right.
    Decoded,
    /// A verdict is missing.
    Failed,
    /// A verdict is wrong.
    Wrong,
}

/// A baseline as reports and scenario files have it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Grade {
    Decoded,
    Failed,
    Wrong,
    NotApplicable,
}

impl fmt::Display for Grade {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&word(self).replace('-', " "))
    }
}

impl Baselines {
    /// PolyShard's grade, and then that of tags alone.
    pub(crate) fn grades(self) -> [Grade; 2] {
        [self.polyshard, self.tags_only].map(|baseline| match baseline {
            _ if !self.apply => Grade::NotApplicable,
            Baseline::Decoded => Grade::Decoded,
            Baseline::Failed => Grade::Failed,
            Baseline::Wrong => Grade::Wrong,
        })
    }
}

impl fmt::Display for Baselines {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [polyshard, tags_only] = self.grades();
        if self.apply {
            write!(f, "PolyShard {polyshard}, tags only {tags_only}")
        } else {
            f.write_str("they do not apply, since no shard gave every node the same block")
        }
    }
}

impl Serialize for Baselines {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let [polyshard, tags_only] = self.grades();
        let mut baselines = serializer.serialize_struct("Baselines", 2)?;
        baselines.serialize_field("polyshard", &polyshard)?;
        baselines.serialize_field("tags_only", &tags_only)?;
        baselines.end()
    }
}
