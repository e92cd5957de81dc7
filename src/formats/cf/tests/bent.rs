//! Uneven axes, and a longitude and latitude for each cell.

use super::*;
use crate::model::bend::{Bend, GridKind, Lattice};

fn bend_of(variables: Vec<CfVariable>) -> Arc<Bend> {
    open(variables).spec.bend.expect("the grid is regular")
}

/// Where the columns start and the last one ends, and the same for the rows.
fn borders(x: CfVariable, y: CfVariable) -> [Vec<f64>; 2] {
    let bend = bend_of(vec![counting(&[&y, &x]), x, y]);
    let Lattice::Axes { cols, rows, .. } = bend.lattice() else { panic!("the grid is curvilinear") };
    [cols, rows].map(|axis| axis.iter().map(|own| own.start).chain(axis.last().map(|own| own.end)).collect())
}

#[test]
fn borders_lie_midway_and_meet_round_the_earth() {
    let of_lon = |values: &[f64]| borders(axis("lon", "degrees_east", values), lat())[0].clone();
    assert_eq!(of_lon(&[1.0, 2.0, 6.0]), [0.5, 1.5, 4.0, 8.0]);
    assert_eq!(of_lon(&[6.0, 2.0, 1.0]), [8.0, 4.0, 1.5, 0.5]);
    assert_eq!(of_lon(&[177.0, 179.0, -173.0]), [176.0, 178.0, 183.0, 191.0]);
    assert_eq!(of_lon(&[0.0, 10.0, 348.0, 350.0]), [347.0, 349.0, 355.0, 365.0, 375.0]);
    assert_eq!(of_lon(&[0.0, 40.0, 180.0, 280.0]), [-40.0, 20.0, 110.0, 230.0, 320.0]);
    assert_eq!(of_lon(&[0.0, 40.0, 180.0, 280.0, 360.0]), [-40.0, 20.0, 110.0, 230.0, 320.0, 320.0]);
    assert_eq!(borders(lon(), axis("lat", "degrees_north", &[70.0, 72.0, 88.0]))[1], [90.0, 80.0, 71.0, 69.0]);
}

#[test]
fn gaussian_latitudes_stay_as_they_are_and_other_rough_ones_are_evened() {
    // The first rows of 32.
    let north = [85.7606, 80.2688, 74.7445, 69.2130, 63.6786, 58.1430, 52.6065, 47.0696];
    let y = axis("lat", "degrees_north", &north);
    assert_eq!(borders(lon(), y.clone())[1][..2], [90.0, north[0].midpoint(north[1])]);
    let spec = open(vec![counting(&[&y, &lon()]), lon(), y]).spec;
    assert!(spec.has_transform() && spec.transform[5] == (north[7] - north[0]) / 7.0);

    let rounded = axis("lat", "degrees_north", &[50.0, 50.33, 50.67, 51.0]);
    let (cube, warnings) =
        open_with(vec![counting(&[&rounded, &lon()]), lon(), rounded], &RasterChoice::default()).unwrap();
    assert!(cube.spec.grid_kind() == GridKind::Regular && warnings.contains("taken as evenly spaced"));
}

#[test]
fn an_axis_that_turns_back_is_refused() {
    let y = axis("lat", "degrees_north", &[50.0, 53.0, 52.0, 60.0]);
    assert_refused(vec![counting(&[&y, &lon()]), lon(), y], "folds over itself");
}

/// The variable `v` with a longitude and latitude for each row and column, and for each of its steps.
fn mesh([steps, rows, cols]: [u64; 3], position: impl Fn([f64; 3]) -> [f64; 2]) -> Vec<CfVariable> {
    let dimensions = [("Time", steps), ("south_north", rows), ("west_east", cols)];
    let places =
        || (0..steps * rows * cols).map(|at| [at / cols / rows, at / cols % rows, at % cols].map(|index| index as f64));
    let coordinate = |name: &str, units: &str, axis: usize| {
        CfVariable::new(name, dimensions)
            .with_text("units", units)
            .with_values(Vec::from_iter(places().map(|at| position(at)[axis])))
    };
    let cells =
        CfVariable::new("v", dimensions)
            .with_text("coordinates", "XLONG XLAT")
            .with_values(vec![1u8; places().count()]);
    vec![cells, coordinate("XLONG", "degree_east", 0), coordinate("XLAT", "degree_north", 1)]
}

