//! The container: header, sections and pages.

use std::ops::Range;

use super::{Inspector, ratio};
use crate::container::{Extent, Layer, LayerKind, PAGE};
use crate::model::error::{Error, ErrorKind, Result};
use crate::store::report::{Report, report};

/// More would bury the rest of the report.
const MOST_PROBLEMS: usize = 20;

impl Inspector<'_> {
    pub(super) fn header(&self) -> Report {
        let header = &self.container.header;
        report! {
            format_version: header.version,
            page_bytes: PAGE,
            bytes: header.file_bytes,
            pages: header.file_bytes / PAGE,
            directory_page: header.directory.start / PAGE,
            checksums_page: header.checksums_start / PAGE,
            crs: self.container.directory.crs.as_deref().map(crate::crs::short_name),
        }
    }

    pub(super) fn sections(&self) -> Report {
        let header = &self.container.header;
        let checksums = Extent { start: header.checksums_start, len: header.file_bytes - header.checksums_start };
        let of_layers = self.layers().flat_map(|layer| {
            let cells = self.cells_of(layer);
            layer.sections.iter().map(move |section| row(Some(layer), &section.kind.name(), section.extent, cells))
        });
        of_layers
            .chain([row(None, "directory", header.directory, None), row(None, "checksums", checksums, None)])
            .collect()
    }

    fn cells_of(&self, layer: &Layer) -> Option<u64> {
        match layer.kind {
            LayerKind::RASTER => self.tree(layer).ok().map(|tree| tree.grid.window().cells()),
            LayerKind::SERIES => self.series(layer).ok()?.cells(),
            _ => None,
        }
    }

    pub(super) fn section(&mut self, kind: &str) -> Result<Report> {
        let find = |layer: &Layer| {
            layer.sections.iter().find(|section| section.kind.name() == kind).map(|section| section.extent)
        };
        let layer = self.choose_where(&format!("layer with a section {kind:?}"), |layer| find(layer).is_some())?;
        let extent = find(layer).unwrap_or_default();
        let first_page = self.attempt(self.container.raw_page(extent.start / PAGE));
        Ok(report! {
            section: row(Some(layer), kind, extent, self.cells_of(layer)),
            damaged_pages: self.damaged_pages(extent.start..extent.start + extent.len),
            first_bytes: first_page.map(|page| hex(&page[..extent.len.min(256) as usize])),
        })
    }

    pub(super) fn page(&mut self, number: u64) -> Result<Report> {
        let (container, pages) = (self.container, self.container.header.file_bytes / PAGE);
        if number >= pages {
            return Err(Error::argument(format!("there is no page {number}; the store has pages 0 to {}", pages - 1)));
        }
        Ok(report! {
            page: number,
            offset: number * PAGE,
            belongs_to: container.directory.describe(&container.header, number * PAGE),
            checksum_holds: self.attempt(container.verify_page(number)).is_some(),
            bytes: hex(&container.raw_page(number)?[..]),
        })
    }

    /// The pages that hold any of these bytes and fail their checksum. Where the table is cut off, none can be told.
    pub(super) fn damaged_pages(&mut self, bytes: Range<u64>) -> Report {
        let end = if self.len < self.container.header.file_bytes { 0 } else { bytes.end };
        let mut damaged = Vec::new();
        for page in bytes.start / PAGE..end.div_ceil(PAGE) {
            if let Err(error) = self.container.verify_page(page) {
                // A server that fails would fail for each page again.
                if self.container.is_remote() && !matches!(error.kind(), ErrorKind::Damaged { .. }) {
                    self.attempt::<()>(Err(error));
                    break;
                }
                damaged.push(page);
                if self.problems.len() < MOST_PROBLEMS {
                    self.attempt::<()>(Err(error));
                }
            }
        }
        damaged.into_iter().collect()
    }
}

fn row(layer: Option<&Layer>, kind: &str, extent: Extent, cells: Option<u64>) -> Report {
    report! {
        layer: layer.map(|layer| &*layer.name),
        kind: kind,
        offset: extent.start,
        first_page: extent.start / PAGE,
        pages: extent.len.div_ceil(PAGE),
        bytes: extent.len,
        bits_per_cell: cells.map(|cells| ratio(8 * extent.len, cells)),
    }
}

fn hex(bytes: &[u8]) -> Report {
    let line = |(index, bytes): (usize, &[u8])| {
        let digits: Vec<_> = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
        report! { at: index * 32, hex: digits.join(" ") }
    };
    bytes.chunks(32).enumerate().map(line).collect()
}
