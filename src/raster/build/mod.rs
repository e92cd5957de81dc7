//! Builds a k2-raster from a source, a band of rows at a time.
//!
//! Tiles of 256 x 256 cells are encoded on all threads and spooled in row order. They are then read back in
//! Z order, which is the order of every level of the tree.

mod cells;
mod coding;
mod levels;
mod nodes;
mod reading;
#[cfg(test)]
mod tests;
mod tile;
mod unscaled;
mod vocabulary;
mod wanted;

use std::path::Path;
use std::sync::Arc;

use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

pub(crate) use self::cells::rounded;
use self::cells::{Band, Cleaning};
use self::levels::TreeWriter;
use self::nodes::{Built, Pyramid};
use self::reading::SourcePass;
use self::tile::{EncodedTile, TileEncoder};
use self::unscaled::Unscaled;
pub(crate) use self::unscaled::{needs_unscaling, unscaled};
pub(crate) use self::wanted::Wanted;
use super::descriptor::{self, Head};
pub(crate) use super::keys::MOST_DIGITS;
use super::keys::{Coding, KeyMap};
use super::leaf::Effort;
use super::levels::Layout;
use super::mask::Mask;
use super::moments::Summary;
use super::node::{Place, TILE_SHIFT, TILE_SIDE};
use super::patched::OddCell;
use crate::container::{ContainerWriter, LayerKind, SectionKind};
use crate::model::cells::Value;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::limits::{MAX_CLASS_NAMES, check_raster_size};
use crate::model::monitor::Monitor;
use crate::model::source::{RasterSource, RasterSpec};
use crate::support::pipeline;
use crate::support::spool::{Scratch, Spool};

#[derive(Clone, Debug, Default)]
pub(crate) struct Encoding {
    pub layout: Layout,
    /// Masked as well as the source's own nodata.
    pub nodata: Vec<Value>,
    /// Values are rounded to this many decimal digits.
    pub precision: Option<u8>,
    /// Set for a raster that serves one query: it is encoded in haste.
    pub is_used_once: bool,
    /// The cells that the query can touch, where that is not all of them. The others are left missing.
    pub wanted: Option<Arc<Wanted>>,
}

pub(crate) struct RasterBuild<'a> {
    pub name: &'a str,
    /// What messages call the source.
    pub origin: &'a Path,
    /// The source's, as it is to be stored.
    pub spec: RasterSpec,
    pub encoding: Encoding,
    pub threads: usize,
    pub monitor: &'a Monitor,
}

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct SpooledTile {
    summary: Summary,
    start: u64,
    node_bytes: u32,
    leaf_bytes: u32,
}

/// What one pass over the source has made.
struct Spooled {
    keys: KeyMap,
    cleaning: Cleaning,
    /// A [`SpooledTile`] for each that was encoded, in row order.
    tiles: Spool,
    bytes: Spool,
    exceptions: Spool,
    gaps: Spool,
    odd_cells: Vec<OddCell>,
}

enum Pass {
    Done(Box<Spooled>),
    /// Too many cells were odd, and this coding fits them better.
    Again(Coding),
}

