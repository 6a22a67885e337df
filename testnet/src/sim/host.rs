//! One machine of the simulation, and the node that it runs.

use std::sync::Arc;
use std::time::Duration;

use vers_chain::{NodeIndex, PublicKey, SecretKey, Spec};
use vers_consensus::{FinalRound, Time};
use vers_node::{Epochs, Input, Machine, NodeError, Replica, signing_log};

use super::causes::Conduct;
use super::disk::MemoryDisk;
use super::jobs::RunningJob;
use crate::adversary::Actor;

pub(super) struct Host {
    /// `None` while the node is down.
    pub(super) actor: Option<Box<Actor>>,
    /// Its disk, and its twin's.
    pub(super) disks: [MemoryDisk; 2],
    /// How far its clock is ahead.
    pub(super) skew: Duration,
    pub(super) is_paused: bool,
    /// What has arrived, and waits for the node's next turn.
    pub(super) inbox: Vec<Input>,
    pub(super) jobs: Vec<RunningJob>,
    pub(super) key: SecretKey,
    pub(super) public_key: PublicKey,
    /// The epochs that it starts from if its disk has none.
    pub(super) admission: Epochs,
    /// What its network was last told: the epochs, its peers, and its last final round.
    pub(super) epochs: Epochs,
    pub(super) roster: Arc<Spec>,
    pub(super) last_round: Option<Arc<FinalRound>>,
    pub(super) conduct: Conduct,
}

impl Host {
    /// The host of a node that has never run.
    pub(super) fn new(
        node: NodeIndex,
        key: SecretKey,
        admission: Epochs,
        skew: Duration,
    ) -> Result<Self, NodeError> {
        let mut disks = <[MemoryDisk; 2]>::default();
        for disk in &mut disks {
            signing_log::create(disk, admission.genesis(), node)?;
        }
        Ok(Self {
            actor: None,
            disks,
            skew,
            is_paused: false,
            inbox: Vec::new(),
            jobs: Vec::new(),
            public_key: key.public(),
            key,
            epochs: admission.clone(),
            roster: Arc::clone(admission.latest()),
            admission,
            last_round: None,
            conduct: Conduct::default(),
        })
    }

    pub(super) fn follow(&mut self, replica: &Replica) {
        self.epochs = replica.epochs().clone();
        self.roster = Arc::clone(replica.roster());
    }

    pub(super) fn is_running(&self) -> bool {
        self.actor.is_some() && !self.is_paused
    }

    /// When the node wants its next turn, by the simulator's clock.
    pub(super) fn alarm(&self) -> Option<Time> {
        let actor = self.actor.as_ref().filter(|_| !self.is_paused)?;
        if self.inbox.is_empty() {
            Some(actor.alarm()?.saturating_sub(self.skew))
        } else {
            Some(Time::ZERO)
        }
    }
}
