//! A testnet whose nodes each have a host: a network namespace, with a link to a router.
//!
//! The router is the namespace of this process, so that must be one of its own, as
//! `scripts/confined.sh` makes. Clients talk to the nodes from there.

// The benchmark and the tests each use a part of it.
#![allow(dead_code)]

pub(crate) mod traffic;

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use tempfile::TempDir;
use vers_chain::{NodeIndex, Round};
use vers_testnet::{Blueprint, Testnet};

/// What each host's link is like.
#[derive(Clone, Copy, Default)]
pub(crate) struct Links {
    /// Its rate, up and down.
    pub(crate) mbit: Option<u32>,
    /// How long a packet takes from one host to another. Clients are not delayed.
    pub(crate) delay_ms: Option<u32>,
    /// Whether the delay is left to processes that compete with the nodes for a processor, behind short queues. Busy
    /// processors then delay packets further, and may drop some.
    pub(crate) is_rough: bool,
}

/// Whether a benchmark's command line chooses this case. With no name on it, all are chosen.
pub(crate) fn is_chosen(case: &str) -> bool {
    let names: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    names.is_empty() || names.iter().any(|name| name == case)
}

/// The binaries that a benchmark measures, each with a label: `VERS` or else this build's, and any `BASELINE`.
pub(crate) fn programs() -> Vec<(&'static str, PathBuf)> {
    let program = std::env::var_os("VERS").unwrap_or(env!("CARGO_BIN_EXE_vers").into());
    let baseline = std::env::var_os("BASELINE").map(|path| (" (baseline)", path.into()));
    [("", program.into())].into_iter().chain(baseline).collect()
}

/// Runs the chosen cases of a benchmark on each of its binaries, and prints their results.
pub(crate) fn run_cases(cases: &[(&str, impl Fn(&Path) -> String)]) {
    for (name, case) in cases.iter().filter(|(name, _)| is_chosen(name)) {
        for (label, program) in programs() {
            println!("{name}{label}: {}", case(&program));
        }
    }
}

/// Runs `start` on only so many cores, which the processes that it starts inherit.
pub(crate) fn on_cores<T>(cores: usize, start: impl FnOnce() -> T) -> T {
    use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

    let all = sched_getaffinity(None).unwrap();
    let mut some = CpuSet::new();
    for core in (0..CpuSet::MAX_CPU).filter(|&core| all.is_set(core)).take(cores) {
        some.set(core);
    }
    sched_setaffinity(None, &some).unwrap();
    let started = start();
    sched_setaffinity(None, &all).unwrap();
    started
}

/// A folder on a real disk, which the system's temporary folder may not be.
pub(crate) fn folder() -> TempDir {
    tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap()
}

/// A process that is killed when it is dropped.
struct Owned(Child);

