//! A chain that outlives every node of its genesis.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use vers_chain::{AccountId, NodeIndex, Receiver, Round, Shard};
use vers_node::Client;
use vers_node::api::State;
use vers_node::home::Home;
use vers_testnet::{Blueprint, Error, FUNDED_ACCOUNTS, FUNDS, Testnet, load};

use crate::support::{Shell, alone, eventually, until};

const NODES: u16 = 5;
const SHARDS: u16 = 2;

fn client_of(home: &Home) -> Client {
    Client::new(eventually(|| home.endpoints().filter(|found| home.pid() == Some(found.pid))).url())
}

fn wait_until_whole(home: &Home) {
    let client = client_of(home);
    until(|| {
        client
            .status()
            .is_ok_and(|status| status.state == State::Running && status.missed_rounds == 0)
    });
}

/// Every account's balance after `tip`, from genesis and the blocks alone.
fn replay(client: &Client, tip: Round) -> BTreeMap<AccountId, u64> {
    let mut tables = vec![vec![FUNDS; FUNDED_ACCOUNTS as usize]; SHARDS.into()];
    for round in (1..=tip.0).map(Round) {
        for transfer in
            eventually(|| client.blocks(round).ok()).into_iter().flat_map(|block| block.transfers)
        {
            tables[transfer.from.shard.index()][transfer.from.row as usize] -=
                transfer.amount + transfer.fee;
            match transfer.to {
                Receiver::Account(to) => {
                    tables[to.shard.index()][to.row as usize] += transfer.amount
                }
                Receiver::New { shard, .. } => tables[shard.index()].push(transfer.amount),
            }
        }
    }
    let mut balances = BTreeMap::new();
    for (shard, table) in (0..).map(Shard).zip(tables) {
        balances.extend((0..).map(|row| AccountId::new(shard, row)).zip(table));
    }
    balances
}

/// Sets the flag when it is dropped, as in a panic.
struct Raise<'a>(&'a AtomicBool);

impl Drop for Raise<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

#[test]
fn every_node_of_genesis_is_replaced_under_load_and_nothing_is_lost() {
    let _alone = alone();
    let shell = Shell::new();
    let mut blueprint = Blueprint::new(NODES, SHARDS);
    blueprint.config.window = 8;
    let testnet = Testnet::create(&shell.path().join("vers-testnet"), &blueprint).unwrap();
    shell.text("testnet up --detach");
    let paid = shell.json("send --from 0.0 --to 1.1 --amount 77")["round"].as_u64().unwrap();
    let early = [Round(1), Round(paid)]
        .map(|round| (round, testnet.client().unwrap().blocks(round).unwrap()));
    assert_eq!(early[0].1.len(), usize::from(SHARDS));

    let is_over = AtomicBool::new(false);
    let mut watcher = |_| {
        if is_over.load(Ordering::Relaxed) {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    };
    let last = Home::new(shell.path().join("last"));
    let _last = thread::scope(|scope| {
        let load = scope.spawn(|| load::run(&testnet, Some(200.0), Duration::MAX, &mut watcher));
        let raise = Raise(&is_over);
        until(|| testnet.client().unwrap().round(None).unwrap().transfers() > 16);
        for node in (0..NODES).map(NodeIndex) {
            shell.text(&format!("testnet amend --replace-node {node}"));
            wait_until_whole(&testnet.home(node));
        }

        let key = shell.text("key new last.key");
        shell.text(&format!("testnet amend --add-node --keeps 1 --key {key}"));
        let bootstrap = testnet.home(NodeIndex(2)).endpoints().unwrap().p2p;
        shell.text(&format!("node init --home last --join --key last.key --genesis vers-testnet/genesis.json --bootstrap {bootstrap} --window 8"));
        let process = shell.spawn(&mut shell.command("node run --home last"), "last.log");
        wait_until_whole(&last);
        until(|| load.is_finished() || client_of(&last).round(None).unwrap().transfers() > 0);
        drop(raise);
        let ended = load.join().unwrap();
        assert!(matches!(ended, Err(Error::Interrupted)), "the load ended early: {ended:?}");
        process
    });

    let client = client_of(&last);
    until(|| client.peers().unwrap().len() == usize::from(NODES));
    for (round, blocks) in early {
        assert_eq!(eventually(|| client.blocks(round).ok()), blocks, "round {round}");
    }
    let accounts = eventually(|| {
        let tables =
            (0..SHARDS).map(|shard| client.accounts(AccountId::new(Shard(shard), 0), 99).ok());
        let accounts = tables.collect::<Option<Vec<_>>>()?.concat();
        accounts.iter().all(|account| account.round == accounts[0].round).then_some(accounts)
    });
    let balances: BTreeMap<_, _> =
        accounts.iter().map(|account| (account.id, account.balance)).collect();
    assert_eq!(balances, replay(&client, accounts[0].round));
    assert_eq!(balances[&AccountId::new(Shard(1), 1)], FUNDS + 77);
    println!(
        "{} rounds, {} transfers",
        accounts[0].round,
        accounts.iter().map(|account| account.nonce).sum::<u64>()
    );
    assert_eq!(shell.json("node repair --home last")["mended"], 0);
    for node in testnet.nodes() {
        let log = shell.read(&format!("vers-testnet/node-{node}/node.log"));
        assert!(!log.contains("ignoring a peer"), "node {node}: {log}");
    }
}
