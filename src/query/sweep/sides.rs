//! The rasters beside the values, which give conditions, weights or zones.
//!
//! One that seldom changes is part of each feature's weights. It cuts the moments into *spans*, and the weights are
//! worked out once for each. One that changes at nearly every step, as a cloud mask does, is read in lanes with the values.

use std::ops::Range;

use super::{Group, Plan};
use crate::blocks::{Blocks, Chunking, Need, Nodes, Plane, PointMap, Resampling, Stack};
use crate::container::Container;
use crate::cover::Frame;
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::model::monitor::WarningKind;
use crate::model::surface::Surface;
use crate::model::window::Window;
use crate::query::doubts;
use crate::query::tally::LaneSide;
use crate::query::weights::{OtherRaster, Role, Weighing};
use crate::support::crew::Crew;

/// A side whose spans are shorter than this on average is read in lanes, if it can be.
const LEAST_SPAN: usize = 8;

pub(crate) struct Side<'s> {
    pub stack: Stack<'s>,
    pub role: Role,
    /// It was given as weights, though it may serve only to leave out the ground that has none.
    was_weights: bool,
    /// The values that let the ground take part, each range by its least and its greatest.
    passing: Vec<[Option<Value>; 2]>,
    pub resampling: Resampling,
    /// Its step at each moment, or one step for all.
    steps: Vec<u32>,
    reading: Reading,
}

/// Where a panel of the values lies, whatever its cells hold.
pub(crate) struct PanelGrid<'s> {
    plane: Plane<'s>,
    frame: Frame,
    surface: Surface,
    role: Role,
    reprojection: Option<PointMap>,
}

impl<'s> PanelGrid<'s> {
    /// `reprojection` leads to it from the CRS of the group.
    pub fn new(panel: &Stack, role: Role, reprojection: Option<PointMap>, container: &'s Container) -> Self {
        Self {
            plane: Plane::of_grid(container, panel.grid),
            frame: panel.frame(None),
            surface: panel.trusted_surface(),
            role,
            reprojection,
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Reading {
    /// All of it at once, for each span.
    Whole,
    /// What lies under each window, where weights are worked out.
    ByWindow,
    /// With this much of one of its cells under each of the values'.
    InLanes { cell_share: f64 },
}

impl<'s> Side<'s> {
    /// `must_be_whole` says that it is looked at beyond the cells of the values.
    pub fn new(
        (stack, role): (Stack<'s>, Role),
        passing: Vec<[Option<Value>; 2]>,
        resampling: Resampling,
        steps: Vec<u32>,
        weighing: &Weighing,
        must_be_whole: bool,
    ) -> Self {
        let was_weights = role.weighs();
        let role = if was_weights && weighing.takes_every_part { Role::Condition } else { role };
        let spans = steps.chunk_by(|step, next| step == next).count();
        let is_restless = spans > 1 && spans * LEAST_SPAN > steps.len() && role != Role::Zones && !role.is_of_panel();
        let nesting = weighing.nesting_in(&stack.frame(None)).filter(|_| resampling.reprojection.is_none());
        let reading = match nesting.filter(|_| is_restless) {
            Some(cell_share) => Reading::InLanes { cell_share },
            None if must_be_whole || stack.is_at_hand() => Reading::Whole,
            None => Reading::ByWindow,
        };
        Self { stack, role, was_weights, passing, resampling, steps, reading }
    }

    pub(super) fn step_at(&self, moment: u32) -> u64 {
        self.steps[(moment as usize).min(self.steps.len() - 1)].into()
    }

    /// From the first step that is used to the last.
    pub(super) fn steps(&self) -> Range<u64> {
        self.step_at(0)..self.step_at(u32::MAX) + 1
    }

    /// The least of its values that is let pass, as far as it is known, if those are weights.
    fn least_weight(&self) -> Result<Option<Value>> {
        let Some([least, _]) = self.stack.supply.extremes(self.steps())?.filter(|_| self.role.weighs()) else {
            return Ok(None);
        };
        let floor = self.passing.iter().map(|[min, _]| min.unwrap_or(least)).min_by(|a, b| a.compare(*b));
        Ok(floor.map(|floor| if floor.compare(least).is_gt() { floor } else { least }))
    }

    pub(super) fn is_in_lanes(&self) -> bool {
        matches!(self.reading, Reading::InLanes { .. })
    }

    /// As the values' grid sees it.
    pub(super) fn chunking(&self) -> Option<Chunking> {
        let chunking = self.resampling.chunking(self.stack.supply.chunking()?);
        match self.reading {
            Reading::Whole => None,
            Reading::ByWindow => Some(Chunking { cell_bytes: 0.0, ..chunking }),
            Reading::InLanes { .. } => Some(chunking),
        }
    }

    /// `window` is of the values' grid.
    fn load(&self, steps: &[u64], window: Window, will_return: bool, crew: &Crew) -> Result<Box<dyn Blocks + '_>> {
        let windows = match self.reading {
            Reading::Whole => vec![self.stack.grid.window()],
            Reading::ByWindow | Reading::InLanes { .. } => self.resampling.windows(window),
        };
        self.stack.supply.load(&Need { steps, horizon: self.steps().end, windows: &windows, will_return }, crew)
    }
}

/// Some of the sides that are part of the weights, as they are at one moment.
pub(super) struct LoadedSides<'a> {
    moment: u32,
    loaded: Vec<(&'a Side<'a>, Box<dyn Blocks + 'a>)>,
}

/// Each side with its plane.
pub(super) type SidePlanes<'a> = Vec<(&'a Side<'a>, Plane<'a>)>;

impl LoadedSides<'_> {
    pub fn planes(&self) -> Result<SidePlanes<'_>> {
        let nodes = |side: &Side| if side.role.is_of_panel() { Nodes::Bounds } else { Nodes::Totals };
        let planes =
            self.loaded.iter().map(|(side, blocks)| (*side, blocks.plane(side.step_at(self.moment), nodes(side))));
        planes.map(|(side, plane)| Ok((side, plane?))).collect()
    }
}

