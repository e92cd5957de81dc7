//! ESRI ASCII grids. One pass checks the numbers and picks a type that holds them; a second reads them.

use std::collections::HashMap;
use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use super::{Bands, RasterChoice, sidecar};
use crate::model::cells::{Cell, CellBlock, CellType, Cells, Value, with_cells};
use crate::model::error::{AtPath, Error, Result};
use crate::model::limits::check_raster_size;
use crate::model::monitor::Monitor;
use crate::model::nodata;
use crate::model::source::{RasterSource, RasterSpec};

const KEYS: [&str; 10] =
    ["ncols", "nrows", "xllcorner", "yllcorner", "xllcenter", "yllcenter", "cellsize", "dx", "dy", "nodata_value"];
/// Room for the largest double written out in full.
const MAX_WORD_BYTES: usize = 512;

pub(super) fn is_grid(head: &[u8]) -> bool {
    let mut text = Vec::new();
    let is_text = sidecar::as_utf8(head, head).read_to_end(&mut text).is_ok();
    let first_word = text.split(|&byte| is_separator(byte)).find(|word| !word.is_empty());
    is_text && first_word.is_some_and(|word| key(&String::from_utf8_lossy(word)).is_some())
}

pub(super) fn open(path: &Path, choice: &RasterChoice, monitor: &Monitor) -> Result<Bands> {
    choice.bands(path, 1)?;
    let (header, mut words) = read_header(path)?;
    let numbers = Numbers::scan(&header, &mut words, monitor)?;
    let spec = spec_for(path, numbers, monitor)?;
    Ok(Bands { numbers: Some(numbers), ..Bands::new(vec![reopen(path, spec)]) })
}

/// A grid that [`open`] has already checked.
pub(super) fn reopen(path: &Path, spec: RasterSpec) -> Box<dyn RasterSource> {
    Box::new(Grid { path: path.into(), spec, position: None })
}

/// A grid's spec, with the cell type that `numbers` ask for.
pub(super) fn spec_for(path: &Path, numbers: Numbers, monitor: &Monitor) -> Result<RasterSpec> {
    let (header, cell_type) = (read_header(path)?.0, numbers.cell_type());
    let nodata = header.nodata.and_then(|nodata| nodata::in_type(nodata, cell_type));
    let mut spec = RasterSpec { cell_type, nodata, crs: sidecar::prj_crs(path, monitor)?, ..header };
    sidecar::apply_aux_xml(path, 0, std::slice::from_mut(&mut spec))?;
    Ok(spec)
}

fn is_separator(byte: u8) -> bool {
    byte <= b' ' || byte == b';'
}

fn key(word: &str) -> Option<&'static str> {
    let word = word.to_ascii_lowercase().replace("centre", "center");
    KEYS.into_iter().find(|&key| key == word || (key, word.as_str()) == ("nodata_value", "nodata"))
}

/// The spec as far as the header gives it, and the words that follow.
fn read_header(path: &Path) -> Result<(RasterSpec, Words)> {
    let refuse = |cause: String| Error::input(path, cause, "correct the header");
    let mut words = Words::open(path)?;
    let mut header = HashMap::new();
    while let Some(key) = words.next()?.and_then(key) {
        let value = words.value()?.ok_or_else(|| refuse(format!("{key} has no value")))?;
        if header.insert(key, value).is_some_and(|earlier| earlier != value) {
            return Err(refuse(format!("{key} is given twice")));
        }
    }
    words.put_back();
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
    let (rows, cols) = (count("nrows")?, count("ncols")?);
    check_raster_size(path, rows, cols)?;
    let (width, height) = (size("dx")?, size("dy")?);
    let transform = [edge("x", width)?, width, 0.0, edge("y", height)? + rows as f64 * height, 0.0, -height];
    let spec = RasterSpec::new(rows, cols, CellType::F64).with_transform(transform);
    Ok((RasterSpec { nodata: header.get("nodata_value").copied(), ..spec }, words))
}

