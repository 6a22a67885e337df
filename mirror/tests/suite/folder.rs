//! A mirror's folder and its database.

use std::fs;

use vers_mirror::{Mirror, MirrorError};

use crate::chain::Chain;
use crate::support::Site;
use crate::upstream::{HONEST, Upstream};

/// A stopped mirror that has stored two transfers, in rounds 1 and 5.
fn stopped() -> (Site, Upstream, Chain) {
    let mut chain = Chain::new();
    chain.pay("0.0", "1.3", 10).idle(2).amend_terms().pay("1.3", "0.1", 20);
    let (site, upstream) = (Site::new(&chain), Upstream::start(&chain, HONEST));
    let mirror = site.start(&[&upstream.url]);
    mirror.reaches(&chain);
    mirror.stop();
    (site, upstream, chain)
}

#[track_caller]
fn assert_refused(site: &Site, cause: &str) {
    let error = Mirror::start(&site.options(&["http://127.0.0.1:1"])).err().unwrap().to_string();
    assert!(error.contains(cause), "{error}");
}

#[test]
fn a_restart_fetches_only_the_rounds_that_are_new() {
    let (site, upstream, mut chain) = stopped();
    upstream.show(chain.pay("0.1", "0.2", 30));
    upstream.served().calls.clear();
    site.start(&[&upstream.url]).reaches(&chain);
    assert_eq!(upstream.served().calls, ["vers_outcomes", "vers_rawBlocks"]);
}

#[test]
fn two_mirrors_cannot_share_a_folder() {
    let (site, upstream, _) = stopped();
    let _first = site.start(&[&upstream.url]);
    assert!(matches!(Mirror::start(&site.options(&[&upstream.url])), Err(MirrorError::InUse(_))));
}

#[test]
fn a_database_of_another_chain_or_a_later_format_is_refused_and_left_alone() {
    let (site, _, chain) = stopped();
    site.trust(&Chain::named("other"));
    assert_refused(&site, "choose another --home");
    site.trust(&chain);
    site.database().pragma_update(None, "user_version", 2).unwrap();
    assert_refused(&site, "format version 2, and this release reads 1; upgrade vers");
    assert_eq!(site.stored(), (chain.tip.round, 2));
}

#[test]
fn a_damaged_database_is_refused_with_what_to_do() {
    for damage in [
        "UPDATE accounts SET balance = balance + 1 WHERE id = 0",
        "DELETE FROM accounts WHERE id = 1",
        "DELETE FROM spans",
    ] {
        let (site, ..) = stopped();
        site.database().execute(damage, []).unwrap();
        assert_refused(&site, "move the mirror's folder aside");
    }
    let (site, ..) = stopped();
    // Its log may hold the same pages, so that goes too.
    fs::remove_dir_all(site.folder().path()).unwrap();
    fs::create_dir(site.folder().path()).unwrap();
    fs::write(site.folder().database_path(), [7; 8_192]).unwrap();
    assert_refused(&site, "the database is damaged");
}

/// The queries are the manual's own.
#[test]
fn the_queries_in_the_manual_work() {
    let (site, ..) = stopped();
    let page = include_str!("../../../docs/reference/mirror.md");
    let queries = page.split("```sql").skip(1).map(|rest| rest.split("```").next().unwrap());
    let first_cells: Vec<String> = queries
        .map(|query| {
            let query = format!(
                "WITH asked AS ({}) SELECT * FROM asked",
                query.trim().trim_end_matches(';')
            );
            let cell = |row: &rusqlite::Row<'_>| {
                Ok(format!("{:?}", row.get::<_, rusqlite::types::Value>(0)?))
            };
            site.database().query_row(&query, [], cell).unwrap()
        })
        .collect();
    assert_eq!(first_cells, [r#"Text("2026-01-01T00:00:05.000Z")"#, "Integer(10)"]);
}
