//! Answering clients.
//!
//! A node holds only a share of the state, so most answers need its peers.
//!
//! | file | answers | by asking |
//! |---|---|---|
//! | `reads.rs` | rounds, accounts and evidence | its own store, or all nodes for shares |
//! | `round_reads.rs` | a round's blocks, or a transfer in them | its own store, or K nodes for shares |
//! | `recent.rs` | a transfer of the latest rounds | its own store |
//! | `submissions.rs` | whether a transfer was taken | the keepers of its shard |
//! | `proofs.rs` | an account with its proof | all signers, for signed shares |
//! | `attestations.rs` | that an old round is final | all signers, for their signatures |
//! | `lookups.rs` | keepers' hints, unchecked | the keepers |
//! | `searches/` | receipts, waiting transfers and a key's accounts | the parts above, to check those hints |
//! | `readiness.rs` | whether the network can take an amendment | all signers, for their health |
//!
//! `deferred.rs` holds a read back while the round that may change its answer is about to end.

use vers_chain::store::StoreError;

mod attestations;
mod deferred;
mod lookups;
mod proofs;
mod readiness;
pub(crate) mod reads;
mod recent;
mod round_reads;
mod searches;
mod submissions;

use self::attestations::Attestations;
pub(crate) use self::attestations::serve_attestation;
pub(crate) use self::deferred::Deferred;
use self::lookups::Lookups;
use self::proofs::Proofs;
use self::readiness::Readiness;
pub(crate) use self::readiness::serve_health;
use self::recent::Recent;
use self::round_reads::RoundReads;
pub(crate) use self::round_reads::Wanted;
pub(crate) use self::searches::Search;
use self::searches::Searches;
use self::submissions::Submissions;
use crate::context::Context;
use crate::round::Rounds;
use crate::shares::Queries;
use crate::spread::Link;

pub(crate) struct Clients {
    pub(crate) deferred: Deferred,
    pub(crate) recent: Recent,
    pub(crate) round_reads: RoundReads,
    pub(crate) submissions: Submissions,
    pub(crate) proofs: Proofs,
    pub(crate) attestations: Attestations,
    pub(crate) lookups: Lookups,
    pub(crate) searches: Searches,
    pub(crate) readiness: Readiness,
}

impl Clients {
    pub(crate) fn new(context: &Context, bytes_per_second: u64) -> Self {
        Self {
            deferred: Deferred::default(),
            recent: Recent::default(),
            round_reads: RoundReads::new(bytes_per_second),
            submissions: Submissions::new(context),
            proofs: Proofs::new(context),
            attestations: Attestations::new(context),
            lookups: Lookups::new(context),
            searches: Searches::default(),
            readiness: Readiness::new(context),
        }
    }

    /// Asks peers on behalf of the requests under way, and answers those that are done or out of time.
    pub(crate) fn tend(
        &mut self,
        context: &mut Context,
        queries: &mut Queries,
        rounds: &mut Rounds,
        link: &Link,
    ) -> Result<(), StoreError> {
        self.recent.tend(context, &mut self.round_reads)?;
        self.round_reads.tend(context, queries)?;
        self.submissions.tend(context);
        self.proofs.tend(context);
        self.attestations.tend(context);
        self.lookups.tend(context);
        self.readiness.tend(context, rounds, link);
        Ok(())
    }

    /// Begins the proofs again, since members' signatures count in one epoch only.
    pub(crate) fn epoch_entered(&mut self, context: &mut Context) {
        self.proofs.restart(context);
        self.attestations.restart(context);
    }
}
