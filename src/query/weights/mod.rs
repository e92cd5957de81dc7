//! What each cell weighs for a feature, before any value is read.
//!
//! The stages, in order: the rule and the bbox make a *cover*; the least coverage thins it; other rasters cut its
//! *ground* into pieces, let some pass and give them factors; cell areas multiply what is left. A [`Weighing`] is the
//! plan of them all for one grid, and serves every raster and every step of time on it.

mod affine;
mod area;
mod bent;
pub(super) mod boxes;
mod edge;
mod feature;
mod gaps;
mod lines;
mod listed;
mod neighbours;
mod other;
mod outline;
mod overlay;
mod placement;
mod weigher;
mod zones;

pub use area::AreaUnit;
pub(crate) use area::{Earth, Geocentric};
pub(super) use edge::Dimension;
pub(crate) use feature::{FeatureWeights, Measure};
pub(super) use gaps::{Gaps, OnTiles};
pub(crate) use listed::{LeafShare, Listed};
pub(crate) use neighbours::CellSize;
pub(crate) use other::Role;
pub(super) use other::Verdict;
pub(super) use outline::CellShares;

pub(super) use weigher::{Cover, LeafCells, NodeWeight, Unit, Visitor, Weighed, Weigher};
pub(super) use zones::{ZoneIndex, all_zones};

use self::area::RowAreas;
use self::neighbours::Neighbours;
use self::other::{Cell, Other};
use self::placement::{Placement, Scope};
use crate::blocks::PointMap;
use crate::cover::{Coverer, Frame, Rule};

use crate::model::shape::Vertex;
use crate::model::surface::Surface;
use crate::raster::{KeyMap, KeyRange, TreeRef};

/// How the areas of the values' cells differ.
#[derive(Clone, Copy)]
enum Areas {
    /// They do not, or they are no part of the weight.
    Even,
    ByRow(RowAreas),
    /// On the ellipsoid if the weighing has one, and otherwise in the plane of a bent grid.
    ByCell,
}

/// A raster to be laid over the values.
#[derive(Clone)]
pub(crate) struct OtherRaster<'s> {
    pub tree: TreeRef<'s>,
    /// With no bbox.
    pub frame: Frame,
    pub surface: Surface,
    pub role: Role,
    /// The keys that let the ground take part.
    pub passing: Vec<KeyRange>,
    /// `None` if it is in the CRS of the values.
    pub reprojection: Option<PointMap>,
}

pub(crate) struct Weighing<'s> {
    /// With the bbox.
    pub frame: Frame,
    /// Without it.
    whole_frame: Frame,
    surface: Surface,
    pub rule: Rule,
    /// Cells of which a polygon covers less take no part.
    pub min_coverage: f64,
    /// The question uses no weights, so that under `coverage` every part of a feature selects cells.
    pub takes_every_part: bool,
    /// Features are groups, whose points each count even where several share a cell.
    pub counts_each_point: bool,
    /// A feature stands for its bounding box.
    pub is_on_boxes: bool,
    /// What multiplies every weight.
    pub factor: f64,
    has_area: bool,
    /// Its degrees are about a rotated pole, and do not measure the ground as longitudes and latitudes do.
    is_tilted: bool,
    areas: Areas,
    /// Set where areas or lines are measured on it.
    earth: Option<Earth>,
    has_lines_in_metres: bool,
    /// The coarsest first.
    others: Vec<Other<'s>>,
    /// The same plan with only the rasters that say whose the ground is: zones, and other panels. Set if there are any.
    owners_alone: Option<Box<Self>>,
    /// Any zones, for ground that may lie off the raster.
    zones_anywhere: Option<Other<'s>>,
    /// Set if the grid is a panel, and its features lie on others too.
    pub cell_size: Option<CellSize>,
    neighbours: Neighbours<'s>,
}

