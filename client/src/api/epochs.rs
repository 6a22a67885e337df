//! What clients are told of epochs and amendments.

use serde::{Deserialize, Serialize};
use vers_chain::{Amendment, Change, ChangeError, Fees, Hash, Network, NodeIndex, Round, Spec};

/// One epoch of a chain.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct EpochInfo {
    /// Its number. Genesis is epoch 0.
    pub epoch: u32,
    /// Its first round.
    pub first_round: Round,
    /// Its hash. That of epoch 0 is the chain id.
    pub hash: Hash,
    /// The change that began it, unless it is genesis.
    pub change: Option<Change>,
    /// Its least fees. Releases before 0.1.2 do not say.
    #[serde(default)]
    pub fees: Option<Fees>,
}

/// The present epoch's nodes and terms: all that an amendment is written from.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NetworkInfo {
    /// The chain id.
    pub chain: Hash,
    /// The epoch's number.
    pub epoch: u32,
    /// Its hash.
    pub hash: Hash,
    /// The last final round.
    pub round: Round,
    /// The nodes and the terms.
    pub network: Network,
}

impl NetworkInfo {
    #[doc(hidden)]
    pub fn new(spec: &Spec, round: Round) -> Self {
        Self {
            chain: *spec.id(),
            epoch: spec.epoch(),
            hash: *spec.epoch_hash(),
            round,
            network: spec.network().clone(),
        }
    }

    /// An amendment to this epoch that nobody has signed, and that is good for about a week of idle
    /// rounds.
    pub fn draft(&self, change: Change) -> Result<Amendment, ChangeError> {
        const WEEK_MS: u64 = 7 * 24 * 3_600 * 1_000;
        self.network.changed(&change)?;
        let settings = self.network.settings;
        let round_ms = settings.idle_ms.max(settings.step_ms);
        Ok(Amendment::new(self.hash, self.round.plus(WEEK_MS / u64::from(round_ms.max(1))), change))
    }
}

/// Why a valid amendment might stop the chain or lose data.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the messages say what each field is")]
pub enum Obstacle {
    #[error(
        "too few nodes are in reach: {found} of the new epoch's are, and its rounds need {needed} \
         (a new node does not count yet)"
    )]
    TooFewNodes { found: usize, needed: usize },
    #[error("node {0} is repairing its tables")]
    Repairing(NodeIndex),
    #[error("node {node} lacks the history of {rounds} rounds")]
    LacksHistory { node: NodeIndex, rounds: u64 },
    #[error("node {0} speaks only wire version 1, so it cannot follow an amendment; upgrade it")]
    FirstRelease(NodeIndex),
    #[error(
        "step_ms is {step_ms}, but a round trip to this node's median peer takes {round_trip_ms} ms, \
         so messages would miss their deadlines; choose at least {}, or better {round_trip_ms}",
        round_trip_ms.div_ceil(2)
    )]
    StepTooShort { step_ms: u32, round_trip_ms: u64 },
    #[error(
        "only {holders} of the nodes that stay and answer hold a share of round {round}, and it is safe \
         only with {needed}"
    )]
    TooFewShares { round: Round, holders: usize, needed: usize },
}

pub(super) fn in_words(obstacles: &[Obstacle]) -> String {
    obstacles.iter().map(Obstacle::to_string).collect::<Vec<_>>().join("; ")
}
