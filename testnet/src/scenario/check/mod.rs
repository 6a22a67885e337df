//! Turning a file into a scenario, or into a message that names the line which makes it impossible.

mod amend;
mod attack;
mod rule;

use std::collections::BTreeSet;
use std::fmt::Display;
use std::ops::{Range, RangeInclusive};
use std::path::Path;
use std::time::Duration;

use toml::Spanned;
use vers_chain::{Fees, NodeIndex, Round, Shard};
use vers_node::api::VerdictKind;
use vers_node::home;
use vers_node::home::text::{self, FileError};

use super::file::{self, File, Key};
use super::{Expectation, Links, Rounds, Scenario, Script, rows};

use crate::report::RoundPath;
use crate::{Blueprint, FUNDS};

/// Longer than a real chain's, so that a busy machine does not change what a scenario shows.
const STEP_MS: u32 = 250;
/// The scripted accounts can pay such fees for a long run.
const FEES: RangeInclusive<u64> = 0..=1_000;
/// The judge digests every node's tables after each round.
const MAX_ACCOUNTS: u32 = 1_000_000;
const MILLIS: RangeInclusive<u32> = 0..=3_600_000;

type Checked<T> = Result<T, FileError>;

struct Checker<'a> {
    text: &'a str,
    file: &'a Path,
    /// The indices and the shards that any epoch has.
    nodes: u16,
    shards: u16,
    has_fees: bool,
    last_epoch: u32,
    rounds: Round,
}

pub(super) fn scenario(text: &str, file: &Path) -> Checked<Scenario> {
    // Each version only adds to the one before.
    home::check_version(file, toml::from_str(text).ok(), Scenario::VERSION)?;
    let mut written: File = text::parse_toml(text, file)?;
    let mut checker = Checker {
        text,
        file,
        nodes: 0,
        shards: 0,
        has_fees: false,
        last_epoch: 0,
        rounds: Round(0),
    };
    let rounds = written.rounds.ok_or_else(|| {
        FileError::new(file, "`rounds` is missing; put a line such as `rounds = 5` at the top")
    })?;
    checker.rounds = Round(checker.within("rounds", rounds, 1..=100_000)?.into());
    let accounts = written.network.as_mut().and_then(|network| network.get_mut().accounts.take());
    let accounts = checker.number("accounts", accounts, 0..=MAX_ACCOUNTS)?.unwrap_or(0);
    let mut blueprint = checker.network(written.network)?;
    let mut script = Script::new(blueprint.network().map_err(|error| FileError::new(file, error))?);
    for amend in written.amend {
        checker.amendment(amend, &mut script)?;
    }
    let openings = script.added_shards().count() as u64 * u64::from(rows::COUNT);
    if openings > 0 {
        blueprint.balances[0].push(openings * (FUNDS + 2 * FEES.end()));
    }
    let rows = accounts.div_ceil(blueprint.settings.shards.into()) as usize;
    for balances in &mut blueprint.balances {
        balances.resize(rows.max(balances.len()), 0);
    }
    checker.nodes = script.last().next_node.0;
    checker.shards = script.last().settings.shards;
    checker.has_fees = script.networks().iter().any(|network| network.fees != Fees::NONE);
    checker.last_epoch = script.changes().len() as u32;
    let name = written
        .name
        .unwrap_or_else(|| file.file_stem().unwrap_or_default().to_string_lossy().into_owned());
    let version_1 = written.links.as_mut().and_then(|links| links.version_1.take());
    Ok(Scenario {
        text: text.to_owned(),
        name,
        rounds: checker.rounds,
        seed: written.seed.unwrap_or(1),
        blueprint,
        script,
        transfers_per_round: checker
            .number("transfers_per_round", written.load.transfers_per_round, 0..=5_000)?
            .unwrap_or(0),
        is_traced: false,
        has_clients: written.load.clients,
        links: written.links.map(|links| checker.links(links)).transpose()?,
        version_1: version_1.map(|nodes| checker.nodes(nodes)).transpose()?.unwrap_or_default(),
        rules: written.rule.into_iter().map(|rule| checker.rule(rule)).collect::<Checked<_>>()?,
        attacks: written
            .attack
            .into_iter()
            .map(|attack| checker.attack(attack))
            .collect::<Checked<_>>()?,
        expectations: written
            .expect
            .into_iter()
            .map(|expect| checker.expectation(expect))
            .collect::<Checked<_>>()?,
    })
}

