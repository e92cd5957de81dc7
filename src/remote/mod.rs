//! Files that are far away: on a web server, in S3, or behind an embedder's own reader.
//!
//! Each request blocks a thread of its own, which ends with it. So there is no pool or runtime for a fork to
//! break, and the thread that waits is free to notice a cancellation.

#[cfg(feature = "remote")]
mod answer;
mod ask;
#[cfg(feature = "remote")]
mod credentials;
#[cfg(feature = "remote")]
mod download;
mod errand;
#[cfg(feature = "remote")]
mod fault;
mod file;
#[cfg(feature = "remote")]
mod folder;
#[cfg(feature = "remote")]
mod host;
#[cfg(feature = "remote")]
mod location;
#[cfg(feature = "remote")]
mod object;
#[cfg(feature = "remote")]
mod patience;
#[cfg(feature = "remote")]
mod throttle;
#[cfg(feature = "remote")]
mod transport;
#[cfg(not(feature = "remote"))]
mod unavailable;

use std::io;

pub(crate) use ask::{Ask, Part};
#[cfg(feature = "remote")]
pub(crate) use download::{Download, file_name};
pub(crate) use file::{Ends, FetchedBytes, RemoteFile};
#[cfg(feature = "remote")]
pub(crate) use folder::RemoteFolder;
#[cfg(feature = "remote")]
use object::open;
#[cfg(not(feature = "remote"))]
use unavailable::open;
#[cfg(not(feature = "remote"))]
pub(crate) use unavailable::{Download, RemoteFolder, file_name};

/// How a file that goes with another is named after it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sidecar {
    /// With this in place of the extension, as `dem.prj` is.
    Replacing(&'static str),
    /// With this after the extension, as `dem.tif.aux.xml` is.
    Appending(&'static str),
}

impl Sidecar {
    pub fn ending(self) -> &'static str {
        let (Self::Replacing(ending) | Self::Appending(ending)) = self;
        ending
    }
}

/// The bytes of a store that is kept somewhere of your own, for [`OpenOptions::open_reader`].
///
/// Each read is taken to be slow. Reads are large and few, and come from several threads at once. Pages are checked,
/// so bytes that change give an error. Retries and time-outs are the reader's own.
///
/// ```
/// use k2store::{OpenOptions, RangeReader};
///
/// struct InMemory(Vec<u8>);
///
/// impl RangeReader for InMemory {
///     fn size(&self) -> std::io::Result<u64> {
///         Ok(self.0.len() as u64)
///     }
///
///     fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> std::io::Result<()> {
///         buffer.copy_from_slice(&self.0[offset as usize..][..buffer.len()]);
///         Ok(())
///     }
/// }
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("empty.k2");
/// # k2store::StoreBuilder::new().build(&path)?;
/// let store = OpenOptions::new().open_reader("in memory", InMemory(std::fs::read(&path)?))?;
/// store.verify()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// [`OpenOptions::open_reader`]: crate::OpenOptions::open_reader
pub trait RangeReader: Send + Sync + 'static {
    /// The length of the file. It is asked once.
    fn size(&self) -> io::Result<u64>;

    /// Fills `buffer` with the bytes from `offset`. No byte past the [`size`](Self::size) is asked for.
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()>;
}
