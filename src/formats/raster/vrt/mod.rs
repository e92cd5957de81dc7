//! GDAL's VRT, where it only lays the cells of other files side by side or stacks them as bands.
//!
//! Opening it opens none of those files. One that warps, resamples or computes is refused.

mod band;
mod tiles;

use std::sync::Arc;

use roxmltree::Node;

use self::band::{OpenTiles, VrtBand};
use self::tiles::{Layer, Role};
use super::link::Link;
use super::unpack::Unpacked;
use super::unread::shell_word;
use super::xml::{self, child_text, children};
use super::{Bands, RasterChoice, aux_xml, class_table, sidecar};
use crate::crs;
use crate::model::cells::CellType;
use crate::model::error::{Error, Result};
use crate::model::limits::check_raster_size;
use crate::model::monitor::Monitor;
use crate::model::quantity::Quantity;
use crate::model::source::{OwnSource, RasterSpec};

/// VRTs that name VRTs. It also ends a circle of them.
const MAX_DEPTH: usize = 8;
const MAX_COLOURS: usize = 1 << 16;

pub(super) fn is_vrt(head: &[u8]) -> bool {
    let text = sidecar::start_as_text(head);
    text.trim_start().starts_with('<') && text.contains("<VRTDataset")
}

pub(super) fn open(file: &Unpacked, choice: &RasterChoice, monitor: &Monitor) -> Result<Bands> {
    let vrt = Vrt { link: &file.link, choice, monitor };
    if choice.depth >= MAX_DEPTH {
        let cause = format!("VRTs name each other more than {MAX_DEPTH} deep, or in a circle");
        return Err(Error::input(file.link.name(), cause, "build one VRT of the files themselves with gdalbuildvrt"));
    }
    let text = sidecar::read_text(&file.path)?;
    xml::with_root(&text, |root| vrt.bands(root)).map_err(|cause| vrt.malformed(cause))?
}

struct Vrt<'a> {
    link: &'a Link,
    choice: &'a RasterChoice,
    monitor: &'a Monitor,
}