impl Default for Links {
    fn default() -> Self {
        let few = Duration::from_millis(5);
        Self {
            delay: few,
            jitter: few,
            loss: 0.0,
            duplication: 0.0,
            clock_skew: Duration::ZERO,
            job_time: Duration::from_millis(2),
            rate: None,
        }
    }
}

impl Checker<'_> {
    fn line(&self, place: &Range<usize>) -> usize {
        text::line_of(self.text.as_bytes(), place.start)
    }

    fn error(&self, place: &Range<usize>, problem: impl ToString) -> FileError {
        FileError::new(self.file, problem).at(self.line(place))
    }

    fn within<T: PartialOrd + Display>(
        &self,
        name: &str,
        value: Spanned<T>,
        range: RangeInclusive<T>,
    ) -> Checked<T> {
        if !range.contains(value.get_ref()) {
            let problem = format!(
                "{name} is {}, expected {} to {}",
                value.get_ref(),
                range.start(),
                range.end()
            );
            return Err(self.error(&value.span(), problem));
        }
        Ok(value.into_inner())
    }

    fn number<T: PartialOrd + Display>(
        &self,
        name: &str,
        key: Key<T>,
        range: RangeInclusive<T>,
    ) -> Checked<Option<T>> {
        key.map(|value| self.within(name, value, range)).transpose()
    }

    fn millis(&self, name: &str, key: Key<u32>) -> Checked<Option<Duration>> {
        Ok(self.number(name, key, MILLIS)?.map(|ms| Duration::from_millis(ms.into())))
    }

    fn rounds(&self, key: Key<Rounds>) -> Checked<Rounds> {
        let place = key.as_ref().map_or(0..0, Spanned::span);
        let rounds = key.map_or_else(Rounds::all, Spanned::into_inner);
        rounds.up_to(self.rounds).map_err(|problem| self.error(&place, problem))
    }

    /// Checks that each of `found` is below `count`, and appears once.
    fn indices(
        &self,
        what: &str,
        found: impl Iterator<Item = u16>,
        count: u16,
        place: &Range<usize>,
    ) -> Checked<()> {
        let mut seen = BTreeSet::new();
        for index in found {
            if index >= count {
                return Err(self.error(
                    place,
                    format!("there is no {what} {index}: the {what}s are 0 to {}", count - 1),
                ));
            }
            if !seen.insert(index) {
                return Err(self.error(place, format!("{what} {index} is listed twice")));
            }
        }
        Ok(())
    }

    fn nodes(&self, list: Spanned<Vec<NodeIndex>>) -> Checked<Vec<NodeIndex>> {
        self.indices("node", list.get_ref().iter().map(|node| node.0), self.nodes, &list.span())?;
        Ok(list.into_inner())
    }

    fn shards(&self, list: Spanned<Vec<Shard>>) -> Checked<Vec<Shard>> {
        self.indices(
            "shard",
            list.get_ref().iter().map(|shard| shard.0),
            self.shards,
            &list.span(),
        )?;
        Ok(list.into_inner())
    }

    /// The list under a plural key, or else the one value under its singular.
    fn one_or_list<T>(&self, name: &str, one: Key<T>, list: Key<Vec<T>>) -> Checked<Key<Vec<T>>> {
        match (one, list) {
            (Some(_), Some(list)) => {
                Err(self.error(&list.span(), format!("give `{name}` or `{name}s`, not both")))
            }
            (Some(one), None) => Ok(Some(Spanned::new(one.span(), vec![one.into_inner()]))),
            (None, list) => Ok(list),
        }
    }

    fn network(&self, key: Key<file::Network>) -> Checked<Blueprint> {
        let place = key.as_ref().map_or(0..0, Spanned::span);
        let network = key.map(Spanned::into_inner).unwrap_or_default();
        let mut blueprint =
            Blueprint::new(network.nodes.unwrap_or(12), network.shards.unwrap_or(3));
        let settings = &mut blueprint.settings;
        settings.liars = network.liars.unwrap_or(settings.liars);
        settings.jail_rounds = network.jail_rounds.unwrap_or(settings.jail_rounds);
        settings.step_ms = network.step_ms.unwrap_or(STEP_MS);
        settings.idle_ms = network.idle_ms.unwrap_or(settings.idle_ms);
        settings.max_block_bytes = network.max_block_bytes.unwrap_or(settings.max_block_bytes);
        settings.check(blueprint.nodes.into()).map_err(|error| self.error(&place, error))?;
        if let Some(window) = self.number("window", network.window, 1..=1_000_000)? {
            blueprint.config.window = window.into();
        }
        blueprint.config.check_all_signatures = network.check_all_signatures;
        blueprint.fees = Fees::new(
            self.number("min_fee", network.min_fee, FEES)?.unwrap_or(0),
            self.number("opening_fee", network.opening_fee, FEES)?.unwrap_or(0),
        );
        Ok(blueprint.with_accounts(rows::COUNT))
    }

    fn links(&self, links: file::Links) -> Checked<Links> {
        let usual = Links::default();
        Ok(Links {
            delay: self.millis("delay_ms", links.delay_ms)?.unwrap_or(usual.delay),
            jitter: self.millis("jitter_ms", links.jitter_ms)?.unwrap_or(usual.jitter),
            loss: self.number("loss, a fraction,", links.loss, 0.0..=1.0)?.unwrap_or(usual.loss),
            duplication: self
                .number("duplication, a fraction,", links.duplication, 0.0..=1.0)?
                .unwrap_or(usual.duplication),
            clock_skew: self
                .millis("clock_skew_ms", links.clock_skew_ms)?
                .unwrap_or(usual.clock_skew),
            job_time: self.millis("job_ms", links.job_ms)?.unwrap_or(usual.job_time),
            rate: self.number("mbit", links.mbit, 0.01..=1e6)?.map(|mbit| mbit * 125_000.0),
        })
    }

    fn expectation(&self, expect: Spanned<file::Expect>) -> Checked<Expectation> {
        let place = expect.span();
        let keys = expect.into_inner();

        let shards = match self.one_or_list("shard", keys.shard, keys.shards)? {
            Some(list) if list.get_ref().is_empty() => {
                return Err(self.error(&list.span(), "shards is empty; leave it out to mean all"));
            }
            list => list.map(|list| self.shards(list)).transpose()?,
        };
        let mut liars = keys.liars.map(|liars| self.nodes(liars)).transpose()?;
        if let Some(liars) = &mut liars {
            liars.sort_unstable();
        }
        let mut groups = keys.groups;
        if let Some(groups) = &mut groups {
            groups.sort_unstable_by(|a, b| b.cmp(a));
        }
        let verdict = keys.verdict.map(|word| word.0);
        let reason = keys.reason.map(|word| word.0);
        let path = keys.path.map(|word| word.0);
        let polyshard = keys.polyshard.map(|word| word.0);
        let tags_only = keys.tags_only.map(|word| word.0);
        let max_duration_ms = self.number("max_duration_ms", keys.max_duration_ms, MILLIS)?;

        let epoch = self.number("epoch", keys.epoch, 0..=self.last_epoch)?;
        let is_of_shards = verdict.is_some() || reason.is_some();
        let is_of_rounds = path.is_some()
            || groups.is_some()
            || liars.is_some()
            || polyshard.or(tags_only).is_some()
            || max_duration_ms.is_some()
            || epoch.is_some()
            || keys.stalled.is_some();
        if let Some(verdict) =
            verdict.filter(|&verdict| reason.is_some() && verdict != VerdictKind::Rejected)
        {
            return Err(self.error(
                &place,
                format!("the verdict is `{verdict}`, but only `rejected` has a reason"),
            ));
        }

        if !is_of_shards && !is_of_rounds {
            let problem = "this expects nothing; \
                           add `verdict`, `reason`, `path`, `groups`, `liars`, `epoch`, `stalled` \
                           or `max_duration_ms`";
            return Err(self.error(&place, problem));
        }
        let stalls = path == Some(RoundPath::Stalled);
        Ok(Expectation {
            line: self.line(&place),
            rounds: self.rounds(keys.rounds)?,
            shards,
            verdict,
            reason,
            epoch,
            path: path.filter(|_| !stalls),
            groups,
            liars,
            polyshard,
            tags_only,
            stalled: keys.stalled.or(stalls.then_some(true)),
            max_duration_ms,
        })
    }
}
