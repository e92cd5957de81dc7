//! Any raster source as a tiled, compressed GeoTIFF.

use std::fs::File;
use std::io::{self, BufWriter};
use std::ops::Range;
use std::path::Path;

use libdeflater::{CompressionLvl, Compressor};
use tiff_reader::TagValue::{Ascii, Double, Long, Long8, Short};
use tiff_reader::constants as tag;

use super::directory::{Directory, TiffOut};
use super::layout::sample_format;
use super::{image, in_parallel, items, metadata};
use crate::crs;
use crate::model::cells::{Cell, CellBlock, CellType, Value, with_cells};
use crate::model::error::{AtPath, Result};
use crate::model::nodata;
use crate::model::source::{RasterSource, RasterSpec};
use crate::model::time::Time;

const TILE: usize = 256;
pub(super) const DEFLATE: u16 = 8;
pub(super) const GREY_PHOTOMETRIC: u16 = 1;
const MASK_PHOTOMETRIC: u16 = 4;

/// Writes the source from the start of `file`. If it masks cells that do not hold its nodata, it is read a second
/// time for a mask image.
pub(crate) fn write_geotiff(
    file: &mut File,
    path_for_errors: &Path,
    source: &mut dyn RasterSource,
    threads: usize,
) -> Result<()> {
    write_with_limit(file, path_for_errors, source, threads, u32::MAX)
}

pub(super) fn write_with_limit(
    file: &mut File,
    path: &Path,
    source: &mut dyn RasterSource,
    threads: usize,
    classic_limit: u32,
) -> Result<()> {
    let spec = source.spec().clone();
    let nodata = spec.nodata.and_then(|nodata| nodata::in_type(nodata, spec.cell_type));
    let cols = spec.cols as usize;
    // Differences pack heights well, and categories and floats badly.
    let is_predicted = !spec.cell_type.is_float() && matches!(spec.cell_type.bytes(), 2 | 4) && spec.palette.is_empty();
    let mut out = TiffOut::new(BufWriter::new(file)).at(path)?;

    let mut needs_mask = false;
    let mut cells = write_tiles(
        &mut out,
        path,
        source,
        threads,
        |block| needs_mask |= hides_values(block, nodata),
        |block, left| with_cells!(&block.cells, cells => cell_tile(cells, cols, left, is_predicted)),
    )?;
    let colours = colour_map(&spec);
    let photometric = if colours.is_some() { metadata::PALETTE_PHOTOMETRIC } else { GREY_PHOTOMETRIC };
    cells.extend([
        (tag::TAG_BITS_PER_SAMPLE, Short(vec![spec.cell_type.bytes() as u16 * 8])),
        (tag::TAG_SAMPLE_FORMAT, Short(vec![sample_format(spec.cell_type)])),
        (tag::TAG_PHOTOMETRIC_INTERPRETATION, Short(vec![photometric])),
        (tag::TAG_PREDICTOR, Short(vec![if is_predicted { 2 } else { 1 }])),
    ]);
    cells.extend(colours.map(|colours| (tag::TAG_COLOR_MAP, Short(colours))));
    cells.extend(nodata.map(|nodata| (metadata::GDAL_NODATA, Ascii(nodata_text(nodata)))));
    cells.extend(transform_tags(&spec));
    cells.extend(meaning_tags(&spec, &[(spec.label.clone().unwrap_or_default(), spec.period.clone())]));
    let mut directories = vec![cells];

    if needs_mask {
        // Where there is a mask GDAL looks at nothing else, so it covers the nodata cells too.
        let add_nodata = |block: &mut CellBlock| nodata::mask_where(block, |cell| nodata::is_nodata(cell, nodata));
        let mut mask =
            write_tiles(&mut out, path, source, threads, add_nodata, |block, left| mask_tile(block, cols, left))?;
        mask.extend([
            (tag::TAG_NEW_SUBFILE_TYPE, Long(vec![image::MASK as u32])),
            (tag::TAG_BITS_PER_SAMPLE, Short(vec![1])),
            (tag::TAG_PHOTOMETRIC_INTERPRETATION, Short(vec![MASK_PHOTOMETRIC])),
        ]);
        directories.push(mask);
    }
    out.finish(directories, classic_limit).at(path)
}

