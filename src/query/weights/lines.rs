//! The overlay of edges and points, which are simply cut at every border that they cross.

use super::area::Earth;
use super::boxes::{self, snapped};
use super::other::Verdict;
use super::overlay::{Overlay, Sums};
use crate::model::error::Result;
use crate::model::grid::{Bounds, SNAP, bounds_of};
use crate::model::shape::{Vertex, point_on};

/// Along this many metres of a line, a map's scale is taken as even.
const EVEN_METRES: f64 = 20_000.0;
const MOST_PIECES: f64 = 2000.0;

impl Overlay<'_> {
    /// Adds up an edge or a point in the values' cell space, as shares of the whole of it. `is_areal` says that it
    /// stands for a polygon which is too thin to measure.
    pub fn along(&mut self, edge: [Vertex; 2], is_areal: bool) -> Result<Sums> {
        // A point on a border must be judged by the cell that holds it.
        let bounds = boxes::grown(bounds_of(&edge), 4.0 * SNAP);
        match self.fit(bounds, is_areal)? {
            None => self.along_stage(0, edge, is_areal),
            // No map fits at a pole or a seam. An area there is too small to matter, but a point or line may lie on it.
            Some(Verdict::Out) if !is_areal && !self.is_fitted(bounds) => self.at_point(point_on(edge, 0.5)),
            Some(Verdict::Out) => Ok(Sums::failing(1.0)),
            Some(Verdict::Even(factor)) => Ok(Sums::passing(1.0).weighed(factor)),
            Some(Verdict::Unsure) => {
                let middle = point_on(edge, 0.5);
                let mut sums = self.along([edge[0], middle], is_areal)?;
                sums += self.along([middle, edge[1]], is_areal)?;
                Ok(sums.scaled(0.5))
            }
        }
    }

    /// Adds up an edge of a line in metres on the ellipsoid.
    pub fn metres_along(&mut self, edge: [Vertex; 2], earth: &Earth) -> Result<Sums> {
        let metres = earth.length(edge[0], edge[1]);
        if metres <= EVEN_METRES || self.readers.is_empty() {
            return Ok(self.along(edge, false)?.scaled(metres));
        }
        let count = (metres / EVEN_METRES).ceil().min(MOST_PIECES);
        let mut sums = Sums::default();
        for index in (0..count as u32).map(f64::from) {
            let piece = [index, index + 1.0].map(|end| point_on(edge, end / count));
            sums += self.along(piece, false)?.scaled(earth.length(piece[0], piece[1]));
        }
        Ok(sums)
    }

    /// Looks one point up in each raster, with no fitted map.
    fn at_point(&mut self, point: Vertex) -> Result<Sums> {
        let mut sums = Sums::passing(1.0);
        for reader in &mut self.readers {
            let own = reader.other.placement.place(point);
            let factor = own.map_or(Ok(reader.factor_off_raster()), |own| reader.factor_under(own))?;
            let Some(factor) = factor else { return Ok(Sums::failing(1.0)) };
            sums = sums.weighed(factor);
        }
        Ok(sums)
    }

    pub fn along_stage(&mut self, stage: usize, edge: [Vertex; 2], is_areal: bool) -> Result<Sums> {
        let Some(reader) = self.readers.get(stage) else { return Ok(Sums::passing(1.0)) };
        if let Some(bend) = &reader.other.placement.bend {
            return self.along_bent_raster(stage, bend, edge, is_areal);
        }
        if reader.is_idle {
            return self.along_stage(stage + 1, edge, is_areal);
        }
        let scale = if is_areal { reader.area_scale() } else { 1.0 };
        let own = edge.map(|end| reader.map.apply(end).map(|coordinate| snapped(coordinate, reader.snapping())));
        let mut sums = Sums::default();
        for [start, end] in stretches(own) {
            let found = match self.readers[stage].factor_under(point_on(own, start.midpoint(end)))? {
                None => Sums::failing(1.0),
                Some(factor) => {
                    let piece = [point_on(edge, start), point_on(edge, end)];
                    self.along_stage(stage + 1, piece, is_areal)?.weighed(factor)
                }
            };
            sums += found.scaled(end - start);
        }
        Ok(sums.weighed(scale))
    }
}

/// Where an edge enters and leaves each cell that it crosses, as shares of its length (Amanatides and Woo's walk).
pub(super) fn stretches([from, to]: [Vertex; 2]) -> impl Iterator<Item = [f64; 2]> {
    let extents = [to[0] - from[0], to[1] - from[1]];
    let first_border =
        |axis: usize| if extents[axis] > 0.0 { from[axis].floor() + 1.0 } else { from[axis].ceil() - 1.0 };
    let mut borders = [first_border(0), first_border(1)];
    // An edge that passes this near a corner passes through it.
    let near = SNAP / extents[0].hypot(extents[1]).max(1.0);
    let mut start = 0.0;
    std::iter::from_fn(move || {
        if start >= 1.0 {
            return None;
        }
        let share_to = |axis: usize| match extents[axis] {
            0.0 => f64::INFINITY,
            extent => (borders[axis] - from[axis]) / extent,
        };
        let shares = [share_to(0), share_to(1)];
        let nearest = shares[0].min(shares[1]);
        let end = if nearest < 1.0 - near { nearest } else { 1.0 };
        for axis in (0..2).filter(|&axis| shares[axis] <= end + near) {
            borders[axis] += extents[axis].signum();
        }
        Some([std::mem::replace(&mut start, end), end])
    })
}

/// The part of an edge within a box, by Liang and Barsky's method. Along the box's last borders there is none.
pub(super) fn part_within(edge: [Vertex; 2], bounds: Bounds) -> Option<[Vertex; 2]> {
    let mut start = 0.0f64;
    let mut end = 1.0f64;
    for axis in 0..2 {
        let extent = edge[1][axis] - edge[0][axis];
        if extent == 0.0 {
            if !(bounds[axis]..bounds[axis + 2]).contains(&edge[0][axis]) {
                return None;
            }
            continue;
        }
        let [first, second] = [bounds[axis], bounds[axis + 2]].map(|side| (side - edge[0][axis]) / extent);
        start = start.max(first.min(second));
        end = end.min(first.max(second));
    }
    (start < end).then(|| [point_on(edge, start), point_on(edge, end)])
}
