//! Reads a source in boxes of its own chunks, each once, and hands its cells on in the order of runs and rows.
//!
//! What is read before it is needed waits in memory, or past a budget on disk: a source whose chunks run along
//! time is thus turned round in one pass.

use std::collections::VecDeque;
use std::ops::Range;
use std::path::Path;

use zerocopy::IntoBytes;

use super::Wanted;
use crate::model::cells::{CellBlock, CellType, Cells, with_cells};
use crate::model::error::{Error, Result};
use crate::model::monitor::Monitor;
use crate::model::nodata;
use crate::model::series::{SeriesSource, Stretch};
use crate::model::window::Window;
use crate::raster::build::Encoding;
use crate::support::spool::{Scratch, Spool};

/// Tests make these small, so that small sources take every path.
const SCALE: u64 = if cfg!(test) { 1 << 10 } else { 1 << 20 };
/// The most that a box takes where it has whole steps, and where it has only some rows of each.
const WHOLE_STEPS_BYTES: u64 = 8 * SCALE;
const BOX_BYTES: u64 = 2 * SCALE;
const HELD_BYTES: u64 = 48 * SCALE;

/// Some steps and cells of a series.
#[derive(Clone, Debug)]
pub(super) struct Cuboid {
    pub steps: Range<u64>,
    pub window: Window,
}

impl Cuboid {
    fn cells(&self) -> usize {
        ((self.steps.end - self.steps.start) * self.window.cells()) as usize
    }

    /// Its cells go by step, then row, then column.
    pub fn index(&self, step: u64, row: i64, col: i64) -> usize {
        let in_step = (row - self.window.top) * self.window.width() + col - self.window.left;
        ((step - self.steps.start) * self.window.cells()) as usize + in_step as usize
    }

    /// Shows `copy` the index in `self`, the index in `target` and the length of each stripe of cells that both
    /// have in a row.
    fn shared_stripes(&self, target: &Self, mut copy: impl FnMut(usize, usize, usize) -> Result<()>) -> Result<()> {
        let shared = self.window.intersection(target.window);
        let steps = self.steps.start.max(target.steps.start)..self.steps.end.min(target.steps.end);
        if shared.is_empty() {
            return Ok(());
        }
        for step in steps {
            for row in shared.top..shared.bottom {
                copy(
                    self.index(step, row, shared.left),
                    target.index(step, row, shared.left),
                    shared.width() as usize,
                )?;
            }
        }
        Ok(())
    }
}

/// The cells of a [`Cuboid`], ready to be encoded.
pub(super) struct Gathered {
    pub cuboid: Cuboid,
    pub cells: Cells,
    /// 0 for each cell that is masked.
    pub shown: Option<Vec<u8>>,
}

/// A box that has been read.
struct ReadBox {
    cuboid: Cuboid,
    held: Held,
}

enum Held {
    Memory(CellBlock),
    /// In its slab's spool: the cells, and then any mask.
    Spooled {
        start: u64,
        has_mask: bool,
    },
}

/// The steps that one box of the source has, over the whole grid.
struct Slab {
    steps: Range<u64>,
    stretch: Stretch,
    /// The rows above this have been read.
    next_row: i64,
    pieces: VecDeque<ReadBox>,
    spool: Spool,
}

pub(super) struct Gatherer<'a> {
    pub source: &'a mut dyn SeriesSource,
    pub origin: &'a Path,
    pub encoding: &'a Encoding,
    pub wanted: Option<Wanted<'a>>,
    pub monitor: &'a Monitor,
    pub scratch: Scratch,
    pub grid: Window,
    /// The wanted steps that are in no slab yet.
    pub unread: Range<u64>,
    pub state: GatherState,
}

#[derive(Default)]
pub(super) struct GatherState {
    slabs: VecDeque<Slab>,
    /// The index and the first step of the stretch that was last read from.
    stretch: usize,
    stretch_start: u64,
    held_bytes: u64,
    buffer: Vec<u8>,
}

/// The end of a box that starts at `start` and has as many whole chunks as fit in `most`, but one at least.
fn box_end(start: u64, most: u64, chunk: u64, lead: u64) -> u64 {
    let chunk = chunk.clamp(1, 1 << 40);
    let chunk_start = start as i64 - ((start + lead % chunk) % chunk) as i64;
    (chunk_start + ((most / chunk).max(1) * chunk) as i64) as u64
}