impl Vrt<'_> {
    fn malformed(&self, cause: impl std::fmt::Display) -> Error {
        Error::input(self.link.name(), cause, "write it again with gdalbuildvrt")
    }

    /// For a VRT that `does` what is not read.
    fn refusal(&self, does: &str) -> Error {
        let name = self.link.name();
        let command = format!("convert it with `gdal_translate {} out.tif`", shell_word(&name));
        Error::input(name, format!("a VRT that {does} is not read"), command)
    }

    fn check_class(&self, node: Node) -> Result<()> {
        match node.attribute("subClass").unwrap_or_default() {
            "" | "VRTSourcedRasterBand" => Ok(()),
            class @ ("VRTWarpedDataset" | "VRTWarpedRasterBand") => Err(self.refusal(&format!("warps ({class})"))),
            "VRTRawRasterBand" => Err(self.refusal("describes a raw file (VRTRawRasterBand)")),
            class => Err(self.refusal(&format!("computes its cells ({})", class.escape_debug()))),
        }
    }

    fn bands(&self, root: Node) -> Result<Bands> {
        self.check_class(root)?;
        if children(root, "Group").next().is_some() {
            return Err(self.refusal("holds multidimensional arrays"));
        }
        let grid = self.grid(root)?;
        let nodes: Vec<Node> = children(root, "VRTRasterBand").collect();
        if nodes.is_empty() {
            return Err(self.malformed("it has no bands"));
        }
        let names = Vec::from_iter(nodes.iter().map(|&node| child_text(node, "Description").unwrap_or_default()));
        let chosen = self.choice.bands_among(&self.link.name(), &names)?;

        let mask_of = |parent: Node| {
            let node = children(parent, "MaskBand").flat_map(|mask| children(mask, "VRTRasterBand")).next();
            node.map(|node| self.layer(node, &grid, Role::Mask).map(Arc::new)).transpose()
        };
        let shared_mask = mask_of(root)?;
        let last = nodes.len() - 1;
        let has_alpha = matches!(nodes.len(), 2 | 4) && child_text(nodes[last], "ColorInterp") == Some("Alpha");
        let alpha = has_alpha.then(|| self.layer(nodes[last], &grid, Role::Mask).map(Arc::new)).transpose()?;

        let tiles = Arc::new(OpenTiles::new(self.link.name(), self.choice, self.monitor));
        let mut sources: Vec<OwnSource> = Vec::new();
        for band in chosen {
            let cells = match &alpha {
                Some(alpha) if band == last => alpha.clone(),
                _ => Arc::new(self.layer(nodes[band], &grid, Role::Values)?),
            };
            let spec = self.meaning(nodes[band], RasterSpec { cell_type: cells.cell_type, ..grid.clone() })?;
            let by_alpha = alpha.clone().filter(|_| band < last && spec.nodata.is_none());
            let mask = mask_of(nodes[band])?.or(shared_mask.clone()).or(by_alpha);
            sources.push(Box::new(VrtBand::new(spec, cells, mask, tiles.clone())));
        }
        Ok(Bands::new(sources))
    }

    fn grid(&self, root: Node) -> Result<RasterSpec> {
        let size = |name: &str| {
            let size = root.attribute(name).and_then(|text| text.trim().parse().ok());
            size.ok_or_else(|| self.malformed(format!("its {name} is no whole number")))
        };
        let mut spec = RasterSpec::new(size("rasterYSize")?, size("rasterXSize")?, CellType::U8);
        check_raster_size(&self.link.name(), spec.rows, spec.cols)?;
        if let Some(text) = child_text(root, "GeoTransform") {
            spec.transform =
                aux_xml::six_numbers(text).ok_or_else(|| self.malformed("its GeoTransform is not six numbers"))?;
            spec.crs = child_text(root, "SRS").and_then(|text| crs::from_prj(text.as_bytes()));
        } else if children(root, "GCPList").next().is_some() {
            self.monitor.warn(format_args!(
                "{}: it is placed by control points alone, so x and y are its column and row; put it on a grid with gdalwarp",
                self.link.name().display()
            ));
        }
        Ok(spec)
    }

    fn cell_type(&self, band: Node) -> Result<CellType> {
        let is_signed = |item: Node| item.attribute("key") == Some("PIXELTYPE") && item.text() == Some("SIGNEDBYTE");
        match &*band.attribute("dataType").unwrap_or("Byte").to_ascii_lowercase() {
            "byte" if children(band, "Metadata").flat_map(|all| all.children()).any(is_signed) => Ok(CellType::I8),
            "byte" => Ok(CellType::U8),
            "float16" => Ok(CellType::F32),
            name => CellType::ALL.into_iter().find(|own| own.name() == name).ok_or_else(|| {
                let cause = format!("cells of the type {name:?} are not read");
                Error::input(self.link.name(), cause, "convert them with `gdal_translate -ot Float32`")
            }),
        }
    }

    fn layer(&self, band: Node, grid: &RasterSpec, role: Role) -> Result<Layer> {
        self.check_class(band)?;
        Layer::new(self, band, grid, role)
    }

    /// As in GDAL, it is the VRT alone that says what the cells mean. The scale of its files does not count.
    fn meaning(&self, band: Node, mut spec: RasterSpec) -> Result<RasterSpec> {
        for name in ["NoDataValue", "Scale", "Offset", "Description"] {
            if let Some(text) = child_text(band, name) {
                sidecar::set_band_property(&mut spec, name, text.trim(), &self.link.name(), self.monitor)?;
            }
        }
        spec.nodata = sidecar::typed_nodata(&spec).filter(|_| !is_on(child_text(band, "HideNoDataValue")));
        spec.quantity = Quantity::of([child_text(band, "UnitType"), None, None]);
        spec.classes = class_table::in_gdal_xml(band).scaled(spec.scale, spec.offset);
        let entries = children(band, "ColorTable").flat_map(|table| children(table, "Entry")).take(MAX_COLOURS);
        let level = |entry: Node, name| entry.attribute(name).and_then(|text| text.parse().ok()).unwrap_or(u8::MAX);
        spec.palette = entries.map(|entry| ["c1", "c2", "c3", "c4"].map(|name| level(entry, name))).collect();
        Ok(spec)
    }
}

/// GDAL takes any word but these for true.
fn is_on(flag: Option<&str>) -> bool {
    flag.is_some_and(|flag| !["0", "no", "off", "false"].contains(&&*flag.trim().to_ascii_lowercase()))
}
