//! The flags of a question, grouped by its choices. Each group fills in its part of a [`Question`].

use std::ffi::{OsStr, OsString};

use clap::{Args, ValueHint};
use k2store::{AnyRaster, AnyVector, AreaUnit, Layers, Question, Result, Rule, Value, ValueRange};

pub const FEATURES: &str = "Which features?";
pub const CELLS: &str = "Which cells?";
pub const WEIGHTS: &str = "What does each weigh?";
pub const ASKED: &str = "What is asked?";

#[derive(Args)]
#[command(next_help_heading = FEATURES)]
pub struct Features {
    /// A Shapefile, GeoPackage, GeoJSON, FlatGeobuf, Parquet, CSV or .xlsx file; or a layer of the store
    #[arg(long, value_name = "FILE|NAME", value_hint = ValueHint::FilePath)]
    pub vector: Option<OsString>,
    /// Keep those whose attributes pass an SQL condition, such as "county = 'Powys'"
    #[arg(long = "where", value_name = "EXPRESSION", allow_hyphen_values = true)]
    filter: Option<String>,
    /// Answer for the union of those that share these fields' values
    #[arg(long, value_name = "FIELD,...", value_delimiter = ',')]
    group: Vec<String>,
    /// Grow each by a true distance; a negative one shrinks polygons
    #[arg(long, value_name = "METRES", allow_negative_numbers = true)]
    buffer: Option<f64>,
}

impl Features {
    pub fn choose<'a>(&self, question: Question<'a>) -> Question<'a> {
        self.shape(choose_vector(question, self.vector.as_ref()))
    }

    /// All but the choice of the layer.
    pub fn shape<'a>(&self, question: Question<'a>) -> Question<'a> {
        question.filter(self.filter.as_deref()).group(&self.group).buffer(self.buffer)
    }

    /// Any of those that shape the layer, if one is given.
    pub fn first_flag(&self) -> Option<&'static str> {
        first_given(&[
            ("--where", self.filter.is_some()),
            ("--group", !self.group.is_empty()),
            ("--buffer", self.buffer.is_some()),
        ])
    }
}

pub fn choose_vector<'a>(question: Question<'a>, vector: Option<&OsString>) -> Question<'a> {
    vector.into_iter().map(AnyVector::argument).fold(question, Question::vector)
}

#[derive(Args)]
#[command(next_help_heading = CELLS)]
pub struct Rasters {
    /// A raster file (GeoTIFF, NetCDF, Zarr, GRIB, STAC, VRT and more) or a quoted pattern; or a raster of the store. Repeatable
    #[arg(long, value_name = "FILE|NAME", value_hint = ValueHint::FilePath)]
    pub raster: Vec<OsString>,
    /// Ask about a raster made from others, such as 'ndvi = (nir - red) / (nir + red)' or 't = daily_mean(t2m)'. Repeatable
    #[arg(long, value_name = "NAME=EXPRESSION")]
    pub calc: Vec<String>,
    /// The steps of a series: all, a date such as 2020-06, or FROM..TO with either end open
    #[arg(long, value_name = "WHEN", allow_hyphen_values = true)]
    pub time: Option<String>,
    /// First move every series whose steps are shorter than a day, such as by +10h for local days
    #[arg(long, value_name = "DURATION", allow_hyphen_values = true)]
    time_shift: Option<String>,
}

impl Rasters {
    pub fn choose<'a>(&self, question: Question<'a>) -> Result<Question<'a>> {
        let question = self.raster.iter().map(AnyRaster::argument).fold(question, Question::raster);
        let question = question.time(self.time.as_deref()).time_shift(self.time_shift.as_deref());
        self.calc.iter().try_fold(question, |question, text| question.calc(text))
    }
}

#[derive(Args, Clone, Copy)]
pub struct Range {
    /// The least value that takes part
    #[arg(long, value_name = "V", allow_hyphen_values = true)]
    pub min: Option<Value>,
    /// The greatest value that takes part
    #[arg(long, value_name = "V", allow_hyphen_values = true)]
    pub max: Option<Value>,
}

impl From<Range> for ValueRange {
    fn from(range: Range) -> Self {
        Self::new(range.min, range.max)
    }
}

#[derive(Args)]
#[command(next_help_heading = CELLS)]
pub struct Cells {
    #[command(flatten)]
    pub rasters: Rasters,
    #[command(flatten)]
    pub range: Range,
    /// Keep the ground where another raster has these values, such as cover=10,12 or slope.tif=..15. Repeatable
    #[arg(long, value_name = "RASTER=VALUES", value_hint = ValueHint::FilePath)]
    only: Vec<OsString>,
    /// Let a date with no step in a series take the nearest within this time: a number and s, min, h or d
    #[arg(long, value_name = "DURATION", allow_hyphen_values = true)]
    lag: Option<String>,
    /// Keep the cells whose centre lies in this box, in the raster's CRS
    #[arg(long, value_name = "XMIN,YMIN,XMAX,YMAX", allow_hyphen_values = true, value_parser = bbox)]
    pub bbox: Option<[f64; 4]>,
}

