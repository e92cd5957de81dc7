//! Axes, grid mappings and grids in disguise.

use super::*;
use crate::crs;

const UTM: &str = "EPSG:32633";
const LON_LAT: [f64; 6] = [10.0, 1.0, 0.0, 52.0, 0.0, -1.0];
const METRES: [f64; 6] = [500_000.0, 1000.0, 0.0, 5_002_000.0, 0.0, -1000.0];

fn mapping(name: &str, definition: &str) -> CfVariable {
    CfVariable::new(name, [("", 0); 0]).with_text("crs_wkt", definition)
}

fn rotated_pole() -> CfVariable {
    CfVariable::new("pole", [("", 0); 0])
        .with_text("grid_mapping_name", "rotated_latitude_longitude")
        .with_numbers("grid_north_pole_latitude", [39.25])
        .with_numbers("grid_north_pole_longitude", [-162.0])
}

/// Axes that make `METRES`, in a unit of this many metres.
fn projected(names: [&str; 2], units: &str, metres: f64) -> [CfVariable; 2] {
    let x = axis(names[0], units, &[500_500.0, 501_500.0, 502_500.0].map(|x| x / metres));
    let y = axis(names[1], units, &[5_001_500.0, 5_000_500.0].map(|y| y / metres));
    [x, y]
}

/// A longitude and a latitude for each of 2 x 3 cells, from its row and column.
fn surfaces(position: impl Fn(f64, f64) -> [f64; 2]) -> [CfVariable; 2] {
    [("lon", "degrees_east", 0), ("lat", "degrees_north", 1)].map(|(name, units, part)| {
        let values: Vec<f64> = (0..6).map(|at| position(f64::from(at / 3), f64::from(at % 3))[part]).collect();
        CfVariable::new(name, [("j", 2), ("i", 3)]).with_text("units", units).with_values(values)
    })
}

fn indexes() -> [CfVariable; 2] {
    [axis("i", "1", &[0.0, 1.0, 2.0]), axis("j", "1", &[0.0, 1.0])]
}

#[track_caller]
fn assert_placed(cube: &Cube, transform: [f64; 6], definition: &str) {
    let got = cube.spec.transform;
    assert!(got.iter().zip(transform).all(|(got, want)| (got - want).abs() <= 1e-7 * want.abs().max(1.0)), "{got:?}");
    assert!(crs::same(cube.spec.crs.as_deref().unwrap(), definition), "{:?}", cube.spec.crs);
}

#[test]
fn units_decide_before_names() {
    let [x, y] = projected(["lon", "lat"], "m", 1.0);
    let grid = counting(&[&y, &x]).with_text("grid_mapping", "crs");
    assert_placed(&open(vec![grid, x, y, mapping("crs", UTM)]), METRES, UTM);

    let x = axis("y", "degrees_east", &[10.5, 11.5, 12.5]);
    let y = axis("x", "degrees_north", &[51.5, 50.5]);
    assert_placed(&open(vec![counting(&[&y, &x]), x, y]), LON_LAT, "EPSG:4326");
}

#[test]
fn one_known_axis_tells_the_other() {
    let [x, y] = projected(["x", "up"], "m", 1.0);
    let time = axis("when", "days since 2000-01-01", &[0.0]);
    let cube = open(vec![counting(&[&x, &y, &time]), x, y, time, mapping("crs", UTM)]);
    assert_placed(&cube, METRES, UTM);
    assert_eq!(valid_values(&cube), [0.0, 2.0, 4.0, 1.0, 3.0, 5.0]);
}

#[test]
fn lengths_are_converted_to_the_unit_of_the_crs() {
    for (units, metres) in [("km", 1000.0), ("US_survey_foot", 1200.0 / 3937.0), ("100 m", 100.0), ("", 1.0)] {
        let [x, y] = projected(["x", "y"], units, metres);
        assert_placed(&open(vec![counting(&[&y, &x]), x, y, mapping("crs", UTM)]), METRES, UTM);
    }
    let [x, y] = projected(["x", "y"], "m", 1.0);
    let in_feet = METRES.map(|term| term * 3937.0 / 1200.0);
    assert_placed(&open(vec![counting(&[&y, &x]), x, y, mapping("crs", "EPSG:2263")]), in_feet, "EPSG:2263");
    let [x, y] = projected(["x", "y"], "leagues", 1.0);
    assert_refused(vec![counting(&[&y, &x]), x, y, mapping("crs", UTM)], "\"leagues\", which are no known length");
}

