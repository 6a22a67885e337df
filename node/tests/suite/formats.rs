//! Every wire message and signing-log record, byte for byte.
//!
//! The files of version 1 in `tests/data` were written by release c77ff65. A line there never
//! changes: other nodes send those bytes, and logs hold them. A new variant goes last, and gets a
//! line in the file of the version that adds it.

use std::collections::BTreeSet;
use std::fmt::Debug;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use vers_chain::{
    Account, AccountId, Amendment, Block, Body, Change, Evidence, Fees, Genesis, Hash, JailTerm,
    NodeIndex, Outcome, PublicState, Reason, Receiver, Round, SecretKey, Sender, Settings, Shard,
    Signable, Signed, SignedTransfer, Spec, Transfer, Verdict, codec,
};
use vers_coding::Element;
use vers_consensus::{
    self as consensus, Candidate, Certificate, Entry, FinalRound, Justification, Mark, Proof,
    Proposal, Record, Report, ReportSet, Step, Tag, View, Vote, VoteKind,
};
use vers_node::api::Refusal;
use vers_node::{
    BulkShare, EpochProof, Epochs, Health, Hint, Lookup, Message, MessageKind, OutcomeRun, Piece,
    ShareOf, SignedShare,
};

const ROUND: Round = Round(0x0102);
const ACCOUNT: AccountId = AccountId::new(Shard(1), 2);

/// Makes values in which no two fields are equal, so that swapping any two shows.
struct Samples {
    key: SecretKey,
    spec: Spec,
}

impl Samples {
    fn new() -> Self {
        let key = SecretKey::from_seed([1; 32]);
        let genesis = Genesis::new("formats".into(), Settings::new(1, 1), &[key.public()], vec![]);
        Self { key, spec: Spec::with_fees(&genesis, Fees::NONE).unwrap() }
    }

    fn sign<T: Signable>(&self, value: T) -> Signed<T> {
        Signed::new(value, &self.key, &self.spec)
    }

    fn transfers(&self) -> Vec<SignedTransfer> {
        let old = Receiver::Account(AccountId::new(Shard(3), 4));
        let new = Receiver::New { shard: Shard(5), owner: self.key.public() };
        let transfer = |to| Transfer { from: ACCOUNT, nonce: 6, to, amount: 7, fee: 8 };
        [old, new].map(|to| transfer(to).sign(&self.key, self.spec.id())).into()
    }

    fn block(&self) -> Block {
        let claim = Account { owner: self.key.public(), balance: 9, nonce: 10 };
        let payments = self.transfers().into_iter().map(Into::into).collect();
        self.block_of(&Body { senders: vec![Sender { id: ACCOUNT, claim, payments }] })
    }

    fn block_of(&self, body: &Body) -> Block {
        Block::new(Shard(11), body, NodeIndex(12), &self.key, &self.spec.genesis_tip(), &self.spec)
    }

    fn evidence(&self) -> Arc<Evidence> {
        let second = self.block_of(&Body::default()).header;
        Arc::new(Evidence { first: self.block().header, second })
    }

    fn view(&self) -> View {
        let block = Entry::Block(Arc::new(self.block().header));
        View(vec![Entry::Absent, block, Entry::Equivocated(self.evidence())])
    }

    fn marks(&self) -> Vec<Mark> {
        self.view().marks(&self.spec)
    }

    fn tag(&self) -> Tag {
        Tag::of(&self.marks(), ROUND, &self.spec)
    }

    fn report(&self) -> Arc<Signed<Report>> {
        Arc::new(self.sign(Report {
            round: ROUND,
            node: NodeIndex(13),
            sequence: 14,
            tag: self.tag(),
            result: std::array::from_fn(|lane| Element::new(100 + lane as u64)),
            vouches: vec![Shard(15)],
        }))
    }

    fn candidate(&self) -> Arc<Candidate> {
        use Reason::{BadSignature, Malformed, WrongBalance, WrongNonce, WrongOwner};
        let mut verdicts = vec![Verdict::Accepted(Hash([16; 32]))];
        for reason in [WrongOwner, WrongNonce, WrongBalance, BadSignature, Malformed] {
            verdicts.push(Verdict::Rejected(Hash([17; 32]), reason));
        }
        verdicts.extend([Verdict::Equivocated, Verdict::Absent]);
        let term = JailTerm { node: NodeIndex(18), offence: Round(19), until: Round(20) };
        let proof = Proof { views: vec![self.marks()], reports: vec![self.report()] };
        let outcome = Outcome {
            round: ROUND,
            parent: Hash([21; 32]),
            verdicts,
            evidence: vec![Evidence::clone(&self.evidence())],
            state: PublicState { rows: vec![22, 23], burned: 24, jail: vec![term] },
            proof: proof.hash(),
        };
        Arc::new(Candidate { outcome, proof })
    }

