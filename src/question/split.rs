//! What a cluster needs to split a question by tiles and by time. It serves the Python package, and is no promise.

use std::collections::HashMap;
use std::sync::Arc;

use super::Question;
use super::answer::Asked;
use super::calc::Calculated;
use super::layers::Named;
use super::operand::Operand;
use super::options::{Ask, Labels};
use super::timeline::Timeline;
use crate::expression::{Calc, Node};
use crate::model::error::{Error, Result};
use crate::model::grid::Grid;
use crate::model::monitor::Monitor;
use crate::model::time::Time;
use crate::model::time_axis::{Per, TimeAxis};
use crate::model::window::Window;
use crate::query::sweep::{Half, Mosaic, Written};

/// The layers that a question reads of its own store.
#[non_exhaustive]
pub struct Reads {
    /// Those that are the values, or that expressions name.
    pub values: Vec<String>,
    /// Weights, zones and conditions.
    pub sides: Vec<String>,
    /// An expression also names a raster that is elsewhere.
    pub computes_with_others: bool,
}

#[non_exhaustive]
pub struct TimeCuts {
    /// The time of the first step after each cut.
    pub starts: Vec<Time>,
    /// The most partial results that a tile gives for one feature, over all the time.
    pub partials: usize,
}

#[doc(hidden)]
impl Question<'_> {
    /// Works out a tile's partial results, for [`merging`](Self::merging). `corner` is the row and column of its first cell
    /// in the mosaic. The question must be for statistics, categories, a join with no cells, or a top-K by a statistic.
    pub fn partials(mut self, corner: [i64; 2]) -> Result<Vec<u8>> {
        let half = Arc::new(Half::tile(corner));
        let options = &mut self.options;
        options.half = Some(half.clone());
        // Only the mosaic can tell which features have their share or their rank, and it alone makes rows.
        options.min_share = options.min_share.map(|_| 0.0);
        if let Ask::TopK(k) = &mut options.ask {
            *k = usize::MAX;
        }
        // Given names may serve a condition.
        options.labels.take_if(|labels| matches!(labels, Labels::Own));
        options.wide = false;
        self.ask()?.rows(|_| Ok(()))?;
        Ok(half.take_written())
    }

    /// Answers from the [`partials`](Self::partials) that the same question gave on each tile. The question's own rasters
    /// must be those of any one tile, and none of their cells is read.
    ///
    /// The shape and the transform are those of the grid around all tiles. Each gap is a top, a left, a bottom and a right.
    pub fn merging(
        mut self,
        partials: impl IntoIterator<Item = impl AsRef<[u8]> + Send + Sync + 'static>,
        ([rows, cols], transform): ([u64; 2], [f64; 6]),
        gaps: &[[u64; 4]],
    ) -> Result<Self> {
        let grid = Grid::new(rows, cols, transform).ok_or_else(|| Error::argument("the tiles lie on no grid"))?;
        let gaps = gaps.iter().map(|&[top, left, bottom, right]| Window::of_ranges(top..bottom, left..right)).collect();
        let written = partials.into_iter().map(|bytes| Box::new(bytes) as Written).collect();
        self.options.half = Some(Arc::new(Half::Mosaic(Mosaic { grid, gaps, written })));
        Ok(self)
    }

    pub fn reads(self) -> Result<Reads> {
        let layers = self.layers()?;
        let is_result = |name: &str, calcs: &[Calc]| calcs.iter().any(|calc| calc.name == name);
        let has_results = layers.names()?.iter().any(|name| is_result(name, &layers.calcs));
        let mut all = if has_results { Vec::new() } else { layers.values()? };
        // A name may stand for several layers, or for a part of one.
        let calculated = Calculated::new(&layers, None, &Monitor::default())?;
        all.extend(calculated.inputs().filter_map(|input| input.cells));
        for (index, calc) in layers.calcs.iter().enumerate() {
            for name in calc.names().filter(|name| !is_result(name, &layers.calcs[..index])) {
                all.extend(layers.cells_called(name)?);
            }
        }
        let mut reads = Reads { values: Vec::new(), sides: Vec::new(), computes_with_others: false };
        for cells in all {
            if !std::ptr::eq(cells.store(), layers.base()) {
                reads.computes_with_others = true;
            } else if !reads.values.iter().any(|known| known == cells.name()) {
                reads.values.push(cells.name().into());
            }
        }
        for (_, named) in &layers.sides {
            if let Named::Layer(pick) = named
                && std::ptr::eq(layers.store_of(pick.holder), layers.base())
            {
                reads.sides.extend(pick.name.clone());
            }
        }
        Ok(reads)
    }

    /// Where the question's time can be cut, so that the parts give the rows of the whole. A cut comes before every
    /// `steps`th step of the series, or else at the next border of all the periods that are pooled or computed.
    pub fn time_cuts(self, steps: usize) -> Result<TimeCuts> {
        let options = &self.options;
        options.check(&self.given)?;
        let layers = self.given.resolve(options, false)?;
        let timeline = Timeline::new(Asked { layers: &layers, options }, &Monitor::default())?;
        let moments = timeline.moments.iter().map(|moments| moments.slots.len()).sum();
        let partials = if options.at.is_some() { timeline.values.len() } else { moments };
        let mut cuts = TimeCuts { starts: Vec::new(), partials };

        let over_time = options.calcs.iter().flat_map(|calc| &calc.nodes);
        let over_time = over_time.filter_map(|node| if let Node::OverTime(per, ..) = node { Some(*per) } else { None });
        let periods: Vec<Per> = over_time.chain(options.per).collect();
        // A row of the first two holds all its times.
        let is_whole = options.wide || options.at.is_some() || mixes_periods(&options.calcs);
        if is_whole || !timeline.values.iter().all(Operand::changes) {
            return Ok(cuts);
        }
        let given = timeline.values.iter().filter(|operand| !operand.is_result());
        let series = given.chain(timeline.inputs.iter().filter(|input| input.changes()));
        let axes = series.map(Operand::axis).collect::<Result<Vec<_>>>()?;
        // A part could miss one of several series that differ.
        let Some(Some((axis, chosen))) = axes.first().filter(|&first| axes.iter().all(|own| own == first)) else {
            return Ok(cuts);
        };
        let mut is_due = false;
        for step in chosen.clone().skip(1) {
            is_due |= step.is_multiple_of(steps);
            if is_due && starts_all(&periods, axis, step) {
                cuts.starts.push(axis.steps()[step].time);
                is_due = false;
            }
        }
        Ok(cuts)
    }
}

