//! The `vers` command: flags in, text out.

mod amend;
mod backup;
mod connect;
mod exit;
mod fees;
mod genesis;
mod history;
mod key;
mod lab;
mod logs;
mod members;
mod mirror;
mod node;
mod output;
mod plan;
mod proof;
mod query;
mod scenario;
mod send;
mod shutdown;
mod status;
mod testnet;
mod wallet;
mod watch;

use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::exit::Answer;
use crate::output::Out;

/// A sharded-blockchain node in which the whole network checks every shard's block, although each
/// node stores only a coded share of the state.
#[derive(Parser)]
#[command(
    name = "vers",
    version,
    max_term_width = 100,
    after_help = "Start with `vers testnet up`, or with `vers scenario run discrepancy`.\n\
                  Exit codes: 0 done, 1 it ran and the answer is no, 2 bad flags or a bad file.\n\
                  Errors go to standard error, with --json as {\"error\": TEXT, \"kind\": WORD, \"code\": EXIT_CODE}."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print the result as one JSON value
    #[arg(long, global = true, help_heading = "Output")]
    json: bool,
    /// The form of logs, which RUST_LOG filters
    #[arg(
        long,
        global = true,
        help_heading = "Output",
        env = "VERS_LOG_FORMAT",
        value_name = "FORMAT",
        default_value = "text"
    )]
    log_format: logs::Format,
}

#[derive(Subcommand)]
enum Command {
    /// Run a network of real nodes on this machine
    #[command(subcommand)]
    Testnet(testnet::Command),
    /// Script attacks, on real processes or in the simulator
    #[command(subcommand)]
    Scenario(scenario::Command),
    /// Sign a transfer, submit it, and wait until it is final. With --csv, pay every row of a file once
    Send(send::Args),
    #[command(flatten)]
    Wallet(wallet::Command),
    /// List an account's transfers, oldest first, from a mirror
    History(history::Args),
    /// Check a proof of payment, with no node
    Verify(proof::Verify),
    #[command(flatten)]
    Query(query::Command),
    /// Make and read keys, for nodes and for accounts
    #[command(subcommand)]
    Key(key::Command),
    /// Assemble a genesis from the nodes' public keys and a CSV file of accounts
    Genesis(genesis::Args),
    /// Set up and run one node
    #[command(subcommand)]
    Node(node::Command),
    /// Run a mirror: a read-only node that audits every block, and serves statements from SQLite
    Mirror(mirror::Args),
    /// Change a running chain's nodes, shards or terms
    #[command(subcommand)]
    Amend(amend::Command),
    /// Size a network: any two of nodes, shards and liars give the limit on the third
    Plan(plan::Args),
    /// The paper's mathematics, without a network
    #[command(subcommand)]
    Lab(lab::Command),
    /// Print shell completions
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

/// Has each flag of a command and of its subcommands ignore its variable if that is empty, as container tools leave
/// the ones that they are given no value for.
fn without_empty_variables(command: clap::Command) -> clap::Command {
    let is_empty = |name| std::env::var_os(name).is_some_and(|value| value.is_empty());
    let command = command.mut_args(|flag| {
        let variable = flag.get_env().map(ToOwned::to_owned);
        if variable.is_some_and(is_empty) { flag.env(None) } else { flag }
    });
    command.mut_subcommands(without_empty_variables)
}

fn parse() -> Result<Cli, clap::Error> {
    let mut command = without_empty_variables(Cli::command());
    let matches = command.try_get_matches_from_mut(std::env::args_os())?;
    Cli::from_arg_matches(&matches).map_err(|error| error.format(&mut command))
}

fn main() -> ExitCode {
    let Cli { command, json, log_format } = match parse() {
        Ok(cli) => cli,
        Err(error) if error.use_stderr() => {
            return exit::bad_flags(&error, std::env::args_os().any(|word| word == "--json"));
        }
        Err(error) => error.exit(),
    };
    let runs_node = matches!(
        command,
        Command::Node(node::Command::Run(_))
            | Command::Mirror(_)
            | Command::Scenario(scenario::Command::Node(_))
    );
    logs::start(log_format, runs_node);
    exit::code(run(command, Out { json }), json, log_format).into()
}

fn run(command: Command, out: Out) -> Answer {
    match command {
        Command::Testnet(command) => command.run(out),
        Command::Scenario(command) => command.run(out),
        Command::Send(args) => args.run(out),
        Command::Wallet(command) => command.run(out),
        Command::History(args) => args.run(out),
        Command::Verify(args) => args.run(out),
        Command::Mirror(args) => args.run(),
        Command::Query(command) => command.run(out),
        Command::Key(command) => command.run(out),
        Command::Genesis(args) => args.run(out),
        Command::Node(command) => command.run(out),
        Command::Amend(command) => command.run(out),
        Command::Plan(args) => args.run(out),
        Command::Lab(command) => command.run(out),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "vers", &mut script);
            let script = String::from_utf8(script)?;
            out.print(&script, || &script)
        }
    }
}