    fn proposal(&self) -> Signed<Proposal> {
        self.sign(Proposal {
            round: ROUND,
            attempt: 26,
            valid_attempt: Some(25),
            outcome: self.candidate().outcome.hash(),
            node: NodeIndex(27),
        })
    }

    fn vote(&self, kind: VoteKind, outcome: Option<Hash>) -> Signed<Vote> {
        self.sign(Vote { round: ROUND, attempt: 28, kind, outcome, node: NodeIndex(29) })
    }

    fn prevote(&self) -> Signed<Vote> {
        self.vote(VoteKind::Prevote, Some(Hash([30; 32])))
    }

    fn final_round(&self) -> FinalRound {
        let signatures = vec![(NodeIndex(31), self.prevote().signature)];
        let certificate = Certificate { attempt: 32, signatures };
        FinalRound { candidate: self.candidate(), certificate, blocks: vec![self.block()] }
    }

    fn of_a_round(&self) -> Vec<(&'static str, consensus::Message)> {
        use consensus::Message;
        let justify = |kind: fn(_) -> _| Message::Justification(ROUND, kind(vec![self.prevote()]));
        vec![
            ("block", Message::Block(self.block())),
            ("report", Message::Report(self.report())),
            ("evidence", Message::Evidence(self.evidence())),
            ("get-view", Message::GetView(ROUND, self.tag())),
            ("view", Message::View(ROUND, self.view())),
            ("get-block", Message::GetBlock(ROUND, Hash([33; 32]))),
            ("proposal", Message::Proposal(self.proposal(), self.candidate())),
            ("prevote", Message::Vote(self.prevote())),
            ("precommit", Message::Vote(self.vote(VoteKind::Precommit, None))),
            ("polka", justify(Justification::Polka)),
            ("reached", justify(Justification::Reached)),
            ("ended", justify(Justification::Ended)),
        ]
    }

    fn refusals() -> Vec<Refusal> {
        vec![
            Refusal::UnknownAccount(ACCOUNT),
            Refusal::UnknownShard(Shard(34)),
            Refusal::BadSignature,
            Refusal::NonceUsed { next: 35 },
            Refusal::NonceTaken,
            Refusal::InsufficientBalance { available: 36 },
            Refusal::PoolFull,
            Refusal::Unreachable,
        ]
    }

    fn messages(&self) -> Vec<(&'static str, Message)> {
        let rows = ShareOf::Rows { round: ROUND, first: 37, count: 38 };
        let refusals = Self::refusals().into_iter().map(Some).chain([None]).collect();
        let mut messages = vec![
            ("get-status", Message::GetStatus),
            ("status", Message::Status(ROUND)),
            ("get-rounds", Message::GetRounds(ROUND)),
            ("rounds", Message::Rounds(vec![self.final_round()])),
            ("tip", Message::Tip(Round(39), Box::new(self.final_round()))),
            ("submit", Message::Submit { id: 40, round: ROUND, transfers: self.transfers() }),
            ("admissions", Message::Admissions(41, refusals)),
            ("get-share", Message::GetShare(42, rows)),
            ("share", Message::Share(43, ShareOf::History(ROUND), vec![Element::new(44)])),
        ];
        for (name, message) in self.of_a_round() {
            messages.push((name, Message::Consensus(message)));
        }
        messages
    }

    fn of_a_round_in_version_2(&self) -> Vec<(&'static str, consensus::Message)> {
        use consensus::Message;
        vec![
            ("call", Message::Call(ROUND)),
            ("brief", Message::Brief(self.proposal(), ReportSet::of(&self.candidate().proof))),
            ("get-proposal", Message::GetProposal(ROUND, Hash([56; 32]))),
        ]
    }

