//! Carries a plan out: the layers that stay are copied, then the new rasters are encoded, and then the new features.

use std::fs::File;

use super::{Placed, Plan, is_foreign, own_crs};
use crate::container::ContainerWriter;
use crate::cover::Frame;
use crate::model::error::Result;
use crate::model::grid::Bounds;
use crate::model::monitor::{Monitor, WarningKind};
use crate::model::source::RasterSpec;
use crate::model::surface::Surface;
use crate::raster::build::RasterBuild;
use crate::store::crs;
use crate::store::inputs::{OpenRaster, OpenVector};
use crate::store::placing::Target;
use crate::store::raster::surface_of;
use crate::store::series::{OpenCells, SeriesBuild};
use crate::support::spool::Scratch;
use crate::vector::build::VectorBuild;

/// Where the layers in the store's CRS lie.
#[derive(Default)]
struct Places {
    grids: Vec<Placed<RasterSpec>>,
    boxes: Vec<Placed<Bounds>>,
}

impl Plan<'_> {
    pub(super) fn write(mut self, file: &mut File, scratch: Scratch) -> Result<()> {
        let mut writer = ContainerWriter::new(file, self.path, scratch)?;
        let mut places = self.places_of_other_layers();
        places.grids.append(&mut self.coming);
        self.copy_kept(&mut writer)?;
        for raster in std::mem::take(&mut self.rasters) {
            places.grids.extend(self.write_cells(raster, &mut writer)?);
        }
        for vector in std::mem::take(&mut self.vectors) {
            places.boxes.push(self.write_features(vector, !places.grids.is_empty(), &mut writer)?);
        }
        let surface = self.surface();
        places.warn_of_those_apart(surface, &self.monitor);
        writer.finish(self.crs, surface)
    }

    fn copy_kept(&mut self, writer: &mut ContainerWriter) -> Result<()> {
        let Some(old) = self.old else { return Ok(()) };
        for layer in &self.kept {
            if !self.changes.write(layer, writer, self.threads, &self.monitor)? {
                writer.copy_layer(&old.container, layer)?;
            }
            writer.set_own_crs(layer.own_crs.clone().filter(|own| is_foreign(&own.definition, self.crs.as_deref())));
        }
        Ok(())
    }

    /// Says where they lie, if that is in the store's CRS.
    fn write_cells(&self, raster: OpenRaster, writer: &mut ContainerWriter) -> Result<Option<Placed<RasterSpec>>> {
        let OpenRaster { name, origin, spec, encoding, source, chunks, .. } = raster;
        // A series lets go of each band, with whatever that keeps, once it has read it.
        drop(chunks);
        let threads = self.threads;
        let monitor = &self.monitor;
        match source {
            OpenCells::Raster(mut source) => {
                RasterBuild { name: &name, origin: &origin, spec: spec.clone(), encoding, threads, monitor }
                    .write(&mut *source, writer)?;
            }
            OpenCells::Series(mut series) => {
                let encoding = &encoding;
                let is_wanted = encoding.wanted.as_ref().map(|wanted| |window| wanted.meets(window));
                let wanted = is_wanted.as_ref().map(|is_wanted| is_wanted as _);
                SeriesBuild { name: &name, origin: &origin, spec: &spec, encoding, wanted, threads, monitor }
                    .write(&mut series, writer)?;
            }
        }
        let own_crs = own_crs(spec.crs.as_deref(), self.crs.as_deref());
        let placed = own_crs.is_none().then_some(Placed { name, place: spec, is_new: true });
        writer.set_own_crs(own_crs);
        Ok(placed)
    }

    /// A store with no raster takes the CRS of its first vector layer.
    fn write_features(
        &mut self,
        mut vector: OpenVector,
        has_raster: bool,
        writer: &mut ContainerWriter,
    ) -> Result<Placed<Bounds>> {
        let name = vector.name.clone();
        let origin = vector.origin.clone();
        let OpenVector { is_stored, keeps_attributes, .. } = vector;
        let threads = self.threads;
        let monitor = &self.monitor;
        let target = Target { crs: self.crs.as_deref(), has_raster, monitor };
        let (place, claimed_crs) = target.import(&mut vector, |source, choose_projection| {
            VectorBuild {
                name: &name,
                origin: &origin,
                choose_projection,
                is_stored,
                keeps_attributes,
                threads,
                monitor,
            }
            .write(source, writer)
        })?;
        if !has_raster && self.crs.is_none() {
            self.crs = claimed_crs;
        }
        Ok(Placed { name, place, is_new: true })
    }

    /// One that is known already is kept, since the engine alone could not work it out again.
    fn surface(&self) -> Surface {
        let in_same_crs = self.old.into_iter().chain(self.matched).find(|store| store.crs() == self.crs.as_deref());
        match in_same_crs.map(|store| store.container.directory.surface) {
            Some(known) if known != Surface::Unknown => known,
            _ => self.crs.as_deref().map(crs::surface).unwrap_or_default(),
        }
    }

    fn places_of_other_layers(&self) -> Places {
        let mut places = Places::default();
        for (store, takes_all) in [(self.old, false), (self.matched, true)] {
            let Some(store) = store else { continue };
            for cells in store.cell_layers() {
                let layer = cells.layer();
                if layer.own_crs.is_none() && (takes_all || self.is_kept(layer)) {
                    places.grids.push(Placed { name: layer.name.clone(), place: cells.spec().clone(), is_new: false });
                }
            }
            for vector in store.vectors().filter(|vector| takes_all || self.is_kept(vector.layer)) {
                places.boxes.push(Placed { name: vector.name().into(), place: vector.features.bounds, is_new: false });
            }
        }
        places
    }
}

impl Places {
    /// The bands of one file get one warning between them.
    fn warn_of_those_apart(mut self, surface: Surface, monitor: &Monitor) {
        // Many a panel has no feature on it.
        self.grids.retain(|grid| grid.place.panel.is_none());
        self.grids.dedup_by_key(|grid| (grid.place.transform, grid.is_new));
        for grid in &self.grids {
            for layer in &self.boxes {
                warn_if_apart(grid, layer, surface_of(&grid.place, surface), monitor);
            }
        }
    }
}

fn warn_if_apart(raster: &Placed<RasterSpec>, layer: &Placed<Bounds>, surface: Surface, monitor: &Monitor) {
    if let Some(grid) = raster.place.grid()
        && (raster.is_new || layer.is_new)
        && layer.place[0] <= layer.place[2]
        && Frame::of(grid, raster.place.bend.as_ref(), surface, None).hull(layer.place).is_empty()
    {
        monitor.warn_of(
            WarningKind::LayersApart,
            format!(
                "{:?} and {:?} do not overlap: the raster's extent is {:?}, and the layer's {:?}; check their CRSs",
                raster.name,
                layer.name,
                grid.bounds(),
                layer.place
            ),
        );
    }
}
