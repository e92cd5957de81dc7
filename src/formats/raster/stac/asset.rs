//! Describes the file that each item has under one key, and opens as few of them as that takes.
//!
//! One file of each collection is opened as a sample. It shows how the others are stored, and whether the items say
//! truly where they lie. The others are opened now only where the items say too little, and the question may need them.

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;

use super::super::link::Link;
use super::super::{RasterChoice, may_have_variables, variables};
use super::item::{Asset, Band, BoaOffset, Item};
use super::scene::{Scene, Scenes, is_same_grid};
use super::{Catalogue, Focus};
use crate::crs;
use crate::model::axes::{Axes, Coordinate};
use crate::model::cells::CellType;
use crate::model::chunks::DISTANT_FILES_AT_ONCE;
use crate::model::error::{Error, Result};
use crate::model::limits::check_raster_size;
use crate::model::message::{Setting, message};
use crate::model::monitor::{Monitor, WarningKind};
use crate::model::source::RasterSpec;
use crate::support::pipeline::{self, thread_count};

/// What the items have under one key.
pub(crate) enum OpenAsset {
    /// For each chosen band, the dated files.
    Scenes(Vec<Scenes>),
    /// Files that have their own axes, with the variable to take.
    Cubes(Vec<PathBuf>, Option<String>),
}

/// One item's file.
struct ItemFile<'c> {
    item: &'c Item,
    asset: &'c Asset,
    link: Link,
    is_in_place: bool,
    is_in_focus: bool,
    /// The entry that shows how it is stored.
    sample: usize,
    header: Option<Header>,
}

/// What a file says of itself.
struct Header {
    specs: Vec<RasterSpec>,
    block_shape: [u64; 2],
    /// It has an axis of its own, such as time.
    is_cube: bool,
}

struct Opener<'c> {
    catalogue: &'c Catalogue,
    key: &'c str,
    entries: Vec<ItemFile<'c>>,
    /// Opens all the bands of a file.
    choice: RasterChoice,
    monitor: &'c Monitor,
}

pub(super) fn open(catalogue: &Catalogue, key: &str, choice: &RasterChoice, monitor: &Monitor) -> Result<OpenAsset> {
    let everything = Focus::default();
    let entries = entries(catalogue, key, choice.focus.as_deref().unwrap_or(&everything))?;
    let mut opener = Opener { catalogue, key, entries, choice: choice.for_named_files(), monitor };
    opener.open_samples()?;
    if opener.samples().any(|(_, header)| header.is_cube) {
        return Ok(opener.cubes());
    }
    opener.open_undescribed()?;
    opener.warn_of_offsets();

    let (first, header) = opener.samples().next().expect("some item has the asset");
    let name_of = |(index, spec): (usize, &'_ RasterSpec)| {
        let stated = first.asset.bands.get(index).filter(|_| first.asset.bands.len() == header.specs.len());
        let common_name = stated.and_then(|band| band.common_name.clone());
        let name = stated.and_then(|band| band.name.clone()).or(spec.label.clone());
        let is_asked = |name: &String| choice.band_name.as_ref().is_some_and(|own| own.eq_ignore_ascii_case(name));
        common_name.clone().filter(is_asked).or(name).or(common_name).unwrap_or_default()
    };
    let names: Vec<String> = header.specs.iter().enumerate().map(name_of).collect();
    let chosen = choice.bands_among(&first.link.name(), &Vec::from_iter(names.iter().map(String::as_str)))?;
    let scenes_of = |band: usize| {
        let place = match &*names[band] {
            "" => Coordinate::Number((band + 1) as f64),
            name => Coordinate::Name(name.into()),
        };
        opener.scenes(band, if chosen.len() > 1 { Axes::of_band(place) } else { Axes::default() })
    };
    chosen.clone().map(scenes_of).collect::<Result<_>>().map(OpenAsset::Scenes)
}

fn entries<'c>(catalogue: &'c Catalogue, key: &str, focus: &Focus) -> Result<Vec<ItemFile<'c>>> {
    let mut entries = Vec::new();
    for item in &catalogue.items {
        let Some(asset) = item.asset(key) else { continue };
        let is_in_place = focus.has_place_of(item);
        let is_in_focus = is_in_place && focus.has_time_of(item);
        entries.push(ItemFile {
            item,
            asset,
            link: item.link_of(asset)?,
            is_in_place,
            is_in_focus,
            sample: 0,
            header: None,
        });
    }
    // Each kind's sample is the first that the question needs. A kind that it does not need borrows another's.
    let kind =
        |entry: &ItemFile<'c>| (&entry.item.collection, &entry.asset.bands[0].data_type, entry.asset.bands.len());
    let mut samples = HashMap::new();
    for (index, entry) in entries.iter().enumerate().filter(|(_, entry)| entry.is_in_focus) {
        samples.entry(kind(entry)).or_insert(index);
    }
    let any = samples.values().copied().min().unwrap_or(0);
    entries.iter_mut().for_each(|entry| entry.sample = samples.get(&kind(entry)).copied().unwrap_or(any));
    Ok(entries)
}

