//! `vers testnet up`.

use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::bail;
use serde_json::json;
use vers_chain::{Fees, Round};
use vers_node::api::RoundInfo;
use vers_testnet::{
    Blueprint, Error, Exit, FUNDED_ACCOUNTS, FUNDS, Fleet, Follower, Launch, Testnet, load,
};

use super::{Folder, NODES, SHARDS, nodes_text};
use crate::exit::{Answer, Usage};
use crate::fees::FeeFlags;
use crate::output::{self, Out, count, list, or_dash, quoted, remark};
use crate::watch::Interrupt;

const POLL: Duration = Duration::from_millis(25);
/// After this long without a round, the user is told.
const QUIET: Duration = Duration::from_secs(20);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The number of nodes [default: 12]
    #[arg(long, value_name = "N", conflicts_with = "scenario")]
    nodes: Option<u16>,
    /// The number of shards [default: 3]
    #[arg(long, value_name = "K", conflicts_with = "scenario")]
    shards: Option<u16>,
    #[command(flatten)]
    fees: FeeFlags,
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
}

impl Args {
    pub(super) fn run(self, out: Out) -> Answer {
        let mut launch = Launch::new(std::env::current_exe()?);
        launch.detach = self.detach;
        launch.scenario =
            self.scenario.as_deref().map(crate::scenario::for_processes).transpose()?;
        let testnet = self.testnet(&launch)?;
        let interrupt = Interrupt::catch()?;
        let mut fleet = Fleet::start(testnet.clone(), launch)?;

        let mut watcher = interrupt.watcher();
        let tip = if self.detach {
            fleet.wait_until_live(&mut watcher)
        } else {
            fleet.wait_until_up(&mut watcher)
        }?;
        drop(watcher);
        let nodes = testnet.status();
        out.say(self.banner(&testnet, &nodes_text(&nodes))?)?;
        if self.rounds.is_none() && out.json {
            out.print(&json!({ "nodes": nodes }), String::new)?;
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
            let rounds = self.follow(&mut fleet, tip, &interrupt, out);
            interrupt.raise();
            rounds
        })?;
        drop(fleet);
        if self.rounds.is_some() && out.json {
            out.print(&json!({ "nodes": testnet.status(), "rounds": rounds }), String::new)?;
        }
        let scenario = self.scenario.as_deref().map(|name| format!(" --scenario {}", quoted(name)));
        let flags = self.dir_flag() + &scenario.unwrap_or_default();
        out.say(format!("Stopped. `vers testnet up{flags}` resumes."))
    }

    /// Opens the testnet, or makes it.
    fn testnet(&self, launch: &Launch) -> anyhow::Result<Testnet> {
        let Some(testnet) = self.folder.find()? else {
            let mut blueprint =
                Blueprint::new(self.nodes.unwrap_or(NODES), self.shards.unwrap_or(SHARDS));
            blueprint.fees = self.fees.fees();
            if let Some(scenario) = &launch.scenario {
                blueprint = scenario.blueprint().clone();
            }
            launch.check()?;
            return Ok(Testnet::create(&self.folder.dir, &blueprint)?);
        };
        // Finding the fees takes reading all of genesis.
        let names_fees = self.fees.min_fee.or(self.fees.opening_fee).is_some();
        let fees = if names_fees { testnet.fees()? } else { Fees::NONE };
        for (name, asked, has) in [
            ("nodes", self.nodes.map(u64::from), testnet.nodes().len() as u64),
            ("shards", self.shards.map(u64::from), testnet.shards().into()),
            ("min-fee", self.fees.min_fee, fees.min_fee),
            ("opening-fee", self.fees.opening_fee, fees.opening_fee),
        ] {
            if let Some(asked) = asked.filter(|&asked| asked != has) {
                let dir = self.folder.dir.display();
                bail!(Usage(format!(
                    "--{name} is {asked}, but the testnet in {dir} has {has}; \
                     choose another --dir, or run `vers testnet reset`"
                )));
            }
        }
        Ok(testnet)
    }

    fn dir_flag(&self) -> String {
        let is_default = self.folder.dir == Path::new(crate::connect::DEFAULT_DIR);
        if is_default { String::new() } else { format!(" --dir {}", quoted(&self.folder.dir)) }
    }

    fn banner(&self, testnet: &Testnet, nodes: &str) -> Result<String, Error> {
        let client = testnet.client()?;
        let status = client.status()?;
        let dir = self.dir_flag();
        let last_shard = testnet.shards() - 1;
        let last_row = FUNDED_ACCOUNTS - 1;
        // The binary may not be on the PATH, as under `cargo run`.
        let vers =
            std::env::args_os().next().map_or("vers".into(), |program| quoted(Path::new(&program)));
        let place = if self.detach { "" } else { " in another terminal" };
        let stop = if self.detach { format!("  {vers} testnet down{dir}") } else { String::new() };
        Ok(format!(
            "Testnet in {folder}: {size}, {shards}, tolerance {liars}

{nodes}

Dashboard  {url}/
Accounts   rows 0 to {last_row} of each shard, funded with {FUNDS} each
Keys       public and UNSAFE: anybody can derive them

Try{place}:
  {vers} send --from 0.0 --to {last_shard}.1 --amount 100{dir}
  {vers} account {last_shard}.1{dir}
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
        fleet: &mut Fleet,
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
