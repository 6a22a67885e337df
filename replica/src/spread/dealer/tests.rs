use vers_chain::{Body, Fees, Genesis, Outcome, Round, SecretKey, Settings, Signed, Spec, Verdict};
use vers_consensus::{Candidate, Mark, Proof, Proposal, Report, Seat, Tag};

use super::*;

#[test]
fn a_large_block_has_every_peer_for_a_holder_and_a_small_one_fewer() {
    for (bytes, peers, spare, expected) in [
        (1 << 20, 11, 3, Some((11, 8, 11))),
        (20_000, 11, 3, Some((11, 8, 1))),
        (12_500, 999, 333, Some((12, 8, 1))),
        (8 << 20, 1_023, 341, Some((1_023, 682, 2))),
        (3_000, 11, 3, None),
        (1 << 20, 1, 0, None),
    ] {
        let expected = expected.map(|(holders, needed, each)| Layout { holders, needed, each });
        assert_eq!(Layout::new(bytes, peers, spare), expected, "{bytes} bytes, {peers} peers");
    }
}

fn key(node: NodeIndex) -> SecretKey {
    SecretKey::from_seed(Hash::of("test node", &node).0)
}

/// A chain whose nodes are all connected, on links of 100 Mbit/s.
struct Chain(Arc<Spec>);

impl Chain {
    fn new(nodes: u16, shards: u16) -> Self {
        let keys: Vec<_> = (0..nodes).map(|node| key(NodeIndex(node)).public()).collect();
        let settings = Settings::new(nodes.into(), shards);
        Self(Arc::new(
            Spec::with_fees(&Genesis::new("test".into(), settings, &keys, vec![]), Fees::NONE)
                .unwrap(),
        ))
    }

    /// What a node sends in order to get a message of round 1 to everybody.
    fn route(&self, node: NodeIndex, message: consensus::Message) -> Route {
        let spec = Arc::clone(&self.0);
        let mut context = crate::testing::context_of(
            Seat { spec, node, key: key(node), check_all_signatures: false },
            &[],
        );
        for peer in self.0.nodes() {
            context.peers.note_connected(peer);
            context.peers.note_version(peer, Version::Two);
        }
        let link = Link { uplink: Some(12_500_000), ..Link::default() };
        Dealer::default().route(&context, &link, false, &Message::Consensus(message))
    }

    /// The same for a message that does not go whole.
    fn sent(&self, node: NodeIndex, message: consensus::Message) -> Vec<(NodeIndex, Message)> {
        match self.route(node, message) {
            Route::Each(messages) => messages,
            whole => panic!("{whole:?}"),
        }
    }

    /// A proposal whose proof has every node's report.
    fn proposal(&self, node: NodeIndex) -> consensus::Message {
        let spec = &self.0;
        let round = Round(1);
        let hash = Hash::default();
        let report = |node| {
            let result = Default::default();
            let report =
                Report { round, node, sequence: 0, tag: Tag(hash), result, vouches: vec![] };
            Arc::new(Signed::new(report, &key(node), spec))
        };
        let views = vec![spec.shards().map(|_| Mark::Block(hash)).collect()];
        let proof = Proof { views, reports: spec.nodes().map(report).collect() };
        let verdicts = spec.shards().map(|_| Verdict::Accepted(hash)).collect();
        let state = spec.genesis_tip().state;
        let outcome =
            Outcome { round, parent: hash, verdicts, evidence: vec![], state, proof: hash };
        let proposal = Proposal { round, attempt: 0, valid_attempt: None, outcome: hash, node };
        let proposal = Signed::new(proposal, &key(node), spec);
        consensus::Message::Proposal(proposal, Arc::new(Candidate { outcome, proof }))
    }
}

/// Peers take a brief only from its proposer, and punish any other sender.
#[test]
fn another_nodes_proposal_is_passed_on_whole() {
    let chain = Chain::new(100, 16);
    let route = chain.route(NodeIndex(1), chain.proposal(NodeIndex(0)));
    assert!(matches!(route, Route::Whole { .. }));
}

/// `cargo test --workspace uploads -- --nocapture` prints the figures of docs/internals/performance.md.
#[test]
fn no_node_uploads_more_than_three_times_the_rounds_blocks() {
    for (nodes, shards, round_bytes) in
        [(100, 16, 1_600_000), (1_000, 128, 1_600_000), (1_000, 128, 16_000_000)]
    {
        let chain = Chain::new(nodes, shards);
        let spec = &chain.0;
        let tip = spec.genesis_tip();
        let mut uploads = vec![0; nodes.into()];
        let mut download = 0;
        for shard in spec.shards() {
            let leader = spec.leader(shard, &tip).unwrap();
            let mut block = Block::new(shard, &Body::default(), leader, &key(leader), &tip, spec);
            block.body = vec![7; round_bytes / usize::from(shards)].into();
            for (holder, piece) in chain.sent(leader, consensus::Message::Block(block)) {
                let bytes = codec::size(&piece);
                uploads[leader.index()] += bytes;
                if let Message::Spread(_) = piece {
                    uploads[holder.index()] += bytes * (usize::from(nodes) - 2);
                    download += bytes;
                }
            }
        }
        let briefs = chain.sent(NodeIndex(0), chain.proposal(NodeIndex(0)));
        let proposing: usize = briefs.iter().map(|(_, brief)| codec::size(brief)).sum();
        let pieces = uploads.into_iter().max().unwrap();

        println!(
            "N = {nodes}, K = {shards}, blocks of {round_bytes} bytes: a node downloads {download}, \
             and uploads at most {pieces} in pieces and {proposing} as proposer"
        );
        assert!(pieces + proposing <= 3 * round_bytes);
    }
}
