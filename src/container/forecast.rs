//! Which pages to fetch along with one that is missing, when each round trip costs as much as a megabyte.
//!
//! The file is cut into *regions*, mostly its sections, and each keeps a record of its own. A miss fetches:
//!
//! - an aligned window, which grows with the use that was made of the last few, so that a scan takes few trips and
//!   scattered reads little else. Both trees keep what is near on the ground near in the file.
//! - at a layer's first, its small sections whole and the start of the others: all that a descent of its tree needs.
//! - the whole region, if it fits and its trips have cost as much already: the ski-rental rule.

use std::ops::Range;

use super::directory::Directory;
use super::header::Header;
use super::{Extent, PAGE};

const LEAST_WINDOW_PAGES: u64 = 64;
const MOST_WINDOW_PAGES: u64 = 4096;
/// A window is at most this many times the pages that were used of late.
const GROWTH: u64 = 8;
const PAGES_PER_TRIP: u64 = 256;
const SMALL_SECTION_PAGES: u64 = 128;
const SECTION_START_PAGES: u64 = 16;

struct Region {
    pages: Range<u64>,
    /// The regions of its layer, until one of them has had a miss.
    untouched_layer: Range<usize>,
    misses: u64,
    /// Halved at each miss.
    pages_used: u64,
}

impl Region {
    fn new(pages: Range<u64>, untouched_layer: Range<usize>) -> Self {
        Self { pages, untouched_layer, misses: 0, pages_used: 0 }
    }

    fn len(&self) -> u64 {
        self.pages.end - self.pages.start
    }
}

pub(super) struct Forecast {
    /// They cover the file, in order.
    regions: Vec<Region>,
    cache_pages: u64,
}

fn pages_of(extent: Extent) -> Range<u64> {
    extent.start / PAGE..(extent.start + extent.len).div_ceil(PAGE)
}

impl Forecast {
    pub fn new(header: &Header, directory: &Directory, cache_pages: u64) -> Self {
        let mut regions = Vec::new();
        let mut covered = 0;
        // Small layers are left to share a region, so that hundreds of bands do not take a trip each.
        for layer in directory.layers.iter().filter(|layer| layer.bytes() > PAGES_PER_TRIP * PAGE) {
            let sections: Vec<_> = layer.sections.iter().map(|section| pages_of(section.extent)).collect();
            regions.push(Region::new(covered..sections[0].start, 0..0));
            let own = regions.len()..regions.len() + sections.len();
            for pages in sections {
                covered = pages.end;
                regions.push(Region::new(pages, own.clone()));
            }
        }
        let table = header.checksums_start / PAGE;
        regions.push(Region::new(covered..table, 0..0));
        regions.push(Region::new(table..header.file_bytes / PAGE, 0..0));
        Self { regions, cache_pages }
    }

    fn index_of(&self, page: u64) -> usize {
        self.regions.partition_point(|region| region.pages.end <= page)
    }

    /// Called when a fetched page is first needed.
    pub fn note_use(&mut self, page: u64) {
        let index = self.index_of(page);
        self.regions[index].pages_used += 1;
    }

    /// The runs of pages that are worth having now that `page` is missing. The first holds it.
    pub fn note_miss(&mut self, page: u64) -> Vec<Range<u64>> {
        let index = self.index_of(page);
        let mut wanted = vec![self.window(index, page)];
        let mut room = self.cache_pages / 4;
        let layer = self.regions[index].untouched_layer.clone();
        for region in &mut self.regions[layer] {
            region.untouched_layer = 0..0;
            let pages = if region.len() <= SMALL_SECTION_PAGES { region.len() } else { SECTION_START_PAGES };
            if pages <= room {
                room -= pages;
                wanted.push(region.pages.start..region.pages.start + pages);
            }
        }
        wanted
    }

    fn window(&mut self, index: usize, page: u64) -> Range<u64> {
        let region = &mut self.regions[index];
        if region.len() <= region.misses * PAGES_PER_TRIP && region.len() <= self.cache_pages / 2 {
            region.misses = 0;
            return region.pages.clone();
        }
        let most = (self.cache_pages / 8).clamp(1, MOST_WINDOW_PAGES);
        let earned = (region.pages_used * GROWTH).max(LEAST_WINDOW_PAGES).min(most);
        let pages = 1 << earned.ilog2();
        region.misses += 1;
        region.pages_used /= 2;
        let start = page - (page - region.pages.start) % pages;
        start..region.pages.end.min(start + pages)
    }
}
