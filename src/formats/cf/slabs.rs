//! Reads slabs of a variable so that each chunk is decoded once, however the slabs cut through it.
//!
//! A slab of whole chunks is read as it is. For any other, chunks are gathered in *blocks*, which are kept until their
//! last cell has been asked for: in memory while there is room, and then in a temporary file.

use std::collections::HashMap;
use std::fs::File;
use std::ops::Range;
use std::path::PathBuf;

use lru::LruCache;

use super::boxes::{self, Cuts, Strides, length};
use super::description::{Numbers, Storage};
use super::grid::CfGrid;
use super::variable::Variable;
use crate::model::cells::{CellType, Cells};
use crate::model::error::{AtPath, Result};
use crate::system::Positioned;

const MEMORY_BYTES: u64 = if cfg!(test) { 1 << 12 } else { 48 << 20 };
/// Blocks that have been read to their end stay while all fit in this, as a build may pass over a raster twice.
const SPARE_BYTES: u64 = MEMORY_BYTES / 12;
/// Small chunks are gathered up to this size, which makes it cheap to fetch a block and to read one step back from it.
const BLOCK_BYTES: u64 = MEMORY_BYTES / 12;

/// How a raster is about to be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Access {
    /// From its first cell to its last.
    Sweep,
    /// In boxes of the chunks that the cube has announced, none of which comes twice.
    Once,
    /// Here and there, so that no chunk should be decoded in vain.
    Windows,
}

pub(super) struct Slabs {
    origin: PathBuf,
    numbers: Numbers,
    /// What may be asked for of each dimension.
    wanted: Vec<Range<u64>>,
    /// The dimensions as a raster has them: all the others, then y, then x.
    order: Vec<usize>,
    is_south_up: bool,
    /// `None` if any slab is cheap.
    chunks: Option<Vec<Cuts>>,
    /// The cuts between blocks, which are settled by the first read that needs them.
    blocks: Option<(Access, Vec<Cuts>)>,
    held: LruCache<Vec<u64>, HeldChunks>,
    held_bytes: u64,
    spill: Spill,
}

/// Its cells are in a raster's order of dimensions.
struct HeldChunks {
    slab: Vec<Range<u64>>,
    cells: Cells,
    is_finished: bool,
}

/// The blocks that found no room in memory.
#[derive(Default)]
struct Spill {
    file: Option<File>,
    /// The bytes of each in the file.
    places: HashMap<Vec<u64>, Range<u64>>,
    free: Vec<Range<u64>>,
    len: u64,
}

impl Slabs {
    pub fn new(variable: Variable, numbers: Numbers, wanted: Vec<Range<u64>>, grid: &CfGrid) -> Self {
        let plane = [grid.plane.y_dim, grid.plane.x_dim];
        let order: Vec<_> = (0..wanted.len()).filter(|dim| !plane.contains(dim)).chain(plane).collect();
        let long_dims = order.iter().filter(|&&dim| variable.dimensions[dim].len > 1);
        let chunks = match &variable.storage {
            Storage::Chunked(cuts) if cuts.len() == wanted.len() => Some(cuts.clone()),
            Storage::Contiguous if !long_dims.is_sorted() => Some(runs(&variable.shape(), numbers.cell_type)),
            _ => None,
        };
        Self {
            origin: variable.dataset.origin.clone(),
            numbers,
            wanted,
            order,
            is_south_up: grid.is_south_up,
            chunks,
            blocks: None,
            held: LruCache::unbounded(),
            held_bytes: 0,
            spill: Spill::default(),
        }
    }

    /// Where a dimension is cut into chunks, if it is.
    pub fn cuts(&self, dim: usize) -> Option<&Cuts> {
        self.chunks.as_ref().map(|chunks| &chunks[dim])
    }

    fn y_dim(&self) -> usize {
        self.order[self.order.len() - 2]
    }

    fn size(&self) -> usize {
        self.numbers.cell_type.bytes()
    }

    fn strides(&self, slab: &[Range<u64>]) -> Strides {
        Strides::in_order(slab, self.order.iter().copied())
    }

    /// As a raster has a slab: north up, and x running fastest.
    fn north_up_strides(&self, slab: &[Range<u64>]) -> Strides {
        let strides = self.strides(slab);
        if self.is_south_up { strides.reversed(self.y_dim(), &slab[self.y_dim()]) } else { strides }
    }

    /// The slab as a raster has it, with its bits taken as `cell_type`. `None` if it must be read in blocks.
    pub fn read_directly(&self, slab: &[Range<u64>], cell_type: CellType, access: Access) -> Result<Option<Cells>> {
        let is_direct =
            self.chunks.is_none() || access == Access::Once || (access == Access::Sweep && self.is_whole_chunks(slab));
        is_direct.then(|| self.fetch(slab, &self.north_up_strides(slab), cell_type)).transpose()
    }

