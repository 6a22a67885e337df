use std::fs;
use std::path::Path;

use vers_chain::store::{Backend, Batch, Key, Sled, Store, StoreError};
use vers_chain::{NodeIndex, Round};

use crate::Chain;

/// sled's own threads may hold its lock for a moment after it is dropped.
fn reopen(path: &Path) -> Sled {
    (0..10_000)
        .find_map(|_| {
            Sled::open(path)
                .inspect_err(|_| std::thread::sleep(std::time::Duration::from_millis(1)))
                .ok()
        })
        .unwrap()
}

fn open(path: &Path, chain: &Chain, node: u16) -> Result<Store, StoreError> {
    Store::open(Box::new(reopen(path)), &chain.spec, NodeIndex(node))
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

    write(&mut open(dir.path(), &chain, 1).unwrap(), |batch| batch.put(Key::Version, &2u32));
    assert!(matches!(open(dir.path(), &chain, 1), Err(StoreError::Version(2))));
}

#[test]
fn a_large_value_outlives_the_batch_that_drops_it_until_that_is_durable() {
    let (dir, chain) = (tempfile::tempdir().unwrap(), Chain::new(1));
    let files = || fs::read_dir(dir.path().join("large")).unwrap().count();
    let (large, key) = (vec![7u64; 10_000], |round| Key::Contents(Round(round)));
    let mut store = open(dir.path(), &chain, 1).unwrap();
    write(&mut store, |batch| (1..=3).for_each(|round| batch.put(key(round), &large)));
    write(&mut store, |batch| (1..=2).for_each(|round| batch.remove(key(round))));
    write(&mut store, |batch| batch.put(key(2), &large));
    drop(store);

    let mut store = open(dir.path(), &chain, 1).unwrap();
    let size = store.size().unwrap();
    assert_eq!(files(), 3);
    store.sync().unwrap();
    assert_eq!(files(), 2);
    assert!(size > 240_000);
    assert_eq!(
        [1, 2, 3].map(|round| store.get(key(round)).unwrap()),
        [None, Some(large.clone()), Some(large)]
    );
}

#[test]
fn a_damaged_large_value_is_an_error_and_not_a_value() {
    let dir = tempfile::tempdir().unwrap();
    let mut sled = reopen(dir.path());
    sled.write(vec![(vec![1], Some(vec![7; 100_000]))]).unwrap();
    let file = fs::read_dir(dir.path().join("large")).unwrap().next().unwrap().unwrap().path();
    fs::write(file, vec![8; 100_000]).unwrap();
    assert!(sled.get(&[1]).unwrap_err().to_string().contains("damaged"));
}
