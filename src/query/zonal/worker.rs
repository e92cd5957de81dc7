//! Works out the statistics of one feature after another, on one thread.

use super::distribution::Distribution;
use super::tally::{FirstCell, Selection, Totals};
use super::weigher::Weigher;
use super::{Category, Emptiness, Notes, Stat, ZonalQuery, ZonalRaster};
use crate::cover::{Coverer, Rule};
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::model::shape::Shape;
use crate::query::footprint::Footprint;
use crate::raster::Cursor;
use crate::vector::Features;

/// The rows of a run of features.
#[derive(Default)]
pub(super) struct Chunk {
    /// Row by row, one for each statistic.
    pub values: Vec<Option<Value>>,
    pub categories: Vec<Category>,
    /// One for each row.
    pub category_ends: Vec<usize>,
    pub notes: Notes,
}

/// A feature's cover on one grid, which all the rasters on that grid share.
struct GridCover<'q> {
    raster: &'q ZonalRaster<'q>,
    coverer: Coverer<'q>,
    footprint: Footprint,
    /// Why there would be no valid cell.
    emptiness: Emptiness,
    outside: f64,
}

struct RasterState<'q> {
    raster: &'q ZonalRaster<'q>,
    grid: usize,
    cursor: Cursor<'q>,
    weigher: Option<Weigher<'q>>,
    totals: Totals<'q>,
}

pub(super) struct Worker<'q> {
    query: &'q ZonalQuery<'q>,
    features: Features<'q>,
    grids: Vec<GridCover<'q>>,
    rasters: Vec<RasterState<'q>>,
    distribution: Option<Distribution>,
}

impl<'q> Worker<'q> {
    pub fn new(query: &'q ZonalQuery<'q>) -> Self {
        let stats = query.stats;
        let with_scatter = stats.contains(&Stat::Stdev) || stats.contains(&Stat::Variance);
        let mut grids: Vec<GridCover> = Vec::new();
        let state = |raster: &'q ZonalRaster<'q>| {
            let grid = grids
                .iter()
                .position(|known| known.raster.side.frame.places_as(&raster.side.frame))
                .unwrap_or_else(|| {
                    let (coverer, footprint) = (Coverer::new(&raster.side.frame), Footprint::default());
                    grids.push(GridCover {
                        raster,
                        coverer,
                        footprint,
                        emptiness: Emptiness::NoGeometry,
                        outside: 0.0,
                    });
                    grids.len() - 1
                });
            let totals = Totals::new(&raster.side.tree.keys, with_scatter);
            RasterState { raster, grid, cursor: raster.side.cursor(), weigher: raster.weighting.weigher(), totals }
        };
        let rasters = query.rasters.iter().map(state).collect();
        let needs_every_value = stats.iter().any(|stat| stat.needs_every_value());
        let distribution = Distribution::new(
            stats.iter().filter_map(|stat| stat.quantile()),
            needs_every_value,
            query.with_categories,
        );
        Self { query, features: query.vector.features(), grids, rasters, distribution }
    }

    pub fn run(&mut self, fids: impl Iterator<Item = u32>, check: &dyn Fn() -> Result<()>) -> Result<Chunk> {
        let mut chunk = Chunk::default();
        chunk.values.reserve(fids.size_hint().0 * self.rasters.len() * self.query.stats.len());
        for fid in fids {
            check()?;
            let shape = self.features.shape(fid)?;
            let estimated =
                self.grids.iter_mut().map(|grid| grid.cover(shape, self.query)).fold(false, |any, is| any | is);
            chunk.notes.estimated += u64::from(estimated);
            for raster in &mut self.rasters {
                raster.push_row(&self.grids[raster.grid], self.query.stats, self.distribution.as_mut(), &mut chunk)?;
            }
            if self.rasters.iter().all(|raster| raster.totals.valid_cells == 0) {
                self.grids.iter().map(|grid| grid.emptiness).max().inspect(|&why| chunk.notes.empty[why as usize] += 1);
            }
        }
        Ok(chunk)
    }
}

impl GridCover<'_> {
    /// Says whether `outside` had to be estimated.
    fn cover(&mut self, shape: &Shape, query: &ZonalQuery) -> bool {
        let (rule, weighting) = (query.vector.rule, &self.raster.weighting);
        self.footprint.cover(&mut self.coverer, shape, rule);
        let row_area = |row| weighting.row_area(row);
        let whole = query
            .stats
            .contains(&Stat::Outside)
            .then(|| self.coverer.whole_weight(shape, rule, weighting.is_curved().then_some(&row_area)))
            .flatten();
        self.outside = whole.as_ref().map_or(0.0, |whole| {
            let inside: f64 =
                self.coverer.cover(shape, rule).iter().map(|span| span.total_weight() * row_area(span.row)).sum();
            // What is left of two equal sums is rounding.
            Some(whole.weight - inside).filter(|&rest| rest > 1e-11 * inside).unwrap_or(0.0)
        });
        self.emptiness = match rule {
            _ if !self.footprint.is_empty() => Emptiness::OnlyNodata,
            _ if shape.vertices.is_empty() => Emptiness::NoGeometry,
            Rule::Center if !self.coverer.cover(shape, Rule::Touched).is_empty() => Emptiness::TooSmall,
            _ => Emptiness::OffRaster,
        };
        whole.is_some_and(|whole| whole.is_estimate)
    }
}

