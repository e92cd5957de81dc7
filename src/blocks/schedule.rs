//! Cuts the work on a stack into *stages*: a slab of steps in one window, which fits in memory. Slabs come in order, and
//! within each the windows go row by row. That is the order in which files hold their chunks.

use std::ops::Range;

use super::Supply;
use crate::model::window::Window;
use crate::series::LANES;

/// About what the cells of one stage may take. Tests use little, so that their small rasters have many stages.
pub(super) const STAGE_BYTES: u64 = if cfg!(test) { 1 << 14 } else { 1 << 25 };
/// No window has more cells than this, which bounds the list of one feature's weights.
pub(super) const MOST_WINDOW_CELLS: i64 = if cfg!(test) { 1 << 11 } else { 1 << 22 };
const SIDE_AT_HAND: i64 = if cfg!(test) { 32 } else { 1024 };
const MOST_STEPS: u64 = if cfg!(test) { 32 } else { 4096 };
/// A feature that lies in several windows waits with a partial result for each step of the slab.
const MOST_STEPS_OF_SEVERAL_WINDOWS: u64 = if cfg!(test) { 16 } else { 256 };

/// Rectangles of one size that cover a grid.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tiling {
    /// Rows and columns.
    pub shape: [i64; 2],
    /// How far the first rectangle starts before the grid's first row and column.
    pub lead: [i64; 2],
}

impl Tiling {
    pub const fn of_squares(side: i64) -> Self {
        Self { shape: [side; 2], lead: [0; 2] }
    }

    /// The rectangles that a window meets, counted in rectangles.
    pub fn indexes(self, window: Window) -> Window {
        let along = |axis: usize, start: i64, end: i64| {
            let index = |position: i64| (position + self.lead[axis]).div_euclid(self.shape[axis]);
            index(start)..index(end - 1) + 1
        };
        match window.is_empty() {
            true => Window::default(),
            false => Window::new(along(0, window.top, window.bottom), along(1, window.left, window.right)),
        }
    }

    /// The cells of some rectangles.
    pub fn cells(self, indexes: Window) -> Window {
        let border = |axis: usize, index: i64| index * self.shape[axis] - self.lead[axis];
        Window::new(
            border(0, indexes.top)..border(0, indexes.bottom),
            border(1, indexes.left)..border(1, indexes.right),
        )
    }

    /// The whole rectangles that a window meets, row by row.
    pub fn meeting(self, window: Window) -> impl Iterator<Item = Window> {
        let Window { top, bottom, left, right } = self.indexes(window);
        (top..bottom).flat_map(move |row| (left..right).map(move |col| self.cells(Window::of_cell(row, col))))
    }

    /// With rectangles joined until they have about this many cells, and as near to square as they can be on `grid`.
    pub(super) fn joined_up_to(mut self, cells: i64, grid: Window) -> Self {
        let whole = [grid.height(), grid.width()];
        loop {
            let [rows, cols] = [0, 1].map(|axis| self.shape[axis].min(whole[axis]));
            let can_grow = [0, 1].map(|axis| self.shape[axis] - self.lead[axis] < whole[axis]);
            let axis = usize::from(can_grow[1] && (cols <= rows || !can_grow[0]));
            if 2 * rows * cols > cells || !can_grow[axis] {
                return self;
            }
            self.shape[axis] *= 2;
        }
    }

    /// With its rectangles cut into lower ones, if they have more cells than this on `grid`.
    pub(super) fn cut_down_to(mut self, cells: i64, grid: Window) -> Self {
        let cols = self.shape[1].min(grid.width()).max(1);
        while self.shape[0].min(grid.height()) * cols > cells && self.shape[0] > 1 {
            self.shape[0] = (self.shape[0] + 1) / 2;
        }
        self
    }
}

/// How a supply's cells are best loaded.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Chunking {
    /// What is loaded as one.
    pub tiling: Tiling,
    /// What one step of a cell takes while it is loaded.
    pub cell_bytes: f64,
}

impl Chunking {
    /// For supplies on one grid that are loaded together. The first one's tiles stand for all.
    pub fn together(all: impl IntoIterator<Item = Option<Self>>) -> Option<Self> {
        all.into_iter().flatten().reduce(|first, next| Self { cell_bytes: first.cell_bytes + next.cell_bytes, ..first })
    }
}

pub(crate) struct Schedule {
    /// `None` for one window.
    tiling: Option<Tiling>,
    extent: Window,
    /// The steps of a slab, before it is fitted to the chunks.
    depth: u64,
}

impl Schedule {
    /// For the cells of `extent`. With `bounds_windows`, even cells that are at hand are taken a window at a time.
    pub fn new(chunking: Option<Chunking>, extent: Window, bounds_windows: bool) -> Self {
        let extent = if extent.is_empty() { Window::default() } else { extent };
        let at_hand = bounds_windows.then_some(Tiling::of_squares(SIDE_AT_HAND));
        let tiling = chunking.map(|own| own.tiling.cut_down_to(MOST_WINDOW_CELLS, extent)).or(at_hand);
        let tiling = tiling.filter(|tiling| tiling.indexes(extent).cells() > 1);
        let mut depth = if tiling.is_some() { MOST_STEPS_OF_SEVERAL_WINDOWS } else { MOST_STEPS };
        if let Some(Chunking { tiling: Tiling { shape: [rows, cols], .. }, cell_bytes }) = chunking {
            let step_bytes = cell_bytes * (rows.min(extent.height()) * cols.min(extent.width())) as f64;
            // Full runs are worth some more memory.
            let fits = |steps: u64| steps as f64 * step_bytes <= 3.0 * STAGE_BYTES as f64;
            let least = (1..=LANES as u64).rev().find(|&steps| fits(steps)).unwrap_or(1);
            let runs = (STAGE_BYTES as f64 / step_bytes) as u64 / LANES as u64;
            depth = depth.min(runs.saturating_mul(LANES as u64).max(least));
        }
        Self { tiling, extent, depth }
    }

    /// The same with the whole extent as its one window, and no more than a run of steps in a slab.
    pub fn in_one_window(self) -> Self {
        Self { tiling: None, depth: self.depth.min(LANES as u64), ..self }
    }

    /// The same with slabs that stay in the processor's caches, for work that costs nothing more for each slab.
    pub fn with_small_slabs(self, window: Window) -> Self {
        const CELLS: u64 = 1 << 23;
        Self { depth: self.depth.min((CELLS / window.cells().max(1)).max(1).next_multiple_of(LANES as u64)), ..self }
    }

    /// The window that holds a cell of the extent.
    pub fn window_at(&self, row: i64, col: i64) -> Window {
        let own = self.tiling.map(|tiling| tiling.cells(tiling.indexes(Window::of_cell(row, col))));
        own.map_or(self.extent, |window| window.intersection(self.extent))
    }

    pub fn has_one_window(&self) -> bool {
        self.tiling.is_none()
    }

    pub fn windows(&self) -> impl Iterator<Item = Window> + use<> {
        let extent = self.extent;
        let several = self.tiling.into_iter().flat_map(move |tiling| tiling.meeting(extent));
        several.map(move |window| window.intersection(extent)).chain(self.tiling.is_none().then_some(extent))
    }

    /// The end of the slab that starts with `steps`, at a border between chunks of `supply` if it can be.
    pub fn slab_end(&self, steps: Range<u64>, supply: &dyn Supply) -> u64 {
        let end = steps.start.saturating_add(self.depth);
        if end >= steps.end {
            return steps.end;
        }
        let chunk = supply.chunk_of(end);
        if chunk.start > steps.start { chunk.start } else { chunk.end.min(steps.end) }
    }
}
