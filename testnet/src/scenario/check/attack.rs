//! Checking an `[[attack]]` table.

use std::ops::Range;
use std::time::Duration;

use serde::de::DeserializeOwned;
use toml::Spanned;
use vers_chain::NodeIndex;
use vers_node::home::text;

use super::{Checked, Checker, MILLIS};
use crate::report::word;
use crate::scenario::file::{self, Key, KindName, Word};
use crate::scenario::{Attack, Equivocation, Event, Fault, Kind, Outage, Split, Stop};

/// How many versions of a block a discrepancy has, and which node gets which.
struct Dealing {
    versions: usize,
    split: Split,
}

impl Checker<'_> {
    pub(super) fn attack(&self, attack: Spanned<file::Attack>) -> Checked<Attack> {
        let place = attack.span();
        let mut keys = attack.into_inner();
        keys.shards = self.one_or_list("shard", keys.shard.take(), keys.shards)?;
        keys.nodes = self.one_or_list("node", keys.node.take(), keys.nodes)?;
        let name = word(&keys.kind.0);
        let missing =
            |key: &str| self.error(&place, format!("an attack of kind `{name}` needs `{key}`"));
        let mut shards = || {
            self.shards(
                keys.shards
                    .take_if(|list| !list.get_ref().is_empty())
                    .ok_or_else(|| missing("shards = [...]"))?,
            )
        };
        let mut nodes = || {
            self.nodes(
                keys.nodes
                    .take_if(|list| !list.get_ref().is_empty())
                    .ok_or_else(|| missing("nodes = [...]"))?,
            )
        };
        let mut outage = |stop, nodes| {
            let at = self.event(keys.at.take())?.unwrap_or(Event::START);
            Ok(Kind::Outage {
                nodes,
                outage: Outage {
                    stop,
                    at,
                    duration: self.millis("duration_ms", keys.duration_ms.take())?,
                },
            })
        };

        let kind = match keys.kind.0 {
            KindName::Discrepancy => {
                let Dealing { versions, split } =
                    self.split(keys.versions.take(), keys.split.take(), &place)?;
                let via = keys.via.take().map(|via| via.into_inner().0).unwrap_or_default();
                let delays = self.delays(keys.delays_ms.take(), versions)?;
                let shards = shards()?;
                let leaders = keys.nodes.take().map(|nodes| self.nodes(nodes)).transpose()?;
                let leaders = leaders.unwrap_or_default();
                Kind::Discrepancy(Equivocation { shards, leaders, versions, split, via, delays })
            }
            KindName::InvalidBlock => Kind::InvalidBlock {
                shards: shards()?,
                fault: self.fault(keys.fault.take().ok_or_else(|| missing("fault"))?)?,
            },
            KindName::Withhold => {
                let delay = self.millis("delay_ms", keys.delay_ms.take())?;
                let to = keys.to.take().map(|to| self.nodes(to)).transpose()?;
                // A delay alone makes the block late, and neither key makes it never come.
                Kind::Withhold {
                    shards: shards()?,
                    to: to.or(delay.is_none().then(Vec::new)),
                    delay: delay.unwrap_or_default(),
                }
            }
            KindName::Lie => {
                Kind::Lie { nodes: nodes()?, how: self.how(keys.how.take())?.unwrap_or_default() }
            }
            KindName::BadProposal => {
                Kind::BadProposal { nodes: nodes()?, how: self.how(keys.how.take())? }
            }
            KindName::Twins => Kind::Twins { nodes: nodes()? },
            KindName::Garble => Kind::Garble { nodes: nodes()? },
            KindName::CorruptShare => Kind::CorruptShare { nodes: nodes()? },
            KindName::Crash => outage(Stop::Crash, nodes()?)?,
            KindName::PowerCut => outage(Stop::PowerCut, nodes()?)?,
            KindName::Wipe => outage(Stop::Wipe, nodes()?)?,
            KindName::Pause => outage(Stop::Pause, nodes()?)?,
            KindName::Kill => Kind::Kill {
                nodes: nodes()?,
                count: self.number("count", keys.count.take(), 1..=1_000)?.unwrap_or(1),
            },
            KindName::Partition => {
                let groups = keys
                    .groups
                    .take_if(|groups| !groups.get_ref().is_empty())
                    .ok_or_else(|| missing("groups = [[...], [...]]"))?;
                self.node_lists(groups.get_ref(), &groups.span())?;
                let duration = self
                    .millis("duration_ms", keys.duration_ms.take())?
                    .ok_or_else(|| missing("duration_ms"))?;
                Kind::Partition { groups: groups.into_inner(), duration }
            }
        };

        macro_rules! left_over {
            ($($key:ident),*) => { [$(keys.$key.map(|value| (stringify!($key), value.span()))),*] };
        }
        let left_over = left_over!(
            shards,
            nodes,
            versions,
            split,
            via,
            fault,
            to,
            delay_ms,
            delays_ms,
            how,
            at,
            count,
            groups,
            duration_ms
        );
        match left_over.into_iter().flatten().next() {
            Some((key, place)) => Err(self.error(
                &place,
                format!("an attack of kind `{name}` has no key `{key}`; remove it"),
            )),
            None => Ok(Attack { rounds: self.rounds(keys.rounds)?, kind }),
        }
    }

    fn delays(&self, key: Key<Vec<u32>>, versions: usize) -> Checked<Vec<Duration>> {
        let Some(list) = key else { return Ok(Vec::new()) };
        let (place, found) = (list.span(), list.get_ref().len());
        if found != versions {
            let problem = format!(
                "delays_ms has {found} delays, expected one for each of {versions} versions"
            );
            return Err(self.error(&place, problem));
        }
        let check = |&ms| self.within("a delay", Spanned::new(place.clone(), ms), MILLIS);
        list.get_ref().iter().map(|ms| Ok(Duration::from_millis(check(ms)?.into()))).collect()
    }

    fn split(
        &self,
        versions: Key<u32>,
        split: Key<Split>,
        attack: &Range<usize>,
    ) -> Checked<Dealing> {
        let versions = self
            .number("versions, at most one per node,", versions, 1..=self.nodes.into())?
            .map(|versions| versions as usize);
        let place = split.as_ref().map_or(attack.clone(), Spanned::span);
        let split = split.map_or(Split::Even, Spanned::into_inner);
        let Split::Listed(lists) = &split else {
            return Ok(Dealing { versions: versions.unwrap_or(2), split });
        };
        self.node_lists(lists, &place)?;
        match versions.unwrap_or(lists.len().max(2)) {
            versions if versions == lists.len() => Ok(Dealing { versions, split }),
            versions => Err(self.error(
                &place,
                format!(
                    "split has {} lists, expected one for each of {versions} versions",
                    lists.len()
                ),
            )),
        }
    }

    fn node_lists(&self, lists: &[Vec<NodeIndex>], place: &Range<usize>) -> Checked<()> {
        if lists.iter().any(Vec::is_empty) {
            return Err(self.error(place, "one of the lists is empty; each needs a node"));
        }
        self.indices("node", lists.iter().flatten().map(|node| node.0), self.nodes, place)
    }

    fn how<T: DeserializeOwned>(&self, key: Key<String>) -> Checked<Option<T>> {
        let parse = |how: Spanned<String>| {
            Word::parse(how.get_ref()).map_err(|error: serde::de::value::Error| {
                self.error(&how.span(), text::with_suggestion(&error.to_string()))
            })
        };
        key.map(parse).transpose()
    }

    fn fault(&self, fault: Spanned<Word<Fault>>) -> Checked<Fault> {
        if fault.get_ref().0 == Fault::Underpay && !self.has_fees {
            let problem = "nobody can underpay where there are no fees; set `min_fee` in [network]";
            return Err(self.error(&fault.span(), problem));
        }
        Ok(fault.into_inner().0)
    }
}
