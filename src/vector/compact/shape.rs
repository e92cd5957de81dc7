//! The record of one feature's geometry: its paths, its first vertex, and the steps to the others.
//!
//! Steps are differences of keys, packed in runs that share a width for x and one for y. Most take one load.

use super::coding::Coding;
use crate::container::{put_varint, take_varint, unzigzag, zigzag};
use crate::model::shape::{Grouping, Role, Shape, Vertex};
use crate::succinct::packing::{bit_length, low_bits, unpack};
use crate::support::cpu::{best_form, tuned};

const RUN_STEPS: usize = 64;
/// What one load of 64 bits is sure to hold, wherever in a byte it starts.
const BITS_PER_LOAD: u32 = 56;
/// In the order of their codes.
const GROUPINGS: [Grouping; 3] = [Grouping::Single, Grouping::Multi, Grouping::Collection];

/// Appends the record. An empty shape has none, nor has a single point, which its box gives.
pub(in crate::vector) fn encode(shape: &Shape, out: &mut Vec<u8>) {
    let Some((first, others)) = shape.vertices.split_first() else { return };
    if shape.grouping == Grouping::Single && shape.paths == [(Role::Points, 1)] {
        return;
    }
    let start = out.len();
    put_varint(out, 4 * shape.paths.len() as u64 + shape.grouping as u64);
    for &(role, len) in &shape.paths {
        put_varint(out, 4 * len as u64 + role as u64);
    }
    tuned!({
        let mut pen = Pen { codings: [Coding::Bits { shift: 0 }; 2], keys: [0; 2] };
        for axis in 0..2 {
            pen.codings[axis] = Coding::best_for(shape.vertices.iter().map(|vertex| vertex[axis]));
            pen.keys[axis] = pen.codings[axis].key(first[axis]);
            out.push(pen.codings[axis].code());
            put_varint(out, zigzag(pen.keys[axis]));
        }
        let mut steps = [[0; 2]; RUN_STEPS];
        for run in others.chunks(RUN_STEPS) {
            pen.encode_run(run, &mut steps[..run.len()], out);
        }
    });
    put_length_in_front(out, start);
}

fn put_length_in_front(out: &mut Vec<u8>, start: usize) {
    let end = out.len();
    put_varint(out, (end - start) as u64);
    let length_bytes = out.len() - end;
    out[start..].rotate_right(length_bytes);
}

/// Decodes a record that comes without its length and with `slack` more bytes.
pub(super) fn decode(mut record: &[u8], slack: usize, shape: &mut Shape) -> Option<()> {
    tuned!({
        let vertices = decode_paths(&mut record, shape)?;
        // A step takes two bits at least, which bounds what a damaged record can have allocated.
        if vertices == 0 || vertices > 4 * record.len() {
            return None;
        }
        let mut pen = Pen { codings: [Coding::Bits { shift: 0 }; 2], keys: [0; 2] };
        for axis in 0..2 {
            pen.codings[axis] = Coding::from_code(*record.split_off_first()?)?;
            pen.keys[axis] = unzigzag(take_varint(&mut record)?);
        }
        shape.vertices.resize(vertices, [0.0; 2]);
        shape.vertices[0] = pen.step([0, 0]);
        for run in shape.vertices[1..].chunks_mut(RUN_STEPS) {
            pen.decode_run(&mut record, run)?;
        }
        (record.len() == slack).then_some(())
    })
}

/// Returns the number of vertices.
#[inline(always)]
fn decode_paths(record: &mut &[u8], shape: &mut Shape) -> Option<usize> {
    let head = take_varint(record)?;
    shape.grouping = *GROUPINGS.get(head as usize % 4)?;
    shape.paths.clear();
    let mut vertices = 0usize;
    for _ in 0..head / 4 {
        let path = usize::try_from(take_varint(record)?).ok()?;
        let len = Some(path / 4).filter(|&len| len > 0)?;
        shape.paths.push((Role::ALL[path % 4], len));
        vertices = vertices.checked_add(len)?;
    }
    Some(vertices)
}

/// The vertex that was reached last.
#[derive(Clone, Copy)]
struct Pen {
    codings: [Coding; 2],
    keys: [i64; 2],
}

