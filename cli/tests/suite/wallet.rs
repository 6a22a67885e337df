//! Finding transfers and accounts, and seeing and replacing what waits.

use std::fs;

use serde_json::{Value, json};
use vers_chain::{AccountId, NodeIndex, Receiver, Round, SecretKey, Shard, Transfer};
use vers_node::Client;
use vers_node::api::{Receipt, State};
use vers_testnet::{FUNDS, Fleet, Launch, account_key, unwatched};

use crate::support::{Net, Shell, VERS, alone, eventually, until};
use crate::upgrade::{Answers, stored_testnet};

fn is_whole(client: &Client) -> bool {
    client.status().is_ok_and(|status| {
        status.state == State::Running && status.missed_rounds == 0 && status.unindexed_rounds == 0
    })
}

/// `ROUNDS=10000` lets the chain get that far first.
#[test]
fn an_old_transfer_is_found_through_another_shards_keeper_also_after_its_own_were_wiped() {
    let rounds = std::env::var("ROUNDS").map_or(150, |text| text.parse().unwrap());
    let mut net = Net::start(5, 2, |blueprint| {
        blueprint.settings.idle_ms = 0;
        blueprint.config.window = 4;
    });
    let key = net.shell.text("key new alice.key");
    let sent = net.shell.json(&format!("send --from 1.0 --to {key} --amount 5 --dir net"));
    let committed = net.shell.json("testnet load --rate 1000 --seconds 2 --dir net")["committed"]
        .as_u64()
        .unwrap();
    let wait_long = |condition: &dyn Fn() -> bool| {
        (0..=rounds / 500).any(|_| crate::support::comes_true(condition))
    };
    assert!(wait_long(&|| net.tip() >= Round(rounds)));

    let check = |shell: &Shell| {
        let found =
            shell.json(&format!("tx {} --dir net --node 0", sent["hash"].as_str().unwrap()));
        assert_eq!(found, sent);
        assert_eq!(
            shell.json(&format!("accounts --owner {key} --dir net --node 0"))[0]["id"],
            "1.10"
        );
    };
    check(&net.shell);
    let before = net.client(1).status().unwrap();
    assert!(
        before.index_bytes >= committed * 4 && before.index_bytes <= before.history_bytes / 3,
        "{before:?}"
    );
    println!(
        "round {}: {} bytes of index, {} of history",
        before.round, before.index_bytes, before.history_bytes
    );

    for keeper in [1, 3].map(NodeIndex) {
        net.fleet.kill(keeper);
        fs::remove_dir_all(net.testnet.home(keeper).db_path()).unwrap();
        net.fleet.restart(keeper).unwrap();
        let (client, tip) = (net.client(keeper.0), net.tip());
        assert!(wait_long(
            &|| is_whole(&client) && client.status().is_ok_and(|status| status.round > tip)
        ));
        assert_eq!(client.status().unwrap().index_bytes, before.index_bytes);
    }
    check(&net.shell);
    println!("found in round {}, from round {}", net.tip(), sent["round"]);

    for keeper in [1, 3].map(NodeIndex) {
        net.fleet.kill(keeper);
    }
    until(|| net.client(0).peers().unwrap().len() == 2);
    net.shell.refuses(
        1,
        &format!("tx {} --dir net --node 0", sent["hash"].as_str().unwrap()),
        "not all rounds of shard 1 could be searched",
    );
    net.shell.refuses(
        1,
        &format!("accounts --owner {key} --dir net --node 0"),
        "no keeper of shard 1 answers",
    );
}

#[test]
fn every_transfer_in_a_version_1_database_is_found() {
    let _alone = alone();
    let shell = Shell::new();
    let testnet = stored_testnet(&shell.path().join("net"));
    let before = Answers::read().status;
    let mut fleet = Fleet::start(testnet.clone(), Launch::new(VERS)).unwrap();
    fleet.wait_until_live(&mut unwatched).unwrap();
    let clients: Vec<_> =
        testnet.nodes().map(|node| Client::new(testnet.url(node).unwrap())).collect();
    until(|| clients.iter().all(|client| is_whole(client) && client.peers().unwrap().len() == 4));

    let mut past_the_window = 0;
    for round in (1..=before.round.0).map(Round) {
        for block in eventually(|| clients[0].blocks(round).ok()) {
            let other = &clients[1 - block.shard.index()];
            // One from each end of a block.
            for transfer in block.transfers.first().into_iter().chain(block.transfers.last()) {
                let hash = transfer.hash(&before.chain);
                past_the_window +=
                    usize::from(eventually(|| other.recent_transfer(hash).ok()).is_none());
                assert_eq!(
                    eventually(|| other.transfer(hash).ok()).map(|found| found.round),
                    Some(round)
                );
            }
        }
    }
    assert!(past_the_window > 0);
}

