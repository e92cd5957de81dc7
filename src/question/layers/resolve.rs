//! Tells names from files.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use super::reading::{Group, Opener};
use super::{Holder, Layers, Named, Pick, choose_in_a_store};
use crate::expression::Calc;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::message::{Remedy, Setting, message};
use crate::model::monitor::WarningKind;
use crate::model::time::TimeSelection;
use crate::model::url::shown;
use crate::question::given::{AnyRaster, Given, Origin};
use crate::question::options::Options;
use crate::question::places::Choice;
use crate::store::import::{NamedFile, split_name};
use crate::store::{Import, Store, VectorInput};

/// What a given layer turned out to be.
enum Resolved<'a, Input> {
    Stored(Pick<'a>),
    File(NamedFile),
    Input(Input),
}

struct Resolver<'a, 'q> {
    layers: Layers<'a>,
    import: Import,
    reading: Opener<'q>,
    /// Whether `import` has met a file or an input of each kind to apply to.
    has_read_rasters: bool,
    has_read_vector: bool,
}

impl<'a> Given<'a> {
    /// Unless the question `is_asked`, every cell of its files is wanted and its features stay as they are.
    pub(in crate::question) fn resolve(self, all_options: &Options, is_asked: bool) -> Result<Layers<'a>> {
        let options = Some(all_options).filter(|_| is_asked);
        let is_result =
            |raster: &AnyRaster| all_options.calcs.iter().any(|calc| text_of(&raster.0) == Some(&calc.name));
        if self.store.is_none() && self.rasters.iter().all(is_result) && self.vector.is_none() {
            let remedy = message!["give a store, or files with ", Setting::Raster, " and ", Setting::Vector];
            return Err(Error::argument(remedy));
        }
        let mut open_options = self.open_options.or(self.store.map(Store::open_options)).unwrap_or_default();
        if let Some(threads) = options.and_then(|options| options.threads) {
            open_options = open_options.threads(threads);
        }
        let layers = Layers {
            store: self.store,
            calcs: all_options.calcs.clone(),
            time: all_options.time.as_deref().map(TimeSelection::parse).transpose()?,
            time_shift: all_options.shift_seconds()?,
            lag: all_options.lag_seconds()?,
            takes_levels_in_time: all_options.takes_levels_in_time(),
            ..Layers::default()
        };
        let has_zones = self.zones.is_some();
        let has_sides = has_zones || self.weights.is_some() || self.counts.is_some() || !self.only.is_empty();
        let sides = self.weights.iter().chain(&self.counts).chain(&self.zones).chain(&self.only);
        let may_name_a_step = !layers.calcs.is_empty() || sides.clone().any(|side| may_be_a_step(&side.0));
        let with_variable = |name| Choice::new(name).variable.into_iter().chain([name]).map(String::from);
        let mut names: Vec<String> = layers.calcs.iter().flat_map(Calc::names).flat_map(with_variable).collect();
        names.extend(sides.filter_map(|side| text_of(&side.0)).filter(|_| !layers.calcs.is_empty()).map(String::from));
        let reading = Opener { options, open_options, has_sides, has_zones, may_name_a_step };
        let mut resolver =
            Resolver { layers, import: self.import, reading, has_read_rasters: false, has_read_vector: false };

        let groups = resolver.groups(self.rasters, &names)?;
        let vector = self.vector.map(|vector| resolver.vector(vector.0)).transpose()?.flatten();
        resolver.has_read_vector = vector.is_some();
        resolver.has_read_rasters = groups.iter().any(|group| matches!(group, Group::Inputs(_)));
        resolver.reading.values(&mut resolver.layers, groups, vector)?;
        let singles = [(Setting::Weights, self.weights), (Setting::Counts, self.counts), (Setting::Zones, self.zones)];
        let singles = singles.into_iter().filter_map(|(setting, raster)| Some((setting, raster?)));
        for (setting, raster) in singles.chain(self.only.into_iter().map(|raster| (Setting::Only, raster))) {
            let named = match resolver.result_named(&raster) {
                Some(result) => Named::Result(result),
                None => Named::Layer(resolver.side(raster, setting == Setting::Zones)?),
            };
            resolver.layers.sides.push((setting, named));
        }
        if let Some(options) = options.filter(|options| !options.calcs.is_empty()) {
            resolver.layers.narrow_for_calcs(options)?;
        }
        resolver.check_import_was_used()?;

        #[cfg(feature = "formats")]
        if let Some(super::super::options::Labels::File(path)) = options.and_then(|options| options.labels.as_ref()) {
            resolver.layers.files.push(path.clone());
        }
        Ok(resolver.layers)
    }
}

