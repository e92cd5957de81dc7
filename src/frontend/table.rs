//! Every query's answer as a table, so that the command line and Python have the same columns.

use crate::model::attribute::{Attribute, FieldType};
use crate::model::cells::{CellType, Value};
use crate::model::error::Result;
use crate::query::CellRun;
use crate::query::zonal::Stat;
use crate::store::{FeatureReader, Query, Raster, ValueRange, Vector, Zonal};

/// What to ask a [`Query`].
#[derive(Clone, Debug)]
pub enum Question<'s> {
    /// `fid,cells`.
    Join(ValueRange),
    /// `fid,cells,status`.
    Filter(ValueRange),
    /// `fid,row,col,x,y,value`.
    Cells(ValueRange),
    /// `rank,fid,value,row,col,x,y`, of this many highest features.
    Highest(usize),
    /// The same, of the lowest.
    Lowest(usize),
    /// `fid`, then each statistic under the name given here; or `fid,value,count,frac` for categories.
    Zonal(Zonal<'s>, Vec<String>),
    /// `row,col,x,y,value`.
    Search(ValueRange),
}

/// What a column holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ColumnType {
    /// [`Datum::Number`]s that all fit this type.
    Number(CellType),
    /// [`Datum::Text`].
    Text,
    /// [`Datum::Attribute`].
    Field(FieldType),
}

const WHOLE: ColumnType = ColumnType::Number(CellType::I64);
const FLOAT: ColumnType = ColumnType::Number(CellType::F64);

/// A column of the answer.
#[derive(Clone, Debug)]
pub struct Column {
    /// Unique in its table.
    pub name: String,
    /// What it holds.
    pub column_type: ColumnType,
}

/// One field of a row.
#[derive(Clone, Copy, Debug)]
pub enum Datum<'a> {
    /// A missing value.
    Null,
    /// A number.
    Number(Value),
    /// A status or a raster's name.
    Text(&'a str),
    /// An included attribute.
    Attribute(&'a Attribute),
}

/// What a row is about, and so which geometry it gets in formats that have one.
#[derive(Clone, Copy, Debug)]
pub enum Subject {
    /// The feature with this fid.
    Feature(u64),
    /// The cell with this centre.
    Cell([f64; 2]),
}

/// Takes a table's rows.
pub type RowSink<'a> = dyn FnMut(Subject, &[Datum]) -> Result<()> + 'a;

/// A question that has been checked, with the columns of its answer.
#[derive(Debug)]
pub struct Table<'s> {
    /// The columns.
    pub columns: Vec<Column>,
    /// The layer that the fids refer to, if there are any.
    pub vector: Option<Vector<'s>>,
    /// The CRS of the coordinates.
    pub crs: Option<&'s str>,
    query: Query<'s>,
    question: Question<'s>,
    included: Vec<usize>,
    names_raster: bool,
}

impl<'s> Table<'s> {
    /// `include` names fields to put after `fid`. One whose name is taken gets `_2` after it.
    pub fn new(query: Query<'s>, question: Question<'s>, include: &[String]) -> Result<Self> {
        if let Question::Join(range) | Question::Filter(range) | Question::Cells(range) | Question::Search(range) =
            &question
        {
            range.check()?;
        }
        query.checked_bbox()?;
        let rasters = match &question {
            Question::Zonal(zonal, _) => query.zonal_rasters(zonal)?,
            _ => vec![query.chosen_raster()?],
        };
        let vector = if matches!(question, Question::Search(_)) { None } else { Some(query.chosen_vector()?) };
        let (mut columns, mut included) = (own_columns(&question, &rasters), Vec::new());
        let after_fid = columns.iter().position(|column| column.name == "fid").map_or(0, |fid| fid + 1);
        for (vector, name) in vector.iter().flat_map(|vector| include.iter().map(move |name| (vector, name))) {
            let index = vector.field_index(name)?;
            let column = Column {
                name: free_name(name, &columns),
                column_type: ColumnType::Field(vector.fields()[index].field_type),
            };
            columns.insert(after_fid + included.len(), column);
            included.push(index);
        }
        let crs = rasters[0].store.crs().or(vector.and_then(|vector| vector.store.crs()));
        Ok(Self { columns, vector, crs, query, question, included, names_raster: rasters.len() > 1 })
    }

