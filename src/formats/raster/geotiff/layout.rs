//! How one TIFF image is cut into blocks, and how a block's row holds its samples.

use std::path::Path;

use tiff_reader::constants::{TAG_BITS_PER_SAMPLE, TAG_SAMPLE_FORMAT, TAG_YCBCR_SUBSAMPLING};
use tiff_reader::filters::fix_endianness_and_predict;
use tiff_reader::{ByteOrder, Ifd, TagValue};

use super::super::damaged;
use super::codec::Codec;
use crate::model::cells::CellType;
use crate::model::error::{Error, Result};
use crate::model::limits::check_raster_size;

/// The most that is decoded at once: a row of a block, or a whole LERC, JPEG or WebP block.
const MAX_PIECE_BYTES: u64 = 256 << 20;
/// The most that the half-read blocks across an image may hold.
const MAX_OPEN_BYTES: u64 = 2 << 30;
/// About what a decoder holds. A smaller block is decoded at once instead of keeping one.
pub(super) const DECODER_BYTES: usize = 128 << 10;
/// A block up to this size is decoded at once too, which is faster, if a row of them takes no more than the next.
const MAX_WHOLE_BYTES: usize = 4 << 20;
const MAX_WHOLE_ROW_BYTES: usize = 128 << 20;
const YCBCR: u16 = 6;

pub(super) struct Layout {
    pub rows: usize,
    pub cols: usize,
    pub bands: usize,
    pub block_rows: usize,
    pub block_cols: usize,
    pub cell_type: CellType,
    pub codec: Codec,
    is_planar: bool,
    bits: usize,
    predictor: u16,
    byte_order: ByteOrder,
}

/// The SampleFormat tag of a cell type.
pub(super) fn sample_format(cell_type: CellType) -> u16 {
    match cell_type {
        CellType::U8 | CellType::U16 | CellType::U32 | CellType::U64 => 1,
        CellType::I8 | CellType::I16 | CellType::I32 | CellType::I64 => 2,
        CellType::F32 | CellType::F64 => 3,
    }
}

/// A tag's whole numbers; none if it is absent.
pub(super) fn integers(ifd: &Ifd, code: u16) -> Vec<u64> {
    let unsigned = ifd.tag(code).and_then(|tag| tag.value.as_u64_vec());
    unsigned.unwrap_or_else(|| numbers(ifd, code).into_iter().map(|number| number as u64).collect())
}

/// A tag's numbers, in whichever type the writer chose; none if it is absent.
pub(super) fn numbers(ifd: &Ifd, code: u16) -> Vec<f64> {
    match ifd.tag(code).map(|tag| &tag.value) {
        None => Vec::new(),
        Some(TagValue::SByte(values)) => values.iter().map(|&value| value.into()).collect(),
        Some(TagValue::SShort(values)) => values.iter().map(|&value| value.into()).collect(),
        Some(TagValue::SLong(values)) => values.iter().map(|&value| value.into()).collect(),
        Some(TagValue::SLong8(values)) => values.iter().map(|&value| value as f64).collect(),
        Some(other) => {
            let unsigned = || other.as_u64_vec().unwrap_or_default().into_iter().map(|value| value as f64).collect();
            other.as_f64_vec().unwrap_or_else(unsigned)
        }
    }
}

