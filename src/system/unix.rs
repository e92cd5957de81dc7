//! Linux, macOS and the BSDs.

use std::borrow::Cow;
use std::fs::{self, File, OpenOptions};
use std::io::{self, Read};
use std::os::fd::IntoRawFd;
/// Reads and writes at an offset. On Windows they move the file's cursor, so seek before you use that again.
pub use std::os::unix::fs::FileExt as Positioned;
use std::os::unix::fs::{MetadataExt, fchown};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicI32, Ordering::SeqCst};
use std::time::Duration;

use libc::c_int;
use tempfile::NamedTempFile;

use super::{Access, Residency};

/// Whether a pattern tells `a.tif` from `A.TIF`.
pub const NAMES_HAVE_CASE: bool = true;
/// Whether [`advise`] does anything.
pub const TAKES_ADVICE: bool = cfg!(any(target_os = "linux", target_os = "android", target_os = "freebsd"));

/// The absolute path of a file that exists, with no link in it.
pub fn real_path(path: &Path) -> io::Result<PathBuf> {
    fs::canonicalize(path)
}

/// The path that a `file://` URL has after its host.
pub fn path_in_url(path: &str) -> &str {
    path
}

/// A file's name from an archive or a URL, changed so that a plain file can have it here.
pub fn legal_name(name: &str) -> Cow<'_, str> {
    name.into()
}

/// Whether the path names a device, such as /dev/null.
pub fn is_device_name(path: &Path) -> bool {
    path.starts_with("/dev") && !path.starts_with("/dev/shm")
}

/// Opens a device or a named pipe for writing.
pub fn open_device(path: &Path) -> io::Result<File> {
    // /dev/stdout may stand for a file that the shell appends to.
    File::options().append(true).open(path)
}

/// Opens a file that another writer may be [replacing](put_in_place).
pub fn open_replaceable(path: &Path, options: &OpenOptions) -> io::Result<File> {
    options.open(path)
}

pub fn is_same_file(one: &File, path: &Path) -> io::Result<bool> {
    let (open, named) = (one.metadata()?, fs::metadata(path)?);
    Ok(open.dev() == named.dev() && open.ino() == named.ino())
}

/// Waits for the writers' lock, which readers do not notice. It lasts until the file is closed.
pub fn lock(file: &File) -> io::Result<()> {
    file.lock()
}

/// Takes the writers' lock if it is free, and says whether it was.
pub fn try_lock(file: &File) -> bool {
    file.try_lock().is_ok()
}

/// Gives a new file the owner and the permissions of the one that it will replace, and names what it could not.
pub fn inherit_access(new: &NamedTempFile, old: &Path) -> io::Result<Option<&'static str>> {
    let (file, old) = (new.as_file(), fs::metadata(old)?);
    let new = file.metadata()?;
    // The owner first, since a change of owner clears some permission bits. Only root may give a file away.
    let has_group = new.gid() == old.gid() || fchown(file, None, Some(old.gid())).is_ok();
    let has_owner = new.uid() == old.uid() || fchown(file, Some(old.uid()), None).is_ok();
    file.set_permissions(old.permissions())?;
    Ok(match (has_owner, has_group) {
        (true, true) => None,
        (true, false) => Some("group"),
        (false, true) => Some("owner"),
        (false, false) => Some("owner and group"),
    })
}

/// Renames a file to `target`. Whoever has the old file open keeps it. Without `replace`, an old file is an error.
pub fn put_in_place(new: NamedTempFile, target: &Path, replace: bool) -> io::Result<File> {
    if replace { new.persist(target) } else { new.persist_noclobber(target) }.map_err(|failure| failure.error)
}

/// Makes the name of a file in `folder` outlast a power cut.
pub fn flush_name(_file: &File, folder: &Path) -> io::Result<()> {
    match File::open(folder)?.sync_all() {
        // Some file systems have no such thing.
        Err(cause) if matches!(cause.kind(), io::ErrorKind::InvalidInput | io::ErrorKind::Unsupported) => Ok(()),
        outcome => outcome,
    }
}

/// Removes a file or a folder of files if it can, even while they are open or mapped.
pub fn remove(path: &Path) {
    let _ = fs::remove_file(path).or_else(|_| fs::remove_dir_all(path));
}

/// Tells the page cache how a range will be read. A `len` of 0 means the rest of the file.
pub fn advise(file: &File, offset: u64, len: u64, access: Access) {
    #[cfg(any(target_os = "linux", target_os = "android", target_os = "freebsd"))]
    let _ = match access {
        Access::Random => fadvise(file, offset, len, libc::POSIX_FADV_RANDOM),
        Access::WillNeed => fadvise(file, offset, len, libc::POSIX_FADV_WILLNEED),
    };
    let _ = (file, offset, len, access);
}

