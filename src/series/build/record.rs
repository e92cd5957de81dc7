//! Writes a leaf's record, with the prediction that makes it smallest.

use crate::container::put_varint;
use crate::raster::{Coding, LEAF_CELLS};
use crate::series::leaf::{LIFTS, LeafForm, RunLeaf};
use crate::series::plane::{Word, each};
use crate::series::{LANES, Lanes, first_lanes, has_lane};
use crate::support::cpu::tuned;

/// Predictions are compared on every so many cells. It shares no factor with a leaf's usual width.
const SAMPLE_STRIDE: usize = 7;

#[derive(Default)]
struct Scratch<W> {
    residuals: Vec<Lanes<W>>,
    words: Vec<Lanes<W>>,
}

/// One thread's scratch.
#[derive(Default)]
pub(super) struct RecordWriter {
    narrow: Scratch<u16>,
    medium: Scratch<u32>,
    wide: Scratch<u64>,
}

impl RecordWriter {
    /// Appends nothing for a leaf that has only the fill.
    pub fn write(&mut self, leaf: &RunLeaf, out: &mut Vec<u8>) {
        let valid = &leaf.valid[..leaf.cells()];
        if leaf.exceptions.is_empty() && valid.iter().all(|&lanes| lanes == 0) {
            return;
        }
        let start = out.len();
        out.push(0);
        out.push(if let Coding::Decimal(digits) = leaf.keys.coding { digits + 1 } else { 0 });
        put_varint(out, leaf.unit);
        let mut previous = 0;
        for &origin in &leaf.origins[..leaf.lanes] {
            let change = origin.wrapping_sub(previous);
            put_varint(out, (change << 1 ^ change >> 63) as u64);
            previous = origin;
        }
        if leaf.form.has_mask {
            write_masks(valid, leaf.lanes, out);
        }
        let form = match leaf.form.word_bytes {
            2 => self.narrow.write(leaf, &leaf.offsets.narrow, out),
            4 => self.medium.write(leaf, &leaf.offsets.medium, out),
            8 => self.wide.write(leaf, &leaf.offsets.wide, out),
            _ => leaf.form,
        };
        out[start] = form.to_byte();
        if form.has_exceptions {
            put_varint(out, leaf.exceptions.len() as u64);
            for (raw, masks) in &leaf.exceptions {
                put_varint(out, *raw);
                write_masks(&masks[..valid.len()], leaf.lanes, out);
            }
        }
    }
}

fn write_masks(masks: &[u16], lanes: usize, out: &mut Vec<u8>) {
    let changes = out.len();
    out.resize(changes + masks.len().div_ceil(8), 0);
    let mut latest = 0;
    for (cell, &mask) in masks.iter().enumerate() {
        if mask != latest {
            out[changes + cell / 8] |= 1 << (cell % 8);
            out.extend(&mask.to_le_bytes()[..lanes.div_ceil(8)]);
            latest = mask;
        }
    }
}

/// All ones in these lanes.
#[inline(always)]
fn lane_bits<W: Word>(lanes: u16) -> Lanes<W> {
    let mut bits = [W::ZERO; LANES];
    for (lane, bits) in bits.iter_mut().enumerate() {
        *bits = if has_lane(lanes, lane) { W::MAX } else { W::ZERO };
    }
    bits
}

/// Each lane less the one before it.
#[inline(always)]
fn changes<W: Word>(vector: &Lanes<W>) -> Lanes<W> {
    let mut before = [W::ZERO; LANES];
    before[1..].copy_from_slice(&vector[..LANES - 1]);
    each(*vector, &before, W::minus)
}

