//! Which cells a geometry selects, and with what weight. Knows no file and no tree.
//!
//! The work follows a shape's outline, as in a scanline rasteriser: edges add to the cells that they cross, and a
//! sweep along each row fills in what lies between them. There are three sweeps, which give the same cells:
//!
//! | sweep | for | cost |
//! |---|---|---|
//! | [`Silhouette`] | cells with no weights | a word for 64 cells of the box |
//! | [`TileSweep`] | weights | a SIMD lane for each cell of the tiles on the outline |
//! | `SpanSweep` | anything, however large or sparse | sorting the outline's cells; the inside is free |
//!
//! On a [`bent`] grid, a shape is cut at the cells' borders instead.

mod bent;
mod coverer;
mod cut;
mod edges;
mod frame;
mod outline;
mod outside;
mod paths;
mod quad;
mod silhouette;
mod spans;
mod tiles;

pub(crate) use bent::{Piece, Splitter};
pub(crate) use coverer::{Cover, Coverer};
pub(crate) use frame::Frame;
pub(crate) use outline::{Outline, Side};
pub(crate) use silhouette::Silhouette;
pub(crate) use tiles::{Tile, TileSweep};

/// Which cells a feature selects. `docs/cell-rules.md` has the details and a picture.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Rule {
    /// Cells that a polygon overlaps, weighted by the fraction covered; cells that hold some of a line,
    /// weighted by that length in CRS units; the cell that holds a point.
    #[default]
    Coverage,
    /// The same cells, each with weight 1.
    Touched,
    /// Cells whose centre is inside a polygon. Lines and points are as for `Touched`.
    Center,
}

impl Rule {
    /// The rule for a query that uses no weights, in which `Coverage` takes every part of a feature.
    pub(crate) fn unweighted(self) -> Self {
        if self == Self::Coverage { Self::Touched } else { self }
    }
}

/// The cells `left..right` of one row, each with the same weight.
///
/// Lists of spans are sorted and do not overlap, and neighbours of weight 1 are joined.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Span {
    pub row: i64,
    pub left: i64,
    pub right: i64,
    pub weight: f64,
}

impl Span {
    pub fn total_weight(&self) -> f64 {
        (self.right - self.left) as f64 * self.weight
    }
}

#[cfg(test)]
mod tests;
