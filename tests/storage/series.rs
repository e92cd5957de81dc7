//! Series in a store: the frozen one, appending and removing steps, and their names.

use k2store::{Calendar, Cells, Layout, RasterInput, Series, Store, StoreBuilder};

use crate::cubes::{self, Cube};
use crate::damage::overview;
use crate::{TestStore, both_modes, frozen_path, samples};

/// Writes it anew first if `K2_RENEW` is `2`. Two of its series have lost a step, which cuts their runs.
fn frozen() -> std::path::PathBuf {
    let path = frozen_path("v2/series");
    if std::env::var_os("K2_RENEW").is_some_and(|version| version == "2") {
        let builder = cubes::all().into_iter().map(Cube::input).fold(StoreBuilder::new(), StoreBuilder::raster);
        builder.replace(true).build(&path).unwrap();
        StoreBuilder::new().remove("floats.19").remove("hours.7").update(&path).unwrap();
    }
    path
}

/// The bits of one step's cells.
fn bits(cells: &Cells, step: u64, len: u64) -> Vec<String> {
    let of = |index: u64| match cells {
        Cells::F32(cells) => cells[index as usize].to_bits().to_string(),
        cells => cells.get(index as usize).unwrap().to_string(),
    };
    (step * len..(step + 1) * len).map(of).collect()
}

/// Each step is the cube's of its number, less `skipped`.
fn assert_holds(series: Series, cube: &Cube, skipped: u64) {
    let spec = series.spec();
    let len = spec.rows * spec.cols;
    for step in 0..series.steps() {
        let raster = series.step(step).unwrap();
        let number: u64 = raster.name().rsplit('.').next().unwrap().parse().unwrap();
        let Some(given) = (number - 1).checked_sub(skipped).filter(|&given| given < cube.spec.steps()) else {
            continue;
        };
        assert_eq!(
            bits(&raster.read(0..spec.rows, 0..spec.cols).unwrap().cells, 0, len),
            bits(&cube.cells, given, len)
        );
        assert_eq!(series.times(step..step + 1).unwrap().first(), cube.spec.times.get(given as usize));
        assert_eq!(raster.spec().scale, cube.spec.raster.scale);
    }
}

fn names(store: &Store) -> Vec<&str> {
    store.rasters().map(|raster| raster.name()).collect()
}

#[test]
fn frozen_series_come_back_as_they_were_given() {
    let path = frozen();
    for options in both_modes() {
        let store = options.open(&path).unwrap();
        store.verify().unwrap();
        assert_eq!((store.format_version(), store.rasters().len()), (2, 17 + 20 + 3 + 1 + 9));
        for cube in cubes::all() {
            assert_holds(store.series(cube.name).unwrap(), &cube, 0);
        }
        assert_eq!(store.raster("levels.2").unwrap().spec().label.as_deref(), Some("nivå 1"));
        assert_eq!(store.raster("floats.7").unwrap().spec().label.as_deref(), Some("2020-03-01"));
        assert!(store.raster("floats.19").is_err());
    }
}

#[test]
fn opening_reads_no_more_for_more_steps() {
    let directories = [1, 5000].map(|steps| {
        let file = TestStore::new(
            StoreBuilder::new()
                .raster(Cube::new("s", [steps, 1, 1], |step, _, _, _| step).timed(Calendar::Standard, 1, 0).input()),
        );
        let store = file.open();
        assert_eq!((store.rasters().len() as u64, store.series("s").unwrap().steps()), (steps, steps));
        assert_eq!(store.counters().pages_read, 0);
        assert_eq!(store.raster(&*format!("s.{steps}")).unwrap().max(), Some((steps - 1).into()));
        crate::bytes::Parts::of(&file.read()).directory.len()
    });
    assert_eq!(directories[0], directories[1]);
}

fn leaves(file: &TestStore) -> Vec<u8> {
    let shown = overview(&file.path);
    let section =
        shown["sections"].as_array().unwrap().iter().find(|section| section["kind"] == "series-leaves").unwrap();
    let [start, len] = ["offset", "bytes"].map(|key| section[key].as_u64().unwrap() as usize);
    file.read()[start..start + len - 256].to_vec()
}

#[test]
fn appending_copies_the_earlier_steps() {
    let file = TestStore::new(cubes::pair(cubes::hours(0, 18)));
    let before = leaves(&file);
    let reader = file.open();
    let later = [cubes::hours(18, 1), cubes::hours(30, 17)];
    let builder = later.iter().cloned().map(Cube::input).fold(StoreBuilder::new(), StoreBuilder::raster);
    builder.append(true).update(&file.path).unwrap();

    let store = file.open();
    store.verify().unwrap();
    assert!(leaves(&file).starts_with(&before));
    let series = store.series("hours").unwrap();
    assert_eq!((series.steps(), reader.series("hours").unwrap().steps()), (36, 18));
    for (cube, skipped) in [(&cubes::hours(0, 18), 0), (&later[0], 18), (&later[1], 19)] {
        assert_holds(series, cube, skipped);
    }
}

