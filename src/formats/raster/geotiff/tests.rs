use std::fs::{self, File};
use std::io::Write;
use std::path::PathBuf;

use tempfile::{TempDir, tempdir};
use tiff_reader::TagValue::{Ascii, Double, Long, Long8, Short};
use tiff_reader::constants as tag;
use zerocopy::IntoBytes;

use super::super::tests::{assert_refused, bands, cells, first_band, fixture, pattern, put};
use super::directory::{Directory, TiffOut};
use super::metadata::{GDAL_NODATA, GEO_ASCII, GEO_KEYS, PIXEL_SCALE, TIE_POINTS};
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
    if tags.iter().all(|(code, _)| *code != tag::TAG_BITS_PER_SAMPLE) {
        tags.push((tag::TAG_BITS_PER_SAMPLE, Short(vec![8])));
    }
    tags.extend([
        (tag::TAG_IMAGE_LENGTH, Long(vec![rows])),
        (tag::TAG_IMAGE_WIDTH, Long(vec![cols])),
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
fn alpha_that_a_codec_leaves_out_is_put_back() {
    let mut want = pattern(0, |_| true);
    (0..want.len()).filter(|at| at % 24 >= 16).for_each(|at| want[at] = want[at].filter(|&value| value != 99.0));
    for name in ["alpha_webp.tif", "alpha_lerc.tif", "alpha_lerc_deflate.tif"] {
        assert_eq!(cells(&mut *first_band(&fixture(name))), want, "{name}");
    }
}

#[test]
fn a_fourth_band_masks_only_if_gdal_calls_it_alpha() {
    let folder = tempdir().unwrap();
    let path = put(&folder, "a.tif", fs::read(fixture("near_infrared.tif")).unwrap());
    assert_eq!(cells(&mut *first_band(&path)), pattern(0, |_| true));
    let band = r#"<PAMRasterBand band="4"><ColorInterp>Alpha</ColorInterp></PAMRasterBand>"#;
    put(&folder, "a.tif.aux.xml", format!("<PAMDataset>{band}</PAMDataset>"));
    assert_eq!(cells(&mut *first_band(&path)), pattern(0, |value| value != 97));
}

#[test]
fn nodata_masks_the_cells_that_differ_from_it_by_float32_rounding() {
    let folder = tempdir().unwrap();
    let values = [-9999.9, f64::from(-9999.9f32), -9999.9001, 0.0];
    for (nodata, masked) in [("-9999.9", 2), ("-9999.900390625", 2), ("None", 0), ("n/a", 0)] {
        let tags = vec![
            (tag::TAG_BITS_PER_SAMPLE, Short(vec![64])),
            (tag::TAG_SAMPLE_FORMAT, Short(vec![3])),
            (GDAL_NODATA, Ascii(nodata.into())),
        ];
        let path = tiff(&folder, [1, 4], &[values.map(f64::to_le_bytes).as_flattened()], tags);
        let want: Vec<_> = (0..4).map(|at| (at >= masked).then_some(values[at])).collect();
        assert_eq!(cells(&mut *first_band(&path)), want, "{nodata}");
    }
}

#[test]
fn lzw_from_before_tiff_5_is_read() {
    let strip = weezl::encode::Encoder::new(weezl::BitOrder::Lsb, 8).encode(&[7, 7, 8]).unwrap();
    let folder = tempdir().unwrap();
    assert_eq!(cells(&mut *first_band(&tiff(&folder, [1, 3], &[&strip], compression(5)))), [7.0, 7.0, 8.0].map(Some));
}

#[test]
fn a_place_may_be_given_in_any_type_of_number() {
    let folder = tempdir().unwrap();
    let ties = tiff_reader::TagValue::SLong(vec![0, 0, 0, -50, 70, 0]);
    let path = tiff(&folder, [1, 1], &[&[5]], vec![(PIXEL_SCALE, Short(vec![2, 3, 0])), (TIE_POINTS, ties)]);
    assert_eq!(first_band(&path).spec().transform, [-50.0, 2.0, 0.0, 70.0, 0.0, -3.0]);
}

#[test]
fn keys_beside_a_code_override_its_datum_and_unit() {
    let folder = tempdir().unwrap();
    let citation = "IMAGINE GeoTIFF Support\nUnits = feet\nGeoTIFF Units = meters|";
    for (key, code, want) in [
        ([2048, 0, 1, 4326], 32633, "EPSG:32633"),
        ([2048, 0, 1, 4230], 32633, "EPSG:23033"),
        ([1026, GEO_ASCII, citation.len() as u16, 0], 26915, "+proj=utm +zone=15 +datum=NAD83 +units=us-ft"),
    ] {
        let keys = [[1, 1, 0, 3], [1024, 0, 1, 1], key, [3072, 0, 1, code]].concat();
        let tags =
            vec![(GEO_KEYS, Short(keys)), (GEO_ASCII, Ascii(citation.into())), (PIXEL_SCALE, Double(vec![1.0; 3]))];
        let got = first_band(&tiff(&folder, [1, 1], &[&[5]], tags)).spec().crs.clone().unwrap();
        assert!(crs::same(&got, want), "{got}");
    }
}

#[test]
fn esri_and_mapinfo_sidecars_place_a_tiff() {
    let folder = tempdir().unwrap();
    let path = tiff(&folder, [1, 1], &[&[5]], Vec::new());
    let points = "(500000,5000000) (0,0) Label \"1\",\n(500150,5000000) (5,0) Label \"2\",\n(500000,4999880) (0,4)";
    let system = "CoordSys Earth Projection 8, 104, \"m\", 15, 0, 0.9996, 500000, 0";
    put(&folder, "made.TAB", format!("!table\n  Type \"RASTER\"\n{points}\n  {system}\n"));
    let spec = first_band(&path).spec().clone();
    assert_eq!(spec.transform, [500000.0, 30.0, 0.0, 5000000.0, 0.0, -30.0]);
    assert!(crs::same(&spec.crs.unwrap(), "EPSG:32633"));

    let esri = r#"<GeodataXform xsi:type="typens:IdentityXform"><SpatialReference><WKID>27700</WKID></SpatialReference></GeodataXform>"#;
    put(&folder, "made.tif.aux.xml", format!("<PAMDataset><Metadata>R & D{esri}</Metadata></PAMDataset>\0"));
    assert_eq!(first_band(&path).spec().crs.as_deref(), Some("EPSG:27700"));

    put(&folder, "made.TAB", format!("Type \"RASTER\"\n{points}\n(500150,4999000) (5,4)"));
    assert_refused(&path, "do not put the image on a grid");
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
    write_with_limit(&mut File::create(&path).unwrap(), &path, source, 2, classic_limit).unwrap();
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
            classes: [(1.0 * 1e-7 - 273.15, "<sea> & lake")].into_iter().collect(),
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
