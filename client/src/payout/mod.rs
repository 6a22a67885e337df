//! Paying each row of a CSV file exactly once, however often the program is killed and run again.
//!
//! Every transfer is written to a *journal* beside the file, and synced, before any node sees it. A later run offers
//! those same signed transfers again, which is harmless. A row gets another nonce only once the chain shows that a
//! different signature has spent its first. So equal rows, and other payments of the same sender, cannot be confused.
//!
//! ```no_run
//! use std::ops::ControlFlow;
//! use vers_client::payout::{Options, Payout};
//!
//! let key = vers_files::key::read("payroll.key".as_ref())?;
//! let mut options = Options::default();
//! options.from = Some("0.5".parse()?);
//! let urls = || vec!["http://localhost:7200".to_owned()];
//!
//! let mut payout = Payout::open("payroll.csv".as_ref(), options, &urls)?;
//! let plan = payout.plan(&|_| key.clone())?;
//! println!("{} rows are left, which cost {}", plan.rows - plan.paid_rows, plan.amount + plan.fees);
//! payout.pay(&|_| key.clone(), &mut |_| ControlFlow::Continue(()))?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod book;
mod error;
mod file;
mod journal;
mod nodes;
mod plan;
mod run;
mod scan;

use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Serialize;
use vers_chain::codec::decimal;
use vers_chain::{AccountId, Fees, Hash, Round, Shard};

use self::book::Book;
pub use self::error::PayoutError;
use self::journal::Journal;
use self::nodes::Nodes;
pub use self::plan::Plan;
use crate::Roots;

/// How to pay a file.
#[derive(Clone)]
#[non_exhaustive]
pub struct Options {
    /// The sender of the rows that name none.
    pub from: Option<AccountId>,
    /// The shard of new accounts whose rows name none. By default it is the sender's.
    pub shard: Option<Shard>,
    /// The fee of each transfer. By default it is the least that the chain asks.
    pub fee: Option<u64>,
    /// Where the journal is kept. By default its name is the file's, with `.paid` added.
    pub journal: Option<PathBuf>,
    /// For how long to go on while no row is paid.
    pub timeout: Duration,
    /// The authorities that an https node's certificate may lead to.
    pub roots: Roots,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            from: None,
            shard: None,
            fee: None,
            journal: None,
            timeout: Duration::from_secs(60),
            roots: Roots::default(),
        }
    }
}

/// A row that has been paid.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct PaidRow {
    /// Its line in the file.
    pub line: usize,
    /// Its transfer's hash.
    pub hash: Hash,
    /// The round that applied that transfer.
    pub round: Round,
    /// The sender.
    pub from: AccountId,
    /// The account that got the amount, which may be a new one.
    pub to: AccountId,
    /// What the receiver got.
    #[serde(with = "decimal")]
    pub amount: u64,
    /// What the sender paid on top.
    #[serde(with = "decimal")]
    pub fee: u64,
}

/// A file that is being paid. The nodes that are asked are trusted, as they are by an [`Order`](crate::Order).
pub struct Payout<'a> {
    path: PathBuf,
    options: Options,
    nodes: Nodes<'a>,
    journal: Journal,
    book: Book,
    /// The chain's fees when the plan was made. The payout never pays more than its plan has shown.
    fees: Option<Fees>,
}

impl<'a> Payout<'a> {
    /// Reads the file, and any journal of an earlier run. It signs and writes nothing.
    ///
    /// The file needs the columns `to` and `amount`, and may have `from` and `shard`. `urls` gives the nodes or
    /// mirrors that may be asked, the first choice first.
    pub fn open(
        path: &Path,
        options: Options,
        urls: &'a dyn Fn() -> Vec<String>,
    ) -> Result<Self, PayoutError> {
        let journal_path = match &options.journal {
            Some(journal) => journal.clone(),
            None => journal::default_path(path)?,
        };
        let rows = file::read(path, &options)?;
        let nodes = Nodes::connect(urls, options.roots.clone())?;
        let header = journal::Header::new(nodes.chain, &rows);
        let mut book = Book::new(rows, nodes.chain);
        let journal = Journal::open(journal_path, header, path, &mut book)?;
        Ok(Self { path: path.to_owned(), options, nodes, journal, book, fees: None })
    }

    /// The journal's file.
    pub fn journal_path(&self) -> &Path {
        self.journal.path()
    }

    /// The rows that are known to be paid, in this run or an earlier one, in the order of the file.
    pub fn paid(&self) -> impl Iterator<Item = PaidRow> {
        self.book.paid()
    }
}
