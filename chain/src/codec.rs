//! The binary encoding of everything that is hashed, stored or sent, and the JSON form of numbers.
//!
//! It is bincode with fixed-width little-endian integers, so every value has one encoding.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use bincode::config::{Configuration, Fixint, Limit, LittleEndian};
use bincode::enc::write::SizeWriter;
use serde::de::{DeserializeOwned, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// The most bytes that are decoded as one value. Callers cap their inputs far lower, and sequences
/// grow only as their elements are read, so a false length allocates nothing.
const LIMIT: usize = 1 << 31;

const CONFIG: Configuration<LittleEndian, Fixint, Limit<LIMIT>> =
    bincode::config::standard().with_fixed_int_encoding().with_limit();

/// Bytes that are not the encoding of the expected type.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// They end early or hold an impossible value.
    #[error("invalid encoding: {0}")]
    Invalid(String),
    /// They go on after the value.
    #[error("{0} bytes follow the value")]
    Trailing(usize),
}

/// The encoding of `value`.
///
/// # Panics
/// If `T` serializes a sequence without giving its length, which no type in Vers does.
pub fn encode<T: Serialize + ?Sized>(value: &T) -> Vec<u8> {
    let mut bytes = Vec::new();
    encode_onto(value, &mut bytes);
    bytes
}

/// Appends the encoding of `value` to `bytes`, which grow once at most.
///
/// # Panics
/// As [`encode`].
#[expect(clippy::expect_used, reason = "depends on the type alone, never on its value")]
pub fn encode_onto<T: Serialize + ?Sized>(value: &T, bytes: &mut Vec<u8>) {
    bytes.reserve(size(value));
    bincode::serde::encode_into_std_write(value, bytes, CONFIG)
        .expect("every sequence has a known length");
}

/// The length of [`encode`]'s result, without building it.
pub fn size<T: Serialize + ?Sized>(value: &T) -> usize {
    let mut writer = SizeWriter::default();
    let written = bincode::serde::encode_into_writer(value, &mut writer, CONFIG);
    written.map_or(usize::MAX, |()| writer.bytes_written)
}

/// The value that `bytes` encode, all of them.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, DecodeError> {
    let (value, read) = bincode::serde::borrow_decode_from_slice(bytes, CONFIG)
        .map_err(|error| DecodeError::Invalid(error.to_string()))?;
    match bytes.len() - read {
        0 => Ok(value),
        rest => Err(DecodeError::Trailing(rest)),
    }
}

/// Shared bytes that are encoded and decoded in one copy.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Blob(Arc<[u8]>);

impl From<Vec<u8>> for Blob {
    fn from(bytes: Vec<u8>) -> Self {
        Self(bytes.into())
    }
}

impl Deref for Blob {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Debug for Blob {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} bytes", self.len())
    }
}

impl Serialize for Blob {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(self)
    }
}

impl<'de> Deserialize<'de> for Blob {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        <&[u8]>::deserialize(deserializer).map(|bytes| Self(bytes.into()))
    }
}

/// For `#[serde(with)]`: a `u64` that is a decimal string in JSON, where numbers past 2^53 would
/// lose digits.
pub mod decimal {
    use super::{Deserialize, Deserializer, Serializer, Visitor, fmt};

    /// Writes the number.
    pub fn serialize<S: Serializer>(value: &u64, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.collect_str(value)
        } else {
            serializer.serialize_u64(*value)
        }
    }

    /// Reads the number.
    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u64, D::Error> {
        if deserializer.is_human_readable() {
            deserializer.deserialize_str(Decimal)
        } else {
            u64::deserialize(deserializer)
        }
    }

    struct Decimal;

    impl Visitor<'_> for Decimal {
        type Value = u64;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("a whole number below 2^64 in a string, such as \"100\"")
        }

        fn visit_str<E: serde::de::Error>(self, text: &str) -> Result<u64, E> {
            text.parse().map_err(|_| E::invalid_value(serde::de::Unexpected::Str(text), &self))
        }
    }
}

/// The same for an `Option<u64>`.
pub mod optional_decimal {
    use super::{Deserialize, Deserializer, Serialize, Serializer};

    #[derive(Serialize, Deserialize)]
    #[serde(transparent)]
    struct Decimal(#[serde(with = "super::decimal")] u64);

    /// Writes the number, or null.
    pub fn serialize<S: Serializer>(value: &Option<u64>, serializer: S) -> Result<S::Ok, S::Error> {
        value.map(Decimal).serialize(serializer)
    }

    /// Reads the number, or null.
    pub fn deserialize<'de, D: Deserializer<'de>>(
        deserializer: D,
    ) -> Result<Option<u64>, D::Error> {
        Ok(Option::deserialize(deserializer)?.map(|Decimal(value)| value))
    }
}

/// Bytes as little-endian words. These have the same encoding, and serde makes one call per word
/// where it would make one per byte.
pub(crate) fn to_words<const WORDS: usize>(bytes: &[u8]) -> [u64; WORDS] {
    std::array::from_fn(|i| u64::from_le_bytes(bytes.as_chunks().0[i]))
}

pub(crate) fn from_words<const BYTES: usize>(words: &[u64]) -> [u8; BYTES] {
    let mut bytes = [0; BYTES];
    for (chunk, word) in bytes.as_chunks_mut().0.iter_mut().zip(words) {
        *chunk = word.to_le_bytes();
    }
    bytes
}

/// Implements serde for a type that is text in JSON, and `$binary` otherwise.
macro_rules! text_or_binary {
    ($type:ty, $binary:ty, $into:expr, $from:expr) => {
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                if serializer.is_human_readable() {
                    return serializer.collect_str(self);
                }
                let into: fn(&Self) -> $binary = $into;
                into(self).serialize(serializer)
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                if deserializer.is_human_readable() {
                    return String::deserialize(deserializer)?
                        .parse()
                        .map_err(serde::de::Error::custom);
                }
                <$binary>::deserialize(deserializer).map($from)
            }
        }
    };
}
pub(crate) use text_or_binary;
