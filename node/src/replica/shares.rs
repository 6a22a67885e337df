//! The shares that one query has gathered, and whom it still has to ask.
//!
//! A round's history is asked for in the unsigned format. A node that has only the signed one
//! answers with that, and then the others are asked for theirs too, since formats never mix.

use std::collections::{BTreeMap, BTreeSet};

use vers_chain::{COLUMNS, NodeIndex, Spec};
use vers_coding::{Decoder, Element, Report};

use super::context::Context;
use crate::history::Format;
use crate::{Message, ShareOf};

/// A peer's answer. Rows have one format, which counts as the signed one.
pub(super) struct Answer {
    pub(super) from: NodeIndex,
    pub(super) item: ShareOf,
    pub(super) format: Format,
    pub(super) share: Vec<Element>,
}

pub(super) struct Shares {
    item: ShareOf,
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
    pub(super) fn new(item: ShareOf, spec: &Spec) -> Self {
        Self {
            item,
            decoders: BTreeMap::new(),
            silent: spec.nodes().collect(),
            unsigned: BTreeSet::new(),
            asked_again: BTreeSet::new(),
            has_signed: false,
        }
    }

    pub(super) fn item(&self) -> ShareOf {
        self.item
    }

    /// How many nodes have answered.
    pub(super) fn answers(&self, spec: &Spec) -> usize {
        spec.nodes().len() - self.silent.len()
    }

    /// Whether no further answer is to be had.
    pub(super) fn is_exhausted(&self) -> bool {
        self.silent.is_empty() && (self.unsigned.is_empty() || !self.has_signed)
    }

    /// Begins a try: asks the nodes that have not answered.
    pub(super) fn ask(&mut self, context: &mut Context, id: u64) {
        let request = match self.item {
            ShareOf::History(round) => Message::GetHistory(id, round),
            rows => Message::GetShare(id, rows),
        };
        for &node in &self.silent {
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
    pub(super) fn take(&mut self, answer: Answer, spec: &Spec) -> Option<&Decoder<()>> {
        let Answer { from, item, format, share } = answer;
        // Ids start again when a node restarts, so the item is compared too.
        if item != self.item {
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
        let empty = Decoder::new(spec.share_params(), share.len()).ok()?;
        let decoder = self.decoders.entry((format, share.len())).or_insert(empty);
        decoder.push(Report { worker: from.worker(), tag: (), result: share }).ok()?;
        Some(decoder)
    }
}
