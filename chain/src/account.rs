//! Accounts, and their form as rows of field elements.

use serde::{Deserialize, Serialize};
use vers_coding::Element;
use vers_coding::field::PrimeField64;

use crate::PublicKey;
use crate::codec::decimal;

/// The elements in a row: five of the owner's key, the balance and the nonce.
pub const COLUMNS: usize = 7;
pub(crate) const BALANCE: usize = 5;
pub(crate) const NONCE: usize = 6;

/// An account, or a linear combination of accounts.
pub type Row = [Element; COLUMNS];

/// What a row of a plain table holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Account {
    /// The key that may spend from it.
    pub owner: PublicKey,
    /// What it holds.
    #[serde(with = "decimal")]
    pub balance: u64,
    /// How many transfers it has sent.
    #[serde(with = "decimal")]
    pub nonce: u64,
}

impl Account {
    /// The account as field elements. The key is cut into seven-byte pieces, which are below p.
    pub fn to_row(&self) -> Row {
        let mut row = Row::default();
        for (element, piece) in row.iter_mut().zip(self.owner.0.chunks(7)) {
            *element = pack(piece);
        }
        row[BALANCE] = Element::new(self.balance);
        row[NONCE] = Element::new(self.nonce);
        row
    }

    /// The inverse of [`to_row`](Self::to_row).
    pub fn from_row(row: &Row) -> Self {
        let mut owner = [0; 32];
        for (piece, element) in owner.chunks_mut(7).zip(row) {
            piece.copy_from_slice(&element.as_canonical_u64().to_le_bytes()[..piece.len()]);
        }
        let balance = row[BALANCE].as_canonical_u64();
        let nonce = row[NONCE].as_canonical_u64();
        Self { owner: PublicKey(owner), balance, nonce }
    }
}

/// The element whose little-endian bytes are `piece`, which has at most seven.
pub(crate) fn pack(piece: &[u8]) -> Element {
    let mut word = [0; 8];
    word[..piece.len()].copy_from_slice(piece);
    Element::new(u64::from_le_bytes(word))
}
