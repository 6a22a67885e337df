//! Nodes as containers and service managers run them: with volumes, empty variables, names that come late, and other
//! PID namespaces.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::Command;

use rustix::process::Signal;
use vers_chain::NodeIndex;

use crate::support::{Net, Process, Shell, VERS, alone, eventually, until};

const INIT: &str = "node init --home node --genesis genesis.json --key node.key";

/// A shell with the key and the genesis of a chain of one node.
fn lone_node() -> Shell {
    let shell = Shell::new();
    let key = shell.text("key new node.key").trim().to_owned();
    shell.write("accounts.csv", format!("shard,owner,balance\n0,{key},5\n"));
    shell.text(&format!("genesis --node {key} --shards 1 --accounts accounts.csv --idle-ms 20"));
    shell
}

/// Waits until the node makes rounds final, which takes its signature.
#[track_caller]
fn await_rounds(shell: &Shell) {
    until(|| shell.command("round 2 --home node").output().unwrap().status.success());
}

fn run(shell: &Shell, flags: &str) -> Process {
    shell.spawn(&mut shell.command(&format!("node run --home node {flags}")), "node.log")
}

fn system(words: &str, path: &Path) {
    let mut words = words.split(' ');
    assert!(Command::new(words.next().unwrap()).args(words).arg(path).status().unwrap().success());
}

#[test]
fn an_empty_variable_is_an_unset_one() {
    let shell = lone_node();
    let help = crate::manual::reference(&shell, "");
    let names =
        help.split("[env: ").skip(1).map(|rest| rest.split(['=', ']', ',', ' ']).next().unwrap());
    let empty: Vec<_> = names.map(|name| (name.trim(), "")).collect();
    assert!(empty.contains(&("VERS_BOOTSTRAP", "")) && empty.contains(&("VERS_KEY", "")));

    assert!(shell.command(INIT).envs(empty.clone()).output().unwrap().status.success());
    let _node = shell.spawn(shell.command("node run --home node").envs(empty.clone()), "node.log");
    await_rounds(&shell);
    let output = shell.command("node run").envs(empty).output().unwrap();
    assert!(
        String::from_utf8(output.stderr).unwrap().contains("required arguments were not provided")
    );
}

#[test]
fn the_same_init_may_be_run_at_every_start_and_another_is_refused() {
    let shell = lone_node();
    let init = format!("{INIT} --window 9");
    let first = shell.json(&init);
    let node = run(&shell, "");
    await_rounds(&shell);
    assert_eq!(node.end(Signal::TERM), Some(0));
    shell.write(
        "node/config.toml",
        shell.read("node/config.toml").replace("max_connections = 128", "max_connections = 7"),
    );
    let files = ["node/config.toml", "node/signing.log"].map(|name| shell.path().join(name));
    let before = files.each_ref().map(|path| fs::read(path).unwrap());

    assert_eq!(shell.json(&init), first);
    shell.refuses(2, &format!("{INIT} --window 10"), "they differ from these flags");
    let key = shell.text("key show node.key").trim().to_owned();
    shell
        .text(&format!("genesis --node {key} --shards 1 --accounts accounts.csv --out other.json"));
    shell.refuses(2, "node init --home node --genesis other.json", "it has another genesis");
    assert!(files.each_ref().map(|path| fs::read(path).unwrap()) == before);
}

#[test]
#[ignore = "mounts over /etc/hosts; .ci/run runs it in namespaces of its own"]
fn a_name_to_advertise_may_get_its_address_after_the_start() {
    let shell = lone_node();
    shell.text(INIT);
    shell.write("hosts", "127.0.0.1 localhost\n");
    let script = format!(
        "mount --bind hosts /etc/hosts && exec {VERS} node run --home node --advertise late.test:7100"
    );
    let mut command = Command::new("unshare");
    command.args(["--mount", "sh", "-c", &script]).current_dir(shell.path());
    let _node = shell.spawn(&mut command, "node.log");
    await_rounds(&shell);
    until(|| shell.read("node.log").contains("(p2p.advertise) yet, and will keep trying"));
    shell.write("hosts", "127.0.0.1 localhost\n127.0.0.9 late.test\n");
    until(|| shell.read("node.log").contains("127.0.0.9:7100"));
}

/// Damages node 3's database in the place that `prepare` gives it, until the node refuses to set another aside.
fn damage_again_and_again(prepare: impl FnOnce(&Path, &Path)) -> Net {
    let mut net = Net::start(4, 1, |_| ());
    let (node, volume) = (NodeIndex(3), net.shell.path().join("volume"));
    let database = net.testnet.home(node).db_path();
    net.fleet.kill(node);
    fs::rename(&database, &volume).unwrap();
    prepare(&volume, &database);

    let damage = || fs::write(volume.join("v2/index/db"), [0xab; 4_096]).unwrap();
    for aside in ["damaged-1", "damaged-2"] {
        damage();
        net.fleet.restart(node).unwrap();
        net.sees_rounds(node.0, 2);
        net.fleet.kill(node);
        assert!(
            volume.join(aside).join("v2").exists() && volume.join("v2").exists(),
            "it stays on the volume"
        );
    }
    damage();
    net.shell.refuses(2, "node run --home net/node-3", "this disk may be failing");
    assert!(!volume.join("damaged-3").exists());
    net
}

