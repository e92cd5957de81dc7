//! STAC: an Item or an ItemCollection in a JSON file, as a search of a catalogue is saved.
//!
//! The assets under one key become a list of dated files, which is then opened as any other such list is. Where an
//! item says where its asset lies, that file is not touched until its cells are read.

mod asset;
mod focus;
mod item;
mod json;
mod passes;
mod scene;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

pub(crate) use self::asset::OpenAsset;
pub(crate) use self::focus::Focus;
use self::item::Item;
pub(crate) use self::scene::Scenes;
use super::link::Link;
use super::unpack::{Unpacked, has_extension};
use super::{RasterChoice, head_of, matching_files, sidecar};
use crate::model::axes::in_brief;
use crate::model::error::{Error, Result};
use crate::model::message::{Setting, message};
use crate::model::monitor::Monitor;
use crate::model::url::{is_url, shown};
use crate::support::locked;

pub(super) const EXTENSIONS: [&str; 4] = ["json", "geojson", "ndjson", "jsonl"];

/// The items of one file or several.
pub(crate) struct Catalogue {
    /// What messages call it.
    name: PathBuf,
    /// Each is dated by its pass, and they are in that order.
    items: Vec<Item>,
    /// Those that have not been given yet.
    warnings: Mutex<Vec<String>>,
}

/// Whether a file, a pattern or a URL may be of STAC items.
pub(crate) fn may_be_catalogue(path: &Path) -> bool {
    let name = shown(path);
    let bare = if has_extension(&name, &["gz"]) { name.with_extension("") } else { name.to_path_buf() };
    if has_extension(&bare, &EXTENSIONS) {
        return !bare.ends_with("zarr.json");
    }
    match is_url(path) {
        // An API's addresses have no extension.
        true => name.ends_with("search") || name.iter().rev().take(3).any(|part| part == "items") && is_api(&name),
        false => path.is_file() && head_of(path).is_ok_and(|head| json::is_json(&sidecar::start_as_text(&head))),
    }
}

fn is_api(url: &Path) -> bool {
    url.iter().any(|part| part == "collections") && !super::unpack::has_raster_extension(url)
}

impl Catalogue {
    /// `None` unless the first of these files or patterns holds STAC items. They are read once for each question.
    pub fn read(paths: &[PathBuf], choice: &RasterChoice, monitor: &Monitor) -> Result<Option<Arc<Self>>> {
        if !may_be_catalogue(&paths[0]) {
            return Ok(None);
        }
        if let Some(known) = locked(&choice.downloads.catalogues).get(paths) {
            return Ok(Some(known.clone()));
        }
        let mut items = Vec::new();
        let mut warnings = Vec::new();
        let mut files = Vec::new();
        for path in paths {
            files.extend(matching_files(path)?.unwrap_or_else(|| vec![path.clone()]));
        }
        for (index, path) in files.iter().enumerate() {
            let file = Unpacked::of_link(&Link::of(path), choice, monitor)?;
            match json::items(&file, &mut warnings).map_err(|error| file.naming(error))? {
                Some(own) => items.extend(own),
                None if index == 0 => return Ok(None),
                None => return Err(Error::input(path, "it holds no STAC items, as the others do", "leave it out")),
            }
        }
        let name: PathBuf = shown(&paths[0]).into();
        // Searches that overlap give some items twice.
        let mut seen = BTreeSet::new();
        items.retain(|item| seen.insert((item.id.clone(), item.when, item.assets.first().map(|own| own.file_name()))));
        passes::date_by_pass(&mut items);
        let catalogue = Arc::new(Self { name, items, warnings: warnings.into() });
        locked(&choice.downloads.catalogues).insert(paths.into(), catalogue.clone());
        Ok(Some(catalogue))
    }

    /// The keys of the assets that hold cells, less pictures for display.
    pub fn keys(&self) -> Vec<String> {
        let mut seen = BTreeSet::new();
        let assets = self.items.iter().flat_map(|item| &item.assets).filter(|asset| asset.is_data);
        assets.filter(|asset| seen.insert(&asset.key)).map(|asset| asset.key.clone()).collect()
    }

    /// Whether any item has an asset that goes by this name.
    pub fn has(&self, name: &str) -> bool {
        self.items.iter().any(|item| item.asset(name).is_some())
    }

    /// The chosen asset of every item, or else the only one.
    pub fn open(&self, choice: &RasterChoice, monitor: &Monitor) -> Result<OpenAsset> {
        std::mem::take(&mut *locked(&self.warnings)).into_iter().for_each(|text| monitor.warn(text));
        let keys = self.keys();
        let cause = match (&choice.variable, &keys[..]) {
            (Some(key), _) if self.has(key) => return asset::open(self, key, choice, monitor),
            (None, [only]) => return asset::open(self, only, choice, monitor),
            (_, []) => {
                return Err(Error::input(&self.name, "none of its assets is a raster", "search another collection"));
            }
            (Some(key), _) => format!("no item has an asset named {key:?}"),
            (None, _) => "its items have several assets".into(),
        };
        /// Sentinel-2's items have some 40.
        const MOST_LISTED: usize = 60;
        let listed = if keys.len() > MOST_LISTED { in_brief(&keys) } else { format!("{keys:?}") };
        Err(Error::advising(&self.name, cause, message![format!("choose from {listed} with "), Setting::Variable]))
    }
}
