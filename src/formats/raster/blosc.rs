//! Blosc 1, the compressor of most Zarr 2 arrays and of some NetCDF files.
//!
//! A frame has a header of 16 bytes, the start of each block, and the blocks. Each block is shuffled and compressed
//! by itself, so a reader that wants a few rows passes over most of them.

use std::ops::Range;

use super::shuffle::{unshuffle, unshuffle_bits};

const HEADER_BYTES: usize = 16;
const LATEST_VERSION: u8 = 2;
const BYTE_SHUFFLE: u8 = 1;
const UNCOMPRESSED: u8 = 2;
const BIT_SHUFFLE: u8 = 4;
const UNSPLIT: u8 = 16;
const CUT_SHORT: &str = "a Blosc block is cut short";

/// The state of the compressors that Blosc builds on, which is worth keeping from one chunk to the next.
#[derive(Default)]
pub(super) struct Decompressors {
    deflate: Option<libdeflater::Decompressor>,
    zstd: Option<zstd::bulk::Decompressor<'static>>,
    /// A block before it is unshuffled.
    shuffled: Vec<u8>,
}

/// Each method fills the start of `out`, and says with how many bytes.
impl Decompressors {
    pub fn zlib(&mut self, packed: &[u8], out: &mut [u8]) -> Result<usize, String> {
        self.deflate.get_or_insert_default().zlib_decompress(packed, out).map_err(|_| "it does not inflate".into())
    }

    pub fn gzip(&mut self, packed: &[u8], out: &mut [u8]) -> Result<usize, String> {
        self.deflate.get_or_insert_default().gzip_decompress(packed, out).map_err(|_| "it does not inflate".into())
    }

    pub fn zstd(&mut self, packed: &[u8], out: &mut [u8]) -> Result<usize, String> {
        self.zstd.get_or_insert_default().decompress_to_buffer(packed, out).map_err(|cause| format!("zstd: {cause}"))
    }

    pub fn lz4(&mut self, packed: &[u8], out: &mut [u8]) -> Result<usize, String> {
        lz4_flex::block::decompress_into(packed, out).map_err(|cause| format!("LZ4: {cause}"))
    }

    /// Bytes that are not `needed` may be left as they were.
    pub fn blosc(&mut self, frame: &[u8], out: &mut [u8], needed: Range<usize>) -> Result<usize, String> {
        let Some(&[version, _, flags, cell_bytes, ..]) = frame.first_chunk::<HEADER_BYTES>() else {
            return Err("it is too short for Blosc".into());
        };
        if !(1..=LATEST_VERSION).contains(&version) {
            return Err(format!("it claims version {version} of Blosc's format, and 1 and 2 are read"));
        }
        let [len, block_len, frame_len] = [number_at(frame, 4)?, number_at(frame, 8)?, number_at(frame, 12)?];
        let frame = frame.get(..frame_len).ok_or_else(|| format!("it has {} of {frame_len} bytes", frame.len()))?;
        let out = out.get_mut(..len).ok_or_else(|| format!("it claims {len} bytes, more than its cells take"))?;
        if flags & UNCOMPRESSED != 0 {
            out.copy_from_slice(frame.get(HEADER_BYTES..HEADER_BYTES + len).ok_or(CUT_SHORT)?);
            return Ok(len);
        }
        let cell_bytes = usize::from(cell_bytes);
        if block_len == 0 || cell_bytes == 0 {
            return Err("its Blosc header makes no sense".into());
        }
        // A block is compressed in one part for each byte of a cell, unless those parts would be short.
        let is_split = flags & UNSPLIT == 0 && cell_bytes <= 16 && block_len / cell_bytes >= 128;
        let mut shuffled = std::mem::take(&mut self.shuffled);
        shuffled.resize(block_len.min(len), 0);
        let blocks = out.chunks_mut(block_len).enumerate().take(needed.end.div_ceil(block_len));
        for (index, block) in blocks.skip(needed.start / block_len) {
            let parts = if is_split && block.len() == block_len { cell_bytes } else { 1 };
            let packed = frame.get(number_at(frame, HEADER_BYTES + 4 * index)?..).ok_or(CUT_SHORT)?;
            let shuffled = &mut shuffled[..block.len()];
            let cells = block.len() / cell_bytes;
            if flags & BYTE_SHUFFLE != 0 && cell_bytes > 1 {
                self.block(flags, packed, parts, shuffled)?;
                unshuffle(cell_bytes, shuffled, block);
            } else {
                self.block(flags, packed, parts, block)?;
                // The writer leaves a block unshuffled unless its cells come in eights.
                if flags & BIT_SHUFFLE != 0 && cells > 0 && cells.is_multiple_of(8) {
                    let whole = cells * cell_bytes;
                    for (bits, plane) in block[..whole].chunks(cells).zip(shuffled.chunks_mut(cells)) {
                        unshuffle_bits(bits, plane);
                    }
                    unshuffle(cell_bytes, &shuffled[..whole], &mut block[..whole]);
                }
            }
        }
        self.shuffled = shuffled;
        Ok(len)
    }

