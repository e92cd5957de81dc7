//! Turns `--raster` and `--vector` into layers: those of the store by name, and files through a temporary store.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

pub use k2store::frontend::with;
use k2store::{
    Counters, Error, ErrorKind, OpenOptions, Query, Raster, RasterInput, Result, Store, StoreBuilder, VectorInput,
};

use crate::args::{Import, Io, Layers, Reading};
use crate::console::Console;

pub const DEFAULT_CACHE_MB: f64 = 64.0;

pub fn usage(message: impl Into<String>) -> Error {
    ErrorKind::InvalidArgument(message.into()).into()
}

/// Splits `NAME=FILE`. A file whose own path has a `=` is taken whole.
fn name_and_path(argument: &OsStr) -> (Option<&str>, &Path) {
    let bytes = argument.as_bytes();
    let split = bytes.iter().position(|&byte| byte == b'=').filter(|_| !Path::new(argument).exists());
    match split.and_then(|at| Some((str::from_utf8(&bytes[..at]).ok()?, &bytes[at + 1..]))) {
        Some((name, path)) if !name.contains('/') => (Some(name), OsStr::from_bytes(path).as_ref()),
        _ => (None, argument.as_ref()),
    }
}

impl Import {
    pub fn raster(&self, argument: &OsStr) -> RasterInput<'static> {
        let (name, path) = name_and_path(argument);
        let mut input = with(RasterInput::file(path), name, RasterInput::name);
        input = with(input, self.band, RasterInput::band);
        input = with(input, self.variable.as_deref(), RasterInput::variable);
        input = with(input, self.nodata, RasterInput::nodata);
        input = with(input, self.precision, RasterInput::precision);
        input = with(input, self.raster_crs.as_deref(), RasterInput::crs);
        with(input, self.layout.map(Into::into), RasterInput::layout)
    }

    pub fn vector(&self, argument: &OsStr) -> VectorInput<'static> {
        let (name, path) = name_and_path(argument);
        let mut input = with(VectorInput::file(path), name, VectorInput::name);
        input = with(input, self.layer.as_deref(), VectorInput::layer);
        input = with(input, self.encoding.as_deref(), VectorInput::encoding);
        with(
            input,
            self.vector_crs.as_deref(),
            |input, crs| if crs == "raster" { input.in_store_crs() } else { input.crs(crs) },
        )
    }
}

impl Reading {
    pub fn options(&self, console: &Arc<Console>) -> OpenOptions {
        let options = OpenOptions::new().threads(self.threads.unwrap_or(0)).cold(self.cold).observer(console.clone());
        let is_paged = self.io.map_or(self.cache_mb.is_some(), |io| io == Io::Paged);
        if is_paged { options.paged(bytes_of(self.cache_mb.unwrap_or(DEFAULT_CACHE_MB))) } else { options }
    }
}

pub fn bytes_of(mebibytes: f64) -> u64 {
    (mebibytes * f64::from(1 << 20)) as u64
}

/// The stores behind one command.
pub struct Opened<'a> {
    layers: &'a Layers,
    weights: Option<&'a OsString>,
    named: Option<Store>,
    /// Of the files given to `--raster` and `--vector`, and of one given to `--weights`.
    of_files: Option<Store>,
    of_weights: Option<Store>,
    inputs: Vec<PathBuf>,
    started: Instant,
}

impl<'a> Opened<'a> {
    pub fn new(
        store: Option<&Path>,
        layers: &'a Layers,
        weights: Option<&'a OsString>,
        console: &Arc<Console>,
    ) -> Result<Self> {
        let (options, import) = (layers.reading.options(console), &layers.import);
        let named = store.map(|path| options.open(path)).transpose().map_err(|error| match error.kind() {
            ErrorKind::NotAStore { path, .. } if !layers.raster.is_empty() => Error::input(
                path,
                "not a k2store file",
                "put --raster before each raster file, and quote a pattern that is to make a mosaic",
            ),
            _ => error,
        })?;
        let builder = || StoreBuilder::new().threads(layers.reading.threads.unwrap_or(0)).observer(console.clone());
        let rasters: Vec<_> = layers.raster.iter().filter(|argument| is_file(argument, named.as_ref())).collect();
        let vector = layers.vector.as_ref().filter(|argument| is_file(argument, named.as_ref()));
        let of_files = match &named {
            None if rasters.is_empty() && vector.is_none() => {
                return Err(usage("give a STORE, or files with --raster and --vector"));
            }
            Some(_) if rasters.is_empty() && vector.is_none() => None,
            _ => {
                let mut files = with(builder(), named.as_ref(), StoreBuilder::matching);
                files = rasters.iter().fold(files, |files, argument| files.raster(import.raster(argument)));
                Some(
                    with(files, vector, |files, argument| files.vector(import.vector(argument)))
                        .temporary_with(&options)?,
                )
            }
        };
        if of_files.is_none() && *import != Import::default() {
            return Err(usage(
                "options for reading files do nothing on a store; give them to `k2 build`, or choose a band with --raster",
            ));
        }
        let stores = || named.iter().chain(&of_files);
        let weights_file = weights.filter(|argument| stores().all(|store| is_file(argument, Some(store))));
        // The options for reading files describe the values, not the weights.
        let weights_store = |argument: &OsString| {
            let input = with(Import::default().raster(argument), import.raster_crs.as_deref(), RasterInput::crs);
            with(builder(), stores().next(), StoreBuilder::matching).raster(input).temporary_with(&options)
        };
        let of_weights = weights_file.map(weights_store).transpose()?;
        let files = rasters.into_iter().chain(vector).chain(weights_file).map(|argument| name_and_path(argument).1);
        let inputs = files.chain(store).map(PathBuf::from).collect();
        Ok(Self { layers, weights, named, of_files, of_weights, inputs, started: Instant::now() })
    }

