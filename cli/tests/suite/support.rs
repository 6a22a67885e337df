use std::io::{self, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal};
use serde_json::Value;
use tempfile::TempDir;
use tokio::net::TcpSocket;
use vers_chain::{NodeIndex, Round};
use vers_node::Client;
use vers_node::api::State;
use vers_testnet::{Blueprint, Fleet, Launch, Testnet, unwatched};

use crate::releases;

pub(crate) const VERS: &str = env!("CARGO_BIN_EXE_vers");

/// Held by each test that runs a network, so that they do not starve each other of processors.
pub(crate) fn alone() -> MutexGuard<'static, ()> {
    static NETWORK: Mutex<()> = Mutex::new(());
    NETWORK.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Polls until there is a value. The limit only keeps a broken build from hanging.
#[track_caller]
pub(crate) fn eventually<T>(mut poll: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(value) = poll() {
            return value;
        }
        assert!(started.elapsed() < Duration::from_secs(180), "it never happened");
        std::thread::sleep(Duration::from_millis(20));
    }
}

#[track_caller]
pub(crate) fn until(mut condition: impl FnMut() -> bool) {
    eventually(|| condition().then_some(()));
}

/// As [`until`], but it tells when its time is up.
pub(crate) fn comes_true(condition: impl Fn() -> bool) -> bool {
    let started = Instant::now();
    eventually(|| {
        if condition() {
            Some(true)
        } else {
            (started.elapsed() > Duration::from_secs(150)).then_some(false)
        }
    })
}

/// An address that refuses connections for as long as the socket is kept, since that does not listen.
pub(crate) fn closed_port() -> (TcpSocket, SocketAddr) {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let address = socket.local_addr().unwrap();
    (socket, address)
}

pub(crate) fn signal(pid: u32, signal: Signal) {
    rustix::process::kill_process(Pid::from_raw(pid as i32).unwrap(), signal).unwrap();
}

/// The whole answer, with its headers, to a request such as `GET /health`.
pub(crate) fn http(address: SocketAddr, request: &str, body: &str) -> String {
    let message = format!("{request} HTTP/1.0\r\nContent-Length: {}\r\n\r\n{body}", body.len());
    let mut stream = TcpStream::connect(address).unwrap();
    stream.write_all(message.as_bytes()).unwrap();
    io::read_to_string(stream).unwrap()
}

/// A folder to run commands in. The testnets in it are stopped when it is dropped.
pub(crate) struct Shell(TempDir);

impl Drop for Shell {
    fn drop(&mut self) {
        for entry in std::fs::read_dir(self.path()).unwrap() {
            if let Ok(testnet) = Testnet::open(&entry.unwrap().path()) {
                let _ = testnet.stop();
            }
        }
    }
}

impl Shell {
    pub(crate) fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub(crate) fn path(&self) -> &Path {
        self.0.path()
    }

    pub(crate) fn write(&self, name: &str, text: impl AsRef<[u8]>) {
        std::fs::write(self.path().join(name), text).unwrap();
    }

    pub(crate) fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path().join(name)).unwrap()
    }

    /// `vers` with these words, and none of the user's variables.
    pub(crate) fn command(&self, words: &str) -> Command {
        self.command_of(&releases::binary_to_record().unwrap_or(VERS.into()), words)
    }

    /// The same with another binary, such as a release's.
    pub(crate) fn command_of(&self, program: &Path, words: &str) -> Command {
        let mut command = Command::new(program);
        command
            .args(words.split_whitespace())
            .current_dir(self.path())
            .env_clear()
            .env("TMPDIR", self.path())
            .stdin(Stdio::null());
        command
    }

    /// Standard output and standard error of a command that must end with this code.
    #[track_caller]
    pub(crate) fn exits(&self, code: i32, words: &str) -> (String, String) {
        let output = self.command(words).output().unwrap();
        let out = String::from_utf8(output.stdout).unwrap();
        let err = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(code), "vers {words}\n{out}\n{err}");
        (out, err)
    }

    #[track_caller]
    pub(crate) fn text(&self, words: &str) -> String {
        self.exits(0, words).0
    }

    #[track_caller]
    pub(crate) fn json(&self, words: &str) -> Value {
        serde_json::from_str(&self.text(&format!("{words} --json"))).unwrap()
    }

    /// Checks that a command fails with this code and cause, and prints no result.
    #[track_caller]
    pub(crate) fn refuses(&self, code: i32, words: &str, cause: &str) {
        let (out, err) = self.exits(code, words);
        assert!(out.is_empty() && err.contains(cause), "vers {words}\n{out}\n{err}");
    }

    /// Starts a command whose output goes to the file `log`.
    pub(crate) fn spawn(&self, command: &mut Command, log: &str) -> Process {
        let log = std::fs::File::create(self.path().join(log)).unwrap();
        Process(command.stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap())
    }
}

/// A child that does not outlive its test.
pub(crate) struct Process(Child);

impl Process {
    pub(crate) fn id(&self) -> u32 {
        self.0.id()
    }

    pub(crate) fn has_ended(&mut self) -> bool {
        self.0.try_wait().unwrap().is_some()
    }

    pub(crate) fn exit_code(&mut self) -> Option<i32> {
        eventually(|| self.0.try_wait().unwrap()).code()
    }

    pub(crate) fn end(mut self, with: Signal) -> Option<i32> {
        signal(self.0.id(), with);
        self.exit_code()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// A running testnet in the folder `net` of a shell.
pub(crate) struct Net {
    pub(crate) fleet: Fleet,
    pub(crate) testnet: Testnet,
    pub(crate) shell: Shell,
    _alone: MutexGuard<'static, ()>,
}

impl Net {
    pub(crate) fn start(nodes: u16, shards: u16, adjust: impl FnOnce(&mut Blueprint)) -> Self {
        let _alone = alone();
        let shell = Shell::new();
        let mut blueprint = Blueprint::new(nodes, shards);
        blueprint.settings.idle_ms = 100;
        adjust(&mut blueprint);
        let testnet = Testnet::create(&shell.path().join("net"), &blueprint).unwrap();
        let mut fleet = Fleet::start(testnet.clone(), Launch::new(VERS)).unwrap();
        fleet.wait_until_live(&mut unwatched).unwrap();
        Self { fleet, testnet, shell, _alone }
    }

    pub(crate) fn client(&self, node: u16) -> Client {
        Client::new(eventually(|| self.testnet.url(NodeIndex(node))))
    }

    pub(crate) fn tip(&self) -> Round {
        self.testnet.status().iter().filter_map(|node| node.round).max().unwrap()
    }

    /// Waits until a node takes part in a round this far past the present tip.
    #[track_caller]
    pub(crate) fn sees_rounds(&self, node: u16, rounds: u64) {
        let goal = Some(self.tip().plus(rounds));
        until(|| {
            let status = self.testnet.node_status(NodeIndex(node));
            status.round >= goal && status.state == Some(State::Running)
        });
    }
}
