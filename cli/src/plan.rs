//! `vers plan`.

use serde::Serialize;
use vers_chain::Settings;
use vers_coding::{BigUint, Params};

use crate::exit::{Answer, require};
use crate::output::{Out, big_number, count, or_dash, row, table};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The number of nodes [default: the fewest that do]
    #[arg(long, value_name = "N", required_unless_present = "shards")]
    nodes: Option<u32>,
    /// The number of shards [default: the most that fit]
    #[arg(long, value_name = "K")]
    shards: Option<usize>,
    /// How many nodes may lie
    #[arg(long, value_name = "A", default_value_t = 0)]
    liars: u32,
    /// The degree of the function that the nodes compute. The chain's is 2
    #[arg(long, value_name = "D", default_value_t = 2)]
    degree: u32,
    /// How many shards' leaders deal several versions
    #[arg(long, value_name = "B", default_value_t = 0)]
    beta: usize,
    /// How many versions each of them deals
    #[arg(long, value_name = "V", default_value_t = 1)]
    versions: u64,
}

#[derive(Serialize)]
struct Plan {
    /// v^beta·d(K−1)+1+2a.
    #[serde(serialize_with = "big_number")]
    threshold: BigUint,
    max_liars: Option<u32>,
    feasible: bool,
    #[serde(serialize_with = "big_number")]
    nodes: BigUint,
    shards: usize,
    liars: u32,
    max_shards: Option<usize>,
    /// What a chain needs whatever v and beta are: d(K−1)+1+2a to decode, and 3a+1 to vote.
    nodes_with_convergence: u64,
    max_liars_with_convergence: Option<u32>,
    /// Whether a genesis may have this many nodes and shards.
    fits_genesis: bool,
}

impl Args {
    pub(crate) fn run(self, out: Out) -> Answer {
        let Self { nodes, liars, degree, beta, versions, .. } = self;
        let mut params = Params {
            owners: self.shards.unwrap_or(beta.max(1)),
            degree,
            adversaries: beta,
            versions,
            liars,
        };
        params.check()?;
        let max_shards = nodes.and_then(|nodes| params.max_owners(nodes));
        params.owners = self.shards.or(max_shards).unwrap_or(params.owners);

        let threshold = params.threshold();
        // The most liars that a chain of this many nodes tolerates.
        let converged = |nodes: u32| {
            let to_decode = Params::honest(params.owners, degree, 0).max_liars(nodes)?;
            let to_vote = nodes.checked_sub(1)? / 3;
            Some(to_decode.min(to_vote))
        };
        let size = nodes.map_or(threshold.clone(), BigUint::from);
        let plan = Plan {
            fits_genesis: size <= Settings::MAX_NODES.into()
                && params.owners <= Settings::MAX_SHARDS.into(),
            max_liars: nodes.map_or(Some(liars), |nodes| params.max_liars(nodes)),
            feasible: nodes.is_none_or(|nodes| threshold <= nodes.into()),
            nodes: size,
            shards: params.owners,
            liars,
            max_shards: max_shards.or(nodes.is_none().then_some(params.owners)),
            nodes_with_convergence: params.converged_threshold().max(3 * u64::from(liars) + 1),
            max_liars_with_convergence: nodes
                .or(u32::try_from(&threshold).ok())
                .and_then(converged),
            threshold,
        };
        out.print(&plan, || plan.text(&params))?;
        require(plan.feasible)
    }
}

/// A number in full, or its size if that would fill the screen.
fn brief(number: &BigUint) -> String {
    let digits = number.to_string();
    if digits.len() <= 30 {
        digits
    } else {
        format!("about {}.{}e{}", &digits[..1], &digits[1..3], digits.len() - 1)
    }
}

impl Plan {
    fn text(&self, params: &Params) -> String {
        let Params { owners, degree, adversaries, versions, liars } = *params;
        let formula = format!("{versions}^{adversaries}·{degree}·({owners}−1) + 1 + 2·{liars}");
        let share = 100.0 / owners as f64;
        let rows = table([
            row!["nodes", brief(&self.nodes)],
            row!["shards", owners],
            row!["liars", liars],
            row![
                "threshold",
                format!(
                    "{} to decode from first reports = {formula}",
                    count(brief(&self.threshold), "node")
                )
            ],
            row![
                "with convergence",
                format!(
                    "{} for a chain, whatever versions are dealt",
                    count(self.nodes_with_convergence, "node")
                )
            ],
            row![
                "max liars",
                format!(
                    "{} from first reports, {} on a chain",
                    or_dash(self.max_liars),
                    or_dash(self.max_liars_with_convergence)
                )
            ],
            row!["max shards", or_dash(self.max_shards)],
            row![
                "storage per node",
                format!("1/{owners} of the state ({share:.1}%), and twice that on a keeper")
            ],
            row!["feasible", if self.feasible { "yes" } else { "no" }],
        ]);
        let mut notes = vec![self.advice()];
        if !self.fits_genesis {
            let (nodes, shards) = (Settings::MAX_NODES, Settings::MAX_SHARDS);
            notes.push(format!("No chain can be this large: a genesis has at most {nodes} nodes and {shards} shards."));
        }
        format!("{rows}\n\n{}", notes.join("\n").trim())
    }

    fn advice(&self) -> String {
        let runs_chain = self.nodes >= self.nodes_with_convergence.into();
        if self.feasible {
            let needed = self.nodes_with_convergence;
            return if runs_chain {
                String::new()
            } else {
                format!(
                    "That decodes, but a chain also has to vote, which takes 3a+1 = {needed} nodes."
                )
            };
        }
        let mut changes = vec![format!("Raise the nodes to {}", brief(&self.threshold))];
        if let Some(shards) = self.max_shards {
            changes.push(format!("lower the shards to {shards}"));
        }
        if let Some(liars) = self.max_liars {
            changes.push(format!("lower the liars to {liars}"));
        }
        let anyway = if runs_chain {
            "\nA chain of this size runs all the same: under that attack, its views converge first."
        } else {
            ""
        };
        format!("{}.{anyway}", changes.join(", or "))
    }
}
