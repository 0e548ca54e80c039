//! Notes and progress bars, on standard error.

use alpha_cng::GraphBuilder;
use indicatif::{ProgressBar, ProgressStyle};
use std::io::Write;
use std::ops::ControlFlow;
use std::time::Duration;

/// Unlike `eprintln!`, this does not panic when standard error is closed.
pub fn note(message: impl std::fmt::Display) {
    let _ = writeln!(std::io::stderr(), "{message}");
}

/// Runs `work` with settings that report to a bar. The bar shows only on a terminal.
pub fn with_bar<T>(graph: GraphBuilder, work: impl FnOnce(GraphBuilder) -> T) -> T {
    let style =
        ProgressStyle::with_template("{msg:20} {wide_bar} {percent:>3}% {elapsed}").expect("the template is valid");
    let bar = ProgressBar::new(1).with_style(style);
    let shown = bar.clone();
    let outcome = work(graph.on_progress(move |progress| {
        if progress.done == 0 {
            shown.set_message(progress.phase);
            shown.set_length(progress.total as u64);
        }
        shown.set_position(progress.done as u64);
        ControlFlow::Continue(())
    }));
    bar.finish_and_clear();
    outcome
}

/// Runs `work`, which cannot tell how far it has come, with a spinner. It shows only on a terminal.
pub fn with_spinner<T>(message: &'static str, work: impl FnOnce() -> T) -> T {
    let spinner = ProgressBar::new_spinner().with_message(message);
    if !spinner.is_hidden() {
        spinner.enable_steady_tick(Duration::from_millis(200));
    }
    let outcome = work();
    spinner.finish_and_clear();
    outcome
}
