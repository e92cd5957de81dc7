//! Slabs against a naive writer, and damage. `tests/interop/test_zarr.py` has the files of other programs.

use std::fs;
use std::ops::Range;
use std::path::Path;

use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use serde_json::json;

use super::json::Json;
use super::{RasterChoice, Zarr};
use crate::formats::cf::boxes::{self, Strides};
use crate::model::cells::Cells;
use crate::model::error::Result;
use crate::model::monitor::Monitor;

const FILL: u32 = 7;

fn write(folder: &Path, key: &str, bytes: &[u8]) {
    let path = folder.join(key);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(path, bytes).unwrap();
}

fn array(shape: &[u64], sides: &[u64], codecs: Json) -> Json {
    json!({
        "zarr_format": 3, "node_type": "array", "shape": shape, "data_type": "uint32", "fill_value": FILL,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": sides}},
        "chunk_key_encoding": "default", "codecs": codecs,
    })
}

/// Of the first array.
fn read(folder: &Path, slab: &[Range<u64>], threads: usize) -> Result<Cells> {
    let zarr = Zarr::open(folder, &RasterChoice::default(), &Monitor::default())?.unwrap();
    zarr.dataset(threads, &Monitor::default()).variables[0].numbers.as_ref().unwrap().read(folder, slab)
}

fn value_at(place: &[u64]) -> u32 {
    place.iter().fold(1, |value, &index| value * 100 + index as u32)
}

fn is_absent(chunk: &[u64]) -> bool {
    chunk.iter().sum::<u64>() % 4 == 3
}

/// With its dimensions in `order`, and big-endian.
fn chunk_bytes(chunk: &[u64], sides: &[u64], order: &[usize]) -> Vec<u8> {
    let slab = Vec::from_iter(chunk.iter().zip(sides).map(|(index, side)| index * side..(index + 1) * side));
    let strides = Strides::in_order(&slab, order.iter().copied());
    let mut places = Vec::from_iter(boxes::places(&slab));
    places.sort_by_key(|place| strides.start(&Vec::from_iter(place.iter().map(|&index| index..index + 1))));
    places.iter().flat_map(|place| value_at(place).to_be_bytes()).collect()
}

#[test]
fn any_slab_has_the_cells_that_were_written() {
    let mut random = StdRng::seed_from_u64(1);
    for round in 0..60 {
        let folder = tempfile::tempdir().unwrap();
        let (rank, is_sharded) = (round % 4, round % 3 == 0);
        let mut draw = |most: u64| Vec::from_iter((0..rank).map(|_| random.random_range(1..=most)));
        let (shape, sides, counts) = (draw(9), draw(4), draw(if is_sharded { 3 } else { 1 }));
        let mut order = Vec::from_iter(0..rank);
        order.shuffle(&mut random);
        let mut codecs = json!([
            {"name": "transpose", "configuration": {"order": order}},
            {"name": "bytes", "configuration": {"endian": "big"}},
        ]);
        if is_sharded {
            let own = json!({"chunk_shape": sides, "codecs": codecs, "index_codecs": ["bytes"]});
            codecs = json!([{"name": "sharding_indexed", "configuration": own}]);
        }
        let outer = Vec::from_iter((0..rank).map(|dim| sides[dim] * counts[dim]));
        write(folder.path(), "zarr.json", array(&shape, &outer, codecs).to_string().as_bytes());
        for file in boxes::places(&Vec::from_iter((0..rank).map(|dim| 0..shape[dim].div_ceil(outer[dim])))) {
            let (mut bytes, mut index) = (Vec::new(), Vec::new());
            let chunks = Vec::from_iter(file.iter().zip(&counts).map(|(at, count)| at * count..(at + 1) * count));
            for chunk in boxes::places(&chunks) {
                let own = if is_absent(&chunk) { Vec::new() } else { chunk_bytes(&chunk, &sides, &order) };
                index.extend(if own.is_empty() { [u64::MAX; 2] } else { [bytes.len() as u64, own.len() as u64] });
                bytes.extend(own);
            }
            if !bytes.is_empty() {
                bytes.extend(index.into_iter().filter(|_| is_sharded).flat_map(u64::to_le_bytes));
                write(folder.path(), &file.iter().fold("c".to_owned(), |key, at| format!("{key}/{at}")), &bytes);
            }
        }
        for _ in 0..5 {
            let slab = Vec::from_iter(shape.iter().map(|&len| {
                let start = random.random_range(0..len);
                start..random.random_range(start + 1..=len)
            }));
            let expected = boxes::places(&slab).map(|place| {
                let chunk = Vec::from_iter(place.iter().zip(&sides).map(|(index, side)| index / side));
                if is_absent(&chunk) { FILL } else { value_at(&place) }
            });
            assert_eq!(read(folder.path(), &slab, 1).unwrap(), Cells::U32(expected.collect()), "round {round}");
        }
    }
}

