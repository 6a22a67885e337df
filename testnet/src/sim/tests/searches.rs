//! The answers that a node puts together from keepers' hints, while some keepers lie.

use std::collections::BTreeSet;

use vers_chain::{Hash, Shard};
use vers_node::Output;
use vers_node::api::{Pending, Receipt};

use super::*;

/// Nodes 0, 3, 6 and 9 keep shard 0, and all but the last lie. They hide what they hold, claim a thousand
/// waiting transfers, and point to round 1 and to the first 64 rows.
fn with_lying_keepers() -> Simulation {
    let mut simulation = Simulation::of(
        r#"rounds = 999
        network = { window = 2 }
        attack = [{ kind = "lie", nodes = [0, 3, 6], how = "codeword" }]"#,
    );
    simulation.run_to(2);
    simulation
}

impl Simulation {
    pub(super) fn receipt(&mut self, hash: Hash) -> Receipt {
        match self.ask(1, Request::Receipt(hash)) {
            Ok(Response::Receipt(receipt)) => *receipt,
            other => panic!("{other:?}"),
        }
    }

    fn pending(&mut self, account: &str) -> Pending {
        match self.ask(1, Request::Pending(account.parse().unwrap())) {
            Ok(Response::Pending(pending)) => pending,
            other => panic!("{other:?}"),
        }
    }

    /// Submits a transfer of 0.0 through node 1, and gives its hash.
    fn pay(&mut self, nonce: u64) -> Hash {
        let signed = self.transfer("0.0", nonce, "2.1", 5);
        assert_eq!(self.submit(1, signed), None);
        signed.transfer.hash(self.spec.id())
    }

    /// Asks node 1 for a receipt, and gives the old rounds that it asks its peers for on the way.
    fn rounds_rebuilt_for(&mut self, hash: Hash) -> BTreeSet<Round> {
        // A round that is in the cache would not be asked for, so other rounds take its place first.
        for round in 2..=65 {
            self.ask(1, Request::Blocks(Round(round))).unwrap();
        }
        self.hosts[1].inbox.push(Input::Request(RequestId(0), Request::Receipt(hash)));
        let mut rounds = BTreeSet::new();
        self.run_until(|simulation| {
            for Delivery { input, .. } in simulation.in_flight.values().flatten() {
                if let Input::Message(NodeIndex(1), Message::GetHistory(_, round), _) = input {
                    rounds.insert(*round);
                }
            }
            !simulation.responses.is_empty()
        });
        self.responses.clear();
        rounds
    }
}

#[test]
fn one_honest_keeper_is_enough_to_find_a_transfer_that_has_left_the_window() {
    let mut simulation = with_lying_keepers();
    let hash = simulation.pay(0);
    simulation.run_to(12);
    let recent = simulation.ask(1, Request::Transfer(hash));
    assert!(matches!(recent, Ok(Response::Transfer(None))), "{recent:?}");

    let Receipt::Final(found) = simulation.receipt(hash) else { panic!("it is final") };
    assert_eq!((found.hash, found.transfer.amount), (hash, 5));
    let again = simulation.ask(1, Request::FinalTransfer(hash));
    assert!(matches!(again, Ok(Response::Transfer(Some(again))) if *again == found));
}

#[test]
fn a_keeper_that_names_a_round_in_vain_is_not_believed_for_half_a_minute() {
    let mut simulation = with_lying_keepers();
    simulation.run_to(70);
    let unknown = Hash::default();
    assert_eq!(simulation.rounds_rebuilt_for(unknown), BTreeSet::from([Round(1)]));
    assert_eq!(simulation.rounds_rebuilt_for(unknown), BTreeSet::new());
    // The liars also name a round that is yet to come, so their shard stays in doubt.
    assert_eq!(simulation.receipt(unknown), Receipt::Unknown { unsearched_shards: vec![Shard(0)] });

    let later = simulation.now + Duration::from_secs(30);
    simulation.run_until(|simulation| simulation.now >= later);
    assert_eq!(simulation.rounds_rebuilt_for(unknown), BTreeSet::from([Round(1)]));
}

#[test]
fn a_waiting_transfer_and_its_gap_are_told_as_the_honest_keeper_holds_them() {
    let mut simulation = with_lying_keepers();
    let hash = simulation.pay(1);
    let Receipt::Waiting(waiting) = simulation.receipt(hash) else { panic!("it waits") };
    assert_eq!(waiting.missing_nonce, Some(0));

    let pending = simulation.pending("0.0");
    assert_eq!((pending.count, pending.next_free_nonce, pending.gap), (1, 0, Some(0)));
    assert_eq!(pending.transfers, [waiting]);
}

#[test]
fn a_waiting_transfer_that_its_owner_has_not_signed_is_not_told() {
    let mut simulation = Simulation::of("rounds = 99");
    simulation.run_to(2);
    let mut forged = simulation.transfer("0.0", 0, "2.1", 5);
    forged.transfer.amount += 1;
    let hash = forged.transfer.hash(simulation.spec.id());
    let mut ask = |request| {
        simulation.hosts[1].inbox.push(Input::Request(RequestId(0), request));
        let mut forgeries = 0;
        let forge = |_, message: &mut Message| {
            if let Message::Hint(_, hint) = message {
                hint.waiting = vec![forged];
                forgeries += 1;
            }
            true
        };
        simulation
            .run_with_rogue(NodeIndex(0), forge, |simulation| !simulation.responses.is_empty());
        assert!(forgeries > 0);
        simulation.responses.remove(&RequestId(0)).unwrap().unwrap()
    };
    let receipt = ask(Request::Receipt(hash));
    assert!(
        matches!(&receipt, Response::Receipt(found) if matches!(**found, Receipt::Unknown { .. })),
        "{receipt:?}"
    );
    let pending = ask(Request::Pending(forged.transfer.from));
    assert!(matches!(&pending, Response::Pending(pending) if pending.count == 0), "{pending:?}");
}

#[test]
fn a_key_is_told_its_own_account_and_none_of_the_rows_that_liars_name() {
    let mut simulation = with_lying_keepers();
    for id in ["0.1", "2.1"] {
        let id: AccountId = id.parse().unwrap();
        let request = Request::OwnedAccounts(account_key(id).public(), AccountId::new(Shard(0), 0));
        let Ok(Response::OwnedAccounts(page)) = simulation.ask(1, request) else {
            panic!("no answer")
        };
        assert_eq!(Vec::from_iter(page.accounts.iter().map(|account| account.id)), [id]);
        assert_eq!((page.next, page.unsearched_shards), (None, Vec::new()));
    }
}

#[test]
fn each_step_of_a_search_after_the_first_is_charged_to_the_clients() {
    let mut simulation = Simulation::of("rounds = 99");
    simulation.run_until(|simulation| simulation.status(1).round == Round(1));
    let outputs =
        simulation.provoke(1, [Input::Request(RequestId(0), Request::Receipt(Hash::default()))]);
    let charges = outputs.iter().filter_map(|output| match output {
        Output::Charge(weight) => Some(*weight),
        _ => None,
    });
    assert_eq!(Vec::from_iter(charges), [10], "the lookup that follows the search of the window");
}
