//! Cuts features into pieces, one cell of one raster at a time. It shares no code with the product.

use std::collections::BTreeMap;

use k2store::Rule;

use super::scene::{Choices, Layer, Point, Scene};

/// Less than this is rounding.
const NOTHING: f64 = 1e-10;

/// A point, a segment or a convex polygon, by how many vertices it has.
pub type Convex = Vec<Point>;

fn area(polygon: &[Point]) -> f64 {
    let [x, y] = polygon[0];
    let doubled =
        polygon.windows(2).map(|edge| (edge[0][0] - x) * (edge[1][1] - y) - (edge[1][0] - x) * (edge[0][1] - y));
    doubled.sum::<f64>().abs() / 2.0
}

fn between(from: Point, to: Point, share: f64) -> Point {
    [0, 1].map(|axis| from[axis] + (to[axis] - from[axis]) * share)
}

/// What lies in `low..low + 1` on an axis.
fn cut(part: &Convex, axis: usize, low: f64) -> Option<Convex> {
    if part.iter().all(|point| (point[axis] - part[0][axis]).abs() < NOTHING) {
        return ((part[0][axis] + NOTHING).floor() == low).then(|| part.clone());
    }
    if let [from, to] = part[..] {
        let [a, b] = [low, low + 1.0].map(|side| ((side - from[axis]) / (to[axis] - from[axis])).clamp(0.0, 1.0));
        return ((a - b).abs() > NOTHING).then(|| vec![between(from, to, a), between(from, to, b)]);
    }
    let mut part = part.clone();
    for (side, sign) in [(low, 1.0), (low + 1.0, -1.0)] {
        let depth = |point: Point| (point[axis] - side) * sign;
        let mut kept = Vec::new();
        for (index, &from) in part.iter().enumerate() {
            let to = part[(index + 1) % part.len()];
            kept.extend((depth(from) >= 0.0).then_some(from));
            if depth(from) * depth(to) < 0.0 {
                kept.push(between(from, to, depth(from) / (depth(from) - depth(to))));
            }
        }
        part = kept;
    }
    (part.len() > 2 && area(&part) > NOTHING * NOTHING).then_some(part)
}

/// Each cell's row and column, with the part in it.
fn by_cell(part: &Convex) -> Vec<((i64, i64), Convex)> {
    let reach = |part: &Convex, axis: usize| {
        let cells = part.iter().map(|point| (point[axis] + NOTHING).floor() as i64);
        cells.clone().min().unwrap()..=cells.max().unwrap()
    };
    let mut cells = Vec::new();
    for row in reach(part, 1) {
        let Some(strip) = cut(part, 1, row as f64) else { continue };
        cells.extend(reach(&strip, 0).filter_map(|col| Some(((row, col), cut(&strip, 0, col as f64)?))));
    }
    cells
}

fn holds(polygon: &Convex, [x, y]: Point) -> bool {
    let side = |index: usize| {
        let [from, to] = [polygon[index], polygon[(index + 1) % polygon.len()]];
        (to[0] - from[0]) * (y - from[1]) > (to[1] - from[1]) * (x - from[0])
    };
    (0..polygon.len()).all(|index| side(index) == side(0))
}

/// A feature's overlap with one cell of each raster.
#[derive(Clone, Debug)]
pub struct Piece {
    pub cell: (i64, i64),
    /// In the values' cell space.
    part: Convex,
    pub ground: f64,
    pub weight: f64,
    /// It is valid and meets every condition, as far as the other rasters go.
    pub passes: bool,
    pub zone: Option<f64>,
}

impl Scene {
    fn size(&self, part: &Convex) -> f64 {
        match part[..] {
            [_] => 1.0,
            [from, to] => {
                let [from, to] = [from, to].map(|end| self.values.to_ground(end));
                (to[0] - from[0]).hypot(to[1] - from[1])
            }
            _ => area(part),
        }
    }

    /// Cuts pieces by another raster, and shows `note` each one, the value there and its area in that raster's cells.
    fn cut_by(&self, pieces: Vec<Piece>, layer: &Layer, note: impl Fn(&mut Piece, Option<f64>, f64)) -> Vec<Piece> {
        let mut cut = Vec::new();
        for piece in pieces {
            let there: Convex = piece.part.iter().map(|&point| layer.to_cell(self.values.to_ground(point))).collect();
            for ((row, col), own) in by_cell(&there) {
                let part: Convex = own.iter().map(|&point| self.values.to_cell(layer.to_ground(point))).collect();
                let ground = self.size(&part);
                let mut piece = Piece { part, ground, weight: piece.weight * ground / piece.ground, ..piece };
                note(&mut piece, layer.value(row, col), if own.len() > 2 { area(&own) } else { 0.0 });
                cut.extend((ground > NOTHING).then_some(piece));
            }
        }
        cut
    }

