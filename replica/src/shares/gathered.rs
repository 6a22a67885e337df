//! The shares that one query has gathered.
//!
//! A round's history is asked for in the unsigned format. A node that has only the signed one answers with
//! that, and then the others are asked for theirs too, since shares of two formats lie on different
//! polynomials.

use std::collections::BTreeMap;
use std::sync::Arc;

use vers_chain::{COLUMNS, Hash, NodeIndex, Round, Spec};
use vers_coding::{Decoder, Element, Params, Report};

use crate::context::Context;
use crate::storage::Format;
use crate::wire::{Message, ShareOf};

/// A peer's answer. Rows have one format, which counts as the signed one.
pub(crate) struct Answer {
    pub(crate) from: NodeIndex,
    pub(crate) item: ShareOf,
    pub(crate) format: Format,
    /// The hash of the epoch whose code it is in, if the message names one. Rows that come without
    /// are in that of epoch 0.
    pub(crate) epoch: Option<Hash>,
    pub(crate) share: Vec<Element>,
}

impl Answer {
    /// An answer that is not a `History` message.
    pub(crate) fn signed(
        from: NodeIndex,
        item: ShareOf,
        epoch: Option<Hash>,
        share: Vec<Element>,
    ) -> Self {
        Self { from, item, format: Format::Signed, epoch, share }
    }

    pub(crate) fn unsigned(from: NodeIndex, round: Round, share: Vec<Element>) -> Self {
        Self { from, item: ShareOf::History(round), format: Format::Unsigned, epoch: None, share }
    }
}

/// The shares of one format and one length.
struct Alike {
    /// It is shared with the job that decodes it, and copied only if another share comes meanwhile.
    decoder: Arc<Decoder<()>>,
    count: usize,
    is_tried: bool,
}

pub(super) struct Gathered {
    item: ShareOf,
    /// The epoch whose code the shares are in. Those of two codes could prove a false row.
    code: Arc<Spec>,
    params: Params,
    /// How many nodes have answered.
    answers: usize,
    /// By format and length, since the length of a round's history is not known beforehand.
    decoders: BTreeMap<(Format, usize), Alike>,
    /// The nodes that have answered in the unsigned format only. Each has the number of the sending in which
    /// it was last asked for the signed one, or 0.
    only_unsigned: BTreeMap<NodeIndex, u32>,
    has_signed: bool,
}

impl Gathered {
    pub(super) fn new(item: ShareOf, context: &Context) -> Self {
        let code = match item {
            ShareOf::History(round) => context.epochs().at(round),
            ShareOf::Rows { .. } => &context.seat.spec,
        };
        Self {
            item,
            code: Arc::clone(code),
            params: Params { liars: context.roster.settings().liars.into(), ..code.share_params() },
            answers: 0,
            decoders: BTreeMap::new(),
            only_unsigned: BTreeMap::new(),
            has_signed: false,
        }
    }

    pub(super) fn item(&self) -> ShareOf {
        self.item
    }

    pub(super) fn answers(&self) -> usize {
        self.answers
    }

    /// How many shares must agree.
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

    pub(super) fn request(&self, id: u64) -> Message {
        match (self.item, self.named_epoch()) {
            (ShareOf::History(round), _) => Message::GetHistory(id, round),
            (rows, Some(epoch)) => Message::GetRows(id, epoch, rows),
            (rows, None) => Message::GetShare(id, rows),
        }
    }

    /// Whether some node that has answered has yet to give its share in the signed format.
    pub(super) fn awaits_signed(&self) -> bool {
        self.has_signed && !self.only_unsigned.is_empty()
    }

    /// Asks those nodes, once for each sending of the query.
    pub(super) fn ask_for_signed(&mut self, context: &mut Context, id: u64, sending: u32) {
        if !self.has_signed {
            return;
        }
        for (&node, asked_in) in &mut self.only_unsigned {
            if std::mem::replace(asked_in, sending) != sending {
                context.send(node, Message::GetShare(id, self.item));
            }
        }
    }

    /// Whether an answer is for this item. Its id is not enough, since ids start again at a restart.
    pub(super) fn is_for(&self, answer: &Answer) -> bool {
        answer.item == self.item && answer.epoch == self.named_epoch()
    }

    /// Takes an answer, which may be its sender's first. A
    /// second answer counts only if it adds the signed format.
    pub(super) fn add(&mut self, answer: Answer, is_first: bool) {
        let Answer { from, item, format, share, .. } = answer;
        self.answers += usize::from(is_first);
        match format {
            Format::Unsigned if is_first => {
                self.only_unsigned.insert(from, 0);
            }
            Format::Signed if is_first || self.only_unsigned.remove(&from).is_some() => {
                self.has_signed = true
            }
            _ => return,
        }
        if let ShareOf::Rows { count, .. } = item
            && share.len() != count as usize * COLUMNS
        {
            return;
        }
        let Ok(empty) = Decoder::new(self.params, share.len()) else { return };
        let none = Alike { decoder: Arc::new(empty), count: 0, is_tried: true };
        let alike = self.decoders.entry((format, share.len())).or_insert(none);
        let report = Report { worker: from.worker(), tag: (), result: share };
        if Arc::make_mut(&mut alike.decoder).push(report).is_ok() {
            alike.count += 1;
            alike.is_tried = false;
        }
    }

    /// The sets of shares that may be enough and have not been tried yet. K are enough if a hash checks them.
    pub(super) fn take_untried(
        &mut self,
        is_checked_by_hash: bool,
    ) -> Vec<(Format, Arc<Decoder<()>>)> {
        let fewest = if is_checked_by_hash { self.code.shards().len() } else { self.needed() };
        let mut untried = Vec::new();
        for (&(format, _), alike) in &mut self.decoders {
            if alike.count >= fewest && !std::mem::replace(&mut alike.is_tried, true) {
                untried.push((format, Arc::clone(&alike.decoder)));
            }
        }
        untried
    }
}
