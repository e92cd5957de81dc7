//! The sections of GRIB 2. A message may repeat its later sections, and has a field for each data section.

mod grid;
mod product;

use std::ops::Range;

use super::field::{Field, Stored, Unread, Way};
use super::messages::Lister;
use super::octets::Octets;
use super::packing::{Ccsds, Groups, Method, Packing};
use crate::model::error::Result;

/// The values of a bitmap's indicator that are no centre's own.
const BITMAP_FOLLOWS: u8 = 0;
const BITMAP_AS_BEFORE: u8 = 254;
const NO_BITMAP: u8 = 255;

/// Lists the message at `start`, and gives its end.
pub(super) fn list(lister: &mut Lister, start: u64) -> Result<u64> {
    let indicator = Octets(lister.bytes(start, 16)?);
    let (discipline, end) = (indicator.byte(7), start.saturating_add(indicator.unsigned(9, 8)));
    lister.check_within(start, end)?;
    // The start of the latest section of each number.
    let mut sections: [Vec<u8>; 7] = Default::default();
    let mut latest_bitmap: Option<Range<u64>> = None;
    let (mut at, mut previous) = (start + 16, 0);
    while at + 4 < end {
        let header = Octets(lister.bytes(at, 5)?);
        let (len, number) = (header.unsigned(1, 4), header.byte(5));
        let follows = matches!((previous, number), (1, 3) | (7, 2..=4)) || (previous < 7 && number == previous + 1);
        if !follows || len < 5 || at + len + 4 > end {
            return Err(lister.damaged(start, "has sections that are out of order or do not fit its length"));
        }
        if number < 7 {
            sections[usize::from(number)] = lister.start_of_section(at, len)?;
        }
        let [_, identification, _, description, definition, representation, bitmap] =
            sections.each_ref().map(|section| Octets(section));
        if number == 6 && bitmap.byte(6) == BITMAP_FOLLOWS {
            latest_bitmap = Some(at + len.min(6)..at + len);
        }
        if number == 7 {
            let (product, meaning) = product::read(discipline, identification, definition);
            let stored = meaning.and(lister.grid(description.0, grid::stated)).and_then(|(grid, scan)| {
                let packing = packing(representation)?;
                let bitmap = match (bitmap.byte(6), &latest_bitmap) {
                    (NO_BITMAP, _) => None,
                    (BITMAP_FOLLOWS | BITMAP_AS_BEFORE, Some(bits)) if (bits.end - bits.start) * 8 >= grid.cells() => {
                        Some(bits.start)
                    }
                    (BITMAP_FOLLOWS | BITMAP_AS_BEFORE, _) => return Err(Unread::damaged("no bitmap fits the grid")),
                    _ => return Err(Unread::new("a bitmap that is given only by number", Way::Translate)),
                };
                let count = Some(representation.unsigned(6, 4));
                Ok(Stored { grid, scan, packing, bitmap, count, data: at + 5..at + len })
            });
            lister.fields.push(Field { file: 0, product, stored });
        }
        (at, previous) = (at + len, number);
    }
    if previous != 7 {
        return Err(lister.damaged(start, "ends before its data"));
    }
    Ok(end)
}

fn packing(section: Octets) -> Result<Packing, Unread> {
    let unread = |what: &str| Err(Unread::new(what, Way::Repack));
    let (method, len) = match section.unsigned(10, 2) {
        0 => (Method::Simple, 21),
        2 => (Method::Complex(Groups::new(section, false)?), 47),
        3 => (Method::Complex(Groups::new(section, true)?), 49),
        4 => return Packing::ieee(section.byte(12)),
        40 | 40000 => (Method::Jpeg2000, 21),
        41 | 40010 => (Method::Png, 21),
        42 => (Method::Ccsds(Ccsds::new(section)?), 25),
        1 => return unread("a matrix at each point"),
        50 | 51 | 53 => return Err(Unread::spectral()),
        61 => return unread("logarithmic packing"),
        200 => return unread("run-length packing"),
        50001 | 50002 => return unread("second-order packing"),
        other => return unread(&format!("the packing of template 5.{other}")),
    };
    section.reaches(len)?;
    let reference = section.ieee(12);
    // GDAL writes a field with no valid cell as a constant, which equals its mark for missing cells.
    let is_whole = section.byte(21) == 1;
    let mark = if is_whole { section.signed(24, 4) as f64 } else { section.ieee(24) };
    if matches!(method, Method::Complex(groups) if groups.is_empty()) && section.byte(23) != 0 && reference == mark {
        return Ok(Packing::constant(f64::NAN));
    }
    Packing::new(method, section.byte(20), reference, section.signed(16, 2), section.signed(18, 2))
}
