//! Paying one transfer.

use std::sync::{Arc, Mutex, PoisonError};

use anyhow::bail;
use vers_chain::{AccountId, Hash, Receiver};
use vers_node::api::Refusal;
use vers_node::{Order, OrderError};

use super::{Payee, Sending, ShardChoice, is_far_above, smallest_shard};
use crate::exit::{self, Answer, Failure};
use crate::logs::Format;
use crate::output::{Out, remark};
use crate::watch;

/// The hash and the nonce of the transfer that may become final, once one has been signed.
type Live = Arc<Mutex<Option<(Hash, u64)>>>;

impl Sending {
    pub(super) fn pay_one(
        &self,
        from: AccountId,
        to: Payee,
        amount: u64,
        (nonce, replaces): (Option<u64>, bool),
    ) -> Answer {
        let to = match (to, self.shard) {
            (Payee::Account(id), _) => Receiver::Account(id),
            (Payee::Key(owner), None) => Receiver::New { shard: from.shard, owner },
            (Payee::Key(owner), Some(ShardChoice::Numbered(shard))) => {
                Receiver::New { shard, owner }
            }
            (Payee::Key(owner), Some(ShardChoice::Smallest)) => {
                Receiver::New { shard: smallest_shard(self.nodes.first())?, owner }
            }
        };
        let mut order = Order::new(from, to, amount);
        order.fee = self.fee.unwrap_or(0);
        order.pays_least_fee = self.fee.is_none();
        order.nonce = nonce;
        order.timeout = self.timeout;
        order.replaces = replaces;
        if let Some(nonce) = nonce {
            self.heed_pending(nonce, &mut order)?;
        }
        self.question_fee(&order)?;

        let live = report_interruption(self.out)?;
        let paid = order.pay_noting(
            &self.key_of(from),
            &|| self.nodes.urls(),
            &self.nodes.roots,
            &mut |transfer, hash| {
                *live.lock().unwrap_or_else(PoisonError::into_inner) = Some((hash, transfer.nonce));
            },
        );
        // From here on the outcome is known, and a signal must not report it as open.
        std::mem::forget(live.lock());
        let found = paid.map_err(|error| self.explain(&error, &order))?;

        let new = if matches!(to, Receiver::New { .. }) { "the new account " } else { "" };
        let fee = match found.transfer.fee {
            0 => String::new(),
            fee => format!(" for a fee of {fee}"),
        };
        self.out.print(&found, || {
            format!(
                "Sent {amount} from {from} to {new}{}{fee}, final in round {}.\ntransfer {}",
                found.receiver, found.round, found.hash
            )
        })
    }

    /// Asks or warns before a fee that looks like a slip of the hand.
    fn question_fee(&self, order: &Order) -> Answer {
        let Order { fee, amount, .. } = *order;
        if !is_far_above(fee.into(), amount.into()) {
            return Ok(());
        }
        let least = self.nodes.first().status().map_or(0, |status| status.fees().least(order.to));
        if !is_far_above(fee.into(), least.into()) {
            return Ok(());
        }
        let doubt = format!(
            "fee of {fee} is far above both the amount, {amount}, and the least fee, {least}"
        );
        if self.asks {
            return self.ask(&format!("The {doubt}. Fees are burned. Pay it?"));
        }
        self.out.warn(format!("the {doubt}"));
        Ok(())
    }

    /// Outbids the transfer that an order is to replace, and warns of a gap before its nonce.
    fn heed_pending(&self, nonce: u64, order: &mut Order) -> Answer {
        let pending = match self.nodes.first().pending(order.from) {
            Ok(pending) => pending,
            Err(error) if order.replaces => {
                bail!(Failure::new(
                    error.kind(),
                    format!("cannot see the transfer to replace: {error}")
                ))
            }
            Err(_) => return Ok(()),
        };
        let old = pending.transfers.iter().find(|waiting| waiting.transfer.nonce == nonce);
        if let Some(old) = old.filter(|_| order.replaces && order.pays_least_fee) {
            order.fee = old.transfer.fee.saturating_add(1);
        }
        if pending.next_free_nonce < nonce && !self.out.json {
            remark(format!(
                "note: no transfer of {} has nonce {}, so this one waits until one does",
                order.from, pending.next_free_nonce
            ));
        }
        Ok(())
    }

    fn explain(&self, error: &OrderError, order: &Order) -> anyhow::Error {
        if let OrderError::NotOwner { from, owner } = *error {
            return self.not_owner(from, owner);
        }
        let round = match *error {
            OrderError::PaidAlready { round, .. } => Some(round),
            _ => None,
        };
        let nonce = error.live_nonce().or(order.nonce).map(|nonce| nonce.to_string());
        let kind = match error {
            // The transfer that was to be replaced may have been this very payment, at a fee that is not known here.
            OrderError::NonceSpent { .. } if order.replaces => "ambiguous",
            _ => error.kind(),
        };
        let failure = Failure::new(kind, in_terms_of_flags(error, order));
        failure.with("hash", error.hash()).with("nonce", nonce).with("round", round).into()
    }
}

/// Has a signal end the process with a message that says whether the payment may still go through.
fn report_interruption(out: Out) -> std::io::Result<Live> {
    let live = Live::default();
    let seen = Arc::clone(&live);
    watch::on_signal(move || {
        // The lock is held until the process has ended, so nothing more is signed.
        let live = seen.lock().unwrap_or_else(PoisonError::into_inner);
        let failure = match *live {
            None => Failure::new(
                "interrupted",
                "interrupted before anything was signed, so nothing was paid",
            ),
            Some((hash, nonce)) => {
                let message = format!(
                    "interrupted, but transfer {hash} may still become final; `vers tx` shows whether it has, and {}",
                    safe_retry(nonce)
                );
                Failure::new("undecided", message)
                    .with("hash", Some(hash))
                    .with("nonce", Some(nonce.to_string()))
            }
        };
        std::process::exit(exit::code(Err(failure.into()), out.json, Format::Text).into());
    })?;
    Ok(live)
}

fn safe_retry(nonce: u64) -> String {
    format!("to try again and never pay twice, add --nonce {nonce}")
}

fn in_terms_of_flags(error: &OrderError, order: &Order) -> String {
    let from = order.from;
    match *error {
        OrderError::Refused { refusal: Refusal::NonceTaken, .. } => {
            format!("{error}; `vers pending {from}` lists it, and to take its place add --replace")
        }
        OrderError::Refused { nonce, refusal: Refusal::InsufficientBalance { .. }, .. }
            if order.nonce.is_none() =>
        {
            format!(
                "{error}; `vers pending {from}` lists any waiting transfers that hold its funds; {}",
                safe_retry(nonce)
            )
        }
        OrderError::Refused { refusal: Refusal::FeeTooLow { least }, .. } if order.replaces => {
            format!(
                "the transfer was refused: to take that place it needs a fee of {least} or more"
            )
        }
        OrderError::NonceSpent { .. } if order.replaces => {
            "this was not paid, since its nonce is spent: the transfer \
             that it was to replace is final, or an earlier replacement is"
                .into()
        }
        OrderError::Undecided { .. } if order.nonce.is_some() => {
            format!("{error}; `vers pending {from}` lists it, and --replace changes it")
        }
        _ => match error.live_nonce().filter(|_| order.nonce.is_none()) {
            Some(nonce) => format!("{error}; {}", safe_retry(nonce)),
            None => error.to_string(),
        },
    }
}
