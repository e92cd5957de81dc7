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

#[derive(Clone, Copy, Default)]
pub(super) struct Built {
    pub summary: Summary,
    /// 0 for a node that has no leaf record.
    pub record_len: usize,
}

impl Built {
    pub fn without_record(summary: Summary) -> Self {
        Self { summary, record_len: 0 }
    }
}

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
        let fanout = 1 << (2 * (shift - child_shift));
        let stride = 1 << (child_shift - self.bottom_shift);
        let mut children = [Built::default(); RUN];
        for (index, child) in children[..fanout].iter_mut().enumerate() {
            let (row, col) = z_position(index);
            *child = self.summarise(child_shift, [origin[0] + row * stride, origin[1] + col * stride], out, bottom)?;
        }
        let parent = Summary::of_children(&children.map(|child| child.summary)[..fanout], self.keys);
        if parent.is_branch(shift) {
            put_varint(out, level as u64);
            put_varint(out, parent.is_partial(shift).into());
            for child in &children[..fanout] {
                list_child(child, child_shift, &parent, out);
            }
        }
        Ok(Built::without_record(parent))
    }
}

fn list_child(Built { summary: child, record_len }: &Built, shift: u32, parent: &Summary, out: &mut Vec<u8>) {
    let when = |holds: bool, number: u64| if holds { number } else { 0 };
    let is_present = child.count > 0;
    let is_branch = child.is_branch(shift);
    put_varint(out, when(is_present, PRESENT) | when(child.is_partial(shift), PARTIAL) | when(is_branch, BRANCH));
    put_varint(out, when(is_present, parent.max.wrapping_sub(child.max) as u64));
    if is_branch {
        put_varint(out, child.min.wrapping_sub(parent.min) as u64);
    }
    if is_branch && has_totals(shift) {
        for number in [child.count, child.totals[0], child.totals[1], *record_len as u64] {
            put_varint(out, number);
        }
    }
}
