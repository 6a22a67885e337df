//! A node runs twice under one key, each copy with its own disk and signing log.
//!
//! One copy speaks to the even nodes and the other to the odd ones. Both are honest code, but the
//! second has other transfers and misses one node's reports, so their blocks, proposals and votes
//! come to conflict.

use vers_chain::{AccountId, NodeIndex, Round};
use vers_consensus::{self as consensus, Alarm};
use vers_node::{Input, Machine, Message, NodeError, Output, Replica};

use super::{Adversary, Context, confine, offer, payment};
use crate::account_key;
use crate::judge::trace::Observation;
use crate::scenario::{Kind, rows};

pub(super) struct Twins {
    twin: Replica,
    /// The last round for which the twin was given a transfer.
    offered: Round,
}

impl Twins {
    pub(super) fn new(twin: Replica) -> Self {
        Self { twin, offered: Round(0) }
    }

    /// Gives the twin one transfer a round that the first copy lacks, so that their blocks differ.
    fn offer_transfer(&mut self, alarm: &mut Alarm) {
        if self.offered >= self.twin.round() {
            return;
        }
        let seat = self.twin.seat();
        let Some(shard) = seat.spec.kept_shard(seat.node) else { return };
        let id = AccountId::new(shard, rows::ACCOMPLICE);
        let Some(account) = self.twin.ledger().account(id) else { return };
        let transfer =
            payment(id, account.nonce, 1, &seat.spec).sign(&account_key(id), seat.spec.id());
        self.offered = self.twin.round();
        offer(&mut self.twin, alarm, &[transfer]);
    }
}

/// Whether this is a message of a round in which the twins split the network between them.
fn is_split(context: &Context, output: &Output) -> bool {
    let (Output::Gossip(Message::Consensus(message))
    | Output::Send(_, Message::Consensus(message))) = output
    else {
        return false;
    };
    let me = context.seat().node;
    context
        .scenario
        .attacks_in(message.round())
        .any(|kind| matches!(kind, Kind::Twins { nodes } if nodes.contains(&me)))
}

impl Adversary for Twins {
    fn receive(&mut self, context: &mut Context, input: &Input) {
        let me = context.seat().node;
        let missed = NodeIndex((me.0 + 1) % context.scenario.blueprint.nodes);
        match input {
            Input::Message(from, Message::Consensus(consensus::Message::Report(_)), _)
                if *from == missed => {}
            Input::Message(from, message, _) if *from != me => {
                self.twin.handle(context.alarm.now(), Input::Message(*from, message.clone(), None));
            }
            Input::Epochs(..) => self.twin.handle(context.alarm.now(), input.clone()),
            _ => {}
        }
    }

    fn rewrite(
        &mut self,
        context: &mut Context,
        outputs: Vec<Output>,
    ) -> Result<Vec<Output>, NodeError> {
        let me = context.seat().node;
        let now = context.alarm.now();
        let mut sent = Vec::new();
        for output in outputs {
            let is_split = is_split(context, &output);
            sent.extend(if is_split {
                confine(output, context.roster(), |node| node == me || node.0 % 2 == 0)
            } else {
                vec![output]
            });
        }

        self.offer_transfer(context.alarm);
        self.twin.advance(now)?;
        for output in std::iter::from_fn(|| self.twin.poll_output()).collect::<Vec<_>>() {
            if let Output::Gossip(Message::Consensus(consensus::Message::Block(block))) = &output {
                let header = block.hash(self.twin.epochs().at(block.header.round));
                context
                    .observations
                    .push(Observation::Forged { round: block.header.round, header });
            }
            match &output {
                Output::Gossip(message) => {
                    self.twin.handle(now, Input::Message(me, message.clone(), None))
                }
                // The twin must keep up with the chain in rounds without a split too.
                Output::Send(to, Message::GetRounds(_)) if *to != me => sent.push(output.clone()),
                _ => {}
            }
            if is_split(context, &output) {
                sent.extend(confine(output, context.roster(), |node| {
                    node != me && node.0 % 2 == 1
                }));
            }
        }
        if let Some(alarm) = self.twin.alarm() {
            context.alarm.set(alarm);
        }
        Ok(sent)
    }
}
