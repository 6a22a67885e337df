//! One way for the faulty nodes to attack, and the small changes by which the search moves to another.

use std::collections::BTreeSet;

use rand::RngExt;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;
use toml::{Table, Value, toml};
use vers_chain::{NodeIndex, Shard};

use crate::scenario::EvenSplit;

/// The messages that the faulty nodes may send late, beside their blocks.
const LATE_KINDS: [&str; 5] = ["report", "view", "proposal", "prevote", "precommit"];

/// What every plan of a search has in common.
pub(super) struct Space {
    pub(super) faulty: Vec<NodeIndex>,
    /// The faulty nodes that ever lead, each with its shard.
    pub(super) leaders: Vec<(NodeIndex, Shard)>,
    pub(super) nodes: usize,
    pub(super) versions: usize,
    /// A message that is later than this has missed every deadline of its round.
    pub(super) max_delay_ms: u32,
}

/// What one leader does in each of its turns.
#[derive(Clone)]
struct Dealing {
    /// The version that each node gets, if any.
    split: Vec<Option<usize>>,
    delays_ms: Vec<u32>,
}

#[derive(Clone)]
pub(super) struct Plan {
    dealings: Vec<Dealing>,
    /// For each of [`LATE_KINDS`].
    delays_ms: [u32; LATE_KINDS.len()],
}

impl Space {
    /// Half of all delays are 0, since being on time is often part of the worst case.
    fn delay(&self, rng: &mut ChaCha8Rng) -> u32 {
        if rng.random() { 0 } else { rng.random_range(0..=self.max_delay_ms) }
    }

    /// A new delay, or one near the old, since the worst is usually just short of a deadline.
    fn changed_delay(&self, old: u32, rng: &mut ChaCha8Rng) -> u32 {
        let reach = self.max_delay_ms / 10;
        let near =
            (old + rng.random_range(0..=2 * reach)).saturating_sub(reach).min(self.max_delay_ms);
        if rng.random() { near } else { self.delay(rng) }
    }

    fn version(&self, rng: &mut ChaCha8Rng) -> Option<usize> {
        rng.random_range(0..=self.versions).checked_sub(1)
    }

    fn dealing(&self, rng: &mut ChaCha8Rng) -> Dealing {
        // Uneven splits matter too, so one choice is made for a random part of the nodes.
        let (usual, part) = (self.version(rng), rng.random_range(0.0..1.0));
        Dealing {
            split: (0..self.nodes)
                .map(|_| if rng.random_bool(part) { usual } else { self.version(rng) })
                .collect(),
            delays_ms: (0..self.versions).map(|_| self.delay(rng)).collect(),
        }
    }

    /// The plain discrepancy attack: an even split, and nothing late.
    pub(super) fn even(&self) -> Plan {
        let shards: BTreeSet<_> = self.leaders.iter().map(|&(_, shard)| shard).collect();
        let version = |shard: Shard, node: usize| {
            let mut even = EvenSplit::to(NodeIndex(node as u16));
            for _earlier in shards.range(..shard) {
                even.deal(self.versions);
            }
            Some(even.deal(self.versions))
        };
        let dealing = |&(_, shard): &(NodeIndex, Shard)| Dealing {
            split: (0..self.nodes).map(|node| version(shard, node)).collect(),
            delays_ms: vec![0; self.versions],
        };
        Plan { dealings: self.leaders.iter().map(dealing).collect(), delays_ms: Default::default() }
    }

    pub(super) fn random(&self, rng: &mut ChaCha8Rng) -> Plan {
        let dealings = self.leaders.iter().map(|_| self.dealing(rng)).collect();
        Plan { dealings, delays_ms: LATE_KINDS.map(|_| self.delay(rng)) }
    }

    /// A plan that differs from this one in a few places.
    pub(super) fn near(&self, plan: &Plan, rng: &mut ChaCha8Rng) -> Plan {
        let mut plan = plan.clone();
        for _ in 0..*[1, 1, 2, 4].choose(rng).unwrap_or(&1) {
            let dealing = plan.dealings.get_mut(rng.random_range(0..self.leaders.len().max(1)));
            match (dealing, rng.random_range(0..7)) {
                (Some(dealing), 0) => *dealing = self.dealing(rng),
                (Some(dealing), 1 | 2) => {
                    dealing.split[rng.random_range(0..self.nodes)] = self.version(rng)
                }
                (Some(dealing), 3 | 4) => {
                    let delay = &mut dealing.delays_ms[rng.random_range(0..self.versions)];
                    *delay = self.changed_delay(*delay, rng);
                }
                _ => {
                    let delay = &mut plan.delays_ms[rng.random_range(0..LATE_KINDS.len())];
                    *delay = self.changed_delay(*delay, rng);
                }
            }
        }
        plan
    }

    /// The `[[attack]]` tables of a plan.
    pub(super) fn attacks(&self, plan: &Plan) -> Vec<Value> {
        let attack = |(&(leader, shard), dealing): (&(NodeIndex, Shard), &Dealing)| {
            let receivers = |version| {
                (0..).zip(&dealing.split).filter(move |(_, dealt)| **dealt == Some(version))
            };
            let lists = (0..self.versions)
                .map(|version| receivers(version).map(|(node, _)| node).collect::<Vec<u32>>());
            let dealt = lists.zip(dealing.delays_ms.clone()).filter(|(nodes, _)| !nodes.is_empty());
            let (mut split, mut delays): (Vec<_>, Vec<_>) = dealt.unzip();
            if split.is_empty() {
                (split, delays) = (vec![vec![leader.0.into()]], vec![0]);
            }
            let (leader, shard, versions) =
                (u32::from(leader.0), u32::from(shard.0), split.len() as u32);
            Value::Table(toml! {
                kind = "discrepancy"
                shard = shard
                node = leader
                versions = versions
                split = split
                delays_ms = delays
            })
        };
        self.leaders.iter().zip(&plan.dealings).map(attack).collect()
    }

    /// Its `[[rule]]` tables.
    pub(super) fn rules(&self, plan: &Plan) -> Vec<Value> {
        let rule = |(kind, delay): (&str, u32)| -> Table {
            let from: Vec<u32> = self.faulty.iter().map(|node| node.0.into()).collect();
            toml! {
                action = "delay"
                kind = kind
                from = from
                delay_ms = delay
                faulty = true
            }
        };
        LATE_KINDS
            .into_iter()
            .zip(plan.delays_ms)
            .filter(|&(_, delay)| delay > 0)
            .map(rule)
            .map(Value::Table)
            .collect()
    }
}
