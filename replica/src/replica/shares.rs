//! The shares that one query has gathered, and whom it still has to ask.
//!
//! A round's history is asked for in the unsigned format. A node that has only the signed one
//! answers with that, and then the others are asked for theirs too, since formats never mix.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use vers_chain::{COLUMNS, Hash, NodeIndex, Spec};
use vers_coding::{Decoder, Element, Params, Report};

use super::context::Context;
use crate::history::Format;
use crate::{Message, ShareOf};

/// A peer's answer. Rows have one format, which counts as the signed one.
pub(super) struct Answer {
    pub(super) from: NodeIndex,
    pub(super) item: ShareOf,
    pub(super) format: Format,
    /// The hash of the epoch whose code it is in, if the message names one. Rows that come without
    /// are in that of epoch 0.
    pub(super) epoch: Option<Hash>,
    pub(super) share: Vec<Element>,
}

pub(super) struct Shares {
    item: ShareOf,
    /// The epoch whose code the shares are in. Those of two codes could prove a false row.
    code: Arc<Spec>,
    params: Params,
    asked: usize,
    /// By format and length, since the length of a round's history is not known beforehand.
    decoders: BTreeMap<(Format, usize), Decoder<()>>,
    /// The nodes that have not answered at all.
    silent: BTreeSet<NodeIndex>,
    /// The nodes that have answered in the unsigned format only.
    unsigned: BTreeSet<NodeIndex>,
    /// Those of them that were asked for the signed one in this try.
    asked_again: BTreeSet<NodeIndex>,
    has_signed: bool,
}

impl Shares {
    pub(super) fn new(item: ShareOf, context: &Context) -> Self {
        let code = match item {
            ShareOf::History(round) => context.epochs.at(round),
            ShareOf::Rows { .. } => &context.seat.spec,
        };
        let roster = &context.roster;
        Self {
            item,
            code: Arc::clone(code),
            params: Params { liars: roster.settings().liars.into(), ..code.share_params() },
            asked: roster.nodes().len(),
            decoders: BTreeMap::new(),
            silent: roster.nodes().collect(),
            unsigned: BTreeSet::new(),
            asked_again: BTreeSet::new(),
            has_signed: false,
        }
    }

    /// The nodes that have not answered at all.
    pub(super) fn silent(&self) -> Vec<NodeIndex> {
        self.silent.iter().copied().collect()
    }

    pub(super) fn item(&self) -> ShareOf {
        self.item
    }

    /// How many nodes have answered.
    pub(super) fn answers(&self) -> usize {
        self.asked - self.silent.len()
    }

    /// How many must agree.
    pub(super) fn needed(&self) -> usize {
        self.params.group_threshold() as usize
    }

    pub(super) fn code(&self) -> &Arc<Spec> {
        &self.code
    }

    /// The epoch that requests and answers name.
    fn named_epoch(&self) -> Option<Hash> {
        let is_named = matches!(self.item, ShareOf::Rows { .. }) && self.code.epoch() > 0;
        is_named.then(|| *self.code.epoch_hash())
    }

    /// Whether no further answer is to be had.
    pub(super) fn is_exhausted(&self) -> bool {
        self.silent.is_empty() && (self.unsigned.is_empty() || !self.has_signed)
    }

    /// Begins a try, in which these nodes are asked.
    pub(super) fn ask(&mut self, context: &mut Context, id: u64, nodes: &[NodeIndex]) {
        let request = match (self.item, self.named_epoch()) {
            (ShareOf::History(round), _) => Message::GetHistory(id, round),
            (rows, Some(epoch)) => Message::GetRows(id, epoch, rows),
            (rows, None) => Message::GetShare(id, rows),
        };
        for &node in nodes {
            context.send(node, request.clone());
        }
        self.asked_again.clear();
    }

    /// Asks for the signed format, once in each try, if some node has no other.
    pub(super) fn ask_for_signed(&mut self, context: &mut Context, id: u64) {
        if !self.has_signed {
            return;
        }
        for &node in &self.unsigned {
            if self.asked_again.insert(node) {
                context.send(node, Message::GetShare(id, self.item));
            }
        }
    }

    /// Takes an answer if it was awaited, and gives the shares of its format and length.
    pub(super) fn take(&mut self, answer: Answer) -> Option<&Decoder<()>> {
        let Answer { from, item, format, epoch, share } = answer;
        // Ids start again when a node restarts, so the item is compared too.
        if item != self.item || epoch != self.named_epoch() {
            return None;
        }
        let is_first = self.silent.remove(&from);
        let is_awaited = match format {
            Format::Unsigned => is_first && self.unsigned.insert(from),
            Format::Signed => is_first || self.unsigned.remove(&from),
        };
        if !is_awaited {
            return None;
        }
        self.has_signed |= format == Format::Signed;
        if let ShareOf::Rows { count, .. } = item
            && share.len() != count as usize * COLUMNS
        {
            return None;
        }
        let empty = Decoder::new(self.params, share.len()).ok()?;
        let decoder = self.decoders.entry((format, share.len())).or_insert(empty);
        decoder.push(Report { worker: from.worker(), tag: (), result: share }).ok()?;
        Some(decoder)
    }
}
