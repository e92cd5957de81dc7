//! Builds a vector layer from a source. Only each feature's box and place stay in memory.

use std::path::Path;

use super::layer::{NO_GEOMETRY, encode_descriptor};
use super::repair::Repairer;
use super::{attributes, geometry, pack};
use crate::container::{ContainerWriter, LayerKind, SectionKind};
use crate::model::attribute::Field;
use crate::model::error::{Error, Result};
use crate::model::grid::{Bounds, NO_BOUNDS, bounds_of, union};
use crate::model::limits::{FARTHEST_COORDINATE, MAX_FEATURES};
use crate::model::monitor::Monitor;
use crate::model::shape::{Carried, Shape};
use crate::model::source::{Feature, FeatureSource};
use crate::support::pipeline;
use crate::support::spool::Spool;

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
    pub threads: usize,
    pub monitor: &'a Monitor,
}

/// Features on their way through the pipeline. Each list of ends has one for each feature.
#[derive(Default)]
struct Batch {
    shapes: Vec<Shape>,
    vertices: usize,
    attributes: Vec<u8>,
    attribute_ends: Vec<usize>,
    geometry: Vec<u8>,
    geometry_ends: Vec<usize>,
    boxes: Vec<Bounds>,
    repaired: u64,
    /// Which of its features lost geometry in reprojection.
    trimmed: Vec<usize>,
}

struct Spooled {
    boxes: Vec<Bounds>,
    geometry: Spool,
    /// One more than there are features.
    geometry_starts: Vec<u64>,
    attributes: Spool,
    attribute_ends: Spool,
    repaired: u64,
    trimmed: u64,
    first_trimmed: Option<usize>,
}

impl VectorBuild<'_> {
    /// Returns the layer's box.
    pub fn write(self, source: &mut dyn FeatureSource, writer: &mut ContainerWriter) -> Result<Bounds> {
        let mut draft = writer.draft();
        let mut spooled = Spooled {
            boxes: Vec::new(),
            geometry: draft.scratch.spool(),
            geometry_starts: vec![0],
            attributes: draft.scratch.spool(),
            attribute_ends: draft.scratch.spool(),
            repaired: 0,
            trimmed: 0,
            first_trimmed: None,
        };
        let fields = self.spool(source, &mut spooled)?;
        self.report(&spooled)?;

        let fids = pack::leaf_order(&spooled.boxes);
        let level_sizes = pack::write(&fids, &spooled.boxes, writer)?;
        let offsets = self.write_geometry(&spooled, &fids, writer)?;
        writer.start_section(SectionKind::FEATURE_INDEX);
        offsets.iter().chain(&[0]).try_for_each(|offset| writer.write(&offset.to_le_bytes()))?;
        spooled.attribute_ends.replay(|chunk| writer.write(chunk))?;
        *draft.section(SectionKind::ATTRIBUTES) = spooled.attributes;

        let bounds = spooled.boxes.iter().copied().fold(NO_BOUNDS, union);
        encode_descriptor(&mut draft.descriptor, offsets.len() as u64, bounds, &level_sizes, &fields);
        writer.finish_layer(self.name, LayerKind::VECTOR, draft)?;
        Ok(bounds)
    }

    fn spool(&self, source: &mut dyn FeatureSource, spooled: &mut Spooled) -> Result<Vec<Field>> {
        let (task, total) = (format!("reading {}", self.name), source.len_hint());
        let projection = std::sync::OnceLock::new();
        let new_worker = || {
            let (mut repairer, projection) = (Repairer::default(), &projection);
            move |batch: Batch| Ok(batch.prepared(projection.get().and_then(Option::as_ref), &mut repairer))
        };
        pipeline::run(
            self.threads,
            new_worker,
            |batch| spooled.take(batch),
            |submit| {
                let (mut batch, mut count, mut widest) = (Batch::default(), 0, 0);
                let mut flush = |batch: Batch, is_last: bool| {
                    if projection.get().is_none() && (batch.vertices > 0 || is_last) {
                        let _ = projection.set((self.choose_projection)()?);
                    }
                    submit(batch)
                };
                let fields = source.read(&mut |feature| {
                    batch.push(&feature).map_err(|fault| {
                        Error::input(self.origin, format!("feature {count} {fault}"), "mend or remove that feature")
                    })?;
                    (count, widest) = (count + 1, feature.attributes.len().max(widest));
                    if count > MAX_FEATURES {
                        return Err(Error::input(
                            self.origin,
                            format!("more than {MAX_FEATURES} features"),
                            "split the layer",
                        ));
                    }
                    if batch.shapes.len() == BATCH_FEATURES
                        || 16 * batch.vertices + batch.attributes.len() >= BATCH_BYTES
                    {
                        self.monitor.progress(&task, count, total)?;
                        flush(std::mem::take(&mut batch), false)?;
                    }
                    Ok(())
                })?;
                if widest > fields.len() {
                    let cause = format!("a feature has {widest} attributes, and the layer {} fields", fields.len());
                    return Err(Error::input(self.origin, cause, "give a field for each attribute"));
                }
                flush(batch, true)?;
                self.monitor.progress(&task, count, Some(count))?;
                Ok(fields)
            },
        )
    }

    fn report(&self, &Spooled { repaired, trimmed, first_trimmed, .. }: &Spooled) -> Result<()> {
        let origin = self.origin.display();
        if repaired > 0 {
            let noun = if repaired == 1 { "polygon" } else { "polygons" };
            self.monitor.warn(format!("{origin}: repaired {repaired} invalid {noun}"));
        }
        let Some(first) = first_trimmed else { return Ok(()) };
        let which = format!("{trimmed} of the features, first fid {first}, reach beyond where the CRSs are defined");
        if self.is_stored {
            let cause = format!("the layer cannot follow the new raster to its CRS, since {which}");
            return Err(Error::input(self.origin, cause, "give the raster a store of its own"));
        }
        self.monitor.warn(format!(
            "{origin}: {which}, and lose some or all of their geometry; if they should not, check --vector-crs"
        ));
        Ok(())
    }

    /// Copies the records in the order of the R-tree's leaves, and returns each feature's offset.
    fn write_geometry(&self, spooled: &Spooled, fids: &[u32], writer: &mut ContainerWriter) -> Result<Vec<u64>> {
        writer.start_section(SectionKind::GEOMETRY);
        let (mut offsets, mut record, mut written) = (vec![NO_GEOMETRY; spooled.boxes.len()], Vec::new(), 0);
        let task = format!("indexing {}", self.name);
        for (chunk, done) in fids.chunks(BATCH_FEATURES).zip((0..).step_by(BATCH_FEATURES)) {
            for &fid in chunk {
                let [start, end] = [0, 1].map(|next| spooled.geometry_starts[fid as usize + next]);
                spooled.geometry.read(start, (end - start) as usize, &mut record)?;
                writer.write(&record)?;
                offsets[fid as usize] = written;
                written += end - start;
            }
            self.monitor.progress(&task, done + chunk.len() as u64, Some(fids.len() as u64))?;
        }
        Ok(offsets)
    }
}