/// Writes one image's tiles and returns the tags that find them. `inspect` sees each row of tiles first, and `tile`
/// gives the bytes of the one that starts at a column.
fn write_tiles(
    out: &mut TiffOut<BufWriter<&mut File>>,
    path: &Path,
    source: &mut dyn RasterSource,
    threads: usize,
    mut inspect: impl FnMut(&mut CellBlock),
    tile: impl Fn(&CellBlock, usize) -> Vec<u8> + Sync,
) -> Result<Directory> {
    let &RasterSpec { rows, cols, .. } = source.spec();
    let mut offsets = Vec::new();
    let mut lengths = Vec::new();
    for first in (0..rows).step_by(TILE) {
        let mut block = source.read_rows(first, (rows - first).min(TILE as u64))?;
        inspect(&mut block);
        let mut tiles: Vec<_> = (0..cols as usize).step_by(TILE).map(|left| (left, Ok(Vec::new()))).collect();
        in_parallel(threads, &mut tiles, block.cells.len() * 4, |(left, packed)| {
            *packed = deflate(&tile(&block, *left))
        });
        for (_, packed) in tiles {
            let packed = packed.at(path)?;
            offsets.push(out.append(&packed).at(path)?);
            lengths.push(packed.len() as u32);
        }
    }
    Ok(vec![
        (tag::TAG_IMAGE_WIDTH, Long(vec![cols as u32])),
        (tag::TAG_IMAGE_LENGTH, Long(vec![rows as u32])),
        (tag::TAG_COMPRESSION, Short(vec![DEFLATE])),
        (tag::TAG_SAMPLES_PER_PIXEL, Short(vec![1])),
        (tag::TAG_PLANAR_CONFIGURATION, Short(vec![1])),
        (tag::TAG_TILE_WIDTH, Short(vec![TILE as u16])),
        (tag::TAG_TILE_LENGTH, Short(vec![TILE as u16])),
        (tag::TAG_TILE_OFFSETS, Long8(offsets)),
        (tag::TAG_TILE_BYTE_COUNTS, Long(lengths)),
    ])
}

pub(super) fn deflate(bytes: &[u8]) -> io::Result<Vec<u8>> {
    let mut compressor = Compressor::new(CompressionLvl::default());
    let mut packed = vec![0; compressor.zlib_compress_bound(bytes.len())];
    let len = compressor.zlib_compress(bytes, &mut packed).map_err(io::Error::other)?;
    packed.truncate(len);
    Ok(packed)
}

/// Whether a masked cell holds something that would pass for data.
fn hides_values(block: &CellBlock, nodata: Option<Value>) -> bool {
    let Some(valid) = &block.valid else { return false };
    with_cells!(&block.cells, cells => {
        cells.iter().zip(valid).any(|(&cell, valid)| !valid && !nodata::is_nodata(cell.into(), nodata))
    })
}

fn cell_tile<T: Cell>(cells: &[T], cols: usize, left: usize, is_predicted: bool) -> Vec<u8> {
    let size = size_of::<T>();
    let mut tile = vec![0; TILE * TILE * size];
    for (row, line) in cells.chunks(cols).zip(tile.chunks_mut(TILE * size)) {
        let mut previous = 0;
        for (cell, bytes) in row[left..].iter().zip(line.chunks_exact_mut(size)) {
            bytes.copy_from_slice(&cell.to_raw().wrapping_sub(previous).to_le_bytes()[..size]);
            previous = if is_predicted { cell.to_raw() } else { 0 };
        }
    }
    tile
}

fn mask_tile(block: &CellBlock, cols: usize, left: usize) -> Vec<u8> {
    let mut tile = vec![0xff; TILE * TILE / 8];
    for (row, line) in block.valid.as_deref().unwrap_or_default().chunks(cols).zip(tile.chunks_mut(TILE / 8)) {
        for (col, &valid) in row[left..].iter().take(TILE).enumerate() {
            line[col / 8] ^= u8::from(!valid) << (7 - col % 8);
        }
    }
    tile
}

pub(super) fn nodata_text(nodata: Value) -> String {
    match nodata {
        // GDAL parses a double, which must equal the cell exactly.
        Value::Float32(_) | Value::Float64(_) => Value::Float64(nodata.to_f64()).to_string().to_lowercase(),
        _ => nodata.to_string(),
    }
}

