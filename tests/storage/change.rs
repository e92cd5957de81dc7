//! Adding and removing layers, with other writers, readers and crashes about.

use k2store::{Layout, Store, StoreBuilder};

use crate::bytes::{PAGE, Parts};
use crate::{TestStore, both_modes, right_answers, samples};

fn store() -> TestStore {
    TestStore::new(samples::pair(samples::patchwork([40, 135]), Layout::Blocks, 30))
}

pub fn names(store: &Store) -> Vec<&str> {
    store.rasters().map(|raster| raster.name()).chain(store.vectors().map(|vector| vector.name())).collect()
}

pub fn files_beside(file: &TestStore) -> usize {
    file.folder.path().read_dir().unwrap().count() - 1
}

#[test]
fn other_layers_are_copied_and_not_encoded_again() {
    let file = store();
    // The slack after the leaves is never interpreted, so only a copy keeps a mark in it.
    let (mut marked, overview) = (Parts::of(&file.read()), crate::damage::overview(&file.path));
    let leaves = overview["sections"].as_array().unwrap().iter().find(|section| section["kind"] == "leaves").unwrap();
    let end = leaves["offset"].as_u64().unwrap() + leaves["bytes"].as_u64().unwrap();
    *marked.byte(end as usize - PAGE - 1) = 0x55;
    file.write(&marked.sealed());

    StoreBuilder::new().raster(samples::oddities().input(Layout::Paper)).update(&file.path).unwrap();
    assert_eq!(names(&file.open()), ["patchwork", "oddities", "shapes"]);
    assert!(Parts::of(&file.read()).sections.starts_with(&marked.sections));
    file.open().verify().unwrap();

    StoreBuilder::new().remove("oddities").update(&file.path).unwrap();
    assert!(file.read() == marked.sealed());
}

#[test]
fn a_layer_that_moves_up_still_reads() {
    let file = store();
    StoreBuilder::new().remove("patchwork").update(&file.path).unwrap();
    assert!(file.read() == TestStore::new(StoreBuilder::new().vector(samples::vector("shapes", 30))).read());
}

#[test]
fn damage_is_not_given_new_checksums() {
    let file = store();
    let mut bytes = file.read();
    bytes[PAGE + 5] ^= 1;
    file.write(&bytes);
    let error = StoreBuilder::new().remove("shapes").update(&file.path).unwrap_err().to_string();
    assert!(error.contains("page 1:"), "{error}");
    assert!(file.read() == bytes && files_beside(&file) == 0);
    StoreBuilder::new().remove("patchwork").update(&file.path).unwrap();
    file.open().verify().unwrap();
}

#[test]
fn writers_at_once_lose_no_layer() {
    let (file, start) = (store(), std::sync::Barrier::new(6));
    std::thread::scope(|scope| {
        for name in ["a", "b", "c", "d", "e", "f"] {
            let (path, start) = (&file.path, &start);
            scope.spawn(move || {
                start.wait();
                StoreBuilder::new().vector(samples::vector(name, 50)).update(path).unwrap();
            });
        }
    });
    let store = file.open();
    let mut found = names(&store);
    found.sort_unstable();
    assert_eq!(found, ["a", "b", "c", "d", "e", "f", "patchwork", "shapes"]);
    store.verify().unwrap();
}

#[test]
fn open_readers_go_on() {
    let file = store();
    let (expected, readers) = (right_answers(&file.open()), both_modes().map(|mode| mode.open(&file.path).unwrap()));
    StoreBuilder::new().remove("patchwork").update(&file.path).unwrap();
    StoreBuilder::new().replace(true).build(&file.path).unwrap();
    assert!(names(&file.open()).is_empty());
    assert!(readers.iter().all(|reader| right_answers(reader) == expected));
}
