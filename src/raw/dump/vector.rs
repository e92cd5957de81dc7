//! A vector layer's R-tree.

use super::{Inspector, ratio};
use crate::container::{Container, Layer};
use crate::model::error::{Error, Result};
use crate::store::report::{Report, report};
use crate::vector::{FANOUT, Features, NodeId, VectorLayer};

pub(super) fn summary(inspector: &mut Inspector, layer: &Layer, vector: &VectorLayer) -> Report {
    let mut features = Features::new(inspector.container, vector);
    let levels = vector.levels.iter().enumerate().rev().map(|(height, nodes)| {
        let counts =
            nodes.clone().map(|index| Ok(features.node(NodeId { index, height: height as u16 })?.count() as u64));
        let entries = inspector.attempt(counts.sum::<Result<u64>>());
        report! {
            height: height,
            first_node: nodes.start,
            nodes: nodes.len(),
            entries: entries,
            fill: entries.map(|entries| ratio(entries, (nodes.len() * FANOUT) as u64)),
        }
    });
    report! {
        name: &*layer.name,
        features: vector.len,
        entries_per_node: FANOUT,
        form: vector.form_name(),
        rtree_levels: levels.collect::<Report>(),
    }
}

pub(super) fn node(container: &Container, vector: &VectorLayer, index: u32) -> Result<Report> {
    let missing = || {
        Error::argument(format!("there is no node {index}; the R-tree has {}, numbered from 0", vector.leaves().end))
    };
    let height = vector.levels.iter().position(|level| level.contains(&index)).ok_or_else(missing)?;
    let node = Features::new(container, vector).node(NodeId { index, height: height as u16 })?.clone();
    let entry = |entry: usize| {
        let ([xmin, ymin, xmax, ymax], child) = (node.bounds(entry), (height > 0).then(|| node.child(entry).index));
        report! { fid: node.fid(entry), child: child, xmin: xmin, ymin: ymin, xmax: xmax, ymax: ymax }
    };
    Ok(report! { node: index, height: height, entries: (0..node.count()).map(entry).collect::<Report>() })
}
