//! Fetching the history that a node lacks, in bulk, and serving its own to peers.
//!
//! A node that has jumped knows only the hash of its tip. It works back from there in three steps, which run side by
//! side, each behind the one before:
//!
//! | file | fetches | from | checked by |
//! |---|---|---|---|
//! | `outcomes.rs` | up to 4,096 outcomes at a time | any one peer | the chain of their hashes |
//! | `times.rs` | when those rounds became final | 2a+1 peers | taking the median |
//! | `blocks.rs` | shares of the rounds that were not idle, 128 at a time | K peers | the outcomes |
//!
//! A keeper gets the rounds that its transfer index owes through `blocks.rs` too, and `rebuild.rs` decodes
//! them. `singles.rs` fetches rounds one by
//! one, which is all that peers before wire version 3 offer. `pace.rs` keeps all of this to half of the link, and
//! `serve.rs` is the peers' side.

mod blocks;
mod outcomes;
mod pace;
mod progress;
mod rebuild;
pub(crate) mod serve;
mod singles;
#[cfg(test)]
mod tests;
mod times;

use vers_chain::store::StoreError;
use vers_client::api::HistoryProgress;

use self::blocks::BlockFetch;
use self::outcomes::OutcomeFetch;
use self::pace::Pace;
use self::progress::Progress;
use self::singles::Singles;
use self::times::TimeFetch;
use crate::context::Context;
use crate::inquiry::Audience;
use crate::keeper::Indexer;
use crate::shares::Queries;
use crate::spread::Link;
use crate::wire::Version;

/// The nodes that can be asked for history in bulk.
const SOURCES: Audience = Audience::Speaking(Version::Three);
/// After every peer has failed, the node waits this many times its patience before it asks them again.
const PAUSE_AFTER_FAILURE: u32 = 10;

/// How many peers can be asked for history in bulk.
fn bulk_peers(context: &Context) -> usize {
    SOURCES.nodes(context).into_iter().filter(|&node| node != context.me()).count()
}

pub(crate) struct HistoryFetch {
    pub(crate) outcomes: OutcomeFetch,
    pub(crate) times: TimeFetch,
    pub(crate) blocks: BlockFetch,
    singles: Singles,
    pace: Pace,
    progress: Progress,
}

impl HistoryFetch {
    pub(crate) fn new(context: &Context) -> Self {
        Self {
            outcomes: OutcomeFetch::new(context),
            times: TimeFetch::new(context),
            blocks: BlockFetch::new(context),
            singles: Singles::default(),
            pace: Pace::default(),
            progress: Progress::default(),
        }
    }

    /// Stores what has come, and asks for more. `is_repairing` leaves the link to a repair of the tables.
    pub(crate) fn tend(
        &mut self,
        context: &mut Context,
        queries: &mut Queries,
        indexer: &mut Indexer,
        link: &Link,
        is_repairing: bool,
    ) -> Result<(), StoreError> {
        // The tip's blocks come before all else, since they tell which epoch follows it.
        if !context.condition().may_check_round() {
            self.singles.fetch_tip(context, queries);
            return Ok(());
        }
        self.pace.follow(link);
        if !is_repairing {
            // The last step goes first, so that the ones before it cannot run far ahead.
            self.blocks.tend(context, indexer, &mut self.pace, &mut self.singles)?;
            self.times.tend(context, &mut self.pace)?;
            self.outcomes.tend(context, &mut self.pace)?;
            let has_gaps = context.chain.archive.last_gap_before(context.round()).is_some();
            self.singles.tend(context, queries, has_gaps && !self.outcomes.is_working(context));
        }
        let left = context.chain.archive.missed_rounds().max(indexer.owed_rounds());
        self.progress.note(left, context.now());
        Ok(())
    }

    /// Drops the questions under way, since the members may have changed, or the shard that the node keeps.
    pub(crate) fn epochs_changed(&mut self) {
        self.outcomes.cancel();
        self.times.cancel();
        self.blocks.cancel();
        self.singles = Singles::default();
    }

    pub(crate) fn progress(&self) -> Option<HistoryProgress> {
        self.progress.describe()
    }
}
