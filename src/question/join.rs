//! The rows of a join.

use super::answer::{Answer, CELL_POSITION, FLOAT, Heading, Rows, WHOLE, cell_rows, whole};
use super::swept::{Sought, status};
use super::table::ColumnType;
use super::timeline::Timeline;
use crate::model::error::Result;
use crate::query::Stat;
use crate::query::partial::Listing;
use crate::query::sweep::Request;

struct Join<'t>(&'t Timeline<'t>);

pub(super) fn answer<'t>(timeline: &'t Timeline<'t>) -> Result<Box<dyn Answer + 't>> {
    timeline.sole()?;
    Ok(Box::new(Join(timeline)))
}

impl Answer for Join<'_> {
    fn heading(&self) -> Heading {
        let options = self.0.asked.options;
        if options.cells {
            let weight = options.cell_weights.then_some(("weight", FLOAT));
            let own = CELL_POSITION.into_iter().chain([("value", self.0.value_type())]).chain(weight);
            return Heading::of_features(self.0.key_columns(), own);
        }
        let status = options.on_boxes.then_some(("status", ColumnType::Text));
        let share = options.min_share.map(|_| ("share", FLOAT));
        Heading::of_features(self.0.key_columns(), [("cells", WHOLE)].into_iter().chain(status).chain(share))
    }

    fn rows(&self, out: &mut dyn Rows) -> Result<()> {
        let options = self.0.asked.options;
        let uses_weights = options.min_share.is_some() || options.cell_weights;
        if self.0.is_plain() && !uses_weights && options.half.is_none() {
            return self.rows_by_trees(out);
        }
        let has_share = options.min_share.is_some() || (options.on_boxes && !options.cells);
        let listing = if options.cells { Listing::Cells } else { Listing::Nothing };
        let mut request = Request::of(Vec::from_iter(has_share.then_some(Stat::Share)), listing);
        request.least_share = Some(options.min_share.unwrap_or(0.0));
        self.0.sweep(Sought { request, uses_weights, has_features: true }, out)
    }
}

impl Join<'_> {
    /// With no weights to work out, the raster's tree and the R-tree are walked together.
    fn rows_by_trees(&self, out: &mut dyn Rows) -> Result<()> {
        let options = self.0.asked.options;
        let query = self.0.query_on_raster(true)?;
        if options.cells {
            return query.join_cells(options.range, |fid, run| {
                cell_rows(run).try_for_each(|(subject, data)| out.push(Some(fid), subject, &data))
            });
        }
        if options.on_boxes {
            let found = query.filter(options.range)?;
            return found
                .iter()
                .try_for_each(|found| out.of_feature(found.fid, &[whole(found.cells), status(found.is_definitive)]));
        }
        query.join(options.range)?.iter().try_for_each(|found| out.of_feature(found.fid, &[whole(found.cells)]))
    }
}
