//! Builds a k2-raster from a source, a band of rows at a time.
//!
//! Tiles of 256 x 256 cells are encoded on all threads and spooled in row order. They are then read back in
//! Z order, which is the order of every level of the tree.

mod cells;
mod levels;
mod nodes;
mod tile;
mod vocabulary;

use std::path::Path;
use std::sync::Arc;

use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

pub(crate) use self::cells::rounded;
use self::cells::{Band, Cleaning};
use self::levels::TreeWriter;
use self::tile::{EncodedTile, TILE_SIDE, TileEncoder};
pub(crate) use super::keys::MOST_DIGITS;
use super::keys::{Coding, KeyMap};
use super::levels::{Layout, TILE_SHIFT};
use super::moments::Summary;
use super::tree::encode_head;
use crate::container::{ContainerWriter, LayerKind, SectionKind};
use crate::model::cells::Value;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::limits::check_raster_size;
use crate::model::monitor::Monitor;
use crate::model::source::{RasterSource, RasterSpec};
use crate::support::pipeline;
use crate::support::spool::{Scratch, Spool};

#[derive(Clone, Debug, Default)]
pub(crate) struct Encoding {
    pub layout: Layout,
    /// Masked as well as the source's own nodata.
    pub nodata: Vec<Value>,
    /// Floats are rounded to this many decimal digits.
    pub precision: Option<u8>,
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

struct SpooledTiles {
    /// A [`SpooledTile`] for each, in row order.
    tiles: Spool,
    bytes: Spool,
    exceptions: Spool,
    cleaning: Cleaning,
}

impl RasterBuild<'_> {
    pub fn write(mut self, source: &mut dyn RasterSource, writer: &mut ContainerWriter) -> Result<()> {
        self.check()?;
        let mut draft = writer.draft();
        let (cell_type, layout) = (self.spec.cell_type, self.encoding.layout);
        let shifts = layout.shifts(self.spec.rows, self.spec.cols);
        let mut keys = KeyMap::new(cell_type, Coding::first_for(cell_type), self.spec.scale, self.spec.offset);
        // Hope that floats are short decimals, and start again when a tile shows otherwise. That is nearly
        // always the first tile with data, so it costs far less than a pass of its own would.
        let spooled = loop {
            match self.spool_tiles(source, &keys, &shifts, &draft.scratch)? {
                Ok(spooled) => break spooled,
                Err(wider) => keys = keys.with_coding(wider),
            }
        };

        writer.start_section(SectionKind::LEAVES);
        let mut tree = TreeWriter::new(&shifts, &draft.scratch);
        let root = self.assemble(&spooled, &keys, &shifts, &mut tree, writer)?;
        writer.write(&[0; super::leaf::SLACK])?;
        self.spec.nodata = spooled.cleaning.nodata;
        encode_head(&mut draft.descriptor, &self.spec, keys.coding, spooled.cleaning.fill, layout, root);
        tree.finish(&mut draft)?;
        *draft.section(SectionKind::EXCEPTIONS) = spooled.exceptions;
        writer.finish_layer(self.name, LayerKind::RASTER, draft)
    }

    fn check(&self) -> Result<()> {
        check_raster_size(self.origin, self.spec.rows, self.spec.cols)?;
        self.spec.check_meaning(self.origin)
    }

    /// The inner error is the coding that a tile turned out to need.
    fn spool_tiles(
        &self,
        source: &mut dyn RasterSource,
        keys: &KeyMap,
        shifts: &[u32],
        scratch: &Scratch,
    ) -> Result<Result<SpooledTiles, Coding>> {
        let ([mut tiles, mut bytes, mut exceptions], mut needed) = ([(); 3].map(|()| scratch.spool()), None);
        let (rows, cols, task) = (self.spec.rows, self.spec.cols, format!("encoding {}", self.name));
        let new_worker = || {
            let mut encoder = TileEncoder::new(*keys, shifts);
            move |(band, tile_col): (Arc<Band>, u64)| Ok(encoder.encode(&band, tile_col))
        };
        let consume = |tile: Result<EncodedTile, Coding>| {
            let tile = tile.map_err(|wider| {
                needed = Some(wider);
                Error::from(ErrorKind::Cancelled)
            })?;
            let (node_bytes, leaf_bytes) = (tile.nodes.len() as u32, tile.leaves.len() as u32);
            tiles
                .write(SpooledTile { summary: tile.summary, start: bytes.len(), node_bytes, leaf_bytes }.as_bytes())?;
            bytes.write(&tile.nodes)?;
            bytes.write(&tile.leaves)?;
            exceptions.write(&tile.exceptions)
        };
        let outcome = pipeline::run(self.threads, new_worker, consume, |submit| {
            let mut cleaning = Cleaning::new(&self.spec, &self.encoding);
            for top in (0..rows).step_by(TILE_SIDE) {
                self.monitor.progress(&task, top, Some(rows))?;
                let band = Arc::new(Band::read(source, top, &mut cleaning, self.origin)?);
                (0..cols.div_ceil(TILE_SIDE as u64)).try_for_each(|tile_col| submit((band.clone(), tile_col)))?;
            }
            self.monitor.progress(&task, rows, Some(rows))?;
            Ok(cleaning)
        });
        match needed {
            Some(wider) => Ok(Err(wider)),
            None => Ok(Ok(SpooledTiles { tiles, bytes, exceptions, cleaning: outcome? })),
        }
    }

    /// Builds the levels above the tiles, passing each tile's nodes and leaves on as it is reached.
    fn assemble(
        &self,
        spooled: &SpooledTiles,
        keys: &KeyMap,
        shifts: &[u32],
        tree: &mut TreeWriter,
        writer: &mut ContainerWriter,
    ) -> Result<Summary> {
        const ENTRY_BYTES: usize = size_of::<SpooledTile>();
        let size = [self.spec.rows, self.spec.cols].map(|cells| cells.div_ceil(TILE_SIDE as u64) as usize);
        let (mut buffer, mut upper_nodes, mut tile) = (Vec::new(), Vec::new(), SpooledTile::new_zeroed());
        let pyramid = nodes::Pyramid { shifts, bottom_shift: TILE_SHIFT, size, keys };
        let root = pyramid.summarise(shifts[0], [0, 0], &mut upper_nodes, &mut |[row, col], listed| {
            self.monitor.check()?;
            tree.push_nodes(&std::mem::take(listed))?;
            spooled.tiles.read((row * size[1] + col) as u64 * ENTRY_BYTES as u64, ENTRY_BYTES, &mut buffer)?;
            tile.as_mut_bytes().copy_from_slice(&buffer);
            spooled.bytes.read(tile.start, (tile.node_bytes + tile.leaf_bytes) as usize, &mut buffer)?;
            let (nodes, leaves) = buffer.split_at(tile.node_bytes as usize);
            tree.push_nodes(nodes)?;
            writer.write(leaves)?;
            Ok::<_, Error>((tile.summary, 0))
        })?;
        tree.push_nodes(&upper_nodes)?;
        Ok(root.0)
    }
}
