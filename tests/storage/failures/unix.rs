//! Failures that take Unix's signals, limits and permissions to bring about.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, Output};

use k2store::StoreBuilder;

use super::{k2, notes_of, partial_files, store, writing};
use crate::TestStore;
use crate::bytes::PAGE;
use crate::change::{files_beside, names};

pub const INTERRUPTS: [libc::c_int; 3] = [libc::SIGINT, libc::SIGTERM, libc::SIGHUP];

/// Sends `signal` once the command has a partial file, and checks that it dies of it and leaves none.
pub fn interrupt(mut command: Command, file: &TestStore, signal: libc::c_int) {
    // SAFETY: `signal` is async-signal-safe. Tests that run in the background would pass on an ignored Ctrl-C.
    unsafe {
        command.pre_exec(move || {
            libc::signal(signal, libc::SIG_DFL);
            Ok(())
        });
    }
    let mut child = writing(&mut command, file);
    // SAFETY: the process is our own child, and has not been waited for.
    unsafe { libc::kill(child.id() as libc::pid_t, signal) };
    assert_eq!((child.wait().unwrap().signal(), partial_files(file)), (Some(signal), 0));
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

/// Runs `k2 remove` where no file may pass `limit` bytes. The default of `on_limit` kills it in mid-write.
fn remove_with_limit(file: &TestStore, limit: usize, on_limit: libc::sighandler_t) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_k2"));
    command.arg("remove").arg(&file.path).arg("shapes");
    // SAFETY: both calls are async-signal-safe, and change only the child.
    unsafe {
        command.pre_exec(move || {
            for (resource, most) in [(libc::RLIMIT_FSIZE, limit as libc::rlim_t), (libc::RLIMIT_CORE, 0)] {
                libc::setrlimit(resource, &libc::rlimit { rlim_cur: most, rlim_max: most });
            }
            libc::signal(libc::SIGXFSZ, on_limit);
            Ok(())
        });
    }
    command.output().unwrap()
}

const LIMITS: [usize; 4] = [0, PAGE, 3 * PAGE + 100, 8 * PAGE];

#[test]
fn a_kill_leaves_the_old_store_and_strays_do_not_pile_up() {
    let file = store();
    let before = file.read();
    for limit in LIMITS {
        assert_eq!(remove_with_limit(&file, limit, libc::SIG_DFL).status.signal(), Some(libc::SIGXFSZ));
        assert!(file.read() == before);
        assert_eq!(files_beside(&file), 1);
    }
    StoreBuilder::new().remove("shapes").update(&file.path).unwrap();
    assert_eq!((names(&file.open()), files_beside(&file)), (vec!["patchwork"], 0));
}

#[test]
fn a_full_disk_leaves_the_old_store_and_nothing_else() {
    let file = store();
    let before = file.read();
    for limit in LIMITS {
        let output = remove_with_limit(&file, limit, libc::SIG_IGN);
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(message.contains("store.k2") && message.contains("free some space"), "{message}");
        assert_eq!((output.status.code(), files_beside(&file)), (Some(1), 0));
        assert!(file.read() == before);
    }
}
