//! `vers mirror`.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;

use clap::value_parser;
use vers_chain::Hash;
use vers_mirror::{Mirror, Options};

use crate::connect;
use crate::exit::Answer;
use crate::shutdown::Shutdown;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The mirror's folder, which is made if need be
    #[arg(long, value_name = "DIR", env = "VERS_HOME")]
    home: PathBuf,
    /// The chain's genesis, which is all that the mirror trusts
    #[arg(long, value_name = "FILE", env = "VERS_GENESIS")]
    genesis: PathBuf,
    /// Nodes or mirrors to read from. When one fails, the next is tried
    #[arg(long = "upstream", value_name = "URL", env = "VERS_UPSTREAM", hide_env_values = true)]
    #[arg(required = true, num_args = 1..)]
    upstreams: Vec<String>,
    /// Where JSON-RPC, the dashboard, /health and /metrics are served [default: a free port on loopback]
    #[arg(long, value_name = "HOST:PORT", env = "VERS_RPC_LISTEN", value_parser = address)]
    rpc_listen: Option<SocketAddr>,
    /// Follow only a chain that has the epoch with this hash, as `vers epochs` lists it
    #[arg(long, value_name = "HASH")]
    epoch: Option<Hash>,
    /// For an https upstream: a PEM file of a certificate authority to trust beside the system's
    #[arg(long, value_name = "FILE", env = "VERS_CA_CERT")]
    ca_cert: Option<PathBuf>,
    /// The most HTTP connections, and also the most WebSockets
    #[arg(long, value_name = "N", default_value_t = Options::MAX_CONNECTIONS, value_parser = value_parser!(u16).range(1..))]
    max_connections: u16,
    /// The limit on all clients' requests together
    #[arg(long, value_name = "N", default_value_t = Options::REQUESTS_PER_SECOND, value_parser = value_parser!(u32).range(1..))]
    requests_per_second: u32,
    /// Let web pages of this origin call the mirror, or with * any page. Repeat it for several
    #[arg(long = "allow-origin", value_name = "ORIGIN")]
    allowed_origins: Vec<String>,
    /// Stop when standard input closes
    #[arg(long, hide = true)]
    supervised: bool,
}

/// The first address of a host, with those of IPv4 first.
fn address(text: &str) -> Result<SocketAddr, String> {
    let expected = "expected HOST:PORT, such as 127.0.0.1:7300";
    let addresses = text.to_socket_addrs().map_err(|error| format!("{error}; {expected}"))?;
    addresses.min().ok_or(expected.into())
}

/// The URLs in a list with commas. A password or a token may hold a comma too, so if any URL has more than a
/// scheme and an address, a comma ends a URL only before the next one's scheme.
fn split_urls(list: &str) -> Vec<&str> {
    let is_bare = !list.replace("://", "").contains(['@', '/', '?']);
    let (mut urls, mut start) = (Vec::new(), 0);
    for (comma, _) in list.match_indices(',') {
        let rest = &list[comma + 1..];
        if is_bare || rest.starts_with("http://") || rest.starts_with("https://") {
            urls.push(&list[start..comma]);
            start = comma + 1;
        }
    }
    urls.push(&list[start..]);
    urls
}

impl Args {
    pub(crate) fn run(self) -> Answer {
        let upstreams = self.upstreams.iter().flat_map(|list| split_urls(list));
        let upstreams = upstreams.map(|text| connect::url("--upstream", text));
        let mut options =
            Options::new(self.home, self.genesis, upstreams.collect::<Result<_, _>>()?);
        options.listen = self.rpc_listen.unwrap_or(options.listen);
        options.epoch = self.epoch;
        options.max_connections = self.max_connections;
        options.requests_per_second = self.requests_per_second;
        options.allowed_origins = self.allowed_origins;
        if let Some(path) = self.ca_cert {
            options.roots.add_file(&path)?;
        }

        let shutdown = Shutdown::listen(self.supervised)?;
        let mirror = Mirror::start(&options)?;
        let stopper = mirror.stopper();
        shutdown.pass_on(move || stopper.stop());
        mirror.wait()?;
        tracing::info!("stopped");
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::split_urls;

    #[test]
    fn a_comma_splits_a_list_of_urls_but_no_secret() {
        assert_eq!(split_urls("http://a:1,b:2,https://c"), ["http://a:1", "b:2", "https://c"]);
        let urls = ["http://me:x,y@a:1", "https://b/?token=x,y"];
        assert_eq!(split_urls(&urls.join(",")), urls);
    }
}
