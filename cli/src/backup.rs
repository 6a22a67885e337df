//! `vers node inspect`, `vers node backup` and `vers node restore`.

use std::path::PathBuf;

use anyhow::bail;
use vers_node::NodeError;
use vers_node::backup::{self, BackupError, Inspection, RestoreOptions, Restored};
use vers_node::home::{Home, PeerAddress};

use crate::connect::client_of;
use crate::exit::Answer;
use crate::node::{Folder, address};
use crate::output::{Out, bytes, count, list, or_dash, quoted, remark, row, table};
use crate::watch;

/// The most runs of missed rounds that the text lists.
const MAX_RUNS: usize = 8;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Show what a node's database holds, whether the node runs or not
    Inspect {
        #[command(flatten)]
        folder: Folder,
        /// Read every record too, and exit with 1 if any is damaged
        #[arg(long)]
        check: bool,
    },
    /// Copy a node's database to one file, whether the node runs or not. It holds no key and no signing log
    Backup {
        #[command(flatten)]
        folder: Folder,
        /// Where to write it. An existing file is never overwritten
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
    },
    /// Restore a stopped node's database from a backup, or from those of several nodes
    Restore(Restore),
}

#[derive(clap::Args)]
pub(crate) struct Restore {
    #[command(flatten)]
    folder: Folder,
    /// The backups. The node's own is brought up to the last round that any of them holds
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// Replace the database even if it has later rounds than the backups. With --network, set such a signing log aside too
    #[arg(long)]
    force: bool,
    /// The whole network is to go on from these backups. Refuse if a peer in reach or the signing log shows a later final
    /// round
    #[arg(long)]
    network: bool,
    /// A further peer port to ask for its last round
    #[arg(long = "peer", value_name = "HOST:PORT", requires = "network")]
    #[arg(value_delimiter = ',', value_parser = address)]
    peers: Vec<PeerAddress>,
}

impl Command {
    pub(crate) fn run(self, out: Out) -> Answer {
        match self {
            Self::Inspect { folder, check } => {
                let found = backup::inspect(&readable(folder)?, check).map_err(explain_damage)?;
                out.print(&found, || describe(&found))
            }
            Self::Backup { folder, out: path } => {
                let bar = watch::bar().with_message("copying bytes");
                let mut progress = |done: u64, all: u64| {
                    bar.set_length(all.max(done));
                    bar.set_position(done);
                };
                let found = backup::backup(&readable(folder)?, &path, &mut progress)
                    .map_err(explain_damage)?;
                bar.finish_and_clear();
                out.print(&found, || format!("{}\n\nWrote {}.", describe(&found), path.display()))
            }
            Self::Restore(restore) => restore.run(out),
        }
    }
}

/// The folder, unless a release runs from it that would go on moving the database's files while they are read.
fn readable(folder: Folder) -> anyhow::Result<Home> {
    let home = Home::new(folder.home);
    let status = client_of(&home).ok().and_then(|client| client.status().ok());
    if status.is_some_and(|status| status.version.is_none()) {
        bail!(
            "the node in {} runs an older release, whose database can be read only while it is stopped",
            home.path().display()
        );
    }
    Ok(home)
}

/// Damage is what the command has found, and no fault of its flags.
fn explain_damage(error: BackupError) -> anyhow::Error {
    match error {
        BackupError::Node(NodeError::Store(cause)) if cause.is_damage() => anyhow::anyhow!(
            "{cause}; a node that meets the damage sets its database aside and rebuilds it from its peers, and `vers \
             node restore` replaces it"
        ),
        other => other.into(),
    }
}

fn describe(found: &Inspection) -> String {
    let runs =
        found.missed.iter().rev().take(MAX_RUNS).map(|(first, last)| format!("{first} to {last}"));
    let more = if found.missed.len() > MAX_RUNS { ", and earlier ones" } else { "" };
    let missed = match found.missed_rounds {
        0 => "none".into(),
        rounds => format!("{}: {}{more}", count(rounds, "round"), list(runs)),
    };
    let mut rows = vec![
        row!["chain", found.chain],
        row!["node", found.node],
        row!["round", found.round],
        row!["outcome", found.hash],
        row!["time", or_dash(found.time)],
        row!["epoch", found.epoch],
        row![
            "formats",
            format!("database {}, config.toml {}", found.formats.database, found.formats.config)
        ],
        row![
            "storage",
            format!(
                "{} on disk, of which {} are shares of old rounds",
                bytes(found.stored_bytes),
                bytes(found.history_bytes)
            )
        ],
        row!["missed", missed],
        row!["unsealed", count(found.unsealed_rounds, "round")],
    ];
    if let Some(check) = found.check {
        let tables =
            if check.sound_tables { "" } else { "; the tables are to be repaired from peers" };
        rows.push(row![
            "check",
            format!("all {} are intact{tables}", count(check.records, "record"))
        ]);
    }
    table(rows)
}

impl Restore {
    fn run(self, out: Out) -> Answer {
        let home = Home::new(self.folder.home);
        let mut options = RestoreOptions::default();
        options.force = self.force;
        options.whole_network = self.network;
        options.peers = self.peers;
        let restored = backup::restore(&home, &self.files, &options)?;
        if restored.peers_reached == Some(0) && !out.json {
            remark(
                "note: no peer answered, so none was checked for later rounds; --peer names one that may still run",
            );
        }
        out.print(&restored, || restored_text(&restored, &home, self.network))
    }
}

fn restored_text(restored: &Restored, home: &Home, is_whole_network: bool) -> String {
    let mut lines = vec![describe(&restored.database), String::new()];
    lines.push(match &restored.base {
        Some(file) => format!(
            "The node's tables come from {}, which must be your own backup.",
            file.display()
        ),
        None => "None of the backups is this node's, so its tables come from genesis.".into(),
    });
    if !restored.sound_tables {
        lines.push("They are not whole, so the node will repair them. That needs K+a peers whose tables are.".into());
    }
    if restored.replayed_rounds > 0 {
        lines.push(format!(
            "Replayed {} from the other backups.",
            count(restored.replayed_rounds, "round")
        ));
    }
    if let Some(replaced) = &restored.replaced {
        lines.push(format!(
            "The database before is in {}. Delete that once the node is running.",
            replaced.display()
        ));
    }
    let start = format!("vers node run --home {}", quoted(home.path()));
    lines.push(match (is_whole_network, restored.lacks_signing_log) {
        (true, _) => format!("Once every operator has this round and outcome, start each node with:\n  {start} --sign-without-log"),
        (false, true) => format!("The node has no signing log, so it listens for about two rounds before it signs. Start it with:\n  {start}"),
        (false, false) => format!("Start the node with:\n  {start}"),
    });
    lines.join("\n")
}
