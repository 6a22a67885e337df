//! `vers node`.

use std::path::PathBuf;
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::bail;
use clap::builder::BoolishValueParser;
use serde_json::json;
use vers_chain::{Hash, PublicKey, Spec};
use vers_node::api::{RepairProgress, State};
use vers_node::home::key_file::KeyFile;
use vers_node::home::text::FileError;
use vers_node::home::{
    Config, GenesisFile, Home, HomeError, PeerAddress, PeerAddressError, key_file,
};
use vers_node::{Client, Node, NodeError};

use crate::connect::client_of;
use crate::exit::{Answer, Usage};
use crate::output::{Out, quoted};
use crate::shutdown::Shutdown;
use crate::watch;

/// For how long a repair may get nowhere before `node repair` gives up.
const REPAIR_PATIENCE: Duration = Duration::from_secs(60);

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Make a node's folder from its key and the chain's genesis. A folder that is just so already is left as it is
    Init(Init),
    /// Run a node until SIGTERM, SIGHUP or Ctrl-C
    Run(Run),
    /// Check a node's tables against its peers' shares, and mend them. A stopped node is run meanwhile
    Repair(Folder),
    #[command(flatten)]
    Backup(crate::backup::Command),
}

#[derive(clap::Args)]
pub(crate) struct Folder {
    /// The node's folder
    #[arg(long, value_name = "DIR", env = "VERS_HOME")]
    pub(crate) home: PathBuf,
}

#[derive(clap::Args)]
pub(crate) struct Init {
    #[command(flatten)]
    folder: Folder,
    /// The chain's genesis, which is copied into the folder
    #[arg(long, value_name = "FILE")]
    genesis: PathBuf,
    /// The node's key, or - for standard input. It is copied too, and stays encrypted if it is [default: node.key in the folder]
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    /// Take a key that genesis does not list. The node then waits until an amendment admits it
    #[arg(long)]
    join: bool,
    /// Follow only a chain that has the epoch with this hash, as `vers epochs` lists it
    #[arg(long, value_name = "HASH")]
    epoch: Option<Hash>,
    #[command(flatten)]
    overrides: Overrides,
}

#[derive(clap::Args)]
pub(crate) struct Run {
    #[command(flatten)]
    process: Process,
    /// If the signing log is lost, sign in the round after the last that it or a peer in reach holds. This can make the node contradict itself
    #[arg(long)]
    sign_without_log: bool,
    #[command(flatten)]
    overrides: Overrides,
}

/// What the process of any node is told.
#[derive(clap::Args)]
pub(crate) struct Process {
    #[command(flatten)]
    folder: Folder,
    /// Stop when standard input closes
    #[arg(long, hide = true)]
    supervised: bool,
}

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Settings, as in config.toml")]
struct Overrides {
    /// Where other nodes connect. 0.0.0.0:7100 opens the node to other hosts, and [::]:7100 for IPv6 too
    #[arg(long, value_name = "HOST:PORT", env = "VERS_LISTEN")]
    #[arg(value_parser = address)]
    listen: Option<PeerAddress>,
    /// Where JSON-RPC, the dashboard, /health and /metrics are served
    #[arg(long, value_name = "HOST:PORT", env = "VERS_RPC_LISTEN")]
    #[arg(value_parser = address)]
    rpc_listen: Option<PeerAddress>,
    /// Nodes to connect to first. The others are found through them
    #[arg(long, value_name = "HOST:PORT", env = "VERS_BOOTSTRAP", value_delimiter = ',')]
    #[arg(value_parser = address)]
    bootstrap: Option<Vec<PeerAddress>>,
    /// Further addresses at which this node can be reached
    #[arg(long, value_name = "HOST:PORT", env = "VERS_ADVERTISE", value_delimiter = ',')]
    #[arg(value_parser = address)]
    advertise: Option<Vec<PeerAddress>>,
    /// For how many rounds proofs and plain blocks are kept
    #[arg(long, value_name = "ROUNDS", env = "VERS_WINDOW")]
    #[arg(value_parser = clap::value_parser!(u64).range(1..))]
    window: Option<u64>,
    /// Check every transfer's signature here, and trust no vouchers
    #[arg(long, value_name = "BOOL", env = "VERS_CHECK_ALL_SIGNATURES")]
    #[arg(num_args = 0..=1, default_missing_value = "true")]
    #[arg(value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    check_all_signatures: Option<bool>,
}

