//! An open store.

use std::fmt;
use std::fs::File;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use super::carried::CarriedLayers;
use super::mixed::MixedLayer;
use super::series::{Rasters, StoredSeries};
use super::{Query, Raster, Vector};
use crate::container::{Container, Header, Io, LayerKind, PAGE, Source, os};
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::message::{Setting, message};
use crate::model::monitor::{Monitor, Observer};
use crate::model::url::{is_url, shown};
use crate::raster::{StoredBends, Tree};
use crate::remote::RangeReader;
use crate::support::pipeline;
use crate::vector::VectorLayer;

/// Threads on a remote store mostly wait, so it has this many at least, unless their number is given.
const LEAST_REMOTE_THREADS: usize = 8;

/// How to open a [`Store`].
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("empty.k2");
/// # k2store::StoreBuilder::new().build(&path)?;
/// let store = k2store::OpenOptions::new().paged(16 << 20).threads(4).open(&path)?;
/// assert_eq!(store.counters().pages_read, 0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct OpenOptions {
    io: Io,
    is_cold: bool,
    pub(crate) threads: usize,
    pub(crate) monitor: Monitor,
}

impl OpenOptions {
    /// Memory-mapped, on all cores.
    pub fn new() -> Self {
        Self::default()
    }

    /// Reads through an LRU cache of this many bytes, one 4 KiB page at least, instead of mapping the file.
    ///
    /// A remote store always has such a cache, of 64 MiB unless this is set.
    pub fn paged(mut self, cache_bytes: u64) -> Self {
        self.io = Io::Paged { cache_bytes };
        self
    }

    /// Calls [`Store::evict`] first, so that the first query reads from the disk.
    pub fn cold(mut self, is_cold: bool) -> Self {
        self.is_cold = is_cold;
        self
    }

    /// The threads that a query may use; 0 means one for each core, and 8 at least on a remote store. Answers do not depend on it.
    pub fn threads(mut self, threads: usize) -> Self {
        self.threads = threads;
        self
    }

    /// Receives the warnings and progress of all work on the store, and can cancel it.
    pub fn observer(mut self, observer: Arc<dyn Observer>) -> Self {
        self.monitor = Monitor::new(observer);
        self
    }

    /// Reads the header, the directory and the coordinates of any uneven or curvilinear grid. Any other page is checked when it is first read.
    ///
    /// With the cargo feature `remote`, `path` may be an `http://`, `https://` or `s3://` URL.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Store> {
        self.open_source(Source::open(path.as_ref(), &self.monitor)?)
    }

    /// Opens a store whose bytes come from a reader of your own. Messages call it `name`.
    pub fn open_reader(&self, name: impl AsRef<Path>, reader: impl RangeReader) -> Result<Store> {
        self.open_source(Source::of_reader(&shown(name.as_ref()), reader, &self.monitor)?)
    }

    pub(crate) fn open_file(&self, file: File, path: &Path) -> Result<Store> {
        self.open_source(Source::Local { file, path: path.into() })
    }

    fn open_source(&self, source: Source) -> Result<Store> {
        if self.is_cold {
            evict(&source)?;
        }
        let container = Container::open(source, self.io)?;
        container.directory.check_known(&container.path)?;
        let mut bends = StoredBends::default();
        let rasters = open_rasters(&container, &mut bends)?;
        let series = StoredSeries::open_all(&container, &mut bends)?;
        let vectors = open_vectors(&container)?;
        let mut threads = pipeline::thread_count(self.threads);
        if self.threads == 0 && container.is_remote() {
            threads = threads.max(LEAST_REMOTE_THREADS);
        }
        let monitor = self.monitor.clone();
        let (carried, mixed) = Default::default();
        Ok(Store { container, rasters, series, vectors, carried, mixed, threads, monitor })
    }
}

/// Nothing of a remote store outlasts its `Store`, so each one starts cold.
fn evict(source: &Source) -> Result<()> {
    let Source::Local { file, path } = source else { return Ok(()) };
    Header::read(source)?;
    os::evict(file, path)
}

/// Each vector layer, with its index in the directory.
fn open_vectors(container: &Container) -> Result<Vec<(usize, VectorLayer)>> {
    let layers = container.directory.layers.iter().enumerate().filter(|(_, layer)| layer.kind.is_vector());
    layers.map(|(index, layer)| Ok((index, VectorLayer::open(container, layer)?))).collect()
}

