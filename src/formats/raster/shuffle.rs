//! Undoes the shuffles with which HDF5, Zarr and Blosc help their compressors.

use crate::support::cpu::tuned;

/// The shuffle stores every cell's first byte, then every second byte, and so on. Bytes that make no whole cell
/// follow as they are. Both slices have the same length.
pub(super) fn unshuffle(cell_bytes: usize, shuffled: &[u8], out: &mut [u8]) {
    let count = shuffled.len().checked_div(cell_bytes).unwrap_or(0);
    let (planes, rest) = shuffled.split_at(count * cell_bytes);
    let (cells, out_rest) = out.split_at_mut(planes.len());
    out_rest.copy_from_slice(rest);
    tuned!({
        match cell_bytes {
            1 => cells.copy_from_slice(planes),
            2 => interleave::<2>(planes, cells),
            4 => interleave::<4>(planes, cells),
            8 => interleave::<8>(planes, cells),
            _ => (0..cells.len()).for_each(|at| cells[at] = planes[at % cell_bytes * count + at / cell_bytes]),
        }
    })
}

#[inline(always)]
fn interleave<const SIZE: usize>(planes: &[u8], out: &mut [u8]) {
    let cells = out.as_chunks_mut::<SIZE>().0;
    let count = cells.len();
    let planes: [&[u8]; SIZE] = std::array::from_fn(|byte| &planes[byte * count..][..count]);
    for index in 0..count {
        // Cells that are put together as numbers make a loop that is vectorised.
        let mut cell = 0u64;
        for (byte, plane) in planes.iter().enumerate() {
            cell |= u64::from(plane[index]) << (8 * byte);
        }
        cells[index].copy_from_slice(&cell.to_le_bytes()[..SIZE]);
    }
}

/// The bit shuffle stores each plane of the byte shuffle as every byte's lowest bit, then every second bit, and so on.
/// This gives one such plane back. Its length must be a multiple of 8.
pub(super) fn unshuffle_bits(shuffled: &[u8], plane: &mut [u8]) {
    unshuffle(8, shuffled, plane);
    tuned!({
        for square in plane.as_chunks_mut::<8>().0 {
            // Transposes 8 x 8 bits by swapping ever larger squares across the diagonal.
            let mut bits = u64::from_le_bytes(*square);
            for (shift, mask) in [(7, 0x00aa_00aa_00aa_00aa), (14, 0x0000_cccc_0000_cccc), (28, 0xf0f0_f0f0)] {
                let differing = (bits ^ (bits >> shift)) & mask;
                bits ^= differing ^ (differing << shift);
            }
            *square = bits.to_le_bytes();
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn noise(len: usize) -> Vec<u8> {
        (0..len).map(|at| (at * at * 31 + at * 7 + at / 5) as u8).collect()
    }

    #[test]
    fn bytes_go_back_to_their_cells() {
        for (size, len) in (1..=9).flat_map(|size| [0, 1, 17, 333].map(|len| (size, len))) {
            let plain = noise(len);
            let (cells, rest) = plain.split_at(len / size * size);
            let planes = (0..size).flat_map(|byte| cells.iter().skip(byte).step_by(size));
            let mut out = vec![0; len];
            unshuffle(size, &Vec::from_iter(planes.chain(rest).copied()), &mut out);
            assert_eq!(out, plain, "{len} bytes in cells of {size}");
        }
    }

    #[test]
    fn bits_go_back_to_their_bytes() {
        let plain = noise(8 * 37);
        let gathered = |bit: usize, eight: &[u8]| (0..8).map(|at| (eight[at] >> bit & 1) << at).sum::<u8>();
        let shuffled = Vec::from_iter((0..8).flat_map(|bit| plain.chunks(8).map(move |eight| gathered(bit, eight))));
        let mut out = vec![0; plain.len()];
        unshuffle_bits(&shuffled, &mut out);
        assert_eq!(out, plain);
    }
}
