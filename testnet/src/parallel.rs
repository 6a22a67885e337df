//! Running many simulations on all cores.

use std::num::NonZero;
use std::sync::{Mutex, mpsc};
use std::thread;

use crate::Error;

/// Does `work` on each item, and hands each result to `take` on the calling thread, in the order in which they are ready.
/// If `take` fails, the work that is under way is finished and no more is begun.
pub(crate) fn for_each<T, R: Send>(
    items: impl Iterator<Item = T> + Send,
    work: impl Fn(T) -> R + Sync,
    take: impl FnMut(R) -> Result<(), Error>,
) -> Result<(), Error> {
    let (items, work) = (&Mutex::new(items), &work);
    thread::scope(|scope| {
        let (sender, results) = mpsc::channel();
        for sender in vec![sender; thread::available_parallelism().map_or(1, NonZero::get)] {
            let next = move || items.lock().ok()?.next();
            scope.spawn(move || {
                while let Some(item) = next() {
                    if sender.send(work(item)).is_err() {
                        break;
                    }
                }
            });
        }
        results.into_iter().try_for_each(take)
    })
}
