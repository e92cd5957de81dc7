//! A file's cells as a supply. Its chunks are decoded as the stages need them, each once, and nothing is encoded.
//!
//! The file is cut into *tiles* of whole chunks. Of a tile, only the chunks under the features are read. What a stage
//! has used up is dropped, and what a later one may need, such as the rest of a coarse mask's tile, is kept for a while.

mod block;
mod loaded;
mod plane;
mod rows;
mod singles;

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard};

use self::block::Block;
use self::loaded::Loaded;
use super::schedule::{MOST_WINDOW_CELLS, STAGE_BYTES};
use super::stored::value_extremes;
use super::{Blocks, Chunking, Need, Supply, Tiling};
use crate::container::Container;
use crate::model::cells::Value;
use crate::model::chunks::{ChunkSource, DISTANT_FILES_AT_ONCE};
use crate::model::error::Result;
use crate::model::fill::{Ends, Fill};
use crate::model::grid::Grid;
use crate::model::series::Stretch;
use crate::model::window::Window;
use crate::raster::build::Wanted;
use crate::raster::{Coding, KeyMap};
use crate::series::LANES;
use crate::support::crew::Crew;
use crate::support::{locked, pipeline};

/// What is kept for later stages, beyond what the present one needs.
const MOST_KEPT_BYTES: u64 = 2 * STAGE_BYTES;
/// Small chunks of steps that follow each other are read together, up to this many cells.
const CELLS_PER_READ: u64 = if cfg!(test) { 1 << 10 } else { 1 << 20 };
/// Chunks with a side shorter than this are read with their neighbours, wanted or not.
const LEAST_READ_SIDE: i64 = if cfg!(test) { 8 } else { 64 };

/// A raster or a series in a file, or in an array.
pub(crate) struct FileCells<'s> {
    source: Arc<dyn ChunkSource + 's>,
    /// What messages call it.
    origin: PathBuf,
    grid: Grid,
    /// Masked beside the file's own.
    nodata: Vec<Value>,
    /// `None` for every cell.
    wanted: Option<Arc<Wanted>>,
    /// The first step of each of the source's stretches.
    stretch_starts: Vec<u64>,
    chunks: Tiling,
    tiles: Tiling,
    kept: Mutex<Kept>,
}

#[derive(Default)]
struct Kept {
    /// By their top, their left and their first step.
    tiles: BTreeMap<(i64, i64, u64), KeptTile>,
    /// How many loads there have been.
    loads: u64,
    /// Those that hold the wanted cells; none if every cell is wanted.
    windows: Vec<Window>,
    /// The source has been told of reads up to this step.
    announced_until: u64,
    /// That of the latest floats, which the next are likely to need too.
    coding: Option<Coding>,
    extremes: Option<[Value; 2]>,
    ends: Option<Ends>,
}

/// Some steps of a tile.
struct KeptTile {
    steps: Range<u64>,
    blocks: Vec<Arc<Block>>,
    last_load: u64,
    /// A load has needed all of it, and will not return.
    is_spent: bool,
}

/// One call of the source.
struct Read {
    tile: (i64, i64, u64),
    steps: Range<u64>,
    window: Window,
}

impl<'s> FileCells<'s> {
    pub fn new(
        source: Arc<dyn ChunkSource + 's>,
        origin: PathBuf,
        grid: Grid,
        nodata: Vec<Value>,
        wanted: Option<Arc<Wanted>>,
    ) -> Self {
        let stretches = &source.spec().stretches;
        let ends = stretches.iter().scan(0, |end, stretch| Some(std::mem::replace(end, *end + stretch.steps)));
        let stretch_starts = ends.collect();
        let Stretch { chunk, chunk_lead, packing, .. } = stretches[0];
        let raster = grid.window();
        let mut chunks = Tiling { shape: [0; 2], lead: [0; 2] };
        for axis in 0..2 {
            let side = chunk[axis + 1].clamp(1, Window::FARTHEST as u64) as i64;
            chunks.shape[axis] = side * (LEAST_READ_SIDE / side).max(1);
            chunks.lead[axis] = chunk_lead[axis + 1] as i64 % side;
        }
        // A stage is a tile of one raster, or of a run of steps.
        let depth = if source.spec().steps() == 1 { 4 } else { chunk[0].max(LANES as u64) };
        let cells = ((STAGE_BYTES / packing.cell_type.bytes() as u64 / depth) as i64).min(MOST_WINDOW_CELLS);
        let mut tiles = chunks.joined_up_to(cells, raster);
        if source.reads_parts_of_chunks() {
            tiles = tiles.cut_down_to(MOST_WINDOW_CELLS, raster);
        }
        Self { source, origin, grid, nodata, wanted, stretch_starts, chunks, tiles, kept: Mutex::default() }
    }

