//! NetCDF 3. The crate parses the header, and the cells are read here.

use std::sync::Arc;

use netcdf_reader::NcFormat;
use netcdf_reader::classic::data::compute_record_stride;
use netcdf_reader::classic::header::{ClassicHeader, parse_header};

use super::storage::{Bytes, Contiguous, in_native_order};
use super::{attributes, cell_type, unreadable};
use crate::formats::cf::{Dataset, Storage};
use crate::model::error::Result;

const FIRST_HEADER_BYTES: u64 = 1 << 16;
const MAX_HEADER_BYTES: u64 = 1 << 26;
/// A count of records that says to take all that the file has.
const STREAMING: [u8; 4] = [0xff; 4];

pub(super) fn format(head: &[u8]) -> Option<NcFormat> {
    match head {
        [b'C', b'D', b'F', 1, ..] => Some(NcFormat::Classic),
        [b'C', b'D', b'F', 2, ..] => Some(NcFormat::Offset64),
        [b'C', b'D', b'F', 5, ..] => Some(NcFormat::Cdf5),
        _ => None,
    }
}

pub(super) fn describe(bytes: &Arc<Bytes>, format: NcFormat) -> Result<Dataset> {
    let mut header = read_header(bytes, format)?;
    let record_bytes = compute_record_stride(&header.variables).map_err(|cause| unreadable(&bytes.path, cause))?;
    let mut count = [0; 4];
    bytes.read(4, &mut count)?;
    if count == STREAMING {
        let start = header
            .variables
            .iter()
            .filter(|variable| variable.is_record_var)
            .map(|variable| variable.data_offset)
            .min();
        let records = bytes.len.saturating_sub(start.unwrap_or(0)) / record_bytes.max(1);
        for dimension in header.variables.iter_mut().flat_map(|variable| &mut variable.dimensions) {
            dimension.size = if dimension.is_unlimited { records } else { dimension.size };
        }
    }

    let mut variables = Vec::new();
    for stored in &header.variables {
        let mut variable = super::describe(stored.name.clone(), stored);
        variable.storage = Storage::Contiguous;
        if let Some(cell_type) = cell_type(&stored.dtype) {
            let record_bytes = stored.is_record_var.then_some(record_bytes);
            let array = Contiguous { offset: stored.data_offset, shape: stored.shape(), record_bytes, cell_type };
            let bytes = bytes.clone();
            variable =
                variable.with_reader(cell_type, move |slab| Ok(in_native_order(array.read(&bytes, slab)?, true)));
        }
        variables.push(variable);
    }
    Ok(Dataset { origin: bytes.path.clone(), attributes: attributes(&header.global_attributes), variables })
}

/// A header does not say how long it is, and the crate cannot tell one that is cut short from a damaged one.
fn read_header(bytes: &Bytes, format: NcFormat) -> Result<ClassicHeader> {
    let most = bytes.len.min(MAX_HEADER_BYTES);
    let mut len = FIRST_HEADER_BYTES.min(most);
    loop {
        let mut start = vec![0; len as usize];
        bytes.read(0, &mut start)?;
        match parse_header(&start, format) {
            Ok(header) => return Ok(header),
            Err(cause) if len == most => return Err(unreadable(&bytes.path, cause)),
            Err(_) => len = most.min(len * 4),
        }
    }
}