impl Cells {
    pub fn choose<'a>(&self, question: Question<'a>) -> Result<Question<'a>> {
        self.narrow(self.rasters.choose(question)?, None)
    }

    /// All but the choice of the rasters. See [`side`] for `known`.
    pub fn narrow<'a>(&self, mut question: Question<'a>, known: Option<&'a Layers>) -> Result<Question<'a>> {
        for only in &self.only {
            let bytes = only.as_encoded_bytes();
            let Some(at) = bytes.iter().rposition(|&byte| byte == b'=') else {
                return Err(crate::usage(format!("--only is {only:?}; give RASTER=VALUES, such as cover=10,12")));
            };
            // SAFETY: a system's string may be cut beside any ASCII character.
            let raster = side(unsafe { OsStr::from_encoded_bytes_unchecked(&bytes[..at]) }, known)?;
            question = question.only(raster, &String::from_utf8_lossy(&bytes[at + 1..]))?;
        }
        Ok(question.range(self.range).bbox(self.bbox).lag(self.lag.as_deref()))
    }

    pub fn has_conditions(&self) -> bool {
        self.range.min.or(self.range.max).is_some() || !self.only.is_empty()
    }
}

#[derive(Args)]
#[command(next_help_heading = WEIGHTS)]
pub struct Weights {
    /// coverage: the cells that a feature overlaps, each by the part covered; touched: the same, each as 1;
    /// center: those whose centre is inside
    #[arg(long, default_value = "coverage", help_heading = CELLS)]
    rule: Rule,
    /// Leave out the cells of which a polygon covers less than this, from 0 to 1
    #[arg(long, value_name = "F", allow_negative_numbers = true, help_heading = CELLS)]
    min_coverage: Option<f64>,
    /// Multiply by a raster of factors or densities, on any grid
    #[arg(long, value_name = "FILE|NAME", value_hint = ValueHint::FilePath)]
    weights: Option<OsString>,
    /// Weigh by a raster of amounts in each cell, such as people, on any grid; `count` is then their total
    #[arg(long, value_name = "FILE|NAME", value_hint = ValueHint::FilePath)]
    counts: Option<OsString>,
    /// Multiply by each cell's area
    #[arg(long, value_name = "m2|km2")]
    area: Option<AreaUnit>,
    /// Take areas on the ellipsoid in every CRS, and lines in metres
    #[arg(long)]
    geodesic: bool,
}

impl Weights {
    pub fn choose<'a>(&self, question: Question<'a>) -> Question<'a> {
        let question = self.weights.iter().map(AnyRaster::argument).fold(question, Question::weights);
        let question = self.counts.iter().map(AnyRaster::argument).fold(question, Question::counts);
        question.rule(self.rule).min_coverage(self.min_coverage).area(self.area).geodesic(self.geodesic)
    }

    /// The same, with the weights that `known` has computed in place of their name.
    pub fn choose_among<'a>(&self, question: Question<'a>, known: &'a Layers) -> Result<Question<'a>> {
        let computed = |argument: &Option<OsString>| argument.as_ref().map(|own| side(own, Some(known))).transpose();
        let question = computed(&self.weights)?.into_iter().fold(self.choose(question), Question::weights);
        Ok(computed(&self.counts)?.into_iter().fold(question, Question::counts))
    }

    pub fn first_flag(&self) -> Option<&'static str> {
        first_given(&[
            ("--rule", self.rule != Rule::default()),
            ("--min-coverage", self.min_coverage.is_some()),
            ("--weights", self.weights.is_some()),
            ("--counts", self.counts.is_some()),
            ("--area", self.area.is_some()),
            ("--geodesic", self.geodesic),
        ])
    }
}

/// A raster of weights or of a condition. `known` are the layers of an earlier question, which may have computed it.
fn side<'a>(argument: &OsStr, known: Option<&'a Layers>) -> Result<AnyRaster<'a>> {
    let computed = known.zip(argument.to_str()).map_or(Ok(None), |(layers, name)| layers.side(name))?;
    Ok(computed.map_or_else(|| AnyRaster::argument(argument), AnyRaster::from))
}

pub fn first_given(flags: &[(&'static str, bool)]) -> Option<&'static str> {
    flags.iter().find(|(_, is_given)| *is_given).map(|&(flag, _)| flag)
}

fn bbox(text: &str) -> Result<[f64; 4], &'static str> {
    let sides: Option<Vec<f64>> = text.split(',').map(|side| side.trim().parse().ok()).collect();
    sides.and_then(|sides| sides.try_into().ok()).ok_or("give four numbers with commas between them")
}
