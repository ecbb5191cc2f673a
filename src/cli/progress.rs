//! A progress bar on stderr. It shows only on a terminal, and only after a delay, so that a short job
//! shows none.

use std::sync::LazyLock;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

const DELAY: Duration = Duration::from_millis(500);

/// The bar is global because everything else that prints, the log included, must hide it first.
static BAR: LazyLock<ProgressBar> = LazyLock::new(ProgressBar::hidden);

/// Shows the bytes read so far: as a bar if the total is known, and otherwise beside a spinner.
pub fn update(read: u64, total: Option<u64>) {
    if BAR.is_finished() || BAR.elapsed() < DELAY {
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

/// Hides the bar while `print` runs.
pub fn around<T>(print: impl FnOnce() -> T) -> T {
    BAR.suspend(print)
}