    /// Cursors on its planes count their work in `container`.
    pub fn supply(self: Arc<Self>, container: &'s Container) -> Arc<dyn Supply + 's> {
        Arc::new(FileSupply { file: self, container })
    }

    /// The values in what has been read that look like marks for missing cells.
    pub fn fills(&self) -> Vec<Fill> {
        let kept = self.kept();
        let keys = KeyMap::of_packing(self.source.spec().stretches[0].packing);
        kept.ends.iter().flat_map(Ends::fills).map(|stored| Fill { stored, value: keys.scaled(stored) }).collect()
    }

    /// Drops the cells that it has kept for later stages.
    pub fn release(&self) {
        self.kept().tiles.clear();
    }

    fn kept(&self) -> MutexGuard<'_, Kept> {
        locked(&self.kept)
    }

    /// The stretch that has a step, with its steps.
    fn stretch_of(&self, step: u64) -> (&Stretch, Range<u64>) {
        let index = self.stretch_starts.partition_point(|&start| start <= step) - 1;
        let stretch = &self.source.spec().stretches[index];
        (stretch, self.stretch_starts[index]..self.stretch_starts[index] + stretch.steps)
    }

    fn chunk_of(&self, step: u64) -> Range<u64> {
        let (stretch, steps) = self.stretch_of(step);
        let len = stretch.chunk[0].max(1);
        let passed = (step - steps.start + stretch.chunk_lead[0]) % len;
        step.saturating_sub(passed).max(steps.start)..step.saturating_add(len - passed).min(steps.end)
    }

    /// The wanted cells of a window lie within the result.
    fn wanted_in(&self, window: Window) -> Window {
        let window = window.intersection(self.grid.window());
        self.wanted.as_ref().map_or(window, |wanted| wanted.hull_in(window))
    }

    /// Appends few windows that hold the wanted cells of `window`, and meet no chunk that has none.
    fn plan_windows(&self, window: Window, out: &mut Vec<Window>) {
        let hull = self.wanted_in(window);
        let is_wanted =
            |chunk: Window| self.wanted.as_ref().is_none_or(|wanted| wanted.meets(chunk.intersection(hull)));
        let chunks = self.chunks.indexes(hull);
        if chunks.cells() <= 1 || self.wanted.is_none() || self.chunks.meeting(hull).all(is_wanted) {
            return out.extend((!hull.is_empty()).then_some(hull));
        }
        let [mut first, mut second] = [chunks; 2];
        if chunks.height() > 1 {
            first.bottom = chunks.top.midpoint(chunks.bottom);
            second.top = first.bottom;
        } else {
            first.right = chunks.left.midpoint(chunks.right);
            second.left = first.right;
        }
        for half in [first, second] {
            self.plan_windows(self.chunks.cells(half).intersection(hull), out);
        }
    }

