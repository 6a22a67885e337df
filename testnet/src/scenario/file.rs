//! A scenario file as it is written, before it is checked.

use std::fmt;
use std::marker::PhantomData;

use serde::de::value::{SeqAccessDeserializer, StringDeserializer};
use serde::de::{DeserializeOwned, Error, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};
use toml::Spanned;
use vers_chain::{NodeIndex, Reason, Shard};
use vers_node::api::VerdictKind;

use super::{Fault, Moment, Rounds, Split, Via};
use crate::report::{Baseline, RoundPath};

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
    pub(super) mbit: Key<f64>,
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
    pub(super) how: Key<String>,
    pub(super) at: Key<Word<Moment>>,
    pub(super) count: Key<u32>,
    pub(super) groups: Key<Vec<Vec<NodeIndex>>>,
    pub(super) duration_ms: Key<u32>,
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
    pub(super) polyshard: Option<Word<Baseline>>,
    pub(super) tags_only: Option<Word<Baseline>>,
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

/// One of an enum's names, in any letter case and with `_` or a space for `-`.
#[derive(Clone, Copy)]
pub(super) struct Word<T>(pub(super) T);

impl<T: DeserializeOwned> Word<T> {
    pub(super) fn parse<E: Error>(text: &str) -> Result<T, E> {
        T::deserialize(StringDeserializer::new(text.trim().to_lowercase().replace(['_', ' '], "-")))
    }
}

impl<'de, T: DeserializeOwned> Deserialize<'de> for Word<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Name<T>(PhantomData<T>);

        impl<T: DeserializeOwned> Visitor<'_> for Name<T> {
            type Value = T;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a name in quotes")
            }

            fn visit_str<E: Error>(self, text: &str) -> Result<T, E> {
                Word::parse(text)
            }
        }
        deserializer.deserialize_str(Name(PhantomData)).map(Self)
    }
}

impl<'de> Deserialize<'de> for Split {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(SplitVisitor)
    }
}

struct SplitVisitor;

impl<'de> Visitor<'de> for SplitVisitor {
    type Value = Split;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("\"even\", \"random\", or a list of node lists")
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Split, E> {
        #[derive(Deserialize)]
        #[serde(rename_all = "kebab-case")]
        enum Named {
            Even,
            Random,
        }
        Ok(match Word::parse(text)? {
            Named::Even => Split::Even,
            Named::Random => Split::Random,
        })
    }

    fn visit_seq<A: SeqAccess<'de>>(self, lists: A) -> Result<Split, A::Error> {
        Deserialize::deserialize(SeqAccessDeserializer::new(lists)).map(Split::Listed)
    }
}
