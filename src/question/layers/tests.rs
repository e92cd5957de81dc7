//! A question on sources reads little of them, and answers as a store of all their cells does.

use std::cell::Cell;
use std::ops::Range;
use std::sync::Arc;

use geo_types::{Geometry, LineString, MultiPoint, MultiPolygon, Point, Polygon};
use rand::prelude::*;

use crate::model::monitor::Warnings;
use crate::{AnyRaster, RasterSpec, Result, Rule, Stat, StoreBuilder, VectorInput};
use crate::{CellBlock, CellType, Feature, Interpolation, OpenOptions, Output, Question, RasterInput, RasterSource};

/// Noise with holes, which counts the cells that are read.
struct Counted<'c> {
    spec: RasterSpec,
    has_windows: bool,
    next_row: u64,
    cells_read: &'c Cell<u64>,
}

impl Counted<'_> {
    fn cells(&self, rows: Range<u64>, cols: Range<u64>) -> CellBlock {
        let cell = |row: u64, col: u64| {
            if (row / 40 + col / 50).is_multiple_of(4) { 0 } else { 1 + (row * 31 + col * col) % 9 }
        };
        let cells: Vec<u8> = rows.flat_map(|row| cols.clone().map(move |col| cell(row, col) as u8)).collect();
        self.cells_read.set(self.cells_read.get() + cells.len() as u64);
        cells.into()
    }
}

impl RasterSource for Counted<'_> {
    fn spec(&self) -> &RasterSpec {
        &self.spec
    }

    fn read_rows(&mut self, first: u64, count: u64) -> Result<CellBlock> {
        assert!(first == 0 || first == self.next_row);
        self.next_row = first + count;
        Ok(self.cells(first..first + count, 0..self.spec.cols))
    }

    fn read_window(&mut self, rows: Range<u64>, cols: Range<u64>) -> Result<Option<CellBlock>> {
        Ok(self.has_windows.then(|| self.cells(rows, cols)))
    }
}

fn spec(rows: u64, cols: u64, transform: [f64; 6], crs: &str) -> RasterSpec {
    RasterSpec::new(rows, cols, CellType::U8).with_transform(transform).with_crs(crs).with_nodata(0)
}

fn input<'c>(name: &str, spec: &RasterSpec, has_windows: bool, cells_read: &'c Cell<u64>) -> RasterInput<'c> {
    RasterInput::source(name, Counted { spec: spec.clone(), has_windows, next_row: 0, cells_read })
}

fn layer(shapes: &[Geometry]) -> VectorInput<'static> {
    VectorInput::features("shapes", [], shapes.iter().cloned().map(Feature::new).collect::<Vec<_>>())
}

/// Scattered parts, long lines, slivers, rings and small plots, some of them beyond the raster.
fn shapes(rng: &mut SmallRng, spec: &RasterSpec, only_points: bool) -> Vec<Geometry> {
    let t = spec.transform;
    let place = |[col, row]: [f64; 2]| [t[0] + col * t[1] + row * t[2], t[3] + col * t[4] + row * t[5]];
    let ring = |corners: &[[f64; 2]]| LineString::from(corners.iter().map(|&corner| place(corner)).collect::<Vec<_>>());
    let square = |[col, row]: [f64; 2], half: f64| {
        ring(&[[col - half, row - half], [col + half, row - half], [col + half, row + half], [col - half, row + half]])
    };
    let mut shapes = Vec::new();
    for kind in 0..7 {
        let [a, b] = [(); 2].map(|()| {
            // Many lie on the borders of leaves.
            [rng.random_range(-0.2..1.2) * spec.cols as f64, rng.random_range(0.1..0.9) * spec.rows as f64]
                .map(|at| if rng.random() { at - at % 16.0 } else { at })
        });
        let size = spec.rows as f64;
        shapes.push(match if only_points { 0 } else { kind } {
            0 => Point::from(place(a)).into(),
            1 => MultiPoint(vec![place(a).into(), place(b).into()]).into(),
            2 => ring(&[a, b]).into(),
            3 => Polygon::new(ring(&[a, b, [b[0], b[1] + 1e-5]]), Vec::new()).into(),
            4 => Polygon::new(square(a, size / 11.0), vec![square(a, size / 12.0)]).into(),
            5 => MultiPolygon([a, b].map(|at| Polygon::new(square(at, size / 99.0), Vec::new())).into()).into(),
            _ => Polygon::new(square(a, 0.3), Vec::new()).into(),
        });
    }
    shapes
}

fn answer(question: Question, warnings: &Arc<Warnings>) -> (String, Vec<String>) {
    let options = OpenOptions::new().threads(1).observer(warnings.clone());
    let mut csv = Vec::new();
    question.open_options(options).ask().unwrap().write_to(&mut csv, &Output::new()).unwrap();
    (String::from_utf8(csv).unwrap(), std::mem::take(&mut warnings.0.lock().unwrap()))
}

