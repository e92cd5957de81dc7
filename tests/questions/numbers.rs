//! Values and weights at which plain arithmetic goes wrong.

use k2store::geo_types::{Rect, polygon};
use k2store::{Cells, Question, Stat, Value, WarningKind, Zonal};

use crate::{assert_near, raster, rows, stats_of, store_of, zonal};

const UNIT_GRID: [f64; 6] = [0.0, 1.0, 0.0, 0.0, 0.0, 1.0];
const CRS: &str = "EPSG:32633";

/// Of all the cells of a raster with `cols` columns.
fn of_all<const N: usize>(cols: usize, cells: impl Into<Cells>, stats: &str) -> [f64; N] {
    let (store, _) =
        store_of([raster("values", cols, cells, UNIT_GRID, CRS)], [Rect::new((0.0, 0.0), (9e3, 9e3))], CRS);
    stats_of(zonal(&store, stats))
}

fn weighed<const N: usize>(values: Vec<f64>, weights: Vec<f64>, stats: &str) -> [f64; N] {
    let cols = values.len();
    let rasters = [raster("values", cols, values, UNIT_GRID, CRS), raster("weights", cols, weights, UNIT_GRID, CRS)];
    let (store, _) = store_of(rasters, [Rect::new((0.0, 0.0), (cols as f64, 1.0))], CRS);
    stats_of(zonal(&store, stats).weights(store.raster("weights").unwrap()))
}

#[test]
fn a_very_light_cell_is_no_tie() {
    for light in [1e-9, 1e-13, 1e-20, 1e-200] {
        let values = || vec![1.0, 2.0, 4.0];
        assert_eq!(weighed(values(), vec![1.0, light, 1.0], "median"), [2.0]);
        assert_eq!(weighed(values(), vec![1.0, 1.0, light], "q100"), [4.0]);
        assert_eq!(weighed(values(), vec![light, 1.0, 1.0], "q0"), [1.0]);
    }
    // Elsewhere than at the tie, only a weight of more than a trillionth can be told from rounding.
    assert_eq!(weighed(vec![1.0, 2.0, 4.0], vec![1.0, 1.0, 1e-11], "median"), [2.0]);
}

#[test]
fn a_quantile_that_is_reached_exactly_is_a_midpoint() {
    assert_eq!(weighed(vec![1.0, 2.0, 3.0, 4.0], vec![0.1, 0.2, 0.0, 0.3], "median q0 q100"), [3.0, 1.0, 4.0]);
    assert_eq!(weighed(vec![0.0, 1.0, 2.0, 9.0], vec![0.0, 1.0, 1.0, 0.0], "q0 q100 min max"), [1.0, 2.0, 0.0, 9.0]);
    assert_eq!(of_all(10, (1..=10).collect::<Vec<i32>>(), "q10 q30 q70 q90"), [1.5, 3.5, 7.5, 9.5]);
}

#[test]
fn variance_holds_far_from_zero_in_leaves_and_in_nodes() {
    for (base, step) in [(1e15, 1.0), (-1e12, 0.25), (1e300, 2f64.powi(960)), (1e-200, 2f64.powi(-700))] {
        for side in [3, 96] {
            let cells: Vec<f64> = (0..side * side).map(|at| base + f64::from(at % 3) * step).collect();
            let [mean, stdev] = of_all(side as usize, cells, "mean stdev");
            assert_near(mean, base + step, 1e-15);
            assert_near(stdev, step * (2.0f64 / 3.0).sqrt(), 1e-12);
        }
    }
    let cells: Vec<i64> = (0..96 * 96).map(|at| i64::MAX - at % 3).collect();
    assert_near(of_all::<1>(96, cells, "variance")[0], 2.0 / 3.0, 1e-12);
}

