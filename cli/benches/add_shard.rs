//! Adds a shard to a chain of a million accounts, on twelve processes. It prints how long the rounds
//! around the change took, and how many bytes of shares the nodes sent.
//!
//! `cargo bench --bench add_shard`. A number, as in `-- 30000`, replaces the million.

#![allow(missing_docs, clippy::unwrap_used)]

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::net::TcpStream;
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use vers_chain::{AccountId, Change, NodeIndex, Round, Shard};
use vers_node::Client;
use vers_testnet::{Blueprint, FUNDS, Fleet, Launch, Testnet, unwatched};

const VERS: &str = env!("CARGO_BIN_EXE_vers");
const SHARDS: u16 = 3;
/// How many rounds are timed on either side of the change.
const ROUNDS: u64 = 100;

/// The sum of a metric over all nodes.
fn metric(testnet: &Testnet, name: &str) -> f64 {
    let of_node = |node| {
        let mut stream = TcpStream::connect(testnet.home(node).endpoints().unwrap().rpc).unwrap();
        stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
        let text = io::read_to_string(stream).unwrap();
        let value = text.lines().find_map(|line| line.strip_prefix(name)).unwrap();
        value.trim().parse::<f64>().unwrap()
    };
    testnet.nodes().map(of_node).sum()
}

/// When each round was first seen final, until some time after the change.
fn watch(client: &Client) -> BTreeMap<Round, Instant> {
    let mut seen = BTreeMap::new();
    let mut last = None;
    loop {
        let status = client.status().unwrap();
        let first = seen.keys().next_back().map_or(status.round, |round: &Round| round.next());
        seen.extend((first.0..=status.round.0).map(|round| (Round(round), Instant::now())));
        if status.epoch > 0 && status.round >= *last.get_or_insert(status.round.plus(ROUNDS)) {
            return seen;
        }
        thread::sleep(Duration::from_millis(2));
    }
}

fn main() {
    let accounts = std::env::args().find_map(|word| word.parse().ok()).unwrap_or(1_000_000u32);
    let rows = accounts.div_ceil(SHARDS.into());
    let mut blueprint = Blueprint::new(12, SHARDS).with_accounts(rows);
    blueprint.settings.liars = 2;
    blueprint.settings.idle_ms = 0;
    let mut fleet = Fleet::temporary(&blueprint, Launch::new(VERS)).unwrap();
    let testnet = fleet.testnet().clone();
    // The first checkpoint writes all tables, and is not the change's doing.
    fleet.wait_until_live(&mut unwatched).unwrap();
    fleet.wait_for_round(Round(200), &mut unwatched).unwrap();

    let client = testnet.client().unwrap();
    let sent_before = metric(&testnet, "vers_share_bytes_total");
    let (seen, epoch) = thread::scope(|scope| {
        let watching = scope.spawn(|| watch(&client));
        fleet.wait_for_round(client.status().unwrap().round.plus(ROUNDS), &mut unwatched).unwrap();
        let change = Change::AddShard { keepers: [9, 10, 11].map(NodeIndex).into() };
        let epoch = testnet.amend(change, false, Path::new(VERS), &mut unwatched).unwrap();
        (watching.join().unwrap(), epoch)
    });
    let sent = metric(&testnet, "vers_share_bytes_total") - sent_before;

    let took = |round: Round| seen[&round] - seen[&round.minus(1)];
    let mut usual: Vec<_> = seen.keys().skip(1).map(|&round| took(round)).collect();
    usual.sort_unstable();
    let median = usual[usual.len() / 2];
    let around =
        [epoch.first_round.minus(1), epoch.first_round, epoch.first_round.next()].map(took);
    let delay = around.iter().sum::<Duration>().saturating_sub(3 * median);
    println!("accounts                                  {}", rows * u32::from(SHARDS));
    println!(
        "median round, and the longest             {median:.1?}, {:.1?}",
        usual[usual.len() - 1]
    );
    println!("the amendment's round, and the next two   {around:.1?}");
    println!("their delay together                      {delay:.1?}");
    println!("bytes of shares sent                      {sent}");

    let last = client.account(AccountId::new(Shard(SHARDS - 1), rows - 1)).unwrap();
    assert_eq!(last.balance, FUNDS);
    assert!(metric(&testnet, "vers_share_bytes_total") > sent_before, "a query is counted");
    assert_eq!(metric(&testnet, "vers_liars_total"), 0.0);
}
