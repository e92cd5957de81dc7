//! Finds the groups and arrays of a Zarr: in its consolidated metadata, by listing its folders, or else by name.

use std::collections::{BTreeMap, BTreeSet};

use super::super::damaged;
use super::json::{self, Json, Object};
use super::store::{Store, is_sound, joined, parent, within};
use crate::model::error::{Error, Result};
use crate::model::message::{Setting, message};
use crate::remote::{Ask, Part};

const NODE: &str = "zarr.json";
const CONSOLIDATED: &str = ".zmetadata";
const ARRAY: &str = ".zarray";
const GROUP: &str = ".zgroup";
const ATTRIBUTES: &str = ".zattrs";
/// The files that make their folder a group or an array.
pub(super) const DOCUMENTS: [&str; 4] = [NODE, CONSOLIDATED, ARRAY, GROUP];
/// Consolidated metadata takes about a kilobyte for each array.
const MAX_DOCUMENT_BYTES: u64 = 64 << 20;
const MAX_NODES: usize = 1 << 14;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Version {
    Two,
    Three,
}

/// A group or an array.
#[derive(Default)]
pub(super) struct GroupOrArray {
    /// `None` for a group.
    pub array: Option<Json>,
    pub attributes: Object,
}

pub(super) struct Hierarchy<'s> {
    store: &'s Store,
    pub version: Version,
    /// By their keys.
    pub nodes: BTreeMap<String, GroupOrArray>,
    /// The folder whose nodes are all known, if there is one.
    listed: Option<String>,
    /// The other keys that have been looked for.
    tried: BTreeSet<String>,
}

impl GroupOrArray {
    /// `None` for one that has no name.
    pub fn dimension_names(&self) -> Vec<Option<&str>> {
        let Some(array) = &self.array else { return Vec::new() };
        let by_netcdf = self.attributes.get("_nczarr_array").map(|own| &own["dimension_references"]);
        let lists = [array.get("dimension_names"), self.attributes.get("_ARRAY_DIMENSIONS"), by_netcdf];
        let mut lists = lists.into_iter().flatten().chain([&array["_NCZARR_ARRAY"]["dimrefs"]]);
        let names = lists.find_map(Json::as_array).into_iter().flatten();
        names.map(|name| name.as_str()?.rsplit('/').next().filter(|name| !name.is_empty())).collect()
    }

    /// The names of the arrays that describe it: its coordinates, their bounds and its grid mapping.
    pub fn references(&self) -> impl Iterator<Item = &str> {
        let values = ["coordinates", "bounds", "grid_mapping"].into_iter().filter_map(|name| self.attributes.get(name));
        let texts = values.flat_map(|value| value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice));
        let words = texts.filter_map(Json::as_str).flat_map(|text| text.split([' ', ',', ':', '\t', '\n']));
        words.filter(|word| !word.is_empty()).chain(self.dimension_names().into_iter().flatten())
    }
}

/// Each of `keys` that exists. With `are_guesses`, one that a server refuses is taken not to.
fn read_documents(store: &Store, keys: Vec<String>, are_guesses: bool) -> Result<Vec<(String, Object)>> {
    let ask = |key| Ask { is_guess: are_guesses, ..Ask::new(key, Part::Whole, MAX_DOCUMENT_BYTES) };
    let asks = Vec::from_iter(keys.into_iter().map(ask));
    let mut documents = Vec::new();
    // In batches, so that few are held unparsed.
    for asks in asks.chunks(256) {
        for (ask, text) in asks.iter().zip(store.read_all(asks)?) {
            let document = text.map(|text| json::parse(&store.name_of(&ask.key), &text)).transpose()?;
            documents.extend(document.map(|document| (ask.key.clone(), document)));
        }
    }
    Ok(documents)
}