#[test]
fn a_mapping_must_fit_the_axes() {
    let grid = || counting(&[&lat(), &lon()]);
    assert_placed(&open(vec![grid(), lon(), lat(), rotated_pole()]), LON_LAT, "EPSG:4326");
    assert_placed(&open(vec![grid().with_text("esri_pe_string", "GEOGCS[\"cut"), lon(), lat()]), LON_LAT, "EPSG:4326");

    let stale = vec![grid().with_text("grid_mapping", "crs"), lon(), lat(), mapping("crs", UTM)];
    let (cube, warnings) = open_with(stale, &RasterChoice::default()).unwrap();
    assert_placed(&cube, LON_LAT, "EPSG:4326");
    assert!(warnings.contains("does not fit its axes"), "{warnings}");

    let [x, y] = projected(["x", "y"], "m", 1.0);
    assert_eq!(open(vec![counting(&[&y, &x]), x, y, mapping("crs", "EPSG:4326")]).spec.crs, None);

    let x = axis("rlon", "degrees_east", &[10.5, 11.5, 12.5]);
    let y = axis("rlat", "degrees_north", &[51.5, 50.5]);
    let rotated = "+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +lon_0=18";
    assert_placed(&open(vec![counting(&[&y, &x]), x, y, rotated_pole()]), LON_LAT, rotated);
}

#[test]
fn a_mapping_is_found_by_the_long_form_and_by_paths() {
    for link in ["wgs: lat lon a/utm: x y", "../a/utm", "/a/utm"] {
        let [x, y] = projected(["x", "y"], "m", 1.0);
        let grid = CfVariable { name: "b/v".into(), ..counting(&[&y, &x]).with_text("grid_mapping", link) };
        assert_placed(&open(vec![grid, x, y, mapping("wgs", "EPSG:3857"), mapping("a/utm", UTM)]), METRES, UTM);
    }
}

#[test]
fn bounds_place_cells_whose_values_are_at_their_edges() {
    let x = axis("lon", "degrees_east", &[10.0, 11.0, 12.0]).with_text("bounds", "x_b");
    let y = axis("lat", "degrees_north", &[50.0, 51.0]).with_text("bounds", "y_b");
    let x_bounds = CfVariable::new("x_b", [("lon", 3), ("n", 2)]).with_values(vec![10.0, 11.0, 11.0, 12.0, 12.0, 13.0]);
    let y_bounds = CfVariable::new("y_b", [("lat", 2), ("n", 2)]).with_values(vec![50.0, 51.0, 51.0, 52.0]);
    assert_placed(&open(vec![counting(&[&y, &x]), x, y, x_bounds, y_bounds]), LON_LAT, "EPSG:4326");
}

#[test]
fn half_cells_at_the_poles_keep_the_spacing_of_the_others() {
    let borders = vec![-90.0, -67.5, -67.5, -22.5, -22.5, 22.5, 22.5, 67.5, 67.5, 90.0];
    let bounds = CfVariable::new("b", [("lat", 5), ("n", 2)]).with_values(borders);
    for (outer, link) in [(78.75, "none"), (78.75, "b"), (90.0, "b")] {
        let y = axis("lat", "degrees_north", &[-outer, -45.0, 0.0, 45.0, outer]).with_text("bounds", link);
        let cube = open(vec![counting(&[&y, &lon()]), lon(), y, bounds.clone()]);
        assert_placed(&cube, [10.0, 1.0, 0.0, 112.5, 0.0, -45.0], "EPSG:4326");
    }
}

