//! Series in other programs' files: a variable with a time axis, dated bands, or files that follow each other.

mod catalogue;
mod dating;
mod files;
mod ground;
mod levels;
mod names;
mod part;
mod scenes;
mod source;
#[cfg(test)]
mod tests;
mod timeline;
mod uniform;

use std::path::{Path, PathBuf};
use std::sync::Arc;

pub(crate) use self::dating::DatesInNames;
use self::files::{Files, Found};
use self::part::{Dates, Part, Reader};
use self::source::FileSeries;
use self::timeline::Timeline;
pub(crate) use self::uniform::{BOX_SIDE, Uniform};
use super::cf::CfArray;
use super::raster::{self, Bands, Catalogue, NamedRaster, RasterChoice};
use crate::model::chunks::ChunkSource;
use crate::model::error::Result;
use crate::model::monitor::Monitor;
use crate::model::source::RasterSpec;
use crate::model::step_time::StepTime;
use crate::model::url::shown;
use crate::support::locked;

/// How files are to be opened.
pub(crate) struct Opening<'a> {
    pub choice: RasterChoice,
    /// The steps go after a series' own, so even one is a series, and its date may be in its name.
    pub is_appending: bool,
    pub dates: Option<DatesInNames>,
    /// Whether so many bands without dates are better kept as separate rasters. `None` keeps all bands so.
    pub stay_apart: Option<fn(u64, &RasterSpec) -> bool>,
    pub monitor: &'a Monitor,
}

/// What files turned out to hold.
pub(crate) enum Opened {
    Series(NamedSeries),
    /// A series for each band of dated files.
    Scenes(Vec<NamedSeries>),
    /// With the date in the name of a lone file of one band, by which later files can be appended to it.
    Rasters(Vec<NamedRaster>, Option<StepTime>),
}

pub(crate) struct NamedSeries {
    pub stem: String,
    /// The stem is the name of a variable, so the file may hold others.
    pub is_variable: bool,
    /// One, or one for each [panel](crate::model::panels).
    pub sources: Vec<Arc<dyn ChunkSource>>,
}

impl Opened {
    /// Whether its file has variables, and so may hold others.
    pub fn has_variables(&self) -> bool {
        match self {
            Self::Series(series) => series.is_variable,
            Self::Scenes(bands) => bands.iter().any(|band| band.is_variable),
            Self::Rasters(rasters, _) => rasters.iter().any(|raster| raster.is_variable),
        }
    }
}

impl NamedSeries {
    fn new(variable: Option<String>, stem: String, source: FileSeries) -> Self {
        let sources = source.into_panels().into_iter().map(|panel| Arc::new(panel) as _).collect();
        Self { is_variable: variable.is_some(), stem: variable.unwrap_or(stem), sources }
    }
}

