//! Raw grids: bare cells in one file, which a `.hdr` beside it describes in Esri's words or in ENVI's.

mod band;
mod envi;
mod envi_crs;
mod esri;

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use self::band::{LocalFile, RawBand};
use super::aux_xml::AuxXml;
use super::unpack::has_extension;
use super::{Bands, ByteRanges, MAX_BANDS, RasterChoice, class_table, damaged, sidecar, unread};
use crate::model::cells::CellType;
use crate::model::error::{Error, Result};
use crate::model::limits::check_raster_size;
use crate::model::monitor::Monitor;
use crate::model::source::{OwnSource, RasterSpec};
use crate::remote::Sidecar::{Appending, Replacing};

/// Only raw grids have these.
pub(super) const EXTENSIONS: [&str; 4] = ["bil", "bip", "bsq", "flt"];
/// Raw grids often have these, or none.
const OTHER_EXTENSIONS: [&str; 7] = ["dat", "img", "bin", "raw", "envi", "dem", ""];
pub(super) const WORLD_FILES: [&str; 3] = ["blw", "bpw", "bqw"];

/// What a header says.
struct Header {
    /// What all the bands share.
    spec: RasterSpec,
    is_placed: bool,
    layout: Layout,
    /// For each band, or for none.
    names: Vec<String>,
    scales: Vec<f64>,
    offsets: Vec<f64>,
}

/// Where the cells lie in the file.
#[derive(Clone, Copy)]
struct Layout {
    bands: usize,
    start: u64,
    /// The bytes from one band, row and column to the next.
    strides: [u64; 3],
    is_big_endian: bool,
}

/// A header's values by their keys, which are in lower case.
struct Fields<'a> {
    path: &'a Path,
    values: HashMap<String, String>,
}

/// Whether a file of this name may be a raw grid.
pub(super) fn may_be_data(name: &Path) -> bool {
    has_extension(name, &EXTENSIONS) || has_extension(name, &OTHER_EXTENSIONS) || name.extension().is_none()
}

/// The raw grid that a header belongs to.
pub(super) fn data_of(header: &Path) -> Result<PathBuf> {
    let others = EXTENSIONS.iter().chain(&OTHER_EXTENSIONS).flat_map(|end| [end.to_string(), end.to_uppercase()]);
    others.map(|end| header.with_extension(end)).find(|data| data.is_file()).ok_or_else(|| {
        Error::input(
            header,
            "it is the header of a raw grid, and no such grid lies beside it",
            "name the grid's own file",
        )
    })
}

/// `None` if no header lies beside the file.
pub(super) fn open(path: &Path, head: &[u8], choice: &RasterChoice, monitor: &Monitor) -> Result<Option<Bands>> {
    // ENVI puts a header beside files in other formats too.
    let is_other_format = !may_be_data(path) && (has_extension(path, &["hgt"]) || unread::is_told_by(head));
    if is_other_format || sidecar::find(path, "hdr").is_none() {
        return Ok(None);
    }
    open_ranges(path, Arc::new(LocalFile::open(path)?), choice, monitor)
}

/// `None` if the file has no header, or one that describes another format.
pub(super) fn open_ranges(
    name: &Path,
    file: Arc<dyn ByteRanges>,
    choice: &RasterChoice,
    monitor: &Monitor,
) -> Result<Option<Bands>> {
    let wanted = [Replacing("hdr"), Appending("hdr"), Replacing("prj"), Appending("aux.xml")];
    let copies = file.with_sidecars(&wanted)?;
    let beside = copies.as_deref().unwrap_or(name);
    // Where `a.bil` and `a.dat` share a folder, `a.dat.hdr` is the one that can only be the second's.
    let Some(path) = sidecar::appending(beside, "hdr").or_else(|| sidecar::find(beside, "hdr")) else {
        return Ok(None);
    };
    let text = sidecar::read_text(&path)?;
    let header = match envi::fields(&path, &text) {
        Some(fields) => envi::header(&fields?, monitor)?,
        None => Some(esri::header(&esri::fields(&path, &text)?, name, file.size(), monitor)?),
    };
    let Some(mut header) = header else { return Ok(None) };
    header.check_size(name, file.size(), monitor)?;

    let aux = AuxXml::beside(beside)?;
    if !header.is_placed && aux.transform.is_none() {
        file.with_sidecars(&WORLD_FILES.map(Replacing))?;
        header.spec.transform = sidecar::world_transform(beside, &WORLD_FILES)?.unwrap_or(header.spec.transform);
    }
    header.spec.transform = aux.transform.unwrap_or(header.spec.transform);
    header.spec.crs = match aux.crs.clone().or(header.spec.crs.take()) {
        None => sidecar::prj_crs(beside, monitor)?,
        known => known,
    };
    if let Some(classes) = class_table::beside(beside, monitor) {
        header.spec.classes = classes;
    }
    let name_of = |band: usize| aux.property(band, "Description").or(header.names.get(band).map(String::as_str));
    let names = Vec::from_iter((0..header.layout.bands).map(|band| name_of(band).unwrap_or_default()));
    let mut sources: Vec<OwnSource> = Vec::new();
    for band in choice.bands_among(name, &names)? {
        let mut spec = header.spec.clone();
        spec.scale = header.scales.get(band).copied().unwrap_or(1.0);
        spec.offset = header.offsets.get(band).copied().unwrap_or(0.0);
        spec.label = header.names.get(band).cloned().filter(|name| !name.is_empty());
        aux.describe(band, &mut spec, monitor)?;
        spec.nodata = sidecar::typed_nodata(&spec);
        spec.classes = spec.classes.scaled(spec.scale, spec.offset);
        sources.push(Box::new(RawBand::new(spec, file.clone(), header.layout, band, copies.is_some())));
    }
    Ok(Some(Bands::new(sources)))
}

