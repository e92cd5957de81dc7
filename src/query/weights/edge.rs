//! The cells that a feature covers only in part, where it matters which part: because another raster's borders run
//! through them, or because a line's true length depends on its direction.
//!
//! The cover says how much of the feature a cell has. This says only how much of that passes, and with what factor.

use super::area::Earth;
use super::bent::outline_of;
use super::boxes::{self, of_window};
use super::lines::{part_within, stretches};
use super::other::Verdict;

use super::overlay::{Overlay, Region, Sums};
use crate::cover::{Frame, Outline, Side, Splitter};
use crate::model::bend::{Bend, nearest_turn};
use crate::model::error::Result;
use crate::model::grid::{Bounds, SNAP, bounds_of, cell_of, snap};
use crate::model::shape::{Role, Shape, Vertex, length, point_on};
use crate::model::window::Window;
use crate::raster::{LEAF_SHIFT, LEAF_SIDE, Place};

/// A share of a feature's ground in one cell that is no more than this is rounding.
const NO_SHARE: f64 = 1e-11;
/// A polygon with no more than this of a cell is followed along its outline.
const NO_AREA: f64 = SNAP * SNAP;

/// What multiplies the ground and the weight that the cover gives a cell.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Mix {
    /// 0 if no piece passes.
    pub ground: f64,
    pub weight: f64,
}

impl Mix {
    pub const WHOLE: Self = Self { ground: 1.0, weight: 1.0 };

    pub fn of(sums: Sums) -> Self {
        if sums.passing <= NO_SHARE * sums.size() {
            return Self::default();
        }
        let ground = if sums.failing <= NO_SHARE * sums.size() { 1.0 } else { sums.passing / sums.size() };
        Self { ground, weight: ground * (sums.weight / sums.passing) }
    }
}

/// A feature in the values' cell space. One that wraps round the globe is here once for each turn.
#[derive(Default)]
pub(crate) struct Placed {
    pub outline: Outline,
    /// Those of its rings, however thin.
    ring_edges: Vec<[Vertex; 2]>,
    line_edges: Vec<[Vertex; 2]>,
    points: Vec<Vertex>,
    pole_row: Option<f64>,
}

impl Placed {
    pub(super) fn set(&mut self, shape: &Shape, frame: &Frame) {
        self.outline.clear();
        self.ring_edges.clear();
        self.line_edges.clear();
        self.points.clear();
        let pole_row = frame.pole_row();
        self.pole_row = pole_row;
        for shift in frame.shifts(bounds_of(&shape.vertices)) {
            let place = |vertex: &Vertex| frame.grid.to_cell_space([vertex[0] + shift, vertex[1]]).map(snap);
            let place_on_cell = |vertex: &Vertex| off_pole(place(vertex), pole_row);
            for (role, path) in shape.paths() {
                let edges = path.array_windows().map(|[from, to]| [place_on_cell(from), place_on_cell(to)]);
                match role {
                    Role::Points => self.points.extend(path.iter().map(place_on_cell)),
                    Role::Line => self.line_edges.extend(edges),
                    Role::Shell | Role::Hole => {
                        self.outline.vertices.extend(path.iter().map(place));
                        self.outline.end_ring();
                    }
                }
            }
        }
    }

    /// Lists the edges of the rings, which few features need.
    fn list_ring_edges(&mut self) {
        self.ring_edges.clear();
        self.ring_edges.extend(self.outline.edges().map(|edge| edge.map(|end| off_pole(end, self.pole_row))));
    }

    pub(super) fn line_edges(&self) -> &[[Vertex; 2]] {
        &self.line_edges
    }

    pub(super) fn points(&self) -> &[Vertex] {
        &self.points
    }
}

/// No cell lies beyond a pole, so what is on it moves into the last row, further than snapping can bring it back.
fn off_pole([col, row]: Vertex, pole_row: Option<f64>) -> Vertex {
    [col, if Some(row) == pole_row { row - 2.0 * SNAP } else { row }]
}

/// The dimension of a feature's main parts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Dimension {
    #[default]
    Points,
    Lines,
    Polygons,
}