#[test]
fn a_transfer_behind_a_gap_is_named_seen_and_replaced() {
    let net = Net::start(5, 2, |_| ());
    let shell = &net.shell;
    let pay = "send --from 0.0 --to 1.1 --dir net --node 1";
    let (_, said) = shell.exits(1, &format!("{pay} --amount 700 --nonce 1 --fee 3 --timeout 1"));
    assert!(said.contains("waits behind nonce 0, which no transfer has"), "{said}");
    let pending = || shell.json("pending 0.0 --dir net --node 1");
    let held = pending();
    assert_eq!(
        [&held["gap"], &held["next_free_nonce"], &held["count"]],
        [&json!("0"), &json!("0"), &json!(1)]
    );
    let tx = format!("tx {} --dir net --node 1", held["transfers"][0]["hash"].as_str().unwrap());
    assert!(shell.exits(1, &tx).0.contains("for nonce 0"));
    let receipt: Value = serde_json::from_str(&shell.exits(1, &format!("{tx} --json")).0).unwrap();
    assert_eq!([&receipt["state"], &receipt["missing_nonce"]], ["waiting", "0"]);

    let listed = "`vers pending 0.0` lists";
    shell.refuses(1, &format!("{pay} --amount 7 --nonce 1 --fee 9"), listed);
    shell.refuses(1, &format!("{pay} --amount {FUNDS}"), listed);
    shell.refuses(
        1,
        &format!("{pay} --amount 7 --nonce 1 --fee 3 --replace"),
        "needs a fee of 4 or more",
    );
    shell.refuses(1, &format!("{pay} --amount {FUNDS} --nonce 1 --replace"), "exceed the");
    shell.refuses(2, &format!("{pay} --amount 7 --replace"), "--nonce");
    let from = AccountId::new(Shard(0), 0);
    let client = net.client(1);
    let thief = Transfer { from, nonce: 1, to: Receiver::Account(from), amount: 1, fee: 99 };
    let forged = thief.sign(&SecretKey::generate(), &client.status().unwrap().chain);
    assert_eq!(json!(client.replace(&forged).unwrap()), "bad-signature");
    assert_eq!(pending()["transfers"], held["transfers"]);

    let mut replacing =
        shell.spawn(&mut shell.command(&format!("{pay} --amount 7 --nonce 1 --replace")), "out");
    let hash = held["transfers"][0]["hash"].as_str().unwrap().parse().unwrap();
    until(|| matches!(client.receipt(hash), Ok(Receipt::Unknown { .. })));
    shell.text(&format!("{pay} --amount 1"));
    assert_eq!(replacing.exit_code(), Some(0), "{}", shell.read("out"));
    assert_eq!(
        shell.json("account 0.0 --dir net --node 1")["balance"],
        (FUNDS - 1 - 7 - 4).to_string()
    );
    assert_eq!([&pending()["gap"], &pending()["next_free_nonce"]], [&Value::Null, &json!("2")]);
    shell.refuses(1, &tx, "is final or waiting");
    shell.refuses(
        1,
        &format!("{pay} --amount 7 --nonce 1 --replace"),
        "or an earlier replacement is",
    );
}

#[test]
fn a_long_queue_and_a_key_with_many_accounts_are_counted_whole() {
    let net = Net::start(5, 2, |_| ());
    let client = net.client(0);
    let chain = client.status().unwrap().chain;
    let owner = SecretKey::generate().public();
    let from = AccountId::new(Shard(0), 0);
    let open = |nonce: u64| {
        let to = Receiver::New { shard: Shard(nonce as u16 % 2), owner };
        Transfer { from, nonce, to, amount: nonce, fee: 0 }.sign(&account_key(from), &chain)
    };
    client.submit_batch(&(1..200).map(open).collect::<Vec<_>>()).unwrap();
    // The submission ends with the first keeper that takes it, and the count is the lowest of any.
    let pending = eventually(|| client.pending(from).ok().filter(|pending| pending.count > 128));
    assert_eq!((pending.count, pending.transfers.len(), pending.gap), (199, 128, Some(0)));

    client.submit(&open(0)).unwrap();
    until(|| client.account(from).is_ok_and(|account| account.nonce == 200));
    let owned = net.shell.json(&format!("accounts --owner {owner} --dir net --node 0"));
    let balances: Vec<_> =
        owned.as_array().unwrap().iter().map(|account| account["balance"].clone()).collect();
    let expected = (0..200).step_by(2).chain((1..200).step_by(2));
    assert_eq!(balances, expected.map(|amount| json!(amount.to_string())).collect::<Vec<_>>());
}

#[test]
fn with_json_an_error_is_json_too() {
    let shell = Shell::new();
    for (code, words, cause) in [
        (1, "status", "there is no testnet"),
        (2, "key show none.key", "none.key"),
        (2, "account nobody", "expected an account"),
    ] {
        let (out, err) = shell.exits(code, &format!("{words} --json"));
        let error: Value = serde_json::from_str(&err).unwrap();
        assert!(out.is_empty() && error["error"].as_str().unwrap().contains(cause), "{err}");
        assert_eq!(error["code"], code);
    }
}
