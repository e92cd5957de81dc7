//! Failures as Windows has them: console events, kills, and files that other programs hold.

use std::ffi::{c_char, c_void};
use std::fs::{self, File};
use std::os::windows::fs::OpenOptionsExt;
use std::os::windows::io::{AsRawHandle, HandleOrNull, OwnedHandle};
use std::process::Command;
use std::ptr::{null, null_mut, without_provenance};

use k2store::StoreBuilder;
use windows_sys::Win32::Foundation::STATUS_CONTROL_C_EXIT;
use windows_sys::Win32::Storage::FileSystem::FILE_SHARE_READ;
use windows_sys::Win32::System::Console::{CTRL_BREAK_EVENT, CTRL_C_EVENT, CTRL_CLOSE_EVENT, SetConsoleCtrlHandler};
use windows_sys::Win32::System::Threading::{CreateRemoteThread, LPTHREAD_START_ROUTINE};

use super::{k2, notes_of, partial_files, store, writing};
use crate::TestStore;
use crate::change::{files_beside, names};

pub const INTERRUPTS: [u32; 3] = [CTRL_C_EVENT, CTRL_BREAK_EVENT, CTRL_CLOSE_EVENT];

unsafe extern "system" {
    fn GetModuleHandleA(name: *const c_char) -> *mut c_void;
    fn GetProcAddress(module: *mut c_void, name: *const c_char) -> LPTHREAD_START_ROUTINE;
}

/// Sends `event` once the command has a partial file, and checks that it dies of it and leaves none.
///
/// A console would send it to the tests too. So this does what a console does, for the one child: it starts a thread
/// there in `CtrlRoutine`, which has the same address in every process.
pub fn interrupt(mut command: Command, file: &TestStore, event: u32) {
    // SAFETY: it only clears a flag. Tests that run in the background would pass on an ignored Ctrl-C.
    unsafe { SetConsoleCtrlHandler(None, 0) };
    let mut child = writing(&mut command, file);
    // SAFETY: the process is our own child, and the routine takes the event's number in place of a pointer.
    let thread = unsafe {
        let routine = GetProcAddress(GetModuleHandleA(c"kernelbase".as_ptr()), c"CtrlRoutine".as_ptr());
        let event = without_provenance(event as usize);
        let thread = CreateRemoteThread(child.as_raw_handle(), null(), 0, routine, event, 0, null_mut());
        HandleOrNull::from_raw_handle(thread)
    };
    OwnedHandle::try_from(thread).unwrap();
    assert_eq!((child.wait().unwrap().code(), partial_files(file)), (Some(STATUS_CONTROL_C_EXIT), 0));
}

#[test]
fn a_kill_leaves_the_old_store_and_its_stray_is_removed() {
    let file = store();
    let before = file.read();
    fs::copy("data/sample/relief.tif", file.folder.path().join("relief.tif")).unwrap();
    // The lock keeps the build from finishing.
    let lock = File::open(&file.path).unwrap();
    lock.lock().unwrap();
    let mut child = writing(&mut k2(&file, "build store.k2 --raster relief.tif --force"), &file);
    child.kill().and_then(|()| child.wait()).unwrap();
    drop(lock);
    assert!(file.read() == before && partial_files(&file) == 1);
    StoreBuilder::new().remove("shapes").update(&file.path).unwrap();
    assert_eq!((names(&file.open()), partial_files(&file)), (vec!["patchwork"], 0));
}

#[test]
fn a_file_that_another_program_holds_is_left_as_it_is() {
    let file = store();
    let table = file.folder.path().join("out.csv");
    fs::write(&table, "old").unwrap();
    // As a spreadsheet holds it.
    let held = File::options().read(true).share_mode(FILE_SHARE_READ).open(&table).unwrap();
    let notes = String::from_utf8(k2(&file, "join store.k2 -o out.csv").output().unwrap().stderr).unwrap();
    assert!(notes.contains(r"\out.csv") && notes.contains("another program has the file open"), "{notes}");
    assert!(!notes.contains(r"\\?\"), "{notes}");
    assert_eq!((fs::read(&table).unwrap(), files_beside(&file)), (b"old".into(), 1));
    drop(held);
    assert!(!notes_of(&mut k2(&file, "join store.k2 -o out.csv")).contains("warning"));
}

#[test]
fn a_read_only_store_is_not_changed() {
    let file = store();
    let (before, writable) = (file.read(), file.path.metadata().unwrap().permissions());
    let mut read_only = writable.clone();
    read_only.set_readonly(true);
    fs::set_permissions(&file.path, read_only).unwrap();
    let error = StoreBuilder::new().remove("shapes").update(&file.path).unwrap_err().to_string();
    fs::set_permissions(&file.path, writable).unwrap();
    assert!(error.contains("read-only"), "{error}");
    assert!(file.read() == before && files_beside(&file) == 0);
}
