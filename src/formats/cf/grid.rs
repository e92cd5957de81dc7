//! Where a variable lies: which dimensions are x and y, their spacing, and the CRS.

use std::sync::Arc;

use super::REGRID;
use super::axes::{self, Measure, PlaneDims};
use super::bent;
use super::lon_lat::{self, LonLat, Separated};
use super::mapping::{AxisFacts, Mappings, WGS84};
use super::spacing::{Course, ROUNDING, SpacedAxis, Spacing};
use super::units::{self, Unit};
use super::variable::Variable;
use crate::crs::{self, Coordinates};
use crate::model::bend::{Bend, Interval, Lattice, nearest_turn};
use crate::model::error::{Error, Result};
use crate::model::grid::{self, SNAP};
use crate::model::limits::check_raster_size;
use crate::model::message::{Setting, message};
use crate::model::monitor::{Monitor, WarningKind};

/// Writers work out longitudes and latitudes on another datum than their grid's, which moves them by up to this.
const DATUM_METRES: f64 = 1000.0;
/// Feet and survey feet are this close, and files do not keep them apart.
const SAME_UNIT: f64 = 1e-5;

#[derive(Clone, Debug)]
pub(super) struct CfGrid {
    pub plane: PlaneDims,
    /// The variable's last row is the raster's first.
    pub is_south_up: bool,
    /// The variable's column that is the raster's first. Those before it come after its last.
    pub first_col: u64,
    pub transform: [f64; 6],
    /// Where the cells lie, if they are uneven or curvilinear.
    pub bend: Option<Arc<Bend>>,
    pub crs: Option<String>,
}

/// What the caller says of a variable's place.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Given<'a> {
    pub crs: Option<&'a str>,
    pub transform: Option<[f64; 6]>,
    /// Cells with no place are refused, and not put at their rows and columns.
    pub needs_place: bool,
}

struct Placing<'a> {
    variable: Variable<'a>,
    plane: PlaneDims,
    mappings: Mappings<'a>,
    /// GDAL's `GeoTransform`. Slicing a variable leaves it stale, so axes have the last word.
    stated: Option<[f64; 6]>,
    given: Given<'a>,
    monitor: &'a Monitor,
}

/// An axis with the variable that it comes from.
struct Coordinate<'a> {
    variable: Variable<'a>,
    axis: SpacedAxis,
}

impl CfGrid {
    pub fn new(variable: Variable, given: Given, monitor: &Monitor) -> Result<Self> {
        let last = variable.dimensions.len() - 1;
        let last_two = PlaneDims { x_dim: last, y_dim: last - 1 };
        let plane = axes::plane(variable).or_else(|error| given.transform.map(|_| last_two).ok_or(error))?;
        let shape = variable.shape();
        check_raster_size(&variable.dataset.origin, shape[plane.y_dim], shape[plane.x_dim])?;
        let mappings = Mappings::new(variable, &variable.dimensions[plane.x_dim].name);
        let stated = mappings.attributes().and_then(|mapping| mapping.numbers("GeoTransform").try_into().ok());
        Placing { variable, plane, mappings, stated, given, monitor }.grid()
    }

    fn upright(plane: PlaneDims, transform: [f64; 6], crs: Option<String>) -> Self {
        Self { plane, is_south_up: false, first_col: 0, transform, bend: None, crs }
    }

    fn bent(plane: PlaneDims, bend: Arc<Bend>, crs: Option<String>) -> Self {
        let transform = bend.even_transform();
        Self { bend: Some(bend), ..Self::upright(plane, transform, crs) }
    }

    /// Each axis comes with what takes its values to the CRS's unit. The error is the axis that has no order: 0 for x.
    fn uneven(
        plane: PlaneDims,
        axes: [(&SpacedAxis, f64); 2],
        courses: [Course; 2],
        crs: Option<String>,
    ) -> Result<Self, usize> {
        let along = |own: usize| {
            let [(axis, factor), (other, other_factor)] = [axes[own], axes[1 - own]];
            let lone_width =
                other.values.get(1).map_or(1.0, |second| (second - other.values[0]).abs() * other_factor / factor);
            let (cells, first_index) = bent::intervals(axis, courses[own], lone_width).ok_or(own)?;
            let scaled = |own: Interval| Interval {
                start: own.start * factor,
                centre: own.centre * factor,
                end: own.end * factor,
            };
            Ok::<_, usize>((Vec::from_iter(cells.into_iter().map(scaled)), first_index))
        };
        let [(cols, first_col), (mut rows, _)] = [along(0)?, along(1)?];
        let is_south_up = rows[0].start < rows[rows.len() - 1].end;
        if is_south_up {
            rows = rows.into_iter().rev().map(|own| Interval { start: own.end, end: own.start, ..own }).collect();
        }
        let bend =
            Bend::new(Lattice::Axes { cols, rows, is_lon_lat: courses[0] == Course::Longitude }).ok_or(1usize)?;
        Ok(Self { is_south_up, first_col, ..Self::bent(plane, Arc::new(bend), crs) })
    }
}

