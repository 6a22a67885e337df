//! Stopping and starting one node of a testnet, whoever runs the others.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use vers_chain::{NodeIndex, Spec};
use vers_node::api::State;
use vers_node::home::Home;
use vers_node::home::text::FileError;

use super::fleet::START_TIMEOUT;
use super::{Fleet, Launch, NodeStatus, Testnet, stop_nodes};
use crate::progress::{tell, wait_for};
use crate::{Error, Watcher};

/// A file of this name in a node's folder asks the testnet's launcher to start it.
pub(super) const START_REQUEST: &str = "start";
/// For how long a node that answers is given to reach its peers. A scenario may keep it from them.
const CONNECT_TIME: Duration = Duration::from_secs(10);

impl Testnet {
    fn known_home(&self, node: NodeIndex) -> Result<Home, Error> {
        self.indices().contains(&node).then(|| self.home(node)).ok_or(Error::UnknownNode(node))
    }

    /// The file that holds a node's output.
    pub fn log_path(&self, node: NodeIndex) -> Result<PathBuf, Error> {
        Ok(super::fleet::log_path(self.known_home(node)?.path()))
    }

    /// Stops one node, and tells whether it was running.
    pub fn stop_node(&self, node: NodeIndex) -> Result<bool, Error> {
        Ok(stop_nodes(&[self.known_home(node)?])? > 0)
    }

    fn has_quorum_up(&self) -> bool {
        let up = self.nodes().filter(|&node| self.home(node).is_running()).count();
        up >= Spec::quorum_among(self.nodes().len())
    }

    /// Starts one node unless it runs, and waits until it answers and, if enough of its peers are up, has
    /// reached them. It is run with `program`, unless a launcher runs the testnet: that one starts it
    /// when it next [tends](Fleet::tend) its fleet.
    pub fn start_node(
        &self,
        node: NodeIndex,
        program: &Path,
        watcher: &mut Watcher,
    ) -> Result<NodeStatus, Error> {
        let home = self.known_home(node)?;
        if home.is_retired() {
            return Err(Error::Retired(node));
        }
        let request = home.path().join(START_REQUEST);
        let mut fleet = None;
        if !home.is_running() && self.has_launcher() {
            fs::write(&request, "").map_err(|error| FileError::new(&request, error))?;
        } else if !home.is_running() {
            let launch = Launch { detach: true, ..Launch::new(program) };
            fleet = Some(Fleet::start_one(self.clone(), launch, node)?);
        }
        let mut has_run = false;
        let mut first_answer = None;
        wait_for("the node to start", START_TIMEOUT, || {
            tell(watcher, "starting the node", 0, 1)?;
            if let Some(fleet) = &mut fleet {
                fleet.check()?;
            }
            if has_run && !home.is_running() || fleet.as_ref().is_some_and(Fleet::is_empty) {
                let cause = super::fleet::last_line(&self.log_path(node)?).unwrap_or_default();
                return Err(Error::NodeStopped { node, cause });
            }
            has_run |= home.is_running();
            let status = self.node_status(node);
            let Some(state) = status.state else { return Ok(None) };
            let has_time = first_answer.get_or_insert_with(Instant::now).elapsed() < CONNECT_TIME;
            let is_connecting = state == State::Stalled && has_time && self.has_quorum_up();
            Ok((!is_connecting).then_some(status))
        })
    }
}

impl Fleet {
    /// Starts the nodes that another process has asked for.
    pub(super) fn start_requested(&mut self) -> Result<(), Error> {
        for node in self.testnet().indices() {
            let home = self.testnet().home(node);
            if fs::remove_file(home.path().join(START_REQUEST)).is_ok() && !home.is_running() {
                self.restart(node)?;
            }
        }
        Ok(())
    }
}
