//! Which features a window has. They come in the order of the R-tree, in which neighbours share their leaves.

use crate::cover::Frame;
use crate::model::error::Result;
use crate::model::grid::{Bounds, cells_of};
use crate::model::window::Window;
use crate::query::VectorSide;

/// The features that are to be worked out.
pub(super) enum Candidates<'a> {
    /// Those with no geometry, or off the raster, too.
    All,
    /// Those within whose box this says that anything can matter.
    Within(&'a mut dyn FnMut(Bounds) -> Result<bool>),
    These(&'a [(u32, Bounds)]),
}

/// Where features are looked for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Region {
    /// The sweep has one window, which takes every feature.
    Everywhere,
    Window(Window),
    /// The features that no window has.
    Nowhere,
}

/// A feature, or its piece in one window.
#[derive(Clone, Copy)]
pub(super) struct Visit {
    pub fid: u32,
    /// The sides of its box within the window, in cells. They are 0 unless they were asked for.
    pub sides: [u32; 2],
    /// No earlier window has any of it.
    pub is_first: bool,
    pub is_last: bool,
}

impl Visit {
    pub fn is_whole(self) -> bool {
        self.is_first && self.is_last
    }

    /// Of a feature whose cells lie in `hull`, if `region` has it.
    pub fn of(fid: u32, hull: Window, region: Region) -> Option<Self> {
        let (cells, is_first, is_last) = match region {
            Region::Everywhere => (hull, true, true),
            Region::Nowhere if hull.is_empty() => (hull, true, true),
            Region::Window(window) if !hull.intersection(window).is_empty() => {
                let is_first = window.holds(hull.top, hull.left);
                (hull.intersection(window), is_first, window.holds(hull.bottom - 1, hull.right - 1))
            }
            Region::Nowhere | Region::Window(_) => return None,
        };
        Some(Self { fid, sides: [cells.height() as u32, cells.width() as u32], is_first, is_last })
    }
}

impl Candidates<'_> {
    /// Gives `take` each that `region` has. Without `with_sides`, a visit may not know its sides.
    pub fn each(
        &mut self,
        (vector, frame): (&VectorSide, &Frame),
        region: Region,
        with_sides: bool,
        take: &mut dyn FnMut(Visit) -> Result<()>,
    ) -> Result<()> {
        let needs_hulls = with_sides || region != Region::Everywhere;
        let hull = |bounds: Bounds| if needs_hulls { frame.hull(bounds) } else { Window::default() };
        let mut visit = |fid: u32, hull: Window| Visit::of(fid, hull, region).map_or(Ok(()), &mut *take);
        let mut keep_box = match self {
            Self::These(features) => return features.iter().try_for_each(|&(fid, bounds)| visit(fid, hull(bounds))),
            Self::Within(keep_box) => Some(keep_box),
            Self::All => None,
        };
        let may_have = |bounds: Bounds| match region {
            Region::Everywhere => true,
            Region::Window(window) => !frame.hull(bounds).intersection(window).is_empty(),
            Region::Nowhere if frame.grid.is_bent() => true,
            Region::Nowhere => {
                let cells = cells_of(frame.grid.cell_space_bounds(bounds));
                cells.intersection(frame.window) != cells
            }
        };
        let mut features = vector.features();
        let mut with_geometry = 0;
        let mut stack = Vec::from_iter(vector.layer.root().filter(|&root| vector.has_node(root)));
        while let Some(id) = stack.pop() {
            let node = features.node(id)?;
            let first_child = stack.len();
            with_geometry += if id.height == 0 { node.count() as u64 } else { 0 };
            for entry in 0..node.count() {
                let bounds = node.bounds(entry);
                let takes_part = match id.height {
                    0 => vector.keeps(node.fid(entry)),
                    _ => vector.has_node(node.child(entry)) && may_have(bounds),
                };
                if !takes_part || !keep_box.as_mut().map_or(Ok(true), |keep_box| keep_box(bounds))? {
                    continue;
                }
                if id.height == 0 { visit(node.fid(entry), hull(bounds))? } else { stack.push(node.child(entry)) }
            }
            // In the order of the file.
            stack[first_child..].reverse();
        }
        let takes_the_rest = keep_box.is_none() && vector.is_first_part && !matches!(region, Region::Window(_));
        if takes_the_rest && with_geometry < vector.layer.len {
            for fid in (0..vector.layer.len as u32).filter(|&fid| vector.keeps(fid)) {
                if !features.has_geometry(fid)? {
                    visit(fid, Window::default())?;
                }
            }
        }
        Ok(())
    }
}
