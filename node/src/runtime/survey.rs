//! Asking the peers that are in reach for their last final round, without running a node.
//!
//! A node that signs without its log, or a network that is restored from copies, could decide such a round again. Each
//! answer is checked from genesis, so its source needs no trust.

use std::collections::BTreeSet;
use std::net::SocketAddr;

use vers_chain::Round;

use super::epoch_search::fetch_epochs;
use super::new_runtime;
use crate::home::{AddressBook, Config, Home, PeerAddress};
use crate::net::guests::{self, Question};
use crate::net::siblings;
use crate::{Epochs, NodeError};

pub(crate) struct Survey {
    /// How many addresses answered for this chain.
    pub(crate) answers: usize,
    /// The latest round that one of them has proven to be final.
    pub(crate) latest: Option<(Round, SocketAddr)>,
}

/// Asks every address that the node knows, and the `others`. `known` are the epochs that it has.
pub(crate) fn ask_peers(
    home: &Home,
    config: &Config,
    others: &[PeerAddress],
    known: &Epochs,
) -> Result<Survey, NodeError> {
    let names = config.p2p.bootstrap.iter().chain(others);
    let mut addresses: BTreeSet<_> =
        names.filter_map(|name| name.look_up("p2p.bootstrap").ok()).flatten().collect();
    addresses.extend(AddressBook::of(home).hints());
    if config.p2p.siblings {
        addresses.extend(siblings(home.path()).iter().map(|endpoints| endpoints.p2p));
    }
    let ask = |address| async move { Some((last_round(address, known.clone()).await?, address)) };
    let answers =
        new_runtime()?.block_on(futures::future::join_all(addresses.into_iter().map(ask)));
    let answers: Vec<_> = answers.into_iter().flatten().collect();
    Ok(Survey {
        answers: answers.len(),
        latest: answers.into_iter().max().filter(|(round, _)| *round > Round(0)),
    })
}

/// The latest round that the node at an address proves to be final, if it answers.
async fn last_round(address: SocketAddr, mut epochs: Epochs) -> Option<Round> {
    let known = epochs.latest().epoch();
    let is_answered = fetch_epochs(address, &mut epochs).await.is_ok();
    let latest = epochs.latest();
    // Epochs that it has proven count, even if it then stops answering.
    if !is_answered && latest.epoch() == known {
        return None;
    }
    let question = Question { after: latest.epoch(), wants_last_outcome: true };
    let answer = guests::ask(address, question).await.ok();
    let certified = answer.and_then(|answer| answer.last_outcome).filter(|last| {
        last.outcome.round >= latest.first_round() && last.certificate.verify(&last.outcome, latest)
    });
    Some(certified.map_or(latest.first_round().minus(1), |last| last.outcome.round))
}