impl Gatherer<'_> {
    /// Reads all that the rows above `bottom` need at these steps.
    pub fn read_down_to(&mut self, steps: &Range<u64>, bottom: i64) -> Result<()> {
        while self.unread.start < steps.end {
            self.start_slab();
        }
        for index in 0..self.state.slabs.len() {
            while self.state.slabs[index].next_row < bottom {
                self.read_row_of_boxes(index)?;
            }
        }
        Ok(())
    }

    fn start_slab(&mut self) {
        let state = &mut self.state;
        let stretches = &self.source.spec().stretches;
        while state.stretch_start + stretches[state.stretch].steps <= self.unread.start {
            state.stretch_start += stretches[state.stretch].steps;
            state.stretch += 1;
        }
        let stretch = stretches[state.stretch];
        let step_bytes = self.grid.cells() * stretch.packing.cell_type.bytes() as u64;
        let within = self.unread.start - state.stretch_start;
        let end = box_end(within, WHOLE_STEPS_BYTES / step_bytes, stretch.chunk[0], stretch.chunk_lead[0]);
        let steps = self.unread.start..self.unread.end.min(state.stretch_start + end.min(stretch.steps));
        self.unread.start = steps.end;
        state.slabs.push_back(Slab {
            steps,
            stretch,
            next_row: 0,
            pieces: VecDeque::new(),
            spool: self.scratch.spool(),
        });
    }

    fn read_row_of_boxes(&mut self, index: usize) -> Result<()> {
        let Slab { ref steps, stretch, next_row: top, .. } = self.state.slabs[index];
        let steps = steps.clone();
        let cell_bytes = (steps.end - steps.start) * stretch.packing.cell_type.bytes() as u64;
        let is_whole = cell_bytes * self.grid.cells() <= WHOLE_STEPS_BYTES;
        let most_cells = if is_whole { self.grid.cells() } else { BOX_BYTES / cell_bytes };
        let end = |start: i64, most: u64, axis: usize| {
            box_end(start as u64, most, stretch.chunk[axis], stretch.chunk_lead[axis]) as i64
        };
        let bottom = end(top, most_cells / self.grid.width() as u64, 1).min(self.grid.bottom);
        let mut left = 0;
        while left < self.grid.right {
            let most_cols = most_cells / (bottom - top) as u64;
            let right = if most_cols >= self.grid.width() as u64 { self.grid.right } else { end(left, most_cols, 2) };
            let window = Window::new(top..bottom, left..right.min(self.grid.right));
            if let Some(window) = self.wanted_part(window, &stretch) {
                let piece = self.read_box(Cuboid { steps: steps.clone(), window }, index)?;
                self.state.slabs[index].pieces.push_back(piece);
            }
            left = window.right;
        }
        self.state.slabs[index].next_row = bottom;
        Ok(())
    }

    /// A box, less the chunks round its edges that have no wanted cell.
    fn wanted_part(&self, mut window: Window, stretch: &Stretch) -> Option<Window> {
        let Some(wanted) = self.wanted else { return Some(window) };
        if !wanted(window) {
            return None;
        }
        let next =
            |start: i64, axis: usize| box_end(start as u64, 0, stretch.chunk[axis], stretch.chunk_lead[axis]) as i64;
        let previous = |end: i64, axis: usize| next(end - 1, axis) - stretch.chunk[axis].clamp(1, 1 << 40) as i64;
        while next(window.top, 1) < window.bottom && !wanted(Window { bottom: next(window.top, 1), ..window }) {
            window.top = next(window.top, 1);
        }
        while previous(window.bottom, 1) > window.top && !wanted(Window { top: previous(window.bottom, 1), ..window }) {
            window.bottom = previous(window.bottom, 1);
        }
        while next(window.left, 2) < window.right && !wanted(Window { right: next(window.left, 2), ..window }) {
            window.left = next(window.left, 2);
        }
        while previous(window.right, 2) > window.left && !wanted(Window { left: previous(window.right, 2), ..window }) {
            window.right = previous(window.right, 2);
        }
        Some(window)
    }

    fn read_box(&mut self, cuboid: Cuboid, slab: usize) -> Result<ReadBox> {
        self.monitor.check()?;
        let slab = &mut self.state.slabs[slab];
        let cell_type = slab.stretch.packing.cell_type;
        let Window { top, bottom, left, right } = cuboid.window;
        let mut block = self.source.read(cuboid.steps.clone(), top as u64..bottom as u64, left as u64..right as u64)?;
        let is_mask_whole = block.valid.as_ref().is_none_or(|valid| valid.len() == cuboid.cells());
        if block.cells.len() != cuboid.cells() || block.cells.cell_type() != cell_type || !is_mask_whole {
            let given = format!("{} {} cells", block.cells.len(), block.cells.cell_type().name());
            let cause = format!("the source gave {given} for steps {:?} and rows from {top}", cuboid.steps);
            let remedy = format!("give {} {} cells, and as many flags in any mask", cuboid.cells(), cell_type.name());
            return Err(Error::input(self.origin, cause, remedy));
        }
        for &extra in &self.encoding.nodata {
            nodata::mask_rounded(&mut block, Some(extra));
        }
        if self.state.held_bytes + bytes_held(&block) <= HELD_BYTES {
            self.state.held_bytes += bytes_held(&block);
            return Ok(ReadBox { cuboid, held: Held::Memory(block) });
        }
        let held = Held::Spooled { start: slab.spool.len(), has_mask: block.valid.is_some() };
        let mask = block.valid.as_deref().unwrap_or_default().as_bytes();
        for bytes in [cell_bytes(&block.cells), mask].into_iter().flat_map(|bytes| bytes.chunks(1 << 20)) {
            slab.spool.write(bytes)?;
        }
        Ok(ReadBox { cuboid, held })
    }

    /// Puts together cells that have been [read](Self::read_down_to). Those that are not wanted may be any.
    pub fn gather(&mut self, cuboid: Cuboid, cell_type: CellType) -> Result<Gathered> {
        let mut cells = Cells::zeroed(cell_type, cuboid.cells());
        let mut shown = None;
        let slabs = self.state.slabs.iter().filter(|slab| slab.steps.start < cuboid.steps.end);
        for slab in slabs.filter(|slab| slab.steps.end > cuboid.steps.start) {
            for piece in slab.pieces.iter().filter(|piece| !piece.cuboid.window.intersection(cuboid.window).is_empty())
            {
                let (own_cells, own_mask) = match &piece.held {
                    Held::Memory(block) => {
                        let mask = block.valid.as_ref().map(|valid| Bytes::Memory(valid.as_bytes()));
                        (Bytes::Memory(cell_bytes(&block.cells)), mask)
                    }
                    &Held::Spooled { start, has_mask } => {
                        let mask_start = start + (piece.cuboid.cells() * cell_type.bytes()) as u64;
                        (
                            Bytes::Spooled(&slab.spool, start),
                            has_mask.then_some(Bytes::Spooled(&slab.spool, mask_start)),
                        )
                    }
                };
                let buffer = &mut self.state.buffer;
                let target = with_cells!(&mut cells, cells => cells.as_mut_bytes());
                own_cells.copy(&piece.cuboid, &cuboid, cell_type.bytes(), target, buffer)?;
                if let Some(mask) = own_mask {
                    let target = shown.get_or_insert_with(|| vec![1; cuboid.cells()]);
                    mask.copy(&piece.cuboid, &cuboid, 1, target, buffer)?;
                }
            }
        }
        Ok(Gathered { cuboid, cells, shown })
    }

    /// Drops what no later step needs of the rows above `bottom`.
    pub fn finish_rows(&mut self, steps: &Range<u64>, bottom: i64) {
        let state = &mut self.state;
        for slab in state.slabs.iter_mut().filter(|slab| slab.steps.end <= steps.end) {
            while let Some(piece) = slab.pieces.pop_front_if(|piece| piece.cuboid.window.bottom <= bottom) {
                if let Held::Memory(block) = &piece.held {
                    state.held_bytes -= bytes_held(block);
                }
            }
        }
        if bottom == self.grid.bottom {
            state.slabs.retain(|slab| slab.steps.end > steps.end);
        }
    }
}

