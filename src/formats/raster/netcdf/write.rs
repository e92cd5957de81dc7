//! A series as a classic NetCDF file, with a record for each step.
//!
//! The crate holds all that it writes in memory, so it writes a file with no records, and they are added here.

mod grid;

use std::fs::File;
use std::path::Path;

use netcdf_reader::classic::data::compute_record_stride;
use netcdf_reader::classic::header::parse_header;
use netcdf_writer::{DimensionId, NcAttrValue, NcFileBuilder, NcFormat, NcWriteOptions, VariableId};

use super::storage::in_native_order;
use crate::crs;
use crate::formats::cf::boxes;
use crate::formats::series::Uniform;
use crate::model::cells::{CellType, Value};
use crate::model::error::{AtPath, Error, Result};
use crate::model::quantity::Quantity;
use crate::model::source::RasterSpec;
use crate::model::step_time::StepTime;
use crate::model::time::{Calendar, DAY_SECONDS, Time};
use crate::system::Positioned;

/// A larger step, like a 64-bit integer, needs the CDF-5 variant.
const MAX_CLASSIC_STEP_BYTES: u64 = (1 << 32) - 4;
const OTHER_NAMES: [&str; 11] = ["time", "bnds", "vertices", "band", "crs", "x", "y", "lon", "lat", "rlon", "rlat"];

type Written<T> = netcdf_writer::Result<T>;

/// How a file counts its times.
struct TimeUnits {
    calendar: Calendar,
    /// A day's, if all are at midnight.
    unit_seconds: i64,
    zone_seconds: i64,
    has_bounds: bool,
}

impl TimeUnits {
    /// `None` for steps without dates.
    fn of(steps: &[StepTime], zone_seconds: i64) -> Option<Self> {
        let mut all = steps.iter().flat_map(|step| [step.time, step.period().start, step.period().end]);
        Some(Self {
            calendar: steps.first()?.time.calendar(),
            unit_seconds: if all.all(|time| time.plus(zone_seconds).second_of_day() == 0) { DAY_SECONDS } else { 1 },
            zone_seconds,
            has_bounds: steps.iter().any(|step| !step.is_instant()),
        })
    }

    fn text(&self) -> String {
        let since = if self.unit_seconds == 1 { "seconds since 1970-01-01" } else { "days since 1970-01-01" };
        let sign = if self.zone_seconds < 0 { '-' } else { '+' };
        match self.zone_seconds.abs() / 60 {
            0 => since.into(),
            minutes => format!("{since} 00:00:00 {sign}{:02}:{:02}", minutes / 60, minutes % 60),
        }
    }

    /// What a step's record starts with: its time, and then any bounds.
    fn numbers(&self, step: StepTime) -> Vec<f64> {
        let number = |time: &Time| ((time.seconds() + self.zone_seconds / 60 * 60) / self.unit_seconds) as f64;
        let times = [step.time, step.period().start, step.period().end];
        times[..if self.has_bounds { 3 } else { 1 }].iter().map(number).collect()
    }
}

pub(crate) fn write_netcdf(file: &mut File, path: &Path, name: &str, series: &mut Uniform) -> Result<()> {
    let spec = series.spec.clone();
    if spec.transform[2] != 0.0 || spec.transform[4] != 0.0 {
        return Err(Error::input(path, "NetCDF has no axes for a rotated grid", "export it as .tif"));
    }
    let failed = |cause: &dyn std::fmt::Display| {
        Error::input(path, format!("it cannot be written ({cause})"), "export it as .tif")
    };
    let units = TimeUnits::of(&series.times, series.zone_seconds);
    let (format, mut head) = empty_file(name, &spec, units.as_ref()).map_err(|cause| failed(&cause))?;
    let variables = parse_header(&head, format).map_err(|cause| failed(&cause))?.variables;
    let record_bytes = compute_record_stride(&variables).map_err(|cause| failed(&cause))?;
    let starts: Vec<u64> =
        variables.iter().filter(|variable| variable.is_record_var).map(|variable| variable.data_offset).collect();
    let [axis_start, .., cells_start] = starts[..] else { return Err(failed(&"its records are not as planned")) };

    let count = series.len().to_be_bytes();
    let count = if format == NcFormat::Cdf5 { &count[..] } else { &count[4..] };
    head[4..][..count.len()].copy_from_slice(count);
    file.write_all_at(&head, 0).at(path)?;
    file.set_len(axis_start + series.len() * record_bytes).at(path)?;
    for step in 0..series.len() {
        let numbers =
            units.as_ref().map_or(vec![step as f64 + 1.0], |units| units.numbers(series.times[step as usize]));
        let bytes: Vec<u8> = numbers.into_iter().flat_map(f64::to_be_bytes).collect();
        file.write_all_at(&bytes, axis_start + step * record_bytes).at(path)?;
    }
    let size = spec.cell_type.bytes() as u64;
    let is_south_up = grid::is_south_up(&spec);
    series.each_box(&mut |steps, window, cells| {
        let cells = in_native_order(cells, true);
        let run_rows = if window.width() as u64 == spec.cols && !is_south_up { window.height() } else { 1 };
        let mut runs = boxes::bytes(&cells).chunks((run_rows * window.width()) as usize * size as usize);
        for step in steps {
            for (row, run) in window.rows().step_by(run_rows as usize).zip(&mut runs) {
                let row = if is_south_up { spec.rows - 1 - row as u64 } else { row as u64 };
                let cell = row * spec.cols + window.left as u64;
                file.write_all_at(run, cells_start + step * record_bytes + cell * size).at(path)?;
            }
        }
        Ok(())
    })
}