    /// Marks the kept steps of a tile that are needed, and plans the reading of the others.
    fn plan_tile(&self, tile: Window, need: &Need, kept: &mut Kept, reads: &mut Vec<Read>) {
        let hull = self.wanted_in(tile);
        let is_all_needed = need.windows.iter().any(|window| window.intersection(hull) == hull);
        let is_last_visit = |steps: &Range<u64>| {
            is_all_needed && !need.will_return && need.steps.last().is_some_and(|&last| last + 1 >= steps.end)
        };
        let key = |step: u64| (tile.top, tile.left, step);
        let mut windows = None;
        let mut steps = need.steps;
        while let Some(&step) = steps.first() {
            let earlier = kept.tiles.range_mut(key(0)..=key(step)).next_back().map(|(_, known)| known);
            let end = match earlier.filter(|known| known.steps.contains(&step)) {
                Some(known) => {
                    known.last_load = kept.loads;
                    known.is_spent = is_last_visit(&known.steps);
                    known.steps.end
                }
                None => {
                    let next_kept = kept.tiles.range(key(step)..=key(u64::MAX)).next().map(|(key, _)| key.2);
                    let limit = next_kept.unwrap_or(u64::MAX).min(need.horizon.max(step + 1));
                    let own = step..self.end_of_read(steps, hull.cells()).min(limit);
                    let windows = windows.get_or_insert_with(|| {
                        let mut windows = Vec::new();
                        self.plan_windows(hull, &mut windows);
                        windows
                    });
                    reads.extend(windows.iter().map(|&window| Read { tile: key(step), steps: own.clone(), window }));
                    let is_spent = is_last_visit(&own);
                    let new = KeptTile { steps: own.clone(), blocks: Vec::new(), last_load: kept.loads, is_spent };
                    kept.tiles.insert(key(step), new);
                    own.end
                }
            };
            steps = &steps[steps.partition_point(|&step| step < end)..];
        }
    }

    /// Where a read that starts with the first of `steps` ends: with its chunk, or with later ones that are needed too.
    fn end_of_read(&self, steps: &[u64], cells: u64) -> u64 {
        let (_, stretch) = self.stretch_of(steps[0]);
        let mut end = self.chunk_of(steps[0]).end;
        // Threads finish together only if the reads that they share are small.
        let most = if self.source.reads_steps_side_by_side() { CELLS_PER_READ / 4 } else { CELLS_PER_READ };
        while end < stretch.end && (end - steps[0]) * cells < most && steps.binary_search(&end).is_ok() {
            end = self.chunk_of(end).end;
        }
        end
    }

    /// The blocks that a need takes, which are read unless they were kept.
    fn blocks(&self, need: &Need, crew: &Crew) -> Result<Vec<Arc<Block>>> {
        let mut kept = self.kept();
        if kept.loads == 0 {
            kept.windows = self.announce_windows();
        }
        kept.loads += 1;
        let mut tiles: Vec<Window> = need.windows.iter().flat_map(|&window| self.tiles.meeting(window)).collect();
        tiles.retain(|&tile| need.windows.iter().any(|window| !self.wanted_in(window.intersection(tile)).is_empty()));
        tiles.sort_by_key(|tile| (tile.top, tile.left));
        tiles.dedup();
        let mut reads = Vec::new();
        for tile in tiles {
            self.plan_tile(tile, need, &mut kept, &mut reads);
        }
        kept.make_room(need.steps.first().copied().unwrap_or(0));
        // A file's rows are read from the top down.
        reads.sort_by_key(|read| (read.steps.start, read.tile.0));
        let outcome = self.read_all(&reads, &mut kept, crew);
        if outcome.is_err() {
            kept.tiles.clear();
        }
        outcome?;
        let needed = kept.tiles.values().filter(|tile| tile.last_load == kept.loads);
        Ok(needed.flat_map(|tile| tile.blocks.iter().cloned()).collect())
    }

    /// Lets a source that is slow to ask fetch many windows at once, and returns them.
    fn announce_windows(&self) -> Vec<Window> {
        let Some(wanted) = &self.wanted else { return Vec::new() };
        let mut tiles: Vec<Window> = wanted.regions().flat_map(|region| self.tiles.meeting(region)).collect();
        tiles.sort_by_key(|tile| (tile.top, tile.left));
        tiles.dedup();
        let mut windows = Vec::new();
        tiles.into_iter().for_each(|tile| self.plan_windows(tile, &mut windows));
        self.source.expect_windows(&windows);
        windows
    }

    /// Lets such a source fetch a stage's reads at once. Where chunks are deep in time, a stage has few reads, so it is
    /// also told of the other tiles that the same steps will take.
    fn announce_reads(&self, reads: &[Read], kept: &mut Kept) {
        const FEW_READS: usize = 4;
        for Read { steps, window, .. } in reads {
            self.source.expect_read(steps.clone(), *window);
            if reads.len() <= FEW_READS && steps.start >= kept.announced_until {
                kept.windows.iter().for_each(|&other| self.source.expect_read(steps.clone(), other));
            }
            kept.announced_until = kept.announced_until.max(steps.end);
        }
    }

