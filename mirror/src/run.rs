//! A running mirror: one thread follows the chain, one serves clients, and a few read the database for those.

use std::fs::{self, File};
use std::io;
use std::net::SocketAddr;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::runtime::{self, Runtime};
use vers_files::genesis::GenesisFile;
use vers_files::text::FileError;
use vers_files::{MirrorFolder, lock};
use vers_rpc::Limits;

use crate::follow::{Follower, LocalChain, Upstream};
use crate::serve::MirrorBackend;
use crate::{MirrorError, Options, db};

/// How long a follower gets to commit once it is told to stop. It may be waiting for an upstream instead.
const STOP_TIME: Duration = Duration::from_secs(3);

enum Event {
    Stopping,
    Ended(thread::Result<Result<(), MirrorError>>),
}

/// A mirror that is running. Dropping it stops it, without waiting.
pub struct Mirror {
    address: SocketAddr,
    stopper: Stopper,
    events: mpsc::Receiver<Event>,
    server: Option<Runtime>,
}

/// Stops a [`Mirror`] from any thread.
#[derive(Clone)]
pub struct Stopper {
    follower: mpsc::Sender<()>,
    events: mpsc::Sender<Event>,
}

impl Stopper {
    /// Asks the mirror to store what it has audited, and to stop.
    pub fn stop(&self) {
        // These fail only if it has stopped already.
        let _ = self.follower.send(());
        let _ = self.events.send(Event::Stopping);
    }
}

impl Mirror {
    /// Opens or makes the mirror's database, and starts to follow the chain and to serve clients.
    pub fn start(options: &Options) -> Result<Self, MirrorError> {
        if options.upstreams.is_empty() {
            return Err(MirrorError::NoUpstream);
        }
        let upstreams: Arc<[Upstream]> =
            options.upstreams.iter().map(|url| Upstream::new(url, &options.roots)).collect();
        let folder = MirrorFolder::new(&options.home);
        let (lock, chain) = open_folder(&folder, options)?;

        let server = runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .thread_name("rpc")
            .enable_all()
            .build();
        let server = server.map_err(MirrorError::Start)?;
        let (listener, address) = listen(&server, options.listen, folder.last_address())?;
        folder.announce(address)?;
        let backend = MirrorBackend::new(
            &folder,
            chain.watch(),
            Arc::clone(&upstreams),
            options.requests_per_second,
        );
        let limits = Limits {
            max_connections: options.max_connections,
            allowed_origins: options.allowed_origins.clone(),
        };
        server.spawn(vers_rpc::serve(listener, limits, backend));
        tracing::info!(round = %chain.tip().round, rpc = %format_args!("http://{address}"), "started");

        let (stop, stop_requests) = mpsc::channel();
        let (ended, events) = mpsc::channel();
        let stopper = Stopper { follower: stop, events: ended.clone() };
        let follower = Follower::new(chain, upstreams, options.epoch, stop_requests)?;
        let follow = move || {
            let result = catch_unwind(AssertUnwindSafe(|| follower.run()));
            // The folder is locked for as long as anything may write to it.
            drop(lock);
            let _ = ended.send(Event::Ended(result));
        };
        thread::Builder::new().name("follower".into()).spawn(follow).map_err(MirrorError::Start)?;
        Ok(Self { address, stopper, events, server: Some(server) })
    }

    /// The URL at which it serves clients.
    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// A handle with which to stop it.
    pub fn stopper(&self) -> Stopper {
        self.stopper.clone()
    }

    /// Waits until the mirror is stopped, or fails.
    pub fn wait(self) -> Result<(), MirrorError> {
        let mut event = self.events.recv().ok();
        while let Some(Event::Stopping) = event {
            event = self.events.recv_timeout(STOP_TIME).ok();
        }
        match event {
            Some(Event::Ended(result)) => result.unwrap_or_else(|panic| resume_unwind(panic)),
            _ => Ok(()),
        }
    }
}

impl Drop for Mirror {
    fn drop(&mut self) {
        self.stopper.stop();
        if let Some(server) = self.server.take() {
            server.shutdown_background();
        }
    }
}

fn open_folder(
    folder: &MirrorFolder,
    options: &Options,
) -> Result<(File, LocalChain), MirrorError> {
    // A mistyped path should leave no folder behind.
    fs::metadata(&options.genesis).map_err(|error| FileError::io(&options.genesis, error))?;
    fs::create_dir_all(folder.path()).map_err(|error| FileError::io(folder.path(), error))?;
    if folder.path().join("config.toml").exists() {
        return Err(FileError::new(
            folder.path(),
            "this is a voting node's folder; a mirror needs its own",
        )
        .into());
    }
    let lock = lock::take(&folder.lock_path())
        .map_err(|error| FileError::io(folder.lock_path(), error))?;
    let lock = lock.ok_or_else(|| MirrorError::InUse(folder.path().to_owned()))?;
    let genesis = GenesisFile::open_cached(&options.genesis, &folder.summary_path())?;
    let (writer, stored) = db::open(&folder.database_path(), &genesis)?;
    Ok((lock, LocalChain::new(folder.database_path(), writer, stored, options.upstreams.len())))
}

/// Binds `address`. For port 0 the port of the `last` run comes first, so that URLs stay valid.
fn listen(
    server: &Runtime,
    address: SocketAddr,
    last: Option<SocketAddr>,
) -> Result<(TcpListener, SocketAddr), MirrorError> {
    let bind = |address| {
        let listener = server.block_on(TcpListener::bind(address))?;
        let bound = listener.local_addr()?;
        io::Result::Ok((listener, bound))
    };
    let last = last.filter(|last| address.port() == 0 && last.ip() == address.ip());
    match last.map(bind) {
        Some(Ok(bound)) => Ok(bound),
        _ => bind(address).map_err(|cause| MirrorError::Listen { address, cause }),
    }
}
