//! What the things that can be asked share: each names its columns, and gives its rows to [`Rows`].

use super::layers::{Layers, Pick};
use super::options::{Ask, Options};
use super::table::{Column, ColumnType, Datum, Subject};
use super::{join, labels, sample, search, time, top_k, value, zonal};
use crate::model::cells::{CellType, Value};
use crate::model::error::Result;
use crate::model::time::{Calendar, Time};
use crate::query::CellRun;
use crate::store::weighing::Stages;
use crate::store::{Query, Raster, Vector};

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
    pub fn of_features<'n>(columns: impl IntoIterator<Item = (&'n str, ColumnType)>) -> Self {
        Self { has_fid: true, ..Self::of_cells(columns) }
    }

    pub fn of_cells<'n>(columns: impl IntoIterator<Item = (&'n str, ColumnType)>) -> Self {
        let after_fid = columns.into_iter().map(|(name, column_type)| Column::new(name, column_type)).collect();
        Self { after_fid, ..Self::default() }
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
    fn runs_of_feature(&mut self, fid: u64, len: usize, columns: &[Run]) -> Result<()> {
        Run::each_row(len, columns, |data| self.of_feature(fid, data))
    }
}

/// One column of several rows.
#[derive(Clone, Copy)]
pub(super) enum Run<'a> {
    Same(Datum<'a>),
    /// The seconds of each [`Time`].
    Times(Calendar, &'a [i64]),
    /// NaN is missing.
    Floats(&'a [f64]),
    Values(&'a [Option<Value>]),
}

impl<'a> Run<'a> {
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

pub(super) fn answer<'s>(layers: &'s Layers, options: &'s Options) -> Result<Box<dyn Answer + 's>> {
    let asked = Asked { layers, options };
    let answer = time::answer(asked)?.map_or_else(|| plain_answer(asked), Ok)?;
    labels::added(answer, asked)
}

/// The answer on rasters, with no regard to time.
pub(super) fn plain_answer<'s>(asked: Asked<'s>) -> Result<Box<dyn Answer + 's>> {
    Ok(match &asked.options.ask {
        Ask::Join => join::answer(asked)?,
        Ask::TopK(k) => top_k::answer(asked, *k)?,
        Ask::Zonal(_) | Ask::Categories => zonal::answer(asked)?,
        Ask::Sample => sample::answer(asked)?,
        Ask::Search => search::answer(asked)?,
        Ask::Value(point) => value::answer(asked, *point)?,
        Ask::Features => Box::new(EachFeature(asked)),
    })
}

/// A question with its layers found.
#[derive(Clone, Copy)]
pub(super) struct Asked<'s> {
    pub layers: &'s Layers<'s>,
    pub options: &'s Options,
}

impl<'s> Asked<'s> {
    /// The engine's query on these rasters, with no vector layer.
    pub fn query_of_cells(self, rasters: &[Raster<'s>]) -> Result<Query<'s>> {
        let Self { layers, options } = self;
        let side = |pick: &Option<Pick<'s>>| pick.as_ref().map(|pick| layers.side_raster(pick)).transpose();
        let conditions = layers.only.iter().zip(&options.only);
        let only = conditions.map(|(pick, ranges)| Ok((layers.side_raster(pick)?, &ranges[..])));
        let mut query = layers.base().query();
        query.stages = Stages {
            range: options.range,
            only: only.collect::<Result<_>>()?,
            min_coverage: options.min_coverage.unwrap_or(0.0),
            weights: side(&layers.weights)?,
            counts: side(&layers.counts)?,
            area: options.area,
            geodesic: options.geodesic,
            is_grouped: !options.group.is_empty(),
            zones: side(&layers.zones)?,
            bins: options.bins.as_deref().unwrap_or_default(),
        };
        for &raster in rasters {
            query = query.raster(raster);
        }
        if let Some(bbox) = options.bbox {
            query = query.bbox(bbox);
        }
        if let Some(threads) = options.threads {
            query = query.threads(threads);
        }
        Ok(query)
    }

    /// The engine's query on these rasters and the question's features.
    pub fn query(self, rasters: &[Raster<'s>]) -> Result<Query<'s>> {
        let Self { layers, options } = self;
        let (index, count) = options.part;
        let query = self.query_of_cells(rasters)?.vector(layers.vector()?);
        let mut query = query.rule(options.rule).on_boxes(options.on_boxes).part(index, count);
        query.kept = layers.kept.as_ref();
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
        Heading::of_features([])
    }

    fn rows(&self, out: &mut dyn Rows) -> Result<()> {
        self.0.fids(self.0.layers.vector()?).try_for_each(|fid| out.of_feature(fid, &[]))
    }
}

/// The type that the values of all these rasters fit.
pub(super) fn value_type(rasters: &[Raster]) -> ColumnType {
    match rasters {
        [first, others @ ..] if others.iter().all(|other| other.value_type() == first.value_type()) => {
            ColumnType::Number(first.value_type())
        }
        _ => FLOAT,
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
