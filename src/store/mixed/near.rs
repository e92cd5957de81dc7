//! Which panels each feature is near, by the boxes in the R-tree.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::model::error::Result;
use crate::model::fids::FidSet;
use crate::model::panels::GridBox;
use crate::query::VectorSide;

/// The features of one panel.
pub(super) struct PanelFeatures {
    /// All that are near it, whether they take part or not.
    pub near: FidSet,
    /// Those that take part and are near no other. The first panel also has those that are near none.
    pub alone: Arc<FidSet>,
    /// Those that take part and are near others too.
    pub shared: Arc<FidSet>,
    /// The panels that it shares them with, and itself.
    pub neighbours: BTreeSet<usize>,
}

/// `places` are in the layer's CRS. With `shares_all`, a feature on one panel is shared too.
pub(super) fn sort_features(vector: &VectorSide, places: &[GridBox], shares_all: bool) -> Result<Vec<PanelFeatures>> {
    let len = vector.layer.len;
    let sets = || vec![FidSet::empty(len); places.len()];
    let (mut near, mut alone, mut shared) = (sets(), sets(), sets());
    let mut meetings = BTreeSet::new();
    let mut has_geometry = FidSet::empty(len);
    let mut features = vector.features();
    let mut nodes = Vec::from_iter(vector.layer.root().map(|root| (root, Vec::from_iter(0..places.len()))));
    let mut met = Vec::new();
    while let Some((id, panels)) = nodes.pop() {
        vector.monitor.check()?;
        let node = features.node(id)?;
        for entry in 0..node.count() {
            met.clear();
            met.extend(panels.iter().copied().filter(|&panel| places[panel].is_near(node.bounds(entry))));
            if id.height > 0 {
                nodes.push((node.child(entry), met.clone()));
                continue;
            }
            // A damaged store may list a feature that it lacks.
            let Some(fid) = Some(node.fid(entry)).filter(|&fid| u64::from(fid) < len) else { continue };
            let is_shared = met.len() > usize::from(!shares_all);
            met.extend(met.is_empty().then_some(0));
            has_geometry.insert(fid);
            for &panel in &met {
                near[panel].insert(fid);
                if vector.has_node(id) && vector.keeps(fid) {
                    if is_shared { &mut shared[panel] } else { &mut alone[panel] }.insert(fid);
                }
            }
            if is_shared && !meetings.contains(&met) {
                meetings.insert(met.clone());
            }
        }
    }
    for fid in (0..len as u32).filter(|&fid| vector.is_first_part && vector.keeps(fid) && !has_geometry.contains(fid)) {
        alone[0].insert(fid);
    }
    let of_panel = |(panel, ((near, alone), shared)): (usize, ((FidSet, FidSet), FidSet))| {
        let neighbours = meetings.iter().filter(|met| met.contains(&panel)).flatten().copied().collect();
        PanelFeatures { near, alone: alone.into(), shared: shared.into(), neighbours }
    };
    Ok(near.into_iter().zip(alone).zip(shared).enumerate().map(of_panel).collect())
}
