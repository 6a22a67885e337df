//! Nodes on hosts of their own: after a reboot, with a link missing, and on slow links, also
//! while they are upgraded.

#![cfg(target_os = "linux")]

use std::fs;
use std::path::Path;
use std::thread;
use std::time::Duration;

use vers_chain::{AccountId, NodeIndex, Round, Shard};
use vers_node::Client;
use vers_testnet::Blueprint;

use crate::hosts::traffic::Traffic;
use crate::hosts::{Hosts, Links};
use crate::releases::{FIRST, SECOND};
use crate::support::{VERS, alone, eventually, until};

#[test]
#[ignore = "makes namespaces; .ci/run runs it in one of its own"]
fn a_host_that_reboots_before_its_peers_notice_votes_again() {
    let _alone = alone();
    let mut hosts = Hosts::start(Path::new(VERS), &Blueprint::new(4, 1), Links::default());
    hosts.reboot(3, Duration::ZERO);
    hosts.kill(2);
    let tip = hosts.testnet.node_status(NodeIndex(0)).round.unwrap();
    hosts.wait_for_round(0, tip.plus(3));
    let log = fs::read_to_string(hosts.testnet.home(NodeIndex(0)).path().join("node.log")).unwrap();
    assert!(!log.contains("runs in two places"), "{log}");
}

#[test]
#[ignore = "makes namespaces; .ci/run runs it in one of its own"]
fn two_nodes_that_cannot_reach_each_other_have_their_messages_relayed() {
    let _alone = alone();
    let mut blueprint = Blueprint::new(4, 1);
    blueprint.settings.idle_ms = 50;
    let hosts = Hosts::start(Path::new(VERS), &blueprint, Links::default());
    hosts.separate(0, 3);
    hosts.separate(3, 0);
    let client = Client::new(hosts.testnet.url(NodeIndex(0)).unwrap());
    until(|| client.peers().unwrap().len() == 2);

    // Well past the rounds in which any lost peer is relayed for, all four have one view in a row of
    // rounds that each of them leads.
    let first = client.status().unwrap().round.plus(20);
    until(|| {
        let settled = client.status().unwrap().round.minus(2);
        let is_unanimous = |back| client.round(Some(settled.minus(back))).unwrap().groups == [4];
        settled >= first && (0..4).all(is_unanimous)
    });
}

#[test]
#[ignore = "makes namespaces; .ci/run runs it in one of its own"]
fn votes_overtake_the_transfers_that_fill_a_slow_link() {
    // They take the link minutes, and a round among them takes it some seconds.
    const SENDERS: u32 = 8;
    const EACH: usize = 8_000;

    let _alone = alone();
    let mut blueprint = Blueprint::new(4, 1);
    blueprint.settings.idle_ms = 0;
    let mut hosts = Hosts::start(
        Path::new(VERS),
        &blueprint,
        Links { mbit: Some(1), delay_ms: None, is_rough: false },
    );
    hosts.free_downlink(0);
    // No round ends without node 0's votes.
    hosts.kill(3);
    let [sender, keeper] =
        [0, 1].map(|node| Client::new(hosts.testnet.url(NodeIndex(node)).unwrap()));
    // They wait behind a gap, so that they stay in the keeper's mempool.
    let traffic = Traffic::new(&hosts.testnet);
    let batches: Vec<_> = (0..SENDERS)
        .map(|row| AccountId::new(Shard(0), row))
        .map(|from| traffic.sign((1..=EACH as u64).map(|nonce| (from, nonce))))
        .collect();

    thread::scope(|scope| {
        // The node queues them all at once, and tires of waiting for the answers.
        for batch in &batches {
            scope.spawn(|| sender.submit_batch(batch));
        }
        let first = eventually(|| keeper.status().ok().filter(|status| status.mempool > 0)).round;
        let later = eventually(|| keeper.status().ok().filter(|now| now.round >= first.plus(4)));
        println!("{} transfers came in four rounds", later.mempool);
        assert!(later.mempool < SENDERS as usize * EACH, "rounds waited for all transfers");
    });
}

#[test]
#[ignore = "makes namespaces, and needs scripts/build-release.sh; .ci/run runs it"]
fn three_releases_finalize_full_blocks_on_slow_links_while_nodes_are_upgraded_in_turn() {
    const BLOCK_BYTES: usize = 64 << 10;
    const TRANSFERS: u64 = 1_500;

    // Nodes 5 and 6 go by way of release 3bc3404, and the others skip it. From the third upgrade to
    // the seventh, both releases and this build run together.
    let released_binary = SECOND.binary();
    let to_second = [6, 5].map(|node| (node, released_binary.as_path()));
    let to_present = [4, 3, 2, 6, 1, 5, 0].map(|node| (node, Path::new(VERS)));
    let _alone = alone();
    let mut blueprint = Blueprint::new(7, 2);
    blueprint.settings.max_block_bytes = BLOCK_BYTES as u32;
    blueprint.config.window = 10_000;
    let links = Links { mbit: Some(10), delay_ms: None, is_rough: false };
    let mut hosts = Hosts::start(&FIRST.binary(), &blueprint, links);
    let client = Client::new(hosts.testnet.url(NodeIndex(0)).unwrap());

    for (row, (node, program)) in (0..).zip(to_second.into_iter().chain(to_present)) {
        let tip = client.status().unwrap().round;
        hosts.replace(node, program);
        hosts.wait_for_round(node, tip.plus(2));

        // All of them wait for the first, so that blocks are full.
        let traffic = Traffic::new(&hosts.testnet);
        let senders = [0, 1].map(|shard| AccountId::new(Shard(shard), row));
        let behind = senders.iter().flat_map(|&id| (1..TRANSFERS).map(move |nonce| (id, nonce)));
        traffic.submit(&traffic.sign(behind));
        let first = traffic.sign(senders.into_iter().map(|id| (id, 0)));
        let count = 2 * TRANSFERS as usize;
        assert_eq!(traffic.burst(&first, count).count, count, "with node {node} upgraded");

        let mut largest = 0;
        for round in (tip.0 + 1..=traffic.tip().0).map(Round) {
            let info = client.round(Some(round)).unwrap();
            assert!(info.liars.is_empty() && info.evidence.is_empty(), "{info:?}");
            let blocks = eventually(|| client.blocks(round).ok());
            largest = blocks.iter().map(|block| block.bytes).fold(largest, usize::max);
        }
        assert!(largest > BLOCK_BYTES - 200, "{largest} bytes with node {node} upgraded");
    }
    for node in hosts.testnet.nodes() {
        let log = fs::read_to_string(hosts.testnet.home(node).path().join("node.log")).unwrap();
        assert!(!log.contains("ignoring a peer"), "node {node}: {log}");
    }
}