#[test]
fn sums_hold_near_the_limit_and_where_they_cancel() {
    assert_eq!(of_all(3, vec![1e308, 1e308, -1e308], "sum"), [1e308]);
    assert_eq!(of_all(3, vec![1e16, 1.0, -1e16], "sum"), [1.0]);
    let [mean, median, stdev, sum] = of_all(64, [1.6e308, 1.7e308].repeat(32 * 64), "mean median stdev sum");
    assert_near(mean, 1.65e308, 1e-14);
    assert_near(median, 1.65e308, 1e-14);
    assert_near(stdev, 5e306, 1e-12);
    assert_eq!(sum, f64::INFINITY);
    assert_eq!(of_all(3, vec![-1.7e308, -1.7e308, f64::INFINITY], "sum mean"), [f64::INFINITY; 2]);
}

#[test]
fn no_mean_or_quantile_lies_outside_the_extremes_as_they_are_or_as_they_print() {
    let sliver = polygon![(x: 0.1, y: 0.1), (x: 1.000_002, y: 0.1), (x: 0.1, y: 0.9)];
    let kinds: [Cells; 5] = [
        vec![0.1, 0.1 + 1e-17, 0.7].into(),
        vec![123.2f32, 123.2, 123.3].into(),
        vec![1.0f32 / 3.0, 1.0 / 3.0, 0.5].into(),
        vec![0.7f32 / 3.0, 0.3, 0.5].into(),
        vec![(1i64 << 60) + 1, (1 << 60) + 3, 0].into(),
    ];
    for cells in kinds {
        let (store, _) = store_of([raster("values", 3, cells, UNIT_GRID, CRS)], [sliver.clone()], CRS);
        let stats = Zonal::new([Stat::Min, Stat::Max, Stat::Mean, Stat::Median, Stat::Percentile(100.0)]);
        let check = |zone: k2store::Zone| {
            let printed = |value: Value| value.to_string().parse().unwrap();
            for read in [Value::to_f64, printed] {
                let numbers: Vec<f64> = zone.values.iter().map(|value| read(value.unwrap())).collect();
                assert!(numbers[2..].iter().all(|number| (numbers[0]..=numbers[1]).contains(number)), "{zone:?}");
            }
            Ok(())
        };
        store.query().zonal(&stats, check).unwrap();
    }
}

#[test]
fn a_mean_under_negative_weights_is_not_held_within_the_values() {
    assert_eq!(weighed(vec![1.0, 2.0], vec![-1.0, 2.0], "mean"), [3.0]);
}

#[test]
fn ground_under_an_infinite_weight_takes_no_part_and_is_warned_of() {
    let weights = raster("weights", 3, vec![1.0, f64::INFINITY, 3.0], UNIT_GRID, CRS);
    let values = raster("values", 3, vec![10, 20, 30], UNIT_GRID, CRS);
    let (store, warnings) = store_of([values, weights], [Rect::new((0.0, 0.0), (3.0, 1.0))], CRS);
    let question = zonal(&store, "count mean median share").weights(store.raster("weights").unwrap());
    assert_eq!(stats_of(question), [4.0, 25.0, 30.0, 2.0 / 3.0]);
    assert!(warnings.take(WarningKind::Measure)[0].contains("infinite"));
}

#[test]
fn bins_are_closed_below_and_the_last_above_too() {
    let values = raster("values", 6, vec![-0.1f32, 0.0, 0.1, 0.2, 0.3, 0.4], UNIT_GRID, CRS);
    let (store, _) = store_of([values], [Rect::new((0.0, 0.0), (6.0, 1.0))], CRS);
    let found = rows(Question::categories().store(&store).bins([0.0, 0.1, 0.15, 0.16, 0.3]));
    let wanted = [[0.0, 0.0, 0.1, 1.0, 0.25], [0.0, 0.1, 0.15, 1.0, 0.25], [0.0, 0.16, 0.3, 2.0, 0.5]];
    assert_eq!(found, wanted.map(|row| row.map(Some)));
}
