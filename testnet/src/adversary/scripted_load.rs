//! A scenario's load. It is no attack, but it is scripted at each node like one.
//!
//! Every keeper derives the same transfers from the seed, and offers them to its own mempool as a
//! round begins. So the load is the same on processes as in the simulator, and needs no client.

use std::cell::{LazyCell, RefCell};
use std::collections::BTreeMap;

use rand::RngExt;
use vers_chain::{AccountId, Hash, Receiver, Round, SecretKey, Shard, SignedTransfer, Transfer};
use vers_node::{NodeError, Output};

use super::{Adversary, Context, offer};

use crate::scenario::rows::{self, LOAD};
use crate::{FUNDS, account_key};

/// How many rounds' worth a keeper offers again if their blocks were not accepted.
const BACKLOG: u64 = 4;

#[derive(Default)]
pub(super) struct ScriptedLoad {
    offered: Round,
    /// For each sender, the nonce up to which transfers were offered.
    due: BTreeMap<AccountId, u64>,
}

/// The most signed transfers that are remembered.
const MAX_REMEMBERED: usize = 1 << 15;

/// Signs a transfer with its sender's key. In the simulator, all keepers of a shard sign the same transfers, so those are
/// remembered.
fn sign(
    transfer: Transfer,
    key: &LazyCell<SecretKey, impl FnOnce() -> SecretKey>,
    chain: &Hash,
) -> SignedTransfer {
    thread_local! {
        static SIGNED: RefCell<BTreeMap<Hash, SignedTransfer>> = const { RefCell::new(BTreeMap::new()) };
    }
    SIGNED.with_borrow_mut(|signed| {
        if signed.len() == MAX_REMEMBERED {
            signed.clear();
        }
        *signed.entry(transfer.hash(chain)).or_insert_with(|| transfer.sign(key, chain))
    })
}

fn transfer(context: &Context, from: AccountId, nonce: u64) -> Transfer {
    let mut rng = context.rng(("load", from, nonce));
    // Until an added shard has all its scripted rows, nobody else opens one there.
    let rows = &context.replica.ledger().tip().state.rows;
    let shards = rows.iter().take_while(|&&count| count >= rows::COUNT).count().max(1) as u16;
    let receiver = AccountId::new(Shard(rng.random_range(0..shards)), rng.random_range(LOAD));
    let to = if rng.random_ratio(1, 32) {
        Receiver::New { shard: receiver.shard, owner: account_key(receiver).public() }
    } else {
        Receiver::Account(receiver)
    };
    let amount = rng.random_range(1..100);
    let fee = context.spec().fees().least(to) + rng.random_range(0..3);
    Transfer { from, nonce, to, amount, fee }
}

/// The transfers that open the scripted rows of the shards that have been added. The funder's nonces
/// keep them in order.
fn openings(context: &Context) -> Vec<SignedTransfer> {
    let from = AccountId::new(Shard(0), rows::FUNDER);
    let Some(funder) = context.replica.ledger().account(from) else { return Vec::new() };
    let spec = context.spec();
    let added =
        context.scenario.script.added_shards().filter(|shard| shard.0 < spec.settings().shards);
    let ids = added.flat_map(|shard| (0..rows::COUNT).map(move |row| AccountId::new(shard, row)));
    let open = |(nonce, id): (u64, AccountId)| {
        let to = Receiver::New { shard: id.shard, owner: account_key(id).public() };
        let transfer = Transfer { from, nonce, to, amount: FUNDS, fee: spec.fees().least(to) };
        transfer.sign(&account_key(from), spec.id())
    };
    (0..).zip(ids).skip(funder.nonce as usize).map(open).collect()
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
        let Some(shard) = shard.filter(|_| self.offered < round && context.replica.is_sound())
        else {
            return Ok(outputs);
        };
        self.offered = round;

        let senders = LOAD.len() as u64;
        let mut transfers = openings(context);
        for (turn, id) in (0..).zip(LOAD.map(|row| AccountId::new(shard, row))) {
            let Some(account) = context.replica.ledger().account(id) else { continue };
            // The senders take turns. This counts one sender's transfers up to the end of a round.
            let through = |round: Round| (round.0 * per_round + senders - 1 - turn) / senders;
            let due = self.due.entry(id).or_default();
            *due = account.nonce.max(*due) + through(round) - through(round.minus(1));
            *due = (account.nonce + (BACKLOG * per_round).div_ceil(senders)).min(*due);
            let nonces = account.nonce..*due;
            let key = LazyCell::new(|| account_key(id));
            transfers.extend(
                nonces.map(|nonce| sign(transfer(context, id, nonce), &key, context.spec().id())),
            );
        }
        offer(context.replica, context.alarm, &transfers);
        Ok(outputs)
    }
}
