//! The files that a band of a VRT is made of, which GDAL calls its sources, and where each lies.

use roxmltree::Node;

use super::super::grib::is_named_as_grib;
use super::super::link::Link;
use super::super::sidecar::{parse_number, parse_value};
use super::super::xml::{child_text, children};
use super::{Vrt, is_on};
use crate::model::cells::{CellType, Value};
use crate::model::error::Result;
use crate::model::source::RasterSpec;
use crate::model::window::Window;

/// How far, in cells, a tile may lie off the VRT's grid. GDAL writes offsets such as 3600.00000001.
const TOLERANCE: f64 = 0.01;
/// For a VRT that does not say how its tiles are stored.
const USUAL_BLOCK: [u64; 2] = [256; 2];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Values,
    /// A mask or an alpha band, where 0 marks a missing cell.
    Mask,
}

/// The tiles of one band. A later one lies on top.
pub(super) struct Layer {
    pub cell_type: CellType,
    pub tiles: Vec<SourceFile>,
    pub block_shape: [u64; 2],
}

pub(super) struct SourceFile {
    pub link: Link,
    pub variable: Option<String>,
    /// From 1.
    pub band: usize,
    pub gives: Gives,
    /// The VRT's cells that it supplies.
    pub window: Window,
    /// The VRT's row and column at the file's first cell.
    pub corner: [i64; 2],
    /// The file's rows and columns, if the VRT states them.
    pub shape: Option<[u64; 2]>,
    /// Cells with this value let the tiles below show.
    pub nodata: Option<Value>,
    /// So do the cells that the file itself calls missing.
    pub uses_mask: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Gives {
    Cells,
    /// 255 for each valid cell, and 0 for the others.
    Mask,
    /// One value everywhere, as in the alpha band of `gdalbuildvrt -addalpha`.
    Constant(f64),
}

impl Layer {
    pub fn new(vrt: &Vrt, band: Node, grid: &RasterSpec, role: Role) -> Result<Self> {
        let sources = band.children().filter(|node| node.tag_name().name().ends_with("Source"));
        let tiles = sources.clone().map(|source| SourceFile::new(vrt, source, grid, role)).collect::<Result<_>>()?;
        let block_shape = sources.take(1).find_map(|source| stated_pair(source, ["BlockYSize", "BlockXSize"]));
        Ok(Self { cell_type: vrt.cell_type(band)?, tiles, block_shape: block_shape.unwrap_or(USUAL_BLOCK) })
    }
}

impl SourceFile {
    fn new(vrt: &Vrt, source: Node, grid: &RasterSpec, role: Role) -> Result<Self> {
        let constant = constant(vrt, source, role)?;
        let file = children(source, "SourceFilename").next().ok_or_else(|| vrt.malformed("a source names no file"))?;
        let (name, variable) = split_variable(vrt, file.text().unwrap_or_default().trim())?;
        let is_relative = file.attributes().find(|own| own.name().eq_ignore_ascii_case("relativeToVRT"));
        let link = vrt.link.follow(name, is_on(is_relative.map(|flag| flag.value())))?;
        // GDAL numbers their bands in its own way, and turns GRIB's kelvins into degrees Celsius.
        if is_named_as_grib(&link.name()) || link.name().to_string_lossy().contains(".zarr") {
            return Err(vrt.refusal("names a GRIB or Zarr file"));
        }

        let written = child_text(source, "SourceBand").unwrap_or("1").trim();
        let (gives, band) = match written.strip_prefix("mask") {
            Some(rest) => (Gives::Mask, rest.strip_prefix(',').unwrap_or("1")),
            None => (Gives::Cells, written),
        };
        let band = band.parse().map_err(|_| vrt.malformed(format!("the SourceBand {written:?} is no band")))?;
        let nodata = child_text(source, "NODATA").map(|text| {
            parse_value(text.trim()).ok_or_else(|| vrt.malformed(format!("the NODATA {text:?} is no number")))
        });
        let shape = stated_pair(source, ["RasterYSize", "RasterXSize"]);
        let (window, corner) = place(vrt, source, &link, shape.unwrap_or([grid.rows, grid.cols]))?;
        let uses_mask = is_on(child_text(source, "UseMaskBand"));
        // An alpha band is its own mask.
        let clear = (uses_mask && role == Role::Mask && gives == Gives::Cells).then_some(Value::Int(0));
        Ok(Self {
            link,
            variable: variable.map(String::from),
            band,
            gives: constant.map_or(gives, Gives::Constant),
            window,
            corner,
            shape,
            nodata: nodata.transpose()?.or(clear),
            uses_mask,
        })
    }
}

/// Refuses a source that changes its file's values, unless it gives a mask one value everywhere.
fn constant(vrt: &Vrt, source: Node, role: Role) -> Result<Option<f64>> {
    let computes = |how: &str| Err(vrt.refusal(&format!("computes its cells ({how})")));
    let kind = source.tag_name().name();
    // An average of one cell is that cell.
    if !matches!(kind, "SimpleSource" | "ComplexSource" | "AveragedSource") {
        return computes(kind);
    }
    let has = |name: &&str| children(source, name).next().is_some();
    if let Some(element) = ["LUT", "Exponent", "ColorTableComponent", "OpenOptions"].into_iter().find(has) {
        return computes(element);
    }
    let number = |name, default| child_text(source, name).map_or(Some(default), parse_number);
    match (number("ScaleRatio", 1.0), number("ScaleOffset", 0.0)) {
        (Some(1.0), Some(0.0)) => Ok(None),
        (Some(0.0), Some(value)) if role == Role::Mask => Ok(Some(value)),
        _ => computes("ScaleRatio and ScaleOffset"),
    }
}

/// GDAL names a NetCDF variable as `NETCDF:"file":variable`.
fn split_variable<'t>(vrt: &Vrt, name: &'t str) -> Result<(&'t str, Option<&'t str>)> {
    let is_driver =
        |word: &str| word.len() > 2 && word.bytes().all(|byte| matches!(byte, b'A'..=b'Z' | b'0'..=b'9' | b'_'));
    match name.split_once(':') {
        Some((driver, rest)) if driver.eq_ignore_ascii_case("netcdf") => {
            let (file, variable) = rest.rsplit_once(':').map_or((rest, None), |(file, last)| (file, Some(last)));
            Ok((file.trim_matches('"'), variable))
        }
        Some((driver, rest)) if driver == "vrt" || (is_driver(driver) && !rest.starts_with("//")) => {
            Err(vrt.refusal(&format!("names a part of a file by {driver}:")))
        }
        _ => Ok((name, None)),
    }
}

