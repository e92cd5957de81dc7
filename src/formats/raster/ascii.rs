//! ESRI ASCII grids. One pass checks the numbers and picks a type that holds them; a second reads them.

use std::collections::HashMap;
use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::aux_xml::AuxXml;
use super::words::{Words, is_separator};
use super::{Bands, RasterChoice, class_table, sidecar};
use crate::model::cells::{Cell, CellBlock, CellType, Cells, Value, with_cells};
use crate::model::error::{Error, Result};
use crate::model::limits::check_raster_size;
use crate::model::monitor::Monitor;
use crate::model::nodata;
use crate::model::source::{OwnSource, RasterSource, RasterSpec};

const KEYS: [&str; 10] =
    ["ncols", "nrows", "xllcorner", "yllcorner", "xllcenter", "yllcenter", "cellsize", "dx", "dy", "nodata_value"];
/// The keys of a binary grid's header, which converters leave in, and which mean nothing for text.
const IDLE_KEYS: [&str; 5] = ["byteorder", "nbits", "pixeltype", "layout", "nbands"];

pub(super) fn is_grid(head: &[u8]) -> bool {
    let mut text = Vec::new();
    let is_text = sidecar::as_utf8(head, head).read_to_end(&mut text).is_ok();
    let first_word = text.split(|&byte| is_separator(byte)).find(|word| !word.is_empty());
    is_text && first_word.is_some_and(|word| key(word).is_some())
}

pub(super) fn open(path: &Path, choice: &RasterChoice, monitor: &Monitor) -> Result<Bands> {
    choice.bands(path, 1)?;
    let mut words = Words::open(path)?;
    let mut spec = read_header(&mut words, monitor)?;
    let mut numbers = Numbers::scan(&spec, &mut words, monitor)?;
    let aux = AuxXml::beside(path)?;
    spec.transform = aux.transform.unwrap_or(spec.transform);
    spec.crs = if aux.crs.is_some() { aux.crs.clone() } else { sidecar::prj_crs(path, monitor)? };
    spec.classes = class_table::beside(path, monitor).unwrap_or_default();
    aux.describe(0, &mut spec, monitor)?;
    spec.classes = spec.classes.scaled(spec.scale, spec.offset);
    numbers.nodata = spec.nodata;
    numbers.give_type(&mut spec, numbers.cell_type());
    Ok(Bands { numbers: Some(numbers), ..Bands::new(vec![reopen(path, spec)]) })
}

/// A grid that [`open`] has already checked.
pub(super) fn reopen(path: &Path, spec: RasterSpec) -> OwnSource {
    Box::new(AsciiGrid { path: path.into(), spec, position: None })
}

fn key(word: &[u8]) -> Option<&'static str> {
    let word = String::from_utf8_lossy(word).to_ascii_lowercase().replace("centre", "center");
    let word = match word.trim_end_matches([':', '=']) {
        "nodata" | "nodatavalue" => "nodata_value",
        "xdim" | "xcellsize" => "dx",
        "ydim" | "ycellsize" => "dy",
        word => word,
    };
    KEYS.into_iter().chain(IDLE_KEYS).find(|&key| key == word)
}

fn refuse_header(path: &Path, cause: String) -> Error {
    Error::input(path, cause, "correct the header")
}

/// The header's keys and values. It leaves `words` before the first cell.
fn header_values(words: &mut Words, monitor: &Monitor) -> Result<HashMap<&'static str, Value>> {
    let mut header = HashMap::new();
    while words.advance()? {
        let key = key(words.word());
        let is_unknown_key = words.word()[0].is_ascii_alphabetic() && words.starts_line() && words.value().is_err();
        if key.is_none() && !is_unknown_key {
            break;
        }
        let Some(key) = key.filter(|key| !IDLE_KEYS.contains(key)) else {
            if key.is_none() {
                let word = String::from_utf8_lossy(words.word());
                monitor.warn(format_args!("{}: the header's {word:?} is not known, and ignored", words.path.display()));
            }
            while words.advance()? && !words.starts_line() {}
            words.put_back();
            continue;
        };
        while words.advance()? && matches!(words.word(), b"=" | b":") {}
        if key == "nodata_value" && words.starts_line() {
            words.put_back();
        } else if words.word().is_empty() {
            return Err(refuse_header(&words.path, format!("{key} has no value")));
        } else if key == "nodata_value" && words.value().is_err() && !words.word().iter().any(u8::is_ascii_digit) {
            // A mark such as `-` or `None`. One with a digit is a mistyped number.
            words.take_as_missing();
        } else {
            let value = words.value()?;
            if header.insert(key, value).is_some_and(|earlier| earlier != value) {
                return Err(refuse_header(&words.path, format!("{key} is given twice")));
            }
        }
    }
    words.put_back();
    Ok(header)
}

/// The spec as far as the header gives it.
fn read_header(words: &mut Words, monitor: &Monitor) -> Result<RasterSpec> {
    let header = header_values(words, monitor)?;
    let refuse = |cause: String| refuse_header(&words.path, cause);
    let find = |key: &str| header.get(key).map(|value| value.to_f64());
    let need = |key: &str| find(key).ok_or_else(|| refuse(format!("the header has no {key}")));
    let count = |key: &str| match need(key)? {
        count if count >= 0.0 && count.fract() == 0.0 => Ok(count as u64),
        other => Err(refuse(format!("{key} is {other}"))),
    };
    let size = |key: &str| match find(key).map_or_else(|| need("cellsize"), Ok)? {
        size if size > 0.0 => Ok(size),
        other => Err(refuse(format!("the cell size is {other}"))),
    };
    let edge = |axis: &str, size: f64| match find(&format!("{axis}llcenter")) {
        Some(centre) => Ok(centre - 0.5 * size),
        None => need(&format!("{axis}llcorner")),
    };
    let rows = count("nrows")?;
    let cols = count("ncols")?;
    check_raster_size(&words.path, rows, cols)?;
    let width = size("dx")?;
    let height = size("dy")?;
    let transform = [edge("x", width)?, width, 0.0, edge("y", height)? + rows as f64 * height, 0.0, -height];
    let spec = RasterSpec::new(rows, cols, CellType::F64).with_transform(transform);
    Ok(RasterSpec { nodata: header.get("nodata_value").copied(), ..spec })
}

