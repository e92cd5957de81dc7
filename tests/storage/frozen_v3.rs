//! Stores of format version 3, and the periods, units and names that changes to a store must keep.

use std::sync::Once;

use k2store::{Calendar, CfArray, CfVariable, RasterInput, Series, Store, StoreBuilder};

use crate::cubes::Cube;
use crate::{TestStore, both_modes, frozen_path};

/// Writes it anew first if `K2_RENEW` is `3`.
fn frozen() -> std::path::PathBuf {
    static RENEWAL: Once = Once::new();
    let path = frozen_path("v3/periods");
    RENEWAL.call_once(|| {
        if std::env::var_os("K2_RENEW").is_some_and(|version| version == "3") {
            let local = rain("local", "days since 2020-01-01 00:00 -03:30", "standard", &[[0.0; 2], [1.0; 2]], "mm");
            let lone = rain("lone", DAYS, "360_day", &[[30.0, 60.0]], "mm");
            StoreBuilder::new()
                .raster(dekads(0..4, "mm"))
                .raster(local)
                .raster(lone)
                .replace(true)
                .build(&path)
                .unwrap();
        }
    });
    path
}

const DAYS: &str = "days since 2020-01-01";
const DEKADS: [&str; 4] =
    ["2020-01-01 2020-01-11", "2020-01-11 2020-01-21", "2020-01-21 2020-02-01", "2020-02-01 2020-02-11"];

/// Steps with these bounds, which are stamped at their start. The cells count up from 0.
fn rain(name: &str, time_units: &str, calendar: &str, bounds: &[[f64; 2]], units: &str) -> RasterInput<'static> {
    let steps = bounds.len() as u64;
    let cells = CfVariable::new(name, [("time", steps), ("lat", 2), ("lon", 2)])
        .with_values(Vec::from_iter(0..4 * steps as i16))
        .with_text("units", units)
        .with_text("long_name", "Précipitations")
        .with_text("standard_name", "lwe_thickness_of_precipitation_amount");
    let time = CfVariable::new("time", [("time", steps)])
        .with_values(Vec::from_iter(bounds.iter().map(|[start, _]| *start)))
        .with_text("units", time_units)
        .with_text("calendar", calendar)
        .with_text("bounds", "ends");
    let axis = |name: &str, units: &str| {
        CfVariable::new(name, [(name, 2)]).with_text("units", units).with_values(vec![0.5, 1.5])
    };
    let ends = CfVariable::new("ends", [("time", steps), ("two", 2)]).with_values(bounds.concat());
    RasterInput::cf(
        CfArray::new(cells).with(time).with(ends).with(axis("lat", "degrees_north")).with(axis("lon", "degrees_east")),
    )
}

fn dekads(steps: std::ops::Range<usize>, units: &str) -> RasterInput<'static> {
    rain("dekads", DAYS, "standard", &[[0.0, 10.0], [10.0, 20.0], [20.0, 31.0], [31.0, 41.0]][steps], units)
}

fn periods(series: Series) -> Vec<String> {
    series.periods(0..series.steps()).unwrap().iter().map(|period| format!("{} {}", period.start, period.end)).collect()
}

#[test]
fn periods_zones_units_and_names_come_back() {
    for options in both_modes() {
        let store = options.open(frozen()).unwrap();
        store.verify().unwrap();
        assert_eq!(store.format_version(), 3);
        assert_eq!(periods(store.series("dekads").unwrap()), DEKADS);
        let local = store.series("local").unwrap();
        assert_eq!(periods(local)[1], "2020-01-02T03:30:00 2020-01-03T03:30:00");
        for name in ["dekads.2", "local.1", "lone"] {
            let quantity = &store.raster(name).unwrap().spec().quantity;
            assert_eq!(
                [&quantity.units, &quantity.long_name].map(Option::as_deref),
                [Some("mm"), Some("Précipitations")]
            );
            assert_eq!(quantity.standard_name.as_deref(), Some("lwe_thickness_of_precipitation_amount"));
        }
    }
    let file = TestStore::copy_of_frozen("v3/periods");
    let later = rain("lone", DAYS, "360_day", &[[90.0, 100.0]], "mm");
    StoreBuilder::new().raster(later).append(true).update(&file.path).unwrap();
    assert_eq!(periods(file.open().series("lone").unwrap()), ["2020-02-01 2020-03-01", "2020-04-01 2020-04-11"]);
}

#[test]
fn appending_and_removing_keep_periods_and_units() {
    let file = TestStore::new(StoreBuilder::new().raster(dekads(0..1, "")));
    let append = |steps, units| StoreBuilder::new().raster(dekads(steps, units)).append(true).update(&file.path);
    append(1..3, "mm").unwrap();
    let refusal = append(3..4, "cm").unwrap_err().to_string();
    assert!(refusal.contains("its units are \"cm\", and those of \"dekads\" are \"mm\""), "{refusal}");
    append(3..4, "millimetres").unwrap();
    StoreBuilder::new().remove("dekads.2").update(&file.path).unwrap();

    let store = file.open();
    store.verify().unwrap();
    let series = store.series(None).unwrap();
    assert_eq!(periods(series), [DEKADS[0], DEKADS[2], DEKADS[3]]);
    assert_eq!(series.spec().quantity.units.as_deref(), Some("mm"));
    assert_eq!(series.source().map(|source| k2store::SeriesSource::spec(&source).periods.len()).unwrap(), 3);
}

#[test]
fn periods_are_stored_only_while_the_times_do_not_give_them() {
    let days = |first, steps| Cube::new("d", [steps, 1, 1], |step, _, _, _| step).timed(Calendar::Standard, 24, first);
    let file = TestStore::new(StoreBuilder::new().raster(days(0, 3).input()));
    let state = |store: Store| (store.format_version(), periods(store.series("d").unwrap())[0].clone());
    let first_day = "2020-01-01 2020-01-02".to_owned();
    assert_eq!(state(file.open()), (2, first_day.clone()));
    StoreBuilder::new().remove("d.2").update(&file.path).unwrap();
    assert_eq!(state(file.open()), (3, first_day.clone()));
    StoreBuilder::new().raster(days(3, 1).input()).append(true).update(&file.path).unwrap();
    assert_eq!(state(file.open()), (2, first_day));
}

#[test]
fn a_period_must_hold_its_time() {
    let mut cube = Cube::new("d", [2, 1, 1], |step, _, _, _| step).timed(Calendar::Standard, 24, 0);
    cube.spec.periods = vec![cube.spec.times[0]..cube.spec.times[1], cube.spec.times[1]..cube.spec.times[0]];
    let refusal = StoreBuilder::new().raster(cube.input()).temporary().unwrap_err().to_string();
    assert!(refusal.contains("step 2 lasts from 2020-01-02 to 2020-01-01"), "{refusal}");
}
