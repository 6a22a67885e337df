//! `vers send --csv` pays each row exactly once.

use std::collections::BTreeSet;
use std::fs;
use std::sync::mpsc;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rustix::process::Signal;
use serde_json::{Value, json};
use vers_chain::{AccountId, NodeIndex, Shard};
use vers_client::api::AccountInfo;
use vers_testnet::FUNDS;

use crate::proxy::{Call, Proxy};
use crate::support::{Net, Process, eventually};
use crate::terminal::Terminal;

const PAY: &str = "send --csv pay.csv --from 0.0";

fn account(net: &Net, id: &str) -> AccountInfo {
    eventually(|| net.client(0).account(id.parse().unwrap()).ok())
}

/// The node's answer to a call, as if its mempool had no room for the nonces from `full_from` on.
fn forward(call: &Call, full_from: u64) -> Value {
    if !call.is("vers_submitBatch") {
        return call.forward();
    }
    let nonce =
        |signed: &Value| signed["transfer"]["nonce"].as_str().unwrap().parse::<u64>().unwrap();
    let all = call.params()[0].as_array().unwrap();
    let taken: Vec<_> = all.iter().filter(|signed| nonce(signed) < full_from).collect();
    let mut answer = call.forward_with(json!([taken]));
    if let Some(admissions) = answer["result"].as_array_mut() {
        admissions.resize(all.len(), json!({ "hash": "00".repeat(32), "refusal": "pool-full" }));
    }
    answer
}

fn kill_at(net: &Net, arrives: bool, stops: impl FnMut(&Call) -> bool + Send + 'static) {
    kill_within(net, u64::MAX, arrives, stops);
}

/// Runs a payout until it makes a call that `stops` picks, and kills it there. The node gets that call if `arrives`, and
/// takes only so many of the payout's first `rows`.
fn kill_within(
    net: &Net,
    rows: u64,
    arrives: bool,
    mut stops: impl FnMut(&Call) -> bool + Send + 'static,
) {
    let (reached, on_reached) = mpsc::channel();
    let (killed, on_killed) = mpsc::channel::<()>();
    let proxy =
        Proxy::start(net.testnet.home(NodeIndex(0)).endpoints().unwrap().rpc, move |call| {
            if !stops(call) {
                return Some(forward(call, rows));
            }
            arrives.then(|| forward(call, rows));
            let _ = reached.send(());
            let _ = on_killed.recv();
            None
        });
    let mut payout: Process =
        net.shell.spawn(&mut net.shell.command(&format!("{PAY} --rpc {}", proxy.address)), "said");
    eventually(|| {
        assert!(!payout.has_ended(), "{}", net.shell.read("said"));
        on_reached.try_recv().ok()
    });
    payout.end(Signal::KILL);
    drop(killed);
}

#[test]
fn five_thousand_rows_are_paid_once_each_through_twenty_kills() {
    // Small blocks leave transfers waiting at each kill.
    let net = Net::start(4, 1, |blueprint| blueprint.settings.max_block_bytes = 8 << 10);
    // There are only 21 different rows, so each has hundreds of equals.
    let rows: Vec<_> = (0..5_000)
        .map(|row| (AccountId::new(Shard(0), 1 + row % 3), u64::from(1 + row % 7)))
        .collect();
    let text: String = rows.iter().map(|(to, amount)| format!("{to},{amount}\n")).collect();
    net.shell.write("pay.csv", format!("to,amount\n{text}"));

    let mut random = StdRng::seed_from_u64(1);
    let mut nonces = BTreeSet::new();
    for run in 1..=20 {
        let mut calls = 0..random.random_range(1..20);
        // No run can finish before its kill.
        kill_within(&net, 240 * run, random.random(), move |_| calls.next().is_none());
        nonces.insert(account(&net, "0.0").nonce);
    }
    assert!(
        nonces.iter().filter(|&&nonce| 0 < nonce && nonce < 5_000).count() > 3,
        "the kills fell at {nonces:?}"
    );

    let paid = net.shell.json(&format!("{PAY} --dir net"));
    let hashes: BTreeSet<_> =
        paid["transfers"].as_array().unwrap().iter().map(|row| row["hash"].as_str()).collect();
    assert_eq!(hashes.len(), 5_000);
    assert_eq!(net.shell.json(&format!("{PAY} --dir net"))["paid_now"], 0);
    net.sees_rounds(0, 5);
    assert_eq!(account(&net, "0.0").nonce, 5_000);
    for receiver in ["0.1", "0.2", "0.3"] {
        let owed: u64 = rows
            .iter()
            .filter(|(to, _)| to.to_string() == receiver)
            .map(|(_, amount)| amount)
            .sum();
        assert_eq!(account(&net, receiver).balance, FUNDS + owed);
    }
}