impl<'a> Resolver<'a, '_> {
    /// A layer's name wins over a file's. What is neither is taken as a name, so that the error lists the layers.
    fn find<Input>(&mut self, origin: Origin<'a, Input>, holders: &[Holder<'a>]) -> Resolved<'a, Input> {
        let (text, file) = match origin {
            Origin::Stored(store, name) => return Resolved::Stored(Pick { holder: Holder::Given(store), name }),
            Origin::Input(input) => return Resolved::Input(input),
            Origin::File(path) => return self.found_file(NamedFile { name: None, path }),
            Origin::Text(text) => (text.clone(), NamedFile { name: None, path: text.into() }),
            Origin::Argument(text) => (text.clone(), split_name(&text)),
        };
        let name = text.to_string_lossy();
        let holder = holders.iter().find(|&&holder| self.layers.has_layer_named(holder, &name));
        let fallback = holders.first().filter(|_| holder.is_none() && !looks_like_a_file(&text, &file.path));
        match holder.or(fallback) {
            Some(&holder) => Resolved::Stored(Pick { holder, name: Some(name.into()) }),
            None => self.found_file(file),
        }
    }

    fn found_file<Input>(&mut self, file: NamedFile) -> Resolved<'a, Input> {
        self.layers.files.push(shown(&file.path).into());
        Resolved::File(file)
    }

    /// A result's name wins over a layer's.
    fn result_named(&self, raster: &AnyRaster) -> Option<usize> {
        self.layers.calcs.iter().rposition(|calc| text_of(&raster.0) == Some(&calc.name))
    }

    fn named_store(&self) -> Vec<Holder<'a>> {
        self.layers.store.map(Holder::Given).into_iter().collect()
    }

    /// Files share a store, because they may be one series. A command line's come after its stored layers.
    fn groups(&mut self, rasters: Vec<AnyRaster<'a>>, variables: &[String]) -> Result<Vec<Group<'a>>> {
        let is_command_line = rasters.iter().any(|raster| matches!(raster.0, Origin::Argument(_)));
        let mut groups = Vec::new();
        let mut files = Vec::new();
        let mut place_of_files = None;
        let mut file_names = HashSet::new();
        for raster in rasters {
            if let Some(result) = self.result_named(&raster) {
                self.layers.chosen_results.push(result);
                continue;
            }
            match self.find(raster.0, &self.named_store()) {
                Resolved::Stored(pick) => groups.push(Group::Stored(pick)),
                Resolved::Input(input) => groups.push(Group::Inputs(vec![self.import.apply_to_raster(input)])),
                // A program may give two files of one name, as from two folders, and tell them apart by their order.
                Resolved::File(file)
                    if !is_command_line && !file_names.insert(file.path.file_stem().map(PathBuf::from)) =>
                {
                    groups.push(Group::Inputs(vec![self.import.values_file(file, variables.to_vec())?]));
                }
                Resolved::File(file) => {
                    place_of_files.get_or_insert(groups.len());
                    files.push(self.import.values_file(file, variables.to_vec())?);
                }
            }
        }
        if let Some(place) = place_of_files {
            groups.insert(if is_command_line { groups.len() } else { place }, Group::Inputs(files));
        }
        Ok(groups)
    }

    /// Picks a stored layer, or gives the input that is still to be read.
    fn vector(&mut self, origin: Origin<'a, VectorInput<'a>>) -> Result<Option<VectorInput<'a>>> {
        match self.find(origin, &self.named_store()) {
            Resolved::Stored(pick) => {
                self.layers.vector = Some(pick);
                Ok(None)
            }
            Resolved::File(file) => self.import.vector_file(file).map(Some),
            Resolved::Input(input) => Ok(Some(self.import.apply_to_vector(input))),
        }
    }

    /// A raster of weights, zones or a condition. The options for reading files describe the values, not it.
    fn side(&mut self, raster: AnyRaster<'a>, is_zones: bool) -> Result<Pick<'a>> {
        let mut holders = self.named_store();
        holders.extend(self.layers.rasters.iter().chain(self.layers.side_picks()).map(|pick| pick.holder));
        let import = self.import.for_other_rasters();
        let input = match self.find(raster.0, &holders) {
            Resolved::Stored(pick) => return Ok(pick),
            Resolved::File(file) => import.side_file(file)?,
            Resolved::Input(input) => import.apply_to_raster(input),
        };
        self.has_read_rasters |= import == self.import.by_kind().0;
        self.reading.side(&mut self.layers, input, is_zones).map_err(|error| match error.kind() {
            ErrorKind::Input { path, cause, .. } if error.points_to(Setting::Variable) => {
                Error::advising(path, cause, choose_in_a_store(Setting::Variable))
            }
            _ => error,
        })
    }

    fn check_import_was_used(&self) -> Result<()> {
        match self.import.first_setting() {
            Some(setting) if !self.has_read_rasters && !self.has_read_vector => Err(Error::argument(message![
                setting,
                " does nothing on a store; give it to ",
                Remedy::Build,
                ", or choose a band with ",
                Setting::Raster
            ])),
            _ => {
                if let Some(text) = self.import.idle_option(self.has_read_rasters, self.has_read_vector) {
                    self.reading.open_options.monitor.warn_of(WarningKind::Input, text);
                }
                Ok(())
            }
        }
    }
}

fn text_of<'o, Input>(origin: &'o Origin<Input>) -> Option<&'o str> {
    if let Origin::Text(text) | Origin::Argument(text) = origin { text.to_str() } else { None }
}

/// Whether a raster is given as `NAME.N`.
fn may_be_a_step<Input>(origin: &Origin<Input>) -> bool {
    text_of(origin).and_then(|text| text.rsplit_once('.')).is_some_and(|(_, number)| number.parse::<u64>().is_ok())
}

fn looks_like_a_file(text: &OsStr, path: &Path) -> bool {
    path.exists() || text.to_string_lossy().contains(|it| std::path::is_separator(it) || ['*', '?'].contains(&it))
}
