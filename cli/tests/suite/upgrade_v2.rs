//! A testnet that release 3bc3404 left in the middle of a round, and the other files that it wrote,
//! under this binary. The testnet has fees, a replaced node, an added node and an added shard.
//!
//! `scripts/freeze/testnet-v2.mjs` made them, and took down that release's answers.

use std::fs;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;

use serde::Deserialize;
use serde_json::Value;
use vers_chain::{Fees, NodeIndex};
use vers_node::Client;
use vers_node::api::{EpochInfo, Status, TransferInfo};
use vers_node::home::{Home, PeerAddress};
use vers_testnet::{Fleet, Launch, Testnet, unwatched};

use crate::support::{Shell, VERS, alone, eventually, until};
use crate::upgrade::{Answers, copy_folder, take_later_keys};

const STORED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/testnet-v2");

/// What node 0 answered before it was killed.
#[derive(Deserialize)]
struct LaterAnswers {
    #[serde(flatten)]
    chain: Answers,
    /// Its status when the release opened it again, with no peer.
    reopened: Status,
    epochs: Vec<EpochInfo>,
    /// Transfers that have left the window: one of epoch 0, and then one from each shard.
    transfers: Vec<TransferInfo>,
    guests: Vec<Exchange>,
    /// What `vers amend show` made of `files/amendment.json`.
    amendment: Value,
}

/// A guest's question and the node's answer, in hex.
#[derive(Deserialize)]
struct Exchange {
    question: String,
    answer: String,
}

/// A shell with a copy of the stored testnet in `net`.
fn stored() -> (Shell, Testnet, LaterAnswers) {
    let shell = Shell::new();
    copy_folder(Path::new(STORED), &shell.path().join("net"));
    let testnet = Testnet::open(&shell.path().join("net")).unwrap();
    let answers = serde_json::from_str(&shell.read("net/answers.json")).unwrap();
    (shell, testnet, answers)
}

fn bytes_of(hex: &str) -> Vec<u8> {
    let byte = |place| u8::from_str_radix(&hex[place..place + 2], 16).unwrap();
    (0..hex.len()).step_by(2).map(byte).collect()
}

#[test]
fn a_node_of_release_3bc3404_opens_whole_with_no_peer_to_help() {
    let _alone = alone();
    let (shell, testnet, answers) = stored();
    let _node = shell.spawn(&mut shell.command("node run --home net/node-0"), "node.log");
    let client = Client::new(eventually(|| testnet.url(NodeIndex(0))));

    // The index is stored at checkpoints. Of the later rounds, a node alone can add only its window.
    let status = eventually(|| {
        client.status().ok().filter(|now| now.unindexed_rounds <= answers.reopened.unindexed_rounds)
    });
    let mut expected = answers.reopened.clone();
    // The size on disk is no promise.
    expected.stored_bytes = status.stored_bytes;
    // Sealing drops the shares of idle rounds.
    assert!(status.history_bytes <= expected.history_bytes);
    expected.history_bytes = status.history_bytes;
    expected.history_block_bytes = status.history_block_bytes;
    take_later_keys(&mut expected, &status);
    assert_eq!(status, expected);
    assert_eq!(
        status.hash, answers.chain.status.hash,
        "it has the tip that it had when it was killed"
    );
    assert_eq!(status.fees(), Fees::new(2, 30));
    let indexed = status.round.0 - status.unindexed_rounds;
    assert!(
        answers.transfers.iter().all(|old| old.round.0 + 4 < indexed),
        "{indexed} rounds are indexed"
    );
    let mut epochs = client.epochs().unwrap();
    // That release did not tell an epoch's fees.
    assert!(epochs.iter_mut().all(|epoch| epoch.fees.take().is_some()));
    assert_eq!(epochs, answers.epochs);
    for round in &answers.chain.rounds {
        assert_eq!(&client.round(Some(round.round)).unwrap(), round);
    }
    for in_window in status.round.0 - 3..=status.round.0 {
        answers.chain.assert_blocks(&client, in_window);
    }

    let Exchange { question, answer } = &answers.guests[0];
    let mut guest =
        TcpStream::connect(testnet.home(NodeIndex(0)).endpoints().unwrap().p2p).unwrap();
    guest.write_all(&bytes_of(question)).unwrap();
    let mut given = Vec::new();
    guest.read_to_end(&mut given).unwrap();
    assert!(given == bytes_of(answer), "a guest gets other bytes than the release gave");
}

