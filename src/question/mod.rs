//! One description of a question, which the shell, Python and Rust programs all fill in.
//!
//! A [`Question`] is checked (`check`), and its names and files become layers (`layers`). Those and the results of any
//! expressions (`calc`) are put in the order of the rows (`timeline`). One [`Answer`](answer::Answer) for each thing that
//! can be asked then hands them to the engine (`swept`), and gives the rows of a [`Table`].

mod answer;
mod arrays;
mod calc;
mod check;
mod condition;
mod doubts;
#[cfg(feature = "formats")]
mod export;
mod fields;
mod given;
mod idle;
mod join;
mod keys;
mod labels;
mod layers;
mod one_grid;
mod only;
mod operand;
mod options;
#[cfg(feature = "formats")]
mod output;
mod own_dates;
mod places;
mod sample;
mod search;
mod split;
mod swept;
mod table;
mod timeline;
mod top_k;
mod value;
mod wide;
mod words;
mod zonal;

pub use arrays::Array;
pub use given::{AnyRaster, AnyVector};
pub use layers::Layers;
#[cfg(feature = "formats")]
pub use output::{Format, Output};
pub use table::{Column, ColumnType, Datum, Row, Subject, Table, TimeStyle};

use self::given::Given;
use self::options::{Ask, Labels, Options};
use crate::cover::Rule;
use crate::expression::Calc;
use crate::model::classes::ClassNames;
use crate::model::error::{Error, Result};
use crate::model::message::{Remedy, Setting, message};
use crate::model::time_axis::Per;
use crate::query::sample::Interpolation;
use crate::query::{AreaUnit, Stat};
use crate::store::{Import, OpenOptions, Store, ValueRange};

/// A question about rasters and features, on files or in a [`Store`]. It does all that `k2`'s queries do.
///
/// A question is four choices:
///
/// | choice | methods |
/// |---|---|
/// | Which features? | [`vector`](Self::vector), [`filter`](Self::filter), [`group`](Self::group), [`buffer`](Self::buffer) |
/// | Which cells? | [`raster`](Self::raster), [`calc`](Self::calc), [`per`](Self::per), [`time`](Self::time), [`time_shift`](Self::time_shift), [`range`](Self::range), [`only`](Self::only), [`bbox`](Self::bbox), [`rule`](Self::rule), [`min_coverage`](Self::min_coverage) |
/// | What does each weigh? | [`weights`](Self::weights), [`counts`](Self::counts), [`area`](Self::area), [`geodesic`](Self::geodesic) |
/// | What is asked? | [`join`](Self::join), [`top_k`](Self::top_k), [`zonal`](Self::zonal), [`categories`](Self::categories), [`sample`](Self::sample), [`search`](Self::search), [`value`](Self::value) |
///
/// An option that has no meaning for what is asked is an [`InvalidArgument`](crate::ErrorKind::InvalidArgument).
///
/// ```
/// # #[cfg(feature = "formats")] {
/// use k2store::{Output, Question, Stat};
///
/// let table = Question::zonal([Stat::Max])
///     .raster("data/sample/relief.tif")
///     .vector("data/sample/countries.geojson")
///     .include(["name"])
///     .ask()?;
///
/// let mut csv = Vec::new();
/// table.write_to(&mut csv, &Output::new())?;
/// assert!(String::from_utf8_lossy(&csv).contains("25,Italy,3902\n"));
/// # }
/// # Ok::<(), k2store::Error>(())
/// ```
#[derive(Debug)]
#[must_use]
pub struct Question<'a> {
    given: Given<'a>,
    options: Options,
}

/// What is asked.
impl<'a> Question<'a> {
    fn new(ask: Ask) -> Self {
        Self { given: Given::default(), options: Options::new(ask) }
    }

    /// The features that lie on cells which take part: `fid,cells`.
    pub fn join() -> Self {
        Self::new(Ask::Join)
    }

    /// The `k` features with the highest cells: `rank,fid,value,row,col,x,y`.
    pub fn top_k(k: usize) -> Self {
        Self::new(Ask::TopK(k))
    }

    /// Statistics of the cells under each feature: `fid`, then one column for each.
    pub fn zonal(stats: impl IntoIterator<Item = Stat>) -> Self {
        Self::new(Ask::Zonal(stats.into_iter().map(|stat| (stat.to_string(), stat)).collect()))
    }

