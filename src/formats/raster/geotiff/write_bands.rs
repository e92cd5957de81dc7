//! A series as a GeoTIFF with a band for each step, which its date describes.

use std::fs::File;
use std::io::BufWriter;
use std::path::Path;

use tiff_reader::TagValue::{Ascii, Long, Long8, Short};
use tiff_reader::constants as tag;

use super::directory::TiffOut;
use super::layout::sample_format;
use super::write::{DEFLATE, GREY_PHOTOMETRIC, deflate, meaning_tags, nodata_text, transform_tags};
use super::{in_parallel, metadata};
use crate::formats::cf::boxes;
use crate::formats::series::{BOX_SIDE, Uniform};
use crate::model::error::{AtPath, Error, Result};
use crate::model::message::{Setting, message};
use crate::model::nodata;
use crate::model::window::Window;

const SEPARATE_PLANES: u16 = 2;
const EXTRA_SAMPLES: u16 = 338;

pub(crate) fn write_geotiff_bands(file: &mut File, path: &Path, series: &mut Uniform, threads: usize) -> Result<()> {
    let spec = series.spec.clone();
    let bands = u16::try_from(series.len()).map_err(|_| {
        let cause = format!("the series has {} steps, and a GeoTIFF has at most {} bands", series.len(), u16::MAX);
        Error::advising(path, cause, message!["export it as .nc, or take some steps with ", Setting::Time])
    })?;
    let size = spec.cell_type.bytes();
    // A tile's sides are multiples of 16.
    let [height, width] = [spec.rows, spec.cols].map(|len| len.next_multiple_of(16).min(BOX_SIDE) as i64);
    let across = spec.cols.div_ceil(width as u64);
    let band_tiles = spec.rows.div_ceil(height as u64) * across;
    let mut offsets = vec![0; (band_tiles * u64::from(bands)) as usize];
    let mut lengths = vec![0; offsets.len()];

    let mut out = TiffOut::new(BufWriter::new(file)).at(path)?;
    series.each_box(&mut |steps, window, cells| {
        let mut tiles = Vec::new();
        for (step, plane) in steps.zip(boxes::bytes(&cells).chunks(window.cells() as usize * size)) {
            for left in (window.left..window.right).step_by(width as usize) {
                let number = step * band_tiles + (window.top / height) as u64 * across + (left / width) as u64;
                let tile = Window::new(window.top..window.top + height, left..left + width);
                tiles.push((number as usize, plane, tile, Ok(Vec::new())));
            }
        }
        in_parallel(threads, &mut tiles, cells.len() * 4, |(_, plane, tile, packed)| {
            let mut bytes = vec![0; tile.cells() as usize * size];
            for [from, to] in window.shared_runs(*tile) {
                bytes[to.start * size..to.end * size].copy_from_slice(&plane[from.start * size..from.end * size]);
            }
            if cfg!(target_endian = "big") {
                bytes.chunks_mut(size).for_each(<[u8]>::reverse);
            }
            *packed = deflate(&bytes);
        });
        for (number, _, _, packed) in tiles {
            let packed = packed.at(path)?;
            offsets[number] = out.append(&packed).at(path)?;
            lengths[number] = packed.len() as u32;
        }
        Ok(())
    })?;

    let mut tags = vec![
        (tag::TAG_IMAGE_WIDTH, Long(vec![spec.cols as u32])),
        (tag::TAG_IMAGE_LENGTH, Long(vec![spec.rows as u32])),
        (tag::TAG_COMPRESSION, Short(vec![DEFLATE])),
        (tag::TAG_SAMPLES_PER_PIXEL, Short(vec![bands])),
        (tag::TAG_PLANAR_CONFIGURATION, Short(vec![SEPARATE_PLANES])),
        (tag::TAG_TILE_WIDTH, Short(vec![width as u16])),
        (tag::TAG_TILE_LENGTH, Short(vec![height as u16])),
        (tag::TAG_TILE_OFFSETS, Long8(offsets)),
        (tag::TAG_TILE_BYTE_COUNTS, Long(lengths)),
        (tag::TAG_BITS_PER_SAMPLE, Short(vec![size as u16 * 8; bands.into()])),
        (tag::TAG_SAMPLE_FORMAT, Short(vec![sample_format(spec.cell_type); bands.into()])),
        (tag::TAG_PHOTOMETRIC_INTERPRETATION, Short(vec![GREY_PHOTOMETRIC])),
    ];
    tags.extend((bands > 1).then(|| (EXTRA_SAMPLES, Short(vec![0; usize::from(bands) - 1]))));
    let nodata = spec.nodata.and_then(|nodata| nodata::in_type(nodata, spec.cell_type));
    tags.extend(nodata.map(|nodata| (metadata::GDAL_NODATA, Ascii(nodata_text(nodata)))));
    tags.extend(transform_tags(&spec));
    tags.extend(meaning_tags(&spec, &series.descriptions()));
    out.finish(vec![tags], u32::MAX).at(path)
}
