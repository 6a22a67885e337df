//! The calls that give the chain's own bytes, unchecked, to a client that checks them itself.

use vers_chain::{Block, Round};

use super::Client;
use crate::spans::Span;
use crate::{CertifiedOutcome, ClientError, Encoded};

#[doc(hidden)]
impl Client {
    /// The latest outcome whose certificate the node has, if that is later than `after`.
    pub fn certificate(&self, after: Round) -> Result<Option<CertifiedOutcome>, ClientError> {
        let answer: Option<Encoded<_>> = self.call("vers_certificate", [after])?;
        Ok(answer.map(|Encoded(certified)| certified))
    }

    /// The spans that hold these rounds, from that of `last` back, or as many of them as fit in an answer.
    pub fn outcomes(&self, first: Round, last: Round) -> Result<Vec<Span>, ClientError> {
        self.call("vers_outcomes", [first, last]).map(|Encoded(spans)| spans)
    }

    /// The accepted blocks of each of these rounds, or of as many of the first as fit in an answer.
    pub fn raw_blocks(&self, rounds: &[Round]) -> Result<Vec<Vec<Block>>, ClientError> {
        let Encoded::<Vec<_>>(blocks) = self.call("vers_rawBlocks", [rounds])?;
        if !(1..=rounds.len()).contains(&blocks.len()) {
            let problem =
                format!("it gave the blocks of {} rounds for {}", blocks.len(), rounds.len());
            return Err(self.not_a_node(problem));
        }
        Ok(blocks)
    }
}
