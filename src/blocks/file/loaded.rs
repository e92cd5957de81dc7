//! The blocks that one stage has of a file, and the reading of their steps side by side.

use std::sync::Arc;

use super::block::{Block, CellWord, with_word};
use super::plane::LoadedPlane;
use super::rows::merge;
use crate::blocks::{Blocks, Nodes, Plane, Run, RunReader};
use crate::container::Container;
use crate::model::error::Result;
use crate::model::grid::Grid;
use crate::model::series::Packing;
use crate::model::window::Window;
use crate::raster::{Coding, KeyMap, KeyRange, LEAF_SIDE, Place};
use crate::series::vectors::transpose;
use crate::series::{LANES, Lanes, Offset, RunLeaf};
use crate::support::cpu::tuned;

pub(super) struct Loaded<'a> {
    container: &'a Container,
    grid: Grid,
    blocks: Vec<Arc<Block>>,
    runs: Vec<Run>,
    /// For each run, the blocks that have any of its steps.
    blocks_of_runs: Vec<Vec<usize>>,
}

impl<'a> Loaded<'a> {
    /// `packings` has each step that was needed.
    pub fn new(
        container: &'a Container,
        grid: Grid,
        mut blocks: Vec<Arc<Block>>,
        packings: impl Iterator<Item = (u64, Packing)>,
    ) -> Self {
        let coding_of_floats = share_coding(&mut blocks);
        let mut runs: Vec<Run> = Vec::new();
        for (step, Packing { cell_type, scale, offset, .. }) in packings {
            let coding = coding_of_floats.filter(|coding| cell_type.is_float() && matches!(coding, Coding::Decimal(_)));
            let keys = KeyMap::new(cell_type, coding.unwrap_or(Coding::widest_for(cell_type)), scale, offset);
            match runs.last_mut() {
                Some(run) if run.steps().end == step && run.lanes < LANES && run.keys == keys => run.lanes += 1,
                _ => runs.push(Run { index: runs.len(), first_step: step, lanes: 1, keys, present: None }),
            }
        }
        let mut blocks_of_runs = vec![Vec::new(); runs.len()];
        for (index, block) in blocks.iter().enumerate() {
            let first = runs.partition_point(|run| run.steps().end <= block.steps.start);
            for run in runs[first..].iter_mut().take_while(|run| run.first_step < block.steps.end) {
                run.present = run.present.into_iter().chain(block.present).reduce(KeyRange::hull);
                blocks_of_runs[run.index].push(index);
            }
        }
        Self { container, grid, blocks, runs, blocks_of_runs }
    }

    fn blocks_of(&self, run: &Run) -> impl Iterator<Item = &Block> + Clone {
        self.blocks_of_runs[run.index].iter().map(|&index| &*self.blocks[index])
    }
}

/// Gives all the blocks of floats the same number of decimal digits, or else their plain codings.
fn share_coding(blocks: &mut [Arc<Block>]) -> Option<Coding> {
    let floats = || blocks.iter().filter(|block| block.keys.cell_type.is_float());
    let widest = floats().map(|block| block.keys.coding).max()?;
    let shared = floats().map(|block| block.keys.common_coding(block.present, widest)).max()?;
    for block in blocks.iter_mut().filter(|block| block.keys.cell_type.is_float()) {
        let coding = if let Coding::Decimal(_) = shared { shared } else { Coding::widest_for(block.keys.cell_type) };
        if block.keys.coding != coding {
            Arc::make_mut(block).recode(coding);
        }
    }
    Some(shared)
}

impl Blocks for Loaded<'_> {
    fn runs(&self) -> &[Run] {
        &self.runs
    }

    fn reader(&self) -> Box<dyn RunReader + '_> {
        Box::new(self)
    }

    fn plane(&self, step: u64, nodes: Nodes) -> Result<Plane<'_>> {
        let run = (self as &dyn Blocks).run_of(step);
        let blocks = self.blocks_of(run).filter(|block| block.steps.contains(&step)).collect();
        let lender = LoadedPlane::new(blocks, step, run, self.grid, nodes);
        Ok(Plane::lent(self.container, self.grid, run, lender.root(), lender))
    }
}

impl RunReader for &Loaded<'_> {
    fn read(&mut self, run: &Run, place: Place, out: &mut RunLeaf) -> Result<()> {
        let window = place.window().intersection(self.grid.window());
        let blocks = self.blocks_of(run).filter(|block| !block.window.intersection(window).is_empty());
        let KeyRange { low, high } = run.present.unwrap_or(KeyRange { low: 0, high: 0 });
        match high.abs_diff(low) {
            ..=0xffff => lay_out::<u16>(blocks, run, window, low, out),
            0x1_0000..=0xffff_ffff => lay_out::<u32>(blocks, run, window, low, out),
            _ => lay_out::<u64>(blocks, run, window, low, out),
        }
        Ok(())
    }
}

/// Puts the steps of each cell of `window` side by side, as offsets from the key `origin`.
fn lay_out<'b, O: Offset>(
    blocks: impl Iterator<Item = &'b Block>,
    run: &Run,
    window: Window,
    origin: i64,
    out: &mut RunLeaf,
) {
    let (offsets, valid) = out.start::<O>(window, run.lanes, run.keys, origin);
    // For each row and lane, the offsets of the row's cells and a bit for each that is valid.
    let mut rows = [[[O::ZERO; LEAF_SIDE]; LANES]; LEAF_SIDE];
    let mut shown = [[0u16; LANES]; LEAF_SIDE];
    for block in blocks {
        with_word!(block.word_bytes(), Word => copy_rows::<Word, O>(block, run, window, origin, &mut rows, &mut shown));
    }
    let width = window.width() as usize;
    let every_col = (u32::MAX >> (32 - width)) as u16;
    tuned!({
        let targets = offsets.chunks_exact_mut(width).zip(valid.chunks_exact_mut(width));
        for ((offsets, valid), (row, shown)) in targets.zip(rows.iter().zip(&shown)) {
            match offsets.first_chunk_mut() {
                Some(whole) => transpose(row, whole),
                None => {
                    let mut whole = [[O::ZERO; LANES]; LEAF_SIDE];
                    transpose(row, &mut whole);
                    offsets.copy_from_slice(&whole[..width]);
                }
            }
            if shown[..run.lanes].iter().all(|&cols| cols == every_col) {
                valid.fill(crate::series::first_lanes(run.lanes));
                continue;
            }
            for (col, lanes) in valid.iter_mut().enumerate() {
                *lanes = (0..LANES).fold(0, |lanes, lane| lanes | (shown[lane] >> col & 1) << lane);
            }
        }
    });
    out.finish();
}

fn copy_rows<W: CellWord, O: Offset>(
    block: &Block,
    run: &Run,
    window: Window,
    origin: i64,
    rows: &mut [Lanes<[O; LEAF_SIDE]>; LEAF_SIDE],
    shown: &mut [Lanes<u16>; LEAF_SIDE],
) {
    let lift = block.base.wrapping_sub(origin) as u64;
    tuned!({
        for lane in run.lanes_of(&block.steps) {
            block.each_row::<W>(
                run.first_step + lane as u64,
                window,
                #[inline(always)]
                |row, words, cols, valid| {
                    let target = &mut rows[row % LEAF_SIDE][lane % LANES];
                    merge(target, words, cols, |word| O::truncate(lift.wrapping_add(word.into())));
                    shown[row % LEAF_SIDE][lane % LANES] |= valid;
                },
            );
        }
    })
}
