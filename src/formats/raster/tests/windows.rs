use std::fs;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use rand::prelude::*;

use super::super::{ByteRanges, RasterChoice, open_ranges, write_geotiff};
use super::{bands, fixture, put};
use crate::model::cells::{CellBlock, CellType};
use crate::model::error::{Error, Result};
use crate::model::monitor::Monitor;
use crate::model::source::{RasterSource, RasterSpec};
use crate::model::window::Window;

fn with_mask(block: CellBlock) -> CellBlock {
    let valid = block.valid.clone().unwrap_or_else(|| vec![true; block.cells.len()]);
    block.with_valid(valid)
}

#[test]
fn any_window_in_any_order_holds_the_cells_of_its_rows() {
    let folder = tempfile::tempdir().unwrap();
    for (name, x, y) in [("a.asc", 0, 0), ("b.asc", 5, 2), ("c.asc", 2, 9)] {
        let numbers: String = (0..42).map(|at| format!("{} ", at % 11 + x)).collect();
        put(&folder, name, format!("ncols 7 nrows 6 xllcorner {x} yllcorner {y} cellsize 1 nodata_value 7 {numbers}"));
    }
    let tiffs = glob::glob(fixture("*.tif").to_str().unwrap()).unwrap().flatten();
    let mut rng = SmallRng::seed_from_u64(1);
    for path in tiffs.chain(["a.asc", "*.asc"].map(|name| folder.path().join(name))) {
        for (mut by_rows, mut by_windows) in bands(&path).into_iter().zip(bands(&path)) {
            let &RasterSpec { rows, cols, .. } = by_rows.source.spec();
            let all = with_mask(by_rows.source.read_rows(0, rows).unwrap());
            for _ in 0..20 {
                let [some_rows, some_cols] = [rows, cols].map(|len| {
                    let start = rng.random_range(0..len);
                    start..rng.random_range(start + 1..=len)
                });
                let window = Window::of_ranges(some_rows.clone(), some_cols.clone());
                let got = with_mask(by_windows.source.read_window(some_rows, some_cols).unwrap().unwrap());
                assert_eq!(got, all.cropped(Window::of_ranges(0..rows, 0..cols), window), "{path:?} {window:?}");
            }
        }
    }
}

/// A file that notes the bytes of each round trip, and fails after `most_trips`.
struct Served {
    bytes: Vec<u8>,
    trips: Mutex<Vec<u64>>,
    most_trips: usize,
}

impl ByteRanges for Served {
    fn size(&self) -> u64 {
        self.bytes.len() as u64
    }

    fn read_ranges(&self, ranges: &[Range<u64>]) -> Result<Vec<Vec<u8>>> {
        let mut trips = self.trips.lock().unwrap();
        if trips.len() == self.most_trips {
            return Err(Error::input("far.tif", "the server went away", "try again"));
        }
        trips.push(ranges.iter().map(|range| range.end - range.start).sum());
        Ok(ranges.iter().map(|range| self.bytes[range.start as usize..range.end as usize].to_vec()).collect())
    }
}

struct Noise(RasterSpec);

impl RasterSource for Noise {
    fn spec(&self) -> &RasterSpec {
        &self.0
    }

    fn read_rows(&mut self, first: u64, count: u64) -> Result<CellBlock> {
        let mut cells = vec![0u8; (count * self.0.cols) as usize];
        SmallRng::seed_from_u64(first).fill(&mut cells[..]);
        Ok(cells.into())
    }
}

#[test]
fn a_distant_file_gives_all_announced_windows_in_one_round_trip() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("far.tif");
    let mut noise = Noise(RasterSpec::new(1024, 1280, CellType::U8));
    write_geotiff(&mut fs::File::create(&path).unwrap(), &path, &mut noise, 1).unwrap();
    let windows = [[250..260, 300..310], [600..610, 1000..1010], [800..810, 0..9]];
    let read = |most_trips| {
        let served = Arc::new(Served { bytes: fs::read(&path).unwrap(), trips: Mutex::default(), most_trips });
        let mut far = open_ranges("far.tif".as_ref(), served.clone(), &RasterChoice::default(), &Monitor::default())?;
        far[0].source.expect_windows(&windows);
        for [rows, cols] in windows.clone() {
            let got = far[0].source.read_window(rows.clone(), cols.clone())?;
            assert_eq!(got, bands(&path)[0].source.read_window(rows, cols)?);
        }
        Ok::<_, Error>(served.trips.lock().unwrap().clone())
    };
    // The header, the directory at the file's end, and four tiles.
    let trips = read(3).unwrap();
    assert!(trips.len() == 3 && trips[2] < 5 << 16, "{trips:?}");
    for most_trips in 0..3 {
        assert_eq!(read(most_trips).unwrap_err().to_string(), "far.tif: the server went away; try again");
    }
}
