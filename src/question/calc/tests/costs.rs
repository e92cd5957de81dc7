//! What expressions read.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use geo_types::Rect;

use super::{numbers, with_calcs};
use crate::model::chunks::ChunkSource;
use crate::model::window::Window;
use crate::store::series::OpenCells;
use crate::*;

/// Hours in which a cell's value is its column plus its step, but for one that is hot.
struct Counted {
    spec: SeriesSpec,
    /// How often each cell has been read, by step, row and column.
    reads: Mutex<Vec<u8>>,
}

const HOT: [u64; 3] = [40, 20, 40];

impl Counted {
    fn new([steps, rows, cols]: [u64; 3], chunk: [u64; 3]) -> Arc<Self> {
        let hours = (0..steps as i64).map(|hour| Time::from_seconds(Calendar::Standard, 3600 * hour).unwrap());
        let spec = SeriesSpec::new(RasterSpec::new(rows, cols, CellType::I16), steps).with_times(hours);
        let reads = Mutex::new(vec![0; (steps * rows * cols) as usize]);
        Arc::new(Self { spec: spec.with_chunks(chunk[0], chunk[1], chunk[2]), reads })
    }

    fn input(self: &Arc<Self>, name: &str) -> RasterInput<'static> {
        RasterInput::of_chunks((OpenCells::of_chunks(self.clone(), true), self.clone())).name(name)
    }

    /// How many cells have been read, and the most times that any has.
    fn reads(&self) -> (usize, u8) {
        let reads = self.reads.lock().unwrap();
        (reads.iter().filter(|&&times| times > 0).count(), reads.iter().copied().max().unwrap())
    }
}

impl ChunkSource for Counted {
    fn spec(&self) -> &SeriesSpec {
        &self.spec
    }

    fn read(&self, steps: Range<u64>, window: Window) -> Result<CellBlock> {
        let RasterSpec { rows, cols, .. } = self.spec.raster;
        let mut reads = self.reads.lock().unwrap();
        let mut cells = Vec::new();
        for (step, row) in steps.flat_map(|step| window.ranges()[0].clone().map(move |row| (step, row))) {
            for col in window.ranges()[1].clone() {
                reads[((step * rows + row) * cols + col) as usize] += 1;
                cells.push(if [step, row, col] == HOT { 900 } else { (col + step) as i16 });
            }
        }
        Ok(cells.into())
    }
}

fn squares(corners: impl Iterator<Item = [f64; 2]>, side: f64) -> VectorInput<'static> {
    let square = |[x, y]: [f64; 2]| Feature::new(Rect::new((x, y), (x + side, y + side)));
    VectorInput::features("squares", [], Vec::from_iter(corners.map(square)))
}

/// A median is the exception where a period's values do not fit in memory, which in tests they seldom do.
#[test]
fn an_operand_is_read_once_however_many_results_use_it() {
    for calcs in [
        &["a = t * 2", "b = t + q", "c = where(t > 9, q, t)"][..],
        &["a = t - 273", "b = a * a + t", "c = a / q"],
        &["range = daily_max(t) - daily_min(t)"],
        &["a = daily_mean(t)", "b = daily_max(t * q)", "c = daily_count(t)"],
        &["warm = t > 9", "a = t * 2"],
        &["day = daily_mean(t)", "a = monthly_sum(max(day - 10, 0))", "b = monthly_max(day)"],
    ] {
        for chunk in [[1, 32, 48], [24, 16, 16]] {
            let [t, q] = [(); 2].map(|()| Counted::new([72, 32, 48], chunk));
            let question = Question::zonal([Stat::Mean]).raster(t.input("t")).raster(q.input("q"));
            let question = if calcs[0].starts_with("warm") { question.only("warm", "1").unwrap() } else { question };
            numbers(with_calcs(question, calcs).vector(squares([[0.0, 0.0], [16.0, 0.0]].into_iter(), 32.0))).unwrap();
            assert_eq!(t.reads(), (72 * 32 * 48, 1), "{calcs:?} in chunks of {chunk:?}");
            assert!(q.reads().1 <= 1, "{calcs:?} in chunks of {chunk:?}");
        }
    }
}

#[test]
fn only_the_chosen_steps_of_the_cells_under_features_are_read() {
    for (calc, mean) in [("x = t - 273", 71.0 + 24.0 - 273.0), ("x = monthly_sum(daily_max(t))", 71.0 + 47.0)] {
        let [t, unused] = [(); 2].map(|()| Counted::new([72, 160, 160], [1, 16, 16]));
        let question = Question::zonal([Stat::Mean]).raster(t.input("t")).raster(unused.input("unused"));
        let question = question.vector(squares([[70.0, 70.0]].into_iter(), 3.0)).time("1970-01-02");
        assert_eq!(numbers(with_calcs(question, &[calc])).unwrap().1[0][2], mean);
        assert_eq!((t.reads(), unused.reads()), ((24 * 16 * 16, 1), (0, 0)), "{calc}");
    }
}

#[test]
fn a_selective_join_on_a_result_decodes_few_leaves_of_a_store() {
    let t = Counted::new([64, 48, 80], [16, 16, 16]);
    let corners = (0..15 * 9).map(|index| [index % 15, index / 15].map(|at| f64::from(5 * at)));
    let step = t.read(HOT[0]..HOT[0] + 1, Window::of_ranges(0..48, 0..80)).unwrap();
    let rasters =
        StoreBuilder::new().raster(t.input("t")).raster(RasterInput::array("step", t.spec.raster.clone(), step));
    let store = rasters.vector(squares(corners, 5.0)).temporary().unwrap();
    // The series has 60 leaves, and the raster 15.
    for (calc, least) in
        [("c = t - 273.15", 500.0), ("c = max(t - 303, 0)", 0.1), ("c = t > 303", 1.0), ("c = step / 2", 300.0)]
    {
        let before = store.counters().leaves_decoded;
        let (_, rows) = numbers(with_calcs(Question::join().store(&store).range(least..).threads(1), &[calc])).unwrap();
        assert_eq!((rows.len(), rows[0][0], rows[0].last()), (1, 68.0, Some(&1.0)), "{calc}");
        let decoded = store.counters().leaves_decoded - before;
        assert!((1..=4).contains(&decoded), "{calc}: {decoded} leaves");
    }
}
