//! The `.aux.xml` that GDAL and ArcGIS put beside a raster. What it says overrides the raster's own file.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use roxmltree::Node;

use super::{class_table, sidecar, xml};
use crate::crs;
use crate::model::classes::ClassNames;
use crate::model::error::{Error, Result};
use crate::model::monitor::Monitor;
use crate::model::source::RasterSpec;

#[derive(Default)]
pub(super) struct AuxXml {
    path: PathBuf,
    pub crs: Option<String>,
    pub transform: Option<[f64; 6]>,
    pub nodata_colour: Option<String>,
    pub has_control_points: bool,
    /// ArcGIS warps the raster by control points as it draws it.
    pub has_esri_warp: bool,
    /// By number, from 0.
    bands: HashMap<usize, Band>,
}

struct Band {
    /// The text of each element, by its name.
    properties: HashMap<String, String>,
    classes: ClassNames,
}

impl AuxXml {
    /// One that says nothing, if there is none.
    pub fn beside(raster: &Path) -> Result<Self> {
        let Some(path) = sidecar::appending(raster, "aux.xml") else { return Ok(Self::default()) };
        let text = sidecar::read_text(&path)?;
        if text.trim_matches(|c: char| c.is_whitespace() || c == '\0').is_empty() {
            return Ok(Self::default());
        }
        match xml::with_root(&text, Self::parse).flatten() {
            Ok(parsed) => Ok(Self { path, ..parsed }),
            Err(cause) => Err(Error::input(path, cause, "correct or remove it")),
        }
    }

    fn parse(root: Node) -> Result<Self, String> {
        let esri = root.descendants().find(|node| node.has_tag_name("GeodataXform"));
        let gdal_crs = || crs::from_prj(xml::child_text(root, "SRS")?.as_bytes());
        let mut items = xml::children(root, "Metadata").flat_map(|metadata| metadata.children());
        let nodata_colour = items.find(|item| item.attribute("key") == Some("NODATA_VALUES"));
        let malformed = || "its GeoTransform is not six numbers".to_owned();
        let transform = xml::child_text(root, "GeoTransform").map(|text| six_numbers(text).ok_or_else(malformed));
        Ok(Self {
            path: PathBuf::new(),
            // ArcGIS leaves GDAL's element as it was when the user defines another CRS.
            crs: esri.and_then(esri_crs).or_else(gdal_crs),
            transform: transform.transpose()?,
            nodata_colour: nodata_colour.and_then(|item| item.text()).map(String::from),
            has_control_points: xml::children(root, "GCPList").next().is_some(),
            has_esri_warp: esri.is_some_and(|esri| esri.descendants().any(|node| node.has_tag_name("SourceGCPs"))),
            bands: xml::children(root, "PAMRasterBand").filter_map(numbered_band).collect(),
        })
    }

    pub fn property(&self, band: usize, name: &str) -> Option<&str> {
        self.bands.get(&band)?.properties.get(name).map(String::as_str)
    }

    /// Sets what it says of a band's meaning. The names of classes are those of stored cells.
    pub fn describe(&self, band: usize, spec: &mut RasterSpec, monitor: &Monitor) -> Result<()> {
        let Some(described) = self.bands.get(&band) else { return Ok(()) };
        for name in ["NoDataValue", "Scale", "Offset", "Description"] {
            if let Some(text) = described.properties.get(name) {
                sidecar::set_band_property(spec, name, text, &self.path, monitor)?;
            }
        }
        if !described.classes.is_empty() {
            spec.classes = described.classes.clone();
        }
        Ok(())
    }
}

fn numbered_band(node: Node) -> Option<(usize, Band)> {
    let number: usize = node.attribute("band")?.trim().parse().ok()?;
    let property = |child: Node| (child.tag_name().name().into(), child.text().unwrap_or_default().into());
    let band = Band { properties: node.children().map(property).collect(), classes: class_table::in_gdal_xml(node) };
    Some((number.checked_sub(1)?, band))
}

fn esri_crs(transform: Node) -> Option<String> {
    let reference = xml::children(transform, "SpatialReference").next()?;
    let by_code = || {
        let code = xml::child_text(reference, "LatestWKID").or(xml::child_text(reference, "WKID"))?.trim();
        ["EPSG", "ESRI"].map(|authority| format!("{authority}:{code}")).into_iter().find(|crs| crs::is_recognised(crs))
    };
    xml::child_text(reference, "WKT").and_then(|wkt| crs::from_prj(wkt.as_bytes())).or_else(by_code)
}

pub(super) fn six_numbers(text: &str) -> Option<[f64; 6]> {
    text.split(',').map(sidecar::parse_number).collect::<Option<Vec<_>>>()?.try_into().ok()
}