impl RasterBuild<'_> {
    pub fn write(mut self, source: &mut dyn RasterSource, writer: &mut ContainerWriter) -> Result<()> {
        check_raster_size(self.origin, self.spec.rows, self.spec.cols)?;
        self.spec.check_meaning(self.origin)?;
        if self.spec.classes.iter().len() > MAX_CLASS_NAMES {
            self.spec.classes = Default::default();
            let origin = self.origin.display();
            self.monitor.warn(format_args!("{origin}: it names over {MAX_CLASS_NAMES} classes, so no names are kept"));
        }
        if self.encoding.precision.is_some_and(|digits| needs_unscaling(&self.spec, digits)) {
            let mut values = Unscaled::new(source, &mut self.spec, &mut self.encoding);
            return self.write_cells(&mut values, writer);
        }
        self.write_cells(source, writer)
    }

    fn write_cells(mut self, source: &mut dyn RasterSource, writer: &mut ContainerWriter) -> Result<()> {
        let mut draft = writer.draft();
        let layout = self.encoding.layout;
        let shifts = layout.shifts(self.spec.rows, self.spec.cols);
        let mut coding = Coding::first_for(self.spec.cell_type);
        let mut spooled = loop {
            match self.spool_tiles(source, coding, &shifts, &draft.scratch)? {
                Pass::Done(spooled) => break *spooled,
                Pass::Again(wider) => coding = wider,
            }
        };

        writer.start_section(SectionKind::LEAVES);
        let mut tree = TreeWriter::new(&shifts, &draft.scratch);
        let root = self.assemble(&spooled, &shifts, &mut tree, writer)?;
        writer.write(&[0; super::leaf::RECORD_SLACK])?;
        self.spec.nodata = spooled.cleaning.nodata;
        Head { spec: &self.spec, coding: spooled.keys.coding, fill: spooled.cleaning.fill, layout, root }
            .encode(&mut draft.descriptor);
        tree.finish(&mut draft)?;
        spooled.odd_cells.sort_unstable();
        descriptor::encode_tail(&mut draft, &self.spec, &spooled.odd_cells)?;
        *draft.section(SectionKind::EXCEPTIONS) = spooled.exceptions;
        if spooled.gaps.len() > 0 {
            *draft.section(SectionKind::GAPS) = spooled.gaps;
        }
        writer.finish_layer(self.name, LayerKind::RASTER, draft)
    }

    /// How many odd cells are put up with, if the leaves take this much.
    fn most_odd_cells(&self, bytes: u64) -> usize {
        if self.encoding.layout == Layout::Paper { 0 } else { coding::most_odd_cells(bytes) }
    }

    fn spool_tiles(
        &self,
        source: &mut dyn RasterSource,
        least: Coding,
        shifts: &[u32],
        scratch: &Scratch,
    ) -> Result<Pass> {
        let RasterSpec { rows, cols, cell_type, scale, offset, .. } = self.spec;
        let wanted = self.encoding.wanted.as_deref();
        let task = format!("encoding {}", self.name);
        self.monitor.progress(&task, 0, Some(rows))?;
        let mut reading = SourcePass::new(source, wanted, self.origin);
        let mut cleaning = Cleaning::new(&self.spec, &self.encoding);
        let mut next = reading.next()?.map(|read| Band::new(read, &mut cleaning));
        let mut keys = KeyMap::new(cell_type, least, scale, offset);
        if let Some(first) = next.as_ref().filter(|_| cell_type.is_float()) {
            keys = keys.with_coding(coding::for_sample(&keys, &first.sample()));
        }

        let mut spooled = Spooled::new(keys, cleaning.clone(), scratch);
        // Until it is known what the leaves take, guess a byte a cell.
        let most_odd = self.most_odd_cells(wanted.map_or(rows * cols, Wanted::cells));
        let effort = if self.encoding.is_used_once { Effort::Least } else { Effort::Full };
        let new_worker = || {
            let mut encoder = TileEncoder::new(keys, shifts, effort);
            move |(band, tile, leaves): (Arc<Band>, Place, Mask)| Ok(encoder.encode(&band, tile, leaves))
        };
        let consume = |tile| {
            spooled.push(tile)?;
            if spooled.odd_cells.len() > most_odd { Err(Error::from(ErrorKind::Cancelled)) } else { Ok(()) }
        };
        let outcome = pipeline::run(self.threads, new_worker, consume, |submit| {
            while let Some(band) = next.take().map(Arc::new) {
                for &(tile, leaves) in &band.tiles {
                    submit((band.clone(), tile, leaves))?;
                }
                self.monitor.progress(&task, band.window.top as u64, Some(rows))?;
                drop(band);
                next = reading.next()?.map(|read| Band::new(read, &mut cleaning));
            }
            self.monitor.progress(&task, rows, Some(rows))
        });

        let odd: Vec<u64> = spooled.odd_cells.iter().map(|cell| cell.raw).collect();
        if odd.len() > most_odd {
            return Ok(Pass::Again(coding::after(&keys, &odd, None)));
        }
        outcome?;
        let most_odd = most_odd.min(self.most_odd_cells(spooled.bytes.len()));
        if odd.len() > most_odd {
            return Ok(Pass::Again(coding::after(&keys, &odd, Some(most_odd))));
        }
        Ok(Pass::Done(Box::new(Spooled { cleaning, ..spooled })))
    }

    /// Builds the levels above the tiles, passing each tile's nodes and leaves on as it is reached.
    fn assemble(
        &self,
        spooled: &Spooled,
        shifts: &[u32],
        tree: &mut TreeWriter,
        writer: &mut ContainerWriter,
    ) -> Result<Summary> {
        const ENTRY_BYTES: usize = size_of::<SpooledTile>();
        let size = [self.spec.rows, self.spec.cols].map(|cells| cells.div_ceil(TILE_SIDE as u64) as usize);
        let wanted: Option<Vec<Place>> = self.encoding.wanted.as_ref().map(|wanted| wanted.tiles().collect());
        let index_of = |[row, col]: [usize; 2]| match &wanted {
            Some(tiles) => tiles.binary_search(&Place::tile_at(row as i64, col as i64)).ok(),
            None => Some(row * size[1] + col),
        };
        let mut buffer = Vec::new();
        let mut upper_nodes = Vec::new();
        let mut tile = SpooledTile::new_zeroed();
        let pyramid = Pyramid { shifts, bottom_shift: TILE_SHIFT, size, keys: &spooled.keys };
        let root = pyramid.summarise(shifts[0], [0, 0], &mut upper_nodes, &mut |position, listed| {
            let Some(index) = index_of(position) else { return Ok(Built::default()) };
            self.monitor.check()?;
            tree.push_nodes(&std::mem::take(listed))?;
            spooled.tiles.read(index as u64 * ENTRY_BYTES as u64, ENTRY_BYTES, &mut buffer)?;
            tile.as_mut_bytes().copy_from_slice(&buffer);
            spooled.bytes.read(tile.start, (tile.node_bytes + tile.leaf_bytes) as usize, &mut buffer)?;
            let (nodes, leaves) = buffer.split_at(tile.node_bytes as usize);
            tree.push_nodes(nodes)?;
            writer.write(leaves)?;
            Ok::<_, Error>(Built::without_record(tile.summary))
        })?;
        tree.push_nodes(&upper_nodes)?;
        Ok(root.summary)
    }
}

impl Spooled {
    fn new(keys: KeyMap, cleaning: Cleaning, scratch: &Scratch) -> Self {
        let [tiles, bytes, exceptions, gaps] = std::array::from_fn(|_| scratch.spool());
        Self { keys, cleaning, tiles, bytes, exceptions, gaps, odd_cells: Vec::new() }
    }

    fn push(&mut self, tile: EncodedTile) -> Result<()> {
        let entry = SpooledTile {
            summary: tile.summary,
            start: self.bytes.len(),
            node_bytes: tile.nodes.len() as u32,
            leaf_bytes: tile.leaves.len() as u32,
        };
        self.tiles.write(entry.as_bytes())?;
        self.bytes.write(&tile.nodes)?;
        self.bytes.write(&tile.leaves)?;
        self.odd_cells.extend(tile.odd_cells);
        self.exceptions.write(tile.exceptions.as_bytes())?;
        self.gaps.write(tile.gaps.as_bytes())
    }
}
