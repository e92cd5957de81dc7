//! `k2`: builds stores and queries them.

mod args;
mod bench;
mod cli;
mod commands;
mod console;
mod layers;
mod output;
mod render;

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    let command = cli::Cli::parse().command;
    k2store::frontend::silence_contained_panics();
    let console = console::Console::new();
    let outcome = commands::run(command, &console);
    console.clear();
    k2store::frontend::exit_code("k2", outcome)
}
