//! The seam through which every structure reads a store.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use zerocopy::{FromBytes, Immutable, KnownLayout, Unaligned};

use super::PAGE;
use super::pages::Container;
use super::section::Extent;
use crate::model::error::Result;
use crate::support::cpu;

/// One thread's access to checked bytes: slices of the mapping itself, or copies out of the page cache.
pub(crate) struct Reader<'c> {
    pub container: &'c Container,
    mapped: &'c [u8],
    /// Empty unless the store is mapped, so that the other modes always take the slow path.
    is_checked: &'c [AtomicBool],
    copy: Vec<u8>,
}

impl<'c> Reader<'c> {
    pub(super) fn new(container: &'c Container, mapped: &'c [u8], is_checked: &'c [AtomicBool]) -> Self {
        Self { container, mapped, is_checked, copy: Vec::new() }
    }

    /// `len` bytes from `offset` within `extent`.
    #[inline(always)]
    pub fn bytes(&mut self, extent: Extent, offset: u64, len: usize) -> Result<&[u8]> {
        if !extent.holds(offset, len as u64) {
            return Err(self.container.damaged(extent.start, "a position points past the end of its array"));
        }
        let start = (extent.start + offset) as usize;
        let is_checked = |at: usize| self.is_checked.get(at / PAGE as usize).is_some_and(|flag| flag.load(Relaxed));
        if len <= PAGE as usize && is_checked(start) && is_checked(start + len.saturating_sub(1)) {
            return Ok(&self.mapped[start..start + len]);
        }
        self.fetch(start as u64, len as u64)
    }

    /// Starts to bring `BYTES` of the mapping, from this offset in the file, into the processor's cache.
    #[inline(always)]
    pub fn prefetch<const BYTES: usize>(&self, start: u64) {
        if let Some(bytes) = self.mapped.get(start as usize..).and_then(<[u8]>::first_chunk::<BYTES>) {
            cpu::prefetch_all(bytes);
        }
    }

    /// A view of the record at `offset` within `extent`.
    #[inline(always)]
    pub fn record<T: FromBytes + KnownLayout + Immutable + Unaligned>(
        &mut self,
        extent: Extent,
        offset: u64,
    ) -> Result<&T> {
        let container = self.container;
        T::ref_from_bytes(self.bytes(extent, offset, size_of::<T>())?)
            .map_err(|_| container.damaged(extent.start, "a record is cut short"))
    }

    #[inline(never)]
    fn fetch(&mut self, start: u64, len: u64) -> Result<&[u8]> {
        let end = start + len;
        let is_paged = self.mapped.is_empty();
        self.copy.clear();
        for number in start / PAGE..end.div_ceil(PAGE) {
            let page_start = number * PAGE;
            let wanted = start.saturating_sub(page_start) as usize..(end - page_start).min(PAGE) as usize;
            self.container.visit_page(number, &mut |page| {
                if is_paged {
                    self.copy.extend_from_slice(&page[wanted.clone()]);
                }
            })?;
        }
        Ok(if is_paged { &self.copy } else { &self.mapped[start as usize..end as usize] })
    }
}
