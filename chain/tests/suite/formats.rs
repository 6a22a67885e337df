//! What users store and sign. If one of these changes, their data no longer opens.

use proptest::prelude::*;
use vers_chain::codec::{self, DecodeError};
use vers_chain::{
    Block, Body, Fees, Genesis, GenesisError, Outcome, PublicKey, Settings, Shard, Spec, Transfer,
};

use crate::{Chain, id, seeded, to};

#[test]
fn hashes_are_those_of_version_1() {
    let chain = Chain::new(2);
    let block = chain.block(0, vec![chain.sender("0.1", &[(to("2.0"), 5)])]);
    assert_eq!(format!("{:.16}", chain.spec.id()), "5898e7e274377b4b", "the chain id");
    assert_eq!(format!("{:.16}", block.hash(&chain.spec)), "158b3f1302e1dad7", "a block's hash");
}

#[test]
fn the_id_of_a_chain_with_fees_is_that_of_version_2() {
    let spec = Spec::with_fees(&Chain::new(2).genesis, Fees::new(3, 40)).unwrap();
    assert_eq!(format!("{:.16}", spec.id()), "ec3ac1e042f37034");
}

#[test]
fn a_transfer_is_signed_as_the_manual_lays_it_out() {
    let transfer = Transfer { from: id("1.2"), nonce: 3, to: to("4.5"), amount: 6, fee: 7 };
    let expected: [&[u8]; 7] = [
        b"vers 1 transfer",
        &[9; 32],
        &[1, 0, 2, 0, 0, 0],
        &3u64.to_le_bytes(),
        &[0, 4, 0, 5, 0, 0, 0],
        &6u64.to_le_bytes(),
        &7u64.to_le_bytes(),
    ];
    assert_eq!(transfer.message(&vers_chain::Hash([9; 32])), expected.concat());
}

#[test]
fn unique_signatures_differ_and_verify_singly_and_in_a_batch() {
    let key = vers_chain::SecretKey::from_seed([7; 32]);
    let signatures = [key.sign_uniquely(b"pay"), key.sign_uniquely(b"pay")];
    assert_ne!(signatures[0], signatures[1]);
    let mut batch = vers_chain::SignatureBatch::default();
    for signature in &signatures {
        assert!(key.public().verifies(b"pay", signature));
        batch.push(&key.public(), b"pay", signature);
    }
    assert!(batch.verify());
}

#[test]
fn a_genesis_keeps_every_digit_in_json() {
    let mut genesis = Chain::new(1).genesis;
    genesis.accounts[0].balance = (1 << 53) + 1;
    let json = serde_json::to_string(&genesis).unwrap();
    assert!(json.contains(r#""balance":"9007199254740993""#));
    assert_eq!(serde_json::from_str::<Genesis>(&json).unwrap(), genesis);
}

#[test]
fn the_default_tolerance_is_the_most_that_votes_and_code_allow() {
    for (nodes, shards, liars) in
        [(1, 1, 0), (4, 1, 1), (12, 3, 3), (12, 5, 1), (16, 4, 4), (100, 16, 33), (100, 32, 18)]
    {
        assert_eq!(Settings::new(nodes, shards).liars, liars, "{nodes} nodes, {shards} shards");
        let one_more = Settings { liars: liars + 1, ..Settings::new(nodes, shards) };
        assert!(one_more.check(nodes).is_err(), "{nodes} nodes, {shards} shards");
    }
}

/// Why a genesis that could run is refused after `edit`.
fn refusal(edit: fn(&mut Genesis)) -> GenesisError {
    let mut genesis = Chain::new(1).genesis;
    edit(&mut genesis);
    genesis.check().unwrap_err()
}

#[test]
fn a_genesis_of_a_newer_version_is_refused() {
    let found = refusal(|genesis| genesis.version = 2);
    assert_eq!(found, GenesisError::Version(2));
}

#[test]
fn a_genesis_with_an_unkept_shard_is_refused() {
    let found = refusal(|genesis| genesis.nodes[1].keeps = None);
    assert_eq!(found, GenesisError::NoKeeper(Shard(1)));
}

#[test]
fn a_genesis_with_a_repeated_key_is_refused() {
    let found = refusal(|genesis| genesis.nodes[7].key = genesis.nodes[4].key);
    assert_eq!(found, GenesisError::RepeatedKey(4, 7));
}

#[test]
fn a_genesis_with_a_key_off_the_curve_is_refused() {
    let found = refusal(|genesis| genesis.nodes[7].key = PublicKey([2; 32]));
    assert_eq!(found, GenesisError::InvalidKey(7));
}

#[test]
fn a_genesis_with_too_large_a_supply_is_refused() {
    let found = refusal(|genesis| genesis.accounts[0].balance = (1 << 63) - 2_000);
    assert_eq!(found, GenesisError::Supply(1 << 63));
}

#[test]
fn a_genesis_with_too_many_nodes_or_shards_or_too_large_blocks_is_refused() {
    let most = Settings { max_block_bytes: 8 << 20, ..Settings::new(1_024, 256) };
    assert_eq!(most.check(1_024), Ok(()));
    for (settings, nodes) in [
        (most, 1_025),
        (Settings { shards: 257, ..most }, 1_024),
        (Settings { max_block_bytes: (8 << 20) + 1, ..most }, 1_024),
    ] {
        assert!(matches!(settings.check(nodes), Err(GenesisError::Range { .. })), "{settings:?}");
    }
}

#[test]
fn a_false_length_is_an_error() {
    assert!(matches!(codec::decode::<Body>(&[0xff; 8]), Err(DecodeError::Invalid(_))));
}

#[test]
fn trailing_bytes_are_an_error() {
    assert_eq!(codec::decode::<Body>(&[0; 9]), Err(DecodeError::Trailing(1)));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn whatever_decodes_has_one_encoding(
        edits in proptest::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 1..4),
    ) {
        let chain = Chain::new(0);
        let original = chain.block(0, vec![chain.sender("0.1", &[(to("2.0"), 5)])]);
        let mut bytes = codec::encode(&original);
        for (place, byte) in edits {
            *place.get_mut(&mut bytes) = byte;
        }
        prop_assert!(codec::decode::<Outcome>(&bytes).is_err());
        if let Ok(block) = codec::decode::<Block>(&bytes) {
            prop_assert_eq!(codec::encode(&block), bytes);
            if let Ok(body) = block.decode() {
                prop_assert_eq!(codec::encode(&body), block.body.to_vec());
            }
        }
    }
}