impl Dimension {
    pub fn of(shape: &Shape) -> Self {
        let of_role = |role: Role| match role {
            Role::Points => Self::Points,
            Role::Line => Self::Lines,
            Role::Shell | Role::Hole => Self::Polygons,
        };
        shape.paths.iter().map(|&(role, _)| of_role(role)).max().unwrap_or_default()
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct EdgeCell {
    pub row: i64,
    pub col: i64,
    pub mix: Mix,
    /// Of the parts that are being measured.
    sums: Sums,
    /// The size of those same pieces in the units of the cover, where `sums` is in metres.
    plane_size: f64,
    /// Some part has had a size here.
    is_measured: bool,
    is_settled: bool,
}

impl EdgeCell {
    /// Adds a piece of an edge in cell space, whose size in the units of the cover is given.
    fn add_piece(&mut self, piece: [Vertex; 2], size: f64, overlay: &mut Overlay, measuring: &Measuring) -> Result<()> {
        if let Some(earth) = measuring.earth.filter(|_| measuring.dimension == Dimension::Lines && piece[0] != piece[1])
        {
            self.plane_size += size;
            self.sums += overlay.metres_along(piece, earth)?;
        } else {
            self.sums += overlay.along(piece, measuring.dimension == Dimension::Polygons)?.scaled(size);
        }
        Ok(())
    }
}

impl EdgeCell {
    /// In its leaf.
    pub fn number(&self) -> usize {
        self.row as usize % LEAF_SIDE * LEAF_SIDE + self.col as usize % LEAF_SIDE
    }
}

/// Leaf by leaf, and within a leaf by row and column.
fn order(row: i64, col: i64) -> [i64; 4] {
    [row >> LEAF_SHIFT, col >> LEAF_SHIFT, row, col]
}

#[derive(Default)]
pub(super) struct EdgeCells {
    cells: Vec<EdgeCell>,
    /// Indexes into the cells, which the cutting of the outline shuffles.
    shuffled: Vec<usize>,
}

/// What [`EdgeCells::work_out`] measures.
pub(super) struct Measuring<'a> {
    pub frame: &'a Frame,
    pub dimension: Dimension,
    /// A cell takes part if any part passes there, and not only a main one.
    pub takes_every_part: bool,
    /// Set where lines are measured in metres.
    pub earth: Option<&'a Earth>,
}

impl EdgeCells {
    pub fn clear(&mut self) {
        self.cells.clear();
    }

    pub fn is_empty(&self) -> bool {
        self.cells.is_empty()
    }

    pub fn push(&mut self, (row, col): (i64, i64)) {
        self.cells.push(EdgeCell { row, col, ..EdgeCell::default() });
    }

    pub fn in_leaf(&self, leaf: Place) -> impl Iterator<Item = &EdgeCell> {
        let leaf_of = |cell: &EdgeCell| (cell.row >> LEAF_SHIFT, cell.col >> LEAF_SHIFT);
        let start = self.cells.partition_point(|cell| leaf_of(cell) < (leaf.row, leaf.col));
        self.cells[start..].iter().take_while(move |cell| leaf_of(cell) == (leaf.row, leaf.col))
    }

    fn unsettled(&mut self, row: i64, col: i64) -> Option<&mut EdgeCell> {
        let index = self.cells.binary_search_by_key(&order(row, col), |cell| order(cell.row, cell.col)).ok()?;
        Some(&mut self.cells[index]).filter(|cell| !cell.is_settled)
    }

