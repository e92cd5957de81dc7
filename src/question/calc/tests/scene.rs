//! Random layers, as the naive evaluation has them and as a question is given them.
//!
//! `t` and `q` are series with the same times. `m` has longer steps and larger cells. `fine` and `coarse` are rasters.

use std::ops::Range;

use geo_types::{Point, Rect};
use rand::RngExt;
use rand::rngs::StdRng;

use super::naive::{Cube, DAY, Evaluator, Lattice, Moment, period_of};
use crate::*;

pub const FINE: Lattice = Lattice { corner: [0.0, 0.0], side: 1.0, rows: 19, cols: 35 };
/// It leaves out the last columns of the other.
const COARSE: Lattice = Lattice { corner: [-1.25, -2.75], side: 4.0, rows: 6, cols: 8 };

pub fn pick<T: Copy>(rng: &mut StdRng, choices: &[T]) -> T {
    choices[rng.random_range(..choices.len())]
}

/// How far apart the steps of `t` are.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Pace {
    SixHours,
    Day,
    FiveDays,
    Month,
}

struct Given {
    name: &'static str,
    cube: Cube,
    spec: SeriesSpec,
    cells: CellBlock,
}

/// A rectangle, and a point at its first corner.
pub struct Plot {
    pub bounds: [f64; 4],
    /// In seconds. The field `time` has it, and `day` its day.
    pub date: i64,
}

pub struct Scene {
    pub calendar: Calendar,
    pub pace: Pace,
    pub plots: Vec<Plot>,
    layers: Vec<Given>,
}

impl Scene {
    pub fn new(rng: &mut StdRng, calendar: Calendar, pace: Pace) -> Self {
        let (year, month, day) = pick(rng, &[(1999, 12, 26), (2000, 2, 24), (1900, 2, 23), (2003, 11, 25)]);
        let start = Time::new(calendar, year, month, day, 0).unwrap().seconds();
        let noon = pick(rng, &[0, DAY / 2]);
        let mut moments: Vec<Moment> = Vec::new();
        for step in 0..rng.random_range(33..42) {
            let days = |count: i64| start + step * count * DAY..start + (step + 1) * count * DAY;
            let period = match pace {
                Pace::SixHours => start + step * DAY / 4..start + step * DAY / 4,
                Pace::Day => days(1),
                Pace::FiveDays => days(5),
                Pace::Month => period_of(calendar, Per::Month, moments.last().map_or(start, |last| last.period.end)),
            };
            moments.push(Moment { time: period.start + if pace == Pace::Day { noon } else { 0 }, period });
        }
        let margin = if pace == Pace::SixHours { DAY } else { 0 };
        let long = if pace == Pace::Month { Per::Year } else { Per::Month };
        let mut longer = Vec::new();
        let mut next = moments[0].time - margin;
        while next <= moments[moments.len() - 1].time + margin {
            let period = period_of(calendar, long, next);
            next = period.end;
            longer.push(Moment { time: period.start, period });
        }

        let plot = |index: usize| {
            // No side lies on a border between cells, and every overlap is exact.
            let [x, y] = [-2..34, -2..18].map(|range| f64::from(rng.random_range(range)) + 0.125);
            let [width, height] = [[0.5, 0.25], [3.25, 2.5], [6.5, 5.25], [21.25, 17.5]][index % 4];
            let beyond = if pace == Pace::Month { 70 * DAY } else { 3 * DAY };
            let date = rng.random_range(moments[0].time - beyond..moments[moments.len() - 1].time + beyond);
            Plot { bounds: [x, y, x + width, y + height], date: date - date.rem_euclid(DAY / 4) }
        };
        let plots = (0..6).map(plot).collect();
        let layers = [
            ("t", FINE, &moments[..]),
            ("q", FINE, &moments),
            ("m", COARSE, &longer),
            ("fine", FINE, &[]),
            ("coarse", COARSE, &[]),
        ];
        let layers = layers.map(|(name, lattice, moments)| Given::new(rng, name, lattice, (calendar, moments))).into();
        Self { calendar, pace, plots, layers }
    }

    /// Those of `t`.
    pub fn moments(&self) -> &[Moment] {
        &self.layers[0].cube.moments
    }

    pub fn time(&self, seconds: i64) -> Time {
        Time::from_seconds(self.calendar, seconds).unwrap()
    }

