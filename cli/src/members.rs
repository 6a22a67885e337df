//! `vers members`, and the warning of shards that have few keepers.

use vers_chain::{Network, Shard};
use vers_node::api::MemberInfo;

use crate::connect::Target;
use crate::exit::Answer;
use crate::output::{Out, count, or_dash, remark, row, table};

pub(crate) fn list(target: Target, out: Out) -> Answer {
    let members = target.connect()?.members().map_err(|error| match error.is_unknown_method() {
        true => anyhow::anyhow!(
            "that node runs an older release, which cannot list the members; `vers peers` works"
        ),
        false => error.into(),
    })?;
    out.print(&members, || {
        let head = row!["node", "keeps", "state", "round", "silent", "missed turns", "version"];
        table([head].into_iter().chain(members.iter().map(member_row)))
    })
}

fn member_row(member: &MemberInfo) -> [String; 7] {
    let older = || member.wire_version.map(|version| format!("older (wire version {version})"));
    row![
        member.node,
        or_dash(member.keeps),
        if member.up { "up" } else { "down" },
        or_dash(member.round),
        format!("{:.1} s", member.silent_ms as f64 / 1e3),
        member.missed_turns,
        or_dash(member.version.clone().or_else(older)),
    ]
}

/// Warns of each shard that the tolerated faults could leave without a keeper. Rounds would go on without its transfers.
pub(crate) fn warn_of_few_keepers(network: &Network) {
    let liars = usize::from(network.settings.liars);
    for shard in (0..network.settings.shards).map(Shard) {
        let keepers = network.members.iter().filter(|member| member.keeps == Some(shard)).count();
        if keepers <= liars {
            remark(format!(
                "warning: shard {shard} has {}, and the chain tolerates {}; while no keeper is up, the shard's accounts \
                 cannot pay, so give it {} or more",
                count(keepers, "keeper"),
                count(liars, "faulty node"),
                liars + 1
            ));
        }
    }
}