pub(crate) fn address(text: &str) -> Result<PeerAddress, PeerAddressError> {
    text.to_owned().try_into()
}

impl Overrides {
    fn apply(self, mut config: Config) -> Config {
        if let Some(address) = self.listen {
            config.p2p.set_listen(address);
        }
        if let Some(address) = self.rpc_listen {
            config.rpc.set_listen(address);
        }
        if let Some(addresses) = self.advertise {
            config.p2p.set_advertise(addresses);
        }
        config.p2p.bootstrap = self.bootstrap.unwrap_or(config.p2p.bootstrap);
        config.window = self.window.unwrap_or(config.window);
        config.check_all_signatures =
            self.check_all_signatures.unwrap_or(config.check_all_signatures);
        config
    }
}

impl Command {
    pub(crate) fn run(self, out: Out) -> Answer {
        match self {
            Self::Init(init) => init.run(out),
            Self::Run(Run { process, sign_without_log, overrides }) => {
                process.serve(|home, is_cancelled| {
                    let config = overrides.clone().apply(home.config()?);
                    Ok(Node::start_unless(is_cancelled, home, &config, sign_without_log, Ok)?)
                })
            }
            Self::Repair(folder) => repair(&Home::new(folder.home), out),
            Self::Backup(command) => command.run(out),
        }
    }
}

impl Init {
    fn run(self, out: Out) -> Answer {
        let home = Home::new(self.folder.home);
        if self.key.is_none() && !home.key_path().exists() {
            bail!(Usage(format!(
                "there is no key at {}; give the node's key with --key",
                home.key_path().display()
            )));
        }
        let key_file = crate::key::open(&self.key.unwrap_or(home.key_path()), out)?;
        let key = key_file.key();
        let genesis = GenesisFile::open(&self.genesis)?;
        let spec = genesis.spec();
        let node = spec.node_with_key(&key.public());
        let flags = |config| {
            let mut config = self.overrides.clone().apply(config);
            config.epoch = self.epoch.or(config.epoch);
            config
        };
        if home.config_path().exists() {
            check_same(&home, &key.public(), spec, flags)?;
        } else if node.is_none() && !self.join {
            bail!(HomeError::NotInGenesis(key.public()));
        } else {
            make_folder(&home, &key_file, &genesis, &flags(Config::default()))?;
        }
        let role = match node {
            Some(node) => format!("This is node {node}"),
            None => format!("Once an amendment admits the key {}, this is a node", key.public()),
        };
        let value = json!({
            "node": node,
            "keeps": node.and_then(|node| spec.kept_shard(node)),
            "chain": spec.id(),
            "home": home.path().display().to_string(),
        });
        out.print(&value, || {
            format!(
                "{role} of chain {chain}.\n\
                 Its settings are in {settings}. Start it with:\n  \
                 vers node run --home {folder}",
                chain = spec.id(),
                settings = home.config_path().display(),
                folder = quoted(home.path()),
            )
        })
    }
}

fn make_folder(home: &Home, given: &KeyFile, genesis: &GenesisFile, config: &Config) -> Answer {
    let key = given.key();
    fs::create_dir_all(home.path()).map_err(|error| FileError::io(home.path(), error))?;
    if !key_file::read(&home.key_path()).is_ok_and(|held| held.public() == key.public()) {
        given.copy_to(&home.key_path())?;
    }
    genesis.copy_to(&home.path().join(&config.genesis))?;
    let spec = genesis.spec();
    if spec.node_with_key(&key.public()).is_some() {
        home.init(spec, config)?;
    } else {
        home.init_joining(spec, config)?;
    }
    Ok(())
}

