//! What the headers say of one field, in the same words for both editions.

use std::borrow::Cow;
use std::fmt::{self, Display};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::super::damaged;
use super::super::unread::shell_word;
use super::grid::{GribGrid, Scan};
use super::names::{Known, Parameter};
use super::packing::Packing;
use crate::model::error::Error;
use crate::model::time::{Calendar, DAY_SECONDS, Time};

pub(super) const NCEP: u16 = 7;
pub(super) const ECMWF: u16 = 98;
pub(super) const HOUR: i64 = 3600;

/// One variable at one level and time. A message of GRIB 2 may hold several.
#[derive(Clone)]
pub(super) struct Field {
    /// Its file, among those that are read together.
    pub file: usize,
    pub product: Product,
    pub stored: Result<Stored, Unread>,
}

/// What a field's values mean.
#[derive(Clone)]
pub(super) struct Product {
    pub name: Cow<'static, str>,
    pub known: Option<&'static Known>,
    pub centre: u16,
    pub level: Level,
    pub statistic: Statistic,
    /// What it is other than a plain value, such as `spread` or `percentile_90`.
    pub variant: Option<Box<str>>,
    pub member: u16,
    pub when: Option<When>,
}

/// Where a field's cells lie on the Earth and in the file.
#[derive(Clone)]
pub(super) struct Stored {
    pub grid: Arc<GribGrid>,
    pub scan: Scan,
    pub packing: Packing,
    /// Where the bitmap starts. It has a bit for each cell, which is set if the cell has a value.
    pub bitmap: Option<u64>,
    /// How many values there are. GRIB 1 leaves that to the bitmap.
    pub count: Option<u64>,
    pub data: Range<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Level {
    /// By GRIB 2's table 4.5.
    pub surface: u16,
    /// In billionths, so that equal levels compare as equal. Pressures are in hPa.
    first: i64,
    /// The other side of a layer.
    second: Option<i64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Statistic {
    Instant,
    Average,
    Accumulation,
    Maximum,
    Minimum,
    /// By GRIB 2's table 4.10.
    Other(u8),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct When {
    /// When it holds, which for most periods is their end.
    pub stamp: Time,
    /// The start of its forecast.
    pub reference: Time,
    pub start: Time,
    pub end: Time,
}

/// Why a field cannot be read. It is an error only for a question that needs the field.
#[derive(Clone, Debug)]
pub(super) struct Unread {
    what: Box<str>,
    way: Way,
}

/// What makes a field readable.
#[derive(Clone, Copy, Debug)]
pub(super) enum Way {
    Fetch,
    Repack,
    MakeRegular,
    FromSpectral,
    Remap,
    Translate,
    Cut,
}

impl Product {
    /// A plain value with no date.
    pub fn new(parameter: Parameter, centre: u16, level: Level, statistic: Statistic) -> Self {
        let known = parameter.known(centre, level, statistic);
        // In GRIB 1, ECMWF puts its temperature at 2 m on the ground.
        let named_level = known.and_then(Known::level).filter(|_| level.surface == Level::GROUND);
        Self {
            name: known.map_or_else(|| parameter.by_numbers().into(), |known| known.name.into()),
            known,
            centre,
            level: named_level.unwrap_or(level),
            statistic,
            variant: None,
            member: 0,
            when: None,
        }
    }

    /// The chance of an event has neither the name nor the units of its variable.
    pub fn make_probability(&mut self) {
        self.name = format!("{}_probability", self.name).into();
        self.known = None;
    }

    pub fn units(&self) -> &'static str {
        self.known.map_or("", |known| known.units)
    }
}

impl Level {
    pub const GROUND: u16 = 1;
    pub const PRESSURE: u16 = 100;
    /// Added to a kind of level of GRIB 1 that GRIB 2 lacks.
    pub const OF_EDITION_1: u16 = 1000;
    const PARTS: f64 = 1e9;

    pub fn at(surface: u16, value: f64) -> Self {
        Self { surface, first: (value * Self::PARTS).round() as i64, second: None }
    }

    pub fn between(surface: u16, [first, second]: [f64; 2]) -> Self {
        Self { second: Some(Self::at(surface, second).first), ..Self::at(surface, first) }
    }

    /// `None` for a layer.
    pub fn value(self) -> Option<f64> {
        self.second.is_none().then_some(self.first as f64 / Self::PARTS)
    }

    /// What cfgrib calls its `typeOfLevel`.
    pub fn kind(self) -> String {
        let name = match self.surface {
            Self::GROUND if self.second.is_some() => return "entireAtmosphere".into(),
            Self::PRESSURE if self.second.is_some() => "isobaric",
            Self::GROUND => "surface",
            2 => "cloudBase",
            3 => "cloudTop",
            4 => "isothermZero",
            6 => "maxWind",
            7 => "tropopause",
            8 => "nominalTop",
            10 => "atmosphere",
            20 => "isothermal",
            Self::PRESSURE => "isobaricInhPa",
            101 => "meanSea",
            102 => "heightAboveSea",
            103 => "heightAboveGround",
            104 => "sigma",
            105 => "hybrid",
            106 => "depthBelowLand",
            107 => "theta",
            108 => "pressureFromGround",
            109 => "potentialVorticity",
            160 => "depthBelowSea",
            200 => "atmosphereSingleLayer",
            other => &format!("level{}", other % Self::OF_EDITION_1),
        };
        format!("{name}{}", if self.second.is_some() { "Layer" } else { "" })
    }

    pub fn units(self) -> &'static str {
        match self.surface {
            Self::PRESSURE | 108 => "hPa",
            102 | 103 | 106 | 160 => "m",
            20 | 107 => "K",
            _ => "",
        }
    }
}

impl Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.first as f64 / Self::PARTS)?;
        self.second.map_or(Ok(()), |second| write!(f, "-{}", second as f64 / Self::PARTS))
    }
}

