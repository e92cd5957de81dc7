//! The one kind of result, so that the shell, Python and Rust programs all have the same columns.

use std::collections::HashSet;

use super::answer::{Answer, Asked, Heading, WHOLE, answer};
use super::arrays::{Array, Arrays, Growing};
use super::fields::{Sink, WithFields};
use super::layers::Layers;
use super::options::{Ask, Options};
use super::timeline::Timeline;
use super::wide::Wide;
use crate::model::attribute::{Attribute, FieldType};
use crate::model::cells::{CellType, Value};
use crate::model::error::{Error, Result};
use crate::model::message::{Setting, message};
use crate::model::monitor::Monitor;
use crate::model::time::Time;
use crate::store::Vector;

/// What a [`Column`] holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ColumnType {
    /// [`Datum::Number`]s that all fit this type.
    Number(CellType),
    /// [`Datum::Text`].
    Text,
    /// [`Datum::Attribute`].
    Field(FieldType),
    /// [`Datum::Time`].
    Time(TimeStyle),
}

/// What holds for all the times of a [`Column`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TimeStyle {
    /// Some step of the series is not at midnight, so all print with their time of day.
    pub has_clock: bool,
    /// All are [Unix timestamps](Time::is_unix).
    pub is_unix: bool,
}

impl ColumnType {
    /// A time of this column in ISO 8601.
    pub(crate) fn text_of(self, time: Time) -> String {
        match self {
            Self::Time(TimeStyle { has_clock: true, .. }) => format!("{time:#}"),
            _ => time.to_string(),
        }
    }
}

/// A column of a [`Table`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Column {
    /// Unique in its table.
    pub name: String,
    /// What it holds.
    pub column_type: ColumnType,
    pub(crate) role: Role,
}

/// What a [`Column`] is for, where its name cannot say so because the user's data chose it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Other,
    Axis,
    /// It names the classes in the column before it.
    Label,
}

impl Column {
    pub(crate) fn new(name: impl Into<String>, column_type: ColumnType) -> Self {
        Self { name: name.into(), column_type, role: Role::Other }
    }

    pub(crate) fn of_axis(name: &str, column_type: ColumnType) -> Self {
        Self { role: Role::Axis, ..Self::new(name, column_type) }
    }

    /// Whether it has each row's place along an axis, such as `level`. See [`Question::coords`](super::Question::coords).
    pub fn is_axis(&self) -> bool {
        self.role == Role::Axis
    }

    /// Whether it is the answer's own column of this name, and not an axis that is called so.
    pub(crate) fn is(&self, name: &str) -> bool {
        self.role == Role::Other && self.name == name
    }
}

/// One field of a [`Row`].
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Datum<'a> {
    /// A missing value.
    Null,
    /// A number.
    Number(Value),
    /// A status, a label or a raster's name.
    Text(&'a str),
    /// An attribute of the row's feature.
    Attribute(&'a Attribute),
    /// The time of a step.
    Time(Time),
}

impl From<Option<Value>> for Datum<'_> {
    fn from(value: Option<Value>) -> Self {
        value.map_or(Self::Null, Self::Number)
    }
}

/// What a [`Row`] is about, and so which geometry it gets in formats that have one.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Subject {
    /// The feature of [`Table::vector`] with this fid.
    Feature(u64),
    /// A cell's centre or a place on a line, in the table's [CRS](Table::point_crs).
    Point([f64; 2]),
    /// A zone of a raster, which has no geometry.
    Nothing,
}

/// A row of a [`Table`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Row<'a> {
    /// The feature of [`Table::vector`] that it belongs to, if any.
    pub fid: Option<u64>,
    /// What it is about.
    pub subject: Subject,
    /// One for each column.
    pub data: &'a [Datum<'a>],
}

/// The answer to a [`Question`](super::Question). Its rows are worked out as they are read, and never all held.
///
/// ```
/// # use k2store::*;
/// # use k2store::geo_types::point;
/// let heights = RasterInput::array("heights", RasterSpec::new(1, 2, CellType::I16), vec![4i16, 9]);
/// let wells = VectorInput::features("wells", [], [Feature::new(point!(x: 1.5, y: 0.5))]);
/// let table = Question::zonal([Stat::Max]).raster(heights).vector(wells).ask()?;
///
/// assert_eq!(table.columns()[1].name, "max");
/// table.rows(|row| Ok(assert_eq!(row.data[1], Datum::Number(9.into()))))?;
/// # Ok::<(), Error>(())
/// ```
#[derive(Debug)]
pub struct Table<'a> {
    layers: Layers<'a>,
    options: Options,
    columns: Vec<Column>,
    has_fid: bool,
    /// The fields that follow `fid`, or stand in its place.
    fields: Vec<usize>,
    /// A wide table's columns are known only once its rows are.
    wide: Option<Wide>,
    /// That of the first raster.
    raster_crs: Option<String>,
}

impl<'a> Table<'a> {
    pub(super) fn new(layers: Layers<'a>, options: Options) -> Result<Self> {
        let quiet = Monitor::default();
        let monitor = if options.wide { &layers.base().monitor } else { &quiet };
        let timeline = Timeline::new(Asked { layers: &layers, options: &options }, monitor)?;
        let long = answer(&timeline)?;
        let has_fid = long.heading().has_fid;
        let vector = has_fid.then(|| layers.vector()).transpose()?;
        let fields = included_fields(vector, &options)?;
        let wide = options.wide.then(|| Wide::of(&*long, &timeline)).transpose()?;
        let heading = wide.as_ref().map_or_else(|| long.heading(), Wide::heading);
        let raster_crs = timeline.values.first().and_then(|first| first.stack.crs).map(String::from);
        drop(long);
        drop(timeline);
        let columns = all_columns(heading, options.group.is_empty(), fields.iter().map(|(column, _)| column.clone()));
        let fields = fields.into_iter().map(|(_, index)| index).collect();
        Ok(Self { layers, options, columns, has_fid, fields, wide, raster_crs })
    }

