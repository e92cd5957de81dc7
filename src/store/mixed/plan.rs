//! Turns a mixed track into groups of the engine's plan.
//!
//! The features that are near one panel alone make an ordinary group on it. Those near several make a blend, with a group
//! for each panel that knows its neighbours. A panel with no feature gets no group, and no feature is carried to it.

use std::sync::Arc;

use super::near::{PanelFeatures, sort_features};
use super::{box_in, twin_of};
use crate::blocks::Stack;
use crate::model::error::{Error, Result};
use crate::model::fids::FidSet;
use crate::model::message::{Setting, message};
use crate::model::monitor::Monitor;
use crate::model::panels::GridBox;
use crate::model::surface::Surface;
use crate::query::partial::Listing;
use crate::query::sweep::{Blend, Group, PanelGrid, Plan, Side, Track};
use crate::query::weights::{CellSize, Earth, Role};
use crate::query::{Stat, VectorSide, doubts};
use crate::store::Query;
use crate::store::stacks::{reprojection, resampling, share_a_crs};
use crate::store::weighing::{Matched, Task, geocentric};

pub(in crate::store) struct MixedPlanner<'q, 's> {
    query: &'q Query<'s>,
    task: &'q Task<'s>,
    has_several_grids: bool,
    /// Each panel would give the warnings of the one before.
    monitor: Monitor,
    /// Where the latest track's panels lie, and their features. A file's bands all have the same.
    sorted: Option<(Vec<GridBox>, Arc<[PanelFeatures]>)>,
}

impl<'q, 's> MixedPlanner<'q, 's> {
    pub fn new(query: &'q Query<'s>, task: &'q Task<'s>, has_several_grids: bool) -> Self {
        Self { query, task, has_several_grids, monitor: query.store.monitor.once_for_each_kind(), sorted: None }
    }

