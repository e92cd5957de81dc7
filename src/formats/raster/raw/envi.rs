//! ENVI's header: `key = value` on each line, with lists in braces that may run over several lines.

use std::path::Path;

use super::super::sidecar;
use super::{Fields, Header, Layout, envi_crs};
use crate::crs;
use crate::model::cells::CellType;
use crate::model::error::{Error, Result};
use crate::model::monitor::Monitor;

/// `None` if the text is not ENVI's.
pub(super) fn fields<'a>(path: &'a Path, text: &str) -> Option<Result<Fields<'a>>> {
    let mut lines = text.trim_start().split(['\n', '\r']);
    lines.next().filter(|first| first.to_ascii_uppercase().starts_with("ENVI"))?;
    let mut fields = Fields { path, values: Default::default() };
    let mut read = || {
        while let Some(line) = lines.next() {
            let Some((key, value)) = line.split_once('=').filter(|_| !line.trim_start().starts_with(';')) else {
                continue;
            };
            let Some(mut part) = value.trim_start().strip_prefix('{') else {
                fields.insert(key, value)?;
                continue;
            };
            let mut list = String::new();
            while !part.contains('}') {
                list.extend([part, " "]);
                part =
                    lines.next().ok_or_else(|| fields.refuse(format!("its {:?} has no closing brace", key.trim())))?;
            }
            list.extend(part.rsplit_once('}').map(|(last, _)| last));
            fields.insert(key, &list)?;
        }
        Ok(())
    };
    Some(read().map(|()| fields))
}

impl Fields<'_> {
    pub(super) fn list(&self, key: &str) -> Vec<&str> {
        self.text(key)
            .filter(|list| !list.is_empty())
            .into_iter()
            .flat_map(|list| list.split(','))
            .map(str::trim)
            .collect()
    }

    /// One for each band, or none.
    fn numbers_of_bands(&self, key: &str, bands: usize) -> Result<Vec<f64>> {
        let list = self.list(key);
        if !list.is_empty() && list.len() != bands {
            return Err(self.refuse(format!("it has {} {key} for {bands} bands", list.len())));
        }
        list.into_iter().map(|text| self.parsed(key, text)).collect()
    }
}

/// `None` if it describes a file in another format, as ENVI's headers may.
pub(super) fn header(fields: &Fields, monitor: &Monitor) -> Result<Option<Header>> {
    let kind = fields.text("file type").unwrap_or("envi").to_lowercase();
    if !(kind.starts_with("envi") || kind == "other") || kind.contains("meta") {
        return Ok(None);
    }
    let (mut spec, bands) = fields.shape(["lines", "samples", "bands"])?;
    spec.cell_type = cell_type(fields)?;
    if ["major frame offsets", "minor frame offsets"].iter().flat_map(|key| fields.list(key)).any(|bytes| bytes != "0")
    {
        return Err(Error::input(fields.path, "frame offsets are not read", "convert the grid with gdal_translate"));
    }
    let order = fields.text("interleave").unwrap_or("bsq");
    let mut layout = Layout::dense(&spec, bands, order)
        .ok_or_else(|| fields.refuse(format!("its interleave {order:?} is not bil, bip or bsq")))?;
    layout.start = fields.count("header offset")?.unwrap_or(0);
    match fields.count("byte order")? {
        None => fields.warn_of_byte_order(&spec, "`byte order`", monitor),
        Some(order @ (0 | 1)) => layout.is_big_endian = order == 1,
        Some(other) => return Err(fields.refuse(format!("its byte order is {other}, and not 0 or 1"))),
    }
    if let Some(text) = fields.text("data ignore value") {
        sidecar::set_band_property(&mut spec, "NoDataValue", text, fields.path, monitor)?;
    }
    spec.classes = (0i64..).zip(fields.list("class names")).collect();
    let transform = transform(fields)?;
    spec.transform = transform.unwrap_or(spec.transform);
    let stated = fields.text("coordinate system string").and_then(|text| crs::from_prj(text.as_bytes()));
    spec.crs = stated.or_else(|| envi_crs::of_map_info(fields, monitor));

    // Writers call a band that has no name by its number.
    let name =
        |(name, number): (&str, usize)| if name == format!("Band {number}") { String::new() } else { name.into() };
    let names = Some(fields.list("band names")).filter(|names| names.len() == bands).unwrap_or_default();
    Ok(Some(Header {
        is_placed: transform.is_some(),
        names: names.into_iter().zip(1..).map(name).collect(),
        scales: fields.numbers_of_bands("data gain values", bands)?,
        offsets: fields.numbers_of_bands("data offset values", bands)?,
        ..Header::new(spec, layout)
    }))
}

fn cell_type(fields: &Fields) -> Result<CellType> {
    Ok(match fields.count("data type")?.ok_or_else(|| fields.refuse("the header has no data type"))? {
        1 => CellType::U8,
        2 => CellType::I16,
        3 => CellType::I32,
        4 => CellType::F32,
        5 => CellType::F64,
        12 => CellType::U16,
        13 => CellType::U32,
        14 => CellType::I64,
        15 => CellType::U64,
        6 | 9 => {
            let remedy = "convert the grid with `gdal_translate -ot Float32`";
            return Err(Error::input(fields.path, "complex cells are not read", remedy));
        }
        other => return Err(fields.refuse(format!("its data type {other} is not one of ENVI's"))),
    })
}

/// The value of an item of `map info` such as `units=Meters`.
pub(super) fn map_setting<'f>(fields: &'f Fields, name: &str) -> Option<&'f str> {
    let mut settings = fields.list("map info").into_iter().filter_map(|item| item.split_once('='));
    settings.find(|(own, _)| own.trim().eq_ignore_ascii_case(name)).map(|(_, value)| value.trim())
}

/// `map info` ties one point of the grid to the ground. The first cell's outer corner is its column 1 and row 1.
fn transform(fields: &Fields) -> Result<Option<[f64; 6]>> {
    let info = fields.list("map info");
    let numbers = info.iter().skip(1).take(6).map(|text| fields.parsed("map info", text));
    let [col, row, x, y, width, height] = match numbers.collect::<Result<Vec<_>>>()?[..] {
        [] if info.is_empty() => return Ok(None),
        ref six => six.try_into().map_err(|_| fields.refuse("its map info has fewer than six numbers"))?,
    };
    let degrees = map_setting(fields, "rotation").map_or(Ok(0.0), |text| fields.parsed("rotation", text))?;
    let (sin, cos) = degrees.to_radians().sin_cos();
    let [by_col, by_row] = match degrees.abs() {
        // This is how GDAL writes a grid whose first row is the southmost.
        180.0 => [[width, 0.0], [0.0, height]],
        _ => [[cos * width, sin * height], [sin * width, -cos * height]],
    };
    let corner = |axis: usize, tied: f64| tied - (col - 1.0) * by_col[axis] - (row - 1.0) * by_row[axis];
    let per_degree = match map_setting(fields, "units").map(str::to_lowercase).as_deref() {
        Some("seconds") => 3600.0,
        Some("minutes") => 60.0,
        _ => 1.0,
    };
    Ok(Some([corner(0, x), by_col[0], by_row[0], corner(1, y), by_col[1], by_row[1]].map(|term| term / per_degree)))
}
