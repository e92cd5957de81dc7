//! Sums nodes up from the bottom, and lists what each branch stores of its children.

use crate::container::put_varint;
use crate::raster::keys::KeyMap;
use crate::raster::levels::has_totals;
use crate::raster::moments::Summary;
use crate::raster::node::z_position;
use crate::succinct::RUN;

pub(super) const PRESENT: u64 = 1;
pub(super) const PARTIAL: u64 = 2;
pub(super) const BRANCH: u64 = 4;

/// A node's summary, and the length of its leaf record if it has one.
pub(super) type Built = (Summary, usize);

/// The levels from some node down to `bottom_shift`, whose nodes come from elsewhere.
pub(super) struct Pyramid<'a> {
    pub shifts: &'a [u32],
    pub bottom_shift: u32,
    /// The rows and columns of bottom nodes that lie on the raster.
    pub size: [usize; 2],
    pub keys: &'a KeyMap,
}

impl Pyramid<'_> {
    /// Returns the node of side `1 << shift` whose first bottom node is `origin`.
    ///
    /// Each branch appends varints to `out`: its level, whether it is partial, and for each child the flags,
    /// Lmax and, for a branch, Lmin, any totals and the record's length. Children come before their parent,
    /// which keeps each level in Z order. `bottom` may take what is listed so far, to keep the list short.
    pub fn summarise<E>(
        &self,
        shift: u32,
        origin: [usize; 2],
        out: &mut Vec<u8>,
        bottom: &mut impl FnMut([usize; 2], &mut Vec<u8>) -> Result<Built, E>,
    ) -> Result<Built, E> {
        if origin[0] >= self.size[0] || origin[1] >= self.size[1] {
            return Ok(Built::default());
        }
        if shift == self.bottom_shift {
            return bottom(origin, out);
        }
        let level = self.shifts.iter().take_while(|&&above| above > shift).count();
        let child_shift = self.shifts[level + 1];
        let (fanout, stride) = (1 << (2 * (shift - child_shift)), 1 << (child_shift - self.bottom_shift));
        let (mut children, mut record_lens) = ([Summary::default(); RUN], [0; RUN]);
        for index in 0..fanout {
            let (row, col) = z_position(index);
            let origin = [origin[0] + row * stride, origin[1] + col * stride];
            (children[index], record_lens[index]) = self.summarise(child_shift, origin, out, bottom)?;
        }
        let parent = Summary::of_children(&children[..fanout], self.keys);
        if parent.is_branch(shift) {
            let mut put = |value: u64| put_varint(out, value);
            put(level as u64);
            put(parent.is_partial(shift).into());
            for (child, record_len) in children[..fanout].iter().zip(record_lens) {
                let flag = |holds: bool, flag: u64| if holds { flag } else { 0 };
                let is_branch = child.is_branch(child_shift);
                put(flag(child.count > 0, PRESENT)
                    | flag(child.is_partial(child_shift), PARTIAL)
                    | flag(is_branch, BRANCH));
                put(flag(child.count > 0, parent.max.wrapping_sub(child.max) as u64));
                if is_branch {
                    put(child.min.wrapping_sub(parent.min) as u64);
                    if has_totals(child_shift) {
                        [child.count, child.totals[0], child.totals[1], record_len as u64]
                            .into_iter()
                            .for_each(&mut put);
                    }
                }
            }
        }
        Ok((parent, 0))
    }
}
