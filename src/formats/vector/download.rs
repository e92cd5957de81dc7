//! A vector file that is given by URL is read from a temporary copy.

use super::input::extension;
use super::{Input, NamedVector, open_local};
use crate::model::error::Result;
use crate::remote::{Download, Sidecar};

const SHAPEFILE_SIDECARS: [&str; 4] = ["dbf", "prj", "shx", "cpg"];

pub(super) fn open(input: Input) -> Result<NamedVector> {
    let download = Download::new(&input.path, &input.monitor)?;
    let input = Input { path: download.path().into(), ..input };
    match extension(&input.path).as_str() {
        "shp" => {
            let refused = download.fetch_sidecars(&SHAPEFILE_SIDECARS.map(Sidecar::Replacing))?;
            let refused: Vec<_> =
                refused.into_iter().map(Sidecar::ending).filter(|end| ["dbf", "prj"].contains(end)).collect();
            if !refused.is_empty() {
                input.warn(format!(
                    "the server refuses access to its .{}, so it is read without; a zip of all its parts needs one URL",
                    refused.join(" and .")
                ));
            }
        }
        "csv" | "tsv" => drop(download.fetch_sidecars(&[Sidecar::Replacing("prj")])?),
        _ => {}
    }
    let copy = input.path.clone();
    let name = input.name.clone();
    open_local(Input { _scratch: Some(download.into_folder()), ..input }).map_err(|error| error.renamed(&copy, &name))
}
