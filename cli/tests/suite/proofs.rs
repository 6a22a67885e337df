//! Proofs of payment.

use serde_json::Value;
use vers_chain::Round;

use crate::support::{Net, until};

const VERIFY: &str = "verify proof.json --genesis net/genesis.json";

/// Every copy of a value in which one leaf is changed, or one element of a list is left out. A long string is changed in
/// some dozens of places.
fn alterations(value: &Value) -> Vec<Value> {
    let mut altered = Vec::new();
    match value {
        Value::Number(number) => altered.push((number.as_u64().unwrap() + 1).into()),
        Value::String(text) => {
            let places = text.char_indices().filter(|(_, digit)| digit.is_ascii_hexdigit());
            for (place, digit) in places.step_by(text.len().div_ceil(40) | 1) {
                let other = if digit == '1' { '2' } else { '1' };
                altered.push(format!("{}{other}{}", &text[..place], &text[place + 1..]).into());
            }
        }
        Value::Array(all) => {
            for (place, element) in all.iter().enumerate() {
                let with =
                    |middle: &[Value]| [&all[..place], middle, &all[place + 1..]].concat().into();
                altered.push(with(&[]));
                altered.extend(alterations(element).into_iter().map(|changed| with(&[changed])));
            }
        }
        Value::Object(all) => {
            for (key, element) in all {
                for changed in alterations(element) {
                    altered.push(value.clone());
                    altered.last_mut().unwrap()[key] = changed;
                }
            }
        }
        Value::Null | Value::Bool(_) => {}
    }
    altered
}

#[test]
fn a_payment_from_before_the_window_and_two_epochs_back_is_proven_with_every_node_stopped() {
    let net = Net::start(5, 2, |blueprint| blueprint.config.window = 2);
    let shell = &net.shell;
    let sent = shell.json("send --from 0.0 --to 1.1 --amount 42 --dir net");
    let hash = sent["hash"].as_str().unwrap();
    until(|| net.client(0).peers().unwrap().len() == 4);
    let first = shell.json("testnet amend --jail-rounds 7 --force --dir net")["hash"].take();
    net.sees_rounds(0, 1);
    let key = shell.text("key new node.key");
    let second = shell
        .json(&format!("testnet amend --replace-node 4 --key {key} --force --dir net"))["hash"]
        .take();
    until(|| net.client(0).status().unwrap().round > Round(sent["round"].as_u64().unwrap() + 70));
    shell.text(&format!("tx {hash} --proof proof.json --dir net --node 0"));
    net.testnet.stop().unwrap();

    for pin in [
        String::new(),
        format!("--epoch {}", first.as_str().unwrap()),
        format!("--epoch {}", second.as_str().unwrap()),
    ] {
        let proven = shell.json(&format!("{VERIFY} {pin}"));
        assert_eq!(
            (&proven["transfer"], &proven["round"], &proven["epoch"]),
            (&sent["transfer"], &sent["round"], &2.into())
        );
    }
    shell.refuses(1, &format!("{VERIFY} --epoch {hash}"), "the pinned one is not among them");

    let proof: Value = serde_json::from_str(&shell.read("proof.json")).unwrap();
    assert!(proof["finality"]["attestations"].is_array(), "the round has left the window");
    let altered = alterations(&proof);
    assert!(altered.len() > 200);
    for altered in altered {
        shell.write("proof.json", altered.to_string());
        let output = shell.command(VERIFY).output().unwrap();
        assert!(
            matches!(output.status.code(), Some(1 | 2)) && output.stdout.is_empty(),
            "{altered}\nfor {proof}"
        );
    }
}

#[test]
fn a_recent_payment_is_proven_by_its_certificate_and_only_on_its_own_chain() {
    let net = Net::start(4, 1, |_| ());
    let shell = &net.shell;
    let hash = shell.json("send --from 0.0 --to 0.1 --amount 42 --dir net")["hash"].take();
    let write = format!("tx {} --dir net --proof", hash.as_str().unwrap());
    shell.text(&format!("{write} proof.json"));
    assert!(shell.read("proof.json").contains("certificate"));
    assert!(shell.text(VERIFY).contains("Verified: the members of epoch 0"));

    shell.refuses(
        2,
        &format!("{write} net/genesis.json"),
        "is not a proof, so it is not overwritten",
    );
    shell.refuses(1, &format!("tx {} --dir net --proof none.json", "07".repeat(32)), "no transfer");
    let key = shell.text("key new node.key").trim().to_owned();
    shell.write("accounts.csv", format!("shard,owner,balance\n0,{key},9\n"));
    shell
        .text(&format!("genesis --node {key} --shards 1 --accounts accounts.csv --out other.json"));
    shell.refuses(1, "verify proof.json --genesis other.json", "the proof is for chain");
}
