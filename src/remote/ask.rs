//! What is wanted of one file of a folder.

use std::ops::Range;
use std::path::Path;

use crate::model::error::{Error, Result};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Part {
    Whole,
    Range(Range<u64>),
    /// So many bytes at its end.
    Last(u64),
}

#[derive(Clone, Debug)]
pub(crate) struct Ask {
    /// The file's path in the folder.
    pub key: String,
    pub part: Part,
    /// The most bytes that a file can have if it is wanted whole.
    pub most: u64,
    /// The file may well not exist, so a server that refuses access is taken to say that.
    pub is_guess: bool,
}

impl Part {
    /// `None` for a whole file.
    pub fn len(&self) -> Option<u64> {
        match self {
            Self::Whole => None,
            Self::Range(range) => Some(range.end - range.start),
            Self::Last(len) => Some(*len),
        }
    }

    /// What a file of this size has of it.
    pub fn within(&self, size: u64) -> Range<u64> {
        match self {
            Self::Whole => 0..size,
            Self::Range(range) => range.start.min(size)..range.end.min(size),
            Self::Last(len) => size.saturating_sub(*len)..size,
        }
    }
}

impl Ask {
    pub fn new(key: String, part: Part, most: u64) -> Self {
        Self { key, part, most, is_guess: false }
    }

    /// Refuses a file's size before anything is allocated for it.
    pub fn check_size(&self, size: u64, name: &Path) -> Result<()> {
        if self.part == Part::Whole && size > self.most {
            let cause = format!("it has {size} bytes or more, and the limit for such a file is {}", self.most);
            return Err(Error::input(name, cause, "fetch or write it again"));
        }
        Ok(())
    }
}
