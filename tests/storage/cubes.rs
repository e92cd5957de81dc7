//! What the test stores' series hold. A frozen store was made from this, so change none of it: add to it.
//! The fuzz targets share this file.

use k2store::{Calendar, CellBlock, Cells, RasterInput, RasterSpec, SeriesSpec, StoreBuilder, Time};

use crate::samples::{self, noise};

#[derive(Clone)]
pub struct Cube {
    pub name: &'static str,
    pub spec: SeriesSpec,
    pub cells: Cells,
}

impl Cube {
    /// `cell` is given the step, the row, the column and some noise.
    pub fn new<T>(name: &'static str, [steps, rows, cols]: [u64; 3], cell: impl Fn(u64, u64, u64, u64) -> T) -> Self
    where
        Cells: From<Vec<T>>,
    {
        let at = |index: u64| cell(index / (rows * cols), index / cols % rows, index % cols, noise(index));
        let cells = Cells::from((0..steps * rows * cols).map(at).collect::<Vec<_>>());
        Self { name, spec: SeriesSpec::new(RasterSpec::new(rows, cols, cells.cell_type()), steps), cells }
    }

    /// Steps this many hours apart, the first so many steps after the start of 2020.
    pub fn timed(mut self, calendar: Calendar, hours: i64, first: i64) -> Self {
        let start = Time::new(calendar, 2020, 1, 1, 0).unwrap().seconds();
        let time = |step: i64| Time::from_seconds(calendar, start + 3600 * hours * step).unwrap();
        self.spec.times = (first..).take(self.spec.steps() as usize).map(time).collect();
        self
    }

    fn with(mut self, change: impl FnOnce(&mut SeriesSpec)) -> Self {
        change(&mut self.spec);
        self
    }

    pub fn input(self) -> RasterInput<'static> {
        RasterInput::series_array(self.name, self.spec, CellBlock::new(self.cells))
    }
}

/// From left to right, leaves that are best predicted in each way, one that is uniform, and gaps.
pub fn hours(first: u64, steps: u64) -> Cube {
    let cell = |step: u64, row: u64, col: u64, bits: u64| {
        let step = first + step;
        let rough = (noise(row << 8 | col) % 900) as i16;
        let slope = (row * (step * step % 11) + col * (step % 7) * 9) as i16;
        match col / 16 {
            0 => rough + slope,
            1 => slope,
            2 => rough,
            3 => (noise(bits ^ first) % 64) as i16,
            4 => step as i16,
            _ if row > 2 || (row + col + step).is_multiple_of(5) => -99,
            _ => rough * 4,
        }
    };
    let cube = Cube::new("hours", [steps, 18, 83], cell).timed(Calendar::Standard, 1, first as i64);
    cube.with(|spec| spec.raster.nodata = Some((-99).into())).restated()
}

impl Cube {
    /// Takes up what was changed in the spec's raster.
    fn restated(mut self) -> Self {
        let SeriesSpec { raster, times, labels, .. } = self.spec.clone();
        self.spec = SeriesSpec::new(raster, self.spec.steps()).with_times(times).with_labels(labels);
        self
    }
}

/// Decimals, then floats with low bits in common, then any floats, with cells that no key gives.
pub fn floats() -> Cube {
    let cell = |step, row: u64, col, bits: u64| match (step, col) {
        (..16, _) => (bits % 500) as f32 / if col < 16 { 10.0 } else { 4.0 },
        (_, 3) if row == 1 => [-0.0, f32::NAN, -9999.0, f32::INFINITY][bits as usize % 4],
        (_, ..16) => (bits % 1000) as f32 / 3.0,
        (_, ..32) => 270.123 + (bits % 300) as f32 / 512.0,
        _ => (bits % 9) as f32 / 10.0,
    };
    let cube = Cube::new("floats", [21, 3, 70], cell).timed(Calendar::Day360, 24 * 10, 0);
    cube.with(|spec| spec.raster.nodata = Some((-9999f32).into())).restated()
}

pub fn all() -> Vec<Cube> {
    let reversed = |spec: &mut SeriesSpec| {
        spec.raster.scale = -0.5;
        spec.raster.offset = 7.0;
    };
    let named = |spec: &mut SeriesSpec| {
        spec.labels = (0..3).map(|level| format!("nivå {level}")).collect();
        spec.raster.classes = [(3, "three")].into_iter().collect();
    };
    vec![
        hours(0, 18),
        floats(),
        Cube::new("levels", [3, 2, 300], |step, row, col, _| (step + row + col / 40) as u8).with(named),
        Cube::new("wide", [1, 3, 66], |_, row, _, bits| if row == 0 { u64::MAX - bits % 9 } else { bits }),
        Cube::new("doubles", [9, 2, 65], |_, _, col, bits| (bits % 999) as f64 / if col < 16 { 7.0 } else { 100.0 })
            .timed(Calendar::NoLeap, 24 * 365, -3000)
            .with(reversed)
            .restated(),
    ]
}

/// A series with features on it.
pub fn pair(cube: Cube) -> StoreBuilder<'static> {
    StoreBuilder::new().raster(cube.input()).vector(samples::vector("shapes", 24))
}
