//! Several files on one grid as one raster.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use zerocopy::IntoBytes;

use super::{Bands, RasterChoice, ascii, file_stem, open_file, sidecar};
use crate::crs;
use crate::model::cells::{CellBlock, with_cells};
use crate::model::error::{Error, Result};
use crate::model::limits::check_raster_size;
use crate::model::monitor::Monitor;
use crate::model::nodata;
use crate::model::source::{RasterSource, RasterSpec};

const WILDCARDS: [char; 3] = ['*', '?', '['];
/// Further tiles are opened anew for each read, to stay under the system's limit on open files.
const MAX_OPEN_TILES: usize = 48;
/// How far, in cells, a tile's corner may lie off the grid. Headers round their coordinates.
const TOLERANCE: f64 = 0.01;

/// The files that `path` matches, by name. `None` if it is not a pattern, or a file has that very name.
pub(super) fn matching_files(path: &Path) -> Result<Option<Vec<PathBuf>>> {
    let Some(pattern) = path.to_str().filter(|text| text.contains(WILDCARDS) && !path.exists()) else {
        return Ok(None);
    };
    let options = glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
    let matches = glob::glob_with(pattern, options).map_err(|cause| {
        Error::input(path, format!("it is no file, nor a pattern ({})", cause.msg), "check the path")
    })?;
    let mut files = Vec::new();
    for file in matches {
        let file = file.map_err(|cause| Error::io(path, cause.into()))?;
        if !file.is_dir() && !sidecar::is_sidecar(&file) {
            files.push(file);
        }
    }
    if files.is_empty() {
        return Err(Error::input(path, "no raster file matches this pattern", "check the path"));
    }
    Ok(Some(files))
}

/// What the pattern's file name has before its first wildcard, or else the nearest folder that has something.
pub(super) fn stem(pattern: &Path) -> String {
    let folders = pattern.ancestors().skip(1).filter_map(|folder| folder.file_name()?.to_str().map(String::from));
    let fixed_start = |name: String| {
        let start = name.split(WILDCARDS).next()?.trim_matches(|c: char| !c.is_alphanumeric());
        (start.chars().count() > 1).then(|| start.to_owned())
    };
    std::iter::once(file_stem(pattern)).chain(folders).find_map(fixed_start).unwrap_or_else(|| "mosaic".into())
}

struct Tile {
    path: PathBuf,
    /// One for each chosen band.
    specs: Vec<RasterSpec>,
    is_ascii: bool,
    top: i64,
    left: i64,
}

impl Tile {
    fn bottom(&self) -> i64 {
        self.top + self.specs[0].rows as i64
    }

    fn right(&self) -> i64 {
        self.left + self.specs[0].cols as i64
    }
}

pub(super) fn open(pattern: &Path, files: &[PathBuf], choice: &RasterChoice, monitor: &Monitor) -> Result<Bands> {
    let (mut tiles, mut variables) = (Vec::<Tile>::new(), Vec::new());
    let mut numbers = ascii::Numbers::default();
    for (done, path) in (0..).zip(files) {
        monitor.progress("opening tiles", done, Some(files.len() as u64))?;
        let bands = open_file(path, choice, monitor)?;
        numbers = numbers.and(bands.numbers.unwrap_or_default());
        let mut specs: Vec<_> = bands.sources.iter().map(|source| source.spec().clone()).collect();
        if !tiles.is_empty() {
            specs[0].palette = Vec::new();
        }
        tiles.push(Tile { path: path.clone(), specs, is_ascii: bands.numbers.is_some(), top: 0, left: 0 });
        variables.push(bands.variable);
    }
    for tile in tiles.iter_mut().filter(|tile| tile.is_ascii) {
        tile.specs[0] = ascii::spec_for(&tile.path, numbers, &Monitor::default())?;
    }
    for index in 1..tiles.len() {
        let (first, tile) = (&tiles[0], &tiles[index]);
        let place = if variables[index] == variables[0] { place(first, tile) } else { Err("variable".into()) };
        (tiles[index].top, tiles[index].left) = place.map_err(|what| {
            let cause = format!("it cannot join {} in a mosaic, as they differ in {what}", first.path.display());
            Error::input(&tile.path, cause, "narrow the pattern, or bring the tiles onto one grid with gdalwarp")
        })?;
    }
    refuse_twins(&tiles)?;
    let transform = move_to_origin(&mut tiles);
    let extent = |edge: fn(&Tile) -> i64| tiles.iter().map(edge).max().unwrap_or(0) as u64;
    let (rows, cols) = (extent(Tile::bottom), extent(Tile::right));
    check_raster_size(pattern, rows, cols)?;

    let tiles: Rc<[Tile]> = tiles.into();
    let band = |band: usize| -> Box<dyn RasterSource> {
        let mut spec = RasterSpec { rows, cols, transform, ..tiles[0].specs[band].clone() };
        // One tile's nodata may be another's data.
        let shares_nodata =
            |tile: &Tile| tile.specs[band].nodata.is_some_and(|own| nodata::is_nodata(own, spec.nodata));
        spec.nodata = spec.nodata.filter(|_| tiles.iter().all(shares_nodata));
        spec.label =
            spec.label.take().filter(|label| tiles.iter().all(|tile| tile.specs[band].label.as_ref() == Some(label)));
        let choice = RasterChoice { band: choice.band.or(Some(band + 1)), ..choice.clone() };
        Box::new(Mosaic { spec, tiles: tiles.clone(), band, choice, open: Vec::new() })
    };
    Ok(Bands { variable: variables.swap_remove(0), ..Bands::new((0..tiles[0].specs.len()).map(band).collect()) })
}

