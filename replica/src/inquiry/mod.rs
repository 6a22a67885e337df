//! Asking peers a question, and collecting their answers.
//!
//! A subsystem defines a [`Question`], which holds the answers so far, and starts an [`Inquiry`] with an
//! [`Audience`]. This module numbers it, sends it, sends it again to those who have not answered, counts each
//! node once, and hands it back when its tries are used up. The first try waits for
//! [`Context::patience`], and each later one twice as long as the one before.
//!
//! A question waits for a peer while this node's allowance there is spent, so that the peer never drops it. Its
//! tries run on meanwhile, so under overload it fails and does not pile up.
//!
//! Requests whose answer proves itself and comes from any one peer, such as those for blocks and missed
//! rounds, need none of that. They use `vers_consensus::Fetch`, as a [gradual](gradual) inquiry does to
//! choose whom to ask.

mod gradual;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use vers_chain::{NodeIndex, Shard};
use vers_client::api::ApiError;
use vers_consensus::{Ranking, Retry};

use self::gradual::Gradual;
use crate::context::{Context, Timer};
use crate::wire::{Message, Version};

/// How often a node that does not answer is usually asked.
pub(crate) const TRIES: u32 = 3;

/// A question is bulky if its message or its answer costs more than this.
const BULKY_MESSAGE: usize = 32 << 10;
const BULKY_ANSWER: usize = 128 << 10;

/// Whom a question is for. The first three include this node if it is one of them. They differ only around
/// an amendment, and the wrong one would then ask nodes that are gone, or miss those that have come.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Audience<'a> {
    /// The members of the epoch of the round in progress, for an answer that counts by their keys or votes.
    Signers,
    /// The members of the roster, for an answer that any node with the data can give. A node that catches up
    /// is connected to these, and perhaps to none of its own round's signers.
    Roster,
    /// The keepers of these shards in the latest epoch, which hold the shards' mempools and indexes now.
    Keepers(&'a [Shard]),
    /// The other nodes that are connected now.
    Connected,
    /// This node, and the connected ones that speak this wire version.
    Speaking(Version),
}

impl Audience<'_> {
    pub(crate) fn nodes(self, context: &Context) -> Vec<NodeIndex> {
        match self {
            Self::Signers => context.spec().nodes().collect(),
            Self::Roster => context.roster.nodes().collect(),
            Self::Keepers(shards) => {
                let latest = context.epochs().latest();
                shards.iter().flat_map(|&shard| latest.keepers(shard)).copied().collect()
            }
            Self::Connected => context.peers.connected().collect(),
            Self::Speaking(version) => {
                let peers =
                    context.peers.connected().filter(|&node| context.peers.speaks(node, version));
                peers.chain([context.me()]).collect()
            }
        }
    }

    /// Sends the other nodes of the audience a message once, and waits for no answer.
    pub(crate) fn tell(self, context: &mut Context, message: &Message) {
        for node in self.nodes(context) {
            if node != context.me() {
                context.send(node, message.clone());
            }
        }
    }
}

/// What is asked, with whatever its owner has gathered of the answers.
pub(crate) trait Question {
    /// The timer of all inquiries with this kind of question.
    const TIMER: Timer;

    /// The request, under the id that its answers must repeat.
    fn message(&self, id: u64) -> Message;

    /// How many tries are worth making in all, given the nodes that have yet to answer. The inquiry ends when
    /// the last has had its time, or at once if this is 0.
    fn tries(&self, awaited: &BTreeSet<NodeIndex>, context: &Context) -> u32;

    /// The most that a peer charges for answering it, as far as that is known beforehand.
    fn answer_cost(&self) -> usize {
        0
    }

    /// How long its answers are expected to take on the link. Each try lasts that much longer.
    fn answer_time(&self) -> Duration {
        Duration::ZERO
    }

    /// Whether a job is at work on the answers so far. Nobody else is asked until it is done.
    fn is_busy(&self) -> bool {
        false
    }

    /// Whether a node is able to answer at all. One that is not is no longer asked or awaited.
    fn is_for(&self, _node: NodeIndex, _context: &Context) -> bool {
        true
    }
}

