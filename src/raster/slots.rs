//! A small cache by position, which lives for one query on one thread.

use super::node::Place;

/// Direct-mapped over a square of positions, so that neighbours never push each other out. Entries are made
/// on first use: a query that touches little pays for little.
pub(crate) struct Slots<T> {
    side_shift: u32,
    /// For each position in the square, its entry's index plus one.
    table: Vec<u16>,
    entries: Vec<Slot<T>>,
}

struct Slot<T> {
    tag: u64,
    value: T,
}

const VACANT: u64 = u64::MAX;

impl<T: Default> Slots<T> {
    /// For places of one step, in a square whose side is `1 << side_shift`, 128 at most.
    pub fn new(side_shift: u32) -> Self {
        Self { side_shift, table: vec![0; 1 << (2 * side_shift)], entries: Vec::new() }
    }

    #[inline]
    fn slot(&self, place: Place) -> usize {
        let wrap = |position: i64| position as usize & ((1 << self.side_shift) - 1);
        wrap(place.row) << self.side_shift | wrap(place.col)
    }

    /// The index of the entry that holds `place`.
    #[inline]
    pub fn find(&self, place: Place) -> Option<usize> {
        let index = usize::from(self.table[self.slot(place)]).wrapping_sub(1);
        self.entries.get(index).is_some_and(|entry| entry.tag == place.tag()).then_some(index)
    }

    /// Gives `place` an entry, which `fill` overwrites. It stays vacant if that fails.
    #[inline(always)]
    pub fn insert<E>(&mut self, place: Place, fill: impl FnOnce(&mut T) -> Result<(), E>) -> Result<usize, E> {
        let slot = self.slot(place);
        if self.table[slot] == 0 {
            self.entries.push(Slot { tag: VACANT, value: T::default() });
            self.table[slot] = self.entries.len() as u16;
        }
        let index = usize::from(self.table[slot]) - 1;
        let Slot { tag, value } = &mut self.entries[index];
        *tag = VACANT;
        fill(value)?;
        *tag = place.tag();
        Ok(index)
    }

    #[inline(always)]
    pub fn set(&mut self, place: Place, value: T) {
        let Ok(_) = self.insert(place, |slot| {
            *slot = value;
            Ok::<_, std::convert::Infallible>(())
        });
    }

    #[inline]
    pub fn get(&self, index: usize) -> &T {
        &self.entries[index].value
    }
}
