//! Opens the files or the CF array of a [`RasterInput`], as rasters or as series.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::RasterInput;
use super::inputs::{OpenRaster, Origin};
use super::series::{OpenCells, stay_apart};
use crate::formats::cf::CfArray;
use crate::formats::raster::{Downloads, Focus, NamedRaster, RasterChoice, may_be_catalogue, variables_among};
use crate::formats::series::{DatesInNames, NamedSeries, Opened, Opening, variable_of};
use crate::model::chunks::ChunkSource;
use crate::model::date_format::DateFormat;
use crate::model::error::{Error, Result};
use crate::model::message::{Setting, message};
use crate::model::monitor::{Monitor, WarningKind};
use crate::model::panels::panel_name;
use crate::model::time::DAY_SECONDS;
use crate::model::url::shown;
use crate::raster::Layout;
use crate::raster::build::Encoding;

/// What only other programs' formats need of an input.
#[derive(Default)]
pub(crate) struct FileOptions {
    pub band: Option<usize>,
    band_name: Option<String>,
    pub variables: Vec<String>,
    /// With no `variables`, those of these names are taken that the file has.
    pub likely_variables: Vec<String>,
    /// The format of the dates in the files' names.
    dates: Option<String>,
    /// It gives weights, zones or a condition, so its files need not be named as the values' are.
    pub is_beside_values: bool,
    /// Takes the place of a file.
    array: Option<CfArray>,
    /// Further files or patterns that go by the same name.
    later_paths: Vec<PathBuf>,
    is_appending: bool,
    downloads: Downloads,
    /// Where and when the question looks.
    pub focus: Option<Arc<Focus>>,
}

/// All that opening an input takes but its files.
pub(crate) struct OpenFiles<'a> {
    pub name: Option<&'a str>,
    pub crs: Option<&'a str>,
    pub encoding: &'a Encoding,
    pub threads: usize,
    pub monitor: &'a Monitor,
}

impl<'a> RasterInput<'a> {
    /// A variable with its coordinates, by the CF conventions. It is named after the variable, and read as
    /// that of a NetCDF file is: with a time axis, it is a [`Series`](crate::Series).
    pub fn cf(array: CfArray) -> Self {
        let mut input = Self::file(&array.variables[0].name);
        input.options.array = Some(array);
        input
    }

    /// Adds files or patterns to a [`file`](Self::file). All make one series or mosaic, as the files of a pattern do.
    pub fn with_files(mut self, paths: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        self.options.later_paths.extend(paths.into_iter().map(Into::into));
        self
    }

    /// Takes only the band that its file calls so: by a GeoTIFF's description, or along a variable's axis of names.
    pub fn band_name(mut self, name: impl Into<String>) -> Self {
        self.options.band_name = Some(name.into());
        self
    }

    /// Says where the date is in each file's path, with `%Y`, `%m`, `%d`, `%j`, `%H`, `%M`, `%S`, and `*` for any text:
    /// `_%m_%Y_`, for example. Each step lasts as long as its date says. A file that has no such date is an error.
    pub fn dates(mut self, format: impl Into<String>) -> Self {
        self.options.dates = Some(format.into());
        self
    }

    pub(crate) fn may_be_catalogue(&self) -> bool {
        matches!(&self.origin, Origin::File(path) if self.options.array.is_none() && may_be_catalogue(path))
    }

    /// Has it fetch nothing that other inputs with these `downloads` have fetched.
    pub(super) fn sharing(mut self, downloads: &Downloads) -> Self {
        self.options.downloads = downloads.clone();
        self
    }

    /// What the files that it names would go by, if that can be told and others may share it.
    fn shared_name(&self, monitor: &Monitor) -> Option<String> {
        let Origin::File(path) = &self.origin else { return None };
        if self.options.array.is_some() {
            return None;
        }
        if let Some(name) = &self.name {
            return Some(name.clone());
        }
        let choice = RasterChoice {
            variable: self.options.variables.first().cloned(),
            crs: self.crs.clone(),
            downloads: self.options.downloads.clone(),
            ..RasterChoice::default()
        };
        variable_of(path, choice, monitor)
    }

    fn choose_likely_variables(&mut self, monitor: &Monitor) {
        let FileOptions { variables, likely_variables, downloads, .. } = &mut self.options;
        if let (Origin::File(path), true) = (&self.origin, variables.is_empty() && !likely_variables.is_empty()) {
            let choice = RasterChoice { downloads: downloads.clone(), ..RasterChoice::default() };
            // Any fault comes again when the file is opened.
            *variables =
                variables_among(likely_variables, path, &choice, &monitor.without_warnings()).unwrap_or_default();
        }
    }

    fn is_read_like(&self, other: &Self) -> bool {
        (self.options.band, &self.options.variables) == (other.options.band, &other.options.variables)
            && (&self.options.band_name, &self.options.dates) == (&other.options.band_name, &other.options.dates)
            && (&self.name, &self.crs, self.encoding.layout) == (&other.name, &other.crs, other.encoding.layout)
            && (&self.encoding.nodata, self.encoding.precision) == (&other.encoding.nodata, other.encoding.precision)
    }

