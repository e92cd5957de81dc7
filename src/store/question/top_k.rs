//! The rows of a top-K.

use super::answer::{Answer, Asked, CELL_POSITION, Heading, Rows, WHOLE, float, value_type, whole};
use super::table::{Column, Datum};
use super::unbuilt;
use crate::model::error::Result;
use crate::model::message::Setting;
use crate::store::{Query, Raster, ValueRange};

struct TopK<'s> {
    asked: Asked<'s>,
    k: usize,
    raster: Raster<'s>,
    query: Query<'s>,
}

pub(super) fn answer<'s>(asked: Asked<'s>, k: usize) -> Result<Box<dyn Answer + 's>> {
    if asked.options.by.is_some() || asked.layers.weights.is_some() {
        return Err(unbuilt(Setting::By));
    }
    if asked.options.range != ValueRange::default() {
        return Err(unbuilt(Setting::Min));
    }
    let raster = asked.layers.raster()?;
    Ok(Box::new(TopK { asked, k, raster, query: asked.query(&[raster])? }))
}

/// Puts `rank` before `fid`.
pub(super) fn ranked(heading: Heading) -> Heading {
    Heading { before_fid: vec![Column::new("rank", WHOLE)], ..heading }
}

impl Answer for TopK<'_> {
    fn heading(&self) -> Heading {
        ranked(Heading::of_features([("value", value_type(&[self.raster]))].into_iter().chain(CELL_POSITION)))
    }

    fn rows(&self, out: &mut dyn Rows) -> Result<()> {
        let found = if self.asked.options.lowest { self.query.lowest(self.k) } else { self.query.highest(self.k) }?;
        for (best, rank) in found.iter().zip(1..) {
            let value = Datum::Number(best.value);
            let data = [whole(rank), value, whole(best.row), whole(best.col), float(best.x), float(best.y)];
            out.of_feature(best.fid, &data)?;
        }
        Ok(())
    }
}
