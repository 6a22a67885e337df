//! What a mirror tells its clients.

use std::time::{Duration, Instant};

use serde_json::{Value, json};
use vers_chain::{AccountId, Receiver, Round, Shard};
use vers_client::Client;
use vers_client::api::{Entry, Feed, HistoryQuery, Receipt, UtcTime};

use crate::chain::{Chain, FUNDS, id, millis_of, owner};
use crate::support::{Running, Site, eventually};
use crate::upstream::{HONEST, Lies, Upstream};

struct Mirrored {
    mirror: Running,
    upstream: Upstream,
    _site: Site,
}

fn mirrored(chain: &Chain, lies: Lies) -> Mirrored {
    let (site, upstream) = (Site::new(chain), Upstream::start(chain, lies));
    let mirror = site.start(&[&upstream.url]);
    mirror.reaches(chain);
    Mirrored { mirror, upstream, _site: site }
}

/// In each of 30 rounds, 0.0 pays 1.0 and itself, and is paid by 1.0.
fn busy_chain() -> Chain {
    let mut chain = Chain::new();
    let (own, other) = (Receiver::Account(id("0.0")), Receiver::Account(id("1.0")));
    for round in 1..=30 {
        let paying = chain.sender(id("0.0"), &[(other, round, 2), (own, 5, 1)]);
        chain.accept(&[paying, chain.sender(id("1.0"), &[(own, 100, 0)])]);
    }
    chain
}

fn time_of(round: u64) -> Option<UtcTime> {
    UtcTime::from_millis(millis_of(Round(round)))
}

/// The opening balance, and the entries of all pages.
fn statement(client: &Client, mut query: HistoryQuery) -> (u64, Vec<Entry>) {
    let opening = client.history(&query).unwrap().opening_balance;
    let mut entries = Vec::new();
    loop {
        let page = client.history(&query).unwrap();
        entries.extend(page.transfers);
        let Some(next) = page.next else { return (opening, entries) };
        query.first = Some(next);
    }
}

#[test]
fn a_statement_adds_up_line_by_line_whatever_the_size_of_its_pages() {
    let chain = busy_chain();
    let Mirrored { mirror, .. } = &mirrored(&chain, HONEST);
    let mut query = HistoryQuery::new(id("0.0"));
    let (opening, entries) = statement(&mirror.client, query);
    assert_eq!((opening, entries.len()), (FUNDS, 90));
    let mut balance = i128::from(opening);
    for entry in &entries {
        balance += entry.change();
        assert_eq!((balance, entry.time), (entry.balance.into(), time_of(entry.round.0)));
    }
    assert_eq!(balance, chain.accounts[&id("0.0")].balance.into());

    for limit in [1, 7, 89, 90] {
        query.limit = Some(limit);
        assert_eq!(statement(&mirror.client, query).1, entries, "in pages of {limit}");
    }
}

#[test]
fn statements_of_consecutive_periods_neither_overlap_nor_leave_a_gap() {
    let Mirrored { mirror, .. } = &mirrored(&busy_chain(), HONEST);
    let between = |since, until| {
        let mut query = HistoryQuery::new(id("0.0"));
        (query.since, query.until, query.limit) = (since, until, Some(4));
        statement(&mirror.client, query)
    };
    let (first, second) = (between(None, time_of(11)), between(time_of(11), time_of(99)));
    assert_eq!((first.1.len(), second.1[0].round), (30, Round(11)));
    assert_eq!(second.0, first.1[29].balance);
    assert_eq!([first.1, second.1.clone()].concat(), between(None, None).1);
    assert_eq!(between(time_of(99), None), (second.1[59].balance, Vec::new()));
}

#[test]
fn a_page_says_when_its_period_may_begin_or_end_among_rounds_without_a_time() {
    let span = |span: &mut vers_client::spans::Span| span.times[..10].fill(0);
    let Mirrored { mirror, .. } = &mirrored(&busy_chain(), Lies { span, ..HONEST });
    let undated = |since, until| {
        let mut query = HistoryQuery::new(id("0.0"));
        (query.since, query.until) = (since, until);
        json!(mirror.client.history(&query).unwrap())["undated_round"].take()
    };
    assert_eq!([undated(time_of(5), None), undated(None, time_of(11))], [10, 10]);
    assert_eq!(
        [undated(time_of(12), time_of(99)), undated(None, None)],
        [Value::Null, Value::Null]
    );
}

#[test]
fn an_upstream_cannot_turn_time_back_or_far_ahead() {
    let span = |span: &mut vers_client::spans::Span| (span.times[4], span.times[9]) = (1, u64::MAX);
    let Mirrored { mirror, .. } = &mirrored(&busy_chain(), Lies { span, ..HONEST });
    let times: Vec<_> =
        (1..=30).map(|round| mirror.client.round(Some(Round(round))).unwrap().time).collect();
    assert!(
        times.is_sorted()
            && times[4] == time_of(4)
            && times[9] == time_of(9)
            && times[29] == time_of(30),
        "{times:?}"
    );
}

