//! Overlays in which the values, or a raster beside them, lie on a bent grid.
//!
//! The cell space of a bent [`Grid`] is that of an even grid over about the same box, so maps between grids are fitted as ever.
//! Only the last step differs: ground is cut at the true borders of the cells by a [`Splitter`].

use super::affine::Affine;
use super::boxes::{self, of_window};
use super::edge::{Dimension, Placed};
use super::feature::{FeatureWeights, Measure};
use super::other::{Cell, Reader, Verdict};
use super::overlay::{Overlay, Region, Sums, off_raster};
use crate::cover::{Outline, Piece, Rule, Span, Splitter};
use crate::model::bend::{Bend, nearest_turn};
use crate::model::error::Result;
use crate::model::grid::{Bounds, Grid, bounds_of};
use crate::model::shape::{Role, Shape, Vertex, length, point_on};
use crate::model::window::Window;

/// A box under more cells than this is seldom even, and is not cut up to find out.
const FEW_CELLS: u64 = 64;
/// Areas that differ by less than this share are equal.
const ROUNDING: f64 = 1e-9;

/// A box of cell space around a window of a grid's cells. `None` if none of them has a place.
pub(super) fn ground_of(grid: &Grid, bend: Option<&Bend>, window: Window) -> Option<Bounds> {
    let Some(bend) = bend else { return Some(of_window(window)) };
    Some(bend.bounds_of(window)).filter(|bounds| bounds[0] <= bounds[2]).map(|bounds| grid.cell_space_bounds(bounds))
}

/// All the rings of a shape, however thin.
pub(super) fn outline_of(shape: &Shape) -> Outline {
    Outline::of_rings(shape.paths().filter(|(role, _)| role.is_ring()).map(|(_, ring)| ring))
}

impl Reader<'_> {
    /// Of a box of the cell space of a bent raster.
    pub(super) fn judge_bent(&mut self, bend: &Bend, bounds: Bounds, is_areal: bool) -> Result<Verdict> {
        let grid = self.other.tree.grid;
        let bounds = grid.coordinate_bounds(bounds);
        let hull = bend.hull(bounds);
        if hull.is_empty() || self.judge_window(hull)? == Verdict::Out {
            return Ok(Verdict::Out);
        }
        if hull.cells() > FEW_CELLS || !is_areal {
            return Ok(Verdict::Unsure);
        }
        let mut outline = Outline::default();
        outline.set_box(bounds);
        let (mut verdict, mut area) = (None, 0.0);
        Splitter::default().polygon((bend, hull), &outline, None, &mut |piece| {
            let found = self.factor_of_piece(&piece)?.map_or(Verdict::Out, Verdict::Even);
            verdict = Some(verdict.map_or(found, |known: Verdict| known.beside(found)));
            area += piece.outline.area();
            Ok::<_, crate::Error>(())
        })?;
        let is_all_on_cells = area >= outline.area() * (1.0 - ROUNDING);
        Ok(verdict.filter(|_| is_all_on_cells).unwrap_or(Verdict::Unsure))
    }

    /// What multiplies a piece of one of a bent raster's cells, if that passes.
    fn factor_of_piece(&mut self, piece: &Piece) -> Result<Option<f64>> {
        let scale = self.scale_in_cell(piece.cell_area() / self.other.tree.grid.cell_area());
        Ok(self.factor_at(piece.row, piece.col)?.map(|factor| factor * scale))
    }
}