/// What a grid's numbers ask of a cell type.
#[derive(Clone, Copy, Default)]
pub(super) struct Numbers {
    has_floats: bool,
    exceeds_i32: bool,
    exceeds_f32: bool,
    /// As it was written, before any type rounded it.
    nodata: Option<Value>,
}

impl Numbers {
    fn scan(spec: &RasterSpec, words: &mut Words, monitor: &Monitor) -> Result<Self> {
        let mut numbers = Self::default();
        if let Some(nodata) = spec.nodata {
            // Only its size matters: cells are compared with it after both are rounded.
            numbers.has_floats = nodata::in_type(nodata, CellType::I32).is_none();
            numbers.exceeds_f32 = nodata.to_f64().is_finite() && (nodata.to_f64() as f32).is_infinite();
        }
        for _ in 0..spec.rows {
            monitor.check()?;
            for _ in 0..spec.cols {
                next_cell(words, spec)?;
                let (value, fits_f32) = if numbers.exceeds_f32 {
                    (words.value()?, false)
                } else {
                    words.number().map(|number| (number.value, number.fits_f32))?
                };
                let is_data = Some(value) != spec.nodata;
                numbers.exceeds_f32 |= is_data && !fits_f32;
                match value {
                    Value::Int(whole) => numbers.exceeds_i32 |= is_data && i32::try_from(whole).is_err(),
                    _ => numbers.has_floats = true,
                }
            }
        }
        if words.advance()? {
            return Err(miscounted(words, "more", spec));
        }
        Ok(numbers)
    }

    /// What the numbers of two grids ask together.
    pub fn and(self, other: Self) -> Self {
        Self {
            has_floats: self.has_floats || other.has_floats,
            exceeds_i32: self.exceeds_i32 || other.exceeds_i32,
            exceeds_f32: self.exceeds_f32 || other.exceeds_f32,
            nodata: None,
        }
    }

    pub fn cell_type(self) -> CellType {
        match self {
            Self { has_floats: false, exceeds_i32: false, .. } => CellType::I32,
            Self { has_floats: false, .. } => CellType::I64,
            Self { exceeds_f32: false, .. } => CellType::F32,
            Self { .. } => CellType::F64,
        }
    }

    /// Has the grid of these numbers read in a type that holds them.
    pub fn give_type(self, spec: &mut RasterSpec, cell_type: CellType) {
        spec.cell_type = cell_type;
        spec.nodata = self.nodata.and_then(|nodata| nodata::in_type(nodata, cell_type));
    }
}

#[inline]
fn next_cell(words: &mut Words, spec: &RasterSpec) -> Result<()> {
    if words.advance()? { Ok(()) } else { Err(miscounted(words, "fewer", spec)) }
}

#[cold]
fn miscounted(words: &Words, how: &str, spec: &RasterSpec) -> Error {
    let cause = format!("it has {how} values than the {} x {} of its header", spec.rows, spec.cols);
    Error::input(&words.path, cause, "correct nrows and ncols, or fetch the file again")
}

struct AsciiGrid {
    path: PathBuf,
    spec: RasterSpec,
    /// The index of the next cell, and the words from there on.
    position: Option<(u64, Words)>,
}

impl AsciiGrid {
    fn read(&mut self, rows: Range<u64>, cols: Range<u64>) -> Result<CellBlock> {
        let spec = &self.spec;
        let first = rows.start * spec.cols + cols.start;
        let (mut next, mut words) = match self.position.take().filter(|&(next, _)| next <= first) {
            Some(position) => position,
            None => {
                let mut words = Words::open(&self.path)?;
                header_values(&mut words, &Monitor::default())?;
                (0, words)
            }
        };
        let width = (cols.end - cols.start) as usize;
        let mut block = CellBlock::new(Cells::zeroed(spec.cell_type, rows.clone().count() * width));
        with_cells!(&mut block.cells, cells => for (row, line) in rows.clone().zip(cells.chunks_mut(width.max(1))) {
            for _skipped in next..row * spec.cols + cols.start {
                next_cell(&mut words, spec)?;
            }
            for cell in line {
                next_cell(&mut words, spec)?;
                *cell = Cell::from_value(words.value()?).ok_or_else(|| words.not_a_number())?;
            }
            next = row * spec.cols + cols.end;
        });
        self.position = (rows.end < spec.rows).then_some((next, words));
        nodata::mask_rounded(&mut block, spec.nodata);
        Ok(block)
    }
}

impl RasterSource for AsciiGrid {
    fn spec(&self) -> &RasterSpec {
        &self.spec
    }

    fn read_rows(&mut self, first: u64, count: u64) -> Result<CellBlock> {
        self.read(first..first + count, 0..self.spec.cols)
    }

    fn read_window(&mut self, rows: Range<u64>, cols: Range<u64>) -> Result<Option<CellBlock>> {
        self.read(rows, cols).map(Some)
    }

    fn block_shape(&self) -> [u64; 2] {
        [1, self.spec.cols]
    }
}
