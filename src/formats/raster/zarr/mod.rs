//! Zarr 2 and 3, in a folder, in a zip or on a server. Their arrays are described to `cf`, which makes a raster of one.
//!
//! `location` opens the `store` of files, in which `hierarchy` finds the arrays. Each becomes a `variable`, whose `array`
//! gets its `chunks` from the store and has a `decoder` undo their `codecs`.

mod array;
mod attributes;
mod chunks;
mod codecs;
mod data_type;
mod decoder;
mod filters;
mod geo;
mod hierarchy;
mod json;
mod layout;
mod location;
mod shards;
mod store;
#[cfg(test)]
mod tests;
mod variable;
mod zipped;

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use self::hierarchy::Hierarchy;
use self::location::Location;
pub(super) use self::location::is_folder;
use self::store::within;
use self::variable::{BY_INDEX, Describer, Variable};
use super::{Bands, RasterChoice, file_stem};
use crate::formats::cf::{Attributes, Dataset};
use crate::model::error::{ErrorKind, Result};
use crate::model::monitor::{Monitor, WarningKind};
use crate::model::url::is_url;
use crate::support::locked;

/// How many coordinates are fetched from a server at once.
const AXES_AT_ONCE: usize = 8;

/// The arrays of a Zarr, or of the part of it that a path names.
pub(super) struct Zarr {
    origin: PathBuf,
    attributes: Attributes,
    variables: Vec<Variable>,
    is_remote: bool,
    /// The one variable that was looked for, where the server lists none.
    only: Option<String>,
}

/// What each URL has turned out to be. A question opens its inputs several times, and should fetch nothing twice.
#[derive(Clone, Default)]
pub(super) struct KnownUrls(Arc<Mutex<HashMap<PathBuf, Option<Arc<Zarr>>>>>);

impl Zarr {
    /// `None` if the path or URL is not that of a Zarr.
    pub fn open(path: &Path, choice: &RasterChoice, monitor: &Monitor) -> Result<Option<Arc<Self>>> {
        let known = &choice.downloads.zarrs.0;
        let serves = |zarr: &Arc<Self>| zarr.only.is_none() || zarr.only == choice.variable;
        if let Some(zarr) = locked(known).get(path).filter(|zarr| zarr.as_ref().is_none_or(serves)) {
            return Ok(zarr.clone());
        }
        let location = Location::find(path, choice, monitor)?;
        let zarr = location.map(|location| Self::read(location, choice, monitor)).transpose()?.flatten().map(Arc::new);
        if is_url(path) {
            locked(known).insert(path.into(), zarr.clone());
        }
        Ok(zarr)
    }

    fn read(location: Location, choice: &RasterChoice, monitor: &Monitor) -> Result<Option<Self>> {
        let Location { store, top, is_guess } = location;
        let store = Arc::new(store);
        let mut hierarchy = match Hierarchy::open(&store, &top) {
            // The URL is then tried as that of a file.
            Err(error) if is_guess && !matches!(error.kind(), ErrorKind::Cancelled) => return Ok(None),
            opened => opened?,
        };
        let is_listed = hierarchy.list(&top)?;
        if !is_listed {
            hierarchy.find_by_name(&top, choice.variable.as_deref())?;
        }
        let keys = hierarchy.arrays(&top)?;

        let origin = store.name_of(&top);
        let last_part = |key: &'_ str| key.rsplit('/').next().unwrap_or_default().to_owned();
        let references = keys.iter().flat_map(|key| hierarchy.nodes[key].references());
        let conversion = match hierarchy.is_array(&top) {
            true => format!(
                "a = zarr.open_array({origin:?}); zarr.create_array(\"out.zarr\", data=a[:], attributes=dict(a.attrs))"
            ),
            false => format!("xarray.open_zarr({origin:?}).drop_encoding().to_zarr(\"out.zarr\")"),
        };
        let referred_to = references.filter_map(|name| name.rsplit('/').next()).collect();
        let describer = Describer { store: &store, hierarchy: &hierarchy, referred_to, conversion, monitor };
        let mut names = HashSet::new();
        let mut variables = Vec::new();
        for key in &keys {
            // What lies outside the part that was named is put at that part's root, where all its arrays find it.
            let name = match within(key, &top) {
                _ if key.is_empty() => file_stem(&origin).trim_end_matches(".zarr").into(),
                Some("") | None => last_part(key),
                Some(inner) => inner.into(),
            };
            if names.insert(name.clone()) {
                variables.push(describer.variable(key, name)?);
            }
        }
        let attributes = attributes::attributes(&hierarchy.nodes[&top].attributes);
        let only = choice.variable.clone().filter(|_| !is_listed);
        Ok(Some(Self { origin, attributes, variables, is_remote: store.is_remote(), only }))
    }

    pub fn grid_names(&self) -> Vec<String> {
        self.dataset(1, &Monitor::default()).grid_names()
    }

    fn dataset(&self, threads: usize, monitor: &Monitor) -> Dataset {
        let variables = self.variables.iter().map(|variable| variable.with_values(threads, monitor)).collect();
        Dataset { origin: self.origin.clone(), attributes: self.attributes.clone(), variables }
    }

    pub fn bands(&self, choice: &RasterChoice, monitor: &Monitor) -> Result<Bands> {
        let dataset = self.dataset(choice.threads, monitor);
        dataset.touch_axes(choice.variable.as_deref(), if self.is_remote { AXES_AT_ONCE } else { 1 })?;
        let bands = Bands::of_dataset(&dataset, choice, monitor)?.checked(&self.origin)?;
        let is_chosen = |variable: &&Variable| Some(variable.described.short_name()) == bands.variable.as_deref();
        if self.variables.iter().find(is_chosen).is_some_and(|variable| variable.is_bare)
            && bands.sources[0].spec().transform == BY_INDEX
        {
            let text =
                format!("{}: the array has no coordinates, so x is its column and y its row", self.origin.display());
            monitor.warn_of(WarningKind::Crs, text);
        }
        Ok(bands)
    }
}