    /// Runs the query.
    pub fn rows(&self, sink: &mut RowSink) -> Result<()> {
        let query = &self.query;
        let mut rows =
            Rows { sink, included: &self.included, reader: self.vector.map(|vector| vector.reader()), latest: None };
        match &self.question {
            Question::Join(range) => query
                .join(*range)?
                .iter()
                .try_for_each(|found| rows.of_feature(found.fid, &[whole(found.fid), whole(found.cells)])),
            Question::Filter(range) => query.filter(*range)?.iter().try_for_each(|found| {
                let status = Datum::Text(if found.is_definitive { "definitive" } else { "probable" });
                rows.of_feature(found.fid, &[whole(found.fid), whole(found.cells), status])
            }),
            Question::Cells(range) => query.join_cells(*range, |fid, run| {
                cells(run).try_for_each(|(subject, [row, col, x, y, value])| {
                    rows.push(subject, fid, 1, &[whole(fid), row, col, x, y, value])
                })
            }),
            Question::Search(range) => {
                query.search(*range, |run| cells(run).try_for_each(|(subject, row)| (rows.sink)(subject, &row)))
            }
            Question::Highest(k) | Question::Lowest(k) => {
                let ranked =
                    if matches!(self.question, Question::Lowest(_)) { query.lowest(*k) } else { query.highest(*k) }?;
                ranked.iter().zip(1..).try_for_each(|(best, rank)| {
                    let (fid, value) = (best.fid, Datum::Number(best.value));
                    let row = [
                        whole(rank),
                        whole(fid),
                        value,
                        whole(best.row),
                        whole(best.col),
                        float(best.x),
                        float(best.y),
                    ];
                    rows.push(Subject::Feature(fid), fid, 2, &row)
                })
            }
            Question::Zonal(zonal, _) => query.zonal(zonal, |zone| {
                let mut row = Vec::with_capacity(self.columns.len());
                row.push(whole(zone.fid));
                row.extend(self.names_raster.then_some(Datum::Text(zone.raster)));
                if !zonal.with_categories {
                    row.extend(zone.values.iter().map(|value| value.map_or(Datum::Null, Datum::Number)));
                    return rows.of_feature(zone.fid, &row);
                }
                let shared = row.len();
                zone.categories.iter().try_for_each(|category| {
                    let fraction = if category.fraction.is_nan() { Datum::Null } else { float(category.fraction) };
                    row.splice(shared.., [Datum::Number(category.value), float(category.count), fraction]);
                    rows.of_feature(zone.fid, &row)
                })
            }),
        }
    }
}

fn own_columns(question: &Question, rasters: &[Raster]) -> Vec<Column> {
    let shared_type =
        Some(rasters[0].value_type()).filter(|&first| rasters.iter().all(|raster| raster.value_type() == first));
    let value = shared_type.map_or(FLOAT, ColumnType::Number);
    let position = [("row", WHOLE), ("col", WHOLE), ("x", FLOAT), ("y", FLOAT)];
    let named = match question {
        Question::Join(_) => vec![("fid", WHOLE), ("cells", WHOLE)],
        Question::Filter(_) => vec![("fid", WHOLE), ("cells", WHOLE), ("status", ColumnType::Text)],
        Question::Cells(_) => [&[("fid", WHOLE)], &position[..], &[("value", value)]].concat(),
        Question::Search(_) => [&position[..], &[("value", value)]].concat(),
        Question::Highest(_) | Question::Lowest(_) => {
            [&[("rank", WHOLE), ("fid", WHOLE), ("value", value)], &position[..]].concat()
        }
        Question::Zonal(zonal, names) => {
            let mut named = vec![("fid", WHOLE)];
            named.extend((rasters.len() > 1).then_some(("raster", ColumnType::Text)));
            let type_of = |stat: &Stat| match stat {
                Stat::Min | Stat::Max | Stat::Majority | Stat::Minority => value,
                Stat::Variety => WHOLE,
                _ => FLOAT,
            };
            match zonal.with_categories {
                true => named.extend([("value", value), ("count", FLOAT), ("frac", FLOAT)]),
                false => named.extend(names.iter().map(String::as_str).zip(zonal.stats.iter().map(type_of))),
            }
            named
        }
    };
    named.into_iter().fold(Vec::new(), |mut columns, (name, column_type)| {
        columns.push(Column { name: free_name(name, &columns), column_type });
        columns
    })
}

/// `name`, or the first of `name_2`, `name_3` and so on that no column has.
pub fn free_name(name: &str, columns: &[Column]) -> String {
    let mut names = [name.into()].into_iter().chain((2..).map(|number| format!("{name}_{number}")));
    names.find(|name| columns.iter().all(|column| column.name != *name)).unwrap_or_default()
}

fn whole(number: u64) -> Datum<'static> {
    Datum::Number(Value::Int(number as i64))
}

fn float(number: f64) -> Datum<'static> {
    Datum::Number(number.into())
}

fn cells(run: CellRun) -> impl Iterator<Item = (Subject, [Datum<'static>; 5])> {
    let cells = run.cols().zip(run.centres()).zip(run.values());
    cells.map(move |((col, [x, y]), value)| {
        (Subject::Cell([x, y]), [whole(run.row()), whole(col), float(x), float(y), Datum::Number(value)])
    })
}

/// Puts the included attributes into rows.
struct Rows<'a, 'k, 's> {
    sink: &'a mut RowSink<'k>,
    included: &'a [usize],
    reader: Option<FeatureReader<'s>>,
    latest: Option<(u64, Vec<Attribute>)>,
}

impl Rows<'_, '_, '_> {
    fn of_feature(&mut self, fid: u64, row: &[Datum]) -> Result<()> {
        self.push(Subject::Feature(fid), fid, 1, row)
    }

    /// The attributes go in before `row[position]`.
    fn push(&mut self, subject: Subject, fid: u64, position: usize, row: &[Datum]) -> Result<()> {
        let Some(reader) = self.reader.as_mut().filter(|_| !self.included.is_empty()) else {
            return (self.sink)(subject, row);
        };
        let (_, attributes) = match &mut self.latest {
            Some(latest) if latest.0 == fid => latest,
            stale => stale.insert((fid, reader.attributes(fid)?)),
        };
        let mut row = row.to_vec();
        row.splice(position..position, self.included.iter().map(|&field| Datum::Attribute(&attributes[field])));
        (self.sink)(subject, &row)
    }
}
