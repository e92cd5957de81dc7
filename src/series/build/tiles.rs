//! Cuts new steps into runs, and each run into tiles that threads encode.

use std::ops::Range;
use std::sync::Arc;

use super::cells::{LeafMaker, RunPacking, is_short_decimal};
use super::gather::{Cuboid, GatherState, Gathered, Gatherer};
use super::record::RecordWriter;
use super::{NewSteps, SeriesWriter};
use crate::container::SectionKind;
use crate::model::error::Result;
use crate::model::series::{SeriesSource, Stretch};
use crate::model::window::Window;
use crate::raster::{Coding, KeyMap, KeyRange, LEAF_CELLS, Place};
use crate::series::layer::StoredRun;
use crate::series::leaf::{Numbers, RunLeaf};
use crate::series::levels::{LeafEntry, Levels, Pyramid, add_steps};
use crate::series::totals::StepTotals;
use crate::series::{LANES, Lanes};
use crate::support::pipeline;

/// A tile is one row of the nodes above the leaves.
const TILE_ROWS: i64 = 64;
const TILE_COLS: i64 = 256;
/// Tiles are gathered this many columns at a time, which makes for long reads from a spool.
const GATHERED_COLS: i64 = 16 * TILE_COLS;

#[derive(Clone)]
struct PlannedRun {
    /// Among the source's.
    steps: Range<u64>,
    packing: RunPacking,
}

struct RunTile {
    run: PlannedRun,
    window: Window,
    /// `None` where no cell is wanted.
    cells: Option<Arc<Gathered>>,
}

struct EncodedTile {
    tile: RunTile,
    records: Vec<u8>,
    /// Each `end` is counted from the end of the leaf before.
    entries: Vec<LeafEntry>,
    nodes: Vec<(Place, Lanes<StepTotals>)>,
    /// The widest among the leaves with valid cells.
    coding: Coding,
}

/// Runs of 16 steps, cut short where the packing changes.
fn plan_runs(stretches: &[Stretch], new: &NewSteps) -> impl Iterator<Item = PlannedRun> + use<> {
    let mut alike: Vec<PlannedRun> = Vec::new();
    let mut start = 0;
    for stretch in stretches {
        let steps = new.steps.start.max(start)..new.steps.end.min(start + stretch.steps);
        let packing = RunPacking::new(stretch.packing, new.encoding);
        start += stretch.steps;
        match alike.last_mut() {
            _ if steps.is_empty() => {}
            Some(last) if last.packing.is_same(&packing) => last.steps.end = steps.end,
            _ => alike.push(PlannedRun { steps, packing }),
        }
    }
    alike.into_iter().flat_map(|PlannedRun { steps, packing }| {
        let run = move |first: u64| PlannedRun { steps: first..steps.end.min(first + LANES as u64), packing };
        (steps.start..steps.end).step_by(LANES).map(run)
    })
}

impl SeriesWriter<'_, '_> {
    pub(super) fn encode_runs(&mut self, source: &mut dyn SeriesSource, new: &NewSteps) -> Result<()> {
        let levels = self.layer.levels;
        let grid = self.layer.grid.window();
        let task = format!("encoding {}", self.name);
        let runs = plan_runs(&source.spec().stretches, new);
        let mut gatherer = Gatherer {
            source,
            origin: new.origin,
            encoding: new.encoding,
            wanted: new.wanted,
            monitor: new.monitor,
            scratch: self.draft.scratch.clone(),
            grid,
            unread: new.steps.clone(),
            state: GatherState::default(),
        };
        let new_worker = || {
            let mut encoder = TileEncoder::new();
            move |tile: RunTile| Ok(encoder.encode(tile, levels, new))
        };
        let mut unfinished = None;
        let consume = |tile: EncodedTile| self.push_tile(tile, &mut unfinished, new);
        let total_rows = (new.steps.end - new.steps.start) * grid.height() as u64;
        pipeline::run(new.threads, new_worker, consume, |submit| {
            let mut rows_done = 0;
            for run in runs {
                for top in (0..grid.bottom).step_by(TILE_ROWS as usize) {
                    let band = Window { top, bottom: grid.bottom.min(top + TILE_ROWS), ..grid };
                    submit_band(&mut gatherer, &run, band, submit)?;
                    rows_done += (run.steps.end - run.steps.start) * band.height() as u64;
                    new.monitor.progress(&task, rows_done, Some(total_rows))?;
                }
            }
            Ok(())
        })
    }

