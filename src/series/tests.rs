//! Series of every type and shape against the cells that went in, and their steps against separate rasters.

use std::ops::Range;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::model::cells::{Cell, with_cells};
use crate::model::series::{Packing, Stretch};
use crate::model::window::Window;
use crate::raster::Place;
use crate::*;

type Asked = std::collections::HashSet<(usize, [u64; 3])>;

/// Counts how often each chunk is asked for.
#[derive(Clone)]
struct Cube {
    spec: SeriesSpec,
    /// One for each step.
    steps: Vec<CellBlock>,
    asked: std::rc::Rc<std::cell::RefCell<Asked>>,
}

impl Cube {
    /// A step's stretch, and its place in it.
    fn stretch_of(&self, mut step: u64) -> (usize, u64) {
        for (index, stretch) in self.spec.stretches.iter().enumerate() {
            if step < stretch.steps {
                return (index, step);
            }
            step -= stretch.steps;
        }
        unreachable!()
    }

    fn step_spec(&self, step: u64) -> RasterSpec {
        let Packing { cell_type, nodata, scale, offset } = self.spec.stretches[self.stretch_of(step).0].packing;
        RasterSpec { cell_type, nodata, scale, offset, ..self.spec.raster.clone() }
    }
}

impl SeriesSource for Cube {
    fn spec(&self) -> &SeriesSpec {
        &self.spec
    }

    fn read(&mut self, steps: Range<u64>, rows: Range<u64>, cols: Range<u64>) -> Result<CellBlock> {
        let (index, _) = self.stretch_of(steps.start);
        let Stretch { chunk, chunk_lead, packing, .. } = self.spec.stretches[index];
        let mut chunks = std::collections::HashSet::new();
        let mut raws = Vec::new();
        let mut valid = Vec::new();
        for step in steps {
            let block = &self.steps[step as usize];
            assert_eq!(self.stretch_of(step).0, index);
            for (row, col) in rows.clone().flat_map(|row| cols.clone().map(move |col| (row, col))) {
                let at = [self.stretch_of(step).1, row, col];
                chunks.insert([0, 1, 2].map(|axis| (at[axis] + chunk_lead[axis]) / chunk[axis]));
                let cell = (row * self.spec.raster.cols + col) as usize;
                raws.push(block.cells.get(cell).unwrap().to_raw());
                valid.push(block.valid.as_ref().is_none_or(|valid| valid[cell]));
            }
        }
        assert!(
            chunks.into_iter().all(|chunk| self.asked.borrow_mut().insert((index, chunk))),
            "a chunk is read twice"
        );
        let block = CellBlock::new(typed(packing.cell_type, &raws));
        Ok(if valid.contains(&false) { block.with_valid(valid) } else { block })
    }
}

fn typed(cell_type: CellType, raws: &[u64]) -> Cells {
    let mut cells = Cells::zeroed(cell_type, 0);
    with_cells!(&mut cells, cells => *cells = raws.iter().map(|&raw| Cell::from_raw(raw)).collect());
    cells
}

fn raws(block: &CellBlock) -> Vec<u64> {
    with_cells!(&block.cells, cells => cells.iter().map(|cell| cell.to_raw()).collect())
}

fn pick<T: Copy>(rng: &mut StdRng, choices: &[T]) -> T {
    choices[rng.random_range(..choices.len())]
}

