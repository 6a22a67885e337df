//! Working out a chain's id from a genesis whose accounts come one at a time, since there may be too many to
//! hold in memory.

use serde::{Deserialize, Serialize};

use crate::{Fees, Genesis, GenesisAccount, GenesisError, Hash, NUMBER_LIMIT, Spec, codec};

/// Accounts are hashed in runs of this many bytes, which is far quicker than one by one.
const RUN_BYTES: usize = 64 << 10;

/// All that a node needs of a genesis once it has its tables.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct GenesisSummary {
    /// The genesis, without its accounts.
    pub(crate) head: Genesis,
    pub(crate) fees: Fees,
    pub(crate) id: Hash,
    /// The number of accounts in each shard.
    pub(crate) rows: Vec<u32>,
}

impl GenesisSummary {
    /// Epoch 0 of its chain.
    pub fn spec(&self) -> Result<Spec, GenesisError> {
        self.head.check()?;
        Spec::of_genesis(self)
    }

    /// A digest for reading the same accounts again, to see that they have not changed.
    pub fn digest(&self) -> Result<GenesisDigest, GenesisError> {
        GenesisDigest::new(&self.head, self.fees, self.rows.iter().map(|&n| u64::from(n)).sum())
    }
}

/// Checks and hashes a genesis as its accounts are pushed.
pub struct GenesisDigest {
    summary: GenesisSummary,
    hasher: blake3::Hasher,
    unhashed: Vec<u8>,
    pushed: usize,
    supply: u128,
}

impl GenesisDigest {
    /// Starts on a genesis that will have this many `accounts`. Those that `head` lists are ignored.
    pub fn new(head: &Genesis, fees: Fees, accounts: u64) -> Result<Self, GenesisError> {
        let (name, nodes) = (head.name.clone(), head.nodes.clone());
        let head = Genesis { name, nodes, accounts: Vec::new(), ..*head };
        head.check()?;
        fees.check()?;
        // The id is the hash of the encoding of the genesis, followed by that of any fees.
        let domain = if fees == Fees::NONE { "vers 1 genesis" } else { "vers 2 genesis" };
        let unhashed =
            codec::encode(&(head.version, &head.name, head.settings, &head.nodes, accounts));
        let rows = vec![0; head.settings.shards.into()];
        let summary = GenesisSummary { head, fees, id: Hash::default(), rows };
        let hasher = blake3::Hasher::new_derive_key(domain);
        Ok(Self { summary, hasher, unhashed, pushed: 0, supply: 0 })
    }

    /// Adds the next account.
    pub fn push(&mut self, account: &GenesisAccount) -> Result<(), GenesisError> {
        let Some(rows) = self.summary.rows.get_mut(account.shard.index()) else {
            let (index, last) = (self.pushed, self.summary.head.settings.shards - 1);
            return Err(GenesisError::UnknownShard {
                what: "account",
                index,
                shard: account.shard,
                last,
            });
        };
        *rows += 1;
        self.pushed += 1;
        self.supply += u128::from(account.balance);
        codec::encode_onto(account, &mut self.unhashed);
        if self.unhashed.len() >= RUN_BYTES {
            self.hasher.update(&self.unhashed);
            self.unhashed.clear();
        }
        Ok(())
    }

    /// Ends the accounts, of which there must have been as many as were announced.
    pub fn finish(mut self) -> Result<GenesisSummary, GenesisError> {
        if self.supply >= NUMBER_LIMIT.into() {
            return Err(GenesisError::Supply(self.supply));
        }
        if self.summary.fees != Fees::NONE {
            codec::encode_onto(&self.summary.fees, &mut self.unhashed);
        }
        let id = Hash(self.hasher.update(&self.unhashed).finalize().into());
        Ok(GenesisSummary { id, ..self.summary })
    }
}