/// A name that NetCDF allows, and that no coordinate has.
fn variable_name(layer: &str) -> String {
    let name = layer.replace(|letter: char| !letter.is_alphanumeric() && !"_.-".contains(letter), "_");
    let is_taken = OTHER_NAMES.contains(&name.trim_end_matches("_bnds")) || !name.starts_with(char::is_alphanumeric);
    if is_taken { format!("values_{name}") } else { name }
}

fn set_texts(file: &mut NcFileBuilder, variable: VariableId, texts: &[(&str, &str)]) -> Written<()> {
    for &(name, text) in texts.iter().filter(|(_, text)| !text.is_empty()) {
        file.add_variable_attribute(variable, name, NcAttrValue::Chars(text.into()))?;
    }
    Ok(())
}

fn empty_file(name: &str, spec: &RasterSpec, units: Option<&TimeUnits>) -> Written<(NcFormat, Vec<u8>)> {
    let has_64_bits = matches!(spec.cell_type, CellType::I64 | CellType::U64);
    let mut file = NcFileBuilder::new();
    // CF allows integers of 64 bits from 1.9 on.
    let conventions = if has_64_bits { "CF-1.9" } else { "CF-1.8" };
    for (attribute, text) in [("Conventions", conventions), ("title", name), ("history", "Exported by k2store")] {
        file.add_attribute(attribute, NcAttrValue::Chars(text.into()))?;
    }
    let axis_name = if units.is_some() { "time" } else { "band" };
    let steps = file.add_unlimited_dimension(axis_name)?;
    let has_time_bounds = units.is_some_and(|units| units.has_bounds);
    let has_bounds = has_time_bounds || grid::has_ends(spec);
    let ends = has_bounds.then(|| file.add_dimension("bnds", 2)).transpose()?;
    let [y, x] = add_grid(&mut file, spec, ends)?;
    let axis = file.add_variable::<f64>(axis_name, &[steps])?;
    match units {
        Some(units) => {
            let calendar = ("calendar", units.calendar.name());
            set_texts(
                &mut file,
                axis,
                &[("standard_name", "time"), ("axis", "T"), ("units", &units.text()), calendar],
            )?;
        }
        None => set_texts(&mut file, axis, &[("long_name", "band number")])?,
    }
    if let Some(ends) = ends.filter(|_| has_time_bounds) {
        set_texts(&mut file, axis, &[("bounds", "time_bnds")])?;
        file.add_variable::<f64>("time_bnds", &[steps, ends])?;
    }
    let cells = add_cells(&mut file, &variable_name(name), spec, &[steps, y, x])?;
    // CF asks every variable for one of its two names.
    let [units, long_name, standard_name] = spec.quantity.texts();
    let texts = [units, long_name.or(Some(name).filter(|_| standard_name.is_none())), standard_name];
    set_texts(
        &mut file,
        cells,
        &Vec::from_iter(Quantity::NAMES.into_iter().zip(texts.map(Option::unwrap_or_default))),
    )?;

    let step_bytes = spec.rows * spec.cols * spec.cell_type.bytes() as u64;
    let is_wide = has_64_bits || step_bytes > MAX_CLASSIC_STEP_BYTES;
    file.to_vec(if is_wide { NcWriteOptions::cdf5() } else { NcWriteOptions::offset64() })
}

