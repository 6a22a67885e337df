//! Bringing one node's database up to the newest of several nodes' copies.
//!
//! When a whole network is restored, its nodes cannot help each other as running ones do: a repair needs K+a shares of
//! one round, and copies of different ages have none in common. So each database replays the rounds that it lacks. The
//! blocks of a round come from a copy that holds it whole, from its outcome if it was idle, or from the shares in K
//! copies.
//!
//! The copies come from other operators, who may lie. So a round is replayed only if its outcome is certified, or leads to
//! one that is, and its blocks are those that the outcome names.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use vers_chain::store::{Backend, StoreError};
use vers_chain::{NodeIndex, Round};
use vers_coding::{Decoder, Report};
use vers_consensus::FinalRound;

use super::{StoredChain, is_certified};
use crate::error::NodeError;
use crate::shares::rebuild_history;
use crate::storage::{Chain, Format, History, ReadAccounts};

/// Where a database has got to.
pub struct Reached {
    pub round: Round,
    /// If not, the node will repair its tables from its peers.
    pub has_sound_tables: bool,
}

/// Replays rounds from the `copies` in a node's database, which may be empty. It reaches the last round of `newest` unless
/// the copies lack a round on the way. They must all be of one chain, have their certificates, and have passed
/// [`StoredChain::check_outcomes`].
pub fn roll_forward(
    database: Box<dyn Backend>,
    node: NodeIndex,
    accounts: ReadAccounts,
    window: u64,
    newest: &StoredChain,
    copies: &[StoredChain],
    now: SystemTime,
) -> Result<Reached, NodeError> {
    let mut chain = Chain::open(database, newest.epochs(), node, accounts, window)?;
    while chain.tip().round < newest.round() {
        let round = chain.tip().round.next();
        let Some((history, whole)) = find(round, copies)? else { break };
        // Times never decrease, so one in the future would become that of every later round.
        let is_past = |&millis: &u64| UNIX_EPOCH + Duration::from_millis(millis) <= now;
        let time = newest.archive.time(round)?.map(|time| time.millis()).filter(is_past);
        chain.replay(&history, whole.as_ref(), time)?;
        while chain.is_writing_snapshot() {
            chain.write_snapshot_part()?;
        }
    }
    chain.archive.sync()?;
    Ok(Reached { round: chain.tip().round, has_sound_tables: chain.is_sound() })
}

/// A round's outcome and blocks, and its certificate too if some copy has that.
fn find(
    round: Round,
    copies: &[StoredChain],
) -> Result<Option<(History, Option<FinalRound>)>, StoreError> {
    let copies: Vec<_> = copies.iter().filter(|copy| copy.round() >= round).collect();
    let mut hash = None;
    for copy in &copies {
        let whole = copy.archive.whole(round)?;
        if let Some(whole) = whole.filter(|whole| is_certified(whole, round, copy.epochs())) {
            let history = History::from(whole.clone());
            if history.is_whole(Format::Signed, copy.epochs().at(round)) {
                return Ok(Some((history, Some(whole))));
            }
        }
        if hash.is_none() {
            hash = copy.linked_hash(round)?;
        }
    }
    let is_true = |history: &History| Some(history.outcome.hash()) == hash;
    for copy in &copies {
        if let Some(history) = copy.archive.idle_history(round)?.filter(is_true) {
            return Ok(Some((history, None)));
        }
    }
    for format in [Format::Unsigned, Format::Signed] {
        if let Some(history) = from_shares(round, format, &copies)?.filter(is_true) {
            return Ok(Some((history, None)));
        }
    }
    Ok(None)
}

fn from_shares(
    round: Round,
    format: Format,
    copies: &[&StoredChain],
) -> Result<Option<History>, StoreError> {
    let Some(spec) = copies.first().map(|copy| copy.epochs().at(round)) else { return Ok(None) };
    let mut decoder = None;
    for copy in copies {
        let share =
            copy.archive.stored_share(round, format)?.share.filter(|(found, _)| *found == format);
        let Some((_, result)) = share else { continue };
        if decoder.is_none() {
            decoder = Decoder::new(spec.share_params(), result.len()).ok();
        }
        if let Some(decoder) = &mut decoder {
            // A second copy of one node is refused, and adds nothing.
            let _ = decoder.push(Report { worker: copy.node.worker(), tag: (), result });
        }
    }
    let decoding = decoder.as_ref().map(Decoder::decode);
    let history = decoding.and_then(|decoding| rebuild_history(decoding.groups().next()?.1, spec));
    Ok(history.filter(|history| history.outcome.round == round && history.is_whole(format, spec)))
}
