//! Paying every row of a CSV file.

use std::path::PathBuf;

use anyhow::{Context, bail};
use serde_json::json;
use vers_chain::AccountId;
use vers_client::payout::{Options, Payout, PayoutError, Plan};

use super::{Sending, ShardChoice, is_far_above};
use crate::exit::{Answer, Usage};
use crate::output::{count, remark};
use crate::watch::{self, Interrupt};

#[derive(clap::Args)]
#[command(next_help_heading = "Paying a file")]
pub(super) struct Flags {
    /// Pay each row of this file once, however often it is run. The columns are to and amount, and optionally from and shard
    #[arg(long, value_name = "FILE", conflicts_with_all = ["to", "amount", "nonce", "replace"])]
    csv: Option<PathBuf>,
    /// Where to record which rows are paid [default: the file's name with .paid added]
    #[arg(long, value_name = "FILE", requires = "csv", conflicts_with = "to")]
    journal: Option<PathBuf>,
    /// Check the file and show what is left to pay, and pay nothing
    #[arg(long, requires = "csv", conflicts_with = "to")]
    dry_run: bool,
}

impl Sending {
    pub(super) fn pay_file(&self, from: Option<AccountId>, flags: Flags) -> Answer {
        let path = flags.csv.context("name a file with --csv")?;
        let mut options = Options::default();
        options.from = from;
        options.shard = match self.shard {
            None => None,
            Some(ShardChoice::Numbered(shard)) => Some(shard),
            Some(ShardChoice::Smallest) => bail!(Usage(
                "--shard smallest could mean another shard when the payout is resumed; with --csv, give a number".into()
            )),
        };
        options.fee = self.fee;
        options.journal = flags.journal;
        options.timeout = self.timeout;
        options.roots = self.nodes.roots.clone();

        let urls = || self.nodes.urls();
        let keys = |from| self.key_of(from);
        let explain = |error| match error {
            PayoutError::NotOwner { from, owner } => self.not_owner(from, owner),
            error => error.into(),
        };
        let mut payout = Payout::open(&path, options, &urls)?;
        let plan = payout.plan(&keys).map_err(explain)?;
        if flags.dry_run {
            return self.out.print(&plan, || plan_text(&plan));
        }
        if plan.paid_rows < plan.rows {
            self.announce(&plan)?;
            let interrupt = Interrupt::catch()?;
            let bar = watch::bar().with_message("paying rows");
            bar.set_length(plan.rows as u64);
            let paid = payout.pay(&keys, &mut |paid| {
                bar.set_position(paid as u64);
                interrupt.flow()
            });
            paid.map_err(explain)?;
        }
        self.report(&payout, &plan)
    }

    /// Shows the total, and on a terminal asks whether to pay it.
    fn announce(&self, plan: &Plan) -> Answer {
        if self.asks || !self.out.json {
            remark(plan_text(plan));
        }
        if let Some(fee) = self.fee.filter(|_| is_far_above(plan.fees, plan.amount)) {
            self.out.warn(format!("at {fee} a row, the fees are far above the amounts"));
        }
        if self.asks { self.ask("Pay this?") } else { Ok(()) }
    }

    fn report(&self, payout: &Payout<'_>, plan: &Plan) -> Answer {
        let transfers: Vec<_> = payout.paid().collect();
        let amount: u128 = transfers.iter().map(|row| u128::from(row.amount)).sum();
        let fees: u128 = transfers.iter().map(|row| u128::from(row.fee)).sum();
        let journal = payout.journal_path().display().to_string();
        let paid_now = plan.rows - plan.paid_rows;
        let value = json!({
            "rows": plan.rows,
            "paid_now": paid_now,
            "amount": amount.to_string(),
            "fees": fees.to_string(),
            "journal": journal,
            "transfers": transfers,
        });
        self.out.print(&value, || {
            format!(
                "Paid {} now, and {} earlier: {amount} in all, and {fees} in fees.\n\
                 Keep {journal}, since without it the file would be paid again.",
                count(paid_now, "row"),
                plan.paid_rows
            )
        })
    }
}

fn plan_text(plan: &Plan) -> String {
    let mut text = format!(
        "To pay: {} from {}, for {} and {} in fees, which is {} in total.",
        count(plan.rows - plan.paid_rows, "row"),
        count(plan.senders, "account"),
        plan.amount,
        plan.fees,
        plan.amount + plan.fees
    );
    if plan.new_accounts > 0 {
        text += &format!("\nThis opens {}.", count(plan.new_accounts, "account"));
    }
    if plan.paid_rows > 0 {
        text += &format!(
            "\nEarlier runs have paid {} of the file's {} rows.",
            plan.paid_rows, plan.rows
        );
    }
    text
}