#[test]
fn a_box_in_two_parts_is_put_together() {
    for (longitudes, left) in [([0.5, 358.5, 359.5], -2.0), ([-179.5, 178.5, 179.5], 178.0)] {
        let x = axis("lon", "degrees_east", &longitudes);
        let cube = open(vec![counting(&[&lat(), &x]), x, lat()]);
        assert_placed(&cube, [left, 1.0, 0.0, 52.0, 0.0, -1.0], "EPSG:4326");
        assert_eq!(valid_values(&cube), [1.0, 2.0, 0.0, 4.0, 5.0, 3.0]);
    }
}

#[test]
fn a_regular_grid_is_found_in_longitudes_and_latitudes_for_each_cell() {
    let [i, j] = indexes();
    let grid = counting(&[&j, &i]);
    let [lon, lat] = surfaces(|row, col| [10.5 + col, 51.5 - row]);
    assert_placed(&open(vec![grid.clone(), lon.clone(), lat.clone()]), LON_LAT, "EPSG:4326");
    assert_placed(&open(vec![grid.clone().with_text("coordinates", "lat lon"), i, j, lon, lat]), LON_LAT, "EPSG:4326");

    let [lon, lat] = surfaces(|row, col| [10.5 + row, 49.5 + col]);
    let turned = open(vec![grid, lon, lat]);
    assert_placed(&turned, LON_LAT, "EPSG:4326");
    assert_eq!(valid_values(&turned), [2.0, 5.0, 1.0, 4.0, 0.0, 3.0]);
}

#[test]
fn a_projected_grid_without_axes_is_found_through_its_mapping() {
    const RADIUS: f64 = 6_371_000.0;
    let sinusoidal = "+proj=sinu +R=6371000";
    let [lon, lat] = surfaces(|row, col| {
        let lat = (5_001_500.0 - 1000.0 * row) / RADIUS;
        [(500_500.0 + 1000.0 * col) / RADIUS / lat.cos(), lat].map(f64::to_degrees)
    });
    let [i, j] = indexes();
    let cube = open(vec![counting(&[&j, &i]).with_text("grid_mapping", "crs"), lon, lat, mapping("crs", sinusoidal)]);
    assert!(cube.spec.transform.iter().zip(METRES).all(|(got, want)| (got - want).abs() < 1e-3));
}

#[test]
fn a_curvilinear_grid_is_placed_by_its_cells_whatever_its_axes() {
    let [lon, lat] = surfaces(|row, col| [10.5 + col + 3.0 * row, 51.5 - row + 0.2 * col]);
    let [i, j] = indexes();
    let grid = counting(&[&j, &i]);
    let listing = grid.clone().with_text("coordinates", "lat lon");
    let nominal = [axis("i", "degrees_east", &[10.5, 11.5, 12.5]), axis("j", "degrees_north", &[51.5, 50.5])];
    let lengths = projected(["i", "j"], "m", 1.0);
    let with = |grid: &CfVariable, axes: &[CfVariable]| [&[grid.clone(), lon.clone(), lat.clone()], axes].concat();
    for variables in [with(&grid, &[]), with(&grid, &[i, j]), with(&listing, &nominal), with(&listing, &lengths)] {
        assert_eq!(open(variables).spec.bend.unwrap().centre(0, 1), Some([14.5, 50.7]));
    }
    let told = RasterChoice { crs: Some(UTM.into()), ..RasterChoice::default() };
    assert_placed(&open_with(with(&listing, &lengths), &told).unwrap().0, METRES, UTM);

    let misplaced = [with(&listing, &lengths), vec![mapping("crs", UTM)]].concat();
    assert!(open_with(misplaced, &RasterChoice::default()).unwrap().1.contains("cells from there"));
}

#[test]
fn stations_and_sections_are_no_maps() {
    let time = axis("time", "days since 2000-01-01", &[0.0, 1.0]);
    assert_refused(vec![counting(&[&time, &lat()]), time.clone(), lat()], "is not a map");
    let station = axis("station", "", &[1.0, 2.0, 3.0]);
    let along = |name: &str| CfVariable::new(name, [("station", 3)]).with_values(vec![1.0, 2.0, 3.0]);
    assert_refused(vec![counting(&[&time, &station]), time, along("lon"), along("lat")], "stations");
}