    /// Gives each cell its mix: from the parts of the highest dimension that have any size there.
    pub fn work_out(&mut self, placed: &mut Placed, overlay: &mut Overlay, measuring: &Measuring) -> Result<()> {
        let &Measuring { dimension, takes_every_part, .. } = measuring;
        let is_areal = dimension == Dimension::Polygons;
        self.cells.sort_unstable_by_key(|cell| order(cell.row, cell.col));
        overlay.forget_fits();
        if is_areal {
            let mut indexes = std::mem::take(&mut self.shuffled);
            indexes.clear();
            indexes.extend(0..self.cells.len());
            self.add_outline(&placed.outline, &mut indexes, overlay)?;
            self.shuffled = indexes;
            let unmeasured = self.settle(NO_AREA, takes_every_part);
            if unmeasured > 0 {
                placed.list_ring_edges();
                self.add_edges(&placed.ring_edges, overlay, measuring)?;
                self.settle(0.0, takes_every_part);
            }
        }
        if self.cells.iter().all(|cell| cell.is_settled) {
            return Ok(());
        }
        if dimension == Dimension::Lines || takes_every_part {
            self.add_edges(&placed.line_edges, overlay, measuring)?;
            self.settle(0.0, takes_every_part);
        }
        let points = placed.points.iter().filter(|_| dimension == Dimension::Points || takes_every_part);
        for &point in points {
            if let Some(cell) = self.unsettled(cell_of(point[1]), cell_of(point[0])) {
                cell.sums += overlay.along([point; 2], is_areal)?;
            }
        }
        // A part that has collapsed altogether acts as its point.
        let ends = placed.line_edges.iter().map(|edge| &edge[0]).filter(|_| !is_areal || takes_every_part);
        for &point in ends.chain(&placed.outline.vertices) {
            if let Some(cell) = self.unsettled(cell_of(point[1]), cell_of(point[0])).filter(|cell| !cell.is_measured) {
                cell.sums += overlay.along([point; 2], is_areal)?;
            }
        }
        self.settle(0.0, false);
        for cell in self.cells.iter_mut().filter(|cell| !cell.is_measured) {
            cell.mix = Mix::of(overlay.along([[cell.col as f64 + 0.5, cell.row as f64 + 0.5]; 2], is_areal)?);
        }
        Ok(())
    }

    /// The same on a bent grid.
    pub fn work_out_on_bent(
        &mut self,
        bend: &Bend,
        shape: &Shape,
        overlay: &mut Overlay,
        measuring: &Measuring,
    ) -> Result<()> {
        let &Measuring { frame, dimension, takes_every_part, .. } = measuring;
        let is_areal = dimension == Dimension::Polygons;
        self.cells.sort_unstable_by_key(|cell| order(cell.row, cell.col));
        overlay.forget_fits();
        let window =
            self.cells.iter().map(|cell| Window::of_cell(cell.row, cell.col)).fold(Window::default(), Window::hull);
        Splitter::default().polygon((bend, window), &outline_of(shape), Some(&mut |_| ()), &mut |piece| {
            let Some(cell) = self.unsettled(piece.row, piece.col) else { return Ok(()) };
            overlay.over_piece(&frame.grid, &piece).map(|sums| cell.sums += sums)
        })?;
        self.settle(NO_AREA, takes_every_part);
        let is_taken = |role: &Role| takes_every_part || role.dimension() == dimension as u8;
        // Rings stand for polygons that are too thin to measure, and first vertices for parts that have collapsed altogether.
        for wanted in [2, 1, 0] {
            for (role, path) in shape.paths().filter(|(role, _)| is_taken(role)) {
                if self.cells.iter().all(|cell| cell.is_settled) {
                    return Ok(());
                }
                let mut pieces = Vec::new();
                if wanted == 0 {
                    let points = if role == Role::Points { path } else { &path[..1] };
                    pieces.extend(points.iter().filter_map(|&point| Some((bend.cell_at(point)?, [point; 2]))));
                } else if wanted == role.dimension() {
                    let mut splitter = Splitter::default();
                    for &edge in path.array_windows() {
                        splitter.edge((bend, window), edge, &mut |cell, ends| {
                            pieces.push((cell, ends.map(|end| point_on(edge, end))))
                        });
                    }
                }
                for ((row, col), piece) in pieces {
                    let stands_in = role.dimension() > 1 || role.dimension() > wanted;
                    let Some(cell) = self.unsettled(row, col).filter(|cell| !(stands_in && cell.is_measured)) else {
                        continue;
                    };
                    if is_areal {
                        overlay.set_value_cell(bend.plane_area(row, col) / frame.grid.cell_area());
                    }
                    let shift = if bend.is_lon_lat() { nearest_turn(piece[0][0], 0.0) - piece[0][0] } else { 0.0 };
                    let size = if wanted == 0 { 1.0 } else { length(piece) };
                    cell.add_piece(
                        piece.map(|[x, y]| frame.grid.to_cell_space([x + shift, y])),
                        size,
                        overlay,
                        measuring,
                    )?;
                }
            }
            self.settle(0.0, takes_every_part && wanted > 0);
        }
        Ok(())
    }

