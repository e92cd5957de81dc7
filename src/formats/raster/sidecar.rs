//! The small files beside a raster: world files, `.prj` and GDAL's `.aux.xml`.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use encoding_rs_io::DecodeReaderBytesBuilder;
use roxmltree::{Document, Node};

use crate::crs;
use crate::model::cells::Value;
use crate::model::error::{AtPath, Error, Result};
use crate::model::monitor::Monitor;
use crate::model::nodata;
use crate::model::source::RasterSpec;

const MAX_SIDECAR_BYTES: u64 = 64 << 20;
const EXTENSIONS: [&str; 14] =
    ["aux", "cpg", "dbf", "hdr", "json", "msk", "ovr", "prj", "rrd", "tfw", "tiffw", "tifw", "wld", "xml"];

/// Whether the file, by its name, only describes a raster.
pub(super) fn is_sidecar(path: &Path) -> bool {
    path.extension().is_some_and(|end| EXTENSIONS.iter().any(|known| end.eq_ignore_ascii_case(known)))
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

fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let file = File::open(path).at(path)?;
    if file.metadata().at(path)?.len() > MAX_SIDECAR_BYTES {
        let cause = format!("a file that describes a raster may have {} MiB at most", MAX_SIDECAR_BYTES >> 20);
        return Err(Error::input(path, cause, "move it away"));
    }
    std::fs::read(path).at(path)
}

fn read_text(path: &Path) -> Result<String> {
    let (bytes, mut text) = (read_bytes(path)?, Vec::new());
    as_utf8(&bytes[..], &bytes).read_to_end(&mut text).at(path)?;
    Ok(String::from_utf8_lossy(&text).into_owned())
}

/// The transform in the world file beside a TIFF.
pub(super) fn world_transform(raster: &Path) -> Result<Option<[f64; 6]>> {
    let Some(path) = ["tfw", "tifw", "tiffw", "wld"].iter().find_map(|end| replacing(raster, end)) else {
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
    let Some(path) = replacing(raster, "prj").or_else(|| appending(raster, "prj")) else { return Ok(None) };
    let crs = crs::from_prj(&read_bytes(&path)?);
    if crs.is_none() {
        monitor.warn(format_args!("{}: no CRS was found in it; give one with --raster-crs", path.display()));
    }
    Ok(crs)
}

/// Sets what GDAL calls a band's `scale`, `offset`, `description` or `nodatavalue`. `None` if `text` does not parse.
pub(super) fn set_band_property(spec: &mut RasterSpec, name: &str, text: &str) -> Option<()> {
    match name.to_ascii_lowercase().as_str() {
        "scale" => spec.scale = parse_number(text)?,
        "offset" => spec.offset = parse_number(text)?,
        "description" => spec.label = Some(text.to_owned()).filter(|label| !label.is_empty()),
        "nodatavalue" => spec.nodata = nodata::in_type(parse_value(text.trim())?, spec.cell_type),
        _ => {}
    }
    Some(())
}

/// Applies the `.aux.xml` beside a raster, which overrides the file itself. `specs` start at band `first`, from 0.
pub(super) fn apply_aux_xml(raster: &Path, first: usize, specs: &mut [RasterSpec]) -> Result<()> {
    let Some(path) = appending(raster, "aux.xml") else { return Ok(()) };
    let refuse = |cause: String| Error::input(&path, cause, "correct or remove it");
    let text = read_text(&path)?;
    if text.trim().is_empty() {
        return Ok(());
    }
    let document = parse_xml(&text).map_err(refuse)?;
    for node in document.root_element().children() {
        apply_aux_node(node, first, specs)
            .ok_or_else(|| refuse(format!("its {} holds a malformed number", node.tag_name().name())))?;
    }
    Ok(())
}

fn apply_aux_node(node: Node, first: usize, specs: &mut [RasterSpec]) -> Option<()> {
    let text = node.text().unwrap_or_default();
    match node.tag_name().name() {
        "SRS" => {
            if let Some(crs) = crs::from_prj(text.as_bytes()) {
                specs.iter_mut().for_each(|spec| spec.crs = Some(crs.clone()));
            }
        }
        "GeoTransform" => {
            let transform = text.split(',').map(parse_number).collect::<Option<Vec<_>>>()?.try_into().ok()?;
            specs.iter_mut().for_each(|spec| spec.transform = transform);
        }
        "PAMRasterBand" => {
            let band: usize = node.attribute("band")?.parse().ok()?;
            if let Some(spec) = band.checked_sub(first + 1).and_then(|index| specs.get_mut(index)) {
                for child in node.children() {
                    set_band_property(spec, child.tag_name().name(), child.text().unwrap_or_default())?;
                }
            }
        }
        _ => {}
    }
    Some(())
}

/// Parses XML whose depth cannot exhaust the stack of the parser, which recurses.
pub(super) fn parse_xml(text: &str) -> Result<Document<'_>, String> {
    const MAX_DEPTH: usize = 64;
    let mut depth = 0usize;
    for tag in text.split('<').skip(1).map(|rest| rest.split('>').next().unwrap_or(rest)) {
        if tag.starts_with('/') {
            depth = depth.saturating_sub(1);
        } else if !tag.starts_with(['?', '!']) && !tag.ends_with('/') {
            depth += 1;
        }
        if depth > MAX_DEPTH {
            return Err(format!("its XML is nested more than {MAX_DEPTH} deep"));
        }
    }
    Document::parse(text.trim_start()).map_err(|cause| format!("its XML is malformed ({cause})"))
}
