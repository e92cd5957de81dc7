//! Several files as one raster, with a [panel](crate::model::panels) for each grid if they lie on several.

mod grids;
mod source;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

pub(crate) use self::grids::{have_one_extent, sort_onto_grids};
use self::source::Mosaic;
use super::{Bands, RasterChoice, ascii, file_stem, open_file, sidecar, unpack};
use crate::crs;
use crate::model::error::{Error, Result};
use crate::model::limits::check_raster_size;
use crate::model::message::{Setting, message};
use crate::model::monitor::{Monitor, Observer, Warning};
use crate::model::nodata;
use crate::model::source::{OwnSource, RasterSpec};
use crate::model::url::is_url;
use crate::model::window::Window;
use crate::support::locked;
use crate::support::pipeline::{self, thread_count};

const WILDCARDS: [char; 3] = ['*', '?', '['];
/// Tiles come from one writer, so the warnings of further ones are only counted.
const MOST_TILES_WARNED_OF: usize = 3;
/// How far, in cells, a tile's corner may lie off the grid. Headers round their coordinates.
const TOLERANCE: f64 = 0.01;

/// The files that `path` matches, by name. `None` if it is not a pattern, or a file has that very name.
pub(crate) fn matching_files(path: &Path) -> Result<Option<Vec<PathBuf>>> {
    let Some(pattern) = path.to_str().filter(|text| text.contains(WILDCARDS) && !path.exists() && !is_url(path)) else {
        return Ok(None);
    };
    let case_sensitive = crate::system::NAMES_HAVE_CASE;
    let options = glob::MatchOptions { case_sensitive, require_literal_leading_dot: true, ..glob::MatchOptions::new() };
    let mut files = match unpack::matching_members(path, options)? {
        Some(members) => members,
        None => {
            let matches = glob::glob_with(pattern, options).map_err(|cause| {
                Error::input(path, format!("it is no file, nor a pattern ({})", cause.msg), "check the path")
            })?;
            matches.collect::<Result<_, _>>().map_err(|cause| Error::io(path, cause.into()))?
        }
    };
    let wants_json = unpack::has_extension(path, &["json"]);
    files.retain(|file| (!file.is_dir() || super::zarr::is_folder(file)) && (wants_json || !sidecar::is_sidecar(file)));
    if files.is_empty() {
        return Err(Error::input(path, "no raster file matches this pattern", "check the path"));
    }
    Ok(Some(files))
}

/// What the pattern's file name has before its first wildcard, or else the nearest folder that has something.
pub(crate) fn stem(pattern: &Path) -> String {
    let folders = pattern.ancestors().skip(1).filter_map(|folder| folder.file_name()?.to_str());
    let folders =
        folders.map(|name| unpack::ARCHIVES.iter().fold(name, |name, end| name.trim_end_matches(end)).to_owned());
    let fixed_start = |name: String| {
        let start = name.split(WILDCARDS).next()?.trim_matches(|c: char| !c.is_alphanumeric());
        (start.chars().count() > 1).then(|| start.to_owned())
    };
    std::iter::once(file_stem(pattern)).chain(folders).find_map(fixed_start).unwrap_or_else(|| "mosaic".into())
}

struct TileFile {
    path: PathBuf,
    /// One for each chosen band.
    specs: Vec<RasterSpec>,
    variable: Option<String>,
    /// If it is an ASCII grid.
    numbers: Option<ascii::Numbers>,
    block_shape: [u64; 2],
    top: i64,
    left: i64,
}

impl TileFile {
    fn open(path: &Path, choice: &RasterChoice, monitor: &Monitor) -> Result<Self> {
        let bands = open_file(path, choice, monitor)?;
        Ok(Self {
            path: path.into(),
            specs: bands.sources.iter().map(|source| source.spec().clone()).collect(),
            block_shape: bands.sources[0].block_shape(),
            variable: bands.variable,
            numbers: bands.numbers,
            top: 0,
            left: 0,
        })
    }

    /// Its cells among the mosaic's.
    fn window(&self) -> Window {
        let spec = &self.specs[0];
        Window::new(self.top..self.top + spec.rows as i64, self.left..self.left + spec.cols as i64)
    }
}

/// Keeps the warnings of a tile that another thread opens, until its turn comes.
#[derive(Default)]
struct KeptWarnings(Mutex<Vec<Warning>>);

impl Observer for KeptWarnings {
    fn notice(&self, warning: &Warning) {
        locked(&self.0).push(warning.clone());
    }
}

