//! `vers send` pays exactly once.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::sync::mpsc;
use std::thread;

use rustix::process::Signal;
use serde_json::{Value, json};
use vers_chain::{NodeIndex, Receiver};
use vers_node::{Client, Order};
use vers_testnet::{FUNDS, account_key};

use crate::proxy::{Call, Proxy};
use crate::support::{Net, eventually, signal, until};

const PAY: &str = "send --from 0.0 --to 0.1 --amount 7";
const SUBMIT: &str = "vers_submitBatch";

fn proxy(net: &Net, answer: impl FnMut(&Call) -> Option<Value> + Send + 'static) -> Proxy {
    Proxy::start(net.testnet.home(NodeIndex(0)).endpoints().unwrap().rpc, answer)
}

fn refusal(call: &Call, refusal: Value) -> Value {
    call.result(json!([{ "hash": "00".repeat(32), "refusal": refusal }]))
}

/// The answer of a node whose `vers_transfer` takes no round and gives no signature.
fn as_older_node(call: &Call) -> Value {
    if call.is("vers_transfer") && call.params().len() > 1 {
        return call.error(-32602);
    }
    let mut answer = call.forward();
    if let Some(result) = answer["result"].as_object_mut() {
        result.remove("signature");
    }
    answer
}

/// Passes a submission on, and waits until the sender's nonce is spent and `rounds` more are final.
fn forward_and_outlast(call: &Call, client: &Client, rounds: u64) {
    call.forward();
    let sender = "0.0".parse().unwrap();
    let spent = eventually(|| client.account(sender).ok().filter(|account| account.nonce > 0));
    until(|| client.status().unwrap().round >= spent.round.plus(rounds));
}

/// Checks the payments of 7 that were made, once any further one has had time to become final.
#[track_caller]
fn assert_paid(net: &Net, payments: u64) {
    net.sees_rounds(1, 5);
    let sender = eventually(|| net.client(1).account("0.0".parse().unwrap()).ok());
    assert_eq!(sender.nonce, payments);
    assert_eq!(sender.balance, FUNDS - 7 * payments);
}

#[test]
fn being_told_that_its_own_transfer_used_the_nonce_does_not_make_it_pay_again() {
    let net = Net::start(4, 1, |_| ());
    let client = net.client(0);
    let mut is_first = true;
    let proxy = proxy(&net, move |call| {
        if call.is(SUBMIT) && is_first {
            is_first = false;
            // This is what a node says when its keepers' answers were lost, and it asked again.
            forward_and_outlast(call, &client, 0);
            return Some(refusal(call, json!({ "nonce-used": { "next": "1" } })));
        }
        Some(call.forward())
    });
    net.shell.text(&format!("{PAY} --rpc {}", proxy.address));
    assert_paid(&net, 1);
}

#[test]
fn keepers_that_refuse_and_keep_what_they_get_collect_one_signature() {
    let net = Net::start(4, 1, |_| ());
    for lie in
        [json!("nonce-taken"), json!({ "nonce-used": { "next": "5" } }), json!("bad-signature")]
    {
        let (keep, kept) = mpsc::channel();
        let told = lie.clone();
        let proxy = proxy(&net, move |call| {
            if !call.is(SUBMIT) {
                return Some(call.forward());
            }
            keep.send(call.params()[0].to_string()).unwrap();
            Some(refusal(call, told.clone()))
        });
        let (_, said) = net.shell.exits(1, &format!("{PAY} --timeout 2 --rpc {}", proxy.address));
        assert_eq!(kept.try_iter().collect::<BTreeSet<_>>().len(), 1, "told {lie}");
        assert!(said.contains("never pay twice, add --nonce 0"), "told {lie}: {said}");
    }
}

#[test]
fn it_waits_for_a_node_that_cannot_read_the_sender_yet() {
    let net = Net::start(4, 1, |_| ());
    let mut refusals = 0..3;
    let proxy = proxy(&net, move |call| {
        let is_behind = call.is("vers_account") && refusals.next().is_some();
        Some(if is_behind { call.error(-32002) } else { call.forward() })
    });
    net.shell.text(&format!("{PAY} --rpc {}", proxy.address));
    assert_paid(&net, 1);
}

#[test]
fn it_asks_the_other_nodes_before_it_waits_for_one_that_is_behind() {
    let net = Net::start(4, 1, |_| ());
    net.sees_rounds(1, 1);
    let (ask, asked) = mpsc::channel();
    let behind = proxy(&net, move |call| {
        if !call.is("vers_account") {
            return Some(call.forward());
        }
        ask.send(()).unwrap();
        Some(call.error(-32002))
    });
    let current = net.client(1).url().to_owned();
    // It is only offered at first, so that a later change of node does not count.
    let urls = Cell::new(vec![format!("http://{}", behind.address), current.clone()]);
    let from = "0.0".parse().unwrap();
    let order = Order::new(from, Receiver::Account("0.1".parse().unwrap()), 7);
    order.pay(&account_key(from), &|| urls.replace(vec![current.clone()])).unwrap();
    assert_eq!(asked.try_iter().count(), 1);
    assert_paid(&net, 1);
}