/// The axes and the grid mapping. Returns the dimensions of y and x. `ends` is that of bounds.
fn add_grid(file: &mut NcFileBuilder, spec: &RasterSpec, ends: Option<DimensionId>) -> Written<[DimensionId; 2]> {
    let dimensions = grid::add_coordinates(file, spec, ends)?;

    let mapping = file.add_variable::<i32>("crs", &[])?;
    file.write_variable(mapping, &[0])?;
    let wkt =
        spec.crs.as_deref().map(|definition| crs::to_wkt(definition).unwrap_or(definition.into())).unwrap_or_default();
    let transform = spec.transform.map(|term| Value::Float64(term).to_string()).join(" ");
    let transform = if spec.bend.is_some() { String::new() } else { transform };
    if let Some(cf) = spec.crs.as_deref().and_then(crs::to_cf) {
        set_texts(file, mapping, &[("grid_mapping_name", cf.name), ("sweep_angle_axis", cf.sweep_angle_axis)])?;
        for (name, numbers) in cf.numbers {
            file.add_variable_attribute(mapping, name, NcAttrValue::Doubles(numbers))?;
        }
    }
    let texts = [("long_name", "grid mapping"), ("crs_wkt", &wkt), ("spatial_ref", &wkt), ("GeoTransform", &transform)];
    set_texts(file, mapping, &texts)?;
    Ok(dimensions)
}

fn add_cells(
    file: &mut NcFileBuilder,
    name: &str,
    spec: &RasterSpec,
    dimensions: &[DimensionId],
) -> Written<VariableId> {
    use CellType::{F32, F64, I8, I16, I32, I64, U8, U16, U32, U64};
    let variable = match spec.cell_type {
        I8 | U8 => file.add_variable::<i8>(name, dimensions),
        I16 | U16 => file.add_variable::<i16>(name, dimensions),
        I32 | U32 => file.add_variable::<i32>(name, dimensions),
        I64 => file.add_variable::<i64>(name, dimensions),
        U64 => file.add_variable::<u64>(name, dimensions),
        F32 => file.add_variable::<f32>(name, dimensions),
        F64 => file.add_variable::<f64>(name, dimensions),
    }?;
    let typed = |values: &[Value]| {
        let raw = values.iter().map(|value| value.to_raw());
        let floats = values.iter().map(|value| value.to_f64());
        match spec.cell_type {
            I8 | U8 => NcAttrValue::Bytes(raw.map(|raw| raw as i8).collect()),
            I16 | U16 => NcAttrValue::Shorts(raw.map(|raw| raw as i16).collect()),
            I32 | U32 => NcAttrValue::Ints(raw.map(|raw| raw as i32).collect()),
            I64 => NcAttrValue::Int64s(raw.map(|raw| raw as i64).collect()),
            U64 => NcAttrValue::UInt64s(raw.collect()),
            F32 => NcAttrValue::Floats(floats.map(|float| float as f32).collect()),
            F64 => NcAttrValue::Doubles(floats.collect()),
        }
    };
    let in_type = |value: Value| crate::model::nodata::in_type(value, spec.cell_type);
    if let Some(nodata) = spec.nodata.and_then(in_type) {
        file.add_variable_attribute(variable, "_FillValue", typed(&[nodata]))?;
    }
    let is_scaled = (spec.scale, spec.offset) != (1.0, 0.0);
    if is_scaled {
        // CF wants those of floats in the cells' own type, which does no harm where it keeps their digits.
        let keeps_digits = |number: f64| (number as f32).to_string().parse() == Ok(number);
        let are_singles = spec.cell_type == F32 && keeps_digits(spec.scale) && keeps_digits(spec.offset);
        for (name, number) in [("scale_factor", spec.scale), ("add_offset", spec.offset)] {
            let value = if are_singles { typed(&[number.into()]) } else { NcAttrValue::Doubles(vec![number]) };
            file.add_variable_attribute(variable, name, value)?;
        }
    }
    let stored =
        |value: Value| if is_scaled { ((value.to_f64() - spec.offset) / spec.scale).round().into() } else { value };
    let is_barred = |letter: char| !letter.is_alphanumeric() && !"_-.+@".contains(letter);
    let flag = |(value, name): (Value, &str)| Some((in_type(stored(value))?, name.replace(is_barred, "_")));
    let (values, meanings): (Vec<_>, Vec<_>) = spec.classes.iter().filter_map(flag).unzip();
    if !values.is_empty() {
        file.add_variable_attribute(variable, "flag_values", typed(&values))?;
    }
    let unsigned = match spec.cell_type {
        U8 | U16 | U32 => "true",
        // GDAL takes a classic file's bytes for unsigned unless it is told.
        I8 => "false",
        _ => "",
    };
    let coordinates = if grid::is_south_up(spec) { grid::MESH_COORDINATES } else { "" };
    let mapping = if spec.crs.is_some() { "crs" } else { "" };
    set_texts(
        file,
        variable,
        &[
            ("flag_meanings", &meanings.join(" ")),
            ("_Unsigned", unsigned),
            ("grid_mapping", mapping),
            ("coordinates", coordinates),
        ],
    )?;
    Ok(variable)
}
