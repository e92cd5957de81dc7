//! Bytes that are written now and read back later, in bounded memory.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use crate::model::error::{AtPath, Result};
use crate::system::Positioned;

const MEMORY_BYTES: usize = 1 << 20;

/// The folder for spools. It is the store's own, because the system's temporary folder may be memory.
#[derive(Clone)]
pub(crate) struct Scratch(Arc<Path>);

impl Scratch {
    pub fn new(folder: &Path) -> Self {
        Self(folder.into())
    }

    pub fn spool(&self) -> Spool {
        Spool { folder: self.0.clone(), file: None, spilled: 0, tail: Vec::new() }
    }
}

/// Holds its last megabyte in memory and the rest in a file with no name, which a kill cannot leave behind.
pub(crate) struct Spool {
    folder: Arc<Path>,
    file: Option<File>,
    spilled: u64,
    tail: Vec<u8>,
}

impl Spool {
    pub fn len(&self) -> u64 {
        self.spilled + self.tail.len() as u64
    }

    #[inline]
    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.tail.extend_from_slice(bytes);
        if self.tail.len() >= MEMORY_BYTES { self.spill() } else { Ok(()) }
    }

    fn spill(&mut self) -> Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(tempfile::tempfile_in(&self.folder).at(&self.folder)?),
        };
        file.write_all_at(&self.tail, self.spilled).at(&self.folder)?;
        self.spilled += self.tail.len() as u64;
        self.tail.clear();
        Ok(())
    }

    /// Replaces the contents of `out` with `len` bytes from `offset`.
    pub fn read(&self, offset: u64, len: usize, out: &mut Vec<u8>) -> Result<()> {
        let on_disk = self.spilled.saturating_sub(offset).min(len as u64) as usize;
        out.resize(on_disk, 0);
        if let Some(file) = &self.file {
            file.read_exact_at(out, offset).at(&self.folder)?;
        }
        let start_in_tail = offset.saturating_sub(self.spilled) as usize;
        out.extend_from_slice(&self.tail[start_in_tail..][..len - on_disk]);
        Ok(())
    }

    /// Hands over all the bytes, in chunks that are a multiple of 8 long but for the last.
    pub fn replay(&self, mut sink: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let mut chunk = Vec::new();
        for offset in (0..self.len()).step_by(MEMORY_BYTES) {
            self.read(offset, (self.len() - offset).min(MEMORY_BYTES as u64) as usize, &mut chunk)?;
            sink(&chunk)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_across_the_file_and_the_tail() {
        let bytes: Vec<u8> = (0..2_500_000u32).map(|n| (n % 251) as u8).collect();
        let mut spool = Scratch::new(&std::env::temp_dir()).spool();
        bytes.chunks(70_001).for_each(|chunk| spool.write(chunk).unwrap());
        let mut out = Vec::new();
        for (offset, len) in [(0, 10), (2_000_000, 400_000), (2_499_990, 10), (0, bytes.len())] {
            spool.read(offset as u64, len, &mut out).unwrap();
            assert!(out == bytes[offset..][..len]);
        }
    }
}