fn random_step(rng: &mut StdRng, spec: &RasterSpec, kind: u8, gaps: u8, step: u64) -> CellBlock {
    let float = |number: f64| if spec.cell_type == CellType::F32 { (number as f32).to_raw() } else { number.to_raw() };
    let drift: f64 = rng.random();
    let mut cells = Vec::new();
    let mut valid = Vec::new();
    for (row, col) in (0..spec.rows).flat_map(|row| (0..spec.cols).map(move |col| (row, col))) {
        let ground = (row * 7 + col * 3 + (row * col * 31) % 23 + step) as f64 + f64::from(rng.random_range(0..2));
        let mut raw = match (kind, spec.cell_type.is_float()) {
            (0, _) => rng.random(),
            (1, false) => (ground as i64 - 40) as u64,
            (2, false) => u64::MAX - 8 * ground as u64,
            (3, false) => row / 9 + step / 5,
            (_, false) => ground as u64 * 70_001,
            (1, true) => float((ground - 40.0) / pick(&mut StdRng::seed_from_u64(col / 16), &[1.0, 4.0, 10.0, 100.0])),
            (2, true) => float(f64::from(270.0 + drift as f32) + ground / 512.0),
            (3, true) if col < 16 => float(ground / 10.0),
            (3, true) => float(if row < 16 { 0.0 } else { ground.sin() }),
            (_, true) => float(pick(rng, &[-0.0, 0.0, 1.5, f64::INFINITY, f64::NEG_INFINITY, -f64::NAN, f64::NAN])),
        };
        let is_gap = match gaps {
            0 => false,
            1 => col + row > 30,
            2 => rng.random_bool(0.2),
            _ => step.is_multiple_of(3),
        };
        if let Some(nodata) = spec.nodata.filter(|_| is_gap) {
            raw = nodata.to_raw();
        }
        cells.push(raw);
        valid.push(!is_gap || spec.nodata.is_some());
    }
    CellBlock::new(typed(spec.cell_type, &cells)).with_valid(valid)
}

fn random_cube(seed: u64) -> Cube {
    let rng = &mut StdRng::seed_from_u64(seed);
    let [rows, cols, most_steps] = pick(rng, &[[1, 1, 40], [3, 5, 40], [17, 35, 20], [70, 19, 9], [2, 300, 18]]);
    let mut cube = Cube {
        spec: SeriesSpec::new(RasterSpec::new(rows, cols, CellType::ALL[seed as usize % 10]), 0),
        steps: Vec::new(),
        asked: Default::default(),
    };
    cube.spec.stretches.clear();
    for _ in 0..rng.random_range(1..3) {
        let mut spec = cube.spec.raster.clone();
        if rng.random_bool(0.1) {
            spec.cell_type = pick(rng, &CellType::ALL);
        }
        spec.scale = pick(rng, &[1.0, 1.0, 1.0, 0.5, -2.0]);
        spec.nodata = crate::model::nodata::in_type(Value::Int(7), spec.cell_type).filter(|_| rng.random());
        let steps = rng.random_range(1..most_steps);
        let chunk = pick(rng, &[[1, rows, cols], [1, 1, cols], [steps, 1, 1], [5, 7, 11], [99, 40, 40]]);
        let chunk_lead = chunk.map(|size| rng.random_range(0..size));
        cube.spec.stretches.push(Stretch { steps, packing: Packing::of(&spec), chunk, chunk_lead });
        let kind = rng.random_range(0..5);
        let gaps = rng.random_range(0..4);
        cube.steps.extend((0..steps).map(|step| random_step(rng, &spec, kind, gaps, step)));
    }
    cube
}

fn are_close(a: f64, b: f64, size: f64) -> bool {
    a == b || (a - b).abs() <= 1e-6 * size || !(a.is_finite() || b.is_finite()) || size > 1e150
}

/// Every node has the count, extremes and totals that it has in a raster of its own.
fn assert_same_tree(step: Raster, alone: Raster) {
    let rasters = [step, alone];
    let mut cursors = rasters.map(|raster| raster.cursor());
    let grid = Window::new(0..alone.spec().rows as i64, 0..alone.spec().cols as i64);
    for place in (0..=alone.tree.root_step).flat_map(|level| Place::covering(grid, level)) {
        let [lent, own] = [0, 1].map(|side| {
            let keys = &rasters[side].tree.keys;
            let node = cursors[side].node(place).unwrap();
            let summary = cursors[side].summary(place, &node, true).unwrap();
            let moments = summary.moments(keys);
            let extremes = node.is_present.then(|| [node.min, node.max].map(|key| keys.value(key)));
            let mean = keys.sum_of_values(moments.sum / moments.weight, 1.0);
            (
                summary.count,
                extremes,
                mean,
                keys.rescale(moments.scatter / moments.weight).sqrt() * keys.rescale(1.0).sqrt(),
            )
        });
        assert_eq!((lent.0, lent.1), (own.0, own.1));
        let size = own.1.into_iter().flatten().fold(0.0, |size: f64, value| size.max(value.to_f64().abs()));
        assert!(are_close(lent.2, own.2, size) && are_close(lent.3, own.3, size), "{lent:?} {own:?}");
    }
}

