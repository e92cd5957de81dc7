//! `k2`: flags in, and text and maps out.

mod bench;
mod choices;
mod cli;
mod console;
mod map;
mod memory;
mod output;
mod queries;
mod render;
#[path = "../shell/mod.rs"]
mod shell;
mod sources;
mod stores;

use std::process::ExitCode;

use k2store::{Error, ErrorKind};

fn usage(message: impl Into<String>) -> Error {
    ErrorKind::InvalidArgument(message.into()).into()
}

fn main() -> ExitCode {
    let command = shell::arguments::<cli::Cli>().command;
    k2store::tidy_up_on_signals();
    k2store::silence_parser_panics();
    let console = console::Console::new();
    let outcome = command.run(&console);
    console.clear();
    shell::exit_code("k2", outcome)
}