/// The same for each single raster.
fn open_rasters(container: &Container, bends: &mut StoredBends) -> Result<Vec<(usize, Tree)>> {
    let layers = container.directory.layers.iter().enumerate().filter(|(_, layer)| layer.kind == LayerKind::RASTER);
    let open = |(index, layer)| {
        let mut tree = container.decode_layer(layer, Tree::decode)?;
        bends.attach(container, layer, &mut tree.spec, &mut tree.grid)?;
        Ok((index, tree.with_odd_cells()))
    };
    layers.map(open).collect()
}

/// Rasters and vector layers in one file, open for queries. Share it between threads as it is.
///
/// It goes on seeing the file as it was when opened, whatever is added to or removed from the store since.
pub struct Store {
    pub(crate) container: Container,
    /// Each with its index in the directory.
    pub(crate) rasters: Vec<(usize, Tree)>,
    pub(crate) series: Vec<StoredSeries>,
    vectors: Vec<(usize, VectorLayer)>,
    pub(super) carried: CarriedLayers,
    pub(super) mixed: OnceLock<Vec<MixedLayer>>,
    pub(crate) threads: usize,
    pub(crate) monitor: Monitor,
}

/// The work that a [`Store`] has done since it was opened, over all threads.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Nodes of a raster's tree that were read.
    pub raster_nodes: u64,
    /// Nodes of an R-tree that were read.
    pub rtree_nodes: u64,
    /// Leaves of 16 x 16 cells that were decoded.
    pub leaves_decoded: u64,
    /// Geometries that were read.
    pub geometries_read: u64,
    /// Pages read from the file when paged, or touched for the first time when mapped.
    pub pages_read: u64,
    /// The bytes of those pages, and of any that the disk has read ahead for them.
    pub bytes_read: u64,
    /// Pages found in the LRU cache. This and the next two are 0 when mapped.
    pub cache_hits: u64,
    /// Pages not found in it.
    pub cache_misses: u64,
    /// Pages dropped from it to keep to the budget.
    pub cache_evictions: u64,
    /// Requests for a remote store, or for the remote files of a temporary one, repeated tries included.
    pub requests: u64,
    /// The times that a thread waited for requests, which go side by side.
    pub round_trips: u64,
    /// The bytes that the requests brought.
    pub bytes_fetched: u64,
}

