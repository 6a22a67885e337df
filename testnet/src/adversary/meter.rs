//! Measures what an honest node sends, holds and verifies for each peer, against the limits of the
//! threat model. It shares no price with the node's own budgets.

use std::collections::BTreeMap;

use vers_chain::{NodeIndex, SignedTransfer, Spec, codec};
use vers_consensus::{MessageKind, Time};
use vers_node::api::Refusal;
use vers_node::{Message, Output, Replica};

use crate::judge::trace::{Observation, Resource};

const BYTES_PER_SECOND: f64 = 64e6;
const SIGNATURES_PER_SECOND: f64 = 16_000.0;
const TRANSFERS_PER_SECOND: f64 = 64_000.0;
/// How many seconds' worth a peer may have at once.
const BURST: f64 = 2.0;
const WAITING_TRANSFERS: usize = 65_536;
/// Three for later rounds, and one answer with rounds to apply.
const WAITING_MESSAGES: usize = 4;
/// A leader's blocks in a round: two unasked, the one that others reported on, and the one decided.
const BLOCKS: usize = 4;
/// The proposals in an attempt. Each may name one more block of a leader.
const PROPOSALS: usize = 3;
/// How many attempts past the present one a proposal may be for.
const ATTEMPTS_AHEAD: u32 = 10;
/// What a block has beside its body, and the longest body of an amendment.
const HEADER_BYTES: usize = 256;
const AMENDMENT_BYTES: usize = 72 << 10;

#[derive(Default)]
pub(super) struct Meter {
    /// For each resource, the second by which each peer's budget has paid for all its use so far. The first
    /// entry is for work that no single message caused, and then come the peers by index.
    paid_by: BTreeMap<Resource, Vec<f64>>,
    /// The first limit that was broken.
    breach: Option<(Resource, Option<NodeIndex>)>,
    has_told: bool,
}

impl Meter {
    /// Notes a use that a budget takes `seconds` to pay for. It may be overdrawn by `slack`.
    fn spend(
        &mut self,
        budget: (Resource, Option<NodeIndex>),
        now: Time,
        seconds: f64,
        slack: f64,
    ) {
        let now = now.as_secs_f64();
        let (resource, peer) = budget;
        let place = peer.map_or(0, |peer| 1 + peer.index());
        let budgets = self.paid_by.entry(resource).or_default();
        budgets.resize(budgets.len().max(place + 1), 0.0);
        let paid_by = &mut budgets[place];
        *paid_by = paid_by.max(now) + seconds;
        if *paid_by > now + BURST + slack {
            self.breach.get_or_insert(budget);
        }
    }

    /// Notes the nodes' signatures that were checked on receiving a peer's message. Those that were
    /// checked later have no `peer`, and share the budgets of the liars and of one honest node.
    pub(super) fn checked(&mut self, peer: Option<NodeIndex>, count: u64, now: Time, spec: &Spec) {
        let budgets = if peer.is_some() { 1 } else { spec.liars() + 1 };
        let seconds = count as f64 / SIGNATURES_PER_SECOND / budgets as f64;
        // The message that empties the budget is still checked whole.
        let slack = 4.0 * spec.nodes().len() as f64 / SIGNATURES_PER_SECOND;
        self.spend((Resource::Signatures, peer), now, seconds, slack);
    }

    pub(super) fn sent(&mut self, output: &Output, now: Time, replica: &Replica) {
        let Output::Send(peer, message) = output else { return };
        if *peer == replica.seat().node {
            return;
        }
        let seconds = codec::size(message) as f64 / BYTES_PER_SECOND;
        let slack = replica.epochs().max_message_bytes() as f64 / BYTES_PER_SECOND;
        self.spend((Resource::Sent, Some(*peer)), now, seconds, slack);

        if let Message::Admissions(_, refusals) = message {
            let checked = refusals.iter().filter(|refusal| **refusal != Some(Refusal::PoolFull));
            let seconds = checked.count() as f64 / TRANSFERS_PER_SECOND;
            // Those that waited were paid for earlier.
            let slack = WAITING_TRANSFERS as f64 / TRANSFERS_PER_SECOND;
            self.spend((Resource::Transfers, Some(*peer)), now, seconds, slack);
        }
    }

    pub(super) fn held(&mut self, replica: &Replica) {
        let limit = WAITING_MESSAGES * replica.epochs().max_message_bytes()
            + WAITING_TRANSFERS * size_of::<SignedTransfer>();
        let mut held = BTreeMap::<NodeIndex, usize>::new();
        for (peer, bytes) in replica.held_messages() {
            *held.entry(peer).or_default() += bytes;
        }
        if let Some((&peer, _)) = held.iter().find(|(_, bytes)| **bytes > limit) {
            self.breach.get_or_insert((Resource::Held, Some(peer)));
        }
    }

    /// Measures the blocks and the proposed outcomes that the round holds, once it has judged them.
    pub(super) fn held_in_round(&mut self, replica: &Replica) {
        let spec = &replica.seat().spec;
        let (attempt, all) = replica.held_in_round();
        let mut held = BTreeMap::<(NodeIndex, bool), usize>::new();
        for (signer, bytes, kind) in all {
            *held.entry((signer, kind == MessageKind::Block)).or_default() += bytes;
        }
        let body = AMENDMENT_BYTES.max(spec.settings().max_block_bytes as usize);
        let blocks = (BLOCKS + PROPOSALS * (attempt as usize + 1)) * (HEADER_BYTES + body);
        // An outcome with a sound proof has a report, a view and evidence for each node at most.
        let (nodes, shards) = (spec.nodes().len(), spec.shards().len());
        let outcome = (nodes + 1) * (1_024 + 64 * shards);
        for ((signer, is_block), bytes) in held {
            let attempts = 0..=attempt + ATTEMPTS_AHEAD;
            let turns = attempts.filter(|&turn| spec.proposer(replica.round(), turn) == signer);
            if bytes > if is_block { blocks } else { PROPOSALS * turns.count() * outcome } {
                self.breach.get_or_insert((Resource::Held, Some(signer)));
            }
        }
    }

    /// What to tell the judge, once, if a limit was broken.
    pub(super) fn take_breach(&mut self, replica: &Replica) -> Option<Observation> {
        let (resource, peer) = self.breach.filter(|_| !self.has_told)?;
        self.has_told = true;
        Some(Observation::Overspent { round: replica.round(), peer, resource })
    }
}