fn slanted([_, row, col]: [f64; 3]) -> [f64; 2] {
    [10.0 + 0.1 * col + 0.03 * row, 40.0 + 0.1 * row - 0.02 * col]
}

#[test]
fn coordinates_may_repeat_in_time_but_not_move() {
    let bend = bend_of(mesh([3, 5, 6], slanted));
    assert_eq!((bend.kind(), bend.centre(4, 0)), (GridKind::Curvilinear, Some([10.0, 40.0])));
    assert_eq!(bend, bend_of(mesh([1, 5, 6], slanted)));
    assert_refused(mesh([3, 5, 6], |[step, row, col]| slanted([0.0, row, col + step])), "moves");
}

#[test]
fn cells_beside_missing_coordinates_keep_their_corners() {
    let whole = bend_of(mesh([1, 12, 12], slanted));
    // Land with a lake of one cell in it.
    let is_land = |row: f64, col: f64| (3.0..9.0).contains(&row) && col > 4.0 && [row, col] != [5.0, 8.0];
    for fill in [f64::NAN, -999.0, 1e20, -1.0] {
        let holed = bend_of(mesh([1, 12, 12], |at| if is_land(at[1], at[2]) { [fill; 2] } else { slanted(at) }));
        for (row, col) in (0..144).map(|cell| (cell / 12, cell % 12)) {
            assert_eq!(holed.corners(row, col).is_none(), is_land(11.0 - row as f64, col as f64));
            let pairs = holed
                .corners(row, col)
                .into_iter()
                .flatten()
                .flatten()
                .zip(whole.corners(row, col).into_iter().flatten().flatten());
            pairs.for_each(|(found, wanted)| assert!((found - wanted).abs() < 1e-9, "{row}, {col}"));
        }
    }
}

#[test]
fn a_grid_that_folds_or_winds_over_itself_is_refused() {
    assert_refused(
        mesh([1, 20, 30], |[_, row, col]| slanted([0.0, row, 20.0 - (col - 20.3).abs()])),
        "folds over itself",
    );
    let one_astray = |[_, row, col]: [f64; 3]| slanted([0.0, row, if [row, col] == [9.0; 2] { 11.7 } else { col }]);
    assert_refused(mesh([1, 20, 30], one_astray), "folds over itself");
    let spiral = |[_, row, col]: [f64; 3]| {
        let (radius, angle) = (3.0 + 0.2 * row + 0.01 * col, 0.15 * col);
        [radius * angle.cos(), radius * angle.sin()]
    };
    assert_refused(mesh([1, 10, 60], spiral), "folds over itself");
}

#[test]
fn coordinates_that_are_noise_are_refused_or_read_and_never_panic() {
    for seed in 0..40u64 {
        let noise = |at: [f64; 3], axis: u64| {
            crate::model::bend::fingerprint(at.into_iter().chain([(2 * seed + axis) as f64; 2]))
        };
        let coordinate = |at: [f64; 3], axis: u64| match noise(at, axis) >> 58 {
            0 => [f64::NAN, 90.0, -90.0, 180.0][seed as usize % 4],
            1 => (noise(at, axis) % 180) as f64 - 90.0,
            _ => slanted(at)[axis as usize] + (seed % 3 * 24) as f64,
        };
        let variables = mesh([1, 1 + seed % 7, 1 + seed % 5], |at| [coordinate(at, 0), coordinate(at, 1)]);
        match open_with(variables, &RasterChoice::default()) {
            Ok((cube, _)) => assert!(cube.spec.grid().is_some()),
            Err(error) => assert!(error.to_string().starts_with("a.nc: "), "{error}"),
        }
    }
}