    /// As [`zonal`](Self::zonal), from the statistics' names, which become those of the columns.
    pub fn zonal_by_name(names: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self> {
        let mut stats = Vec::new();
        for name in names {
            let name = name.as_ref().trim();
            stats.push((name.to_owned(), name.parse()?));
        }
        Ok(Self::new(Ask::Zonal(stats)))
    }

    /// The distinct values under each feature: `fid,value,count,frac`.
    pub fn categories() -> Self {
        Self::new(Ask::Categories)
    }

    /// As [`categories`](Self::categories), with the columns that each is to have in a [`wide`](Self::wide) table:
    /// `count`, `frac` or both. With none, it has `frac`.
    pub fn categories_by_name(names: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self> {
        let mut question = Self::categories();
        for name in names {
            let name = name.as_ref().trim();
            let known = ["count", "frac"].into_iter().find(|known| known.eq_ignore_ascii_case(name));
            let cause = || format!(" has {name:?}; give count or frac, or leave out ");
            let refusal = || Error::argument(message![Setting::Stats, cause(), Remedy::TurnOn(Setting::Categories)]);
            question.options.category_stats.push(known.ok_or_else(refusal)?);
        }
        Ok(question)
    }

    /// The value at each point: `fid`, then one column for each raster.
    pub fn sample() -> Self {
        Self::new(Ask::Sample)
    }

    /// The cells that take part, with no vector layer: `row,col,x,y,value`.
    pub fn search() -> Self {
        Self::new(Ask::Search)
    }

    /// The cell that holds a point in the raster's CRS: `value`. A warning says why if there is none.
    pub fn value(x: f64, y: f64) -> Self {
        Self::new(Ask::Value([x, y]))
    }

    /// The features themselves: `fid`, and the fields to [`include`](Self::include).
    pub fn features() -> Self {
        Self::new(Ask::Features)
    }

    /// Checks the question, opens its files and reads its features. The table reads cells when its rows are read.
    pub fn ask(self) -> Result<Table<'a>> {
        self.options.check(&self.given)?;
        let layers = self.given.resolve(&self.options, true)?;
        idle::warn(&layers, &self.options);
        layers.warn_if_shift_is_idle()?;
        Table::new(layers, self.options)
    }

    /// Only finds the layers that the question names, with all their cells.
    pub fn layers(self) -> Result<Layers<'a>> {
        self.options.bbox.map(crate::store::query::check_bbox).transpose()?;
        self.given.resolve(&self.options, false)
    }
}

/// Where the layers are.
impl<'a> Question<'a> {
    /// The store whose layers names refer to. Without one, every name is a file.
    pub fn store(mut self, store: impl Into<Option<&'a Store>>) -> Self {
        self.given.store = store.into();
        self
    }

    /// How the files among the layers are read.
    pub fn import(mut self, import: Import) -> Self {
        self.given.import = import;
        self
    }

    /// The threads, observer and page cache for work on files. By default they are the store's.
    pub fn open_options(mut self, options: OpenOptions) -> Self {
        self.given.open_options = Some(options);
        self
    }

    /// Overrides the number of threads; 0 means one for each core.
    pub fn threads(mut self, threads: impl Into<Option<usize>>) -> Self {
        self.options.threads = threads.into();
        self
    }

    /// Takes only part `index`, from 0, of `count` runs of features, as [`Query::part`](crate::Query::part) does.
    pub fn part(mut self, index: u32, count: u32) -> Self {
        self.options.part = (index, count);
        self
    }
}

/// Which features?
impl<'a> Question<'a> {
    /// Chooses the vector layer, which is needed only where the store has several or none.
    pub fn vector(mut self, vector: impl Into<AnyVector<'a>>) -> Self {
        self.given.vector = Some(vector.into());
        self
    }

    /// Keeps the features whose attributes pass an SQL condition, such as `county = 'Powys'`. Fids do not change.
    pub fn filter<'t>(mut self, condition: impl Into<Option<&'t str>>) -> Self {
        self.options.filter = condition.into().map(String::from);
        self
    }

    /// Answers for the union of the features that share these fields' values, which take the place of `fid`.
    pub fn group(mut self, fields: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.options.group = fields.into_iter().map(Into::into).collect();
        self
    }

    /// Grows each feature by a true distance. A negative one shrinks polygons, and leaves nothing of points and lines.
    pub fn buffer(mut self, metres: impl Into<Option<f64>>) -> Self {
        self.options.buffer = metres.into();
        self
    }

    /// Puts these fields after `fid`. `*` stands for all, and a name that is taken gets `_2` after it.
    pub fn include(mut self, fields: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.options.include = fields.into_iter().map(Into::into).collect();
        self
    }
}

/// Which cells?
impl<'a> Question<'a> {
    /// Chooses a raster, which is needed only where the store has several or none. Each call adds one:
    /// statistics and samples take any number, and by default all.
    pub fn raster(mut self, raster: impl Into<AnyRaster<'a>>) -> Self {
        self.given.rasters.push(raster.into());
        self
    }

