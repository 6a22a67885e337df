use rustix::process::Signal;
use serde_json::json;
use vers_chain::{AccountId, Receiver, Round, Shard, Transfer};
use vers_testnet::{Testnet, account_key};

use crate::support::{Net, Shell, alone, eventually, until};

#[test]
fn a_transfer_crosses_shards_and_any_node_tells_of_it() {
    let (_alone, shell) = (alone(), Shell::new());
    let banner = shell.text("testnet up --detach");
    assert!(
        ["12 nodes, 3 shards", "Dashboard  http://127.0.0.1:", "UNSAFE", "send --from 0.0"]
            .iter()
            .all(|part| banner.contains(part)),
        "{banner}"
    );
    let nodes = shell.json("testnet status")["nodes"].take();
    let pids: std::collections::BTreeSet<_> =
        nodes.as_array().unwrap().iter().map(|node| node["pid"].as_u64().unwrap()).collect();
    assert_eq!(pids.len(), 12);

    let sent = shell.json("send --from 0.0 --to 2.1 --amount 100 --fee 3");
    let neither = format!("--rpc {}", nodes[1]["rpc"].as_str().unwrap());
    until(|| shell.json(&format!("status {neither}"))["round"].as_u64() >= sent["round"].as_u64());
    let [from, to] = ["0.0", "2.1"].map(|id| shell.json(&format!("account {id} {neither}")));
    assert_eq!(
        [&from["balance"], &from["nonce"], &to["balance"]],
        ["999999897", "1", "1000000100"]
    );
    assert_eq!(shell.json(&format!("tx {} {neither}", sent["hash"].as_str().unwrap())), sent);
    let round = shell.json(&format!("round {} --transfers {neither}", sent["round"]));
    assert_eq!(
        (&round["verdicts"][0]["transfers"], &round["blocks"][0]["transfers"][0]),
        (&json!(1), &sent["transfer"])
    );
    assert_eq!(shell.json("evidence"), json!([]));
    until(|| shell.json("peers").as_array().unwrap().len() == 11);

    let key = shell.text("key new alice.key");
    assert_eq!(
        shell.json(&format!("send --from 1.0 --to {key} --shard 2 --amount 50"))["receiver"],
        "2.10"
    );
    shell.refuses(2, "send --from 2.10 --to 0.1 --amount 50", "with --key");
    shell.refuses(1, "send --from 2.10 --to 0.1 --amount 51 --key alice.key", "exceed the 50");
    shell.refuses(1, "send --from 0.0 --to 0.99 --amount 1", "there is no account 0.99");
    shell.refuses(1, "round 999999", "is not final");
    shell.refuses(1, "testnet up", "running already");
    shell.text("send --from 2.10 --to 0.1 --amount 50 --key alice.key");
    assert_eq!(
        shell.json("testnet load --rate 60 --seconds 1")["committed"]
            .as_u64()
            .map(|committed| committed > 0),
        Some(true)
    );

    assert_eq!(shell.json("testnet down")["stopped"], 12);
    assert_eq!(shell.json("testnet status")["nodes"][0]["round"], json!(null));
    shell.refuses(1, &format!("status {neither}"), "cannot reach a node");
    shell.write("vers-testnet/notes.txt", "mine");
    shell.text("testnet reset");
    assert_eq!(std::fs::read_dir(shell.path().join("vers-testnet")).unwrap().count(), 1);
}

