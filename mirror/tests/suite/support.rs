use std::io::{self, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use rusqlite::Connection;
use tempfile::TempDir;
use vers_chain::{Account, Round};
use vers_client::Client;
use vers_files::{MirrorFolder, durable};
use vers_mirror::{Mirror, MirrorError, Options};

use crate::chain::Chain;

/// Polls until there is a value. The limit only keeps a broken build from hanging.
#[track_caller]
pub(crate) fn eventually<T>(mut poll: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(value) = poll() {
            return value;
        }
        assert!(started.elapsed() < Duration::from_secs(120), "it never happened");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// A chain's genesis file, and the place for its mirror.
pub(crate) struct Site(TempDir);

impl Site {
    pub(crate) fn new(chain: &Chain) -> Self {
        let site = Self(tempfile::tempdir().unwrap());
        site.trust(chain);
        site
    }

    pub(crate) fn trust(&self, chain: &Chain) {
        durable::write_json(&self.0.path().join("genesis.json"), &chain.genesis).unwrap();
    }

    pub(crate) fn folder(&self) -> MirrorFolder {
        MirrorFolder::new(self.0.path().join("mirror"))
    }

    pub(crate) fn options(&self, upstreams: &[&str]) -> Options {
        let upstreams = upstreams.iter().map(|&url| url.to_owned()).collect();
        Options::new(self.folder().path(), self.0.path().join("genesis.json"), upstreams)
    }

    pub(crate) fn start(&self, upstreams: &[&str]) -> Running {
        Running::start(&self.options(upstreams))
    }

    pub(crate) fn database(&self) -> Connection {
        Connection::open(self.folder().database_path()).unwrap()
    }

    /// The last round in the database, and its number of transfers.
    pub(crate) fn stored(&self) -> (Round, u64) {
        let query = "SELECT round, (SELECT count(*) FROM transfers) FROM chain";
        let (round, transfers) =
            self.database().query_one(query, [], |row| row.try_into()).unwrap();
        (Round(round), transfers)
    }
}

pub(crate) struct Running {
    pub(crate) client: Client,
    mirror: Mirror,
}

impl Running {
    pub(crate) fn start(options: &Options) -> Self {
        let mirror = Mirror::start(options).unwrap();
        Self { client: Client::new(mirror.url()), mirror }
    }

    pub(crate) fn url(&self) -> &str {
        self.client.url()
    }

    /// Waits for the chain's last round, and checks every account.
    #[track_caller]
    pub(crate) fn reaches(&self, chain: &Chain) {
        let status =
            eventually(|| self.client.status().ok().filter(|now| now.round >= chain.tip.round));
        assert_eq!((status.round, status.hash), (chain.tip.round, chain.tip.hash));
        for (&id, expected) in &chain.accounts {
            let found = self.client.account(id).unwrap();
            assert_eq!(
                &Account { owner: found.owner, balance: found.balance, nonce: found.nonce },
                expected,
                "{id}"
            );
        }
    }

    /// Waits for the first fault of an upstream, and gives it in words.
    #[track_caller]
    pub(crate) fn problem(&self) -> String {
        eventually(|| self.client.status().unwrap().peer_problems.pop())
    }

    /// The whole answer to a GET, with its headers.
    pub(crate) fn get(&self, path: &str) -> String {
        let mut stream = TcpStream::connect(self.url().trim_start_matches("http://")).unwrap();
        write!(stream, "GET {path} HTTP/1.0\r\n\r\n").unwrap();
        io::read_to_string(stream).unwrap()
    }

    pub(crate) fn stop(self) {
        self.mirror.stopper().stop();
        self.mirror.wait().unwrap();
    }

    /// Waits until the mirror ends by itself.
    #[track_caller]
    pub(crate) fn failure(self) -> MirrorError {
        let waiting = std::thread::spawn(|| self.mirror.wait());
        eventually(|| waiting.is_finished().then_some(()));
        waiting.join().unwrap().unwrap_err()
    }
}
