//! What `k2dump` shows. It reads with the engine's own parsers, and goes on past whatever is damaged.

mod file;
mod raster;
mod series;
mod vector;

use std::path::Path;

use crate::container::{Container, Directory, Header, Io, Layer, LayerKind, Source};
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::message::{Setting, message};
use crate::model::monitor::Monitor;
use crate::raster::{StoredBends, Tree};
use crate::series::SeriesLayer;
use crate::store::report::{Report, report};
use crate::store::step_number;
use crate::vector::VectorLayer;

/// One part of a store.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum View {
    /// The header, the sections, and a summary of each layer's structures.
    Overview,
    /// A section by its kind's name, such as `leaves`.
    Section(String),
    /// A page by its number.
    Page(u64),
    /// A level of a raster's tree, from 0 for the root.
    Level(usize),
    /// The node of this side that holds a cell, with its children.
    Node {
        /// The cell's row.
        row: u64,
        /// The cell's column.
        col: u64,
        /// 16 for a leaf, and four times more for each step up.
        side: u64,
    },
    /// An R-tree node by its number, from 0 for the root.
    RtreeNode(u32),
}

/// What could be shown, and what stood in the way of the rest.
#[derive(Debug)]
#[non_exhaustive]
pub struct Dump {
    /// What could be shown.
    pub report: Report,
    /// Empty for a sound store.
    pub problems: Vec<Error>,
}

/// Shows a part of the store at `path`, as `k2dump` does, and goes on past whatever is damaged.
///
/// `layer` is needed only where several could be meant.
pub fn dump(path: &Path, layer: Option<&str>, view: &View) -> Result<Dump> {
    const CACHE_BYTES: u64 = 16 << 20;
    let source = Source::open(path, &Monitor::default())?;
    let (mut problems, len) = (Vec::new(), source.size()?);
    let header = match Header::read(&source) {
        Err(error) if matches!(error.kind(), ErrorKind::Damaged { .. }) => {
            let Some(header) = Header::read_unchecked(&source) else { return Err(error) };
            problems.push(error);
            header
        }
        header => header?,
    };
    problems.extend(header.check_length(len, source.name()).err());
    let directory = Directory::read(&source, &header).unwrap_or_else(|error| {
        problems.push(error);
        Directory::default()
    });
    // Paged, because a mapping of a truncated file would fault.
    let container = Container::new(source, header, directory, Io::Paged { cache_bytes: CACHE_BYTES })?;
    let mut inspector = Inspector { container: &container, layer, len, problems };
    let mut report = inspector.show(view)?;
    if let Report::Map(items) = &mut report {
        items.push((
            "problems",
            inspector.problems.iter().map(|problem| report! { problem: problem.to_string() }).collect(),
        ));
    }
    Ok(Dump { report, problems: inspector.problems })
}

struct Inspector<'c> {
    container: &'c Container,
    layer: Option<&'c str>,
    /// The file's length as it is.
    len: u64,
    problems: Vec<Error>,
}

impl<'c> Inspector<'c> {
    fn show(&mut self, view: &View) -> Result<Report> {
        let container = self.container;
        match *view {
            View::Overview => Ok(self.overview()),
            View::Section(ref kind) => self.section(kind),
            View::Page(number) => self.page(number),
            View::Level(level) => match self.choose(LayerKind::RASTER)? {
                layer if layer.kind == LayerKind::SERIES => series::level(&self.series(layer)?, level),
                layer => raster::level(container, &self.tree(layer)?, level),
            },
            View::Node { row, col, side } => match self.choose(LayerKind::RASTER)? {
                layer if layer.kind == LayerKind::SERIES => {
                    let number = self.layer.and_then(|name| step_number(&layer.name, name));
                    series::node(container, self.series(layer)?, number, [row, col, side])
                }
                layer => raster::node(container, &self.tree(layer)?, row, col, side),
            },
            View::RtreeNode(index) => vector::node(container, &self.features(self.choose(LayerKind::VECTOR)?)?, index),
        }
    }