#[cfg(any(target_os = "linux", target_os = "android", target_os = "freebsd"))]
fn fadvise(file: &File, offset: u64, len: u64, advice: c_int) -> io::Result<()> {
    use std::os::fd::AsRawFd;
    // SAFETY: the descriptor is open, and the call touches no memory of ours.
    match unsafe { libc::posix_fadvise(file.as_raw_fd(), offset as libc::off_t, len as libc::off_t, advice) } {
        0 => Ok(()),
        code => Err(io::Error::from_raw_os_error(code)),
    }
}

/// Asks the page cache to drop a file, and counts what it kept. `None` if the system has no way to do both.
pub fn drop_from_cache(file: &File) -> io::Result<Option<Residency>> {
    if !TAKES_ADVICE {
        return Ok(None);
    }
    // Dirty pages are not dropped.
    file.sync_all()?;
    #[cfg(any(target_os = "linux", target_os = "android", target_os = "freebsd"))]
    fadvise(file, 0, 0, libc::POSIX_FADV_DONTNEED)?;
    let map = super::map(file)?;
    // SAFETY: sysconf has no preconditions.
    let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
    let mut flags = vec![0u8; map.len().div_ceil(page)];
    // SAFETY: the range is our own mapping, and `flags` has a byte for each of its pages.
    if unsafe { libc::mincore(map.as_ptr() as *mut libc::c_void, map.len(), flags.as_mut_ptr().cast()) } != 0 {
        return Err(io::Error::last_os_error());
    }
    Ok(Some(Residency { in_memory: flags.iter().filter(|&&flag| flag & 1 == 1).count(), all: flags.len() }))
}

/// The socket on which the handler wakes the thread that tidies up.
static ALARM: AtomicI32 = AtomicI32::new(-1);

/// Has another thread call `tidy_up` when the process is interrupted, and then end it as the interrupt would have.
///
/// A handler may neither lock nor allocate, so it hands the signal to a thread: Bernstein's self-pipe trick.
pub fn on_interrupt(tidy_up: fn()) -> io::Result<()> {
    let (alarm, mut listener) = UnixStream::pair()?;
    alarm.set_nonblocking(true)?;
    std::thread::Builder::new().spawn(move || {
        let mut signal = [0];
        if listener.read_exact(&mut signal).is_ok() {
            tidy_up();
            // SAFETY: neither call touches our memory. Dying of the signal itself tells a shell to stop its script too.
            unsafe {
                libc::signal(signal[0].into(), libc::SIG_DFL);
                libc::raise(signal[0].into());
            }
        }
    })?;
    ALARM.store(alarm.into_raw_fd(), SeqCst);
    for signal in [libc::SIGINT, libc::SIGTERM, libc::SIGHUP] {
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

/// Tunes the allocator for scans. Call it first in `main`.
///
/// A scan frees and takes the same few megabytes again and again. By default glibc gives them back to the system each
/// time, and a fifth of the scan then goes on page faults.
///
/// It also gives each thread a heap of its own. Threads take uneven shares of each stage, so every heap would grow to hold a
/// whole stage. A few threads to a heap keep memory level, and seldom wait for each other.
pub fn keep_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it only sets three limits.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 16 << 20);
        const CORES_PER_HEAP: usize = 4;
        let heaps = std::thread::available_parallelism().map_or(1, |cores| cores.get().div_ceil(CORES_PER_HEAP));
        libc::mallopt(libc::M_ARENA_MAX, heaps as i32);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 64 << 20);
    }
}

fn usage() -> libc::rusage {
    // SAFETY: `rusage` is plain numbers, for which zeros are valid, and the call only fills it in.
    unsafe {
        let mut usage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_SELF, &mut usage);
        usage
    }
}

/// The most memory that this process has had resident, mapped pages included.
pub fn peak_memory_bytes() -> u64 {
    // Linux's `getrusage` would count the peak of the process that started this one.
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    if let Some(kibibytes) = line.and_then(|line| line.trim_end_matches("kB").trim().parse::<u64>().ok()) {
        return kibibytes << 10;
    }
    let peak = usage().ru_maxrss as u64;
    if cfg!(target_vendor = "apple") { peak } else { peak << 10 }
}

/// The processor time that all threads of this process have taken.
pub fn processor_time() -> Duration {
    let duration = |time: libc::timeval| Duration::new(time.tv_sec as u64, time.tv_usec as u32 * 1000);
    let usage = usage();
    duration(usage.ru_utime) + duration(usage.ru_stime)
}
