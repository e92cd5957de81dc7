//! A block's stored bytes as a stream of decompressed ones.

use std::io::{self, BufRead, BufReader, Read};
use std::ops::Range;
use std::sync::Arc;

use weezl::{BitOrder, LzwStatus};

use super::bytes::Bytes;

pub(super) type Stream = Box<dyn Read + Send>;

const BUFFER_BYTES: u64 = 64 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Codec {
    None,
    Lzw,
    Deflate,
    PackBits,
    Zstd,
    Lerc,
    Jpeg,
    WebP,
}

impl Codec {
    /// The codec of a Compression tag, or the name of one that is not read.
    pub fn from_code(code: u16) -> Result<Self, String> {
        match code {
            1 => Ok(Self::None),
            5 => Ok(Self::Lzw),
            7 => Ok(Self::Jpeg),
            8 | 32946 => Ok(Self::Deflate),
            32773 => Ok(Self::PackBits),
            34887 => Ok(Self::Lerc),
            50000 => Ok(Self::Zstd),
            50001 => Ok(Self::WebP),
            2..=4 => Err("CCITT".into()),
            6 => Err("old-style JPEG".into()),
            34712 => Err("JPEG 2000".into()),
            34925 => Err("LZMA".into()),
            50002 | 52546 => Err("JPEG XL".into()),
            _ => Err(format!("type {code}")),
        }
    }

    /// Whether a block is a picture that can only be decoded whole.
    pub fn is_picture(self) -> bool {
        matches!(self, Self::Lerc | Self::Jpeg | Self::WebP)
    }

    /// Whether the Predictor tag counts.
    pub fn is_predicted(self) -> bool {
        matches!(self, Self::Lzw | Self::Deflate | Self::Zstd)
    }

    pub fn stream(self, stored: Stored) -> io::Result<Stream> {
        let mut input =
            BufReader::with_capacity((stored.range.end - stored.range.start).min(BUFFER_BYTES) as usize, stored);
        Ok(match self {
            Self::None => Box::new(input),
            Self::Deflate => Box::new(flate2::bufread::ZlibDecoder::new(input)),
            Self::Zstd => Box::new(zstd::Decoder::with_buffer(input)?.single_frame()),
            Self::PackBits => Box::new(PackBits { input, run: [0; 128], unread: 0..0 }),
            Self::Lzw => {
                // Before TIFF 5, codes had their low bit first. The code that starts each block tells which.
                let decoder = match input.fill_buf()? {
                    [0, second, ..] if second & 1 == 1 => weezl::decode::Decoder::new(BitOrder::Lsb, 8),
                    _ => weezl::decode::Decoder::with_tiff_size_switch(BitOrder::Msb, 8),
                };
                Box::new(Lzw { input, decoder })
            }
            Self::Lerc | Self::Jpeg | Self::WebP => return Err(io::ErrorKind::Unsupported.into()),
        })
    }

    /// Fills at least the first `len` of `bytes`, which has room for the block with its padding.
    pub fn decode_whole(self, stored: Stored, len: usize, bytes: &mut [u8]) -> io::Result<()> {
        if self.decode_at_once(&stored, bytes)?.is_some_and(|decoded| decoded >= len) {
            return Ok(());
        }
        // A stream takes odd blocks, such as those with bytes to spare, and says what is wrong with bad ones.
        let mut stream = self.stream(stored)?;
        stream.read_exact(&mut bytes[..len])?;
        self.check_end(stream, bytes.len())
    }

    /// The length of a usual block, decoded in one call, which is about twice as fast as a stream.
    fn decode_at_once(self, stored: &Stored, out: &mut [u8]) -> io::Result<Option<usize>> {
        let is_usual = !stored.bits_reversed && stored.range.end - stored.range.start <= 2 * out.len() as u64;
        let packed = || stored.bytes.read(stored.range.clone());
        Ok(match self {
            Self::Deflate if is_usual => libdeflater::Decompressor::new().zlib_decompress(&packed()?, out).ok(),
            Self::Zstd if is_usual => zstd::bulk::decompress_to_buffer(&packed()?, out).ok(),
            _ => None,
        })
    }

    /// Reads past the padding to the checksum, so that damage is not taken for data.
    pub fn check_end(self, stream: Stream, most_padding: usize) -> io::Result<()> {
        if matches!(self, Self::Deflate | Self::Zstd) {
            io::copy(&mut stream.take(most_padding as u64), &mut io::sink())?;
        }
        Ok(())
    }
}

/// A range of a file that others read at the same time.
pub(super) struct Stored {
    pub bytes: Arc<Bytes>,
    pub range: Range<u64>,
    /// The FillOrder tag puts each byte's low bit first.
    pub bits_reversed: bool,
}

impl Read for Stored {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let wanted = (self.range.end - self.range.start).min(out.len() as u64) as usize;
        let count = self.bytes.read_at(&mut out[..wanted], self.range.start)?;
        self.range.start += count as u64;
        if self.bits_reversed {
            out[..count].iter_mut().for_each(|byte| *byte = byte.reverse_bits());
        }
        Ok(count)
    }
}

struct Lzw {
    input: BufReader<Stored>,
    decoder: weezl::decode::Decoder,
}

impl Read for Lzw {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            let step = self.decoder.decode_bytes(self.input.fill_buf()?, out);
            self.input.consume(step.consumed_in);
            // Some writers leave out the end code, so running dry is an ordinary end.
            match step.status {
                _ if step.consumed_out > 0 => return Ok(step.consumed_out),
                Err(cause) => return Err(io::Error::new(io::ErrorKind::InvalidData, cause)),
                Ok(LzwStatus::Done) => return Ok(0),
                Ok(LzwStatus::NoProgress) if step.consumed_in == 0 => return Ok(0),
                Ok(_) => {}
            }
        }
    }
}

struct PackBits {
    input: BufReader<Stored>,
    run: [u8; 128],
    unread: Range<usize>,
}

impl Read for PackBits {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.unread.is_empty() {
            let mut header = [0];
            if self.input.read(&mut header)? == 0 {
                return Ok(0);
            }
            let len = usize::from(header[0].cast_signed().unsigned_abs()) + 1;
            match header[0] {
                0..128 => self.input.read_exact(&mut self.run[..len])?,
                128 => continue,
                _ => {
                    self.input.read_exact(&mut header)?;
                    self.run[..len].fill(header[0]);
                }
            }
            self.unread = 0..len;
        }
        let count = (&self.run[self.unread.clone()]).read(out)?;
        self.unread.start += count;
        Ok(count)
    }
}
