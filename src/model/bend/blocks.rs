//! A quadtree of boxes around square blocks of cells, which finds the cells in a place.
//!
//! A mesh keeps a box for each block of 4 x 4 cells and each above, about 3 bytes a cell. On axes, boxes are worked out.
//! A box's longitudes may be on any turn, so two boxes are compared under each shift by whole turns.

use super::chart::{TURN, nearest_turn};
use super::{Bend, Interval, Lattice};
use crate::model::grid::{Bounds, NO_BOUNDS, SNAP, union};
use crate::model::window::Window;

/// The level of the smallest blocks above single cells.
const LOWEST: u32 = 2;
/// No longitude that means anything is more turns than this from another.
const MOST_TURNS: f64 = 4.0;

/// A square of `1 << level` cells a side, less what lies off the raster.
#[derive(Clone, Copy)]
pub(crate) struct Block {
    pub window: Window,
    level: u32,
}

impl Block {
    pub fn is_cell(self) -> bool {
        self.level == 0
    }

    pub fn children(self) -> impl Iterator<Item = Self> {
        let level = if self.level == LOWEST { 0 } else { self.level - 1 };
        let (window, side) = (self.window, 1 << level);
        let starts = move |first: i64, end: i64| (first..end).step_by(side as usize);
        starts(window.top, window.bottom).flat_map(move |top| {
            starts(window.left, window.right).map(move |left| Self {
                window: Window::new(top..top + side, left..left + side).intersection(window),
                level,
            })
        })
    }
}

/// Where a block lies.
#[derive(Clone, Copy)]
pub(crate) struct Extent {
    /// Around its cells and their centres.
    pub bounds: Bounds,
    /// Every cell of it has a place.
    pub is_complete: bool,
    /// Ground that no cell has may lie next to its cells.
    is_ragged: bool,
}

impl Extent {
    const NOTHING: Self = Self { bounds: NO_BOUNDS, is_complete: true, is_ragged: false };

    /// Of blocks of a mesh.
    fn union(self, other: Self) -> Self {
        Self {
            bounds: union_on_sphere(self.bounds, other.bounds),
            is_complete: self.is_complete && other.is_complete,
            is_ragged: self.is_ragged || other.is_ragged,
        }
    }
}

#[inline]
fn union_on_sphere(one: Bounds, other: Bounds) -> Bounds {
    if one[0] > one[2] || other[0] > other[2] {
        return union(one, other);
    }
    let middle = other[0].midpoint(other[2]);
    let shift = nearest_turn(middle, one[0].midpoint(one[2])) - middle;
    let both = union(one, [other[0] + shift, other[1], other[2] + shift, other[3]]);
    if both[2] - both[0] < TURN { both } else { [-TURN / 2.0, both[1], TURN / 2.0, both[3]] }
}

/// What is known of the blocks without a look at their cells.
#[derive(Default)]
pub(super) struct Levels {
    /// Of a mesh: each level from the lowest, row by row.
    extents: Vec<Vec<Extent>>,
    /// Of axes: all the cells of this window have a place, and touch their neighbours.
    seamless: Window,
}

impl Levels {
    pub fn of(bend: &Bend) -> Self {
        if let Lattice::Axes { cols, rows, .. } = &bend.lattice {
            let seamless = |axis: &[Interval]| {
                let is_broken =
                    |at: usize| axis[at].start == axis[at].end || at > 0 && axis[at].start != axis[at - 1].end;
                0..(0..axis.len()).position(is_broken).unwrap_or(axis.len()) as i64
            };
            return Self { extents: Vec::new(), seamless: Window::new(seamless(rows), seamless(cols)) };
        }
        let blocks = bend.window().coarsened(LOWEST);
        let places = blocks.rows().flat_map(|row| (0..blocks.right).map(move |col| (row, col)));
        Self::above(places.map(|(row, col)| lowest_extent(bend, row, col)).collect(), bend)
    }

    /// After some cells of a mesh have changed.
    pub fn renewed(mut self, bend: &Bend, cells: &[(i64, i64)]) -> Self {
        self.extents.truncate(1);
        let Some(mut lowest) = self.extents.pop() else { return self };
        let width = bend.window().coarsened(LOWEST).right;
        for (row, col) in cells.iter().map(|(row, col)| (row >> LOWEST, col >> LOWEST)) {
            lowest[(row * width + col) as usize] = lowest_extent(bend, row, col);
        }
        Self::above(lowest, bend)
    }

