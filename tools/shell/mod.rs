//! What `k2` and `k2dump` do alike: word messages, print and exit.

use std::ffi::OsString;
use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use k2store::{Error, ErrorKind, Message, Remedy, Report, Result, Setting};

/// Parses the command line. An error in it is reported without the secrets of any URL that it quotes.
pub fn arguments<T: clap::Parser>(words: Vec<OsString>) -> T {
    T::try_parse_from(&words).unwrap_or_else(|error| {
        let shown = words.iter().map(|word| worded(&word.to_string_lossy().into_owned().into()));
        // Where the fault lay in a secret, only its kind can be told.
        let bare = || clap::Error::new(error.kind()).with_cmd(&T::command());
        T::try_parse_from(shown).err().unwrap_or_else(bare).exit()
    })
}

/// Text with whatever a terminal would act on spelled out.
pub fn printable(text: &str) -> String {
    Report::from(text).to_string()
}

/// A message with its remedies as flags and commands.
pub fn worded(message: &Message) -> String {
    let flag = |setting: &Setting| format!("--{}", setting.name().replace('_', "-"));
    message.worded(|remedy| match remedy {
        Remedy::Set(setting) | Remedy::TurnOn(setting) => Some(flag(setting)),
        Remedy::SetTo(Setting::Labels, file) => Some(format!("`--labels={file}`")),
        Remedy::SetTo(setting, value) => Some(format!("`{} {value}`", flag(setting))),
        Remedy::Build => Some("`k2 build`".into()),
        Remedy::Add => Some("`k2 add`".into()),
        Remedy::NameLayer => Some("NAME=FILE".into()),
        _ => None,
    })
}

/// Writes a line to standard output. Unlike `println!`, it does not panic on a closed pipe.
pub fn print(line: impl Display) -> Result<()> {
    let mut out = io::stdout().lock();
    writeln!(out, "{line}").and_then(|()| out.flush()).map_err(|cause| Error::io("standard output", cause))
}

pub fn print_report(report: &Report, as_json: bool) -> Result<()> {
    if as_json { print(report.to_json().trim_end()) } else { print(report) }
}

/// Reports any error. 0 is success or a closed pipe, 1 is bad data or I/O, and 2 is bad usage.
pub fn exit_code(program: &str, outcome: Result<()>) -> ExitCode {
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    let code = match error.kind() {
        ErrorKind::Io { cause, .. } if cause.kind() == io::ErrorKind::BrokenPipe => return ExitCode::SUCCESS,
        ErrorKind::InvalidArgument(_) => 2,
        _ => 1,
    };
    let text = worded(&error.message());
    let lines = Vec::from_iter(lines_of(&text).into_iter().map(printable));
    let _ = writeln!(io::stderr(), "{program}: error: {}", lines.join("\n"));
    ExitCode::from(code)
}

/// An error is one line, whatever it quotes. One about an expression ends with two more: its text, and marks under that.
fn lines_of(error: &str) -> Vec<&str> {
    match Vec::from_iter(error.rsplitn(3, '\n'))[..] {
        [marks, expression, cause] if marks.trim_start().bytes().all(|mark| mark == b'^') && marks.ends_with('^') => {
            vec![cause, expression, marks]
        }
        _ => vec![error],
    }
}
