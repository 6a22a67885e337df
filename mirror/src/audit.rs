//! Applying final rounds to plain tables.
//!
//! Voting nodes check a block's claims on coded shares, and most of them take its signatures on the word of a+1 others.
//! A mirror holds every shard in the clear and checks everything itself, so it would notice if either went wrong.

use vers_chain::rules::{self, Malformed};
use vers_chain::{
    Account, AccountId, AmendmentError, Block, Body, Change, Changes, Hash, Outcome, PublicState,
    Receiver, Shard, SignedTransfer, Spec, Tip,
};

/// What is wrong with a round that the chain has made final.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the messages say what each field is")]
pub enum Violation {
    #[error("the block of shard {0} names another round, parent, shard or leader")]
    Misplaced(Shard),
    #[error("the block of shard {0} is over the size limit")]
    TooLarge(Shard),
    #[error("the block of shard {shard} is malformed: {cause}")]
    Malformed { shard: Shard, cause: Malformed },
    #[error("the block of shard {shard} holds an invalid amendment: {cause}")]
    Amendment { shard: Shard, cause: AmendmentError },
    #[error("two amendments were accepted")]
    TwoAmendments,
    #[error("a block claims that {0} has another owner than it has, which is a theft")]
    WrongOwner(AccountId),
    #[error(
        "a block claims that the nonce of {account} is {claimed} while it is {actual}, which is a replay"
    )]
    WrongNonce { account: AccountId, claimed: u64, actual: u64 },
    #[error(
        "a block claims that {account} holds {claimed} while it holds {actual}, which allows an overspend"
    )]
    WrongBalance { account: AccountId, claimed: u64, actual: u64 },
    #[error("a transfer in the block of shard {0} is not signed by its sender's owner")]
    BadSignature(Shard),
    #[error("a leader is punished on evidence that does not hold")]
    Evidence,
    #[error(
        "the outcome's row counts, burned fees or jail terms are not those that its blocks lead to"
    )]
    State,
}

/// A transfer that has been applied.
pub(crate) struct Applied {
    pub(crate) signed: SignedTransfer,
    pub(crate) hash: Hash,
    pub(crate) receiver: AccountId,
    /// What the sender and the receiver held afterwards.
    pub(crate) balances: (u64, u64),
}

/// The whole state, in the clear.
pub(crate) struct Ledger {
    pub(crate) tip: Tip,
    /// By shard and row. Their lengths are those of the tip's public state.
    pub(crate) tables: Vec<Vec<Account>>,
}

impl Ledger {
    /// An account that is known to exist.
    pub(crate) fn account(&self, id: AccountId) -> &Account {
        &self.tables[id.shard.index()][id.row as usize]
    }

    fn account_mut(&mut self, id: AccountId) -> &mut Account {
        &mut self.tables[id.shard.index()][id.row as usize]
    }

    /// Checks the round after the tip, and applies it unless it is invalid. `blocks` are those that it accepted, and
    /// `spec` is its epoch.
    pub(crate) fn apply(
        &mut self,
        outcome: &Outcome,
        blocks: &[Block],
        spec: &Spec,
    ) -> Result<Vec<Applied>, Violation> {
        let mut bodies = Vec::new();
        let mut change = None;
        for block in blocks {
            self.check_header(block, outcome, spec)?;
            if !block.is_amending() {
                bodies.push(self.check_body(block, spec)?);
            } else if change.replace(check_amendment(block, spec)?).is_some() {
                return Err(Violation::TwoAmendments);
            }
        }
        self.check_evidence(outcome, spec)?;
        let changes = Changes::new(&bodies, &self.tip.state.rows);
        let state = self.tip.state.after(outcome.round, &changes, &outcome.evidence, spec);
        if change.iter().fold(state, PublicState::amended) != outcome.state {
            return Err(Violation::State);
        }

        let transfers = bodies.iter().flat_map(Body::transfers);
        let applied = transfers.map(|signed| self.transfer(signed, spec.id())).collect();
        self.tables.resize(outcome.state.rows.len(), Vec::new());
        self.tip = outcome.tip();
        Ok(applied)
    }

    fn check_header(&self, block: &Block, outcome: &Outcome, spec: &Spec) -> Result<(), Violation> {
        let shard = block.header.shard;
        let verdict = outcome.verdicts.get(shard.index()).and_then(|verdict| verdict.block());
        let is_placed = verdict == Some(block.hash(spec))
            && outcome.accepted().filter(|&hash| Some(hash) == verdict).count() == 1
            && block.header.follows(&self.tip, spec);
        if !is_placed {
            return Err(Violation::Misplaced(shard));
        }
        let is_within_limit =
            block.body.len() <= spec.settings().max_block_bytes as usize || block.is_whole(spec);
        if is_within_limit { Ok(()) } else { Err(Violation::TooLarge(shard)) }
    }

    fn check_body(&self, block: &Block, spec: &Spec) -> Result<Body, Violation> {
        let shard = block.header.shard;
        let body = rules::check_with_fees(block, &self.tip.state, spec.fees())
            .map_err(|cause| Violation::Malformed { shard, cause })?;
        for sender in &body.senders {
            let (account, claim, held) = (sender.id, sender.claim, self.account(sender.id));
            if claim.owner != held.owner {
                return Err(Violation::WrongOwner(account));
            }
            if claim.nonce != held.nonce {
                return Err(Violation::WrongNonce {
                    account,
                    claimed: claim.nonce,
                    actual: held.nonce,
                });
            }
            if claim.balance != held.balance {
                return Err(Violation::WrongBalance {
                    account,
                    claimed: claim.balance,
                    actual: held.balance,
                });
            }
        }
        if body.transfer_count() > 0 && !rules::signatures_hold(&body, spec.id(), |_, _| false) {
            return Err(Violation::BadSignature(shard));
        }
        Ok(body)
    }

    fn check_evidence(&self, outcome: &Outcome, spec: &Spec) -> Result<(), Violation> {
        let holds = outcome
            .evidence
            .iter()
            .all(|evidence| self.tip.state.is_new(evidence) && evidence.verify(spec));
        if holds { Ok(()) } else { Err(Violation::Evidence) }
    }

    /// A sender spends no more than it held before the round, and the supply is below 2^63, so nothing overflows.
    fn transfer(&mut self, signed: SignedTransfer, chain: &Hash) -> Applied {
        let transfer = signed.transfer;
        let sender = self.account_mut(transfer.from);
        sender.balance -= transfer.amount + transfer.fee;
        sender.nonce += 1;
        let receiver = match transfer.to {
            Receiver::Account(id) => id,
            Receiver::New { shard, owner } => {
                let table = &mut self.tables[shard.index()];
                table.push(Account { owner, balance: 0, nonce: 0 });
                AccountId::new(shard, (table.len() - 1) as u32)
            }
        };
        self.account_mut(receiver).balance += transfer.amount;
        let balances = (self.account(transfer.from).balance, self.account(receiver).balance);
        Applied { signed, hash: transfer.hash(chain), receiver, balances }
    }
}

fn check_amendment(block: &Block, spec: &Spec) -> Result<Change, Violation> {
    let checked = block.amendment().and_then(|amendment| {
        amendment.check(spec, block.header.round)?;
        Ok(amendment.change)
    });
    checked.map_err(|cause| Violation::Amendment { shard: block.header.shard, cause })
}