    fn above(lowest: Vec<Extent>, bend: &Bend) -> Self {
        let mut extents = vec![lowest];
        for level in LOWEST..bend.root().level {
            let [below, blocks] = [level, level + 1].map(|level| bend.window().coarsened(level));
            let mut parents = vec![Extent::NOTHING; blocks.cells() as usize];
            for (index, &child) in (0..).zip(&extents[extents.len() - 1]) {
                let parent = &mut parents[(index / below.right / 2 * blocks.right + index % below.right / 2) as usize];
                *parent = parent.union(child);
            }
            extents.push(parents);
        }
        Self { extents, seamless: Window::default() }
    }
}

fn lowest_extent(bend: &Bend, row: i64, col: i64) -> Extent {
    let window = Window::new(row << LOWEST..(row + 1) << LOWEST, col << LOWEST..(col + 1) << LOWEST);
    let cells = Block { window: window.intersection(bend.window()), level: LOWEST }.children();
    cells.map(|cell| bend.extent(cell)).fold(Extent::NOTHING, Extent::union)
}

impl Bend {
    pub fn root(&self) -> Block {
        let window = self.window();
        let level = (window.height().max(window.width()) as u64).next_power_of_two().ilog2();
        Block { window, level: level.max(LOWEST) }
    }

    #[inline]
    pub fn extent(&self, Block { window, level }: Block) -> Extent {
        let (raster, Window { top, bottom, left, right }) = (self.window(), window);
        let is_on_rim = top == 0 || left == 0 || bottom == raster.bottom || right == raster.right;
        match &self.lattice {
            Lattice::Axes { cols, rows, .. } => {
                let span = |axis: &[Interval], first: i64, end: i64| {
                    let [from, to] = [axis[first as usize].start, axis[end as usize - 1].end];
                    [from.min(to), from.max(to)]
                };
                let [[west, east], [south, north]] = [span(cols, left, right), span(rows, top, bottom)];
                let is_complete = window.intersection(self.levels.seamless) == window;
                Extent { bounds: [west, south, east, north], is_complete, is_ragged: is_on_rim || !is_complete }
            }
            Lattice::Mesh(mesh) if level == 0 => {
                let bounds = self.cell_bounds(top, left);
                let is_complete = bounds[0] <= bounds[2];
                let is_beside_gap = [(-1, 0), (1, 0), (0, -1), (0, 1)]
                    .into_iter()
                    .any(|(down, across)| self.centre(top + down, left + across).is_none());
                let has_own_corners = mesh.own_corners_of(top as usize, left as usize).is_some();
                Extent { bounds, is_complete, is_ragged: is_beside_gap || has_own_corners }
            }
            Lattice::Mesh(_) => {
                let index = (top >> level) * raster.coarsened(level).right + (left >> level);
                self.levels.extents[(level - LOWEST) as usize][index as usize]
            }
        }
    }

    /// A block's box, with room for snapping. It has no sides to the east and west if it goes round the Earth.
    #[inline]
    pub fn reach(&self, block: Block) -> Bounds {
        let [west, south, east, north] = match block.level {
            0 => self.cell_bounds(block.window.top, block.window.left),
            _ => self.extent(block).bounds,
        };
        if west > east {
            return NO_BOUNDS;
        }
        let [across, up] = [east - west, north - south].map(|size| 8.0 * SNAP * size);
        if self.is_lon_lat() && east - west + 2.0 * across >= TURN {
            return [f64::NEG_INFINITY, south - up, f64::INFINITY, north + up];
        }
        [west - across, south - up, east + across, north + up]
    }

