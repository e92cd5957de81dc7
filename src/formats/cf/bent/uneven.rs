//! The cells along an axis that is not evenly spaced.

use crate::formats::cf::spacing::{Course, ROUNDING, SpacedAxis};
use crate::model::bend::{Interval, TURN, nearest_turn};

const POLE: f64 = 90.0;
/// Longitudes go round the Earth if the gap between their ends is at most this many times the step beside it.
const WIDEST_SEAM: f64 = 1.5;
/// Neighbours whose bounds differ by less than this share of a cell have one border.
const SAME_BORDER: f64 = 1e-3;

/// Whether latitudes are those of a Gaussian grid, with its rows near a pole, where even spacing would move them.
pub(in crate::formats::cf) fn is_gaussian(axis: &SpacedAxis) -> bool {
    let Some(spacing) = axis.spacing(Course::Latitude).filter(|spacing| spacing.unevenness > ROUNDING) else {
        return false;
    };
    let step = spacing.step.unwrap_or(POLE).abs();
    let is_near = |latitude: f64, count: f64| {
        // Tricomi's series for the zeros of a Legendre polynomial, in degrees from the pole.
        let from_pole = POLE - latitude.abs();
        let even = ((from_pole / 180.0 * count + 0.25).round() - 0.25) * 180.0 / count;
        let zero = even + (8.0 * count * count * even.to_radians().tan()).recip().to_degrees();
        (zero - from_pole).abs() <= ROUNDING * step + axis.noise()
    };
    // The whole grid has about this many rows, of which the axis may have only some.
    let rows = (2.0 * POLE / step - 0.5).round();
    (-3..=3).any(|more| axis.values.iter().all(|&latitude| is_near(latitude, rows + f64::from(more) + 0.5)))
}

/// The cells in the order in which they lie, and the index of the first one's value. That is not 0 where a box across the
/// seam of the longitudes was stored in two parts. `None` if the values turn back.
///
/// A lone cell without bounds is `lone_width` wide.
pub(in crate::formats::cf) fn intervals(
    axis: &SpacedAxis,
    course: Course,
    lone_width: f64,
) -> Option<(Vec<Interval>, u64)> {
    let len = axis.values.len();
    let gap = |&index: &usize| (axis.values[index] - axis.values[index - 1]).abs();
    let after_widest_gap = (1..len).max_by(|a, b| gap(a).total_cmp(&gap(b))).filter(|_| course == Course::Longitude);
    [0].into_iter().chain(after_widest_gap).find_map(|first| {
        let order: Vec<usize> = (first..len).chain(0..first).collect();
        Some((intervals_in(axis, &order, course, lone_width)?, first as u64))
    })
}

fn intervals_in(axis: &SpacedAxis, order: &[usize], course: Course, lone_width: f64) -> Option<Vec<Interval>> {
    let stated: Vec<f64> = order.iter().map(|&index| axis.tidy(axis.values[index])).collect();
    let mut centres = stated.clone();
    for index in (1..centres.len()).filter(|_| course == Course::Longitude) {
        centres[index] = nearest_turn(centres[index], centres[index - 1]);
    }
    // From here on they rise.
    let sign = if centres[centres.len() - 1] < centres[0] { -1.0 } else { 1.0 };
    centres.iter_mut().for_each(|centre| *centre *= sign);
    if !centres.is_sorted_by(|a, b| a < b) {
        return None;
    }
    let of_bounds = |at: usize| {
        let [one, other] =
            axis.borders(order[at], course)?.map(|border| sign * (axis.tidy(border) - stated[at]) + centres[at]);
        Some([one.min(other), one.max(other)])
    };
    let stated_borders =
        (0..order.len()).map(of_bounds).collect::<Option<_>>().and_then(|own| joined(own, axis.noise()));
    let mut borders = stated_borders.unwrap_or_else(|| {
        let mut borders = midway(&centres, course, lone_width);
        if course == Course::Latitude && is_gaussian(axis) {
            stretch_to_poles(&mut borders);
        }
        borders
    });
    let [least, most] = match course {
        Course::Straight => [f64::MIN, f64::MAX],
        Course::Latitude => [-POLE, POLE],
        // Columns that repeat others are left with no width.
        Course::Longitude => [borders[0][0], borders[0][0] + TURN],
    };
    for border in borders.as_flattened_mut() {
        *border = if course == Course::Longitude && *border >= most - axis.noise() {
            most
        } else {
            border.clamp(least, most)
        };
    }
    Some(
        stated
            .iter()
            .zip(borders)
            .map(|(&centre, [start, end])| Interval { start: sign * start, centre, end: sign * end })
            .collect(),
    )
}

/// With the borders of neighbours made one where they differ by rounding. `None` if cells overlap.
fn joined(mut borders: Vec<[f64; 2]>, noise: f64) -> Option<Vec<[f64; 2]>> {
    for at in 1..borders.len() {
        let ([start, end], before) = (borders[at], borders[at - 1][1]);
        if (start - before).abs() <= SAME_BORDER * (end - start) + noise {
            borders[at][0] = before;
        }
    }
    borders.as_flattened().is_sorted().then_some(borders)
}

/// Borders midway between rising centres. The outer cells reach as far outward as inward, unless they meet round the Earth.
fn midway(centres: &[f64], course: Course, lone_width: f64) -> Vec<[f64; 2]> {
    let (first, last) = (centres[0], centres[centres.len() - 1]);
    let steps: Vec<f64> = centres.array_windows().map(|[one, next]| next - one).collect();
    let [first_step, last_step] = [steps.first(), steps.last()].map(|step| step.copied().unwrap_or(lone_width));
    let [mut before, mut after] = [first - first_step, last + last_step];
    if course == Course::Longitude {
        let last_of_turn =
            centres.iter().copied().rfind(|centre| centre - first < TURN - SAME_BORDER * first_step).unwrap_or(first);
        if first + TURN - last_of_turn <= WIDEST_SEAM * first_step.max(last_step) {
            [before, after] = [last_of_turn - TURN, after.max(first + TURN)];
        }
    }
    let all: Vec<f64> = [before].into_iter().chain(centres.iter().copied()).chain([after]).collect();
    all.array_windows().map(|[before, own, after]| [before.midpoint(*own), own.midpoint(*after)]).collect()
}

/// The outer rows of a Gaussian grid stand for all the ground up to the poles.
fn stretch_to_poles(borders: &mut [[f64; 2]]) {
    for (at, end, pole) in [(0, 0, -POLE), (borders.len() - 1, 1, POLE)] {
        if (pole - borders[at][end]).abs() < (borders[at][1] - borders[at][0]) / 2.0 {
            borders[at][end] = pole;
        }
    }
}