#[test]
fn a_damaged_database_behind_a_symbolic_link_is_rebuilt_there_but_not_for_ever() {
    damage_again_and_again(|volume, database| symlink(volume, database).unwrap());
}

#[test]
#[ignore = "mounts a folder; .ci/run runs it in namespaces of its own"]
fn a_damaged_database_at_a_mount_point_is_rebuilt_there_but_not_for_ever() {
    let net = damage_again_and_again(|volume, database| {
        fs::create_dir(database).unwrap();
        system(&format!("mount --bind {}", volume.display()), database);
    });
    system("umount", &net.testnet.home(NodeIndex(3)).db_path());
}

#[test]
fn links_to_other_disks_are_followed_and_a_dangling_one_is_named() {
    let shell = lone_node();
    let path = |name: &str| shell.path().join(name);
    // An empty volume is no sign that the node has run, so it gets its signing log.
    fs::create_dir_all(path("volume/db/lost+found")).unwrap();
    fs::create_dir(path("node")).unwrap();
    symlink(path("volume/db"), path("node/db")).unwrap();
    shell.text(INIT);
    fs::rename(path("node/signing.log"), path("volume/signing.log")).unwrap();
    symlink(path("volume/signing.log"), path("node/signing.log")).unwrap();

    let node = run(&shell, "");
    await_rounds(&shell);
    assert_eq!(node.end(Signal::TERM), Some(0));
    assert!(path("node/signing.log").is_symlink() && path("volume/db/v2").exists());

    for name in ["volume/signing.log", "volume/db"] {
        fs::rename(path(name), path(name).with_added_extension("away")).unwrap();
        shell.refuses(1, "node run --home node", &format!("{name}, which is not there"));
    }
}

#[test]
#[ignore = "mounts a small disk; .ci/run runs it in namespaces of its own"]
fn a_full_or_read_only_disk_gives_the_exit_code_after_which_the_service_restarts() {
    let shell = lone_node();
    let home = shell.path().join("node");
    fs::create_dir(&home).unwrap();
    system("mount -t tmpfs -o size=1m tmpfs", &home);
    shell.text(INIT);
    assert!(fs::write(home.join("ballast"), vec![0; 2 << 20]).is_err());
    shell.refuses(1, "node run --home node", "No space left on device");
    fs::remove_file(home.join("ballast")).unwrap();
    system("mount -o remount,ro", &home);
    shell.refuses(1, "node run --home node", "Read-only file system");
    system("umount", &home);
}

#[test]
fn a_process_that_only_has_a_nodes_stored_id_is_not_signalled() {
    let mut net = Net::start(1, 1, |_| ());
    let mut bystander = net.shell.spawn(Command::new("sleep").arg("600"), "sleep.log");
    // This is what the lock file of a node in another PID namespace looks like.
    fs::write(net.testnet.home(NodeIndex(0)).lock_path(), format!("{}\n", bystander.id())).unwrap();
    net.shell.text("testnet down --dir net");
    assert!(!bystander.has_ended() && !net.testnet.home(NodeIndex(0)).is_running());
    net.fleet.kill(NodeIndex(0));
}

#[test]
#[ignore = "makes a PID namespace; .ci/run runs it in namespaces of its own"]
fn from_a_pid_namespace_that_cannot_see_the_nodes_nothing_is_signalled() {
    let _alone = alone();
    let shell = Shell::new();
    shell.text("testnet up --nodes 1 --shards 1 --detach --dir net");
    let pid = eventually(|| shell.json("testnet status --dir net")["nodes"][0]["pid"].as_u64());
    // In there, a bystander is given the node's id.
    let script = format!(
        "echo {} > /proc/sys/kernel/ns_last_pid; sleep 600 & test $! = {pid} || exit 9; \
         {VERS} testnet down --dir net; echo exit $?; kill -0 {pid} && echo alive",
        pid - 1
    );
    let mut command = Command::new("unshare");
    command.args(["--pid", "--fork", "--mount-proc", "--kill-child", "sh", "-c", &script]);
    let output = command.current_dir(shell.path()).output().unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stdout), "exit 1\nalive\n", "{output:?}");
    assert!(
        String::from_utf8_lossy(&output.stderr).contains("cannot be seen or signalled from here")
    );
    shell.text("status --dir net");
}
