//! Reads a series from its files, with few of them open at a time.

use std::num::NonZeroUsize;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use lru::LruCache;

use super::ground;
use super::part::{Part, Reader, is_same};
use super::timeline::{Member, Sequence, Timeline};
use crate::formats::canvas::{Canvas, mask_missing};
use crate::formats::cf::boxes::length;
use crate::formats::raster::{RasterChoice, open_file};
use crate::model::axes::Axes;
use crate::model::cells::{CellBlock, CellType, Cells, Value, with_cells};
use crate::model::chunks::ChunkSource;
use crate::model::error::{Error, Result};
use crate::model::monitor::Monitor;

use crate::model::series::{Packing, SeriesSpec, Stretch};
use crate::model::source::RasterSpec;
use crate::model::url::is_url;
use crate::model::window::Window;
use crate::support::locked;

/// Further files are opened anew for each read, to stay under the system's limit.
const MAX_OPEN_FILES: NonZeroUsize = NonZeroUsize::new(64).unwrap();
/// A file of several times and levels may keep decoded chunks for levels that nobody asks for.
const MAX_OPEN_FILES_OF_LEVELS: NonZeroUsize = NonZeroUsize::new(8).unwrap();
/// What cells are turned into where their packings differ.
pub(super) const UNPACKED: Packing = Packing { cell_type: CellType::F64, nodata: None, scale: 1.0, offset: 0.0 };

pub(super) struct FileSeries {
    spec: SeriesSpec,
    parts: Vec<Part>,
    /// One for each of the spec's stretches.
    sequences: Vec<Sequence>,
    /// Opens a part again.
    choice: RasterChoice,
    open: Mutex<LruCache<usize, Arc<Reader>>>,
}

impl FileSeries {
    /// The parts must have been placed on `grid`.
    pub fn new(grid: RasterSpec, parts: Vec<Part>, timeline: Timeline, choice: &RasterChoice) -> Self {
        let Timeline { times, sequences } = timeline;
        let stretches: Vec<_> = sequences.iter().map(|sequence| stretch(&parts, sequence, grid.cols)).collect();
        let Packing { cell_type, nodata, scale, offset } = stretches[0].packing;
        let mut spec =
            SeriesSpec::new(RasterSpec { cell_type, nodata, scale, offset, label: None, period: None, ..grid }, 0);
        let has_every_step = sequences.iter().all(|sequence| !sequence.members.is_empty());
        if has_every_step && parts.iter().all(|part| !part.labels.is_empty()) {
            for sequence in &sequences {
                let Member { part, band } = sequence.members[0];
                spec.labels.extend_from_slice(&parts[part].labels[band as usize..][..sequence.steps as usize]);
            }
        }
        spec.set_step_times(&times);
        // Files differ in their zone where it has summer time. In the one furthest ahead, each midnight is in its day.
        spec.zone_seconds = parts.iter().map(|part| part.zone_seconds).max().unwrap_or(0);
        spec.stretches = stretches;
        let keeps_chunks = parts.iter().any(|part| part.levels() > 1 && part.bands > part.levels());
        let open = LruCache::new(if keeps_chunks { MAX_OPEN_FILES_OF_LEVELS } else { MAX_OPEN_FILES }).into();
        Self { spec, parts, sequences, choice: choice.clone(), open }
    }

    pub fn placed(mut self, axes: Axes) -> Self {
        self.spec.raster.axes = axes;
        self
    }

    /// A series for each grid that its parts lie on, each with all the steps.
    pub fn into_panels(self) -> Vec<Self> {
        let Some(count) = self.parts.iter().filter_map(|part| part.spec.panel).max() else { return vec![self] };
        let mut parts_by_panel = Vec::from_iter((0..count).map(|_| Vec::new()));
        // For each part, its panel and its index there.
        let mut places = Vec::new();
        for part in self.parts {
            let panel = part.spec.panel.map_or(0, |number| number as usize - 1);
            places.push((panel, parts_by_panel[panel].len()));
            parts_by_panel[panel].push(part);
        }
        let of_panel = |(panel, parts): (usize, Vec<Part>)| {
            let mut sequences: Vec<Sequence> = Vec::new();
            for &Sequence { first_step, steps, ref members } in &self.sequences {
                let own = members.iter().filter(|member| places[member.part].0 == panel);
                let members = Vec::from_iter(own.map(|&Member { part, band }| Member { part: places[part].1, band }));
                match sequences.last_mut() {
                    Some(blank) if blank.members.is_empty() && members.is_empty() => blank.steps += steps,
                    _ => sequences.push(Sequence { first_step, steps, members }),
                }
            }
            let grid = ground::on_grid_of(parts.iter(), self.spec.raster.clone());
            let mut own = Self::new(grid, parts, Timeline { times: Vec::new(), sequences }, &self.choice);
            own.spec = SeriesSpec { raster: own.spec.raster, stretches: own.spec.stretches, ..self.spec.clone() };
            own
        };
        parts_by_panel.into_iter().enumerate().map(of_panel).collect()
    }

    /// For a series of one part, which is open already and may not be a file.
    pub fn keeping(self, reader: Reader) -> Self {
        locked(&self.open).push(0, Arc::new(reader));
        self
    }

    fn sequence_of(&self, step: u64) -> usize {
        self.sequences.partition_point(|sequence| sequence.first_step <= step) - 1
    }

    fn reopen(&self, part: &Part) -> Result<Reader> {
        // Its warnings were given when it was first opened.
        let reader = Reader::from(open_file(&part.location, &self.choice, &Monitor::default())?);
        let shape = |spec: &RasterSpec| (spec.rows, spec.cols, spec.cell_type);
        if shape(&reader.spec()) != shape(&part.spec) || reader.bands() != part.bands {
            return Err(Error::input(&part.path, "the file changed while it was read", "try again"));
        }
        Ok(reader)
    }