impl<'s> Hierarchy<'s> {
    /// Reads the metadata of the node `top`, and of all the others if that is consolidated.
    pub fn open(store: &'s Store, top: &str) -> Result<Self> {
        if !top.is_empty()
            && let Some(whole) = Self::start(store, "")?
            && whole.nodes.contains_key(top)
        {
            return Ok(whole);
        }
        if let Some(hierarchy) = Self::start(store, top)? {
            return Ok(hierarchy);
        }
        // A server that refuses all of them says so now.
        read_documents(store, DOCUMENTS.map(|name| joined(top, name)).into(), false)?;
        let cause = format!("it has none of the files {} that a Zarr starts with", DOCUMENTS.join(", "));
        Err(Error::input(store.name_of(top), cause, "check the path, or copy it again with its hidden files"))
    }

    /// `None` if the folder holds no node.
    fn start(store: &'s Store, folder: &str) -> Result<Option<Self>> {
        // S3 refuses access to a file that is not there, unless the bucket may be listed.
        let first_of = |names: [&str; 2]| {
            let found = read_documents(store, names.map(|name| joined(folder, name)).into(), true)?;
            Ok::<_, Error>(found.into_iter().next())
        };
        let found = match first_of([NODE, CONSOLIDATED])? {
            None => first_of([ARRAY, GROUP])?,
            found => found,
        };
        let Some((key, mut document)) = found else { return Ok(None) };
        let version = if key.ends_with(NODE) { Version::Three } else { Version::Two };
        let mut hierarchy = Self { store, version, nodes: BTreeMap::new(), listed: None, tried: BTreeSet::new() };
        let unsound = || damaged(&store.name_of(&key), "its consolidated metadata makes no sense");
        let consolidated = match version {
            Version::Three => document.remove("consolidated_metadata").filter(|inline| !inline.is_null()),
            Version::Two => key.ends_with(CONSOLIDATED).then(|| std::mem::take(&mut document).into()),
        };
        hierarchy.add(&key, document)?;
        if let Some(mut consolidated) = consolidated {
            let Some(Json::Object(all)) = consolidated.get_mut("metadata").map(Json::take) else {
                return Err(unsound());
            };
            for (name, document) in all {
                let Json::Object(document) = document else { return Err(unsound()) };
                let key = joined(folder, name.trim_start_matches('/'));
                hierarchy.add(&if version == Version::Three { joined(&key, NODE) } else { key }, document)?;
            }
            hierarchy.listed = Some(folder.into());
        } else if version == Version::Two {
            hierarchy.read(vec![joined(folder, ATTRIBUTES)])?;
        }
        Ok(Some(hierarchy))
    }

    /// Takes in the document that has this key.
    fn add(&mut self, key: &str, mut document: Object) -> Result<()> {
        if !is_sound(key) {
            return Err(self.store.leading_out(key));
        }
        let (folder, name) = key.rsplit_once('/').unwrap_or(("", key));
        let expected = if self.version == Version::Three { 3 } else { 2 };
        let stated = document.get("zarr_format").cloned().unwrap_or_default();
        if [NODE, ARRAY].contains(&name) && stated != expected {
            let cause = format!("its zarr_format is {stated}, where {expected} is expected");
            return Err(Error::input(self.store.name_of(key), cause, "write it again as Zarr 2 or 3"));
        }
        let node = self.nodes.entry(folder.into()).or_default();
        match name {
            NODE => {
                if let Some(Json::Object(attributes)) = document.remove("attributes") {
                    node.attributes = attributes;
                }
                node.array = document.get("node_type").is_none_or(|kind| kind != "group").then(|| document.into());
            }
            ARRAY => node.array = Some(document.into()),
            ATTRIBUTES => node.attributes = document,
            _ => {}
        }
        if self.nodes.len() > MAX_NODES {
            let cause = format!("it has more groups and arrays than the limit of {MAX_NODES}");
            return Err(Error::input(&self.store.name, cause, "give the path of one group"));
        }
        Ok(())
    }

    fn read(&mut self, keys: Vec<String>) -> Result<()> {
        read_documents(self.store, keys, false)?.into_iter().try_for_each(|(key, document)| self.add(&key, document))
    }