#[test]
fn a_feed_can_be_resumed_at_any_round_and_gives_each_deposit_once() {
    let mut chain = Chain::new();
    let payments = vec![(Receiver::Account(id("1.2")), 1, 0); 600];
    for _ in 0..5 {
        chain.accept(&[chain.sender(id("0.0"), &payments)]).pay("0.1", "0.2", 3);
    }
    let Mirrored { mirror, .. } = &mirrored(&chain, HONEST);
    let (mut from, mut balances, mut answers) = (Round(1), Vec::new(), 0);
    while from <= chain.tip.round {
        let feed = mirror.client.feed(&[id("1.2"), id("1.3")], from).unwrap();
        assert!(
            feed.transfers.iter().all(Entry::is_deposit)
                && feed.transfers.len().is_multiple_of(600)
        );
        balances.extend(feed.transfers.iter().map(|entry| entry.balance));
        (from, answers) = (feed.next, answers + 1);
    }
    assert_eq!(balances, (FUNDS + 1..=FUNDS + 3_000).collect::<Vec<_>>());
    assert_eq!(answers, 3);
}

#[test]
fn a_subscriber_resumes_in_the_past_and_goes_on_with_new_rounds() {
    let mut chain = busy_chain();
    let Mirrored { mirror, upstream, .. } = &mirrored(&chain, HONEST);
    let subscribe = |params: Value| {
        let (mut socket, _) = tungstenite::connect(mirror.url().replace("http", "ws")).unwrap();
        let call =
            json!({ "jsonrpc": "2.0", "id": 1, "method": "vers_subscribe", "params": params });
        socket.send(call.to_string().into()).unwrap();
        let messages = std::iter::repeat_with(move || socket.read().unwrap())
            .filter(|message| message.is_text());
        messages.skip(1).map(|message| {
            serde_json::from_slice::<Value>(&message.into_data()).unwrap()["params"]["result"]
                .take()
        })
    };
    let rounds = subscribe(json!({ "from": 28 }));
    let feeds = subscribe(json!({ "from": 30, "accounts": ["1.0"] }));
    upstream.show(chain.idle(2).pay("0.3", "1.0", 77));

    assert_eq!(
        rounds.take(6).map(|round| round["round"].as_u64().unwrap()).collect::<Vec<_>>(),
        [28, 29, 30, 31, 32, 33]
    );
    let entries = feeds.flat_map(|feed| serde_json::from_value::<Feed>(feed).unwrap().transfers);
    assert_eq!(
        entries.take(3).map(|entry| (entry.round.0, entry.amount)).collect::<Vec<_>>(),
        [(30, 30), (30, 100), (33, 77)]
    );
}

#[test]
fn readers_cause_no_request_upstream_and_a_submission_is_passed_on() {
    let mut chain = Chain::new();
    let opening = (Receiver::New { shard: Shard(1), owner: owner().public() }, 50, 0);
    let sender = chain.sender(id("0.0"), &[opening]);
    let signed = sender.transfers().next().unwrap();
    chain.idle(1).accept(&[sender]).amend_terms().idle(1);
    let Mirrored { mirror, upstream, .. } = &mirrored(&chain, HONEST);
    upstream.served().calls.clear();

    let (client, hash) = (&mirror.client, signed.transfer.hash(chain.spec().id()));
    let found = client.transfer(hash).unwrap().unwrap();
    assert_eq!(
        (found.round, found.transfer, found.receiver),
        (Round(2), signed.transfer, id("1.4"))
    );
    assert_eq!(client.receipt(hash), Ok(Receipt::Final(found)));
    assert_eq!(client.transfer_in(hash, Round(3)), Ok(None));
    let applied = &client.blocks(Round(2)).unwrap()[0].applied[0];
    assert_eq!((applied.hash, applied.receiver), (hash, id("1.4")));
    assert_eq!(client.blocks(Round(1)).unwrap().len(), 2);
    assert_eq!(client.accounts(id("1.0"), 100).unwrap().len(), 5);
    assert_eq!(client.accounts_of(owner().public(), None).unwrap().accounts.len(), 9);
    assert_eq!(client.history(&HistoryQuery::new(id("1.4"))).unwrap().opening_balance, 0);
    assert_eq!((client.evidence().unwrap().len(), client.network().unwrap().epoch), (0, 1));
    assert_eq!(client.account(AccountId::new(Shard(1), 5)).unwrap_err().kind(), "not-found");
    assert_eq!(client.round(Some(Round(u64::MAX))).unwrap_err().kind(), "not-found");
    assert_eq!(upstream.served().calls, [""; 0]);

    assert_eq!(client.submit(&signed), Ok(hash));
    assert_eq!(upstream.served().calls, ["vers_submit"]);
}

#[test]
fn large_reads_pay_for_their_size_also_once_the_limit_is_reached() {
    let mut chain = Chain::new();
    chain.accept(&[chain.sender(id("0.0"), &[(Receiver::Account(id("1.0")), 0, 0); 320])]);
    let (site, upstream) = (Site::new(&chain), Upstream::start(&chain, HONEST));
    let mut options = site.options(&[&upstream.url]);
    options.requests_per_second = 100;
    let mirror = Running::start(&options);
    mirror.reaches(&chain);

    // Each read counts as 20 requests. The first second's worth and the last read need no wait.
    let started = Instant::now();
    for _ in 0..20 {
        eventually(|| mirror.client.blocks(Round(1)).ok());
    }
    assert!(started.elapsed() >= Duration::from_millis(2_800), "{:?}", started.elapsed());
}