impl Drop for Owned {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn run(command: &mut Command) {
    assert!(command.status().unwrap().success(), "{command:?}");
}

fn words(line: &str) -> Command {
    let mut words = line.split_whitespace();
    let mut command = Command::new(words.next().unwrap());
    command.args(words);
    command
}

fn succeeds(line: &str) -> bool {
    words(line).stdout(Stdio::null()).stderr(Stdio::null()).status().unwrap().success()
}

#[track_caller]
fn wait_until(mut condition: impl FnMut() -> bool) {
    let started = Instant::now();
    while !condition() {
        assert!(started.elapsed() < Duration::from_secs(180), "it never happened");
        thread::sleep(Duration::from_millis(5));
    }
}

/// Makes a testnet whose nodes `program` can run, although it may be of an earlier release.
pub(crate) fn testnet_for(program: &Path, dir: &Path, blueprint: &Blueprint) -> Testnet {
    let testnet = Testnet::create(dir, blueprint).unwrap();
    for home in testnet.nodes().map(|node| testnet.home(node)) {
        let config = fs::read(home.config_path()).unwrap();
        fs::remove_file(home.config_path()).unwrap();
        fs::remove_file(home.log_path()).unwrap();
        let mut init = Command::new(program);
        init.args(["node", "init", "--home"]).arg(home.path()).stdout(Stdio::null());
        run(init.arg("--genesis").arg(dir.join("genesis.json")));
        fs::write(home.config_path(), config).unwrap();
    }
    testnet
}

struct Host {
    n: u16,
    node: Option<Owned>,
    /// The processes that delay its packets.
    wire: Vec<Owned>,
    /// It does nothing but keep the namespace.
    keeper: Owned,
}

impl Host {
    fn new(n: u16, links: Links) -> Self {
        let keeper = Owned(words("unshare --net sleep infinity").spawn().unwrap());
        let pid = keeper.0.id();
        let namespace = |process: &str| fs::read_link(format!("/proc/{process}/ns/net")).unwrap();
        wait_until(|| namespace(&pid.to_string()) != namespace("self"));
        let mut host = Self { n, node: None, wire: Vec::new(), keeper };

        run(&mut words(&format!("ip link add name port{n} up type veth peer eth0 netns {pid}")));
        run(&mut words(&format!("ip address add 10.0.{n}.1/24 dev port{n}")));
        host.run("ip link set lo up");
        host.run("ip link set eth0 up");
        host.run(&format!("ip address add 10.0.{n}.2/24 dev eth0"));
        host.run(&format!("ip route add default via 10.0.{n}.1"));
        let uplink =
            links.delay_ms.map_or("eth0 root", |delay_ms| host.delay(delay_ms, links.is_rough));
        if let Some(mbit) = links.mbit {
            let bucket = format!("tbf rate {mbit}mbit burst 32kb latency 100ms");
            run(&mut words(&format!("tc qdisc add dev port{n} root {bucket}")));
            host.run(&format!("tc qdisc add dev {uplink} {bucket}"));
        }
        host
    }

    fn command(&self, line: &str) -> Command {
        words(&format!("nsenter --net --target {} {line}", self.keeper.0.id()))
    }

    fn run(&self, line: &str) {
        run(&mut self.command(line));
    }

    /// Sends what goes to other hosts over a second link, which delays it. Tells `tc` where a
    /// limit on that link's rate goes.
    fn delay(&mut self, delay_ms: u32, is_rough: bool) -> &'static str {
        let n = self.n;
        let pid = self.keeper.0.id();
        let veth = format!("ip link add name slow{n} type veth peer eth1 netns {pid}");
        run(&mut words(&veth));
        let netem =
            format!("tc qdisc add dev eth1 root handle 1: netem delay {delay_ms}ms limit 100000");
        let has_netem = !is_rough && succeeds(&format!("nsenter --net --target {pid} {netem}"));
        if !has_netem {
            run(&mut words(&format!("ip link delete slow{n}")));
            self.start_wirefilter(delay_ms, is_rough);
        }
        run(&mut words(&format!("ip link set slow{n} up")));
        run(&mut words(&format!("ip address add 10.1.{n}.1/24 dev slow{n}")));
        self.run("ip link set eth1 up");
        self.run(&format!("ip address add 10.1.{n}.2/24 dev eth1"));
        self.run(&format!("ip route replace default via 10.1.{n}.1 src 10.0.{n}.2"));
        if has_netem { "eth1 parent 1:1" } else { "eth1 root" }
    }

    /// Joins two taps through wirefilter, for a kernel that has no netem. Unless the link is to be rough, it goes ahead of the
    /// nodes for a processor, or they would delay their own packets further.
    fn start_wirefilter(&mut self, delay_ms: u32, is_rough: bool) {
        let nice = if is_rough { "" } else { "nice -n -20" };
        let n = self.n;
        let (from_host, host_out) = std::io::pipe().unwrap();
        let (to_router, filter_out) = std::io::pipe().unwrap();
        let (to_host, router_out) = std::io::pipe().unwrap();
        let stages = [
            self.command(&format!("{nice} vde_plug tap://eth1"))
                .stdin(to_host)
                .stdout(host_out)
                .spawn(),
            words(&format!("{nice} wirefilter -d {delay_ms}"))
                .stdin(from_host)
                .stdout(filter_out)
                .stderr(Stdio::null())
                .spawn(),
            words(&format!("{nice} vde_plug tap://slow{n}"))
                .stdin(to_router)
                .stdout(router_out)
                .spawn(),
        ];
        for stage in stages {
            self.wire.push(Owned(stage.expect("vde-wirefilter and vdeplug are installed")));
        }
        let pid = self.keeper.0.id();
        wait_until(|| succeeds(&format!("ip link show slow{n}")));
        wait_until(|| succeeds(&format!("nsenter --net --target {pid} ip link show eth1")));
        // The tap drops what does not fit in its queue, and TCP sends in bursts.
        if !is_rough {
            self.run("ip link set eth1 txqueuelen 20000");
        }
    }
}

