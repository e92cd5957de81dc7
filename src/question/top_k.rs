//! The rows of a top-K: K distinct features, each at its best step or period.

use super::answer::{Answer, CELL_POSITION, Heading, Rows, WHOLE, float, whole};
use super::swept::Sought;
use super::table::{Column, Datum};
use super::timeline::Timeline;
use super::zonal::stat_type;
use crate::model::error::Result;
use crate::query::partial::Listing;
use crate::query::sweep::{Entrant, Request};
use crate::query::{Extreme, Stat};
use crate::store::ValueRange;

struct TopK<'t> {
    timeline: &'t Timeline<'t>,
    k: usize,
}

pub(super) fn answer<'t>(timeline: &'t Timeline<'t>, k: usize) -> Result<Box<dyn Answer + 't>> {
    timeline.sole()?;
    Ok(Box::new(TopK { timeline, k }))
}

impl Answer for TopK<'_> {
    fn heading(&self) -> Heading {
        let (keys, value) = (self.timeline.key_columns(), self.timeline.value_type());
        let heading = match self.timeline.asked.options.by {
            Some(stat) => Heading::of_features(keys, [(&*stat.to_string(), stat_type(stat, value))]),
            None => Heading::of_features(keys, [("value", value)].into_iter().chain(CELL_POSITION)),
        };
        Heading { before_fid: vec![Column::new("rank", WHOLE)], ..heading }
    }

    fn rows(&self, out: &mut dyn Rows) -> Result<()> {
        let timeline = self.timeline;
        let options = timeline.asked.options;
        if timeline.is_plain() && options.by.is_none() && options.range == ValueRange::default() {
            return self.rows_by_trees(out);
        }
        if timeline.warn_if_empty() {
            return Ok(());
        }
        let (extreme, of_cell) = if options.lowest {
            (Extreme::Lowest, [Stat::Min, Stat::MinX])
        } else {
            (Extreme::Highest, [Stat::Max, Stat::MaxX])
        };
        let request = Request::of(options.by.map_or(of_cell.to_vec(), |stat| vec![stat]), Listing::Nothing);
        let plan = timeline.plan(Sought { request, uses_weights: options.by.is_some(), has_features: true })?;
        for (Entrant { fid, slot, value, cell }, rank) in plan.rank(self.k, extreme)?.into_iter().zip(1..) {
            let mut data = vec![whole(rank)];
            data.extend(timeline.time_column().map(|_| timeline.time(timeline.slots[slot as usize].seconds)));
            data.extend(timeline.key_of(slot).place());
            data.push(Datum::Number(value));
            if let Some(cell) = cell.filter(|_| options.by.is_none()) {
                data.extend([
                    whole(cell.row as u64),
                    whole(cell.col as u64),
                    float(cell.centre[0]),
                    float(cell.centre[1]),
                ]);
            }
            out.of_feature(fid.into(), &data)?;
        }
        Ok(())
    }
}

impl TopK<'_> {
    /// With no weights to work out, the raster's tree and the R-tree are walked together.
    fn rows_by_trees(&self, out: &mut dyn Rows) -> Result<()> {
        let query = self.timeline.query_on_raster(true)?;
        let ranked = if self.timeline.asked.options.lowest { query.lowest(self.k) } else { query.highest(self.k) }?;
        for (best, rank) in ranked.iter().zip(1..) {
            let value = Datum::Number(best.value);
            out.of_feature(
                best.fid,
                &[whole(rank), value, whole(best.row), whole(best.col), float(best.x), float(best.y)],
            )?;
        }
        Ok(())
    }
}
