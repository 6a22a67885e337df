//! The scenarios that come with the binary. The first line of each says what it teaches.

macro_rules! scenarios {
    ($($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("builtin/", $name, ".toml")))),*]
    };
}

/// Each name with its file's text.
pub(super) const ALL: &[(&str, &str)] = scenarios![
    "honest",
    "discrepancy",
    "threshold",
    "below-threshold",
    "colluding-shards",
    "version-per-node",
    "liars",
    "too-many-liars",
    "invalid-blocks",
    "corrupt-shard",
    "withheld-blocks",
    "forged-proposals",
    "twins",
    "garble",
    "partition",
    "lost-shard",
    "damaged-share",
    "blackout",
    "nodes-down",
    "withholding-leader",
    "busy-shard",
    "slow-links",
    "new-shards",
    "succession",
    "locked-rejection",
    "veto",
    "tight-timings",
    "padded-proposals",
    "starved-leader",
    "slow-source",
];