/// One question that is under way.
pub(crate) struct Inquiry<Q> {
    pub(crate) question: Q,
    /// The nodes of the audience that have yet to answer.
    awaited: BTreeSet<NodeIndex>,
    /// Those of them that are due to be asked, once the allowance there permits.
    unsent: Vec<NodeIndex>,
    /// The nodes whose question has had to wait for that.
    held_back: BTreeSet<NodeIndex>,
    /// What its message costs, once that has been worked out.
    cost: Option<usize>,
    /// When all that are awaited are next asked.
    retry: Retry,
    /// Set if the first try asks only a few nodes at a time.
    gradual: Option<Gradual>,
    /// How often the question has gone out, to some nodes or to all.
    sendings: u32,
}

impl<Q: Question> Inquiry<Q> {
    /// Counts a node as having answered, and tells whether it was awaited.
    pub(crate) fn accept(&mut self, from: NodeIndex, context: &Context) -> bool {
        if let Some(gradual) = &mut self.gradual {
            gradual.note_answer(from, context.now());
        }
        self.awaited.remove(&from)
    }

    /// The same, unless the node has yet to be asked. Where the first answers are taken as they come, a faulty node could
    /// otherwise be among them every time, however it is ranked.
    pub(crate) fn accept_if_asked(&mut self, from: NodeIndex, context: &Context) -> bool {
        self.gradual.as_ref().is_none_or(|gradual| gradual.has_asked(from))
            && self.accept(from, context)
    }

    pub(crate) fn has_all_answers(&self) -> bool {
        self.awaited.is_empty()
    }

    pub(crate) fn sendings(&self) -> u32 {
        self.sendings
    }

    /// Asks whoever is due to be asked, and tells whether the inquiry goes on.
    fn poll(&mut self, id: u64, context: &mut Context, ranking: &mut Ranking) -> bool {
        if self.question.is_busy() {
            return true;
        }
        self.awaited.retain(|&node| self.question.is_for(node, context));
        let tries = self.question.tries(&self.awaited, context);
        if tries == 0 {
            return false;
        }
        // Another node's answer must not cut short the time of one that was asked late.
        let tries =
            if self.held_back.is_disjoint(&self.awaited) { tries } else { tries.max(TRIES) };
        let patience = context.patience() + self.question.answer_time();
        if let Some(gradual) = self.gradual.as_mut().filter(|gradual| gradual.has_unasked()) {
            let nodes = gradual.poll(context, Q::TIMER, ranking, patience);
            if !nodes.is_empty() {
                // The first try lasts until the last of these nodes has had its time.
                self.retry = Retry::at(context.now());
                self.retry.is_due_or_set(context.timers.alarm(Q::TIMER), patience);
                self.queue(nodes);
            }
        } else if self.retry.is_due_or_set(context.timers.alarm(Q::TIMER), patience) {
            if self.retry.tries() > tries {
                return false;
            }
            self.queue(self.awaited.iter().copied().collect());
        }
        self.send(id, context);
        true
    }

    fn queue(&mut self, mut nodes: Vec<NodeIndex>) {
        self.sendings += 1;
        nodes.retain(|node| !self.unsent.contains(node));
        self.unsent.extend(nodes);
    }

    /// Sends the question to those of the queued nodes at which this one has allowance left.
    fn send(&mut self, id: u64, context: &mut Context) {
        self.unsent.retain(|node| self.awaited.contains(node));
        if self.unsent.is_empty() {
            return;
        }
        let cost =
            *self.cost.get_or_insert_with(|| context.peers.cost_of(&self.question.message(id)));
        let is_bulky = cost > BULKY_MESSAGE || self.question.answer_cost() > BULKY_ANSWER;
        for node in std::mem::take(&mut self.unsent) {
            let ready_at = context.peers.may_query_at(node, is_bulky);
            if context.timers.alarm(Q::TIMER).is_due_or_set(ready_at) {
                context.peers.note_query(
                    node,
                    cost + self.question.answer_cost(),
                    context.timers.now(),
                );
                context.send(node, self.question.message(id));
            } else {
                self.unsent.push(node);
                self.held_back.insert(node);
            }
        }
    }
}

/// The inquiries with one kind of question, by their ids.
pub(crate) struct Inquiries<Q> {
    last_id: u64,
    open: BTreeMap<u64, Inquiry<Q>>,
    /// How promptly each node has answered the gradual ones.
    ranking: Ranking,
}