impl<'s> Weighing<'s> {
    pub fn new(frame: Frame, surface: Surface, rule: Rule) -> Self {
        Self {
            whole_frame: frame.without_bbox(),
            frame,
            surface,
            rule,
            min_coverage: 0.0,
            takes_every_part: false,
            counts_each_point: false,
            is_on_boxes: false,
            factor: 1.0,
            has_area: false,
            is_tilted: false,
            areas: Areas::Even,
            earth: None,
            has_lines_in_metres: false,
            others: Vec::new(),
            owners_alone: None,
            zones_anywhere: None,
            cell_size: None,
            neighbours: Neighbours::default(),
        }
    }

    /// The same plan before any other raster is laid over the values.
    pub fn without_others<'t>(&self) -> Weighing<'t> {
        Weighing {
            min_coverage: self.min_coverage,
            takes_every_part: self.takes_every_part,
            counts_each_point: self.counts_each_point,
            is_on_boxes: self.is_on_boxes,
            factor: self.factor,
            has_area: self.has_area,
            is_tilted: self.is_tilted,
            areas: self.areas,
            earth: self.earth.clone(),
            has_lines_in_metres: self.has_lines_in_metres,
            cell_size: self.cell_size.clone(),
            ..Weighing::new(self.frame.clone(), self.surface, self.rule)
        }
    }

    /// If each cell of the values lies within one of another grid in their CRS, how much of that cell it takes.
    pub fn nesting_in(&self, other: &Frame) -> Option<f64> {
        let placement = Placement::new(self.frame.grid, other, None, Scope::OnRaster);
        placement.is_nested.then(|| placement.map.area_scale())
    }

    /// Those of the raster of zones, if there is one.
    pub fn zone_keys(&self) -> Option<&KeyMap> {
        self.zones_anywhere.as_ref().map(|zones| &zones.tree.keys)
    }

    /// Takes any areas on the ellipsoid, and lines too if asked. It comes before [`set_area`](Self::set_area).
    pub fn set_earth(&mut self, geocentric: Geocentric, for_lines: bool) {
        self.has_lines_in_metres = for_lines;
        self.earth = Some(Earth::new(&self.frame, geocentric));
    }

    /// Multiplies weights by cell areas, and says whether those are known. It comes before [`add`](Self::add).
    pub fn set_area(&mut self, unit: AreaUnit, surface: Surface) -> bool {
        let grid = self.frame.grid;
        self.factor = unit.per_square_metre();
        self.has_area = true;
        self.is_tilted = surface != self.surface;
        if let Some(areas) = RowAreas::new(grid, surface) {
            self.areas = Areas::ByRow(areas);
        } else if self.earth.is_some() {
            self.areas = Areas::ByCell;
        } else if let Surface::Plane { metres_per_unit } = surface {
            self.areas = if grid.is_bent() { Areas::ByCell } else { Areas::Even };
            self.factor *= if grid.is_bent() { 1.0 } else { grid.cell_area() } * metres_per_unit.powi(2);
        } else {
            return false;
        }
        true
    }

    /// Lays another raster over the values.
    pub fn add(&mut self, raster: OtherRaster<'s>) {
        match raster.role {
            Role::Condition | Role::Weights | Role::Counts => self.push(raster),
            Role::Zones => {
                self.zones_anywhere = Some(self.placed(raster.clone(), Scope::Anywhere));
                self.owners_alone().push(raster.clone());
                self.push(raster);
            }
            Role::EarlierPanel => {
                self.neighbours.earlier.push(self.placed(raster.clone(), Scope::OnRaster));
                if self.rule == Rule::Coverage {
                    self.owners_alone().push(raster.clone());
                    self.push(raster);
                }
            }
            Role::OwnPanel => self.neighbours.itself = Some(self.placed(raster, Scope::OnRaster)),
            Role::PanelGrid | Role::LaterGrid => {
                if raster.role == Role::LaterGrid {
                    self.neighbours.later.push(self.placed(raster.clone(), Scope::OnRaster));
                }
                self.neighbours.extents.push(self.placed(raster, Scope::Anywhere));
                self.owners_alone();
            }
        }
    }

