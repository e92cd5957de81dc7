//! Systems that refuse a thread, a lock or a flush, and users who press Ctrl-C.

#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

use std::fs::{self, File};
use std::process::{Child, Command};
use std::time::Duration;

use k2store::{CellBlock, CellType, ErrorKind, Layout, RasterInput, RasterSource, RasterSpec, StoreBuilder};

#[cfg(unix)]
use self::unix::{INTERRUPTS, interrupt};
#[cfg(windows)]
use self::windows::{INTERRUPTS, interrupt};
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

#[test]
fn a_writer_that_took_no_lock_does_not_lose_its_work() {
    struct Overtaken<'t>(RasterSpec, &'t TestStore, &'t TestStore);
    impl RasterSource for Overtaken<'_> {
        fn spec(&self) -> &RasterSpec {
            &self.0
        }

        fn read_rows(&mut self, _: u64, _: u64) -> k2store::Result<CellBlock> {
            if self.2.path.exists() {
                // Not every system renames over a file that is open.
                fs::rename(&self.1.path, self.2.path.with_extension("old")).unwrap();
                fs::rename(&self.2.path, &self.1.path).unwrap();
            }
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

/// Starts a command, and waits until it has a partial file.
fn writing(command: &mut Command, file: &TestStore) -> Child {
    let mut child = command.spawn().unwrap();
    while partial_files(file) == 0 {
        assert_eq!(child.try_wait().unwrap(), None);
        std::thread::sleep(Duration::from_millis(2));
    }
    child
}

#[test]
fn an_interrupt_leaves_no_partial_store() {
    let file = store();
    let before = file.read();
    fs::copy("data/sample/relief.tif", file.folder.path().join("relief.tif")).unwrap();
    // The lock keeps the build from finishing.
    let lock = File::open(&file.path).unwrap();
    lock.lock().unwrap();
    for signal in INTERRUPTS {
        interrupt(k2(&file, "build store.k2 --raster relief.tif --force"), &file, signal);
    }
    drop(lock);
    assert!(file.read() == before);
}

#[test]
fn an_interrupt_leaves_no_partial_output() {
    let file = store();
    fs::copy(frozen_path("v1/huge"), &file.path).unwrap();
    for line in
        ["search store.k2 -o out.csv", "join store.k2 --cells -o out.gpkg", "export store.k2 --raster huge -o out.tif"]
    {
        interrupt(k2(&file, line), &file, INTERRUPTS[0]);
        assert_eq!(file.folder.path().read_dir().unwrap().count(), 1, "{line}");
    }
}