#[test]
fn a_testnet_of_release_3bc3404_finishes_its_round_and_finds_old_transfers() {
    let _alone = alone();
    let (shell, testnet, answers) = stored();
    assert_eq!(testnet.nodes().len(), 4, "three nodes of genesis, and one that joined");
    let mut fleet = Fleet::start(testnet.clone(), Launch::new(VERS)).unwrap();
    fleet.wait_until_live(&mut unwatched).unwrap();
    let clients: Vec<_> =
        testnet.nodes().map(|node| Client::new(testnet.url(node).unwrap())).collect();
    answers.chain.assert_carried_on(&clients[0]);

    for before in &answers.chain.accounts {
        let now = eventually(|| clients[0].account(before.id).ok());
        let sent = u64::from(before.id.to_string() == "0.2");
        let received = u64::from(before.id.to_string() == "1.0");
        let balance = before.balance + received - sent * (1 + answers.chain.status.min_fee);
        let expected = (before.owner, before.nonce + sent, balance);
        assert_eq!((now.owner, now.nonce, now.balance), expected, "account {}", before.id);
    }
    for client in &clients {
        until(|| client.peers().unwrap().len() == 3);
        for old in &answers.transfers {
            assert_eq!(eventually(|| client.recent_transfer(old.hash).ok()), None);
            assert_eq!(&eventually(|| client.transfer(old.hash).ok().flatten()), old);
        }
        assert_eq!(client.evidence().unwrap(), [], "no leader signed its block again");
        assert_eq!(client.status().unwrap().repair, None, "no node had anything to repair");
    }
    for node in testnet.nodes() {
        let log = shell.read(&format!("net/node-{node}/node.log"));
        assert!(!log.contains("will sign again") && !log.contains("set aside"), "{log}");
    }

    let epoch = shell.json("amend submit net/files/amendment.json --dir net");
    assert_eq!(epoch["change"], answers.amendment["change"]);
    assert_eq!(epoch["epoch"], answers.epochs.len());
}

#[test]
fn an_amendment_file_of_version_1_shows_what_it_showed() {
    let (shell, _, answers) = stored();
    let shown = shell.json("amend show net/files/amendment.json");
    for key in ["chain", "epoch", "epoch_hash", "digest", "until", "change", "signed", "needed"] {
        assert_eq!(shown[key], answers.amendment[key], "{key}");
    }
}

#[test]
fn a_testnet_folder_of_version_2_still_tells_which_files_are_its_own() {
    let (shell, testnet, _) = stored();
    testnet.reset().unwrap();
    let entries = fs::read_dir(shell.path().join("net")).unwrap();
    let mut left: Vec<_> = entries.map(|entry| entry.unwrap().file_name()).collect();
    left.sort();
    assert_eq!(left, ["answers.json", "files"]);
}

#[test]
fn a_configuration_of_version_2_keeps_its_meaning() {
    let (shell, _, answers) = stored();
    let config = Home::new(shell.path().join("net/files")).config().unwrap();
    let address = |text: &str| PeerAddress::try_from(text.to_owned()).unwrap();
    assert!(config.join);
    assert_eq!(config.epoch, answers.epochs.last().map(|epoch| epoch.hash));
    assert_eq!(config.p2p.listen_host, Some(address("localhost:7100")));
    assert_eq!(config.p2p.advertise_hosts, [address("node.example:7100")]);
    assert_eq!(config.p2p.bootstrap, [address("seed.example:7100")]);
    assert_eq!(config.rpc.listen_host, Some(address("localhost:7200")));
    assert_eq!(config.rpc.allowed_origins, ["https://wallet.example"]);
}

#[test]
fn a_node_dials_the_addresses_in_a_peers_file_of_version_1() {
    let _alone = alone();
    let (shell, _, _) = stored();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    // The stored ports may be anybody's by now, so each gives way to the listener's.
    let own = listener.local_addr().unwrap().to_string();
    let text = shell.read("net/files/peers.json");
    let parts =
        text.split('"').map(|part| if part.starts_with("127.0.0.1:") { &own } else { part });
    shell.write("net/node-0/peers.json", parts.collect::<Vec<_>>().join("\""));

    let _node = shell.spawn(&mut shell.command("node run --home net/node-0"), "node.log");
    // A guest's question goes to any address, but a handshake only to one that is listed for a peer.
    until(|| {
        let Ok((mut stream, _)) = listener.accept() else { return false };
        stream.set_nonblocking(false).unwrap();
        let mut start = [0; 13];
        stream.read_exact(&mut start).is_ok() && start.ends_with(b"/multistream")
    });
}

#[test]
fn scenario_files_of_version_2_still_run_and_pass() {
    let (shell, _, _) = stored();
    for (file, epoch) in [("succession", 4), ("other-keys", 2)] {
        let report = shell.json(&format!("scenario run net/files/{file}.toml --sim"));
        let last = report["rounds"].as_array().unwrap().last().unwrap();
        assert_eq!(last["epoch"], epoch, "{file}");
    }
}
