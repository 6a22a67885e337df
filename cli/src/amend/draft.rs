//! The file in which an amendment goes from operator to operator.

use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use vers_chain::{Amendment, Hash, Network, NodeIndex, Spec};
use vers_node::api::NetworkInfo;
use vers_node::home;
use vers_node::home::text::{self, FileError};

use crate::output::{count, list, or_dash, row, table};

const VERSION: u32 = 1;
const MAX_BYTES: u64 = 16 << 20;

/// Only `amendment` is signed. The rest describes the epoch that it ends, for whoever reads the file.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Draft {
    version: u32,
    pub(super) chain: Hash,
    pub(super) epoch: u32,
    pub(super) amendment: Amendment,
    pub(super) network: Network,
}

impl Draft {
    pub(super) fn new(present: NetworkInfo, amendment: Amendment) -> Self {
        let NetworkInfo { chain, epoch, network, .. } = present;
        Self { version: VERSION, chain, epoch, amendment, network }
    }

    /// Reads a file whose change is possible, and whose signatures all hold.
    pub(super) fn read(path: &Path) -> Result<Self, FileError> {
        let text = text::read(path, MAX_BYTES)?;
        home::check_version(path, serde_json::from_str(&text).ok(), VERSION)?;
        let mut draft: Self = text::parse_json(&text, path)?;
        draft
            .network
            .changed(&draft.amendment.change)
            .map_err(|error| FileError::new(path, error))?;
        let digest = draft.amendment.digest();
        for approval in std::mem::take(&mut draft.amendment.approvals) {
            let node = approval.node;
            let member = draft.network.member(node);
            if !member.is_some_and(|member| member.key.verifies(&digest.0, &approval.signature)) {
                let problem = format!(
                    "the signature of node {node} does not hold; the file was changed after it was signed"
                );
                return Err(FileError::new(path, problem));
            }
            draft.amendment.add(approval);
        }
        Ok(draft)
    }

    pub(super) fn write(&self, path: &Path) -> Result<(), FileError> {
        home::write_json(path, self)
    }

    pub(super) fn signers(&self) -> Vec<NodeIndex> {
        self.amendment.approvals.iter().map(|approval| approval.node).collect()
    }

    pub(super) fn quorum(&self) -> usize {
        Spec::quorum_among(self.network.members.len())
    }

    fn after(&self) -> Option<Network> {
        self.network.changed(&self.amendment.change).ok()
    }

    pub(super) fn to_json(&self) -> Value {
        json!({
            "chain": self.chain,
            "epoch": self.epoch,
            "epoch_hash": self.amendment.epoch,
            "digest": self.amendment.digest(),
            "until": self.amendment.until,
            "change": self.amendment.change,
            "signed": self.signers(),
            "needed": self.quorum(),
            "network_after": self.after(),
        })
    }

    pub(super) fn to_text(&self) -> String {
        let Amendment { epoch: hash, until, change, .. } = &self.amendment;
        let head = table([
            row!["change", change],
            row!["chain", self.chain],
            row!["ends", format!("epoch {} ({hash})", self.epoch)],
            row!["good until", format!("round {until}")],
            row!["signed by", self.signatures()],
        ]);
        format!("{head}\n\n{}", self.after().as_ref().map(network_text).unwrap_or_default())
    }

    pub(super) fn signatures(&self) -> String {
        let signers = self.signers();
        format!(
            "{} of the {} that it needs (nodes: {})",
            signers.len(),
            self.quorum(),
            list(&signers)
        )
    }
}

fn network_text(network: &Network) -> String {
    let Network { settings, fees, members, .. } = network;
    let terms = table([
        row![
            "afterwards",
            format!(
                "{}, {}, tolerance {}",
                count(members.len(), "node"),
                count(settings.shards, "shard"),
                settings.liars
            )
        ],
        row!["blocks", format!("up to {} bytes", settings.max_block_bytes)],
        row![
            "timing",
            format!("steps of {} ms, and {} ms when idle", settings.step_ms, settings.idle_ms)
        ],
        row!["jail", count(settings.jail_rounds, "round")],
        row!["fees", crate::fees::in_words(*fees)],
    ]);
    let rows = members.iter().map(|member| row![member.node, or_dash(member.keeps), member.key]);
    format!("{terms}\n\n{}", table([row!["node", "keeps", "key"]].into_iter().chain(rows)))
}
