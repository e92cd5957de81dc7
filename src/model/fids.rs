//! Sets of features.

/// A bit for each feature of a layer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct FidSet(Vec<u64>);

impl FidSet {
    /// None of a layer's `len` features.
    pub fn empty(len: u64) -> Self {
        Self(vec![0; len.div_ceil(64) as usize])
    }

    pub fn insert(&mut self, fid: u32) {
        self.0[fid as usize / 64] |= 1 << (fid % 64);
    }

    /// Of a set for the same layer.
    pub fn add_all(&mut self, other: &Self) {
        self.0.iter_mut().zip(&other.0).for_each(|(word, other)| *word |= other);
    }

    pub fn count(&self) -> u64 {
        self.0.iter().map(|word| u64::from(word.count_ones())).sum()
    }

    #[inline(always)]
    pub fn contains(&self, fid: u32) -> bool {
        self.0.get(fid as usize / 64).is_some_and(|word| word >> (fid % 64) & 1 == 1)
    }
}
