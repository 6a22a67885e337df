//! Checking a file's `[[rule]]` tables, and the events that they and outages name.

use std::ops::Range;

use toml::Spanned;

use super::{Checked, Checker};
use crate::scenario::file::{self, ActionName, Key, OneOrList};
use crate::scenario::{Action, Event, Moment, Party, Rule};

impl Checker<'_> {
    pub(super) fn rule(&self, rule: Spanned<file::Rule>) -> Checked<Rule> {
        let place = rule.span();
        let keys = rule.into_inner();
        let delay = self.millis("delay_ms", keys.delay_ms)?;
        let action = match (keys.action.0, delay) {
            (ActionName::Drop, None) => Action::Drop,
            (ActionName::Hold, None) => Action::Hold,
            (ActionName::Delay, Some(delay)) => Action::Delay(delay),
            (ActionName::Delay, None) => {
                return Err(self.error(&place, "a rule that delays needs `delay_ms`"));
            }
            (_, Some(_)) => {
                let problem = "`delay_ms` goes with `action = \"delay\"`; \
                               to end a rule after some time, use `until_ms`";
                return Err(self.error(&place, problem));
            }
        };

        let mut until = Vec::from_iter(self.event(keys.until)?);
        if let Some(delay) = self.millis("until_ms", keys.until_ms)? {
            until.push(Event { delay, ..Event::START });
        }
        if action == Action::Hold && until.is_empty() {
            return Err(self.error(&place, "a rule that holds needs `until` or `until_ms`"));
        }

        let from = self.parties("from", keys.from)?;
        let is_index = |party: &Party| matches!(party, Party::Node(_));
        if keys.faulty && (from.is_empty() || !from.iter().all(is_index)) {
            let problem = "`faulty` needs the faulty nodes by their indices, as in `from = [0, 4]`";
            return Err(self.error(&place, problem));
        }
        let topics = self.some("kind", keys.kind)?.map(Spanned::into_inner).unwrap_or_default();
        Ok(Rule {
            action,
            rounds: self.rounds(keys.rounds)?,
            topics: topics.into_iter().map(|topic| topic.0).collect(),
            from,
            to: self.parties("to", keys.to)?,
            except: self.parties("except", keys.except)?,
            until,
            is_faulty: keys.faulty,
        })
    }

    pub(super) fn event(&self, key: Key<file::Event>) -> Checked<Option<Event>> {
        let Some(event) = key else { return Ok(None) };
        let place = event.span();
        let file::EventKeys { event, node, delay_ms } = event.into_inner().0;
        let node = node.map(|party| party.0);
        if event.0 == Moment::Start && node.is_some() {
            let problem = "a node cannot see another's start; remove `node`, or name a message";
            return Err(self.error(&place, problem));
        }
        self.exist(node.as_slice(), &place)?;
        let delay = self.millis("delay_ms", delay_ms.map(|ms| Spanned::new(place, ms)))?;
        Ok(Some(Event { moment: event.0, of: node, delay: delay.unwrap_or_default() }))
    }

    /// The values under a key. An empty list could mean all or none, so it is refused.
    fn some<T>(&self, name: &str, key: Key<OneOrList<T>>) -> Checked<Key<Vec<T>>> {
        let Some(list) = key else { return Ok(None) };
        if list.get_ref().0.is_empty() {
            let problem = format!("{name} is empty; list something, or leave it out");
            return Err(self.error(&list.span(), problem));
        }
        Ok(Some(Spanned::new(list.span(), list.into_inner().0)))
    }

    fn parties(&self, name: &str, key: Key<OneOrList<file::Party>>) -> Checked<Vec<Party>> {
        let Some(list) = self.some(name, key)? else { return Ok(Vec::new()) };
        let parties: Vec<_> = list.get_ref().iter().map(|party| party.0).collect();
        self.exist(&parties, &list.span())?;
        Ok(parties)
    }

    fn exist(&self, parties: &[Party], place: &Range<usize>) -> Checked<()> {
        let indices = parties.iter().filter_map(|party| match party {
            Party::Node(node) => Some(node.0),
            Party::Part(_) => None,
        });
        self.indices("node", indices, self.nodes, place)
    }
}
