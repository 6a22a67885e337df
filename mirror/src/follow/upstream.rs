//! The nodes and mirrors that a mirror reads from, and the ways in which they can fail it.

use std::time::Duration;

use vers_chain::{Hash, Round, Shard};
use vers_client::spans::{FULL_ANSWER_BYTES, SPAN_ROUNDS};
use vers_client::{Client, ClientError, EpochError, Epochs, Roots, redact_url};
use vers_rpc::RAW_BLOCKS_BYTES;

/// How long an upstream may take over a short answer, and over one of megabytes.
const SHORT_TIMEOUT: Duration = Duration::from_secs(5);
const LONG_TIMEOUT: Duration = Duration::from_secs(60);
/// At least what an outcome has for each shard, and for a node's evidence with its term in jail.
const SHARD_BYTES: usize = 64;
const CULPRIT_BYTES: usize = 320;

#[derive(Clone)]
pub(crate) struct Upstream {
    /// Its URL without any secrets.
    pub(crate) name: String,
    short: Client,
    long: Client,
}

impl Upstream {
    pub(crate) fn new(url: &str, roots: &Roots) -> Self {
        Self {
            name: redact_url(url),
            short: Client::with_roots(url, SHORT_TIMEOUT, roots),
            long: Client::with_roots(url, LONG_TIMEOUT, roots),
        }
    }

    /// A client for calls that are answered at once, so that a frozen upstream is soon left.
    pub(super) fn for_short_answers(&self, epochs: &Epochs) -> Client {
        self.short.with_max_answer_bytes(max_answer_bytes(epochs))
    }

    /// Outcomes have a limit of their own, since their short form takes thirty times its length in memory.
    pub(super) fn for_outcomes(&self, epochs: &Epochs) -> Client {
        self.short.with_max_answer_bytes(max_outcome_bytes(epochs))
    }

    pub(crate) fn for_long_answers(&self, epochs: &Epochs) -> Client {
        self.long.with_max_answer_bytes(max_answer_bytes(epochs))
    }
}

/// No true answer is longer: a full page, and one more round of full blocks, as hex.
fn max_answer_bytes(epochs: &Epochs) -> u64 {
    let round = epochs.latest().shards().len() * epochs.max_message_bytes();
    2 * (4 * RAW_BLOCKS_BYTES + round) as u64
}

/// No true answer with outcomes is longer: a full one, and one more span, as hex. Each round of that span has evidence
/// against every node, since a faulty one can sign two blocks for any past round, and has every node in jail.
fn max_outcome_bytes(epochs: &Epochs) -> u64 {
    let (shards, nodes) = (epochs.latest().shards().len(), epochs.latest().indices());
    let round = 256 + shards * SHARD_BYTES + nodes * CULPRIT_BYTES;
    let span = SPAN_ROUNDS as usize * round;
    2 * (FULL_ANSWER_BYTES + span) as u64
}

/// Why an upstream is left for the next. Each message follows the upstream's name.
#[derive(Debug, thiserror::Error)]
pub(super) enum Fault {
    #[error("does not answer as it should: {0}")]
    Client(ClientError),
    #[error("runs a release before 0.1.2, which serves no mirror; upgrade it")]
    OldRelease,
    #[error("has shown no new round for {0} s")]
    Silent(u64),
    #[error("is behind: its last round is {shown}, and another upstream has proven round {other}")]
    Behind { shown: Round, other: Round },
    #[error("follows chain {0}, which is not that of this genesis")]
    OtherChain(Hash),
    #[error("serves a false epoch: {0}")]
    FalseEpoch(EpochError),
    #[error("proves only the epochs up to {0}, and the pinned one is not among them")]
    Unpinned(u32),
    #[error("does not prove the epoch that round {0} began")]
    HiddenEpoch(Round),
    #[error("serves a false certificate: no quorum of epoch {epoch} has signed its round {round}")]
    FalseCertificate { round: Round, epoch: u32 },
    #[error("has left out a round: its outcomes of rounds {first} to {last} are not all there")]
    MissingRound { first: Round, last: Round },
    #[error("has altered an outcome: rounds {first} to {last} do not lead to the certified hash")]
    AlteredOutcome { first: Round, last: Round },
    #[error("has altered or left out a block: round {round} accepted another for shard {shard}")]
    AlteredBlock { round: Round, shard: Shard },
    #[error("serves a block that round {0} did not accept")]
    ExtraBlock(Round),
}

impl Fault {
    /// Whether it says nothing against what the upstream has served so far.
    pub(super) fn may_pass(&self) -> bool {
        matches!(self, Self::Client(error) if error.may_pass())
    }
}

impl From<ClientError> for Fault {
    fn from(error: ClientError) -> Self {
        if error.is_unknown_method() { Self::OldRelease } else { Self::Client(error) }
    }
}