    pub fn add(&mut self, matched: &Matched<'s>, plan: &mut Plan<'s>) -> Result<()> {
        let whole = &matched.track.stack;
        self.check(whole)?;
        let features = self.task.has_features.then(|| self.features_of(whole)).transpose()?;
        let mut layers: Vec<(&Stack, usize)> = Vec::new();
        let mut blend = Vec::new();
        for (index, panel) in whole.grids().enumerate() {
            let Some(features) = &features else {
                let neighbours = Vec::from_iter(0..whole.panels.len());
                blend.push(self.shared_group(matched, index, &neighbours, None)?);
                continue;
            };
            let PanelFeatures { alone, shared, neighbours, .. } = &features[index];
            if alone.count() + shared.count() == 0 {
                continue;
            }
            let known = layers.iter().find(|(known, _)| share_a_crs(known, panel)).map(|&(_, layer)| layer);
            let layer = known.unwrap_or(plan.layers.len());
            if known.is_none() {
                plan.layers.push(self.carried(whole, panel, features)?);
                layers.push((panel, layer));
            }
            if alone.count() > 0 {
                plan.groups.push(self.group(matched, panel, Some((layer, alone)))?);
            }
            if shared.count() > 0 {
                let neighbours = Vec::from_iter(neighbours.iter().copied());
                blend.push(self.shared_group(matched, index, &neighbours, Some((layer, shared)))?);
            }
        }
        self.warn_of_cell_sizes(whole, &blend);
        let with_way_back = |group: Group<'s>| {
            let carry = reprojection(&group.tracks[0].stack, whole, &Monitor::default())?;
            Ok((group, carry))
        };
        let panels = blend.into_iter().map(with_way_back).collect::<Result<Vec<_>>>()?;
        plan.blends.extend((!panels.is_empty()).then_some(Blend { panels }));
        Ok(())
    }

    fn check(&self, whole: &Stack) -> Result<()> {
        if self.query.half.is_some() {
            let cause = format!("the tiles of {:?} lie on several grids, so it cannot be a tile itself", whole.name);
            return Err(Error::input(whole.origin, cause, "build all the tiles into one store"));
        }
        Ok(())
    }

    fn features_of(&mut self, whole: &Stack) -> Result<Arc<[PanelFeatures]>> {
        let crs = self.query.chosen_vector()?.store.crs();
        let places = Vec::from_iter(whole.grids().map(|panel| box_in(panel.grid, panel.grid.window(), panel.crs, crs)));
        if let Some((_, sorted)) = self.sorted.as_ref().filter(|(known, _)| *known == places) {
            return Ok(sorted.clone());
        }
        // Only a blend brings the places of extremes to one CRS.
        let is_place = |stat: &Stat| matches!(stat, Stat::MinX | Stat::MinY | Stat::MaxX | Stat::MaxY);
        let shares_all = self.task.request.stats.iter().any(is_place);
        let sorted = sort_features(&self.query.vector_side(None)?, &places, shares_all)?;
        Ok(self.sorted.insert((places, sorted.into())).1.clone())
    }

    /// The features that are near any panel in the CRS of one, carried there. Groups choose among them by their fids.
    fn carried(&self, whole: &Stack, panel: &Stack, features: &[PanelFeatures]) -> Result<VectorSide<'s>> {
        let vector = self.query.chosen_vector()?;
        let mut near = FidSet::empty(vector.len());
        for (_, own) in whole.grids().zip(features).filter(|(other, _)| share_a_crs(other, panel)) {
            near.add_all(&own.near);
        }
        let carried = vector.some_carried_to(panel.crs, Some(&near), &self.monitor)?;
        let (container, layer) = (&carried.store.container, carried.features);
        Ok(VectorSide {
            container,
            layer,
            leaves: layer.leaves(),
            is_first_part: true,
            ..self.query.vector_side(None)?
        })
    }

    /// An ordinary group on one panel, for some features of a layer.
    fn group(
        &self,
        matched: &Matched<'s>,
        panel: &Stack<'s>,
        features: Option<(usize, &Arc<FidSet>)>,
    ) -> Result<Group<'s>> {
        let Matched { track, side_steps, own_moments } = matched;
        let mut weighing = self.query.weighing(panel, self.task)?;
        weighing.frame = self.query.frame_of_panel(panel, &track.stack)?;
        // Lengths in degrees and in metres cannot be added up.
        if track.stack.grids().any(|other| unit_of(other) != unit_of(panel))
            && let Some(Ok(geocentric)) = geocentric(panel.crs, panel.surface)
        {
            weighing.set_earth(geocentric, true);
        }
        let own = Matched {
            track: Track { stack: panel.clone(), first_step: track.first_step, slots: track.slots.clone() },
            side_steps: side_steps.clone(),
            own_moments: own_moments.clone(),
        };
        let (layer, features) = features.map(|(layer, fids)| (layer, fids.clone())).unzip();
        let group = self.query.group(own, (weighing, layer), self.task, self.has_several_grids, &self.monitor)?;
        Ok(Group { features, ..group })
    }

    /// The group of a panel, by its index, for the features that it shares with its `neighbours`.
    fn shared_group(
        &self,
        matched: &Matched<'s>,
        index: usize,
        neighbours: &[usize],
        features: Option<(usize, &Arc<FidSet>)>,
    ) -> Result<Group<'s>> {
        let Track { stack: whole, first_step, slots } = &matched.track;
        let own = &whole.panels[index];
        let mut group = self.group(matched, &own.stack, features)?;
        let earth = || Some(Earth::new(&own.stack.frame(None), geocentric(own.stack.crs, own.stack.surface)?.ok()?));
        let has_one_crs = whole.grids().all(|other| share_a_crs(other, &own.stack));
        group.weighing.cell_size = Some(earth().filter(|_| !has_one_crs).map_or(CellSize::OnMap, CellSize::OnEarth));

        let steps = Vec::from_iter((*first_step as u32..).take(slots.len().max(1)));
        let quiet = Monitor::default();
        let mut cells_of = |other: &Stack<'s>, role: Role| {
            let resampling = resampling(&own.stack, other, &quiet)?;
            let side =
                Side::new((other.clone(), role), vec![[None; 2]], resampling, steps.clone(), &group.weighing, false);
            group.sides.push(side);
            Ok::<_, Error>(())
        };
        let mut panel_grids = Vec::new();
        let mut has_later = false;
        for &neighbour in neighbours {
            let other = &whole.panels[neighbour];
            let overlaps = neighbour != index && own.place.overlaps(&other.place);
            if overlaps && neighbour < index {
                cells_of(&other.stack, Role::EarlierPanel)?;
            }
            let is_later = overlaps && neighbour > index;
            has_later |= is_later;
            // With no features, nothing is measured off the panels.
            if overlaps || neighbour == index || features.is_some() || self.task.request.looks_beyond() {
                let role = if is_later { Role::LaterGrid } else { Role::PanelGrid };
                let carry = reprojection(&own.stack, &other.stack, &quiet)?;
                panel_grids.push(PanelGrid::new(&other.stack, role, carry, &self.query.store.container));
            }
        }
        if has_later && self.task.request.stats.iter().any(|stat| matches!(stat, Stat::Share | Stat::Nodata)) {
            cells_of(&own.stack, Role::OwnPanel)?;
        }
        Ok(Group { panel_grids, ..group })
    }

    /// An average of cells that differ in size leans towards the small ones.
    fn warn_of_cell_sizes(&self, whole: &Stack, blend: &[Group]) {
        let Task { request, area, sides, uses_weights, .. } = self.task;
        let averages = request.listing != Listing::Nothing || request.stats.iter().any(|stat| stat.is_average());
        if !(averages && *uses_weights) || area.is_some() || sides.iter().any(|side| side.role == Role::Counts) {
            return;
        }
        if self.task.has_features && self.query.chosen_vector().is_ok_and(|vector| vector.features.has_only_points()) {
            return;
        }
        let sizes = blend.iter().filter(|_| blend.len() > 1).map(|group| group.weighing.typical_cell_size());
        if doubts::are_uneven(sizes) {
            doubts::warn_of_uneven_cells(&self.monitor, whole.name, Surface::Unknown);
        }
    }
}

/// The metres in one unit of a stack's CRS; `None` for degrees.
fn unit_of(stack: &Stack) -> Option<f64> {
    match stack.surface {
        Surface::Plane { metres_per_unit } => Some(metres_per_unit),
        Surface::WebMercator | Surface::Unknown => Some(1.0),
        Surface::LonLat { .. } => None,
    }
}

impl Task<'_> {
    /// A zone's `share` and `outside` are measured on one panel of the zones, which must then be all that lies beyond it.
    pub(in crate::store) fn check_mixed_zones(&self, values: &Stack, has_bbox: bool) -> Result<()> {
        let mut mixed = self.sides.iter().filter(|side| side.role == Role::Zones && side.stack.is_mixed());
        let Some(zones) = mixed.next().map(|side| &side.stack).filter(|_| self.request.looks_beyond()) else {
            return Ok(());
        };
        if !has_bbox && zones.grids().all(|panel| twin_of(values, panel).is_some()) {
            return Ok(());
        }
        let cause = format!("the tiles of {:?} lie on several grids, so none measures the whole of a zone", zones.name);
        let remedy = message!["leave out share and outside, or give the values the same tiles and no ", Setting::Bbox];
        Err(Error::advising(zones.origin, cause, remedy))
    }
}
