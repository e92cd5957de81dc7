//! What an item says of its time and its assets, in STAC 1.0 or 1.1.

use std::path::Path;
use std::sync::Arc;

use serde_json::Value as Json;

use super::super::link::{Link, is_absolute};
use super::super::sidecar::{parse_number, parse_value};
use super::super::unpack::{has_extension, has_raster_extension};
use super::passes;
use crate::model::cells::Value;
use crate::model::classes::ClassNames;
use crate::model::error::{Error, Result};
use crate::model::grid::Bounds;
use crate::model::step_time::StepTime;
use crate::model::url::{is_url, shown};

/// Words in the media types of rasters.
const RASTER_TYPES: [&str; 7] = ["tiff", "jp2", "netcdf", "hdf", "grib", "zarr", "vrt"];
const PICTURE_ROLES: [&str; 2] = ["thumbnail", "overview"];

pub(super) struct Item {
    pub id: String,
    pub collection: String,
    pub when: StepTime,
    /// In longitude and latitude. West is above east if it crosses the antimeridian.
    pub bounds: Option<Bounds>,
    pub assets: Vec<Asset>,
    pub boa_offset: BoaOffset,
    /// The file that holds it.
    origin: Arc<Link>,
    /// Where it says that it was published.
    own_href: Option<String>,
}

/// Since 2022, 1000 has been added to Sentinel-2's reflectances. Catalogues deal with that in different ways.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum BoaOffset {
    Absent,
    InCells,
    /// Earth Search has taken it out of the cells, and states it all the same.
    Removed,
}

pub(super) struct Asset {
    pub key: String,
    href: String,
    /// It is a raster, and no mere picture.
    pub is_data: bool,
    pub place: StatedGrid,
    /// There is one at least.
    pub bands: Vec<Band>,
}

/// What the projection extension says.
pub(super) struct StatedGrid {
    pub crs: Option<String>,
    /// Rows and columns, and the transform in GDAL's order.
    pub grid: Option<([u64; 2], [f64; 6])>,
}

#[derive(Clone, Default)]
pub(super) struct Band {
    pub name: Option<String>,
    pub common_name: Option<String>,
    pub data_type: Option<String>,
    pub nodata: Option<Value>,
    pub scale: Option<f64>,
    pub offset: Option<f64>,
    pub unit: Option<String>,
    pub classes: ClassNames,
}

/// Objects that may have a field, the nearest first. A band inherits from its asset, and an asset from its item.
struct Scope<'j>(Vec<&'j Json>);

impl<'j> Scope<'j> {
    fn get(&self, keys: &[&str]) -> Option<&'j Json> {
        self.0.iter().find_map(|object| keys.iter().find_map(|key| object.get(key).filter(|value| !value.is_null())))
    }

    fn text(&self, keys: &[&str]) -> Option<String> {
        self.get(keys)?.as_str().map(String::from)
    }

    fn numbers(&self, key: &str) -> Vec<f64> {
        self.get(&[key]).map(numbers).unwrap_or_default()
    }

    /// A number, which may be written as text, as NaN must be. The error is what stands in its place.
    fn parsed<T>(&self, keys: &[&str], parse: fn(&str) -> Option<T>) -> Result<Option<T>, String> {
        let Some(value) = self.get(keys) else { return Ok(None) };
        let text = value.as_str().map_or_else(|| value.to_string(), String::from);
        parse(&text).map(Some).ok_or_else(|| format!("has the {} {text:?}, which is no number", keys[0]))
    }
}

fn numbers(list: &Json) -> Vec<f64> {
    list.as_array().and_then(|list| list.iter().map(Json::as_f64).collect()).unwrap_or_default()
}

/// A box may have heights too.
fn flat_box(numbers: &[f64]) -> Option<Bounds> {
    match *numbers {
        [west, south, east, north] | [west, south, _, east, north, _] => Some([west, south, east, north]),
        _ => None,
    }
}

impl Item {
    pub fn new(object: &Json, origin: &Arc<Link>) -> Result<Self> {
        let id = object["id"].as_str().map_or_else(|| object["id"].to_string(), String::from);
        let refuse = |cause: String| Error::input(origin.name(), format!("the item {id:?} {cause}"), "correct it");
        let properties = &object["properties"];
        let when = passes::time_of(properties).map_err(refuse)?;
        let entries = object["assets"].as_object().into_iter().flatten();
        let assets = entries.filter_map(|(key, asset)| Asset::new(key, asset, properties).transpose());
        let assets = assets.collect::<Result<_, _>>().map_err(refuse)?;

        let baseline = properties["s2:processing_baseline"].as_str().and_then(parse_number);
        let boa_offset = match properties["earthsearch:boa_offset_applied"].as_bool() {
            Some(true) => BoaOffset::Removed,
            _ if baseline.is_some_and(|baseline| baseline >= 4.0) => BoaOffset::InCells,
            _ => BoaOffset::Absent,
        };
        let own_link = object["links"].as_array().into_iter().flatten().find(|link| link["rel"] == "self");
        Ok(Self {
            collection: object["collection"].as_str().unwrap_or_default().into(),
            bounds: flat_box(&numbers(&object["bbox"])),
            origin: origin.clone(),
            own_href: own_link.and_then(|link| link["href"].as_str()).map(String::from),
            id,
            when,
            assets,
            boa_offset,
        })
    }

