//! The store as a file: its frozen format, paging, change, crashes and damage.
#![cfg(feature = "cli")]

mod answers;
mod bent;
mod bytes;
mod change;
mod compact;
mod crss;
mod cubes;
mod damage;
mod failures;
mod frozen;
mod frozen_v2;
mod frozen_v3;
mod huge;
mod mixed;
mod newer;
mod paging;
mod samples;
mod series;

use std::path::{Path, PathBuf};

use k2store::{OpenOptions, Store, StoreBuilder};

/// A store in a folder of its own, which goes with it.
struct TestStore {
    folder: tempfile::TempDir,
    path: PathBuf,
}

impl TestStore {
    fn new(builder: StoreBuilder) -> Self {
        // The system's temporary folder may be memory, from which nothing can be evicted.
        let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let path = folder.path().join("store.k2");
        builder.build(&path).unwrap();
        Self { folder, path }
    }

    fn copy_of_frozen(name: &str) -> Self {
        let file = Self::new(StoreBuilder::new());
        file.write(&std::fs::read(frozen_path(name)).unwrap());
        file
    }

    fn open(&self) -> Store {
        Store::open(&self.path).unwrap()
    }

    fn read(&self) -> Vec<u8> {
        std::fs::read(&self.path).unwrap()
    }

    fn write(&self, bytes: &[u8]) {
        std::fs::write(&self.path, bytes).unwrap();
    }
}

fn both_modes() -> [OpenOptions; 2] {
    [OpenOptions::new().threads(1), OpenOptions::new().threads(1).paged(8 * bytes::PAGE as u64)]
}

/// What every query gives on a sound store.
fn right_answers(store: &Store) -> Vec<String> {
    answers::of_every_query(store).into_iter().map(Result::unwrap).collect()
}

/// `name` is such as `v1/blocks`.
fn frozen_path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/frozen").join(name).with_extension("k2")
}