impl Header {
    fn read(link: &Link, choice: &RasterChoice, monitor: &Monitor) -> Result<Self> {
        let bands = link.open(&RasterChoice { is_series: true, ..choice.clone() }, monitor)?;
        let specs = bands.sources.iter().map(|source| source.spec().clone()).collect();
        let is_cube = bands.cube.is_some_and(|cube| cube.band_count() > 1);
        Ok(Self { specs, block_shape: bands.sources[0].block_shape(), is_cube })
    }
}

impl ItemFile<'_> {
    /// A spec that is stored as `like`, and lies where the item says.
    fn stated_place(&self, like: &RasterSpec) -> Option<RasterSpec> {
        let ([rows, cols], transform) = self.asset.place.grid?;
        let crs = self.asset.place.crs.clone().filter(|crs| crs::is_understood(crs))?;
        let spec = RasterSpec { rows, cols, transform, crs: Some(crs), ..like.clone() };
        let name = self.link.name();
        check_raster_size(&name, rows, cols).and(spec.check_meaning(&name)).ok().map(|()| spec)
    }

    fn stated_band(&self, band: usize) -> Band {
        let bands = &self.asset.bands;
        let mut stated = bands.get(if bands.len() == 1 { 0 } else { band }).cloned().unwrap_or_default();
        if self.item.boa_offset == BoaOffset::Removed {
            stated.offset = stated.offset.and(Some(0.0));
        }
        stated
    }

    /// Whether the item says all about its file that may differ from one file to the next.
    fn is_described(&self, header: &Header) -> bool {
        let is_scaled_as_stated = |(band, own): (usize, &RasterSpec)| {
            let stated = self.stated_band(band);
            (stated.scale.is_some() || own.scale == 1.0) && (stated.offset.is_some() || own.offset == 0.0)
        };
        let own = &header.specs[0];
        self.stated_place(own).is_some_and(|stated| is_same_grid(&stated, own))
            && header.specs.iter().enumerate().all(is_scaled_as_stated)
    }
}

impl<'c> Opener<'c> {
    fn samples(&self) -> impl Iterator<Item = (&ItemFile<'c>, &Header)> {
        let samples = self.entries.iter().enumerate().filter(|(index, entry)| entry.sample == *index);
        samples.filter_map(|(_, entry)| Some((entry, entry.header.as_ref()?)))
    }

    fn open_samples(&mut self) -> Result<()> {
        let mut has_sidecars = false;
        for (_, entry) in self.entries.iter_mut().enumerate().filter(|(index, entry)| entry.sample == *index) {
            let file = &entry.link.file;
            // In a file with several variables, the key is mostly the name of one.
            if may_have_variables(file)
                && variables(file, &self.choice, self.monitor)?.iter().any(|own| own == self.key)
            {
                self.choice.variable = Some(self.key.into());
            }
            entry.header = Some(Header::read(&entry.link, &self.choice, self.monitor)?);
            has_sidecars |= self.choice.downloads.found_sidecars_of(file);
        }
        // Asking for them would double the round trips of every scene.
        self.choice.skips_sidecars = !has_sidecars;
        Ok(())
    }

    fn open_undescribed(&mut self) -> Result<()> {
        let is_trusted = self.samples().all(|(entry, header)| entry.is_described(header));
        let like = RasterSpec::new(1, 1, CellType::U8);
        let is_needed = |entry: &ItemFile| {
            entry.is_in_focus && entry.header.is_none() && !(is_trusted && entry.stated_place(&like).is_some())
        };
        let needed = Vec::from_iter((0..self.entries.len()).filter(|&index| is_needed(&self.entries[index])));
        let is_distant = needed.iter().any(|&index| self.entries[index].link.is_distant());
        let threads = if is_distant { DISTANT_FILES_AT_ONCE } else { thread_count(self.choice.threads) };
        let read = |&index: &usize| {
            let link = &self.entries[index].link;
            Header::read(link, &self.choice, &link.monitor_for_any_thread(self.monitor))
        };
        let mut headers = Vec::new();
        let keep = |header| {
            headers.push(header);
            self.monitor.progress("opening files", headers.len() as u64, Some(needed.len() as u64))
        };
        pipeline::run(threads, || read, keep, |submit| needed.iter().try_for_each(submit))?;
        needed.into_iter().zip(headers).for_each(|(index, header)| self.entries[index].header = Some(header));
        Ok(())
    }