#[test]
fn it_pays_once_although_every_answer_to_a_submission_is_lost() {
    let net = Net::start(4, 1, |_| ());
    let proxy = proxy(&net, |call| {
        let answer = call.forward();
        (!call.is(SUBMIT)).then_some(answer)
    });
    net.shell.text(&format!("{PAY} --rpc {}", proxy.address));
    assert_paid(&net, 1);
}

#[test]
fn it_submits_again_when_the_mempools_have_lost_the_transfer() {
    let net = Net::start(4, 1, |_| ());
    let mut is_first = true;
    let proxy = proxy(&net, move |call| {
        if call.is(SUBMIT) && is_first {
            is_first = false;
            return Some(refusal(call, Value::Null));
        }
        Some(call.forward())
    });
    net.shell.text(&format!("{PAY} --rpc {}", proxy.address));
    assert_paid(&net, 1);
}

#[test]
fn it_finds_its_transfer_in_a_round_that_has_left_the_window() {
    let net = Net::start(4, 1, |blueprint| blueprint.config.window = 1);
    let client = net.client(0);
    let proxy = proxy(&net, move |call| {
        if !call.is(SUBMIT) {
            return Some(call.forward());
        }
        forward_and_outlast(call, &client, 3);
        None
    });
    let key = net.shell.text("key new alice.key");
    let sent =
        net.shell.json(&format!("send --from 0.0 --to {key} --amount 7 --rpc {}", proxy.address));
    assert_eq!(sent["receiver"], "0.10");
    let hash = sent["hash"].as_str().unwrap().parse().unwrap();
    assert_eq!(net.client(0).recent_transfer(hash), Ok(None));
    assert_paid(&net, 1);
}

#[test]
fn eighteen_equal_sends_six_at_a_time_are_eighteen_payments() {
    let net = Net::start(4, 1, |_| ());
    let shell = &net.shell;
    thread::scope(|scope| {
        for sender in 0..6 {
            scope.spawn(move || {
                for _ in 0..3 {
                    shell.text(&format!("{PAY} --dir net --node {}", sender % 4));
                }
            });
        }
    });
    assert_paid(&net, 18);
}

#[test]
fn it_takes_the_next_nonce_once_another_transfer_has_spent_its_first() {
    let net = Net::start(4, 1, |_| ());
    for is_older_node in [false, true] {
        let mut rival = Some(net.shell.command("send --from 0.0 --to 0.2 --amount 7 --dir net"));
        let proxy = proxy(&net, move |call| {
            if call.is(SUBMIT)
                && let Some(mut rival) = rival.take()
            {
                assert!(rival.output().unwrap().status.success());
            }
            Some(if is_older_node { as_older_node(call) } else { call.forward() })
        });
        net.shell.text(&format!("{PAY} --rpc {}", proxy.address));
    }
    assert_paid(&net, 4);
}

#[test]
fn it_does_not_claim_an_equal_transfer_at_a_node_that_cannot_tell_them_apart() {
    let net = Net::start(4, 1, |_| ());
    let mut rival = Some(net.shell.command(&format!("{PAY} --dir net")));
    let proxy = proxy(&net, move |call| {
        if call.is(SUBMIT)
            && let Some(mut rival) = rival.take()
        {
            assert!(rival.output().unwrap().status.success());
        }
        Some(as_older_node(call))
    });
    net.shell.refuses(1, &format!("{PAY} --rpc {}", proxy.address), "this payment or an equal one");
    assert_paid(&net, 1);
}

#[test]
fn a_given_nonce_is_never_exchanged_for_another() {
    let net = Net::start(4, 1, |_| ());
    net.shell.text(&format!("{PAY} --nonce 0 --dir net"));
    net.shell.refuses(1, &format!("{PAY} --nonce 0 --dir net"), "so nothing more was paid");
    net.shell.refuses(1, &format!("{PAY} --fee 1 --nonce 0 --dir net"), "so nothing more was paid");
    let other = "send --from 0.0 --to 0.2 --amount 1 --nonce 0 --dir net";
    net.shell.refuses(1, other, "the nonce is already used");
    assert_paid(&net, 1);
}

#[test]
fn it_asks_another_node_when_its_own_goes_away() {
    let mut net = Net::start(4, 1, |_| ());
    // With two nodes stopped, the transfer cannot become final while node 0 lives.
    let stopped = [2, 3].map(|node| net.testnet.home(NodeIndex(node)).pid().unwrap());
    for pid in stopped {
        signal(pid, Signal::STOP);
    }
    let mut send =
        net.shell.spawn(&mut net.shell.command(&format!("{PAY} --home net/node-0")), "out");
    until(|| net.client(1).status().unwrap().mempool == 1);
    net.fleet.kill(NodeIndex(0));
    for pid in stopped {
        signal(pid, Signal::CONT);
    }
    assert_eq!(send.exit_code(), Some(0), "{}", net.shell.read("out"));
    assert_paid(&net, 1);
}
