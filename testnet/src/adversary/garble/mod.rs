//! A node that makes up its own messages, in the manner of ByzzFuzz.
//!
//! In each round it has a few *habits*, drawn from the seed. A habit does one thing to one kind of
//! message, for some of the nodes. There are few, because a node that sends anything invalid goes
//! unheard for a while, and harm usually takes two or three deviations that each look harmless.

mod forge;
mod forge_epochs;
mod forge_history;
mod memory;

use std::time::Duration;

use rand::RngExt;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;
use vers_chain::{NodeIndex, Round, codec};
use vers_consensus::{MessageKind as InRound, Time, Timing};
use vers_node::{Event, Input, Message, MessageKind, NodeError, Output};

use self::forge::Forger;
use self::memory::Memory;
use super::{Adversary, Context, confine};
use crate::scenario::Kind;

/// How many messages a habit invents in a round.
const INVENTIONS: u32 = 6;
/// The copies of a message in a flood.
const FLOOD: usize = 8_000;
/// The requests with which a flood costs its victim most, since their answers are large.
const COSTLY_REQUESTS: [MessageKind; 6] = [
    MessageKind::GetOutcomes,
    MessageKind::GetShares,
    MessageKind::GetRounds,
    MessageKind::GetShare,
    MessageKind::GetHistory,
    MessageKind::Consensus(InRound::GetBlock),
];
/// The kinds that a run without amendments has nothing to forge from.
const OF_EPOCHS: [MessageKind; 5] = [
    MessageKind::Epochs,
    MessageKind::Amend,
    MessageKind::Health,
    MessageKind::GetRows,
    MessageKind::Rows,
];

/// Only a message under this size is sent in a flood.
const SMALL_BYTES: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Act {
    /// Sends a forgery in place of the message.
    Rewrite,
    /// Sends a forgery ahead of the message.
    Contradict,
    /// Gives each node the message under another valid signature.
    SignAgain,
    Repeat,
    Delay(Duration),
    Drop,
    /// Sends forgeries that nothing has called for, each so many times.
    Invent(usize),
}

struct Habit {
    act: Act,
    kind: MessageKind,
    /// The nodes that it applies to. The others get the true message.
    victims: Vec<NodeIndex>,
    invented: u32,
}

/// The habits of one round.
struct Plan {
    round: Round,
    habits: Vec<Habit>,
    rng: ChaCha8Rng,
}

/// A message for one node, with the time at which it is to leave.
struct Letter {
    to: NodeIndex,
    message: Message,
    due: Time,
}

#[derive(Default)]
pub(super) struct Garble {
    memory: Memory,
    plan: Option<Plan>,
    letters: Vec<Letter>,
    /// The peers that have just said that they are behind, each with the round that it lacks.
    laggards: Vec<(NodeIndex, Round)>,
}

fn pick<T: Copy, const N: usize>(rng: &mut ChaCha8Rng, choices: [T; N]) -> T {
    choices[rng.random_range(0..N as u32) as usize]
}

/// Some of the other nodes.
fn victims(context: &Context, rng: &mut ChaCha8Rng) -> Vec<NodeIndex> {
    let fraction = pick(rng, [0.3, 0.5, 0.7, 1.0]);
    let mut victims = Vec::new();
    for node in context.spec().nodes() {
        if node != context.seat().node && rng.random_bool(fraction) {
            victims.push(node);
        }
    }
    victims
}

impl Plan {
    fn new(context: &Context, round: Round) -> Self {
        let me = context.seat().node;
        let garbles = |kind: &Kind| matches!(kind, Kind::Garble { nodes } if nodes.contains(&me));
        let mut rng = context.rng(("garble", round, me));
        let mut habits = Vec::new();
        if context.scenario.attacks_in(round).any(garbles) {
            // Deviations add up only if they hit the same nodes.
            let victims = victims(context, &mut rng);
            for _ in 0..rng.random_range(2..=6u32) {
                habits.push(Habit::random(context, &victims, &mut rng));
            }
            // A turn to lead is too rare to waste.
            if rng.random_bool(0.6) {
                let act = pick(&mut rng, [Act::Drop, Act::Drop, Act::Rewrite, Act::SignAgain]);
                let kind = MessageKind::Consensus(InRound::Block);
                habits.push(Habit { act, kind, victims: victims.clone(), invented: 0 });
                // Those that lack its true block learn of it from reports, so it forges its own too.
                if rng.random_bool(0.5) {
                    let kind = MessageKind::Consensus(InRound::Report);
                    habits.push(Habit { act: Act::Rewrite, kind, victims, invented: 0 });
                }
            }
        }
        Self { round, habits, rng }
    }
}

