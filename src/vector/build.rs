//! Builds a vector layer from a source: its features are read in batches, which are prepared on all threads.

use std::ops::Range;
use std::path::Path;
use std::sync::OnceLock;

use super::compact::{LayerWriter, encode_shape};
use super::repair::Repairer;
use super::{antimeridian, attributes};
use crate::container::ContainerWriter;
use crate::model::attribute::Field;
use crate::model::error::{Error, Result};
use crate::model::grid::{Bounds, bounds_of};
use crate::model::limits::{FARTHEST_COORDINATE, MAX_FEATURES};
use crate::model::message::{Setting, message};
use crate::model::monitor::{Monitor, WarningKind};
use crate::model::shape::{Carried, Grouping, Role, Shape, Vertex};
use crate::model::source::{Feature, FeatureSource};
use crate::support::pipeline;

const BATCH_FEATURES: usize = 2048;
const BATCH_BYTES: usize = 256 << 10;

/// Takes a shape to the store's CRS.
pub(crate) type Projection = Box<dyn Fn(&mut Shape) -> Carried + Send + Sync>;

pub(crate) struct VectorBuild<'a> {
    pub name: &'a str,
    /// What messages call the source.
    pub origin: &'a Path,
    /// Is asked once, after the source has given a feature or has ended.
    pub choose_projection: &'a dyn Fn() -> Result<Option<Projection>>,
    /// The store may have the only copy, so no geometry may be lost.
    pub is_stored: bool,
    /// A question that names no field needs none in its temporary layer.
    pub keeps_attributes: bool,
    pub threads: usize,
    pub monitor: &'a Monitor,
}

/// Features as they were read, in arrays that they share.
#[derive(Default)]
struct Batch {
    features: Vec<Member>,
    paths: Vec<(Role, usize)>,
    vertices: Vec<Vertex>,
    rows: Vec<u8>,
}

/// One feature's share of a batch.
struct Member {
    grouping: Grouping,
    paths: Range<usize>,
    vertices: Range<usize>,
    row: Range<usize>,
}

/// A batch whose shapes are reprojected, repaired and encoded.
#[derive(Default)]
struct Prepared {
    features: Vec<PreparedMember>,
    records: Vec<u8>,
    rows: Vec<u8>,
}

struct PreparedMember {
    bounds: Bounds,
    record: Range<usize>,
    row: Range<usize>,
    is_repaired: bool,
    /// It lost geometry in reprojection.
    is_trimmed: bool,
}

/// What calls for a warning.
#[derive(Default)]
struct Changes {
    repaired: u64,
    trimmed: u64,
    first_trimmed: Option<usize>,
}

impl VectorBuild<'_> {
    /// Returns the layer's box. Nothing is written until the source has been read to its end.
    pub fn write(self, source: &mut dyn FeatureSource, writer: &mut ContainerWriter) -> Result<Bounds> {
        let mut layer = LayerWriter::new(&writer.draft().scratch);
        let mut changes = Changes::default();
        let projection = OnceLock::new();
        let new_worker = || {
            let projection = &projection;
            let mut preparer = Preparer::default();
            move |batch| Ok(preparer.prepare(batch, projection.get().and_then(Option::as_ref)))
        };
        let consume = |prepared: Prepared| prepared.add_to(&mut layer, &mut changes);
        let fields = pipeline::run(self.threads, new_worker, consume, |submit| {
            self.read(source, &mut |batch| {
                if projection.get().is_none() {
                    let _ = projection.set((self.choose_projection)()?);
                }
                submit(batch)
            })
        })?;
        // Whatever the projection has to say, it says when it is dropped.
        drop(projection);
        self.report(&changes)?;
        layer.finish(self.name, &fields, writer, self.monitor)
    }

    fn read(&self, source: &mut dyn FeatureSource, submit: &mut dyn FnMut(Batch) -> Result<()>) -> Result<Vec<Field>> {
        let task = format!("reading {}", self.name);
        let total = source.len_hint();
        let mut batch = Batch::default();
        let mut shape = Shape::default();
        let mut count = 0;
        let mut widest = 0;
        let fields = source.read(&mut |mut feature| {
            if !self.keeps_attributes {
                feature.attributes.clear();
            }
            batch.push(&feature, &mut shape).map_err(|fault| {
                Error::input(self.origin, format!("feature {count} {fault}"), "mend or remove that feature")
            })?;
            count += 1;
            widest = feature.attributes.len().max(widest);
            if count > MAX_FEATURES {
                return Err(Error::input(self.origin, format!("more than {MAX_FEATURES} features"), "split the layer"));
            }
            if batch.is_full() {
                self.monitor.progress(&task, count, total)?;
                submit(batch.take())?;
            }
            Ok(())
        })?;
        if widest > fields.len() {
            let cause = format!("a feature has {widest} attributes, and the layer {} fields", fields.len());
            return Err(Error::input(self.origin, cause, "give a field for each attribute"));
        }
        submit(batch)?;
        self.monitor.progress(&task, count, Some(count))?;
        Ok(if self.keeps_attributes { fields } else { Vec::new() })
    }

    fn report(&self, &Changes { repaired, trimmed, first_trimmed }: &Changes) -> Result<()> {
        let origin = self.origin.display();
        if repaired > 0 {
            let noun = if repaired == 1 { "polygon" } else { "polygons" };
            self.monitor.warn_of(WarningKind::Input, format!("{origin}: repaired {repaired} invalid {noun}"));
        }
        let Some(first) = first_trimmed else { return Ok(()) };
        let which = format!("{trimmed} of the features, first fid {first}, reach beyond where the CRSs are defined");
        if self.is_stored {
            let cause = format!("the layer cannot follow the new raster to its CRS, since {which}");
            return Err(Error::input(self.origin, cause, "give the raster a store of its own"));
        }
        let text = format!("{origin}: {which}, and lose some or all of their geometry; if they should not, check ");
        self.monitor.warn_of(WarningKind::Crs, message![text, Setting::VectorCrs]);
        Ok(())
    }
}

