//! Windows, and Wine. `unix` says what each function is for; the comments here say what Windows does otherwise.

use std::borrow::Cow;
use std::ffi::OsString;
use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind};
use std::os::windows::ffi::OsStrExt;
use std::os::windows::fs::{FileExt, OpenOptionsExt};
use std::os::windows::io::AsRawHandle;
use std::path::{Component, Path, PathBuf, Prefix};
use std::sync::OnceLock;
use std::time::Duration;

use tempfile::NamedTempFile;
use windows_sys::Win32::Foundation::{ERROR_ACCESS_DENIED, ERROR_SHARING_VIOLATION, FILETIME, STATUS_CONTROL_C_EXIT};
use windows_sys::Win32::Security::{DACL_SECURITY_INFORMATION, GetFileSecurityW, SetFileSecurityW};
use windows_sys::Win32::Storage::FileSystem::{
    BY_HANDLE_FILE_INFORMATION, DELETE, FILE_FLAG_DELETE_ON_CLOSE, GetFileInformationByHandle, LOCKFILE_EXCLUSIVE_LOCK,
    LOCKFILE_FAIL_IMMEDIATELY, LockFileEx, MoveFileExW,
};
use windows_sys::Win32::System::Console::{CTRL_BREAK_EVENT, CTRL_C_EVENT, CTRL_CLOSE_EVENT, SetConsoleCtrlHandler};
use windows_sys::Win32::System::IO::OVERLAPPED;
use windows_sys::Win32::System::ProcessStatus::{K32GetProcessMemoryInfo, PROCESS_MEMORY_COUNTERS};
use windows_sys::Win32::System::Threading::{ExitProcess, GetCurrentProcess, GetProcessTimes};
use windows_sys::core::BOOL;

use super::{Access, Residency};

pub const NAMES_HAVE_CASE: bool = false;
pub const TAKES_ADVICE: bool = false;

/// The pauses, in milliseconds, before each try at a file that another program has for a moment.
const PAUSES: [u64; 7] = [0, 1, 5, 20, 75, 300, 600];

/// Reads and writes at an offset. They move the file's cursor, so seek before you use that again.
pub trait Positioned {
    fn read_at(&self, out: &mut [u8], offset: u64) -> io::Result<usize>;
    fn read_exact_at(&self, out: &mut [u8], offset: u64) -> io::Result<()>;
    fn write_all_at(&self, bytes: &[u8], offset: u64) -> io::Result<()>;
}

impl Positioned for File {
    fn read_at(&self, out: &mut [u8], offset: u64) -> io::Result<usize> {
        self.seek_read(out, checked_offset(offset)?)
    }

    fn read_exact_at(&self, out: &mut [u8], offset: u64) -> io::Result<()> {
        let mut done = 0;
        while done < out.len() {
            match self.read_at(&mut out[done..], offset + done as u64)? {
                0 => return Err(io::Error::new(ErrorKind::UnexpectedEof, "failed to fill whole buffer")),
                count => done += count,
            }
        }
        Ok(())
    }

    fn write_all_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        let mut done = 0;
        while done < bytes.len() {
            match self.seek_write(&bytes[done..], checked_offset(offset + done as u64)?)? {
                0 => return Err(ErrorKind::WriteZero.into()),
                count => done += count,
            }
        }
        Ok(())
    }
}

/// Windows takes -1 for the file's end and -2 for its cursor, and a damaged file may give either as an offset.
fn checked_offset(offset: u64) -> io::Result<u64> {
    i64::try_from(offset).map(|_| offset).map_err(|_| ErrorKind::InvalidInput.into())
}

