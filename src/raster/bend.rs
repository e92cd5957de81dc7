//! The section that says where the cells of a bent grid lie.

use std::sync::Arc;

use crate::container::{Container, Layer, LayerDraft, PropertyKind, SectionKind};
use crate::container::{put_varint, take_varint, unzigzag, zigzag};
use crate::model::bend::{Bend, Interval, Lattice, Mesh};
use crate::model::error::Result;
use crate::model::grid::Grid;
use crate::model::shape::Vertex;
use crate::model::source::RasterSpec;

/// The forms that a lattice can have.
const AXES_IN_PLANE: u8 = 0;
const AXES_IN_DEGREES: u8 = 1;
const MESH: u8 = 2;

pub(super) fn encode_bend(bend: &Bend, draft: &mut LayerDraft) -> Result<()> {
    let mut out = Vec::new();
    match bend.lattice() {
        Lattice::Axes { cols, rows, is_lon_lat } => {
            out.push(if *is_lon_lat { AXES_IN_DEGREES } else { AXES_IN_PLANE });
            for axis in [cols, rows] {
                for field in 0..3 {
                    put_numbers(axis.iter().map(|own| [own.start, own.centre, own.end][field]), &mut out);
                }
            }
        }
        Lattice::Mesh(Mesh { centres, corners, own_corners, .. }) => {
            out.push(MESH);
            put_points(centres.iter().copied(), &mut out);
            put_points(corners.iter().copied(), &mut out);
            put_varint(&mut out, own_corners.len() as u64);
            let mut next = 0;
            for &(index, _) in own_corners {
                put_varint(&mut out, (index - std::mem::replace(&mut next, index + 1)) as u64);
            }
            (0..4).for_each(|corner| put_points(own_corners.iter().map(|own| own.1[corner]), &mut out));
        }
    }
    draft.property(PropertyKind::BEND).u64(bend.fingerprint());
    draft.section(SectionKind::BEND).write(&out)
}

/// Coordinates change smoothly, and so do their bits. Each is kept as its difference from the line through the last two.
fn put_numbers(numbers: impl Iterator<Item = f64> + Clone, out: &mut Vec<u8>) {
    // Those that were once `f32` end in 29 zeros.
    let shift = numbers.clone().fold(1 << 63, |all, number| all | number.to_bits()).trailing_zeros();
    out.push(shift as u8);
    let mut last = [0u64; 2];
    for bits in numbers.map(|number| number.to_bits() >> shift) {
        put_varint(out, zigzag(bits.wrapping_sub(predicted(last)) as i64));
        last = [last[1], bits];
    }
}

fn predicted([before, last]: [u64; 2]) -> u64 {
    last.wrapping_mul(2).wrapping_sub(before)
}

fn put_points(points: impl Iterator<Item = Vertex> + Clone, out: &mut Vec<u8>) {
    (0..2).for_each(|axis| put_numbers(points.clone().map(|point| point[axis]), out));
}

/// Each number takes a byte at least, so a false count allocates nothing.
fn take_numbers(count: usize, bytes: &mut &[u8]) -> Option<Vec<f64>> {
    let shift = *bytes.split_off_first().filter(|&&shift| shift < 64)?;
    let mut numbers = Vec::with_capacity(Some(count).filter(|&count| count <= bytes.len())?);
    let mut last = [0u64; 2];
    for _ in 0..count {
        last = [last[1], predicted(last).wrapping_add(unzigzag(take_varint(bytes)?) as u64)];
        numbers.push(f64::from_bits(last[1] << shift));
    }
    Some(numbers)
}

fn take_points(count: usize, bytes: &mut &[u8]) -> Option<Vec<Vertex>> {
    Some(take_numbers(count, bytes)?.into_iter().zip(take_numbers(count, bytes)?).map(Vertex::from).collect())
}

fn take_axis(count: usize, bytes: &mut &[u8]) -> Option<Vec<Interval>> {
    let [starts, centres, ends] =
        [take_numbers(count, bytes)?, take_numbers(count, bytes)?, take_numbers(count, bytes)?];
    Some((0..count).map(|at| Interval { start: starts[at], centre: centres[at], end: ends[at] }).collect())
}

