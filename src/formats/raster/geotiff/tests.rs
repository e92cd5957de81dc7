use std::fs::{self, File};
use std::io::Write;
use std::path::PathBuf;

use tempfile::{TempDir, tempdir};
use tiff_reader::TagValue::{Ascii, Long, Long8, Short};
use tiff_reader::constants as tag;
use zerocopy::IntoBytes;

use super::super::tests::{assert_refused, bands, cells, first_band, fixture, pattern, put};
use super::directory::{Directory, TiffOut};
use super::metadata::GDAL_NODATA;
use super::write::write_with_limit;
use crate::crs;
use crate::model::cells::{Cell, CellBlock, CellType, Cells, Value, with_cells};
use crate::model::error::Result;
use crate::model::source::{RasterSource, RasterSpec};

/// A TIFF of bytes in these strips, of which the empty ones are left out.
fn tiff(folder: &TempDir, [rows, cols]: [u32; 2], strips: &[&[u8]], mut tags: Directory) -> PathBuf {
    let path = folder.path().join("made.tif");
    let mut out = TiffOut::new(File::create(&path).unwrap()).unwrap();
    let offsets = strips.iter().map(|strip| if strip.is_empty() { 0 } else { out.append(strip).unwrap() }).collect();
    tags.extend([
        (tag::TAG_IMAGE_LENGTH, Long(vec![rows])),
        (tag::TAG_IMAGE_WIDTH, Long(vec![cols])),
        (tag::TAG_BITS_PER_SAMPLE, Short(vec![8])),
        (tag::TAG_ROWS_PER_STRIP, Long(vec![rows / strips.len() as u32])),
        (tag::TAG_STRIP_OFFSETS, Long8(offsets)),
        (tag::TAG_STRIP_BYTE_COUNTS, Long(strips.iter().map(|strip| strip.len() as u32).collect())),
    ]);
    out.finish(vec![tags], u32::MAX).unwrap();
    path
}

fn compression(code: u16) -> Directory {
    vec![(tag::TAG_COMPRESSION, Short(vec![code]))]
}

fn deflated(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::none());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn every_codec_depth_and_layout_gives_the_same_cells() {
    let files: Vec<_> = glob::glob(fixture("plain_*.tif").to_str().unwrap()).unwrap().flatten().collect();
    assert_eq!(files.len(), 10);
    for path in files {
        for (band, mut raster) in bands(&path).into_iter().enumerate() {
            assert_eq!(raster.source.spec().crs.as_deref(), Some("EPSG:32633"));
            for _restart in 0..2 {
                assert_eq!(cells(&mut *raster.source), pattern(band, |_| true), "{path:?}");
            }
        }
    }
}

#[test]
fn masks_and_alpha_hide_cells() {
    for name in ["mask_inside.tif", "mask_beside.tif"] {
        assert_eq!(cells(&mut *first_band(&fixture(name))), pattern(0, |value| value >= 50));
    }
    assert_eq!(cells(&mut *first_band(&fixture("nodata_colour.tif"))), pattern(0, |value| value != 3));
    let got: Vec<_> = bands(&fixture("alpha.tif")).iter_mut().map(|band| cells(&mut *band.source)).collect();
    assert_eq!(got, [pattern(0, |value| value != 99), pattern(1, |_| true)]);
}

#[test]
fn pixel_is_point_is_moved_to_the_corner() {
    assert_eq!(first_band(&fixture("pixel_is_point.tif")).spec().transform, [500.0, 10.0, 0.0, 900.0, 0.0, -10.0]);
}

#[test]
fn absent_blocks_are_nodata_or_else_zero() {
    let folder = tempdir().unwrap();
    for (nodata, absent) in [("9", None), ("-9999", Some(0.0)), ("", Some(0.0))] {
        let path = tiff(&folder, [2, 1], &[&[], &[5]], vec![(GDAL_NODATA, Ascii(nodata.into()))]);
        assert_eq!(cells(&mut *first_band(&path)), [absent, Some(5.0)]);
    }
}

#[test]
fn one_giant_strip_is_decoded_only_as_far_as_it_is_read() {
    let folder = tempdir().unwrap();
    let start: Vec<u8> = (0..300_000).map(|at| (at / 1000) as u8).collect();
    let lzw = weezl::encode::Encoder::with_tiff_size_switch(weezl::BitOrder::Msb, 8).encode(&start).unwrap();
    let zstd = zstd::encode_all(&start[..], 1).unwrap();
    for (code, strip) in [(1, &start), (5, &lzw), (8, &deflated(&start)), (50000, &zstd)] {
        // Whole, the strip would take 100 GB.
        let mut source = first_band(&tiff(&folder, [100_000_000, 1000], &[strip], compression(code)));
        for row in [0, 1, 200, 3] {
            assert_eq!(source.read_rows(row, 1).unwrap().cells, vec![row as u8; 1000].into());
        }
        assert!(source.read_rows(299, 2).unwrap_err().to_string().contains("cut short"));
    }
}

#[test]
fn a_wrong_checksum_is_damage() {
    let folder = tempdir().unwrap();
    for rows in [2, 400] {
        let mut strip = deflated(&vec![1; rows as usize * 400]);
        strip[100] = 2;
        assert_refused(&tiff(&folder, [rows, 400], &[&strip], compression(8)), "damaged");
    }
}