impl Statistic {
    /// What cfgrib calls its `stepType`.
    pub fn name(self) -> Cow<'static, str> {
        match self {
            Self::Instant => "instant".into(),
            Self::Average => "avg".into(),
            Self::Accumulation => "accum".into(),
            Self::Maximum => "max".into(),
            Self::Minimum => "min".into(),
            Self::Other(code) => format!("statistic{code}").into(),
        }
    }
}

impl When {
    /// One that is stamped at its end.
    pub fn lasting(reference: Time, start: Time, end: Time) -> Result<Self, Unread> {
        if end < start {
            return Err(Unread::damaged("a period ends before it starts"));
        }
        Ok(Self { stamp: end, reference, start, end })
    }

    pub fn seconds(self) -> i64 {
        self.end.seconds() - self.start.seconds()
    }
}

/// From a year, and a month, day, hour, minute and second.
pub(super) fn date(year: i64, [month, day, hour, minute, second]: [u8; 5]) -> Option<Time> {
    let second = i64::from(hour) * HOUR + i64::from(minute) * 60 + i64::from(second);
    let midnight = Time::new(Calendar::Standard, year, month, day, 0)?;
    ((1..=9999).contains(&year) && second <= DAY_SECONDS).then(|| midnight.plus(second))
}

/// So many of a unit later. The unit is one of GRIB 2's table 4.4.
pub(super) fn later(time: Time, count: i64, unit: u8) -> Result<Time, Unread> {
    let by_months = |each: i64| {
        let into_month = time.seconds() - time.month_start(0)?.seconds();
        Some(time.month_start(count * each)?.plus(into_month))
    };
    let later = match unit {
        _ if count == 0 => Some(time),
        0 => Some(time.plus(count * 60)),
        1 => Some(time.plus(count * HOUR)),
        2 => Some(time.plus(count * DAY_SECONDS)),
        3..=7 => by_months([1, 12, 120, 360, 1200][usize::from(unit) - 3]),
        10..=12 => Some(time.plus(count * HOUR * [3, 6, 12][usize::from(unit) - 10])),
        13 => Some(time.plus(count)),
        _ => return Err(Unread::new(format!("the unit of time {unit}"), Way::Translate)),
    };
    later.filter(|later| (1..=9999).contains(&later.date().0)).ok_or_else(|| Unread::damaged("a time is out of range"))
}

impl Unread {
    /// `what` completes "it has".
    pub fn new(what: impl Into<Box<str>>, way: Way) -> Self {
        Self { what: what.into(), way }
    }

    pub fn damaged(cause: &str) -> Self {
        Self::new(cause, Way::Fetch)
    }

    pub fn reduced(is_gaussian: bool) -> Self {
        let kind = if is_gaussian { "Gaussian" } else { "longitude and latitude" };
        Self::new(format!("a reduced {kind} grid"), Way::MakeRegular)
    }

    pub fn spectral() -> Self {
        Self::new("spectral coefficients (spherical harmonics)", Way::FromSpectral)
    }

    pub fn error(&self, path: &Path, variable: &str) -> Error {
        let file = shell_word(path);
        let command = match self.way {
            Way::Fetch => return damaged(path, format!("in variable {variable:?}, {}", self.what)),
            Way::Repack => format!("grib_set -r -s packingType=grid_simple {file} out.grib"),
            Way::MakeRegular => format!("cdo setgridtype,regular {file} out.grib"),
            Way::FromSpectral => format!("cdo sp2gp {file} out.grib"),
            Way::Remap => format!("cdo remapnn,global_0.25 {file} out.grib"),
            Way::Translate => format!("gdal_translate {file} out.tif"),
            Way::Cut => format!("cdo sellonlatbox,WEST,EAST,SOUTH,NORTH {file} out.grib"),
        };
        let cause = format!("variable {variable:?} has {}, which is not read", self.what);
        Error::input(path, cause, format!("convert it with `{command}`"))
    }
}
