//! What a TIFF's tags and the files beside it say of its place and meaning.

use std::ops::Range;
use std::path::PathBuf;

use tiff_reader::constants::{TAG_COLOR_MAP, TAG_EXTRA_SAMPLES};

use super::super::aux_xml::AuxXml;
use super::super::{class_table, damaged, mapinfo, sidecar};
use super::image::Image;
use super::items::{self, Item};
use super::layout::{integers, numbers};
use crate::crs::{self, GeoKeys};
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::model::monitor::Monitor;
use crate::model::quantity::Quantity;
use crate::model::source::RasterSpec;
use crate::model::time::{Period, Time};
use crate::remote::Sidecar::{self, Appending, Replacing};

pub(super) const PIXEL_SCALE: u16 = 33550;
pub(super) const TIE_POINTS: u16 = 33922;
pub(super) const TRANSFORMATION: u16 = 34264;
pub(super) const GEO_KEYS: u16 = 34735;
pub(super) const GEO_DOUBLES: u16 = 34736;
pub(super) const GEO_ASCII: u16 = 34737;
pub(super) const GDAL_METADATA: u16 = 42112;
pub(super) const GDAL_NODATA: u16 = 42113;
/// The coefficients of a satellite's camera model.
const RPC_COEFFICIENTS: u16 = 50844;
/// The GDAL metadata item that keeps a CRS which GeoKeys cannot express.
pub(super) const CRS_ITEM: &str = "K2STORE_CRS";
/// A band's item that keeps the start and the end of its time step, with a stroke between them.
pub(super) const PERIOD_ITEM: &str = "K2STORE_PERIOD";
pub(super) const PALETTE_PHOTOMETRIC: u16 = 3;
/// The GeoKey GTRasterType, with the value PixelIsPoint.
const PIXEL_IS_POINT: [u16; 4] = [1025, 0, 1, 2];
/// The transform of a raster that has none.
const UNPLACED: [f64; 6] = [0.0, 1.0, 0.0, 0.0, 0.0, 1.0];
/// The sidecars that count whatever the tags say. The others are looked for only where those say nothing.
const OVERRIDING: [Sidecar; 3] = [Appending("aux.xml"), Appending("msk"), Appending("vat.dbf")];
const PLACING: [Sidecar; 5] =
    [Replacing("tfw"), Replacing("tifw"), Replacing("tiffw"), Replacing("wld"), Replacing("tab")];

pub(super) struct Metadata<'a> {
    image: &'a Image,
    /// The path beside which its sidecars lie.
    pub beside: Option<PathBuf>,
    items: Vec<Item>,
    aux: AuxXml,
    monitor: &'a Monitor,
}

impl<'a> Metadata<'a> {
    pub fn read(image: &'a Image, monitor: &'a Monitor) -> Result<Self> {
        let xml = text(image, GDAL_METADATA);
        let items = match items::parse(&xml) {
            Ok(items) => items,
            Err(cause) if xml.contains("role=\"scale\"") || xml.contains("role=\"offset\"") => {
                return Err(damaged(&image.path, cause));
            }
            // It holds nothing that the values depend on.
            Err(_) => Vec::new(),
        };
        let beside = image.path_with(&OVERRIDING)?;
        let aux = beside.as_deref().map(AuxXml::beside).transpose()?.unwrap_or_default();
        Ok(Self { image, beside, items, aux, monitor })
    }

    /// The specs of `bands`, from 0.
    pub fn specs(&self, bands: Range<usize>) -> Result<Vec<RasterSpec>> {
        let path = &self.image.path;
        let mut shared = self.placed()?;
        sidecar::set_band_property(&mut shared, "NoDataValue", &text(self.image, GDAL_NODATA), path, self.monitor)?;
        let mut specs = vec![shared; bands.len()];
        for item in &self.items {
            let Some(band) = item.band.filter(|band| bands.contains(band)) else { continue };
            let spec = &mut specs[band - bands.start];
            sidecar::set_band_property(spec, &item.role, &item.text, path, self.monitor)?;
            add_meaning(spec, item);
            if !item.classes.is_empty() {
                spec.classes = item.classes.clone();
            }
        }
        for (spec, band) in specs.iter_mut().zip(bands) {
            if band == 0
                && let Some(classes) = self.beside.as_ref().and_then(|path| class_table::beside(path, self.monitor))
            {
                spec.classes = classes;
            }
            self.aux.describe(band, spec, self.monitor)?;
            spec.quantity = Quantity::of([self.aux.property(band, "UnitType"), None, None]).or(&spec.quantity);
            spec.nodata = sidecar::typed_nodata(spec);
            spec.classes = spec.classes.clone().scaled(spec.scale, spec.offset);
            if band == 0 {
                spec.palette = palette(self.image, spec.nodata);
            }
        }
        Ok(specs)
    }

