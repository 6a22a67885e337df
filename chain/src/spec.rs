//! An epoch as a running node needs it, and the rotations of leaders, proposers and checkers that
//! follow from it.

use std::sync::Arc;

use ed25519_zebra::VerificationKey;
use vers_coding::field::{self, PrimeCharacteristicRing};
use vers_coding::{Element, Encoder, Params, ScaledLagrange};

use crate::checks::Checks;
use crate::genesis_digest::{GenesisDigest, GenesisSummary};
use crate::{
    ChangeError, Fees, Genesis, GenesisError, Hash, Network, NodeIndex, PublicKey, PublicState,
    Round, Settings, Shard, Signable, Signature, SignatureBatch, Signed, SignedTransfer, Tip,
    codec,
};

/// The nodes, terms and code of one epoch. That of epoch 0 is a checked genesis without its accounts.
#[derive(Debug, Clone)]
pub struct Spec {
    id: Hash,
    name: String,
    /// The number of accounts in each shard of genesis.
    rows: Vec<u32>,
    epoch: u32,
    epoch_hash: Hash,
    first_round: Round,
    network: Network,
    lookups: Lookups,
    encoder: ScaledLagrange,
    checks: Option<Arc<Checks>>,
}

/// Tables derived from a [`Network`], for lookups that are frequent.
#[derive(Debug, Clone)]
struct Lookups {
    nodes: Arc<[NodeIndex]>,
    /// The members' keys as curve points, which saves a tenth of every check.
    keys: Vec<VerificationKey>,
    keepers: Vec<Vec<NodeIndex>>,
}

impl Lookups {
    fn of(network: &Network) -> Self {
        let members = &network.members;
        let mut keepers = vec![Vec::new(); network.settings.shards.into()];
        for member in members {
            if let Some(shard) = member.keeps {
                keepers[shard.index()].push(member.node);
            }
        }
        let nodes: Arc<[_]> = members.iter().map(|member| member.node).collect();
        let keys: Vec<_> = members.iter().filter_map(|member| member.key.decompress()).collect();
        debug_assert!(
            nodes.is_sorted_by(|a, b| a < b),
            "members are in the order of their indices"
        );
        debug_assert!(
            nodes.last().is_some_and(|&last| last < network.next_node),
            "there is a member, and every index is below the next one"
        );
        debug_assert_eq!(keys.len(), nodes.len(), "every member's key is a point of the curve");
        debug_assert!(keepers.iter().all(|list| !list.is_empty()), "every shard has a keeper");
        Self { nodes, keys, keepers }
    }
}

