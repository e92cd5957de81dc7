//! Opens a question's files. Its features go into a temporary store, and say which cells of its rasters are wanted.
//!
//! Those cells are scanned when the rows are worked out. They are stored first only where that cannot be done.

use super::cells::{FileLayer, Own};
use super::margin::Placement;
use super::steps::SourceAxis;
use super::windows::{Purpose, Reach};
use super::{Holder, Layers, Pick};
use crate::model::error::Result;
use crate::question::options::Options;
use crate::raster::Layout;
use crate::store::builder::Pending;
use crate::store::{OpenOptions, RasterInput, Store, StoreBuilder, VectorInput};

/// Rasters of values: a stored layer, or inputs that share a temporary store.
pub(super) enum Group<'a> {
    Stored(Pick<'a>),
    Inputs(Vec<RasterInput<'a>>),
}

pub(super) struct Opener<'q> {
    /// With none, every file is read whole.
    pub options: Option<&'q Options>,
    pub open_options: OpenOptions,
    /// Whether any raster gives weights, a condition or zones, or is used in an expression.
    pub has_sides: bool,
    pub has_zones: bool,
    /// Whether one of those may be a step of the values, at any time.
    pub may_name_a_step: bool,
}

impl Opener<'_> {
    /// The vector layer is brought to the CRS of the first raster that is read.
    pub fn values<'a>(
        &self,
        layers: &mut Layers<'a>,
        groups: Vec<Group<'a>>,
        mut vector: Option<VectorInput<'a>>,
    ) -> Result<()> {
        if let Some(vector) = &mut vector {
            vector.keeps_attributes = self.options.is_none_or(Options::reads_attributes);
        }
        let mut has_features = false;
        let mut groups = groups.into_iter().peekable();
        while let Some(group) = groups.next() {
            let rasters = match group {
                Group::Stored(pick) => {
                    layers.rasters.push(pick);
                    continue;
                }
                Group::Inputs(rasters) => rasters,
            };
            #[cfg(feature = "formats")]
            let rasters = self.focused(layers, rasters, vector.as_mut(), true)?;
            let matched = layers.matched_holder();
            let mut pending =
                Pending::open(rasters, matched.map(|holder| layers.store_of(holder)), &self.open_options)?;
            let mut axes = Vec::new();
            if let Some(time) = layers.time.filter(|_| self.options.is_some() && !self.may_name_a_step) {
                for raster in &mut pending.rasters {
                    axes.extend(
                        raster.source.keep_steps(time, layers.time_shift).map(|axis| (raster.name.clone(), axis)),
                    );
                }
            }
            if let Some(vector) = vector.take() {
                let matched = matched.map(|holder| layers.store_of(holder));
                let store = pending.store_of(vector, matched, &self.open_options)?;
                layers.vector = Some(layers.keep(store, Vec::new()));
            }
            if !has_features && layers.base_holder().is_some() {
                self.choose_features(layers)?;
                has_features = true;
            }
            let role =
                if self.has_sides && groups.peek().is_some() { Purpose::Unknown } else { self.role(layers, &pending) };
            let pick = self.read(layers, pending, matched, role, false)?;
            let store = layers.own.len() - 1;
            layers.source_axes.extend(axes.into_iter().map(|(name, axis)| SourceAxis { store, name, axis }));
            layers.rasters.push(pick);
        }
        if let Some(vector) = vector {
            let mut builder = StoreBuilder::like(&self.open_options).vector(vector);
            if let Some(holder) = layers.base_holder() {
                builder = builder.matching(layers.store_of(holder));
            }
            let store = builder.temporary_with(&self.open_options)?;
            layers.vector = Some(layers.keep(store, Vec::new()));
        }
        if has_features { Ok(()) } else { self.choose_features(layers) }
    }

    /// A raster of weights, zones or a condition.
    pub fn side<'a>(&self, layers: &mut Layers<'a>, raster: RasterInput<'a>, is_zones: bool) -> Result<Pick<'a>> {
        let rasters = vec![raster];
        #[cfg(feature = "formats")]
        let rasters = self.focused(layers, rasters, None, false)?;
        let matched = layers.matched_holder();
        let pending = Pending::open(rasters, matched.map(|holder| layers.store_of(holder)), &self.open_options)?;
        let role = layers.value_placements().map_or(Purpose::Unknown, Purpose::Beside);
        self.read(layers, pending, matched, role, is_zones)
    }

    fn choose_features(&self, layers: &mut Layers) -> Result<()> {
        self.options.map_or(Ok(()), |options| layers.choose_features(options, &self.open_options))
    }

    /// What the last rasters of values are. One of them may be named to give the weights of another.
    fn role(&self, layers: &Layers, pending: &Pending) -> Purpose {
        // Panels are laid over each other.
        let has_panels = pending.rasters.iter().any(|raster| raster.spec.panel.is_some());
        if !(self.has_sides || has_panels) || layers.rasters.len() + pending.rasters.len() == 1 {
            return Purpose::Values;
        }
        let earlier = if layers.rasters.is_empty() { Some(Vec::new()) } else { layers.value_placements() };
        let Some(mut values) = earlier else { return Purpose::Unknown };
        values.extend(pending.rasters.iter().filter_map(|raster| Placement::of(&raster.spec, pending.crs.as_deref())));
        values.dedup();
        Purpose::Beside(values)
    }

    fn read<'a>(
        &self,
        layers: &mut Layers<'a>,
        mut pending: Pending,
        matched: Option<Holder<'a>>,
        role: Purpose,
        is_zones: bool,
    ) -> Result<Pick<'a>> {
        // What an expression reads is narrowed once all its rasters are open.
        let role = if layers.calcs.is_empty() { role } else { Purpose::Unknown };
        let reach = self.options.map(|options| Reach {
            layers,
            options,
            has_zones: self.has_zones,
            role,
            monitor: &self.open_options.monitor,
        });
        reach.as_ref().map(|reach| reach.narrow(&mut pending)).transpose()?;
        let is_asked = self.options.is_some() || !layers.calcs.is_empty();
        let mut files = Vec::new();
        for raster in &pending.rasters {
            // Rounding and the paper's layout are the builder's work.
            let is_as_read = raster.encoding.precision.is_none() && raster.encoding.layout == Layout::Blocks;
            let is_too_large = reach
                .as_ref()
                .is_some_and(|reach| reach.is_too_large_to_scan(raster, pending.crs.as_deref(), is_zones));
            files.push(FileLayer::new(raster)?.filter(|_| is_asked && is_as_read && !is_too_large));
        }
        let matched = matched.map(|holder| layers.store_of(holder));
        Ok(match files.into_iter().collect::<Option<Vec<_>>>() {
            Some(files) => {
                let store = pending.without_cells(matched, &self.open_options)?;
                layers.keep(store, files)
            }
            None => {
                let store = pending.read(matched, &self.open_options)?;
                layers.keep(store, Vec::new())
            }
        })
    }
}

impl<'a> Layers<'a> {
    pub(super) fn keep(&mut self, store: Store, files: Vec<FileLayer>) -> Pick<'a> {
        self.own.push(Own::new(store, files));
        Pick { holder: Holder::Own(self.own.len() - 1), name: None }
    }

    /// The store whose CRS a new one takes, and whose layers it is expected to overlap.
    fn matched_holder(&self) -> Option<Holder<'a>> {
        match (self.base_holder(), &self.vector) {
            // Both are in one CRS, and it is the features that a raster must overlap.
            (Some(Holder::Own(_)), Some(Pick { holder: own @ Holder::Own(_), .. })) => Some(*own),
            (base, _) => base,
        }
    }

    fn value_placements(&self) -> Option<Vec<Placement>> {
        let values = self.values().ok()?;
        let of_store = self.base().crs();
        let mut placements: Vec<_> = values
            .iter()
            .flat_map(|cells| cells.grids())
            .map(|cells| Placement::of(cells.spec(), of_store))
            .collect::<Option<_>>()?;
        placements.dedup();
        Some(placements)
    }
}
