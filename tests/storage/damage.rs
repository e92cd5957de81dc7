//! Damage by accident, which checksums catch, and damage under sound checksums, which they cannot.

use std::io::{Read, Seek, SeekFrom, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use k2store::raw::{View, dump};
use k2store::{Error, ErrorKind, Layout, Store, StoreBuilder};

use crate::bytes::{PAGE, Parts};
use crate::samples::{self, noise};
use crate::{TestStore, answers, both_modes, cubes, right_answers};

fn store() -> TestStore {
    TestStore::new(samples::pair(samples::oddities(), Layout::Blocks, 24))
}

pub fn overview(path: &Path) -> serde_json::Value {
    serde_json::from_str(&dump(path, None, &View::Overview).unwrap().report.to_json()).unwrap()
}

fn with_bit_flipped(file: &TestStore, bit: usize, check: impl FnOnce()) {
    let mut handle = std::fs::File::options().read(true).write(true).open(&file.path).unwrap();
    let (place, mut byte) = (SeekFrom::Start(bit as u64 / 8), [0]);
    let mut flip = || {
        handle.seek(place).and_then(|_| handle.read_exact(&mut byte)).unwrap();
        handle.seek(place).and_then(|_| handle.write_all(&[byte[0] ^ 1 << (bit % 8)])).unwrap();
    };
    flip();
    check();
    flip();
}

fn assert_names_the_page(error: &Error, bit: usize) {
    let is_right = match error.kind() {
        ErrorKind::NotAStore { .. } => bit < 64,
        ErrorKind::TooNew { found, .. } => (64..96).contains(&bit) && found.contains("damaged"),
        ErrorKind::Damaged { page, .. } => *page as usize == bit / 8 / PAGE,
        _ => false,
    };
    assert!(is_right, "bit {bit}: {error}");
}

#[test]
fn verify_finds_a_flipped_bit_in_any_page() {
    let (file, modes) = (store(), both_modes());
    // The header's fields, both ends of each page, and a scattering of the rest.
    let is_chosen =
        |&bit: &usize| bit < 8 * 56 || (bit + 8) % (8 * PAGE) < 16 || noise(bit as u64).is_multiple_of(1000);
    for bit in (0..8 * file.read().len()).filter(is_chosen) {
        with_bit_flipped(&file, bit, || {
            assert_names_the_page(&modes[bit % 2].open(&file.path).and_then(|store| store.verify()).unwrap_err(), bit);
        });
    }
    file.open().verify().unwrap();
}

#[test]
fn a_query_is_right_or_names_the_section_and_page() {
    assert_right_or_named(store());
}

#[test]
fn a_query_on_a_series_is_right_or_names_the_section_and_page() {
    assert_right_or_named(TestStore::new(cubes::pair(cubes::hours(0, 2))));
}

fn assert_right_or_named(file: TestStore) {
    let expected = right_answers(&file.open());
    for section in overview(&file.path)["sections"].as_array().unwrap() {
        let [start, len] = ["offset", "bytes"].map(|key| section[key].as_u64().unwrap());
        let Some(bit) = noise(start).checked_rem(8 * len).map(|bit| (8 * start + bit) as usize) else { continue };
        with_bit_flipped(&file, bit, || {
            for mode in both_modes() {
                let found =
                    mode.open(&file.path).map_or_else(|e| vec![Err(e)], |store| answers::of_every_query(&store));
                for (found, expected) in found.iter().zip(&expected) {
                    match found {
                        Ok(found) => assert_eq!(found, expected),
                        Err(error) => {
                            assert_names_the_page(error, bit);
                            assert!(error.to_string().contains(section["kind"].as_str().unwrap()), "{error}");
                        }
                    }
                }
                assert!(found.iter().any(Result::is_err) || section["kind"] == "totals", "{section} went unread");
            }
        });
    }
}

#[test]
fn a_file_of_the_wrong_length_does_not_open() {
    let file = store();
    let whole = file.read();
    for len in [8, 51, PAGE, 3 * PAGE + 1, whole.len() - 1, whole.len() + 1] {
        let mut bytes = whole.clone();
        bytes.resize(len, 0);
        file.write(&bytes);
        let error = Store::open(&file.path).unwrap_err().to_string();
        assert!(error.contains(if len < whole.len() { "truncated" } else { "has grown" }), "{error}");
        answers::inspect(&file.path);
    }
}

#[test]
fn the_inspector_shows_what_is_left() {
    let file = store();
    with_bit_flipped(&file, 8 * PAGE, || {
        let shown = overview(&file.path);
        assert_eq!(shown["damaged_pages"], serde_json::json!([1]));
        assert_eq!(shown["vectors"][0]["features"], 24);
    });
}

/// Changes a byte at each of these offsets in turn, in the first section of its kind.
fn assert_verify_finds(file: &TestStore, changes: &[(&str, usize)]) {
    let sound = Parts::of(&file.read());
    let shown = overview(&file.path);
    for &(kind, offset) in changes {
        let section = shown["sections"].as_array().unwrap().iter().find(|section| section["kind"] == kind).unwrap();
        let mut parts = sound.clone();
        *parts.byte(section["offset"].as_u64().unwrap() as usize - PAGE + offset) ^= 0x0b;
        file.write(&parts.sealed());
        let error = file.open().verify().expect_err(&format!("{kind} at {offset}"));
        assert!(matches!(error.kind(), ErrorKind::Damaged { .. }), "{error}");
    }
}

#[test]
fn verify_holds_each_structure_of_a_raster_against_the_others() {
    // In turn: a branch, a rank, a maximum, a total, a leaf's end, a codec's data and an exception's cell.
    let changes = [
        ("bitmap", 0),
        ("rank", 0),
        ("dacs", 32),
        ("totals", 0),
        ("leaf-index", 8),
        ("leaves", 60),
        ("exceptions", 11),
    ];
    assert_verify_finds(&store(), &changes);
}

#[test]
fn verify_holds_each_structure_of_a_vector_layer_against_the_others() {
    // In turn: a node's base and an offset from it, a location, a shape's length and first vertex, and a column's form.
    let changes = [("nodes", 1), ("nodes", 24), ("locations", 0), ("shapes", 0), ("shapes", 6), ("columns", 0)];
    assert_verify_finds(&store(), &changes);
    // In turn: an entry's box, a slot that is not in use, a geometry's offset, its head, and an attribute's tag.
    let changes = [("rtree", 6), ("rtree", 126), ("feature-index", 0), ("geometry", 0), ("attributes", 0)];
    assert_verify_finds(&TestStore::copy_of_frozen("v1/vectors"), &changes);
}

#[test]
fn verify_holds_each_structure_of_a_series_against_the_others() {
    // In turn: an origin and a residual; a leaf's end and minimum, and a node's sum; a run's first step, its
    // maximum and the second run's number; and the first time and a later one.
    let changes = [
        ("series-leaves", 3),
        ("series-leaves", 300),
        ("series-nodes", 0),
        ("series-nodes", 8),
        ("series-nodes", 12 * 24 + 30),
        ("series-runs", 0),
        ("series-runs", 32),
        ("series-runs", 76),
        ("series-times", 0),
        ("series-times", 19),
    ];
    assert_verify_finds(&TestStore::new(cubes::pair(cubes::hours(0, 18))), &changes);
}

/// Overwrites a few bytes with values that lengths, offsets and floats take badly.
fn mutate(parts: &mut Parts, seed: u64) {
    let (stretches, mut draws) = (parts.stretches(), (seed << 8..).map(noise));
    let mut below = |end: usize| draws.next().unwrap() as usize % end;
    for _ in 0..=below(3) {
        // The directory, which comes last, holds the most kinds of field.
        let stretch = &stretches[below(stretches.len() + 3).min(stretches.len() - 1)];
        let (at, value) = (stretch.start + below(stretch.len()), [0, 1, 0x7f, 0x80, 0xff, below(256) as u8][below(6)]);
        (at..at + [1, 1, 1, 2, 8][below(5)]).for_each(|at| *parts.byte(at) = value);
    }
}

/// Says how many of the mutations were noticed.
fn assert_never_panics(file: &TestStore, seeds: u64) -> u64 {
    let sound = Parts::of(&file.read());
    let mut caught = 0;
    let mut panicked = Vec::new();
    for seed in 0..seeds {
        let mut parts = sound.clone();
        mutate(&mut parts, seed);
        file.write(&parts.sealed());
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            answers::inspect(&file.path);
            both_modes()[seed as usize % 2].open(&file.path).is_ok_and(|store| answers::check_against_verify(&store))
        }));
        match outcome {
            Ok(is_sound) => caught += u64::from(!is_sound),
            Err(_) => panicked.push(seed),
        }
    }
    assert!(panicked.is_empty(), "seeds {panicked:?} panicked");
    caught
}

