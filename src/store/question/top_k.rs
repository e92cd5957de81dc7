//! The rows of a top-K.

use super::answer::{Answer, Asked, CELL_POSITION, Heading, Rows, WHOLE, float, value_type, whole};
use super::table::{Column, Datum};
use super::zonal::stat_type;
use crate::model::error::Result;
use crate::query::zonal::{RankedBy, Stat};
use crate::query::{Extreme, Ranked};
use crate::store::weighing::Wanted;
use crate::store::{Query, Raster, ValueRange};

struct TopK<'s> {
    asked: Asked<'s>,
    k: usize,
    raster: Raster<'s>,
    query: Query<'s>,
}

pub(super) fn answer<'s>(asked: Asked<'s>, k: usize) -> Result<Box<dyn Answer + 's>> {
    let raster = asked.layers.raster()?;
    Ok(Box::new(TopK { asked, k, raster, query: asked.query(&[raster])? }))
}

/// Puts `rank` before `fid`.
pub(super) fn ranked(heading: Heading) -> Heading {
    Heading { before_fid: vec![Column::new("rank", WHOLE)], ..heading }
}

impl Answer for TopK<'_> {
    fn heading(&self) -> Heading {
        let value = value_type(&[self.raster]);
        ranked(match self.asked.options.by {
            Some(stat) => Heading::of_features([(&*stat.to_string(), stat_type(stat, value))]),
            None => Heading::of_features([("value", value)].into_iter().chain(CELL_POSITION)),
        })
    }

    fn rows(&self, out: &mut dyn Rows) -> Result<()> {
        if let Some(stat) = &self.asked.options.by {
            for (best, rank) in self.rank(Wanted::stats(std::slice::from_ref(stat)))?.iter().zip(1..) {
                out.of_feature(best.fid, &[whole(rank), Datum::Number(best.value)])?;
            }
            return Ok(());
        }
        for (best, rank) in self.best_cells()?.iter().zip(1..) {
            let value = Datum::Number(best.value);
            let data = [whole(rank), value, whole(best.row), whole(best.col), float(best.x), float(best.y)];
            out.of_feature(best.fid, &data)?;
        }
        Ok(())
    }
}

impl<'s> TopK<'s> {
    fn rank(&self, wanted: Wanted<'s>) -> Result<Vec<RankedBy>> {
        let extreme = if self.asked.options.lowest { Extreme::Lowest } else { Extreme::Highest };
        self.query.plan(&[self.raster], wanted)?.rank(self.k, extreme)
    }

    fn best_cells(&self) -> Result<Vec<Ranked>> {
        let options = self.asked.options;
        if !self.query.stages.has_conditions() && options.range == ValueRange::default() {
            return if options.lowest { self.query.lowest(self.k) } else { self.query.highest(self.k) };
        }
        let stats = if options.lowest { &[Stat::Min, Stat::MinX] } else { &[Stat::Max, Stat::MaxX] };
        let placed = |RankedBy { fid, value, cell }| {
            let (row, col) = cell?;
            let [x, y] = self.raster.tree.grid.centre(row, col);
            Some(Ranked { fid, value, row: row as u64, col: col as u64, x, y })
        };
        Ok(self.rank(Wanted { stats, ..Wanted::CELLS })?.into_iter().filter_map(placed).collect())
    }
}