    /// The columns.
    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// Works out the rows, and gives them to `sink` in order, on this thread. An error from it stops the work.
    pub fn rows(&self, mut sink: impl FnMut(Row) -> Result<()>) -> Result<()> {
        self.pour(&mut sink)
    }

    /// Works out all the rows, and gathers them into an array for each column.
    pub fn arrays(&self) -> Result<Vec<Array>> {
        let mut arrays = Arrays(self.columns.iter().map(Growing::new).collect());
        self.pour(&mut arrays)?;
        Ok(arrays.0.into_iter().map(Growing::finish).collect())
    }

    /// An array for each column, with no rows, and with no work.
    pub fn empty_arrays(&self) -> Vec<Array> {
        self.columns.iter().map(|column| Growing::new(column).finish()).collect()
    }

    pub(super) fn pour(&self, sink: &mut impl Sink) -> Result<()> {
        let quiet = Monitor::default();
        let monitor = if self.wide.is_some() { &quiet } else { &self.layers.base().monitor };
        let timeline = Timeline::new(Asked { layers: &self.layers, options: &self.options }, monitor)?;
        let long;
        let answer: &dyn Answer = match &self.wide {
            Some(wide) => wide,
            None => {
                long = answer(&timeline)?;
                &*long
            }
        };
        let before_fid = usize::from(matches!(self.options.ask, Ask::TopK(_)));
        let reader = if self.fields.is_empty() { None } else { Some(self.layers.vector()?.reader()) };
        let outcome =
            answer.rows(&mut WithFields::new(sink, before_fid, self.options.group.is_empty(), &self.fields, reader));
        self.layers.release_cells();
        outcome.and_then(|()| super::doubts::warn(&timeline))
    }

    /// The layers that it is about.
    ///
    /// Rasters that were read from files have only the cells that the question can touch.
    pub fn layers(&self) -> &Layers<'a> {
        &self.layers
    }

    /// The features that the rows are about, if they are: grouped and buffered as the question asked.
    pub fn vector(&self) -> Option<Vector<'_>> {
        self.layers.vector().ok().filter(|_| self.has_fid)
    }

    /// The CRS of `x`, `y` and any [`Subject::Point`].
    pub fn point_crs(&self) -> Option<&str> {
        self.raster_crs.as_deref().or(self.feature_crs())
    }

    pub(crate) fn feature_crs(&self) -> Option<&str> {
        self.vector().and_then(|vector| vector.store.crs()).or(self.layers.base().crs())
    }

    /// For each column of attributes in turn, its field of [`Self::vector`].
    #[cfg(feature = "formats")]
    pub(crate) fn fields(&self) -> &[usize] {
        &self.fields
    }

    /// Whether the rows' geometry is their own points, not that of features.
    pub(crate) fn is_of_points(&self) -> bool {
        !self.has_fid || self.options.cells || self.options.every.is_some()
    }

    /// Whether each feature has a row for each step, which a wide table would spare it.
    pub(crate) fn repeats_features_by_time(&self) -> bool {
        let can_be_wide = matches!(self.options.ask, Ask::Zonal(_) | Ask::Categories | Ask::Sample);
        let has_times = self.columns.iter().any(|column| matches!(column.column_type, ColumnType::Time(_)));
        can_be_wide && has_times && !self.is_of_points() && self.options.at.is_none()
    }
}

/// The column and the index of each field that is shown: those of the groups, then those to include.
fn included_fields(vector: Option<Vector>, options: &Options) -> Result<Vec<(Column, usize)>> {
    let Some(vector) = vector else {
        if options.reads_attributes() {
            return Err(Error::argument(message!["fields belong to features; choose a layer with ", Setting::Vector]));
        }
        return Ok(Vec::new());
    };
    let mut shown: Vec<(Column, usize)> = Vec::new();
    for name in options.group.iter().chain(&options.include) {
        let named = match vector.field_index(name) {
            Ok(index) => vec![(name, index)],
            Err(_) if name == "*" => {
                let all = vector.fields().iter().map(|field| &field.name).zip(0..);
                all.filter(|(_, index)| shown.iter().all(|(_, known)| known != index)).collect()
            }
            Err(unknown) => return Err(unknown),
        };
        for (name, index) in named {
            shown.push((Column::new(name, ColumnType::Field(vector.fields()[index].field_type)), index));
        }
    }
    Ok(shown)
}

/// The answer's own columns keep their names, and fields give way.
fn all_columns(heading: Heading, shows_fid: bool, fields: impl Iterator<Item = Column>) -> Vec<Column> {
    let mut columns = heading.before_fid;
    if heading.has_fid && shows_fid {
        columns.push(Column::new("fid", WHOLE));
    }
    let place_of_fields = columns.len();
    columns.extend(heading.after_fid);

    let mut names = UniqueNames::default();
    let mut columns: Vec<_> = columns.into_iter().map(|column| names.claim(column)).collect();
    columns.splice(place_of_fields..place_of_fields, fields.map(|column| names.claim(column)));
    columns
}

#[derive(Default)]
pub(crate) struct UniqueNames(HashSet<String>);

impl UniqueNames {
    /// The column under its own name, or the first of `name_2`, `name_3` and so on that is free.
    pub fn claim(&mut self, column: Column) -> Column {
        let mut name = column.name.clone();
        let mut number = 1;
        while !self.0.insert(name.clone()) {
            number += 1;
            name = format!("{}_{number}", column.name);
        }
        Column { name, ..column }
    }
}
