//! Stopping a node or a mirror on request, even if that is still reading its database.

use std::sync::{Arc, Mutex, PoisonError};
use std::{io, thread};

use crate::watch;

#[derive(Clone, Default)]
pub(crate) struct Shutdown(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    is_requested: bool,
    stop: Option<Box<dyn Fn() + Send>>,
}

impl Shutdown {
    /// A signal requests it. For a process that is `supervised`, so does the end of standard input.
    pub(crate) fn listen(supervised: bool) -> io::Result<Self> {
        let shutdown = Self::default();
        let on_signal = shutdown.clone();
        watch::on_signal(move || on_signal.request())?;
        if supervised {
            let on_end = shutdown.clone();
            thread::spawn(move || {
                let _ = io::copy(&mut io::stdin(), &mut io::sink());
                on_end.request();
            });
        }
        Ok(shutdown)
    }

    fn update(&self, change: impl FnOnce(&mut State)) {
        let mut state = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        change(&mut state);
        if state.is_requested
            && let Some(stop) = &state.stop
        {
            stop();
        }
    }

    fn request(&self) {
        self.update(|state| state.is_requested = true);
    }

    pub(crate) fn is_requested(&self) -> bool {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).is_requested
    }

    /// Calls `stop` on a request, or at once if there has been one.
    pub(crate) fn pass_on(&self, stop: impl Fn() + Send + 'static) {
        self.update(|state| state.stop = Some(Box::new(stop)));
    }
}
