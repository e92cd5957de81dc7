//! Which features? The condition picks fids; groups and buffers make a temporary layer that takes the given one's place.

#[cfg(all(test, feature = "formats"))]
mod tests;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::Layers;
use crate::model::attribute::{Attribute, Field};
use crate::model::error::{Error, Result};
use crate::model::fids::FidSet;
use crate::model::message::{Setting, message};
use crate::model::monitor::WarningKind;
use crate::model::shape::{Carried, Shape};
use crate::model::source::{Feature, FeatureSource};
use crate::model::surface::Surface;
use crate::question::condition;
use crate::question::options::Options;
use crate::store::{OpenOptions, Store, StoreBuilder, Vector, VectorInput, crs};
use crate::vector::antimeridian;
use crate::vector::buffer::{self, Buffer, LonLat};
use crate::vector::build::Projection;
use crate::vector::union::Union;

impl Layers<'_> {
    /// Applies the question's condition, groups and buffer, in that order.
    pub(super) fn choose_features(&mut self, options: &Options, open_options: &OpenOptions) -> Result<()> {
        let metres = options.buffer.filter(|&metres| metres != 0.0);
        if options.filter.is_none() && options.group.is_empty() && metres.is_none() {
            return Ok(());
        }
        let vector = self.vector()?;
        let keys = options.group.iter().map(|name| key_field(vector, name)).collect::<Result<Vec<_>>>()?;
        let included = included_fields(vector, options.include.iter().chain(&options.at))?;
        let monitor = &open_options.monitor;
        self.kept = options.filter.as_ref().map(|text| condition::passing(text, vector, monitor)).transpose()?;

        if !keys.is_empty() {
            let vector = self.vector()?;
            let groups = Groups::new(vector, self.kept.as_ref(), &keys, &included, open_options)?;
            let is_lon_lat = vector.is_lon_lat();
            let gather = move |shape: &mut Shape| {
                if is_lon_lat {
                    antimeridian::fold(shape);
                }
                // The members' overlaps are no fault to be warned of.
                Carried::InPieces
            };
            let store = derived(vector, groups, Box::new(gather), open_options)?;
            self.replace_vector(store);
            self.kept = None;
        }
        if let Some(metres) = metres {
            let vector = self.vector()?;
            let has_attributes = !(keys.is_empty() && included.is_empty());
            let features = KeptFeatures { vector, kept: self.kept.as_ref(), has_attributes };
            let store = buffered(features, metres, open_options)?;
            self.replace_vector(store);
        }
        Ok(())
    }

    fn replace_vector(&mut self, store: Store) {
        self.vector = Some(self.keep(store, Vec::new()));
    }
}

fn key_field(vector: Vector, name: &str) -> Result<usize> {
    vector.field_index(name).map_err(|_| condition::unknown_field(Setting::Group, name, vector.fields()))
}

fn included_fields<'n>(vector: Vector, names: impl Iterator<Item = &'n String>) -> Result<Vec<usize>> {
    let mut included = Vec::new();
    for name in names {
        match vector.field_index(name) {
            Err(_) if name == "*" => included.extend(0..vector.fields().len()),
            index => included.push(index?),
        }
    }
    Ok(included)
}

/// A temporary layer in the CRS of `vector`, whose shapes pass through `reshape` on all threads.
fn derived(vector: Vector, source: impl FeatureSource, reshape: Projection, options: &OpenOptions) -> Result<Store> {
    let input = VectorInput::source(vector.name(), source).reshaped(reshape);
    StoreBuilder::like(options).fixed_crs(vector.store.crs()).vector(input).temporary_with(options)
}

