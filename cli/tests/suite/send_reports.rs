//! What `vers send` says when it does not simply pay.

use rustix::process::Signal;
use serde_json::Value;
use vers_chain::NodeIndex;
use vers_testnet::FUNDS;

use crate::support::{Net, until};
use crate::terminal::Terminal;

const PAY: &str = "send --from 0.0 --to 0.1 --amount 7 --dir net";

/// The JSON error of a command that fails.
#[track_caller]
fn failure(net: &Net, words: &str) -> Value {
    serde_json::from_str(&net.shell.exits(1, &format!("{words} --json")).1).unwrap()
}

/// Waits until a transfer is in the mempool.
fn until_waiting(net: &Net) {
    until(|| net.client(0).status().unwrap().mempool == 1);
}

#[test]
fn an_interrupted_send_says_that_its_transfer_may_still_be_paid() {
    let net = Net::start(4, 1, |_| ());
    let send = net.shell.spawn(&mut net.shell.command(&format!("{PAY} --nonce 1 --json")), "said");
    until_waiting(&net);
    assert_eq!(send.end(Signal::INT), Some(1));
    let said: Value = serde_json::from_str(&net.shell.read("said")).unwrap();
    assert_eq!([&said["kind"], &said["nonce"]], ["undecided", "1"]);
    assert!(said["error"].as_str().unwrap().contains("may still become final"), "{said}");

    net.shell.text(&format!("{PAY} --nonce 0"));
    let hash = said["hash"].as_str().unwrap().parse().unwrap();
    until(|| net.client(0).transfer(hash).unwrap().is_some());
}

#[test]
fn a_shard_without_a_live_keeper_is_blamed_and_not_the_node_that_was_asked() {
    let mut net = Net::start(7, 2, |blueprint| blueprint.keepers = Some(1));
    let keeper = net
        .testnet
        .genesis()
        .unwrap()
        .1
        .keepers("0.0".parse::<vers_chain::AccountId>().unwrap().shard)[0];
    assert_ne!(keeper, NodeIndex(6));
    net.fleet.kill(keeper);
    let (_, said) = net.shell.exits(1, &format!("{PAY} --node 6 --timeout 7"));
    assert!(said.contains("no keeper of shard 0") && !said.contains("cannot reach"), "{said}");
}

#[test]
fn a_transfer_that_a_rise_in_fees_has_dropped_is_not_said_to_wait() {
    let net = Net::start(4, 1, |_| ());
    let mut send =
        net.shell.spawn(&mut net.shell.command(&format!("{PAY} --nonce 1 --json")), "said");
    until_waiting(&net);
    net.shell.text("testnet amend --min-fee 5 --force --dir net");
    assert_eq!(send.exit_code(), Some(1));
    let said: Value = serde_json::from_str(&net.shell.read("said")).unwrap();
    assert_eq!(said["kind"], "outpriced");
    assert!(said["error"].as_str().unwrap().contains("waits no longer"), "{said}");
}

#[test]
fn with_a_nonce_a_script_can_tell_paid_already_from_taken_by_another() {
    let net = Net::start(4, 1, |_| ());
    let paid = net.shell.json(&format!("{PAY} --nonce 0"));
    let again = failure(&net, &format!("{PAY} --nonce 0"));
    assert_eq!(
        (&again["kind"], &again["hash"], &again["round"]),
        (&"already-paid".into(), &paid["hash"], &paid["round"])
    );
    let other = "send --from 0.0 --to 0.2 --amount 7 --nonce 0 --dir net";
    assert_eq!(failure(&net, other)["kind"], "nonce-spent");

    // The retry's own fee is now another, and its hash with it.
    net.shell.text("testnet amend --min-fee 5 --force --dir net");
    net.sees_rounds(0, 1);
    assert_eq!(failure(&net, &format!("{PAY} --nonce 0"))["hash"], paid["hash"]);
}

#[test]
fn a_script_is_not_told_to_pay_again_when_its_first_try_was_final_at_a_lower_fee() {
    let net = Net::start(1, 1, |_| ());
    net.shell.text(PAY);
    let kinds = ["--fee 9", "--fee 9 --replace"]
        .map(|flags| failure(&net, &format!("{PAY} --nonce 0 {flags}"))["kind"].take());
    assert_eq!(kinds, ["already-paid", "ambiguous"]);
}

#[test]
fn a_fee_far_above_the_amount_needs_a_yes_on_a_terminal_and_gets_a_warning_elsewhere() {
    let net = Net::start(1, 1, |_| ());
    let balance = || net.client(0).account("0.0".parse().unwrap()).unwrap().balance;
    let slip = "send --from 0.0 --to 0.1 --amount 1 --fee 999999 --dir net";
    for answer in ["", "n"] {
        assert!(
            Terminal::run(&net.shell, slip)
                .answer("Pay it?", answer)
                .exits(1)
                .contains("nothing was paid")
        );
    }
    assert_eq!(balance(), FUNDS);
    Terminal::run(&net.shell, slip).answer("Pay it?", "y").exits(0);
    assert!(!Terminal::run(&net.shell, &format!("{slip} --yes")).exits(0).contains("Pay it?"));
    assert!(net.shell.exits(0, slip).1.contains("warning: the fee of 999999 is far above"));
    assert_eq!(balance(), FUNDS - 3_000_000);
    assert_eq!(net.shell.exits(0, &format!("{PAY} --fee 70")).1, "");
}