    /// Makes a raster or a series of `f64` cell by cell, from `NAME = EXPRESSION`. Each call adds one, which may use the
    /// results of earlier ones.
    ///
    /// The results are the question's values, in place of the rasters that they are made from. One that is named as a
    /// condition, as weights or as zones serves there instead.
    ///
    /// ```
    /// # use k2store::*;
    /// let band = |name, cells: Vec<u16>| RasterInput::array(name, RasterSpec::new(1, 2, CellType::U16), cells);
    /// let question = Question::zonal([Stat::Max]).raster(band("nir", vec![30, 70])).raster(band("red", vec![10, 10]));
    /// let table = question.calc("ndvi = (nir - red) / (nir + red)")?.ask()?;
    /// table.rows(|row| Ok(assert_eq!(row.data[0], Datum::Number(0.75.into()))))?;
    /// # Ok::<(), Error>(())
    /// ```
    pub fn calc(mut self, text: &str) -> Result<Self> {
        self.options.calcs.push(Calc::parse(text)?);
        Ok(self)
    }

    /// Pools the steps of each period into one row, whose `time` is the period's start. Statistics are then of every cell
    /// at every step.
    pub fn per(mut self, period: impl Into<Option<Per>>) -> Self {
        self.options.per = period.into();
        self
    }

    /// Chooses the steps of a series: `all`, a date or time such as `2020-06`, or a range such as `2020..2022`.
    pub fn time<'t>(mut self, time: impl Into<Option<&'t str>>) -> Self {
        self.options.time = time.into().map(String::from);
        self
    }

    /// Moves every series whose steps are shorter than a day, before anything else is done. `+10h` gives the days of a
    /// zone ten hours ahead of UTC. A duration is a number and `s`, `min`, `h` or `d`.
    pub fn time_shift<'t>(mut self, duration: impl Into<Option<&'t str>>) -> Self {
        self.options.time_shift = duration.into().map(String::from);
        self
    }

    /// Lets a date that no step's period holds take the step with the nearest time within a duration, such as `5d`.
    ///
    /// It is for [`at`](Self::at), and for a series of weights, counts, zones or a condition.
    pub fn lag<'t>(mut self, duration: impl Into<Option<&'t str>>) -> Self {
        self.options.lag = duration.into().map(String::from);
        self
    }

    /// Lets only the cells with these values take part.
    pub fn range(mut self, range: impl Into<ValueRange>) -> Self {
        self.options.range = range.into();
        self
    }

    /// Keeps the ground where another raster is valid and meets a condition: values, inclusive ranges and class names
    /// between commas, such as `10,12`, `..15` or `forest,grass`. Each call adds one.
    ///
    /// A name is looked for among the raster's own, and then among any that the question is [given](Self::labels_as).
    pub fn only(mut self, raster: impl Into<AnyRaster<'a>>, condition: &str) -> Result<Self> {
        let raster = raster.into();
        self.options.only.push(only::Condition::on(&raster, condition)?);
        self.given.only.push(raster);
        Ok(self)
    }

    /// Lets only the cells whose centre lies in `[xmin, ymin, xmax, ymax]`, in the raster's CRS, take part.
    pub fn bbox(mut self, bbox: impl Into<Option<[f64; 4]>>) -> Self {
        self.options.bbox = bbox.into();
        self
    }

    /// Sets which cells a feature selects.
    pub fn rule(mut self, rule: Rule) -> Self {
        self.options.rule = rule;
        self
    }

    /// Leaves out the cells of which a polygon covers less than this fraction.
    pub fn min_coverage(mut self, fraction: impl Into<Option<f64>>) -> Self {
        self.options.min_coverage = fraction.into();
        self
    }

    /// Makes a feature stand for its bounding box in a join, which then has a `status`, or in a top-K.
    pub fn on_boxes(mut self, on_boxes: bool) -> Self {
        self.options.on_boxes = on_boxes;
        self
    }
}

/// What does each weigh?
impl<'a> Question<'a> {
    /// Multiplies the weights by a raster of factors or densities, on any grid.
    pub fn weights(mut self, raster: impl Into<AnyRaster<'a>>) -> Self {
        self.given.weights = Some(raster.into());
        self
    }

    /// Weighs by a raster of amounts in each cell, such as people, on any grid. `count` is then their total.
    pub fn counts(mut self, raster: impl Into<AnyRaster<'a>>) -> Self {
        self.given.counts = Some(raster.into());
        self
    }

