//! Cuts polygons and lines into pieces, each within one cell of a bent grid.
//!
//! A polygon is clipped to the box of each block on the way down the grid's tree. So the work follows its outline, and a
//! block that it holds is taken whole.

use crate::cover::Outline;
use crate::model::bend::{Bend, Block, CellShape, Part};
use crate::model::grid::{Bounds, SNAP, bounds_of, corners, holds};
use crate::model::shape::{Vertex, point_on};
use crate::model::window::Window;

/// Less than this of a cell is rounding.
const NO_SHARE: f64 = SNAP * SNAP;
/// How far a centre is moved, in cells, to decide one that lies on an edge: a hair east, and a far smaller hair south.
const HAIR: Vertex = [SNAP, -SNAP / 1024.0];

/// What a polygon has of one part of a cell.
pub(crate) struct Piece<'a> {
    pub row: i64,
    pub col: i64,
    /// Its longitudes may be whole turns from the polygon's.
    pub outline: &'a Outline,
    /// Of the whole cell.
    pub share: f64,
}

impl Piece<'_> {
    /// The area that the whole cell would have in the plane, at this piece's scale.
    pub fn cell_area(&self) -> f64 {
        self.outline.area() / self.share
    }
}

/// What the descent of a polygon comes upon.
enum Met<'a> {
    /// A block that lies wholly inside.
    Inside(Window),
    /// A cell that may hold some of this much of the polygon, whose box follows.
    Cell(Block, &'a Outline, Bounds),
}

/// One thread's working memory. Every method keeps to the cells of a window.
#[derive(Default)]
pub(crate) struct Splitter {
    /// One for each level of the tree, and a spare.
    outlines: Vec<Outline>,
    clipper: CellClipper,
}

impl Splitter {
    /// Shows `take` the pieces of a polygon. Any `take_inside` is shown the blocks that lie wholly in it, in their place.
    pub fn polygon<E>(
        &mut self,
        (bend, window): (&Bend, Window),
        outline: &Outline,
        mut take_inside: Option<&mut dyn FnMut(Window)>,
        take: &mut dyn FnMut(Piece) -> Result<(), E>,
    ) -> Result<(), E> {
        let Self { outlines, clipper } = self;
        descend((bend, window), bend.root(), (outline, outline.bounds()), outlines, &mut |met| match met {
            Met::Cell(cell, outline, bounds) => clipper.clip(bend, cell.window, (outline, bounds), take),
            Met::Inside(cells) => match &mut take_inside {
                Some(take_inside) => {
                    take_inside(cells);
                    Ok(())
                }
                None => clipper.whole_cells(bend, cells, take),
            },
        })
    }

    /// Shows `take` the parts of some whole cells.
    pub fn whole_cells<E>(
        &mut self,
        (bend, window): (&Bend, Window),
        take: &mut dyn FnMut(Piece) -> Result<(), E>,
    ) -> Result<(), E> {
        self.clipper.whole_cells(bend, window, take)
    }

    /// Shows `take` windows of the cells whose centres lie in a polygon.
    pub fn centres(&mut self, (bend, window): (&Bend, Window), outline: &Outline, take: &mut dyn FnMut(Window)) {
        let Ok(()) =
            descend((bend, window), bend.root(), (outline, outline.bounds()), &mut self.outlines, &mut |met| {
                match met {
                    Met::Inside(cells) => take(cells),
                    Met::Cell(cell, outline, bounds) if holds_centre(bend, cell, (outline, bounds)) => {
                        take(cell.window)
                    }
                    Met::Cell(..) => {}
                }
                Ok::<_, std::convert::Infallible>(())
            });
    }

    /// Shows `take` each cell that holds some length of an edge, with the shares of the edge at which that starts and ends.
    pub fn edge(
        &mut self,
        (bend, window): (&Bend, Window),
        edge: [Vertex; 2],
        take: &mut dyn FnMut((i64, i64), [f64; 2]),
    ) {
        let bounds = bounds_of(&edge);
        let moved = |shift: f64| edge.map(|[x, y]| [x + shift, y]);
        let shape = &mut self.clipper.shape;
        bend.walk(&mut |block, reach| {
            let is_near = edge[0] != edge[1]
                && !block.window.intersection(window).is_empty()
                && bend.shifts(bounds, reach).any(|shift| passes_through(moved(shift), reach));
            if !(is_near && block.is_cell()) {
                return is_near;
            }
            let cell = (block.window.top, block.window.left);
            bend.shape_of(cell.0, cell.1, shape);
            for (index, part) in shape.parts.iter().enumerate() {
                for edge in bend.shifts(bounds, with_room(part.bounds())).map(moved) {
                    let Some(([start, end], is_on_border)) = stretch_in(part, edge) else { continue };
                    if !is_on_border || bend.part_at(point_on(edge, start.midpoint(end))) == Some((cell, index)) {
                        take(cell, [start, end]);
                    }
                }
            }
            false
        });
    }
}