impl Habit {
    fn random(context: &Context, usual_victims: &[NodeIndex], rng: &mut ChaCha8Rng) -> Self {
        let step = Timing::new(context.spec().settings()).step;
        let delay = Act::Delay(step * pick(rng, [1, 3, 9, 12]));
        let copies = if rng.random_ratio(1, 12) { FLOOD } else { pick(rng, [1, 1, 1, 20]) };
        let invent = Act::Invent(copies);
        let act = pick(
            rng,
            [
                Act::Rewrite,
                Act::Rewrite,
                Act::Contradict,
                Act::SignAgain,
                Act::Repeat,
                delay,
                Act::Drop,
                Act::Drop,
                invent,
                invent,
                invent,
            ],
        );
        // An honest node sends little else than these four.
        let usual = pick(rng, [InRound::Block, InRound::Report, InRound::Proposal, InRound::Vote]);
        let has_values =
            |kind: &MessageKind| !context.scenario.script.is_empty() || !OF_EPOCHS.contains(kind);
        let any: Vec<_> = MessageKind::all().filter(has_values).collect();
        let is_usual = rng.random_bool(if act == invent { 0.1 } else { 0.75 });
        let mut kind = match any.choose(rng) {
            Some(&kind) if !is_usual => kind,
            _ => MessageKind::Consensus(usual),
        };
        if act == Act::Invent(FLOOD) && rng.random_bool(0.75) {
            kind = pick(rng, COSTLY_REQUESTS);
        }

        let victims =
            if rng.random_bool(0.7) { usual_victims.to_vec() } else { victims(context, rng) };
        Self { act, kind, victims, invented: 0 }
    }

    /// What becomes of one message on its way to several nodes.
    fn apply(&self, forger: &mut Forger, letters: Vec<Letter>) -> Vec<Letter> {
        let mut forgery = None;
        let mut out = Vec::new();
        for letter in letters {
            if !self.victims.contains(&letter.to) {
                out.push(letter);
                continue;
            }
            let with = |message| Letter { message, ..letter };
            match self.act {
                Act::Rewrite | Act::Contradict => {
                    let forge = || forger.forge(self.kind, Some(letter.message.clone()));
                    out.extend(forgery.get_or_insert_with(forge).clone().map(with));
                    if self.act == Act::Contradict {
                        out.push(letter);
                    }
                }
                Act::SignAgain => out.push(with(forger.sign_again(letter.message.clone()))),
                Act::Repeat => out.extend(vec![letter.message.clone(); 5].into_iter().map(with)),
                Act::Delay(delay) => out.push(Letter { due: letter.due + delay, ..letter }),
                Act::Drop => {}
                Act::Invent(_) => out.push(letter),
            }
        }
        out
    }

    /// Now and then, a message that nothing has called for.
    fn invent(&mut self, forger: &mut Forger, now: Time) -> Vec<Letter> {
        let Act::Invent(mut copies) = self.act else { return Vec::new() };
        if self.invented >= INVENTIONS || !forger.rng.random_ratio(1, 3) {
            return Vec::new();
        }
        let Some(message) = forger.forge(self.kind, None) else { return Vec::new() };
        self.invented += 1;
        let mut victims = &self.victims[..];
        if copies == FLOOD && codec::size(&message) < SMALL_BYTES {
            // One flood shows as much as many, and takes less time to simulate.
            self.invented = INVENTIONS;
            victims = victims.get(..1).unwrap_or_default();
        } else {
            copies = copies.min(20);
        }
        let mut letters = Vec::new();
        for &to in victims {
            letters.extend((0..copies).map(|_| Letter { to, message: message.clone(), due: now }));
        }
        letters
    }
}

impl Adversary for Garble {
    fn receive(&mut self, context: &mut Context, input: &Input) {
        let Input::Message(from, message, _) = input else { return };
        self.memory.note(message);
        if let Message::Status(tip) = message
            && tip.next() < context.replica.round()
        {
            self.laggards.push((*from, tip.next()));
        }
    }

    fn rewrite(
        &mut self,
        context: &mut Context,
        outputs: Vec<Output>,
    ) -> Result<Vec<Output>, NodeError> {
        let now = context.alarm.now();
        let round = context.replica.round();
        for output in &outputs {
            match output {
                Output::Gossip(message) | Output::Send(_, message) => self.memory.note(message),
                Output::Event(Event::Final { round, .. }) => self.memory.note_final(round),
                _ => {}
            }
        }
        self.plan.take_if(|plan| plan.round != round);
        let Plan { habits, rng, .. } = self.plan.get_or_insert_with(|| Plan::new(context, round));
        let mut forger = Forger { context, memory: &self.memory, rng };

        let mut sent = Vec::new();
        for output in outputs {
            let (Output::Gossip(message) | Output::Send(_, message)) = &output else {
                sent.push(output);
                continue;
            };
            let kind = message.kind();
            if habits.iter().all(|habit| habit.kind != kind) {
                sent.push(output);
                continue;
            }
            let mut letters = Vec::new();
            for output in confine(output, forger.context.roster(), |_| true) {
                if let Output::Send(to, message) = output {
                    letters.push(Letter { to, message, due: now });
                }
            }
            for habit in habits.iter().filter(|habit| habit.kind == kind) {
                letters = habit.apply(&mut forger, letters);
            }
            self.letters.extend(letters);
        }
        // A node that is behind has the least to check an answer against, and has yet to ask.
        for (to, round) in std::mem::take(&mut self.laggards) {
            if !habits.is_empty() && forger.rng.random_bool(0.5) {
                self.letters.push(Letter { to, message: forger.rounds(round), due: now });
            }
        }
        for habit in habits {
            self.letters.extend(habit.invent(&mut forger, now));
        }

        for letter in std::mem::take(&mut self.letters) {
            if context.alarm.is_due_or_set(letter.due) {
                sent.push(Output::Send(letter.to, letter.message));
            } else {
                self.letters.push(letter);
            }
        }
        Ok(sent)
    }
}
