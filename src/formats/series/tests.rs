//! Series of files that the tests write, and their way back out.

use std::fs::File;
use std::ops::Range;

use tempfile::TempDir;

use super::*;
use crate::formats::raster::{write_geotiff_bands, write_netcdf};
use crate::model::cells::{Cell, CellBlock, CellType, Cells, Value, with_cells};
use crate::model::chunks::InTurn;
use crate::model::monitor::Warnings;
use crate::model::quantity::Quantity;
use crate::model::series::SeriesSource;
use crate::model::series::SeriesSpec;
use crate::model::time::{Calendar, DAY_SECONDS, Time};

/// An ASCII grid of 2 x `cols` cells of one value, `left` cells from the origin.
fn put_grid(folder: &TempDir, name: &str, left: u32, cols: usize, value: f64) {
    let cells = format!("{value} ").repeat(2 * cols);
    let text = format!("ncols {cols}\nnrows 2\nxllcorner {left}\nyllcorner 0\ncellsize 1\n{cells}");
    std::fs::write(folder.path().join(name), text).unwrap();
}

/// The series that patterns make, if any, and their warnings.
fn open(folder: &TempDir, patterns: &[&str]) -> Result<(Option<Box<dyn SeriesSource>>, String)> {
    let warnings = Arc::new(Warnings::default());
    let monitor = Monitor::new(warnings.clone());
    let mut opening = Opening {
        choice: RasterChoice::default(),
        is_appending: false,
        dates: None,
        stay_apart: Some(|_, _| false),
        monitor: &monitor,
    };
    let paths: Vec<_> = patterns.iter().map(|pattern| folder.path().join(pattern)).collect();
    let source = match opening.open(&paths)? {
        Opened::Series(series) => Some(Box::new(InTurn(series.sources[0].clone())) as Box<dyn SeriesSource>),
        Opened::Rasters(..) | Opened::Scenes(_) => None,
    };
    let text = warnings.0.lock().unwrap().join("\n");
    Ok((source, text))
}

fn series(folder: &TempDir, patterns: &[&str]) -> Box<dyn SeriesSource> {
    open(folder, patterns).unwrap().0.expect("they are no series")
}

#[track_caller]
fn assert_refused(folder: &TempDir, pattern: &str, words: &[&str]) {
    let message = open(folder, &[pattern]).err().expect("it is read").to_string();
    assert!(words.iter().all(|word| message.contains(word)), "{message}");
}

fn dates(source: &dyn SeriesSource) -> Vec<String> {
    source.spec().times.iter().map(Time::to_string).collect()
}

/// Every cell's value, step by step; `None` where it is missing.
fn values(source: &mut dyn SeriesSource) -> Vec<Option<f64>> {
    let spec = source.spec().clone();
    let mut values = Vec::new();
    let mut start = 0;
    for stretch in &spec.stretches {
        let block = source.read(start..start + stretch.steps, 0..spec.raster.rows, 0..spec.raster.cols).unwrap();
        assert_eq!(block.cells.cell_type(), stretch.packing.cell_type);
        values.extend((0..block.cells.len()).map(|at| {
            let is_valid = block.valid.as_ref().is_none_or(|valid| valid[at]);
            let cell = block.cells.get(at).filter(|&cell| is_valid && Some(cell) != stretch.packing.nodata)?;
            Some(cell.to_f64() * stretch.packing.scale + stretch.packing.offset).filter(|value| !value.is_nan())
        }));
        start += stretch.steps;
    }
    values
}

/// The top row of each step of grids from `put_grid`, with 0 for a gap.
fn top_rows(source: &mut dyn SeriesSource) -> Vec<Vec<f64>> {
    let cols = source.spec().raster.cols as usize;
    values(source).chunks(cols).step_by(2).map(|row| row.iter().map(|value| value.unwrap_or(0.0)).collect()).collect()
}

#[test]
fn dated_names_make_a_series_over_the_ground_of_all() {
    let folder = tempfile::tempdir().unwrap();
    put_grid(&folder, "b_2020-10.asc", 1, 3, 2.5);
    put_grid(&folder, "b_2020-9.asc", 0, 3, 1.0);
    let mut source = series(&folder, &["b_*.asc"]);
    assert_eq!(dates(&*source), ["2020-09-01", "2020-10-01"]);
    assert_eq!(source.spec().raster.transform, [0.0, 1.0, 0.0, 2.0, 0.0, -1.0]);
    assert_eq!(top_rows(&mut *source), [[1.0, 1.0, 1.0, 0.0], [0.0, 2.5, 2.5, 2.5]]);
}