#[test]
fn a_testnet_resumes_after_ctrl_c_beside_another_and_dies_with_its_launcher() {
    let (_alone, shell) = (alone(), Shell::new());
    let up = |dir: &str| {
        let launcher = shell.spawn(
            &mut shell.command(&format!("testnet up --nodes 5 --shards 2 --dir {dir}")),
            &format!("{dir}.log"),
        );
        until(|| shell.read(&format!("{dir}.log")).contains("\nround "));
        launcher
    };
    let running = |dir: &str| {
        Testnet::open(&shell.path().join(dir))
            .unwrap()
            .status()
            .iter()
            .filter(|node| node.pid.is_some())
            .count()
    };
    let (first, second) = (up("a"), up("b"));
    shell.text("send --from 0.0 --to 1.1 --amount 7 --dir a");
    assert_eq!(first.end(Signal::INT), Some(0));
    assert_eq!((running("a"), running("b")), (0, 5));

    shell.refuses(2, "testnet up --dir a --nodes 6", "has 5");
    let _resumed = up("a");
    assert_eq!(
        ["a", "b"].map(|dir| shell.json(&format!("account 1.1 --dir {dir}"))["balance"].take()),
        ["1000000007", "1000000000"]
    );

    second.end(Signal::KILL);
    until(|| running("b") == 0);
    let rounds = shell.json("testnet up --dir b --rounds 2")["rounds"].take();
    assert!(rounds.as_array().unwrap().len() == 2 && rounds[0]["round"].as_u64() > Some(1));
    assert_eq!(running("b"), 0);
}

#[test]
fn a_burst_of_full_blocks_is_finalized() {
    const TRANSFERS: u64 = 22_000;
    let net = Net::start(5, 2, |blueprint| blueprint.settings.step_ms = 1_000);
    let (client, chain) = (net.client(4), net.client(4).status().unwrap().chain);
    let senders = [0, 1].map(|shard| AccountId::new(Shard(shard), 0));
    let submit = |nonces: std::ops::Range<u64>| {
        for nonces in nonces.collect::<Vec<_>>().chunks(2_000) {
            let signed =
                senders.iter().map(|&from| (from, account_key(from))).flat_map(|(from, key)| {
                    nonces.iter().map(move |&nonce| {
                        Transfer {
                            from,
                            nonce,
                            to: Receiver::Account(senders[0]),
                            amount: 1,
                            fee: 0,
                        }
                        .sign(&key, &chain)
                    })
                });
            assert!(
                client
                    .submit_batch(&signed.collect::<Vec<_>>())
                    .unwrap()
                    .iter()
                    .all(|admission| admission.refusal.is_none())
            );
        }
    };
    // They all wait for the first, so that blocks fill up at once.
    submit(1..TRANSFERS);
    until(|| (0..5).all(|node| net.client(node).status().unwrap().mempool as u64 == TRANSFERS - 1));
    let before = client.status().unwrap().round;
    submit(0..1);
    until(|| {
        senders.iter().all(|&id| client.account(id).is_ok_and(|account| account.nonce == TRANSFERS))
    });

    let busy = (before.0 + 1..=client.status().unwrap().round.0)
        .map(Round)
        .filter(|&round| client.round(Some(round)).unwrap().transfers() > 0);
    let blocks = busy.flat_map(|round| eventually(|| client.blocks(round).ok()));
    assert_eq!(blocks.filter(|block| block.bytes > (1 << 20) - 100).count(), 4);
}

#[test]
fn a_replay_reads_every_change_back_from_the_network() {
    let (_alone, shell) = (alone(), Shell::new());
    let rows = "0xAA;0xBb;20000000000000000000\n".repeat(2_500)
        + "0xbb;carol;1999999999999\ncarol;carol;7000000000000\ndave;0xaa;999\n";
    shell.write("in.csv", format!("Transfers\nPayer;To;Value\n{rows}"));
    shell.refuses(2, "testnet replay in.csv", "no column named from or from_address or sender");
    shell.refuses(2, "testnet replay in.csv --from-column payer", "use --scale 10000");
    assert_eq!(
        shell.json(
            "testnet replay in.csv --from-column payer --scale 1000000000000 --nodes 5 --shards 2"
        ),
        json!({ "committed": 2_502, "skipped": 1, "net": { "0xaa": "-50000000000", "0xbb": "49999999999", "carol": "1" } })
    );
}

#[test]
#[cfg(target_os = "linux")]
fn the_benchmark_gives_every_figure() {
    let (_alone, shell) = (alone(), Shell::new());
    let figures = shell.json("testnet bench --nodes 5 --shards 2 --seconds 1 --rate 400");
    for key in [
        "transfers_per_second",
        "cpu_us_per_transfer",
        "replicated_cpu_us_per_transfer",
        "signature_floor_us",
        "median_latency_ms",
    ] {
        assert!(figures[key].as_f64() > Some(0.0), "{key} in {figures}");
    }
}
