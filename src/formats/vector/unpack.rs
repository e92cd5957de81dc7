//! Finds the vector file in a zip or gzip file, and unpacks it to a temporary folder.

use std::path::Path;

use super::Input;
use super::input::extension;
use crate::formats::archive::{Archive, gunzip};
use crate::model::error::Result;
use crate::support::transient::TransientFolder;

/// The extensions of layers. A later group counts only without an earlier one, because downloads bring
/// their metadata as JSON, CSV and text.
const LAYERS: [&[&str]; 3] = [
    &["shp", "gpkg", "fgb", "geojson", "geojsonl", "geojsons", "parquet", "geoparquet"],
    &["json", "ndjson", "jsonl", "csv", "tsv"],
    &["txt"],
];
const SIDECARS: [&str; 4] = ["shx", "dbf", "prj", "cpg"];

pub(super) fn unzip(mut input: Input) -> Result<Input> {
    let mut archive = Archive::open(&input.path)?;
    let members = archive.members();
    let (index, name) = choose_member(&mut input, &members)?;
    let scratch = TransientFolder::new()?;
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

fn choose_member<'a>(input: &mut Input, members: &'a [(usize, String)]) -> Result<&'a (usize, String)> {
    let in_group = |group: &[&str]| -> Vec<_> {
        members.iter().filter(|(_, name)| group.contains(&extension(Path::new(name)).as_str())).collect()
    };
    let Some(layers) = LAYERS.into_iter().map(in_group).find(|layers| !layers.is_empty()) else {
        let cause = "the zip holds no Shapefile, GeoPackage, GeoJSON, FlatGeobuf, GeoParquet or CSV file";
        return Err(input.refuse(cause, "unpack it, and convert what it holds to one of those"));
    };
    if let [only] = layers[..]
        && extension(Path::new(&only.1)) == "gpkg"
    {
        // The choice is among the GeoPackage's own layers.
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
