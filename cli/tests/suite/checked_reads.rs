//! `account --verify` against nodes that lie.

use serde_json::{Value, json};
use vers_chain::{NodeIndex, codec};
use vers_node::Client;
use vers_testnet::FUNDS;

use crate::proxy::{Call, Proxy};
use crate::support::{Net, Shell, alone, eventually, until};

const PROOF: &str = "vers_accountProof";

#[test]
fn a_node_that_doctors_its_answer_fails_with_the_cause() {
    let net = Net::start(7, 1, |_| ());
    let shell = &net.shell;
    let client = net.client(0);
    let id = "0.1".parse().unwrap();
    net.sees_rounds(0, 1);
    let of_epoch_0 = json!(eventually(|| client.account_proof(id).ok()));
    until(|| client.peers().unwrap().len() == 6);
    let pin = shell.json("testnet amend --add-shard --keepers 6 --force --dir net")["hash"].take();
    net.sees_rounds(0, 1);
    let earlier = json!(eventually(|| client.account_proof(id).ok()));
    shell.text("send --from 0.0 --to 0.1 --amount 5 --dir net --node 0");

    let verify = format!("account 0.1 --verify net/genesis.json --epoch {}", pin.as_str().unwrap());
    let verified = shell.json(&format!("{verify} --dir net --node 0"));
    assert_eq!(verified["balance"], (FUNDS + 5).to_string());
    assert_eq!(verified["epoch_hash"], pin);

    type Doctor = Box<dyn Fn(&mut Value) + Send>;
    let of_another = json!(client.account_proof("0.2".parse().unwrap()).unwrap());
    let stale = of_epoch_0.clone();
    let cases: [(Doctor, &str); 9] = [
        (
            Box::new(|proof| proof["account"]["balance"] = "7".into()),
            "the shares give a balance of 1000000005",
        ),
        (Box::new(|proof| proof["shares"][1]["share"][5] = "7".into()), "has not signed its share"),
        (
            Box::new(|proof| drop(proof["shares"].as_array_mut().unwrap().pop())),
            "signed shares of 3 nodes, and it takes 4",
        ),
        (Box::new(|proof| proof["shares"][0] = proof["shares"][1].clone()), "two shares of node"),
        (
            Box::new(move |proof| proof["shares"][0] = earlier["shares"][0].clone()),
            "has not signed its share for this row, round",
        ),
        (Box::new(|proof| proof["counts"][1] = 9.into()), "and these row counts"),
        (Box::new(move |proof| *proof = of_another.clone()), "the answer is about account 0.2"),
        (
            Box::new(move |proof| *proof = stale.clone()),
            "is from epoch 0, and the newest that is proven is epoch 1",
        ),
        (Box::new(|proof| proof["epoch"] = 2.into()), "is from epoch 2"),
    ];
    let node = net.testnet.home(NodeIndex(0)).endpoints().unwrap().rpc;
    for (doctor, cause) in cases {
        let proxy = Proxy::start(node, move |call| {
            let mut answer = call.forward();
            if call.is(PROOF) {
                doctor(&mut answer["result"]);
            }
            Some(answer)
        });
        shell.refuses(1, &format!("{verify} --rpc {}", proxy.address), cause);
    }

    // The added shard has no row 1, although its zeros are truly signed.
    let invented = Proxy::start(node, move |call| {
        if !call.is(PROOF) {
            return Some(call.forward());
        }
        let mut proof = json!(client.account_proof(id).unwrap());
        proof["account"] = json!({ "id": "1.1", "balance": "0", "nonce": "0", "owner": "00".repeat(32), "round": proof["account"]["round"] });
        Some(call.result(proof))
    });
    let words = format!("account 1.1 --verify net/genesis.json --rpc {}", invented.address);
    shell.refuses(1, &words, "by the signed row counts, there is no account 1.1");

    // Only the pin tells this node from one whose chain was never amended.
    let hiding = Proxy::start(node, move |call: &Call| {
        Some(if call.is("vers_epochProof") {
            call.result("00".repeat(12).into())
        } else if call.is(PROOF) {
            call.result(of_epoch_0.clone())
        } else {
            call.forward()
        })
    });
    shell.text(&format!("account 0.1 --verify net/genesis.json --rpc {}", hiding.address));
    shell.refuses(
        1,
        &format!("{verify} --rpc {}", hiding.address),
        "the pinned one is not among them",
    );
}

#[test]
fn with_as_many_liars_as_are_tolerated_an_honest_node_proves_and_finds_the_truth() {
    let _alone = alone();
    let shell = Shell::new();
    shell.write(
        "liars.toml",
        r#"rounds = 1
        network = { nodes = 12, shards = 3, window = 2, idle_ms = 100 }
        attack = [{ kind = "lie", nodes = [0, 1], how = "codeword" }, { kind = "lie", nodes = [3] }]"#,
    );
    shell.text("testnet up --scenario liars.toml --detach");
    let ask = |words: &str| shell.json(&format!("{words} --node 5"));
    let key = shell.text("key new alice.key");
    let sent = ask(&format!("send --from 0.0 --to {key} --amount 5"));
    let client = Client::new(shell.json("testnet status")["nodes"][5]["rpc"].as_str().unwrap());
    until(|| client.status().unwrap().round.0 > sent["round"].as_u64().unwrap() + 4);

    for _ in 0..5 {
        assert_eq!(ask("account 0.22 --verify vers-testnet/genesis.json")["balance"], "5");
    }
    let proof = client.account_proof("0.22".parse().unwrap()).unwrap();
    assert!(codec::size(&proof) < 1_000, "{} bytes", codec::size(&proof));
    println!(
        "a proof at 12 nodes has {} bytes, and {} as JSON",
        codec::size(&proof),
        json!(proof).to_string().len()
    );

    assert_eq!(ask(&format!("tx {}", sent["hash"].as_str().unwrap()))["round"], sent["round"]);
    let owned = ask(&format!("accounts --owner {key}"));
    assert_eq!((owned.as_array().unwrap().len(), &owned[0]["id"]), (1, &json!("0.22")));
    assert_eq!(ask("pending 0.0")["next_free_nonce"], "1");
    shell.refuses(1, &format!("tx {} --node 5", "07".repeat(32)), "no transfer 0707");
}
