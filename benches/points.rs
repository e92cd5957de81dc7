//! Points in random order on a raster: each step beside an array in memory, and its growth beside a sort's.
//!
//! `cargo bench --bench points -- [RASTER [POINTS]]`. It times POINTS, a million by default, and ten times as many.
//! Times are the least CPU time of several runs on one thread, and memory is the most that a step adds to the heap.

use std::alloc::{GlobalAlloc, Layout, System};
use std::hint::black_box;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use k2store::geo_types::Point;
use k2store::{CellType, Feature, Question, Raster, RasterInput, RasterSpec, Result, Sampling, Stat, Store};
use k2store::{StoreBuilder, VectorInput};

/// The system's allocator, with a count of its bytes.
struct Counting {
    held: AtomicUsize,
    most: AtomicUsize,
}

impl Counting {
    fn change(&self, freed: usize, taken: usize) {
        let growth = taken.wrapping_sub(freed);
        self.most.fetch_max(self.held.fetch_add(growth, Relaxed).wrapping_add(growth), Relaxed);
    }
}

// SAFETY: every call goes to the system's allocator as it came.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        self.change(0, layout.size());
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        self.change(0, layout.size());
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        self.change(layout.size(), size);
        unsafe { System.realloc(pointer, layout, size) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        self.change(layout.size(), 0);
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static HEAP: Counting = Counting { held: AtomicUsize::new(0), most: AtomicUsize::new(0) };

struct Cost {
    step: &'static str,
    milliseconds: f64,
    megabytes: f64,
}

fn cpu_milliseconds() -> f64 {
    k2store::raw::processor_time().as_secs_f64() * 1e3
}

/// Adds a step's cost to the list, and returns its result.
fn measure<T>(costs: &mut Vec<Cost>, step: &'static str, mut work: impl FnMut() -> Result<T>) -> Result<T> {
    const MOST_RUNS: u32 = 7;
    const ENOUGH_MILLISECONDS: f64 = 1000.0;
    let held = HEAP.held.load(Relaxed);
    HEAP.most.store(held, Relaxed);
    let first_start = cpu_milliseconds();
    let mut milliseconds = f64::INFINITY;
    let mut runs = 0;
    loop {
        let start = cpu_milliseconds();
        let result = black_box(work()?);
        let end = cpu_milliseconds();
        milliseconds = milliseconds.min(end - start);
        runs += 1;
        if runs == MOST_RUNS || end - first_start > ENOUGH_MILLISECONDS {
            costs.push(Cost { step, milliseconds, megabytes: (HEAP.most.load(Relaxed) - held) as f64 / 1e6 });
            return Ok(result);
        }
    }
}

/// A random number from 0 to 1, by SplitMix64.
fn fraction(seed: u64) -> f64 {
    let mut bits = seed.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    (bits >> 11) as f64 / (1u64 << 53) as f64
}

/// Hills with some noise, in cells of three seconds of arc.
fn generated() -> RasterInput<'static> {
    const ROWS: u64 = 4800;
    const COLS: u64 = 7200;
    let height = |index: u64| {
        let hill = ((index / COLS) as f64 / 37.0).sin() * ((index % COLS) as f64 / 53.0).cos();
        (2000.0 + 1500.0 * hill + 12.0 * fraction(index)) as i16
    };
    let transform = [78.0, 1.0 / 1200.0, 0.0, 32.0, 0.0, -1.0 / 1200.0];
    let spec = RasterSpec::new(ROWS, COLS, CellType::I16).with_transform(transform).with_crs("EPSG:4326");
    RasterInput::array("hills", spec, (0..ROWS * COLS).map(height).collect::<Vec<_>>())
}

