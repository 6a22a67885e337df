//! Choosing the node that a command talks to.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, bail};
use vers_chain::NodeIndex;
use vers_client::redact_url;
use vers_files::MirrorFolder;
use vers_node::home::Home;
use vers_node::{Client, Roots};
use vers_testnet::{Error, Testnet};

use crate::exit::{Failure, Usage};
use crate::output::list;

pub(crate) const DEFAULT_DIR: &str = "vers-testnet";

#[derive(clap::Args)]
#[command(next_help_heading = "Which node")]
pub(crate) struct Target {
    /// Its URL [env: VERS_RPC, if none of these flags is given]
    #[arg(long, value_name = "URL")]
    rpc: Option<String>,
    /// A testnet's folder [env: VERS_DIR] [default: vers-testnet]
    #[arg(long)]
    dir: Option<PathBuf>,
    /// One node of that testnet [default: the first that is running]
    #[arg(long, value_name = "N", conflicts_with = "rpc")]
    node: Option<u16>,
    /// The folder of a node or a mirror that runs on this machine [env: VERS_HOME, failing all of the above]
    #[arg(long, value_name = "DIR", conflicts_with_all = ["rpc", "dir", "node"])]
    home: Option<PathBuf>,
    /// For an https URL: a PEM file of a certificate authority to trust beside the system's
    #[arg(long, value_name = "FILE", env = "VERS_CA_CERT")]
    ca_cert: Option<PathBuf>,
}

/// The URL that a flag or a variable gives. An error does not show its secrets.
pub(crate) fn url(source: &str, text: &str) -> Result<String, Usage> {
    match text.split_once("://") {
        Some(("http" | "https", rest)) if !rest.is_empty() => Ok(text.to_owned()),
        None if text.contains(':') => Ok(format!("http://{text}")),
        _ => Err(Usage(format!(
            "{source} is {:?}, expected an http or https URL, such as http://127.0.0.1:7200",
            redact_url(text)
        ))),
    }
}

fn indices(testnet: &Testnet) -> String {
    match testnet.nodes().last() {
        Some(last) if last.index() + 1 == testnet.nodes().len() => format!("0 to {last}"),
        _ => list(testnet.nodes()),
    }
}

/// A client of the node that runs from a folder.
pub(crate) fn client_of(home: &Home) -> anyhow::Result<Client> {
    let folder = home.path().display();
    if !home.is_running() {
        bail!(Failure::new("unreachable", format!("no node is running in {folder}")));
    }
    // The file may be that of an earlier run.
    let endpoints = home.endpoints().filter(|endpoints| home.pid() == Some(endpoints.pid));
    let endpoints = endpoints.with_context(|| {
        format!("the node in {folder} serves no clients yet; its log says what it waits for")
    })?;
    Ok(Client::new(endpoints.url()))
}

/// The node that was chosen, and where others of its network may be found.
pub(crate) struct Nodes {
    first: Client,
    /// The node's own folder, in which a restart leaves its new port.
    home: Option<Home>,
    testnet: Option<Testnet>,
    pub(crate) roots: Roots,
}

impl Nodes {
    fn at(url: String, ca_cert: Option<PathBuf>) -> anyhow::Result<Self> {
        let mut roots = Roots::default();
        if let Some(path) = ca_cert {
            roots.add_file(&path)?;
        }
        let first = Client::with_roots(url, Duration::from_secs(30), &roots);
        Ok(Self { first, home: None, testnet: None, roots })
    }

    fn in_home(home: Home) -> anyhow::Result<Self> {
        if let Some(url) = MirrorFolder::new(home.path()).url() {
            return Self::at(url, None);
        }
        let has_siblings = home.config().is_ok_and(|config| config.p2p.siblings);
        let testnet = Testnet::open(&home.path().join("..")).ok().filter(|_| has_siblings);
        Ok(Self { first: client_of(&home)?, home: Some(home), testnet, roots: Roots::default() })
    }

    pub(crate) fn first(&self) -> &Client {
        &self.first
    }

    /// The running mirror of the chosen node's testnet, if there is one.
    pub(crate) fn testnet_mirror(&self) -> Option<Client> {
        Some(Client::new(self.testnet.as_ref()?.mirror().url()?))
    }

    /// The chosen node, and then the others that are running now.
    pub(crate) fn urls(&self) -> Vec<String> {
        let mut homes: Vec<Home> = self.home.iter().cloned().collect();
        if let Some(testnet) = &self.testnet {
            homes.extend(testnet.nodes().map(|node| testnet.home(node)));
        }
        let mut urls = vec![self.first.url().to_owned()];
        for client in homes.iter().filter_map(|home| client_of(home).ok()) {
            if !urls.iter().any(|url| url == client.url()) {
                urls.push(client.url().to_owned());
            }
        }
        urls
    }
}

impl Target {
    pub(crate) fn connect(self) -> anyhow::Result<Client> {
        Ok(self.nodes()?.first)
    }

    /// Whether the flags name one node of a testnet, and not just the testnet.
    pub(crate) fn names_a_node(&self) -> bool {
        self.node.is_some() || self.home.is_some()
    }

    pub(crate) fn nodes(self) -> anyhow::Result<Nodes> {
        let variable = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
        if let Some(text) = self.rpc {
            return Nodes::at(url("--rpc", &text)?, self.ca_cert);
        }
        if let Some(home) = self.home {
            return Nodes::in_home(Home::new(home));
        }
        if self.dir.is_none() && self.node.is_none() {
            if let Some(text) = variable("VERS_RPC") {
                return Nodes::at(url("VERS_RPC", &text)?, self.ca_cert);
            }
            if let Some(home) = variable("VERS_HOME")
                && variable("VERS_DIR").is_none()
            {
                return Nodes::in_home(Home::new(home));
            }
        }
        let dir =
            self.dir.unwrap_or_else(|| variable("VERS_DIR").unwrap_or(DEFAULT_DIR.into()).into());
        let testnet = match Testnet::open(&dir) {
            Err(error @ Error::NoTestnet(_)) => {
                bail!(Failure::new(
                    "unreachable",
                    format!("{error}, and --dir, --home or --rpc names another network")
                ))
            }
            opened => opened?,
        };
        let first = match self.node.map(NodeIndex) {
            None => testnet.client()?,
            Some(node) if testnet.nodes().any(|known| known == node) => {
                client_of(&testnet.home(node))?
            }
            Some(node) => bail!(Usage(format!(
                "--node is {node}, but the testnet's nodes are {}",
                indices(&testnet)
            ))),
        };
        Ok(Nodes { first, home: None, testnet: Some(testnet), roots: Roots::default() })
    }
}
