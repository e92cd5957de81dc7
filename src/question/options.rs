//! All of a question but its layers, as plain data.

use std::sync::Arc;

use super::only::Condition;
use crate::cover::Rule;
use crate::expression::Calc;
use crate::model::classes::ClassNames;
use crate::model::date_format::DateFormat;
use crate::model::duration;
use crate::model::error::{Error, Result};
use crate::model::message::{Setting, message};
use crate::model::time_axis::Per;
use crate::query::sample::Interpolation;
use crate::query::sweep::Half;
use crate::query::{AreaUnit, Stat};
use crate::store::ValueRange;

/// What is asked.
#[derive(Clone, Debug)]
pub(crate) enum Ask {
    Join,
    TopK(usize),
    /// Each statistic with the name of its column.
    Zonal(Vec<(String, Stat)>),
    Categories,
    Sample,
    Search,
    Value([f64; 2]),
    Features,
}

/// Where the names of classes come from.
#[derive(Clone, Debug)]
pub(crate) enum Labels {
    Own,
    Given(ClassNames),
    #[cfg(feature = "formats")]
    File(std::path::PathBuf),
}

/// The methods of [`Question`](super::Question) say what each field means.
#[derive(Clone, Debug)]
pub(crate) struct Options {
    pub ask: Ask,
    pub threads: Option<usize>,
    /// Its index, and how many there are.
    pub part: (u32, u32),
    /// Set where several processes share a mosaic's tiles.
    pub half: Option<Arc<Half>>,

    pub filter: Option<String>,
    pub group: Vec<String>,
    pub buffer: Option<f64>,
    pub include: Vec<String>,

    pub calcs: Vec<Calc>,
    pub per: Option<Per>,
    pub time: Option<String>,
    pub time_shift: Option<String>,
    pub lag: Option<String>,
    pub range: ValueRange,
    /// One for each raster of a condition.
    pub only: Vec<Condition>,
    pub bbox: Option<[f64; 4]>,
    pub rule: Rule,
    pub min_coverage: Option<f64>,
    pub on_boxes: bool,

    pub area: Option<AreaUnit>,
    pub geodesic: bool,

    pub cells: bool,
    pub cell_weights: bool,
    pub min_share: Option<f64>,
    pub lowest: bool,
    pub by: Option<Stat>,
    pub bins: Option<Vec<f64>>,
    pub labels: Option<Labels>,
    pub wide: bool,
    /// The columns of each category in a wide table. With none, it has `frac`.
    pub category_stats: Vec<&'static str>,
    pub coords: bool,
    pub method: Option<Interpolation>,
    pub within: Option<f64>,
    pub every: Option<f64>,
    pub at: Option<String>,
    pub at_format: Option<String>,
    pub window: Option<String>,
}

impl Options {
    pub const WHOLE_LAYER: (u32, u32) = (0, 1);

    pub fn new(ask: Ask) -> Self {
        Self {
            ask,
            threads: None,
            part: Self::WHOLE_LAYER,
            half: None,
            filter: None,
            group: Vec::new(),
            buffer: None,
            include: Vec::new(),
            calcs: Vec::new(),
            per: None,
            time: None,
            time_shift: None,
            lag: None,
            range: ValueRange::default(),
            only: Vec::new(),
            bbox: None,
            rule: Rule::default(),
            min_coverage: None,
            on_boxes: false,
            area: None,
            geodesic: false,
            cells: false,
            cell_weights: false,
            min_share: None,
            lowest: false,
            by: None,
            bins: None,
            labels: None,
            wide: false,
            category_stats: Vec::new(),
            coords: false,
            method: None,
            within: None,
            every: None,
            at: None,
            at_format: None,
            window: None,
        }
    }

    pub fn shift_seconds(&self) -> Result<i64> {
        self.time_shift.as_deref().map_or(Ok(0), |text| duration::parse(text, Setting::TimeShift))
    }

    pub fn lag_seconds(&self) -> Result<Option<i64>> {
        match self.lag.as_deref().map(|text| duration::parse(text, Setting::Lag)).transpose()? {
            Some(..0) => Err(Error::argument(message![Setting::Lag, " reaches both ways; give it with no sign"])),
            seconds => Ok(seconds),
        }
    }

    /// From each feature's own date to the first and to the last time that is pooled.
    pub fn window_seconds(&self) -> Result<Option<[i64; 2]>> {
        let Some(text) = &self.window else { return Ok(None) };
        let refusal = |cause: &str| {
            Error::argument(message![Setting::Window, format!(" is {text:?}{cause}; give FROM..TO, such as -30d..-1d")])
        };
        let (from, to) = text.split_once("..").ok_or_else(|| refusal(""))?;
        let [from, to] = [duration::parse(from, Setting::Window)?, duration::parse(to, Setting::Window)?];
        if from <= to { Ok(Some([from, to])) } else { Err(refusal(", which ends before it starts")) }
    }

    /// That of the features' own dates.
    pub fn date_format(&self) -> Result<Option<DateFormat>> {
        self.at_format.as_deref().map(|text| DateFormat::new(text, Setting::AtFormat)).transpose()
    }

    /// Whether a variable with levels or members as well as time is a series for each of them, and not just bands.
    pub fn takes_levels_in_time(&self) -> bool {
        let is_in_time = self.time.is_some() || self.per.is_some() || self.at.is_some() || !self.calcs.is_empty();
        is_in_time || (self.coords && matches!(self.ask, Ask::Sample))
    }

    /// Whether any field of the features is read.
    pub fn reads_attributes(&self) -> bool {
        !self.include.is_empty() || !self.group.is_empty() || self.filter.is_some() || self.at.is_some()
    }
}
