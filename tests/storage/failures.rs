//! Systems that refuse a thread, a lock or a flush, and users who press Ctrl-C.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::Command;
use std::time::Duration;

use k2store::{CellBlock, CellType, ErrorKind, Layout, RasterInput, RasterSource, RasterSpec, StoreBuilder};

use crate::{TestStore, frozen_path, samples};

fn store() -> TestStore {
    TestStore::new(samples::pair(samples::patchwork([40, 135]), Layout::Blocks, 30))
}

fn k2(file: &TestStore, line: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_k2"));
    command.args(line.split(' ')).current_dir(file.folder.path());
    command
}

/// What a command that must succeed says on standard error.
#[track_caller]
fn notes_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let notes = String::from_utf8_lossy(&output.stderr).into_owned();
    assert!(output.status.success(), "{notes}");
    notes
}

fn partial_files(file: &TestStore) -> usize {
    let entries = file.folder.path().read_dir().unwrap().flatten();
    entries.filter(|entry| entry.file_name().to_string_lossy().contains(".partial")).count()
}

#[test]
fn work_goes_on_when_no_thread_can_start() {
    let file = store();
    for name in ["relief.tif", "countries.geojson"] {
        fs::copy(format!("data/sample/{name}"), file.folder.path().join(name)).unwrap();
    }
    let lines =
        ["build s.k2 --raster relief.tif --vector countries.geojson --force", "zonal s.k2", "join s.k2", "verify s.k2"];
    for line in lines.map(|line| format!("{line} --threads 4")) {
        let expected = k2(&file, &line).output().unwrap();
        // No stack of this size can be mapped.
        let found = k2(&file, &line).env("RUST_MIN_STACK", (1u64 << 60).to_string()).output().unwrap();
        assert!(found.status.success() && found.stdout == expected.stdout, "{line}: {found:?}");
    }
}

/// Makes root's process heed permissions, as any other user's does.
#[cfg(target_os = "linux")]
fn unprivileged(mut command: Command) -> Command {
    const CHOWN_AND_OVERRIDE: [libc::c_ulong; 3] = [0, 1, 2];
    // SAFETY: `prctl` is async-signal-safe, and changes only the child.
    unsafe {
        command.pre_exec(|| {
            for capability in CHOWN_AND_OVERRIDE {
                libc::prctl(libc::PR_CAPBSET_DROP, capability, 0, 0, 0);
            }
            Ok(())
        });
    }
    command
}

#[test]
#[cfg(target_os = "linux")]
fn a_folder_that_cannot_be_flushed_is_a_warning() {
    let file = store();
    let set_mode = |mode| fs::set_permissions(file.folder.path(), Permissions::from_mode(mode)).unwrap();
    set_mode(0o300);
    let lines = ["join store.k2 -o out.csv", "join store.k2 -o out.fgb", "remove store.k2 shapes"];
    let notes = lines.map(|line| notes_of(&mut unprivileged(k2(&file, line))));
    set_mode(0o700);
    assert!(notes.iter().all(|notes| notes.contains("could not be flushed")), "{notes:?}");
    assert_eq!(file.open().vectors().len(), 0);
}

/// Makes `flock` fail, as it does on some network file systems.
#[cfg(target_os = "linux")]
fn without_locks(mut command: Command, error: libc::c_int) -> Command {
    let step = |code: u32, k: u32, jf: u8| libc::sock_filter { code: code as u16, jt: 0, jf, k };
    let mut filter = [
        step(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, 0),
        step(libc::BPF_JMP | libc::BPF_JEQ | libc::BPF_K, libc::SYS_flock as u32, 1),
        step(libc::BPF_RET | libc::BPF_K, libc::SECCOMP_RET_ERRNO | error as u32, 0),
        step(libc::BPF_RET | libc::BPF_K, libc::SECCOMP_RET_ALLOW, 0),
    ];
    // SAFETY: `prctl` is async-signal-safe and changes only the child, and the filter outlives the call.
    unsafe {
        command.pre_exec(move || {
            let program = libc::sock_fprog { len: filter.len() as u16, filter: filter.as_mut_ptr() };
            libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
            match libc::prctl(libc::PR_SET_SECCOMP, libc::SECCOMP_MODE_FILTER, &raw const program) {
                0 => Ok(()),
                _ => Err(std::io::Error::last_os_error()),
            }
        });
    }
    command
}