#[test]
fn tiles_of_several_dates_make_a_series_of_mosaics() {
    let folder = tempfile::tempdir().unwrap();
    // The tiles' numbers pass for months, and their cell types differ.
    for (name, left, value) in
        [("2020_01", 0, 1.0), ("2020_02", 1, 2.5), ("2021_01", 0, 3.0), ("2021_02", 1, 4.0), ("2022_02", 1, 5.0)]
    {
        put_grid(&folder, &format!("t_{name}.asc"), left, 1, value);
    }
    let mut source = series(&folder, &["*.asc"]);
    assert_eq!(dates(&*source), ["2020-01-01", "2021-01-01", "2022-01-01"]);
    assert_eq!(top_rows(&mut *source), [[1.0, 2.5], [3.0, 4.0], [0.0, 5.0]]);
}

#[test]
fn tiles_that_say_when_they_were_made_stay_a_mosaic() {
    let folder = tempfile::tempdir().unwrap();
    put_grid(&folder, "n40w106_20230602.asc", 0, 2, 1.0);
    put_grid(&folder, "n40w105_20211130.asc", 2, 2, 2.0);
    assert!(matches!(open(&folder, &["n*.asc"]).unwrap(), (None, warnings) if warnings.is_empty()));
    put_grid(&folder, "x_2000_1_1.asc", 0, 2, 1.0);
    put_grid(&folder, "x_2000_1_2.asc", 2, 2, 2.0);
    assert!(matches!(open(&folder, &["x*.asc"]).unwrap(), (None, warnings) if warnings.contains("taken as tiles")));
}

#[test]
fn scenes_of_neighbouring_paths_on_other_days_are_a_series() {
    let folder = tempfile::tempdir().unwrap();
    for (day, left) in [(1, 0), (8, 2), (17, 0), (24, 2)] {
        put_grid(&folder, &format!("scene_2020-06-{day:02}.asc"), left, 3, day.into());
    }
    let mut source = series(&folder, &["*.asc"]);
    assert_eq!(dates(&*source), ["2020-06-01", "2020-06-08", "2020-06-17", "2020-06-24"]);
    assert_eq!(top_rows(&mut *source)[1], [0.0, 0.0, 8.0, 8.0, 8.0]);
}

#[test]
fn doubtful_files_are_refused_by_name() {
    let folder = tempfile::tempdir().unwrap();
    for (name, left) in [
        ("a_20200101", 0),
        ("a_20200102", 0),
        ("a_20200102_copy", 0),
        ("b_20200101", 0),
        ("b_20200102", 0),
        ("b_latest", 0),
        ("c_2020", 0),
        ("c_2021", 2),
        ("d_20200101", 0),
        ("d_20200102", 4),
    ] {
        put_grid(&folder, &format!("{name}.asc"), left, 4, 1.0);
    }
    assert_refused(&folder, "a_*", &["2020-01-02 repeats", "a_20200102.asc", "a_20200102_copy.asc"]);
    assert_refused(&folder, "b_*", &["b_latest.asc: no date can be told"]);
    assert_refused(&folder, "c_*", &["tiles or dates", "c_2020.asc", "c_2021.asc"]);
    assert_refused(&folder, "d_*", &["tiles or dates", "d_20200101.asc", "d_20200102.asc"]);
}

/// Cells that follow from their places, with one in seven masked if `has_gaps`.
struct Made {
    spec: SeriesSpec,
    has_gaps: bool,
}

impl Made {
    fn new(cell_type: CellType, [rows, cols]: [u64; 2], calendar: Calendar, days: &[i64]) -> Self {
        let raster = RasterSpec::new(rows, cols, cell_type)
            .with_transform([-3.0, 0.25, 0.0, 55.0, 0.0, -0.125])
            .with_crs("EPSG:4326");
        let times = days.iter().filter_map(|day| Time::from_seconds(calendar, day * DAY_SECONDS));
        Self { spec: SeriesSpec::new(raster, days.len() as u64).with_times(times), has_gaps: false }
    }

    fn scaled(mut self, scale: f64) -> Self {
        self.spec.raster.scale = scale;
        self.spec.stretches[0].packing.scale = scale;
        self
    }
}

impl SeriesSource for Made {
    fn spec(&self) -> &SeriesSpec {
        &self.spec
    }

