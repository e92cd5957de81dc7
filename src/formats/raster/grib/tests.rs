//! The fuzzer's seeds, whole and damaged. `tests/interop` compares what is read with ecCodes and GDAL.

use std::fs;
use std::path::{Path, PathBuf};

use rand::prelude::*;

use super::super::tests::{cells, first_band, put};
use super::super::{NamedRaster, RasterChoice, open};
use crate::model::monitor::Monitor;

fn seeds() -> Vec<PathBuf> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fuzz/seeds/grib");
    let mut seeds = Vec::from_iter(folder.read_dir().unwrap().map(|entry| entry.unwrap().path()));
    seeds.sort();
    seeds
}

#[test]
fn every_seed_has_the_squares_that_were_written() {
    let wanted = Vec::from_iter((0..6 * 8).map(|at| (at % 7 != 3).then_some(f64::from(at * at))));
    for seed in seeds() {
        assert_eq!(cells(&mut *first_band(&seed)), wanted, "{seed:?}");
    }
}

#[test]
fn damage_gives_cells_or_an_error_that_names_the_file() {
    let folder = tempfile::tempdir().unwrap();
    let mut rng = StdRng::seed_from_u64(0);
    for seed in seeds() {
        let sound = fs::read(&seed).unwrap();
        for _ in 0..100 {
            let mut bytes = sound.clone();
            for _ in 0..rng.random_range(1..4) {
                let (at, any) = (rng.random_range(0..bytes.len()), rng.random());
                bytes[at] = *[0, 1, 0x7f, 0x80, 0xff, any, any].choose(&mut rng).unwrap();
            }
            let read = |rasters: Vec<NamedRaster>| {
                rasters.into_iter().try_for_each(|mut band| {
                    let spec = band.source.spec().clone();
                    band.source.read_window(spec.rows / 2..spec.rows.min(spec.rows / 2 + 3), 0..spec.cols).map(drop)
                })
            };
            let path = put(&folder, "damaged.grib", &bytes);
            if let Err(error) = open(&path, &RasterChoice::default(), &Monitor::default()).and_then(read) {
                assert!(error.to_string().contains("damaged.grib"), "{error}");
            }
        }
    }
}
