//! Sorts tiles onto the grids that they lie on, and puts those in the order in which they supply the ground.

use super::place_on_grid;
use crate::crs;
use crate::model::grid::Grid;
use crate::model::limits::MAX_GRIDS;
use crate::model::source::RasterSpec;
use crate::model::surface::Surface;
use crate::model::window::Window;

const METRES_PER_DEGREE: f64 = 111_320.0;

/// The tiles of one grid. Each has its index, and its cells counted from the corner of the first.
pub(crate) type OnOneGrid = Vec<(usize, Window)>;

/// A tile that cannot join the others, by its index.
pub(crate) enum Misfit {
    /// Only one of it and the first has a CRS.
    Crs(usize),
    /// It and the first lie on different grids, and one of those is bent.
    Bent(usize),
    TooManyGrids(usize),
}

impl Misfit {
    /// The tile's index, the cause and the remedy. `first` is what to call the first tile.
    pub fn explained(self, first: impl std::fmt::Display) -> (usize, String, &'static str) {
        match self {
            Self::Crs(index) => (
                index,
                format!("it cannot join {first}, as only one of them has a CRS"),
                "leave it out, or give the other its CRS with gdal_edit",
            ),
            Self::Bent(index) => (
                index,
                format!(
                    "it cannot join {first}, as they differ in where their cells lie, and not both are on even grids"
                ),
                "make it a layer of its own",
            ),
            Self::TooManyGrids(index) => (
                index,
                format!("it and the files before it lie on more than {MAX_GRIDS} grids, which is the limit"),
                "take fewer files at a time",
            ),
        }
    }
}

/// The grid with the smallest cells comes first. Grids with cells of one size are in the order of their first tiles.
pub(crate) fn sort_onto_grids(tiles: &[&RasterSpec]) -> Result<Vec<OnOneGrid>, Misfit> {
    // Telling two CRSs apart is slow, so each spelling is compared once. It is kept with the first that means the same.
    let mut spellings: Vec<(&str, usize)> = Vec::new();
    let mut grids: Vec<(Option<usize>, OnOneGrid)> = Vec::new();
    for (index, &tile) in tiles.iter().enumerate() {
        if tile.crs.is_some() != tiles[0].crs.is_some() {
            return Err(Misfit::Crs(index));
        }
        let system = tile.crs.as_deref().map(|own| match spellings.iter().find(|(known, _)| *known == own) {
            Some(&(_, system)) => system,
            None => {
                let system = spellings.iter().position(|(known, _)| crs::same(known, own)).unwrap_or(spellings.len());
                spellings.push((own, system));
                system
            }
        });
        let cells = |(top, left): (i64, i64)| Window::new(top..top + tile.rows as i64, left..left + tile.cols as i64);
        let mut in_its_crs = grids.iter_mut().filter(|(own, _)| *own == system);
        match in_its_crs.find_map(|(_, known)| Some((place_on_grid(tiles[known[0].0], tile).ok()?, known))) {
            Some((corner, known)) => known.push((index, cells(corner))),
            None if index > 0 && (tile.bend.is_some() || tiles[0].bend.is_some()) => return Err(Misfit::Bent(index)),
            None => grids.push((system, vec![(index, cells((0, 0)))])),
        }
        if grids.len() > MAX_GRIDS {
            return Err(Misfit::TooManyGrids(index));
        }
    }
    let mut grids = Vec::from_iter(grids.into_iter().map(|(_, grid)| grid));
    grids.sort_by_cached_key(|grid| coarseness(tiles[grid[0].0]));
    Ok(grids)
}

/// Rises with the area of a cell, in steps of a thousandth, so that rounded headers do not decide the order.
fn coarseness(tile: &RasterSpec) -> i64 {
    let metres_per_unit = match tile.crs.as_deref().map(crs::surface) {
        Some(Surface::Plane { metres_per_unit }) => metres_per_unit,
        Some(Surface::LonLat { .. }) => METRES_PER_DEGREE,
        Some(Surface::WebMercator | Surface::Unknown) | None => 1.0,
    };
    let area = Grid::new(tile.rows, tile.cols, tile.transform).map_or(1.0, |grid| grid.cell_area());
    (1000.0 * (area * metres_per_unit.powi(2)).ln()).round() as i64
}

/// Whether two files cover the same box in one CRS, as the resolutions of one product or the themes of one place do.
pub(crate) fn have_one_extent(a: &RasterSpec, b: &RasterSpec) -> bool {
    let grid = |spec: &RasterSpec| Grid::new(spec.rows, spec.cols, spec.transform);
    grid(a).zip(grid(b)).is_some_and(|(one, other)| one.has_extent_of(&other))
        && a.crs.as_ref().zip(b.crs.as_ref()).is_none_or(|(a, b)| crs::same(a, b))
}
