//! A scenario's amendments, and the networks that they lead through.

use vers_chain::{Change, ChangeError, Network, NodeIndex, Round, SecretKey, Shard};

use crate::blueprint::{joiner_key, node_key};

/// A change, and the first round in which it may be proposed.
#[derive(Debug, Clone)]
pub(crate) struct ScriptedChange {
    pub(crate) round: Round,
    pub(crate) change: Change,
}

/// The epochs that a run goes through, as far as it gets. The change at place e ends epoch e.
#[derive(Debug, Clone)]
pub(crate) struct Script {
    changes: Vec<ScriptedChange>,
    /// One more than the changes.
    networks: Vec<Network>,
}

impl Script {
    pub(crate) fn new(genesis: Network) -> Self {
        Self { changes: Vec::new(), networks: vec![genesis] }
    }

    pub(crate) fn push(&mut self, round: Round, change: Change) -> Result<(), ChangeError> {
        self.networks.push(self.last().changed(&change)?);
        self.changes.push(ScriptedChange { round, change });
        Ok(())
    }

    pub(crate) fn changes(&self) -> &[ScriptedChange] {
        &self.changes
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.changes.is_empty()
    }

    pub(crate) fn networks(&self) -> &[Network] {
        &self.networks
    }

    pub(crate) fn last(&self) -> &Network {
        &self.networks[self.changes.len()]
    }

    /// The network of an epoch. One that the script does not reach has the last.
    pub(crate) fn network(&self, epoch: u32) -> &Network {
        self.networks.get(epoch as usize).unwrap_or(self.last())
    }

    /// The key for a node that the next change admits.
    pub(crate) fn next_key(&self) -> SecretKey {
        joiner_key(self.networks.len() as u32)
    }

    /// The node that has a new key in this epoch.
    pub(crate) fn joiner(&self, epoch: u32) -> Option<NodeIndex> {
        let key = self.changes.get(epoch.checked_sub(1)? as usize)?.change.joiner()?;
        let members = &self.network(epoch).members;
        members.iter().find(|member| member.key == key).map(|member| member.node)
    }

    /// The key that a node has in this epoch.
    pub(crate) fn key(&self, node: NodeIndex, epoch: u32) -> SecretKey {
        let joined = (1..=epoch).rfind(|&epoch| self.joiner(epoch) == Some(node));
        joined.map_or_else(|| node_key(node), joiner_key)
    }

    /// The node that has a table to rebuild as this epoch begins.
    pub(crate) fn rebuilder(&self, epoch: u32) -> Option<NodeIndex> {
        match self.changes.get(epoch.checked_sub(1)? as usize)?.change {
            Change::MoveNode { node, .. } => Some(node),
            _ => self.joiner(epoch),
        }
    }

    pub(crate) fn added_shards(&self) -> impl Iterator<Item = Shard> + use<> {
        (self.networks[0].settings.shards..self.last().settings.shards).map(Shard)
    }
}
