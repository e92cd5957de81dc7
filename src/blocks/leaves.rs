//! One thread's recently decoded leaves of runs.

use super::{Blocks, Run, RunReader};
use crate::model::error::Result;
use crate::raster::{Place, Slots};
use crate::series::RunLeaf;

pub(crate) struct Leaves<'a> {
    pub reader: Box<dyn RunReader + 'a>,
    /// Each with the index of its run.
    kept: Slots<(usize, Box<RunLeaf>)>,
}

impl<'a> Leaves<'a> {
    pub fn new(blocks: &'a dyn Blocks) -> Self {
        Self { reader: blocks.reader(), kept: Slots::new(4) }
    }

    #[inline]
    pub fn get(&mut self, run: &Run, place: Place) -> Result<&RunLeaf> {
        let entry = match self.kept.find(place) {
            Some(entry) if self.kept.get(entry).0 == run.index => entry,
            _ => self.kept.insert(place, |(index, leaf)| {
                *index = run.index;
                self.reader.read(run, place, leaf)
            })?,
        };
        Ok(&self.kept.get(entry).1)
    }
}
