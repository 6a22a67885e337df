//! Captures why engines refuse outcomes, which they tell only in a warning.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::fmt;
use std::sync::Once;

use tracing::field::Field;
use tracing::{Event, Level, Metadata, Subscriber, span};

thread_local! {
    static REASONS: RefCell<BTreeSet<String>> = const { RefCell::new(BTreeSet::new()) };
}

/// The distinct reasons that this thread's engines have given since the last call.
pub(crate) fn take() -> BTreeSet<String> {
    REASONS.take()
}

/// Starts to capture this thread's refusals afresh.
pub(crate) fn capture() {
    // The subscriber is global because `tracing` caches, for all threads, whether a warning is
    // wanted. A test on a thread without a subscriber could otherwise turn the warning off.
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| tracing::subscriber::set_global_default(Listener).unwrap());
    REASONS.set(BTreeSet::new());
}

struct Listener;

impl Subscriber for Listener {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event() && *metadata.level() == Level::WARN
    }

    fn event(&self, event: &Event<'_>) {
        event.record(&mut |_: &Field, value: &dyn fmt::Debug| {
            let text = format!("{value:?}");
            if let Some(reason) = text.strip_prefix("refusing a proposed outcome: ") {
                REASONS.with_borrow_mut(|reasons| reasons.insert(reason.to_owned()));
            }
        });
    }

    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }

    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}

    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}

    fn enter(&self, _: &span::Id) {}

    fn exit(&self, _: &span::Id) {}
}
