use super::*;

const WAIT: Duration = Duration::from_secs(1);

fn ranking(seed: u8) -> Ranking {
    Ranking::new(&SecretKey::from_seed([seed; 32]))
}

fn fetch() -> Fetch {
    Fetch::new(Time::ZERO, 1, 100)
}

fn poll(fetch: &mut Fetch, ranking: &mut Ranking, second: u64, lists: &[&[u16]]) -> Vec<u16> {
    let lists = || lists.iter().map(|list| list.iter().copied().map(NodeIndex).collect()).collect();
    let mut alarm = Alarm::new(Duration::from_secs(second));
    fetch.poll(&mut alarm, ranking, lists, |_| WAIT).iter().map(|node| node.0).collect()
}

#[test]
fn the_likeliest_is_asked_first_and_then_twice_as_many_each_time() {
    let (mut fetch, mut ranking) = (fetch(), ranking(1));
    let lists: [&[u16]; 2] = [&[5], &[0, 1, 2, 3, 4, 5, 6]];
    let tries = [0, 0, 1, 2].map(|second| poll(&mut fetch, &mut ranking, second, &lists));
    assert_eq!(tries[0], [5]);
    assert_eq!(tries.each_ref().map(Vec::len), [1, 0, 2, 4]);
    assert_eq!(BTreeSet::from_iter(tries.concat()).len(), 7, "nobody is asked twice");
}

#[test]
fn the_order_depends_on_the_nodes_secret_and_not_on_indices() {
    let peers = Vec::from_iter(0..8);
    let first = |seed| poll(&mut fetch(), &mut ranking(seed), 0, &[&peers])[0];
    assert_eq!((0..100).map(first).collect::<BTreeSet<_>>().len(), 8);
}

#[test]
fn repeated_requests_back_off_and_a_new_source_is_asked_without_that() {
    let (mut fetch, mut ranking) = (fetch(), ranking(1));
    let mut seconds = Vec::from_iter(0..24);
    seconds.retain(|&second| poll(&mut fetch, &mut ranking, second, &[&[1]]) == [1]);
    assert_eq!(seconds, [0, 2, 6, 14, 22]);
    assert_eq!(poll(&mut fetch, &mut ranking, 23, &[&[1, 2]]), [2]);
}

#[test]
fn a_peer_that_was_silent_or_slow_is_asked_last_until_that_is_long_ago() {
    let mut ranking = ranking(1);
    let mut silent = fetch();
    poll(&mut silent, &mut ranking, 0, &[&[1]]);
    poll(&mut silent, &mut ranking, 1, &[&[1, 3]]);
    ranking.note(NodeIndex(2), WAIT * 9 / 10, WAIT);
    let mut firsts = |second| {
        let first = |_| poll(&mut fetch(), &mut ranking, second, &[&[1, 2, 3]])[0];
        Vec::from_iter((0..50).map(first).collect::<BTreeSet<_>>())
    };
    assert_eq!(firsts(2), [3]);
    assert_eq!(firsts(200), [1, 2, 3]);
}
