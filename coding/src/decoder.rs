//! The joint decoder: weighs all tag groups together.
//!
//! Reports with one tag form a *group*, whose honest results lie on one polynomial of degree
//! D = d(K−1). A group of n reports has slack n − D. It *decodes* with e errors if 2e < slack,
//! and otherwise *fails*. Then
//!
//! ```text
//! floor     = Σ e over decoded groups + Σ ceil(slack/2) over failed groups
//! margin(y) = Σ (slack − 2e) over decoded groups that give y for this owner
//! ```
//!
//! `floor` liars are needed to explain the reports at all, and `margin(y)` more for y to be wrong.
//! So y is proven when floor ≤ a < floor + margin(y), and no other value is. The rule needs
//! neither v nor beta, and is safe with any number of reports.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::OnceLock;

use crate::field::{self, Element};
use crate::params::{Params, ParamsError};
use crate::reed_solomon::{self, Corrected, Polynomial, Symbol};

/// What one worker sends back.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Report<T> {
    /// The worker's index, n.
    pub worker: u32,
    /// The tag of the inputs it was given.
    pub tag: T,
    /// The target's value on its coded input.
    pub result: Vec<Element>,
}

/// A report that the decoder did not take. The decoder is unchanged.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ReportError {
    /// The worker has reported already. Counting it twice would let one liar weigh as two.
    #[error("worker {0} is repeated: a worker may report once")]
    RepeatedWorker(u32),
    /// The result has the wrong length.
    #[error("the result of worker {worker} has {found} lanes, expected {expected}")]
    Lanes {
        /// The worker.
        worker: u32,
        /// Its result's length.
        found: usize,
        /// The length of every result.
        expected: usize,
    },
}

/// Why nothing is proven for an owner.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Unproven {
    /// The system has no such owner.
    #[error("there is no owner {0}")]
    UnknownOwner(usize),
    /// No group has enough reports to determine a polynomial.
    #[error("the largest group has {largest} reports, and one needs {needed} to count at all")]
    GroupsTooSmall {
        /// The size of the largest group.
        largest: usize,
        /// D+1.
        needed: usize,
    },
    /// More workers have lied than the decoder tolerates. More reports will not help.
    #[error("at least {floor} workers lied, and the tolerance is {liars}")]
    TooManyLiars {
        /// The fewest liars that explain the reports.
        floor: usize,
        /// The tolerance, a.
        liars: usize,
    },
    /// The tolerated liars could still be behind the best value.
    #[error("{support} liars could explain the best value away, and {liars} are tolerated")]
    TooLittleSupport {
        /// floor + margin of the best value.
        support: usize,
        /// The tolerance, a.
        liars: usize,
    },
    /// Two values pass the rule, so the owner sent several versions or too many workers lied.
    #[error("groups prove different values: this owner sent several versions")]
    Conflicting,
}

/// The reports that share a tag.
#[derive(Debug, Clone)]
pub struct Group {
    result_degree: usize,
    members: Vec<Member>,
    /// Computed on demand, and kept until the group grows. It holds `None` if decoding failed.
    fit: OnceLock<Option<Fit>>,
}

/// One report of a group.
#[derive(Debug, Clone)]
struct Member {
    worker: u32,
    result: Vec<Element>,
}

/// What a group decodes to.
#[derive(Debug, Clone)]
struct Fit {
    polynomial: Polynomial,
    /// The workers that are off the polynomial.
    errors: Vec<u32>,
}

impl Group {
    /// The workers in the group, in the order in which they reported.
    pub fn workers(&self) -> impl ExactSizeIterator<Item = u32> {
        self.members.iter().map(|member| member.worker)
    }

    /// The number of reports beyond D. A group with none says nothing.
    pub fn slack(&self) -> usize {
        self.members.len().saturating_sub(self.result_degree)
    }

    /// The workers off the group's polynomial, or `None` if the group does not decode.
    pub fn errors(&self) -> Option<&[u32]> {
        self.fit().map(|fit| &fit.errors[..])
    }

    /// The group's polynomial at a point, or `None` if the group does not decode. This alone
    /// proves nothing: see [`Decoding::value`] and [`Decoding::proven_group`].
    pub fn at(&self, point: Element) -> Option<Vec<Element>> {
        self.fit().map(|fit| fit.polynomial.at(point))
    }

    fn fit(&self) -> Option<&Fit> {
        let decode = || {
            if self.slack() == 0 {
                return None;
            }
            let symbols = self.members.iter().map(|member| Symbol {
                point: field::worker_point(member.worker),
                result: &member.result,
            });
            let word: Vec<_> = symbols.collect();
            let Corrected { polynomial, errors } = reed_solomon::decode(&word, self.result_degree)?;
            debug_assert!(2 * errors.len() < self.slack(), "a group decodes only with a margin");
            let errors = errors.into_iter().map(|position| self.members[position].worker).collect();
            Some(Fit { polynomial, errors })
        };
        self.fit.get_or_init(decode).as_ref()
    }

    fn floor(&self) -> usize {
        self.errors().map_or(self.slack().div_ceil(2), <[_]>::len)
    }

    fn margin(&self) -> usize {
        self.errors().map_or(0, |errors| self.slack() - 2 * errors.len())
    }
}

/// Takes reports one at a time, and says at any moment what they prove.
#[derive(Debug, Clone)]
pub struct Decoder<T> {
    owners: usize,
    result_degree: usize,
    liars: usize,
    lanes: usize,
    workers: BTreeSet<u32>,
    groups: BTreeMap<T, Group>,
}

