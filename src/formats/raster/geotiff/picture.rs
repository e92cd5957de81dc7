//! LERC, WebP and JPEG blocks, which can only be decoded whole.

use std::io::{self, Read};

use tiff_reader::constants::{TAG_EXTRA_SAMPLES, TAG_LERC_PARAMETERS};
use tiff_reader::{TiffError, filters};

use super::codec::{Codec, Stored};
use super::image::{BlockId, Image, as_io};
use super::layout::integers;
use crate::model::cells::CellType;

/// The ExtraSamples value for alpha that is not multiplied into the colours.
const UNASSOCIATED_ALPHA: u64 = 2;
const OPAQUE: u8 = 255;

/// A block's rows on the image, in this machine's byte order.
pub(super) struct Picture {
    pub bytes: Vec<u8>,
    pub row_bytes: usize,
}

pub(super) fn decode(image: &Image, block: BlockId) -> io::Result<Picture> {
    let layout = &image.layout;
    let top = block.down * layout.block_rows;
    let rows = layout.block_rows.min(layout.rows - top);
    let may_omit_alpha = layout.cell_type == CellType::U8
        && layout.interleaved() > 1
        && integers(image.ifd(), TAG_EXTRA_SAMPLES).last() == Some(&UNASSOCIATED_ALPHA);
    let bytes = match layout.codec {
        Codec::WebP => webp(image, block, rows)?,
        Codec::Lerc if may_omit_alpha => lerc_with_alpha(image, block)?,
        _ => return by_tiff_reader(image, block, rows),
    };
    if bytes.len() < rows * layout.row_bytes() {
        return Err(misfit());
    }
    Ok(Picture { bytes, row_bytes: layout.row_bytes() })
}

fn by_tiff_reader(image: &Image, block: BlockId, rows: usize) -> io::Result<Picture> {
    let layout = &image.layout;
    let top = block.down * layout.block_rows;
    let left = block.across * layout.block_cols;
    let cols = layout.block_cols.min(layout.cols - left);
    let bytes = match layout.interleaved() {
        1 => image.tiff.read_band_window_bytes_from_ifd(image.ifd(), block.band, top, left, rows, cols),
        _ => image.tiff.read_window_bytes_from_ifd(image.ifd(), top, left, rows, cols),
    };
    let bytes = bytes.map_err(|cause| match cause {
        // It minds combinations of tags that other readers take.
        TiffError::InvalidImageLayout(_) | TiffError::InvalidTagValue { .. } => {
            io::Error::new(io::ErrorKind::Unsupported, cause)
        }
        other => as_io(other),
    })?;
    Ok(Picture { bytes, row_bytes: cols * layout.interleaved() * layout.cell_type.bytes() })
}

/// The encoder leaves alpha out of a block that is wholly opaque.
fn webp(image: &Image, block: BlockId, rows: usize) -> io::Result<Vec<u8>> {
    let layout = &image.layout;
    let stored = stored_bytes(image, block, Codec::None)?;
    let most_bytes = layout.block_rows * layout.block_cols * 4;
    let bytes = filters::decompress(image.ifd().compression(), &stored, 0, None, most_bytes).map_err(as_io)?;
    let stored_rows = if image.ifd().is_tiled() { layout.block_rows } else { rows };
    let pixels = stored_rows * layout.block_cols;
    match layout.interleaved() {
        bands if bytes.len() == pixels * bands => Ok(bytes),
        4 if bytes.len() == pixels * 3 => Ok(with_alpha(&bytes, 3, |_| true)),
        _ => Err(misfit()),
    }
}

/// libtiff keeps an alpha that is only ever 0 or 255 as the LERC mask, in place of a band.
fn lerc_with_alpha(image: &Image, block: BlockId) -> io::Result<Vec<u8>> {
    let layout = &image.layout;
    let outer = match integers(image.ifd(), TAG_LERC_PARAMETERS).get(1) {
        Some(1) => Codec::Deflate,
        Some(2) => Codec::Zstd,
        _ => Codec::None,
    };
    let blob = stored_bytes(image, block, outer)?;
    let claimed = lerc_reader::inspect_first(&blob).map_err(io::Error::other)?;
    let depth = claimed.depth as usize;
    if claimed.width as usize != layout.block_cols
        || claimed.height as usize > layout.block_rows
        || !(layout.bands - 1..=layout.bands).contains(&depth)
    {
        return Err(misfit());
    }
    let mut decoded = lerc_reader::decode_first(&blob).map_err(io::Error::other)?;
    let mask = decoded.mask.take().unwrap_or_default();
    let (cells, _) = decoded.into_ndarray::<u8>().map_err(io::Error::other)?.into_raw_vec_and_offset();
    if depth == layout.bands {
        return Ok(cells);
    }
    let has_any = claimed.valid_pixel_count > 0;
    Ok(with_alpha(&cells, depth, |pixel| has_any && mask.get(pixel) != Some(&0)))
}

fn with_alpha(colours: &[u8], bands: usize, is_opaque: impl Fn(usize) -> bool) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(colours.len() / bands * (bands + 1));
    for (pixel, colour) in colours.chunks_exact(bands).enumerate() {
        bytes.extend_from_slice(colour);
        bytes.push(if is_opaque(pixel) { OPAQUE } else { 0 });
    }
    bytes
}

/// A block's picture as its own codec wrote it, out of any `outer` compression.
fn stored_bytes(image: &Image, block: BlockId, outer: Codec) -> io::Result<Vec<u8>> {
    let most = 2 * image.layout.block_rows * image.layout.row_bytes() + (1 << 20);
    let stored = Stored { bytes: image.bytes.clone(), range: image.stored_range(block), bits_reversed: false };
    let mut bytes = Vec::new();
    outer.stream(stored)?.take(most as u64).read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn misfit() -> io::Error {
    io::Error::other("its picture is not of the block's size")
}