/// All reds, then greens, then blues, for every value of the type.
fn colour_map(spec: &RasterSpec) -> Option<Vec<u16>> {
    if spec.palette.is_empty() || !matches!(spec.cell_type, CellType::U8 | CellType::U16) {
        return None;
    }
    let level = |index: usize, channel: usize| spec.palette.get(index).map_or(0, |rgba| u16::from(rgba[channel]) * 257);
    let count = 1 << (spec.cell_type.bytes() * 8);
    Some((0..3 * count).map(|at| level(at % count, at / count)).collect())
}

pub(super) fn transform_tags(spec: &RasterSpec) -> Directory {
    let t = spec.transform;
    if t == RasterSpec::new(0, 0, spec.cell_type).transform {
        Vec::new()
    } else if t[2] == 0.0 && t[4] == 0.0 && t[1] > 0.0 && t[5] < 0.0 {
        vec![
            (metadata::PIXEL_SCALE, Double(vec![t[1], -t[5], 0.0])),
            (metadata::TIE_POINTS, Double(vec![0.0, 0.0, 0.0, t[0], t[3], 0.0])),
        ]
    } else {
        let matrix = [[t[1], t[2], 0.0, t[0]], [t[4], t[5], 0.0, t[3]], [0.0; 4], [0.0, 0.0, 0.0, 1.0]];
        vec![(metadata::TRANSFORMATION, Double(matrix.concat()))]
    }
}

/// The CRS, scale, offset, units and names, and for each band a label and any period.
pub(super) fn meaning_tags(spec: &RasterSpec, bands: &[(String, Option<Range<Time>>)]) -> Directory {
    let mut tags = Vec::new();
    let mut items = String::new();
    let mut add_item = |name: &str, attributes: &str, text: &str| {
        items += &format!("<Item name=\"{name}\"{attributes}>{}</Item>", items::escape_twice(text));
    };
    match spec.crs.as_deref().map(|definition| crs::to_geokeys(definition).ok_or(definition)) {
        Some(Ok(keys)) => {
            tags.push((metadata::GEO_KEYS, Short(keys.directory)));
            tags.extend((!keys.doubles.is_empty()).then_some((metadata::GEO_DOUBLES, Double(keys.doubles))));
            tags.extend((!keys.ascii.is_empty()).then_some((metadata::GEO_ASCII, Ascii(keys.ascii))));
        }
        Some(Err(definition)) => add_item(metadata::CRS_ITEM, "", definition),
        None => {}
    }
    let is_scaled = (spec.scale, spec.offset) != (1.0, 0.0);
    let number = |value| is_scaled.then(|| Value::Float64(value).to_string());
    let [units, long_name, standard_name] = spec.quantity.texts().map(|text| text.map(String::from));
    for (band, (label, period)) in bands.iter().enumerate() {
        let label = Some(label.clone()).filter(|label| !label.is_empty());
        let period = period.as_ref().map(|period| format!("{}/{}", period.start.label(), period.end.label()));
        for (name, text) in
            [("long_name", &long_name), ("standard_name", &standard_name), (metadata::PERIOD_ITEM, &period)]
        {
            if let Some(text) = text {
                add_item(name, &format!(" sample=\"{band}\""), text);
            }
        }
        let (offset, scale) = (number(spec.offset), number(spec.scale));
        for (role, text) in [("offset", offset), ("scale", scale), ("description", label), ("unittype", units.clone())]
        {
            if let Some(text) = text {
                add_item(&role.to_uppercase(), &format!(" sample=\"{band}\" role=\"{role}\""), &text);
            }
        }
    }
    if !spec.classes.is_empty() {
        let stored =
            |value: Value| if is_scaled { ((value.to_f64() - spec.offset) / spec.scale).round().into() } else { value };
        items += &items::attribute_table(&spec.classes.iter().map(|(value, name)| (stored(value), name)).collect());
    }
    if !items.is_empty() {
        tags.push((metadata::GDAL_METADATA, Ascii(format!("<GDALMetadata>{items}</GDALMetadata>"))));
    }
    tags
}
