//! A progress bar on stderr. It shows only on a terminal, and only once a job has proved long.

use std::sync::LazyLock;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

const QUIET_AT_FIRST: Duration = Duration::from_millis(500);

/// One for the process, since all else that prints must make way for it.
static BAR: LazyLock<ProgressBar> = LazyLock::new(ProgressBar::hidden);

/// Shows how many bytes are read, of how many if that is known.
pub fn update(read: u64, total: Option<u64>) {
    if BAR.is_finished() || BAR.elapsed() < QUIET_AT_FIRST {
        return;
    }
    if BAR.is_hidden() {
        let template = match total {
            Some(_) => "{bar:30} {binary_bytes} of {binary_total_bytes}, {eta} left",
            None => "{spinner} {binary_bytes}",
        };
        BAR.set_style(
            ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()),
        );
        BAR.set_draw_target(ProgressDrawTarget::stderr());
    }
    BAR.set_length(total.unwrap_or(read));
    BAR.set_position(read);
}

pub fn finish() {
    BAR.finish_and_clear();
}

/// Prints with the bar out of the way.
pub fn around<T>(print: impl FnOnce() -> T) -> T {
    BAR.suspend(print)
}