fn stated_pair(source: Node, names: [&str; 2]) -> Option<[u64; 2]> {
    let properties = children(source, "SourceProperties").next()?;
    let size = |name| properties.attribute(name)?.parse::<u32>().ok().filter(|&size| size > 0).map(u64::from);
    Some([size(names[0])?, size(names[1])?])
}

/// A tile's window and corner. With no rectangles, all of a file of this `shape` lies at the VRT's own corner.
fn place(vrt: &Vrt, source: Node, link: &Link, shape: [u64; 2]) -> Result<(Window, [i64; 2])> {
    let rectangle = |name: &str| -> Result<[f64; 4]> {
        let Some(node) = children(source, name).next() else { return Ok([0.0, 0.0, shape[0] as f64, shape[1] as f64]) };
        let numbers = ["yOff", "xOff", "ySize", "xSize"].map(|key| node.attribute(key).and_then(parse_number));
        let numbers = numbers.map(|number| number.filter(|number| number.abs() < f64::from(u32::MAX)));
        match numbers {
            [Some(top), Some(left), Some(rows @ 0.0..), Some(cols @ 0.0..)] => Ok([top, left, rows, cols]),
            _ => Err(vrt.malformed(format!("the {name} of {} is no rectangle", link.name().display()))),
        }
    };
    let [from, to] = [rectangle("SrcRect")?, rectangle("DstRect")?];
    let shifts = [0, 1].map(|axis| to[axis] - from[axis]);
    let fault = if (2..4).any(|size| (from[size] - to[size]).abs() > TOLERANCE) {
        "has cells of another size"
    } else if shifts.iter().any(|shift| (shift - shift.round()).abs() > TOLERANCE) {
        "lies a part of a cell off its grid"
    } else {
        let along = |axis: usize| to[axis].round() as i64..(to[axis] + to[axis + 2]).round() as i64;
        return Ok((Window::new(along(0), along(1)), shifts.map(|shift| shift.round() as i64)));
    };
    Err(vrt.refusal(&format!("resamples ({} {fault})", link.name().display())))
}
