//! Three of four nodes are restored from an old copy, and go on without what they had signed.

use std::fs;

use vers_chain::NodeIndex;
use vers_node::api::{Fork, State};

use crate::support::{Net, Process, eventually, http, until};
use crate::upgrade::copy_folder;

const RESTORED: [NodeIndex; 3] = [NodeIndex(0), NodeIndex(1), NodeIndex(2)];
const WITNESS: NodeIndex = NodeIndex(3);

fn sign_without_log(net: &Net, node: NodeIndex) -> Process {
    let words = format!("node run --home net/node-{node} --sign-without-log");
    net.shell.spawn(&mut net.shell.command(&words), &format!("{node}.log"))
}

/// Moves a stopped node's chain out of its folder, as the manual says to.
fn set_chain_aside(net: &Net, node: NodeIndex) {
    let aside = net.shell.path().join(format!("aside-{node}"));
    fs::create_dir(&aside).unwrap();
    for name in ["db", "signing.log", "fork.json"] {
        let path = net.testnet.home(node).path().join(name);
        if path.exists() {
            fs::rename(path, aside.join(name)).unwrap();
        }
    }
}

/// Forks a chain on which 5 were paid to account 0.1 after the copy was made. The restored nodes go 12
/// rounds past the witness before that starts again. Gives their processes, and the fork that it finds.
fn forked(net: &mut Net) -> ([Process; 3], Fork) {
    let copy_of = |net: &Net, node: NodeIndex| net.shell.path().join(format!("copy-{node}"));
    for node in RESTORED {
        net.fleet.kill(node);
    }
    for node in RESTORED {
        copy_folder(&net.testnet.home(node).db_path(), &copy_of(net, node));
        net.fleet.restart(node).unwrap();
    }
    net.sees_rounds(WITNESS.0, 3);
    net.shell.text("send --from 0.0 --to 0.1 --amount 5 --dir net --node 3");
    net.sees_rounds(WITNESS.0, 1);

    for node in RESTORED {
        net.fleet.kill(node);
    }
    let tip = net.client(WITNESS.0).status().unwrap().round;
    net.fleet.kill(WITNESS);
    let restored = RESTORED.map(|node| {
        let home = net.testnet.home(node);
        fs::remove_dir_all(home.db_path()).unwrap();
        fs::remove_file(home.log_path()).unwrap();
        fs::rename(copy_of(net, node), home.db_path()).unwrap();
        sign_without_log(net, node)
    });
    until(|| net.testnet.node_status(NodeIndex(0)).round > Some(tip.plus(12)));

    net.fleet.restart(WITNESS).unwrap();
    let fork = eventually(|| {
        let status = net.client(WITNESS.0).status().ok()?;
        status.fork.filter(|_| status.state == State::Forked)
    });
    assert_eq!(net.client(WITNESS.0).round(Some(fork.round)).unwrap().hash, fork.own);
    assert_eq!(net.client(0).round(Some(fork.round)).unwrap().hash, fork.other);
    (restored, fork)
}

#[test]
fn a_node_whose_peers_were_restored_from_an_old_copy_says_forked_until_its_operator_acts() {
    let mut net = Net::start(4, 1, |blueprint| blueprint.config.window = 4);
    let (_restored, fork) = forked(&mut net);
    let home = net.testnet.home(WITNESS);
    let rpc = home.endpoints().unwrap().rpc;
    assert!(http(rpc, "GET /health", "").starts_with("HTTP/1.0 503"));
    assert!(http(rpc, "GET /metrics", "").contains("vers_forked 1"));
    assert!(net.shell.text("status --home net/node-3").contains(&fork.to_string()));
    assert!(net.shell.read("net/node-3/node.log").contains(&fork.to_string()));
    net.shell.refuses(1, "account 0.1 --home net/node-3", "stopped at a fork");

    net.fleet.kill(WITNESS);
    // A start writes the log anew under another key, so its records are compared and not its bytes.
    let logged = || vers_node::signing_log::records_from(&fs::read(home.log_path()).unwrap(), 0);
    let log = logged();
    assert!(!log.is_empty());
    net.fleet.restart(WITNESS).unwrap();
    let first_answer = eventually(|| net.client(WITNESS.0).status().ok());
    assert_eq!(first_answer.fork, Some(fork));
    net.sees_rounds(0, 3);
    net.fleet.kill(WITNESS);
    assert_eq!(logged(), log, "it has signed nothing");

    set_chain_aside(&net, WITNESS);
    net.fleet.restart(WITNESS).unwrap();
    net.sees_rounds(WITNESS.0, 2);
    let round = eventually(|| net.client(WITNESS.0).round(Some(fork.round)).ok());
    assert_eq!(round.hash, fork.other);
}

#[test]
fn operators_can_go_back_to_the_chain_of_the_node_that_found_the_fork() {
    let mut net = Net::start(4, 1, |blueprint| blueprint.config.window = 10_000);
    let (restored, fork) = forked(&mut net);
    drop(restored);
    net.fleet.kill(WITNESS);
    fs::remove_file(net.testnet.home(WITNESS).path().join("fork.json")).unwrap();
    net.fleet.restart(WITNESS).unwrap();
    for node in RESTORED {
        set_chain_aside(&net, node);
        net.fleet.restart(node).unwrap();
    }
    for node in RESTORED {
        until(|| net.testnet.node_status(node).round >= Some(fork.round));
    }

    let _signing = RESTORED.map(|node| {
        net.fleet.kill(node);
        sign_without_log(&net, node)
    });
    for node in net.testnet.nodes() {
        net.sees_rounds(node.0, 2);
        assert_eq!(net.client(node.0).round(Some(fork.round)).unwrap().hash, fork.own);
    }
    let balance = |id: &str| net.client(0).account(id.parse().unwrap()).unwrap().balance;
    assert_eq!(balance("0.1"), balance("0.0") + 10, "the payment is back");
}
