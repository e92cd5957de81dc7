//! The engine and its rivals, behind one trait.

mod acc;
pub mod answer;
mod bits;
pub mod boxes;
mod cells;
mod engine;
#[cfg(target_arch = "x86_64")]
mod kernels;
mod linear_quadtree;
mod mbrs;
mod netcdf;
mod plain;
#[cfg(target_arch = "x86_64")]
mod pyramid;
mod quadtree;
#[cfg(target_arch = "x86_64")]
mod simd;
mod treap;

use std::path::{Path, PathBuf};

use clap::ValueEnum;
use k2store::{Layout, Raster, RasterInput, StoreBuilder};

use crate::Result;
use crate::grid::{Array, Grid, KeyRange};
use answer::Answer;
use boxes::Boxes;

/// The store in a raster's folder or a layer's.
pub const STORE: &str = "store.k2";
/// `k2-acc` has a tree for each value, and outgrows the plain array beyond about this many.
const MOST_ACCUMULATED_VALUES: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Method {
    #[value(name = "k2store")]
    K2store,
    #[value(name = "k2store-paged")]
    K2storePaged,
    PlainInts,
    PlainSimd,
    PlainPyramid,
    PlainBits,
    PlainCells,
    Netcdf,
    K2Paper,
    K2Cells,
    K2Treap,
    K2Acc,
    LinearQuadtree,
}

/// A method's structures, ready to be asked. No call leaves anything behind for the next.
pub trait Opened {
    fn join(&self, _range: KeyRange) -> Result<Answer> {
        Err("this method has no join".into())
    }

    fn list(&self, _range: KeyRange) -> Result<Answer> {
        Err("this method lists no cells".into())
    }

    fn top(&self, _k: usize) -> Result<Answer> {
        Err("this method has no top-K".into())
    }
}

impl Method {
    pub fn has_join(self) -> bool {
        !matches!(self, Self::PlainCells | Self::K2Treap)
    }

    pub fn has_list(self) -> bool {
        matches!(self, Self::K2store | Self::K2storePaged | Self::PlainInts | Self::PlainPyramid | Self::K2Paper)
    }

    pub fn has_top(self) -> bool {
        !matches!(self, Self::K2Acc | Self::LinearQuadtree)
    }

    /// Whether it can hold a raster of so many distinct values, on this processor.
    pub fn suits(self, values: usize) -> bool {
        match self {
            Self::K2Acc => values <= MOST_ACCUMULATED_VALUES,
            Self::LinearQuadtree => values <= 2,
            Self::PlainSimd | Self::PlainPyramid => has_avx2(),
            _ => true,
        }
    }

    /// The file that holds its raster. Some methods share one.
    pub fn raster_file(self, folder: &Path) -> PathBuf {
        folder.join(match self {
            Self::K2store | Self::K2storePaged | Self::K2Cells => STORE,
            Self::PlainInts | Self::PlainSimd | Self::PlainCells => "ints",
            Self::PlainPyramid => "pyramid",
            Self::PlainBits => "bits",
            Self::Netcdf => "raster.nc",
            Self::K2Paper => "paper.k2",
            Self::K2Treap => "treap",
            Self::K2Acc => "acc",
            Self::LinearQuadtree => "quadtree",
        })
    }

    /// The file that holds its boxes.
    pub fn layer_file(self, folder: &Path) -> PathBuf {
        folder.join(if matches!(self, Self::K2store | Self::K2storePaged | Self::K2Paper) {
            STORE
        } else {
            boxes::FILE
        })
    }

    /// Writes its raster file. `raster` is the folder's store, and `array` the same cells, with these `distinct` keys.
    pub fn build(self, folder: &Path, raster: Raster, array: &Array, distinct: &[i32]) -> Result<()> {
        let path = &self.raster_file(folder);
        match self {
            Self::K2store | Self::K2storePaged | Self::K2Cells => Ok(()),
            Self::PlainInts | Self::PlainSimd | Self::PlainCells => plain::build(path, array),
            #[cfg(target_arch = "x86_64")]
            Self::PlainPyramid => pyramid::build(path, array),
            #[cfg(not(target_arch = "x86_64"))]
            Self::PlainPyramid => Ok(()),
            Self::PlainBits => bits::build(path, array, distinct),
            Self::Netcdf => netcdf::build(path, array),
            Self::K2Paper => Ok(StoreBuilder::new()
                .raster(RasterInput::source("paper", raster).layout(Layout::Paper))
                .build(path)?),
            Self::K2Treap => treap::build(path, array),
            Self::K2Acc => acc::build(path, array, distinct),
            Self::LinearQuadtree => linear_quadtree::build(path, array, distinct),
        }
    }

    pub fn open(self, raster_folder: &Path, layer_folder: &Path, grid: Grid) -> Result<Box<dyn Opened>> {
        let raster = &self.raster_file(raster_folder);
        let layer = &self.layer_file(layer_folder);
        let boxes = || Boxes::load(layer, grid);
        Ok(match self {
            Self::K2store | Self::K2Paper => Box::new(engine::Engine::mapped(raster, layer, grid.keys)?),
            Self::K2storePaged => Box::new(engine::Engine::paged(raster, layer, grid.keys)?),
            Self::PlainInts => Box::new(mbrs::Mbrs(boxes()?, plain::Ints::load(raster, grid)?)),
            #[cfg(target_arch = "x86_64")]
            Self::PlainSimd => Box::new(simd::Simd::load(raster, boxes()?)?),
            #[cfg(not(target_arch = "x86_64"))]
            Self::PlainSimd | Self::PlainPyramid => return Err("the method needs AVX2".into()),
            #[cfg(target_arch = "x86_64")]
            Self::PlainPyramid => Box::new(pyramid::Pyramid::load(raster, boxes()?)?),
            Self::PlainBits => Box::new(mbrs::Mbrs(boxes()?, bits::Bits::load(raster, grid)?)),
            Self::PlainCells => Box::new(cells::PlainCells(boxes()?, plain::Ints::load(raster, grid)?)),
            Self::Netcdf => Box::new(netcdf::Netcdf { boxes: boxes()?, path: raster.clone() }),
            Self::K2Cells => Box::new(cells::K2Cells(boxes()?, k2store::Store::open(raster)?)),
            Self::K2Treap => Box::new(treap::Treap::load(raster, boxes()?)?),
            Self::K2Acc => Box::new(quadtree::Accumulated::<acc::K2Tree>::load(raster, boxes()?)?),
            Self::LinearQuadtree => Box::new(quadtree::Accumulated::<linear_quadtree::Blocks>::load(raster, boxes()?)?),
        })
    }
}

fn has_avx2() -> bool {
    #[cfg(target_arch = "x86_64")]
    return is_x86_feature_detected!("avx2") && is_x86_feature_detected!("bmi2") && is_x86_feature_detected!("popcnt");
    #[cfg(not(target_arch = "x86_64"))]
    false
}

/// Runs `body` with the instructions that the engine also picks at run time. What it calls gains only if inlined.
#[inline(always)]
fn tuned<R>(body: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    if has_avx2() {
        #[target_feature(enable = "avx2,bmi2,popcnt")]
        fn run<R>(body: impl FnOnce() -> R) -> R {
            body()
        }
        // SAFETY: the features were just detected.
        return unsafe { run(body) };
    }
    body()
}
