//! The rows of a search.

use super::answer::{Answer, CELL_POSITION, Heading, Rows, cell_rows};
use super::swept::Sought;
use super::timeline::Timeline;
use crate::model::error::Result;
use crate::query::CellRun;
use crate::query::partial::Listing;
use crate::query::sweep::Request;

struct Search<'t>(&'t Timeline<'t>);

pub(super) fn answer<'t>(timeline: &'t Timeline<'t>) -> Result<Box<dyn Answer + 't>> {
    timeline.sole()?;
    Ok(Box::new(Search(timeline)))
}

impl Answer for Search<'_> {
    fn heading(&self) -> Heading {
        Heading::of_cells(self.0.key_columns(), CELL_POSITION.into_iter().chain([("value", self.0.value_type())]))
    }

    fn rows(&self, out: &mut dyn Rows) -> Result<()> {
        if self.0.is_plain() {
            let push = |run: CellRun| cell_rows(run).try_for_each(|(subject, data)| out.push(None, subject, &data));
            return self.0.query_on_raster(false)?.search(self.0.asked.options.range, push);
        }
        let request = Request { least_share: Some(0.0), ..Request::of(Vec::new(), Listing::Cells) };
        self.0.sweep(Sought { request, uses_weights: false, has_features: false }, out)
    }
}
