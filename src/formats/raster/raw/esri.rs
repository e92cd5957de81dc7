//! Esri's header for BIL, BIP, BSQ and `.flt` files: a key and its value on each line.

use std::path::Path;

use super::super::sidecar;
use super::super::unpack::has_extension;
use super::{Fields, Header, Layout};
use crate::model::cells::{CellType, Value};
use crate::model::error::{Error, Result};
use crate::model::monitor::Monitor;
use crate::model::source::RasterSpec;

/// Any other line is a comment.
#[rustfmt::skip]
const KEYS: [&str; 25] = [
    "nrows", "ncols", "nbands", "nbits", "pixeltype", "byteorder", "layout", "interleaving", "skipbytes", "bandrowbytes",
    "totalrowbytes", "bandgapbytes", "ulxmap", "ulymap", "xllcorner", "yllcorner", "xllcenter", "yllcenter", "xdim", "ydim",
    "cellsize", "nodata", "nodata_value", "projection", "datum",
];

pub(super) fn fields<'a>(path: &'a Path, text: &str) -> Result<Fields<'a>> {
    let mut fields = Fields { path, values: Default::default() };
    for line in text.split(['\n', '\r']) {
        let mut words = line.split(|c: char| c.is_whitespace() || c.is_control() || c == '=' || c == ':');
        let mut next = || words.find(|word| !word.is_empty());
        if let Some((key, value)) = next().filter(|key| KEYS.contains(&&*key.to_lowercase())).zip(next()) {
            fields.insert(key, value)?;
        }
    }
    Ok(fields)
}

/// `size` is that of the file `data`, which has the cells.
pub(super) fn header(fields: &Fields, data: &Path, size: u64, monitor: &Monitor) -> Result<Header> {
    let (mut spec, bands) = fields.shape(["nrows", "ncols", "nbands"])?;
    if let Some(text) = fields.text("nodata").or(fields.text("nodata_value")) {
        sidecar::set_band_property(&mut spec, "NoDataValue", text, fields.path, monitor)?;
    }
    let start = fields.count("skipbytes")?.unwrap_or(0);
    let bytes_per_cell = size.saturating_sub(start) / (spec.rows * spec.cols) / bands as u64;
    spec.cell_type = cell_type(fields, data, spec.nodata, bytes_per_cell, monitor)?;

    let by_name = ["bip", "bsq"].into_iter().find(|end| has_extension(data, &[end])).unwrap_or("bil");
    let order = fields.text("layout").or(fields.text("interleaving")).unwrap_or(by_name).to_lowercase();
    let unknown = || fields.refuse(format!("its layout {order:?} is not BIL, BIP or BSQ"));
    let mut layout = Layout { start, ..Layout::dense(&spec, bands, &order).ok_or_else(unknown)? };
    // Some writers state lengths of rows that their files do not have.
    if layout.end(&spec) != size {
        layout.strides = padded(fields, &spec, layout, &order)?;
    }
    match fields.text("byteorder").map(str::to_lowercase).as_deref() {
        None => fields.warn_of_byte_order(&spec, "BYTEORDER", monitor),
        Some("i" | "intel" | "l" | "lsbfirst") => {}
        Some("m" | "motorola" | "msbfirst") => layout.is_big_endian = true,
        Some(other) => return Err(fields.refuse(format!("its byteorder {other:?} is not I or M"))),
    }
    let is_placed = place(fields, &mut spec)?;
    // WorldClim's headers name their CRS.
    let says = |key, word: &str| fields.text(key).is_some_and(|own| own.eq_ignore_ascii_case(word));
    spec.crs = (says("projection", "geographic") && says("datum", "wgs84")).then(|| "EPSG:4326".into());
    Ok(Header { is_placed, ..Header::new(spec, layout) })
}

