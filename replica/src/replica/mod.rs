//! A whole node: its subsystems, and the wiring between them.
//!
//! [`Replica`] decides nothing itself. It routes each input to the subsystem that it is for, runs the
//! subsystems in order, and carries the few events that concern several of them.
//!
//! | file | holds |
//! |---|---|
//! | `machine.rs` | the trait by which a driver runs it |
//! | `turn.rs` | what one call of `advance` does, in which order, and why |
//! | `receive.rs` | which subsystem takes which message |
//! | `requests.rs` | which subsystem answers which request |
//! | `transitions.rs` | ending a round, jumping, entering an epoch and distrusting the tables |
//! | `inspection.rs` | the node's status, and what the simulator's checks read |

mod inspection;
mod machine;
mod options;
mod receive;
mod requests;
mod transitions;
mod turn;

use std::sync::Arc;

use vers_chain::{GenesisAccount, Ledger, Round, Spec};
use vers_client::Epochs;
use vers_consensus::{Seat, Time};

pub use self::machine::Machine;
pub use self::options::{Disk, Options};
use crate::clients::Clients;
use crate::context::Context;
use crate::error::NodeError;
use crate::history::HistoryFetch;
use crate::keeper::Keeper;
use crate::recovery::{Damage, Recovery, forks};
use crate::round::{self, Rounds};
use crate::shares::Queries;
use crate::spread::Spread;
use crate::storage::{Chain, ReadAccounts};
use crate::upkeep::Upkeep;

/// An honest node. See [`Machine`] for how to drive it.
pub struct Replica {
    context: Context,
    upkeep: Upkeep,
    queries: Queries,
    keeper: Keeper,
    spread: Spread,
    rounds: Rounds,
    recovery: Recovery,
    history: HistoryFetch,
    clients: Clients,
    /// An error met while handling an input, for `advance` to return.
    failure: Option<NodeError>,
}

impl Replica {
    /// Starts a node from what its disk holds, or else from the `accounts` of genesis. Its seat is
    /// that of epoch 0.
    pub fn open(
        seat: Seat,
        accounts: &[GenesisAccount],
        disk: Disk,
        options: Options,
        now: Time,
    ) -> Result<Self, NodeError> {
        Self::open_with(&Epochs::new(Arc::clone(&seat.spec)), seat, accounts, disk, options, now)
    }

    /// The same for a node that knows of some epochs beforehand, as one must that joins in them.
    pub fn open_with(
        known: &Epochs,
        seat: Seat,
        accounts: &[GenesisAccount],
        disk: Disk,
        options: Options,
        now: Time,
    ) -> Result<Self, NodeError> {
        let read_accounts = |visit: &mut dyn FnMut(&GenesisAccount)| {
            accounts.iter().for_each(visit);
            Ok(())
        };
        Self::open_lazily(known, seat, &read_accounts, disk, options, now)
    }

    /// The same where the accounts of genesis are read only if the node has no tables yet.
    #[doc(hidden)]
    pub fn open_lazily(
        known: &Epochs,
        seat: Seat,
        accounts: ReadAccounts,
        disk: Disk,
        options: Options,
        now: Time,
    ) -> Result<Self, NodeError> {
        let mut chain = Chain::open(disk.store, known, seat.node, accounts, options.window.max(1))?;
        let mut log = round::open_log(disk.log, &seat, &chain)?;
        let has_jumped = options.fork.is_none() && chain.jump_to_epoch(options.pinned_epoch)?;
        let tip = chain.tip().round;
        if log.may_lack(tip.next()) && options.sign_without_log {
            // Pruned rounds stay closed, also at a later start that reaches no peer.
            let closed = tip.max(options.final_at_peers);
            log.bound_loss(closed, closed)?;
        } else if log.may_lack(tip.next()) {
            tracing::warn!(
                "the signing log is missing or damaged, so this node signs nothing until the \
                 round in progress has ended; if the chain cannot go on without it, see \
                 `vers node run --sign-without-log`"
            );
        }

        let mut context = Context::new(seat, chain, now);
        context.fork = options.fork;
        let mut replica = Self {
            rounds: Rounds::new(&mut context, log)?,
            upkeep: Upkeep::default(),
            queries: Queries::new(&context),
            keeper: Keeper::open(&context, options.mempool_capacity)?,
            spread: Spread::default(),
            recovery: Recovery::new(&context),
            history: HistoryFetch::new(&context),
            clients: Clients::new(&context, options.client_bytes_per_second),
            failure: None,
            context,
        };
        if let Some(fork) = options.fork {
            forks::tell_operator(fork);
        } else if !replica.is_sound() {
            replica.distrust_tables(if has_jumped {
                Damage::Jumped
            } else {
                Damage::LeftUnsound
            })?;
        }
        Ok(replica)
    }

    /// The node's place in the epoch of the round in progress, with its key.
    pub fn seat(&self) -> &Arc<Seat> {
        &self.context.seat
    }

    /// The epochs that the node knows. While it catches up, some may be ahead of its round.
    pub fn epochs(&self) -> &Epochs {
        self.context.epochs()
    }

    /// The epoch whose nodes are its peers: the latest that it knows of which it is a member.
    pub fn roster(&self) -> &Arc<Spec> {
        &self.context.roster
    }

    /// The round in progress.
    pub fn round(&self) -> Round {
        self.rounds.engine().round()
    }

    /// The node's tip and tables.
    pub fn ledger(&self) -> &Ledger {
        &self.context.chain.ledger
    }

    /// The tables, for a test to damage.
    pub fn ledger_mut(&mut self) -> &mut Ledger {
        &mut self.context.chain.ledger
    }

    /// Whether the node trusts its tables. It does not while it rebuilds them.
    pub fn is_sound(&self) -> bool {
        self.context.chain.is_sound()
    }
}

#[cfg(test)]
mod tests {
    use vers_chain::{NodeIndex, Round};

    use super::*;
    use crate::signing_log::SigningLog;
    use crate::testing::Network;

    #[test]
    fn a_round_that_a_peer_has_proven_stays_closed_after_a_restart_without_that_peer() {
        let network = Network::new();
        for final_at_peers in [Round(9), Round(0)] {
            let options = Options { sign_without_log: true, final_at_peers, ..Options::default() };
            let (seat, disk) = network.seat_and_disk();
            Replica::open(seat, &[], disk, options, Time::ZERO).unwrap();
            let file = network.seat_and_disk().1.log;
            let log = SigningLog::open(file, &network.spec, NodeIndex(0), Round(0)).unwrap();
            assert!(!log.covers(Round(9)) && log.covers(Round(10)), "{final_at_peers}");
        }
    }
}
