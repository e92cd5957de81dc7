//! `k2`: flags in, and text and maps out.

mod bench;
mod choices;
mod cli;
mod console;
mod map;
mod output;
mod queries;
mod render;
#[path = "../shell/mod.rs"]
mod shell;
mod sources;
mod stores;

use std::ffi::OsString;
use std::path::Path;
use std::process::ExitCode;

use k2store::{Error, ErrorKind};

k2store::use_portable_maths!();

fn usage(message: impl Into<String>) -> Error {
    ErrorKind::InvalidArgument(message.into()).into()
}

/// `--labels` may stand alone before the STORE, so its own file needs an `=`. A table is no store, and gets one here.
fn with_labels_joined(words: impl Iterator<Item = OsString>) -> Vec<OsString> {
    let is_table = |word: &OsString| {
        let extension = Path::new(word).extension().unwrap_or_default();
        !word.as_encoded_bytes().starts_with(b"-")
            && ["csv", "tsv", "txt"].iter().any(|known| extension.eq_ignore_ascii_case(known))
    };
    let mut joined: Vec<OsString> = Vec::new();
    for word in words {
        match joined.last_mut() {
            Some(flag) if flag == "--labels" && is_table(&word) => flag.extend([OsString::from("="), word]),
            _ => joined.push(word),
        }
    }
    joined
}

fn main() -> ExitCode {
    let command = shell::arguments::<cli::Cli>(with_labels_joined(std::env::args_os())).command;
    k2store::raw::keep_freed_memory();
    k2store::tidy_up_on_signals();
    k2store::silence_parser_panics();
    let console = console::Console::new();
    let outcome = command.run(&console);
    console.clear();
    shell::exit_code("k2", outcome)
}
