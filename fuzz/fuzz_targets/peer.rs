//! A validator gone bad: it sends edits of real messages, signed again with its key, amid the
//! honest traffic. The node must neither panic nor fail, and must then catch up with the chain from
//! the honest nodes.

#![no_main]

use std::sync::Arc;
use std::time::Duration;

use libfuzzer_sys::fuzz_target;
use vers_chain::{Block, Hash, NodeIndex, Signable, Signed, codec};
use vers_consensus::{self as consensus, Candidate, Proposal};
use vers_fuzz::{Edit, RUN, SUBJECT, edit, key, requests, step};
use vers_node::{Input, Machine, Message, Output, Piece, Replica};

/// The validator that forges messages. It leads shard 1 and proposes in round 1.
const ROGUE: NodeIndex = NodeIndex(1);
/// How many of the run's messages are replayed. They cover its first two rounds, so that a case
/// takes only milliseconds.
const MESSAGES: usize = 64;
/// How long the node has to catch up, by its own clock.
const PATIENCE: Duration = Duration::from_secs(30);

fn sign<T: Signable>(value: T) -> Signed<T> {
    Signed::new(value, &key(ROGUE), &RUN.spec)
}

fn piece_signed_again(mut piece: Arc<Piece>) -> Arc<Piece> {
    let Piece { header, root, .. } = Arc::make_mut(&mut piece);
    *header = sign(header.value.clone());
    root.value.block = header.digest(&RUN.spec);
    *root = sign(root.value.clone());
    piece
}

fn signed_again(message: Message) -> Message {
    use consensus::Message::{Block as Dealt, Brief, Proposal as Proposed, Report, Vote};
    let message = match message {
        Message::Consensus(message) => message,
        Message::Piece(piece) => return Message::Piece(piece_signed_again(piece)),
        Message::Spread(piece) => return Message::Spread(piece_signed_again(piece)),
        other => return other,
    };
    Message::Consensus(match message {
        Dealt(Block { mut header, body }) => {
            header.value.body = Hash::of_bytes("vers 1 body", &body);
            Dealt(Block { header: sign(header.value), body })
        }
        Report(report) => Report(Arc::new(sign(report.value.clone()))),
        Vote(vote) => Vote(sign(vote.value)),
        Brief(proposal, report_set) => Brief(sign(proposal.value), report_set),
        Proposed(proposal, candidate) => {
            let mut candidate = Candidate::clone(&candidate);
            candidate.outcome.proof = candidate.proof.hash();
            let proposal = Proposal { outcome: candidate.outcome.hash(), ..proposal.value };
            Proposed(sign(proposal), Arc::new(candidate))
        }
        other => other,
    })
}

/// Lets the node talk to the honest ones, which have gone on past their window, until it has their
/// tip and sound tables. They only answer, so the chain stands still meanwhile.
fn assert_catches_up(mut node: Replica) {
    let honest = RUN.spec.nodes().filter(|&peer| peer != SUBJECT && peer != ROGUE);
    let mut peers: Vec<_> = honest.map(|peer| RUN.reopen(peer).expect("a stored node")).collect();
    let tip = peers[0].ledger().tip().clone();
    let mut now = RUN.heard[MESSAGES].0;
    let deadline = now + PATIENCE;
    while *node.ledger().tip() != tip || !node.is_sound() {
        assert!(now < deadline, "the node is stuck in round {}", node.round());
        now = now.max(node.alarm().unwrap_or(deadline)) + Duration::from_millis(1);
        for (to, message) in step(&mut node, now).expect("no message stops a node") {
            let Some(peer) = peers.iter_mut().find(|peer| peer.seat().node == to) else { continue };
            peer.handle(now, Input::Message(SUBJECT, message, None));
            while let Some(output) = peer.poll_output() {
                if let Output::Send(SUBJECT, answer) = output {
                    node.handle(now, Input::Message(to, answer, None));
                }
            }
        }
    }
}

fuzz_target!(|forgeries: Vec<(u8, u8, Vec<Edit>)>| {
    let mut node = RUN.blank(SUBJECT).and_then(|disk| RUN.open(disk)).expect("a new node");
    for request in requests() {
        node.handle(Default::default(), request);
    }
    for (turn, (now, from, bytes)) in RUN.heard.iter().take(MESSAGES).enumerate() {
        let due = forgeries.iter().filter(|(due, ..)| usize::from(*due) % MESSAGES == turn);
        for (_, number, edits) in due {
            let mut bytes = RUN.heard[usize::from(*number) % RUN.heard.len()].2.clone();
            for &change in edits {
                edit(&mut bytes, change);
            }
            if let Ok(message) = codec::decode(&bytes) {
                node.handle(*now, Input::Message(ROGUE, signed_again(message), None));
            }
        }
        let message = codec::decode(bytes).expect("a real message");
        node.handle(*now, Input::Message(*from, message, None));
        step(&mut node, *now).expect("no message stops a node");
    }
    assert_catches_up(node);
});