    fn read_all(&self, reads: &[Read], kept: &mut Kept, crew: &Crew) -> Result<()> {
        self.announce_reads(reads, kept);
        let likely = kept.coding;
        // One thread takes all the reads of the same steps, since they are of one file.
        let jobs: Vec<&[Read]> = reads.chunk_by(|a, b| a.steps.start == b.steps.start).collect();
        let read_job = |reads: &[Read]| {
            let read_one = |Read { tile, steps, window }: &Read| {
                crew.check()?;
                let packing = self.stretch_of(steps.start).0.packing;
                let cells = self.source.read(steps.clone(), *window)?;
                let block = Block::new(cells, steps.clone(), *window, packing, &self.nodata, likely);
                Ok((*tile, block.map_err(|misfit| misfit.error(&self.origin))?))
            };
            reads.iter().map(read_one).collect::<Result<Vec<_>>>()
        };
        let consume = |blocks: Vec<((i64, i64, u64), Block)>| {
            for (tile, block) in blocks {
                let own = value_extremes([(block.keys, block.present)].into_iter());
                kept.extremes = kept.extremes.into_iter().chain(own).reduce(Value::hull);
                block.show_ends(kept.ends.get_or_insert_with(|| {
                    Ends::new(self.source.spec().raster.nodata.or(self.nodata.first().copied()))
                }));
                if block.keys.cell_type.is_float() {
                    kept.coding = kept.coding.max(Some(block.keys.coding));
                }
                if let Some(tile) = kept.tiles.get_mut(&tile) {
                    tile.blocks.push(Arc::new(block));
                }
            }
            Ok(())
        };
        let threads = if self.source.reads_steps_side_by_side() { jobs.len() } else { 1 };
        let threads = threads.min(if self.source.waits_on_servers() { DISTANT_FILES_AT_ONCE } else { crew.threads });
        let watch = || crew.check();
        pipeline::run_watched(threads, watch, || read_job, consume, |submit| jobs.iter().copied().try_for_each(submit))
    }
}

impl Kept {
    /// Drops the tiles that the present load does not need, but for the latest that may be needed again.
    fn make_room(&mut self, first_step: u64) {
        let now = self.loads;
        self.tiles.retain(|_, tile| tile.last_load == now || !(tile.is_spent || tile.steps.end <= first_step));
        let mut idle: Vec<_> = self.tiles.iter().filter(|(_, tile)| tile.last_load != now).collect();
        idle.sort_by_key(|(_, tile)| std::cmp::Reverse(tile.last_load));
        let mut bytes = 0;
        let is_too_much = |(_, tile): &(_, &KeptTile)| {
            bytes += size_of::<KeptTile>() as u64 + tile.blocks.iter().map(|block| block.bytes()).sum::<u64>();
            bytes > MOST_KEPT_BYTES
        };
        let dropped: Vec<_> = idle.into_iter().filter(is_too_much).map(|(&key, _)| key).collect();
        for key in dropped {
            self.tiles.remove(&key);
        }
    }
}

struct FileSupply<'s> {
    file: Arc<FileCells<'s>>,
    container: &'s Container,
}

impl Supply for FileSupply<'_> {
    fn chunking(&self) -> Option<Chunking> {
        let cell_bytes = self.file.source.spec().raster.cell_type.bytes() as f64;
        Some(Chunking { tiling: self.file.tiles, cell_bytes })
    }

    fn chunk_of(&self, step: u64) -> Range<u64> {
        self.file.chunk_of(step)
    }

    fn load<'a>(&'a self, need: &Need, crew: &Crew) -> Result<Box<dyn Blocks + 'a>> {
        let blocks = self.file.blocks(need, crew)?;
        let packings = need.steps.iter().map(|&step| (step, self.file.stretch_of(step).0.packing));
        Ok(Box::new(Loaded::new(self.container, self.file.grid, blocks, packings)))
    }

    fn extremes(&self, _: Range<u64>) -> Result<Option<[Value; 2]>> {
        Ok(self.file.kept().extremes)
    }
}