    /// Each part has its length before it.
    fn block(&mut self, flags: u8, mut packed: &[u8], parts: usize, out: &mut [u8]) -> Result<(), String> {
        for out in out.chunks_mut(out.len() / parts) {
            let len = number_at(packed, 0)?;
            let (part, rest) = packed[4..].split_at_checked(len).ok_or(CUT_SHORT)?;
            packed = rest;
            let written = match flags >> 5 {
                _ if part.len() == out.len() => {
                    out.copy_from_slice(part);
                    part.len()
                }
                0 => blosclz(part, out).ok_or("a BloscLZ block makes no sense")?,
                1 => self.lz4(part, out)?,
                2 => snap::raw::Decoder::new().decompress(part, out).map_err(|cause| cause.to_string())?,
                3 => self.zlib(part, out)?,
                4 => self.zstd(part, out)?,
                other => return Err(format!("Blosc has no compressor number {other}")),
            };
            if written != out.len() {
                return Err(CUT_SHORT.into());
            }
        }
        Ok(())
    }
}

fn number_at(bytes: &[u8], at: usize) -> Result<usize, String> {
    let word = bytes.get(at..).and_then(<[u8]>::first_chunk).ok_or(CUT_SHORT)?;
    Ok(u32::from_le_bytes(*word) as usize)
}

/// Blosc's own compressor. A control byte below 32 starts a run of literal bytes, and any other a copy of earlier ones.
fn blosclz(packed: &[u8], out: &mut [u8]) -> Option<usize> {
    /// As a distance, it says that the next two bytes are to be added to it.
    const FAR: usize = 8191;
    let next = |bytes: &mut &[u8]| bytes.split_off_first().map(|&byte| usize::from(byte));
    let mut rest = packed;
    let mut written = 0;
    let mut control = next(&mut rest)? & 31;
    loop {
        if control < 32 {
            out.get_mut(written..=written + control)?.copy_from_slice(rest.split_off(..=control)?);
            written += control + 1;
        } else {
            let mut len = (control >> 5) + 2;
            let mut has_more = control >> 5 == 7;
            while has_more {
                let more = next(&mut rest)?;
                len += more;
                has_more = more == 255;
            }
            let mut distance = (control & 31) << 8 | next(&mut rest)?;
            if distance == FAR {
                distance += next(&mut rest)? << 8 | next(&mut rest)?;
            }
            let start = written.checked_sub(distance + 1)?;
            let end = Some(written + len).filter(|&end| end <= out.len())?;
            // A copy that overlaps itself repeats, so each round may take twice as much.
            while written < end {
                let count = (written - start).min(end - written);
                out.copy_within(start..start + count, written);
                written += count;
            }
        }
        let Some(following) = next(&mut rest) else { return Some(written) };
        control = following;
    }
}
