//! Amending a testnet with its own nodes' keys, and starting or stopping the nodes that this affects.

use std::path::Path;
use std::time::Duration;

use vers_chain::{Amendment, Change, PublicKey};
use vers_node::api::{EpochInfo, NetworkInfo};
use vers_node::home::key_file;
use vers_node::{Client, Fate};

use super::members::Joined;
use super::{ANSWER_TIMEOUT, Fleet, Launch, Testnet, stop_nodes};
use crate::blueprint::joiner_key;
use crate::progress::{tell, wait_for};
use crate::{Error, Watcher};

/// How long each step of an amendment may take.
const PATIENCE: Duration = Duration::from_secs(120);

impl Testnet {
    /// The key that the testnet would give a node that the next amendment admits. Anybody can derive
    /// its secret.
    pub fn next_key(&self) -> Result<PublicKey, Error> {
        Ok(joiner_key(self.client()?.network()?.epoch + 1).public())
    }

    /// Makes a change with the keys of the testnet's nodes, and waits until the new epoch has a final
    /// round. A node that joins under the [next key](Self::next_key) is run with `program`, unless
    /// a launcher runs the testnet: that one starts it when it next [tends](Fleet::tend) its fleet.
    pub fn amend(
        &self,
        change: Change,
        force: bool,
        program: &Path,
        watcher: &mut Watcher,
    ) -> Result<EpochInfo, Error> {
        let client = self.client()?;
        let present = client.network()?;
        // An earlier call may have been interrupted once its amendment was on its way.
        self.follow(&present, program)?;
        let mut amendment = present.draft(change)?;
        for member in &present.network.members {
            if let Ok(key) = key_file::read(&self.home(member.node).key_path())
                && key.public() == member.key
            {
                amendment.sign(member.node, &key);
            }
        }
        client.amend(&amendment, force)?;

        let mut has_followed = false;
        wait_for("the new epoch to have a final round", PATIENCE, || {
            tell(watcher, "amending", has_followed.into(), 2)?;
            let (epoch, is_in_force, client) = match self.fate_of(&amendment) {
                Some((Fate::Accepted(epoch), client)) => (epoch, false, client),
                Some((Fate::InForce(epoch), client)) => (epoch, true, client),
                Some((Fate::Expired | Fate::Overtaken(_), _)) => return Err(Error::Overtaken),
                _ => return Ok(None),
            };
            // A node that leaves may be needed until then, but so may the one that is forced in.
            if !has_followed && (is_in_force || force) {
                let next = client.network()?;
                if next.epoch >= epoch.epoch {
                    self.follow(&next, program)?;
                    has_followed = true;
                }
            }
            let has_answered = |node| self.node_status(node).round.is_some();
            let awaited = self.joined().pop().filter(|joined| joined.epoch == epoch.epoch);
            let is_done = is_in_force
                && has_followed
                && awaited.is_none_or(|joined| has_answered(joined.node));
            Ok(is_done.then_some(epoch))
        })
    }

    /// What the node that is furthest ahead knows of an amendment.
    fn fate_of(&self, amendment: &Amendment) -> Option<(Fate, Client)> {
        let furthest = self.status().into_iter().max_by_key(|node| node.round)?;
        let client = Client::with_timeout(furthest.rpc?, ANSWER_TIMEOUT);
        Some((client.fate_of(amendment).ok()?, client))
    }

    /// Starts the testnet's own nodes that have joined this network, and stops those that have left.
    fn follow(&self, present: &NetworkInfo, program: &Path) -> Result<(), Error> {
        let network = &present.network;
        for epoch in 1..=present.epoch {
            let key = joiner_key(epoch).public();
            if let Some(member) = network.members.iter().find(|member| member.key == key)
                && self.admit(Joined { node: member.node, epoch })?
                && !self.has_launcher()
            {
                Fleet::start_one(
                    self.clone(),
                    Launch { detach: true, ..Launch::new(program) },
                    member.node,
                )?;
            }
        }
        for home in self.indices().into_iter().map(|node| self.home(node)) {
            if key_file::read(&home.key_path())
                .is_ok_and(|key| network.former_keys.contains(&key.public()))
                && !home.is_retired()
            {
                home.retire()?;
                stop_nodes(&[home])?;
            }
        }
        Ok(())
    }
}
