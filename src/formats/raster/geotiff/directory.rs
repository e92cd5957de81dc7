//! Writes a little-endian TIFF: the blocks first and the directories last, when it is known whether they need BigTIFF.

use std::io::{self, Seek, SeekFrom, Write};

use tiff_reader::{ByteOrder, TagValue};

/// The tags of one image. `Long8` values are narrowed where the file is not a BigTIFF.
pub(super) type Directory = Vec<(u16, TagValue)>;

const HEADER_BYTES: usize = 16;

pub(super) struct TiffOut<W> {
    out: W,
    len: u64,
}

impl<W: Write + Seek> TiffOut<W> {
    pub fn new(mut out: W) -> io::Result<Self> {
        out.rewind()?;
        out.write_all(&[0; HEADER_BYTES])?;
        Ok(Self { out, len: HEADER_BYTES as u64 })
    }

    /// Returns where the bytes start, which is at an even offset.
    pub fn append(&mut self, bytes: &[u8]) -> io::Result<u64> {
        let start = self.len;
        self.out.write_all(bytes)?;
        self.out.write_all(&[0][..bytes.len() % 2])?;
        self.len += bytes.len().next_multiple_of(2) as u64;
        Ok(start)
    }

    /// Ends the file, as a BigTIFF if it would pass `classic_limit` bytes.
    pub fn finish(mut self, directories: Vec<Directory>, classic_limit: u32) -> io::Result<()> {
        let most_per_tag = |(_, value): &(u16, TagValue)| value.encoded_len() as u64 + 32;
        let is_big = self.len + directories.iter().flatten().map(most_per_tag).sum::<u64>() > classic_limit.into();
        let (word, count_bytes) = if is_big { (8, 8) } else { (4, 2) };
        let mut next = 0u64;
        for mut directory in directories.into_iter().rev() {
            directory.sort_by_key(|&(code, _)| code);
            let mut entries = (directory.len() as u64).to_le_bytes()[..count_bytes].to_vec();
            for (code, value) in directory {
                let value = match value {
                    TagValue::Long8(wide) if !is_big => TagValue::Long(wide.into_iter().map(|n| n as u32).collect()),
                    other => other,
                };
                let mut bytes = value.encode(ByteOrder::LittleEndian);
                if bytes.len() > word {
                    bytes = self.append(&bytes)?.to_le_bytes().into();
                }
                bytes.resize(word, 0);
                entries.extend(code.to_le_bytes());
                entries.extend(value.tag_type().to_code().to_le_bytes());
                entries.extend(&value.count().to_le_bytes()[..word]);
                entries.extend(bytes);
            }
            entries.extend(&next.to_le_bytes()[..word]);
            next = self.append(&entries)?;
        }
        self.out.seek(SeekFrom::Start(0))?;
        self.out.write_all(if is_big { b"II+\0\x08\0\0\0" } else { b"II*\0" })?;
        self.out.write_all(&next.to_le_bytes()[..word])?;
        self.out.flush()
    }
}