impl<Q: Question> Inquiries<Q> {
    pub(crate) fn new(context: &Context) -> Self {
        Self { last_id: 0, open: BTreeMap::new(), ranking: Ranking::new(&context.seat.key) }
    }

    /// Refuses a client's request if `limit` inquiries are under way already.
    pub(crate) fn check_room(&self, limit: usize) -> Result<(), ApiError> {
        if self.open.len() < limit { Ok(()) } else { Err(ApiError::Busy) }
    }

    /// Starts to ask the whole audience. The question goes out at the next [`tend`](Self::tend).
    pub(crate) fn start(&mut self, context: &mut Context, audience: Audience, question: Q) {
        self.insert(context, audience, question, None);
    }

    /// Starts to ask only `width` nodes of the audience, and more if those fail. This node is among them only
    /// if it `has_own_answer`.
    pub(crate) fn start_gradually(
        &mut self,
        context: &mut Context,
        audience: Audience,
        question: Q,
        width: usize,
        has_own_answer: bool,
    ) {
        let mut nodes = audience.nodes(context);
        nodes.retain(|&node| has_own_answer || node != context.me());
        let gradual = Gradual::new(nodes, width, context.now());
        self.insert(context, audience, question, Some(gradual));
    }

    fn insert(
        &mut self,
        context: &mut Context,
        audience: Audience,
        question: Q,
        gradual: Option<Gradual>,
    ) {
        let awaited = audience.nodes(context).into_iter().collect();
        let retry = Retry::at(context.now());
        self.last_id += 1;
        self.open.insert(
            self.last_id,
            Inquiry {
                question,
                awaited,
                unsent: Vec::new(),
                cost: None,
                held_back: BTreeSet::new(),
                retry,
                gradual,
                sendings: 0,
            },
        );
        context.timers.wake_at_once();
    }

    /// Sends the questions that are due, and removes and gives those whose inquiries have ended.
    pub(crate) fn tend(&mut self, context: &mut Context) -> Vec<Q> {
        // Each inquiry that goes on sets the timer again.
        context.timers.stop(Q::TIMER);
        let ended =
            self.open.extract_if(.., |&id, inquiry| !inquiry.poll(id, context, &mut self.ranking));
        ended.map(|(_, inquiry)| inquiry.question).collect()
    }

    /// The inquiry that an answer is for, once its question has gone out. Ids are easy to guess, and an answer
    /// that came first could otherwise keep the question from the other nodes.
    pub(crate) fn answered(&mut self, id: u64) -> Option<&mut Inquiry<Q>> {
        self.open.get_mut(&id).filter(|inquiry| inquiry.sendings > 0)
    }

    /// Ends an inquiry that has all the answers that it needs.
    pub(crate) fn finish(&mut self, id: u64) -> Option<Q> {
        self.open.remove(&id).map(|inquiry| inquiry.question)
    }

    /// The same for one whose answers could be told apart, so that the next gradual inquiry begins with the
    /// nodes that were both `right` and prompt.
    pub(crate) fn finish_and_rank(
        &mut self,
        id: u64,
        right: &[NodeIndex],
        context: &Context,
    ) -> Option<Q> {
        let inquiry = self.open.remove(&id)?;
        if let Some(gradual) = inquiry.gradual {
            let patience = context.patience() + inquiry.question.answer_time();
            gradual.rank(right, patience, context.now(), &mut self.ranking);
        }
        Some(inquiry.question)
    }

    /// Ends the inquiries whose questions are chosen, and gives those.
    pub(crate) fn cancel(&mut self, is_chosen: impl Fn(&Q) -> bool) -> Vec<Q> {
        let chosen = self.open.extract_if(.., |_, inquiry| is_chosen(&inquiry.question));
        chosen.map(|(_, inquiry)| inquiry.question).collect()
    }

    pub(crate) fn questions(&self) -> impl Iterator<Item = &Q> {
        self.open.values().map(|inquiry| &inquiry.question)
    }

    pub(crate) fn iter_mut(&mut self) -> impl Iterator<Item = (u64, &mut Inquiry<Q>)> {
        self.open.iter_mut().map(|(&id, inquiry)| (id, inquiry))
    }
}
