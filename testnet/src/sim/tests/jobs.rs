//! Jobs that end late, and drivers that run none.

use super::*;

/// A leader forges a signature, a node is wiped, and clients read old rounds. Each of those takes jobs.
const BUSY: &str = r#"
rounds = 14
network = { nodes = 7, shards = 2, window = 3 }
load = { transfers_per_round = 40, clients = true }
attack = [
    { kind = "invalid-block", shard = 0, fault = "bad-signature", rounds = "2" },
    { kind = "wipe", nodes = [3], rounds = "5-9" },
]
"#;

#[test]
fn jobs_that_take_longer_than_a_step_change_no_verdict() {
    Simulation::of(&format!("{BUSY}links = {{ job_ms = 400 }}")).finish();
}

#[test]
fn a_driver_that_knows_no_jobs_is_given_none_and_its_node_works() {
    let mut simulation = Simulation::of(BUSY);
    while !simulation.is_over() {
        for host in &mut simulation.hosts {
            if let Some(actor) = &mut host.actor {
                actor.hand_out_jobs(0);
            }
            assert!(host.jobs.is_empty());
        }
        simulation.step().unwrap();
    }
    simulation.finish();
}

#[test]
fn each_transfers_signature_is_checked_by_only_a_plus_one_nodes() {
    let mut simulation =
        Simulation::of("rounds = 8\nload = { transfers_per_round = 200 }\nlinks = { job_ms = 30 }");
    simulation.run_to(6);
    let checked: u64 = (0..12).map(|node| simulation.status(node).checked_signatures).sum();
    // Each of three shards has four keepers, which may have begun on the load of round 7.
    assert!((4 * 3 * 200 * 6..=4 * 3 * 200 * 7).contains(&checked), "{checked} checks");
}