#[test]
fn what_cannot_be_read_is_named() {
    let folder = tempdir().unwrap();
    let tiles = |side| vec![(tag::TAG_TILE_WIDTH, Long(vec![side])), (tag::TAG_TILE_LENGTH, Long(vec![side]))];
    for (side, tags, cause) in [
        (1, compression(34925), "LZMA compression is not read"),
        (1, compression(4), "CCITT compression is not read"),
        (1, vec![(tag::TAG_SAMPLE_FORMAT, Short(vec![6]))], "complex"),
        (1_000_000, Vec::new(), "the limit is"),
        (100_000, tiles(256), "it lists fewer"),
        (1, tiles(1 << 31), "too much memory"),
        (1, tiles(0), "tiles of no size"),
    ] {
        assert_refused(&tiff(&folder, [side; 2], &[&[1]], tags), cause);
    }
}

#[test]
fn files_beside_a_tiff_place_and_describe_it() {
    let folder = tempdir().unwrap();
    let path = tiff(&folder, [1, 1], &[&[5]], Vec::new());
    assert_eq!(*first_band(&path).spec(), RasterSpec::new(1, 1, CellType::U8));

    put(&folder, "made.TFW", "\u{feff}2,0\r\n0\r\n0\r\n-2\r\n11\r\n\r\n19\r\n");
    put(&folder, "made.prj", "EPSG:27700");
    let band = r#"<PAMRasterBand band="1"><NoDataValue>5.0E+00</NoDataValue><Scale>0.5</Scale></PAMRasterBand>"#;
    put(&folder, "made.tif.aux.xml", format!("<PAMDataset>{band}</PAMDataset>"));
    let placed = RasterSpec::new(1, 1, CellType::U8).with_transform([10.0, 2.0, 0.0, 20.0, 0.0, -2.0]);
    assert_eq!(*first_band(&path).spec(), RasterSpec { scale: 0.5, ..placed.with_crs("EPSG:27700").with_nodata(5) });

    put(&folder, "made.tif.aux.xml", "<a>".repeat(100_000));
    assert_refused(&path, "nested more than 64 deep");
    put(&folder, "made.tif.aux.xml", "");
    put(&folder, "made.TFW", "0 0 0 0 0 0");
    assert_refused(&path, "no area");
    put(&folder, "made.TFW", "1 0 0 -1");
    assert_refused(&path, "six numbers");
}

/// Cells of every bit pattern, with a mask below `masked_from`.
struct Noise {
    spec: RasterSpec,
    masked_from: u64,
}

impl RasterSource for Noise {
    fn spec(&self) -> &RasterSpec {
        &self.spec
    }

    fn read_rows(&mut self, first: u64, count: u64) -> Result<CellBlock> {
        let indexes = first * self.spec.cols..(first + count) * self.spec.cols;
        let valid = indexes.clone().map(|at| at / self.spec.cols < self.masked_from || at % 3 > 0).collect();
        let mut cells = Cells::zeroed(self.spec.cell_type, 0);
        with_cells!(&mut cells, cells => *cells = indexes.map(|at| Cell::from_raw(at.wrapping_mul(0x9e37_79b9_7f4a_7c15))).collect());
        Ok(CellBlock::new(cells).with_valid(valid))
    }
}

fn written(folder: &TempDir, source: &mut Noise, classic_limit: u32) -> PathBuf {
    let path = folder.path().join("out.tif");
    write_with_limit(&mut File::create(&path).unwrap(), &path, source, classic_limit).unwrap();
    path
}

#[test]
fn every_type_comes_back_bit_for_bit_in_both_sizes_of_tiff() {
    let folder = tempdir().unwrap();
    for (cell_type, (classic_limit, version)) in
        CellType::ALL.into_iter().zip([(u32::MAX, 42), (100, 43)].into_iter().cycle())
    {
        let mut source = Noise { spec: RasterSpec::new(3, 260, cell_type), masked_from: 3 };
        source.spec.nodata = source.read_rows(0, 1).unwrap().cells.get(1);
        let path = written(&folder, &mut source, classic_limit);
        assert_eq!(fs::read(&path).unwrap()[2], version);
        let mut copy = first_band(&path);
        assert_eq!(*copy.spec(), source.spec);
        let bytes = |source: &mut dyn RasterSource| with_cells!(source.read_rows(0, 3).unwrap().cells, cells => cells.as_bytes().to_vec());
        assert_eq!(bytes(&mut *copy), bytes(&mut source));
    }
}

#[test]
fn place_meaning_and_mask_come_back() {
    let folder = tempdir().unwrap();
    let laea = "+proj=laea +lat_0=50 +lon_0=11 +x_0=1000 +y_0=0 +ellps=GRS80 +units=m";
    for (transform, definition) in
        [([0.1, 0.3, 0.0, 7.0, 0.0, -0.7], "EPSG:4326"), ([0.1, 0.3, 0.2, 7.0, -0.1, 0.7], laea)]
    {
        let spec = RasterSpec {
            transform,
            crs: Some(definition.into()),
            nodata: Some(Value::Int(255)),
            scale: 1e-7,
            offset: -273.15,
            label: Some("a <b> &amp; \"é\"".into()),
            palette: (0..=255).map(|index| [index, 255 - index, 3, if index == 255 { 0 } else { 255 }]).collect(),
            ..RasterSpec::new(260, 11, CellType::U8)
        };
        let mut source = Noise { spec, masked_from: 257 };
        let mut copy = first_band(&written(&folder, &mut source, u32::MAX));
        assert!(crs::same(copy.spec().crs.as_ref().unwrap(), definition));
        assert_eq!(RasterSpec { crs: Some(definition.into()), ..copy.spec().clone() }, source.spec);
        assert_eq!(cells(&mut *copy), cells(&mut source));
    }
}