impl Plan<'_> {
    /// Refuses statistics that mean nothing under negative weights. Of a file, it knows the weights that have been read.
    pub fn check_signs(&self) -> Result<()> {
        for side in self.all_groups().flat_map(|group| &group.sides) {
            if let Some(least) = side.least_weight()? {
                doubts::check_signs(side.stack.origin, side.stack.name, least, &self.request.stats)?;
            }
        }
        Ok(())
    }

    pub(super) fn warn_of_infinite_weights(&self) -> Result<()> {
        for side in self.all_groups().flat_map(|group| &group.sides).filter(|side| side.was_weights) {
            if side.stack.supply.extremes(side.steps())?.iter().flatten().any(|end| end.to_f64().is_infinite()) {
                let text = format!(
                    "{:?} has infinite values, which can weigh nothing: ground under them takes no part",
                    side.stack.name
                );
                self.monitor.warn_of(WarningKind::Measure, text);
                break;
            }
        }
        Ok(())
    }
}

impl<'s> Group<'s> {
    /// Under negative weights, a mean may lie outside the values.
    pub(super) fn may_have_negative_weights(&self) -> Result<bool> {
        for side in self.sides.iter().filter(|side| side.role.weighs()) {
            if !side.stack.supply.knows_extremes() || side.least_weight()?.is_some_and(|least| least.to_f64() < 0.0) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The end of the span that a moment is in.
    pub(super) fn span_end(&self, moment: u32) -> u32 {
        let changing = self.sides.iter().filter(|side| side.steps.len() > 1 && !side.is_in_lanes());
        let end = |side: &Side| {
            let later = &side.steps[moment as usize..];
            moment + later.iter().take_while(|&&step| step == later[0]).count() as u32
        };
        changing.map(end).min().unwrap_or(self.moments())
    }

    /// The sides that are read whole; or with a window, those that are read by window.
    pub(super) fn load_sides(&self, moment: u32, window: Option<Window>, crew: &Crew) -> Result<LoadedSides<'_>> {
        let reading = if window.is_some() { Reading::ByWindow } else { Reading::Whole };
        let mut loaded = Vec::new();
        for side in self.sides.iter().filter(|side| side.reading == reading) {
            let step = side.step_at(moment);
            let will_return = self.span_end(moment) < self.moments() && side.step_at(self.span_end(moment)) == step;
            loaded.push((side, side.load(&[step], window.unwrap_or_default(), will_return, crew)?));
        }
        Ok(LoadedSides { moment, loaded })
    }

    pub(super) fn load_lane_sides(&self, moments: &[u32], window: Window, crew: &Crew) -> Result<Vec<LaneSide<'_>>> {
        let mut lane_sides = Vec::new();
        for side in &self.sides {
            let Reading::InLanes { cell_share } = side.reading else { continue };
            let mut steps: Vec<u64> = moments.iter().map(|&moment| side.step_at(moment)).collect();
            steps.sort_unstable();
            steps.dedup();
            let area_scale = match side.role {
                Role::Weights => Some(1.0),
                Role::Counts => Some(cell_share),
                _ => None,
            };
            let blocks = side.load(&steps, window, false, crew)?;
            let Side { resampling, passing, steps, .. } = side;
            lane_sides.push(LaneSide { blocks, resampling, passing, steps, area_scale });
        }
        Ok(lane_sides)
    }

    /// Its weighing with these sides laid over the values.
    pub(super) fn weighing_with<'a>(
        &'a self,
        planes: impl Iterator<Item = &'a (&'a Side<'a>, Plane<'a>)>,
    ) -> Weighing<'a> {
        let mut weighing = self.weighing.without_others();
        for &PanelGrid { ref plane, ref frame, surface, role, ref reprojection } in &self.panel_grids {
            let (tree, reprojection) = (plane.tree(), reprojection.clone());
            weighing.add(OtherRaster { tree, frame: frame.clone(), surface, role, passing: Vec::new(), reprojection });
        }
        for (side, plane) in planes {
            let tree = plane.tree();
            weighing.add(OtherRaster {
                tree,
                frame: side.stack.frame(None),
                surface: side.stack.trusted_surface(),
                role: side.role,
                passing: tree.keys.ranges(tree.present_keys(), &side.passing),
                reprojection: side.resampling.reprojection.clone(),
            });
        }
        weighing
    }
}
