//! Shapefiles: the .shp, with whichever of its .shx, .dbf, .prj and .cpg are there.
//! Parsed here, so that every count is checked and a deleted row takes its shape with it.

mod dbf;
mod lone_table;
mod rings;
mod shape;

use std::fs::File;
use std::io::{BufReader, Read};
use std::path::Path;

use self::dbf::Dbf;
pub(crate) use self::lone_table::read_dbf;
use super::Input;
use super::fields::GrowingField;
use crate::model::attribute::Field;
use crate::model::error::{AtPath, Error, Result};
use crate::model::message::{Setting, message};
use crate::model::source::{Feature, FeatureSource};

const HEADER_BYTES: u64 = 100;
/// A record's header, and an entry of the index, are two big-endian words.
const PAIR_BYTES: u64 = 8;

pub(super) struct Shapefile {
    input: Input,
    crs: Option<String>,
    shapes: ShapeFile,
    /// Editors move records and leave the old bytes behind, so the index decides where there is one.
    index: Option<ShapeFile>,
    table: Option<Dbf>,
}

/// A .shp or .shx.
struct ShapeFile {
    file: BufReader<File>,
    position: u64,
    length: u64,
}

impl ShapeFile {
    fn open(path: &Path, input: &Input) -> Result<Self> {
        let file = File::open(path).at(path)?;
        let length = file.metadata().at(path)?.len();
        let mut part = Self { file: BufReader::with_capacity(1 << 16, file), position: 0, length };
        let mut header = Vec::new();
        part.read(0, HEADER_BYTES, &mut header, input)?;
        let claimed = 2 * u64::from(u32::from_be_bytes(header.as_chunks().0[6]));
        if claimed > length && input.sidecar("shx").is_none() {
            return Err(input.damaged("the Shapefile is cut short"));
        }
        Ok(part)
    }

    fn read(&mut self, offset: u64, length: u64, out: &mut Vec<u8>, input: &Input) -> Result<()> {
        if offset + length > self.length {
            return Err(input.damaged("the Shapefile is cut short, or a record claims more bytes than it has"));
        }
        out.resize(length as usize, 0);
        self.file.seek_relative(offset as i64 - self.position as i64).at(&input.name)?;
        self.position = offset + length;
        self.file.read_exact(out).at(&input.name)
    }

    /// The next two words, in bytes, or none at the end.
    fn next_pair(&mut self, scratch: &mut Vec<u8>, input: &Input) -> Result<Option<[u64; 2]>> {
        self.pair_at(self.position, scratch, input)
    }

    fn pair_at(&mut self, offset: u64, scratch: &mut Vec<u8>, input: &Input) -> Result<Option<[u64; 2]>> {
        if offset + PAIR_BYTES > self.length {
            return Ok(None);
        }
        self.read(offset, PAIR_BYTES, scratch, input)?;
        Ok(Some([0, 1].map(|word| 2 * u64::from(u32::from_be_bytes(scratch.as_chunks().0[word])))))
    }
}

impl Shapefile {
    pub fn open(input: Input) -> Result<Self> {
        let shapes = ShapeFile::open(&input.path, &input)?;
        let index = input.sidecar("shx").map(|path| ShapeFile::open(&path, &input)).transpose()?;
        let table = input.sidecar("dbf").map(|path| Dbf::open(&path, &input)).transpose()?;
        if table.is_none() {
            input.warn("there is no .dbf beside it, so its features have no attributes");
        }
        Ok(Self { crs: input.prj()?, input, shapes, index, table })
    }

    /// Reads the next record into `content`. False at the end.
    fn next_record(&mut self, content: &mut Vec<u8>) -> Result<bool> {
        let Some(index) = &mut self.index else {
            // Zeros are padding after the last record.
            let header = self.shapes.next_pair(content, &self.input)?;
            let Some([_, length]) = header.filter(|&[_, length]| length > 0) else { return Ok(false) };
            return self.shapes.read(self.shapes.position, length, content, &self.input).map(|()| true);
        };
        let Some([offset, length]) = index.next_pair(content, &self.input)? else { return Ok(false) };
        match (offset, length) {
            (HEADER_BYTES.., _) => self.read_listed(offset, length, content)?,
            (_, 0) => content.clear(),
            _ => return Err(self.input.refuse("its .shx is damaged", "remove the .shx, which is not needed")),
        }
        Ok(true)
    }

    /// Reads the record that the index puts at `offset`. Some writers miscount its length in the index, and some in
    /// the record's own header, so where the two differ, the one that holds a whole shape is taken.
    fn read_listed(&mut self, offset: u64, listed: u64, content: &mut Vec<u8>) -> Result<()> {
        let own = self.shapes.pair_at(offset, content, &self.input)?.map_or(listed, |[_, length]| length);
        let start = offset + PAIR_BYTES;
        if own != listed {
            for length in [own.min(listed), own.max(listed)] {
                if length > 0 && start + length <= self.shapes.length {
                    self.shapes.read(start, length, content, &self.input)?;
                    if shape::geometry(content).is_ok() {
                        return Ok(());
                    }
                }
            }
        }
        self.shapes.read(start, listed, content, &self.input)
    }

    fn mismatch(&self, comparison: &str) -> Error {
        self.input.damaged(format!("its .dbf has {comparison} rows than it has shapes, so they cannot be paired"))
    }
}

impl FeatureSource for Shapefile {
    fn crs(&self) -> Option<&str> {
        self.crs.as_deref()
    }

    fn len_hint(&self) -> Option<u64> {
        self.table.as_ref().map(|table| table.rows)
    }

    fn read(&mut self, sink: &mut dyn FnMut(Feature) -> Result<()>) -> Result<Vec<Field>> {
        let mut records = 0;
        let mut fid = 0;
        let mut bytes = 0;
        let mut content = Vec::new();
        while self.next_record(&mut content)? {
            bytes += content.len() as u64;
            if bytes > 2 * self.shapes.length {
                return Err(self
                    .input
                    .refuse("its .shx lists records that overlap", "remove the .shx, which is not needed"));
            }
            let row = match &mut self.table {
                Some(table) if records < table.rows => table.next_row(&self.input)?,
                Some(table) if !table.fields.is_empty() => return Err(self.mismatch("fewer")),
                _ => Some(Vec::new()),
            };
            records += 1;
            if let Some(attributes) = row {
                let geometry = shape::geometry(&content).map_err(|cause| self.input.bad_feature(fid, cause))?;
                sink(Feature { geometry, attributes })?;
                fid += 1;
            }
        }
        let Some(table) = &self.table else { return Ok(Vec::new()) };
        if records < table.rows {
            return Err(self.mismatch("more"));
        }
        if table.replaced_text {
            let text = "some text is not valid in its encoding and was replaced; give the right one with ";
            self.input.warn(message![text, Setting::Encoding]);
        }
        Ok(table.fields.iter().map(GrowingField::grown).collect())
    }
}
