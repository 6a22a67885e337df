//! What stops a node or a scenario, and what does not.

use std::fs;
use std::process::Command;

use rustix::process::Signal;
use vers_chain::NodeIndex;

use crate::support::{Net, Shell, VERS, alone, signal, until};

#[test]
fn nodes_whose_folder_is_replaced_stop_and_leave_the_new_testnet_alone() {
    let _alone = alone();
    let shell = Shell::new();
    shell.text("testnet up --nodes 4 --shards 1 --dir net --rounds 1");
    let mut old = Vec::new();
    for node in 0..4 {
        // With a window of one, each round rewrites the signing log.
        let mut command = shell.command(&format!("node run --home net/node-{node} --window 1"));
        old.push(shell.spawn(&mut command, &format!("old-{node}.log")));
    }
    until(|| shell.command("round 3 --dir net").output().unwrap().status.success());

    // They are held meanwhile, so that they wake to a whole new testnet under the old name.
    for process in &old {
        signal(process.id(), Signal::STOP);
    }
    until(|| fs::remove_dir_all(shell.path().join("net")).is_ok());
    shell.text("testnet up --nodes 4 --shards 1 --dir net --rounds 1");
    let logs =
        || (0..4).map(|node| fs::read(shell.path().join(format!("net/node-{node}/signing.log"))));
    let before: Vec<_> = logs().map(Result::unwrap).collect();
    for process in &old {
        signal(process.id(), Signal::CONT);
    }

    for (node, process) in old.iter_mut().enumerate() {
        assert_eq!(process.exit_code(), Some(1));
        let said = shell.read(&format!("old-{node}.log"));
        assert!(said.contains("was removed or replaced while the node ran"), "{said}");
    }
    assert!(logs().map(Result::unwrap).eq(before), "an old node wrote to a new signing log");
    shell.text("testnet up --dir net --rounds 1");
}

#[test]
fn a_node_with_nothing_to_write_stops_when_its_database_is_deleted() {
    let mut net = Net::start(4, 1, |_| ());
    for node in 1..4 {
        net.fleet.kill(NodeIndex(node));
    }
    let home = net.testnet.home(NodeIndex(0));
    fs::rename(home.db_path(), net.shell.path().join("moved")).unwrap();
    until(|| !home.is_running());
    until(|| net.shell.read("net/node-0/node.log").contains("db was removed or replaced"));
    assert!(!home.db_path().exists());
}

/// `vers` under `env`, which sets what SIGHUP does whatever the tests themselves were started with.
fn with_hangup(shell: &Shell, setting: &str, words: &str) -> Command {
    let mut command = Command::new("env");
    command.arg(format!("--{setting}-signal=HUP")).arg(VERS).args(words.split(' '));
    command.current_dir(shell.path()).env("TMPDIR", shell.path());
    command
}

#[test]
fn sighup_stops_a_node_cleanly_unless_it_runs_under_nohup() {
    let mut net = Net::start(4, 1, |_| ());
    net.fleet.kill(NodeIndex(3));
    let run = |setting| {
        let mut command = with_hangup(&net.shell, setting, "node run --home net/node-3");
        let process = net.shell.spawn(&mut command, "out");
        net.sees_rounds(3, 1);
        process
    };
    assert_eq!(run("default").end(Signal::HUP), Some(0));
    assert!(net.shell.read("out").ends_with("stopped\n"));

    let mut ignoring = run("ignore");
    signal(ignoring.id(), Signal::HUP);
    net.sees_rounds(3, 3);
    assert!(!ignoring.has_ended());
}

#[test]
fn sighup_stops_a_scenario_and_leaves_no_folder() {
    let _alone = alone();
    let shell = Shell::new();
    shell.write("long.toml", "rounds = 9000\nnetwork = { nodes = 4, shards = 1 }");
    let scenario =
        shell.spawn(&mut with_hangup(&shell, "default", "scenario run long.toml"), "out");
    let folders = || {
        let paths = fs::read_dir(shell.path()).unwrap().map(|entry| entry.unwrap().path());
        paths.filter(|path| path.is_dir()).collect::<Vec<_>>()
    };
    until(|| folders().iter().any(|folder| folder.join("node-3/endpoints.json").exists()));

    // The end of a session may bring it twice, and SIGTERM too.
    signal(scenario.id(), Signal::HUP);
    signal(scenario.id(), Signal::HUP);
    assert_eq!(scenario.end(Signal::TERM), Some(1));
    assert_eq!(shell.read("out"), "error: interrupted\n");
    assert!(folders().is_empty());
}