impl Spec {
    /// [`with_fees`](Self::with_fees) for a chain that asks for no fees.
    #[deprecated(
        since = "0.1.2",
        note = "use `Spec::with_fees`; this gives the wrong chain id for a chain that asks for fees"
    )]
    pub fn new(genesis: &Genesis) -> Result<Self, GenesisError> {
        Self::with_fees(genesis, Fees::NONE)
    }

    /// Checks `genesis` and `fees`, and builds epoch 0 from them. The chain id covers the fees, so
    /// one genesis with other fees is another chain.
    pub fn with_fees(genesis: &Genesis, fees: Fees) -> Result<Self, GenesisError> {
        let mut digest = GenesisDigest::new(genesis, fees, genesis.accounts.len() as u64)?;
        for account in &genesis.accounts {
            digest.push(account)?;
        }
        Self::of_genesis(&digest.finish()?)
    }

    pub(crate) fn of_genesis(summary: &GenesisSummary) -> Result<Self, GenesisError> {
        let GenesisSummary { head: ref genesis, fees, id, ref rows } = *summary;
        let shards = usize::from(genesis.settings.shards);
        let network = Network::of(genesis, fees);
        Ok(Self {
            id,
            name: genesis.name.clone(),
            rows: rows.clone(),
            epoch: 0,
            epoch_hash: id,
            first_round: Round(1),
            lookups: Lookups::of(&network),
            network,
            encoder: ScaledLagrange::new(shards)?,
            checks: None,
        })
    }

    /// The next epoch. `network` must be the result of [`Network::changed`] on this epoch's.
    pub(crate) fn successor(
        &self,
        network: Network,
        epoch_hash: Hash,
        first_round: Round,
    ) -> Result<Self, ChangeError> {
        let mut encoder = self.encoder.clone();
        if network.settings.shards > self.settings().shards {
            encoder = encoder.with_owner_added().map_err(GenesisError::from)?;
        }
        debug_assert_eq!(
            encoder.owners(),
            usize::from(network.settings.shards),
            "an amendment adds at most one shard"
        );
        Ok(Self {
            id: self.id,
            name: self.name.clone(),
            rows: self.rows.clone(),
            epoch: self.epoch + 1,
            epoch_hash,
            first_round,
            lookups: Lookups::of(&network),
            network,
            encoder,
            checks: self.checks.clone(),
        })
    }

    /// For the simulator: counts the checks of nodes' signatures, and does the arithmetic for any
    /// valid signature only once, however many nodes check it.
    #[doc(hidden)]
    pub fn recording_checks(self) -> Self {
        Self { checks: Some(Arc::default()), ..self }
    }

    /// How many checks were [recorded](Self::recording_checks).
    #[doc(hidden)]
    pub fn recorded_checks(&self) -> u64 {
        self.checks.as_ref().map_or(0, |checks| checks.count())
    }

    /// The chain id: the hash of genesis.
    pub fn id(&self) -> &Hash {
        &self.id
    }

    /// The chain's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The epoch's number. Genesis is epoch 0.
    pub fn epoch(&self) -> u32 {
        self.epoch
    }

    /// The epoch's hash, to which all that its nodes sign is bound. That of epoch 0 is the chain id.
    pub fn epoch_hash(&self) -> &Hash {
        &self.epoch_hash
    }

    /// The epoch's first round.
    pub fn first_round(&self) -> Round {
        self.first_round
    }

    /// The epoch's nodes and terms.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// The shared parameters.
    pub fn settings(&self) -> &Settings {
        &self.network.settings
    }

    /// What the chain asks for a transfer.
    pub fn fees(&self) -> Fees {
        self.network.fees
    }

    /// The tip before round 1.
    pub fn genesis_tip(&self) -> Tip {
        let state = PublicState { rows: self.rows.clone(), burned: 0, jail: Vec::new() };
        Tip { round: Round(0), hash: self.id, state }
    }

    /// Every shard, in order.
    pub fn shards(&self) -> impl ExactSizeIterator<Item = Shard> + Clone + use<> {
        (0..self.settings().shards).map(Shard)
    }

    /// Every node, in order. An index is left out once its node is removed.
    pub fn nodes(&self) -> impl ExactSizeIterator<Item = NodeIndex> + Clone + use<> {
        let nodes = Arc::clone(&self.lookups.nodes);
        (0..nodes.len()).map(move |place| nodes[place])
    }

    /// How many indices were ever given to nodes. Every node's is less.
    pub fn indices(&self) -> usize {
        self.network.next_node.index()
    }

    /// The tolerance, a.
    pub fn liars(&self) -> usize {
        self.settings().liars.into()
    }

    /// How many votes make a decision: more than two thirds of the nodes.
    pub fn quorum(&self) -> usize {
        Self::quorum_among(self.network.members.len())
    }

    /// [`quorum`](Self::quorum) on a chain of `nodes`, which depends on nothing else.
    pub fn quorum_among(nodes: usize) -> usize {
        2 * nodes / 3 + 1
    }

    /// A node's key, if there is such a node.
    pub fn key(&self, node: NodeIndex) -> Option<&PublicKey> {
        self.network.member(node).map(|member| &member.key)
    }

    /// The node that has this key.
    pub fn node_with_key(&self, key: &PublicKey) -> Option<NodeIndex> {
        self.nodes().find(|&node| self.key(node) == Some(key))
    }

    /// Whether `signature` is `node`'s, over `digest`.
    pub fn verifies(&self, node: NodeIndex, digest: &Hash, signature: &Signature) -> bool {
        self.check(node, signature, || *digest, || digest.0.to_vec())
    }

    /// Whether a statement has the signature of the node that it names.
    pub(crate) fn verifies_statement<T: Signable>(&self, signed: &Signed<T>) -> bool {
        let Signed { value, signature } = signed;
        // This is longer than a digest, so the two cannot be taken for each other.
        let contents = || codec::encode(&(T::DOMAIN, self.epoch_hash, value));
        self.check(value.signer(), signature, || value.digest(self), contents)
    }

    /// Checks a signature over `digest`. Only a spec that records its checks asks for `contents`, which determine the digest.
    fn check(
        &self,
        node: NodeIndex,
        signature: &Signature,
        digest: impl FnOnce() -> Hash,
        contents: impl FnOnce() -> Vec<u8>,
    ) -> bool {
        let Ok(place) = self.network.place(node) else { return false };
        let key = &self.lookups.keys[place];
        let verify = || key.verify(&signature.0.into(), &digest().0).is_ok();
        match &self.checks {
            Some(checks) => {
                checks.run(self.network.members[place].key, contents(), *signature, verify)
            }
            None => verify(),
        }
    }

    /// Whether each of these transfers is signed, for this chain, by the key that comes with it.
    #[doc(hidden)]
    pub fn verify_each(&self, transfers: &[(PublicKey, SignedTransfer)]) -> Vec<bool> {
        match &self.checks {
            Some(checks) => checks.run_on_transfers(transfers, &self.id),
            None => SignatureBatch::of_transfers(transfers, &self.id).verify_each(),
        }
    }

    /// Whether all of them are, which is quicker to tell when one is not.
    #[doc(hidden)]
    pub fn verify_all(&self, transfers: &[(PublicKey, SignedTransfer)]) -> bool {
        match &self.checks {
            Some(checks) => !checks.run_on_transfers(transfers, &self.id).contains(&false),
            None => SignatureBatch::of_transfers(transfers, &self.id).verify(),
        }
    }

    /// The shard that a node keeps, if any.
    pub fn kept_shard(&self, node: NodeIndex) -> Option<Shard> {
        self.network.member(node)?.keeps
    }

    /// A shard's keepers, or none if there is no such shard.
    pub fn keepers(&self, shard: Shard) -> &[NodeIndex] {
        self.lookups.keepers.get(shard.index()).map_or(&[], Vec::as_slice)
    }

    /// Who leads `shard` in the round after `tip`. Keepers take turns, and a jailed one is
    /// skipped unless all are jailed.
    pub fn leader(&self, shard: Shard, tip: &Tip) -> Option<NodeIndex> {
        let keepers = self.keepers(shard);
        let turn = tip.round.0.checked_rem(keepers.len() as u64)? as usize;
        let mut rota = keepers.iter().cycle().skip(turn).take(keepers.len());
        let free = rota.find(|&&node| !tip.state.is_jailed(node, tip.round.next()));
        free.or(keepers.get(turn)).copied()
    }

    /// Who proposes the outcome in one attempt of a round.
    pub fn proposer(&self, round: Round, attempt: u32) -> NodeIndex {
        let nodes = &self.lookups.nodes;
        nodes[Self::proposer_among(nodes.len(), round, attempt).index()]
    }

    /// The position of the [`proposer`](Self::proposer) in the list of members, on a chain of this
    /// many `nodes`. It equals the proposer's index only until a node is removed.
    pub fn proposer_among(nodes: usize, round: Round, attempt: u32) -> NodeIndex {
        NodeIndex((round.0.wrapping_add(attempt.into()) % nodes.max(1) as u64) as u16)
    }

    /// The a+1 nodes that check the signatures of a shard's block while no node is down. This is a
    /// shorthand for the start of [`checker_rota`](Self::checker_rota).
    pub fn checkers(&self, shard: Shard, round: Round) -> impl Iterator<Item = NodeIndex> {
        self.checker_rota(shard, round).take(self.liars() + 1)
    }

    /// Every node, in the order in which they are chosen to check the signatures of a shard's
    /// block. The shard's keepers come first, because they checked the transfers on admission, and
    /// the others follow in rotation. The first a+1 that are up do the checking.
    pub fn checker_rota(&self, shard: Shard, round: Round) -> impl Iterator<Item = NodeIndex> {
        let count = self.network.members.len();
        let start = (round.0 % count as u64) as usize + shard.index() * (self.liars() + 1);
        let others = self.nodes().cycle().skip(start % count).take(count);
        let others = others.filter(move |&node| self.kept_shard(node) != Some(shard));
        self.keepers(shard).iter().copied().chain(others)
    }

    /// For every shard k, the weight of its table in a node's share: gamma(k, n) times its
    /// [`scale`](Self::scale).
    pub fn coefficients(&self, node: NodeIndex) -> Vec<Element> {
        self.encoder.coefficients(node.worker())
    }

    /// gamma(k, n) for every shard k. The history of this epoch's rounds is coded with these.
    pub fn history_coefficients(&self, node: NodeIndex) -> Vec<Element> {
        self.encoder.unscaled().coefficients(node.worker())
    }

    /// The factor by which a shard's table is multiplied in the code: at the shard's point, the
    /// shares decode to its table times this. It is 1 until a later shard is added.
    pub fn scale(&self, shard: Shard) -> Element {
        self.encoder.scale(shard.index()).unwrap_or(Element::ONE)
    }

    /// A shard's rows, from what the shares decode to at its point.
    pub fn unscale(&self, shard: Shard, decoded: &[Element]) -> Option<Vec<Element>> {
        self.encoder.unscale(shard.index(), decoded)
    }

    /// The product of the numbers by which a node has multiplied its share, one for each added shard.
    pub(crate) fn growth(&self, node: NodeIndex) -> Element {
        let added = self.rows.len()..self.shards().len();
        added.map(|shard| field::worker_point(node.worker()) - field::owner_point(shard)).product()
    }

    /// The decoder's parameters for the verification function's results.
    pub fn verification_params(&self) -> Params {
        crate::verification::params(self.settings().shards, self.settings().liars)
    }

    /// The decoder's parameters for shares, which are linear in the state.
    pub fn share_params(&self) -> Params {
        Params { degree: 1, ..self.verification_params() }
    }
}
