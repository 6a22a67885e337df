//! Watches the upstreams that are not being followed.
//!
//! An upstream that gave out true rounds, but slowly, would never fail. The mirror would seem to keep up, and would deny
//! transfers that are long final. So another thread asks the other upstreams for their latest certificates now and then. It
//! has a thread of its own so that an upstream which is frozen delays no round.

use std::io;
use std::sync::{Arc, mpsc};
use std::thread;

use tokio::sync::watch;
use vers_chain::{Hash, Round};

use super::Upstream;
use super::goal::Goal;
use crate::progress::{Progress, patience};

/// Gives the certified rounds that other upstreams show. The thread ends some time after the follower.
pub(super) fn start(
    upstreams: Arc<[Upstream]>,
    progress: watch::Receiver<Progress>,
    pinned: Option<Hash>,
) -> io::Result<mpsc::Receiver<Round>> {
    // A sighting waits until the follower takes it, and no other is made meanwhile.
    let (sender, sightings) = mpsc::sync_channel(0);
    let look = move || {
        while progress.has_changed().is_ok() {
            let pause = patience(progress.borrow().epochs.latest());
            thread::sleep(pause);
            let Progress { tip, epochs, upstream: followed, .. } = progress.borrow().clone();
            let others = upstreams.iter().enumerate().filter(|&(place, _)| place != followed);
            let goals = others.filter_map(|(_, other)| {
                Goal::find(&other.for_short_answers(&epochs), &tip, &epochs, pinned).ok()?
            });
            if let Some(latest) = goals.map(|goal| goal.round()).max() {
                let _ = sender.send(latest);
            }
        }
    };
    thread::Builder::new().name("lookout".into()).spawn(look)?;
    Ok(sightings)
}
