//! Gathering the signed shares that prove an account to a client, and signing this node's own.

use std::collections::{BTreeMap, BTreeSet};

use vers_chain::store::StoreError;
use vers_chain::{AccountId, Hash, NodeIndex, Round, Spec, Tip};
use vers_consensus::Retry;

use super::chain::Chain;
use super::context::Context;
use crate::api::{ApiError, Response};
use crate::{AccountProof, Message, RequestId, SignedShare};
use vers_client::Place;

/// The most proofs under way at once.
const MAX_PROOFS: usize = 64;

/// How often the nodes that have not answered are asked, before a proof is given up.
const TRIES: u32 = 3;

struct Gathering {
    request: RequestId,
    id: AccountId,
    epoch: u32,
    tip: Tip,
    silent: BTreeSet<NodeIndex>,
    shares: Vec<SignedShare>,
    retry: Retry,
}

impl Gathering {
    fn new(context: &Context, request: RequestId, id: AccountId, tip: &Tip) -> Self {
        let spec = context.spec();
        Self {
            request,
            id,
            epoch: spec.epoch(),
            tip: tip.clone(),
            silent: spec.nodes().collect(),
            shares: Vec::new(),
            retry: Retry::at(context.now()),
        }
    }

    /// The proof, from the fewest shares that make one.
    fn proof(&self, spec: &Spec) -> Option<AccountProof> {
        AccountProof::from_shares(&self.shares, self.id, &self.tip, spec)
    }
}

fn needed(spec: &Spec) -> usize {
    spec.share_params().group_threshold() as usize
}

#[derive(Default)]
pub(super) struct Proofs {
    last_id: u64,
    open: BTreeMap<u64, Gathering>,
}

impl Proofs {
    /// Starts one for an account that exists at `tip`.
    pub(super) fn start(
        &mut self,
        context: &Context,
        request: RequestId,
        id: AccountId,
        tip: &Tip,
    ) -> Result<(), ApiError> {
        if self.open.len() >= MAX_PROOFS {
            return Err(ApiError::Busy);
        }
        self.last_id += 1;
        self.open.insert(self.last_id, Gathering::new(context, request, id, tip));
        Ok(())
    }

    pub(super) fn tend(&mut self, context: &mut Context, tip: &Tip) {
        let mut failed = Vec::new();
        for (&number, open) in &mut self.open {
            if open.epoch != context.spec().epoch() {
                *open = Gathering::new(context, open.request, open.id, tip);
            }
            let patience = context.patience();
            if !open.retry.is_due_or_set(&mut context.alarm, patience) {
                continue;
            }
            if open.retry.tries() > TRIES || open.silent.is_empty() {
                failed.push(number);
                continue;
            }
            let epoch = *context.spec().epoch_hash();
            for &node in &open.silent {
                context.send(
                    node,
                    Message::GetSignedShare(number, epoch, open.tip.round, open.id.row),
                );
            }
        }
        for open in failed.iter().filter_map(|number| self.open.remove(number)) {
            let error = ApiError::TooFewShares {
                answers: open.shares.len(),
                needed: needed(context.spec()),
            };
            context.respond(open.request, Err(error));
        }
    }

    /// Takes a share. One whose signature fails may answer an earlier question under the same number.
    pub(super) fn receive(
        &mut self,
        context: &mut Context,
        from: NodeIndex,
        number: u64,
        share: SignedShare,
    ) {
        let spec = context.spec();
        let Some(open) = self.open.get_mut(&number).filter(|open| open.epoch == spec.epoch())
        else {
            return;
        };
        let place = Place { round: open.tip.round, counts: &open.tip.state.rows, row: open.id.row };
        if share.node != from || !share.verify(place, spec) || !open.silent.remove(&from) {
            return;
        }
        open.shares.push(share);
        if let Some(proof) = open.proof(spec) {
            context.respond(open.request, Ok(Response::AccountProof(Box::new(proof))));
            self.open.remove(&number);
        }
    }
}

/// This node's signed share of a row after `round`, if it has a sound one in the code of that `epoch`.
pub(super) fn sign(
    context: &mut Context,
    chain: &Chain,
    to: NodeIndex,
    epoch: Hash,
    round: Round,
    row: u32,
) -> Result<Option<SignedShare>, StoreError> {
    let spec = context.spec();
    let may_sign = chain.is_sound() && context.is_member() && chain.archive.knows_its_epoch();
    if !may_sign || epoch != *spec.epoch_hash() || round.next() < spec.first_round() {
        return Ok(None);
    }
    let state = if round == chain.tip().round {
        Some(chain.tip().state.clone())
    } else if round == Round(0) {
        Some(spec.genesis_tip().state)
    } else {
        chain.archive.outcome(round)?.map(|outcome| outcome.state)
    };
    let Some(state) = state else { return Ok(None) };
    let Some(past) = chain.archive.rows_at(chain.ledger.share(), round, row, 1)? else {
        return Ok(None);
    };
    context.budgets.charge(to, past.bytes_read);
    let place = Place { round, counts: &state.rows, row };
    Ok(past.rows.first().map(|share| SignedShare::new(share, place, &context.seat)))
}
