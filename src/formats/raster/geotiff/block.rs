//! One tile or strip, read from top to bottom: decoded whole if it is small, and as a stream if not.

use std::io::{self, Read};
use std::ops::Range;

use super::codec::{Codec, Stored, Stream};
use super::image::{BlockId, Image};
use super::layout::DECODER_BYTES;
use super::picture;

pub(super) struct OpenBlock {
    content: Content,
    pub row_bytes: usize,
    /// Rows of the image.
    pub unread: Range<usize>,
}

enum Content {
    /// The decompressed rows from `top` on.
    Whole {
        bytes: Vec<u8>,
        top: usize,
    },
    Streamed {
        stream: Stream,
        batch: Vec<u8>,
    },
}

impl OpenBlock {
    /// Starts on a block, of which no row above `first_row` is wanted. `None` if the file leaves it out.
    pub fn open(image: &Image, block: BlockId, first_row: usize) -> io::Result<Option<Self>> {
        let layout = &image.layout;
        let mut range = image.stored_range(block);
        if range.is_empty() {
            return Ok(None);
        }
        let top = block.down * layout.block_rows;
        let mut unread = top..layout.rows.min(top + layout.block_rows);
        if layout.codec.is_picture() {
            let picture = picture::decode(image, block)?;
            let content = Content::Whole { bytes: picture.bytes, top };
            return Ok(Some(Self { content, row_bytes: picture.row_bytes, unread }));
        }
        let row_bytes = layout.row_bytes();
        if layout.codec == Codec::None {
            range.start = range.end.min(range.start + ((first_row - top) * row_bytes) as u64);
            unread.start = first_row;
        }
        let stored = Stored { bytes: image.bytes.clone(), range, bits_reversed: image.ifd().fill_order() == 2 };
        let content = if layout.is_decoded_whole() {
            let mut bytes = image.take_room();
            layout.codec.decode_whole(stored, unread.len() * row_bytes, &mut bytes)?;
            Content::Whole { bytes, top }
        } else {
            Content::Streamed { stream: layout.codec.stream(stored)?, batch: Vec::new() }
        };
        Ok(Some(Self { content, row_bytes, unread }))
    }

    /// The decompressed bytes of the first of `rows`, which must be unread, and maybe of some more of them.
    pub fn take_rows(&mut self, rows: Range<usize>) -> io::Result<&mut [u8]> {
        let row_bytes = self.row_bytes;
        match &mut self.content {
            Content::Whole { bytes, top } => {
                self.unread.start = rows.end;
                Ok(&mut bytes[(rows.start - *top) * row_bytes..][..rows.len() * row_bytes])
            }
            Content::Streamed { stream, batch } => {
                let skipped = (rows.start - self.unread.start) * row_bytes;
                io::copy(&mut stream.by_ref().take(skipped as u64), &mut io::sink())?;
                // Decoders are much faster on many rows at a time.
                let count = (DECODER_BYTES / row_bytes).clamp(1, rows.len());
                batch.resize(count * row_bytes, 0);
                stream.read_exact(batch)?;
                self.unread.start = rows.start + count;
                Ok(batch)
            }
        }
    }

    /// Ends a block whose last row was read.
    pub fn finish(self, image: &Image) -> io::Result<()> {
        match self.content {
            Content::Whole { bytes, .. } => {
                image.leave_room(bytes);
                Ok(())
            }
            Content::Streamed { stream, .. } => {
                image.layout.codec.check_end(stream, image.layout.block_rows * self.row_bytes)
            }
        }
    }
}
