//! The last stage of every answer: it puts `fid` and the included fields into the rows.

use super::answer::{ColumnRun, Rows, whole};
use super::table::{Datum, Row, Subject};
use crate::model::attribute::Attribute;
use crate::model::error::Result;
use crate::store::FeatureReader;

/// Takes a table's finished rows.
pub(super) trait Sink {
    fn row(&mut self, row: Row) -> Result<()>;

    /// Takes `len` rows, column by column.
    fn runs(&mut self, fid: u64, len: usize, columns: &[ColumnRun]) -> Result<()> {
        self.each_row_of(fid, len, columns)
    }

    /// Takes them one row at a time.
    fn each_row_of(&mut self, fid: u64, len: usize, columns: &[ColumnRun]) -> Result<()> {
        ColumnRun::each_row(len, columns, |data| self.row(Row { fid: Some(fid), subject: Subject::Feature(fid), data }))
    }
}

impl<F: FnMut(Row) -> Result<()>> Sink for F {
    fn row(&mut self, row: Row) -> Result<()> {
        self(row)
    }
}

pub(super) struct WithFields<'a, 's, S> {
    sink: &'a mut S,
    /// How many of the answer's columns come before `fid`.
    before_fid: usize,
    /// Groups have none.
    shows_fid: bool,
    fields: &'a [usize],
    latest: LatestFeature<'s>,
    /// Empty between rows, and kept for its allocation.
    spare: Vec<Datum<'static>>,
}

/// A feature may have many rows, and its attributes are read once.
struct LatestFeature<'s> {
    /// `None` if no field is shown.
    reader: Option<FeatureReader<'s>>,
    fid: Option<u64>,
    shown: Vec<Attribute>,
}

impl LatestFeature<'_> {
    fn attributes(&mut self, fid: u64, fields: &[usize]) -> Result<&[Attribute]> {
        /// Version 1 reads a whole record for each field.
        const MOST_READ_SINGLY: usize = 4;
        let Some(reader) = self.reader.as_mut().filter(|_| self.fid != Some(fid)) else { return Ok(&self.shown) };
        self.shown.clear();
        if fields.len() <= MOST_READ_SINGLY {
            for &field in fields {
                self.shown.push(reader.features.attribute(fid as u32, field)?);
            }
        } else {
            let all = reader.attributes(fid)?;
            self.shown.extend(fields.iter().map(|&field| all[field].clone()));
        }
        self.fid = Some(fid);
        Ok(&self.shown)
    }
}

impl<'a, 's, S: Sink> WithFields<'a, 's, S> {
    pub fn new(
        sink: &'a mut S,
        before_fid: usize,
        shows_fid: bool,
        fields: &'a [usize],
        reader: Option<FeatureReader<'s>>,
    ) -> Self {
        let latest = LatestFeature { reader, fid: None, shown: Vec::new() };
        Self { sink, before_fid, shows_fid, fields, latest, spare: Vec::new() }
    }
}

impl<S: Sink> Rows for WithFields<'_, '_, S> {
    fn push(&mut self, fid: Option<u64>, subject: Subject, data: &[Datum]) -> Result<()> {
        let Some(fid) = fid else { return self.sink.row(Row { fid, subject, data }) };
        let attributes = self.latest.attributes(fid, self.fields)?;
        let (before, after) = data.split_at(self.before_fid);
        let mut row: Vec<Datum> = std::mem::take(&mut self.spare);
        for &datum in before {
            row.push(datum);
        }
        if self.shows_fid {
            row.push(whole(fid));
        }
        for attribute in attributes {
            row.push(Datum::Attribute(attribute));
        }
        for &datum in after {
            row.push(datum);
        }
        self.sink.row(Row { fid: Some(fid), subject, data: &row })?;
        self.spare = emptied(row);
        Ok(())
    }

    fn runs_of_feature(&mut self, fid: u64, len: usize, columns: &[ColumnRun]) -> Result<()> {
        let attributes = self.latest.attributes(fid, self.fields)?;
        let (before, after) = columns.split_at(self.before_fid);
        let mut runs = before.to_vec();
        runs.extend(self.shows_fid.then_some(ColumnRun::Same(whole(fid))));
        runs.extend(attributes.iter().map(|attribute| ColumnRun::Same(Datum::Attribute(attribute))));
        runs.extend(after);
        self.sink.runs(fid, len, &runs)
    }
}

/// The same allocation, for data that borrow from elsewhere.
fn emptied<'to>(mut row: Vec<Datum>) -> Vec<Datum<'to>> {
    row.clear();
    row.into_iter().map(|_| Datum::Null).collect()
}
