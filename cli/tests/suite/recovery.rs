use std::fs;
use std::io::Write;
use std::process::Command;

use rustix::process::Signal;
use vers_chain::{AccountId, NodeIndex, Shard};
use vers_node::api::State;

use crate::support::{Net, Shell, VERS, alone, eventually, http, signal, until};

#[test]
fn a_hundred_kills_under_load_lose_nothing_and_jail_nobody() {
    let _alone = alone();
    let shell = Shell::new();
    shell.write(
        "kills.toml",
        r#"rounds = 25
        network = { nodes = 7, shards = 2, step_ms = 100, window = 8 }
        load = { transfers_per_round = 50 }
        attack = [{ kind = "kill", nodes = [0, 1, 2, 3, 4, 5, 6], count = 4 }]"#,
    );
    let report = shell.json("scenario run kills.toml");
    assert_eq!(report["restarts"], 100);
    for round in report["rounds"].as_array().unwrap() {
        assert_eq!(round["jailed"], serde_json::json!([]), "round {}", round["round"]);
    }
}

#[test]
fn a_shard_outlives_the_databases_of_all_its_keepers() {
    let mut net = Net::start(16, 4, |blueprint| blueprint.config.window = 4);
    for (from, to) in [("1.0", "2.0"), ("3.3", "1.3"), ("1.2", "1.9")] {
        net.shell.text(&format!("send --from {from} --to {to} --amount 12345 --dir net"));
    }
    let accounts = |net: &Net, node| {
        let of_shard = |shard| {
            eventually(|| net.client(node).accounts(AccountId::new(Shard(shard), 0), 10).ok())
        };
        (0..4)
            .flat_map(of_shard)
            .map(|account| (account.owner, account.balance, account.nonce))
            .collect::<Vec<_>>()
    };
    net.sees_rounds(0, 9);
    let before = accounts(&net, 0);

    let keepers = [1, 5, 9, 13].map(NodeIndex);
    for keeper in keepers {
        net.fleet.kill(keeper);
        fs::remove_dir_all(net.testnet.home(keeper).db_path()).unwrap();
    }
    for keeper in keepers {
        net.fleet.restart(keeper).unwrap();
    }
    for NodeIndex(keeper) in keepers {
        net.sees_rounds(keeper, 1);
        assert_eq!(
            net.client(keeper).status().unwrap().repair.map(|repair| repair.done),
            Some(true)
        );
        assert_eq!(accounts(&net, keeper), before);
    }
    let sent = net.shell.json("send --from 1.0 --to 0.0 --amount 999987655 --dir net");
    assert_eq!(sent["transfer"]["nonce"], "1");
    until(|| net.client(1).status().unwrap().missed_rounds == 0);
    assert_eq!(net.shell.json("node repair --home net/node-5")["mended"], 0);
}

#[test]
fn a_node_paused_past_the_window_says_so_and_catches_up_under_load() {
    let net = Net::start(5, 2, |blueprint| blueprint.config.window = 3);
    let _load = net.shell.spawn(
        &mut net.shell.command("testnet load --dir net --rate 100 --seconds 600"),
        "load.log",
    );
    until(|| net.client(0).status().unwrap().accounts == [18, 18]);
    let pid = net.testnet.home(NodeIndex(4)).pid().unwrap();
    signal(pid, Signal::STOP);
    let goal = net.client(0).status().unwrap().round.plus(12);
    until(|| net.client(0).status().unwrap().round >= goal);
    signal(pid, Signal::CONT);
    net.sees_rounds(4, 2);
    assert!(net.shell.read("net/node-4/node.log").contains("this node is behind"));
}