/// What a grid's numbers ask of a cell type.
#[derive(Clone, Copy, Default)]
pub(super) struct Numbers {
    has_floats: bool,
    exceeds_i32: bool,
    exceeds_f32: bool,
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
                let value = words.cell(spec)?;
                numbers.has_floats |= !matches!(value, Value::Int(_));
                if Some(value) != spec.nodata {
                    numbers.exceeds_i32 |= i32::from_value(value).is_none();
                    numbers.exceeds_f32 = numbers.exceeds_f32 || !fits_f32(value.to_f64(), &words.word);
                }
            }
        }
        if words.next()?.is_some() {
            return Err(words.miscounted("more", spec));
        }
        Ok(numbers)
    }

    /// What the numbers of two grids ask together.
    pub fn and(self, other: Self) -> Self {
        Self {
            has_floats: self.has_floats || other.has_floats,
            exceeds_i32: self.exceeds_i32 || other.exceeds_i32,
            exceeds_f32: self.exceeds_f32 || other.exceeds_f32,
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
}

/// Whether the nearest `f32`, printed with as many digits as `word` has, gives `word` again.
fn fits_f32(value: f64, word: &[u8]) -> bool {
    let narrow = value as f32;
    if !value.is_finite() || f64::from(narrow) == value {
        return true;
    }
    let mantissa = word.iter().take_while(|byte| !byte.eq_ignore_ascii_case(&b'e'));
    let digits = mantissa.filter(|byte| byte.is_ascii_digit()).skip_while(|&&digit| digit == b'0').count();
    let prints_alike = |text: String| text.parse() == Ok(value);
    narrow.is_normal()
        && (digits <= f32::DIGITS as usize
            || prints_alike(format!("{narrow:.*e}", digits - 1))
            || prints_alike(narrow.to_string()))
}

/// The words of a text file, whatever its encoding and line ends.
struct Words {
    path: PathBuf,
    text: BufReader<Box<dyn Read>>,
    word: Vec<u8>,
    is_put_back: bool,
    line: u64,
}

impl Words {
    fn open(path: &Path) -> Result<Self> {
        let mut bytes = BufReader::new(File::open(path).at(path)?);
        let head = bytes.fill_buf().at(path)?.to_vec();
        let text = BufReader::with_capacity(64 << 10, Box::new(sidecar::as_utf8(bytes, &head)) as Box<dyn Read>);
        Ok(Self { path: path.into(), text, word: Vec::new(), is_put_back: false, line: 1 })
    }

    fn put_back(&mut self) {
        self.is_put_back = true;
    }

    fn next(&mut self) -> Result<Option<&str>> {
        if !std::mem::take(&mut self.is_put_back) {
            self.word.clear();
            while self.word.len() <= MAX_WORD_BYTES && self.read_more()? {}
        }
        match str::from_utf8(&self.word) {
            Ok(word) if word.len() <= MAX_WORD_BYTES => Ok(Some(word).filter(|word| !word.is_empty())),
            _ => Err(self.not_a_number()),
        }
    }

    /// Adds to the word what is buffered of it, and tells whether it may go on.
    fn read_more(&mut self) -> Result<bool> {
        let bytes = self.text.fill_buf().at(&self.path)?;
        let gap = if self.word.is_empty() { bytes.iter().take_while(|&&byte| is_separator(byte)).count() } else { 0 };
        let end = gap + bytes[gap..].iter().take_while(|&&byte| !is_separator(byte)).count();
        self.line += bytes[..gap].iter().filter(|&&byte| byte == b'\n').count() as u64;
        self.word.extend_from_slice(&bytes[gap..end]);
        let may_go_on = end == bytes.len() && end > 0;
        self.text.consume(end);
        Ok(may_go_on)
    }

    fn value(&mut self) -> Result<Option<Value>> {
        self.next()?.map(sidecar::parse_value).map(|value| value.ok_or_else(|| self.not_a_number())).transpose()
    }

    fn cell(&mut self, spec: &RasterSpec) -> Result<Value> {
        self.value()?.ok_or_else(|| self.miscounted("fewer", spec))
    }

    fn not_a_number(&self) -> Error {
        let word = String::from_utf8_lossy(&self.word[..self.word.len().min(40)]);
        let cause = format!("line {}: {word:?} is not a number", self.line);
        Error::input(&self.path, cause, "write plain numbers with spaces between them")
    }

    fn miscounted(&self, how: &str, spec: &RasterSpec) -> Error {
        let cause = format!("it has {how} values than the {} x {} of its header", spec.rows, spec.cols);
        Error::input(&self.path, cause, "correct nrows and ncols, or fetch the file again")
    }
}

struct Grid {
    path: PathBuf,
    spec: RasterSpec,
    /// The next row, and the words from there on.
    position: Option<(u64, Words)>,
}

impl RasterSource for Grid {
    fn spec(&self) -> &RasterSpec {
        &self.spec
    }

    fn read_rows(&mut self, first: u64, count: u64) -> Result<CellBlock> {
        let spec = &self.spec;
        let (row, mut words) = match self.position.take().filter(|&(row, _)| row <= first) {
            Some(position) => position,
            None => (0, read_header(&self.path)?.1),
        };
        for _ in 0..(first - row) * spec.cols {
            words.next()?;
        }
        let mut block = CellBlock::new(Cells::zeroed(spec.cell_type, (count * spec.cols) as usize));
        with_cells!(&mut block.cells, cells => for cell in cells {
            *cell = Cell::from_value(words.cell(spec)?).ok_or_else(|| words.not_a_number())?;
        });
        self.position = Some((first + count, words));
        nodata::mask_rounded(&mut block, spec.nodata);
        Ok(block)
    }
}
