//! A testnet that release c77ff65 left in the middle of a round, under this binary.
//!
//! `scripts/freeze/testnet-v1.mjs` made it, and took down that release's answers.

use std::fs;
use std::path::Path;

use serde::Deserialize;
use vers_chain::{Hash, NodeIndex, Round};
use vers_node::Client;
use vers_node::api::{AccountInfo, RoundInfo, State, Status};
use vers_testnet::{Fleet, Launch, Testnet, unwatched};

use crate::support::{Shell, VERS, alone, eventually};

const STORED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/testnet-v1");

/// What node 0 answered before it was killed.
#[derive(Deserialize)]
pub(crate) struct Answers {
    pub(crate) status: Status,
    pub(crate) rounds: Vec<RoundInfo>,
    blocks: Vec<Vec<BlockAnswer>>,
    pub(crate) accounts: Vec<AccountInfo>,
    /// A transfer that only the signing logs hold, in the block of the unfinished round.
    unfinished: Hash,
}

#[derive(Debug, PartialEq, Deserialize)]
struct BlockAnswer {
    hash: Hash,
    bytes: usize,
}

impl Answers {
    pub(crate) fn read() -> Self {
        serde_json::from_slice(&fs::read(Path::new(STORED).join("answers.json")).unwrap()).unwrap()
    }

    #[track_caller]
    pub(crate) fn assert_blocks(&self, client: &Client, round: u64) {
        let blocks = eventually(|| client.blocks(Round(round)).ok());
        let blocks: Vec<_> = blocks
            .iter()
            .map(|block| BlockAnswer { hash: block.hash, bytes: block.bytes })
            .collect();
        assert_eq!(blocks, self.blocks[round as usize - 1], "the blocks of round {round}");
    }

    /// Checks that a running network has every block, and has finished the unfinished round.
    pub(crate) fn assert_carried_on(&self, client: &Client) {
        let unfinished = self.status.round.next();
        let blocks = eventually(|| client.blocks(unfinished).ok());
        let finished: Vec<_> =
            blocks[0].transfers.iter().map(|transfer| transfer.hash(&self.status.chain)).collect();
        assert_eq!(finished, [self.unfinished]);
        for round in 1..=self.status.round.0 {
            self.assert_blocks(client, round);
        }
    }
}

/// Fills in the keys of a status that neither release had.
pub(crate) fn take_later_keys(released: &mut Status, present: &Status) {
    released.version.clone_from(&present.version);
    released.down_nodes.clone_from(&present.down_nodes);
    released.live_keepers.clone_from(&present.live_keepers);
    released.unsealed_rounds = present.unsealed_rounds;
    released.history_progress = present.history_progress;
}

pub(crate) fn copy_folder(from: &Path, to: &Path) {
    fs::create_dir(to).unwrap();
    for entry in fs::read_dir(from).unwrap() {
        let entry = entry.unwrap();
        let copy = to.join(entry.file_name());
        if entry.file_type().unwrap().is_dir() {
            copy_folder(&entry.path(), &copy);
        } else {
            fs::copy(entry.path(), copy).unwrap();
        }
    }
}

/// A copy of the stored testnet in `dir`.
pub(crate) fn stored_testnet(dir: &Path) -> Testnet {
    copy_folder(Path::new(STORED), dir);
    Testnet::open(dir).unwrap()
}

#[test]
fn a_node_of_release_c77ff65_opens_whole_with_no_peer_to_help() {
    let _alone = alone();
    let shell = Shell::new();
    let testnet = stored_testnet(&shell.path().join("net"));
    let answers = Answers::read();
    let _node = shell.spawn(&mut shell.command("node run --home net/node-0"), "node.log");
    let client = Client::new(eventually(|| testnet.url(NodeIndex(0))));

    let status = client.status().unwrap();
    let mut expected = answers.status.clone();
    // It has no peer.
    expected.state = State::Stalled;
    // A mempool is not stored, the size on disk is no promise, and that release had no index.
    expected.mempool = 0;
    expected.stored_bytes = status.stored_bytes;
    expected.index_bytes = status.index_bytes;
    expected.unindexed_rounds = status.unindexed_rounds;
    take_later_keys(&mut expected, &status);
    assert_eq!(status, expected);
    for round in &answers.rounds {
        assert_eq!(&client.round(Some(round.round)).unwrap(), round);
    }
    for in_window in status.round.0 - 3..=status.round.0 {
        answers.assert_blocks(&client, in_window);
    }
}

#[test]
fn a_testnet_of_release_c77ff65_finishes_its_round_and_rebuilds_its_history() {
    let _alone = alone();
    let shell = Shell::new();
    let testnet = stored_testnet(&shell.path().join("net"));
    let answers = Answers::read();
    let mut fleet = Fleet::start(testnet.clone(), Launch::new(VERS)).unwrap();
    fleet.wait_until_live(&mut unwatched).unwrap();
    let client = Client::new(testnet.url(NodeIndex(0)).unwrap());
    answers.assert_carried_on(&client);

    for before in &answers.accounts {
        let now = eventually(|| client.account(before.id).ok());
        let sent = u64::from(before.id.to_string() == "0.2");
        let received = u64::from(before.id.to_string() == "1.0");
        assert_eq!(now.owner, before.owner, "the owner of {}", before.id);
        assert_eq!(now.nonce, before.nonce + sent, "the nonce of {}", before.id);
        assert_eq!(now.balance, before.balance + received - sent, "the balance of {}", before.id);
    }
    assert_eq!(client.evidence().unwrap(), [], "no leader signed its block again");
    for node in testnet.nodes() {
        let status = Client::new(testnet.url(node).unwrap()).status().unwrap();
        assert_eq!(status.repair, None, "node {node} had nothing to repair");
    }
}
