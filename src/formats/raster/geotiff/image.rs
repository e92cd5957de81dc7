//! One image of a TIFF file: its tags, and where its blocks lie.

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use tiff_reader::constants::{
    TAG_NEW_SUBFILE_TYPE, TAG_STRIP_BYTE_COUNTS, TAG_STRIP_OFFSETS, TAG_TILE_BYTE_COUNTS, TAG_TILE_OFFSETS,
};
use tiff_reader::{Ifd, OpenOptions, TiffError, TiffFile};

use super::super::damaged;
use super::bytes::Bytes;
use super::layout::{Layout, integers};
use crate::model::error::{Error, Result};
use crate::remote::Sidecar;

/// Bits of the NewSubfileType tag.
pub(super) const OVERVIEW: u64 = 1;
pub(super) const MASK: u64 = 4;

pub(super) struct Image {
    pub path: PathBuf,
    pub layout: Layout,
    pub tiff: Arc<TiffFile>,
    pub bytes: Arc<Bytes>,
    /// The most that decode it at once.
    pub threads: usize,
    index: usize,
    /// Each block's place in the file; empty for those that a sparse file leaves out.
    blocks: Vec<Range<u64>>,
    /// Room that finished blocks left. Fresh memory for each would cost a page fault every 4 KiB.
    spare: Mutex<Vec<Vec<u8>>>,
}

/// Which of an image's blocks: any one of its bands, and its place counted in blocks.
#[derive(Clone, Copy)]
pub(super) struct BlockId {
    pub band: usize,
    pub down: usize,
    pub across: usize,
}

impl Image {
    /// The file's first image.
    pub fn open(path: &Path, bytes: Bytes, threads: usize) -> Result<Arc<Self>> {
        let bytes = Arc::new(bytes);
        let options = OpenOptions { block_cache_bytes: 0, block_cache_slots: 0, ..OpenOptions::default() };
        let tiff = TiffFile::from_source_with_options(bytes.clone(), options).map_err(|cause| match cause {
            TiffError::Other(limit) => Error::input(path, limit, "copy its first image with gdal_translate"),
            cause => failure(path, "its directories", as_io(cause)),
        })?;
        Self::new(path, Arc::new(tiff), bytes, threads, 0)
    }

    /// The NewSubfileType of each image in the file.
    pub fn sibling_kinds(&self) -> impl Iterator<Item = u64> {
        self.tiff.ifds().iter().map(|ifd| integers(ifd, TAG_NEW_SUBFILE_TYPE).first().copied().unwrap_or(0))
    }

    pub fn sibling(&self, index: usize) -> Result<Arc<Self>> {
        Self::new(&self.path, self.tiff.clone(), self.bytes.clone(), self.threads, index)
    }

    fn new(path: &Path, tiff: Arc<TiffFile>, bytes: Arc<Bytes>, threads: usize, index: usize) -> Result<Arc<Self>> {
        let ifd = tiff.ifd(index).map_err(|_| damaged(path, "it holds no image"))?;
        let layout = Layout::new(path, ifd, tiff.byte_order())?;
        let blocks = block_ranges(ifd, &layout, tiff.source().len()).map_err(|cause| damaged(path, cause))?;
        Ok(Arc::new(Self { path: path.into(), layout, tiff, bytes, threads, index, blocks, spare: Mutex::default() }))
    }

    pub fn ifd(&self) -> &Ifd {
        &self.tiff.ifds()[self.index]
    }

    /// The path beside which to look for these sidecars. Those of a distant file are fetched first.
    pub fn path_with(&self, sidecars: &[Sidecar]) -> Result<Option<PathBuf>> {
        match &*self.bytes {
            Bytes::Local { .. } => Ok(Some(self.path.clone())),
            Bytes::Distant { source, .. } => source.with_sidecars(sidecars),
        }
    }

    /// Room for one decompressed block, which may hold anything.
    pub fn take_room(&self) -> Vec<u8> {
        let spare = self.spare.lock().ok().and_then(|mut spare| spare.pop());
        spare.unwrap_or_else(|| vec![0; self.layout.block_rows * self.layout.row_bytes()])
    }

    pub fn leave_room(&self, room: Vec<u8>) {
        const MOST_SPARE_BYTES: usize = 16 << 20;
        if let Ok(mut spare) = self.spare.lock()
            && !self.layout.codec.is_picture()
            && spare.len() * room.len() < MOST_SPARE_BYTES
        {
            spare.push(room);
        }
    }

    pub fn stored_range(&self, block: BlockId) -> Range<u64> {
        self.blocks[self.layout.block_index(block.band, block.down, block.across)].clone()
    }
}

/// Keeps the failures of reading apart from those of parsing.
pub(super) fn as_io(cause: TiffError) -> io::Error {
    match cause {
        TiffError::Io(cause, _) => cause,
        other => io::Error::other(other),
    }
}

/// The error for a `part` of the file that could not be read, fetched or decoded.
pub(super) fn failure(path: &Path, part: &str, cause: io::Error) -> Error {
    match cause.downcast::<Error>() {
        Ok(of_fetching) => of_fetching,
        Err(cause) if cause.raw_os_error().is_some() => Error::io(path, cause),
        Err(cause) if cause.kind() == io::ErrorKind::Unsupported => {
            Error::input(path, format!("{part} is in a form that is not read ({cause})"), super::REWRITE)
        }
        Err(cause) => damaged(path, format_args!("{part}: {cause}")),
    }
}

fn block_ranges(ifd: &Ifd, layout: &Layout, file_len: u64) -> Result<Vec<Range<u64>>, String> {
    let either = |tile_tag, strip_tag| integers(ifd, if ifd.tag(tile_tag).is_some() { tile_tag } else { strip_tag });
    let offsets = either(TAG_TILE_OFFSETS, TAG_STRIP_OFFSETS);
    let lengths = either(TAG_TILE_BYTE_COUNTS, TAG_STRIP_BYTE_COUNTS);
    let blocks = layout.blocks();
    if offsets.len() < blocks || (1..blocks).contains(&lengths.len()) {
        return Err(format!("{} x {} cells take {blocks} blocks, and it lists fewer", layout.rows, layout.cols));
    }
    let range = |(index, &start): (usize, &u64)| match lengths.get(index) {
        _ if start == 0 => Ok(0..0),
        // Old writers leave the length of a lone strip out, or at zero.
        Some(0) if offsets.len() > 1 => Ok(0..0),
        _ if start >= file_len => Err(format!("block {index} lies past its end")),
        None | Some(0) => Ok(start..file_len),
        Some(&length) => Ok(start..start.saturating_add(length).min(file_len)),
    };
    offsets.iter().enumerate().take(blocks).map(range).collect()
}
