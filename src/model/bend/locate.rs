//! Which cell holds a point.

use super::{Bend, CellShape, Lattice};
use crate::model::grid::SNAP;
use crate::model::shape::Vertex;

/// How a part of a cell holds a point, from the weakest claim to the strongest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Claim {
    OnLastBorder,
    /// Inside, but so near a last border that it belongs to any cell beyond.
    NearLastBorder,
    OnFirstBorder,
    Inside,
}

impl Bend {
    /// The row and column of the cell that holds a point. A point on a border belongs to the higher row or column.
    pub fn cell_at(&self, point: Vertex) -> Option<(i64, i64)> {
        self.part_at(point).map(|(cell, _)| cell)
    }

    /// The same, with the index of the cell's part.
    pub fn part_at(&self, point: Vertex) -> Option<((i64, i64), usize)> {
        let mut best = None;
        self.each_claim(point, |claim, cell, part| {
            best = best.max(Some((claim, cell, part)));
            claim != Claim::Inside
        });
        // The last borders of axes are off the raster, as a regular grid's are. Those of a mesh may meet each other at a fold.
        let keeps_last_borders =
            matches!(self.lattice, Lattice::Mesh(_)) || self.is_lon_lat() && point[1].abs() >= 90.0;
        let (_, cell, part) = best.filter(|best| best.0 != Claim::OnLastBorder || keeps_last_borders)?;
        Some((cell, part))
    }

    /// The cells that have a point well inside them. There are several only where cells overlap.
    pub fn cells_over(&self, point: Vertex) -> Vec<(i64, i64)> {
        let mut cells = Vec::new();
        self.each_claim(point, |claim, cell, _| {
            cells.extend((claim != Claim::OnLastBorder && cells.last() != Some(&cell)).then_some(cell));
            true
        });
        cells
    }

    /// `take` says whether to go on.
    fn each_claim(&self, [x, y]: Vertex, mut take: impl FnMut(Claim, (i64, i64), usize) -> bool) {
        let mut shape = CellShape::default();
        let mut goes_on = true;
        self.walk(&mut |block, reach| {
            if !goes_on || !self.meet([x, y, x, y], reach) {
                return false;
            }
            if !block.is_cell() {
                return true;
            }
            let cell = (block.window.top, block.window.left);
            self.shape_of(cell.0, cell.1, &mut shape);
            for (index, part) in shape.parts.iter().enumerate() {
                let [west, _, east, _] = part.bounds();
                let x = if self.is_lon_lat() { super::nearest_turn(x, west.midpoint(east)) } else { x };
                let claims = part.sides().map(|side| match side.depth([x, y]) {
                    depth if depth > SNAP => Some(Claim::Inside),
                    depth if depth < -SNAP => None,
                    _ if !side.is_last_border => Some(Claim::OnFirstBorder),
                    depth if depth > SNAP / 1024.0 => Some(Claim::NearLastBorder),
                    _ => Some(Claim::OnLastBorder),
                });
                if let Some(claim) = claims.min().flatten() {
                    goes_on &= take(claim, cell, index);
                }
            }
            false
        });
    }
}
