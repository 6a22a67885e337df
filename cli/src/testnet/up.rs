//! `vers testnet up`.

use std::net::{Ipv4Addr, TcpListener};
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::bail;
use serde_json::json;
use vers_chain::Round;
use vers_node::api::RoundInfo;
use vers_testnet::{Error, Exit, Fleet, Follower, Launch, MirrorProcess, Testnet, load};

use super::shape::Shape;
use super::{Folder, status_json, status_text};
use crate::exit::Answer;
use crate::fees::FeeFlags;
use crate::output::{self, Out, count, list, or_dash, quoted, remark};
use crate::watch::Interrupt;

const POLL: Duration = Duration::from_millis(25);
/// After this long without a round, the user is told.
const QUIET: Duration = Duration::from_secs(20);

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    shape: Shape,
    #[command(flatten)]
    fees: FeeFlags,
    /// Node n serves its clients on port P+n [default: any free port]
    #[arg(long, value_name = "P", value_parser = clap::value_parser!(u16).range(1..))]
    rpc_port: Option<u16>,
    #[command(flatten)]
    folder: Folder,
    /// Stop after this many more rounds
    #[arg(long, value_name = "R", conflicts_with = "detach")]
    #[arg(value_parser = clap::value_parser!(u64).range(1..))]
    rounds: Option<u64>,
    /// Return once rounds are finalizing, and leave the nodes running
    #[arg(long)]
    detach: bool,
    /// Run this scenario's network, and go through its attacks and its load again and again
    #[arg(long, value_name = "NAME_OR_FILE", conflicts_with_all = ["min_fee", "opening_fee"])]
    scenario: Option<PathBuf>,
    /// Send a little traffic: this many transfers a second [default without a number: 10]
    #[arg(long, value_name = "RATE", conflicts_with = "detach")]
    #[arg(num_args = 0..=1, default_missing_value = "10")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    traffic: Option<u32>,
    /// Also run a mirror, for `vers history`. With --detach, this adds one to a testnet that is running
    #[arg(long)]
    mirror: bool,
}

impl Args {
    pub(super) fn run(mut self, out: Out) -> Answer {
        let mut launch = Launch::new(std::env::current_exe()?);
        launch.detach = self.detach;
        launch.scenario =
            self.scenario.as_deref().map(crate::scenario::for_processes).transpose()?;
        let is_new = self.folder.find()?.is_none();
        let testnet = self.testnet(&launch)?;
        let interrupt = Interrupt::catch()?;
        let mut watcher = interrupt.watcher();
        let mut fleet = match Fleet::start(testnet.clone(), launch.clone()) {
            Err(Error::Running(_)) if self.mirror && self.detach && self.scenario.is_none() => {
                testnet.start_mirror(&launch, &mut watcher)?;
                return out.print(&status_json(&testnet), || status_text(&testnet));
            }
            started => started?,
        };
        let tip = if self.detach {
            fleet.wait_until_live(&mut watcher)
        } else {
            fleet.wait_until_up(&mut watcher)
        }?;
        self.mirror |= testnet.mirror_status().is_some();
        let mut mirror =
            self.mirror.then(|| testnet.start_mirror(&launch, &mut watcher)).transpose()?;
        drop(watcher);
        out.say(self.banner(&testnet, &status_text(&testnet), is_new)?)?;
        if self.rounds.is_none() && out.json {
            out.print(&status_json(&testnet), String::new)?;
        }
        if self.detach {
            return Ok(());
        }

        let rounds = thread::scope(|scope| {
            if let Some(rate) = self.traffic {
                let testnet = &testnet;
                let interrupt = &interrupt;
                scope.spawn(move || send_traffic(testnet, rate, interrupt));
            }
            let rounds = self.follow((&mut fleet, &mut mirror), tip, &interrupt, out);
            interrupt.raise();
            rounds
        })?;
        drop(mirror);
        drop(fleet);
        if self.rounds.is_some() && out.json {
            let mut report = status_json(&testnet);
            report["rounds"] = json!(rounds);
            out.print(&report, String::new)?;
        }
        let scenario = self.scenario.as_deref().map(|name| format!(" --scenario {}", quoted(name)));
        let flags = self.dir_flag() + &scenario.unwrap_or_default();
        out.say(format!("Stopped. `vers testnet up{flags}` resumes."))
    }

    /// Opens the testnet, or makes it.
    fn testnet(&self, launch: &Launch) -> anyhow::Result<Testnet> {
        let Some(testnet) = self.folder.find()? else {
            let mut blueprint = match &launch.scenario {
                Some(scenario) => scenario.blueprint().clone(),
                None => self.shape.blueprint(&self.fees)?,
            };
            blueprint.rpc_port = self.rpc_port;
            launch.check()?;
            if let Some(first) = self.rpc_port {
                check_ports(first, blueprint.nodes)?;
            }
            return Ok(Testnet::create(&self.folder.dir, &blueprint)?);
        };
        self.shape.check(&self.fees, self.rpc_port, &testnet)?;
        Ok(testnet)
    }

