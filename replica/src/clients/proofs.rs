//! Gathering the signed shares that prove an account to a client.

use std::collections::BTreeSet;

use vers_chain::{AccountId, Hash, NodeIndex, Tip};
use vers_client::api::ApiError;
use vers_client::{AccountProof, Place, SignedShare};

use super::reads;
use crate::context::{Asker, Context, Timer};
use crate::inquiry::{Audience, Inquiries, Question, TRIES};
use crate::request::Response;
use crate::storage::MAX_UNDO_COST;
use crate::wire::Message;

/// The most proofs under way at once.
const MAX_PROOFS: usize = 64;

/// The shares of one account's row as of `tip`, in the code of the round in progress.
struct Gathering {
    asker: Asker,
    account: AccountId,
    epoch: Hash,
    tip: Tip,
    /// Those whose signatures hold.
    shares: Vec<SignedShare>,
}

impl Question for Gathering {
    const TIMER: Timer = Timer::Proofs;

    fn message(&self, id: u64) -> Message {
        Message::GetSignedShare(id, self.epoch, self.tip.round, self.account.row)
    }

    fn answer_cost(&self) -> usize {
        MAX_UNDO_COST
    }

    fn tries(&self, awaited: &BTreeSet<NodeIndex>, _: &Context) -> u32 {
        if awaited.is_empty() { 1 } else { TRIES }
    }
}

pub(crate) struct Proofs(Inquiries<Gathering>);

impl Proofs {
    pub(super) fn new(context: &Context) -> Self {
        Self(Inquiries::new(context))
    }

    pub(crate) fn start(
        &mut self,
        context: &mut Context,
        asker: Asker,
        account: AccountId,
    ) -> Result<(), ApiError> {
        reads::rows_from(context, account)?;
        self.0.check_room(MAX_PROOFS)?;
        self.gather(context, asker, account);
        Ok(())
    }

    fn gather(&mut self, context: &mut Context, asker: Asker, account: AccountId) {
        let (epoch, tip) = (*context.spec().epoch_hash(), context.tip().clone());
        self.0.start(
            context,
            Audience::Signers,
            Gathering { asker, account, epoch, tip, shares: Vec::new() },
        );
    }

    /// Drops the shares so far, and asks for them as of the present tip.
    pub(super) fn restart(&mut self, context: &mut Context) {
        for Gathering { asker, account, .. } in self.0.cancel(|_| true) {
            self.gather(context, asker, account);
        }
    }

    pub(super) fn tend(&mut self, context: &mut Context) {
        for Gathering { asker, shares, .. } in self.0.tend(context) {
            let needed = context.spec().share_params().group_threshold() as usize;
            context.respond(asker, Err(ApiError::TooFewShares { answers: shares.len(), needed }));
        }
    }

    /// Takes a share. One whose signature fails is not held against its sender, since it may answer a question
    /// that had the same id before a restart.
    pub(crate) fn receive(
        &mut self,
        context: &mut Context,
        from: NodeIndex,
        id: u64,
        share: SignedShare,
    ) {
        let Some(inquiry) = self.0.answered(id) else { return };
        let Gathering { account, tip, .. } = &inquiry.question;
        let place = Place { round: tip.round, counts: &tip.state.rows, row: account.row };
        if share.node != from
            || !share.verify(place, context.spec())
            || !inquiry.accept(from, context)
        {
            return;
        }
        let Gathering { asker, account, tip, shares, .. } = &mut inquiry.question;
        shares.push(share);
        if let Some(proof) = AccountProof::from_shares(shares, *account, tip, context.spec()) {
            context.respond(*asker, Ok(Response::AccountProof(Box::new(proof))));
            self.0.finish(id);
        }
    }
}