#[test]
fn steps_that_cannot_follow_are_refused_and_change_nothing() {
    let file = TestStore::new(cubes::pair(cubes::hours(0, 18)));
    let before = file.read();
    let small = Cube::new("hours", [2, 3, 3], |_, _, _, _| 1i16).timed(Calendar::Standard, 1, 50);
    let undated = Cube::new("hours", [2, 18, 83], |_, _, _, _| 1i16);
    for (input, words) in [
        (cubes::hours(17, 2).input(), "it starts at 2020-01-01T17:00:00, and \"hours\" runs to 2020-01-01T17:00:00"),
        (cubes::hours(18, 2).input().name("days"), "there is no series named \"days\""),
        (small.input(), "it has 3 x 3 cells"),
        (undated.clone().timed(Calendar::Day360, 1, 99).input(), "its calendar is 360_day"),
        (undated.input(), "it has no date"),
    ] {
        let error = StoreBuilder::new().raster(input).append(true).update(&file.path).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
    assert!(file.read() == before);
}

#[test]
fn a_raster_of_one_date_becomes_the_first_step() {
    let day = |label: &str, cell: u8| {
        let mut sample = samples::Sample::new("rain", [2, 2], |_, _, _| cell);
        sample.spec.label = Some(label.into());
        sample.input(Layout::Blocks)
    };
    let file = TestStore::new(StoreBuilder::new().raster(day("2020-06-01", 4)));
    for (label, cell) in [("2020-06-02", 5), ("2020-06-04", 6)] {
        StoreBuilder::new().raster(day(label, cell)).append(true).update(&file.path).unwrap();
    }
    let store = file.open();
    let rain = store.series("rain").unwrap();
    assert_eq!(names(&store), ["rain.1", "rain.2", "rain.3"]);
    assert_eq!(rain.steps_in("2020-06-03..").unwrap(), 2..3);
    assert_eq!(rain.read(0..3, 0..1, 0..1).unwrap().cells, Cells::U8(vec![4, 5, 6]));
}

#[test]
fn steps_are_removed_and_replaced_as_rasters_are() {
    let cube = cubes::floats();
    let file = TestStore::new(StoreBuilder::new().raster(cube.clone().input()));
    let single = |name: &str| -> RasterInput { samples::oddities().input(Layout::Blocks).name(name) };
    StoreBuilder::new().remove("floats.1").remove("floats.17").remove("floats.19").update(&file.path).unwrap();
    let error = StoreBuilder::new().raster(single("floats.2")).update(&file.path).unwrap_err().to_string();
    assert!(error.contains("has a layer named \"floats.2\" already"), "{error}");
    StoreBuilder::new()
        .raster(single("floats.2"))
        .raster(single("floats.17"))
        .replace(true)
        .update(&file.path)
        .unwrap();

    let store = file.open();
    store.verify().unwrap();
    let numbers = (3..=16).chain([18, 20, 21, 2, 17]);
    assert_eq!(names(&store), numbers.map(|number| format!("floats.{number}")).collect::<Vec<_>>());
    assert_holds(store.series(None).unwrap(), &cube, 0);

    // The whole file again takes the place of all that was named after it.
    StoreBuilder::new().raster(cube.clone().input()).replace(true).update(&file.path).unwrap();
    assert_eq!((file.open().rasters().len(), file.open().series(None).unwrap().steps()), (21, 21));
    let all = (1..=21).map(|number| format!("floats.{number}")).fold(StoreBuilder::new(), StoreBuilder::remove);
    all.update(&file.path).unwrap();
    assert_eq!((file.open().rasters().len(), file.open().format_version()), (0, 1));
}

#[test]
fn a_series_yields_its_name_to_another_layer() {
    let file = TestStore::new(StoreBuilder::new().raster(cubes::floats().input()).vector(samples::vector("floats", 3)));
    StoreBuilder::new().remove("floats").update(&file.path).unwrap();
    assert_eq!((file.open().rasters().len(), file.open().vectors().len()), (21, 0));
    StoreBuilder::new().remove("floats").update(&file.path).unwrap();
    assert_eq!(file.open().rasters().len(), 0);
}

#[test]
fn messages_describe_a_series_in_a_line() {
    let store = cubes::pair(cubes::hours(0, 18)).temporary().unwrap();
    let several = store.raster(None).unwrap_err().to_string();
    assert!(several.contains("18 steps from 2020-01-01T00:00:00 to 2020-01-01T17:00:00"), "{several}");
    let unknown = store.raster("hours.19").unwrap_err().to_string();
    assert!(unknown.ends_with("choose from [\"hours.1 to hours.18\"]"), "{unknown}");
}