fn buffered(features: KeptFeatures, metres: f64, options: &OpenOptions) -> Result<Store> {
    let vector = features.vector;
    let buffer = buffer_of(vector, metres, options);
    let vanished = Arc::new(AtomicU64::new(0));
    let counter = vanished.clone();
    let reshape = move |shape: &mut Shape| {
        let had_geometry = !shape.vertices.is_empty();
        let carried = buffer(shape);
        if metres < 0.0 && had_geometry && shape.vertices.is_empty() {
            counter.fetch_add(1, Relaxed);
        }
        carried
    };
    let store = derived(vector, features, Box::new(reshape), options)?;
    if let count @ 1.. = vanished.load(Relaxed) {
        let cause = format!(
            " leaves no geometry of {count} features, which are points, lines, or nowhere wider than {} metres",
            -2.0 * metres
        );
        let text = message![format!("{}: ", vector.name()), Setting::Buffer, cause];
        options.monitor.warn_of(WarningKind::EmptyFeatures, text);
    }
    Ok(store)
}

fn surface_of(vector: Vector) -> Surface {
    vector.store.container.directory.surface
}

/// A version 1 store may hold outlines that jump across the antimeridian.
fn cut_if_lon_lat(shape: &mut Shape, surface: Surface) {
    if matches!(surface, Surface::LonLat { .. }) {
        antimeridian::cut(shape);
    }
}

/// Grows or shrinks shapes by a true distance, or with a warning by one on the map if the CRS does not say where they are.
fn buffer_of(vector: Vector, metres: f64, options: &OpenOptions) -> Projection {
    let surface = surface_of(vector);
    let on_chart = |buffer: Buffer| -> Projection {
        Box::new(move |shape| {
            cut_if_lon_lat(shape, surface);
            buffer.apply(shape).max(Carried::InPieces)
        })
    };
    if let Surface::LonLat { semi_major, flattening } = surface
        && !crs::is_tilted(vector.store.crs(), surface)
    {
        return on_chart(Buffer::new(metres, Box::new(LonLat), [semi_major, flattening], surface));
    }
    let why = match vector.store.crs().map(crs::Globe::new) {
        Some(Ok(globe @ crs::Globe { surface: Surface::LonLat { semi_major, flattening }, .. })) => {
            return on_chart(Buffer::new(metres, Box::new(globe), [semi_major, flattening], surface));
        }
        Some(Err(cause)) => cause,
        _ => "the layer has no CRS".into(),
    };
    let (distance, measure) = match surface {
        Surface::Plane { metres_per_unit } => (metres / metres_per_unit, "metres on the map"),
        _ => (metres, "the units of its coordinates"),
    };
    let warning =
        message![format!("{}: {why}, so ", vector.name()), Setting::Buffer, format!(" is taken in {measure}")];
    options.monitor.warn_of(WarningKind::Measure, warning);
    Box::new(move |shape| {
        buffer::apply_in_plane(shape, distance);
        Carried::InPieces
    })
}

/// A layer with the same fids, in which the features that are not kept are empty.
struct KeptFeatures<'a> {
    vector: Vector<'a>,
    kept: Option<&'a FidSet>,
    has_attributes: bool,
}

impl FeatureSource for KeptFeatures<'_> {
    fn len_hint(&self) -> Option<u64> {
        Some(self.vector.len())
    }

    fn read(&mut self, sink: &mut dyn FnMut(Feature) -> Result<()>) -> Result<Vec<Field>> {
        let mut reader = self.vector.reader();
        for fid in 0..self.vector.len() {
            let mut feature = Feature::default();
            if self.kept.is_none_or(|kept| kept.contains(fid as u32)) {
                feature.geometry = reader.geometry(fid)?;
                if self.has_attributes {
                    feature.attributes = reader.attributes(fid)?;
                }
            }
            sink(feature)?;
        }
        Ok(if self.has_attributes { self.vector.fields().to_vec() } else { Vec::new() })
    }
}

/// A feature for each group, with all the layer's fields. Those that are not shown, or whose members differ, are null.
struct Groups<'a> {
    vector: Vector<'a>,
    /// In the order of their first features.
    groups: Vec<Group>,
    /// The keys, then the other fields that are shown.
    fields: Vec<usize>,
}

struct Group {
    members: Vec<u32>,
    /// One for each of `fields`.
    values: Vec<Attribute>,
}

/// An attribute as it is told from others: all missing values are one, and so are 0 and -0.
#[derive(PartialEq, Eq, Hash)]
enum GroupKey {
    Missing,
    Whole(i64),
    Float(u64),
    Bytes(Vec<u8>),
}

