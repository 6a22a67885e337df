//! Reading and writing a genesis file as a stream.

use std::fs;

use vers_chain::{Fees, Genesis, GenesisAccount, Hash, SecretKey, Settings, Shard};
use vers_node::home::{GenesisFile, MAX_GENESIS_ACCOUNTS, write_genesis};

fn genesis(accounts: usize) -> Genesis {
    let keys = [0, 1, 2].map(|seed| SecretKey::from_seed([seed; 32]).public());
    let account =
        |n: usize| GenesisAccount { shard: Shard(n as u16 % 2), owner: keys[0], balance: n as u64 };
    Genesis::new(
        "streamed".into(),
        Settings::new(3, 2),
        &keys,
        (0..accounts).map(account).collect(),
    )
}

#[test]
fn a_streamed_genesis_has_the_hash_of_the_whole_one_whatever_the_order_of_its_keys() {
    let (dir, genesis) = (tempfile::tempdir().unwrap(), genesis(5_000));
    let path = dir.path().join("genesis.json");
    let fees = Fees::new(2, 3);
    for (fees, id) in [
        (Fees::NONE, Hash::of("vers 1 genesis", &genesis)),
        (fees, Hash::of("vers 2 genesis", &(&genesis, fees))),
    ] {
        write_genesis(&path, &genesis, fees).unwrap();
        // This sorts the keys, which puts the accounts first.
        let sorted: serde_json::Value = serde_json::from_slice(&fs::read(&path).unwrap()).unwrap();
        assert_eq!(*GenesisFile::open(&path).unwrap().spec().id(), id);
        fs::write(&path, sorted.to_string()).unwrap();

        let file = GenesisFile::open(&path).unwrap();
        let mut accounts = Vec::new();
        file.read_accounts(|account| accounts.push(*account)).unwrap();
        assert_eq!((*file.spec().id(), &accounts), (id, &genesis.accounts));
    }
}

#[test]
fn accounts_that_have_changed_since_the_file_was_opened_are_refused() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("genesis.json");
    write_genesis(&path, &genesis(10), Fees::NONE).unwrap();
    let file = GenesisFile::open(&path).unwrap();
    fs::write(&path, fs::read_to_string(&path).unwrap().replace("\"7\"", "\"9\"")).unwrap();
    let error = file.read_accounts(|_| ()).unwrap_err();
    assert!(error.to_string().contains("has changed"), "{error}");
}

#[test]
fn a_genesis_with_too_many_accounts_is_not_written() {
    let dir = tempfile::tempdir().unwrap();
    let error = write_genesis(
        &dir.path().join("genesis.json"),
        &genesis(MAX_GENESIS_ACCOUNTS + 1),
        Fees::NONE,
    )
    .unwrap_err();
    assert!(error.to_string().contains("at most 20000000 accounts"), "{error}");
    assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 0);
}
