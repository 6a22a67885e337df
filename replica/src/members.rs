//! Telling the operator which members are up.
//!
//! A member is *up* while it answers. An open connection does not show that, since a frozen process keeps its sockets,
//! and an idle chain may go minutes without a message. So the node asks a peer for its tip after a second of silence,
//! which every release answers. No decision of the protocol rests on this: whom a round waits for is a matter of
//! [attendance](crate::peers).

use std::time::Duration;

use vers_chain::{NodeIndex, Outcome, Spec, Verdict, verification};
use vers_client::api::{MemberInfo, Status};

use crate::context::{Context, Timer};
use crate::peers::Peer;
use crate::wire::Message;

/// A peer is asked once it has been silent for this long, and again at the same interval.
const QUIET_TIME: Duration = Duration::from_secs(1);
/// It is down once it has left that question unanswered for this long. The time counts from the question and not from
/// its last message, so a node that was frozen itself does not blame its peers.
const ANSWER_TIME: Duration = Duration::from_millis(2_500);
/// A member that has never connected is logged as down after this long.
const START_TIME: Duration = Duration::from_secs(5);

/// Has this turn look at the members again, because a connection or the roster has changed.
pub(crate) fn review(context: &mut Context) {
    context.timers.stop(Timer::Members);
}

/// Notes that something has come from a peer. For one that is up, that only puts off its deadlines.
pub(crate) fn note_sign_of_life(context: &mut Context, node: NodeIndex) {
    context.peers.note_sign_of_life(node, context.timers.now());
    let is_news = |peer: &Peer| node != context.me() && peer.as_member.is_up != Some(true);
    if context.peers.get(node).is_some_and(is_news) {
        review(context);
    }
}

/// Asks the quiet peers, and logs each member that has gone down or come back. That takes a pass over all peers, so
/// it waits for the earliest of their deadlines, or for a [`review`].
pub(crate) fn tend(context: &mut Context) {
    if context.timers.is_set(Timer::Members) {
        return;
    }
    let (me, now) = (context.me(), context.now());
    for node in context.roster.nodes().filter(|&node| node != me) {
        let is_connected = context.peers.is_connected(node);
        let Some(peer) = context.peers.get_mut(node) else { continue };
        let (member, alarm) = (&mut peer.as_member, context.timers.alarm(Timer::Members));

        let quiet_since = member.asked.map_or(member.heard_at, |asked| asked.last);
        let must_ask = is_connected && alarm.is_due_or_set(quiet_since + QUIET_TIME);
        if must_ask {
            member.note_asked(now);
            alarm.set(now + QUIET_TIME);
        }
        let is_mute =
            member.asked.is_some_and(|asked| alarm.is_due_or_set(asked.first + ANSWER_TIME));
        let is_up = is_connected && !is_mute;
        if !is_up && member.is_up.is_none() && !alarm.is_due_or_set(member.heard_at + START_TIME) {
            continue;
        }
        match (member.is_up.replace(is_up), is_up) {
            (None | Some(true), false) => {
                let cause = if is_connected {
                    "it is connected, but does not answer"
                } else {
                    "it is not connected"
                };
                tracing::warn!(member = %node, "node {node} is down: {cause}");
            }
            (Some(false), true) => tracing::info!(member = %node, "node {node} is up again"),
            _ => {}
        }
        if must_ask {
            context.send(node, Message::GetStatus);
        }
    }
}

/// Counts the turns that a final round's `leaders` have missed.
pub(crate) fn round_ended(context: &mut Context, outcome: &Outcome, leaders: &[NodeIndex]) {
    for (&leader, verdict) in leaders.iter().zip(&outcome.verdicts) {
        if let Some(peer) = context.peers.get_mut(leader) {
            peer.as_member.missed_turns += u64::from(*verdict == Verdict::Absent);
        }
    }
}

/// Every member of the roster, this node included.
pub(crate) fn describe(context: &Context) -> Vec<MemberInfo> {
    let mut members = Vec::new();
    for node in context.roster.nodes() {
        let Some(member) = context.peers.get(node).map(|peer| &peer.as_member) else { continue };
        let mut info = MemberInfo::new(node, context.roster.kept_shard(node));
        info.missed_turns = member.missed_turns;
        if node == context.me() {
            info.up = true;
            info.round = Some(context.tip().round);
            info.version = Some(env!("CARGO_PKG_VERSION").to_owned());
            info.wire_version = Some(crate::wire::LATEST_WIRE_VERSION);
        } else {
            info.up = member.is_up == Some(true);
            info.round = member.tip;
            info.silent_ms = context.now().saturating_sub(member.heard_at).as_millis() as u64;
            info.wire_version = member.version.map(|version| version as u8);
        }
        members.push(info);
    }
    members
}

/// How many nodes must be up for rounds to go on: a quorum, and enough to decode.
pub(crate) fn nodes_needed(nodes: usize, shards: u16, liars: u16) -> usize {
    Spec::quorum_among(nodes).max(verification::params(shards, liars).group_threshold() as usize)
}

/// Adds to a status who is down, and what that leaves.
pub(crate) fn complete(status: &mut Status, context: &Context) {
    let (up, down): (Vec<_>, Vec<_>) = describe(context).into_iter().partition(|member| member.up);
    let settings = context.roster.settings();
    let needed = nodes_needed(context.roster.nodes().len(), settings.shards, settings.liars);
    let live_keepers = |shard| up.iter().filter(|member| member.keeps == Some(shard)).count();
    status.down_nodes = down.iter().map(|member| member.node).collect();
    status.spare_nodes = up.len().saturating_sub(needed);
    status.live_keepers = context.roster.shards().map(live_keepers).collect();
}
