//! The fuzz targets, as one program. `tests/fuzz/run` builds it with libFuzzer.
//!
//! An ordinary build replays inputs: `cargo run --example fuzz TARGET FILE...`.
#![cfg_attr(fuzzing, no_main)]

#[path = "../storage/answers.rs"]
mod answers;
#[path = "../storage/bytes.rs"]
mod bytes;
#[path = "../storage/cubes.rs"]
mod cubes;
mod expression;
mod geometry;
mod import;
#[path = "../storage/samples.rs"]
mod samples;
mod store;

use std::path::Path;

/// Takes an empty folder and the input.
type Target = fn(&Path, &[u8]);

const TARGETS: [(&str, Target); 9] = [
    ("store", store::damage),
    ("geometry", geometry::cover),
    ("raster", import::raster),
    ("grib", import::grib),
    ("zarr", import::zarr),
    ("described", import::described),
    ("vector", import::vector),
    ("crs", import::crs),
    ("expression", expression::ask),
];

fn run(name: &str, input: &[u8]) {
    let (_, target) = TARGETS.iter().find(|target| target.0 == name).expect("no such target");
    target(tempfile::tempdir().unwrap().path(), input);
}

/// The product turns a panic of another crate's parser into an error. One in its own code is always a finding.
fn abort_on_own_panics() {
    std::panic::set_hook(Box::new(|panic| {
        eprintln!("{panic}");
        if panic.location().is_none_or(|place| Path::new(place.file()).is_relative()) {
            std::process::abort();
        }
    }));
}

libfuzzer_sys::fuzz_target!(init: abort_on_own_panics(), |input: &[u8]| {
    run(&std::env::var("K2_FUZZ_TARGET").unwrap_or_default(), input);
});

#[cfg(not(fuzzing))]
fn main() {
    let name = std::env::args().nth(1).expect("give a target, then files");
    std::env::args_os().skip(2).for_each(|path| run(&name, &std::fs::read(path).unwrap()));
}

#[test]
fn seeds_and_past_findings_pass() {
    abort_on_own_panics();
    for (name, _) in TARGETS {
        for seed in Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fuzz/seeds").join(name).read_dir().unwrap() {
            run(name, &std::fs::read(seed.unwrap().path()).unwrap());
        }
    }
}
