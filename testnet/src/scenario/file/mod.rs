//! A scenario file as it is written, before it is checked.

mod values;

use serde::{Deserialize, Serialize};
use toml::Spanned;
use vers_chain::{NodeIndex, Reason, Shard};
use vers_node::api::VerdictKind;

pub(super) use self::values::{Event, EventKeys, OneOrList, Party, Word};
use super::{Fault, Rounds, Split, Topic, Via};
use crate::report::{Grade, RoundPath};

/// A key that may be left out, with its place in the file.
pub(super) type Key<T> = Option<Spanned<T>>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct File {
    #[serde(rename = "version")]
    _version: Option<u32>,
    pub(super) name: Option<String>,
    pub(super) rounds: Key<u32>,
    pub(super) seed: Option<u64>,
    pub(super) network: Key<Network>,
    #[serde(default)]
    pub(super) load: Load,
    pub(super) links: Option<Links>,
    #[serde(default)]
    pub(super) attack: Vec<Spanned<Attack>>,
    #[serde(default)]
    pub(super) rule: Vec<Spanned<Rule>>,
    #[serde(default)]
    pub(super) amend: Vec<Spanned<Amend>>,
    #[serde(default)]
    pub(super) expect: Vec<Spanned<Expect>>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Network {
    pub(super) nodes: Option<u16>,
    pub(super) shards: Option<u16>,
    pub(super) liars: Option<u16>,
    pub(super) jail_rounds: Option<u32>,
    pub(super) window: Key<u32>,
    pub(super) step_ms: Option<u32>,
    pub(super) idle_ms: Option<u32>,
    pub(super) max_block_bytes: Option<u32>,
    pub(super) min_fee: Key<u64>,
    pub(super) opening_fee: Key<u64>,
    pub(super) accounts: Key<u32>,
    #[serde(default)]
    pub(super) check_all_signatures: bool,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Load {
    pub(super) transfers_per_round: Key<u32>,
    #[serde(default)]
    pub(super) clients: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Links {
    pub(super) delay_ms: Key<u32>,
    pub(super) jitter_ms: Key<u32>,
    pub(super) loss: Key<f64>,
    pub(super) duplication: Key<f64>,
    pub(super) clock_skew_ms: Key<u32>,
    pub(super) job_ms: Key<u32>,
    pub(super) mbit: Key<f64>,
    pub(super) version_1: Key<Vec<NodeIndex>>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum KindName {
    Discrepancy,
    InvalidBlock,
    Withhold,
    Lie,
    BadProposal,
    Twins,
    Crash,
    Wipe,
    CorruptShare,
    Pause,
    Kill,
    Partition,
    Garble,
    PowerCut,
}

/// The keys of every kind of attack. Those of another kind than its own are refused later.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Attack {
    pub(super) kind: Word<KindName>,
    pub(super) rounds: Key<Rounds>,
    pub(super) shard: Key<Shard>,
    pub(super) shards: Key<Vec<Shard>>,
    pub(super) node: Key<NodeIndex>,
    pub(super) nodes: Key<Vec<NodeIndex>>,
    pub(super) versions: Key<u32>,
    pub(super) split: Key<Split>,
    pub(super) via: Key<Word<Via>>,
    pub(super) fault: Key<Word<Fault>>,
    pub(super) to: Key<Vec<NodeIndex>>,
    pub(super) delay_ms: Key<u32>,
    pub(super) delays_ms: Key<Vec<u32>>,
    pub(super) how: Key<String>,
    pub(super) at: Key<Event>,
    pub(super) count: Key<u32>,
    pub(super) groups: Key<Vec<Vec<NodeIndex>>>,
    pub(super) duration_ms: Key<u32>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum ActionName {
    Drop,
    Delay,
    Hold,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Rule {
    pub(super) action: Word<ActionName>,
    pub(super) rounds: Key<Rounds>,
    #[serde(alias = "kinds")]
    pub(super) kind: Key<OneOrList<Word<Topic>>>,
    pub(super) from: Key<OneOrList<Party>>,
    pub(super) to: Key<OneOrList<Party>>,
    pub(super) except: Key<OneOrList<Party>>,
    pub(super) delay_ms: Key<u32>,
    pub(super) until: Key<Event>,
    pub(super) until_ms: Key<u32>,
    #[serde(default)]
    pub(super) faulty: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Expect {
    pub(super) rounds: Key<Rounds>,
    pub(super) shard: Key<Shard>,
    pub(super) shards: Key<Vec<Shard>>,
    pub(super) verdict: Option<Word<VerdictKind>>,
    pub(super) reason: Option<Word<Reason>>,
    pub(super) path: Option<Word<RoundPath>>,
    pub(super) groups: Option<Vec<usize>>,
    pub(super) liars: Key<Vec<NodeIndex>>,
    pub(super) polyshard: Option<Word<Grade>>,
    pub(super) tags_only: Option<Word<Grade>>,
    pub(super) stalled: Option<bool>,
    pub(super) epoch: Key<u32>,
    pub(super) max_duration_ms: Key<u32>,
}

/// The keys of every kind of change. An amendment has those of one.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Amend {
    pub(super) round: Spanned<u32>,
    #[serde(default)]
    pub(super) add_node: bool,
    pub(super) remove_node: Option<NodeIndex>,
    pub(super) replace_node: Option<NodeIndex>,
    pub(super) move_node: Option<NodeIndex>,
    #[serde(default)]
    pub(super) add_shard: bool,
    pub(super) keeps: Key<Shard>,
    pub(super) keepers: Key<Vec<NodeIndex>>,
    pub(super) liars: Option<u16>,
    pub(super) jail_rounds: Option<u32>,
    pub(super) max_block_bytes: Option<u32>,
    pub(super) idle_ms: Option<u32>,
    pub(super) step_ms: Option<u32>,
    pub(super) min_fee: Key<u64>,
    pub(super) opening_fee: Key<u64>,
}
