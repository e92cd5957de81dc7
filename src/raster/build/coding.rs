//! Chooses how floats become keys.
//!
//! The builder hopes that they are short decimals, and starts again when too many turn out not to be. A sample of the
//! first cells nearly always gives the right coding at once, so this costs far less than a pass of its own would.

use crate::raster::keys::{Coding, KeyMap};
use crate::raster::patched::MOST_ODD_CELLS;

/// With one odd cell in this many bytes, their list and the holes that they leave add about 2%.
const BYTES_PER_ODD_CELL: u64 = 1000;
/// Odd cells slow queries down, which is not worth while to make a small raster smaller.
const LEAST_BYTES: u64 = 64 << 10;
/// Of some cells that are meant to stand for many, one in this many may stay odd.
const RARE: usize = 64;

/// How many odd cells a raster may have whose leaves take this much.
pub(super) fn most_odd_cells(bytes: u64) -> usize {
    if bytes < LEAST_BYTES { 0 } else { MOST_ODD_CELLS.min((bytes / BYTES_PER_ODD_CELL) as usize) }
}

/// The narrowest coding that fits nearly all of a sample of valid cells.
pub(super) fn for_sample(keys: &KeyMap, raws: &[u64]) -> Coding {
    const LEAST_SAMPLE: usize = 256;
    if raws.len() < LEAST_SAMPLE { keys.coding } else { narrowest(keys, keys.coding, raws, raws.len() / 8) }
}

/// The coding to try after one that left these cells odd. `most_odd` is known only when all cells were seen.
pub(super) fn after(keys: &KeyMap, odd: &[u64], most_odd: Option<usize>) -> Coding {
    narrowest(keys, keys.coding.wider(), odd, most_odd.unwrap_or(odd.len() / RARE))
}

fn narrowest(keys: &KeyMap, mut coding: Coding, raws: &[u64], most_odd: usize) -> Coding {
    let widest = Coding::widest_for(keys.cell_type);
    while coding < widest {
        let tried = keys.with_coding(coding);
        if raws.iter().filter(|&&raw| tried.key(raw).is_none()).nth(most_odd).is_none() {
            break;
        }
        coding = coding.wider();
    }
    coding
}
