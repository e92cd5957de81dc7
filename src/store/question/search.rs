//! The rows of a search.

use super::answer::{Answer, Asked, CELL_POSITION, Heading, Rows, cell_rows, value_type};
use crate::model::error::Result;
use crate::query::CellRun;
use crate::store::weighing::Wanted;
use crate::store::{Query, Raster};

struct Search<'s> {
    raster: Raster<'s>,
    query: Query<'s>,
}

pub(super) fn answer<'s>(asked: Asked<'s>) -> Result<Box<dyn Answer + 's>> {
    let raster = asked.layers.raster()?;
    Ok(Box::new(Search { raster, query: asked.query_of_cells(&[raster])? }))
}

impl Answer for Search<'_> {
    fn heading(&self) -> Heading {
        Heading::of_cells(CELL_POSITION.into_iter().chain([("value", value_type(&[self.raster]))]))
    }

    fn rows(&self, out: &mut dyn Rows) -> Result<()> {
        let mut push = |run: CellRun| cell_rows(run).try_for_each(|(subject, data)| out.push(None, subject, &data));
        if !self.query.stages.has_conditions() {
            return self.query.search(self.query.stages.range, push);
        }
        self.query.plan(&[self.raster], Wanted { has_features: false, ..Wanted::CELLS })?.search_cells(&mut push)
    }
}