impl Pen {
    #[inline(always)]
    fn step(&mut self, [dx, dy]: [i64; 2]) -> Vertex {
        self.keys = [self.keys[0].wrapping_add(dx), self.keys[1].wrapping_add(dy)];
        [self.codings[0].number(self.keys[0]), self.codings[1].number(self.keys[1])]
    }

    #[inline(always)]
    fn encode_run(&mut self, run: &[Vertex], steps: &mut [[i64; 2]], out: &mut Vec<u8>) {
        let mut used_bits = [1; 2];
        for (step, vertex) in steps.iter_mut().zip(run) {
            for axis in 0..2 {
                let key = self.codings[axis].key(vertex[axis]);
                step[axis] = key.wrapping_sub(self.keys[axis]);
                used_bits[axis] |= zigzag(step[axis]);
                self.keys[axis] = key;
            }
        }
        let widths = [bit_length(used_bits[0]), bit_length(used_bits[1])];
        out.extend([widths[0] as u8, widths[1] as u8]);
        let start = out.len();
        let len = (run.len() * (widths[0] + widths[1]) as usize).div_ceil(8);
        out.resize(start + len + size_of::<u64>(), 0);
        let mut bits = BitWriter { rest: &mut out[start..], pending: 0, pending_bits: 0 };
        for &mut [dx, dy] in steps {
            let dx = dx as u64 & low_bits(widths[0]);
            let dy = dy as u64 & low_bits(widths[1]);
            if widths[0] + widths[1] <= BITS_PER_LOAD {
                bits.push(dx | dy << widths[0], widths[0] + widths[1]);
            } else {
                bits.push_wide(dx, widths[0]);
                bits.push_wide(dy, widths[1]);
            }
        }
        out.truncate(start + len);
    }

    #[inline(always)]
    fn decode_run(&mut self, record: &mut &[u8], run: &mut [Vertex]) -> Option<()> {
        let x_bits = u32::from(*record.split_off_first()?);
        let y_bits = u32::from(*record.split_off_first()?);
        if !(1..=64).contains(&x_bits) || !(1..=64).contains(&y_bits) {
            return None;
        }
        let step_bits = (x_bits + y_bits) as usize;
        let packed = *record;
        *record = record.get((run.len() * step_bits).div_ceil(8)..)?;
        let widths = [x_bits, y_bits];
        if x_bits + y_bits <= BITS_PER_LOAD {
            best_form!(avx2::follow(self, packed, widths, run), self.follow(packed, widths, run))
        } else {
            self.follow(packed, widths, run)
        }
    }

    /// Takes the steps of a run. `packed` must have its slack.
    fn follow(&mut self, packed: &[u8], [x_bits, y_bits]: [u32; 2], run: &mut [Vertex]) -> Option<()> {
        let mut bit = 0;
        for vertex in run {
            let dx = unpack(packed, bit, x_bits);
            let dy = unpack(packed, bit + x_bits as usize, y_bits);
            *vertex = self.step([signed(dx, x_bits), signed(dy, y_bits)]);
            bit += (x_bits + y_bits) as usize;
        }
        Some(())
    }
}

/// The lowest `width` bits of `word`, in two's complement.
#[inline(always)]
fn signed(word: u64, width: u32) -> i64 {
    let unused = u64::BITS - width;
    (word << unused) as i64 >> unused
}

/// Packs numbers without a branch, by storing a whole word after each. So `rest` must have a word to spare.
struct BitWriter<'a> {
    rest: &'a mut [u8],
    pending: u64,
    pending_bits: u32,
}

impl BitWriter<'_> {
    /// `width` is at most [`BITS_PER_LOAD`], and `number` fits in it.
    #[inline(always)]
    fn push(&mut self, number: u64, width: u32) {
        self.pending |= number << self.pending_bits;
        self.pending_bits += width;
        self.rest[..size_of::<u64>()].copy_from_slice(&self.pending.to_le_bytes());
        let whole_bytes = self.pending_bits / 8;
        self.rest = &mut std::mem::take(&mut self.rest)[whole_bytes as usize..];
        self.pending >>= 8 * whole_bytes;
        self.pending_bits %= 8;
    }

    #[inline(always)]
    fn push_wide(&mut self, number: u64, width: u32) {
        let low_width = width / 2;
        self.push(number & low_bits(low_width), low_width);
        self.push(number >> low_width, width - low_width);
    }
}

