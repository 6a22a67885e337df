//! Encrypted key files, and those that others can read.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use rustix::process::Signal;
use serde_json::Value;

use crate::support::{Net, Shell, until};
use crate::terminal::Terminal;

const PASSPHRASE: &str = "correct horse ☃";

fn unlocked(shell: &Shell, words: &str) -> Command {
    let mut command = shell.command(words);
    command.env("VERS_PASSPHRASE", PASSPHRASE);
    command
}

#[track_caller]
fn output(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().trim().to_owned()
}

#[test]
fn an_encrypted_key_opens_only_with_its_passphrase() {
    let shell = Shell::new();
    let public = output(&mut unlocked(&shell, "key new --encrypt a.key"));
    let file = shell.read("a.key");
    assert!(file.starts_with("-----BEGIN AGE ENCRYPTED FILE-----") && !file.contains("secret"));

    shell.write("passphrase", format!("{PASSPHRASE}\r\n"));
    assert_eq!(
        output(shell.command("key show a.key").env("VERS_PASSPHRASE_FILE", "passphrase")),
        public
    );
    let wrong = shell.command("key show a.key").env("VERS_PASSPHRASE", "other").output().unwrap();
    assert_eq!(wrong.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&wrong.stderr).contains("a.key: the passphrase is wrong"));

    shell.write("cut.key", &file[..file.len() / 2]);
    assert_eq!(unlocked(&shell, "key show cut.key").output().unwrap().status.code(), Some(2));
}

#[test]
fn on_a_terminal_the_passphrase_is_asked_for() {
    let shell = Shell::new();
    let new = |again| {
        Terminal::run(&shell, "key new --encrypt a.key")
            .answer("New passphrase", "one")
            .answer("again", again)
    };
    assert!(new("two").exits(2).contains("the two passphrases differ"));
    assert!(!shell.path().join("a.key").exists());
    let made = new("one").exits(0);
    let shown =
        Terminal::run(&shell, "key show a.key").answer("Passphrase for a.key", "one").exits(0);
    assert_eq!(made.lines().last(), shown.lines().last());
}

#[test]
#[ignore = "needs the age tool; .ci/run runs it"]
fn the_age_tool_opens_an_encrypted_key() {
    let shell = Shell::new();
    let public = output(&mut unlocked(&shell, "key new --encrypt a.key"));
    Terminal::run_other(&shell, "age", "--decrypt --output plain.key a.key")
        .answer("passphrase", PASSPHRASE)
        .exits(0);
    assert_eq!(shell.json("key show plain.key")["public"], public);
}

#[test]
fn a_node_and_its_operator_work_with_an_encrypted_key_which_stays_encrypted() {
    let shell = Shell::new();
    let key = output(&mut unlocked(&shell, "key new --encrypt node.key"));
    shell.write("accounts.csv", format!("shard,owner,balance\n0,{key},9\n"));
    shell.text(&format!(
        "genesis --node {key} --shards 1 --accounts accounts.csv --out genesis.json"
    ));
    output(&mut unlocked(&shell, "node init --key node.key --genesis genesis.json --home node"));
    assert_eq!(shell.read("node/node.key"), shell.read("node.key"));

    let node = shell.spawn(
        &mut unlocked(&shell, "node run --home node --listen 127.0.0.1:0 --rpc-listen 127.0.0.1:0"),
        "log",
    );
    until(|| shell.command("round 1 --home node").output().unwrap().status.success());
    output(&mut unlocked(&shell, "send --from 0.0 --to 0.0 --amount 1 --key node.key --home node"));
    shell.text("amend new --min-fee 1 --out fee.json --home node");
    output(&mut unlocked(&shell, "amend sign fee.json --home node --yes"));
    assert_eq!(node.end(Signal::TERM), Some(0));
}

#[test]
fn a_key_that_others_can_read_gets_a_warning_and_one_from_standard_input_does_not() {
    let net = Net::start(1, 1, |_| ());
    let shell = &net.shell;
    let path = shell.path().join("net/keys/0.0.key");
    let pay = "send --from 0.0 --to 0.1 --amount 1 --dir net --key";
    assert_eq!(shell.exits(0, &format!("{pay} net/keys/0.0.key")).1, "");

    fs::set_permissions(&path, Permissions::from_mode(0o644)).unwrap();
    let said = shell.exits(0, &format!("{pay} net/keys/0.0.key")).1;
    assert!(said.contains("other users can read the key in net/keys/0.0.key"), "{said}");
    let said: Value =
        serde_json::from_str(&shell.exits(0, "key show net/keys/0.0.key --json").1).unwrap();
    assert_eq!(said["warnings"].as_array().unwrap().len(), 1);

    let piped =
        shell.command(&format!("{pay} -")).stdin(File::open(&path).unwrap()).output().unwrap();
    assert!(piped.status.success() && piped.stderr.is_empty(), "{piped:?}");
}
