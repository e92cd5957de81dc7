//! The rows of a join.

use super::answer::{Answer, Asked, CELL_POSITION, Heading, Rows, WHOLE, cell_rows, value_type, whole};
use super::table::{ColumnType, Datum};
use super::unbuilt;
use crate::model::error::Result;
use crate::model::message::Setting;
use crate::store::{Query, Raster};

struct Join<'s> {
    asked: Asked<'s>,
    raster: Raster<'s>,
    query: Query<'s>,
}

pub(super) fn answer<'s>(asked: Asked<'s>) -> Result<Box<dyn Answer + 's>> {
    if asked.options.min_share.is_some() {
        return Err(unbuilt(Setting::MinShare));
    }
    if asked.options.cell_weights || asked.layers.weights.is_some() {
        return Err(unbuilt(Setting::CellWeights));
    }
    let raster = asked.layers.raster()?;
    Ok(Box::new(Join { asked, raster, query: asked.query(&[raster])? }))
}

impl Answer for Join<'_> {
    fn heading(&self) -> Heading {
        let options = self.asked.options;
        if options.cells {
            return Heading::of_features(CELL_POSITION.into_iter().chain([("value", value_type(&[self.raster]))]));
        }
        let status = options.on_boxes.then_some(("status", ColumnType::Text));
        Heading::of_features([("cells", WHOLE)].into_iter().chain(status))
    }

    fn rows(&self, out: &mut dyn Rows) -> Result<()> {
        let options = self.asked.options;
        if options.cells {
            return self.query.join_cells(options.range, |fid, run| {
                cell_rows(run).try_for_each(|(subject, data)| out.push(Some(fid), subject, &data))
            });
        }
        if options.on_boxes {
            for found in self.query.filter(options.range)? {
                let status = if found.is_definitive { "definitive" } else { "probable" };
                out.of_feature(found.fid, &[whole(found.cells), Datum::Text(status)])?;
            }
        } else {
            for found in self.query.join(options.range)? {
                out.of_feature(found.fid, &[whole(found.cells)])?;
            }
        }
        Ok(())
    }
}