    fn dir_flag(&self) -> String {
        let is_default = self.folder.dir == Path::new(crate::connect::DEFAULT_DIR);
        if is_default { String::new() } else { format!(" --dir {}", quoted(&self.folder.dir)) }
    }

    fn banner(&self, testnet: &Testnet, nodes: &str, is_new: bool) -> Result<String, Error> {
        let client = testnet.client()?;
        let status = client.status()?;
        let dir = self.dir_flag();
        let last_shard = testnet.shards() - 1;
        let last_row = testnet.key_files().saturating_sub(1);
        let accounts = if is_new {
            self.shape.accounts()
        } else {
            format!("rows 0 to {last_row} of each shard have key files")
        };
        let row = last_row.min(1);
        // The binary may not be on the PATH, as under `cargo run`.
        let vers =
            std::env::args_os().next().map_or("vers".into(), |program| quoted(Path::new(&program)));
        let history = if self.mirror {
            format!("\n  {vers} history {last_shard}.{row}{dir}")
        } else {
            String::new()
        };
        let place = if self.detach { "" } else { " in another terminal" };
        let stop = if self.detach { format!("  {vers} testnet down{dir}") } else { String::new() };
        Ok(format!(
            "Testnet in {folder}: {size}, {shards}, tolerance {liars}

{nodes}

Dashboard  {url}/
Accounts   {accounts}
Keys       public and UNSAFE: anybody can derive them

Try{place}:
  {vers} send --from 0.0 --to {last_shard}.{row} --amount 100{dir}
  {vers} account {last_shard}.{row}{dir}{history}
  {vers} testnet load{dir}
{stop}",
            folder = self.folder.dir.display(),
            size = count(status.nodes, "node"),
            shards = count(status.shards, "shard"),
            liars = status.liars,
            url = client.url(),
        ))
    }

    /// Prints each round until it is time to stop. With `--rounds`, it also returns them.
    fn follow(
        &self,
        (fleet, mirror): (&mut Fleet, &mut Option<MirrorProcess>),
        tip: Round,
        interrupt: &Interrupt,
        out: Out,
    ) -> anyhow::Result<Vec<RoundInfo>> {
        let mut follower = Follower::new(fleet.testnet().clone(), tip);
        let mut rounds = Vec::new();
        // When the last round came. It is `None` once the user has been told of the silence.
        let mut heard = Some(Instant::now());
        let mut failed = None;
        while !interrupt.is_raised()
            && self.rounds.is_none_or(|wanted| (rounds.len() as u64) < wanted)
        {
            for exit in fleet.tend(follower.tip())? {
                if let Exit { node, failure: Some(cause), .. } = &exit {
                    remark(format!("node {node} stopped: {cause}"));
                    failed = Some(exit);
                }
            }
            if let Some(Err(error)) = mirror.as_mut().map(MirrorProcess::check) {
                remark(error);
                *mirror = None;
            }
            if fleet.is_empty() {
                return failed.map_or(Ok(rounds), |exit| Err(Error::from(exit).into()));
            }
            match follower.poll() {
                Some(round) => {
                    out.say(line(&round))?;
                    heard = Some(Instant::now());
                    if self.rounds.is_some() {
                        rounds.push(round);
                    }
                }
                None if heard.is_some_and(|heard| heard.elapsed() > QUIET) => {
                    heard = None;
                    remark(format!(
                        "no round has become final for {QUIET:?}; see `vers testnet status{}`",
                        self.dir_flag()
                    ));
                }
                None => thread::sleep(POLL),
            }
        }
        Ok(rounds)
    }
}

/// Refuses RPC ports that are in use, before a testnet is made that is bound to them.
fn check_ports(first: u16, nodes: u16) -> Answer {
    for port in (first..=u16::MAX).take(nodes.into()) {
        if let Err(error) = TcpListener::bind((Ipv4Addr::LOCALHOST, port)) {
            bail!("cannot listen on port {port}: {error}; free it, or choose another --rpc-port");
        }
    }
    Ok(())
}

/// Sends this many transfers a second until `interrupt` is raised.
fn send_traffic(testnet: &Testnet, rate: u32, interrupt: &Interrupt) {
    let sent = load::run(testnet, Some(rate.into()), Duration::MAX, &mut |_| interrupt.flow());
    if let Err(error) = sent
        && !interrupt.is_raised()
    {
        remark(format!("the traffic has stopped: {error}"));
    }
}

fn line(round: &RoundInfo) -> String {
    let verdicts: Vec<_> = round
        .verdicts
        .iter()
        .map(|verdict| format!("{}: {}", verdict.shard, output::verdict(verdict, 13)))
        .collect();
    let liars = if round.liars.is_empty() {
        String::new()
    } else {
        format!("  liars {}", list(&round.liars))
    };
    format!(
        "round {:<5} {}  {}  groups {:?}{liars}",
        round.round,
        verdicts.join("  "),
        or_dash(round.path),
        round.groups
    )
}
