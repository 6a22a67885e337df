//! The verification function: the paper's f, which tells whether a block's claims are true.
//!
//! A block's hash yields two weight vectors, w_0 and w_1, that are nonzero only at its senders'
//! rows. Its [`Input`] X is those with the totals `t[j][c] = Σ_i w_j[i]·claim[i][c]`, and
//!
//! ```text
//! f(X, table)[j][c] = Σ_i w_j[i]·table[i][c] − t[j][c]
//! ```
//!
//! has degree 2 in (X, table). Its 14 lanes are zero if the claims match the table, and otherwise
//! nonzero except with probability about 2^−128. Each node evaluates f on the encoding of all K
//! inputs and on its share, and decoding gives f for each shard.
//!
//! A 15th lane audits the shares. It sums a stripe of rows that rotates through the table, so
//! that damage to a row that nobody spends from still makes its holder's result wrong.

use std::array;

use vers_coding::field::{self, Field, PrimeCharacteristicRing};
use vers_coding::{Element, Params};

use crate::account::{BALANCE, NONCE};
use crate::{Body, COLUMNS, Hash, Reason, Row, Table, Tip};

/// The length of a result.
pub const LANES: usize = 2 * COLUMNS + 1;

/// Rows audited per round. A stripe costs about 20 µs, and a million rows take 1,000 rounds.
pub const AUDIT_ROWS: usize = 1_024;

/// The value of f.
pub type Lanes = [Element; LANES];

/// The decoder's parameters for f's results, on a chain with these shards and this tolerance.
pub fn params(shards: u16, liars: u16) -> Params {
    Params::honest(shards.into(), 2, liars.into())
}

/// The vector X_k of a well-formed block, held sparsely. Any other shard's is zero.
#[derive(Debug, Clone)]
pub struct Input {
    weights: Vec<RowWeights>,
    totals: [Row; 2],
}

/// The entries of w_0 and w_1 at one sender's row.
#[derive(Debug, Clone, Copy)]
struct RowWeights {
    row: u32,
    pair: [Element; 2],
}

impl Input {
    /// The input of the block with this hash and body, for a shard whose scale is 1. Once a chain
    /// has added a shard, the input is right only after [`scaled`](Self::scaled).
    pub fn new(block: &Hash, body: &Body) -> Self {
        let mut totals = [Row::default(); 2];
        let pairs = random_pairs("vers 1 weights", block, body.senders.len());
        let mut weights = Vec::with_capacity(pairs.len());
        for (sender, pair) in body.senders.iter().zip(pairs) {
            weigh(&mut totals, pair, &sender.claim.to_row());
            weights.push(RowWeights { row: sender.id.row, pair });
        }
        Self { weights, totals }
    }

    /// This input for a shard whose table is multiplied by a [scale](crate::Spec::scale) in the
    /// shares. The totals are multiplied by it too, so f only gains a nonzero factor, and is zero
    /// in the same cases.
    pub fn scaled(self, scale: Element) -> Self {
        Self { totals: self.totals.map(|total| total.map(|element| element * scale)), ..self }
    }
}

fn weigh(sums: &mut [Row; 2], weights: [Element; 2], row: &Row) {
    for (sum, weight) in sums.iter_mut().zip(weights) {
        field::add_scaled(sum, weight, row);
    }
}

fn random_pairs(domain: &str, seed: &Hash, count: usize) -> Vec<[Element; 2]> {
    let mut bytes = vec![[[0; 8]; 2]; count];
    let mut stream = blake3::Hasher::new_derive_key(domain).update(&seed.0).finalize_xof();
    stream.fill(bytes.as_flattened_mut().as_flattened_mut());
    bytes.into_iter().map(|pair| pair.map(|word| Element::new(u64::from_le_bytes(word)))).collect()
}

/// f on the encoding of `inputs`, one per shard, and on a node's share, in the round after `tip`.
///
/// f is linear in X, so the encoding is never built: each input is taken in turn, scaled by its
/// coefficient. That costs 14 multiplications per sender, however long the table is.
pub fn evaluate<'a>(
    inputs: impl IntoIterator<Item = Option<&'a Input>>,
    share: &Table,
    tip: &Tip,
) -> Lanes {
    let mut result = Lanes::default();
    for (input, &gamma) in inputs.into_iter().zip(share.coefficients()) {
        let Some(Input { weights, totals }) = input else { continue };
        let mut sums = totals.map(|total| total.map(|element| -element));
        for &RowWeights { row, pair } in weights {
            weigh(&mut sums, pair, &share.row(row));
        }
        field::add_scaled(&mut result, gamma, sums.as_flattened());
    }
    result[LANES - 1] = audit(share.rows(), tip);
    result
}

fn audit(rows: &[Row], tip: &Tip) -> Element {
    let stripes = rows.len().div_ceil(AUDIT_ROWS).max(1) as u64;
    let stripe = rows.chunks(AUDIT_ROWS).nth((tip.round.0 % stripes) as usize).unwrap_or_default();
    let [down, across] = random_pairs("vers 1 audit", &tip.hash, 1)[0];
    let add_row = |sums: Row, row: &Row| array::from_fn(|c| sums[c] * down + row[c]);
    field::horner(stripe.iter().fold([Element::ZERO; COLUMNS], add_row), across)
}

/// What a shard's decoded lanes say: nothing if its claims are true, and otherwise which kind
/// of column is false, taking the owner first, then the nonce, then the balance.
pub fn fault(lanes: &[Element]) -> Option<Reason> {
    let wrong = |column: usize| {
        [column, COLUMNS + column].iter().any(|&lane| lanes.get(lane).is_none_or(|e| !e.is_zero()))
    };
    if (0..BALANCE).any(wrong) {
        Some(Reason::WrongOwner)
    } else if wrong(NONCE) {
        Some(Reason::WrongNonce)
    } else {
        wrong(BALANCE).then_some(Reason::WrongBalance)
    }
}