    /// Settles the cells in which more than `least` was measured, and counts those in which nothing was yet.
    fn settle(&mut self, least: f64, must_pass: bool) -> usize {
        let mut unmeasured = 0;
        for cell in self.cells.iter_mut().filter(|cell| !cell.is_settled) {
            let sums = std::mem::take(&mut cell.sums);
            if sums.size() > least {
                cell.mix = Mix::of(sums);
                if cell.plane_size > 0.0 {
                    cell.mix.ground *= sums.size() / cell.plane_size;
                    cell.mix.weight *= sums.size() / cell.plane_size;
                }
                cell.is_settled = cell.mix.ground > 0.0 || !must_pass;
                cell.is_measured = true;
            }
            unmeasured += usize::from(!cell.is_measured);
        }
        unmeasured
    }

    /// Cuts the outline in two, and the cells with it, until each cell has its own piece.
    fn add_outline(&mut self, outline: &Outline, indexes: &mut [usize], overlay: &mut Overlay) -> Result<()> {
        if outline.is_empty() {
            return Ok(());
        }
        let mut window = Window::default();
        for cell in indexes.iter().map(|&index| &self.cells[index]) {
            window = window.hull(Window::new(cell.row..cell.row + 1, cell.col..cell.col + 1));
        }
        let bounds = boxes::intersection(outline.bounds(), of_window(window));
        if boxes::area(bounds) == 0.0 {
            return Ok(());
        }
        if indexes.len() > 1 && self.settle_all(bounds, indexes, overlay)? {
            return Ok(());
        }
        let mut part = overlay.take_outline();
        if let [index] = *indexes {
            part.set_moved(outline, |vertex| vertex);
            overlay.clip(&mut part, of_window(window));
            if !part.is_empty() {
                self.cells[index].sums = overlay.over(Region::Outline(&part))?;
            }
        } else {
            let axis = usize::from(window.height() > window.width());
            let position = |index: &usize| [self.cells[*index].col, self.cells[*index].row][axis];
            let border = [window.left.midpoint(window.right), window.top.midpoint(window.bottom)][axis];
            let before = partition(indexes, |index| position(index) < border);
            let (first, second) = indexes.split_at_mut(before);
            for (side, indexes) in [(Side::Before, first), (Side::After, second)] {
                part.set_cut(outline, axis, side, border as f64);
                self.add_outline(&part, indexes, overlay)?;
            }
        }
        overlay.give_back(part);
        Ok(())
    }

    /// Says whether the trees' verdict on a box settles the cells in it.
    fn settle_all(&mut self, bounds: Bounds, indexes: &[usize], overlay: &mut Overlay) -> Result<bool> {
        let sums = match overlay.judge(bounds, true)? {
            Verdict::Unsure => return Ok(false),
            Verdict::Out => Sums::failing(1.0),
            Verdict::Even(factor) => Sums::passing(1.0).weighed(factor),
        };
        for &index in indexes {
            self.cells[index].sums = sums;
        }
        Ok(true)
    }

    fn add_edges(&mut self, edges: &[[Vertex; 2]], overlay: &mut Overlay, measuring: &Measuring) -> Result<()> {
        let grid = &measuring.frame.grid;

        for edge in edges.iter().filter_map(|&edge| part_within(edge, of_window(measuring.frame.window))) {
            let length = grid.length(edge[1][0] - edge[0][0], edge[1][1] - edge[0][1]);
            for [start, end] in stretches(edge).filter(|_| length > 0.0) {
                let [col, row] = point_on(edge, start.midpoint(end));
                let Some(cell) = self.unsettled(row.floor() as i64, col.floor() as i64) else { continue };
                let piece = [point_on(edge, start), point_on(edge, end)];
                cell.add_piece(piece, length * (end - start), overlay, measuring)?;
            }
        }
        Ok(())
    }
}

/// Puts the items that pass first, and counts them.
fn partition(items: &mut [usize], passes: impl Fn(&usize) -> bool) -> usize {
    let mut count = 0;
    for index in 0..items.len() {
        if passes(&items[index]) {
            items.swap(count, index);
            count += 1;
        }
    }
    count
}