impl<W: Word> Scratch<W> {
    /// Appends the planes of the offsets, and says how they are predicted.
    fn write(&mut self, leaf: &RunLeaf, offsets: &[Lanes<W>], out: &mut Vec<u8>) -> LeafForm {
        tuned!({
            self.predict_in_space(leaf, offsets);
            let form = self.best_form(leaf, offsets);
            if !form.is_predicted_in_space {
                self.residuals.copy_from_slice(offsets);
            }
            let plane = form.plane(leaf.lanes);
            let counted = lane_bits(first_lanes(leaf.lanes) & !u16::from(form.is_predicted_in_time));
            let widths = &mut [0; LEAF_CELLS][..offsets.len()];
            if form.is_predicted_in_time {
                for vector in &mut self.residuals {
                    *vector = changes(vector);
                }
            }
            for (width, vector) in widths.iter_mut().zip(&self.residuals) {
                *width = plane.width(vector, &counted);
            }
            plane.settle(widths);
            plane.pack(&self.residuals, widths, &mut self.words, out);
            if form.is_predicted_in_time {
                self.write_lifts(widths, out);
            }
            form
        })
    }

    /// A cell that is not valid takes its prediction as its offset, and so costs nothing.
    #[inline(always)]
    fn predict_in_space(&mut self, leaf: &RunLeaf, offsets: &[Lanes<W>]) {
        self.residuals.resize(offsets.len(), [W::ZERO; LANES]);
        let width = leaf.window.width() as usize;
        let mut above = [[W::ZERO; LANES]; LANES];
        let rows = offsets.chunks_exact(width).zip(leaf.valid.chunks(width));
        for ((row, valid), residuals) in rows.zip(self.residuals.chunks_exact_mut(width)) {
            let mut along_row = [W::ZERO; LANES];
            for (((offset, &valid), residual), above) in row.iter().zip(valid).zip(residuals).zip(&mut above) {
                let predicted = each(along_row, above, W::plus);
                *residual = each(each(*offset, &predicted, W::minus), &lane_bits(valid), W::bitand);
                along_row = each(along_row, residual, W::plus);
                *above = each(predicted, residual, W::plus);
            }
        }
    }

    #[inline(always)]
    fn best_form(&self, leaf: &RunLeaf, offsets: &[Lanes<W>]) -> LeafForm {
        let all_steps = lane_bits(first_lanes(leaf.lanes));
        let later_steps = lane_bits(first_lanes(leaf.lanes) & !1);
        let stride = if offsets.len() > 4 * SAMPLE_STRIDE { SAMPLE_STRIDE } else { 1 };
        let mut best = (usize::MAX, leaf.form);
        for (is_predicted_in_space, vectors) in [(false, offsets), (true, &self.residuals[..])] {
            let form = LeafForm { is_predicted_in_space, ..leaf.form };
            let form_in_time = LeafForm { is_predicted_in_time: true, ..form };
            let mut bits = 0;
            let mut bits_in_time = 0;
            for vector in vectors.iter().skip(stride / 2).step_by(stride) {
                let width = usize::from(form.plane(leaf.lanes).width(vector, &all_steps));
                let width_in_time = usize::from(LIFTS.width(&changes(vector), &later_steps));
                bits += width * leaf.lanes;
                // A lift takes what the first step needs beyond the others, and a little for sharing its width.
                bits_in_time += width_in_time * leaf.lanes + width.saturating_sub(width_in_time) + 2;
            }
            for (bits, form) in [(bits, form), (bits_in_time, form_in_time)] {
                if bits < best.0 {
                    best = (bits, form);
                }
            }
        }
        best.1
    }

    #[inline(always)]
    fn write_lifts(&mut self, widths: &[u8], out: &mut Vec<u8>) {
        let mut lifts = [[W::ZERO; LANES]; LEAF_CELLS / LANES];
        for ((lift, vector), &width) in lifts.as_flattened_mut().iter_mut().zip(&self.residuals).zip(widths) {
            let (_, bias) = LIFTS.mask_and_bias::<W>(width);
            if u32::from(width) < W::BITS {
                *lift = vector[0].plus(bias).shift_signed(width.into());
            }
        }
        let lifts = &lifts[..widths.len().div_ceil(LANES)];
        let lift_widths = &mut [0; LEAF_CELLS / LANES][..lifts.len()];
        for (width, vector) in lift_widths.iter_mut().zip(lifts) {
            *width = LIFTS.width(vector, &[W::MAX; LANES]);
        }
        LIFTS.settle(lift_widths);
        LIFTS.pack(lifts, lift_widths, &mut self.words, out);
    }
}