    fn read(&mut self, steps: Range<u64>, rows: Range<u64>, cols: Range<u64>) -> Result<CellBlock> {
        let slab = [steps, rows, cols];
        let places = crate::formats::cf::boxes::places(&slab).map(|place| 31 * place[0] + 5 * place[1] + place[2]);
        let numbers: Vec<u64> = places.collect();
        let mut cells = Cells::zeroed(self.spec.raster.cell_type, 0);
        let cell_type = cells.cell_type();
        // Integers take the ends of their range too.
        let value = |number: u64| {
            if cell_type.is_float() {
                Value::Float64(number as f64 / 4.0)
            } else {
                cell_type.cell_of(number.wrapping_sub(2))
            }
        };
        with_cells!(&mut cells, cells => *cells = numbers.iter().filter_map(|&number| Cell::from_value(value(number))).collect());
        Ok(CellBlock { cells, valid: self.has_gaps.then(|| numbers.iter().map(|number| number % 7 != 3).collect()) })
    }
}

fn export(source: &mut dyn SeriesSource, folder: &TempDir, name: &str) {
    let path = folder.path().join(name);
    let monitor = Monitor::default();
    let steps = 0..source.spec().steps();
    let mut uniform = Uniform::new(source, steps, &path, &monitor).unwrap();
    let mut file = File::create(&path).unwrap();
    match name.ends_with(".nc") {
        true => write_netcdf(&mut file, &path, "t", &mut uniform).unwrap(),
        false => write_geotiff_bands(&mut file, &path, &mut uniform, 1).unwrap(),
    }
}

#[test]
fn exports_come_back_with_their_cells_dates_and_grid() {
    let folder = tempfile::tempdir().unwrap();
    let days: Vec<i64> = (0..18).map(|step| 50 + step).collect();
    for (index, cell_type) in CellType::ALL.into_iter().enumerate() {
        let (shape, days) = [([1, 3], &days[..]), ([258, 3], &days[..2]), ([2, 1030], &days[..2])][index % 3];
        let mut made =
            Made::new(cell_type, shape, Calendar::ALL[index % 6], days).scaled(if index % 4 == 0 { 0.5 } else { 1.0 });
        made.has_gaps = index % 2 == 0;
        for name in ["a.nc", "a.tif"] {
            export(&mut made, &folder, name);
            let (back, warnings) = open(&folder, &[name]).unwrap();
            let mut back = back.unwrap();
            assert_eq!((dates(&*back), &*warnings), (dates(&made), ""));
            assert_eq!(back.spec().times[0].is_unix(), made.spec.times[0].is_unix());
            assert_eq!(back.spec().raster.transform, made.spec.raster.transform);
            assert!(crate::crs::same(back.spec().raster.crs.as_deref().unwrap(), "EPSG:4326"));
            assert!(values(&mut *back) == values(&mut made), "{name} of {cell_type:?}");
        }
    }
}

#[test]
fn exports_come_back_with_their_periods_units_and_names() {
    let folder = tempfile::tempdir().unwrap();
    for (calendar, zone_seconds) in [(Calendar::Standard, 0), (Calendar::Day360, 0), (Calendar::Standard, -12_600)] {
        let mut made = Made::new(CellType::I16, [2, 2], calendar, &[0, 10, 25]);
        let period = |time: &Time| time.plus(-DAY_SECONDS)..time.plus(4 * DAY_SECONDS);
        made.spec.periods = made.spec.times.iter().map(period).collect();
        made.spec.zone_seconds = zone_seconds;
        made.spec.raster.quantity = Quantity::of([Some("°C"), Some("Heat <2 m> & \"more\""), Some("air_temperature")]);
        for name in ["a.tif", "a.nc"] {
            export(&mut made, &folder, name);
            let back = series(&folder, &[name]).spec().clone();
            assert_eq!((&back.times, &back.periods), (&made.spec.times, &made.spec.periods), "{name}");
            assert_eq!(back.raster.quantity, made.spec.raster.quantity);
            assert_eq!(back.zone_seconds, if name == "a.nc" { zone_seconds } else { 0 });
        }
    }
}

