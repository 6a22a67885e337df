//! The dashboard's files, which are compiled into the binary.

/// The page.
pub(crate) const PAGE: &str = include_str!("index.html");

macro_rules! assets {
    ($($name:literal),* $(,)?) => { &[$((concat!("/", $name), include_str!($name))),*] };
}

/// The path and the text of each file that the page loads.
pub(crate) const ASSETS: &[(&str, &str)] = assets![
    "account.js",
    "address.js",
    "chain.js",
    "dashboard.css",
    "dashboard.js",
    "dom.js",
    "grid.js",
    "lookup.js",
    "query.js",
    "refresher.js",
    "round.js",
    "rpc.js",
    "status.js",
    "story.js",
    "words.js"
];

pub(crate) fn content_type(path: &str) -> &'static str {
    if path.ends_with(".css") {
        "text/css; charset=utf-8"
    } else {
        "text/javascript; charset=utf-8"
    }
}
