//! The rows of a Gaussian grid, whose latitudes have the roots of a Legendre polynomial as their sines.

use std::f64::consts::PI;
use std::ops::Range;

/// The most rows between a pole and the equator. Working them out takes time as the square of this.
pub(super) const MAX_HALF_ROWS: u64 = 8000;

/// The row nearest to a latitude, from 0 in the north, on a grid with `half` rows in each hemisphere.
pub(super) fn row_at(latitude: f64, half: u64) -> i64 {
    ((90.0 - latitude) / 180.0 * (2.0 * half as f64 + 0.5) - 0.75).round() as i64
}

/// The latitudes of some rows, each with its northern and southern border.
///
/// A row's share of the sphere is its weight in Gauss's quadrature, as it is in the model that made the grid.
pub(super) fn latitudes(half: u64, rows: Range<u64>) -> Vec<(f64, [f64; 2])> {
    let mirrored = |row: u64| row.min(2 * half - 1 - row);
    let degrees = |sine: f64| sine.asin().to_degrees();
    let mut northern = Vec::new();
    let mut border = 1.0;
    for row in 0..=rows.clone().map(mirrored).max().unwrap_or(0) {
        let (sine, weight) = root(2 * half, row);
        let next = if row + 1 == half { 0.0 } else { border - weight };
        northern.push((degrees(sine), [degrees(border), degrees(next)]));
        border = next;
    }
    let of_row = |row: u64| {
        let (centre, [outer, inner]) = northern[mirrored(row) as usize];
        if row < half { (centre, [outer, inner]) } else { (-centre, [-inner, -outer]) }
    };
    rows.map(of_row).collect()
}

/// One root of the polynomial of a degree, by Newton's method, and its weight.
fn root(degree: u64, index: u64) -> (f64, f64) {
    const MOST_ROUNDS: usize = 8;
    let degree_as_float = degree as f64;
    let mut x = (PI * (index as f64 + 0.75) / (degree_as_float + 0.5)).cos();
    let mut slope = 1.0;
    for _ in 0..MOST_ROUNDS {
        let (mut value, mut before) = (x, 1.0);
        for order in (2..=degree).map(|order| order as f64) {
            (value, before) = (((2.0 * order - 1.0) * x * value - (order - 1.0) * before) / order, value);
        }
        slope = degree_as_float * (x * value - before) / (x * x - 1.0);
        x -= value / slope;
        if (value / slope).abs() < 1e-15 {
            break;
        }
    }
    (x, 2.0 / ((1.0 - x * x) * slope * slope))
}

#[cfg(test)]
#[test]
fn four_rows_are_those_of_the_quadrature_of_four_points() {
    let inner = (3.0 / 7.0 - 2.0 / 7.0 * 1.2f64.sqrt()).sqrt().asin().to_degrees();
    let border = ((18.0 + 30f64.sqrt()) / 36.0).asin().to_degrees();
    let found = latitudes(2, 1..4);
    let flat = [found[0].0, found[0].1[0], found[0].1[1], found[1].0, found[2].1[0], found[2].1[1]];
    for (found, wanted) in flat.into_iter().zip([inner, border, 0.0, -inner, -border, -90.0]) {
        assert!((found - wanted).abs() < 1e-10, "{found} is not {wanted}");
    }
    assert_eq!([row_at(inner, 2), row_at(-inner, 2)], [1, 2]);
}
