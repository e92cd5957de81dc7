//! Undoes the codecs of one chunk.

use std::ops::Range;

use super::super::blosc::Decompressors;
use super::super::shuffle::unshuffle;
use super::codecs::{Codecs, Decoding};
use super::filters::add_up;
use crate::formats::cf::boxes;

/// What one thread needs to decode chunks.
#[derive(Default)]
pub(super) struct Decoder {
    decompressors: Decompressors,
    /// The steps before the last take turns between the two.
    buffers: [Vec<u8>; 2],
}

/// The start of a buffer, which is to be written all over. It is cleared only when it grows.
pub(super) fn room(buffer: &mut Vec<u8>, len: usize) -> &mut [u8] {
    if buffer.len() < len {
        *buffer = vec![0; len];
    }
    &mut buffer[..len]
}

impl Decoder {
    /// Fills `out`, which has the size of a decoded chunk. Bytes that are not `needed` may be left as they were.
    pub fn fill(&mut self, codecs: &Codecs, stored: &[u8], out: &mut [u8], needed: Range<usize>) -> Result<(), String> {
        match self.decode(codecs, stored, out, needed)? {
            len if len == out.len() => Ok(()),
            len => Err(format!("it holds {len} bytes in place of {}", out.len())),
        }
    }

    /// The same for a chunk that may be shorter than `out`. It gives the length.
    pub fn decode(
        &mut self,
        codecs: &Codecs,
        stored: &[u8],
        out: &mut [u8],
        needed: Range<usize>,
    ) -> Result<usize, String> {
        let Some(((last, _), earlier)) = codecs.steps.split_first() else {
            return Ok(copied(stored, out)?.len());
        };
        let [mut held, mut spare] = self.buffers.each_mut();
        let mut held_len = None;
        for (step, most) in earlier.iter().rev() {
            let input = held_len.map_or(stored, |len| &held[..len]);
            held_len = Some(undo(step, &mut self.decompressors, input, room(spare, *most), 0..*most)?);
            std::mem::swap(&mut held, &mut spare);
        }
        undo(last, &mut self.decompressors, held_len.map_or(stored, |len| &held[..len]), out, needed)
    }
}

fn start_of(out: &mut [u8], len: usize) -> Result<&mut [u8], String> {
    let most = out.len();
    out.get_mut(..len).ok_or_else(|| format!("it holds {len} bytes in place of {most}"))
}

fn copied<'o>(input: &[u8], out: &'o mut [u8]) -> Result<&'o mut [u8], String> {
    let out = start_of(out, input.len())?;
    out.copy_from_slice(input);
    Ok(out)
}

/// Fills the start of `out`, and says with how many bytes.
fn undo(
    step: &Decoding,
    decompressors: &mut Decompressors,
    input: &[u8],
    out: &mut [u8],
    needed: Range<usize>,
) -> Result<usize, String> {
    match *step {
        Decoding::Blosc => return decompressors.blosc(input, out, needed),
        Decoding::Zstd => return decompressors.zstd(input, out),
        Decoding::Gzip => return decompressors.gzip(input, out),
        Decoding::Zlib => return decompressors.zlib(input, out),
        // The first four bytes give the decoded size.
        Decoding::Lz4 => return decompressors.lz4(input.get(4..).unwrap_or_default(), out),
        Decoding::Unshard(ref sharding) => return sharding.decode_whole(input, out).map(|()| out.len()),
        Decoding::Verify { checksum, is_first } => {
            return Ok(copied(checksum.verify(input, is_first).ok_or("its checksum is wrong")?, out)?.len());
        }
        Decoding::Convert(conversion) => {
            let out = start_of(out, input.len() / conversion.from.bytes() * conversion.to.bytes())?;
            conversion.apply(input, out);
            return Ok(out.len());
        }
        Decoding::Unshuffle(cell_bytes) => unshuffle(cell_bytes, input, start_of(out, input.len())?),
        Decoding::Swap(word_bytes) => boxes::reverse_words(word_bytes, copied(input, out)?),
        Decoding::AddUp(cell_type) => add_up(cell_type, copied(input, out)?),
    }
    Ok(input.len())
}