impl Layout {
    pub fn new(path: &Path, ifd: &Ifd, byte_order: ByteOrder) -> Result<Self> {
        let unsupported = |what: String| Error::input(path, format!("{what} is not read"), super::REWRITE);
        let rows = ifd.height();
        let cols = ifd.width();
        check_raster_size(path, rows.into(), cols.into())?;
        let codec = Codec::from_code(ifd.compression()).map_err(|name| unsupported(format!("{name} compression")))?;
        if ifd.photometric_interpretation() == Some(YCBCR)
            && codec != Codec::Jpeg
            && integers(ifd, TAG_YCBCR_SUBSAMPLING) != [1, 1]
        {
            return Err(unsupported("subsampled YCbCr".into()));
        }
        let (bits, cell_type) = sample_type(path, ifd)?;
        let (block_rows, block_cols) = match (ifd.tile_height(), ifd.tile_width()) {
            (Some(height), Some(width)) => (height, width),
            _ => (Some(ifd.rows_per_strip()).filter(|&count| count > 0).unwrap_or(rows).min(rows), cols),
        };
        let layout = Self {
            rows: rows as usize,
            cols: cols as usize,
            bands: ifd.samples_per_pixel().into(),
            block_rows: block_rows as usize,
            block_cols: block_cols as usize,
            cell_type,
            codec,
            is_planar: ifd.planar_configuration() == 2,
            bits,
            predictor: if codec.is_predicted() { ifd.predictor().max(1) } else { 1 },
            byte_order,
        };
        if layout.bands == 0 || block_rows == 0 || block_cols == 0 {
            return Err(damaged(path, "it has no bands, or tiles of no size"));
        }
        if layout.predictor > 3 || (layout.predictor > 1 && layout.is_bit_packed()) {
            return Err(unsupported(format!("predictor {} on {bits}-bit cells", layout.predictor)));
        }
        if codec.is_picture() && bits != cell_type.bytes() * 8 {
            return Err(unsupported(format!("{codec:?} compression of {bits}-bit cells")));
        }
        if !layout.fits_in_memory() {
            let cause = format!("blocks of {block_rows} x {block_cols} x {} cells take too much memory", layout.bands);
            return Err(Error::input(path, cause, "rewrite the file with gdal_translate -co TILED=YES"));
        }
        Ok(layout)
    }

    fn fits_in_memory(&self) -> bool {
        let row = self.block_cols as u64 * (self.interleaved() * self.cell_type.bytes()) as u64;
        let block = row.saturating_mul(self.block_rows as u64);
        let piece = if self.codec.is_picture() { block } else { row };
        let held = if self.codec.is_picture() { block } else { block.min(DECODER_BYTES as u64) };
        piece <= MAX_PIECE_BYTES && held * self.blocks_across() as u64 <= MAX_OPEN_BYTES
    }

    /// Whether a block is decompressed at once, and not as a stream.
    pub fn is_decoded_whole(&self) -> bool {
        let block = self.block_rows * self.row_bytes();
        let is_affordable = block <= MAX_WHOLE_BYTES && block * self.blocks_across() <= MAX_WHOLE_ROW_BYTES;
        self.codec != Codec::None && (block < DECODER_BYTES || is_affordable)
    }

    /// How many bands each block holds.
    pub fn interleaved(&self) -> usize {
        if self.is_planar { 1 } else { self.bands }
    }

    pub fn blocks_across(&self) -> usize {
        self.cols.div_ceil(self.block_cols)
    }

    fn blocks_per_plane(&self) -> usize {
        self.blocks_across() * self.rows.div_ceil(self.block_rows)
    }

    pub fn blocks(&self) -> usize {
        self.blocks_per_plane().saturating_mul(self.bands / self.interleaved())
    }

    pub fn block_index(&self, band: usize, down: usize, across: usize) -> usize {
        band / self.interleaved() * self.blocks_per_plane() + down * self.blocks_across() + across
    }

    /// The bytes of one decompressed row of a block.
    pub fn row_bytes(&self) -> usize {
        (self.block_cols * self.interleaved() * self.bits).div_ceil(8)
    }

    fn is_bit_packed(&self) -> bool {
        !matches!(self.bits, 8 | 16 | 32 | 64)
    }

