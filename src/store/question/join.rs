//! The rows of a join.

use super::answer::{Answer, Asked, CELL_POSITION, FLOAT, Heading, Rows, WHOLE, cell_rows, float, value_type, whole};
use super::table::{ColumnType, Datum};
use crate::model::error::Result;
use crate::query::zonal::{Selected, Stat};
use crate::store::weighing::Wanted;
use crate::store::{Query, Raster};

struct Join<'s> {
    asked: Asked<'s>,
    raster: Raster<'s>,
    query: Query<'s>,
}

pub(super) fn answer<'s>(asked: Asked<'s>) -> Result<Box<dyn Answer + 's>> {
    let raster = asked.layers.raster()?;
    Ok(Box::new(Join { asked, raster, query: asked.query(&[raster])? }))
}

impl Answer for Join<'_> {
    fn heading(&self) -> Heading {
        let options = self.asked.options;
        if options.cells {
            let value = ("value", value_type(&[self.raster]));
            let weight = options.cell_weights.then_some(("weight", FLOAT));
            return Heading::of_features(CELL_POSITION.into_iter().chain([value]).chain(weight));
        }
        let status = options.on_boxes.then_some(("status", ColumnType::Text));
        let share = options.min_share.map(|_| ("share", FLOAT));
        Heading::of_features([("cells", WHOLE)].into_iter().chain(status).chain(share))
    }

    fn rows(&self, out: &mut dyn Rows) -> Result<()> {
        let options = self.asked.options;
        let is_plain = !self.query.stages.has_conditions() && options.min_share.is_none() && !options.cell_weights;
        if is_plain {
            return self.plain_rows(out);
        }
        if options.cells {
            return self.cell_rows(out);
        }
        for Selected { fid, cells, share } in self.select()? {
            match share {
                Some(share) => out.of_feature(fid, &[whole(cells), float(share)])?,
                None => out.of_feature(fid, &[whole(cells)])?,
            }
        }
        Ok(())
    }
}

impl Join<'_> {
    /// By a range of values alone.
    fn plain_rows(&self, out: &mut dyn Rows) -> Result<()> {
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

    fn select(&self) -> Result<Vec<Selected>> {
        let min_share = self.asked.options.min_share;
        let wanted = if min_share.is_some() { Wanted::stats(&[Stat::Share]) } else { Wanted::CELLS };
        self.query.plan(&[self.raster], wanted)?.select(min_share)
    }

    fn cell_rows(&self, out: &mut dyn Rows) -> Result<()> {
        let options = self.asked.options;
        let stats: &[Stat] = if options.min_share.is_some() { &[Stat::Share] } else { &[] };
        let wanted = Wanted { stats, uses_weights: options.cell_weights || !stats.is_empty(), ..Wanted::CELLS };
        self.query.plan(&[self.raster], wanted)?.list_cells(options.min_share, &mut |fid, run, weights| {
            for ((subject, [row, col, x, y, value]), &weight) in cell_rows(run).zip(weights) {
                let data = [row, col, x, y, value, float(weight)];
                out.push(Some(fid), subject, &data[..data.len() - usize::from(!options.cell_weights)])?;
            }
            Ok(())
        })
    }
}
