//! A chain's fees: the flags that set a new one's, and their description.

use vers_chain::Fees;

use crate::send::amount;

#[derive(clap::Args)]
pub(crate) struct FeeFlags {
    /// The least fee of any transfer. Fees are burned [default: 0]
    #[arg(long, value_name = "N", allow_negative_numbers = true, value_parser = amount)]
    pub(crate) min_fee: Option<u64>,
    /// What a transfer that opens an account pays on top of that [default: 0]
    #[arg(long, value_name = "N", allow_negative_numbers = true, value_parser = amount)]
    pub(crate) opening_fee: Option<u64>,
}

impl FeeFlags {
    pub(crate) fn fees(&self) -> Fees {
        Fees::new(self.min_fee.unwrap_or(0), self.opening_fee.unwrap_or(0))
    }
}

pub(crate) fn in_words(fees: Fees) -> String {
    format!("{} a transfer, and {} more to open an account", fees.min_fee, fees.opening_fee)
}