    fn stores(&self) -> impl Iterator<Item = &Store> {
        self.named.iter().chain(&self.of_files).chain(&self.of_weights)
    }

    /// The store that was named, or else the temporary one.
    pub fn store(&self) -> &Store {
        self.stores().next().expect("a command has a store or files")
    }

    /// The rasters that were asked for, in the store and then in files.
    fn chosen_rasters(&self) -> Result<Vec<Raster<'_>>> {
        let names = self.layers.raster.iter().filter(|argument| !is_file(argument, self.named.as_ref()));
        let named = names.flat_map(|name| layers_named(self.store(), &name.to_string_lossy()));
        let named = named.map(|name| self.store().raster(&*name));
        // With no other store, the files' rasters are the default anyway, and that leaves out any weights.
        let of_files = self.of_files.iter().filter(|_| self.named.is_some()).flat_map(Store::rasters);
        named.chain(of_files.map(Ok)).collect()
    }

    pub fn raster(&self) -> Result<Raster<'_>> {
        match self.chosen_rasters()?[..] {
            [] => self.store().raster(None),
            [raster] => Ok(raster),
            _ => Err(usage("this command takes one raster; choose one with --raster, or a file's band with --band")),
        }
    }

    pub fn vector(&self) -> Result<k2store::Vector<'_>> {
        match self.of_files.iter().flat_map(Store::vectors).next() {
            Some(vector) => Ok(vector),
            None => self.store().vector(self.layers.vector.as_ref().map(|name| name.to_string_lossy()).as_deref()),
        }
    }

    /// Whether there is any raster, and any vector layer.
    pub fn has_layers(&self) -> (bool, bool) {
        let any = |count: fn(&Store) -> usize| self.stores().any(|store| count(store) > 0);
        (any(|store| store.rasters().len()), any(|store| store.vectors().len()))
    }

    pub fn weights(&self) -> Result<Option<Raster<'_>>> {
        if let Some(store) = &self.of_weights {
            return store.raster(None).map(Some);
        }
        let by_name = |name: &str| {
            self.stores().find_map(|store| store.raster(name).ok()).map_or_else(|| self.store().raster(name), Ok)
        };
        self.weights.map(|name| by_name(&name.to_string_lossy())).transpose()
    }

    pub fn query(&self, bbox: Option<[f64; 4]>) -> Result<Query<'_>> {
        let query = self.chosen_rasters()?.into_iter().fold(self.store().query(), Query::raster);
        let vector = self.layers.vector.as_ref().map(|_| self.vector()).transpose()?;
        Ok(with(with(query, vector, Query::vector), bbox, Query::bbox))
    }

    /// Refuses to write over a file that is being read, or any store.
    pub fn check_output(&self, output: &Path) -> Result<()> {
        let Some(target) = output.canonicalize().ok().filter(|target| target.is_file()) else { return Ok(()) };
        let tiles =
            self.inputs.iter().filter(|input| !input.exists()).filter_map(|input| glob::glob(input.to_str()?).ok());
        let mut inputs = self.inputs.iter().cloned().chain(tiles.flatten().flatten());
        let what = match Store::open(&target) {
            _ if inputs.any(|input| input.canonicalize().is_ok_and(|input| input == target)) => {
                "an input of the command"
            }
            Ok(_) => "a store",
            Err(_) => return Ok(()),
        };
        Err(usage(format!("{}: this file is {what}; write to another", output.display())))
    }

    pub fn explain(&self, console: &Console) {
        if self.layers.reading.explain {
            explain(self.started, self.stores().map(Store::counters).collect(), console);
        }
    }
}

fn has_layer(store: &Store, name: &str) -> bool {
    store.raster(name).is_ok() || store.vector(name).is_ok()
}

/// `name` itself; or, where no layer has it, the bands `name.1`, `name.2` and so on if there are any.
pub fn layers_named(store: &Store, name: &str) -> Vec<String> {
    let bands: Vec<_> =
        (1..).map(|band| format!("{name}.{band}")).take_while(|band| store.raster(&**band).is_ok()).collect();
    if bands.is_empty() || has_layer(store, name) { vec![name.into()] } else { bands }
}

/// A layer's name wins over a file's. What is neither is taken as a name, so that the error lists the layers.
fn is_file(argument: &OsStr, store: Option<&Store>) -> bool {
    let Some(store) = store else { return true };
    let (text, path) = (argument.to_string_lossy(), name_and_path(argument).1);
    let is_layer = has_layer(store, &layers_named(store, &text)[0]);
    !is_layer && (path.is_file() || text.contains(['/', '*', '?']))
}

pub fn explain(started: Instant, stores: Vec<Counters>, console: &Console) {
    let sum = |count: fn(&Counters) -> u64| stores.iter().map(count).sum::<u64>();
    console.note(&format!("time: {:.3} ms", started.elapsed().as_secs_f64() * 1e3));
    console.note(&format!(
        "nodes visited: {} raster, {} R-tree",
        sum(|work| work.raster_nodes),
        sum(|work| work.rtree_nodes)
    ));
    console.note(&format!("leaves decoded: {}", sum(|work| work.leaves_decoded)));
    console.note(&format!("geometries read: {}", sum(|work| work.geometries_read)));
    console.note(&format!("pages read: {}", sum(|work| work.pages_read)));
    console.note(&format!("bytes read: {}", sum(|work| work.bytes_read)));
    console.note(&format!("cache hits: {}", sum(|work| work.cache_hits)));
    console.note(&format!("cache misses: {}", sum(|work| work.cache_misses)));
    console.note(&format!("cache evictions: {}", sum(|work| work.cache_evictions)));
}
