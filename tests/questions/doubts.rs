//! The warnings about numbers that are not data, and that following each one's remedy ends it.

use k2store::geo_types::{Geometry, Rect, line_string};
use k2store::{AreaUnit, Cells, OpenOptions, Question, RasterInput, Remedy, Setting, StoreBuilder, Value, WarningKind};
use k2store::{Feature, VectorInput};

use crate::{Warnings, assert_near, raster, rows, stats_of, store_of, zonal};

const WGS84: &str = "EPSG:4326";
const GRID: [f64; 6] = [10.0, 0.01, 0.0, 50.0, 0.0, -0.01];

fn everything() -> [Rect; 1] {
    [Rect::new((10.0, 49.0), (11.0, 50.0))]
}

/// What the warnings since the last call say to give to one option.
fn advice(warnings: &Warnings, option: Setting) -> Vec<String> {
    let all = std::mem::take(&mut *warnings.0.lock().unwrap());
    let remedies = all.iter().flat_map(|warning| warning.message.remedies());
    let given = |remedy: &Remedy| match remedy {
        Remedy::SetTo(setting, value) if *setting == option => Some(value.clone()),
        _ => None,
    };
    remedies.filter_map(given).collect()
}

fn fills_of(input: RasterInput<'static>) -> Vec<String> {
    let (store, warnings) = store_of([input], everything(), WGS84);
    rows(zonal(&store, "mean"));
    advice(&warnings, Setting::Nodata)
}

#[test]
fn a_usual_fill_value_far_from_the_rest_is_warned_of_until_it_is_masked() {
    let kinds: [Cells; 8] = [
        vec![1.5f32, 80.0, -9999.0].into(),
        vec![-9999.9f32, 3.0, 3.0].into(),
        vec![-9999.0; 3].into(),
        vec![-32_768i16, -400, 8848].into(),
        vec![0u16, 9000, 65_535].into(),
        vec![10u8, 95, 255].into(),
        vec![f32::MIN, 0.0, 1.0].into(),
        vec![9.969_21e36f32, 280.0, 290.0].into(),
    ];
    for cells in kinds {
        let input = || raster("values", 3, cells.clone(), GRID, WGS84);
        let fills = fills_of(input());
        assert_eq!(fills.len(), 1, "{cells:?}");
        assert_eq!(fills_of(input().nodata(fills[0].parse::<Value>().unwrap())), [""; 0], "{cells:?}");
    }
}

#[test]
fn an_extreme_among_its_neighbours_is_data() {
    let sea_floor: Vec<i16> = (0..10_000).map(|at| -(at * 37 % 10_000) as i16).collect();
    let kinds: [Cells; 4] = [
        sea_floor.into(),
        (0..10_000).map(|at| at as u8).collect::<Vec<_>>().into(),
        [0u8, 255].repeat(5000).into(),
        [1, -5000].repeat(5000).into(),
    ];
    for cells in kinds {
        assert_eq!(fills_of(raster("values", 100, cells, GRID, WGS84)), [""; 0]);
    }
}

#[test]
fn a_fill_value_is_warned_of_when_it_is_stored_and_when_it_takes_part() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("rain.k2");
    let warnings = std::sync::Arc::new(Warnings::default());
    let features = VectorInput::features("all", [], everything().map(Feature::new));
    let rain = raster("values", 2, vec![2.0, -9999.0], GRID, WGS84);
    StoreBuilder::new().observer(warnings.clone()).raster(rain).vector(features).build(&path).unwrap();
    assert_eq!(advice(&warnings, Setting::Nodata), ["-9999"]);

    let store = OpenOptions::new().observer(warnings.clone()).open(&path).unwrap();
    rows(Question::top_k(1).store(&store));
    assert_eq!(advice(&warnings, Setting::Nodata), ["-9999"]);
    assert_eq!(stats_of(zonal(&store, "mean").range(0..)), [2.0]);
    assert_eq!(advice(&warnings, Setting::Nodata), [""; 0]);
}

#[test]
fn a_series_is_warned_of_once_for_the_steps_that_are_asked() {
    let folder = tempfile::tempdir().unwrap();
    for (day, cell) in [(1, 4), (2, -9999), (3, -9999)] {
        let text = format!("ncols 2\nnrows 1\nxllcorner 10\nyllcorner 49\ncellsize 0.5\n3 {cell}\n");
        std::fs::write(folder.path().join(format!("rain_2020-06-0{day}.asc")), text).unwrap();
    }
    let rain = RasterInput::file(folder.path().join("rain_*.asc")).name("rain").crs(WGS84);
    let (store, warnings) =
        store_of([rain, raster("values", 1, vec![1u8], [10.0, 1.0, 0.0, 50.0, 0.0, -1.0], WGS84)], everything(), WGS84);
    let mean = |raster: &str| Question::zonal_by_name(["mean"]).unwrap().store(&store).raster(raster);
    rows(mean("rain").time("all"));
    assert_eq!(advice(&warnings, Setting::Nodata), ["-9999"]);
    rows(mean("rain").time("2020-06-01"));
    assert_eq!(advice(&warnings, Setting::Nodata), [""; 0]);
    rows(mean("values").counts("rain").time("all"));
    assert_eq!(advice(&warnings, Setting::Only), ["rain=0.."]);
    rows(mean("values").counts("rain").time("all").only("rain", "0..").unwrap());
    assert_eq!(advice(&warnings, Setting::Only), [""; 0]);
}

