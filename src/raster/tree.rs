//! Where a raster's arrays lie, and the reading of nodes from its levels.

use zerocopy::little_endian::{U16, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::keys::{KeyMap, KeyRange};
use super::leaf::{self, Codec, Leaf};
use super::lent::Lender;
use super::levels::Layout;
use super::mask::Mask;
use super::moments::Summary;
use super::node::{Children, LEAF_SHIFT, LEAF_SIDE, Node, Place, z_position};
use super::patched::OddCell;
use crate::container::{Extent, Reader};
use crate::model::error::Result;
use crate::model::grid::Grid;
use crate::model::source::RasterSpec;
use crate::succinct::{Bitmap, Dac, RUN};
use crate::support::cpu::{ones, tuned};

/// Where 16 consecutive leaf records lie.
#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
pub(super) struct LeafGroup {
    pub start: U64,
    /// Counted from `start`.
    pub ends: [U16; RUN],
}

pub(crate) struct LevelTotals {
    /// Of valid cells, for each partial node.
    pub counts: Dac,
    /// The two words of a [`Summary`], for each branch.
    pub words: [Dac; 2],
}

/// The children of all the branches of the level above, in Z order.
pub(crate) struct Level {
    pub shift: u32,
    pub fanout: usize,
    /// T, the LOUDS bitmap. Empty on the level of single cells, as are `partial` and `min`.
    pub branch: Bitmap,
    /// These two have bits for the children of partial nodes only: a raster with no nodata pays nothing.
    pub present: Bitmap,
    pub partial: Bitmap,
    /// Lmax: the parent's maximum less the node's.
    pub max: Dac,
    /// Lmin: the node's minimum less the parent's, for branches only.
    pub min: Dac,
    pub totals: Option<LevelTotals>,
}

/// Frequent 2 x 2 blocks of the paper layout's last level, each stored once.
pub(crate) struct Vocabulary {
    pub is_coded: Bitmap,
    pub codes: Dac,
    /// Four Lmax values for each word.
    pub words: Dac,
}

pub(crate) enum Bottom {
    Leaves { index: Extent, records: Extent },
    Cells(Vocabulary),
}

pub(crate) struct Tree {
    pub spec: RasterSpec,
    pub grid: Grid,
    pub keys: KeyMap,
    /// The raw cell that reads give where there is no valid one.
    pub fill: u64,
    pub summary: Summary,
    pub root_step: u32,
    /// From the root's children down.
    pub levels: Vec<Level>,
    pub bottom: Bottom,
    pub exceptions: Extent,
    pub gaps: Extent,
    /// Valid cells that the levels and leaves have as missing.
    pub odd_cells: Vec<OddCell>,
    /// For each shift, the index of the level below the nodes of that size.
    pub(super) level_below: [u8; 32],
    /// Set for a step of a series or a raster with odd cells, as queries see them: they have no levels or leaves of its own.
    pub lender: Option<Box<dyn Lender>>,
    /// Otherwise a branch knows only bounds on its keys, and may have no valid cell at all.
    pub has_totals: bool,
}

impl Tree {
    /// A tree whose root has this summary, and whose other nodes and leaves are lent.
    pub fn lent(
        spec: RasterSpec,
        grid: Grid,
        keys: KeyMap,
        fill: u64,
        summary: Summary,
        lender: Box<dyn Lender>,
    ) -> Self {
        Self { lender: Some(lender), ..Self::hollow(spec, grid, keys, fill, summary) }
    }

    /// The step of the root of a lent tree.
    pub fn root_step_of(grid: Grid) -> u32 {
        (Layout::Blocks.shifts(grid.rows as u64, grid.cols as u64)[0] - LEAF_SHIFT) / 2
    }

    /// The same, for a lender that is [kept beside it](super::TreeRef).
    pub fn hollow(spec: RasterSpec, grid: Grid, keys: KeyMap, fill: u64, summary: Summary) -> Self {
        Self {
            root_step: Self::root_step_of(grid),
            has_totals: true,
            levels: Vec::new(),
            bottom: Bottom::Leaves { index: Extent::default(), records: Extent::default() },
            exceptions: Extent::default(),
            gaps: Extent::default(),
            odd_cells: Vec::new(),
            level_below: [0; 32],
            lender: None,
            spec,
            grid,
            keys,
            fill,
            summary,
        }
    }

    pub fn layout(&self) -> Layout {
        if matches!(self.bottom, Bottom::Cells(_)) { Layout::Paper } else { Layout::Blocks }
    }

    pub fn root_place(&self) -> Place {
        Place { step: self.root_step, row: 0, col: 0 }
    }

    pub fn root(&self) -> Node {
        let summary = &self.summary;
        let shift = Place::shift_of(self.root_step);
        let is_partial = summary.is_partial(shift);
        let is_branch = summary.is_branch(shift);
        Node {
            min: summary.min,
            max: summary.max,
            is_present: summary.count > 0,
            is_partial,
            is_branch,
            branch: 0,
            partial: 0,
        }
    }

    /// From the least key to the greatest, if any cell is valid.
    pub fn present_keys(&self) -> Option<KeyRange> {
        (self.summary.count > 0).then_some(KeyRange { low: self.summary.min, high: self.summary.max })
    }

    /// Reads the 16 nodes that lie a step below `parent`, whose side is `1 << shift`.
    pub fn read_step(&self, reader: &mut Reader, shift: u32, parent: &Node, out: &mut Children) -> Result<()> {
        let index = usize::from(self.level_below[shift as usize]);
        if self.levels[index].fanout == RUN || !parent.is_branch {
            return self.read_children(reader, &self.levels[index], parent, out);
        }
        let mut quarters = Children::default();
        let mut below = Children::default();
        self.read_children(reader, &self.levels[index], parent, &mut quarters)?;
        out.present = 0;
        out.partial = 0;
        out.branch = 0;
        // Backwards, so that the first quarter to have ranks has the last word.
        for quarter in (0..4).rev() {
            let node = quarters.get(quarter);
            self.read_children(reader, &self.levels[index + 1], &node, &mut below)?;
            out.min[4 * quarter..][..4].copy_from_slice(&below.min[..4]);
            out.max[4 * quarter..][..4].copy_from_slice(&below.max[..4]);
            out.present = out.present << 4 | below.present & 15;
            out.partial = out.partial << 4 | below.partial;
            out.branch = out.branch << 4 | below.branch;
            out.first_branch = if node.is_branch { below.first_branch } else { out.first_branch };
            out.first_partial = if node.is_partial { below.first_partial } else { out.first_partial };
        }
        Ok(())
    }

    fn read_children(&self, reader: &mut Reader, level: &Level, parent: &Node, out: &mut Children) -> Result<()> {
        out.present = if parent.is_present { u16::MAX } else { 0 };
        out.partial = 0;
        out.branch = 0;
        if !parent.is_branch {
            out.min = [parent.min; RUN];
            out.max = [parent.min; RUN];
            return Ok(());
        }
        tuned!({
            let fanout = level.fanout;
            let mut deltas = [0; RUN];
            let first = parent.branch.wrapping_mul(fanout as u64);
            if parent.is_partial {
                let first = parent.partial.wrapping_mul(fanout as u64);
                out.present = level.present.bits(reader, first, fanout)?;
                if level.shift > 0 {
                    out.partial = level.partial.bits(reader, first, fanout)?;
                    out.first_partial = level.partial.rank(reader, first)?;
                }
            }
            let (array, start) = match &self.bottom {
                Bottom::Cells(vocabulary) if level.shift == 0 => {
                    vocabulary.locate(reader, parent.branch, &level.max)?
                }
                _ => (&level.max, first),
            };
            array.run(reader, start, fanout, &mut deltas)?;
            for (max, delta) in out.max.iter_mut().zip(deltas) {
                *max = parent.max.wrapping_sub(delta as i64);
            }
            out.min = out.max;
            if level.shift > 0 {
                out.branch = level.branch.bits(reader, first, fanout)?;
                out.first_branch = level.branch.rank(reader, first)?;
                level.min.run(reader, out.first_branch, out.branch.count_ones() as usize, &mut deltas)?;
                for (index, delta) in ones(out.branch).zip(deltas) {
                    out.min[index] = parent.min.wrapping_add(delta as i64);
                }
            }
            Ok(())
        })
    }

    /// The totals of the node at `place`. Without `with_scatter`, the second word is left 0.
    #[inline(always)]
    pub fn summary(&self, reader: &mut Reader, place: Place, node: &Node, with_scatter: bool) -> Result<Summary> {
        if place.step == self.root_step {
            return Ok(self.summary);
        }
        let count = if node.is_present { place.window().cells() } else { 0 };
        let mut summary = Summary { count, min: node.min, max: node.max, totals: [0; 2] };
        let level = &self.levels[usize::from(self.level_below[Place::shift_of(place.step) as usize]) - 1];
        if let Some(totals) = level.totals.as_ref().filter(|_| node.is_branch) {
            if node.is_partial {
                summary.count = totals.counts.get(reader, node.partial)?;
            }
            for (word, array) in summary.totals.iter_mut().zip(&totals.words).take(1 + usize::from(with_scatter)) {
                *word = array.get(reader, node.branch)?;
            }
        }
        Ok(summary)
    }

    /// Where the record of a branch leaf lies in the file. The paper layout has no records.
    #[inline(always)]
    pub fn leaf_record(&self, reader: &mut Reader, node: &Node) -> Result<Option<Extent>> {
        let (index, records) = match &self.bottom {
            Bottom::Leaves { index, records } if node.is_branch => (index, records),
            _ => return Ok(None),
        };
        let group = node.branch / RUN as u64;
        let within = node.branch as usize % RUN;
        let group: &LeafGroup = reader.record(*index, group.saturating_mul(size_of::<LeafGroup>() as u64))?;
        let start = within.checked_sub(1).map_or(0, |previous| group.ends[previous].get());
        let len = group.ends[within].get().wrapping_sub(start).into();
        let start = group.start.get().saturating_add(start.into());
        if !records.holds(start, len + leaf::RECORD_SLACK as u64) {
            return Err(reader.container.damaged(index.start, "a leaf lies outside its section"));
        }
        Ok(Some(Extent { start: records.start + start, len }))
    }

    /// Decodes the leaf of `node`, showing `note` the codec of each plane. In the paper layout, cells under
    /// nodes that miss `range` are not read, and come out as not valid.
    #[inline(always)]
    pub fn read_leaf(
        &self,
        reader: &mut Reader,
        node: &Node,
        range: KeyRange,
        out: &mut Leaf,
        note: impl FnMut(Codec),
    ) -> Result<()> {
        let record = self.leaf_record(reader, node)?;
        self.decode_leaf(reader, node, record, range, out, note)
    }

    /// As [`read_leaf`](Self::read_leaf), for a caller that has found the record.
    #[inline(always)]
    pub fn decode_leaf(
        &self,
        reader: &mut Reader,
        node: &Node,
        record: Option<Extent>,
        range: KeyRange,
        out: &mut Leaf,
        note: impl FnMut(Codec),
    ) -> Result<()> {
        let Some(record) = record else {
            out.reset(node);
            return if node.is_branch { self.expand_to_cells(reader, node, range, out) } else { Ok(()) };
        };
        let padded = Extent { len: record.len + leaf::RECORD_SLACK as u64, ..record };
        if out.decode(node, reader.bytes(padded, 0, padded.len as usize)?, note) != Some(record.len as usize) {
            return Err(reader.container.damaged(record.start, "a leaf does not decode"));
        }
        Ok(())
    }

    fn expand_to_cells(&self, reader: &mut Reader, node: &Node, range: KeyRange, out: &mut Leaf) -> Result<()> {
        let mut blocks = Children::default();
        let mut cells = Children::default();
        out.valid = Mask::NONE;
        self.read_step(reader, LEAF_SHIFT, node, &mut blocks)?;
        for block in ones(blocks.classify(range).0) {
            self.read_step(reader, LEAF_SHIFT - 2, &blocks.get(block), &mut cells)?;
            for index in ones(cells.present) {
                let (row, col) = z_position(block * RUN + index);
                out.valid.insert(row * LEAF_SIDE + col);
                out.set_key(row * LEAF_SIDE + col, cells.max[index]);
            }
        }
        Ok(())
    }
}

impl Vocabulary {
    /// The array that holds the four values of a block, and where in it they start.
    #[inline(always)]
    fn locate<'a>(&'a self, reader: &mut Reader, block: u64, plain: &'a Dac) -> Result<(&'a Dac, u64)> {
        let coded_before = self.is_coded.rank(reader, block)?;
        Ok(match self.is_coded.bits(reader, block, 1)? {
            0 => (plain, block.wrapping_sub(coded_before).wrapping_mul(4)),
            _ => (&self.words, self.codes.get(reader, coded_before)?.wrapping_mul(4)),
        })
    }
}