    /// By its key, or else its key in another letter case, or else the common name of its only band, such as `red`.
    pub fn asset(&self, name: &str) -> Option<&Asset> {
        let data = || self.assets.iter().filter(|asset| asset.is_data);
        let is_called =
            |asset: &&Asset| matches!(&asset.bands[..], [only] if only.common_name.as_deref() == Some(name));
        let exact = self.assets.iter().find(|asset| asset.key == name);
        exact.or_else(|| data().find(|asset| asset.key.eq_ignore_ascii_case(name))).or_else(|| data().find(is_called))
    }

    /// A relative href counts from where the item was published, unless the file has been copied along with it.
    pub fn link_of(&self, asset: &Asset) -> Result<Link> {
        let beside = self.origin.follow(&asset.href, true);
        let may_be_followed = |href: &&str| is_url(href.as_ref()) || (is_absolute(href) && !self.origin.is_distant());
        let Some(own_href) = self.own_href.as_deref().filter(may_be_followed) else { return beside };
        let is_relative = !is_url(asset.href.as_ref()) && !is_absolute(&asset.href);
        if !is_relative || beside.as_ref().is_ok_and(|link| link.file.exists()) {
            return beside;
        }
        let published = self.origin.follow(own_href, true)?;
        // The URL by which it came may be signed.
        if published.name() == self.origin.name() { beside } else { published.follow(&asset.href, true) }
    }
}

impl Asset {
    /// `None` for one that names no file. The error says what is wrong.
    fn new(key: &str, object: &Json, properties: &Json) -> Result<Option<Self>, String> {
        let Some(href) = object["href"].as_str() else { return Ok(None) };
        let roles = object["roles"].as_array().map_or(&[][..], Vec::as_slice);
        let has_role = |role: &str| roles.iter().any(|own| own == role);
        let is_picture = PICTURE_ROLES.into_iter().any(has_role) && !has_role("data");
        let name = shown(Path::new(href));
        let is_raster = match object["type"].as_str().filter(|kind| !kind.contains("octet-stream")) {
            Some(kind) if RASTER_TYPES.iter().any(|word| kind.contains(word)) => true,
            Some(_) => has_role("data") && has_raster_extension(&name),
            None => has_raster_extension(&name) && !has_extension(&name, &["txt"]),
        };
        let lists =
            ["bands", "raster:bands", "eo:bands"].map(|key| object[key].as_array().map_or(&[][..], Vec::as_slice));
        let band = |index: usize| {
            let own = lists.iter().filter_map(|list| list.get(index));
            Band::new(&Scope(own.clone().collect()), &Scope(own.chain([object, properties]).collect()))
        };
        let count = lists.iter().map(|list| list.len()).max().unwrap_or(0).max(1);
        Ok(Some(Self {
            key: key.into(),
            href: href.into(),
            is_data: is_raster && !is_picture,
            place: StatedGrid::new(&Scope(vec![object, properties])),
            bands: (0..count).map(band).collect::<Result<_, _>>()?,
        }))
    }

    /// Without any signature.
    pub fn file_name(&self) -> std::path::PathBuf {
        shown(self.href.as_ref()).into()
    }
}

impl Band {
    fn new(own: &Scope, scope: &Scope) -> Result<Self, String> {
        let classes = scope.get(&["classification:classes"]).and_then(Json::as_array).into_iter().flatten();
        let class = |class: &Json| Some((class["value"].as_i64()?, Scope(vec![class]).text(&["name", "description"])?));
        Ok(Self {
            name: own.text(&["name"]),
            common_name: scope.text(&["eo:common_name", "common_name"]),
            data_type: scope.text(&["data_type"]),
            nodata: scope.parsed(&["nodata"], parse_value)?,
            scale: scope.parsed(&["raster:scale"], parse_number)?.or(own.parsed(&["scale"], parse_number)?),
            offset: scope.parsed(&["raster:offset"], parse_number)?.or(own.parsed(&["offset"], parse_number)?),
            unit: scope.text(&["unit"]),
            classes: classes.filter_map(class).collect(),
        })
    }
}

impl StatedGrid {
    fn new(scope: &Scope) -> Self {
        let spelled = |value: &Json| match value {
            Json::Number(code) => format!("EPSG:{code}"),
            Json::String(text) => text.clone(),
            projjson => projjson.to_string(),
        };
        let crs = scope.get(&["proj:code", "proj:epsg", "proj:wkt2", "proj:projjson"]).map(spelled);
        let transform = scope.numbers("proj:transform").first_chunk().map(|&[a, b, c, d, e, f]| [c, a, b, f, d, e]);
        let bounds = flat_box(&scope.numbers("proj:bbox"));
        let shape = <[f64; 2]>::try_from(scope.numbers("proj:shape")).ok().or_else(|| {
            let ([west, south, east, north], transform) = bounds.zip(transform)?;
            Some([(north - south) / transform[5], (east - west) / transform[1]].map(|cells| cells.abs().round()))
        });
        let transform = transform.or_else(|| {
            let ([west, south, east, north], [rows, cols]) = bounds.zip(shape)?;
            Some([west, (east - west) / cols, 0.0, north, 0.0, (south - north) / rows])
        });
        Self { crs, grid: shape.map(|shape| shape.map(|cells| cells as u64)).zip(transform) }
    }
}
