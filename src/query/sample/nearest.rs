//! The valid cell whose centre is nearest to a point, by Hjaltason and Samet's best-first search of the raster's tree.
//!
//! Nodes with no valid cell are never opened, so a wide sea costs little. Seams and poles need no care on the globe.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::ruler::{Position, Space, distance};
use super::stencil::is_in_play;
use super::{Gate, Reach};
use crate::cover::Frame;
use crate::model::error::Result;
use crate::model::shape::Vertex;
use crate::model::window::Window;
use crate::query::weights::boxes::{grown, of_window};
use crate::raster::{Cursor, KeyRange, Mask, Place};
use crate::support::cpu::ones;

/// Distances are rounded to this, so that those which are equal but for rounding tie.
const STEPS_PER_METRE: f64 = 1e6;
/// On the globe, a window's cells may lie a little further from its middle than its corners do.
const BULGE: f64 = 1.1;
/// The corners say nothing of a window that takes up much of the globe.
const LARGEST_RADIUS_IN_RADII: f64 = 0.25;

pub(super) struct NearestValid<'a, 'q> {
    pub frame: &'a Frame,
    pub range: KeyRange,
    pub cursor: &'a mut Cursor<'q>,
    pub gate: &'a mut Gate<'q>,
}

/// Ties go to the first cell by row and column.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct NearCell {
    steps: u64,
    cell: (i64, i64),
    key: i64,
}

/// Measures from the point.
#[derive(Clone, Copy)]
struct Tape<'a> {
    frame: &'a Frame,
    space: Space<'a>,
    origin: Position,
}

impl NearestValid<'_, '_> {
    /// The cell's key.
    pub fn find(mut self, point: Vertex, reach: &Reach) -> Result<Option<i64>> {
        let space = reach.ruler.space_at(&[point]);
        let Some(origin) = space.position(point) else { return Ok(None) };
        let tape = Tape { frame: self.frame, space, origin };
        let mut limit = steps(space.chord_of_arc(reach.metres, origin));
        let mut best: Option<NearCell> = None;
        let mut queue = BinaryHeap::from([Reverse((0, self.cursor.tree.root_place()))]);
        while let Some(Reverse((_, place))) = queue.pop().filter(|next| next.0.0 <= limit) {
            if place.step == 0 {
                self.search_leaf(place, tape, limit, &mut best)?;
                limit = best.map_or(limit, |best| best.steps);
                continue;
            }
            let (may_have_cells, _) = self.cursor.children(place)?.classify(self.range);
            for child in ones(may_have_cells & place.children_in(self.frame.window)).map(|index| place.child(index)) {
                let bound = steps(tape.least_to(child.window().intersection(self.frame.window)));
                queue.extend((bound <= limit).then_some(Reverse((bound, child))));
            }
        }
        Ok(best.map(|best| best.key))
    }

    fn search_leaf(&mut self, place: Place, tape: Tape, limit: u64, best: &mut Option<NearCell>) -> Result<()> {
        let leaf = self.cursor.leaf(place)?;
        for index in (leaf.cells_in(self.range) & Mask::of_window(place, self.frame.window)).cells() {
            let cell = place.cell(index);
            let centre = self.frame.centre(cell.0, cell.1);
            let Some(position) = tape.space.position(centre) else { continue };
            let found = NearCell { steps: steps(distance(tape.origin, position)), cell, key: leaf.key(index) };
            let is_nearer = found.steps <= limit && best.is_none_or(|best| found < best);
            if is_nearer && is_in_play(self.frame, cell) && self.gate.passes(centre)? {
                *best = Some(found);
            }
        }
        Ok(())
    }
}

fn steps(metres: f64) -> u64 {
    (metres * STEPS_PER_METRE).round() as u64
}

impl Tape<'_> {
    /// No centre of the window is nearer than this.
    fn least_to(self, window: Window) -> f64 {
        let Some((middle, radius)) = self.ball_around(window) else { return 0.0 };
        (distance(self.origin, middle) - radius - 1.0 / STEPS_PER_METRE).max(0.0)
    }

    /// The middle and the radius of a ball that holds the window's centres, if one can be told.
    fn ball_around(self, window: Window) -> Option<(Position, f64)> {
        let grid = self.frame.grid;
        let position = |col: f64, row: f64| self.space.position(grid.to_coordinates([col, row]));
        let [left, top, right, bottom] = match self.frame.bend() {
            Some(bend) => grid.cell_space_bounds(Some(bend.bounds_of(window)).filter(|bounds| bounds[0] <= bounds[2])?),
            None => grown(of_window(window), -0.5),
        };
        let middle = position(left.midpoint(right), top.midpoint(bottom))?;
        let mut radius = 0f64;
        for (col, row) in [(left, top), (right, top), (left, bottom), (right, bottom)] {
            radius = radius.max(distance(middle, position(col, row)?));
        }
        match self.space {
            Space::Plane { .. } => Some((middle, radius)),
            Space::Globe(_) => {
                let is_small = radius <= LARGEST_RADIUS_IN_RADII * distance(middle, [0.0; 3]);
                is_small.then_some((middle, BULGE * radius))
            }
        }
    }
}
