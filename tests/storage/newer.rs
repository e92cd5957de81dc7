//! What this release does with the stores of a later one.

use k2store::{ErrorKind, Layout, Store, StoreBuilder};

use crate::bytes::{PAGE, Parts};
use crate::{TestStore, right_answers, samples};

const SKIPPABLE: u32 = 1;
const NEWS: &[u8] = b"a section of a later release";

fn store() -> TestStore {
    TestStore::new(samples::pair(samples::oddities(), Layout::Blocks, 20))
}

/// Where the name of the last layer, a vector layer, ends in the directory.
fn end_of_name(parts: &Parts) -> usize {
    parts.directory.windows(6).position(|bytes| bytes == b"shapes").unwrap() + 6
}

/// The directory ends with an empty list of own CRSs.
fn end_of_layers(parts: &Parts) -> usize {
    parts.directory.len() - 4
}

/// Where the list of the last layer's four sections starts.
fn section_list(parts: &Parts) -> usize {
    end_of_layers(parts) - 4 * 24 - 4
}

fn add_section(file: &TestStore, flags: u32, contents: &[u8]) {
    let mut parts = Parts::of(&file.read());
    let count = section_list(&parts);
    parts.directory[count] += 1;
    let end = end_of_layers(&parts);
    let kind_and_flags = [99, flags].into_iter().flat_map(u32::to_le_bytes);
    let extent = [PAGE + parts.sections.len(), contents.len()].into_iter().flat_map(|n| (n as u64).to_le_bytes());
    parts.directory.splice(end..end, kind_and_flags.chain(extent));
    parts.sections.extend_from_slice(contents);
    parts.sections.resize(parts.sections.len().next_multiple_of(PAGE), 0);
    file.write(&parts.sealed());
}

fn assert_too_new(file: &TestStore, what: &str) {
    for error in [Store::open(&file.path).unwrap_err(), StoreBuilder::new().update(&file.path).unwrap_err()] {
        assert!(
            matches!(error.kind(), ErrorKind::TooNew { found, supported: 3, .. } if found.contains(what)),
            "{error}"
        );
    }
}

#[test]
fn a_newer_version_is_too_new_and_not_damaged() {
    let file = store();
    file.write(&Parts { version: 4, ..Parts::of(&file.read()) }.sealed());
    assert_too_new(&file, "version 4");
}

#[test]
fn an_unknown_section_that_is_needed_is_too_new() {
    let file = store();
    add_section(&file, 0, &[]);
    assert_too_new(&file, "section (99)");
}

/// Makes the store one of version 3, in which the second of its two layers has a property of an unknown kind.
fn add_property(file: &TestStore, flags: u32) {
    let mut parts = Parts { version: 3, ..Parts::of(&file.read()) };
    parts.directory.extend([0, 1, 99, flags].into_iter().flat_map(u32::to_le_bytes));
    parts.directory.extend((NEWS.len() as u64).to_le_bytes().iter().chain(NEWS));
    file.write(&parts.sealed());
}

#[test]
fn an_unknown_property_is_too_new_unless_it_is_skippable_and_then_it_is_kept() {
    let file = store();
    add_property(&file, 0);
    assert_too_new(&file, "property (99)");

    let file = store();
    let expected = right_answers(&file.open());
    add_property(&file, SKIPPABLE);
    assert!(right_answers(&file.open()) == expected);
    StoreBuilder::new().remove("oddities").update(&file.path).unwrap();
    assert!(Parts::of(&file.read()).directory.ends_with(NEWS));
}

#[test]
fn an_unknown_kind_of_layer_is_too_new() {
    let file = store();
    let mut parts = Parts::of(&file.read());
    let kind = end_of_name(&parts);
    parts.directory[kind] = 7;
    file.write(&parts.sealed());
    assert_too_new(&file, "layer (7)");
}

#[test]
fn a_skippable_section_is_ignored_and_kept() {
    let file = store();
    let expected = right_answers(&file.open());
    add_section(&file, SKIPPABLE, NEWS);
    file.open().verify().unwrap();
    assert!(right_answers(&file.open()) == expected);
    StoreBuilder::new().remove("oddities").update(&file.path).unwrap();
    file.open().verify().unwrap();
    assert!(file.read().windows(NEWS.len()).any(|bytes| bytes == NEWS));
}

#[test]
fn a_section_that_needs_a_second_page_of_checksums_is_copied() {
    let file = store();
    add_section(&file, SKIPPABLE, &NEWS.repeat(1030 * PAGE / NEWS.len()));
    let before = file.read();
    StoreBuilder::new().update(&file.path).unwrap();
    assert!(file.read() == before);
}

#[test]
fn more_fields_in_a_descriptor_or_the_directory_are_ignored() {
    let file = store();
    let (expected, mut parts) = (right_answers(&file.open()), Parts::of(&file.read()));
    let (length, end) = (end_of_name(&parts) + 4, section_list(&parts));
    parts.directory.splice(end..end, NEWS.iter().copied());
    parts.directory.splice(length..length + 8, ((end + NEWS.len() - length - 8) as u64).to_le_bytes());
    parts.directory.extend(b"more");
    file.write(&parts.sealed());
    assert!(right_answers(&file.open()) == expected);
    StoreBuilder::new().update(&file.path).unwrap();
    assert!(Parts::of(&file.read()).directory == parts.directory.strip_suffix(b"more").unwrap());
}