#[test]
fn an_edited_file_is_noticed_before_anything_more_is_paid() {
    let net = Net::start(4, 1, |_| ());
    let original = "to,amount\n0.1,5\n0.2,6\n0.1,5\n";
    net.shell.write("pay.csv", original);
    kill_at(&net, false, |call| call.is("vers_submitBatch"));
    for edited in [
        "to,amount\n0.1,5\n0.2,7\n0.1,5\n",
        "to,amount\n0.2,6\n0.1,5\n0.1,5\n",
        "to,amount\n0.1,5\n0.2,6\n",
    ] {
        net.shell.write("pay.csv", edited);
        net.shell.refuses(2, &format!("{PAY} --dir net"), "have changed since payment began");
    }
    net.sees_rounds(0, 3);
    assert_eq!(account(&net, "0.0").nonce, 0);

    // A spreadsheet has saved the same rows in another form.
    net.shell
        .write("pay.csv", "\u{feff}Amount;To;Note\r\n5;\"0.1\";x\r\n6;'0.2;\r\n\r\n5;0.1;\r\n");
    assert_eq!(net.shell.json(&format!("{PAY} --dir net"))["amount"], "16");
    net.shell.write("pay.csv", format!("{original}0.3,1\n"));
    net.shell.refuses(2, &format!("{PAY} --dir net"), "all 3 earlier rows are paid");
    assert_eq!(account(&net, "0.0").balance, FUNDS - 16);
}