#[test]
fn each_chunk_is_read_once_and_every_step_is_the_raster_that_went_in() {
    for seed in 0..90 {
        let cube = random_cube(seed);
        let (rows, cols) = (0..cube.spec.raster.rows, 0..cube.spec.raster.cols);
        let builder = StoreBuilder::new().threads(1 + seed as usize % 3);
        let store = builder.raster(RasterInput::series("s", cube.clone())).temporary().unwrap();
        store.verify().unwrap_or_else(|error| panic!("seed {seed}: {error}"));
        let series = store.series(None).unwrap();
        for (step, block) in (0..).zip(&cube.steps) {
            let spec = cube.step_spec(step);
            let read = series.read(step..step + 1, rows.clone(), cols.clone()).unwrap();
            for (cell, (got, given)) in raws(&read).into_iter().zip(raws(block)).enumerate() {
                let value = block.cells.get(cell).unwrap();
                let is_shown = block.valid.as_ref().unwrap()[cell];
                let is_valid = is_shown && !value.to_f64().is_nan() && Some(value) != spec.nodata;
                assert_eq!(read.valid.as_ref().unwrap()[cell], is_valid, "seed {seed}");
                assert!(got == given || !is_shown, "seed {seed}: step {step}, cell {cell}");
            }
            if step % 7 == seed % 7 {
                let raster = store.raster(&*format!("s.{}", step + 1)).unwrap();
                let through_tree = raster.read(rows.clone(), cols.clone()).unwrap();
                assert_eq!((raws(&through_tree), &through_tree.valid), (raws(&read), &read.valid), "seed {seed}");
                let alone =
                    StoreBuilder::new().raster(RasterInput::array("a", spec, block.clone())).temporary().unwrap();
                assert_same_tree(raster, alone.raster(None).unwrap());
            }
        }
    }
}

fn bytes_of(shape: [u64; 3], cell: impl FnMut(u64) -> u16) -> u64 {
    let [steps, rows, cols] = shape;
    let cells: Vec<u16> = (0..steps * rows * cols).map(cell).collect();
    let spec = SeriesSpec::new(RasterSpec::new(rows, cols, CellType::U16), steps);
    let store = StoreBuilder::new().raster(RasterInput::series_array("s", spec, cells)).temporary().unwrap();
    store.series(None).unwrap().bytes()
}

#[test]
fn ragged_grids_and_few_steps_pay_for_no_padding() {
    let rng = &mut StdRng::seed_from_u64(1);
    for shape in [[2000, 9, 13], [200, 33, 49], [3, 300, 300], [17, 130, 130]] {
        let bits = 8.0 * bytes_of(shape, |_| rng.random_range(0..1024)) as f64 / shape.iter().product::<u64>() as f64;
        assert!((10.0..11.7).contains(&bits), "{shape:?} takes {bits} bits for 10 of noise");
    }
}

#[test]
fn what_stays_from_step_to_step_is_stored_once_in_a_run() {
    let rough = |cell: u64| (cell % 10_000).wrapping_mul(0x9e37_79b9_7f4a_7c15).wrapping_pow(3) as u16 >> 4;
    let bits = 8.0 * bytes_of([32, 100, 100], rough) as f64 / 320_000.0;
    assert!(bits < 1.5, "{bits}");
}
