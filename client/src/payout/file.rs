//! The rows of a payout file.

use std::path::Path;

use vers_chain::{AccountId, NUMBER_LIMIT, PublicKey, Receiver, Shard, Transfer};
use vers_files::sheet::{Cell, SheetStream};
use vers_files::text::FileError;

use super::Options;

/// The most rows in a file. They are all held in memory.
const MAX_ROWS: usize = 1_000_000;

#[derive(Debug, Clone, Copy)]
pub(super) struct Row {
    pub(super) line: usize,
    pub(super) from: AccountId,
    pub(super) to: Receiver,
    pub(super) amount: u64,
}

impl Row {
    pub(super) fn transfer(&self, nonce: u64, fee: u64) -> Transfer {
        Transfer { from: self.from, nonce, to: self.to, amount: self.amount, fee }
    }
}

pub(super) fn read(path: &Path, options: &Options) -> Result<Vec<Row>, FileError> {
    let names: [&[&str]; 4] =
        [&["to", "receiver"], &["amount", "value"], &["from", "sender"], &["shard"]];
    let sheet = SheetStream::open(path, names, &[None; 2])?;
    if options.from.is_none() && !sheet.has_column(2) {
        return Err(FileError::new(
            path,
            "the file has no column named from, so name the sender with --from",
        ));
    }
    let mut rows = Vec::new();
    sheet.try_for_each(|[to, amount, from, shard]| {
        if rows.len() == MAX_ROWS {
            return Err(to.error(format!(
                "a payout may have at most {MAX_ROWS} rows, and this is one more"
            )));
        }
        let from = sender(&from, options.from)?;
        let named_shard = shard_number(&shard)?;
        let receiver = receiver(&to, named_shard.or(options.shard).unwrap_or(from.shard))?;
        // An amount with a thousands mark and no quotes may have spilled into this column.
        if let Receiver::Account(id) = receiver
            && named_shard.is_some_and(|named| named != id.shard)
        {
            return Err(shard.error(format!("account {id} is in shard {}", id.shard)));
        }
        let number = amount.digits()?.parse().ok().filter(|&number| number < NUMBER_LIMIT);
        let amount = number.ok_or_else(|| amount.error("an amount must be below 2^63"))?;
        rows.push(Row { line: to.line(), from, to: receiver, amount });
        Ok(())
    })?;
    if rows.is_empty() {
        return Err(FileError::new(
            path,
            "there is no row under the header, so there is nothing to pay",
        ));
    }
    Ok(rows)
}

fn sender(cell: &Cell<'_>, given: Option<AccountId>) -> Result<AccountId, FileError> {
    if let Some(given) = given.filter(|_| cell.is_null()) {
        return Ok(given);
    }
    let named = account(cell)?;
    match given {
        Some(given) if given != named => {
            Err(cell.error(format!("--from is {given}; leave that flag out, or mend the row")))
        }
        _ => Ok(named),
    }
}

fn shard_number(cell: &Cell<'_>) -> Result<Option<Shard>, FileError> {
    if cell.is_null() {
        return Ok(None);
    }
    let text = cell.text()?;
    if text.len() == 3 && text.starts_with('0') {
        return Err(cell.error(
            "this looks like the end of an amount; put an amount with a thousands mark in quotes",
        ));
    }
    let number = cell.digits()?.parse().map_err(|_| cell.error("expected a shard's number"))?;
    Ok(Some(Shard(number)))
}

/// A key opens an account in `shard`.
fn receiver(cell: &Cell<'_>, shard: Shard) -> Result<Receiver, FileError> {
    match as_text(cell)?.to_lowercase().parse::<PublicKey>() {
        Ok(owner) if owner.is_safe() => Ok(Receiver::New { shard, owner }),
        Ok(_) => Err(cell.error("anybody or nobody could spend from an account with this key")),
        Err(_) => account(cell).map(Receiver::Account),
    }
}

/// A value without the apostrophe that keeps it text in a spreadsheet.
fn as_text<'a>(cell: &Cell<'a>) -> Result<&'a str, FileError> {
    cell.text().map(|text| text.strip_prefix('\'').unwrap_or(text))
}

/// An account must be written exactly as Vers writes it. Anything else is a sign that a spreadsheet has taken the column
/// for numbers, and may have turned 2.10 into 2.1 too.
fn account(cell: &Cell<'_>) -> Result<AccountId, FileError> {
    let text = as_text(cell)?;
    text.parse().ok().filter(|id: &AccountId| id.to_string() == text).ok_or_else(|| {
        cell.error("expected an account such as 2.17; in a spreadsheet, format the column as text, or write '2.17")
    })
}