impl<T: Ord> Decoder<T> {
    /// An empty decoder for results of `lanes` elements. It does not use `adversaries` or
    /// `versions`, which only say how many reports are sure to suffice.
    pub fn new(params: Params, lanes: usize) -> Result<Self, ParamsError> {
        params.check()?;
        if lanes == 0 {
            return Err(ParamsError::ZeroLanes);
        }
        Ok(Self {
            owners: params.owners,
            result_degree: usize::try_from(params.result_degree()).unwrap_or(usize::MAX),
            liars: params.liars as usize,
            lanes,
            workers: BTreeSet::new(),
            groups: BTreeMap::new(),
        })
    }

    /// Adds a report to its tag's group. No decoding is done yet.
    pub fn push(&mut self, report: Report<T>) -> Result<(), ReportError> {
        let Report { worker, tag, result } = report;
        if result.len() != self.lanes {
            return Err(ReportError::Lanes { worker, found: result.len(), expected: self.lanes });
        }
        if !self.workers.insert(worker) {
            return Err(ReportError::RepeatedWorker(worker));
        }
        let group = self.groups.entry(tag).or_insert_with(|| Group {
            result_degree: self.result_degree,
            members: Vec::new(),
            fit: OnceLock::new(),
        });
        group.members.push(Member { worker, result });
        group.fit = OnceLock::new();
        Ok(())
    }

    /// What the reports so far prove.
    ///
    /// Only groups that grew since the last call are decoded again. A clean group of n reports
    /// costs (n − D)·D multiplications per lane, and errors add about 2n², once for all lanes.
    pub fn decode(&self) -> Decoding<'_, T> {
        debug_assert_eq!(
            self.groups.values().map(|group| group.members.len()).sum::<usize>(),
            self.workers.len(),
            "each worker is in exactly one group"
        );
        Decoding { decoder: self, floor: self.groups.values().map(Group::floor).sum() }
    }
}

/// Each value that some of these groups give for an owner, with its margin.
fn margins<'a>(
    groups: impl Iterator<Item = &'a Group>,
    owner: usize,
) -> BTreeMap<Vec<Element>, usize> {
    let mut margins = BTreeMap::new();
    for group in groups {
        if let Some(value) = group.at(field::owner_point(owner)) {
            *margins.entry(value).or_default() += group.margin();
        }
    }
    margins
}

/// The decoder's conclusions from the reports it holds.
#[derive(Debug)]
pub struct Decoding<'a, T> {
    decoder: &'a Decoder<T>,
    floor: usize,
}

impl<'a, T: Ord> Decoding<'a, T> {
    /// The fewest liars that explain the reports.
    pub fn floor(&self) -> usize {
        self.floor
    }

    /// Every group, in the order of their tags.
    pub fn groups(&self) -> impl Iterator<Item = (&'a T, &'a Group)> + use<'a, T> {
        self.decoder.groups.iter()
    }

    /// The target's value on `owner`'s input. It is right if that owner is honest and at most a
    /// workers lied. For an owner that sent several versions it means nothing.
    pub fn value(&self, owner: usize) -> Result<Vec<Element>, Unproven> {
        self.value_among(owner, |_| true)
    }

    /// As [`value`](Self::value), with the margin taken only over the groups that `counts`
    /// picks. If these are known to share one input from `owner`, the value is right for that
    /// input whether or not the owner is honest.
    pub fn value_among(
        &self,
        owner: usize,
        counts: impl Fn(&T) -> bool,
    ) -> Result<Vec<Element>, Unproven> {
        let Decoder { owners, liars, result_degree, .. } = *self.decoder;
        if owner >= owners {
            return Err(Unproven::UnknownOwner(owner));
        }
        if self.floor > liars {
            return Err(Unproven::TooManyLiars { floor: self.floor, liars });
        }
        let counted = || self.groups().filter(|(tag, _)| counts(tag)).map(|(_, group)| group);
        let largest = counted().map(|group| group.members.len()).max().unwrap_or(0);
        if largest <= result_degree {
            return Err(Unproven::GroupsTooSmall {
                largest,
                needed: result_degree.saturating_add(1),
            });
        }
        let margins = margins(counted(), owner);
        let best = self.floor + margins.values().copied().max().unwrap_or(0);
        let mut proven = margins.into_iter().filter(|(_, margin)| self.floor + margin > liars);
        match (proven.next(), proven.next()) {
            (Some((value, _)), None) => Ok(value),
            (Some(_), Some(_)) => Err(Unproven::Conflicting),
            (None, _) => Err(Unproven::TooLittleSupport { support: best, liars }),
        }
    }

    /// How many liars beyond the [floor](Self::floor) it would take for the best-supported value of `owner` to be wrong.
    /// It is 0 if no group decodes.
    pub fn margin(&self, owner: usize) -> usize {
        let margins = margins(self.groups().map(|(_, group)| group), owner);
        margins.into_values().max().unwrap_or(0)
    }

    /// The group with this tag, if it is proven by itself: more than D+a of its reports agree,
    /// so its whole polynomial is right and not just its values at honest owners' points.
    pub fn proven_group(&self, tag: &T) -> Option<&'a Group> {
        let group = self.decoder.groups.get(tag)?;
        (group.slack() - group.errors()?.len() > self.decoder.liars).then_some(group)
    }

    /// The workers that certainly lied, in order: those off the polynomial of a proven group.
    pub fn liars(&self) -> Vec<u32> {
        let proven = self.groups().filter_map(|(tag, _)| self.proven_group(tag)?.errors());
        let mut liars: Vec<u32> = proven.flatten().copied().collect();
        liars.sort_unstable();
        liars
    }
}
