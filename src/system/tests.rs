//! What both systems must do alike.

use std::fs;
use std::io::{ErrorKind, Write};
use std::path::Path;

use tempfile::NamedTempFile;

use super::*;

fn file_with(folder: &Path, bytes: &[u8]) -> NamedTempFile {
    let mut file = NamedTempFile::new_in(folder).unwrap();
    file.write_all(bytes).unwrap();
    file
}

fn entries(folder: &Path) -> usize {
    folder.read_dir().unwrap().count()
}

#[test]
fn reads_and_writes_at_an_offset_stop_at_the_end() {
    let file = tempfile::tempfile().unwrap();
    file.write_all_at(b"cd", 3).unwrap();
    file.write_all_at(b"a", 0).unwrap();
    let mut bytes = [9; 5];
    file.read_exact_at(&mut bytes, 0).unwrap();
    assert_eq!(&bytes, b"a\0\0cd");
    assert_eq!([4, 5, 99].map(|offset| file.read_at(&mut bytes, offset).unwrap()), [1, 0, 0]);
    assert_eq!(file.read_exact_at(&mut bytes, 1).unwrap_err().kind(), ErrorKind::UnexpectedEof);
    assert!([u64::MAX, u64::MAX - 1].iter().all(|&offset| file.read_at(&mut bytes, offset).is_err()));
}

#[test]
fn a_lock_stops_writers_and_no_reader() {
    let folder = tempfile::tempdir().unwrap();
    let file = file_with(folder.path(), b"cells");
    lock(file.as_file()).unwrap();
    assert!(!try_lock(&File::open(file.path()).unwrap()));
    assert_eq!(fs::read(file.path()).unwrap(), b"cells");
}

#[test]
fn a_mapped_file_is_replaced_again_and_again_and_leaves_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let target = folder.path().join("a store.k2");
    let mut readers = Vec::new();
    for version in 0..3 {
        put_in_place(file_with(folder.path(), &[version]), &target, version > 0).unwrap();
        let file = open_replaceable(&target, File::options().read(true)).unwrap();
        readers.push((map(&file).unwrap(), file));
    }
    let seen: Vec<_> = readers.iter().map(|(map, file)| (map[0], is_same_file(file, &target).unwrap())).collect();
    assert_eq!(seen, [(0, false), (1, false), (2, true)]);
    let refusal = put_in_place(file_with(folder.path(), b"late"), &target, false).unwrap_err();
    drop(readers);
    assert_eq!((refusal.kind(), fs::read(&target).unwrap()), (ErrorKind::AlreadyExists, vec![2]));
    assert_eq!(entries(folder.path()), 1);
}

#[test]
fn a_folder_is_removed_while_its_file_is_mapped() {
    let outer = tempfile::tempdir().unwrap();
    let folder = outer.path().join("inner");
    fs::create_dir(&folder).unwrap();
    fs::write(folder.join("open"), "cells").unwrap();
    fs::write(folder.join("closed"), "cells").unwrap();
    let mapped = map(&File::open(folder.join("open")).unwrap()).unwrap();
    remove(&folder);
    assert!(!folder.exists() && *mapped == *b"cells");
    drop(mapped);
    assert_eq!(entries(outer.path()), 0);
}

#[test]
fn any_member_of_an_archive_gets_a_plain_file() {
    let folder = tempfile::tempdir().unwrap();
    for name in ["NUL", "con.tif", "aux.tif", "t_2020-06-01T12:00.tif", "what?.tif", "plain.tif"] {
        let path = folder.path().join(&*legal_name(name));
        fs::write(&path, name).unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap(), name);
    }
    assert_eq!((entries(folder.path()), &*legal_name("plain.tif")), (6, "plain.tif"));
}

#[test]
fn the_process_is_measured() {
    let cells = std::hint::black_box(vec![1u8; 8 << 20]);
    assert!(peak_memory_bytes() >= cells.len() as u64);
    let start = processor_time();
    while processor_time() == start {}
    assert!(processor_time() > start);
}