/// Whether some moment between a step and the one before is a border of every kind of period.
fn starts_all(periods: &[Per], axis: &TimeAxis, step: usize) -> bool {
    let start = |per: &Per, time: Time| per.around(time).map(|period| period.time);
    let starts: Option<Vec<Time>> = periods.iter().map(|per| start(per, axis.local_time(step))).collect();
    starts.is_some_and(|starts| {
        starts.into_iter().min_by_key(|time| time.seconds()).is_none_or(|border| {
            border.seconds() > axis.local_time(step - 1).seconds()
                && periods.iter().all(|per| start(per, border) == Some(border))
        })
    })
}

/// Whether results of two kinds of period meet cell by cell. Their result has the times of the one with more steps, and
/// that may be the other one in a part of the time.
fn mixes_periods(calcs: &[Calc]) -> bool {
    let mut of_results: HashMap<&str, Option<Per>> = HashMap::new();
    for calc in calcs {
        let periods_in = |root: usize| {
            let period = |node: usize| match &calc.nodes[node] {
                Node::OverTime(per, ..) => Some(*per),
                Node::Name(name) => of_results.get(&**name).copied().flatten(),
                _ => None,
            };
            let mut periods = Vec::from_iter(calc.pointwise_nodes(root).into_iter().filter_map(period));
            periods.dedup();
            periods
        };
        let is_mixed = |node: &Node| matches!(node, Node::OverTime(_, _, inner) if periods_in(*inner).len() > 1);
        let own = periods_in(calc.root());
        if own.len() > 1 || calc.nodes.iter().any(is_mixed) {
            return true;
        }
        of_results.insert(&calc.name, own.first().copied());
    }
    false
}
