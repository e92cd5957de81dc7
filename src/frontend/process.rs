//! What the two programs do alike: print, exit, and see how much memory they took.

use std::io::{self, Write};
use std::process::ExitCode;

use super::report::printable;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::message::{Message, Remedy, Setting};

/// What messages call it.
pub const STANDARD_OUTPUT: &str = "standard output";

/// Writes to standard output. Unlike `print!`, it does not panic on a closed pipe.
pub fn print(text: &str) -> Result<()> {
    let mut out = io::stdout().lock();
    out.write_all(text.as_bytes()).and_then(|()| out.flush()).map_err(|cause| Error::io(STANDARD_OUTPUT, cause))
}

/// A message with its remedies as flags and commands.
pub fn in_shell_terms(message: &Message) -> String {
    let flag = |setting: &Setting| format!("--{}", setting.name().replace('_', "-"));
    message.worded(|remedy| match remedy {
        Remedy::Set(setting) | Remedy::TurnOn(setting) => Some(flag(setting)),
        Remedy::SetTo(setting, value) => Some(format!("`{} {value}`", flag(setting))),
        Remedy::Build => Some("`k2 build`".into()),
        Remedy::Add => Some("`k2 add`".into()),
        Remedy::NameLayer => Some("NAME=FILE".into()),
    })
}

/// Reports any error. 0 is success or a closed pipe, 1 is bad data or I/O, and 2 is bad usage.
pub fn exit_code(program: &str, outcome: Result<()>) -> ExitCode {
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    let code = match error.kind() {
        ErrorKind::Io { cause, .. } if cause.kind() == io::ErrorKind::BrokenPipe => return ExitCode::SUCCESS,
        ErrorKind::InvalidArgument(_) => 2,
        _ => 1,
    };
    let _ = writeln!(io::stderr(), "{program}: error: {}", printable(&in_shell_terms(&error.message())));
    ExitCode::from(code)
}

/// The most memory that this process has had resident, mapped pages included.
pub fn peak_memory_bytes() -> u64 {
    // Linux's `getrusage` would count the peak of the process that started this one.
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kibibytes =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.trim_end_matches("kB").trim().parse::<u64>().ok());
    kibibytes.map(|size| size << 10).unwrap_or_else(|| {
        // SAFETY: `rusage` is plain numbers, for which zeros are valid, and the call only fills it in.
        let peak = unsafe {
            let mut usage = std::mem::zeroed::<libc::rusage>();
            libc::getrusage(libc::RUSAGE_SELF, &mut usage);
            usage.ru_maxrss as u64
        };
        if cfg!(target_vendor = "apple") { peak } else { peak << 10 }
    })
}