impl Batch {
    fn push(&mut self, feature: &Feature) -> Result<(), String> {
        let mut shape = Shape::default();
        feature.geometry.iter().try_for_each(|geometry| shape.set(geometry))?;
        self.vertices += shape.vertices.len();
        self.shapes.push(shape);
        attributes::encode(&feature.attributes, &mut self.attributes);
        self.attribute_ends.push(self.attributes.len());
        Ok(())
    }

    /// Reprojects, repairs and encodes the shapes.
    fn prepared(mut self, projection: Option<&Projection>, repairer: &mut Repairer) -> Self {
        for mut shape in std::mem::take(&mut self.shapes) {
            let mut carried = projection.map_or(Carried::Whole, |project| project(&mut shape));
            if projection.is_some() && shape.vertices.as_flattened().iter().any(|far| far.abs() > FARTHEST_COORDINATE) {
                carried = Carried::InPart;
                shape.clear();
            }
            self.trimmed.extend((carried == Carried::InPart).then_some(self.boxes.len()));
            // Pieces that meet along a cut are no fault of the source.
            self.repaired += u64::from(repairer.repair(&mut shape) && carried == Carried::Whole);
            if !shape.vertices.is_empty() {
                geometry::encode(&shape, &mut self.geometry);
            }
            self.geometry_ends.push(self.geometry.len());
            self.boxes.push(bounds_of(&shape.vertices));
        }
        self
    }
}

impl Spooled {
    fn take(&mut self, batch: Batch) -> Result<()> {
        self.first_trimmed = self.first_trimmed.or(batch.trimmed.first().map(|index| self.boxes.len() + index));
        self.boxes.extend(batch.boxes);
        self.geometry_starts.extend(batch.geometry_ends.iter().map(|&end| self.geometry.len() + end as u64));
        for end in batch.attribute_ends {
            self.attribute_ends.write(&(self.attributes.len() + end as u64).to_le_bytes())?;
        }
        (self.repaired, self.trimmed) = (self.repaired + batch.repaired, self.trimmed + batch.trimmed.len() as u64);
        self.geometry.write(&batch.geometry)?;
        self.attributes.write(&batch.attributes)
    }
}
