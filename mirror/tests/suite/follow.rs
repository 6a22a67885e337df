//! Following upstreams that are honest, that lie and that go away.

use std::sync::Arc;

use vers_chain::{Amendment, Change, NodeIndex, Receiver, Round, Shard, Signature, codec};
use vers_client::api::State;
use vers_client::spans::MAX_BULK_ROUNDS;

use crate::chain::{Chain, id, owner};
use crate::support::{Running, Site, eventually};
use crate::upstream::{HONEST, Lies, Upstream};

/// Transfers in rounds 1, 70 and 73, and an amendment in round 72.
fn chain_of_two_epochs() -> Chain {
    let mut chain = Chain::new();
    chain.pay("0.0", "1.1", 10).idle(68).pay("1.1", "0.2", 20).idle(1).amend_terms();
    chain.pay("0.2", "0.3", 30).idle(2);
    chain
}

/// Checks that a lie is named, that at most the rounds up to `sound` are stored, and that an honest upstream then takes
/// the mirror to the true end.
#[track_caller]
fn assert_caught(lies: Lies, cause: &str, sound: u64) {
    let chain = chain_of_two_epochs();
    let (site, liar) = (Site::new(&chain), Upstream::start(&chain, lies));
    let mirror = site.start(&[&liar.url]);
    let problem = mirror.problem();
    assert!(problem.contains(cause) && problem.contains(&liar.url), "{problem}");
    let status = mirror.client.status().unwrap();
    assert_eq!(status.round, Round(sound));
    if sound > 0 {
        assert_eq!(status.hash, chain.round(status.round).outcome().hash());
    }
    mirror.stop();

    let honest = Upstream::start(&chain, HONEST);
    site.start(&[&liar.url, &honest.url]).reaches(&chain);
    assert_eq!(site.stored(), (chain.tip.round, 3));
}

#[test]
fn an_altered_block_is_caught() {
    let blocks = |round, blocks: &mut Vec<vers_chain::Block>| {
        if round == Round(70) {
            let mut body = blocks[1].decode().unwrap();
            body.senders[0].payments[0].amount += 1;
            blocks[1].body = codec::encode(&body).into();
        }
    };
    assert_caught(
        Lies { blocks, ..HONEST },
        "altered or left out a block: round 70 accepted another for shard 1",
        69,
    );
}

#[test]
fn a_block_that_is_left_out_or_added_is_caught() {
    assert_caught(
        Lies { blocks: |_, blocks| _ = blocks.pop(), ..HONEST },
        "left out a block: round 1",
        0,
    );
    let blocks = |_, blocks: &mut Vec<vers_chain::Block>| blocks.push(blocks[0].clone());
    assert_caught(Lies { blocks, ..HONEST }, "a block that round 1 did not accept", 0);
}

#[test]
fn a_dropped_round_is_caught() {
    let lies = Lies { span: |span| _ = span.run.outcomes.remove(5), ..HONEST };
    assert_caught(lies, "has left out a round: its outcomes of rounds 65 to 75", 0);
}

#[test]
fn a_round_whose_transfers_are_passed_off_as_none_is_caught() {
    let span = |span: &mut vers_client::spans::Span| {
        if span.run.first == Round(1) {
            span.run.outcomes[0].verdicts[0] = None;
        }
    };
    assert_caught(Lies { span, ..HONEST }, "has altered an outcome: rounds 1 to 64", 0);
}

/// A verdict in its short form is one byte in an answer, and over thirty in memory.
#[test]
fn outcomes_that_are_longer_than_any_true_ones_are_not_read() {
    let span =
        |span: &mut vers_client::spans::Span| span.run.outcomes[0].verdicts = vec![None; 1 << 20];
    assert_caught(Lies { span, ..HONEST }, "larger than", 0);
}

#[test]
fn a_false_epoch_is_caught() {
    let too_few: fn(&mut _) = |proof: &mut vers_client::EpochProof| {
        proof.rounds.iter_mut().for_each(|round| round.certificate.signatures.truncate(2));
    };
    let altered: fn(&mut _) = |proof: &mut vers_client::EpochProof| {
        for round in &mut proof.rounds {
            Arc::make_mut(&mut round.candidate).outcome.state.burned += 1;
        }
    };
    for epochs in [too_few, altered] {
        assert_caught(
            Lies { epochs, ..HONEST },
            "serves a false epoch: nothing proves that round 72 ended epoch 0",
            0,
        );
    }
}

#[test]
fn a_hidden_epoch_and_a_false_certificate_are_caught() {
    assert_caught(
        Lies { epochs: |proof| proof.rounds.clear(), ..HONEST },
        "no quorum of epoch 0 has signed its round 75",
        0,
    );
    let lies = Lies {
        certificate: |last| last.certificate.signatures[0].1 = Signature([1; 64]),
        ..HONEST
    };
    assert_caught(lies, "no quorum of epoch 1 has signed its round 75", 0);
}

#[test]
fn an_upstream_of_another_chain_is_named() {
    let (site, other) =
        (Site::new(&Chain::new()), Upstream::start(Chain::named("other").idle(3), HONEST));
    let problem = site.start(&[&other.url]).problem();
    assert!(problem.contains("which is not that of this genesis"), "{problem}");
}

#[test]
fn a_pinned_epoch_keeps_the_mirror_off_a_future_that_old_keys_have_signed() {
    let mut chain = Chain::new();
    let mut forged = chain.idle(2).clone();
    chain.amend_terms().idle(2);
    forged.pay("0.0", "0.1", 999).idle(20);

    let (site, forger, honest) =
        (Site::new(&chain), Upstream::start(&forged, HONEST), Upstream::start(&chain, HONEST));
    let mut options = site.options(&[&forger.url, &honest.url]);
    options.epoch = Some(*chain.spec().epoch_hash());
    let mirror = Running::start(&options);
    mirror.reaches(&chain);
    assert!(mirror.problem().contains("the pinned one is not among them"));
}

