//! Measures the work that one input causes at an honest node, against caps that depend neither on the window nor on
//! the age of the chain. A turn may do as much as one input, and as much again for each message that it held back.

use vers_chain::codec;
use vers_node::{Output, Replica};

use crate::judge::trace::Observation;

/// An answer with 128 shares reads up to three records for each, and sealing a span up to five for each of its 64 rounds.
const RECORDS: u64 = 512;
/// In rounds of the largest size. A turn may read one each for coding, for the two indexes and for a client.
const ROUNDS_READ: u64 = 4;
/// A proof of epochs has 64 KiB of signatures, and a proposal a few for each node.
const SIGNATURES: u64 = 1_024;
const SIGNATURES_PER_NODE: u64 = 8;

/// A node's counters at one moment.
#[derive(Clone, Copy)]
pub(crate) struct Reading {
    records: u64,
    bytes: u64,
    signatures: u64,
}

impl Reading {
    pub(crate) fn of(replica: &Replica) -> Self {
        let reads = replica.reads();
        let signatures = replica.seat().spec.recorded_checks();
        Self { records: reads.records, bytes: reads.bytes, signatures }
    }
}

#[derive(Default)]
pub(crate) struct WorkMeter {
    /// The inputs and turns since the outputs were last measured.
    inputs: u64,
    /// The first cap that was passed, and the amount.
    breach: Option<(String, String)>,
    has_told: bool,
}

impl WorkMeter {
    fn check(&mut self, what: &str, found: u64, cap: u64, inputs: u64) {
        if found > cap * inputs {
            let expected = format!("at most {cap} {what} for one input");
            self.breach.get_or_insert((expected, format!("{found} for {inputs}")));
        }
    }

    /// Notes the work that was done since `before`, for this many inputs.
    pub(crate) fn worked(&mut self, before: Reading, inputs: u64, replica: &Replica) {
        let after = Reading::of(replica);
        let spec = replica.epochs().latest();
        let round_bytes = (spec.shards().len() * replica.epochs().max_message_bytes()) as u64;
        let signatures = SIGNATURES + SIGNATURES_PER_NODE * spec.indices() as u64;
        self.check("records read", after.records - before.records, RECORDS, inputs);
        self.check("bytes read", after.bytes - before.bytes, ROUNDS_READ * round_bytes, inputs);
        self.check("signatures checked", after.signatures - before.signatures, signatures, inputs);
        self.inputs += inputs;
    }

    /// Measures a turn's outputs, and gives what to tell the judge, once, if any cap was passed.
    pub(crate) fn end_turn(
        &mut self,
        outputs: &[Output],
        replica: &Replica,
    ) -> Option<Observation> {
        let size = |output: &Output| match output {
            Output::Send(_, message) => codec::size(message) as u64,
            _ => 0,
        };
        // One message of the largest size to each peer.
        let cap = replica.epochs().latest().indices() * replica.epochs().max_message_bytes();
        let inputs = std::mem::take(&mut self.inputs);
        self.check("bytes sent", outputs.iter().map(size).sum(), cap as u64, inputs);

        let (expected, found) = self.breach.take().filter(|_| !self.has_told)?;
        self.has_told = true;
        Some(Observation::Lapsed { round: replica.round(), expected, found })
    }
}
