//! A scenario's load. It is no attack, but it is scripted at each node like one.
//!
//! Every keeper derives the same transfers from the seed, and offers them to its own mempool as a
//! round begins. So the load is the same on processes as in the simulator, and needs no client.

use std::collections::BTreeMap;

use rand::RngExt;
use vers_chain::{AccountId, Receiver, Round, Shard, Transfer};
use vers_node::{NodeError, Output};

use super::{Adversary, Context, offer};
use crate::account_key;
use crate::scenario::rows::LOAD;

/// How many rounds' worth a keeper offers again if their blocks were not accepted.
const BACKLOG: u64 = 4;

#[derive(Default)]
pub(super) struct ScriptedLoad {
    offered: Round,
    /// For each sender, the nonce up to which transfers were offered.
    due: BTreeMap<AccountId, u64>,
}

fn transfer(context: &Context, from: AccountId, nonce: u64) -> Transfer {
    let mut rng = context.rng(("load", from, nonce));
    let receiver = AccountId::new(
        Shard(rng.random_range(0..context.spec().settings().shards)),
        rng.random_range(LOAD),
    );
    let to = if rng.random_ratio(1, 32) {
        Receiver::New { shard: receiver.shard, owner: account_key(receiver).public() }
    } else {
        Receiver::Account(receiver)
    };
    let amount = rng.random_range(1..100);
    let fee = context.spec().fees().least(to) + rng.random_range(0..3);
    Transfer { from, nonce, to, amount, fee }
}

impl Adversary for ScriptedLoad {
    fn rewrite(
        &mut self,
        context: &mut Context,
        outputs: Vec<Output>,
    ) -> Result<Vec<Output>, NodeError> {
        let round = context.replica.round();
        let per_round = u64::from(context.scenario.transfers_per_round);
        let shard = context.spec().kept_shard(context.seat().node);
        let Some(shard) =
            shard.filter(|_| per_round > 0 && self.offered < round && context.replica.is_sound())
        else {
            return Ok(outputs);
        };
        self.offered = round;

        let senders = LOAD.len() as u64;
        let mut transfers = Vec::new();
        for (turn, id) in (0..).zip(LOAD.map(|row| AccountId::new(shard, row))) {
            let Some(account) = context.replica.ledger().account(id) else { continue };
            // The senders take turns. This counts one sender's transfers up to the end of a round.
            let through = |round: Round| (round.0 * per_round + senders - 1 - turn) / senders;
            let due = self.due.entry(id).or_default();
            *due = account.nonce.max(*due) + through(round) - through(round.minus(1));
            *due = (account.nonce + (BACKLOG * per_round).div_ceil(senders)).min(*due);
            let nonces = account.nonce..*due;
            if nonces.is_empty() {
                continue;
            }
            let key = account_key(id);
            transfers.extend(
                nonces.map(|nonce| transfer(context, id, nonce).sign(&key, context.spec().id())),
            );
        }
        offer(context.replica, context.alarm, &transfers);
        Ok(outputs)
    }
}