    /// `unfinished` has the tree and the widest coding so far of the run that is being written.
    fn push_tile(
        &mut self,
        encoded: EncodedTile,
        unfinished: &mut Option<(Pyramid, Coding)>,
        new: &NewSteps,
    ) -> Result<()> {
        let RunTile { run, window, .. } = encoded.tile;
        let lanes = (run.steps.end - run.steps.start) as usize;
        let is_integer = !run.packing.packing.cell_type.is_float();
        let (pyramid, coding) = unfinished.get_or_insert_with(|| {
            (Pyramid::new(self.layer.levels, lanes, is_integer, &self.draft.scratch), encoded.coding)
        });
        *coding = encoded.coding.max(*coding);
        self.writer.write(&encoded.records)?;
        for entry in encoded.entries {
            pyramid.push_leaf(entry)?;
        }
        for (node, totals) in &encoded.nodes {
            pyramid.push_node(*node, totals)?;
        }
        if (window.bottom, window.right) != (self.layer.grid.rows, self.layer.grid.cols) {
            return Ok(());
        }

        let nodes = self.draft.section(SectionKind::SERIES_NODES);
        let extremes = KeyRange { low: pyramid.whole.min.get(), high: pyramid.whole.max.get() };
        let finished = StoredRun {
            first_step: 0,
            first_number: new.first_number + (run.steps.start - new.steps.start),
            lanes,
            packing: run.packing.packing,
            keys: run_keys(run.packing.plain_keys(), *coding, extremes),
            fill: run.packing.fill,
            extremes,
            leaves_start: 0,
            nodes_start: nodes.len(),
        };
        pyramid.replay(|bytes| nodes.write(bytes))?;
        let leaf_bytes = pyramid.whole.end.get();
        *unfinished = None;
        self.push_run(finished, leaf_bytes)
    }
}

/// Decimals, if every leaf has them and all can take the digits of the one with most.
fn run_keys(plain: KeyMap, widest: Coding, extremes: KeyRange) -> KeyMap {
    let keys = plain.with_coding(widest);
    let fits = |end: i64| {
        keys.keys(&[plain.raw(end)], &mut [0]) && is_short_decimal(plain.recoded(end, &keys), plain.cell_type)
    };
    let is_decimal = matches!(widest, Coding::Decimal(_)) && extremes.low <= extremes.high;
    if is_decimal && fits(extremes.low) && fits(extremes.high) { keys } else { plain }
}

fn submit_band(
    gatherer: &mut Gatherer,
    run: &PlannedRun,
    band: Window,
    submit: &mut dyn FnMut(RunTile) -> Result<()>,
) -> Result<()> {
    let columns = |whole: Window, width: i64| {
        let part = move |left: i64| Window { left, right: whole.right.min(left + width), ..whole };
        (whole.left..whole.right).step_by(width as usize).map(part)
    };
    gatherer.read_down_to(&run.steps, band.bottom)?;
    for window in columns(band, GATHERED_COLS) {
        let mut cells = None;
        if gatherer.wanted.is_none_or(|wanted| wanted(window)) {
            let cuboid = Cuboid { steps: run.steps.clone(), window };
            cells = Some(Arc::new(gatherer.gather(cuboid, run.packing.packing.cell_type)?));
        }
        for window in columns(window, TILE_COLS) {
            submit(RunTile { run: run.clone(), window, cells: cells.clone() })?;
        }
    }
    gatherer.finish_rows(&run.steps, band.bottom);
    Ok(())
}

struct TileEncoder {
    maker: LeafMaker,
    writer: RecordWriter,
    leaf: RunLeaf,
    numbers: Box<Numbers>,
}

impl TileEncoder {
    fn new() -> Self {
        Self {
            maker: LeafMaker::new(),
            writer: RecordWriter::default(),
            leaf: RunLeaf::default(),
            numbers: Box::new([[0.0; LANES]; LEAF_CELLS]),
        }
    }

    fn encode(&mut self, mut tile: RunTile, levels: Levels, new: &NewSteps) -> EncodedTile {
        let cells = tile.cells.take();
        let packing = tile.run.packing;
        let cell_type = packing.packing.cell_type;
        let nodes = Place::covering(tile.window, 1);
        let mut encoded = EncodedTile {
            tile,
            records: Vec::new(),
            entries: Vec::new(),
            nodes: Vec::new(),
            coding: Coding::first_for(cell_type),
        };
        for node in nodes {
            let mut node_totals = Lanes::<StepTotals>::default();
            for window in levels.leaves_of(node).map(|leaf| levels.window(leaf)) {
                let Some(cells) = cells.as_ref().filter(|_| new.wanted.is_none_or(|wanted| wanted(window))) else {
                    encoded.entries.push(LeafEntry::new(0, &[]));
                    continue;
                };
                let start = encoded.records.len();
                self.maker.make(cells, window, &packing, new.encoding, &mut self.leaf);
                self.writer.write(&self.leaf, &mut encoded.records);
                let totals = self.leaf.totals(&mut self.numbers);
                let entry = LeafEntry::new((encoded.records.len() - start) as u64, &totals);
                if entry.min <= entry.max {
                    encoded.coding = encoded.coding.max(self.leaf.keys.coding);
                }
                encoded.entries.push(entry);
                add_steps(&mut node_totals, &totals, !cell_type.is_float());
            }
            encoded.nodes.push((node, node_totals));
        }
        encoded
    }
}