impl RasterState<'_> {
    fn push_row(
        &mut self,
        cover: &GridCover,
        stats: &[Stat],
        mut distribution: Option<&mut Distribution>,
        chunk: &mut Chunk,
    ) -> Result<()> {
        let (tree, factor) = (self.cursor.tree, self.raster.weighting.factor * cover.footprint.scale);
        let mut selection =
            Selection { cursor: &mut self.cursor, weigher: self.weigher.as_mut(), footprint: &cover.footprint };
        self.totals.clear();
        selection.tally(&mut self.totals)?;
        let Totals { mut moments, extremes, valid_cells, nodata_weight, .. } = self.totals;
        if self.totals.with_scatter
            && valid_cells > 0
            && let Some(keys) = tree.keys.relative_to(extremes.low)
        {
            let mut relative = Totals::new(&keys, true);
            selection.tally(&mut relative)?;
            moments.scatter = relative.moments.scatter;
        }
        if let Some(distribution) = &mut distribution {
            distribution.fill(&mut selection, extremes, valid_cells, moments.weight)?;
        }

        let (keys, distribution, has_weight) = (&tree.keys, distribution.as_deref(), moments.weight != 0.0);
        let float = |number: f64| Some(Value::Float64(number));
        let value_of_number = |number: f64| Value::Float64(keys.sum_of_values(number, 1.0));
        let is_constant = extremes.low == extremes.high;
        let variance = || if is_constant { 0.0 } else { keys.rescale(keys.rescale(moments.scatter / moments.weight)) };
        let mut centres = [None; 2];
        let mut centre = |end: usize, axis: usize| -> Result<Option<Value>> {
            if centres[end].is_none() {
                let mut first = FirstCell { key: [extremes.low, extremes.high][end], found: None };
                selection.tally(&mut first)?;
                centres[end] = first.found.map(|(row, col)| tree.grid.centre(row, col));
            }
            Ok(centres[end].and_then(|centre| float(centre[axis])))
        };
        let mut quantiles = distribution.iter().flat_map(|distribution| &distribution.quantiles);
        for stat in stats {
            chunk.values.push(match stat {
                Stat::Count => float(moments.weight * factor),
                Stat::Sum => float(keys.sum_of_values(moments.sum, moments.weight) * factor),
                Stat::Nodata => float(nodata_weight * factor),
                Stat::Outside => float(cover.outside * factor),
                Stat::Variety => distribution.map(|distribution| Value::Int(distribution.variety as i64)),
                _ if valid_cells == 0 => None,
                Stat::Min => Some(keys.value(extremes.low)),
                Stat::Max => Some(keys.value(extremes.high)),
                Stat::MinX => centre(0, 0)?,
                Stat::MinY => centre(0, 1)?,
                Stat::MaxX => centre(1, 0)?,
                Stat::MaxY => centre(1, 1)?,
                Stat::Majority => {
                    distribution.and_then(|distribution| distribution.majority).map(|(key, _)| keys.value(key))
                }
                Stat::Minority => {
                    distribution.and_then(|distribution| distribution.minority).map(|(key, _)| keys.value(key))
                }
                _ if !has_weight => None,
                // Equal cells have their own value as their mean, whatever the rounding of the sums.
                Stat::Mean => Some(value_of_number(if is_constant {
                    keys.number(extremes.low)
                } else {
                    moments.sum / moments.weight
                })),
                Stat::Variance => float(variance()),
                Stat::Stdev => float(variance().sqrt()),
                Stat::Median | Stat::Percentile(_) => {
                    let pair = quantiles.next().and_then(|quantile| quantile.keys);
                    pair.map(|[low, high]| value_of_number(keys.number(low).midpoint(keys.number(high))))
                }
            });
        }
        let categories = distribution.and_then(|distribution| distribution.categories.as_deref()).unwrap_or_default();
        let total: f64 = categories.iter().map(|category| category.1).sum();
        let category = |&(key, weight): &(i64, f64)| Category {
            value: keys.value(key),
            count: weight * factor,
            fraction: weight / total,
        };
        chunk.categories.extend(categories.iter().map(category));
        chunk.category_ends.push(chunk.categories.len());
        Ok(())
    }
}
