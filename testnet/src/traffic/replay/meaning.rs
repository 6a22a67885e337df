//! The columns whose meaning differs between exports: whether a row took place, and which token it moved.

use std::collections::BTreeSet;

use vers_node::home::sheet::Cell;

/// A message names at most so many tokens.
const NAMED_TOKENS: usize = 4;

fn lowercase(cell: &Cell) -> String {
    cell.text().unwrap_or_default().to_lowercase()
}

fn is_zero(status: &Cell) -> bool {
    ["0", "0.0", "0x0"].contains(&lowercase(status).as_str())
}

fn says_failed(status: &Cell) -> bool {
    let text = lowercase(status);
    text == "false" || ["error", "fail", "revert"].iter().any(|word| text.starts_with(word))
}

fn is_error(error: &Cell) -> bool {
    !error.is_null() && !["0", "false"].contains(&lowercase(error).as_str())
}

/// Reads whether rows have failed.
///
/// A status of 0 is a failure in a transaction's receipt, but a success in Etherscan's exports of internal transfers.
/// Those have a column `ErrCode`, which then decides.
pub(super) struct Outcomes {
    has_error_codes: bool,
    /// The rows that name no error, by whether their status is 0 or 1.
    zeros: u64,
    ones: u64,
}

impl Outcomes {
    pub(super) fn new(has_error_codes: bool) -> Self {
        Self { has_error_codes, zeros: 0, ones: 0 }
    }

    pub(super) fn has_failed(&mut self, [status, receipt_status, error, code]: [Cell; 4]) -> bool {
        if says_failed(&status)
            || says_failed(&receipt_status)
            || is_zero(&receipt_status)
            || is_error(&error)
            || is_error(&code)
        {
            return true;
        }
        self.zeros += u64::from(is_zero(&status));
        self.ones += u64::from(lowercase(&status) == "1");
        is_zero(&status) && !self.has_error_codes
    }

    pub(super) fn doubt(&self) -> Option<String> {
        let Self { zeros, ones, .. } = self;
        match self.has_error_codes {
            true if *zeros > 0 && *ones > 0 => Some(format!(
                "among the rows without an ErrCode, the status is 0 in {zeros} and 1 in {ones}; either may mean \
                 a failure, but all are replayed, so remove those that failed"
            )),
            false if *zeros > 0 => Some(format!(
                "a status of 0 is taken for a failure, which skips {zeros} of the rows; if this export writes 0 \
                 for a success, remove that column"
            )),
            _ => None,
        }
    }
}

/// Reads the columns that may name a row's token.
pub(super) struct Tokens<'a> {
    wanted: Option<&'a str>,
    /// The first few of the replayed rows' tokens.
    seen: BTreeSet<String>,
}

impl<'a> Tokens<'a> {
    pub(super) fn new(wanted: Option<&'a str>) -> Self {
        Self { wanted, seen: BTreeSet::new() }
    }

    pub(super) fn is_wanted(&self, cells: &[Cell]) -> bool {
        self.wanted
            .is_none_or(|wanted| cells.iter().any(|cell| lowercase(cell) == wanted.to_lowercase()))
    }

    /// Takes a row that is replayed. An address comes before a symbol, which several tokens may share.
    pub(super) fn note(&mut self, cells: &[Cell]) {
        if let Some(cell) = cells.iter().find(|cell| !cell.is_null())
            && self.seen.len() < NAMED_TOKENS
        {
            self.seen.insert(lowercase(cell).chars().take(66).collect());
        }
    }

    pub(super) fn doubt(&self) -> Option<String> {
        let names = self.seen.iter().map(|name| format!("{name:?}")).collect::<Vec<_>>().join(", ");
        (self.seen.len() > 1).then(|| {
            format!("the rows are of several tokens, such as {names}, and their values are added together; --token replays only one")
        })
    }
}