    /// Reads those of these nodes that exist and are not known yet. In version 2 they may have the `documents` given.
    fn look_for(&mut self, keys: impl IntoIterator<Item = String>, documents: &[&str]) -> Result<()> {
        let is_listed = |key: &str| self.listed.as_ref().is_some_and(|folder| within(key, folder).is_some());
        let mut keys = Vec::from_iter(keys.into_iter().filter(|key| !self.nodes.contains_key(key) && !is_listed(key)));
        keys.retain(|key| self.tried.insert(key.clone()));
        let documents = if self.version == Version::Three { &[NODE] } else { documents };
        self.read(keys.iter().flat_map(|key| documents.iter().map(|name| joined(key, name))).collect())
    }

    pub fn is_array(&self, key: &str) -> bool {
        self.nodes.get(key).is_some_and(|node| node.array.is_some())
    }

    /// Finds all that lies within `top`, and says whether it could.
    pub fn list(&mut self, top: &str) -> Result<bool> {
        let mut groups = vec![top.to_owned()];
        while let Some(group) = groups.pop().filter(|_| self.listed.is_none() && !self.is_array(top)) {
            let Some(names) = self.store.folders_in(&group)? else { return Ok(false) };
            let children = Vec::from_iter(names.iter().map(|name| joined(&group, name)));
            self.look_for(children.clone(), &[ARRAY, GROUP, ATTRIBUTES])?;
            groups.extend(children.into_iter().filter(|key| self.nodes.contains_key(key) && !self.is_array(key)));
        }
        self.listed.get_or_insert_with(|| top.into());
        Ok(true)
    }

    /// Finds one array within `top`, in a Zarr that cannot be listed. `variable` may choose a level, as `u[level=850]`.
    pub fn find_by_name(&mut self, top: &str, variable: Option<&str>) -> Result<()> {
        let name = variable.map(|variable| variable.split('[').next().unwrap_or_default().trim_start_matches('/'));
        let key = name.map(|name| joined(top, name));
        self.look_for(key.clone(), &[ARRAY, ATTRIBUTES])?;
        if key.is_some_and(|key| self.is_array(&key)) {
            return Ok(());
        }
        let unlisted = "its metadata is not consolidated, and the server does not list its arrays";
        let cause = name.map_or(unlisted.into(), |name| format!("it has no array named {name:?}; {unlisted}"));
        let remedy = message!["name one with ", Setting::Variable, ", or run `zarr.consolidate_metadata` on it"];
        Err(Error::advising(self.store.name_of(top), cause, remedy))
    }

    /// The keys of the arrays within `top`, and then of those that they refer to, wherever in the Zarr those are.
    pub fn arrays(&mut self, top: &str) -> Result<Vec<String>> {
        let own = self.nodes.keys().filter(|key| within(key, top).is_some() && self.is_array(key));
        let mut arrays = Vec::from_iter(own.cloned());
        let groups = BTreeSet::from_iter(arrays.iter().flat_map(|key| groups_around(key)).map(String::from));
        self.look_for(groups, &[ATTRIBUTES])?;
        let mut known = BTreeSet::from_iter(arrays.iter().cloned());
        let mut followed = 0;
        while followed < arrays.len() {
            let mut references = BTreeSet::new();
            for key in &arrays[followed..] {
                references.extend(self.nodes[key].references().map(|name| meanings(key, name)));
            }
            followed = arrays.len();
            self.look_for(references.iter().flatten().cloned(), &[ARRAY, ATTRIBUTES])?;
            let found = references.into_iter().filter_map(|keys| keys.into_iter().find(|key| self.is_array(key)));
            arrays.extend(found.filter(|key| known.insert(key.clone())));
        }
        Ok(arrays)
    }
}

/// From the nearest to the root.
pub(super) fn groups_around(key: &str) -> impl Iterator<Item = &str> {
    std::iter::successors(parent(key), |group| parent(group))
}

/// The keys that an array may mean by a name, the likeliest first. A name that leads out of the Zarr means none.
fn meanings(array: &str, name: &str) -> Vec<String> {
    let from = |group: &str| {
        let mut key = if name.starts_with('/') { String::new() } else { group.into() };
        for part in name.split('/').filter(|part| !["", "."].contains(part)) {
            key = if part == ".." { parent(&key)?.into() } else { joined(&key, part) };
        }
        is_sound(&key).then_some(key)
    };
    groups_around(array).filter_map(from).collect()
}