impl Opening<'_> {
    /// Opens a file or a pattern, or several that go by one name. Each is opened alone if they make no series.
    pub fn open(&mut self, paths: &[PathBuf]) -> Result<Opened> {
        match Catalogue::read(paths, &self.choice, self.monitor)? {
            Some(catalogue) => self.open_catalogue(&catalogue),
            None => self.open_files(paths),
        }
    }

    fn open_files(&mut self, paths: &[PathBuf]) -> Result<Opened> {
        self.choice.is_series = true;
        let mut files = Vec::new();
        for path in paths {
            let matches = if self.choice.scenes.is_some() { None } else { raster::matching_files(path)? };
            files.extend(matches.unwrap_or_else(|| vec![path.clone()]));
        }
        if let [only] = &files[..] {
            let (mut part, reader) = Part::open(only, &self.choice, self.monitor)?;
            if self.is_appending && part.is_scene() && self.has_date(&part.path.to_string_lossy()) {
                return self.open_scenes(&files, &[part], &raster::file_stem(only));
            }
            let by_name = self.date_lone_file(&mut part)?;
            return self.open_one(part, by_name, raster::file_stem(only), reader);
        }
        if self.dates.as_ref().is_none_or(|dates| dates.is_optional)
            && self.choice.scenes.is_none()
            && let Some(bands) = raster::open_gribs(&files, &paths[0], &self.choice, self.monitor)?
        {
            let reader = Reader::from(bands);
            return self.open_one(Part::new(&paths[0], &reader), None, raster::pattern_stem(&shown(&paths[0])), reader);
        }
        let are_listed = paths.len() > 1;
        if self.stay_apart.is_some() {
            let stem = raster::pattern_stem(&shown(&paths[0]));
            match (Files { paths: &files, opening: self, are_listed }).find()? {
                Found::Series(variable, source) => {
                    return Ok(Opened::Series(NamedSeries::new(variable, stem, *source)));
                }
                Found::Scenes(parts) => return self.open_scenes(&files, &parts, &stem),
                Found::NoSeries => {}
            }
        }
        self.choice.is_series = false;
        let mut rasters = Vec::new();
        for path in paths {
            rasters.extend(raster::open(path, &self.choice, self.monitor)?);
        }
        Ok(Opened::Rasters(rasters, None))
    }

    pub fn open_array(&self, array: CfArray) -> Result<Opened> {
        let cube = array.open(&self.choice, self.monitor)?;
        let (origin, name) = (cube.origin.clone(), cube.name.clone());
        let reader = Reader::Cube(Arc::new(cube));
        self.open_one(Part::new(&origin, &reader), None, name, reader)
    }

    /// `by_name` is the date that a file of one band takes from its name.
    fn open_one(&self, mut part: Part, by_name: Option<StepTime>, stem: String, reader: Reader) -> Result<Opened> {
        self.warn_if_dated_by_start(std::slice::from_ref(&part));
        let is_one_raster = part.bands == 1 && !self.is_appending;
        let timeline = self.stay_apart.filter(|_| !is_one_raster).and_then(|stay_apart| {
            let is_cube = matches!(reader, Reader::Cube(_));
            let are_joined = part.spec.axes.time().is_some() || !stay_apart(part.bands, &part.spec);
            let by_band = || (is_cube && are_joined).then(|| Timeline::of_bands(&part));
            self.dated_timeline(&part).or_else(by_band)
        });
        let Some(timeline) = timeline else {
            let sources = match reader {
                Reader::Bands(sources) => std::mem::take(&mut *locked(&sources)),
                Reader::Cube(cube) => {
                    let bands = RasterChoice::default().bands(&part.location, part.bands as usize)?;
                    bands.map(|band| cube.band(band as u64)).collect()
                }
            };
            let mut bands = Bands::new(sources);
            bands.variable = part.variable;
            return Ok(Opened::Rasters(bands.named(stem), by_name));
        };
        if let (Reader::Cube(cube), true) = (&reader, timeline.times.is_empty() && part.labels.is_empty()) {
            part.labels = (0..part.bands).map(|band| cube.label(band).unwrap_or_default()).collect();
        }
        let variable = part.variable.clone();
        let source = FileSeries::new(part.spec.clone(), vec![part], timeline, &self.choice).keeping(reader);
        Ok(Opened::Series(NamedSeries::new(variable, stem, source)))
    }

    /// One file whose dates are at fault can still be read as bands, so that is a warning.
    fn dated_timeline(&self, part: &Part) -> Option<Timeline> {
        const AS_BANDS: &str = "so its steps are bands that cannot be chosen by time";
        let path = part.path.display();
        match &part.dates {
            Dates::Known(times) => {
                let mut sorted = times.clone();
                sorted.sort_unstable();
                if let Some(pair) = sorted.windows(2).find(|pair| pair[0].time == pair[1].time) {
                    self.monitor.warn(format!("{path}: the date {} repeats, {AS_BANDS}", pair[0].time));
                    return None;
                }
                // Sorting would change which band `NAME.N` is.
                if sorted != *times {
                    self.monitor.warn(format!("{path}: its dates are out of order, {AS_BANDS}; sort it by time first"));
                    return None;
                }
                Timeline::of_dates(std::slice::from_ref(part)).ok()
            }
            Dates::Missing(band) => {
                self.monitor.warn(format!("{path}: no date can be told for its step {band}, {AS_BANDS}"));
                None
            }
            Dates::None | Dates::Mixed(_) | Dates::Unread(_) => None,
        }
    }
}

/// The variable that a file or pattern would give, if it has variables and can be opened.
pub(crate) fn variable_of(path: &Path, choice: RasterChoice, monitor: &Monitor) -> Option<String> {
    if raster::may_be_catalogue(path) {
        return choice.variable;
    }
    let first = raster::matching_files(path).ok()?.and_then(|files| files.into_iter().next()).unwrap_or(path.into());
    if !raster::may_have_variables(&first) {
        return None;
    }
    raster::open_file(&first, &RasterChoice { is_series: true, ..choice }, &monitor.without_warnings()).ok()?.variable
}