    /// A spec with the image's transform and CRS.
    fn placed(&self) -> Result<RasterSpec> {
        let image = self.image;
        let keys = GeoKeys {
            directory: integers(image.ifd(), GEO_KEYS).into_iter().map(|word| word as u16).collect(),
            doubles: numbers(image.ifd(), GEO_DOUBLES),
            ascii: text(image, GEO_ASCII),
        };
        let kept_crs = || self.items.iter().find(|item| item.name == CRS_ITEM).map(|item| item.text.clone());
        let mut crs = self.aux.crs.clone().or_else(|| crs::from_geokeys(&keys)).or_else(kept_crs);
        let mut transform = self.aux.transform.or(tag_transform(image, &keys).filter(|&tagged| tagged != UNPLACED));
        let mut wanted = Vec::from_iter(crs.is_none().then_some(Replacing("prj")));
        wanted.extend(PLACING.into_iter().filter(|_| transform.is_none()));
        if let Some(path) = &image.path_with(&wanted)? {
            if transform.is_none() {
                transform = sidecar::world_transform(path, &sidecar::WORLD_FILES)?;
            }
            if crs.is_none() {
                crs = sidecar::prj_crs(path, self.monitor)?;
            }
            if transform.is_none()
                && let Some(table) = mapinfo::TabFile::beside(path)?
            {
                transform = Some(table.transform);
                crs = crs.or_else(|| table.crs(self.monitor));
            }
        }
        if transform.is_none()
            && let Some(means) = self.other_placing()
        {
            crs = None;
            self.monitor.warn(format_args!(
                "{}: it is placed by {means} alone, so x and y are its column and row; put it on a grid with gdalwarp",
                image.path.display()
            ));
        } else if self.aux.has_esri_warp {
            self.monitor.warn(format_args!(
                "{}: ArcGIS moves it by the control points in its .aux.xml, which are not applied; \
                 rectify or export it there",
                image.path.display()
            ));
        }
        let layout = &image.layout;
        let spec = RasterSpec::new(layout.rows as u64, layout.cols as u64, layout.cell_type);
        Ok(RasterSpec { transform: transform.unwrap_or(UNPLACED), crs, ..spec })
    }

    /// What places the image in a way that is not read, if anything does.
    fn other_placing(&self) -> Option<&'static str> {
        let ifd = self.image.ifd();
        if numbers(ifd, TIE_POINTS).len() > 6 || self.aux.has_control_points || self.aux.has_esri_warp {
            Some("control points")
        } else if ifd.tag(RPC_COEFFICIENTS).is_some() {
            Some("a camera model")
        } else {
            sidecar::find(self.beside.as_ref()?, "aux").map(|_| "the binary .aux file beside it")
        }
    }

    /// The value of each band that together mark a missing cell; none for most files.
    pub fn nodata_colour(&self) -> Vec<Value> {
        let item = self.items.iter().find(|item| item.name == "NODATA_VALUES").map(|item| item.text.as_str());
        let text = self.aux.nodata_colour.as_deref().or(item).unwrap_or_default();
        text.split_whitespace().flat_map(str::parse).collect()
    }

    /// Whether the last band is alpha. Writers tag the fourth band of any image so, near infrared included, and GDAL
    /// then keeps what it really is in its own metadata.
    pub fn ends_in_alpha(&self) -> bool {
        let band = self.image.layout.bands - 1;
        let item = self.items.iter().rfind(|item| item.band == Some(band) && item.role == "colorinterp");
        match self.aux.property(band, "ColorInterp").or(item.map(|item| item.text.as_str())) {
            Some(meaning) => meaning.trim().eq_ignore_ascii_case("alpha"),
            None => matches!(integers(self.image.ifd(), TAG_EXTRA_SAMPLES).last(), Some(1 | 2)),
        }
    }
}

/// Takes a band's units, names or period from one of its items. GDAL keeps a NetCDF's attributes under their names.
fn add_meaning(spec: &mut RasterSpec, item: &Item) {
    let name = if item.role == "unittype" { "units" } else { &item.name };
    let said = Quantity::of(Quantity::NAMES.map(|own| (own == name).then_some(&*item.text)));
    spec.quantity = said.or(&spec.quantity);
    if name == PERIOD_ITEM {
        let time = |label: &str| -> Option<Time> {
            let (date, calendar) = Period::with_calendar(label)?;
            date.start(calendar)
        };
        let period = item.text.split_once('/').and_then(|(start, end)| Some(time(start)?..time(end)?));
        spec.period = period.filter(|period| period.start.calendar() == period.end.calendar() && !period.is_empty());
    }
}

/// A tag's text, which some writers store as plain bytes. Empty if it is absent.
fn text(image: &Image, code: u16) -> String {
    let Some(value) = image.ifd().tag(code).map(|tag| &tag.value) else { return String::new() };
    let text = value.as_str().map_or_else(|| String::from_utf8_lossy(value.as_bytes().unwrap_or_default()), Into::into);
    text.trim_end_matches('\0').into()
}

fn tag_transform(image: &Image, keys: &GeoKeys) -> Option<[f64; 6]> {
    let [scale, ties, matrix] = [PIXEL_SCALE, TIE_POINTS, TRANSFORMATION].map(|code| numbers(image.ifd(), code));
    let mut t = match (&scale[..], &ties[..], &matrix[..]) {
        // Like GDAL, take a negative height for a writer's slip rather than a south-up grid.
        (&[width, height, ..], &[col, row, _, x, y, _, ..], _) if width != 0.0 && height != 0.0 => {
            [x - col * width, width, 0.0, y + row * height.abs(), 0.0, -height.abs()]
        }
        (_, _, m) if m.len() == 16 => [m[3], m[0], m[1], m[7], m[4], m[5]],
        _ => return None,
    };
    if keys.directory.as_chunks().0.contains(&PIXEL_IS_POINT) {
        t[0] -= t[1] * 0.5 + t[2] * 0.5;
        t[3] -= t[4] * 0.5 + t[5] * 0.5;
    }
    Some(t)
}

fn palette(image: &Image, nodata: Option<Value>) -> Vec<[u8; 4]> {
    let map = integers(image.ifd(), TAG_COLOR_MAP);
    // Some writers store 8-bit colours unscaled.
    let shift = if map.iter().all(|&level| level < 256) { 0 } else { 8 };
    let count = (map.len() / 3).min(1 << 16);
    let colour = |index: usize| {
        let [red, green, blue] = [0, 1, 2].map(|channel| (map[channel * count + index] >> shift) as u8);
        [red, green, blue, if nodata == Some(Value::Int(index as i64)) { 0 } else { 255 }]
    };
    (0..count).map(colour).collect()
}