    /// The same for a slab that cuts through chunks, which are kept for the slabs that have the rest of them.
    pub fn read_in_blocks(&mut self, slab: &[Range<u64>], cell_type: CellType, access: Access) -> Result<Cells> {
        let strides = self.north_up_strides(slab);
        self.announce(slab);
        let (access, cuts) = self.blocks.take().unwrap_or_else(|| (access, self.block_cuts(access)));
        let mut cells = Cells::zeroed(cell_type, boxes::volume(slab) as usize);
        for (key, block_slab) in self.blocks_of(&cuts, slab) {
            let part = boxes::intersection(&block_slab, slab);
            let is_finished = self.reaches_end(&part, &block_slab);
            let out = (boxes::bytes_mut(&mut cells), &strides);
            if self.spill.places.contains_key(&key) {
                self.copy_spilled(&key, &block_slab, &part, out)?;
                if is_finished {
                    self.spill.free.extend(self.spill.places.remove(&key));
                }
            } else {
                self.copy_held(key, block_slab, &part, is_finished, out)?;
                self.make_room(access)?;
            }
        }
        self.blocks = Some((access, cuts));
        Ok(cells)
    }

    /// The key and the cells of each block that a slab meets.
    fn blocks_of(&self, cuts: &[Cuts], slab: &[Range<u64>]) -> Vec<(Vec<u64>, Vec<Range<u64>>)> {
        let met: Vec<_> = cuts.iter().zip(slab).map(|(cuts, range)| cuts.chunks_of(range)).collect();
        let with_cells = |key: Vec<u64>| {
            let spans: Vec<_> = (0..key.len()).map(|dim| cuts[dim].span(key[dim], self.wanted[dim].end)).collect();
            (key, boxes::intersection(&spans, &self.wanted))
        };
        boxes::places(&met).map(with_cells).collect()
    }

    /// Tells a reader that is slow to ask which of a slab's chunks it will be asked for.
    pub fn announce(&self, slab: &[Range<u64>]) {
        let Some((notice, cuts)) = self.numbers.notice.as_ref().zip(self.chunks.as_ref()) else { return };
        for (key, block) in self.blocks_of(cuts, slab) {
            if !self.held.contains(&key) && !self.spill.places.contains_key(&key) {
                notice(&block);
            }
        }
    }

    fn is_whole_chunks(&self, slab: &[Range<u64>]) -> bool {
        let is_whole = |(dim, cuts): (usize, &Cuts)| {
            let wanted = &self.wanted[dim];
            let met = cuts.chunks_of(&slab[dim]);
            let start = cuts.span(met.start, wanted.end).start.max(wanted.start);
            slab[dim] == (start..cuts.span(met.end - 1, wanted.end).end)
        };
        self.chunks.iter().flatten().enumerate().all(is_whole)
    }

    /// Whether a part holds the last cell of a block, as a raster's cells run.
    fn reaches_end(&self, part: &[Range<u64>], block: &[Range<u64>]) -> bool {
        (0..part.len()).all(|dim| match self.is_south_up && dim == self.y_dim() {
            true => part[dim].start == block[dim].start,
            false => part[dim].end == block[dim].end,
        })
    }

    /// Gathers chunks along x, then y, then the other dimensions from the fastest. Those that are slow to ask for stay
    /// apart, so that none is fetched in vain.
    fn block_cuts(&self, access: Access) -> Vec<Cuts> {
        let mut cuts = self.chunks.clone().unwrap_or_default();
        let side = |cuts: &Cuts, dim: usize| cuts.usual_len(self.wanted[dim].end).min(length(&self.wanted[dim]));
        for &dim in self.order.iter().rev().filter(|_| access == Access::Sweep && self.numbers.notice.is_none()) {
            let cells = boxes::product(cuts.iter().enumerate().map(|(dim, cuts)| side(cuts, dim)));
            let count = BLOCK_BYTES / cells.saturating_mul(self.size() as u64).max(1);
            cuts[dim] = cuts[dim].merged(count.max(1));
            if side(&cuts[dim], dim) < length(&self.wanted[dim]) {
                break;
            }
        }
        cuts
    }