/// Opens each file and closes it again, on all threads, since text has to be read through for its cell type.
fn open_tiles(pattern: &Path, files: &[PathBuf], choice: &RasterChoice, monitor: &Monitor) -> Result<Vec<TileFile>> {
    let open = |path: &PathBuf| {
        let kept = Arc::new(KeptWarnings::default());
        let tile = TileFile::open(path, choice, &Monitor::new(kept.clone()))?;
        let warnings = std::mem::take(&mut *locked(&kept.0));
        Ok((tile, warnings))
    };
    let mut tiles = Vec::new();
    let mut tiles_with_warnings = 0;
    let keep = |(mut tile, warnings): (TileFile, Vec<Warning>)| {
        tiles_with_warnings += usize::from(!warnings.is_empty());
        for warning in warnings.into_iter().filter(|_| tiles_with_warnings <= MOST_TILES_WARNED_OF) {
            monitor.warn_of(warning.kind, warning.message);
        }
        if !tiles.is_empty() {
            tile.specs[0].palette = Vec::new();
        }
        tiles.push(tile);
        monitor.progress("opening tiles", tiles.len() as u64, Some(files.len() as u64))
    };
    pipeline::run(thread_count(choice.threads), || open, keep, |submit| files.iter().try_for_each(submit))?;
    if tiles_with_warnings > MOST_TILES_WARNED_OF {
        let more = tiles_with_warnings - MOST_TILES_WARNED_OF;
        monitor.warn(format_args!("{}: the warnings of {more} more of its tiles are left out", pattern.display()));
    }
    Ok(tiles)
}

/// The bands of each grid.
pub(super) fn open(pattern: &Path, files: &[PathBuf], choice: &RasterChoice, monitor: &Monitor) -> Result<Vec<Bands>> {
    let mut tiles = open_tiles(pattern, files, choice, monitor)?;
    let cell_type =
        tiles.iter().filter_map(|tile| tile.numbers).fold(Default::default(), ascii::Numbers::and).cell_type();
    for tile in &mut tiles {
        if let Some(numbers) = tile.numbers {
            numbers.give_type(&mut tile.specs[0], cell_type);
        }
    }
    if let Some((tile, what)) = tiles.iter().find_map(|tile| Some((tile, difference(&tiles[0], tile)?))) {
        let cause = format!("it cannot join {} in a mosaic, as they differ in {what}", tiles[0].path.display());
        return Err(Error::input(&tile.path, cause, "narrow the pattern, or make the tiles alike with gdal_translate"));
    }
    let grids = sort_onto_grids(&Vec::from_iter(tiles.iter().map(|tile| &tile.specs[0]))).map_err(|misfit| {
        let (index, cause, remedy) = misfit.explained(tiles[0].path.display());
        Error::input(&tiles[index].path, cause, remedy)
    })?;
    let meanings = Vec::from_iter((0..tiles[0].specs.len()).map(|band| shared_meaning(&tiles, band)));
    let mut tiles = Vec::from_iter(tiles.into_iter().map(Some));
    let mut take =
        |&(index, cells): &(usize, Window)| Some(TileFile { top: cells.top, left: cells.left, ..tiles[index].take()? });
    let grids = Vec::from_iter(grids.iter().map(|grid| Vec::from_iter(grid.iter().filter_map(&mut take))));
    refuse_twins(&grids)?;
    let is_mixed = grids.len() > 1;
    let mosaic = |(tiles, number)| of_one_grid(pattern, tiles, is_mixed.then_some(number), &meanings, choice);
    grids.into_iter().zip(1..).map(mosaic).collect()
}

/// `meanings` has the spec of each band, but for its place.
fn of_one_grid(
    pattern: &Path,
    mut tiles: Vec<TileFile>,
    panel: Option<u32>,
    meanings: &[RasterSpec],
    choice: &RasterChoice,
) -> Result<Bands> {
    let transform = move_to_origin(&mut tiles);
    let extent = tiles.iter().map(TileFile::window).fold(Window::default(), Window::hull);
    let [rows, cols] = extent.ranges().map(|range| range.end);
    check_raster_size(pattern, rows, cols)?;

    let tiles: Arc<[TileFile]> = tiles.into();
    let band = |band: usize| -> OwnSource {
        let crs = tiles[0].specs[band].crs.clone();
        let spec = RasterSpec { rows, cols, transform, crs, panel, ..meanings[band].clone() };
        let choice = RasterChoice { band: choice.band.or(Some(band + 1)), ..choice.clone() };
        Box::new(Mosaic::new(spec, tiles.clone(), band, choice))
    };
    Ok(Bands { variable: tiles[0].variable.clone(), ..Bands::new((0..meanings.len()).map(band).collect()) })
}