/// The link goes first, so that the peers get no word of the end, as after a power cut.
impl Drop for Host {
    fn drop(&mut self) {
        for link in ["port", "slow"] {
            succeeds(&format!("ip link delete {link}{}", self.n));
        }
    }
}

pub(crate) struct Hosts {
    hosts: Vec<Option<Host>>,
    pub(crate) testnet: Testnet,
    program: PathBuf,
    links: Links,
    _dir: TempDir,
}

impl Hosts {
    /// Starts every node, and waits until all have a final round.
    pub(crate) fn start(program: &Path, blueprint: &Blueprint, links: Links) -> Self {
        Self::start_in(tempfile::tempdir().unwrap(), program, blueprint, links, |_| ())
    }

    /// The same in a folder, once `prepare` has changed the nodes' own.
    pub(crate) fn start_in(
        dir: TempDir,
        program: &Path,
        blueprint: &Blueprint,
        links: Links,
        prepare: impl FnOnce(&Testnet),
    ) -> Self {
        let routes = words("ip route").output().unwrap().stdout;
        assert!(routes.is_empty(), "this needs a namespace of its own; use scripts/confined.sh");
        fs::write("/proc/sys/net/ipv4/ip_forward", "1").unwrap();

        let testnet = testnet_for(program, &dir.path().join("net"), blueprint);
        prepare(&testnet);
        let hosts = (0..blueprint.nodes).map(|n| Some(Host::new(n, links))).collect();
        let mut hosts = Self { hosts, testnet, program: program.into(), links, _dir: dir };
        for n in 0..blueprint.nodes {
            hosts.start_node(n);
        }
        for n in 0..blueprint.nodes {
            hosts.wait_for_round(n, Round(2));
        }
        hosts
    }

    pub(crate) fn start_node(&mut self, n: u16) {
        let home = self.testnet.home(NodeIndex(n));
        let log = File::options().create(true).append(true).open(home.path().join("node.log"));
        let host = self.hosts[usize::from(n)].as_mut().unwrap();
        let mut command = host.command("");
        command.arg(&self.program).args(["node", "run", "--home"]).arg(home.path());
        command.arg(format!("--listen=10.0.{n}.2:7100"));
        command.arg(format!("--rpc-listen=10.0.{n}.2:7200"));
        host.node = Some(Owned(command.stderr(log.unwrap()).spawn().unwrap()));
    }

    #[track_caller]
    pub(crate) fn wait_for_round(&self, n: u16, round: Round) {
        wait_until(|| self.testnet.node_status(NodeIndex(n)).round >= Some(round));
    }

    /// Kills a node. Its host stays up, and closes its connections.
    pub(crate) fn kill(&mut self, n: u16) {
        self.hosts[usize::from(n)].as_mut().unwrap().node = None;
    }

    /// Keeps one host's packets from another.
    pub(crate) fn separate(&self, from: u16, to: u16) {
        let host = self.hosts[usize::from(from)].as_ref().unwrap();
        host.run(&format!("ip route add blackhole 10.0.{to}.2"));
    }

    /// Lifts the limit on what a host receives.
    pub(crate) fn free_downlink(&self, n: u16) {
        run(&mut words(&format!("tc qdisc del dev port{n} root")));
    }

    /// Stops a node, and starts it as another program, which every later start then runs too.
    pub(crate) fn replace(&mut self, n: u16, program: &Path) {
        self.kill(n);
        self.program = program.into();
        self.start_node(n);
    }

    /// Takes a host away without a word to its peers, and starts it again after `outage`.
    pub(crate) fn reboot(&mut self, n: u16, outage: Duration) {
        self.hosts[usize::from(n)] = None;
        thread::sleep(outage);
        self.hosts[usize::from(n)] = Some(Host::new(n, self.links));
        self.start_node(n);
    }
}
