//! Domain-separated BLAKE3 hashes, and the hex form of fixed-length values.

use serde::Serialize;

use crate::codec;

/// Text that is not the expected number of hex digits.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("found {found:?}, expected {digits} hex digits")]
pub struct HexError {
    found: String,
    digits: usize,
}

pub(crate) fn parse_hex<const N: usize>(text: &str) -> Result<[u8; N], HexError> {
    let mut bytes = [0; N];
    match hex::decode_to_slice(text.strip_prefix("0x").unwrap_or(text), &mut bytes) {
        Ok(()) => Ok(bytes),
        Err(_) => Err(HexError { found: text.chars().take(2 * N + 8).collect(), digits: 2 * N }),
    }
}

/// Implements `Display`, `Debug` and `FromStr` in hex for a newtype over a byte array.
macro_rules! hex_text {
    ($type:ident) => {
        impl std::fmt::Display for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(&hex::encode(self.0))
            }
        }

        impl std::fmt::Debug for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                write!(f, "{self:.12}")
            }
        }

        impl std::str::FromStr for $type {
            type Err = $crate::HexError;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                $crate::hash::parse_hex(text).map(Self)
            }
        }
    };
}
pub(crate) use hex_text;

/// A BLAKE3 hash.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Hash(pub [u8; 32]);

hex_text!(Hash);
codec::text_or_binary!(Hash, [u64; 4], |hash| codec::to_words(&hash.0), |words| Self(
    codec::from_words(&words)
));

impl Hash {
    /// The hash of `value`'s encoding. Each kind of value has its own `domain`.
    pub fn of<T: Serialize + ?Sized>(domain: &str, value: &T) -> Self {
        Self::of_bytes(domain, &codec::encode(value))
    }

    /// The hash of raw bytes in a domain.
    pub fn of_bytes(domain: &str, bytes: &[u8]) -> Self {
        Self(blake3::Hasher::new_derive_key(domain).update(bytes).finalize().into())
    }
}
