//! Files and folders that have a name only while work goes on, and that an interrupt must not leave behind.

use std::fs;
use std::io::{self, Read};
use std::os::fd::IntoRawFd;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering::SeqCst};
use std::sync::{Mutex, MutexGuard, Once, PoisonError};

use libc::c_int;
use tempfile::TempDir;

use crate::model::error::{AtPath, Result};

const SIGNALS: [c_int; 3] = [libc::SIGINT, libc::SIGTERM, libc::SIGHUP];

static IS_WANTED: AtomicBool = AtomicBool::new(false);
static PATHS: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());
/// The socket on which the handler wakes the thread that tidies up.
static ALARM: AtomicI32 = AtomicI32::new(-1);

/// Makes Ctrl-C, `SIGTERM` and `SIGHUP` remove any unfinished file before they end the process.
///
/// It is for a program that leaves those signals at their defaults. One that handles them should cancel the work
/// through its [`Observer`](crate::Observer), which removes the files too.
pub fn tidy_up_on_signals() {
    IS_WANTED.store(true, SeqCst);
}

/// Keeps a path on the list of those that a signal removes.
pub(crate) struct Listed(Option<PathBuf>);

/// Calls `create`, and lists the path of what it made. No signal is acted on between the two.
pub(super) fn listed<T: AsRef<Path>>(create: impl FnOnce() -> io::Result<T>) -> io::Result<(T, Listed)> {
    if !IS_WANTED.load(SeqCst) {
        return Ok((create()?, Listed(None)));
    }
    static WATCH: Once = Once::new();
    // Without a thread to spare, the work goes on and the signals keep their defaults.
    WATCH.call_once(|| drop(watch_for_signals()));
    let mut paths = paths();
    let created = create()?;
    let path = created.as_ref().to_path_buf();
    paths.push(path.clone());
    Ok((created, Listed(Some(path))))
}

impl Drop for Listed {
    fn drop(&mut self) {
        if let Some(own) = &self.0 {
            paths().retain(|path| path != own);
        }
    }
}

/// A folder in the system's temporary one, which goes when it is dropped.
pub(crate) struct TransientFolder {
    folder: TempDir,
    _listed: Listed,
}

impl TransientFolder {
    pub fn new() -> Result<Self> {
        let (folder, _listed) = listed(tempfile::tempdir).at(&std::env::temp_dir())?;
        Ok(Self { folder, _listed })
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }
}

fn paths() -> MutexGuard<'static, Vec<PathBuf>> {
    PATHS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A handler may neither lock nor allocate, so it hands the signal to a thread: Bernstein's self-pipe trick.
fn watch_for_signals() -> io::Result<()> {
    let (alarm, mut listener) = UnixStream::pair()?;
    alarm.set_nonblocking(true)?;
    std::thread::Builder::new().spawn(move || {
        let mut signal = [0];
        if listener.read_exact(&mut signal).is_ok() {
            tidy_up_and_die(signal[0].into());
        }
    })?;
    ALARM.store(alarm.into_raw_fd(), SeqCst);
    for signal in SIGNALS {
        // SAFETY: zeros are a valid `sigaction`, which the first call only fills in. The handler is async-signal-safe.
        unsafe {
            let mut current = std::mem::zeroed::<libc::sigaction>();
            libc::sigaction(signal, std::ptr::null(), &mut current);
            // Under `nohup`, for one, the signal is to stay ignored.
            if current.sa_sigaction == libc::SIG_DFL {
                libc::signal(signal, sound_alarm as extern "C" fn(c_int) as libc::sighandler_t);
            }
        }
    }
    Ok(())
}

extern "C" fn sound_alarm(signal: c_int) {
    let byte = signal as u8;
    // SAFETY: the descriptor is never closed, and the byte outlives the call.
    unsafe { libc::write(ALARM.load(SeqCst), (&raw const byte).cast(), 1) };
}

fn tidy_up_and_die(signal: c_int) {
    // Held to the end, so that no other thread makes another file or reports the loss of one.
    let paths = paths();
    for path in paths.iter() {
        let _ = fs::remove_file(path).or_else(|_| fs::remove_dir_all(path));
    }
    // SAFETY: neither call touches our memory. Dying of the signal itself tells a shell to stop its script too.
    unsafe {
        libc::signal(signal, libc::SIG_DFL);
        libc::raise(signal);
    }
}
