//! Files and folders that have a name only while work goes on, and that an interrupt must not leave behind.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Mutex, MutexGuard, Once};

use tempfile::TempDir;

use super::locked;
use crate::model::error::{AtPath, Result};
use crate::system;

static IS_WANTED: AtomicBool = AtomicBool::new(false);
static PATHS: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

/// Makes Ctrl-C, `SIGTERM` and `SIGHUP` remove any unfinished file before they end the process. On Windows, so do
/// Ctrl-C, Ctrl-Break and closing the console.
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
    WATCH.call_once(|| drop(system::on_interrupt(tidy_up)));
    let mut paths = paths();
    let created = create()?;
    let path = created.as_ref().to_path_buf();
    paths.push(path.clone());
    Ok((created, Listed(Some(path))))
}

/// Does steps between which no signal is acted on. They must not make or drop a [`Listed`].
pub(super) fn uninterrupted<T>(steps: impl FnOnce() -> T) -> T {
    let _held = IS_WANTED.load(SeqCst).then(paths);
    steps()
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

    /// A place in it for a file that is called `name` elsewhere. Only the last part of that name counts.
    pub fn path_for(&self, name: &str) -> PathBuf {
        let last_part = Path::new(name).file_name().and_then(|part| part.to_str());
        self.path().join(&*system::legal_name(last_part.unwrap_or("file")))
    }
}

impl Drop for TransientFolder {
    fn drop(&mut self) {
        // A reader may outlast the folder, and Windows would then keep both.
        system::remove(self.path());
    }
}

fn paths() -> MutexGuard<'static, Vec<PathBuf>> {
    locked(&PATHS)
}

fn tidy_up() {
    let paths = paths();
    paths.iter().for_each(|path| system::remove(path));
    // Held to the end, so that no other thread makes another file or reports the loss of one.
    std::mem::forget(paths);
}