    /// Turns a decompressed row into cells in this machine's byte order. `wide` is room for cells that grow.
    pub fn decode_row<'a>(&self, row: &'a mut [u8], wide: &'a mut Vec<u8>) -> Result<&'a [u8], tiff_reader::TiffError> {
        if self.predictor == 2 && self.interleaved() == 1 && self.byte_order == ByteOrder::LittleEndian {
            match self.bits {
                8 => add_up::<1>(row),
                16 => add_up::<2>(row),
                32 => add_up::<4>(row),
                _ => add_up::<8>(row),
            }
        } else if !self.is_bit_packed() {
            let samples = self.interleaved() as u16;
            fix_endianness_and_predict(row, self.bits as u16, samples, self.byte_order, self.predictor)?;
        } else if self.bits == 24 && self.byte_order == ByteOrder::BigEndian {
            // libtiff swaps these before GDAL unpacks them.
            row.chunks_exact_mut(3).for_each(<[u8]>::reverse);
        }
        if self.bits == self.cell_type.bytes() * 8 {
            return Ok(row);
        }
        wide.clear();
        if self.cell_type.is_float() {
            wide.extend(row.as_chunks().0.iter().flat_map(|&half| from_half(u16::from_ne_bytes(half)).to_ne_bytes()));
            return Ok(wide);
        }
        let mut pending = 0u64;
        let mut pending_bits = 0;
        for &byte in &*row {
            pending = pending << 8 | u64::from(byte);
            pending_bits += 8;
            while pending_bits >= self.bits {
                pending_bits -= self.bits;
                let cell = pending >> pending_bits & ((1 << self.bits) - 1);
                match self.cell_type {
                    CellType::U8 => wide.push(cell as u8),
                    CellType::U16 => wide.extend((cell as u16).to_ne_bytes()),
                    _ => wide.extend((cell as u32).to_ne_bytes()),
                }
            }
        }
        Ok(wide)
    }
}

/// Undoes the usual predictor, the differences of one little-endian band, several times as fast as the general code.
fn add_up<const BYTES: usize>(row: &mut [u8]) {
    let mut sum = 0u64;
    for cell in row.as_chunks_mut::<BYTES>().0 {
        let mut difference = [0; 8];
        difference[..BYTES].copy_from_slice(cell);
        sum = sum.wrapping_add(u64::from_le_bytes(difference));
        cell.copy_from_slice(&sum.to_le_bytes()[..BYTES]);
        if cfg!(target_endian = "big") {
            cell.reverse();
        }
    }
}

/// The bits of a stored sample, and the narrowest type that holds it.
fn sample_type(path: &Path, ifd: &Ifd) -> Result<(usize, CellType)> {
    let refuse = |cause: String| Error::input(path, cause, "convert it with gdal_translate -ot Float32");
    let shared = |code| match integers(ifd, code).as_slice() {
        [] => Ok(1),
        [first, rest @ ..] if rest.iter().all(|other| other == first) => Ok(*first as usize),
        _ => Err(refuse("its bands have different cell types".into())),
    };
    let bits = shared(TAG_BITS_PER_SAMPLE)?;
    let format = shared(TAG_SAMPLE_FORMAT)?;
    let (wanted_format, bytes) = match (format, bits) {
        (1 | 4, 1..=32 | 64) => (1, bits.div_ceil(8).next_power_of_two()),
        (3, 16) => (3, 4),
        (2 | 3, 8 | 16 | 32 | 64) => (format as u16, bits / 8),
        (5 | 6, _) => return Err(refuse("its cells are complex numbers".into())),
        _ => (0, 0),
    };
    let found = CellType::ALL.into_iter().find(|&kind| sample_format(kind) == wanted_format && kind.bytes() == bytes);
    Ok((bits, found.ok_or_else(|| refuse(format!("{bits}-bit cells of sample format {format} are not read")))?))
}

fn from_half(half: u16) -> f32 {
    const REBIAS: f32 = f32::from_bits((127 + 112) << 23);
    let shifted = u32::from(half & 0x7fff) << 13;
    let is_finite = half & 0x7c00 != 0x7c00;
    let size = if is_finite { f32::from_bits(shifted) * REBIAS } else { f32::from_bits(shifted | 0x7f80_0000) };
    if half & 0x8000 == 0 { size } else { -size }
}