/// The raster's values, row by row, with NaN for nodata.
fn as_array(raster: Raster) -> Result<Vec<f32>> {
    let spec = raster.spec();
    let block = raster.read(0..spec.rows, 0..spec.cols)?;
    let value = |(index, is_valid): (usize, bool)| match block.cells.get(index) {
        Some(cell) if is_valid => (cell.to_f64() * spec.scale + spec.offset) as f32,
        _ => f32::NAN,
    };
    Ok(block.valid.iter().flatten().copied().enumerate().map(value).collect())
}

fn run(store: &Store, array: &[f32], count: usize) -> Result<Vec<Cost>> {
    let raster = store.raster(None)?;
    let &RasterSpec { rows, cols, transform: [left, width, _, top, _, height], .. } = raster.spec();
    let mut fractions = (0..).map(fraction);
    let mut random = || fractions.next().unwrap_or_default();
    // Away from the cells' borders, where a plain cast would round otherwise.
    let mut coordinates = |cells: u64, origin: f64, size: f64| -> Vec<f64> {
        let mut place = || (random() * cells as f64).floor() + 0.01 + 0.98 * random();
        (0..count).map(|_| ((origin + place() * size) * 1e6).round() / 1e6).collect()
    };
    let x = coordinates(cols, left, width);
    let y = coordinates(rows, top, height);
    let cells = || x.iter().zip(&y).map(|(x, y)| ((y - top) / height) as u64 * cols + ((x - left) / width) as u64);

    let mut costs = Vec::new();
    measure(&mut costs, "sorting them by cell", || {
        let mut order: Vec<(u64, u32)> = cells().zip(0..).collect();
        order.sort_unstable_by_key(|&(cell, _)| cell);
        Ok(order)
    })?;
    let index = || Ok(cells().map(|cell| array[cell as usize]).collect::<Vec<_>>());
    let expected = measure(&mut costs, "indexing an array", index)?;
    let check = |found: &k2store::Cells| {
        for (index, &expected) in expected.iter().enumerate().filter(|(_, expected)| !expected.is_nan()) {
            assert_eq!(found.get(index).map(|value| value.to_f64() as f32), Some(expected), "point {index}");
        }
    };
    check(&measure(&mut costs, "Raster::sample", || raster.sample(&x, &y, Sampling::new()))?.cells);

    let layer = measure(&mut costs, "building a layer", || {
        let features = x.iter().zip(&y).map(|(&x, &y)| Feature::new(Point::new(x, y)));
        StoreBuilder::new().threads(1).matching(store).vector(VectorInput::features("points", [], features)).temporary()
    })?;
    let points = layer.vector(None)?;
    let zonal = || Question::zonal([Stat::Max]).store(store).vector(points).ask()?.arrays();
    check(&measure(&mut costs, "zonal on the layer", zonal)?[1].values);
    let sample = || Question::sample().store(store).vector(points).ask()?.arrays();
    check(&measure(&mut costs, "sample on the layer", sample)?[1].values);
    println!("{count} points take {:.1} bytes each", points.bytes() as f64 / count as f64);
    Ok(costs)
}

fn main() -> Result<()> {
    let mut arguments = std::env::args().skip(1).filter(|argument| argument != "--bench");
    let input = arguments.next().map_or_else(generated, RasterInput::file);
    let count = arguments.next().map_or(1_000_000, |count| count.parse().expect("POINTS is a whole number"));
    let store = StoreBuilder::new().threads(1).raster(input).temporary()?;
    let array = as_array(store.raster(None)?)?;
    let few = run(&store, &array, count)?;
    let many = run(&store, &array, 10 * count)?;

    println!("\n| step | ms | MB | time at ten times the points | memory |\n|---|---:|---:|---:|---:|");
    for (few, many) in few.iter().zip(many) {
        let Cost { step, milliseconds, megabytes } = few;
        let time = many.milliseconds / milliseconds;
        let memory = many.megabytes / megabytes;
        println!("| {step} | {milliseconds:.1} | {megabytes:.0} | {time:.1}x | {memory:.1}x |");
    }
    Ok(())
}
