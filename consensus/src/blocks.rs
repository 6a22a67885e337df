//! The blocks, headers and evidence that a node has in one round.

use std::collections::BTreeMap;
use std::error::Error;
use std::sync::Arc;

use vers_chain::verification::Input;
use vers_chain::{
    Block, Body, Change, Evidence, Hash, Header, PublicState, Shard, Signed, Spec, rules,
};

use crate::{Entry, Host, Time, View};

/// How many blocks of a shard are held without having been asked for. Two are enough to prove that
/// the leader equivocated.
const UNASKED_PER_SHARD: usize = 2;

/// The body of a well-formed block, with its input to the verification function.
pub(crate) struct Parsed {
    pub(crate) body: Body,
    pub(crate) input: Input,
    /// Set for an amendment that may be accepted. Its body is then empty, and its input zero.
    change: Option<Change>,
}

impl Parsed {
    /// Checks a block against the rules, or says which it breaks.
    fn new(
        hash: &Hash,
        block: &Block,
        state: &PublicState,
        spec: &Spec,
    ) -> Result<Self, Box<dyn Error>> {
        let mut body = Body::default();
        let mut change = None;
        if block.is_amending() {
            let amendment = block.amendment()?;
            amendment.check(spec, block.header.round)?;
            change = Some(amendment.change);
        } else {
            body = rules::check_with_fees(block, state, spec.fees())?;
        }
        let input = Input::new(hash, &body).scaled(spec.scale(block.header.shard));
        Ok(Self { body, input, change })
    }

    /// Whether the block lists a sender that has no transfer, and so pays no fee.
    fn is_padded(&self) -> bool {
        self.body.senders.iter().any(|sender| sender.payments.is_empty())
    }
}

/// A block that is held, with what is known of it.
pub(crate) struct HeldBlock {
    pub(crate) block: Block,
    /// `None` if the block is malformed.
    pub(crate) parsed: Option<Parsed>,
    /// Whether its transfers' signatures hold, once this node has checked.
    pub(crate) signatures: Option<bool>,
    /// When this node began to wait for vouchers.
    pub(crate) waiting_since: Option<Time>,
    /// Whether the signing log holds it, so that it need not be written again.
    pub(crate) is_logged: bool,
    /// Whether it is kept out of the node's view although it is valid, because it is padded.
    pub(crate) is_shunned: bool,
}

impl HeldBlock {
    pub(crate) fn body(&self) -> Option<&Body> {
        self.parsed.as_ref().map(|parsed| &parsed.body)
    }

    pub(crate) fn input(&self) -> Option<&Input> {
        self.parsed.as_ref().map(|parsed| &parsed.input)
    }

    pub(crate) fn change(&self) -> Option<&Change> {
        self.parsed.as_ref()?.change.as_ref()
    }

    pub(crate) fn is_well_formed(&self) -> bool {
        self.parsed.is_some()
    }

    /// Notes that the signing log holds the block. The node then stops shunning it, because it may have
    /// reported on a logged block, and an entry of a view must never go back to absent.
    pub(crate) fn note_logged(&mut self) {
        self.is_logged = true;
        self.is_shunned = false;
    }

    /// Whether the transfers' signatures hold, or `None` while the host is checking them. They do not for a
    /// malformed block. `hash` is the block's.
    pub(crate) fn check_signatures(
        &mut self,
        hash: &Hash,
        spec: &Spec,
        host: &impl Host,
    ) -> Option<bool> {
        if self.signatures.is_none() {
            self.signatures = match self.body() {
                Some(body) => host.signatures_hold(hash, body, spec.id()),
                None => Some(false),
            };
        }
        self.signatures
    }
}

/// A verified header, with the hash of its block.
pub(crate) struct KnownHeader {
    pub(crate) hash: Hash,
    pub(crate) signed: Arc<Signed<Header>>,
}

/// What is known of one shard.
#[derive(Default)]
pub(crate) struct Slot {
    /// The first header heard of.
    pub(crate) header: Option<KnownHeader>,
    /// The blocks held, in the order of their arrival.
    pub(crate) held: Vec<Hash>,
    pub(crate) evidence: Option<Arc<Evidence>>,
}