    fn overview(&mut self) -> Report {
        let (container, mut rasters, mut vectors) = (self.container, Vec::new(), Vec::new());
        let mut all_series = Vec::new();
        let damaged_pages = self.damaged_pages(0..container.header.file_bytes);
        for layer in self.layers() {
            let (summary, list) = match layer.kind {
                LayerKind::RASTER => (self.tree(layer).map(|tree| raster::summary(self, layer, &tree)), &mut rasters),
                LayerKind::SERIES => {
                    (self.series(layer).map(|cells| series::summary(self, layer, &cells)), &mut all_series)
                }
                kind if kind.is_vector() => {
                    (self.features(layer).map(|features| vector::summary(self, layer, &features)), &mut vectors)
                }
                _ => continue,
            };
            list.extend(self.attempt(summary));
        }
        report! {
            header: self.header(),
            sections: self.sections(),
            rasters: Report::List(rasters),
            series: Report::List(all_series),
            vectors: Report::List(vectors),
            damaged_pages: damaged_pages,
        }
    }

    /// Notes a failure, and goes on.
    fn attempt<T>(&mut self, outcome: Result<T>) -> Option<T> {
        let note = |problem: Error| {
            if self.problems.iter().all(|known| known.to_string() != problem.to_string()) {
                self.problems.push(problem);
            }
        };
        outcome.map_err(note).ok()
    }

    /// All, or the one that was named. A step's name stands for its series.
    fn layers(&self) -> impl Iterator<Item = &'c Layer> + use<'c> {
        let layers = &self.container.directory.layers;
        let name = self.layer;
        let is_exact = layers.iter().any(|layer| Some(&*layer.name) == name);
        layers.iter().filter(move |layer| match name {
            Some(name) if is_exact => layer.name == name,
            Some(name) => layer.kind == LayerKind::SERIES && step_number(&layer.name, name).is_some(),
            None => true,
        })
    }

    fn choose(&self, kind: LayerKind) -> Result<&'c Layer> {
        self.choose_where(if kind == LayerKind::RASTER { "raster" } else { "vector layer" }, |layer| {
            if kind.is_vector() { layer.kind.is_vector() } else { [kind, LayerKind::SERIES].contains(&layer.kind) }
        })
    }

    fn choose_where(&self, what: &str, fits: impl Fn(&Layer) -> bool) -> Result<&'c Layer> {
        let known: Vec<_> =
            self.container.directory.layers.iter().filter(|layer| fits(layer)).map(|layer| &layer.name).collect();
        match self.layers().filter(|layer| fits(layer)).collect::<Vec<_>>()[..] {
            [layer] => Ok(layer),
            _ if known.is_empty() => Err(Error::input(
                &self.container.path,
                format!("there is no {what}"),
                "the overview lists what there is",
            )),
            _ => Err(Error::advising(
                &self.container.path,
                format!("no single {what} is chosen"),
                message![format!("choose from {known:?} with "), Setting::Layer],
            )),
        }
    }

    fn tree(&self, layer: &Layer) -> Result<Tree> {
        let mut tree = self.container.decode_layer(layer, Tree::decode)?;
        StoredBends::default().attach(self.container, layer, &mut tree.spec, &mut tree.grid).map(|()| tree)
    }

    fn series(&self, layer: &Layer) -> Result<SeriesLayer> {
        let mut series = self.container.decode_layer(layer, SeriesLayer::decode)?;
        StoredBends::default().attach(self.container, layer, &mut series.spec, &mut series.grid).map(|()| series)
    }

    fn features(&self, layer: &Layer) -> Result<VectorLayer> {
        VectorLayer::open(self.container, layer)
    }
}

/// Rounded for reading.
fn ratio(part: u64, whole: u64) -> f64 {
    (part as f64 / whole.max(1) as f64 * 1e4).round() / 1e4
}