impl Overlay<'_> {
    /// Of a window of bent values.
    pub(super) fn judge_bent_values(
        &mut self,
        grid: &Grid,
        bend: &Bend,
        window: Window,
        is_areal: bool,
    ) -> Result<Verdict> {
        if self.readers.is_empty() {
            return Ok(Verdict::Even(1.0));
        }
        let Some(bounds) = ground_of(grid, Some(bend), window) else { return Ok(Verdict::Out) };
        // Where other cells are counted, a value cell's weight depends on its own size.
        let counts_other_cells = is_areal && self.readers.iter().any(|reader| reader.other.unit != Cell::OfValues);
        Ok(match self.judge(bounds, is_areal)? {
            Verdict::Even(_) if counts_other_cells => Verdict::Unsure,
            verdict => verdict,
        })
    }

    /// From now on, a cell of the values has this area in their cell space.
    pub(super) fn set_value_cell(&mut self, area: f64) {
        self.readers.iter_mut().for_each(|reader| reader.value_cell = area);
    }

    /// Adds up a piece of a cell of bent values, in shares of that cell.
    pub(super) fn over_piece(&mut self, grid: &Grid, piece: &Piece) -> Result<Sums> {
        let cell_area = piece.cell_area() / grid.cell_area();
        self.set_value_cell(cell_area);
        let mut outline = self.take_outline();
        outline.set_moved(piece.outline, |vertex| grid.to_cell_space(vertex));
        let sums = self.over(Region::Outline(&outline))?;
        self.give_back(outline);
        Ok(sums.scaled(cell_area.recip()))
    }

    /// The same for whole cells.
    pub(super) fn over_bent_cells(&mut self, grid: &Grid, bend: &Bend, window: Window) -> Result<Sums> {
        let mut splitter = self.splitters.pop().unwrap_or_default();
        let mut sums = Sums::default();
        splitter.whole_cells((bend, window), &mut |piece| self.over_piece(grid, &piece).map(|found| sums += found))?;
        self.splitters.push(splitter);
        Ok(sums)
    }

    /// Adds up an outline in the cell space of the bent raster at `stage`.
    pub(super) fn over_bent_raster(&mut self, stage: usize, bend: &Bend, outline: &Outline) -> Result<Sums> {
        let (grid, back) = (self.readers[stage].other.tree.grid, self.readers[stage].back);
        let (mut ground, mut moved) = (self.take_outline(), self.take_outline());
        ground.set_moved(outline, |vertex| grid.to_coordinates(vertex));
        let [middle, _] = boxes::centre(ground.bounds());
        let mut splitter = self.splitters.pop().unwrap_or_default();
        let (mut sums, mut passing_area) = (Sums::default(), 0.0);
        splitter.polygon((bend, bend.window()), &ground, None, &mut |piece| {
            let Some(factor) = self.readers[stage].factor_of_piece(&piece)? else { return Ok(()) };
            let [own, _] = boxes::centre(piece.outline.bounds());
            let shift = if bend.is_lon_lat() { nearest_turn(own, middle) - own } else { 0.0 };
            moved.set_moved(piece.outline, |[x, y]| grid.to_cell_space([x + shift, y]));
            passing_area += moved.area();
            self.enter(stage + 1, Region::Outline(&moved), &back).map(|found| sums += found.weighed(factor))
        })?;
        self.splitters.push(splitter);
        self.give_back(ground);
        self.give_back(moved);
        sums += off_raster(outline.area(), passing_area * (1.0 + ROUNDING), &back);
        Ok(sums)
    }

    /// Adds up an edge or a point in the values' cell space, which the bent raster at `stage` cuts.
    pub(super) fn along_bent_raster(
        &mut self,
        stage: usize,
        bend: &Bend,
        edge: [Vertex; 2],
        is_areal: bool,
    ) -> Result<Sums> {
        let (grid, map): (Grid, Affine) = (self.readers[stage].other.tree.grid, self.readers[stage].map);
        let own = edge.map(|end| grid.to_coordinates(map.apply(end)));
        let mut stretches =
            Vec::from_iter((own[0] == own[1]).then(|| bend.cell_at(own[0])).flatten().map(|cell| (cell, [0.0, 1.0])));
        Splitter::default().edge((bend, bend.window()), own, &mut |cell, stretch| stretches.push((cell, stretch)));
        let (mut sums, mut passing) = (Sums::default(), 0.0);
        for ((row, col), [start, end]) in stretches {
            let reader = &mut self.readers[stage];
            let Some(factor) = reader.factor_at(row, col)? else { continue };
            let scale = if is_areal { reader.scale_in_cell(bend.plane_area(row, col) / grid.cell_area()) } else { 1.0 };
            let found = self.along_stage(stage + 1, [start, end].map(|share| point_on(edge, share)), is_areal)?;
            sums += found.weighed(factor * scale).scaled(end - start);
            passing += end - start;
        }
        sums += Sums::failing(Some(1.0 - passing).filter(|rest| *rest > ROUNDING).unwrap_or(0.0));
        Ok(sums)
    }
}

