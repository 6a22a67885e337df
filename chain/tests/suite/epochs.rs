//! The changes that a network takes, and the bytes that they are signed as.

use vers_chain::{
    Amendment, Change, ChangeError, Hash, NodeIndex, Outcome, PublicKey, Round, SecretKey, Shard,
    Spec, Terms,
};

use crate::Chain;

fn key(seed: u8) -> PublicKey {
    SecretKey::from_seed([seed; 32]).public()
}

fn terms(set: impl FnOnce(&mut Terms)) -> Change {
    let mut terms = Terms::default();
    set(&mut terms);
    Change::Terms(terms)
}

/// The next epoch, if the nodes of genesis approve the change.
fn amended(spec: &Spec, change: Change) -> Spec {
    let mut amendment = Amendment::new(*spec.epoch_hash(), Round(9), change);
    for node in spec.nodes().filter(|&node| spec.key(node) == Some(&key(node.0 as u8))) {
        amendment.sign(node, &SecretKey::from_seed([node.0 as u8; 32]));
    }
    let tip = spec.genesis_tip();
    let outcome = Outcome {
        round: spec.first_round(),
        parent: tip.hash,
        verdicts: Vec::new(),
        evidence: Vec::new(),
        state: tip.state,
        proof: Hash::default(),
    };
    spec.amended(&amendment, &outcome).unwrap()
}

#[test]
fn an_epochs_hash_covers_each_kind_of_change_as_version_2_encodes_it() {
    let changes = [
        Change::AddNode { key: key(50), keeps: Some(Shard(1)) },
        Change::RemoveNode { node: NodeIndex(4) },
        Change::ReplaceNode { node: NodeIndex(5), key: key(51) },
        Change::MoveNode { node: NodeIndex(6), keeps: Shard(2) },
        terms(|terms| {
            terms.liars = Some(2);
            terms.step_ms = Some(70);
            terms.opening_fee = Some(8);
        }),
        Change::AddShard { keepers: vec![NodeIndex(7), NodeIndex(12)] },
    ];
    let spec = changes.into_iter().fold(Chain::new(2).spec, |spec, change| amended(&spec, change));
    assert_eq!(format!("{:.16}", spec.epoch_hash()), "1b6b44e8551131fb");

    let amendment =
        Amendment::new(*spec.epoch_hash(), Round(9), terms(|terms| terms.liars = Some(1)));
    let signer = SecretKey::from_seed([0; 32]);
    let block = vers_chain::Block::amending(
        Shard(0),
        &amendment,
        NodeIndex(0),
        &signer,
        &spec.genesis_tip(),
        &spec,
    );
    assert_eq!(
        format!("{:.16} {:.16}", amendment.digest(), block.hash(&spec)),
        "b976f1f0157aa88b 09e1c3c32155b21f"
    );
    assert_eq!(block.amendment(), Ok(amendment));
    assert!(block.decode().is_err(), "an amendment passes for transfers");
}

#[test]
fn a_removed_node_leaves_a_hole_and_its_key_never_returns() {
    let spec = amended(&Chain::new(1).spec, Change::RemoveNode { node: NodeIndex(4) });
    let again = Change::AddNode { key: key(4), keeps: None };
    assert_eq!(spec.network().changed(&again), Err(ChangeError::UsedKey(key(4))));

    let spec = amended(&spec, Change::AddNode { key: key(50), keeps: None });
    assert_eq!(spec.node_with_key(&key(50)), Some(NodeIndex(12)));
    assert_eq!(spec.key(NodeIndex(4)), None);
    let proposers: Vec<_> = (0..12).map(|round| spec.proposer(Round(round), 0)).collect();
    assert_eq!(proposers, spec.nodes().collect::<Vec<_>>());
}

#[test]
fn a_change_that_breaks_a_rule_of_genesis_is_refused() {
    let spec = Chain::new(1).spec;
    for (change, cause) in [
        (Change::RemoveNode { node: NodeIndex(0) }, "shard 0 has no keeper"),
        (Change::MoveNode { node: NodeIndex(1), keeps: Shard(2) }, "shard 1 has no keeper"),
        (Change::AddShard { keepers: vec![NodeIndex(5)] }, "12 nodes are too few for 4 shards"),
        (Change::AddShard { keepers: vec![NodeIndex(5); 2] }, "node 5 is listed twice"),
        (Change::AddNode { key: key(50), keeps: Some(Shard(3)) }, "there is no shard 3"),
        (Change::AddNode { key: PublicKey([0; 32]), keeps: None }, "anybody or nobody can sign"),
        (terms(|terms| terms.liars = Some(4)), "which need 13"),
        (terms(|terms| terms.max_block_bytes = Some(1 << 24)), "max_block_bytes is"),
        (terms(|terms| terms.min_fee = Some(u64::MAX)), "min_fee is"),
    ] {
        let error = spec.network().changed(&change).unwrap_err().to_string();
        assert!(error.contains(cause), "{change}: {error}");
    }
}
