//! NetCDF 4. The crates parse its groups, attributes and chunk indexes, and the cells are read here.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use hdf5_reader::messages::HdfMessage;
use hdf5_reader::messages::layout::DataLayout;
use hdf5_reader::{ByteOrder, Datatype, FileStorage, Hdf5File};
use netcdf_reader::nc4::groups::build_root_group;
use netcdf_reader::{NcGroup, NcMetadataMode, NcType, NcVariable};

use super::super::{damaged, eos, guarded};
use super::chunks::Chunks;
use super::storage::{Bytes, Contiguous, in_native_order};
use super::{attributes, cell_type, unreadable};
use crate::formats::cf::boxes::{self, Cuts, Strides};
use crate::formats::cf::{CfVariable, Dataset, Storage};
use crate::model::cells::{CellType, Cells};
use crate::model::error::{AtPath, Result};

/// The longest coordinate of names that is read.
const MAX_NAMES: u64 = 1 << 16;
/// The format puts this before the name of a variable that a dimension has too.
const NOT_A_COORDINATE: &str = "_nc4_non_coord_";

pub(super) struct File {
    pub bytes: Arc<Bytes>,
    pub hdf5: Hdf5File,
    pub threads: usize,
}

/// A variable's values.
pub(super) struct Array {
    pub file: Arc<File>,
    pub dataset: hdf5_reader::Dataset,
    pub cell_type: CellType,
    /// Its chunk index is walked once, when the first cell is asked for.
    layout: OnceLock<Layout>,
}

enum Layout {
    /// In the variable's own header.
    Compact(Vec<u8>),
    Contiguous(Contiguous),
    Chunked(Chunks),
    Unwritten,
}

pub(super) fn describe(bytes: &Arc<Bytes>, threads: usize) -> Result<Dataset> {
    let path = &bytes.path;
    let storage = FileStorage::from_file(bytes.file.try_clone().at(path)?).map_err(|cause| damaged(path, cause))?;
    let hdf5 = Hdf5File::from_storage(Arc::new(storage)).map_err(|cause| unreadable(path, cause))?;
    // Latin-1 in an attribute and plain HDF5 datasets are common. The lenient mode takes them, but would hide damage.
    let is_exotic =
        |cause: &str| ["utf-8", "UTF-8", "unsupported", "missing required"].iter().any(|word| cause.contains(word));
    let root = match build_root_group(&hdf5, NcMetadataMode::Strict) {
        Err(cause) if is_exotic(&cause.to_string()) => build_root_group(&hdf5, NcMetadataMode::Lossy),
        strict => strict,
    };
    let root = root.map_err(|cause| unreadable(path, cause))?;

    let file = Arc::new(File { bytes: bytes.clone(), hdf5, threads });
    let mut groups: Vec<(String, &NcGroup)> = vec![(String::new(), &root)];
    let mut variables = Vec::new();
    while let Some((prefix, group)) = groups.pop() {
        for stored in &group.variables {
            variables.push(variable(&file, &prefix, stored)?);
        }
        groups.extend(group.groups.iter().rev().map(|inner| (format!("{prefix}{}/", inner.name), inner)));
    }
    let mut dataset = Dataset { origin: path.clone(), attributes: attributes(&root.attributes), variables };
    let mut metadata = String::new();
    for part in (0..).map_while(|number| file.hdf5.dataset(&format!("{}.{number}", eos::METADATA)).ok()) {
        metadata.extend(part.read_strings().map_err(|cause| unreadable(path, cause))?);
    }
    eos::place_grids(&mut dataset, &metadata)?;
    Ok(dataset)
}

fn variable(file: &Arc<File>, prefix: &str, stored: &NcVariable) -> Result<CfVariable> {
    let name = format!("{prefix}{}", stored.name);
    let dataset = file.hdf5.dataset(&name).map_err(|cause| unreadable(&file.bytes.path, cause))?;
    let mut variable = super::describe(name.replace(NOT_A_COORDINATE, ""), stored);
    let Some(cell_type) = cell_type(&stored.dtype).filter(|_| dataset.ndim() == stored.ndim()) else {
        let is_names = stored.dtype == NcType::String && matches!(stored.shape()[..], [len] if len < MAX_NAMES);
        return Ok(variable.with_names(is_names.then(|| dataset.read_strings().ok()).flatten().unwrap_or_default()));
    };
    variable.storage = match dataset.chunks() {
        Some(sides) => Storage::Chunked(sides.iter().map(|&side| Cuts::Every(side.max(1).into())).collect()),
        None => Storage::Contiguous,
    };
    let array = Array { file: file.clone(), dataset, cell_type, layout: OnceLock::new() };
    Ok(variable.with_reader(cell_type, move |slab| guarded(&array.file.bytes.path, || array.read(slab))))
}

