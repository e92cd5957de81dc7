//! What `k2 info` shows.

use super::Report;
use crate::crs;
use crate::report;
use crate::store::{Raster, Store, Vector};

/// The store's layers. `is_for_people` gives the CRS by its name, not by its whole definition.
pub fn info(store: &Store, is_for_people: bool) -> Report {
    report! {
        format_version: store.format_version(),
        crs: store.crs().map(|crs| if is_for_people { crs::short_name(crs) } else { crs.into() }),
        bytes: store.bytes(),
        rasters: store.rasters().map(raster).collect::<Report>(),
        vectors: store.vectors().map(vector).collect::<Report>(),
    }
}

fn raster(raster: Raster) -> Report {
    let spec = raster.spec();
    report! {
        name: raster.name(),
        label: spec.label.clone(),
        rows: spec.rows,
        cols: spec.cols,
        type: spec.cell_type.name(),
        transform: spec.transform,
        bounds: raster.bounds(),
        nodata: spec.nodata,
        scale: spec.scale,
        offset: spec.offset,
        valid_cells: raster.valid_cells(),
        min: raster.min(),
        max: raster.max(),
        mean: raster.mean(),
        layout: raster.layout().name(),
        bytes: raster.bytes(),
    }
}

fn vector(vector: Vector) -> Report {
    let fields = vector.fields().iter().map(|field| report! { name: &*field.name, type: field.field_type.name() });
    report! {
        name: vector.name(),
        features: vector.len(),
        bounds: vector.bounds(),
        bytes: vector.bytes(),
        fields: fields.collect::<Report>(),
    }
}
