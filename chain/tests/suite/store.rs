use std::path::Path;

use vers_chain::NodeIndex;
use vers_chain::store::{Batch, DiskBackend, Key, Store, StoreError};

use crate::Chain;

fn open(path: &Path, chain: &Chain, node: u16) -> Result<Store, StoreError> {
    Store::open(Box::new(DiskBackend::open(path)?), &chain.spec, NodeIndex(node))
}

fn write(store: &mut Store, fill: impl FnOnce(&mut Batch)) {
    let mut batch = Batch::default();
    fill(&mut batch);
    store.write(batch).unwrap();
}

#[test]
fn a_checkpoint_comes_back_whole_or_is_known_to_be_unsound() {
    let (dir, chain) = (tempfile::tempdir().unwrap(), Chain::new(130));
    let mut ledger = chain.ledger(1);
    write(&mut open(dir.path(), &chain, 1).unwrap(), |batch| batch.checkpoint(&mut ledger, true));

    let mut store = open(dir.path(), &chain, 1).unwrap();
    let (loaded, sound) = store.load_checkpoint(&chain.spec, NodeIndex(1)).unwrap().unwrap();
    assert!(
        sound
            && loaded
                .tables()
                .map(|table| table.rows())
                .eq(ledger.tables().map(|table| table.rows()))
    );

    write(&mut store, |batch| batch.put(Key::Page(1, 2), "junk"));
    assert!(!store.load_checkpoint(&chain.spec, NodeIndex(1)).unwrap().unwrap().1);
}

#[test]
fn a_checkpoint_that_counts_more_rows_than_are_stored_allocates_none() {
    let (dir, chain) = (tempfile::tempdir().unwrap(), Chain::new(1));
    let (mut store, mut tip) = (open(dir.path(), &chain, 1).unwrap(), chain.spec.genesis_tip());
    tip.state.rows[0] = u32::MAX;
    write(&mut store, |batch| batch.put(Key::Checkpoint, &(tip, true)));
    assert!(matches!(
        store.load_checkpoint(&chain.spec, NodeIndex(1)),
        Err(StoreError::Inconsistent(Key::Checkpoint))
    ));
}

#[test]
fn a_store_opens_only_for_its_own_chain_node_and_format() {
    let (dir, chain, other) = (tempfile::tempdir().unwrap(), Chain::new(1), Chain::new(2));
    drop(open(dir.path(), &chain, 1).unwrap());
    let message = open(dir.path(), &other, 1).err().unwrap().to_string();
    assert!(
        message.contains(&chain.spec.id().to_string())
            && message.contains(&other.spec.id().to_string()),
        "{message}"
    );
    assert!(matches!(open(dir.path(), &chain, 2), Err(StoreError::OtherNode { .. })));

    write(&mut open(dir.path(), &chain, 1).unwrap(), |batch| batch.put(Key::Version, &5u32));
    assert!(matches!(open(dir.path(), &chain, 1), Err(StoreError::Version(5))));
}