/// x and y go side by side, in the two lanes of a vector.
#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;

    use zerocopy::transmute;

    use super::{Coding, Pen, Vertex, low_bits};
    use crate::vector::compact::coding::{UNITS_IN_LAST_BIT, scale};

    /// As [`Pen::follow`], for steps that one load holds.
    #[target_feature(enable = "avx2")]
    #[inline]
    pub fn follow(pen: &mut Pen, packed: &[u8], widths: [u32; 2], run: &mut [Vertex]) -> Option<()> {
        match pen.codings {
            [Coding::Bits { shift: x_shift }, Coding::Bits { shift: y_shift }] => {
                let shifts: __m128i = transmute!([u64::from(x_shift), u64::from(y_shift)]);
                follow_with(&mut pen.keys, packed, widths, run, |keys| {
                    let magnitudes = _mm_xor_si128(keys, _mm_cmpgt_epi64(_mm_setzero_si128(), keys));
                    let signs = _mm_and_si128(keys, _mm_set1_epi64x(i64::MIN));
                    transmute!(_mm_or_si128(_mm_sllv_epi64(magnitudes, shifts), signs))
                })
            }
            [Coding::Decimal { digits: x_digits }, Coding::Decimal { digits: y_digits }] => {
                let scales: __m128d = transmute!([scale(x_digits), scale(y_digits)]);
                let zero = _mm_set1_pd(UNITS_IN_LAST_BIT);
                follow_with(&mut pen.keys, packed, widths, run, |keys| {
                    let units = _mm_sub_pd(_mm_castsi128_pd(_mm_add_epi64(keys, _mm_castpd_si128(zero))), zero);
                    transmute!(_mm_div_pd(units, scales))
                })
            }
            _ => pen.follow(packed, widths, run),
        }
    }

    #[target_feature(enable = "avx2")]
    #[inline]
    fn follow_with(
        last_keys: &mut [i64; 2],
        packed: &[u8],
        [x_bits, y_bits]: [u32; 2],
        run: &mut [Vertex],
        vertex_of: impl Fn(__m128i) -> Vertex,
    ) -> Option<()> {
        let starts: __m128i = transmute!([0, u64::from(x_bits)]);
        let masks: __m128i = transmute!([low_bits(x_bits), low_bits(y_bits)]);
        let signs: __m128i = transmute!([1u64 << (x_bits - 1), 1u64 << (y_bits - 1)]);
        let mut keys: __m128i = transmute!(*last_keys);
        let mut bit = 0;
        for vertex in run {
            let word = i64::from_le_bytes(*packed.get(bit / 8..bit / 8 + 8)?.first_chunk()?) >> (bit % 8);
            let fields = _mm_and_si128(_mm_srlv_epi64(_mm_set1_epi64x(word), starts), masks);
            keys = _mm_add_epi64(keys, _mm_sub_epi64(_mm_xor_si128(fields, signs), signs));
            *vertex = vertex_of(keys);
            bit += (x_bits + y_bits) as usize;
        }
        *last_keys = transmute!(keys);
        Some(())
    }
}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(crate::seeded())]
    #[test]
    fn both_forms_follow_the_same_steps(
        codes in [0..80u8, 0..80u8],
        keys in [-99_999..99_999i64, -99_999..99_999i64],
        widths in [1..=28u32, 1..=28u32],
        packed in proptest::collection::vec(0..=u8::MAX, 99),
    ) {
        let mut portable = Pen { codings: codes.map(|code| Coding::from_code(code).unwrap()), keys };
        let mut best = portable;
        let mut runs = [[[0.0; 2]; 11]; 2];
        let [expected, found] = &mut runs;
        portable.follow(&packed, widths, expected).unwrap();
        best_form!(avx2::follow(&mut best, &packed, widths, found), best.follow(&packed, widths, found)).unwrap();
        assert_eq!(best.keys, portable.keys);
        assert_eq!(found.map(|vertex| vertex.map(f64::to_bits)), expected.map(|vertex| vertex.map(f64::to_bits)));
    }
}