    /// Asks the variable itself.
    fn fetch(&self, slab: &[Range<u64>], strides: &Strides, cell_type: CellType) -> Result<Cells> {
        let stored = self.numbers.read(&self.origin, slab)?;
        let stored_strides = Strides::of(slab);
        if stored_strides == *strides && stored.cell_type() == cell_type {
            return Ok(stored);
        }
        let mut cells = Cells::zeroed(cell_type, stored.len());
        boxes::copy(
            slab,
            self.size(),
            (boxes::bytes(&stored), &stored_strides),
            (boxes::bytes_mut(&mut cells), strides),
        );
        Ok(cells)
    }

    fn copy_held(
        &mut self,
        key: Vec<u64>,
        slab: Vec<Range<u64>>,
        part: &[Range<u64>],
        is_finished: bool,
        out: (&mut [u8], &Strides),
    ) -> Result<()> {
        let strides = self.strides(&slab);
        let cells = match self.held.pop(&key) {
            Some(block) => block.cells,
            None => {
                let cells = self.fetch(&slab, &strides, self.numbers.cell_type)?;
                self.held_bytes += boxes::bytes(&cells).len() as u64;
                cells
            }
        };
        boxes::copy(part, self.size(), (boxes::bytes(&cells), &strides), out);
        self.held.push(key, HeldChunks { slab, cells, is_finished });
        Ok(())
    }

    /// Reads back the part's rows, one band at a time.
    fn copy_spilled(
        &self,
        key: &[u64],
        block: &[Range<u64>],
        part: &[Range<u64>],
        out: (&mut [u8], &Strides),
    ) -> Result<()> {
        let (out, out_strides) = out;
        let Some((file, place)) = self.spill.file.as_ref().zip(self.spill.places.get(key)) else { return Ok(()) };
        let (others, plane) = self.order.split_at(self.order.len() - 2);
        let block_strides = self.strides(block);
        let mut piece = part.to_vec();
        let mut rows = Vec::new();
        for band in boxes::places(&others.iter().map(|&dim| part[dim].clone()).collect::<Vec<_>>()) {
            for (&dim, index) in others.iter().zip(band) {
                piece[dim] = index..index + 1;
            }
            let mut whole_rows = piece.clone();
            whole_rows[plane[1]] = block[plane[1]].clone();
            rows.resize(boxes::volume(&whole_rows) as usize * self.size(), 0);
            let offset = place.start + block_strides.start(&whole_rows) as u64 * self.size() as u64;
            file.read_exact_at(&mut rows, offset).at(&std::env::temp_dir())?;
            boxes::copy(&piece, self.size(), (&rows, &self.strides(&whole_rows)), (out, out_strides));
        }
        Ok(())
    }

    /// The latest block stays whatever its size, unless it is finished.
    fn make_room(&mut self, access: Access) -> Result<()> {
        let is_spent = self.held.peek_mru().is_some_and(|(_, block)| block.is_finished);
        if access == Access::Sweep && is_spent && self.held_bytes > SPARE_BYTES {
            self.held_bytes -= self.held.pop_mru().map_or(0, |(_, block)| boxes::bytes(&block.cells).len() as u64);
        }
        while self.held_bytes > MEMORY_BYTES && self.held.len() > 1 {
            let Some((key, block)) = self.held.pop_lru() else { break };
            let bytes = boxes::bytes(&block.cells);
            self.held_bytes -= bytes.len() as u64;
            // Windows seldom come back to a block, unless it holds further bands.
            let has_bands = self.order[..self.order.len() - 2].iter().any(|&dim| length(&block.slab[dim]) > 1);
            if !block.is_finished && (access == Access::Sweep || has_bands) {
                self.spill.add(key, bytes)?;
            }
        }
        Ok(())
    }
}

impl Spill {
    fn add(&mut self, key: Vec<u64>, bytes: &[u8]) -> Result<()> {
        let folder = std::env::temp_dir();
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(tempfile::tempfile_in(&folder).at(&folder)?),
        };
        let place = match self.free.iter().rposition(|place| length(place) >= bytes.len() as u64) {
            Some(index) => self.free.swap_remove(index),
            None => self.len..self.len + bytes.len() as u64,
        };
        self.len = self.len.max(place.end);
        file.write_all_at(bytes, place.start).at(&folder)?;
        self.places.insert(key, place);
        Ok(())
    }
}

/// Cuts an array that is stored in one piece into runs of about a block each.
fn runs(shape: &[u64], cell_type: CellType) -> Vec<Cuts> {
    let mut room = BLOCK_BYTES / cell_type.bytes() as u64;
    let mut cuts = vec![Cuts::Every(1); shape.len()];
    for (cut, &len) in cuts.iter_mut().zip(shape).rev() {
        *cut = Cuts::Every(room.min(len).max(1));
        room /= len.max(1);
    }
    cuts
}
