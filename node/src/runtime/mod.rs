//! A running node: a thread each for its logic, its peers and its clients, and a pool for heavy work.
//!
//! The logic thread makes every decision and every write to the disk. It hands signature checks and the decoding and
//! coding of old rounds to the pool, which has a thread for each core.

mod driver;
mod epoch_search;
mod open;
mod pool;
pub(crate) mod survey;

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use tokio::runtime::{self, Runtime};
use tokio::sync::watch;
use vers_rpc::{Bucket, Limits};

use self::driver::{Clock, Driver};
use self::pool::Pool;
use crate::home::{Config, Endpoints, Home, HomeError, HomeLock, P2pConfig};
use crate::mailbox::Mailbox;
use crate::net::Network;
use crate::net::guests::GuestData;
use crate::rpc::{NodeBackend, Observer};
use crate::{Machine, NodeError, Replica};

/// A node that is running.
pub struct Node {
    endpoints: Endpoints,
    stopper: Stopper,
    logic: JoinHandle<Result<(), NodeError>>,
    helpers: Vec<JoinHandle<()>>,
    /// Dropping it ends the helpers.
    running: watch::Sender<()>,
    home: Home,
    home_lock: HomeLock,
}

/// Stops a [`Node`] from any thread.
#[derive(Clone)]
pub struct Stopper(Mailbox);

impl Stopper {
    /// Asks the node to stop once it has finished what it is doing.
    pub fn stop(&self) {
        self.0.stop();
    }
}

impl Node {
    /// Starts an honest node from its folder. For `sign_without_log`, see
    /// [`Options`](crate::Options). A damaged database is set aside, and rebuilt from the peers.
    pub fn start(home: &Home, config: &Config, sign_without_log: bool) -> Result<Self, NodeError> {
        Self::start_with(home, config, sign_without_log, Ok)
    }

    /// Starts a node whose logic is what `wrap` makes of the honest one.
    pub fn start_with<M: Machine + Send + 'static>(
        home: &Home,
        config: &Config,
        sign_without_log: bool,
        wrap: impl FnOnce(Replica) -> Result<M, NodeError>,
    ) -> Result<Self, NodeError> {
        Self::start_unless(&|| false, home, config, sign_without_log, wrap)
    }

    /// The same for a caller that may give up. A node that joins, or that has pinned an epoch, first
    /// waits for that epoch for as long as it takes, or until `is_cancelled`.
    pub fn start_unless<M: Machine + Send + 'static>(
        is_cancelled: &dyn Fn() -> bool,
        home: &Home,
        config: &Config,
        sign_without_log: bool,
        wrap: impl FnOnce(Replica) -> Result<M, NodeError>,
    ) -> Result<Self, NodeError> {
        let (replica, home_lock) = open::open(home, config, sign_without_log, is_cancelled)?;
        let seat = Arc::clone(replica.seat());
        let roster = Arc::clone(replica.roster());
        let last_round = replica.last_round().map(Arc::new);
        let guest_data =
            watch::Sender::new(GuestData { epochs: replica.epochs().clone(), last_round });
        let (mailbox, mail) = Mailbox::new();
        let previous = home.endpoints();

        let net_runtime = new_runtime()?;
        let rpc_runtime = new_runtime()?;
        let mut network = net_runtime
            .block_on(async {
                Network::new(
                    &seat.key,
                    &roster,
                    guest_data.subscribe(),
                    &config.p2p,
                    home,
                    &home_lock,
                    mailbox.clone(),
                )
            })
            .map_err(NodeError::Start)?;
        let p2p = {
            let _runtime = net_runtime.enter();
            listen_for_peers(&mut network, &config.p2p, previous.map(|last| last.p2p))?
        };
        let rpc = match &config.rpc.listen_host {
            Some(host) => host.look_up("rpc.listen").map_err(NodeError::Start)?[0],
            None => config.rpc.listen,
        };
        let (listener, rpc) = bind("rpc.listen", rpc, previous.map(|last| last.rpc), |address| {
            let listener = rpc_runtime.block_on(tokio::net::TcpListener::bind(address))?;
            listener.local_addr().map(|bound| (listener, bound))
        })?;
        let endpoints = Endpoints::new(seat.node, p2p, rpc);
        home_lock.check()?;
        home.write_endpoints(&endpoints).map_err(HomeError::File)?;
        let round = replica.ledger().tip().round;
        let verifier = vers_chain::SignatureBatch::VERIFIER;
        tracing::info!(node = %seat.node, %round, %p2p, rpc = %endpoints.url(), verifier, "started");

        let observer = Arc::new(Observer::new(round));
        observer.expect(replica.epochs().latest());
        let requests = Arc::new(Bucket::new(config.rpc.requests_per_second));
        let backend = NodeBackend {
            mailbox: mailbox.clone(),
            network: network.view(),
            guest_data: guest_data.subscribe(),
            observer: Arc::clone(&observer),
            requests: Arc::clone(&requests),
        };
        let limits = Limits {
            max_connections: config.rpc.max_connections,
            allowed_origins: config.rpc.allowed_origins.clone(),
        };
        let server = vers_rpc::serve(listener, limits, backend);
        let origin = Instant::now() + Duration::from_millis(config.p2p.startup_wait_ms.into());
        let driver = Driver {
            machine: wrap(replica)?,
            mail,
            pool: Pool::start(&mailbox).map_err(NodeError::Start)?,
            commands: network.commands(),
            guest_data,
            observer,
            requests,
            home: home.clone(),
            home_lock: home_lock.clone(),
            clock: Clock { network: network.view(), all_peers: roster.nodes().len() - 1, origin },
            replies: HashMap::new(),
            last_request: 0,
            told_origin: None,
        };

        let running = watch::Sender::new(());
        let stopper = Stopper(mailbox);
        let helpers = vec![
            spawn_helper(
                "network",
                net_runtime,
                network.run(),
                running.subscribe(),
                stopper.clone(),
            )?,
            spawn_helper("rpc", rpc_runtime, server, running.subscribe(), stopper.clone())?,
        ];
        let logic = thread::Builder::new()
            .name("logic".into())
            .spawn(|| driver.run())
            .map_err(NodeError::Start)?;
        Ok(Self { endpoints, stopper, logic, helpers, running, home: home.clone(), home_lock })
    }

    /// Where the node can be reached.
    pub fn endpoints(&self) -> &Endpoints {
        &self.endpoints
    }

    /// A handle with which to stop it.
    pub fn stopper(&self) -> Stopper {
        self.stopper.clone()
    }

    /// Waits until the node is stopped, or fails. After [`NodeError::SetAside`] it can be started
    /// again at once.
    pub fn wait(self) -> Result<(), NodeError> {
        let result = self.logic.join();
        drop(self.running);
        for helper in self.helpers {
            if let Err(panic) = helper.join() {
                std::panic::resume_unwind(panic);
            }
        }
        let result = result.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        result.map_err(|error| open::explain(error, &self.home, &self.home_lock))
    }
}