/// Appends `items`, and says where they are.
fn append<T: Copy>(to: &mut Vec<T>, items: &[T]) -> Range<usize> {
    to.extend_from_slice(items);
    to.len() - items.len()..to.len()
}

impl Batch {
    /// `shape` is a buffer. The error says what is wrong with the geometry.
    fn push(&mut self, feature: &Feature, shape: &mut Shape) -> Result<(), String> {
        match &feature.geometry {
            Some(geometry) => shape.set(geometry)?,
            None => shape.clear(),
        }
        let row_start = self.rows.len();
        attributes::encode(&feature.attributes, &mut self.rows);
        self.features.push(Member {
            grouping: shape.grouping,
            paths: append(&mut self.paths, &shape.paths),
            vertices: append(&mut self.vertices, &shape.vertices),
            row: row_start..self.rows.len(),
        });
        Ok(())
    }

    fn is_full(&self) -> bool {
        self.features.len() == BATCH_FEATURES || size_of_val(&self.vertices[..]) + self.rows.len() >= BATCH_BYTES
    }

    /// Leaves an empty batch, with room for a usual one.
    fn take(&mut self) -> Self {
        let vertices = self.vertices.capacity().min(2 * BATCH_BYTES / size_of::<Vertex>());
        let features = Vec::with_capacity(self.features.len());
        std::mem::replace(self, Self { features, vertices: Vec::with_capacity(vertices), ..Self::default() })
    }
}

/// One thread's buffers.
#[derive(Default)]
struct Preparer {
    shape: Shape,
    repairer: Repairer,
}

impl Preparer {
    fn prepare(&mut self, batch: Batch, projection: Option<&Projection>) -> Prepared {
        let shape = &mut self.shape;
        let features = Vec::with_capacity(batch.features.len());
        let mut prepared = Prepared { features, records: Vec::new(), rows: batch.rows };
        for member in batch.features {
            shape.clear();
            shape.grouping = member.grouping;
            shape.paths.extend_from_slice(&batch.paths[member.paths]);
            shape.vertices.extend_from_slice(&batch.vertices[member.vertices]);
            let carried = projection.map_or(Carried::Whole, |projection| project(shape, projection));
            let was_invalid = self.repairer.repair(shape);
            if projection.is_some() && (was_invalid || carried != Carried::Whole) {
                antimeridian::split_long_edges(shape);
            }
            // Pieces that meet along a cut are no fault of the source.
            let is_repaired = was_invalid && carried == Carried::Whole;
            let record_start = prepared.records.len();
            encode_shape(shape, &mut prepared.records);
            prepared.features.push(PreparedMember {
                bounds: bounds_of(&shape.vertices),
                record: record_start..prepared.records.len(),
                row: member.row,
                is_repaired,
                is_trimmed: carried == Carried::InPart,
            });
        }
        prepared
    }
}

fn project(shape: &mut Shape, projection: &Projection) -> Carried {
    let carried = projection(shape);
    if shape.vertices.as_flattened().iter().any(|coordinate| coordinate.abs() > FARTHEST_COORDINATE) {
        shape.clear();
        return Carried::InPart;
    }
    carried
}

impl Prepared {
    fn add_to(self, layer: &mut LayerWriter, changes: &mut Changes) -> Result<()> {
        for member in self.features {
            changes.repaired += u64::from(member.is_repaired);
            if member.is_trimmed {
                changes.trimmed += 1;
                changes.first_trimmed.get_or_insert(layer.len());
            }
            layer.push(member.bounds, &self.records[member.record], &self.rows[member.row])?;
        }
        Ok(())
    }
}