#[test]
fn a_row_whose_nonce_an_equal_payment_has_taken_is_paid_under_another() {
    let net = Net::start(4, 1, |_| ());
    net.shell.write("pay.csv", "to,amount\n0.1,5\n0.1,5\n");
    kill_at(&net, false, |call| call.is("vers_submitBatch"));
    net.shell.text("send --from 0.0 --to 0.1 --amount 5 --dir net");
    // A power cut has torn the journal's last line too.
    let journal = net.shell.path().join("pay.csv.paid");
    fs::write(&journal, [fs::read(&journal).unwrap(), br#"{"scanned":9,"pa"#.to_vec()].concat())
        .unwrap();

    assert_eq!(net.shell.json(&format!("{PAY} --dir net"))["paid_now"], 2);
    net.sees_rounds(0, 3);
    assert_eq!(account(&net, "0.1").balance, FUNDS + 15);
}

#[test]
fn rows_that_a_rise_in_fees_has_dropped_are_paid_at_the_new_fee() {
    let net = Net::start(4, 1, |_| ());
    net.shell.write("pay.csv", "to,amount\n0.1,5\n0.2,6\n");
    kill_at(&net, false, |call| call.is("vers_submitBatch"));
    net.shell.text("testnet amend --min-fee 3 --force --dir net");
    net.sees_rounds(0, 1);
    assert_eq!(net.shell.json(&format!("{PAY} --dir net"))["fees"], "6");
    assert_eq!(account(&net, "0.0").balance, FUNDS - 17);
}

#[test]
fn the_total_is_shown_and_on_a_terminal_agreed_to_before_anything_is_paid() {
    let net = Net::start(3, 2, |_| ());
    let key = net.shell.text("key new alice.key");
    net.shell.write(
        "pay.csv",
        format!("from,to,amount,shard\n0.0,1.1,\"1,000\",\n1.0,{},\"2,500,000\",0\n", key.trim()),
    );
    let pay = "send --csv pay.csv --fee 2 --dir net";
    let total = "2 rows from 2 accounts, for 2501000 and 4 in fees";
    assert!(net.shell.text(&format!("{pay} --dry-run")).contains(total));
    assert!(Terminal::run(&net.shell, pay).answer("Pay this?", "n").exits(1).contains(total));
    assert!(!net.shell.path().join("pay.csv.paid").exists());

    Terminal::run(&net.shell, pay).answer("Pay this?", "y").exits(0);
    let opened = net.shell.json(pay)["transfers"][1]["to"].take();
    assert_eq!(account(&net, opened.as_str().unwrap()).balance, 2_500_000);
}

#[test]
fn a_file_with_one_bad_row_pays_none() {
    let net = Net::start(1, 1, |_| ());
    for (row, code, kind, cause) in [
        ("0.99,5", 2, "bad-file", "line 3: there is no account 0.99"),
        ("0.10000000000000001,5", 2, "bad-file", "format the column as text"),
        ("0.2,-5", 2, "bad-file", "line 3"),
        ("0.2,1.5", 2, "bad-file", "line 3"),
        ("0.2,", 2, "bad-file", "line 3"),
        ("0.2,999999999", 1, "refused", "cost 1000000004 with their fees, and it holds 1000000000"),
    ] {
        net.shell.write("pay.csv", format!("to,amount\n0.1,5\n{row}\n"));
        let said: Value =
            serde_json::from_str(&net.shell.exits(code, &format!("{PAY} --dir net --json")).1)
                .unwrap();
        assert!(
            said["kind"] == kind && said["error"].as_str().unwrap().contains(cause),
            "{row}: {said}"
        );
    }
    net.sees_rounds(0, 2);
    assert_eq!(account(&net, "0.0").nonce, 0);
}

#[test]
fn a_journal_that_has_lost_its_last_newline_pays_nothing_twice() {
    let net = Net::start(1, 1, |_| ());
    net.shell.write("pay.csv", "to,amount\n0.1,5\n");
    kill_at(&net, true, |call| call.is("vers_submitBatch"));
    net.sees_rounds(0, 3);
    net.shell.write("pay.csv.paid", net.shell.read("pay.csv.paid").trim_end());
    net.shell.text(&format!("{PAY} --dir net"));
    assert_eq!(net.shell.json(&format!("{PAY} --dir net"))["paid_now"], 0);
    assert_eq!(account(&net, "0.1").balance, FUNDS + 5);
}

#[test]
fn a_node_that_shows_another_signature_for_a_paid_row_gets_no_second_payment() {
    let net = Net::start(1, 1, |_| ());
    net.shell.write("pay.csv", "to,amount\n0.1,5\n");
    let mut signatures: Vec<String> = Vec::new();
    let proxy =
        Proxy::start(net.testnet.home(NodeIndex(0)).endpoints().unwrap().rpc, move |call| {
            if call.is("vers_submitBatch") {
                signatures.push(call.params()[0][0]["signature"].as_str().unwrap().to_owned());
            }
            let mut answer = call.forward().to_string();
            for signature in signatures.iter().take(3) {
                answer = answer.replace(signature, &"11".repeat(64));
            }
            serde_json::from_str(&answer).ok()
        });
    net.shell.refuses(1, &format!("{PAY} --timeout 3 --rpc {}", proxy.address), "has not signed");
    net.shell.text(&format!("{PAY} --dir net"));
    assert_eq!(account(&net, "0.1").balance, FUNDS + 5);
}

#[test]
fn a_journal_that_damage_has_zeroed_is_not_taken_for_a_new_one() {
    let net = Net::start(1, 1, |_| ());
    net.shell.write("pay.csv", "to,amount\n0.1,5\n");
    net.shell.text(&format!("{PAY} --dir net"));
    net.shell.write("pay.csv.paid", vec![0; net.shell.read("pay.csv.paid").len()]);
    net.shell.refuses(2, &format!("{PAY} --dir net"), "the journal is damaged");
    assert_eq!(account(&net, "0.1").balance, FUNDS + 5);
}

#[test]
fn an_amount_that_spills_into_the_shard_column_is_not_paid_in_part() {
    let net = Net::start(1, 1, |_| ());
    net.shell.write("pay.csv", "to,amount,shard\n0.2,6,0\n0.1,1,500\n");
    net.shell.refuses(2, &format!("{PAY} --dir net"), "0.1 is in shard 0");
    net.shell.write("pay.csv", "to,amount,shard\n0.1,1,000\n");
    net.shell.refuses(2, &format!("{PAY} --dir net"), "the end of an amount");
    assert_eq!(account(&net, "0.0").nonce, 0);
}