fn checked(succeeded: BOOL) -> io::Result<()> {
    if succeeded == 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// A path as a system call takes it. Its folder has the `\\?\` form, to which the limit of 260 letters does not apply.
fn wide(path: &Path) -> io::Result<Vec<u16>> {
    let path = std::path::absolute(path)?;
    let (folder, name) = path.parent().zip(path.file_name()).ok_or(ErrorKind::InvalidInput)?;
    // Some drivers of virtual disks cannot say where a folder is.
    let folder = fs::canonicalize(folder).unwrap_or_else(|_| folder.into());
    Ok(folder.join(name).as_os_str().encode_wide().chain([0]).collect())
}

/// Without the `\\?\` before a drive's letter, which users would not expect in a message.
pub fn real_path(path: &Path) -> io::Result<PathBuf> {
    // Wine would make `Z:\dev\null` of `NUL`, and call that a plain file.
    let real = if is_device_name(path) { path.into() } else { fs::canonicalize(path)? };
    let plain = real.to_str().and_then(|text| text.strip_prefix(r"\\?\")).map(PathBuf::from);
    Ok(plain.filter(|plain| std::path::absolute(plain).is_ok_and(|own| own == *plain)).unwrap_or(real))
}

/// `file:///C:/a.tif` has a slash before the drive's letter.
pub fn path_in_url(path: &str) -> &str {
    if matches!(path.as_bytes(), [b'/', b'A'..=b'Z' | b'a'..=b'z', b':', ..]) { &path[1..] } else { path }
}

pub fn legal_name(name: &str) -> Cow<'_, str> {
    let legal = name.replace(|letter: char| letter.is_control() || r#"<>:"/\|?*"#.contains(letter), "_");
    if is_device_name(legal.as_ref()) { format!("_{legal}").into() } else { legal.into() }
}

/// Such as `NUL`, `CON` and `\\.\pipe\name`. Windows is asked, because its versions differ on names such as `nul.csv`.
pub fn is_device_name(path: &Path) -> bool {
    let Ok(path) = std::path::absolute(path) else { return false };
    let Some(Component::Prefix(prefix)) = path.components().next() else { return false };
    matches!(prefix.kind(), Prefix::DeviceNS(name) if !name.as_encoded_bytes().ends_with(b":"))
}

/// The console cannot be opened for appending.
pub fn open_device(path: &Path) -> io::Result<File> {
    File::options().write(true).open(path)
}

/// Waits out the moment in which [`swap`] has no file at the path.
pub fn open_replaceable(path: &Path, options: &OpenOptions) -> io::Result<File> {
    for pause in PAUSES {
        std::thread::sleep(Duration::from_millis(pause));
        match options.open(path) {
            // The new file comes before the old one goes, so looking in this order finds one of them.
            Err(cause) if cause.kind() == ErrorKind::NotFound && (aside(path).exists() || path.exists()) => {}
            outcome => return outcome,
        }
    }
    options.open(path)
}

pub fn is_same_file(one: &File, path: &Path) -> io::Result<bool> {
    let identity = |file: &File| {
        let mut facts = BY_HANDLE_FILE_INFORMATION::default();
        // SAFETY: the handle is open, and the call only fills in `facts`.
        checked(unsafe { GetFileInformationByHandle(file.as_raw_handle(), &mut facts) })?;
        io::Result::Ok([facts.dwVolumeSerialNumber, facts.nFileIndexHigh, facts.nFileIndexLow])
    };
    Ok(identity(one)? == identity(&open_replaceable(path, File::options().read(true))?)?)
}

pub fn lock(file: &File) -> io::Result<()> {
    lock_far_byte(file, LOCKFILE_EXCLUSIVE_LOCK)
}

pub fn try_lock(file: &File) -> bool {
    lock_far_byte(file, LOCKFILE_EXCLUSIVE_LOCK | LOCKFILE_FAIL_IMMEDIATELY).is_ok()
}

/// Nobody else can read or write a range that is locked. So writers lock the byte at 2^62, which no file has.
fn lock_far_byte(file: &File, flags: u32) -> io::Result<()> {
    let mut place = OVERLAPPED::default();
    place.Anonymous.Anonymous.OffsetHigh = 1 << 30;
    // SAFETY: the handle is open and synchronous, so the call is done with `place` when it returns.
    checked(unsafe { LockFileEx(file.as_raw_handle(), flags, 0, 1, 0, &mut place) })
}

/// Copies the list of who may use the file. The writer becomes its owner. A read-only file is not to be replaced.
pub fn inherit_access(new: &NamedTempFile, old: &Path) -> io::Result<Option<&'static str>> {
    if fs::metadata(old)?.permissions().readonly() {
        return Err(io::Error::new(ErrorKind::PermissionDenied, "the file is read-only"));
    }
    let (new, old) = (wide(new.path())?, wide(old)?);
    // A list has at most 64 KiB, and its head takes a few more bytes.
    let mut list = vec![0u64; 8200];
    let (bytes, mut needed) = (size_of_val(&*list) as u32, 0);
    // SAFETY: both paths end in 0. The first call writes at most `bytes`, and the second reads what it wrote.
    let is_lost = unsafe {
        let list = list.as_mut_ptr().cast();
        // Some file systems keep no such list.
        GetFileSecurityW(old.as_ptr(), DACL_SECURITY_INFORMATION, list, bytes, &mut needed) != 0
            && SetFileSecurityW(new.as_ptr(), DACL_SECURITY_INFORMATION, list) == 0
    };
    Ok(is_lost.then_some("permissions"))
}

/// NTFS, since Windows 10, renames over a file that is open. Wine, FAT and network drives deny that, and get a [`swap`].
pub fn put_in_place(mut new: NamedTempFile, target: &Path, replace: bool) -> io::Result<File> {
    let is_code = |cause: &io::Error, code: u32| cause.raw_os_error() == Some(code as i32);
    let mut outcome = Ok(());
    for pause in PAUSES {
        std::thread::sleep(Duration::from_millis(pause));
        outcome = match if replace { fs::rename(new.path(), target) } else { rename_to_new(new.path(), target) } {
            Err(cause) if replace && is_code(&cause, ERROR_ACCESS_DENIED) => swap(new.path(), target),
            outcome => outcome,
        };
        // A virus scanner holds a new file for a moment.
        if !outcome.as_ref().is_err_and(|cause| is_code(cause, ERROR_SHARING_VIOLATION)) {
            new.disable_cleanup(outcome.is_ok());
            return outcome.map(|()| new.into_parts().0);
        }
    }
    let advice = "another program has the file open; close it there, or write to another";
    outcome.map(|()| new.into_parts().0).map_err(|_| io::Error::new(ErrorKind::ResourceBusy, advice))
}

fn rename_to_new(from: &Path, to: &Path) -> io::Result<()> {
    let (from, to) = (wide(from)?, wide(to)?);
    // SAFETY: both paths end in 0.
    checked(unsafe { MoveFileExW(from.as_ptr(), to.as_ptr(), 0) })
}

/// Replaces an open file in two steps, since it can be renamed. A kill between them leaves the old one [`aside`].
fn swap(new: &Path, target: &Path) -> io::Result<()> {
    let old = aside(target);
    fs::rename(target, &old)?;
    if let Err(cause) = fs::rename(new, target) {
        return fs::rename(&old, target).and(Err(cause));
    }
    // Readers may keep the old file for long. It waits under the temporary name, so that the next swap has room.
    remove_when_closed(if fs::rename(&old, new).is_ok() { new } else { &old });
    Ok(())
}

fn aside(path: &Path) -> PathBuf {
    let mut name = OsString::from(path);
    name.push(".k2-old");
    name.into()
}

/// Flushing a file also writes the journal that has its name.
pub fn flush_name(file: &File, _folder: &Path) -> io::Result<()> {
    file.sync_all()
}

/// An open file may keep its name until it is closed, and would keep its folder for good. So it is moved out first.
pub fn remove(path: &Path) {
    let Ok(entries) = path.read_dir() else { return remove_when_closed(path) };
    for (index, entry) in entries.flatten().enumerate() {
        let (inside, outside) = (entry.path(), path.with_added_extension(index.to_string()));
        if inside.is_file() {
            remove_when_closed(if rename_to_new(&inside, &outside).is_ok() { &outside } else { &inside });
        }
    }
    let _ = fs::remove_dir_all(path);
}

/// Unlike deleting it outright, this is allowed while the file is mapped.
fn remove_when_closed(path: &Path) {
    let _ = File::options().access_mode(DELETE).custom_flags(FILE_FLAG_DELETE_ON_CLOSE).open(path);
}

pub fn advise(_file: &File, _offset: u64, _len: u64, _access: Access) {}

/// No call says which pages of a file are in the cache, so a cold start could not be confirmed.
pub fn drop_from_cache(_file: &File) -> io::Result<Option<Residency>> {
    Ok(None)
}

/// Ctrl-C, Ctrl-Break and closing the console. Windows calls the handler on a new thread.
pub fn on_interrupt(tidy_up: fn()) -> io::Result<()> {
    static TIDY_UP: OnceLock<fn()> = OnceLock::new();

    extern "system" fn handle(event: u32) -> BOOL {
        if let (CTRL_C_EVENT | CTRL_BREAK_EVENT | CTRL_CLOSE_EVENT, Some(tidy_up)) = (event, TIDY_UP.get()) {
            tidy_up();
            // SAFETY: the default handler does the same.
            unsafe { ExitProcess(STATUS_CONTROL_C_EXIT as u32) }
        }
        0
    }

    TIDY_UP.get_or_init(|| tidy_up);
    #[cfg(feature = "formats")]
    let_sqlite_files_be_removed();
    // SAFETY: the handler is a function, which lives as long as the process.
    checked(unsafe { SetConsoleCtrlHandler(Some(handle), 1) })
}

/// SQLite opens files so that nobody can remove them, and an interrupt would leave half a GeoPackage behind.
#[cfg(feature = "formats")]
fn let_sqlite_files_be_removed() {
    use windows_sys::Win32::Foundation::HANDLE;
    use windows_sys::Win32::Security::SECURITY_ATTRIBUTES;
    use windows_sys::Win32::Storage::FileSystem::{CreateFileW, FILE_SHARE_DELETE};

    unsafe extern "system" fn open(
        name: *const u16,
        access: u32,
        sharing: u32,
        security: *const SECURITY_ATTRIBUTES,
        creation: u32,
        flags: u32,
        template: HANDLE,
    ) -> HANDLE {
        // SAFETY: the arguments are those that SQLite has for this call.
        unsafe { CreateFileW(name, access, sharing | FILE_SHARE_DELETE, security, creation, flags, template) }
    }

    // SAFETY: SQLite's table of system calls holds each as a bare function, and casts this one back to the type above.
    unsafe {
        let files = rusqlite::ffi::sqlite3_vfs_find(std::ptr::null());
        if let Some(set_call) = files.as_ref().and_then(|files| files.xSetSystemCall) {
            let open = std::mem::transmute::<*const (), unsafe extern "C" fn()>(open as *const ());
            set_call(files, c"CreateFileW".as_ptr(), Some(open));
        }
    }
}

/// Tunes the allocator for scans. That of Windows has no settings for it.
pub fn keep_freed_memory() {}

/// The most memory that this process has had resident, mapped pages included.
pub fn peak_memory_bytes() -> u64 {
    let mut counters = PROCESS_MEMORY_COUNTERS::default();
    // SAFETY: the call only fills in `counters`, whose size it is given.
    unsafe { K32GetProcessMemoryInfo(GetCurrentProcess(), &mut counters, size_of_val(&counters) as u32) };
    counters.PeakWorkingSetSize as u64
}

/// The processor time that all threads of this process have taken.
pub fn processor_time() -> Duration {
    let [mut start, mut end, mut kernel, mut user] = [FILETIME::default(); 4];
    // SAFETY: the call only fills in the four times.
    unsafe { GetProcessTimes(GetCurrentProcess(), &mut start, &mut end, &mut kernel, &mut user) };
    let ticks = |time: FILETIME| u64::from(time.dwHighDateTime) << 32 | u64::from(time.dwLowDateTime);
    Duration::from_nanos(100 * (ticks(kernel) + ticks(user)))
}