fn new_runtime() -> Result<Runtime, NodeError> {
    runtime::Builder::new_current_thread().enable_all().build().map_err(NodeError::Start)
}

/// Listens on the configured address, or on every address of the configured host. Gives the first.
fn listen_for_peers(
    network: &mut Network,
    config: &P2pConfig,
    last: Option<SocketAddr>,
) -> Result<SocketAddr, NodeError> {
    let setting = "p2p.listen";
    let addresses = match &config.listen_host {
        Some(host) => host.look_up(setting).map_err(NodeError::Start)?,
        None => vec![config.listen],
    };
    let bound = bind(setting, addresses[0], last, |address| network.listen(address))?;
    for address in &addresses[1..] {
        let address = SocketAddr::new(address.ip(), bound.port());
        // A name may have an address in a family that this host lacks.
        if let Err(error) = network.listen(address) {
            tracing::warn!(%address, %error, "cannot listen on this address too");
        }
    }
    Ok(bound)
}

/// Binds `address`. For port 0 the port of the last run comes first, so that URLs stay valid.
fn bind<T>(
    setting: &'static str,
    address: SocketAddr,
    last: Option<SocketAddr>,
    mut listen: impl FnMut(SocketAddr) -> io::Result<T>,
) -> Result<T, NodeError> {
    if let Some(last) = last
        && address.port() == 0
        && last.ip() == address.ip()
        && let Ok(bound) = listen(last)
    {
        return Ok(bound);
    }
    listen(address).map_err(|cause| NodeError::Listen { setting, address, cause })
}

/// Runs `task` on a thread of its own while the node runs. Should it end, the node stops.
fn spawn_helper(
    name: &str,
    runtime: Runtime,
    task: impl Future<Output = ()> + Send + 'static,
    mut running: watch::Receiver<()>,
    stopper: Stopper,
) -> Result<JoinHandle<()>, NodeError> {
    let run = move || {
        let task = runtime.spawn(task);
        let ended = runtime.block_on(async {
            tokio::select! {
                ended = task => ended,
                _ = running.changed() => Ok(()),
            }
        });
        stopper.stop();
        runtime.shutdown_timeout(Duration::from_secs(1));
        if let Some(panic) = ended.err().and_then(|error| error.try_into_panic().ok()) {
            std::panic::resume_unwind(panic);
        }
    };
    thread::Builder::new().name(name.into()).spawn(run).map_err(NodeError::Start)
}