/// The row and column of `tile` on the grid of `first`, or what they differ in.
fn place(first: &Tile, tile: &Tile) -> Result<(i64, i64), String> {
    let (a, b) = (&first.specs[0], &tile.specs[0]);
    if first.specs.len() != tile.specs.len() {
        return Err("the number of bands".into());
    }
    if a.cell_type != b.cell_type {
        return Err(format!("cell type ({} and {})", a.cell_type.name(), b.cell_type.name()));
    }
    if first.specs.iter().zip(&tile.specs).any(|(a, b)| (a.scale, a.offset) != (b.scale, b.offset)) {
        return Err("scale or offset".into());
    }
    if a.crs != b.crs && !a.crs.as_ref().zip(b.crs.as_ref()).is_some_and(|(a, b)| crs::same(a, b)) {
        return Err("CRS".into());
    }
    let (g, t) = (a.transform, b.transform);
    let on_grid = |row: f64, col: f64| {
        let (x, y) = (t[0] - g[0] + col * t[1] + row * t[2], t[3] - g[3] + col * t[4] + row * t[5]);
        let area = g[1] * g[5] - g[2] * g[4];
        ((y * g[1] - x * g[4]) / area - row, (x * g[5] - y * g[2]) / area - col)
    };
    let is_near = |a: (f64, f64), b: (f64, f64)| (a.0 - b.0).abs() <= TOLERANCE && (a.1 - b.1).abs() <= TOLERANCE;
    let shift = on_grid(0.0, 0.0);
    if !is_near(on_grid(b.rows as f64, 0.0), shift) || !is_near(on_grid(0.0, b.cols as f64), shift) {
        return Err("cell size or direction".into());
    }
    if !is_near(shift, (shift.0.round(), shift.1.round())) {
        return Err("where their cell borders lie".into());
    }
    // Tiles this far apart fail the size limit, and their sums cannot overflow before that.
    let whole = |cells: f64| cells.round().clamp(-1e15, 1e15) as i64;
    Ok((whole(shift.0), whole(shift.1)))
}

/// Files of one extent are dates or themes, of which a mosaic would silently keep the last.
fn refuse_twins(tiles: &[Tile]) -> Result<()> {
    let mut seen = std::collections::HashMap::new();
    for tile in tiles {
        if let Some(twin) = seen.insert((tile.top, tile.left, tile.bottom(), tile.right()), &tile.path) {
            let cause = format!("it covers the same cells as {}, so they are not tiles of a mosaic", twin.display());
            return Err(Error::input(&tile.path, cause, "narrow the pattern, or give each its own --raster"));
        }
    }
    Ok(())
}