    fn owners_alone(&mut self) -> &mut Self {
        self.owners_alone.get_or_insert_with(|| {
            let (earth, has_lines_in_metres) = (self.earth.clone(), self.has_lines_in_metres);
            Box::new(Self { earth, has_lines_in_metres, ..Self::new(self.frame.clone(), self.surface, self.rule) })
        })
    }

    /// Whether the grid is a panel that shares its features with others.
    pub fn is_shared(&self) -> bool {
        self.cell_size.is_some()
    }

    /// The area of a panel's cell near a point of cell space, in units that all the panels share.
    fn cell_size_at(&self, [col, row]: Vertex) -> f64 {
        let grid = &self.frame.grid;
        let Some(CellSize::OnEarth(earth)) = &self.cell_size else { return grid.cell_area() };
        let on_raster = [col.max(0.5).min(grid.cols as f64 - 0.5), row.max(0.5).min(grid.rows as f64 - 0.5)];
        earth.cell_area_at(on_raster).unwrap_or(grid.cell_area())
    }

    /// That of the cell in its middle.
    pub fn typical_cell_size(&self) -> f64 {
        self.cell_size_at(boxes::centre(boxes::of_window(self.frame.grid.window())))
    }

    fn push(&mut self, raster: OtherRaster<'s>) {
        self.others.push(self.placed(raster, Scope::OnRaster));
        self.others.sort_by(|a, b| a.placement.map.area_scale().total_cmp(&b.placement.map.area_scale()));
    }

    fn placed(&self, raster: OtherRaster<'s>, scope: Scope) -> Other<'s> {
        let OtherRaster { tree, frame, surface, role, passing, reprojection } = raster;
        let mut placement = Placement::new(self.frame.grid, &frame, reprojection, scope);
        // Only the overlay knows that ground off another panel passes.
        placement.is_nested &= !role.hides();
        let is_finer = !placement.is_reprojected() && placement.map.area_scale() > 1.0;
        let has_true_areas = match self.areas {
            Areas::Even => false,
            Areas::ByRow(_) => true,
            Areas::ByCell => self.frame.grid.is_bent() && !self.is_tilted,
        };
        let areas = RowAreas::new(tree.grid, surface).filter(|_| has_true_areas && role == Role::Weights && is_finer);
        let unit = match role {
            Role::Counts => Cell::Own,
            Role::Weights if areas.is_some() => Cell::Own,
            // A piece's area is the same whichever cell it is counted in.
            Role::Weights if !self.has_area => Cell::Finer,
            _ => Cell::OfValues,
        };
        Other { tree, role, passing, placement, unit, areas }
    }

    /// Whether the rule and the bbox say all.
    pub fn is_plain(&self) -> bool {
        self.keeps_cover_weights() && self.min_coverage == 0.0 && self.factor == 1.0
    }

    /// Whether all the cells that a cover selects take part, each with its weight there times the same factor.
    pub(super) fn keeps_cover_weights(&self) -> bool {
        self.others.is_empty() && self.earth.is_none() && matches!(self.areas, Areas::Even)
    }

    /// Under negative weights, a mean may lie outside the values.
    pub fn has_negative_weights(&self) -> bool {
        let is_negative = |other: &Other, range: &KeyRange| other.tree.keys.value(range.low).to_f64() < 0.0;
        self.others.iter().any(|other| other.weighs() && other.passing.iter().any(|range| is_negative(other, range)))
    }

    fn coverer<'f>(&self, frame: &'f Frame) -> Coverer<'f> {
        Coverer::new(frame).counting_each_point(self.counts_each_point)
    }

    fn earth_for_lines(&self) -> Option<&Earth> {
        self.earth.as_ref().filter(|_| self.has_lines_in_metres)
    }

    /// Whether another raster's borders run through cells of the values.
    fn cuts_cells(&self) -> bool {
        self.others.iter().any(|other| !other.placement.is_nested)
    }

    /// Those that multiply each cell's weight, unless finer weights have brought their own.
    fn areas_of_values(&self) -> &Areas {
        if self.others.iter().any(|other| other.areas.is_some()) { &Areas::Even } else { &self.areas }
    }
}
