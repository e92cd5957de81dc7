//! Finding and reading the small files beside a raster, and the simplest of them: world files and `.prj`.

use std::io::Read;
use std::path::{Path, PathBuf};

use encoding_rs::WINDOWS_1252;
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::crs;
use crate::formats::vector::likeliest_encoding;
use crate::model::cells::{CellType, Value};
use crate::model::error::{AtPath, Error, Result};
use crate::model::message::{Setting, message};
use crate::model::monitor::{Monitor, WarningKind};
use crate::model::nodata;
use crate::model::source::RasterSpec;

const MAX_SIDECAR_BYTES: u64 = 64 << 20;
pub(super) const WORLD_FILES: [&str; 4] = ["tfw", "tifw", "tiffw", "wld"];
/// What follows the raster's name or stem in those of the other sidecars that are read.
const ENDINGS: [&str; 11] = ["aux.xml", "prj", "msk", "tab", "vat.dbf", "vat.cpg", "aux", "hdr", "blw", "bpw", "bqw"];
/// The extensions of other files that come with rasters.
const IGNORED: [&str; 18] = [
    "cpg", "dbf", "stx", "sta", "json", "ovr", "rrd", "xml", "gml", "qml", "sld", "lyr", "clr", "tfwx", "md5", "pdf",
    "idx", "index",
];

/// Whether the file, by its name, only describes a raster.
pub(super) fn is_sidecar(path: &Path) -> bool {
    is_read(path) || path.extension().is_some_and(|end| IGNORED.iter().any(|known| end.eq_ignore_ascii_case(known)))
}

/// Whether the file, by its name, is a sidecar that is read.
pub(super) fn is_read(path: &Path) -> bool {
    let name = path.to_string_lossy().to_lowercase();
    WORLD_FILES.iter().chain(&ENDINGS).any(|end| name.strip_suffix(end).is_some_and(|rest| rest.ends_with('.')))
}

/// The sidecars of a raster that are read.
pub(super) fn all_beside(raster: &Path) -> impl Iterator<Item = PathBuf> {
    WORLD_FILES.iter().chain(&ENDINGS).flat_map(|end| [replacing(raster, end), appending(raster, end)]).flatten()
}

/// The file with this ending in place of the raster's extension, or else after it.
pub(super) fn find(raster: &Path, ending: &str) -> Option<PathBuf> {
    replacing(raster, ending).or_else(|| appending(raster, ending))
}

/// The file named as `path` with this extension in place of its own, in any usual letter case.
fn replacing(path: &Path, extension: &str) -> Option<PathBuf> {
    let capitalised = extension[..1].to_uppercase() + &extension[1..];
    let spellings = [extension.into(), extension.to_uppercase(), capitalised];
    spellings.iter().map(|end| path.with_extension(end)).find(|file| file.is_file())
}

/// The file named as `path` with this extension after its own.
pub(super) fn appending(path: &Path, extension: &str) -> Option<PathBuf> {
    replacing(&path.with_added_extension("_"), extension)
}

/// Turns UTF-16 into UTF-8 and drops a byte-order mark. `head` is the start of the same bytes.
pub(super) fn as_utf8<R: Read>(bytes: R, head: &[u8]) -> impl Read + use<R> {
    let unmarked = match head {
        [1..=127, 0, ..] => Some(encoding_rs::UTF_16LE),
        [0, 1..=127, ..] => Some(encoding_rs::UTF_16BE),
        _ => None,
    };
    DecodeReaderBytesBuilder::new().encoding(unmarked).utf8_passthru(true).strip_bom(true).build(bytes)
}

/// The start of a file as text, to tell its format by.
pub(super) fn start_as_text(head: &[u8]) -> String {
    let mut text = Vec::new();
    // Bytes that are no text are left out, or replaced.
    let _ = as_utf8(head, head).read_to_end(&mut text);
    String::from_utf8_lossy(&text).into()
}

/// A number with a decimal point or a decimal comma.
pub(super) fn parse_number(text: &str) -> Option<f64> {
    text.parse().or_else(|_| text.trim().replacen(',', ".", 1).parse()).ok()
}

/// A number as programs print it: whole numbers exactly, decimal commas, and their words for a missing one.
pub(super) fn parse_value(word: &str) -> Option<Value> {
    word.parse().ok().or_else(|| parse_number(word).map(Value::Float64)).or_else(|| {
        let sign = if word.starts_with('-') { -1.0 } else { 1.0 };
        match word.trim_start_matches('-').trim_end_matches('0').to_ascii_lowercase().as_str() {
            "na" | "null" | "nan(ind)" | "1.#qnan" | "1.#snan" | "1.#ind" => Some(Value::Float64(f64::NAN)),
            "1.#inf" => Some(Value::Float64(sign * f64::INFINITY)),
            _ => None,
        }
    })
}

pub(super) fn check_size(path: &Path) -> Result<()> {
    if path.metadata().at(path)?.len() > MAX_SIDECAR_BYTES {
        let cause = format!("a file that describes a raster may have {} MiB at most", MAX_SIDECAR_BYTES >> 20);
        return Err(Error::input(path, cause, "move it away"));
    }
    Ok(())
}

fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    check_size(path)?;
    std::fs::read(path).at(path)
}

/// Text in UTF-8 or UTF-16, or else in the encoding that its bytes suggest.
pub(super) fn read_text(path: &Path) -> Result<String> {
    Ok(read_guessing(path)?.0)
}

/// As [`read_text`], and in words what had to be guessed, if anything had.
pub(super) fn read_guessing(path: &Path) -> Result<(String, Option<String>)> {
    let raw = read_bytes(path)?;
    let mut bytes = Vec::new();
    as_utf8(&raw[..], &raw).read_to_end(&mut bytes).at(path)?;
    let first_stray = match str::from_utf8(&bytes) {
        Ok(text) => return Ok((text.into(), None)),
        Err(error) => error.valid_up_to(),
    };
    // Other encodings seldom make a valid accent of UTF-8 by chance, so as many accents as faults mean UTF-8.
    let accents = bytes.utf8_chunks().flat_map(|chunk| chunk.valid().chars()).filter(|c| !c.is_ascii()).count();
    if accents < bytes.utf8_chunks().filter(|chunk| !chunk.invalid().is_empty()).count() {
        let encoding = likeliest_encoding(&bytes, false);
        let guess = format!("the text is not UTF-8 and was read as {}", encoding.name());
        return Ok((encoding.decode_without_bom_handling(&bytes).0.into(), Some(guess)));
    }
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        text.extend([chunk.valid(), &WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0]);
    }
    let line = 1 + bytes[..first_stray].iter().filter(|&&byte| byte == b'\n').count();
    Ok((text, Some(format!("line {line} has a byte that is not UTF-8, and such bytes were read as windows-1252"))))
}

/// The transform in the world file beside a raster, which has one of these endings.
pub(super) fn world_transform(raster: &Path, endings: &[&str]) -> Result<Option<[f64; 6]>> {
    let Some(path) = endings.iter().find_map(|end| find(raster, end)) else {
        return Ok(None);
    };
    let text = read_text(&path)?;
    let words = text.split(|c: char| c.is_whitespace() || c.is_control()).filter(|word| !word.is_empty());
    match words.take(6).map(parse_number).collect::<Option<Vec<_>>>().as_deref() {
        // A world file places the centre of the first cell.
        Some(&[a, d, b, e, x, y]) => Ok(Some([x - 0.5 * a - 0.5 * b, a, b, y - 0.5 * d - 0.5 * e, d, e])),
        _ => Err(Error::input(path, "a world file holds six numbers, one on each line", "correct or remove it")),
    }
}

/// The CRS in the `.prj` beside a raster.
pub(super) fn prj_crs(raster: &Path, monitor: &Monitor) -> Result<Option<String>> {
    let Some(path) = find(raster, "prj") else { return Ok(None) };
    let crs = crs::from_prj(&read_bytes(&path)?);
    if crs.is_none() {
        let cause = format!("{}: no CRS was found in it; give one with ", path.display());
        monitor.warn_of(WarningKind::Crs, message![cause, Setting::RasterCrs]);
    }
    Ok(crs)
}

/// Sets what GDAL calls a band's `scale`, `offset`, `description` or `nodatavalue`, as the file `origin` gives it.
///
/// Nodata is kept as it was written, for [`typed_nodata`] to settle.
pub(super) fn set_band_property(
    spec: &mut RasterSpec,
    name: &str,
    text: &str,
    origin: &Path,
    monitor: &Monitor,
) -> Result<()> {
    let number = || {
        let refusal = || Error::input(origin, format!("its {name} is {text:?}"), "set it to a number with gdal_edit");
        parse_number(text).ok_or_else(refusal)
    };
    match name.to_ascii_lowercase().as_str() {
        "scale" => spec.scale = number()?,
        "offset" => spec.offset = number()?,
        "description" => spec.label = Some(text.to_owned()).filter(|label| !label.is_empty()),
        "nodatavalue" => {
            let Some(word) = text.split_whitespace().next() else { return Ok(()) };
            spec.nodata = parse_value(word);
            // Python's word for there being none.
            if spec.nodata.is_none() && !word.eq_ignore_ascii_case("none") {
                let cause = format!(
                    "{}: its nodata {text:?} is no number, and masks nothing; give one with ",
                    origin.display()
                );
                monitor.warn_of(WarningKind::Input, message![cause, Setting::Nodata]);
            }
        }
        _ => {}
    }
    Ok(())
}

/// The spec's nodata as its cells hold it. An integer type's greatest value is often written as the float32 above it.
pub(super) fn typed_nodata(spec: &RasterSpec) -> Option<Value> {
    let written = spec.nodata?;
    let greatest = match spec.cell_type {
        CellType::I32 => Some(Value::from(i32::MAX)),
        CellType::U32 => Some(Value::from(u32::MAX)),
        _ => None,
    };
    let rounds_to_it = |greatest: &Value| greatest.to_f64() as f32 == written.to_f64() as f32;
    nodata::in_type(written, spec.cell_type).or(greatest.filter(rounds_to_it))
}
