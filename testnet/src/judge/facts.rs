//! A trace, sorted by round.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use vers_chain::{Account, AccountId, Block, Hash, NodeIndex, Outcome, Round};
use vers_coding::Element;
use vers_consensus::{Mark, Path, Report, Tag};

use super::timeline::Timeline;
use super::trace::{BlockAnswer, Observation, Resource, Slot, Storage, Tables, Tally, Trace};
use crate::Scenario;
use crate::report::{Check, Entry, Failure, Happening};
use crate::scenario::{Event, Outage};

/// One honest node's end of a round. A node that restarts may come to it more than once.
pub(super) struct Ending<'a> {
    pub(super) node: NodeIndex,
    pub(super) outcome: &'a Outcome,
    pub(super) path: Path,
    pub(super) attempt: u32,
    pub(super) transfers: &'a [u32],
    pub(super) tables: Option<Tables>,
}

/// All that happened in one round.
#[derive(Default)]
pub(super) struct Facts<'a> {
    pub(super) endings: Vec<Ending<'a>>,
    /// Every block that left its leader, in the order in which each leader sent them.
    pub(super) blocks: Vec<(Hash, &'a Block)>,
    /// Each node's first report, as others got it.
    pub(super) first_reports: BTreeMap<NodeIndex, &'a Report>,
    /// The views that nodes really had.
    pub(super) views: BTreeMap<Tag, &'a [Mark]>,
    /// The nodes that sent a report which they had not computed.
    pub(super) lied: BTreeSet<NodeIndex>,
    pub(super) corrupted: BTreeSet<NodeIndex>,
    /// The nodes that honest ones named as liars.
    pub(super) named: BTreeSet<NodeIndex>,
    /// What each node's honest code signed.
    pub(super) signed: BTreeMap<(NodeIndex, Slot), BTreeSet<Hash>>,
    /// The headers that were signed under each node's key by anything else.
    forged: BTreeMap<NodeIndex, BTreeSet<Hash>>,
    /// The senders of the transfers that clients gave honest nodes.
    pub(super) submitted: Vec<AccountId>,
    /// What nodes said of the accounts after it, each from some account on.
    pub(super) answered_accounts: Vec<(NodeIndex, AccountId, &'a [Account])>,
    pub(super) answered_blocks: Vec<(NodeIndex, &'a [BlockAnswer])>,
    /// The nodes that spent more than a budget, each with the peer whose it was.
    pub(super) overspent: Vec<(NodeIndex, Option<NodeIndex>, Resource)>,
    /// The nodes that were handed an approved amendment in it.
    pub(super) approved: BTreeSet<NodeIndex>,
    /// The checks at the cause that failed in it.
    pub(super) lapses: Vec<Failure>,
    /// The honest nodes' shares of it.
    pub(super) history: BTreeMap<NodeIndex, &'a [Element]>,
    /// When each node began it.
    entered: BTreeMap<NodeIndex, Duration>,
    /// How long it took each honest node.
    durations: BTreeMap<NodeIndex, Duration>,
    pub(super) tallies: Vec<&'a Tally>,
    pub(super) storage: BTreeMap<NodeIndex, Storage>,
}

impl<'a> Facts<'a> {
    pub(super) fn by_round(
        trace: &'a Trace,
        scenario: &Scenario,
        timeline: &Timeline,
    ) -> BTreeMap<Round, Self> {
        let mut rounds: BTreeMap<Round, Self> = BTreeMap::new();
        let mut computed = BTreeSet::new();
        // The time of the run so far, and when each node last started.
        let (mut now, mut started) = (Duration::ZERO, BTreeMap::new());
        for &(node, ref observation) in trace {
            let is_honest = !scenario.is_faulty(node);
            match observation {
                Observation::Signed { round, slot, digest } => {
                    let facts = rounds.entry(*round).or_default();
                    facts.signed.entry((node, *slot)).or_default().insert(*digest);
                }
                Observation::Reported { report, view } => {
                    computed.insert(report.signature);
                    rounds.entry(report.round).or_default().views.insert(report.tag, view);
                }
                Observation::SentBlock(block) => {
                    let hash = block.hash(timeline.at(block.header.round));
                    let blocks = &mut rounds.entry(block.header.round).or_default().blocks;
                    if blocks.iter().all(|(known, _)| *known != hash) {
                        blocks.push((hash, block));
                    }
                }
                Observation::Forged { round, header } => {
                    let facts = rounds.entry(*round).or_default();
                    facts.forged.entry(node).or_default().insert(*header);
                }
                Observation::SentReport(report) => {
                    let node = report.node;
                    let facts = rounds.entry(report.round).or_default();
                    if !computed.contains(&report.signature) && !is_honest {
                        facts.lied.insert(node);
                    }
                    // A node that comes back may report on a round that was decided without it.
                    let was_away = scenario.outage(node, report.round).is_some_and(|scheduled| {
                        matches!(scheduled.outage, Outage { at: Event::START, duration: None, .. })
                    });
                    if report.sequence == 0 && !was_away {
                        facts.first_reports.entry(node).or_insert(report);
                    }
                }
                Observation::Final { outcome, path, attempt, duration, transfers, tables }
                    if is_honest =>
                {
                    let ending = Ending {
                        node,
                        outcome,
                        path: *path,
                        attempt: *attempt,
                        transfers,
                        tables: *tables,
                    };
                    let facts = rounds.entry(outcome.round).or_default();
                    facts.endings.push(ending);
                    // A node's own clock knows nothing of the time before its restart.
                    let since =
                        facts.entered.get(&node).filter(|&since| started.get(&node) > Some(since));
                    let duration = since.map_or(*duration, |&since| now.saturating_sub(since));
                    facts.durations.entry(node).or_insert(duration);
                }
                Observation::Named { round, liars } if is_honest => {
                    rounds.entry(*round).or_default().named.extend(liars)
                }
                Observation::Corrupted(round) => {
                    rounds.entry(*round).or_default().corrupted.insert(node);
                }
                Observation::Submitted { round, from } => {
                    rounds.entry(*round).or_default().submitted.push(*from);
                }
                Observation::AnsweredAccounts { round, first, accounts } => {
                    let facts = rounds.entry(*round).or_default();
                    facts.answered_accounts.push((node, *first, accounts));
                }
                Observation::AnsweredBlocks { round, blocks } => {
                    rounds.entry(*round).or_default().answered_blocks.push((node, blocks));
                }
                Observation::Overspent { round, peer, resource } => {
                    rounds.entry(*round).or_default().overspent.push((node, *peer, *resource));
                }
                Observation::Approved(round) => {
                    rounds.entry(*round).or_default().approved.insert(node);
                }
                Observation::Lapsed { round, expected, found } => {
                    let failure = Failure::new(Check::Causes, *round, expected, found);
                    rounds.entry(*round).or_default().lapses.push(failure);
                }
                Observation::HistoryShare { round, share } => {
                    rounds.entry(*round).or_default().history.insert(node, share);
                }
                Observation::At(time) => now = *time,
                Observation::Logged(Entry { what: Happening::Start, round, .. }) => {
                    started.insert(node, now);
                    rounds.entry(*round).or_default().entered.entry(node).or_insert(now);
                }
                Observation::Logged(Entry { what: Happening::Final, round, .. }) => {
                    rounds.entry(round.next()).or_default().entered.entry(node).or_insert(now);
                }
                Observation::Counted(round, tally) => {
                    rounds.entry(*round).or_default().tallies.push(tally)
                }
                Observation::Stored(round, storage) => {
                    rounds.entry(*round).or_default().storage.insert(node, *storage);
                }
                Observation::Disturbed
                | Observation::Logged(_)
                | Observation::Entered(_)
                | Observation::Final { .. }
                | Observation::Named { .. }
                | Observation::OutageBegan(..) => {}
            }
        }
        rounds
    }

    /// How long the round took the honest nodes, as the median.
    pub(super) fn duration(&self) -> Option<Duration> {
        let mut durations: Vec<_> = self.durations.values().copied().collect();
        durations.sort_unstable();
        durations.get(durations.len() / 2).copied()
    }

    pub(super) fn block(&self, hash: &Hash) -> Option<&'a Block> {
        self.blocks.iter().find_map(|(known, block)| (known == hash).then_some(*block))
    }

    /// How many different blocks a node signed, whether or not they all left it.
    pub(super) fn blocks_signed_by(&self, node: NodeIndex) -> usize {
        let sent = self
            .blocks
            .iter()
            .filter(|(_, block)| block.header.leader == node)
            .map(|(hash, _)| hash);
        // The honest block that an adversary held back counts too. A leader that restarts finds it
        // in its log beside the forgery, and gives itself away.
        let logged = self.signed.get(&(node, Slot::Block)).into_iter().flatten();
        let forged = self.forged.get(&node).into_iter().flatten();
        sent.chain(logged).chain(forged).collect::<BTreeSet<_>>().len()
    }
}
