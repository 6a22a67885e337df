//! What a running node keeps of genesis, and the rotas that follow from it.

use std::sync::Arc;

use ed25519_zebra::VerificationKey;
use vers_coding::{Element, Encoder, Lagrange, Params};

use crate::checks::Checks;
use crate::{
    Fees, Genesis, GenesisError, GenesisNode, Hash, NodeIndex, PublicKey, PublicState, Round,
    Settings, Shard, Signature, Tip,
};

/// A checked genesis without its accounts.
#[derive(Debug, Clone)]
pub struct Spec {
    id: Hash,
    name: String,
    settings: Settings,
    fees: Fees,
    nodes: Vec<GenesisNode>,
    /// The nodes' keys as curve points, which saves a tenth of every check.
    keys: Vec<VerificationKey>,
    keepers: Vec<Vec<NodeIndex>>,
    encoder: Lagrange,
    rows: Vec<u32>,
    checks: Option<Arc<Checks>>,
}

impl Spec {
    /// Checks `genesis` and takes what a node needs from it.
    pub fn new(genesis: &Genesis) -> Result<Self, GenesisError> {
        Self::with_fees(genesis, Fees::NONE)
    }

    /// The same for a chain that asks for fees, which makes it another chain.
    pub fn with_fees(genesis: &Genesis, fees: Fees) -> Result<Self, GenesisError> {
        genesis.check()?;
        fees.check()?;
        let id = if fees == Fees::NONE {
            Hash::of("vers 1 genesis", genesis)
        } else {
            Hash::of("vers 2 genesis", &(genesis, fees))
        };
        let shards = usize::from(genesis.settings.shards);
        let mut keepers = vec![Vec::new(); shards];
        for (index, node) in (0..).zip(&genesis.nodes) {
            if let Some(shard) = node.keeps {
                keepers[shard.index()].push(NodeIndex(index));
            }
        }
        let mut rows = vec![0; shards];
        for account in &genesis.accounts {
            rows[account.shard.index()] += 1;
        }

        Ok(Self {
            id,
            name: genesis.name.clone(),
            settings: genesis.settings,
            fees,
            nodes: genesis.nodes.clone(),
            keys: genesis.nodes.iter().filter_map(|node| node.key.decompress()).collect(),
            keepers,
            encoder: Lagrange::new(shards)?,
            rows,
            checks: None,
        })
    }

    /// For the simulator: counts the checks of nodes' signatures, and does the arithmetic for a
    /// valid one only once, however many nodes check it.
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

    /// The shared parameters.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// What the chain asks for a transfer.
    pub fn fees(&self) -> Fees {
        self.fees
    }

    /// The tip before round 1.
    pub fn genesis_tip(&self) -> Tip {
        let state = PublicState { rows: self.rows.clone(), burned: 0, jail: Vec::new() };
        Tip { round: Round(0), hash: self.id, state }
    }

    /// Every shard, in order.
    pub fn shards(&self) -> impl ExactSizeIterator<Item = Shard> + Clone + use<> {
        (0..self.settings.shards).map(Shard)
    }

    /// Every node, in order.
    pub fn nodes(&self) -> impl ExactSizeIterator<Item = NodeIndex> + Clone + use<> {
        (0..self.nodes.len() as u16).map(NodeIndex)
    }

    /// The tolerance, a.
    pub fn liars(&self) -> usize {
        self.settings.liars.into()
    }

    /// How many votes make a decision: more than two thirds of the nodes.
    pub fn quorum(&self) -> usize {
        Self::quorum_among(self.nodes.len())
    }

    /// [`quorum`](Self::quorum) on a chain of `nodes`, which depends on nothing else.
    pub fn quorum_among(nodes: usize) -> usize {
        2 * nodes / 3 + 1
    }

    /// A node's key, if there is such a node.
    pub fn key(&self, node: NodeIndex) -> Option<&PublicKey> {
        self.nodes.get(node.index()).map(|node| &node.key)
    }

    /// The node that has this key.
    pub fn node_with_key(&self, key: &PublicKey) -> Option<NodeIndex> {
        self.nodes().find(|&node| self.key(node) == Some(key))
    }

    /// Whether `signature` is `node`'s, over `digest`.
    pub fn verifies(&self, node: NodeIndex, digest: &Hash, signature: &Signature) -> bool {
        let Some(key) = self.keys.get(node.index()) else { return false };
        let verify = || key.verify(&signature.0.into(), &digest.0).is_ok();
        match &self.checks {
            Some(checks) => checks.run((node, *digest, *signature), verify),
            None => verify(),
        }
    }

    /// The shard that a node keeps, if any.
    pub fn kept_shard(&self, node: NodeIndex) -> Option<Shard> {
        self.nodes.get(node.index())?.keeps
    }

    /// A shard's keepers, or none if there is no such shard.
    pub fn keepers(&self, shard: Shard) -> &[NodeIndex] {
        self.keepers.get(shard.index()).map_or(&[], Vec::as_slice)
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
        Self::proposer_among(self.nodes.len(), round, attempt)
    }

    /// [`proposer`](Self::proposer) on a chain of `nodes`, which depends on nothing else.
    pub fn proposer_among(nodes: usize, round: Round, attempt: u32) -> NodeIndex {
        NodeIndex((round.0.wrapping_add(attempt.into()) % nodes.max(1) as u64) as u16)
    }

    /// The a+1 nodes that check the signatures of a shard's block: its keepers first, who checked
    /// the transfers on admission, and then others in rotation.
    pub fn checkers(&self, shard: Shard, round: Round) -> impl Iterator<Item = NodeIndex> {
        self.checker_rota(shard, round).take(self.liars() + 1)
    }

    /// The [checkers](Self::checkers), and then all other nodes in the order in which they stand in
    /// for a checker that is down.
    pub fn checker_rota(&self, shard: Shard, round: Round) -> impl Iterator<Item = NodeIndex> {
        let count = self.nodes.len();
        let start = (round.0 % count as u64) as usize + shard.index() * (self.liars() + 1);
        let others = self.nodes().cycle().skip(start % count).take(count);
        let others = others.filter(move |&node| self.kept_shard(node) != Some(shard));
        self.keepers(shard).iter().copied().chain(others)
    }

    /// gamma(k, n) for every shard k.
    pub fn coefficients(&self, node: NodeIndex) -> Vec<Element> {
        self.encoder.coefficients(node.worker())
    }

    /// The decoder's parameters for the verification function's results.
    pub fn verification_params(&self) -> Params {
        crate::verification::params(self.settings.shards, self.settings.liars)
    }

    /// The decoder's parameters for shares, which are linear in the state.
    pub fn share_params(&self) -> Params {
        Params { degree: 1, ..self.verification_params() }
    }
}