impl Store {
    /// Opens a store memory-mapped. [`OpenOptions`] has the other ways.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        OpenOptions::new().open(path)
    }

    /// Drops a store from the operating system's page cache, and fails unless that is confirmed.
    ///
    /// Pages that any process has mapped cannot be dropped, so close the store first.
    pub fn evict(path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        if is_url(path) {
            return Err(Error::input(path, "nothing of a remote store is kept here", "it needs no evicting"));
        }
        evict(&Source::open(path, &Monitor::default())?)
    }

    /// Starts a query on the store's raster and vector layer.
    pub fn query(&self) -> Query<'_> {
        Query::new(self)
    }

    /// Its threads and observer, for the temporary stores of a question about it.
    pub(crate) fn open_options(&self) -> OpenOptions {
        OpenOptions { threads: self.threads, monitor: self.monitor.clone(), ..OpenOptions::new() }
    }

    /// A checksum of all that the file holds, as text. It is the same for every copy, local or remote.
    ///
    /// Compare two to tell that several processes have opened the same store, and not one that took its place.
    pub fn stamp(&self) -> String {
        let header = &self.container.header;
        format!("{:08x}{:08x}-{}", header.stamp, header.directory_checksum, header.file_bytes)
    }

    /// The path that it was opened by; or the URL, without its user, password and query.
    pub fn path(&self) -> &Path {
        &self.container.path
    }

    /// Whether it was opened by a URL or a [`RangeReader`].
    pub fn is_remote(&self) -> bool {
        self.container.is_remote()
    }

    /// The version of the file's format.
    pub fn format_version(&self) -> u32 {
        self.container.header.version
    }

    /// The size of the file.
    pub fn bytes(&self) -> u64 {
        self.container.header.file_bytes
    }

    /// The CRS of its vector layers and its first raster, as `EPSG:n`, WKT or a PROJ string.
    pub fn crs(&self) -> Option<&str> {
        self.container.directory.crs.as_deref()
    }

    /// The rasters, in the order in which they were added. Each step of a [`Series`](crate::Series) is one.
    pub fn rasters(&self) -> impl ExactSizeIterator<Item = Raster<'_>> + Clone {
        Rasters::new(self)
    }

    /// The rasters that are not steps of a series.
    pub fn single_rasters(&self) -> impl ExactSizeIterator<Item = Raster<'_>> + Clone {
        self.rasters.iter().map(|(index, tree)| Raster {
            store: self,
            layer: &self.container.directory.layers[*index],
            tree,
        })
    }

    /// The vector layers, in the order in which they were added.
    pub fn vectors(&self) -> impl ExactSizeIterator<Item = Vector<'_>> + Clone {
        let layers = &self.container.directory.layers;
        self.vectors.iter().map(|(index, features)| Vector { store: self, layer: &layers[*index], features })
    }

    /// The raster of this name; or with `None`, the only one.
    pub fn raster<'n>(&self, name: impl Into<Option<&'n str>>) -> Result<Raster<'_>> {
        self.choose_raster(name.into())
    }

    /// The vector layer of this name; or with `None`, the only one.
    pub fn vector<'n>(&self, name: impl Into<Option<&'n str>>) -> Result<Vector<'_>> {
        self.choose(self.vectors(), Vector::name, name.into(), "vector layer", Setting::Vector)
    }

    pub(crate) fn choose<'s, T>(
        &self,
        mut layers: impl ExactSizeIterator<Item = T> + Clone,
        name_of: fn(&T) -> &'s str,
        name: Option<&str>,
        what: &'static str,
        setting: Setting,
    ) -> Result<T> {
        let (all, is_sole) = (layers.clone(), layers.len() == 1);
        layers.find(|layer| name.map_or(is_sole, |name| name_of(layer) == name)).ok_or_else(|| {
            let known: Vec<String> = all.map(|layer| name_of(&layer).into()).collect();
            match name {
                Some(name) => {
                    ErrorKind::UnknownName { path: self.path().into(), what, name: name.into(), known }.into()
                }
                None if known.is_empty() => {
                    Error::advising(self.path(), format!("there is no {what}"), message!["give one with ", setting])
                }
                None => {
                    let plural = if what.ends_with('s') { "" } else { "s" };
                    let remedy = message![format!("choose from {known:?} with "), setting];
                    Error::advising(self.path(), format!("there are several {what}{plural}"), remedy)
                }
            }
        })
    }

    /// Reads the whole file: checks every page against its checksum, then every structure's invariants.
    pub fn verify(&self) -> Result<()> {
        const PAGES_PER_JOB: u64 = 1024;
        let (pages, container) = (self.bytes() / PAGE, &self.container);
        let new_worker = || {
            |first: u64| {
                let end = pages.min(first + PAGES_PER_JOB);
                (first..end).try_for_each(|page| container.verify_page(page)).map(|()| end)
            }
        };
        let progress = |done| self.monitor.progress("verifying", done, Some(pages));
        pipeline::run(self.threads, new_worker, progress, |submit| {
            (0..pages).step_by(PAGES_PER_JOB as usize).try_for_each(submit)
        })?;
        for cells in self.cell_layers() {
            StoredBends::verify(container, cells.layer(), cells.spec(), cells.stack().grid)?;
        }
        self.single_rasters().try_for_each(|raster| raster.cursor().verify(&self.monitor))?;
        self.all_series().try_for_each(|series| series.reader().verify(&self.monitor))?;
        self.vectors().try_for_each(|vector| vector.reader().features.verify(&self.monitor))
    }

    /// The work done so far. Take the difference of two readings to see one query's.
    pub fn counters(&self) -> Counters {
        let (work, cache) = (&self.container.work, self.container.cache_counts());
        let traffic = &self.container.traffic;
        let pages_read = work.pages_read.load(Relaxed);
        Counters {
            raster_nodes: work.raster_nodes.load(Relaxed),
            rtree_nodes: work.rtree_nodes.load(Relaxed),
            leaves_decoded: work.leaves_decoded.load(Relaxed),
            geometries_read: work.geometries_read.load(Relaxed),
            pages_read,
            bytes_read: (pages_read + self.container.pages_read_ahead()) * PAGE,
            cache_hits: cache.hits,
            cache_misses: cache.misses,
            cache_evictions: cache.evictions,
            requests: traffic.requests.load(Relaxed),
            round_trips: traffic.round_trips.load(Relaxed),
            bytes_fetched: traffic.bytes.load(Relaxed),
        }
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Store").field(&self.path()).finish()
    }
}
