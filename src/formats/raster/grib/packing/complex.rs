//! Complex packing, with or without spatial differencing: templates 5.2 and 5.3.
//!
//! The numbers come in groups. Three lists give each group's least number, its width in bits and its length, and then
//! come the numbers, less their group's least. With differencing, they are differences of the first or second order.

use std::ops::Range;

use super::super::field::{Unread, Way};
use super::super::octets::Octets;
use super::bits::Bits;
use super::{Float, Scale, too_few};
use crate::support::cpu::tuned;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in super::super) struct Groups {
    count: u32,
    /// How many of the highest numbers of each width stand for missing values.
    marks: u8,
    least_width: u8,
    width_bits: u8,
    least_length: u32,
    length_step: u8,
    last_length: u32,
    length_bits: u8,
    /// Of the differences; 0 for none.
    order: u8,
    /// The size of each first value, and of the least difference.
    descriptor_bytes: u8,
}

struct Group {
    least: u64,
    width: u64,
    length: u64,
}

/// Adds differences up again. Missing values take no part.
struct Sums {
    order: usize,
    /// The numbers that stand in place of the first differences.
    firsts: [i64; 2],
    seen: usize,
    least: i64,
    last: i64,
    slope: i64,
}

impl Groups {
    pub fn new(section: Octets, has_differences: bool) -> Result<Self, Unread> {
        let groups = Self {
            count: section.unsigned(32, 4) as u32,
            marks: section.byte(23),
            least_width: section.byte(36),
            width_bits: section.byte(37),
            least_length: section.unsigned(38, 4) as u32,
            length_step: section.byte(42),
            last_length: section.unsigned(43, 4) as u32,
            length_bits: section.byte(47),
            order: if has_differences { section.byte(48) } else { 0 },
            descriptor_bytes: section.byte(49),
        };
        match groups {
            Self { count: 0, .. } => Ok(groups),
            Self { order: 3.., .. } => Err(Unread::new("differences of an order above 2", Way::Repack)),
            Self { marks: 3.., .. } => Err(Unread::new("an unknown way to mark missing values", Way::Repack)),
            Self { width_bits: 33.., .. }
            | Self { length_bits: 33.., .. }
            | Self { order: 1.., descriptor_bytes: 8.., .. } => {
                Err(Unread::damaged("the groups of values make no sense"))
            }
            _ => Ok(groups),
        }
    }

    pub fn is_empty(self) -> bool {
        self.count == 0
    }

    /// Reads the three lists, and leaves `stream` after them.
    fn lists<'a>(self, stream: &mut Bits<'a>, bits: u32) -> impl Iterator<Item = Group> + Clone + use<'a> {
        let sizes = [bits, self.width_bits.into(), self.length_bits.into()];
        let mut lists = sizes.map(|size| stream.list(self.count.into(), size));
        (1..=self.count).map(move |number| {
            let [least, width, length] = [0, 1, 2].map(|list| lists[list].take(sizes[list]));
            let length = u64::from(self.least_length) + length * u64::from(self.length_step);
            let length = if number == self.count { self.last_length.into() } else { length };
            Group { least, width: width + u64::from(self.least_width), length }
        })
    }

    /// Stops after the last value that is wanted.
    pub(super) fn unpack<T: Float>(
        self,
        bytes: &[u8],
        bits: u32,
        scale: Scale,
        count: usize,
        wanted: Range<usize>,
    ) -> Result<Vec<T>, Unread> {
        let mut stream = Bits::new(bytes, 0);
        let mut sums = Sums::new(&mut stream, self.order.into(), 8 * u32::from(self.descriptor_bytes));
        let groups = self.lists(&mut stream, bits);
        if self.count as usize > count {
            return Err(Unread::damaged("there are more groups than values"));
        }
        check(groups.clone(), stream, count as u64)?;

        let mut values = vec![T::default(); wanted.len()];
        let marks = u64::from(self.marks);
        tuned!({
            let mut at = 0;
            for Group { least, width, length } in groups {
                if at >= wanted.end {
                    break;
                }
                let own = at..wanted.end.min(at + length as usize);
                at = own.end;
                if self.order == 0 && own.end <= wanted.start {
                    stream.skip(width * length);
                    continue;
                }
                // A group of no width is all missing if its least number is a mark.
                let first_mark = match width {
                    0 => u64::from(least + marks < 1 << bits),
                    _ => (1 << width) - marks,
                };
                for index in own {
                    let number = stream.take(width as u32);
                    let sum = (number < first_mark).then(|| sums.next((least + number) as i64));
                    if let Some(value) = values.get_mut(index.wrapping_sub(wanted.start)) {
                        *value = sum.map_or(T::NAN, |sum| scale.value(sum as f64));
                    }
                }
            }
        });
        Ok(values)
    }
}

/// All the groups are checked, so that damage shows whichever values are wanted.
fn check(groups: impl Iterator<Item = Group>, mut stream: Bits, count: u64) -> Result<(), Unread> {
    let misfit = || Unread::damaged("the groups do not hold the field's values");
    let mut left = count;
    for Group { width, length, .. } in groups {
        left = left.checked_sub(length).filter(|_| width <= u32::BITS.into()).ok_or_else(misfit)?;
        stream.skip(width * length);
    }
    match left {
        0 if stream.is_overrun() => Err(too_few()),
        0 => Ok(()),
        _ => Err(misfit()),
    }
}

impl Sums {
    fn new(stream: &mut Bits, order: usize, bits: u32) -> Self {
        let mut sums = Self { order, firsts: [0; 2], seen: 0, least: 0, last: 0, slope: 0 };
        if order > 0 && bits > 0 {
            sums.firsts[..order].fill_with(|| stream.take(bits) as i64);
            let sign = if stream.take(1) == 0 { 1 } else { -1 };
            sums.least = sign * stream.take(bits - 1) as i64;
        }
        sums
    }

    #[inline(always)]
    fn next(&mut self, number: i64) -> i64 {
        let difference = number + self.least;
        self.slope = match self.order {
            0 => return number,
            _ if self.seen < self.order => {
                self.seen += 1;
                self.firsts[self.seen - 1] - self.last
            }
            1 => difference,
            _ => self.slope.wrapping_add(difference),
        };
        self.last = self.last.wrapping_add(self.slope);
        self.last
    }
}
