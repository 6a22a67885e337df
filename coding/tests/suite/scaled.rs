//! Shares that gain owners.

use proptest::collection::vec;
use proptest::prelude::*;
use vers_coding::field::{self, MODULUS};
use vers_coding::{Decoder, Element, Encoder, Lagrange, Params, Report, ScaledLagrange};

const LANES: usize = 3;
const LIARS: u32 = 2;
const WORKERS: u32 = 12;

/// An owner, which is taken modulo their number, and what is added to its data.
fn update() -> impl Strategy<Value = (usize, Vec<Element>)> {
    (0..8usize, vec((0..MODULUS).prop_map(Element::new), LANES))
}

proptest! {
    #![proptest_config(crate::seeded(100))]

    /// Updates and added owners take turns, and no share is ever encoded afresh.
    #[test]
    fn grown_shares_decode_to_every_owners_data_and_name_the_liars(
        first_owners in 1..=4usize,
        epochs in vec(vec(update(), 0..6), 1..=5),
    ) {
        let mut code = ScaledLagrange::new(first_owners).unwrap();
        let zeros = vec![Element::new(0); LANES];
        let mut data = vec![zeros.clone(); first_owners];
        let mut shares = vec![zeros.clone(); WORKERS as usize];
        for (epoch, updates) in epochs.iter().enumerate() {
            if epoch > 0 {
                for (worker, share) in (0..).zip(&mut shares) {
                    code.grow(worker, share);
                }
                code = code.with_owner_added().unwrap();
                data.push(zeros.clone());
            }
            for (owner, change) in updates {
                let owner = owner % code.owners();
                field::add_scaled(&mut data[owner], Element::new(1), change);
                for (worker, share) in (0..).zip(&mut shares) {
                    field::add_scaled(share, code.coefficients(worker)[owner], change);
                }
            }
        }

        let params =
            Params { owners: code.owners(), degree: 1, adversaries: 0, versions: 1, liars: LIARS };
        let mut decoder = Decoder::new(params, LANES).unwrap();
        for (worker, mut result) in (0..).zip(shares) {
            if worker < LIARS {
                result[0] += Element::new(1);
            }
            decoder.push(Report { worker, tag: (), result }).unwrap();
        }
        let decoding = decoder.decode();
        prop_assert_eq!(decoding.liars(), [0, 1]);
        for (owner, truth) in data.into_iter().enumerate() {
            prop_assert_eq!(code.unscale(owner, &decoding.value(owner).unwrap()), Some(truth));
        }
    }
}

#[test]
fn it_begins_as_the_plain_code() {
    let scaled = ScaledLagrange::new(5).unwrap();
    assert_eq!(scaled.coefficients(7), Lagrange::new(5).unwrap().coefficients(7));
    assert_eq!(scaled.unscale(5, &[]), None);
}