    /// What must be added to the longitudes of one box, for each copy of it that meets another.
    #[inline]
    pub fn shifts(&self, moved: Bounds, fixed: Bounds) -> impl Iterator<Item = f64> + use<> {
        let [least, most] = [fixed[0] - moved[2], fixed[2] - moved[0]];
        let turns = if !(moved[1] <= fixed[3] && moved[3] >= fixed[1] && least <= most) {
            0..0
        } else if self.is_lon_lat() && least.is_finite() && least.abs().max(most.abs()) >= TURN / 2.0 {
            (least / TURN).ceil().max(-MOST_TURNS) as i32..(most / TURN).floor().min(MOST_TURNS) as i32 + 1
        } else {
            0..i32::from(least <= 0.0 && most >= 0.0)
        };
        turns.map(|turns| f64::from(turns) * TURN)
    }

    #[inline]
    pub fn meet(&self, one: Bounds, other: Bounds) -> bool {
        self.shifts(one, other).next().is_some()
    }

    /// Shows `enters` each block with its [reach](Self::reach), from the root down into those for which it says so.
    pub fn walk(&self, enters: &mut impl FnMut(Block, Bounds) -> bool) {
        self.walk_from(self.root(), enters);
    }

    fn walk_from(&self, block: Block, enters: &mut impl FnMut(Block, Bounds) -> bool) {
        if enters(block, self.reach(block)) && !block.is_cell() {
            block.children().for_each(|child| self.walk_from(child, enters));
        }
    }

    /// Shows `take` windows that between them hold every cell whose box meets `bounds`.
    pub fn windows_meeting(&self, bounds: Bounds, mut take: impl FnMut(Window)) {
        self.walk(&mut |block, reach| {
            let Some(shift) = self.shifts(bounds, reach).next() else { return false };
            let is_within = bounds[0] + shift <= reach[0]
                && bounds[2] + shift >= reach[2]
                && bounds[1] <= reach[1]
                && bounds[3] >= reach[3];
            if is_within || block.is_cell() {
                take(block.window);
            }
            !is_within
        });
    }

    /// The window around the cells whose boxes meet `bounds`.
    pub fn hull(&self, bounds: Bounds) -> Window {
        let mut hull = Window::default();
        self.walk(&mut |block, reach| {
            let adds = block.window.intersection(hull) != block.window && self.meet(bounds, reach);
            if adds && block.is_cell() {
                hull = hull.hull(block.window);
            }
            adds
        });
        hull
    }

    /// Whether something within a box may lie partly on cells and partly off them.
    pub fn has_rim_in(&self, bounds: Bounds) -> bool {
        let mut has_rim = false;
        self.walk(&mut |block, reach| {
            let is_near = !has_rim && self.meet(bounds, reach) && self.extent(block).is_ragged;
            has_rim |= is_near && block.is_cell();
            is_near
        });
        has_rim
    }

    /// The box around a window's cells. Its middle is within half a turn of longitude 0.
    pub fn bounds_of(&self, window: Window) -> Bounds {
        let join = if self.is_lon_lat() { union_on_sphere } else { union };
        let mut bounds = NO_BOUNDS;
        self.walk(&mut |block, _| {
            let shared = block.window.intersection(window);
            if shared == block.window {
                bounds = join(bounds, self.extent(block).bounds);
            }
            shared != block.window && !shared.is_empty()
        });
        let middle = bounds[0].midpoint(bounds[2]);
        let shift = if self.is_lon_lat() && middle.is_finite() { nearest_turn(middle, 0.0) - middle } else { 0.0 };
        [bounds[0] + shift, bounds[1], bounds[2] + shift, bounds[3]]
    }

    /// No cell's box is wider or higher than the first two. The third is the greatest width along a parallel, in degrees
    /// of the equator; or in the plane, the first again.
    pub fn largest_cell(&self) -> [f64; 3] {
        if let Lattice::Axes { cols, rows, .. } = &self.lattice {
            let widest = |axis: &[Interval]| axis.iter().map(|own| (own.end - own.start).abs()).fold(0.0, f64::max);
            return [widest(cols), widest(rows), widest(cols)];
        }
        let mut largest = [0.0f64; 3];
        for [west, south, east, north] in self.levels.extents[0].iter().map(|extent| extent.bounds) {
            if west <= east {
                let sizes = [east - west, north - south, (east - west) * 0f64.clamp(south, north).to_radians().cos()];
                largest = [0, 1, 2].map(|index| largest[index].max(sizes[index]));
            }
        }
        largest
    }
}