#[test]
fn damage_under_sound_checksums_never_panics() {
    const SEEDS: u64 = 60;
    let caught = [Layout::Blocks, Layout::Paper].map(|layout| {
        assert_never_panics(&TestStore::new(samples::pair(samples::patchwork([20, 130]), layout, 24)), SEEDS)
    });
    assert!(caught.iter().sum::<u64>() > SEEDS, "verify noticed only {caught:?}");
}

#[test]
fn damage_to_a_series_never_panics() {
    let caught =
        [cubes::hours(0, 3), cubes::floats()].map(|cube| assert_never_panics(&TestStore::new(cubes::pair(cube)), 50));
    assert!(caught.iter().sum::<u64>() > 50, "verify noticed only {caught:?}");
    assert!(assert_never_panics(&TestStore::copy_of_frozen("v3/periods"), 100) > 10);
}

#[test]
fn damage_to_a_bent_grid_is_named_and_never_panics() {
    let file = TestStore::new(crate::bent::with_features());
    with_bit_flipped(&file, 8 * bend_start(&file) + 9, || {
        assert!(Store::open(&file.path).unwrap_err().to_string().contains("section bend"));
    });
    assert!(assert_never_panics(&file, 120) > 20);
    // The second of two layers on one grid is read only by `verify`.
    let file = TestStore::copy_of_frozen("v3/bent");
    let mut parts = Parts::of(&file.read());
    *parts.byte(bend_start(&file) - PAGE + 3) ^= 1;
    file.write(&parts.sealed());
    assert!(file.open().verify().is_err());
}

fn bend_start(file: &TestStore) -> usize {
    let shown = overview(&file.path);
    let section = shown["sections"].as_array().unwrap().iter().find(|section| section["kind"] == "bend");
    section.unwrap()["offset"].as_u64().unwrap() as usize
}

#[test]
fn damage_to_vector_layers_of_either_form_never_panics() {
    let compact = StoreBuilder::new().vector(samples::vector("shapes", 70)).vector(samples::codings());
    assert!(assert_never_panics(&TestStore::new(compact), 300) > 100);
    assert!(assert_never_panics(&TestStore::copy_of_frozen("v1/vectors"), 20) > 5);
}
