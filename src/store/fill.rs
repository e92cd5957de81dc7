//! Looks in a store's trees for values that mark missing cells, but that no nodata masks.
//!
//! A raster whose extremes are no usual fill values costs nothing. Any other costs a few nodes and leaves.

use std::ops::Range;
use std::path::Path;

use super::series::CellLayer;
use super::{Raster, Store};
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::model::fill::{Ends, Fill};
use crate::model::monitor::Monitor;
use crate::query::doubts;
use crate::raster::{KeyMap, KeyRange};
use crate::support::cpu::ones;

/// How many nodes and leaves are searched for values near a suspect, and how many steps of a series are tried.
const MOST_PLACES: usize = 64;
const MOST_STEPS: usize = 32;

/// A likely fill value that `takes_part`, in a raster or in these `steps` of a series.
pub(crate) fn find(cells: CellLayer, steps: Range<u64>, takes_part: impl Fn(Value) -> bool) -> Result<Option<Fill>> {
    let in_raster = |raster: Raster| {
        let ends = ends_of(raster)?;
        let mut fills = ends.fills().map(|stored| Fill { stored, value: raster.tree.keys.scaled(stored) });
        Ok(fills.find(|fill| takes_part(fill.value)))
    };
    let series = match cells {
        CellLayer::Raster(raster) => return in_raster(raster),
        CellLayer::Series(series) => series,
    };
    let mut runs = series.reader().runs_of(&steps)?;
    runs.retain(|run| extremes(&run.keys, run.present_keys(), run.packing.nodata).has_suspect());
    for step in runs.iter().flat_map(|run| run.steps()).filter(|step| steps.contains(step)).take(MOST_STEPS) {
        if let Some(fill) = in_raster(series.step(step)?)? {
            return Ok(Some(fill));
        }
    }
    Ok(None)
}

fn extremes(keys: &KeyMap, present: Option<KeyRange>, nodata: Option<Value>) -> Ends {
    let mut ends = Ends::new(nodata);
    present.into_iter().flat_map(|range| [range.low, range.high]).for_each(|key| ends.add(keys.stored(key)));
    ends
}

/// Goes down the nodes that hold an extreme among other values, until one of those clears it of suspicion.
fn ends_of(raster: Raster) -> Result<Ends> {
    let keys = &raster.tree.keys;
    let present = raster.tree.present_keys();
    let mut ends = extremes(keys, present, raster.spec().nodata);
    let Some(KeyRange { low, high }) = present.filter(|range| range.low < range.high && ends.has_suspect()) else {
        return Ok(ends);
    };
    let mut cursor = raster.cursor();
    let mut places = vec![raster.tree.root_place()];
    for _ in 0..MOST_PLACES {
        let Some(place) = places.pop().filter(|_| ends.has_suspect()) else { break };
        if place.step == 0 {
            let leaf = cursor.leaf(place)?;
            leaf.valid.cells().for_each(|cell| ends.add(keys.stored(leaf.key(cell))));
            continue;
        }
        let children = cursor.children(place)?;
        for index in ones(children.present) {
            let node = children.get(index);
            ends.add(keys.stored(node.min));
            ends.add(keys.stored(node.max));
            if node.min < node.max && (node.min == low || node.max == high) {
                places.push(place.child(index));
            }
        }
    }
    Ok(ends)
}

/// The rasters and series that a build is adding.
pub(crate) struct NewLayers {
    pub names: Vec<String>,
    pub monitor: Monitor,
}

impl NewLayers {
    /// Warns of the first that holds a fill value. The store is written by now, so a fault in reading it back is left for
    /// its queries to report.
    pub fn warn_of_fills(&self, path: &Path) {
        let Some(Ok(store)) = (!self.names.is_empty()).then(|| Store::open(path)) else { return };
        for cells in store.cell_layers().into_iter().filter(|cells| self.names.contains(&cells.layer().name)) {
            if let Ok(Some(fill)) = find(cells, 0..cells.rasters(), |_| true) {
                return doubts::warn_of_fill(&self.monitor, &cells.layer().name, fill.stored);
            }
        }
    }
}
