//! Finds the vector file in a zip or gzip file, and unpacks it to a temporary folder.

use std::path::Path;

use super::input::extension;
use super::{FORMATS, Input, foreign, table};
use crate::formats::archive::{Archive, gunzip};
use crate::formats::raster::is_raster;
use crate::model::error::{AtPath, Result};
use crate::support::transient::TransientFolder;

/// The extensions of layers. A later group counts only without an earlier one, because downloads bring
/// their metadata as JSON, CSV and text.
const LAYERS: [&[&str]; 3] = [
    &["shp", "gpkg", "fgb", "geojson", "geojsonl", "geojsons", "parquet", "geoparquet"],
    &["json", "ndjson", "jsonl", "csv", "tsv", "xlsx"],
    &["txt"],
];
const SIDECARS: [&str; 4] = ["shx", "dbf", "prj", "cpg"];

pub(super) fn is_workbook(zip: &Path) -> Result<bool> {
    Ok(Archive::open(zip)?.members().iter().any(|(_, name)| name.eq_ignore_ascii_case("xl/workbook.xml")))
}

pub(super) fn unzip(mut input: Input) -> Result<Input> {
    let mut archive = Archive::open(&input.path)?;
    let members = archive.members();
    let scratch = TransientFolder::new()?;
    let mut layers = layers_among(&input, &members)?;
    if input.layer.is_none() && layers.len() > 1 && layers.iter().all(|(_, name)| is_text(name)) {
        layers = with_geometry(&input, layers, scratch.path())?;
    }
    let (index, name) = choose_member(&mut input, &layers)?;
    let path = scratch.path().join("layer").with_extension(extension(Path::new(name)));
    archive.extract(*index, &path, &input.monitor)?;
    for sidecar in SIDECARS {
        let wanted = format!("{}.{sidecar}", without_extension(name)).to_lowercase();
        if let Some((index, _)) = members.iter().find(|(_, name)| name.to_lowercase() == wanted) {
            archive.extract(*index, &path.with_extension(sidecar), &input.monitor)?;
        }
    }
    let name = input.name.join(name.trim_start_matches('/').replace(char::is_control, "?"));
    Ok(Input { path, name, _scratch: Some(scratch), ..input })
}

pub(super) fn ungzip(input: Input) -> Result<Input> {
    let scratch = TransientFolder::new()?;
    let path = scratch.path().join("layer");
    gunzip(&input.path, &path, &input.monitor)?;
    Ok(Input { path, _scratch: Some(scratch), ..input })
}

type Member = (usize, String);

fn layers_among<'a>(input: &Input, members: &'a [Member]) -> Result<Vec<&'a Member>> {
    let foreign = members.iter().find_map(|(_, name)| foreign::by_member(name));
    let has_raster = members.iter().any(|(_, name)| is_raster(Path::new(name), &[]));
    for (rank, group) in LAYERS.into_iter().enumerate() {
        let layers: Vec<_> =
            members.iter().filter(|(_, name)| group.contains(&extension(Path::new(name)).as_str())).collect();
        match foreign {
            // Text beside another format's file is its licence.
            Some(format) if layers.is_empty() && rank == LAYERS.len() - 2 => {
                return Err(foreign::refusal(input, format));
            }
            None if layers.is_empty() && rank == LAYERS.len() - 2 && has_raster => return Err(input.raster_as_vector()),
            _ if !layers.is_empty() => return Ok(layers),
            _ => {}
        }
    }
    Err(input
        .refuse(format!("the zip holds no {FORMATS} file"), "unpack it, and convert what it holds to one of those"))
}

fn is_text(member: &str) -> bool {
    matches!(extension(Path::new(member)).as_str(), "csv" | "tsv" | "txt")
}

/// The tables that have geometry, as one of a Darwin Core archive's does. All of them if none has.
fn with_geometry<'a>(input: &Input, tables: Vec<&'a Member>, scratch: &Path) -> Result<Vec<&'a Member>> {
    // An allowance of its own, since the chosen table is unpacked again.
    let mut archive = Archive::open(&input.path)?;
    let trial = input.at(scratch.join("trial"));
    let mut placed = Vec::new();
    for &member in &tables {
        archive.extract(member.0, &trial.path, &input.monitor)?;
        if table::has_geometry(&trial)? {
            placed.push(member);
        }
        std::fs::remove_file(&trial.path).at(&trial.path)?;
    }
    Ok(if placed.is_empty() { tables } else { placed })
}

fn choose_member<'a>(input: &mut Input, layers: &[&'a Member]) -> Result<&'a Member> {
    if let [only] = layers[..]
        && matches!(extension(Path::new(&only.1)).as_str(), "gpkg" | "xlsx")
    {
        // The choice is among that file's own layers.
        return Ok(only);
    }
    let mut names: Vec<_> = layers.iter().map(|(_, name)| without_extension(file_name(name))).collect();
    let stems_repeat = names.iter().collect::<std::collections::HashSet<_>>().len() < names.len();
    if stems_repeat || layers.iter().any(|(_, name)| Some(name) == input.layer.as_ref()) {
        names = layers.iter().map(|(_, name)| name.as_str()).collect();
    }
    let chosen = input.choose_layer(&names)?;
    input.layer = None;
    Ok(layers[chosen])
}

fn file_name(member: &str) -> &str {
    member.rsplit_once('/').map_or(member, |(_, name)| name)
}

fn without_extension(member: &str) -> &str {
    member.rsplit_once('.').map_or(member, |(stem, _)| stem)
}

/// Whether a file's extension is that of a vector format.
pub(super) fn is_layer(path: &Path) -> bool {
    LAYERS.iter().any(|group| group.contains(&extension(path).as_str()))
}
