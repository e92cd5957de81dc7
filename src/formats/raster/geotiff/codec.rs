//! A block's stored bytes as a stream of decompressed ones.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use weezl::{BitOrder, LzwStatus};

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
    pub fn decodes_whole(self) -> bool {
        matches!(self, Self::Lerc | Self::Jpeg | Self::WebP)
    }

    /// Whether the Predictor tag counts.
    pub fn is_predicted(self) -> bool {
        matches!(self, Self::Lzw | Self::Deflate | Self::Zstd)
    }

    pub fn stream(self, stored: Stored) -> io::Result<Stream> {
        let input =
            BufReader::with_capacity((stored.range.end - stored.range.start).min(BUFFER_BYTES) as usize, stored);
        Ok(match self {
            Self::None => Box::new(input),
            Self::Deflate => Box::new(flate2::bufread::ZlibDecoder::new(input)),
            Self::Zstd => Box::new(zstd::Decoder::with_buffer(input)?.single_frame()),
            Self::PackBits => Box::new(PackBits { input, run: [0; 128], unread: 0..0 }),
            Self::Lzw => {
                Box::new(Lzw { input, decoder: weezl::decode::Decoder::with_tiff_size_switch(BitOrder::Msb, 8) })
            }
            Self::Lerc | Self::Jpeg | Self::WebP => return Err(io::ErrorKind::Unsupported.into()),
        })
    }
}

/// A range of a file that others read at the same time.
pub(super) struct Stored {
    pub file: Arc<File>,
    pub range: Range<u64>,
    /// The FillOrder tag puts each byte's low bit first.
    pub bits_reversed: bool,
}

impl Read for Stored {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let wanted = (self.range.end - self.range.start).min(out.len() as u64) as usize;
        let count = self.file.read_at(&mut out[..wanted], self.range.start)?;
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
