//! Waiting for the epoch that admits a node, or that its operator has pinned.
//!
//! The node asks every address that it knows for the proof of the epochs, and keeps a separate
//! chain of epochs for each. An address that proves a false chain, signed with the retired keys of
//! an old epoch, therefore cannot keep the node from finding the pinned epoch elsewhere.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use vers_chain::{NodeIndex, PublicKey};

use super::new_runtime;
use crate::home::{AddressBook, Config, Home, HomeError};
use crate::net::guests::{self, Question};
use crate::net::siblings;
use crate::{Epochs, NodeError};

/// The time between two turns of questions, and between two looks at whether to give up.
const PAUSE: Duration = Duration::from_millis(500);
const POLL: Duration = Duration::from_millis(20);

/// The most answers that one address gives in a turn.
const PAGES: usize = 16;

pub(super) struct EpochSearch<'a> {
    pub(super) home: &'a Home,
    pub(super) config: &'a Config,
    pub(super) key: PublicKey,
}

/// The epochs that one address has proven so far.
struct ProvenEpochs {
    epochs: Epochs,
    /// Why those epochs do not let the node start, as it was last logged.
    shortfall: String,
}

impl EpochSearch<'_> {
    /// The epochs to start from, with the node's index in them. They are the `stored` ones if those
    /// will do.
    pub(super) fn admit(
        &self,
        stored: Epochs,
        is_cancelled: &dyn Fn() -> bool,
    ) -> Result<(Epochs, NodeIndex), NodeError> {
        if let Some(node) = self.place_in(&stored) {
            return Ok((stored, node));
        }
        if !self.config.join && stored.node_with_key(&self.key).is_none() {
            return Err(HomeError::NotInGenesis(self.key).into());
        }
        // A node that has lost its database still knows where its peers were.
        let recalled: Vec<_> = AddressBook::of(self.home).hints().collect();
        if self.config.p2p.bootstrap.is_empty() && !self.config.p2p.siblings && recalled.is_empty()
        {
            return Err(HomeError::NoBootstrap.into());
        }
        let cancelled = async {
            while !is_cancelled() {
                tokio::time::sleep(POLL).await;
            }
        };
        let genesis = Epochs::new(Arc::clone(stored.genesis()));
        let runtime = new_runtime()?;
        let admitted = runtime.block_on(async {
            tokio::select! {
                admitted = self.ask_around(&genesis, &recalled) => Ok(admitted),
                () = cancelled => Err(NodeError::Cancelled),
            }
        });
        // A name's lookup may still be under way.
        runtime.shutdown_background();
        admitted
    }

    fn place_in(&self, epochs: &Epochs) -> Option<NodeIndex> {
        epochs.node_with_key(&self.key).filter(|_| self.has_pin(epochs))
    }

    fn has_pin(&self, epochs: &Epochs) -> bool {
        self.config.epoch.is_none_or(|pinned| epochs.contains(&pinned))
    }

    async fn ask_around(&self, genesis: &Epochs, recalled: &[SocketAddr]) -> (Epochs, NodeIndex) {
        tracing::info!(key = %self.key, "asking for the chain's epochs");
        let mut by_address = BTreeMap::new();
        let mut is_first_turn = true;
        let mut hints = recalled.iter().cycle();
        loop {
            let mut addresses = self.addresses(std::mem::take(&mut is_first_turn)).await;
            by_address
                .retain(|address, _| addresses.contains(address) || recalled.contains(address));
            // One in a turn, since each may take long to stay silent.
            addresses.extend(hints.next());
            for address in addresses {
                let blank = || ProvenEpochs { epochs: genesis.clone(), shortfall: String::new() };
                let proven = by_address.entry(address).or_insert_with(blank);
                let fetched = fetch_epochs(address, &mut proven.epochs).await;
                if let Some(node) = self.place_in(&proven.epochs) {
                    return (proven.epochs.clone(), node);
                }
                let shortfall = fetched.err().unwrap_or_else(|| self.shortfall(&proven.epochs));
                if shortfall != proven.shortfall {
                    tracing::info!(%address, "waiting: {shortfall}");
                    proven.shortfall = shortfall;
                }
            }
            tokio::time::sleep(PAUSE).await;
        }
    }

    fn shortfall(&self, epochs: &Epochs) -> String {
        let latest = epochs.latest().epoch();
        if self.has_pin(epochs) {
            format!("no amendment up to epoch {latest} admits this node's key")
        } else {
            format!("the pinned epoch is not among the epochs 0 to {latest} that it proves")
        }
    }

    async fn addresses(&self, logs_failures: bool) -> Vec<SocketAddr> {
        let mut addresses = Vec::new();
        for name in &self.config.p2p.bootstrap {
            match tokio::net::lookup_host(&name.0).await {
                Ok(found) => addresses.extend(found),
                Err(error) if logs_failures => {
                    tracing::warn!(
                        "the bootstrap address {:?} cannot be looked up: {error}",
                        name.0
                    );
                }
                Err(_) => {}
            }
        }
        if self.config.p2p.siblings {
            addresses.extend(siblings(self.home.path()).iter().map(|endpoints| endpoints.p2p));
        }
        addresses
    }
}

/// Extends `epochs` with what an address proves, or says in words why it proves no more.
pub(super) async fn fetch_epochs(address: SocketAddr, epochs: &mut Epochs) -> Result<(), String> {
    for _ in 0..PAGES {
        let after = epochs.latest().epoch();
        let answer = guests::ask(address, Question { after, wants_last_outcome: false }).await;
        let answer = answer.map_err(|error| format!("it gives no answer: {error}"))?;
        if answer.chain != *epochs.genesis().id() {
            return Err(format!(
                "it runs another genesis: its chain is {}, and this node's is {}",
                answer.chain,
                epochs.genesis().id()
            ));
        }
        epochs.extend(&answer.proof).map_err(|error| error.to_string())?;
        if epochs.latest().epoch() == after {
            break;
        }
    }
    Ok(())
}