#[test]
fn it_starts_from_genesis_on_a_chain_of_many_pages_and_epochs_and_so_does_a_mirror_of_it() {
    let mut chain = Chain::new();
    chain.pay("0.0", "1.1", 10).idle(MAX_BULK_ROUNDS).amend_terms().amend_terms().idle(100);
    let mut terms = vers_chain::Terms::default();
    terms.liars = Some(0);
    chain.amend(Change::Terms(terms)).amend(Change::AddShard { keepers: vec![NodeIndex(4)] });
    let opening = (Receiver::New { shard: Shard(2), owner: owner().public() }, 50, 0);
    chain.accept(&[chain.sender(id("1.0"), &[opening])]).pay("2.0", "0.0", 9);

    let (site, upstream) = (Site::new(&chain), Upstream::start(&chain, HONEST));
    let first = site.start(&[&upstream.url]);
    first.reaches(&chain);
    let second_site = Site::new(&chain);
    let second = second_site.start(&[first.url()]);
    second.reaches(&chain);
    assert_eq!(second.client.epochs().unwrap(), chain.epochs.describe());
    for round in [1, 2, 64, 65, MAX_BULK_ROUNDS + 2, chain.tip.round.0].map(Round) {
        assert_eq!(second.client.round(Some(round)), first.client.round(Some(round)));
        assert_eq!(
            second.client.round(Some(round)).unwrap().hash,
            chain.round(round).outcome().hash()
        );
    }
}

#[test]
fn it_follows_a_chain_whose_last_round_is_an_amendment() {
    let mut chain = Chain::new();
    let (site, upstream) = (Site::new(&chain), Upstream::start(&chain, HONEST));
    let mirror = site.start(&[&upstream.url]);
    for _ in 0..2 {
        upstream.show(chain.idle(1).amend_terms());
        mirror.reaches(&chain);
        upstream.show(chain.pay("0.0", "0.1", 1));
        mirror.reaches(&chain);
    }
    assert_eq!(mirror.client.status().unwrap().epoch, 2);
}

#[test]
fn it_moves_to_the_next_upstream_when_its_own_goes_away_or_falls_silent() {
    let mut chain = Chain::new();
    chain.pay("0.0", "0.1", 10);
    let [gone, silent, live] = [(); 3].map(|()| Upstream::start(&chain, HONEST));
    let site = Site::new(&chain);
    let mirror = site.start(&[&gone.url, &silent.url, &live.url]);
    mirror.reaches(&chain);

    live.show(chain.pay("0.1", "1.0", 20));
    drop(gone);
    mirror.reaches(&chain);
    let status = mirror.client.status().unwrap();
    assert_eq!(status.upstream.as_ref(), Some(&live.url));
    assert!(
        status.peer_problems[0].contains("cannot reach")
            && status.peer_problems[1].contains("no new round")
    );
}

#[test]
fn its_health_and_metrics_tell_whether_it_keeps_up() {
    let mut chain = Chain::new();
    let (site, upstream) = (Site::new(&chain), Upstream::start(&chain, HONEST));
    let mirror = site.start(&[&upstream.url]);
    assert!(mirror.get("/health").starts_with("HTTP/1.0 503"), "it has seen no round");

    upstream.show(chain.pay("0.0", "0.1", 10).idle(1));
    mirror.reaches(&chain);
    eventually(|| (mirror.client.status().unwrap().state == State::Running).then_some(()));
    assert!(mirror.get("/health").starts_with("HTTP/1.0 200"));
    assert!(mirror.get("/").contains("<title>"));
    let metrics = mirror.get("/metrics");
    for line in ["round 2", "running 1", "transfers_total 1", "upstream_faults_total 0"] {
        assert!(metrics.contains(&format!("\nvers_mirror_{line}\n")), "{line} in {metrics}");
    }
}

#[test]
fn an_upstream_that_gives_out_true_rounds_too_slowly_is_left() {
    let (mut chain, mut slow_chain) = (Chain::new(), Chain::new());
    chain.idle(MAX_BULK_ROUNDS);
    let (slow, honest) =
        (Upstream::start(slow_chain.idle(1), HONEST), Upstream::start(&chain, HONEST));
    let site = Site::new(&chain);
    let mirror = site.start(&[&slow.url, &honest.url]);
    let problem = eventually(|| {
        let mut status = mirror.client.status().unwrap();
        if status.round == slow_chain.tip.round {
            slow.show(slow_chain.idle(1));
        }
        status.peer_problems.pop()
    });
    assert!(problem.contains("is behind") && problem.contains(&slow.url), "{problem}");
    mirror.reaches(&chain);
}

#[test]
fn old_keys_cannot_stop_a_pinned_mirror_with_an_amendment_that_it_cannot_follow() {
    let (mut chain, mut forged) = (Chain::new(), Chain::new());
    chain.amend_terms().idle(2);
    let unsigned = Amendment::new(
        *forged.spec().epoch_hash(),
        Round(9),
        Change::RemoveNode { node: NodeIndex(9) },
    );
    forged.accept_amendment(&unsigned, forged.tip.state.clone());

    let (forger, honest) = (Upstream::start(&forged, HONEST), Upstream::start(&chain, HONEST));
    let site = Site::new(&chain);
    let mut options = site.options(&[&forger.url, &honest.url]);
    options.epoch = Some(*chain.spec().epoch_hash());
    Running::start(&options).reaches(&chain);
}