impl FeatureWeights<'_> {
    /// What a feature weighs off a bent grid.
    pub(super) fn outside_bent(&mut self, bend: &Bend, shape: &Shape) -> f64 {
        let Some(off) = self.coverer.off_grid(bend, shape, self.weighing.rule) else { return 0.0 };
        let [plane, metres] = if self.is_in_metres() { self.line_lengths(shape) } else { [1.0; 2] };
        off.weight * self.weight_of_cell_near(shape, off.cell_area) * if plane > 0.0 { metres / plane } else { 0.0 }
    }

    /// What cell areas make of a cell in the middle of a shape, given its area in the plane of the CRS.
    fn weight_of_cell_near(&self, shape: &Shape, plane_area: f64) -> f64 {
        let grid = self.weighing.frame.grid;
        match &self.weighing.earth {
            _ if !self.weighing.has_area => 1.0,
            Some(earth) => {
                let middle = boxes::centre(grid.cell_space_bounds(bounds_of(&shape.vertices)));
                earth.cell_area_at(middle).unwrap_or(0.0) * plane_area / grid.cell_area()
            }
            None => plane_area,
        }
    }

    /// What a feature's part in a zone has on a bent grid and off it. `overlay` lets only that zone pass.
    pub(super) fn measure_zone_on_bent(
        &mut self,
        bend: &Bend,
        shape: &Shape,
        overlay: &mut Overlay,
    ) -> Result<Measure> {
        let weighing = self.weighing;
        let (frame, rule) = (&weighing.whole_frame, weighing.rule);
        let (grid, cells) = (&frame.grid, (bend, bend.window()));
        let is_all_on_grid =
            overlay.readers[0].other.tree.grid == *grid || frame.surely_holds(bounds_of(&shape.vertices));
        if is_all_on_grid && !weighing.frame.has_bbox() {
            return Ok(self.unmeasured());
        }
        // Sizes are in cell space, but for `ground`, which is in cells.
        let (mut on_grid, mut ground, mut cell_area) = (0.0, 0.0, 1.0);
        let mut splitter = Splitter::default();
        match self.dimension {
            Dimension::Polygons => {
                splitter.polygon(cells, &outline_of(shape), None, &mut |piece| {
                    let share = overlay.over_piece(grid, &piece)?.passing;
                    ground += share;
                    on_grid += share * piece.cell_area() / grid.cell_area();
                    Ok::<_, crate::Error>(())
                })?;
                cell_area = if ground > 0.0 { on_grid / ground } else { 1.0 };
            }
            Dimension::Lines | Dimension::Points => {
                let mut on_cells = Shape::default();
                for (role, path) in shape.paths() {
                    match role {
                        Role::Points => {
                            on_cells.push(role, path.iter().copied().filter(|&point| bend.cell_at(point).is_some()))
                        }
                        _ => path.array_windows().filter(|&&edge| length(edge) > 0.0).for_each(|&edge| {
                            splitter.edge(cells, edge, &mut |_, ends| {
                                on_cells.push(role, ends.map(|end| point_on(edge, end)))
                            });
                        }),
                    }
                }
                on_grid = self.passing_anywhere(&on_cells, overlay)?;
                ground = on_grid;
            }
        }
        if rule != Rule::Coverage {
            ground = 0.0;
            for &Span { row, left, right, weight } in weighing.coverer(frame).cover(shape, rule) {
                ground += weight * overlay.over_bent_cells(grid, bend, Window::new(row..row + 1, left..right))?.passing;
            }
        }
        let all = self.passing_anywhere(shape, overlay)?;
        let off = if all - on_grid > Measure::NOTHING_BEYOND * all { (all - on_grid) / cell_area } else { 0.0 };
        let outside = off * self.weight_of_cell_near(shape, cell_area * grid.cell_area());
        Ok(Measure { reach: ground + off, outside, ..self.unmeasured() })
    }

    /// The size in cell space of all of a shape's main parts that pass.
    fn passing_anywhere(&self, shape: &Shape, overlay: &mut Overlay) -> Result<f64> {
        if shape.vertices.is_empty() {
            return Ok(0.0);
        }
        let frame = &self.weighing.whole_frame;
        let mut placed = Placed::default();
        placed.set(shape, frame);
        self.passing_within(
            &placed,
            overlay,
            boxes::grown(frame.grid.cell_space_bounds(bounds_of(&shape.vertices)), 1.0),
        )
    }
}