    /// Makes one input of the files that go by one name, since they may follow each other in time.
    pub(crate) fn join_files(inputs: Vec<Self>, is_appending: bool, monitor: &Monitor) -> Vec<Self> {
        let downloads = Downloads::default();
        let has_several = inputs.len() > 1;
        let mut joined: Vec<(Option<String>, Self)> = Vec::new();
        for mut input in inputs {
            input.options.is_appending = is_appending;
            input.options.downloads = downloads.clone();
            input.choose_likely_variables(monitor);
            let name = has_several.then(|| input.shared_name(monitor)).flatten();
            let earlier =
                joined.iter_mut().find(|(own, earlier)| name.is_some() && *own == name && earlier.is_read_like(&input));
            match (earlier, &input.origin) {
                (Some((_, earlier)), Origin::File(path)) => earlier.options.later_paths.push(path.clone()),
                _ => joined.push((name, input)),
            }
        }
        joined.into_iter().map(|(_, input)| input).collect()
    }
}

impl OpenFiles<'_> {
    pub fn open<'a>(&self, path: PathBuf, options: FileOptions) -> Result<Vec<OpenRaster<'a>>> {
        let FileOptions {
            band,
            band_name,
            variables,
            dates,
            is_beside_values,
            array,
            later_paths,
            is_appending,
            downloads,
            focus,
            ..
        } = options;
        if band.is_some() && band_name.is_some() {
            return Err(Error::argument(message![Setting::Band, " has both a number and a name; give one"]));
        }
        let format = dates.map(|text| DateFormat::new(&text, Setting::Dates)).transpose()?;
        let mut opening = Opening {
            choice: RasterChoice {
                band,
                band_name,
                threads: self.threads,
                downloads,
                focus,
                crs: self.crs.map(String::from),
                ..RasterChoice::default()
            },
            is_appending,
            dates: format.map(|format| DatesInNames { format, is_optional: is_beside_values }),
            stay_apart: (self.encoding.layout == Layout::Blocks).then_some(stay_apart),
            monitor: self.monitor,
        };
        if let Some(array) = array {
            return Ok(self.named(opening.open_array(array)?, &path, None));
        }
        let paths = [vec![path], later_paths].concat();
        let mut rasters = Vec::new();
        for index in 0..variables.len().max(1) {
            opening.choice.variable = variables.get(index).cloned();
            let opened = opening.open(&paths)?;
            let has_variables = opened.has_variables();
            let one_of_several = variables.get(index).filter(|_| has_variables && variables.len() > 1);
            rasters.extend(self.named(opened, &paths[0], one_of_several));
            if !has_variables {
                if !variables.is_empty() {
                    let file = format!("{}: it has no variables, so ", shown(&paths[0]).display());
                    let text = message![file, Setting::Variable, " has no effect on it"];
                    self.monitor.warn_of(WarningKind::Input, text);
                }
                break;
            }
        }
        Ok(rasters)
    }

    /// `one_of_several` is the variable as it was asked for, where the layer's name must tell it from others.
    fn named<'a>(&self, opened: Opened, path: &Path, one_of_several: Option<&String>) -> Vec<OpenRaster<'a>> {
        let raster = |mut stem: String, band: Option<usize>, (source, chunks): (OpenCells<'a>, _)| {
            if let Some((_, levels)) = one_of_several.and_then(|variable| variable.strip_suffix(']')?.rsplit_once('['))
            {
                stem = format!("{stem}_{}", levels.replace(['=', ',', '.'], "_").replace(' ', ""));
            }
            let stem = match self.name {
                Some(name) if one_of_several.is_some() => format!("{name}_{stem}"),
                Some(name) => name.into(),
                None => stem,
            };
            let stem = source.spec().panel.map_or(stem.clone(), |number| panel_name(&stem, number));
            let name = band.map_or_else(|| stem.clone(), |number| format!("{stem}.{number}"));
            let mut spec = source.spec().clone();
            spec.crs = self.crs.map(String::from).or(spec.crs);
            let band = band.map(|number| (stem, number));
            OpenRaster {
                name,
                origin: shown(path).into(),
                spec,
                encoding: self.encoding.clone(),
                band,
                source,
                chunks: Some(chunks),
            }
        };
        let series = |NamedSeries { stem, sources, .. }, band| {
            let open = |source: Arc<dyn ChunkSource>| {
                raster(stem.clone(), band, (OpenCells::of_chunks(source.clone(), true), source))
            };
            Vec::from_iter(sources.into_iter().map(|source| OpenRaster { band: None, ..open(source) }))
        };
        match opened {
            Opened::Series(only) => series(only, None),
            Opened::Scenes(bands) => {
                bands.into_iter().zip((1..).map(Some)).flat_map(|(own, band)| series(own, band)).collect()
            }
            Opened::Rasters(bands, by_name) => {
                let open = |band: NamedRaster| raster(band.stem, band.band, OpenCells::shared(band.source));
                let mut rasters: Vec<_> = bands.into_iter().map(open).collect();
                if let (Some(step), [OpenRaster { spec, .. }]) = (by_name, &mut rasters[..]) {
                    spec.label = Some(step.time.to_string());
                    // A label is enough for a day or less, and leaves the store in an older format.
                    spec.period = (step.length() > DAY_SECONDS).then(|| step.period());
                }
                rasters
            }
        }
    }
}
