//! The LRU page cache behind paged mode and remote stores.

use std::num::NonZeroUsize;
use std::sync::{Mutex, MutexGuard, PoisonError};

use lru::LruCache;

use super::PAGE;

pub(super) type Page = Box<[u8; PAGE as usize]>;

const MOST_SHARDS: u64 = 64;
/// Fewer would make a shard's order of use mean little.
const LEAST_PAGES_PER_SHARD: u64 = 16;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct CacheCounts {
    pub hits: u64,
    pub misses: u64,
    pub evictions: u64,
}

struct CachedPage {
    page: Page,
    /// A page that was fetched ahead of need is checked only when it is used.
    is_checked: bool,
}

struct Shard {
    pages: LruCache<u64, CachedPage>,
    capacity: NonZeroUsize,
    counts: CacheCounts,
}

impl Shard {
    fn put(&mut self, number: u64, entry: CachedPage) {
        self.pages.put(number, entry);
        if self.pages.len() > self.capacity.get() {
            self.pages.pop_lru();
            self.counts.evictions += 1;
        }
    }
}

/// Readers copy bytes out under a shard's lock, so no page is ever pinned and the budget always holds.
pub(super) struct PageCache {
    shards: Box<[Mutex<Shard>]>,
}

impl PageCache {
    /// Holds at least one page, whatever the budget.
    pub fn new(budget_bytes: u64) -> Self {
        let pages = budget_bytes / PAGE;
        let shards = (pages / LEAST_PAGES_PER_SHARD).clamp(1, MOST_SHARDS);
        let capacity = NonZeroUsize::new((pages / shards) as usize).unwrap_or(NonZeroUsize::MIN);
        // Unbounded, so that a generous budget reserves nothing; `put` keeps to the capacity.
        let shard = |_| Mutex::new(Shard { pages: LruCache::unbounded(), capacity, counts: CacheCounts::default() });
        Self { shards: (0..shards).map(shard).collect() }
    }

    fn shard(&self, number: u64) -> MutexGuard<'_, Shard> {
        self.shards[number as usize % self.shards.len()].lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// How many pages it can hold.
    pub fn capacity(&self) -> u64 {
        (self.shard(0).capacity.get() * self.shards.len()) as u64
    }

    /// Shows the page to `visit` if it is cached and has been checked.
    pub fn visit(&self, number: u64, visit: &mut dyn FnMut(&[u8])) -> bool {
        let mut shard = self.shard(number);
        let Some(entry) = shard.pages.get(&number).filter(|entry| entry.is_checked) else {
            shard.counts.misses += 1;
            return false;
        };
        visit(&entry.page[..]);
        shard.counts.hits += 1;
        true
    }

    /// Keeps a page that has been checked.
    pub fn insert(&self, number: u64, page: Page) {
        self.shard(number).put(number, CachedPage { page, is_checked: true });
    }

    /// Keeps a page that has not been checked, unless it is there already.
    pub fn offer(&self, number: u64, page: Page) {
        let mut shard = self.shard(number);
        if !shard.pages.contains(&number) {
            shard.put(number, CachedPage { page, is_checked: false });
        }
    }

    /// Whether the page is there, checked or not.
    pub fn has(&self, number: u64) -> bool {
        self.shard(number).pages.contains(&number)
    }

    /// The page, checked or not.
    pub fn copy(&self, number: u64) -> Option<Page> {
        self.shard(number).pages.peek(&number).map(|entry| entry.page.clone())
    }

    pub fn remove(&self, number: u64) {
        self.shard(number).pages.pop(&number);
    }

    pub fn counts(&self) -> CacheCounts {
        let mut total = CacheCounts::default();
        for number in 0..self.shards.len() {
            let counts = self.shard(number as u64).counts;
            total.hits += counts.hits;
            total.misses += counts.misses;
            total.evictions += counts.evictions;
        }
        total
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_least_recently_used_page_goes_first() {
        let cache = PageCache::new(2 * PAGE);
        let has = |number| cache.visit(number, &mut |_| ());
        cache.insert(1, Box::new([0; 4096]));
        cache.insert(2, Box::new([0; 4096]));
        assert!(has(1));
        cache.insert(3, Box::new([0; 4096]));
        assert_eq!([has(1), has(2), has(3)], [true, false, true]);
        let CacheCounts { hits, misses, evictions } = cache.counts();
        assert_eq!((hits, misses, evictions), (3, 1, 1));
    }
}