const KINDS: usize = 13;
const FIRST_ON_POINTS: usize = 10;

fn question<'a>(kind: usize, values: &RasterSpec, side: AnyRaster<'a>) -> Question<'a> {
    let stats = || Question::zonal([Stat::Count, Stat::Sum, Stat::Min, Stat::Nodata]);
    let [west, south, east, north] =
        crate::model::grid::Grid::new(values.rows, values.cols, values.transform).unwrap().bounds();
    let bbox = [west - (east - west) / 9.0, south + (north - south) * 0.4, west + (east - west) / 3.0, north];
    match kind {
        0 => stats(),
        1 => stats().rule(Rule::Center).bbox(bbox),
        2 => Question::join().cells(true).range(3..=4),
        3 => Question::join().on_boxes(true),
        4 => Question::top_k(5).only(side, "2..7").unwrap(),
        5 => stats().weights(side),
        6 => stats().counts(side).rule(Rule::Touched),
        7 => stats().zones(side).rule(Rule::Center),
        8 => Question::categories().only(side, "1..5").unwrap().min_coverage(0.2),
        9 => stats().buffer((north - south) * if north > 90.0 { 0.05 } else { 5000.0 }),
        10 => Question::sample().method(Interpolation::Bilinear),
        11 => Question::sample().method(Interpolation::Bilinear).only(side, "2..9").unwrap(),
        _ => Question::sample().within((north - south) * if north > 90.0 { 0.1 } else { 10_000.0 }),
    }
}

#[test]
fn answers_and_warnings_are_those_of_a_full_store() {
    let utm =
        |rows, cols, cell: f64, slant: f64| spec(rows, cols, [4e5, cell, slant, 5.01e6, slant, -cell], "EPSG:32633");
    let world = |rows, west| {
        spec(rows, 2 * rows, [west, 180.0 / rows as f64, 0.0, 90.0, 0.0, -180.0 / rows as f64], "EPSG:4326")
    };
    let in_degrees = spec(300, 400, [13.7, 5e-4, 0.0, 45.25, 0.0, -5e-4], "EPSG:4326");
    let scenes = [
        (utm(290, 530, 30.0, 0.0), utm(20, 30, 700.0, 0.0)),
        (utm(12, 20, 700.0, 0.0), utm(400, 600, 20.0, 0.0)),
        (utm(270, 300, 30.0, 7.0), in_degrees.clone()),
        (utm(6, 8, 1500.0, 0.0), in_degrees),
        (world(270, 0.0), world(180, -180.0)),
    ];
    let mut rng = SmallRng::seed_from_u64(5);
    let cells_read = Cell::new(0);
    let warnings = Arc::new(Warnings::default());
    for (values, side) in &scenes {
        let rasters = StoreBuilder::new().raster(input("v", values, true, &cells_read)).raster(input(
            "s",
            side,
            true,
            &cells_read,
        ));
        let store = rasters.temporary_with(&OpenOptions::new().observer(warnings.clone())).unwrap();
        for kind in 0..KINDS {
            let shapes = shapes(&mut rng, values, kind >= FIRST_ON_POINTS);
            let stored = question(kind, values, "s".into()).store(&store).raster("v").vector(layer(&shapes));
            let has_windows = rng.random_bool(0.8);
            let windowed = question(kind, values, input("s", side, has_windows, &cells_read).into());
            let windowed = windowed.raster(input("v", values, has_windows, &cells_read)).vector(layer(&shapes));
            assert_eq!(answer(windowed, &warnings), answer(stored, &warnings), "{kind} on {:?}", values.transform);
        }
    }
}

#[test]
fn the_cost_follows_the_parts_of_a_feature_and_not_its_box() {
    let huge = spec(100_000, 100_000, [0.0, 1.0, 0.0, 1e5, 0.0, -1.0], "EPSG:32633");
    let cells_read = Cell::new(0);
    let plot =
        |x: f64, y: f64| Polygon::new(vec![[x, y], [x + 3.0, y], [x + 3.0, y + 3.0], [x, y + 3.0]].into(), Vec::new());
    let far_apart = [MultiPolygon(vec![plot(60.0, 99_990.0), plot(99_990.0, 10.0)]).into()];
    for (question, last_line) in [
        (Question::zonal([Stat::Count]).vector(layer(&far_apart)), "0,18"),
        (Question::value(50.5, 99_999.5), "8"),
        (Question::search().bbox([50.0, 99_999.0, 51.0, 1e5]), "0,50,50.5,99999.5,8"),
    ] {
        let (csv, _) = answer(question.raster(input("v", &huge, true, &cells_read)), &Arc::default());
        assert_eq!(csv.lines().last(), Some(last_line));
        assert!(cells_read.take() <= 2 * 48 * 48);
    }
}