/// The first tile's spec of a band, with only what holds for all of them.
fn shared_meaning(tiles: &[TileFile], band: usize) -> RasterSpec {
    let specs = || tiles.iter().map(|tile| &tile.specs[band]);
    let mut spec = tiles[0].specs[band].clone();
    // One tile's nodata may be another's data.
    if !specs().all(|own| own.nodata.is_some_and(|own| nodata::is_nodata(own, spec.nodata))) {
        spec.nodata = None;
    }
    if specs().any(|own| own.label != spec.label) {
        spec.label = None;
        spec.axes = Default::default();
    }
    // A tile's table lists only the classes that it has.
    spec.classes = specs().flat_map(|own| own.classes.iter()).collect();
    spec
}

/// What keeps two tiles from being one raster, wherever they lie.
fn difference(first: &TileFile, tile: &TileFile) -> Option<String> {
    let (a, b) = (&first.specs[0], &tile.specs[0]);
    if first.variable != tile.variable {
        return Some("variable".into());
    }
    if first.specs.len() != tile.specs.len() {
        return Some("the number of bands".into());
    }
    if a.cell_type != b.cell_type {
        return Some(format!("cell type ({} and {})", a.cell_type.name(), b.cell_type.name()));
    }
    let differ_in_scale = first.specs.iter().zip(&tile.specs).any(|(a, b)| (a.scale, a.offset) != (b.scale, b.offset));
    differ_in_scale.then(|| "scale or offset".into())
}

/// The row and column of `b` on the grid of `a`, or what they differ in.
pub(crate) fn place_on_grid(a: &RasterSpec, b: &RasterSpec) -> Result<(i64, i64), String> {
    if a.crs != b.crs && !a.crs.as_ref().zip(b.crs.as_ref()).is_some_and(|(a, b)| crs::same(a, b)) {
        return Err("CRS".into());
    }
    if a.bend.is_some() || b.bend.is_some() {
        return if a.bend == b.bend { Ok((0, 0)) } else { Err("where their cells lie".into()) };
    }
    let g = a.transform;
    let t = b.transform;
    let on_grid = |row: f64, col: f64| {
        let x = t[0] - g[0] + col * t[1] + row * t[2];
        let y = t[3] - g[3] + col * t[4] + row * t[5];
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
fn refuse_twins(grids: &[Vec<TileFile>]) -> Result<()> {
    for (index, tiles) in grids.iter().enumerate() {
        let mut seen = std::collections::HashMap::new();
        for tile in tiles {
            let on_its_grid = seen.insert([tile.top, tile.left, tile.window().bottom, tile.window().right], tile);
            let on_another =
                || grids[..index].iter().flatten().find(|other| have_one_extent(&other.specs[0], &tile.specs[0]));
            if let Some(twin) = on_its_grid.or_else(on_another) {
                let cause = format!(
                    "it covers the same {} as {}, so they are not tiles of a mosaic, and no dates can be told from their names",
                    if on_its_grid.is_some() { "cells" } else { "ground" },
                    twin.path.display()
                );
                let remedy = message!["narrow the pattern, or give each its own ", Setting::Raster];
                return Err(Error::advising(&tile.path, cause, remedy));
            }
        }
    }
    Ok(())
}

/// Numbers the tiles' rows and columns from 0, and returns the transform that goes with that.
fn move_to_origin(tiles: &mut [TileFile]) -> [f64; 6] {
    let least = |edge: fn(&TileFile) -> i64| tiles.iter().map(edge).min().unwrap_or(0);
    let top = least(|tile| tile.top);
    let left = least(|tile| tile.left);
    for tile in &mut *tiles {
        tile.top -= top;
        tile.left -= left;
    }
    // Each coordinate comes from the tile that needs no rounding for it.
    let origin = |at: usize, edge: fn(&TileFile) -> i64| {
        let tile = tiles.iter().find(|tile| edge(tile) == 0).unwrap_or(&tiles[0]);
        let t = tile.specs[0].transform;
        t[at] - tile.left as f64 * t[at + 1] - tile.top as f64 * t[at + 2]
    };
    let t = tiles[0].specs[0].transform;
    [origin(0, |tile| tile.left), t[1], t[2], origin(3, |tile| tile.top), t[4], t[5]]
}