    /// Some of a part's cells, given by their place in the series.
    fn read_part(&self, index: usize, bands: Range<u64>, window: Window, is_whole_chunks: bool) -> Result<CellBlock> {
        let part = &self.parts[index];
        let known = locked(&self.open).get(&index).cloned();
        let reader = known.map_or_else(|| self.reopen(part).map(Arc::new), Ok)?;
        let is_done =
            bands.end == part.bands && (window.bottom, window.right) == (part.window.bottom, part.window.right);
        let block = reader.read(bands, ground::moved(window, part.window), is_whole_chunks);
        if is_done && self.parts.len() > 1 {
            locked(&self.open).pop(&index);
        } else {
            locked(&self.open).push(index, reader);
        }
        block
    }
}

fn stretch(parts: &[Part], sequence: &Sequence, cols: u64) -> Stretch {
    if sequence.members.is_empty() {
        // A panel has no tile at these steps. They are taken as its others are, so that runs of steps go on through them.
        let like_first = Sequence { members: vec![Member { part: 0, band: 0 }], ..*sequence };
        return stretch(parts, &like_first, cols);
    }
    let packings: Vec<_> = sequence.members.iter().map(|member| parts[member.part].packing(member.band)).collect();
    let without_nodata = |packing: Packing| Packing { nodata: None, ..packing };
    let packing = if packings.iter().all(|&own| is_same(own, packings[0])) {
        packings[0]
    } else if packings.iter().all(|&own| without_nodata(own) == without_nodata(packings[0])) {
        // One tile's nodata may be another's data.
        without_nodata(packings[0])
    } else {
        UNPACKED
    };
    let Member { part, band } = sequence.members[0];
    let part = &parts[part];
    let behind = |lead: u64, start: i64, len: u64| (lead as i64 - start).rem_euclid(len.max(1) as i64) as u64;
    let (chunk, chunk_lead) = match part.chunking {
        Some([bands, rows, cols]) => (
            [bands.len, rows.len, cols.len],
            [
                (bands.lead + band) % bands.len,
                behind(rows.lead, part.window.top, rows.len),
                behind(cols.lead, part.window.left, cols.len),
            ],
        ),
        None => {
            let [rows, own_cols] = part.block_shape;
            let is_tiled = own_cols > 1 && own_cols < part.spec.cols;
            let lead = if is_tiled { behind(0, part.window.left, own_cols) } else { 0 };
            ([1, rows, if is_tiled { own_cols } else { cols }], [0, behind(0, part.window.top, rows), lead])
        }
    };
    Stretch { steps: sequence.steps, packing, chunk, chunk_lead }
}

impl ChunkSource for FileSeries {
    fn spec(&self) -> &SeriesSpec {
        &self.spec
    }

    fn reads_steps_side_by_side(&self) -> bool {
        self.parts.len() > 1 || self.parts[0].has_plain_chunks
    }

    fn waits_on_servers(&self) -> bool {
        self.parts.iter().any(|part| part.chunking.is_none() && is_url(&part.location))
    }

    fn expect_read(&self, steps: Range<u64>, window: Window) {
        let sequence = &self.sequences[self.sequence_of(steps.start)];
        for &Member { part: index, band } in &sequence.members {
            let part = &self.parts[index];
            let shared = part.window.intersection(window);
            if !shared.is_empty()
                && let Some(Reader::Cube(cube)) = locked(&self.open).peek(&index).map(Arc::as_ref)
            {
                let first = band + steps.start - sequence.first_step;
                let [rows, cols] = ground::moved(shared, part.window).ranges();
                cube.expect(first..first + length(&steps), rows, cols);
            }
        }
    }

    fn read(&self, steps: Range<u64>, window: Window) -> Result<CellBlock> {
        let index = self.sequence_of(steps.start);
        let sequence = &self.sequences[index];
        let skipped = steps.start - sequence.first_step;
        let count = length(&steps);
        let members = &sequence.members;
        // The builder knows the chunks of a sequence's first part, and asks for each once in each sequence.
        let has_all_bands = members.first().is_some_and(|first| sequence.steps == self.parts[first.part].bands);
        let packing = self.spec.stretches[index].packing;

        let blank = || Canvas::new(packing.cell_type, packing.nodata, count, window);
        let mut canvas = None;
        for (nth, &Member { part, band }) in members.iter().enumerate() {
            let shared = self.parts[part].window.intersection(window);
            if shared.is_empty() {
                continue;
            }
            let own = self.parts[part].packing(band);
            let block =
                self.read_part(part, band + skipped..band + skipped + count, shared, nth == 0 && has_all_bands)?;
            if members.len() == 1 && shared == window {
                return Ok(block);
            }
            canvas.get_or_insert_with(blank).paste(&repacked(block, own, packing), shared);
        }
        Ok(canvas.unwrap_or_else(blank).finish())
    }
}

/// A block with every missing cell masked, and unpacked if `to` has another type or scale than its own.
pub(super) fn repacked(mut block: CellBlock, own: Packing, to: Packing) -> CellBlock {
    mask_missing(&mut block, own.nodata);
    if (own.cell_type, own.scale, own.offset) != (to.cell_type, to.scale, to.offset) {
        let unpack = |cell: Value| cell.to_f64() * own.scale + own.offset;
        block.cells =
            Cells::F64(with_cells!(&block.cells, cells => cells.iter().map(|&cell| unpack(cell.into())).collect()));
    }
    block
}
