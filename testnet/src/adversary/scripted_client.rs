//! A scenario's clients. In each round one node is sent a transfer and is asked three questions,
//! whose answers are left for the judge.

use rand::RngExt;
use vers_chain::{Account, AccountId, Round, Shard};
use vers_node::api::{AccountInfo, Request, Response};
use vers_node::{Input, Machine, NodeError, Output, RequestId};

use super::{Adversary, Context, payment};
use crate::judge::trace::Observation;
use crate::scenario::rows;
use crate::{FUNDED_ACCOUNTS, account_key};

/// The ids of its requests start here, far past those of any real client. One for a round's blocks
/// has that round added.
const FIRST_ID: u64 = 1 << 63;

#[derive(Default)]
pub(super) struct ScriptedClient {
    asked: Round,
}

fn request(context: &mut Context, id: u64, request: Request) {
    let now = context.alarm.now();
    context.replica.handle(now, Input::Request(RequestId(id), request));
    context.alarm.set(now);
}

fn visit(context: &mut Context, round: Round) {
    let mut rng = context.rng(("client", round));
    let nodes = context.spec().nodes();
    let visited = nodes.clone().nth(rng.random_range(0..nodes.len() as u16).into());
    // A node that joins goes through rounds in which another had its index.
    if visited.and_then(|node| context.spec().key(node)) != Some(&context.seat().key.public()) {
        return;
    }
    let shard = Shard(rng.random_range(0..context.spec().settings().shards));
    request(context, FIRST_ID, Request::Accounts(AccountId::new(shard, 0), rows::COUNT));
    request(context, FIRST_ID, Request::AccountProof(AccountId::new(shard, rows::LOAD.start)));
    let old = rng.random_range(0..round.0);
    request(context, FIRST_ID + old, Request::Blocks(Round(old)));

    // Each transfer has a sender of its own, so that none waits for another.
    if round.0 <= FUNDED_ACCOUNTS.into() && shard.0 < context.scenario.blueprint.settings.shards {
        let from = AccountId::new(shard, round.0 as u32 - 1);
        let signed =
            payment(from, 0, 1, context.spec()).sign(&account_key(from), context.spec().id());
        request(context, FIRST_ID, Request::Submit(vec![signed]));
        context.observations.push(Observation::Submitted { round, from });
    }
}

/// What the judge is told of an answer.
fn observation(context: &Context, id: u64, response: Response) -> Option<Observation> {
    match response {
        Response::Accounts(found) => {
            let first = found.first()?;
            let accounts = found.iter().map(|info| Account {
                owner: info.owner,
                balance: info.balance,
                nonce: info.nonce,
            });
            let accounts = accounts.collect();
            Some(Observation::AnsweredAccounts { round: first.round, first: first.id, accounts })
        }
        Response::AccountProof(proof) => {
            let AccountInfo { id: first, round, owner, balance, nonce, .. } = proof.account;
            let holds = proof.verify(first, context.replica.epochs().get(proof.epoch)?).is_ok();
            // No account has this balance, so a proof that does not hold counts as a false answer.
            let account = Account { owner, balance: if holds { balance } else { u64::MAX }, nonce };
            Some(Observation::AnsweredAccounts { round, first, accounts: vec![account] })
        }
        Response::Blocks(found) => {
            let blocks = found.into_iter().map(|block| (block.hash, block.transfers)).collect();
            Some(Observation::AnsweredBlocks { round: Round(id - FIRST_ID), blocks })
        }
        _ => None,
    }
}

impl Adversary for ScriptedClient {
    fn rewrite(
        &mut self,
        context: &mut Context,
        outputs: Vec<Output>,
    ) -> Result<Vec<Output>, NodeError> {
        let mut sent = Vec::new();
        for output in outputs {
            match output {
                Output::Response(RequestId(id), response) if id >= FIRST_ID => {
                    let answer =
                        response.ok().and_then(|response| observation(context, id, response));
                    context.observations.extend(answer);
                }
                other => sent.push(other),
            }
        }
        let round = context.replica.round();
        if self.asked < round && round <= context.scenario.rounds {
            self.asked = round;
            visit(context, round);
        }
        Ok(sent)
    }
}