    /// All the pieces of a feature, on the raster and off it.
    pub fn pieces(&self, parts: &[Convex], choices: &Choices) -> Vec<Piece> {
        let mut cells = BTreeMap::<(i64, i64), Vec<Convex>>::new();
        for (cell, part) in parts.iter().flat_map(by_cell).filter(|(_, part)| self.size(part) > NOTHING) {
            cells.entry(cell).or_default().push(part);
        }
        let is_polygon = parts.first().is_some_and(|part| part.len() > 2);
        let mut pieces = Vec::new();
        for (cell @ (row, col), mut parts) in cells {
            let [x, y] = [col as f64, row as f64];
            let coverage: f64 = parts.iter().map(|part| self.size(part)).sum();
            let centre = [x + 0.5 + 1e-9, y + 0.5 + 1.7e-9];
            if choices.rule == Rule::Center && is_polygon && !parts.iter().any(|part| holds(part, centre)) {
                continue;
            }
            if choices.rule != Rule::Coverage {
                parts = vec![vec![[x, y], [x + 1.0, y], [x + 1.0, y + 1.0], [x, y + 1.0]]];
            }
            let [x, y] = self.values.to_ground([x + 0.5, y + 0.5]);
            let passes = choices.bbox.is_none_or(|[x0, y0, x1, y1]| (x0..=x1).contains(&x) && (y0..=y1).contains(&y))
                && (!is_polygon || coverage >= choices.min_coverage.unwrap_or(0.0) - NOTHING);
            for part in parts {
                let ground = self.size(&part);
                pieces.push(Piece { cell, part, ground, weight: ground, passes, zone: None });
            }
        }
        if choices.has_only {
            let passes = |value: Option<f64>| value.is_some_and(|value| value <= 2.0 || value == 4.0);
            pieces = self.cut_by(pieces, &self.classes, |piece, value, _| piece.passes &= passes(value));
        }
        if choices.has_zones {
            pieces = self.cut_by(pieces, &self.zones, |piece, value, _| piece.zone = value);
        }
        if choices.has_weights || choices.has_counts {
            pieces = self.cut_by(pieces, &self.people, |piece, value, own_area| {
                piece.passes &= value.is_some();
                if own_area > 0.0 && (choices.has_counts || own_area > piece.ground) {
                    piece.weight = own_area;
                }
                piece.weight *= value.unwrap_or(0.0);
            });
        }
        pieces
    }

    /// What the pieces add up to.
    pub fn answer<'p>(&self, pieces: impl Iterator<Item = &'p Piece>, choices: &Choices) -> Answer {
        let mut answer = Answer::default();
        let [least, greatest] = choices.range.unwrap_or([f64::MIN, f64::MAX]);
        for piece @ &Piece { cell: (row, col), .. } in pieces {
            answer.whole += piece.ground;
            match self.values.value(row, col).filter(|value| (least..=greatest).contains(value)) {
                Some(value) if piece.passes => {
                    answer.ground += piece.ground;
                    answer.cells.entry(piece.cell).or_insert((value, 0.0)).1 += piece.weight;
                }
                _ => {}
            }
        }
        answer
    }
}

#[derive(Clone, Debug, Default)]
pub struct Answer {
    /// The value and the weight of each cell that takes part.
    pub cells: BTreeMap<(i64, i64), (f64, f64)>,
    ground: f64,
    whole: f64,
}

impl Answer {
    pub fn weight_where(&self, holds: impl Fn(f64) -> bool) -> f64 {
        self.cells.values().filter(|(value, _)| holds(*value)).map(|(_, weight)| weight).sum()
    }

    /// Each value with its weight, in rising order.
    pub fn by_value(&self) -> Vec<(f64, f64)> {
        let mut weights = BTreeMap::new();
        self.cells.values().for_each(|&(value, weight)| *weights.entry(value as i64).or_default() += weight);
        weights.into_iter().map(|(value, weight): (i64, f64)| (value as f64, weight)).collect()
    }

    /// In rising order.
    pub fn distinct(&self) -> Vec<f64> {
        let mut values: Vec<f64> = self.cells.values().map(|(value, _)| *value).collect();
        values.sort_by(f64::total_cmp);
        values.dedup();
        values
    }

    pub fn stat(&self, name: &str) -> Option<f64> {
        let total =
            |of: &dyn Fn(f64) -> f64| self.cells.values().map(|&(value, weight)| of(value) * weight).sum::<f64>();
        let count = total(&|_| 1.0);
        let mean = total(&|value| value) / count;
        Some(match name {
            "count" => count,
            "sum" => total(&|value| value),
            "variety" => self.distinct().len() as f64,
            "share" if self.whole > 0.0 => self.ground / self.whole,
            _ if self.cells.is_empty() => return None,
            "mean" => mean,
            "stdev" => (total(&|value| (value - mean).powi(2)) / count).sqrt(),
            "min" => self.distinct()[0],
            "max" => self.distinct().pop()?,
            "q37.13" => {
                let values = self.distinct();
                values[values.partition_point(|&last| self.weight_where(|value| value <= last) < 0.3713 * count)]
            }
            _ => unreachable!("{name}"),
        })
    }
}