impl<'a> Coordinate<'a> {
    /// A dimension's own coordinate, unless that only counts and another says more.
    fn read(variable: Variable<'a>, dim: usize) -> Result<Option<Self>> {
        let mut counting = None;
        for variable in axes::coordinates_along(variable, dim).into_iter().filter(|other| other.numbers.is_some()) {
            let coordinate = Self { variable, axis: SpacedAxis::read(variable)? };
            if !coordinate.only_counts() {
                return Ok(Some(coordinate));
            }
            counting = counting.or(Some(coordinate));
        }
        Ok(counting)
    }

    fn only_counts(&self) -> bool {
        matches!(axes::measure(self.variable), Measure::Plain(Unit::None | Unit::Unknown)) && self.axis.is_index()
    }

    fn unit(&self) -> Unit {
        units::parse(&self.variable.word("units"))
    }
}

impl Placing<'_> {
    fn len(&self, dim: usize) -> u64 {
        self.variable.dimensions[dim].len
    }

    fn crs(&self, facts: AxisFacts) -> Option<String> {
        self.given.crs.map(String::from).or_else(|| self.mappings.crs(facts, self.monitor))
    }

    fn grid(&self) -> Result<CfGrid> {
        if let Some(transform) = self.given.transform {
            let x = axes::coordinates_along(self.variable, self.plane.x_dim).first().copied();
            let facts =
                AxisFacts { measure: x.map_or(AxisFacts::UNKNOWN.measure, axes::measure), ..AxisFacts::UNKNOWN };
            return Ok(CfGrid::upright(self.plane, transform, self.crs(facts)));
        }
        let x = Coordinate::read(self.variable, self.plane.x_dim)?;
        let y = Coordinate::read(self.variable, self.plane.y_dim)?;
        let lon_lat = LonLat::find(self.variable, self.plane);
        let has_other_place = lon_lat.is_some() || self.stated.is_some();
        let axes = x.zip(y).filter(|(x, y)| !(has_other_place && x.only_counts() && y.only_counts()));
        match (axes, self.stated, lon_lat) {
            (Some((x, y)), _, None) => self.by_axes(x, y),
            (Some((x, y)), _, Some(lon_lat)) => self.by_axes_or_lon_lat(x, y, &lon_lat),
            (None, Some(stated), _) => self.by_stated(stated),
            (None, None, Some(lon_lat)) => self.by_lon_lat(&lon_lat),
            (None, None, None) => self.without_place(),
        }
    }

    fn without_place(&self) -> Result<CfGrid> {
        if lon_lat::are_present(self.variable) {
            let cause =
                "has no coordinates of its own, and the longitudes and latitudes in its file are those of other cells";
            return Err(self
                .variable
                .refuse(cause, format!("give it a `coordinates` attribute that names its own, or {REGRID}")));
        }
        let [x, y] = [self.plane.x_dim, self.plane.y_dim].map(|dim| &self.variable.dimensions[dim].name);
        let cause = format!("has no coordinates for {x:?} and {y:?}");
        if self.given.needs_place {
            return Err(self.variable.refuse(cause, "assign them, or give a transform"));
        }
        let text = format!("{} {cause}, so x is its column and y its row", self.variable.subject());
        self.monitor.warn_of(WarningKind::Crs, text);
        // With nothing to go by, GDAL takes the first row for the southmost.
        Ok(CfGrid { is_south_up: true, ..CfGrid::upright(self.plane, [0.0, 1.0, 0.0, 0.0, 0.0, 1.0], None) })
    }

    /// rioxarray gives a rotated grid no axes, but every centre in `xc` and `yc`. They tell if it has been sliced.
    fn by_stated(&self, mut stated: [f64; 6]) -> Result<CfGrid> {
        let PlaneDims { x_dim, y_dim } = self.plane;
        let dimensions = [y_dim, x_dim].map(|dim| self.variable.dimensions[dim].clone());
        for (name, terms) in ["xc", "yc"].into_iter().zip(stated.as_chunks_mut::<3>().0) {
            let Some(centres) = self.variable.neighbour(name) else { continue };
            let is_turned = centres.dimensions.iter().eq(dimensions.iter().rev());
            if centres.dimensions != dimensions && !is_turned {
                continue;
            }
            let centre = |row: u64, col: u64| -> Result<f64> {
                let place = if is_turned { [col, row] } else { [row, col] };
                Ok(centres.read_slab(&place.map(|index| index..index + 1))?[0])
            };
            let first = centre(0, 0)?;
            let step =
                |last: u64, at_last: f64, term: f64| if last == 0 { term } else { (at_last - first) / last as f64 };
            let last_row = self.len(y_dim) - 1;
            let last_col = self.len(x_dim) - 1;
            let by_col = step(last_col, centre(0, last_col)?, terms[1]);
            let by_row = step(last_row, centre(last_row, 0)?, terms[2]);
            let found = [first - (by_col + by_row) / 2.0, by_col, by_row];
            if found.iter().zip(*terms).any(|(found, term)| (found - term).abs() > SNAP * by_col.hypot(by_row)) {
                *terms = found;
            }
        }
        Ok(CfGrid::upright(self.plane, stated, self.crs(AxisFacts::UNKNOWN)))
    }

    /// The CRS of longitudes and latitudes. `None` if the caller has named one of another kind.
    fn lon_lat_crs(&self) -> Option<String> {
        let facts = AxisFacts { measure: Measure::LonLat, ..AxisFacts::UNKNOWN };
        let is_lon_lat = |crs: &String| crs::coordinates_of(crs) == Some(Coordinates::LonLat);
        let own = self.given.crs.map(String::from).or_else(|| self.mappings.crs(facts, &Monitor::default()));
        own.filter(is_lon_lat).or(self.given.crs.is_none().then(|| WGS84.into()))
    }

    /// The axes that the cells' longitudes and latitudes stand for, if they are separate as they are or in the CRS.
    fn by_hidden_axes(&self, lon_lat: &LonLat) -> Result<Option<CfGrid>> {
        let regular = |Separated { plane, x, y, .. }: &Separated, courses: [Course; 2], crs| {
            let spacings = [x.spacing(courses[0])?, y.spacing(courses[1])?];
            Some(self.assemble(*plane, spacings, courses[0], crs))
        };
        let mut uneven = None;
        if let Some((separated, crs)) = lon_lat.separate(None)?.zip(self.lon_lat_crs()) {
            let courses = [Course::Longitude, Course::Latitude];
            // Bounds are read only as the corners of a curvilinear grid.
            if separated.is_exact && !lon_lat.has_bounds() {
                let axes = [(&separated.x, 1.0), (&separated.y, 1.0)];
                uneven = CfGrid::uneven(separated.plane, axes, courses, Some(crs.clone())).ok();
            }
            if let Some(grid) = regular(&separated, courses, Some(crs)) {
                return Ok(uneven.filter(|_| bent::is_gaussian(&separated.y)).or(Some(grid)));
            }
        }
        let crs = self.crs(AxisFacts::UNKNOWN);
        let Some(project) = crs.as_deref().and_then(crs::projecting) else { return Ok(uneven) };
        Ok(lon_lat
            .separate(Some(&project))?
            .and_then(|separated| regular(&separated, [Course::Straight; 2], crs))
            .or(uneven))
    }

    fn by_lon_lat(&self, lon_lat: &LonLat) -> Result<CfGrid> {
        if let Some(grid) = self.by_hidden_axes(lon_lat)? {
            return Ok(grid);
        }
        let Some(crs) = self.lon_lat_crs() else {
            let cause =
                "has a longitude and latitude for each cell, and they make no regular grid in the CRS that was given";
            return Err(self
                .variable
                .refuse(cause, message!["to read it as a curvilinear grid, leave out ", Setting::RasterCrs]));
        };
        let bend = bent::mesh(self.variable, lon_lat, self.monitor)?;
        // GDAL takes the first row of any such grid for the southmost.
        Ok(CfGrid { is_south_up: true, ..CfGrid::bent(self.plane, bend, Some(crs)) })
    }

    /// The axes, as long as the cells' own longitudes and latitudes do not speak against them.
    fn by_axes_or_lon_lat<'v>(&self, x: Coordinate<'v>, y: Coordinate<'v>, lon_lat: &LonLat) -> Result<CfGrid> {
        let Ok(grid) = self.by_axes(x, y) else { return self.by_lon_lat(lon_lat) };
        let Some(crs) = &grid.crs else { return self.by_lon_lat(lon_lat) };
        if grid.bend.is_some()
            && let Some(regular) = self.by_hidden_axes(lon_lat)?.filter(|own| own.bend.is_none())
        {
            return Ok(regular);
        }
        if !lon_lat.is_listed || self.given.crs.is_some() {
            return Ok(grid);
        }
        let Some(cells_apart) = self.disagreement(&grid, crs, lon_lat)? else { return Ok(grid) };
        if crs::coordinates_of(crs) == Some(Coordinates::LonLat) {
            return self.by_lon_lat(lon_lat);
        }
        let subject = self.variable.subject();
        let text = format!(
            "{subject} is placed by its grid mapping, but its longitudes and latitudes lie {cells_apart:.0} cells from there"
        );
        self.monitor.warn_of(
            WarningKind::Crs,
            message![text, "; if the mapping is wrong, give the CRS with ", Setting::RasterCrs],
        );
        Ok(grid)
    }

    /// How many cells the longitudes and latitudes of the outer rows lie from the grid's centres, if that matters.
    fn disagreement(&self, grid: &CfGrid, crs: &str, lon_lat: &LonLat) -> Result<Option<f64>> {
        const SAMPLES: usize = 16;
        let rows = self.len(self.plane.y_dim);
        let cols = self.len(self.plane.x_dim);
        let Some((project, cells)) = crs::projecting(crs).zip(grid::Grid::new(rows, cols, grid.transform)) else {
            return Ok(None);
        };
        let (is_degrees, metres_per_unit) = match crs::coordinates_of(crs) {
            Some(Coordinates::Plane { metres_per_unit }) => (false, metres_per_unit),
            _ => (true, 111_000.0),
        };
        let [_, width, _, _, _, height] = grid.transform.map(f64::abs);
        let mut worst = 0.0f64;
        for row in [0, rows - 1] {
            let raster_row = if grid.is_south_up { rows - 1 - row } else { row };
            let positions = lon_lat.read(row..row + 1)?;
            for (col, position) in (0..).zip(positions).step_by((cols as usize).div_ceil(SAMPLES)) {
                let Some([x, y]) = position.and_then(&project) else { continue };
                let centre = cells.stated_centre(
                    grid.bend.as_deref(),
                    raster_row as i64,
                    ((col + cols - grid.first_col) % cols) as i64,
                );
                let x = if is_degrees { nearest_turn(x, centre[0]) } else { x };
                let apart = [x - centre[0], y - centre[1]];
                if apart[0].hypot(apart[1]) * metres_per_unit > DATUM_METRES {
                    worst = worst.max((apart[0] / width).hypot(apart[1] / height));
                }
            }
        }
        Ok((worst > 1.0).then_some(worst))
    }

    fn by_axes<'v>(&self, mut x: Coordinate<'v>, mut y: Coordinate<'v>) -> Result<CfGrid> {
        let measure = match [axes::measure(x.variable), axes::measure(y.variable)] {
            [Measure::Plain(Unit::None), other] | [other, _] => other,
        };
        let is_angle = !matches!(measure, Measure::Plain(_));
        for coordinate in [&mut x, &mut y] {
            if let (true, Unit::Radians(each)) = (is_angle, coordinate.unit()) {
                coordinate.axis.scale(each.to_degrees());
            }
        }
        let facts = AxisFacts {
            measure,
            could_be_degrees: x.axis.farthest() <= 720.0 && y.axis.farthest() <= 100.0,
            metres_per_unit: self.metres_per_unit(&x).unwrap_or(1.0),
        };
        let crs = self.crs(facts);
        let coordinates = crs.as_deref().and_then(crs::coordinates_of);
        let courses = match coordinates {
            Some(Coordinates::LonLat | Coordinates::Rotated) => [Course::Longitude, Course::Latitude],
            _ => [Course::Straight; 2],
        };
        let factor = |coordinate: &Coordinate, other: &Coordinate| {
            self.factor(if coordinate.unit() == Unit::None { other } else { coordinate }, coordinates)
        };
        let is_gaussian = courses[1] == Course::Latitude && bent::is_gaussian(&y.axis);
        let (Some(x_even), Some(y_even), false) = (x.axis.spacing(courses[0]), y.axis.spacing(courses[1]), is_gaussian)
        else {
            let axes = [(&x.axis, factor(&x, &y)?), (&y.axis, factor(&y, &x)?)];
            return CfGrid::uneven(self.plane, axes, courses, crs).map_err(|axis| {
                let cause = "neither rises nor falls all the way, so its grid folds over itself";
                [&x, &y][axis].variable.refuse(cause, "sort it, and drop any values that repeat")
            });
        };
        let spacing = |coordinate: &Coordinate, other: &Coordinate, mut spacing: Spacing, stated: Option<[f64; 2]>| {
            if spacing.unevenness > ROUNDING {
                let percent = spacing.unevenness * 100.0;
                let subject = coordinate.variable.subject();
                self.monitor.warn(format!(
                    "{subject} is taken as evenly spaced, which moves cells by {percent:.1}% of their size"
                ));
            }
            // Where it agrees, the stated transform is the more exact, and is in the CRS's unit.
            if let Some(exact) = stated.and_then(|stated| on_lattice(&coordinate.axis, spacing, stated)) {
                return Ok(exact);
            }
            let factor = factor(coordinate, other)?;
            spacing.first *= factor;
            spacing.step = spacing.step.map(|step| step * factor).or(stated.map(|[_, step]| step.abs()));
            Ok::<_, Error>(spacing)
        };
        let stated = self.stated.filter(|stated| stated[2] == 0.0 && stated[4] == 0.0);
        let spacings = [
            spacing(&x, &y, x_even, stated.map(|stated| [stated[0], stated[1]]))?,
            spacing(&y, &x, y_even, stated.map(|stated| [stated[3], stated[5]]))?,
        ];
        let course = if coordinates == Some(Coordinates::LonLat) { Course::Longitude } else { Course::Straight };
        Ok(self.assemble(self.plane, spacings, course, crs))
    }

    /// For a length, or the scan angle of a geostationary satellite.
    fn metres_per_unit(&self, coordinate: &Coordinate) -> Option<f64> {
        match coordinate.unit() {
            Unit::Metres(metres) => Some(metres),
            Unit::Radians(each) => Some(each * self.mappings.attributes()?.number("perspective_point_height")?),
            _ => None,
        }
    }

    /// What takes an axis's values to the CRS's unit, or to metres where there is no CRS.
    fn factor(&self, coordinate: &Coordinate, coordinates: Option<Coordinates>) -> Result<f64> {
        match (coordinates, self.metres_per_unit(coordinate)) {
            (Some(Coordinates::LonLat | Coordinates::Rotated), _) => Ok(1.0),
            (Some(Coordinates::Plane { metres_per_unit }), Some(metres)) => {
                let factor = metres / metres_per_unit;
                Ok(if (factor - 1.0).abs() < SAME_UNIT { 1.0 } else { factor })
            }
            (Some(Coordinates::Plane { .. }), None)
                if matches!(coordinate.unit(), Unit::Unknown | Unit::Radians(_)) && self.given.crs.is_none() =>
            {
                let units = coordinate.variable.text("units").unwrap_or_default();
                let remedy = message!["correct them, or give a CRS in that unit with ", Setting::RasterCrs];
                Err(coordinate.variable.refuse(format!("has the units {units:?}, which are no known length"), remedy))
            }
            (_, metres) => Ok(metres.unwrap_or(1.0)),
        }
    }

    fn assemble(&self, plane: PlaneDims, [x, y]: [Spacing; 2], x_course: Course, crs: Option<String>) -> CfGrid {
        let last = |dim| (self.len(dim) - 1) as f64;
        let width = x.step.or(y.step.map(f64::abs)).unwrap_or(1.0);
        let height = y.step.unwrap_or(width).abs();
        let is_south_up = y.step.is_some_and(|step| step > 0.0) && self.len(plane.y_dim) > 1;
        let top = if is_south_up { y.first + height * last(plane.y_dim) } else { y.first };
        // As GDAL does, give a wholly western grid negative longitudes.
        let is_western = x_course == Course::Longitude && x.first.min(x.first + width * last(plane.x_dim)) > 180.0;
        let left = if is_western { x.first - 360.0 } else { x.first };
        let transform = [left - width / 2.0, width, 0.0, top + height / 2.0, 0.0, -height];
        CfGrid { plane, is_south_up, first_col: x.first_index, transform, bend: None, crs }
    }
}

/// The spacing of the cells that start at `border`, if the axis is a run of those, to within its rounding.
fn on_lattice(axis: &SpacedAxis, spacing: Spacing, [border, step]: [f64; 2]) -> Option<Spacing> {
    let own_step = spacing.step.unwrap_or(step);
    let first = border + (((spacing.first - border) / step - 0.5).round() + 0.5) * step;
    let step = step.copysign(own_step);
    let tolerance = SNAP * step.abs() + if axis.is_float32 { axis.noise() } else { 0.0 };
    let drift = (own_step - step).abs() * (axis.values.len() - 1) as f64;
    ((first - spacing.first).abs() <= tolerance && drift <= tolerance).then_some(Spacing {
        first,
        step: Some(step),
        ..spacing
    })
}