#[test]
fn negative_counts_are_warned_of_or_refused_and_the_remedy_works() {
    let people = || raster("people", 2, vec![1.0f32, 3.0, -7.0, -7.0], GRID, WGS84);
    let (store, warnings) = store_of([raster("values", 2, vec![10, 20, 30, 40], GRID, WGS84)], everything(), WGS84);
    rows(zonal(&store, "mean").counts(people()));
    assert_eq!(advice(&warnings, Setting::Only), ["people=0.."]);
    let refusal = zonal(&store, "median").counts(people()).ask().unwrap().arrays().unwrap_err();
    assert_eq!(Vec::from_iter(refusal.message().remedies()), [&Remedy::SetTo(Setting::Only, "people=0..".into())]);

    // By the layer's name, or by giving its file again.
    let counted = || zonal(&store, "mean median").counts(people());
    assert_eq!(stats_of(counted().only("people", "0..").unwrap()), [17.5, 20.0]);
    assert_eq!(stats_of(counted().only(people(), "0..").unwrap()), [17.5, 20.0]);
    assert_eq!(advice(&warnings, Setting::Only), [""; 0]);
}

#[test]
fn a_fill_value_in_weights_or_a_condition_is_warned_of() {
    let side = |fill: i32| raster("side", 2, vec![1, 3, fill, fill], GRID, WGS84);
    let (store, warnings) = store_of([raster("values", 2, vec![10, 20, 30, 40], GRID, WGS84)], everything(), WGS84);
    let weighed = || zonal(&store, "mean").weights(side(65_535));
    let screened = || zonal(&store, "mean").only(side(-9999), "..15").unwrap();
    for (first, again, mean) in [(weighed(), weighed(), 17.5), (screened(), screened(), 15.0)] {
        rows(first);
        let advised = advice(&warnings, Setting::Only);
        let (name, condition) = advised[0].split_once('=').unwrap();
        assert_eq!(stats_of(again.only(name, condition).unwrap()), [mean]);
        assert_eq!(advice(&warnings, Setting::Only), [""; 0]);
    }
}

#[test]
fn weights_that_lie_elsewhere_are_named() {
    let far = || raster("far", 1, vec![5u8], [4e6, 1e3, 0.0, 4e6, 0.0, -1e3], "EPSG:3857");
    let (store, warnings) = store_of([raster("values", 1, vec![1u8], GRID, WGS84)], everything(), WGS84);
    let mean = || zonal(&store, "mean");
    for question in [mean().weights(far()), mean().counts(far()), mean().only(far(), "5").unwrap()] {
        rows(question);
        let texts = warnings.take(WarningKind::LayersApart);
        assert!(texts.len() == 1 && texts[0].starts_with("\"far\""), "{texts:?}");
    }
    rows(mean().weights(raster("gaps", 1, vec![f32::NAN], GRID, WGS84)));
    assert!(warnings.take(WarningKind::EmptyFeatures)[0].contains("no valid weight"));
}

#[test]
fn cells_that_differ_much_in_area_under_a_polygon_are_warned_of_once() {
    let advised = |shapes: Vec<Geometry>, change: &dyn Fn(Question) -> Question, stats: &str| {
        let values = raster("values", 1, (0..8).collect::<Vec<u8>>(), [0.0, 10.0, 0.0, 80.0, 0.0, -10.0], WGS84);
        let (store, warnings) = store_of([values], shapes, WGS84);
        rows(change(zonal(&store, stats)));
        advice(&warnings, Setting::Area).len()
    };
    let band = |south: f64, north: f64| Geometry::from(Rect::new((0.0, south), (10.0, north)));
    let tall = || vec![band(0.0, 80.0), band(40.0, 70.0)];
    assert_eq!(advised(tall(), &|question| question, "mean"), 1);
    assert_eq!(advised(tall(), &|question| question, "count sum max"), 0);
    assert_eq!(advised(tall(), &|question| question.area(AreaUnit::SquareKilometres), "mean"), 0);
    assert_eq!(advised(tall(), &|question| question.bbox([0.0, 0.0, 10.0, 20.0]), "mean"), 0);
    let line = line_string![(x: 5.0, y: 0.0), (x: 5.0, y: 80.0)].into();
    assert_eq!(advised(vec![band(0.0, 20.0), band(60.0, 70.0), line], &|question| question, "mean"), 0);

    let mercator = "+proj=merc +R=6371000";
    let values = raster("values", 1, vec![0u8, 1], [0.0, 4e6, 0.0, 8e6, 0.0, -4e6], mercator);
    let (store, warnings) = store_of([values], [Rect::new((0.0, 0.0), (4e6, 8e6))], mercator);
    rows(zonal(&store, "mean"));
    assert!(warnings.take(WarningKind::Measure)[0].contains("geodesic"));
    let sine = |y: f64| (y / 6_371_000.0).tanh();
    let [mean] = stats_of(zonal(&store, "mean").area(AreaUnit::SquareKilometres).geodesic(true));
    assert_near(mean, sine(4e6) / sine(8e6), 1e-3);
    assert!(warnings.take(WarningKind::Measure).is_empty());
}
