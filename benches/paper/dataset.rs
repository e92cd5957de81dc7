//! A raster or a layer, written to a temporary folder in every form that the methods need.

use std::path::Path;
use std::sync::Mutex;

use clap::ValueEnum;
use k2store::{CellType, RasterInput, RasterSpec, Store, StoreBuilder, VectorInput};
use rand::RngExt;
use tempfile::TempDir;

use crate::Result;
use crate::generate::{classified, seeded};
use crate::grid::{Array, KeyRange, NODATA};
use crate::methods::boxes::{self, Boxes};
use crate::methods::{Method, STORE};

/// Under `target/` rather than the system's temporary folder, which is often in memory and so never cold.
pub fn scratch() -> Result<TempDir> {
    std::fs::create_dir_all(env!("CARGO_TARGET_TMPDIR"))?;
    Ok(TempDir::with_prefix_in("paper-", env!("CARGO_TARGET_TMPDIR"))?)
}

/// Where the ends of a join's ranges come from.
#[derive(Clone, Copy)]
pub enum Ends {
    /// Uniform between the raster's least and greatest value.
    Uniform,
    /// The values of cells drawn at random.
    Drawn,
}

pub struct RasterSet {
    pub name: String,
    pub folder: TempDir,
    pub spec: RasterSpec,
    pub array: Array,
    pub distinct: Vec<i32>,
    /// Those asked for that suit it, after `k2store`.
    pub methods: Vec<Method>,
}

impl RasterSet {
    pub fn new(name: &str, input: RasterInput, methods: &[Method]) -> Result<Self> {
        let folder = scratch()?;
        StoreBuilder::new().raster(input).build(folder.path().join(STORE))?;
        let store = Store::open(folder.path().join(STORE))?;
        let raster =
            store.rasters().find(|raster| raster.valid_cells() > 0).ok_or(format!("{name} has no valid cell"))?;
        let array = Array::read(raster)?;
        array.grid.save(folder.path())?;
        let distinct = array.distinct_keys();
        let is_rival =
            |method: &&Method| **method != Method::K2store && methods.contains(method) && method.suits(distinct.len());
        let methods: Vec<_> =
            [&Method::K2store].into_iter().chain(Method::value_variants().iter().filter(is_rival)).copied().collect();

        // The slowest to build are last in the list, and so the first to be taken.
        let mut unbuilt = methods.clone();
        unbuilt.retain(|method| {
            let file = method.raster_file(folder.path());
            methods.iter().find(|first| first.raster_file(folder.path()) == file) == Some(method)
        });
        let unbuilt = Mutex::new(unbuilt);
        let next = || unbuilt.lock().expect("no builder panics with the lock").pop();
        let build =
            || std::iter::from_fn(next).try_for_each(|method| method.build(folder.path(), raster, &array, &distinct));
        std::thread::scope(|scope| {
            let other = scope.spawn(build);
            build().and(other.join().expect("a builder panicked"))
        })?;
        Ok(Self { name: name.into(), spec: raster.spec().clone(), folder, array, distinct, methods })
    }

    /// The same raster, cut down to so many values.
    pub fn classified(&self, classes: u8, methods: &[Method]) -> Result<Self> {
        let mut spec = self.spec.clone().with_nodata(u8::MAX);
        spec.cell_type = CellType::U8;
        spec.palette = Vec::new();
        let input = RasterInput::array("classes", spec, classified(&self.array, classes));
        Self::new(&self.name, input, methods)
    }

    /// The same for every method and every run.
    pub fn ranges(&self, ends: Ends, count: usize) -> Vec<KeyRange> {
        let mut random = seeded();
        let keys = self.array.grid.keys;
        let cells = &self.array.cells;
        let [least, greatest] =
            [0, self.distinct.len() - 1].map(|end| keys.value(self.distinct[end]).clamp(-3e38, 3e38));
        let mut end = || match ends {
            Ends::Uniform => keys.key(random.random_range(least..=greatest)),
            Ends::Drawn => loop {
                match cells[random.random_range(0..cells.len())] {
                    NODATA => {}
                    key => break key,
                }
            },
        };
        (0..count).map(|_| (end(), end())).map(|(a, b)| KeyRange { low: a.min(b), high: a.max(b) }).collect()
    }
}

pub struct LayerSet {
    pub name: String,
    pub folder: TempDir,
    pub features: u64,
}

impl LayerSet {
    /// With a raster, the layer is reprojected to its CRS.
    pub fn new(name: &str, input: VectorInput, raster: Option<&RasterSet>) -> Result<Self> {
        let matched = raster.map(|raster| Store::open(raster.folder.path().join(STORE))).transpose()?;
        let folder = scratch()?;
        let mut builder = StoreBuilder::new().vector(input);
        if let Some(matched) = &matched {
            builder = builder.matching(matched);
        }
        builder.build(folder.path().join(STORE))?;
        let store = Store::open(folder.path().join(STORE))?;
        Boxes::build(&folder.path().join(boxes::FILE), store.vector(None)?)?;
        Ok(Self { name: name.into(), folder, features: store.vector(None)?.len() })
    }
}

pub fn stem(path: &Path) -> String {
    path.file_prefix().unwrap_or_default().to_string_lossy().into()
}
