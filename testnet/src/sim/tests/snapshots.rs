//! A node that loses power after any write to its database has exactly the tables of the round that it then has.

use vers_chain::Ledger;

use super::*;

/// Accounts are opened, a shard is added and a keeper moves, all while snapshots are written over several rounds.
const CHANGING: &str = r#"
version = 3
rounds = 60
network = { nodes = 7, shards = 2, liars = 1, window = 2, idle_ms = 0, step_ms = 20 }
load = { transfers_per_round = 60 }
links = { delay_ms = 0, jitter_ms = 0, job_ms = 0 }
amend = [{ round = 20, add_shard = true, keepers = [5, 6] }]
"#;

fn rows(ledger: &Ledger) -> Vec<Vec<vers_chain::Row>> {
    ledger.tables().map(|table| table.rows().to_vec()).collect()
}

impl Simulation {
    /// The node as it would start from a copy of its disk.
    fn reopened(&self, node: u16) -> Replica {
        let host = &self.hosts[usize::from(node)];
        let (spec, key) = (Arc::clone(&self.spec), host.key.clone());
        let seat = Seat { spec, node: NodeIndex(node), key, check_all_signatures: false };
        let disk = MemoryDisk::default();
        *disk.contents() = host.disks[0].contents().clone();
        Replica::open(seat, &self.genesis.accounts, disk.mount(), Options::default(), self.now)
            .unwrap()
    }
}

#[test]
fn a_start_in_the_middle_of_any_snapshot_gives_the_exact_tables() {
    let mut simulation = Simulation::of(CHANGING);
    let mut mixed_starts = 0;
    while !simulation.is_over() {
        simulation.step().unwrap();
        for node in [0, 6] {
            let (running, reopened) = (simulation.replica(node), simulation.reopened(node));
            assert_eq!(reopened.ledger().tip(), running.ledger().tip());
            assert!(reopened.is_sound(), "node {node} in round {}", running.round());
            assert!(
                rows(reopened.ledger()) == rows(running.ledger()),
                "node {node} in round {}",
                running.round()
            );
        }
        mixed_starts += usize::from(has_pages_of_several_rounds(&simulation.hosts[0].disks[0]));
    }
    assert!(mixed_starts > 20, "only {mixed_starts} starts had pages of several rounds");
    simulation.finish();
}

fn has_pages_of_several_rounds(disk: &MemoryDisk) -> bool {
    use vers_chain::store::{Key, read};
    let round_of = |table, page| {
        Some(read::<(Vec<vers_chain::Row>, Round)>(disk, Key::Page(table, page)).ok()??.1)
    };
    let rounds: BTreeSet<_> =
        (0..2).flat_map(|table| (0..4).filter_map(move |page| round_of(table, page))).collect();
    rounds.len() > 1
}

#[test]
fn a_node_that_has_a_checkpoint_does_not_read_the_accounts_of_genesis() {
    let mut simulation = Simulation::of("rounds = 2");
    simulation.finish();
    let host = &simulation.hosts[0];
    let (spec, key) = (Arc::clone(&simulation.spec), host.key.clone());
    let seat = Seat { spec, node: NodeIndex(0), key, check_all_signatures: false };
    let disk = MemoryDisk::default();
    *disk.contents() = host.disks[0].contents().clone();
    let read_accounts = |_: &mut dyn FnMut(&_)| panic!("the accounts were read");
    let replica = Replica::open_lazily(
        &host.admission,
        seat,
        &read_accounts,
        disk.mount(),
        Options::default(),
        simulation.now,
    )
    .unwrap();
    assert!(rows(replica.ledger()) == rows(simulation.replica(0).ledger()));
}