fn take_mesh([rows, cols]: [usize; 2], bytes: &mut &[u8]) -> Option<Mesh> {
    let centres = take_points(rows.checked_mul(cols)?, bytes)?;
    let corners = take_points((rows + 1) * (cols + 1), bytes)?;
    let (mut own_corners, mut next) = (Vec::new(), 0usize);
    for _ in 0..take_varint(bytes)? {
        let index = next.checked_add(take_varint(bytes)?.try_into().ok()?).filter(|&index| index < centres.len())?;
        own_corners.push((index, [[0.0; 2]; 4]));
        next = index + 1;
    }
    for corner in 0..4 {
        let points = take_points(own_corners.len(), bytes)?;
        own_corners.iter_mut().zip(points).for_each(|(own, point)| own.1[corner] = point);
    }
    Some(Mesh { rows, cols, centres, corners, own_corners })
}

fn decode_bend([rows, cols]: [usize; 2], mut bytes: &[u8]) -> Option<Bend> {
    let bytes = &mut bytes;
    Bend::new(match *bytes.split_off_first()? {
        form @ (AXES_IN_PLANE | AXES_IN_DEGREES) => Lattice::Axes {
            cols: take_axis(cols, bytes)?,
            rows: take_axis(rows, bytes)?,
            is_lon_lat: form == AXES_IN_DEGREES,
        },
        MESH => Lattice::Mesh(take_mesh([rows, cols], bytes)?),
        _ => return None,
    })
}

/// The bends that have been read from a store, each by its key. Layers on one grid share one.
#[derive(Default)]
pub(crate) struct StoredBends(Vec<(u64, Arc<Bend>)>);

impl StoredBends {
    /// Gives a layer's spec and grid their bend, if the layer has one.
    pub fn attach(
        &mut self,
        container: &Container,
        layer: &Layer,
        spec: &mut RasterSpec,
        grid: &mut Grid,
    ) -> Result<()> {
        let fields = layer.decoder();
        let (section, key) = (fields.section(SectionKind::BEND), fields.property(PropertyKind::BEND));
        if section.is_none() && key.is_none() {
            return Ok(());
        }
        let start = section.map_or(container.header.directory.start, |section| section.start);
        let malformed = || container.damaged(start, format!("the grid of layer {:?} is malformed", layer.name));
        let (section, key) = section.zip(key.and_then(|mut key| key.u64())).ok_or_else(malformed)?;
        if !self.0.iter().any(|known| known.0 == key) {
            let mut reader = container.reader();
            let bend =
                decode_bend([spec.rows as usize, spec.cols as usize], reader.bytes(section, 0, section.len as usize)?);
            self.0.push((key, Arc::new(bend.ok_or_else(malformed)?)));
        }
        *spec = spec.clone().with_bend(self.0.iter().find(|known| known.0 == key).map(|known| known.1.clone()));
        *grid = spec.grid().ok_or_else(malformed)?;
        Ok(())
    }

    /// Checks that a layer's own section says what `spec` does, which may have come from another layer's.
    pub fn verify(container: &Container, layer: &Layer, spec: &RasterSpec, mut grid: Grid) -> Result<()> {
        let mut own = spec.clone();
        Self::default().attach(container, layer, &mut own, &mut grid)?;
        if own.bend == spec.bend {
            return Ok(());
        }
        let cause = format!("layer {:?} has the key of another layer's grid", layer.name);
        Err(container.damaged(container.header.directory.start, cause))
    }
}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(crate::seeded())]
    #[test]
    fn numbers_come_back_bit_for_bit(bits in proptest::collection::vec(proptest::num::u64::ANY, 0..20), zeros in 0..64u32) {
        let numbers: Vec<u64> = bits.iter().map(|bits| bits << zeros).collect();
        let mut bytes = Vec::new();
        put_numbers(numbers.iter().copied().map(f64::from_bits), &mut bytes);
        let read = take_numbers(numbers.len(), &mut &bytes[..]).unwrap();
        assert_eq!(Vec::from_iter(read.into_iter().map(f64::to_bits)), numbers);
        assert_eq!(take_numbers(bytes.len(), &mut &bytes[..]), None);
    }
}
