//! A testnet's mirror, which follows all of its nodes.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Child;

use serde::Serialize;
use vers_chain::Round;
use vers_files::MirrorFolder;
use vers_files::text::FileError;
use vers_node::Client;
use vers_node::api::State;

use super::fleet::{START_TIMEOUT, background_command, last_line};
use super::process::stop_holders;
use super::{ANSWER_TIMEOUT, GENESIS, Launch, Testnet};
use crate::progress::{tell, wait_for};
use crate::{Error, Watcher};

/// A testnet's mirror, as seen from outside.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct MirrorStatus {
    /// Its process, while it runs.
    pub pid: Option<u32>,
    /// The URL of its RPC port, while it listens.
    pub rpc: Option<String>,
    /// Its folder.
    pub home: PathBuf,
    /// Its last round, if it answers.
    pub round: Option<Round>,
    /// What it is doing, if it answers.
    pub state: Option<State>,
}

/// A mirror that this process has started. Dropping it stops the mirror, unless that is detached.
pub struct MirrorProcess {
    child: Child,
    log: PathBuf,
    is_detached: bool,
}

impl MirrorProcess {
    /// Fails if the mirror has ended with an error.
    pub fn check(&mut self) -> Result<(), Error> {
        match self.child.try_wait() {
            Ok(Some(status)) if !status.success() => {
                let said = last_line(&self.log).filter(|_| status.code().is_some());
                Err(Error::MirrorStopped(said.unwrap_or_else(|| status.to_string())))
            }
            _ => Ok(()),
        }
    }
}

impl Drop for MirrorProcess {
    fn drop(&mut self) {
        if !self.is_detached {
            // Its database survives that. Both fail only if it has ended already.
            let _ = self.child.kill();
            let _ = self.child.wait();
        }
    }
}

impl Testnet {
    /// The folder of its mirror, which exists once one has run.
    pub fn mirror(&self) -> MirrorFolder {
        MirrorFolder::new(self.dir.join("mirror"))
    }

    pub(super) fn mirror_log(&self) -> PathBuf {
        self.mirror().path().join("mirror.log")
    }

    /// How its mirror is doing, if it has ever had one.
    pub fn mirror_status(&self) -> Option<MirrorStatus> {
        let folder = Some(self.mirror()).filter(|folder| folder.database_path().exists())?;
        let rpc = folder.url();
        let status =
            rpc.as_ref().and_then(|url| Client::with_timeout(url, ANSWER_TIMEOUT).status().ok());
        Some(MirrorStatus {
            pid: folder.pid(),
            rpc,
            home: folder.path().to_owned(),
            round: status.as_ref().map(|status| status.round),
            state: status.map(|status| status.state),
        })
    }

    /// Starts a mirror of the nodes that are up, and waits until it answers.
    pub fn start_mirror(
        &self,
        launch: &Launch,
        watcher: &mut Watcher,
    ) -> Result<MirrorProcess, Error> {
        let folder = self.mirror();
        let home: &Path = folder.path();
        let upstreams: Vec<_> = self.nodes().filter_map(|node| self.url(node)).collect();
        if upstreams.is_empty() {
            return Err(Error::Down(self.dir.clone()));
        }
        // One that an earlier launcher has left may know none of the nodes' ports.
        self.stop_mirror()?;
        fs::create_dir_all(home).map_err(|error| FileError::io(home, error))?;
        let log = self.mirror_log();
        let mut command = background_command(&launch.program, &log, launch.detach)?;
        command.arg("mirror").arg("--home").arg(home).arg("--genesis").arg(self.dir.join(GENESIS));
        command.args((!launch.detach).then_some("--supervised")).arg("--upstream").args(upstreams);
        let child = command.spawn().map_err(Error::io("start the mirror"))?;

        let mut mirror = MirrorProcess { child, log, is_detached: false };
        wait_for("the mirror to start", START_TIMEOUT, || {
            tell(watcher, "starting the mirror", 0, 1)?;
            mirror.check()?;
            Ok(self.mirror_status().and_then(|status| status.state))
        })?;
        mirror.is_detached = launch.detach;
        Ok(mirror)
    }

    pub(super) fn stop_mirror(&self) -> Result<(), Error> {
        stop_holders(&[self.mirror().lock_path()]).map(drop)
    }
}
