//! Warnings and progress, on standard error.

use std::io::{IsTerminal, Write};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use k2store::frontend::{in_shell_terms, printable};
use k2store::{Observer, Warning};

/// Work that ends sooner shows no bar.
const PATIENCE: Duration = Duration::from_millis(300);

pub struct Console {
    started: Instant,
    is_terminal: bool,
    bar: Mutex<Option<ProgressBar>>,
}

impl Console {
    pub fn new() -> Arc<Self> {
        Arc::new(Self { started: Instant::now(), is_terminal: std::io::stderr().is_terminal(), bar: Mutex::new(None) })
    }

    /// Takes the bar off the screen, until the next progress.
    pub fn clear(&self) {
        if let Some(bar) = self.bar.lock().unwrap_or_else(PoisonError::into_inner).take() {
            bar.finish_and_clear();
        }
    }

    pub fn note(&self, line: &str) {
        self.clear();
        // With standard error gone there is nobody left to tell.
        let _ = writeln!(std::io::stderr(), "{}", printable(line));
    }
}

impl Observer for Console {
    fn notice(&self, warning: &Warning) {
        self.note(&format!("k2: warning: {}", in_shell_terms(&warning.message)));
    }

    fn progress(&self, task: &str, done: u64, total: Option<u64>) {
        if !self.is_terminal || self.started.elapsed() < PATIENCE {
            return;
        }
        if total == Some(done) {
            return self.clear();
        }
        let mut slot = self.bar.lock().unwrap_or_else(PoisonError::into_inner);
        let task = printable(task).into_owned();
        slot.take_if(|bar| bar.message() != task).inspect(ProgressBar::finish_and_clear);
        let bar = slot.get_or_insert_with(|| {
            let template =
                if total.is_some() { "{msg} {wide_bar} {percent:>3}% {eta}" } else { "{spinner} {msg} {human_pos}" };
            let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
            ProgressBar::new(total.unwrap_or(u64::MAX)).with_style(style).with_message(task).with_position(done)
        });
        bar.set_position(done);
    }
}
