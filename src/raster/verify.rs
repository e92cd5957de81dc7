//! Checks that a raster's structures agree with each other and with its cells.

use super::cursor::Cursor;
use super::exceptions::{self, Exception};
use super::mask::Mask;
use super::moments::Summary;
use super::node::Place;
use super::tree::Bottom;
use crate::container::Extent;
use crate::model::error::{Error, Result};
use crate::model::monitor::Monitor;
use crate::succinct::RUN;

impl Cursor<'_> {
    pub fn verify(&mut self, monitor: &Monitor) -> Result<()> {
        if let Some(stored) = self.tree.lender.as_ref().and_then(|lender| lender.stored_tree()) {
            return Cursor::new(self.reader.container, stored).verify(monitor);
        }
        self.verify_arrays()?;
        self.verify_node(self.tree.root_place(), monitor)?;
        self.verify_exceptions(self.tree.exceptions, Self::keeps_meaning)?;
        self.verify_exceptions(self.tree.gaps, |cursor, gaps| {
            let first = gaps.leaf();
            let is_on_raster = !first.window().intersection(cursor.tree.grid.window()).is_empty();
            Ok(is_on_raster && first.index_in_tile() == 0 && cursor.is_missing(gaps.raw.get()))
        })?;
        for cell in &self.tree.odd_cells {
            if self.leaf(cell.leaf())?.valid.has(cell.index_in_leaf()) || self.is_missing(cell.raw) {
                return Err(self.fault(cell.leaf(), "does not leave room for an odd cell"));
            }
        }
        Ok(())
    }

    fn verify_exceptions(&mut self, section: Extent, fits: fn(&mut Self, &Exception) -> Result<bool>) -> Result<()> {
        let mut previous = 0;
        for offset in exceptions::all(section) {
            let exception = *self.reader.record::<Exception>(section, offset)?;
            if exception.order.get() < previous || !fits(self, &exception)? {
                let cause = "an exception does not fit its cells";
                return Err(self.reader.container.damaged(section.start + offset, cause));
            }
            previous = exception.order.get();
        }
        Ok(())
    }

    fn is_missing(&self, raw: u64) -> bool {
        let cell = self.tree.spec.cell_type.cell_of(raw);
        cell.to_f64().is_nan() || Some(cell) == self.tree.spec.nodata
    }

    /// An exception may change a cell's bits, but not its value or that it has none.
    fn keeps_meaning(&mut self, exception: &Exception) -> Result<bool> {
        let tree = self.tree;
        let place = exception.leaf();
        let cells = exception.mask();
        if cells.is_empty() || cells & Mask::of_window(place, tree.grid.window()) != cells {
            return Ok(false);
        }
        let found = tree.spec.cell_type.cell_of(exception.raw.get());
        let is_missing = self.is_missing(exception.raw.get());
        let leaf = self.leaf(place)?;
        let is_kept = |cell| if leaf.valid.has(cell) { found == tree.keys.stored(leaf.key(cell)) } else { is_missing };
        Ok(cells.cells().all(is_kept))
    }

    /// Each level must have entries for just the children that the level above announces.
    fn verify_arrays(&mut self) -> Result<()> {
        let reader = &mut self.reader;
        let root = self.tree.root();
        let mut branches = u64::from(root.is_branch);
        let mut partials = u64::from(root.is_partial);
        for level in &self.tree.levels {
            let [nodes, doubtful] = [branches, partials].map(|parents| parents.saturating_mul(level.fanout as u64));
            let mut plain = nodes;
            let mut holds = level.present.len == doubtful;
            match &self.tree.bottom {
                Bottom::Cells(vocabulary) if level.shift == 0 => {
                    let coded = vocabulary.is_coded.verify(reader)?;
                    vocabulary.codes.verify(reader, coded)?;
                    vocabulary.words.verify(reader, vocabulary.words.len)?;
                    holds &= vocabulary.is_coded.len == branches;
                    plain = nodes.wrapping_sub(coded.wrapping_mul(4));
                }
                _ => holds &= level.branch.len == nodes && level.partial.len == doubtful,
            }
            if !holds {
                return Err(reader.container.damaged(level.max.start(), "a level's bitmaps have the wrong length"));
            }
            level.present.verify(reader)?;
            branches = level.branch.verify(reader)?;
            partials = level.partial.verify(reader)?;
            level.max.verify(reader, plain)?;
            level.min.verify(reader, branches)?;
            if let Some(totals) = &level.totals {
                totals.counts.verify(reader, partials)?;
                totals.words.iter().try_for_each(|words| words.verify(reader, branches))?;
            }
        }
        Ok(())
    }

    /// Works a node's summary out from its cells, and holds the stored one against it.
    fn verify_node(&mut self, place: Place, monitor: &Monitor) -> Result<Summary> {
        let tree = self.tree;
        let node = self.node(place)?;
        let on_raster = place.window().intersection(tree.grid.window());
        if node.is_present && (on_raster.is_empty() || !node.is_partial && on_raster != place.window()) {
            return Err(self.fault(place, "has valid cells off the raster"));
        }
        let found = match place.step {
            _ if !node.is_present && !node.is_branch => return Ok(Summary::default()),
            _ if !node.is_branch => Summary { count: on_raster.cells(), min: node.min, max: node.min, totals: [0; 2] },
            0 => {
                let leaf = self.leaf(place)?;
                let cells = leaf.valid & Mask::of_window(place, on_raster);
                let keys: Vec<i64> = cells.cells().map(|cell| leaf.key(cell)).collect();
                if cells != leaf.valid {
                    return Err(self.fault(place, "has valid cells off the raster"));
                }
                Summary::of_keys(&keys, &tree.keys)
            }
            _ => {
                monitor.check()?;
                let mut children = [Summary::default(); RUN];
                for (index, child) in children.iter_mut().enumerate() {
                    *child = self.verify_node(place.child(index), monitor)?;
                }
                // Floats must be added up in the builder's order, through any level that lies between two steps.
                let between = Place::shift_of(place.step) - 1;
                let fanout = if tree.levels.iter().any(|level| level.shift == between) { 4 } else { RUN };
                let quarters: Vec<_> =
                    children.chunks(fanout).map(|run| Summary::of_children(run, &tree.keys)).collect();
                if fanout == RUN { quarters[0] } else { Summary::of_children(&quarters, &tree.keys) }
            }
        };
        let stored = self.summary(place, &node, true)?;
        let shift = Place::shift_of(place.step);
        if stored != found || (found.is_partial(shift), found.is_branch(shift)) != (node.is_partial, node.is_branch) {
            return Err(self.fault(place, "does not sum up its cells"));
        }
        Ok(found)
    }

    fn fault(&self, place: Place, what: &str) -> Error {
        let cells = place.window();
        let levels = &self.tree.levels;
        let level = levels.iter().find(|level| level.shift == Place::shift_of(place.step)).unwrap_or(&levels[0]);
        let cause = format!("the node of side {} at row {}, column {} {what}", cells.width(), cells.top, cells.left);
        self.reader.container.damaged(level.max.start(), cause)
    }
}