fn is_big_endian(datatype: &Datatype) -> bool {
    match datatype {
        Datatype::FixedPoint { byte_order, .. } | Datatype::FloatingPoint { byte_order, .. } => {
            *byte_order == ByteOrder::BigEndian
        }
        Datatype::Enum { base, .. } => is_big_endian(base),
        _ => false,
    }
}

impl Array {
    fn read(&self, slab: &[Range<u64>]) -> Result<Cells> {
        // A variable may be shorter than an unlimited dimension that it shares with others.
        let written: Vec<_> = slab
            .iter()
            .zip(self.dataset.shape())
            .map(|(range, &len)| range.start.min(len)..range.end.min(len))
            .collect();
        let mut cells = self.read_written(&written)?;
        if written != slab {
            let part = std::mem::replace(&mut cells, self.filled(slab));
            if !part.is_empty() {
                let out = (boxes::bytes_mut(&mut cells), &Strides::of(slab));
                boxes::copy(&written, self.cell_type.bytes(), (boxes::bytes(&part), &Strides::of(&written)), out);
            }
        }
        Ok(in_native_order(cells, is_big_endian(self.dataset.dtype())))
    }

    fn read_written(&self, slab: &[Range<u64>]) -> Result<Cells> {
        let layout = match self.layout.get() {
            Some(layout) => layout,
            None => self.find_layout().map(|layout| self.layout.get_or_init(|| layout))?,
        };
        match layout {
            _ if boxes::volume(slab) == 0 => Ok(self.filled(slab)),
            Layout::Unwritten => Ok(self.filled(slab)),
            Layout::Contiguous(array) => array.read(&self.file.bytes, slab),
            Layout::Chunked(chunks) => chunks.read(self, slab),
            Layout::Compact(bytes) => {
                let mut cells = Cells::zeroed(self.cell_type, bytes.len() / self.cell_type.bytes());
                boxes::bytes_mut(&mut cells).copy_from_slice(bytes);
                Ok(boxes::cut_out(&cells, self.dataset.shape(), slab))
            }
        }
    }

    /// A slab of cells that were never written, in the file's byte order.
    pub fn filled(&self, slab: &[Range<u64>]) -> Cells {
        let mut cells = Cells::zeroed(self.cell_type, boxes::volume(slab) as usize);
        let fill = self.dataset.fill_value().and_then(|fill| fill.value.as_deref());
        if let Some(fill) = fill.filter(|fill| fill.len() == self.cell_type.bytes()) {
            boxes::bytes_mut(&mut cells).chunks_exact_mut(fill.len()).for_each(|cell| cell.copy_from_slice(fill));
        }
        cells
    }

    fn find_layout(&self) -> Result<Layout> {
        let File { bytes, hdf5, .. } = &*self.file;
        let header =
            hdf5.get_or_parse_header(self.dataset.address()).map_err(|cause| unreadable(&bytes.path, cause))?;
        let mut layout = None;
        let mut filters = Vec::new();
        for message in &header.messages {
            match message {
                HdfMessage::DataLayout(message) => layout = Some(&message.layout),
                HdfMessage::FilterPipeline(message) => filters.clone_from(&message.filters),
                HdfMessage::ExternalFiles(_) => {
                    return Err(unreadable(&bytes.path, "unsupported: cells in other files"));
                }
                _ => {}
            }
        }
        let superblock = hdf5.superblock();
        let is_unwritten = |address| hdf5_reader::io::Cursor::is_undefined_offset(address, superblock.offset_size);
        let shape = self.dataset.shape().to_vec();
        let total_bytes = boxes::product(shape.iter().copied()).saturating_mul(self.cell_type.bytes() as u64);
        match layout {
            Some(DataLayout::Compact { data }) if data.len() as u64 == total_bytes => Ok(Layout::Compact(data.clone())),
            Some(&DataLayout::Contiguous { address, .. }) if is_unwritten(address) => Ok(Layout::Unwritten),
            Some(&DataLayout::Contiguous { address, .. }) => {
                let offset = address.saturating_add(superblock.base_address);
                Ok(Layout::Contiguous(Contiguous { offset, shape, record_bytes: None, cell_type: self.cell_type }))
            }
            Some(DataLayout::Chunked { address, chunk_indexing, .. }) => {
                let address = Some(*address).filter(|&address| !is_unwritten(address));
                Chunks::new(self, address, chunk_indexing.as_ref(), filters).map(Layout::Chunked)
            }
            _ => Err(damaged(&bytes.path, "a variable's cells do not match its shape")),
        }
    }
}
