//! The rows of a search.

use super::answer::{Answer, Asked, CELL_POSITION, Heading, Rows, cell_rows, value_type};
use crate::model::error::Result;
use crate::store::{Query, Raster, ValueRange};

struct Search<'s> {
    raster: Raster<'s>,
    query: Query<'s>,
    range: ValueRange,
}

pub(super) fn answer<'s>(asked: Asked<'s>) -> Result<Box<dyn Answer + 's>> {
    let raster = asked.layers.raster()?;
    Ok(Box::new(Search { raster, query: asked.query_of_cells(&[raster])?, range: asked.options.range }))
}

impl Answer for Search<'_> {
    fn heading(&self) -> Heading {
        Heading::of_cells(CELL_POSITION.into_iter().chain([("value", value_type(&[self.raster]))]))
    }

    fn rows(&self, out: &mut dyn Rows) -> Result<()> {
        self.query
            .search(self.range, |run| cell_rows(run).try_for_each(|(subject, data)| out.push(None, subject, &data)))
    }
}
