//! The record of one feature's geometry.

use zerocopy::FromBytes;
use zerocopy::little_endian::{F64, U32};

use crate::model::shape::{Grouping, Role, Shape};

/// The number of paths with the grouping in its low two bits, and the number of vertices.
pub(super) type Head = [U32; 2];

pub(super) fn encode(shape: &Shape, out: &mut Vec<u8>) {
    let head = [shape.paths.len() << 2 | shape.grouping as usize, shape.vertices.len()];
    let paths = shape.paths.iter().map(|&(role, len)| len << 2 | role as usize);
    out.extend(head.into_iter().chain(paths).flat_map(|word| (word as u32).to_le_bytes()));
    out.extend(shape.vertices.as_flattened().iter().flat_map(|coordinate| coordinate.to_le_bytes()));
}

/// The bytes that follow the head.
#[inline(always)]
pub(super) fn body_len([paths, vertices]: Head) -> usize {
    (paths.get() >> 2) as usize * 4 + vertices.get() as usize * 16
}

#[inline(always)]
pub(super) fn decode([paths, _]: Head, body: &[u8], shape: &mut Shape) -> Option<()> {
    shape.clear();
    shape.grouping = *[Grouping::Single, Grouping::Multi, Grouping::Collection].get(paths.get() as usize & 3)?;
    let (paths, vertices) = <[U32]>::ref_from_prefix_with_elems(body, (paths.get() >> 2) as usize).ok()?;
    shape.paths.extend(paths.iter().map(|path| (Role::ALL[path.get() as usize & 3], (path.get() >> 2) as usize)));
    shape.vertices.extend(<[[F64; 2]]>::ref_from_bytes(vertices).ok()?.iter().map(|[x, y]| [x.get(), y.get()]));
    let is_whole = shape.paths.iter().all(|path| path.1 > 0)
        && shape.paths.iter().map(|path| path.1).sum::<usize>() == shape.vertices.len();
    is_whole.then_some(())
}
