//! Three of four nodes are restored from an old copy, and go on without what they had signed.

use std::fs;

use vers_chain::NodeIndex;
use vers_node::api::State;

use crate::support::{Net, eventually, http, until};
use crate::upgrade::copy_folder;

const WITNESS: NodeIndex = NodeIndex(3);
const WINDOW: u64 = 4;

#[test]
fn a_node_whose_peers_were_restored_from_an_old_copy_says_forked_until_its_operator_acts() {
    let mut net = Net::start(4, 1, |blueprint| blueprint.config.window = WINDOW);
    let others = [0, 1, 2].map(NodeIndex);
    let copy_of = |net: &Net, node: NodeIndex| net.shell.path().join(format!("copy-{node}"));
    for node in others {
        net.fleet.kill(node);
    }
    for node in others {
        copy_folder(&net.testnet.home(node).db_path(), &copy_of(&net, node));
        net.fleet.restart(node).unwrap();
    }
    net.sees_rounds(WITNESS.0, 3);
    net.shell.text("send --from 0.0 --to 0.1 --amount 5 --dir net --node 3");

    for node in others {
        net.fleet.kill(node);
    }
    let before = net.client(WITNESS.0).status().unwrap().round;
    net.fleet.kill(WITNESS);
    let mut restored = Vec::new();
    for node in others {
        let home = net.testnet.home(node);
        fs::remove_dir_all(home.db_path()).unwrap();
        fs::remove_file(home.log_path()).unwrap();
        fs::rename(copy_of(&net, node), home.db_path()).unwrap();
        let words = format!("node run --home net/node-{node} --sign-without-log");
        restored.push(net.shell.spawn(&mut net.shell.command(&words), &format!("{node}.log")));
    }
    until(|| net.testnet.node_status(NodeIndex(0)).round > Some(before.plus(3 * WINDOW)));

    let forked = |net: &Net| {
        let status = net.client(WITNESS.0).status().ok()?;
        status.fork.filter(|_| status.state == State::Forked)
    };
    net.fleet.restart(WITNESS).unwrap();
    let fork = eventually(|| forked(&net));
    assert!(fork.round >= before);
    assert_eq!(net.client(WITNESS.0).round(Some(fork.round)).unwrap().hash, fork.own);
    assert_eq!(net.client(0).round(Some(fork.round)).unwrap().hash, fork.other);
    let home = net.testnet.home(WITNESS);
    let rpc = home.endpoints().unwrap().rpc;
    assert!(http(rpc, "GET /health", "").starts_with("HTTP/1.0 503"));
    assert!(http(rpc, "GET /metrics", "").contains("vers_forked 1"));
    assert!(net.shell.text("status --home net/node-3").contains(&fork.to_string()));
    assert!(net.shell.read("net/node-3/node.log").contains(&fork.to_string()));
    net.shell.refuses(1, "account 0.1 --home net/node-3", "stopped at a fork");

    // It is forked from its first answer on.
    net.fleet.kill(WITNESS);
    let log_before = fs::read(home.log_path()).unwrap();
    net.fleet.restart(WITNESS).unwrap();
    assert_eq!(eventually(|| net.client(WITNESS.0).status().ok()).fork, Some(fork));
    net.sees_rounds(0, 3);
    net.fleet.kill(WITNESS);
    assert_eq!(fs::read(home.log_path()).unwrap(), log_before, "it has signed nothing");

    // This is what the manual says to do in order to follow the peers.
    let aside = net.shell.path().join("aside");
    fs::create_dir(&aside).unwrap();
    for name in ["db", "signing.log", "fork.json"] {
        fs::rename(home.path().join(name), aside.join(name)).unwrap();
    }
    net.fleet.restart(WITNESS).unwrap();
    net.sees_rounds(WITNESS.0, 2);
    let hash = eventually(|| net.client(WITNESS.0).round(Some(fork.round)).ok()).hash;
    assert_eq!(hash, fork.other);
}