    /// Multiplies each cell's weight by its area.
    pub fn area(mut self, unit: impl Into<Option<AreaUnit>>) -> Self {
        self.options.area = unit.into();
        self
    }

    /// Takes areas on the ellipsoid in every CRS, and lines in metres.
    pub fn geodesic(mut self, is_geodesic: bool) -> Self {
        self.options.geodesic = is_geodesic;
        self
    }
}

/// The details of what is asked.
impl<'a> Question<'a> {
    /// Makes a join list its cells: `fid,row,col,x,y,value`.
    pub fn cells(mut self, lists_cells: bool) -> Self {
        self.options.cells = lists_cells;
        self
    }

    /// Adds each listed cell's `weight`.
    pub fn cell_weights(mut self, lists_weights: bool) -> Self {
        self.options.cell_weights = lists_weights;
        self
    }

    /// Makes a join keep the features that have at least this `share` on cells that take part, and list it.
    pub fn min_share(mut self, share: impl Into<Option<f64>>) -> Self {
        self.options.min_share = share.into();
        self
    }

    /// Makes a top-K rank from the lowest up.
    pub fn lowest(mut self, is_lowest: bool) -> Self {
        self.options.lowest = is_lowest;
        self
    }

    /// Makes a top-K rank by a statistic: `rank,fid`, then that.
    pub fn by(mut self, stat: impl Into<Option<Stat>>) -> Self {
        self.options.by = stat.into();
        self
    }

    /// Sorts categories into bins with these rising edges: `fid,from,to,count,frac`. The last bin is closed.
    pub fn bins(mut self, edges: impl IntoIterator<Item = f64>) -> Self {
        self.options.bins = Some(edges.into_iter().collect());
        self
    }

    /// Names the classes as their raster does. A category gets `label`. `majority`, `minority`, `zone` and a sample each
    /// get a next column that ends in `_label`.
    pub fn labels(mut self, with_labels: bool) -> Self {
        self.options.labels = with_labels.then_some(Labels::Own);
        self
    }

    /// As [`labels`](Self::labels), from a CSV file of values and names.
    #[cfg(feature = "formats")]
    pub fn labels_from(mut self, path: impl Into<std::path::PathBuf>) -> Self {
        self.options.labels = Some(Labels::File(path.into()));
        self
    }

    /// As [`labels`](Self::labels), from these names.
    pub fn labels_as(mut self, names: ClassNames) -> Self {
        self.options.labels = Some(Labels::Given(names));
        self
    }

    /// Adds a column for each axis other than space and time, under its own name: `level`, say, or `band` for bands
    /// that have names. [`Column::is_axis`] tells which those are.
    ///
    /// In a question about time, a variable with several levels is a series for each, and has such columns unasked.
    pub fn coords(mut self, with_coords: bool) -> Self {
        self.options.coords = with_coords;
        self
    }

    /// Gives each feature one row, with a column for each raster, step, level or category.
    pub fn wide(mut self, is_wide: bool) -> Self {
        self.options.wide = is_wide;
        self
    }

    /// Answers for each value of another raster, as `zone`; within each feature, if a vector layer is chosen.
    pub fn zones(mut self, raster: impl Into<AnyRaster<'a>>) -> Self {
        self.given.zones = Some(raster.into());
        self
    }

    /// Sets how a sample is taken between the cells' centres.
    pub fn method(mut self, method: impl Into<Option<Interpolation>>) -> Self {
        self.options.method = method.into();
        self
    }

    /// Makes a sample on nodata take the valid cell with the nearest centre within this distance.
    pub fn within(mut self, metres: impl Into<Option<f64>>) -> Self {
        self.options.within = metres.into();
        self
    }

    /// Samples lines at each multiple of this distance from their start, and adds `distance,x,y`.
    pub fn every(mut self, metres: impl Into<Option<f64>>) -> Self {
        self.options.every = metres.into();
        self
    }

    /// Takes a sample or statistics at each feature's own date, which this field holds.
    pub fn at<'t>(mut self, field: impl Into<Option<&'t str>>) -> Self {
        self.options.at = field.into().map(String::from);
        self
    }

    /// Pools the steps from one duration after each feature's own date to another, such as `-30d..-1d`. Both are included.
    pub fn window<'t>(mut self, durations: impl Into<Option<&'t str>>) -> Self {
        self.options.window = durations.into().map(String::from);
        self
    }

    /// Says how that field spells its dates, such as `%d/%m/%Y`. By default its values decide.
    pub fn at_format<'t>(mut self, format: impl Into<Option<&'t str>>) -> Self {
        self.options.at_format = format.into().map(String::from);
        self
    }
}