    fn messages_of_version_2(&self) -> Vec<(&'static str, Message)> {
        let pieces = Piece::cut(&self.block(), 4, 6, &self.key, &self.spec).unwrap();
        let mut messages = vec![
            ("get-history", Message::GetHistory(49, ROUND)),
            ("history", Message::History(50, ROUND, vec![Element::new(51)])),
            ("unsafe-key", Message::Admissions(52, vec![Some(Refusal::UnsafeKey)])),
            ("fee-too-low", Message::Admissions(57, vec![Some(Refusal::FeeTooLow { least: 58 })])),
            ("piece", Message::Piece(Arc::clone(&pieces[5]))),
            ("spread", Message::Spread(Arc::clone(&pieces[1]))),
            ("get-pieces", Message::GetPieces(ROUND, Hash([53; 32]), vec![54, 55])),
            (
                "announce",
                Message::Announce(Arc::new((self.block().header, pieces[0].root.clone()))),
            ),
        ];
        for (name, message) in self.of_a_round_in_version_2() {
            messages.push((name, Message::Consensus(message)));
        }
        messages.extend(self.messages_of_epochs());
        messages.extend(self.messages_of_wallets());
        messages
    }

    fn messages_of_epochs(&self) -> Vec<(&'static str, Message)> {
        let mut proof = EpochProof::default();
        proof.after = 60;
        proof.rounds.push(self.final_round());
        let mut health = Health::default();
        health.epoch = 61;
        health.is_repairing = true;
        health.missed_rounds = 62;
        let rows = ShareOf::Rows { round: ROUND, first: 63, count: 64 };
        let mut amendment =
            Amendment::new(Hash([65; 32]), ROUND, Change::RemoveNode { node: NodeIndex(66) });
        amendment.sign(NodeIndex(67), &self.key);
        vec![
            ("get-epochs", Message::GetEpochs(59)),
            ("epochs", Message::Epochs(proof)),
            ("amend", Message::Amend(Arc::new(amendment))),
            ("get-health", Message::GetHealth(68)),
            ("health", Message::Health(69, health)),
            ("get-rows", Message::GetRows(70, Hash([71; 32]), rows)),
            ("rows", Message::Rows(72, Hash([73; 32]), rows, vec![Element::new(74)])),
        ]
    }

    fn messages_of_wallets(&self) -> Vec<(&'static str, Message)> {
        let id = AccountId::new(Shard(75), 76);
        let transfer =
            Transfer { from: id, nonce: 77, to: Receiver::Account(id), amount: 78, fee: 79 };
        let signed = transfer.sign(&self.key, self.spec.id());
        let seat = consensus::Seat {
            spec: Arc::new(self.spec.clone()),
            node: NodeIndex(0),
            key: self.key.clone(),
            check_all_signatures: false,
        };
        let share = SignedShare::of(&[Element::new(80); 7], ROUND, &[81, 82], 83, &seat);
        let mut hint = Hint::default();
        hint.is_complete = true;
        hint.rounds = vec![ROUND];
        hint.rows = vec![84];
        hint.waiting = vec![signed];
        hint.queued = 85;
        hint.free_nonce = 86;
        vec![
            ("get-signed-share", Message::GetSignedShare(87, Hash([88; 32]), ROUND, 89)),
            ("signed-share", Message::SignedShare(90, share)),
            ("get-hint-transfer", Message::GetHint(91, ROUND, Lookup::Transfer(Hash([92; 32])))),
            ("get-hint-owner", Message::GetHint(93, ROUND, Lookup::Owner(self.key.public(), id))),
            ("get-hint-pending", Message::GetHint(94, ROUND, Lookup::Pending(id))),
            ("hint", Message::Hint(95, hint)),
            ("replace", Message::Replace(96, ROUND, Box::new(signed))),
        ]
    }

    fn messages_of_version_3(&self) -> Vec<(&'static str, Message)> {
        let epochs = Epochs::new(Arc::new(self.spec.clone()));
        let run = OutcomeRun::of(&[self.candidate().outcome.clone()], &epochs).unwrap();
        let share = BulkShare { is_signed: true, elements: vec![Element::new(97)] };
        vec![
            ("get-outcomes", Message::GetOutcomes(98, Round(99), ROUND)),
            ("outcomes", Message::Outcomes(100, vec![run])),
            ("get-times", Message::GetTimes(101, Round(102), ROUND)),
            ("times", Message::Times(103, vec![104])),
            ("get-shares", Message::GetShares(105, vec![ROUND])),
            ("shares", Message::Shares(106, vec![share])),
            ("holdings", Message::Holdings(107, Health::default(), vec![(Round(108), ROUND)])),
            ("get-attestation", Message::GetAttestation(109, Hash([110; 32]), Round(111))),
            ("attestation", Message::Attestation(112, vers_chain::Signature([113; 64]))),
        ]
    }