fn cell_bytes(cells: &Cells) -> &[u8] {
    with_cells!(cells, cells => cells.as_bytes())
}

fn bytes_held(block: &CellBlock) -> u64 {
    (cell_bytes(&block.cells).len() + block.valid.as_ref().map_or(0, Vec::len)) as u64
}

/// The cells or the mask of a piece.
enum Bytes<'a> {
    Memory(&'a [u8]),
    Spooled(&'a Spool, u64),
}

impl Bytes<'_> {
    /// Copies what `own` shares with `target` to `out`. A cell has `size` bytes.
    fn copy(&self, own: &Cuboid, target: &Cuboid, size: usize, out: &mut [u8], buffer: &mut Vec<u8>) -> Result<()> {
        /// Skipping fewer bytes than this costs more than reading them.
        const READ_BYTES: usize = 16 << 10;
        let mut buffered = 0..0;
        own.shared_stripes(target, |from, to, len| {
            let wanted = from * size..(from + len) * size;
            let stripe = match *self {
                Self::Memory(bytes) => &bytes[wanted],
                Self::Spooled(spool, start) => {
                    if wanted.end > buffered.end {
                        let last = own.index(target.steps.end.min(own.steps.end), own.window.top, own.window.left);
                        buffered = wanted.start..wanted.end.max(wanted.start + READ_BYTES).min(last * size);
                        spool.read(start + buffered.start as u64, buffered.len(), buffer)?;
                    }
                    &buffer[wanted.start - buffered.start..wanted.end - buffered.start]
                }
            };
            out[to * size..][..len * size].copy_from_slice(stripe);
            Ok(())
        })
    }
}