/// Numbers the tiles' rows and columns from 0, and returns the transform that goes with that.
fn move_to_origin(tiles: &mut [Tile]) -> [f64; 6] {
    let least = |edge: fn(&Tile) -> i64| tiles.iter().map(edge).min().unwrap_or(0);
    let (top, left) = (least(|tile| tile.top), least(|tile| tile.left));
    tiles.iter_mut().for_each(|tile| (tile.top, tile.left) = (tile.top - top, tile.left - left));
    // Each coordinate comes from the tile that needs no rounding for it.
    let origin = |at: usize, edge: fn(&Tile) -> i64| {
        let tile = tiles.iter().find(|tile| edge(tile) == 0).unwrap_or(&tiles[0]);
        let t = tile.specs[0].transform;
        t[at] - tile.left as f64 * t[at + 1] - tile.top as f64 * t[at + 2]
    };
    let t = tiles[0].specs[0].transform;
    [origin(0, |tile| tile.left), t[1], t[2], origin(3, |tile| tile.top), t[4], t[5]]
}

struct Mosaic {
    spec: RasterSpec,
    tiles: Rc<[Tile]>,
    /// Index into each tile's specs.
    band: usize,
    /// Opens that band alone.
    choice: RasterChoice,
    /// Tiles that the next read needs, by index.
    open: Vec<(usize, Box<dyn RasterSource>)>,
}

impl Mosaic {
    fn source_of(&mut self, index: usize) -> Result<Box<dyn RasterSource>> {
        if let Some(at) = self.open.iter().position(|&(open, _)| open == index) {
            return Ok(self.open.swap_remove(at).1);
        }
        let tile = &self.tiles[index];
        let known = &tile.specs[self.band];
        if tile.is_ascii {
            return Ok(ascii::reopen(&tile.path, known.clone()));
        }
        // Its warnings were given when it was first opened.
        let source = open_file(&tile.path, &self.choice, &Monitor::default())?.sources.pop();
        let shape = |spec: &RasterSpec| (spec.rows, spec.cols, spec.cell_type);
        source
            .filter(|source| shape(source.spec()) == shape(known))
            .ok_or_else(|| Error::input(&tile.path, "the file changed while it was read", "try again"))
    }
}

impl RasterSource for Mosaic {
    fn spec(&self) -> &RasterSpec {
        &self.spec
    }

    fn read_rows(&mut self, first: u64, count: u64) -> Result<CellBlock> {
        let (cols, size) = (self.spec.cols as usize, self.spec.cell_type.bytes());
        let mut cells = nodata::filled(self.spec.cell_type, count as usize * cols, self.spec.nodata);
        let mut valid = vec![false; cells.len()];
        let out = with_cells!(&mut cells, cells => cells.as_mut_bytes());
        let (first, end) = (first as i64, (first + count) as i64);
        let tiles = self.tiles.clone();
        for (index, tile) in tiles.iter().enumerate().filter(|(_, tile)| tile.top < end && first < tile.bottom()) {
            let (top, bottom) = (first.max(tile.top), end.min(tile.bottom()));
            let mut source = self.source_of(index)?;
            let mut block = source.read_rows((top - tile.top) as u64, (bottom - top) as u64)?;
            if bottom < tile.bottom() && self.open.len() < MAX_OPEN_TILES {
                self.open.push((index, source));
            }
            let own = &tile.specs[self.band];
            nodata::mask_where(&mut block, |cell| Some(cell) == own.nodata || cell.to_f64().is_nan());
            let flags = block.valid.unwrap_or_else(|| vec![true; block.cells.len()]);
            let mut bytes = with_cells!(&block.cells, cells => cells.as_bytes());
            for (row, flags) in ((top - first) as usize..).zip(flags.chunks(own.cols as usize)) {
                let mut at = row * cols + tile.left as usize;
                for run in flags.chunk_by(|a, b| a == b) {
                    let (run_bytes, rest) = bytes.split_at(run.len() * size);
                    if run[0] {
                        out[at * size..][..run_bytes.len()].copy_from_slice(run_bytes);
                        valid[at..][..run.len()].fill(true);
                    }
                    (at, bytes) = (at + run.len(), rest);
                }
            }
        }
        Ok(CellBlock { cells, valid: valid.contains(&false).then_some(valid) })
    }
}
