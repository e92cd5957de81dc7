//! Where a field's cells lie: from what either edition states, to axes that run east and south in a CRS.

use super::field::{Unread, Way};
use super::gaussian::{self, MAX_HALF_ROWS};
use crate::crs;
use crate::formats::cf::CfVariable;

/// Above the largest radar mosaics, which have 98 million cells. Most packings are unpacked from their start.
const MAX_CELLS: u64 = 1 << 27;
/// GRIB 1 rounds angles to this many degrees, and so does GRIB 2 that was converted from it.
const PRECISION: f64 = 1e-3;

/// The order in which a field has its cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Scan {
    pub is_westward: bool,
    pub is_northward: bool,
    pub is_by_columns: bool,
    /// Every second row or column runs backwards.
    pub alternates: bool,
}

/// The same ground gives the same grid, in whatever order it is scanned.
#[derive(Debug, PartialEq)]
pub(super) struct GribGrid {
    pub rows: u64,
    pub cols: u64,
    measure: Measure,
    /// A PROJ string.
    crs: Option<String>,
    x: Spacing,
    y: Rows,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Measure {
    LonLat,
    Rotated,
    Metres,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Spacing {
    first: f64,
    step: f64,
}

#[derive(Debug, PartialEq)]
enum Rows {
    Even(Spacing),
    Gaussian { half: u64, first: u64 },
}

/// A grid as a message states it. Points have their longitude first.
pub(super) struct Stated {
    pub rows: u64,
    pub cols: u64,
    pub scan: Scan,
    /// In PROJ's words. Not every grid needs it.
    pub earth: Result<String, Unread>,
    pub first: [f64; 2],
    pub form: Form,
}

pub(super) enum Form {
    Angles(Angles),
    /// With the metres from cell to cell.
    Projected(Projection, [f64; 2]),
}

pub(super) struct Angles {
    pub last: [f64; 2],
    /// They are rounded, so they count only where the first and last points say nothing.
    pub steps: [Option<f64>; 2],
    /// The rows of a Gaussian grid between a pole and the equator.
    pub half_rows: Option<u64>,
    /// Where the grid's south pole lies, and how far the grid is turned about it.
    pub rotation: Option<([f64; 2], f64)>,
}

pub(super) enum Projection {
    Mercator { true_latitude: f64 },
    Polar { true_latitude: f64, meridian: f64, is_south: bool },
    Lambert { parallels: [f64; 2], origin: [f64; 2] },
}

impl Scan {
    pub fn new(flags: u8) -> Self {
        let [is_westward, is_northward, is_by_columns, alternates] =
            [0x80, 0x40, 0x20, 0x10].map(|bit| flags & bit != 0);
        Self { is_westward, is_northward, is_by_columns, alternates }
    }
}

/// Without the noise of arithmetic, so that two statements of one angle are equal.
fn tidy(degrees: f64) -> f64 {
    (degrees * 1e9).round() / 1e9
}

/// From -180 up to 180.
fn wrapped(longitude: f64) -> f64 {
    tidy((longitude + 180.0).rem_euclid(360.0) - 180.0)
}

impl Stated {
    pub fn grid(self) -> Result<GribGrid, Unread> {
        let Self { rows, cols, .. } = self;
        if rows == 0 || cols == 0 {
            return Err(Unread::damaged("the grid has no cells"));
        }
        if rows.saturating_mul(cols) > MAX_CELLS {
            return Err(Unread::new(
                format!("a grid of {rows} x {cols} cells, over the limit of {MAX_CELLS}"),
                Way::Cut,
            ));
        }
        match &self.form {
            Form::Angles(angles) => self.by_angles(angles),
            Form::Projected(projection, steps) => self.projected(projection, *steps),
        }
    }

    fn by_angles(&self, angles: &Angles) -> Result<GribGrid, Unread> {
        let (measure, crs) = match angles.rotation {
            // Models take their ground from maps in WGS 84, whatever sphere they compute on.
            None => (Measure::LonLat, self.earth.clone().ok().filter(|earth| earth.starts_with("+datum"))),
            // Programs disagree about the axis of this angle.
            Some((_, angle)) if angle != 0.0 => {
                return Err(Unread::new("a grid with an angle of rotation", Way::Remap));
            }
            Some(([longitude, latitude], _)) => {
                let pole = format!("+o_lat_p={} +o_lon_p=0 +lon_0={}", -latitude, wrapped(longitude));
                (Measure::Rotated, Some(format!("+proj=ob_tran +o_proj=longlat {pole} {}", self.earth.clone()?)))
            }
        };
        let crs = crs.map(|crs| if measure == Measure::LonLat { format!("+proj=longlat {crs}") } else { crs });
        let (x, y) = (self.longitudes(angles), self.latitudes(angles)?);
        Ok(GribGrid { rows: self.rows, cols: self.cols, measure, crs, x, y })
    }

    fn longitudes(&self, angles: &Angles) -> Spacing {
        let gaps = (self.cols - 1) as f64;
        let (first, last) = (self.first[0], angles.last[0]);
        let mut span = tidy(if self.scan.is_westward { first - last } else { last - first });
        if span < 0.0 {
            span = span.rem_euclid(360.0);
        }
        match angles.steps[0] {
            // An even number of alternating rows ends on the side where it starts.
            Some(step) if span == 0.0 && self.scan.alternates => span = step * gaps,
            // A grid may repeat its first columns.
            Some(step) if (span + 360.0 - step * gaps).abs() < step => span += 360.0,
            _ if span == 0.0 && gaps > 0.0 => span = 360.0,
            _ => {}
        }
        let round_the_earth = 360.0 / self.cols as f64;
        let step = match self.cols {
            1 => angles.steps[0].unwrap_or(0.0),
            _ if (round_the_earth * gaps - span).abs() <= 1.5 * PRECISION => round_the_earth,
            _ => tidy(span) / gaps,
        };
        let west = if self.scan.is_westward { first - span } else { first };
        // A grid that starts just west of -180 stays there.
        Spacing { first: if (-181.0..180.0).contains(&west) { tidy(west) } else { wrapped(west) }, step }
    }

    fn latitudes(&self, angles: &Angles) -> Result<Rows, Unread> {
        let gaps = (self.rows - 1) as f64;
        let (first, mut last) = (self.first[1], angles.last[1]);
        if let Some(step) = angles.steps[1].filter(|_| first == last && self.scan.alternates) {
            last += gaps * if self.scan.is_northward { step } else { -step };
        }
        let (north, south) = if self.scan.is_northward { (last, first) } else { (first, last) };
        if north.abs().max(south.abs()) > 90.0 + PRECISION || (north <= south && self.rows > 1) {
            return Err(Unread::damaged("the grid's first and last latitudes do not fit the order of its rows"));
        }
        let Some(half) = angles.half_rows else {
            let step = if self.rows == 1 { angles.steps[1].unwrap_or(0.0) } else { tidy(north - south) / gaps };
            return Ok(Rows::Even(Spacing { first: north, step: -step }));
        };
        if half > MAX_HALF_ROWS {
            return Err(Unread::new(
                format!("a Gaussian grid N{half}, over the limit of N{MAX_HALF_ROWS}"),
                Way::Remap,
            ));
        }
        let [first, last] = [north, south].map(|latitude| gaussian::row_at(latitude, half));
        if first < 0 || last >= 2 * half as i64 || last - first + 1 != self.rows as i64 {
            return Err(Unread::damaged("the grid's latitudes are not those of its Gaussian rows"));
        }
        Ok(Rows::Gaussian { half, first: first as u64 })
    }

    fn projected(&self, projection: &Projection, [width, height]: [f64; 2]) -> Result<GribGrid, Unread> {
        let earth = self.earth.clone()?;
        let project = |crs: &str, point: [f64; 2]| {
            let place = crs::projecting(crs).and_then(|project| project(point));
            let is_sound = |place: &[f64; 2]| place.iter().all(|at| at.is_finite()) && width > 0.0 && height > 0.0;
            place.filter(is_sound).ok_or_else(|| Unread::damaged("the grid's projection makes no sense"))
        };
        let first = [wrapped(self.first[0]), self.first[1]];
        let across = width * (self.cols - 1) as f64;
        let crs = match *projection {
            Projection::Mercator { true_latitude } => {
                let about = |meridian: f64| format!("+proj=merc +lat_ts={true_latitude} +lon_0={meridian} {earth}");
                let degrees = across / project(&about(0.0), [1.0, 0.0])?[0];
                let middle = first[0] + if self.scan.is_westward { -degrees } else { degrees } / 2.0;
                // The map is cut opposite its meridian, and that must not be within the grid.
                about(if middle.abs() + degrees / 2.0 > 180.0 { wrapped(middle) } else { 0.0 })
            }
            Projection::Polar { true_latitude, meridian, is_south } => {
                let pole = if is_south || true_latitude < 0.0 { -90.0 } else { 90.0 };
                let (parallel, meridian) = (true_latitude.copysign(pole), wrapped(meridian));
                format!("+proj=stere +lat_0={pole} +lat_ts={parallel} +lon_0={meridian} {earth}")
            }
            Projection::Lambert { parallels: [one, other], origin: [meridian, latitude] } => {
                let meridian = wrapped(meridian);
                format!("+proj=lcc +lat_0={latitude} +lon_0={meridian} +lat_1={one} +lat_2={other} {earth}")
            }
        };
        let [x, y] = project(&crs, first)?;
        let west = if self.scan.is_westward { x - across } else { x };
        let north = if self.scan.is_northward { y + height * (self.rows - 1) as f64 } else { y };
        Ok(GribGrid {
            rows: self.rows,
            cols: self.cols,
            measure: Measure::Metres,
            crs: Some(crs),
            x: Spacing { first: west, step: width },
            y: Rows::Even(Spacing { first: north, step: -height }),
        })
    }
}

impl Spacing {
    /// Each cell's centre and borders.
    fn cells(self, count: u64) -> Vec<(f64, [f64; 2])> {
        let at = |index: f64| self.first + self.step * index;
        (0..count).map(|index| index as f64).map(|index| (at(index), [at(index - 0.5), at(index + 0.5)])).collect()
    }
}

impl GribGrid {
    pub fn cells(&self) -> u64 {
        self.rows * self.cols
    }

    /// The name of the grid mapping among its [`variables`](Self::variables), if it has one.
    pub fn mapping(&self) -> Option<&'static str> {
        self.crs.as_ref().map(|_| "crs")
    }

    /// The coordinates `y` and `x`, their bounds and the grid mapping.
    pub fn variables(&self) -> Vec<CfVariable> {
        let meanings = match self.measure {
            Measure::LonLat => [("latitude", "degrees_north"), ("longitude", "degrees_east")],
            Measure::Rotated => [("grid_latitude", "degrees"), ("grid_longitude", "degrees")],
            Measure::Metres => [("projection_y_coordinate", "m"), ("projection_x_coordinate", "m")],
        };
        let rows = match self.y {
            Rows::Even(spacing) => spacing.cells(self.rows),
            Rows::Gaussian { half, first } => gaussian::latitudes(half, first..first + self.rows),
        };
        let mut variables = Vec::new();
        for ((name, cells), (meaning, units)) in [("y", rows), ("x", self.x.cells(self.cols))].into_iter().zip(meanings)
        {
            let (dimension, bounds) = ((name, cells.len() as u64), format!("{name}_bounds"));
            let (centres, borders): (Vec<f64>, Vec<[f64; 2]>) = cells.into_iter().unzip();
            let axis = CfVariable::new(name, [dimension]).with_values(centres).with_text("bounds", &bounds);
            variables.push(axis.with_text("standard_name", meaning).with_text("units", units));
            variables.push(CfVariable::new(bounds, [dimension, ("side", 2)]).with_values(borders.into_flattened()));
        }
        let mapping = |(name, crs): (&str, &String)| CfVariable::new::<&str>(name, []).with_text("proj4", crs);
        variables.extend(self.mapping().zip(self.crs.as_ref()).map(mapping));
        variables
    }
}
