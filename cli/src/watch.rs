//! Progress bars, and signals.

use std::io;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use tokio::signal::unix::{SignalKind, signal};
use vers_testnet::Progress;

/// Calls `stop` on the first SIGINT, SIGTERM or SIGHUP. A second SIGINT or SIGTERM ends the process
/// at once. SIGHUP does not count towards that, since the end of a session often brings it twice, or
/// together with SIGTERM.
pub(crate) fn on_signal(stop: impl FnOnce() + Send + 'static) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let entered = runtime.enter();
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let mut hangup = if ignores_hangup() { None } else { Some(signal(SignalKind::hangup())?) };
    drop(entered);
    let listen = async move {
        let mut stop = Some(stop);
        let mut demands = 0;
        while demands < 2 {
            tokio::select! {
                _ = interrupt.recv() => demands += 1,
                _ = terminate.recv() => demands += 1,
                Some(()) = async { hangup.as_mut()?.recv().await } => {}
            }
            if let Some(stop) = stop.take() {
                stop();
            }
        }
        std::process::exit(1);
    };
    std::thread::Builder::new().name("signals".into()).spawn(move || runtime.block_on(listen))?;
    Ok(())
}

/// Whether the process was started with SIGHUP ignored, as under `nohup`. Linux tells that in a
/// mask whose lowest bit is SIGHUP's.
fn ignores_hangup() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok())
        .is_some_and(|mask| mask & 1 == 1)
}

/// Whether the user has asked the command to stop.
#[derive(Clone, Default)]
pub(crate) struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    pub(crate) fn catch() -> io::Result<Self> {
        let interrupt = Self::default();
        let raised = interrupt.clone();
        on_signal(move || raised.raise())?;
        Ok(interrupt)
    }

    pub(crate) fn raise(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    pub(crate) fn is_raised(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    pub(crate) fn flow(&self) -> ControlFlow<()> {
        if self.is_raised() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    /// A watcher that draws a bar until it is dropped, and stops its job when this is raised.
    pub(crate) fn watcher(&self) -> impl FnMut(Progress) -> ControlFlow<()> + use<> {
        let interrupt = self.clone();
        let bar = bar();
        let mut last = None;
        move |progress: Progress| {
            if last != Some(progress) {
                last = Some(progress);
                bar.set_length(progress.total);
                bar.set_position(progress.done);
                bar.set_message(progress.stage);
            }
            interrupt.flow()
        }
    }
}

/// A bar on standard error, if that is a terminal. It is wiped when it is dropped.
pub(crate) fn bar() -> ProgressBar {
    let style = ProgressStyle::with_template("{msg:26} {bar:30} {pos}/{len}")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::no_length().with_style(style).with_finish(ProgressFinish::AndClear)
}