/// Old headers leave out the type, which is then told as GDAL tells it.
fn cell_type(fields: &Fields, data: &Path, nodata: Option<Value>, bytes: u64, monitor: &Monitor) -> Result<CellType> {
    let is_flt = has_extension(data, &["flt"]);
    let stated_bits = fields.count("nbits")?.or(is_flt.then_some(32));
    let bits = stated_bits.unwrap_or(if matches!(bytes, 2 | 4) { 8 * bytes } else { 8 });
    let stated_kind = fields.text("pixeltype").map(str::to_lowercase);
    let nodata = nodata.map_or(0.0, Value::to_f64);
    let is_float = is_flt || (bits == 32 && (stated_bits.is_none() || nodata.fract() != 0.0 || nodata.abs() > 1e10));
    let kind = match stated_kind.as_deref() {
        Some("signedint" | "signed") => "int",
        Some("unsignedint" | "unsigned") => "uint",
        Some("float" | "floatingpoint") => "float",
        Some(other) => {
            return Err(fields.refuse(format!("its pixeltype {other:?} is not SIGNEDINT, UNSIGNEDINT or FLOAT")));
        }
        None if is_float => "float",
        None if nodata < 0.0 && bits > 8 => "int",
        None => "uint",
    };
    let name = format!("{kind}{bits}");
    if stated_kind.is_none() && !is_flt && bits > 8 && (kind != "int" || stated_bits.is_none()) {
        let path = fields.path.display();
        monitor.warn(format!("{path}: it has no PIXELTYPE, so cells are read as {name}; add one if they are not"));
    }
    CellType::ALL.into_iter().find(|own| own.name() == name).ok_or_else(|| {
        Error::input(
            fields.path,
            format!("cells of the type {name} are not read"),
            "convert the grid with gdal_translate",
        )
    })
}

/// The strides with any padding after rows and bands.
fn padded(fields: &Fields, spec: &RasterSpec, dense: Layout, order: &str) -> Result<[u64; 3]> {
    let [band, row, col] = dense.strides;
    let at_least = |key: &str, least: u64| Ok::<_, Error>(fields.count(key)?.unwrap_or(0).max(least));
    Ok(match order {
        "bil" => {
            let band = at_least("bandrowbytes", band)?;
            [band, at_least("totalrowbytes", band.saturating_mul(dense.bands as u64))?, col]
        }
        "bip" => [band, at_least("totalrowbytes", row)?, col],
        _ => {
            let row = at_least("bandrowbytes", row)?;
            [row.saturating_mul(spec.rows).saturating_add(at_least("bandgapbytes", 0)?), row, col]
        }
    })
}

/// Sets the transform, and says whether the header has one.
fn place(fields: &Fields, spec: &mut RasterSpec) -> Result<bool> {
    let side = |key: &str| Ok::<_, Error>(fields.number(key)?.or(fields.number("cellsize")?));
    let (width, height) = (side("xdim")?, side("ydim")?);
    let (dx, dy, rows) = (width.unwrap_or(1.0), height.unwrap_or(1.0), spec.rows as f64);
    // Each key with the cells from its point to the grid's first corner.
    let edge = |keys: [(&str, f64); 3], step: f64| -> Result<Option<f64>> {
        let Some((key, cells)) = keys.into_iter().find(|(key, _)| fields.text(key).is_some()) else { return Ok(None) };
        Ok(fields.number(key)?.map(|own| own + cells * step))
    };
    let left = edge([("ulxmap", -0.5), ("xllcenter", -0.5), ("xllcorner", 0.0)], dx)?;
    let top = edge([("ulymap", 0.5), ("yllcenter", rows - 0.5), ("yllcorner", rows)], dy)?;
    match (left, top, width.and(height)) {
        (Some(left), Some(top), Some(_)) => spec.transform = [left, dx, 0.0, top, 0.0, -dy],
        (None, None, _) => return Ok(false),
        _ => return Err(fields.refuse("it gives only some of ULXMAP, ULYMAP, XDIM and YDIM")),
    }
    Ok(true)
}