    /// Its series are moved by `shift` if their steps are short, and the steps in `times` are chosen.
    pub fn evaluator(&self, shift: i64, times: &Range<i64>) -> Evaluator {
        let mut layers = Vec::from_iter(self.layers.iter().map(|layer| (layer.name, layer.cube.clone())));
        for (_, cube) in layers.iter_mut().filter(|(_, cube)| cube.is_series()) {
            cube.moments.iter_mut().filter(|own| own.period.is_empty()).for_each(|own| own.time += shift);
            let [start, end] = [times.start, times.end].map(|end| cube.moments.partition_point(|own| own.time < end));
            cube.chosen = start..end;
        }
        Evaluator { calendar: self.calendar, layers }
    }

    pub fn rasters<'a>(&self) -> impl Iterator<Item = RasterInput<'a>> {
        self.layers.iter().map(|Given { name, cube, spec, cells }| match cube.is_series() {
            true => RasterInput::series_array(*name, spec.clone(), cells.clone()),
            false => RasterInput::array(*name, spec.raster.clone(), cells.clone()),
        })
    }

    /// `plots` or `points`.
    pub fn vector<'a>(&self, name: &str) -> VectorInput<'a> {
        let feature = |&Plot { bounds: [x, y, right, top], date }: &Plot| {
            let dates = [format!("{:#}", self.time(date)), self.time(date - date.rem_euclid(DAY)).to_string()];
            let feature = if name == "points" {
                Feature::new(Point::new(x, y))
            } else {
                Feature::new(Rect::new((x, y), (right, top)))
            };
            feature.with_attributes(dates.map(Attribute::Text).into())
        };
        let fields = ["time", "day"].map(|name| Field::new(name, FieldType::Text));
        VectorInput::features(name, fields, Vec::from_iter(self.plots.iter().map(feature)))
    }

    pub fn store(&self) -> Store {
        let builder = self.rasters().fold(StoreBuilder::new(), StoreBuilder::raster);
        builder.vector(self.vector("plots")).vector(self.vector("points")).temporary().unwrap()
    }
}

impl Given {
    fn new(rng: &mut StdRng, name: &'static str, lattice: Lattice, (calendar, moments): (Calendar, &[Moment])) -> Self {
        let Lattice { corner: [x, y], side, rows, cols } = lattice;
        let cell_type = pick(rng, &[CellType::I16, CellType::I16, CellType::F32, CellType::F64]);
        let mut raster =
            RasterSpec::new(rows as u64, cols as u64, cell_type).with_transform([x, side, 0.0, y, 0.0, side]);
        if name != "q" {
            (raster.scale, raster.offset) = pick(rng, &[(1.0, 0.0), (0.25, 3.0), (-0.5, 10.0)]);
        }
        let gaps = pick(rng, &[0.0, 0.1, 0.1, 0.6]);
        let mut stored: Vec<i16> = Vec::new();
        for _ in 0..moments.len().max(1) {
            let (level, is_lost) = (rng.random_range(0..8), moments.len() > 9 && gaps > 0.0 && rng.random_bool(0.1));
            stored.extend((0..lattice.len()).map(|cell| match rng.random_range(0..8) {
                _ if is_lost || rng.random_bool(gaps) => -99,
                noise if name == "q" => noise,
                // Nodes differ in their extremes, and some are uniform.
                _ if cell % cols >= 32 => level,
                noise => level + noise + (cell % cols / 16 * 9) as i16,
            }));
        }
        let value = |&cell: &i16| if cell == -99 { f64::NAN } else { f64::from(cell) * raster.scale + raster.offset };
        let steps = Vec::from_iter(stored.chunks(lattice.len()).map(|cells| Some(cells.iter().map(value).collect())));
        let cells = match cell_type {
            CellType::I16 => CellBlock::new(stored),
            CellType::F32 => CellBlock::new(Vec::from_iter(stored.into_iter().map(f32::from))),
            _ => CellBlock::new(Vec::from_iter(stored.into_iter().map(f64::from))),
        };
        let time = |seconds: i64| Time::from_seconds(calendar, seconds).unwrap();
        let [depth, height, width] = pick(rng, &[[1, 19, 35], [1, 1, 35], [7, 10, 12], [50, 5, 9], [16, 16, 16]]);
        let spec = SeriesSpec::new(raster.with_nodata(-99), steps.len() as u64)
            .with_times(moments.iter().map(|moment| time(moment.time)))
            .with_periods(moments.iter().map(|moment| time(moment.period.start)..time(moment.period.end)))
            .with_chunks(depth, height, width);
        Self { name, cube: Cube { lattice, moments: moments.to_vec(), chosen: 0..steps.len(), steps }, spec, cells }
    }
}
