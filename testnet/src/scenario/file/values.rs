//! The values of a scenario file that can be written in more than one way.

use std::fmt;
use std::marker::PhantomData;

use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer, StringDeserializer};
use serde::de::{
    DeserializeOwned, Error, IntoDeserializer, MapAccess, SeqAccess, Unexpected, Visitor,
};
use serde::{Deserialize, Deserializer};
use vers_chain::NodeIndex;

use crate::scenario::{self, Moment, Split};

/// One of an enum's names, in any letter case and with `_` or a space for `-`.
#[derive(Clone, Copy)]
pub(in crate::scenario) struct Word<T>(pub(in crate::scenario) T);

impl<T: DeserializeOwned> Word<T> {
    pub(in crate::scenario) fn parse<E: Error>(text: &str) -> Result<T, E> {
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

/// A list, or one value in place of a list of it.
pub(in crate::scenario) struct OneOrList<T>(pub(in crate::scenario) Vec<T>);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for OneOrList<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(OneOrListVisitor(PhantomData)).map(Self)
    }
}

struct OneOrListVisitor<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for OneOrListVisitor<T> {
    type Value = Vec<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("one value or a list")
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Vec<T>, E> {
        Ok(vec![T::deserialize(text.into_deserializer())?])
    }

    fn visit_i64<E: Error>(self, number: i64) -> Result<Vec<T>, E> {
        Ok(vec![T::deserialize(number.into_deserializer())?])
    }

    fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Vec<T>, A::Error> {
        Deserialize::deserialize(SeqAccessDeserializer::new(list))
    }
}

/// A node's index, or the name of a part.
pub(in crate::scenario) struct Party(pub(in crate::scenario) scenario::Party);

impl<'de> Deserialize<'de> for Party {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(PartyVisitor).map(Self)
    }
}

struct PartyVisitor;

impl Visitor<'_> for PartyVisitor {
    type Value = scenario::Party;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a node's index, or a part such as \"proposer\"")
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Self::Value, E> {
        Word::parse(text).map(scenario::Party::Part)
    }

    fn visit_i64<E: Error>(self, index: i64) -> Result<Self::Value, E> {
        let index =
            u16::try_from(index).map_err(|_| E::invalid_value(Unexpected::Signed(index), &self))?;
        Ok(scenario::Party::Node(NodeIndex(index)))
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(in crate::scenario) struct EventKeys {
    pub(in crate::scenario) event: Word<Moment>,
    pub(in crate::scenario) node: Option<Party>,
    pub(in crate::scenario) delay_ms: Option<u32>,
}

/// A table of an event's keys, or only the name of its moment.
pub(in crate::scenario) struct Event(pub(in crate::scenario) EventKeys);

impl<'de> Deserialize<'de> for Event {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(EventVisitor).map(Self)
    }
}

struct EventVisitor;

impl<'de> Visitor<'de> for EventVisitor {
    type Value = EventKeys;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an event such as \"report\", or { event = \"report\", node = 1 }")
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<EventKeys, E> {
        Ok(EventKeys { event: Word(Word::parse(text)?), node: None, delay_ms: None })
    }

    fn visit_map<A: MapAccess<'de>>(self, keys: A) -> Result<EventKeys, A::Error> {
        Deserialize::deserialize(MapAccessDeserializer::new(keys))
    }
}