#[test]
fn files_whose_units_differ_are_not_one_series() {
    let folder = tempfile::tempdir().unwrap();
    for end in ["nc", "tif"] {
        for (stem, day, units) in
            [("a1", 0, None), ("a2", 2, Some("K")), ("a3", 4, Some("kelvin")), ("b", 6, Some("degC"))]
        {
            let mut made = Made::new(CellType::I16, [2, 2], Calendar::Standard, &[day, day + 1]);
            made.spec.raster.quantity.units = units.map(String::from);
            export(&mut made, &folder, &format!("{stem}.{end}"));
        }
        assert_eq!(series(&folder, &[&format!("a*.{end}")]).spec().raster.quantity.units.as_deref(), Some("K"));
        assert_refused(&folder, &format!("*.{end}"), &["\"degC\"", "\"K\"", &format!("b.{end}: ")]);
    }
}

#[test]
fn files_of_one_step_last_as_their_bounds_or_else_their_names_say() {
    let folder = tempfile::tempdir().unwrap();
    let put = |name: &str, day: i64, days_before: i64| {
        let mut made = Made::new(CellType::I16, [2, 2], Calendar::Standard, &[day]);
        made.spec.periods = vec![made.spec.times[0].plus(-days_before * DAY_SECONDS)..made.spec.times[0]];
        export(&mut made, &folder, name);
    };
    let read = |pattern: &str| {
        let (source, warnings) = open(&folder, &[pattern]).unwrap();
        let last = source.unwrap().spec().step_times().last().unwrap();
        (
            format!("{}: {} to {}", last.time, last.period().start, last.period().end),
            warnings.matches("by their start").count(),
        )
    };
    put("people_1970.nc", 181, 0);
    put("people_1975.nc", 2007, 0);
    assert_eq!(read("people_*.nc"), ("1975-07-01: 1975-01-01 to 1976-01-01".into(), 0));
    put("mean_1.nc", 31, 31);
    put("mean_2.nc", 59, 28);
    assert_eq!(read("mean_*.nc"), ("1970-02-01: 1970-02-01 to 1970-03-01".into(), 1));
    put("total_1.nc", 1, 1);
    put("total_2.nc", 2, 2);
    assert_eq!(read("total_*.nc"), ("1970-01-03: 1970-01-01 to 1970-01-03".into(), 0));
}

#[test]
fn files_that_follow_each_other_keep_their_own_packing() {
    let folder = tempfile::tempdir().unwrap();
    let mut early = Made::new(CellType::I16, [2, 2], Calendar::Standard, &[0, 1]).scaled(0.5);
    let mut late = Made::new(CellType::F32, [2, 2], Calendar::ProlepticGregorian, &[2, 3, 4]);
    export(&mut early, &folder, "b.nc");
    export(&mut late, &folder, "a.nc");
    let want = [values(&mut early), values(&mut late)].concat();
    for patterns in [&["*.nc"][..], &["a.nc", "b.nc"]] {
        let mut source = series(&folder, patterns);
        assert_eq!(dates(&*source), [dates(&early), dates(&late)].concat());
        assert_eq!(values(&mut *source), want);
        export(&mut *source, &folder, "both.tif");
        assert_eq!(values(&mut *series(&folder, &["both.tif"])), want);
    }

    export(&mut Made::new(CellType::F32, [2, 2], Calendar::Standard, &[4, 5]), &folder, "c.nc");
    assert_refused(&folder, "*.nc", &["1970-01-05 repeats", "a.nc", "c.nc"]);
    export(&mut Made::new(CellType::F32, [2, 2], Calendar::Day360, &[8, 9]), &folder, "c.nc");
    assert_refused(&folder, "*.nc", &["c.nc: its calendar, 360_day"]);
}

#[test]
fn one_file_with_faulty_dates_is_read_with_a_warning() {
    let folder = tempfile::tempdir().unwrap();
    let mut falling = Made::new(CellType::I32, [1, 1], Calendar::Standard, &[2, 1, 0]);
    export(&mut falling, &folder, "a.nc");
    let (source, warnings) = open(&folder, &["a.nc"]).unwrap();
    assert!(warnings.contains("out of order"), "{warnings}");
    assert!(source.is_none_or(|source| source.spec().times.is_empty()));

    export(&mut Made::new(CellType::I32, [1, 1], Calendar::Standard, &[0, 1, 1]), &folder, "a.nc");
    let (source, warnings) = open(&folder, &["a.nc"]).unwrap();
    assert!(warnings.contains("a.nc: the date 1970-01-02 repeats"), "{warnings}");
    let spec = source.unwrap().spec().clone();
    assert_eq!((spec.times.len(), spec.labels.len()), (0, 3));
}
