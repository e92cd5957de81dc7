//! Damaged VRTs, STAC items, headers and tars are read or refused by name, and never panic.

use std::fs;
use std::path::Path;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::formats::raster::RasterChoice;
use crate::formats::series::{Opened, Opening};
use crate::model::error::Result;
use crate::model::monitor::Monitor;
use crate::model::source::{RasterSpec, read_window};
use crate::model::window::Window;

const ROUNDS: usize = 200;
/// As in the fuzzer, whose seeds these are.
const SEPARATOR: &[u8] = b"\n-- next file --\n";
const WORDS: [&str; 10] = ["-1", "0", "0.5", "1e300", "4294967295", "99999999999999999999", "nan", "é", "{", "\n"];

fn read_corners(path: &Path) -> Result<()> {
    let stay_apart = Some((|_, _| true) as fn(u64, &RasterSpec) -> bool);
    let monitor = &Monitor::default();
    let mut opening =
        Opening { choice: RasterChoice::default(), is_appending: false, dates: None, stay_apart, monitor };
    let corner = |spec: &RasterSpec| Window::of_ranges(0..spec.rows.min(9), 0..spec.cols.min(9));
    match opening.open(&[path.into()])? {
        Opened::Series(series) => (0..series.sources[0].spec().steps()).try_for_each(|step| {
            series.sources[0].read(step..step + 1, corner(&series.sources[0].spec().raster)).map(drop)
        }),
        Opened::Scenes(_) => Ok(()),
        Opened::Rasters(mut bands, _) => bands.iter_mut().try_for_each(|band| {
            let window = corner(band.source.spec());
            read_window(&mut *band.source, window).map(drop)
        }),
    }
}

#[test]
fn damage_is_survived() {
    let seeds = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fuzz/seeds/described");
    // Each with the bytes from which it is damaged, and whether its length may change.
    for (seed, start, may_grow) in [
        ("vrt", "<", true),
        ("stac", "{", true),
        ("bil", "BYTEORDER", true),
        ("envi", "ENVI", true),
        ("tar", ".", false),
        ("hdf-eos5", "GROUP=", false),
    ] {
        let intact = fs::read(seeds.join(seed)).unwrap();
        let start = memchr::memmem::find(&intact, start.as_bytes()).unwrap();
        let mut random = StdRng::seed_from_u64(0);
        let mut refusals = 0;
        for round in 0..ROUNDS {
            let mut bytes = intact.clone();
            for _ in 0..round.min(1 + round % 3) {
                let at = random.random_range(start..bytes.len());
                let digit = (at..bytes.len()).find(|&at| bytes[at].is_ascii_digit()).unwrap_or(at);
                match round % 2 {
                    0 if may_grow => {
                        drop(bytes.splice(digit..=digit, WORDS[random.random_range(0..WORDS.len())].bytes()))
                    }
                    _ => bytes[at] = intact[random.random_range(start..intact.len())],
                }
            }
            let folder = tempfile::tempdir().unwrap();
            let mut rest = &bytes[..];
            for name in ["a.dat", "a.hdr", "a.asc"] {
                let end = memchr::memmem::find(rest, SEPARATOR).unwrap_or(rest.len());
                if end > 0 {
                    fs::write(folder.path().join(name), &rest[..end]).unwrap();
                }
                rest = rest.get(end + SEPARATOR.len()..).unwrap_or_default();
            }
            if let Err(error) = read_corners(&folder.path().join("a.dat")) {
                let is_named = error.to_string().starts_with(folder.path().to_str().unwrap());
                assert!(round > 0 && is_named, "{seed}: {error}");
                refusals += 1;
            }
        }
        assert!(refusals > 0, "{seed}");
    }
}
