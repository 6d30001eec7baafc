//! A progress bar on standard error, shown only on a terminal and only once the work has lasted.

use std::io::{self, IsTerminal};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use crate::output;

const DELAY: Duration = Duration::from_millis(400);
const TICK: Duration = Duration::from_millis(100);

/// Clears itself when dropped.
pub struct Progress {
    bar: ProgressBar,
    ticker: Option<(mpsc::Sender<()>, JoinHandle<()>)>,
}

impl Progress {
    /// Starts with a spinner.
    pub fn start(activity: &str) -> Self {
        let bar = ProgressBar::hidden();
        let ticker = io::stderr().is_terminal().then(|| {
            let ((stop, stopped), bar) = (mpsc::channel(), bar.clone());
            let thread = thread::spawn(move || {
                let waits = |time| stopped.recv_timeout(time) == Err(RecvTimeoutError::Timeout);
                if waits(DELAY) {
                    bar.set_draw_target(ProgressDrawTarget::stderr());
                    while waits(TICK) {
                        bar.tick();
                    }
                }
            });
            (stop, thread)
        });
        let progress = Self { bar, ticker };
        progress.spin(activity);
        progress
    }

    /// Whether anyone can see it, and so whether a total is worth working out.
    pub fn is_watched(&self) -> bool {
        self.ticker.is_some()
    }

    /// Moves on to work that reports no progress.
    pub fn spin(&self, activity: &str) {
        self.show(activity, "{spinner} {msg} ({elapsed})");
    }

    /// Moves on to work that is measured in bytes.
    pub fn measure(&self, activity: &str, total_bytes: Option<u64>) {
        self.bar.set_position(0);
        self.bar.set_length(total_bytes.unwrap_or(0));
        let template = match total_bytes {
            Some(_) => "{spinner} {msg} [{wide_bar}] {bytes} of {total_bytes} ({elapsed})",
            None => "{spinner} {msg} {bytes} ({elapsed})",
        };
        self.show(activity, template);
    }

    pub fn set_bytes(&self, bytes: u64) {
        if self.is_watched() {
            self.bar.set_position(bytes);
        }
    }

    /// Writes a line above the bar.
    pub fn say(&self, message: &str) {
        self.bar.suspend(|| output::say(message));
    }

    fn show(&self, activity: &str, template: &str) {
        if let Ok(style) = ProgressStyle::with_template(template) {
            self.bar.set_style(style.progress_chars("=> "));
        }
        self.bar.set_message(activity.to_owned());
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.ticker.take() {
            drop(stop);
            let _ = thread.join();
        }
        self.bar.finish_and_clear();
    }
}