#[test]
#[cfg(target_os = "linux")]
fn files_are_written_where_there_are_no_locks() {
    for error in [libc::ENOLCK, libc::ENOSYS, libc::EOPNOTSUPP] {
        let file = store();
        for line in ["join store.k2 -o out.csv", "remove store.k2 shapes"] {
            notes_of(&mut without_locks(k2(&file, line), error));
        }
        assert!(fs::read_to_string(file.folder.path().join("out.csv")).unwrap().starts_with("fid,cells\n"));
        assert_eq!((file.open().vectors().len(), partial_files(&file)), (0, 0));
    }
}

#[test]
fn a_writer_that_took_no_lock_does_not_lose_its_work() {
    struct Overtaken<'t>(RasterSpec, &'t TestStore, &'t TestStore);
    impl RasterSource for Overtaken<'_> {
        fn spec(&self) -> &RasterSpec {
            &self.0
        }

        fn read_rows(&mut self, _: u64, _: u64) -> k2store::Result<CellBlock> {
            let _ = fs::rename(&self.2.path, &self.1.path);
            Ok(vec![1u8].into())
        }
    }
    let file = store();
    let rival = TestStore::new(StoreBuilder::new().vector(samples::vector("rival", 3)));
    let source = Overtaken(RasterSpec::new(1, 1, CellType::U8), &file, &rival);
    let error = StoreBuilder::new().raster(RasterInput::source("late", source)).update(&file.path).unwrap_err();
    assert!(matches!(error.kind(), ErrorKind::Changed { .. }), "{error}");
    assert_eq!((file.open().vector(None).unwrap().name(), partial_files(&file)), ("rival", 0));
}

#[test]
fn a_changed_store_keeps_its_owner_group_and_permissions() {
    let file = store();
    // Only root can give the file away. For anyone else it stays their own, and must do so still.
    let is_given_away = chown(&file.path, Some(4321), Some(8765)).is_ok();
    fs::set_permissions(&file.path, Permissions::from_mode(0o646)).unwrap();
    let access = || file.path.metadata().map(|found| (found.uid(), found.gid(), found.mode())).unwrap();
    let before = access();
    assert!(!notes_of(&mut k2(&file, "remove store.k2 shapes")).contains("warning"));
    assert_eq!(access(), before);

    #[cfg(target_os = "linux")]
    if is_given_away {
        let notes = notes_of(&mut unprivileged(k2(&file, "remove store.k2 patchwork")));
        assert!(notes.contains("its old owner and group"), "{notes}");
    }
}

/// Sends `signal` once the command has a partial file, and checks that it dies of it and leaves none.
fn interrupt(mut command: Command, file: &TestStore, signal: libc::c_int) {
    // SAFETY: `signal` is async-signal-safe. Tests that run in the background would pass on an ignored Ctrl-C.
    let mut child = unsafe {
        command.pre_exec(move || {
            libc::signal(signal, libc::SIG_DFL);
            Ok(())
        })
    }
    .spawn()
    .unwrap();
    while partial_files(file) == 0 {
        assert_eq!(child.try_wait().unwrap(), None);
        std::thread::sleep(Duration::from_millis(2));
    }
    // SAFETY: the process is our own child, and has not been waited for.
    unsafe { libc::kill(child.id() as libc::pid_t, signal) };
    assert_eq!((child.wait().unwrap().signal(), partial_files(file)), (Some(signal), 0));
}

#[test]
fn an_interrupt_leaves_no_partial_store() {
    let file = store();
    let before = file.read();
    fs::copy("data/sample/relief.tif", file.folder.path().join("relief.tif")).unwrap();
    // The lock keeps the build from finishing.
    let lock = File::open(&file.path).unwrap();
    lock.lock().unwrap();
    for signal in [libc::SIGINT, libc::SIGTERM, libc::SIGHUP] {
        interrupt(k2(&file, "build store.k2 --raster relief.tif --force"), &file, signal);
    }
    assert!(file.read() == before);
}

#[test]
fn an_interrupt_leaves_no_partial_output() {
    let file = store();
    fs::copy(frozen_path("v1/huge"), &file.path).unwrap();
    for line in
        ["search store.k2 -o out.csv", "join store.k2 --cells -o out.gpkg", "export store.k2 --raster huge -o out.tif"]
    {
        interrupt(k2(&file, line), &file, libc::SIGINT);
        assert_eq!(file.folder.path().read_dir().unwrap().count(), 1, "{line}");
    }
}