#[test]
fn threads_fill_one_slab_together() {
    let folder = tempfile::tempdir().unwrap();
    let (rows, cols) = (4, 1 << 16);
    write(folder.path(), "zarr.json", array(&[rows, cols], &[1, cols], json!(["bytes"])).to_string().as_bytes());
    for row in 0..rows {
        write(folder.path(), &format!("c/{row}/0"), &(row as u32).to_le_bytes().repeat(cols as usize));
    }
    for wanted in [0..cols, 5..9] {
        let expected = (0..rows as u32).flat_map(|row| vec![row; boxes::length(&wanted) as usize]).collect();
        assert_eq!(read(folder.path(), &[0..rows, wanted], 3).unwrap(), Cells::U32(expected));
    }
}

#[test]
fn what_is_too_large_or_not_read_is_refused_by_name() {
    let shards = |sides: [u64; 2]| json!([{"name": "sharding_indexed", "configuration": {"chunk_shape": sides}}]);
    let grid = |sides: [u64; 2]| json!({"name": "regular", "configuration": {"chunk_shape": sides}});
    for (changes, named) in [
        (json!({"chunk_grid": grid([1 << 40, 1 << 40])}), "and the limit is 1073741824"),
        (json!({"chunk_grid": grid([1 << 20, 1 << 20]), "codecs": shards([1, 1])}), "and the limit is 4194304"),
        (json!({"chunk_grid": grid([0, 2])}), "the shape of chunks in its metadata makes no sense"),
        (json!({"codecs": shards([3, 0])}), "the chunk_shape in its metadata"),
        (json!({"fill_value": -1}), "the fill_value in its metadata"),
        (json!({"chunk_grid": {"name": "rectilinear"}}), "the chunk grid \"rectilinear\" is not read"),
        (json!({"data_type": "complex64"}), "the data type \"complex64\" is not read"),
        (json!({"storage_transformers": [{"name": "folded"}]}), "the storage transformer \"folded\" is not read"),
        (json!({"offset": [1, 1]}), "the extension \"offset\" is not read"),
        (json!({"zarr_format": 4}), "its zarr_format is 4"),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let mut document = array(&[2, 2], &[2, 2], json!(["bytes"]));
        document.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        write(folder.path(), "zarr.json", document.to_string().as_bytes());
        let message = read(folder.path(), &[0..2, 0..2], 1).unwrap_err().to_string();
        assert!(message.contains(named), "{message}");
    }
}

#[test]
fn bare_words_become_numbers_but_texts_stay() {
    let parsed = super::json::parse("a".as_ref(), br#"{"a": [NaN, -Infinity, -1], "b": "NaN \" Infinity \\"}"#);
    assert_eq!(Json::from(parsed.unwrap()), json!({"a": ["NaN", "-Infinity", -1], "b": "NaN \" Infinity \\"}));
    assert_eq!(super::json::parse("a".as_ref(), b"{\"units\": \"\xb0C\"}").unwrap()["units"], "\u{fffd}C");
}

/// The files of one of the fuzzer's seeds, each of which starts with a line that holds its key.
fn files_of(seed: &[u8]) -> Vec<(String, Vec<u8>)> {
    const SEPARATOR: &[u8] = b"\n-- next file --\n";
    let (own, rest) = seed.split_at(memchr::memmem::find(seed, SEPARATOR).unwrap_or(seed.len()));
    let (key, bytes) = own.split_at(memchr::memchr(b'\n', own).unwrap());
    let mut files = rest.strip_prefix(SEPARATOR).map(files_of).unwrap_or_default();
    files.push((String::from_utf8_lossy(key).into(), bytes[1..].into()));
    files
}

#[test]
fn damage_gives_an_error_or_cells_but_no_panic() {
    let read_corner = |folder: &Path| -> Result<()> {
        let choice = RasterChoice { is_series: true, threads: 1, ..RasterChoice::default() };
        let cube = super::super::open_file(folder, &choice, &Monitor::default())?.cube.unwrap();
        cube.read_once(0..cube.band_count().min(4), 0..cube.spec.rows.min(40), 0..cube.spec.cols.min(40)).map(drop)
    };
    let mut random = StdRng::seed_from_u64(2);
    for seed in Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fuzz/seeds/zarr").read_dir().unwrap() {
        let folder = tempfile::tempdir().unwrap();
        let files = files_of(&fs::read(seed.unwrap().path()).unwrap());
        files.iter().for_each(|(key, bytes)| write(folder.path(), key, bytes));
        read_corner(folder.path()).unwrap();
        let mut refused = 0;
        for (key, sound) in files.iter().cycle().take(120) {
            let mut bytes = sound.clone();
            let at = random.random_range(0..bytes.len());
            let digit = (at..bytes.len()).find(|&at| bytes[at].is_ascii_digit()).unwrap_or(at);
            match random.random_range(0..5) {
                0 => bytes.truncate(at),
                1 => bytes[at % 24] = random.random(),
                2 => bytes[digit] = random.random_range(b'0'..=b'9'),
                3 => _ = bytes.splice(digit..digit, *b"99999999999"),
                _ => bytes[at] ^= 1 << random.random_range(0..8),
            }
            write(folder.path(), key, &bytes);
            refused += usize::from(read_corner(folder.path()).is_err());
            write(folder.path(), key, sound);
        }
        assert!(refused > 20, "only {refused} were refused");
    }
}