fn descend<E>(
    (bend, window): (&Bend, Window),
    block: Block,
    (outline, bounds): (&Outline, Bounds),
    spares: &mut Vec<Outline>,
    take: &mut dyn FnMut(Met) -> Result<(), E>,
) -> Result<(), E> {
    if block.window.intersection(window).is_empty() {
        return Ok(());
    }
    let reach = bend.reach(block);
    if !bend.meet(bounds, reach) {
        return Ok(());
    }
    if block.is_cell() {
        return take(Met::Cell(block, outline, bounds));
    }
    if holds(reach, bounds) {
        return block.children().try_for_each(|child| descend((bend, window), child, (outline, bounds), spares, take));
    }
    let [mut clipped, mut copy, mut spare] = [(); 3].map(|()| spares.pop().unwrap_or_default());
    clipped.clear();
    for shift in bend.shifts(bounds, reach) {
        copy.set_moved(outline, |[x, y]| [x + shift, y]);
        copy.clip(reach, &mut spare);
        clipped.append(&copy);
    }
    spares.extend([copy, spare]);
    let is_on_side =
        |[from, to]: &[Vertex; 2]| (0..4).any(|side| from[side % 2] == reach[side] && to[side % 2] == reach[side]);
    let is_crossed = !clipped.edges().all(is_on_side);
    let is_full = !is_crossed && clipped.area() > Part::of_box(reach).area() / 2.0;
    if is_full && bend.extent(block).is_complete {
        take(Met::Inside(block.window.intersection(window)))?;
    } else if is_crossed || is_full {
        let bounds = clipped.bounds();
        block.children().try_for_each(|child| descend((bend, window), child, (&clipped, bounds), spares, take))?;
    }
    spares.push(clipped);
    Ok(())
}

#[derive(Default)]
struct CellClipper {
    shape: CellShape,
    piece: Outline,
    spare: Outline,
}

impl CellClipper {
    fn whole_cells<E>(
        &mut self,
        bend: &Bend,
        window: Window,
        take: &mut dyn FnMut(Piece) -> Result<(), E>,
    ) -> Result<(), E> {
        for (row, col) in window.rows().flat_map(|row| (window.left..window.right).map(move |col| (row, col))) {
            bend.shape_of(row, col, &mut self.shape);
            let size = self.shape.size();
            for part in &self.shape.parts {
                self.piece.set_ring(part.0);
                take(Piece { row, col, outline: &self.piece, share: self.shape.size_of_part(part) / size })?;
            }
        }
        Ok(())
    }

    fn clip<E>(
        &mut self,
        bend: &Bend,
        Window { top: row, left: col, .. }: Window,
        (outline, bounds): (&Outline, Bounds),
        take: &mut dyn FnMut(Piece) -> Result<(), E>,
    ) -> Result<(), E> {
        let Self { shape, piece, spare } = self;
        bend.shape_of(row, col, shape);
        let size = shape.size();
        for part in &shape.parts {
            for shift in bend.shifts(bounds, part.bounds()) {
                piece.set_moved(outline, |[x, y]| [x + shift, y]);
                for side in part.sides() {
                    spare.set_inside(piece, |vertex| side.depth(vertex));
                    std::mem::swap(piece, spare);
                }
                let is_on_border = |edge: &[Vertex; 2]| {
                    part.sides().any(|side| edge.iter().all(|&end| side.snapped_depth(end) == 0.0))
                };
                // An outline that keeps to the borders, but for snapping, takes all of the part or none of it.
                if piece.edges().all(is_on_border) {
                    if piece.area() < part.area() / 2.0 {
                        continue;
                    }
                    piece.set_ring(part.0);
                }
                let share = piece.rings().map(|ring| shape.size_of(ring)).sum::<f64>().abs() / size;
                if share > NO_SHARE {
                    take(Piece { row, col, outline: piece, share })?;
                }
            }
        }
        Ok(())
    }
}

fn holds_centre(bend: &Bend, cell: Block, (outline, bounds): (&Outline, Bounds)) -> bool {
    let Some([x, y]) = bend.centre(cell.window.top, cell.window.left) else { return false };
    let [west, south, east, north] = bend.extent(cell).bounds;
    let (x, hair) = (x + HAIR[0] * (east - west), HAIR[1] * (north - south));
    // Nothing lies south of the South Pole.
    let y = if bend.is_lon_lat() && y + hair < -90.0 { y - hair } else { y + hair };
    bend.shifts([x, y, x, y], bounds).any(|shift| {
        let lies_east = |&&[from, to]: &&[Vertex; 2]| {
            (from[1] > y) != (to[1] > y)
                && from[0] + (to[0] - from[0]) * ((y - from[1]) / (to[1] - from[1])) > x + shift
        };
        outline.edges().filter(lies_east).count() % 2 == 1
    })
}

fn with_room([west, south, east, north]: Bounds) -> Bounds {
    let room = SNAP * (east - west + north - south);
    [west - room, south - room, east + room, north + room]
}

/// Whether the line of an edge passes through a box, which the edge's own box is known to meet.
fn passes_through([from, to]: [Vertex; 2], bounds: Bounds) -> bool {
    let turns = corners(bounds).map(|[x, y]| (to[0] - from[0]) * (y - from[1]) - (to[1] - from[1]) * (x - from[0]));
    !(turns.iter().all(|&turn| turn > 0.0) || turns.iter().all(|&turn| turn < 0.0))
}

/// The shares of an edge between which it lies in a part, by Cyrus and Beck's method, and whether it runs along a border.
pub(super) fn stretch_in(part: &Part, edge: [Vertex; 2]) -> Option<([f64; 2], bool)> {
    let [mut start, mut end] = [0.0f64, 1.0];
    let (mut is_on_border, mut cells_crossed) = (false, 0.0f64);
    for side in part.sides() {
        let [first, last] = edge.map(|end| side.snapped_depth(end));
        cells_crossed = cells_crossed.max((first - last).abs());
        match (first < 0.0, last < 0.0) {
            (true, true) => return None,
            (true, false) => start = start.max(first / (first - last)),
            (false, true) => end = end.min(first / (first - last)),
            (false, false) => is_on_border |= first == 0.0 && last == 0.0,
        }
    }
    // An edge that passes this near a corner passes through it.
    (end - start > SNAP / cells_crossed.max(1.0) / 8.0).then_some(([start, end], is_on_border))
}
