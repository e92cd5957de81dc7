//! Cells of a curvilinear grid that lie on top of others.
//!
//! Ocean models repeat columns at their seam, and rows along their northern fold. One of each such pair of *twins* is kept.
//! They also squeeze their own poles into land, where a few cells may be turned over. Any more make the grid unusable.

use super::centres::Cell;
use crate::model::bend::{Bend, Chart};
use crate::model::error::Result;
use crate::model::shape::length;

/// So many rows and columns at the grid's edge are its *rim*.
const RIM: i64 = 3;
/// Centres that are nearer to each other than this share of a cell's shortest side are those of twins.
const TWIN_REACH: f64 = 0.2;
/// No more than one cell in so many may be flawed, and of those within the rim that hold data, one in so many.
const CELLS_PER_FLAW: u64 = 20;
const CELLS_PER_FLAW_WITH_DATA: u64 = 2500;

pub(super) struct Found {
    /// The one of each pair that is left out.
    twins: Vec<Cell>,
    /// Turned over, or on top of a cell that is no twin.
    flawed: Vec<Cell>,
}

pub(super) enum Folding {
    Sound,
    /// So many cells that hold data are left out.
    Flawed(usize),
    /// As this cell shows.
    Folded(Cell),
}

/// How many cells lie between a cell and the grid's edge, along its column and along its row.
fn depths(bend: &Bend, (row, col): Cell) -> [i64; 2] {
    let window = bend.window();
    [row.min(window.bottom - 1 - row), col.min(window.right - 1 - col)]
}

/// A grid whose cells all run the same way round can overlap itself only from its edge inward, so it is searched from there.
pub(super) fn find(bend: &Bend, turned: Vec<Cell>) -> Found {
    let window = bend.window();
    // Models compute the inner twin, and copy or mask the outer one.
    let precedence =
        |cell: Cell| (depths(bend, cell).map(|depth| depth.min(2 * RIM)).iter().sum::<i64>(), -cell.1, -cell.0);
    let (mut twins, mut overlapping) = (Vec::new(), Vec::new());
    for depth in 0..(window.height().min(window.width()) + 1) / 2 {
        let [bottom, right] = [window.bottom - 1 - depth, window.right - 1 - depth];
        let across = (depth..=right).flat_map(|col| [(depth, col), (bottom, col)]);
        let mut has_overlaps = false;
        for cell in across.chain((depth + 1..bottom).flat_map(|row| [(row, depth), (row, right)])) {
            let Some((centre, corners)) = bend.centre(cell.0, cell.1).zip(bend.corners(cell.0, cell.1)) else {
                continue;
            };
            let chart = Chart::on_sphere(centre);
            let sides =
                [0, 1, 2, 3].map(|side| length([corners[side], corners[(side + 1) % 4]].map(|end| chart.offset(end))));
            let reach = TWIN_REACH * (sides[0] + sides[2]).min(sides[1] + sides[3]) / 2.0;
            let is_neighbour = |other: &Cell| (other.0 - cell.0).abs().max((other.1 - cell.1).abs()) <= 1;
            for other in bend.cells_over(centre).into_iter().filter(|&other| other != cell) {
                let is_twin =
                    bend.centre(other.0, other.1).is_some_and(|own| length([[0.0; 2], chart.offset(own)]) <= reach);
                // Some files state a cell's coordinates on its border.
                if is_twin || !is_neighbour(&other) {
                    has_overlaps = true;
                    let lesser = if precedence(cell) < precedence(other) { cell } else { other };
                    if is_twin { twins.push(lesser) } else { overlapping.push(lesser) }
                }
            }
        }
        // A grid with this many flaws is refused, wherever the rest are.
        if !has_overlaps && depth + 1 >= RIM || (turned.len() + overlapping.len()) as u64 > window.cells() / 2 {
            break;
        }
    }
    twins.sort_unstable();
    let mut flawed = [turned, overlapping].concat();
    flawed.sort_unstable();
    flawed.dedup();
    Found { twins, flawed }
}

impl Found {
    /// `has_data` is asked for only if there are flaws. It gives a test of a row and a column.
    pub fn judge<Test: Fn(Cell) -> bool>(
        &self,
        bend: &Bend,
        has_data: impl FnOnce() -> Result<Test>,
    ) -> Result<Folding> {
        let cells = bend.window().cells();
        let Some(&first) = self.flawed.first() else { return Ok(Folding::Sound) };
        if self.flawed.len() as u64 > cells / CELLS_PER_FLAW {
            return Ok(Folding::Folded(first));
        }
        let has_data = has_data()?;
        let is_lost = |&cell: &Cell| has_data(cell) && self.twins.binary_search(&cell).is_err();
        let lost: Vec<Cell> = self.flawed.iter().copied().filter(is_lost).collect();
        let mut inner = lost.iter().filter(|&&cell| depths(bend, cell).iter().all(|&depth| depth >= RIM));
        Ok(match inner.nth((cells / CELLS_PER_FLAW_WITH_DATA) as usize) {
            Some(&cell) => Folding::Folded(cell),
            None if lost.is_empty() => Folding::Sound,
            None => Folding::Flawed(lost.len()),
        })
    }

    pub fn left_out(self) -> Vec<Cell> {
        [self.twins, self.flawed].concat()
    }
}