pub(crate) struct Blocks {
    slots: Vec<Slot>,
    held: BTreeMap<Hash, HeldBlock>,
}

/// Every header passed in has been verified, so its shard exists.
impl Blocks {
    pub(crate) fn new(spec: &Spec) -> Self {
        Self { slots: spec.shards().map(|_| Slot::default()).collect(), held: BTreeMap::new() }
    }

    pub(crate) fn slots(&self) -> &[Slot] {
        &self.slots
    }

    pub(crate) fn slot(&self, shard: Shard) -> &Slot {
        &self.slots[shard.index()]
    }

    pub(crate) fn get(&self, hash: &Hash) -> Option<&HeldBlock> {
        self.held.get(hash)
    }

    pub(crate) fn get_mut(&mut self, hash: &Hash) -> Option<&mut HeldBlock> {
        self.held.get_mut(hash)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Block> {
        self.held.values().map(|held| &held.block)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.held.is_empty()
    }

    pub(crate) fn has_amendment(&self) -> bool {
        self.held.values().any(|held| held.change().is_some())
    }

    /// Whether any leader is known to have signed a block.
    pub(crate) fn has_header(&self) -> bool {
        self.slots.iter().any(|slot| slot.header.is_some())
    }

    pub(crate) fn has_room(&self, shard: Shard) -> bool {
        self.slot(shard).held.len() < UNASKED_PER_SHARD
    }

    /// Notes a header, and returns evidence if it is the first to conflict with another.
    pub(crate) fn note_header(
        &mut self,
        hash: Hash,
        header: &Signed<Header>,
    ) -> Option<Arc<Evidence>> {
        let slot = &mut self.slots[header.shard.index()];
        let first = slot
            .header
            .get_or_insert_with(|| KnownHeader { hash, signed: Arc::new(header.clone()) });
        if first.hash == hash || slot.evidence.is_some() {
            return None;
        }
        let evidence = Evidence { first: Signed::clone(&first.signed), second: header.clone() };
        slot.evidence = Some(Arc::new(evidence));
        slot.evidence.clone()
    }

    pub(crate) fn note_evidence(&mut self, evidence: &Arc<Evidence>) {
        let slot = &mut self.slots[evidence.first.shard.index()];
        if slot.evidence.is_none() {
            slot.evidence = Some(Arc::clone(evidence));
        }
    }

    /// Holds a block that is not held yet, and checks it against the rules.
    pub(crate) fn hold(&mut self, hash: Hash, block: Block, state: &PublicState, spec: &Spec) {
        debug_assert!(!self.held.contains_key(&hash), "a block is held only once");
        let parsed = Parsed::new(&hash, &block, state, spec)
            .inspect_err(|error| tracing::debug!(?hash, %error, "malformed block"))
            .ok();
        let is_shunned = parsed.as_ref().is_some_and(Parsed::is_padded);
        self.slots[block.header.shard.index()].held.push(hash);
        self.held.insert(
            hash,
            HeldBlock {
                block,
                parsed,
                signatures: None,
                waiting_since: None,
                is_logged: false,
                is_shunned,
            },
        );
        debug_assert_eq!(
            self.slots.iter().map(|slot| slot.held.len()).sum::<usize>(),
            self.held.len(),
            "the slots list exactly the blocks that are held"
        );
    }

    /// The node's view. In the view for its `first` report, a block that the node received takes
    /// precedence over evidence, as for a worker in the paper. First reports then do not depend on
    /// how fast the evidence spread.
    pub(crate) fn view(&self, first: bool) -> View {
        let entry = |slot: &Slot| {
            let dealt = slot.held.first().and_then(|hash| self.get(hash));
            match (dealt.filter(|held| !held.is_shunned), &slot.evidence) {
                (Some(held), evidence) if first || evidence.is_none() => {
                    Entry::Block(Arc::new(held.block.header.clone()))
                }
                (_, Some(evidence)) => Entry::Equivocated(Arc::clone(evidence)),
                (_, None) => Entry::Absent,
            }
        };
        View(self.slots.iter().map(entry).collect())
    }
}