    fn all_messages(&self) -> Vec<(&'static str, Message)> {
        [self.messages(), self.messages_of_version_2(), self.messages_of_version_3()].concat()
    }

    fn records(&self) -> Vec<(&'static str, Record)> {
        let outcome = Hash([45; 32]);
        vec![
            ("block", Record::Block(self.block())),
            ("report", Record::Report(self.report(), self.view())),
            ("candidate", Record::Candidate(self.candidate())),
            ("proposal", Record::Proposal(self.proposal())),
            (
                "finding",
                Record::Finding { attempt: 47, valid_attempt: Some(46), outcome, valid: true },
            ),
            ("vote", Record::Vote(self.prevote())),
            ("polka", Record::Polka(vec![self.prevote()])),
            ("propose-timeout", Record::Timeout(48, Step::Propose)),
            ("prevote-timeout", Record::Timeout(48, Step::Prevote)),
            ("precommit-timeout", Record::Timeout(48, Step::Precommit)),
        ]
    }
}

/// Checks the samples against `pinned`, whose lines are a name and its bytes in hex.
fn assert_pinned<T>(samples: &[(&str, T)], pinned: &str)
where
    T: Serialize + DeserializeOwned + PartialEq + Debug,
{
    let lines = samples
        .iter()
        .map(|(name, sample)| format!("{name} {}\n", hex::encode(codec::encode(sample))));
    let lines: String = lines.collect();
    assert_eq!(samples.len(), pinned.lines().count(), "each sample needs its line:\n{lines}");
    for ((name, sample), line) in samples.iter().zip(pinned.lines()) {
        let bytes = codec::encode(sample);
        assert_eq!(format!("{name} {}", hex::encode(&bytes)), line, "the bytes of `{name}`");
        assert_eq!(codec::decode::<T>(&bytes).as_ref(), Ok(sample), "reading `{name}`");
    }
}

/// Checks that the enum `T` has no variant that is not among the samples.
fn assert_complete<T: Serialize + DeserializeOwned + Debug>(samples: impl IntoIterator<Item = T>) {
    let variants: BTreeSet<u8> =
        samples.into_iter().map(|sample| codec::encode(&sample)[0]).collect();
    let error = codec::decode::<T>(&u32::MAX.to_le_bytes()).unwrap_err().to_string();
    let expected = format!("variant index 0 <= i < {}", variants.len());
    assert!(error.contains(&expected), "a variant of {} has no sample", std::any::type_name::<T>());
}

#[test]
fn every_wire_message_has_the_bytes_of_version_1() {
    assert_pinned(&Samples::new().messages(), include_str!("../data/wire-v1.txt"));
}

#[test]
fn every_later_wire_message_has_the_bytes_of_version_2() {
    assert_pinned(&Samples::new().messages_of_version_2(), include_str!("../data/wire-v2.txt"));
}

#[test]
fn every_message_of_history_in_bulk_has_the_bytes_of_version_3() {
    assert_pinned(&Samples::new().messages_of_version_3(), include_str!("../data/wire-v3.txt"));
}

#[test]
fn every_signing_log_record_has_the_bytes_of_version_1() {
    assert_pinned(&Samples::new().records(), include_str!("../data/records-v1.txt"));
}

#[test]
fn every_variant_has_a_sample() {
    let samples = Samples::new();
    let messages = samples.all_messages().into_iter();
    assert_complete(messages.map(|(_, message)| message));
    let of_a_round = samples.of_a_round().into_iter().chain(samples.of_a_round_in_version_2());
    assert_complete(of_a_round.map(|(_, message)| message));
    assert_complete(samples.records().into_iter().map(|(_, record)| record));
    assert_complete(
        Samples::refusals()
            .into_iter()
            .chain([Refusal::UnsafeKey, Refusal::FeeTooLow { least: 0 }]),
    );
}

#[test]
fn every_kind_of_message_is_listed() {
    let samples = Samples::new();
    let messages = samples.all_messages().into_iter();
    for (name, message) in messages {
        assert!(MessageKind::all().any(|kind| kind == message.kind()), "{name}");
    }
}