    /// Those in other times are wanted too, since each may last long.
    fn cubes(self) -> OpenAsset {
        let is_wanted = |(index, entry): &(usize, ItemFile)| entry.is_in_place || entry.sample == *index;
        let wanted = self.entries.into_iter().enumerate().filter(is_wanted);
        let mut files = Vec::from_iter(wanted.map(|(_, ItemFile { link, .. })| link.path()));
        files.sort();
        files.dedup();
        OpenAsset::Cubes(files, self.choice.variable)
    }

    fn warn_of_offsets(&self) {
        let count = |holds: &dyn Fn(&ItemFile) -> bool| self.entries.iter().filter(|entry| holds(entry)).count();
        let subject = |count| format!("{}: in {count} items, the asset {:?}", self.catalogue.name.display(), self.key);
        let is_offset = |entry: &ItemFile| entry.asset.bands[0].offset.is_some_and(|offset| offset != 0.0);
        if let count @ 1.. = count(&|entry| entry.item.boa_offset == BoaOffset::Removed && is_offset(entry)) {
            self.monitor.warn(format!(
                "{} has had its offset applied already (earthsearch:boa_offset_applied), so it is not applied again",
                subject(count)
            ));
        }
        let has_bare_reflectances = |entry: &ItemFile| {
            let is_band = entry.asset.key.strip_prefix('B').is_some_and(|rest| rest.starts_with(char::is_numeric));
            let own = self.entries[entry.sample].header.iter().map(|header| header.specs[0].offset).next();
            is_band && entry.asset.bands[0].offset.is_none() && own == Some(0.0)
        };
        if let count @ 1.. = count(&|entry| entry.item.boa_offset == BoaOffset::InCells && has_bare_reflectances(entry))
        {
            let cause =
                "states no offset, though Sentinel-2's cells have 1000 added since baseline 04.00; subtract it in ";
            self.monitor.warn_of(WarningKind::Input, message![format!("{} {cause}", subject(count)), Setting::Calc]);
        }
    }

    fn scenes(&self, band: usize, axes: Axes) -> Result<Scenes> {
        let is_trusted = self.samples().all(|(entry, header)| entry.is_described(header));
        let choice = RasterChoice { band: Some(band + 1), ..self.choice.clone() };
        // The features may have no place in a far CRS, so one that no scene near them has is left out.
        let near = self.entries.iter().enumerate().filter(|(index, entry)| entry.is_in_place || entry.sample == *index);
        let near_crss = HashSet::<_>::from_iter(near.map(|(_, entry)| &entry.asset.place.crs));
        let mut scenes = Vec::new();
        for entry in &self.entries {
            let header =
                entry.header.as_ref().or(self.entries[entry.sample].header.as_ref()).expect("samples are open");
            let own =
                header.specs.get(band).or(header.specs.first().filter(|_| !entry.is_in_focus)).ok_or_else(|| {
                    let cause = format!("it has no band {}, as the other items' files have", band + 1);
                    Error::advising(entry.link.name(), cause, message!["choose one with ", Setting::Band])
                })?;
            let stated_place = entry.stated_place(own);
            let (mut spec, is_placed) = match (&entry.header, stated_place) {
                (Some(_), Some(stated)) if is_same_grid(&stated, own) => (stated, true),
                (Some(_), _) => {
                    (RasterSpec { crs: own.crs.clone().or(entry.asset.place.crs.clone()), ..own.clone() }, true)
                }
                // The sample's nodata may be this file's data.
                (None, Some(stated)) if is_trusted && near_crss.contains(&entry.asset.place.crs) => {
                    (RasterSpec { nodata: None, ..stated }, true)
                }
                // It stands in for its date. Its cells are not wanted.
                (None, _) => {
                    let crs = own.crs.clone().or(self.entries[entry.sample].asset.place.crs.clone());
                    (RasterSpec { nodata: None, crs, ..own.clone() }, false)
                }
            };
            spec.axes = axes.clone();
            let scene = Scene {
                link: entry.link.clone(),
                spec,
                block_shape: header.block_shape,
                stated: entry.stated_band(band),
                is_elsewhere: !is_placed && !entry.is_in_place,
            };
            scenes.push(scene.dated(entry.item.when)?);
        }
        Ok(Scenes::new(self.catalogue.name.clone(), self.key, scenes, choice, self.monitor))
    }
}
