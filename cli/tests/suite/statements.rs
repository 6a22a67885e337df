//! `vers mirror` and `vers history`, on real nodes.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rustix::process::Signal;
use serde_json::Value;
use vers_chain::{AccountId, Shard};
use vers_client::Client;
use vers_client::api::{Entry, HistoryQuery};
use vers_testnet::Testnet;

use crate::support::{Net, Shell, alone, eventually, until};

/// An export of so many transfers among 300 addresses, unless `REPLAY` names a real one.
fn export(rows: usize) -> String {
    if let Some(path) = std::env::var_os("REPLAY") {
        return std::fs::read_to_string(path).unwrap();
    }
    let mut random = StdRng::seed_from_u64(1);
    let mut row = |_| {
        let [from, to] = [(); 2].map(|()| random.random_range(0..300));
        format!("a{from},a{to},{}000000000\n", random.random_range(1..1_000_000))
    };
    format!("from,to,value\n{}", (0..rows).map(&mut row).collect::<String>())
}

/// An account's balance after each transfer of its statement, added up from `opening`.
fn add_up(mirror: &Client, id: AccountId, opening: u64) -> (i128, usize) {
    let (mut query, mut balance, mut lines) = (HistoryQuery::new(id), i128::from(opening), 0);
    loop {
        let page = mirror.history(&query).unwrap();
        for entry in &page.transfers {
            balance += entry.change();
            assert_eq!(balance, entry.balance.into(), "{entry:?}");
        }
        lines += page.transfers.len();
        query.first = page.next;
        if page.next.is_none() {
            return (balance, lines);
        }
    }
}

#[test]
fn after_a_replay_an_amendment_and_a_kill_every_statement_adds_up_to_the_balance_on_the_chain() {
    let _alone = alone();
    let shell = Shell::new();
    shell.write("export.csv", export(3_000));
    let replayed = shell.json(
        "testnet replay export.csv --scale 1000000000 --nodes 5 --shards 2 --min-fee 2 --keep net",
    );
    shell.text("testnet up --detach --dir net");
    let testnet = Testnet::open(&shell.path().join("net")).unwrap();
    let urls: Vec<_> = testnet.nodes().map(|node| testnet.url(node).unwrap()).collect();
    let run =
        format!("mirror --home mirror --genesis net/genesis.json --upstream {}", urls.join(" "));
    let folder = vers_files::MirrorFolder::new(shell.path().join("mirror"));
    let start =
        || (shell.spawn(&mut shell.command(&run), "log"), Client::new(eventually(|| folder.url())));

    let (process, mirror) = start();
    until(|| mirror.status().unwrap().checked_signatures > 0);
    process.end(Signal::KILL);
    shell.text("testnet amend --min-fee 0 --force --dir net");
    shell.text("testnet stop 0 --dir net");
    let (process, mirror) = start();
    shell.text("testnet start 0 --dir net");
    let node = Client::new(&urls[1]);
    let status = eventually(|| node.status().ok().filter(|status| status.epoch == 1));
    until(|| mirror.status().unwrap().round > status.round);

    let (genesis, _) = testnet.genesis().unwrap();
    let mut lines = 0;
    for (shard, &rows) in (0..).map(Shard).zip(&status.accounts) {
        let mut funded = genesis.accounts.iter().filter(|account| account.shard == shard);
        for first in (0..rows).step_by(4_096) {
            for account in eventually(|| node.accounts(AccountId::new(shard, first), 4_096).ok()) {
                let (balance, count) =
                    add_up(&mirror, account.id, funded.next().map_or(0, |account| account.balance));
                assert_eq!(balance, account.balance.into(), "{}", account.id);
                lines += count;
            }
        }
    }
    let transfers = replayed["committed"].as_u64().unwrap() as usize;
    println!(
        "{transfers} transfers make {lines} lines in the statements of {:?} accounts",
        status.accounts
    );
    assert!(transfers > 1_000 && (transfers + 1..=2 * transfers).contains(&lines));
    assert_eq!(process.end(Signal::TERM), Some(0), "{}", shell.read("log"));
}

#[test]
fn a_testnets_mirror_gives_statements_as_text_json_and_csv() {
    let _alone = alone();
    let shell = Shell::new();
    shell.text("testnet up --detach --mirror --nodes 3 --shards 2 --accounts 20 --balance 100");
    let first = shell.json("send --from 0.10 --to 1.10 --amount 30 --fee 2");
    shell.text("send --from 1.1 --to 0.10 --amount 5");

    let entries: Vec<Entry> = serde_json::from_value(shell.json("history 0.10")).unwrap();
    assert_eq!(entries.iter().map(|entry| entry.balance).collect::<Vec<_>>(), [68, 73]);
    assert!(
        shell
            .text("history 0.10")
            .contains("0.10 held 100 before these transfers, and 73 after them")
    );
    let time = entries[1].time.unwrap();
    assert_eq!(shell.json(&format!("history 0.10 --since {time}"))[0]["amount"], "5");
    assert_eq!(shell.json("history 0.10 --until 2020-01-01"), Value::Array(Vec::new()));
    shell.refuses(2, "history 0.10 --since yesterday", "--since");
    shell.refuses(1, "history 0.99", "no account 0.99");

    // A spreadsheet would read 0.10 as the number 0.1, which is another account.
    let csv = shell.text("history 0.10 --csv");
    let line = format!(
        "{},{},{},'0.10,'1.10,30,2,68",
        first["round"],
        entries[0].time.unwrap(),
        entries[0].hash
    );
    assert_eq!(
        csv.lines().take(2).collect::<Vec<_>>(),
        ["round,time,hash,from,to,amount,fee,balance", &line]
    );

    // Payments and proofs go through the mirror too.
    let sent = shell.json("send --from 0.0 --to 1.0 --amount 1 --home vers-testnet/mirror");
    shell.text(&format!(
        "tx {} --proof proof.json --home vers-testnet/mirror",
        sent["hash"].as_str().unwrap()
    ));
    shell.text("account 1.0 --verify vers-testnet/genesis.json --home vers-testnet/mirror");
    shell.write("pay.csv", "to,amount\n1.2,3\n");
    shell.text("send --csv pay.csv --from 0.1 --home vers-testnet/mirror");
    assert!(shell.text("status --home vers-testnet/mirror").contains("mirror"));

    shell.text("testnet down");
    assert_eq!(shell.json("testnet status")["mirror"]["pid"], Value::Null);

    // A testnet that has a mirror resumes with it.
    shell.text("testnet up --detach");
    assert_eq!(shell.json("history 0.10").as_array().unwrap().len(), 2);
    shell.text("testnet down");
}

#[test]
fn a_voting_node_says_that_a_mirror_has_the_history() {
    let net = Net::start(1, 1, |_| ());
    net.shell.refuses(1, "history 0.0 --dir net", "mirror");
}