#[test]
fn a_node_whose_peers_were_all_gone_finds_them_on_new_ports() {
    let mut net = Net::start(4, 1, |_| ());
    for peer in (1..4).map(NodeIndex) {
        net.fleet.kill(peer);
        fs::remove_file(net.testnet.home(peer).path().join("endpoints.json")).unwrap();
    }
    let address = net.testnet.home(NodeIndex(0)).endpoints().unwrap().rpc;
    let health = || http(address, "GET /health", "");
    let alone = eventually(|| Some(health()).filter(|answer| answer.contains("\"peers\":0")));
    assert!(alone.contains(" 503 "), "{alone}");
    until(|| net.client(0).status().unwrap().state == State::Stalled);
    until(|| net.shell.read("net/node-0/node.log").contains("this round is stalled"));
    for peer in (1..4).map(NodeIndex) {
        net.fleet.restart(peer).unwrap();
    }
    net.sees_rounds(0, 2);
}

#[test]
fn a_failed_write_stops_a_node_and_it_starts_whole_even_from_a_torn_log() {
    let mut net = Net::start(4, 1, |_| ());
    let node = NodeIndex(3);
    let home = net.testnet.home(node);
    net.fleet.kill(node);
    // Its files may not grow past this many blocks of 512 bytes, which is as good as a full disk.
    let script = format!(
        "trap '' XFSZ; ulimit -f 64; exec '{VERS}' node run --home '{}'",
        home.path().display()
    );
    assert_eq!(
        net.shell.spawn(Command::new("sh").args(["-c", &script]), "full.log").exit_code(),
        Some(1)
    );
    let said = net.shell.read("full.log");
    assert!(said.contains("error: cannot ") && said.contains("File too large"), "{said}");

    fs::File::options()
        .append(true)
        .open(home.log_path())
        .unwrap()
        .write_all(b"VLOG\xff\x00\x00\x00cut")
        .unwrap();
    net.fleet.restart(node).unwrap();
    net.sees_rounds(3, 2);
    assert!(net.shell.read("net/node-3/node.log").contains("cut short"));

    // With another node down, no round ends without this one's votes.
    net.fleet.kill(NodeIndex(0));
    net.shell.text("send --from 0.0 --to 0.1 --amount 5 --dir net");
    assert_eq!(net.shell.json("node repair --home net/node-0")["mended"], 0);
}

#[test]
fn a_folder_that_is_not_a_nodes_is_refused() {
    Shell::new().refuses(2, "node run --home nowhere", "is not a node's folder");
}

#[test]
fn a_folder_or_a_port_that_is_in_use_is_refused_with_its_cause() {
    let mut net = Net::start(4, 1, |_| ());
    let taken = net.testnet.home(NodeIndex(0)).endpoints().unwrap();
    net.shell.refuses(1, "node run --home net/node-3", "is in use by another node");
    net.fleet.kill(NodeIndex(3));
    let shell = &net.shell;
    shell.refuses(
        1,
        &format!("node run --home net/node-3 --listen {}", taken.p2p),
        &format!("cannot listen on {} (p2p.listen)", taken.p2p),
    );
    shell.refuses(
        1,
        &format!("node run --home net/node-3 --rpc-listen {}", taken.rpc),
        "(rpc.listen)",
    );

    net.fleet.restart(NodeIndex(3)).unwrap();
    net.sees_rounds(3, 1);
}

#[test]
fn a_newer_genesis_or_that_of_another_chain_is_refused_and_does_no_harm() {
    let mut net = Net::start(4, 1, |_| ());
    let chain = net.client(0).status().unwrap().chain;
    net.fleet.kill(NodeIndex(3));
    let shell = &net.shell;

    let genesis = shell.read("net/genesis.json");
    shell.write("net/genesis.json", genesis.replace("\"version\": 1", "\"version\": 3"));
    shell.refuses(2, "node run --home net/node-3", "format version 3");
    shell.write("net/genesis.json", genesis.replace("testnet-", "another-"));
    let (_, other) = vers_node::home::read_genesis(&shell.path().join("net/genesis.json")).unwrap();
    shell.refuses(
        2,
        "node run --home net/node-3",
        &format!("belongs to genesis {chain}, but the node's genesis is {}", other.id()),
    );

    shell.write("net/genesis.json", genesis);
    net.fleet.restart(NodeIndex(3)).unwrap();
    net.sees_rounds(3, 1);
}
