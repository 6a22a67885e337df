//! Tests that reach into a running simulation: to ask a node, to break its disk, or to doctor
//! what the judge is shown.

mod clients;
mod epochs;
mod fees;
mod forks;
mod history;
mod jobs;
mod judge;
mod limits;
mod peers;
mod pieces;
mod proposals;
mod readers;
mod recovery;
mod relays;
mod rogue;
mod searches;
mod snapshots;
mod waiting;

use std::path::Path;

use vers_chain::{AccountId, Receiver, SignedTransfer, Transfer};
use vers_node::Message;
use vers_node::api::{Request, Status};

use super::*;
use crate::account_key;

impl Simulation {
    fn of(text: &str) -> Self {
        Self::new(&Scenario::parse(text, Path::new("test")).unwrap(), None).unwrap()
    }

    fn replica(&self, node: u16) -> &Replica {
        self.hosts[usize::from(node)].actor.as_ref().unwrap().replica()
    }

    fn status(&self, node: u16) -> Status {
        self.replica(node).status()
    }

    fn run_until(&mut self, mut condition: impl FnMut(&Self) -> bool) {
        let deadline = self.now + Duration::from_secs(1_000);
        while !condition(self) {
            assert!(self.now < deadline, "still waiting in round {}", self.scheduler.tip());
            self.step().unwrap();
        }
    }

    fn run_to(&mut self, round: u64) {
        self.run_until(|simulation| simulation.scheduler.tip() >= Round(round));
    }

    /// Runs to the scenario's end, which must pass.
    fn finish(&mut self) -> Report {
        self.run_until(Self::is_over);
        let report = self.report().unwrap();
        assert!(report.passed, "{report}");
        report
    }

    fn ask(&mut self, node: u16, request: Request) -> Result<Response, ApiError> {
        self.hosts[usize::from(node)].inbox.push(Input::Request(RequestId(0), request));
        self.run_until(|simulation| !simulation.responses.is_empty());
        self.responses.remove(&RequestId(0)).unwrap()
    }

    fn balance(&mut self, node: u16, account: &str) -> u64 {
        let Ok(Response::Accounts(accounts)) =
            self.ask(node, Request::Accounts(account.parse().unwrap(), 1))
        else {
            panic!("no answer")
        };
        accounts[0].balance
    }

    fn transfer(&self, from: &str, nonce: u64, to: &str, amount: u64) -> SignedTransfer {
        let from: AccountId = from.parse().unwrap();
        Transfer { from, nonce, to: Receiver::Account(to.parse().unwrap()), amount, fee: 0 }
            .sign(&account_key(from), self.spec.id())
    }
}
