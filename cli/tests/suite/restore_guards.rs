//! What a restore must not do: trust another operator's file, forget what a signing log shows, or move a user's files.

use std::collections::BTreeMap;
use std::fs;

use vers_chain::{NodeIndex, Outcome, Round, Verdict, codec};
use vers_testnet::FUNDS;

use crate::backup::{back_up, lose_disk, round_of};
use crate::support::{Net, until};

/// The first bytes of the keys of a round's outcome, and of its proof, certificate and blocks.
const OUTCOME: u8 = 2;
const CONTENTS: u8 = 4;

type Records = BTreeMap<Vec<u8>, Vec<u8>>;

/// Changes a backup's records, and gives it the checksum that goes with them.
fn forge(net: &Net, from: &str, to: &str, change: impl FnOnce(&mut Records)) {
    let bytes = fs::read(net.shell.path().join(from)).unwrap();
    let (head, mut rest) = bytes[..bytes.len() - 40].split_at(44);
    let mut records = Records::new();
    while let Some(lengths) = rest.split_off(..8) {
        let mut part = |length: &[u8]| {
            let length = u32::from_le_bytes(length.try_into().unwrap());
            rest.split_off(..length as usize).unwrap().to_vec()
        };
        records.insert(part(&lengths[..4]), part(&lengths[4..]));
    }
    change(&mut records);

    let mut forged = head.to_vec();
    for (key, value) in records {
        forged.extend([&key, &value].map(|part| (part.len() as u32).to_le_bytes()).as_flattened());
        forged.extend([key, value].concat());
    }
    forged.extend([0; 8]);
    forged.extend(blake3::hash(&forged).as_bytes());
    net.shell.write(to, forged);
}

/// Four stopped nodes, each with a backup from before a payment of 123,456 and one from after it.
fn paid_between_backups() -> Net {
    let mut net = Net::start(4, 1, |_| ());
    for node in 0..4 {
        back_up(&net, node, &format!("old-{node}"));
    }
    net.shell.text("send --from 0.0 --to 0.1 --amount 123456 --dir net");
    (0..4).for_each(|node| net.sees_rounds(node, 1));
    (0..4).for_each(|node| net.fleet.kill(NodeIndex(node)));
    for node in 0..4 {
        back_up(&net, node, &format!("new-{node}"));
    }
    net
}

#[test]
fn another_operators_backup_can_neither_change_a_payment_nor_invent_a_round() {
    let mut net = paid_between_backups();
    forge(&net, "new-3", "altered", |records| {
        for (_, value) in records.iter_mut().filter(|(key, _)| key[0] == CONTENTS) {
            if let Some(at) = value.windows(8).position(|word| word == 123_456_u64.to_le_bytes()) {
                value[at..][..8].copy_from_slice(&900_000_u64.to_le_bytes());
            }
        }
    });
    forge(&net, "new-3", "uncertified", |records| {
        let last = records.keys().rfind(|key| key[0] == CONTENTS).unwrap().clone();
        records.remove(&last);
    });
    lose_disk(&net, 0);
    let restore = "node restore --home net/node-0 old-0";
    net.shell.refuses(1, &format!("{restore} altered"), "no backup holds it whole");
    net.shell.refuses(
        2,
        &format!("{restore} uncertified"),
        "uncertified: the backup has no certificate",
    );

    // The true blocks are taken from the next file.
    assert_eq!(net.shell.json(&format!("{restore} altered new-2"))["base"], "old-0");
    (0..4).for_each(|node| net.fleet.restart(NodeIndex(node)).unwrap());
    until(|| net.testnet.node_status(NodeIndex(0)).round.is_some());
    net.sees_rounds(0, 2);
    assert_eq!(net.shell.json("node repair --home net/node-0")["mended"], 0);
    assert!(!net.shell.read("net/node-0/node.log").contains("rebuilding this node's tables"));
    assert_eq!(net.client(0).account("0.1".parse().unwrap()).unwrap().balance, FUNDS + 123_456);
}

#[test]
fn an_outcome_that_is_laid_over_a_sealed_span_does_not_skip_its_rounds() {
    let mut net = Net::start(1, 1, |blueprint| {
        blueprint.settings.idle_ms = 0;
        blueprint.config.window = 2;
    });
    net.sees_rounds(0, 70);
    until(|| net.client(0).status().unwrap().unsealed_rounds < 64);
    net.fleet.kill(NodeIndex(0));
    let last = back_up(&net, 0, "true");
    let hash = net.shell.json("node inspect --home net/node-0")["hash"].clone();
    let genesis = net.testnet.genesis().unwrap().1.genesis_tip();
    forge(&net, "true", "forged", |records| {
        let outcome = Outcome {
            round: Round(last),
            parent: genesis.hash,
            verdicts: vec![Verdict::Absent],
            evidence: Vec::new(),
            state: genesis.state,
            proof: genesis.hash,
        };
        records.insert([&[OUTCOME], &1_u64.to_be_bytes()[..]].concat(), codec::encode(&outcome));
        // It is to pass for the backup of another node, so that the rounds are replayed.
        records.get_mut(&vec![0, 0, 0, 0, 0, 0, 0, 0, 1]).unwrap()[32] = 1;
    });
    lose_disk(&net, 0);
    net.shell.refuses(1, "node restore --home net/node-0 forged", "only to round 0");
    assert_eq!(net.shell.json("node restore --home net/node-0 forged true")["hash"], hash);
}

#[test]
fn a_signing_log_is_set_aside_only_by_force_and_no_other_file_is_moved() {
    let net = paid_between_backups();
    let home = net.testnet.home(NodeIndex(0));
    let log = fs::read(home.log_path()).unwrap();
    fs::remove_dir_all(home.db_path()).unwrap();
    let restore = "node restore --home net/node-0 --network";
    net.shell.refuses(1, &format!("{restore} old-0"), "the signing log shows that round");

    let restored = net.shell.json(&format!("{restore} new-0 new-1 new-2 new-3"));
    assert_eq!(restored["lacks_signing_log"], false);
    assert!(fs::read(home.log_path()).unwrap() == log);

    fs::rename(net.shell.path().join("old-0"), home.db_path().join("mine")).unwrap();
    let forced = net.shell.json(&format!("{restore} net/node-0/db/mine --force"));
    assert!(round_of(&forced) < round_of(&restored) && forced["lacks_signing_log"] == true);
    assert!(fs::read(home.path().join("signing.log.replaced-1")).unwrap() == log);
    assert!(home.db_path().join("mine").exists());

    net.shell.text("testnet reset --dir net");
    assert!(!home.path().exists(), "the log that was set aside is one of the testnet's files");
}
