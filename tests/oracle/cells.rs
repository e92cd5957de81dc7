//! The cell rules, in the plainest way that is exact. Shares nothing with the engine.

use std::collections::BTreeMap;

use k2store::Rule;

use crate::shapes::{Rings, Shape, Vertex};

/// Weights by row and column, on the raster or off it.
pub type Weights = BTreeMap<(i64, i64), f64>;

/// A weight that counts as 0 in every total, and still gives a mean.
const NEXT_TO_NOTHING: f64 = 1e-30;

/// The cells of a query that uses weights.
pub fn selected(shape: &Shape, rule: Rule, length: impl Fn(Vertex) -> f64) -> Weights {
    let outlines: Vec<_> = collapsed_outlines(shape).collect();
    match rule {
        Rule::Touched => touched(shape),
        Rule::Center if !shape.polygons.is_empty() => unit(centres(&shape.polygons)),
        _ if outlines.len() < shape.polygons.len() => areas(&shape.polygons),
        _ if !outlines.is_empty() => stand_in(&outlines, length),
        _ if shape.lines.is_empty() => touched(shape),
        Rule::Center => unit(stand_in(&shape.lines, length)),
        _ if shape.lines.iter().all(|line| is_point(line)) => stand_in(&shape.lines, length),
        _ => lengths(&shape.lines, length),
    }
}

/// The cells of every part.
fn touched(shape: &Shape) -> Weights {
    let lines: Vec<_> = collapsed_outlines(shape).chain(shape.lines.iter().cloned()).collect();
    let points = lines.iter().filter(|line| is_point(line)).flatten().chain(&shape.points);
    let mut cells = areas(&shape.polygons);
    cells.extend(lengths(&lines, |_| 1.0));
    cells.extend(points.map(|&point| (cell_of(point), 1.0)));
    unit(cells)
}

fn collapsed_outlines(shape: &Shape) -> impl Iterator<Item = Vec<Vertex>> {
    let collapsed = shape.polygons.iter().filter(|rings| areas(std::slice::from_ref(rings)).is_empty());
    collapsed.map(|rings| rings[0].clone())
}

fn is_point(line: &[Vertex]) -> bool {
    line.iter().all(|vertex| *vertex == line[0])
}

fn unit(cells: Weights) -> Weights {
    cells.into_keys().map(|cell| (cell, 1.0)).collect()
}

/// Next to nothing, spread along the lines, or on their points if none has a length.
fn stand_in(lines: &[Vec<Vertex>], length: impl Fn(Vertex) -> f64) -> Weights {
    let mut weights = lengths(lines, length);
    if weights.is_empty() {
        for line in lines {
            *weights.entry(cell_of(line[0])).or_default() += 1.0;
        }
    }
    weights.into_iter().map(|(cell, weight)| (cell, weight * NEXT_TO_NOTHING)).collect()
}

fn lengths(lines: &[Vec<Vertex>], length: impl Fn(Vertex) -> f64) -> Weights {
    let mut weights = Weights::new();
    for &[a, b] in lines.iter().flat_map(|line| line.array_windows()).filter(|[a, b]| a != b) {
        for cut in cuts(a, b).windows(2).filter(|cut| cut[1] - cut[0] > 1e-12) {
            let share = cut[0].midpoint(cut[1]);
            let cell = cell_of([0, 1].map(|axis| a[axis] + (b[axis] - a[axis]) * share));
            *weights.entry(cell).or_default() += (cut[1] - cut[0]) * length([b[0] - a[0], b[1] - a[1]]);
        }
    }
    weights
}

pub fn cell_of([x, y]: Vertex) -> (i64, i64) {
    (y.floor() as i64, x.floor() as i64)
}

/// The shares of the way from `a` to `b` at which it meets a cell border, with both ends.
fn cuts(a: Vertex, b: Vertex) -> Vec<f64> {
    let mut cuts = vec![0.0, 1.0];
    for (from, to) in a.into_iter().zip(b).filter(|(from, to)| from != to) {
        let borders = from.min(to).ceil() as i64..=from.max(to).floor() as i64;
        cuts.extend(borders.map(|border| (border as f64 - from) / (to - from)));
    }
    cuts.sort_by(f64::total_cmp);
    cuts
}

/// The stretches of a level line that lie in any of the polygons, each filled even-odd.
fn stretches(polygons: &[Rings], y: f64) -> Vec<[f64; 2]> {
    let mut all = Vec::new();
    for rings in polygons {
        let edges = rings.iter().flat_map(|ring| ring.windows(2)).filter(|edge| (edge[0][1] > y) != (edge[1][1] > y));
        let mut xs: Vec<f64> =
            edges.map(|e| e[0][0] + (y - e[0][1]) / (e[1][1] - e[0][1]) * (e[1][0] - e[0][0])).collect();
        xs.sort_by(f64::total_cmp);
        all.extend_from_slice(xs.as_chunks::<2>().0);
    }
    all.sort_by(|a, b| a[0].total_cmp(&b[0]));
    let mut united: Vec<[f64; 2]> = Vec::new();
    for [from, to] in all {
        match united.last_mut() {
            Some(last) if from <= last[1] => last[1] = last[1].max(to),
            _ => united.push([from, to]),
        }
    }
    united
}

/// Between two heights at which nothing crosses anything, each cell's covered width changes linearly.
fn areas(polygons: &[Rings]) -> Weights {
    let edges: Vec<_> = polygons.iter().flatten().flat_map(|ring| ring.windows(2)).map(|e| (e[0], e[1])).collect();
    let mut heights = Vec::new();
    for &(a, b) in &edges {
        let crossing = |&(c, d): &(Vertex, Vertex)| {
            let side = |p: Vertex| (d[0] - c[0]) * (p[1] - c[1]) - (d[1] - c[1]) * (p[0] - c[0]);
            Some(side(a) / (side(a) - side(b))).filter(|share| (0.0..1.0).contains(share))
        };
        heights
            .extend(cuts(a, b).into_iter().chain(edges.iter().filter_map(crossing)).map(|t| a[1] + (b[1] - a[1]) * t));
    }
    heights.sort_by(f64::total_cmp);
    let mut areas = Weights::new();
    for slab in heights.windows(2).filter(|slab| slab[1] > slab[0]) {
        let y = slab[0].midpoint(slab[1]);
        for [from, to] in stretches(polygons, y) {
            for col in from.floor() as i64..to.ceil() as i64 {
                let width = to.min(col as f64 + 1.0) - from.max(col as f64);
                *areas.entry((y.floor() as i64, col)).or_default() += width * (slab[1] - slab[0]);
            }
        }
    }
    areas.retain(|_, area| *area > 1e-11);
    areas
}

fn centres(polygons: &[Rings]) -> Weights {
    let mut centres = areas(polygons);
    centres.retain(|&(row, col), _| {
        let x = col as f64 + 0.5 + 1e-7;
        stretches(polygons, row as f64 + 0.5 + 1e-12).iter().any(|&[from, to]| from < x && x < to)
    });
    centres
}