impl GroupKey {
    fn of(value: &Attribute) -> Self {
        match value {
            Attribute::Null => Self::Missing,
            Attribute::Bool(flag) => Self::Whole((*flag).into()),
            Attribute::Int(number) => Self::Whole(*number),
            Attribute::Float(number) if number.is_nan() => Self::Missing,
            Attribute::Float(number) => Self::Float((number + 0.0).to_bits()),
            Attribute::Text(text) => Self::Bytes(text.clone().into()),
            Attribute::Bytes(bytes) => Self::Bytes(bytes.clone()),
        }
    }
}

impl<'a> Groups<'a> {
    fn new(
        vector: Vector<'a>,
        kept: Option<&FidSet>,
        keys: &[usize],
        included: &[usize],
        options: &OpenOptions,
    ) -> Result<Self> {
        const FEATURES_PER_CHECK: u32 = 1 << 14;
        let fields: Vec<usize> =
            keys.iter().chain(included.iter().filter(|field| !keys.contains(field))).copied().collect();
        let mut features = vector.reader().features;
        let mut groups: Vec<Group> = Vec::new();
        let mut by_key: HashMap<Vec<GroupKey>, usize> = HashMap::new();
        let mut is_mixed = vec![false; fields.len()];
        for fid in (0..vector.len() as u32).filter(|&fid| kept.is_none_or(|kept| kept.contains(fid))) {
            if fid.is_multiple_of(FEATURES_PER_CHECK) {
                options.monitor.check()?;
            }
            let values = fields.iter().map(|&field| features.attribute(fid, field)).collect::<Result<Vec<_>>>()?;
            let index = *by_key.entry(values[..keys.len()].iter().map(GroupKey::of).collect()).or_insert(groups.len());
            let Some(group) = groups.get_mut(index) else {
                groups.push(Group { members: vec![fid], values });
                continue;
            };
            group.members.push(fid);
            for column in keys.len()..fields.len() {
                if GroupKey::of(&group.values[column]) != GroupKey::of(&values[column]) {
                    group.values[column] = Attribute::Null;
                    is_mixed[column] = true;
                }
            }
        }
        let mixed = fields.iter().zip(is_mixed).filter(|(_, is_mixed)| *is_mixed);
        let names: Vec<_> = mixed.map(|(&field, _)| &vector.fields()[field].name).collect();
        if !names.is_empty() {
            let text =
                format!("{}: {names:?} are left empty for the groups whose features differ in them", vector.name());
            options.monitor.warn_of(WarningKind::Output, text);
        }
        Ok(Self { vector, groups, fields })
    }
}

impl FeatureSource for Groups<'_> {
    fn len_hint(&self) -> Option<u64> {
        Some(self.groups.len() as u64)
    }

    fn read(&mut self, sink: &mut dyn FnMut(Feature) -> Result<()>) -> Result<Vec<Field>> {
        let mut features = self.vector.reader().features;
        for group in std::mem::take(&mut self.groups) {
            let mut union = Union::default();
            for fid in group.members {
                let mut member = features.shape(fid)?.clone();
                cut_if_lon_lat(&mut member, surface_of(self.vector));
                union.add(&member);
            }
            let mut attributes = vec![Attribute::Null; self.vector.fields().len()];
            for (&field, value) in self.fields.iter().zip(group.values) {
                attributes[field] = value;
            }
            sink(Feature { geometry: union.finish().to_geometry(), attributes })?;
        }
        Ok(self.vector.fields().to_vec())
    }
}

/// Refuses, before any file is read, what no layer could make right.
pub(in crate::question) fn check(options: &Options) -> Result<()> {
    if options.buffer.is_some_and(|metres| metres.abs() > buffer::MAX_METRES) {
        let cause = format!(" passes the limit of {} metres", buffer::MAX_METRES);
        return Err(Error::argument(message![Setting::Buffer, cause]));
    }
    options.filter.as_deref().map_or(Ok(()), condition::check_syntax)
}
