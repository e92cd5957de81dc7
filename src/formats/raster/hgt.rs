//! SRTM tiles: bare big-endian heights, placed by the file's name and sized by its length.

use std::env::temp_dir;
use std::fs::File;
use std::io::{self, Read, Seek};
use std::ops::Range;
use std::path::{Path, PathBuf};

use zerocopy::IntoBytes;
use zip::ZipArchive;

use super::damaged;
use crate::model::cells::{CellBlock, CellType};
use crate::model::error::{AtPath, Error, Result};
use crate::model::source::{RasterSource, RasterSpec};
use crate::model::window::Window;
use crate::system::Positioned;

/// Rows and columns at 3 arc-seconds, 1 by 2, 1, and a half.
const SHAPES: [(u64, u64); 4] = [(1201, 1201), (3601, 1801), (3601, 3601), (7201, 7201)];

enum Packing {
    Bare,
    Gzip,
    Zip { entry: usize },
}

pub(super) struct HgtFile {
    path: PathBuf,
    packing: Packing,
    spec: RasterSpec,
    /// The bare heights, from the first read on.
    heights: Option<File>,
}

/// Whether an archive is of one tile.
pub(super) fn is_packed_tile(path: &Path, head: &[u8]) -> bool {
    match head {
        [b'P', b'K', 3, 4, ..] => File::open(path).is_ok_and(|file| matches!(only_tile(file), Ok(Some(_)))),
        [0x1f, 0x8b, 8, ..] => path.to_string_lossy().to_lowercase().ends_with(".hgt.gz"),
        _ => false,
    }
}

/// `None` if the file does not claim to be a tile.
pub(super) fn open(path: &Path, head: &[u8]) -> Result<Option<HgtFile>> {
    let file = File::open(path).at(path)?;
    let file_len = file.metadata().at(path)?.len();
    let outer = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let (packing, name, len) = match head {
        [b'P', b'K', 3, 4, ..] => match only_tile(file).map_err(|cause| damaged(path, cause))? {
            Some((entry, name, len)) => (Packing::Zip { entry }, name, len),
            None => return Ok(None),
        },
        [0x1f, 0x8b, 8, ..] if outer.ends_with(".hgt.gz") => {
            let mut trailer = [0; 4];
            file.read_exact_at(&mut trailer, file_len.saturating_sub(4)).at(path)?;
            (Packing::Gzip, outer.clone(), u32::from_le_bytes(trailer).into())
        }
        _ if outer.ends_with(".hgt") || (corner(&outer).is_some() && shape(file_len).is_some()) => {
            (Packing::Bare, outer.clone(), file_len)
        }
        _ => return Ok(None),
    };
    let (rows, cols) = shape(len).ok_or_else(|| damaged(path, format!("no SRTM tile has {len} bytes")))?;
    let (south, west) = corner(&name).or_else(|| corner(&outer)).ok_or_else(|| {
        Error::input(path, "its name does not say where the tile lies", "name it after its corner, as in N57E011.hgt")
    })?;
    let width = 1.0 / (cols - 1) as f64;
    let height = 1.0 / (rows - 1) as f64;
    let spec = RasterSpec::new(rows, cols, CellType::I16)
        .with_transform([west - 0.5 * width, width, 0.0, south + 1.0 + 0.5 * height, 0.0, -height])
        .with_crs("EPSG:4326")
        .with_nodata(i16::MIN);
    Ok(Some(HgtFile { path: path.into(), packing, spec, heights: None }))
}

/// The index, name and length of an archive's tile, if it has exactly one.
fn only_tile(file: File) -> zip::result::ZipResult<Option<(usize, String, u64)>> {
    let mut archive = ZipArchive::new(file)?;
    let mut tiles = Vec::new();
    for index in 0..archive.len() {
        let entry = archive.by_index_raw(index)?;
        let name =
            String::from_utf8_lossy(entry.name_raw()).rsplit(['/', '\\']).next().unwrap_or_default().to_lowercase();
        // macOS adds a hidden twin of each file.
        if name.ends_with(".hgt") && !name.starts_with('.') {
            tiles.push((index, name, entry.size()));
        }
    }
    Ok(tiles.pop().filter(|_| tiles.is_empty()))
}

fn shape(len: u64) -> Option<(u64, u64)> {
    SHAPES.into_iter().find(|(rows, cols)| rows * cols * 2 == len)
}

/// The latitude and longitude in a lower-case name that holds something like `n57e011`.
fn corner(name: &str) -> Option<(f64, f64)> {
    let degrees = |text: &str, positive: char, negative: char, most: f64| {
        let digits = text.strip_prefix([positive, negative]).filter(|rest| rest.bytes().all(|b| b.is_ascii_digit()))?;
        let size = digits.parse::<f64>().ok().filter(|&size| size <= most)?;
        Some(if text.starts_with(negative) { -size } else { size })
    };
    (0..name.len()).find_map(|at| {
        degrees(name.get(at..at + 3)?, 'n', 's', 90.0).zip(degrees(name.get(at + 3..at + 7)?, 'e', 'w', 180.0))
    })
}

impl HgtFile {
    fn bare_heights(&self) -> Result<File> {
        let file = File::open(&self.path).at(&self.path)?;
        match self.packing {
            Packing::Bare => Ok(file),
            Packing::Gzip => self.unpack(flate2::read::GzDecoder::new(file)),
            Packing::Zip { entry } => {
                let mut archive = ZipArchive::new(file).map_err(|cause| damaged(&self.path, cause))?;
                self.unpack(
                    archive.by_index(entry).map_err(|cause| Error::input(&self.path, cause, "unpack it first"))?,
                )
            }
        }
    }

    fn unpack(&self, packed: impl Read) -> Result<File> {
        let len = self.spec.rows * self.spec.cols * 2;
        let mut heights = tempfile::tempfile().at(&temp_dir())?;
        io::copy(&mut packed.take(len + 1), &mut heights).map_err(|cause| match cause.raw_os_error() {
            Some(_) => Error::io(temp_dir(), cause),
            None => damaged(&self.path, cause),
        })?;
        if heights.stream_position().at(&temp_dir())? != len {
            return Err(damaged(&self.path, format!("it does not unpack to the {len} bytes that it claims")));
        }
        Ok(heights)
    }
}

impl RasterSource for HgtFile {
    fn spec(&self) -> &RasterSpec {
        &self.spec
    }

    fn read_rows(&mut self, first: u64, count: u64) -> Result<CellBlock> {
        let heights = self.heights.take().map_or_else(|| self.bare_heights(), Ok)?;
        let mut cells = vec![0i16; (count * self.spec.cols) as usize];
        self.heights.insert(heights).read_exact_at(cells.as_mut_bytes(), first * self.spec.cols * 2).at(&self.path)?;
        cells.iter_mut().for_each(|cell| *cell = i16::from_be(*cell));
        Ok(CellBlock::new(cells))
    }

    fn read_window(&mut self, rows: Range<u64>, cols: Range<u64>) -> Result<Option<CellBlock>> {
        let whole_rows = self.read_rows(rows.start, rows.end - rows.start)?;
        let held = Window::of_ranges(rows.clone(), 0..self.spec.cols);
        Ok(Some(whole_rows.cropped(held, Window::of_ranges(rows, cols))))
    }

    fn block_shape(&self) -> [u64; 2] {
        [1, self.spec.cols]
    }
}
