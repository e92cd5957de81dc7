//! What the raster tests share, and tests that span the formats.

mod archives;
mod ascii;
mod classes;
mod described;
mod hgt;
mod mosaic;
mod netcdf;
mod windows;

use std::fs;
use std::io::{Cursor, Write};
use std::path::{Path, PathBuf};

use super::{NamedRaster, RasterChoice, open};
use crate::model::error::Result;
use crate::model::monitor::Monitor;
use crate::model::source::{OwnSource, RasterSource};

/// A file written by `make.py` in that folder.
pub(super) fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/raster").join(name)
}

/// What a fixture's band holds, where `is_valid` lets it.
pub(super) fn pattern(band: usize, is_valid: impl Fn(usize) -> bool) -> Vec<Option<f64>> {
    let value = |at: usize| (7 * (at / 24) + 3 * (at % 24) + band) % 100;
    (0..20 * 24).map(value).map(|value| is_valid(value).then_some(value as f64)).collect()
}

pub(super) fn put(folder: &tempfile::TempDir, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
    let path = folder.path().join(name);
    fs::write(&path, bytes).unwrap();
    path
}

fn zipped(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in members {
        archive.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

fn gzipped(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

pub(super) fn bands(path: &Path) -> Vec<NamedRaster> {
    open(path, &RasterChoice::default(), &Monitor::default()).unwrap()
}

pub(super) fn first_band(path: &Path) -> OwnSource {
    bands(path).swap_remove(0).source
}

/// Every cell, `None` where it is missing. The reads are short, so that they end inside blocks.
fn try_cells(source: &mut dyn RasterSource) -> Result<Vec<Option<f64>>> {
    const STEP: u64 = 7;
    let (spec, mut cells) = (source.spec().clone(), Vec::new());
    for first in (0..spec.rows).step_by(STEP as usize) {
        let block = source.read_rows(first, STEP.min(spec.rows - first))?;
        cells.extend((0..block.cells.len()).map(|at| {
            let is_valid = block.valid.as_ref().is_none_or(|valid| valid[at]);
            let cell = block.cells.get(at).filter(|&cell| is_valid && Some(cell) != spec.nodata);
            cell.map(|cell| cell.to_f64()).filter(|cell| !cell.is_nan())
        }));
    }
    Ok(cells)
}

pub(super) fn cells(source: &mut dyn RasterSource) -> Vec<Option<f64>> {
    try_cells(source).unwrap()
}

fn read_all(path: &Path, choice: &RasterChoice) -> Result<()> {
    open(path, choice, &Monitor::default())?.iter_mut().try_for_each(|band| try_cells(&mut *band.source).map(drop))
}

#[track_caller]
pub(super) fn assert_refused(path: &Path, cause: &str) {
    let message = read_all(path, &RasterChoice::default()).unwrap_err().to_string();
    assert!(message.contains(cause), "{message}");
    assert!(message.starts_with(path.parent().unwrap().to_str().unwrap()), "{message}");
}

#[test]
fn content_tells_the_format() {
    let folder = tempfile::tempdir().unwrap();
    for name in ["plain_12_bits.tif", "seam.nc"] {
        let path = put(&folder, "download.asc", fs::read(fixture(name)).unwrap());
        assert_eq!(cells(&mut *first_band(&path)), pattern(0, |_| true));
    }
    assert_refused(&put(&folder, "a.tif", ""), "empty");
    assert_refused(&put(&folder, "a.tif", "\n<!DOCTYPE html><p>Log in"), "web page");
    assert_refused(&put(&folder, "a.tif", "x,y\n1,2"), "not a GeoTIFF");
}

#[test]
fn a_format_that_is_not_read_is_named_with_its_way_in() {
    let folder = tempfile::tempdir().unwrap();
    for (name, start, cause, remedy) in [
        ("a.hdf", &b"\x0e\x03\x13\x01"[..], "HDF4 is not read", "gdal_translate -sds /"),
        ("a.vrt", b"<VRTDataset subClass='VRTWarpedDataset'/>", "a VRT that warps", "a.vrt out.tif"),
        ("it's.jp2", b"\0\0\0\x0cjP  \r\n", "JPEG 2000 is not read", "it'\\''s.jp2' out.tif"),
        ("a.img", b"EHFA_HEADER_TAG", "ERDAS Imagine", "a.img out.tif"),
        ("a.bil", b"\x01\x02", "no .hdr lies beside it", "put its header there"),
        (
            "a.zip",
            &zipped(&[("in/b.jp2", b"?"), ("notes.txt", b"?")]),
            "JPEG 2000",
            "then convert it with `gdal_translate b.jp2",
        ),
    ] {
        assert_refused(&put(&folder, name, start), cause);
        assert_refused(&put(&folder, name, start), remedy);
    }
    let inner = folder.path().join("cube");
    fs::create_dir(&inner).unwrap();
    assert_refused(&inner, "it is a folder");
    fs::write(inner.join(".zgroup"), "{}").unwrap();
    assert_refused(&inner, "no variable is a grid of numbers");
}

#[test]
fn bands_are_numbered_unless_one_is_chosen() {
    let path = fixture("plain_packbits_planar.tif");
    let names: Vec<_> = bands(&path).into_iter().map(|band| (band.stem, band.band)).collect();
    assert_eq!(names, [1, 2].map(|band| ("plain_packbits_planar".into(), Some(band))));
    let choose = |band| open(&path, &RasterChoice { band: Some(band), ..RasterChoice::default() }, &Monitor::default());
    let mut second = choose(2).unwrap().remove(0);
    assert_eq!((second.band, cells(&mut *second.source)), (None, pattern(1, |_| true)));
    for band in [0, 3] {
        assert!(choose(band).err().unwrap().to_string().contains("`band` from 1 to 2"));
    }
}

#[test]
fn a_file_cut_short_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    for name in
        ["plain_lzw_big_endian.tif", "plain_zstd_bigtiff.tif", "plain_packbits_planar.tif", "seam.nc", "steps.nc"]
    {
        let bytes = fs::read(fixture(name)).unwrap();
        // The end of an HDF5 file may be unused.
        for tenths in 1..8 {
            let path = put(&folder, name, &bytes[..bytes.len() * tenths / 10]);
            assert!(read_all(&path, &RasterChoice::default()).is_err(), "{name} at {tenths} tenths");
        }
    }
}