/// Refuses a node's folder unless it has this key and this chain, and the `flags` would change none of its settings.
/// So a container may run the same `node init` at every start.
fn check_same(
    home: &Home,
    key: &PublicKey,
    spec: &Spec,
    flags: impl Fn(Config) -> Config,
) -> Answer {
    let config = home.config()?;
    let difference = if key_file::read(&home.key_path())?.public() != *key {
        "it has another key"
    } else if GenesisFile::open(&home.path().join(&config.genesis))?.spec().id() != spec.id() {
        "it has another genesis"
    } else if flags(config.clone()) != config {
        "they differ from these flags, so edit that file, or give the flags to `vers node run`"
    } else {
        return Ok(());
    };
    bail!(Usage(format!("{}; {difference}", HomeError::Initialized(home.path().to_owned()))))
}

impl Process {
    /// Runs the node that `start` starts, until it fails or is told to stop.
    pub(crate) fn serve(
        self,
        start: impl Fn(&Home, &dyn Fn() -> bool) -> anyhow::Result<Node>,
    ) -> Answer {
        let shutdown = Shutdown::listen(self.supervised)?;
        let home = Home::new(self.folder.home);
        let run = || match start(&home, &|| shutdown.is_requested()) {
            Ok(node) => {
                let stopper = node.stopper();
                shutdown.pass_on(move || stopper.stop());
                anyhow::Ok(node.wait())
            }
            Err(error) if is_cancellation(&error) => Ok(Ok(())),
            Err(error) => Err(error),
        };
        match run()? {
            // Only once: a disk that damages a second database needs its operator.
            Err(set_aside @ NodeError::SetAside { .. }) => {
                tracing::error!("{set_aside}");
                run()??;
            }
            ended => ended?,
        }
        tracing::info!("stopped");
        Ok(())
    }
}

fn is_cancellation(error: &anyhow::Error) -> bool {
    matches!(error.downcast_ref(), Some(NodeError::Cancelled))
        || matches!(error.downcast_ref(), Some(vers_testnet::Error::Node(NodeError::Cancelled)))
}

fn repair(home: &Home, out: Out) -> Answer {
    let config = home.config()?;
    let node = if home.is_running() { None } else { Some(Node::start(home, &config, false)?) };
    let repaired = client_of(home).and_then(|client| follow_repair(&client));
    if let Some(node) = node {
        node.stopper().stop();
        node.wait()?;
    }
    let repaired = repaired?;
    out.print(&repaired, || {
        format!(
            "Checked {} rows against the peers' shares, and mended {}.",
            repaired.rows, repaired.mended
        )
    })
}

fn follow_repair(client: &Client) -> anyhow::Result<RepairProgress> {
    let bar = watch::bar().with_message("checking rows");
    let mut last_place = None;
    let mut moved = Instant::now();
    client.repair()?;
    loop {
        let status = client.status()?;
        let repair = status.repair.unwrap_or_default();
        if repair.done && status.state != State::Behind {
            return Ok(repair);
        }
        bar.set_length(repair.rows.into());
        bar.set_position(repair.checked.into());
        // A node that is far behind catches up first, so its rounds count as progress too.
        let place = (repair, (status.state == State::Behind).then_some(status.round));
        if last_place != Some(place) {
            last_place = Some(place);
            moved = Instant::now();
        } else if moved.elapsed() > REPAIR_PATIENCE {
            let peers = client.peers()?.len();
            let needed = u32::from(status.shards) + u32::from(status.liars);
            bail!(
                "the repair is stuck at row {}: \
                 it needs {needed} nodes with sound shares, and this one reaches {peers}",
                repair.checked
            );
        }
        thread::sleep(Duration::from_millis(50));
    }
}
