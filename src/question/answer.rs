//! What the things that can be asked share: each names its columns, and gives its rows to [`Rows`].

use super::layers::Layers;
use super::options::{Ask, Options};
use super::table::{Column, ColumnType, Datum, Subject};
use super::timeline::Timeline;
use super::{join, labels, one_grid, sample, search, top_k, value, zonal};
use crate::model::cells::{CellType, Value};
use crate::model::error::Result;
use crate::model::time::{Calendar, Time};
use crate::query::CellRun;

use crate::store::{Query, Vector};

pub(super) const WHOLE: ColumnType = ColumnType::Number(CellType::I64);
pub(super) const FLOAT: ColumnType = ColumnType::Number(CellType::F64);

/// A checked question on its layers. It is made once for the columns and again for the rows, so making it must be
/// cheap and warn of nothing.
pub(super) trait Answer {
    fn heading(&self) -> Heading;

    fn rows(&self, out: &mut dyn Rows) -> Result<()>;
}

/// An answer's own columns. The table puts `fid` and the included fields between the two lists.
#[derive(Clone, Debug, Default)]
pub(super) struct Heading {
    pub before_fid: Vec<Column>,
    /// Whether the rows are about features.
    pub has_fid: bool,
    pub after_fid: Vec<Column>,
}

impl Heading {
    /// `keys` tell a feature's rows apart.
    pub fn of_features<'n>(
        keys: impl IntoIterator<Item = Column>,
        own: impl IntoIterator<Item = (&'n str, ColumnType)>,
    ) -> Self {
        Self { has_fid: true, ..Self::of_cells(keys, own) }
    }

    pub fn of_cells<'n>(
        keys: impl IntoIterator<Item = Column>,
        own: impl IntoIterator<Item = (&'n str, ColumnType)>,
    ) -> Self {
        let own = own.into_iter().map(|(name, column_type)| Column::new(name, column_type));
        Self { after_fid: keys.into_iter().chain(own).collect(), ..Self::default() }
    }
}

/// Takes an answer's rows. `data` has one datum for each of the heading's columns.
pub(super) trait Rows {
    /// `fid` is `None` if the heading has none. `subject` gives the row its geometry.
    fn push(&mut self, fid: Option<u64>, subject: Subject, data: &[Datum]) -> Result<()>;

    fn of_feature(&mut self, fid: u64, data: &[Datum]) -> Result<()> {
        self.push(Some(fid), Subject::Feature(fid), data)
    }

    /// Takes `len` rows of one feature column by column, which is far quicker on their way to arrays.
    fn runs_of_feature(&mut self, fid: u64, len: usize, columns: &[ColumnRun]) -> Result<()> {
        ColumnRun::each_row(len, columns, |data| self.of_feature(fid, data))
    }
}

/// One column of several rows.
#[derive(Clone, Copy)]
pub(super) enum ColumnRun<'a> {
    Same(Datum<'a>),
    /// The seconds of each [`Time`].
    Times(Calendar, &'a [i64]),
    /// NaN is missing.
    Floats(&'a [f64]),
    Values(&'a [Option<Value>]),
}

impl<'a> ColumnRun<'a> {
    pub fn get(self, row: usize) -> Datum<'a> {
        match self {
            Self::Same(datum) => datum,
            Self::Times(calendar, seconds) => {
                Time::from_seconds(calendar, seconds[row]).map_or(Datum::Null, Datum::Time)
            }
            Self::Floats(numbers) if numbers[row].is_nan() => Datum::Null,
            Self::Floats(numbers) => float(numbers[row]),
            Self::Values(values) => values[row].into(),
        }
    }

    pub fn each_row(len: usize, columns: &[Self], mut sink: impl FnMut(&[Datum]) -> Result<()>) -> Result<()> {
        let mut data = Vec::with_capacity(columns.len());
        for row in 0..len {
            data.clear();
            data.extend(columns.iter().map(|column| column.get(row)));
            sink(&data)?;
        }
        Ok(())
    }
}

pub(super) fn answer<'t>(timeline: &'t Timeline<'t>) -> Result<Box<dyn Answer + 't>> {
    one_grid::check(timeline)?;
    let answer = match &timeline.asked.options.ask {
        Ask::Join => join::answer(timeline)?,
        Ask::TopK(k) => top_k::answer(timeline, *k)?,
        Ask::Zonal(_) | Ask::Categories => zonal::answer(timeline)?,
        Ask::Sample => sample::answer(timeline)?,
        Ask::Search => search::answer(timeline)?,
        Ask::Value(point) => value::answer(timeline, *point)?,
        Ask::Features => Box::new(EachFeature(timeline.asked)),
    };
    labels::added(answer, timeline)
}

/// A question with its layers found.
#[derive(Clone, Copy)]
pub(super) struct Asked<'s> {
    pub layers: &'s Layers<'s>,
    pub options: &'s Options,
}

impl<'s> Asked<'s> {
    /// The engine's query, with no raster chosen yet.
    pub fn query(self, has_features: bool) -> Result<Query<'s>> {
        let Self { layers, options } = self;
        let mut query = layers.base().query();
        query.bbox = options.bbox;
        query.half = options.half.as_ref();
        if let Some(threads) = options.threads {
            query = query.threads(threads);
        }
        if has_features {
            let (index, count) = options.part;
            query = query.vector(layers.vector()?).rule(options.rule).on_boxes(options.on_boxes).part(index, count);
            query.kept = layers.kept.as_ref();
        }
        Ok(query)
    }

    /// The fids of the features that take part, in rising order.
    pub fn fids(self, vector: Vector) -> impl Iterator<Item = u64> + use<'s> {
        let kept = self.layers.kept.as_ref();
        (0..vector.len()).filter(move |&fid| kept.is_none_or(|kept| kept.contains(fid as u32)))
    }
}

struct EachFeature<'s>(Asked<'s>);

impl Answer for EachFeature<'_> {
    fn heading(&self) -> Heading {
        Heading::of_features([], [])
    }

    fn rows(&self, out: &mut dyn Rows) -> Result<()> {
        self.0.fids(self.0.layers.vector()?).try_for_each(|fid| out.of_feature(fid, &[]))
    }
}

pub(super) fn whole(number: u64) -> Datum<'static> {
    Datum::Number(Value::Int(number as i64))
}

pub(super) fn float(number: f64) -> Datum<'static> {
    Datum::Number(number.into())
}

/// The columns that place a cell.
pub(super) const CELL_POSITION: [(&str, ColumnType); 4] = [("row", WHOLE), ("col", WHOLE), ("x", FLOAT), ("y", FLOAT)];

/// Each cell's `row,col,x,y,value`.
pub(super) fn cell_rows(run: CellRun) -> impl Iterator<Item = (Subject, [Datum<'static>; 5])> {
    let cells = run.cols().zip(run.centres()).zip(run.values());
    cells.map(move |((col, [x, y]), value)| {
        (Subject::Point([x, y]), [whole(run.row()), whole(col), float(x), float(y), Datum::Number(value)])
    })
}
