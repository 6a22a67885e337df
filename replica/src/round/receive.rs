//! Handing peers' messages to the engine, and noting what they show of their signers.

use std::sync::Arc;

use vers_chain::{Header, NodeIndex, Signed, codec};
use vers_consensus::{self as consensus, FinalRound, Judgement};

use super::Rounds;
use crate::context::Context;
use crate::spread::{RootIs, Spread};
use crate::wire::{Message, Piece, Root, Traffic};

impl Rounds {
    /// Takes a message of the round in progress or of an earlier one, and tells whether it is valid.
    pub(crate) fn receive(
        &mut self,
        context: &mut Context,
        from: NodeIndex,
        message: consensus::Message,
    ) -> Judgement {
        use consensus::Message::{Block, Call, Report, Vote};

        let present = self.engine.round();
        let round = message.round();
        let is_block = matches!(message, Block(_));
        let signer = match &message {
            Block(block) => Some(block.header.leader),
            Report(report) => Some(report.node),
            Vote(vote) => Some(vote.node),
            _ => None,
        };
        if message == Call(present) {
            self.calls.receive(context, from);
        }
        let judgement = self.hand_to_engine(context, from, message);

        let is_genuine = judgement == Judgement::Relay;
        if let Some(signer) = signer {
            if is_genuine {
                context.peers.note_heard(signer, context.timers.now(), present);
            }
            // A late block is not checked, so it counts only if it is from its leader.
            if is_block && (is_genuine || signer == from) {
                self.leaders.note_block(context, signer, round);
            }
        }
        judgement
    }

    fn hand_to_engine(
        &mut self,
        context: &mut Context,
        from: NodeIndex,
        message: consensus::Message,
    ) -> Judgement {
        use consensus::Message::{GetBlock, GetProposal, GetView, Report};
        match message {
            Report(report) if report.round < self.engine.round() => match &mut self.late_reports {
                Some(late) if late.round() == report.round => {
                    late.take(report, context.epochs().at(late.round()))
                }
                _ => Judgement::Ignore,
            },
            GetView(..) | GetBlock(..) | GetProposal(..) => {
                if let Some(answer) = self.engine.answer(&message) {
                    context.charge(from, Traffic::CatchUp, codec::size(&answer));
                    context.send(from, Message::Consensus(answer));
                }
                Judgement::Ignore
            }
            message => self.engine.handle(context.now(), from, message),
        }
    }

    /// Takes word of a block that comes in pieces. It is never relayed, since gossip also reaches the peers
    /// that speak only wire version 1.
    pub(crate) fn receive_announcement(
        &mut self,
        context: &mut Context,
        spread: &mut Spread,
        from: NodeIndex,
        (header, root): &(Signed<Header>, Signed<Root>),
    ) -> Judgement {
        match self.receive_root(context, spread, from, header, root) {
            RootIs::Invalid => Judgement::Invalid,
            RootIs::Wanted | RootIs::Unwanted => Judgement::Ignore,
        }
    }

    /// Takes a piece. If it `is_dealt` to this node by its leader, it is passed on to the other peers.
    pub(crate) fn receive_piece(
        &mut self,
        context: &mut Context,
        spread: &mut Spread,
        from: NodeIndex,
        piece: &Arc<Piece>,
        is_dealt: bool,
    ) -> Judgement {
        match self.receive_root(context, spread, from, &piece.header, &piece.root) {
            RootIs::Wanted if piece.is_under_root() => {}
            RootIs::Wanted | RootIs::Invalid => return Judgement::Invalid,
            RootIs::Unwanted => return Judgement::Ignore,
        }
        if let Some(block) = spread.assembly.receive(context, piece) {
            self.receive(context, from, consensus::Message::Block(block));
        }
        if is_dealt && from == piece.header.leader {
            spread.pass_on(context, piece);
        }
        Judgement::Ignore
    }

    fn receive_root(
        &mut self,
        context: &mut Context,
        spread: &mut Spread,
        from: NodeIndex,
        header: &Signed<Header>,
        root: &Signed<Root>,
    ) -> RootIs {
        if header.round != self.engine.round() {
            // Its pieces are of no use any more, but the leader has taken its turn.
            if from == header.leader {
                self.leaders.note_block(context, from, header.round);
            }
            return RootIs::Unwanted;
        }
        if self.engine.handle_header(header) == Judgement::Invalid {
            return RootIs::Invalid;
        }
        context.peers.note_heard(header.leader, context.timers.now(), header.round);
        spread.assembly.receive_root(context, header, root)
    }

    /// Takes a peer's word that the round in progress is final, if its certificate holds.
    pub(crate) fn receive_final(&mut self, round: FinalRound) -> Judgement {
        let was_decided = self.engine.is_decided();
        let judgement = self.engine.handle_final(round);
        self.is_fetched |= !was_decided && self.engine.is_decided();
        judgement
    }
}

/// Notes what any message shows of its sender's progress, even one that is not due yet. None of it is
/// checked, since a node can only make itself look better or worse by it.
pub(crate) fn note_sender(context: &mut Context, from: NodeIndex, message: &Message) {
    let (now, present) = (context.now(), context.round());
    let peers = &mut context.peers;
    let their_round = match message {
        Message::Consensus(message) => {
            peers.note_tip(from, message.round().minus(1));
            message.round()
        }
        Message::Status(tip) => tip.next(),
        _ => return,
    };
    if peers.is_recent(their_round, present) {
        peers.note_heard(from, now, present);
    }
    if let Message::Consensus(consensus::Message::Vote(vote)) = message {
        super::stragglers::note_vote(peers, from, vote);
    }
}