impl Header {
    fn new(spec: RasterSpec, layout: Layout) -> Self {
        Self { spec, is_placed: false, layout, names: Vec::new(), scales: Vec::new(), offsets: Vec::new() }
    }

    fn check_size(&self, name: &Path, size: u64, monitor: &Monitor) -> Result<()> {
        let needed = self.layout.end(&self.spec);
        if size < needed {
            return Err(damaged(name, format!("it has {size} bytes, and its header describes {needed}")));
        }
        if size - needed >= self.layout.strides[1] {
            let name = name.display();
            monitor
                .warn(format!("{name}: its header describes only {needed} of its {size} bytes; check the cell type"));
        }
        Ok(())
    }
}

impl Layout {
    /// Cells with no gaps between them, in the order that `interleave` names.
    fn dense(spec: &RasterSpec, bands: usize, interleave: &str) -> Option<Self> {
        let cell = spec.cell_type.bytes() as u64;
        let (row, count) = (cell * spec.cols, bands as u64);
        let strides = match &*interleave.to_ascii_lowercase() {
            "bil" => [row, row * count, cell],
            "bip" => [cell, row * count, cell * count],
            "bsq" => [row * spec.rows, row, cell],
            _ => return None,
        };
        Some(Self { bands, start: 0, strides, is_big_endian: false })
    }

    /// Where the last cell ends.
    fn end(&self, spec: &RasterSpec) -> u64 {
        let counts = [self.bands as u64, spec.rows, spec.cols];
        let spans = counts.into_iter().zip(self.strides).map(|(count, stride)| stride.saturating_mul(count - 1));
        spans.fold(self.start.saturating_add(spec.cell_type.bytes() as u64), u64::saturating_add)
    }
}

impl Fields<'_> {
    fn refuse(&self, cause: impl std::fmt::Display) -> Error {
        Error::input(self.path, cause, "correct the header")
    }

    fn insert(&mut self, key: &str, value: &str) -> Result<()> {
        let key = key.split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase();
        match self.values.insert(key.clone(), value.trim().into()) {
            Some(earlier) if earlier != value.trim() && key != "description" => {
                Err(self.refuse(format!("{key:?} is given twice")))
            }
            _ => Ok(()),
        }
    }

    fn text(&self, key: &str) -> Option<&str> {
        self.values.get(key).map(String::as_str)
    }

    fn number(&self, key: &str) -> Result<Option<f64>> {
        self.text(key).map(|text| self.parsed(key, text)).transpose()
    }

    fn parsed(&self, key: &str, text: &str) -> Result<f64> {
        sidecar::parse_number(text).ok_or_else(|| self.refuse(format!("its {key} has {text:?}, which is no number")))
    }

    fn count(&self, key: &str) -> Result<Option<u64>> {
        match self.number(key)? {
            Some(count) if count < 0.0 || count.fract() != 0.0 => {
                Err(self.refuse(format!("its {key} is {count}, which is no count")))
            }
            count => Ok(count.map(|count| count as u64)),
        }
    }

    /// A spec with the rows and columns under these keys, and the number of bands.
    fn shape(&self, [rows, cols, bands]: [&str; 3]) -> Result<(RasterSpec, usize)> {
        let need = |key: &str| self.count(key)?.ok_or_else(|| self.refuse(format!("the header has no {key}")));
        let spec = RasterSpec::new(need(rows)?, need(cols)?, CellType::U8);
        check_raster_size(self.path, spec.rows, spec.cols)?;
        match self.count(bands)?.unwrap_or(1) {
            count if (1..=MAX_BANDS as u64).contains(&count) => Ok((spec, count as usize)),
            count => Err(self.refuse(format!("it has {count} bands, and 1 to {MAX_BANDS} are read"))),
        }
    }

    /// For a header that gives no byte order.
    fn warn_of_byte_order(&self, spec: &RasterSpec, key: &str, monitor: &Monitor) {
        if spec.cell_type.bytes() > 1 {
            let path = self.path.display();
            monitor
                .warn(format!("{path}: it has no {key}, so cells are read as little-endian; add one if they are not"));
        }
    }
}
