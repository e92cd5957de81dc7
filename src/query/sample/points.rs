//! The points at which a vector layer is sampled, in batches by fid.

use std::ops::Range;

use super::NOWHERE;
use super::ruler::{Ruler, Space};
use crate::model::error::{Error, Result};
use crate::model::fids::FidSet;
use crate::model::grid::{bounds_of, corners};
use crate::model::message::{Setting, message};
use crate::model::shape::{Role, Shape, Vertex};
use crate::query::VectorSide;
use crate::vector::NodeId;

/// Along an edge, the scale of a map is taken as even over this distance.
const EVEN_METRES: f64 = 1000.0;
const MOST_PIECES_PER_EDGE: f64 = 100_000.0;
const MOST_SAMPLES_PER_FEATURE: f64 = 1e9;
/// A multiple that lies beyond a line's end by this share of its length is at the end.
const LENGTH_TOLERANCE: f64 = 1e-9;
const FEATURES_PER_CHECK: u32 = 4096;

/// One row of a sample for each point.
#[derive(Default)]
pub(crate) struct Points {
    pub fids: Vec<u32>,
    /// In the layer's CRS. A feature with no point has one that is [`NOWHERE`].
    pub positions: Vec<Vertex>,
    /// From the start of the line. Empty without a [`Spacing`].
    pub distances: Vec<f64>,
}

/// Samples lines at each multiple of a distance.
pub(crate) struct Spacing {
    pub metres: f64,
    /// For the layer's CRS.
    pub ruler: Ruler,
}

/// The features that have a geometry but nothing to sample.
#[derive(Clone, Copy, Default)]
pub(crate) struct Unsampled {
    pub count: u64,
    pub first_fid: u32,
}

impl Unsampled {
    /// Counts them only until a feature is found that can be sampled, and so is quick unless there is none.
    pub fn if_all(vector: &VectorSide, has_spacing: bool) -> Result<Option<Self>> {
        let mut features = vector.features();
        let mut unsampled = Self::default();
        for fid in (0..vector.layer.len as u32).filter(|&fid| vector.keeps(fid)) {
            let shape = features.shape(fid)?;
            if can_be_sampled(shape, has_spacing) {
                return Ok(None);
            }
            unsampled.note(fid, shape);
        }
        Ok(Some(unsampled).filter(|unsampled| unsampled.count > 0))
    }

    fn note(&mut self, fid: u32, shape: &Shape) {
        if !shape.paths.is_empty() {
            self.first_fid = if self.count == 0 { fid } else { self.first_fid };
            self.count += 1;
        }
    }
}

fn can_be_sampled(shape: &Shape, has_spacing: bool) -> bool {
    shape.paths().any(|(role, _)| role == Role::Points || (has_spacing && role == Role::Line))
}

/// Gives `sink` the points of the features that take part, at most `batch_len` at a time.
pub(crate) fn each_batch(
    vector: &VectorSide,
    spacing: Option<&Spacing>,
    batch_len: u32,
    sink: &mut dyn FnMut(&Points) -> Result<()>,
) -> Result<Unsampled> {
    let part = fids_of_part(vector)?;
    let takes_part = |fid: u32| vector.keeps(fid) && part.as_ref().is_none_or(|part| part.contains(fid));
    let len = vector.layer.len as u32;
    let mut batch = Batch { points: Points::default(), most: batch_len as usize, sink };
    let mut unsampled = Unsampled::default();
    if vector.layer.has_only_points() && spacing.is_none() {
        for first in (0..len).step_by(batch.most) {
            gather(vector, first..len.min(first.saturating_add(batch_len)), takes_part, &mut batch.points)?;
            batch.flush()?;
        }
        return Ok(unsampled);
    }

    let mut features = vector.features();
    for fid in (0..len).filter(|&fid| takes_part(fid)) {
        if fid.is_multiple_of(FEATURES_PER_CHECK) {
            vector.monitor.check()?;
        }
        let shape = features.shape(fid)?;
        let has_lines = shape.paths().any(|(role, _)| role == Role::Line);
        match spacing {
            Some(spacing) if has_lines => batch.push_lines(fid, shape, spacing)?,
            _ if can_be_sampled(shape, false) => {
                for &point in shape.paths().filter(|(role, _)| *role == Role::Points).flat_map(|(_, points)| points) {
                    batch.push(fid, point, spacing.map(|_| 0.0))?;
                }
            }
            Some(_) => unsampled.note(fid, shape),
            None => {
                unsampled.note(fid, shape);
                batch.push(fid, NOWHERE, None)?;
            }
        }
    }
    batch.flush()?;
    Ok(unsampled)
}

/// `None` stands for the whole layer.
fn fids_of_part(vector: &VectorSide) -> Result<Option<FidSet>> {
    if vector.is_first_part && vector.leaves == vector.layer.leaves() {
        return Ok(None);
    }
    let mut features = vector.features();
    let mut fids = FidSet::empty(vector.layer.len);
    for index in vector.leaves.clone() {
        let node = features.node(NodeId { index, height: 0 })?;
        (0..node.count()).for_each(|entry| fids.insert(node.fid(entry)));
    }
    if vector.is_first_part {
        for fid in 0..vector.layer.len as u32 {
            if !features.has_geometry(fid)? {
                fids.insert(fid);
            }
        }
    }
    Ok(Some(fids))
}

/// Reads single points straight from the R-tree's leaves, in the order of the file.
fn gather(vector: &VectorSide, fids: Range<u32>, takes_part: impl Fn(u32) -> bool, out: &mut Points) -> Result<()> {
    out.positions.resize(fids.len(), NOWHERE);
    let mut features = vector.features();
    for index in vector.leaves.clone() {
        let node = features.node(NodeId { index, height: 0 })?;
        for entry in 0..node.count() {
            if let Some(position) = out.positions.get_mut(node.fid(entry).wrapping_sub(fids.start) as usize) {
                let [x, y, ..] = node.bounds(entry);
                *position = [x, y];
            }
        }
    }
    out.fids.reserve(fids.len());
    for (slot, fid) in fids.enumerate().filter(|&(_, fid)| takes_part(fid)) {
        out.positions[out.fids.len()] = out.positions[slot];
        out.fids.push(fid);
    }
    out.positions.truncate(out.fids.len());
    Ok(())
}

struct Batch<'a> {
    points: Points,
    most: usize,
    sink: &'a mut dyn FnMut(&Points) -> Result<()>,
}

/// A stretch of line that is straight and evenly scaled.
struct Leg {
    from: Vertex,
    to: Vertex,
    metres: f64,
}

impl Batch<'_> {
    fn push(&mut self, fid: u32, position: Vertex, distance: Option<f64>) -> Result<()> {
        self.points.fids.push(fid);
        self.points.positions.push(position);
        self.points.distances.extend(distance);
        if self.points.fids.len() >= self.most { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<()> {
        if !self.points.fids.is_empty() {
            (self.sink)(&self.points)?;
        }
        self.points.fids.clear();
        self.points.positions.clear();
        self.points.distances.clear();
        Ok(())
    }

    /// The distance runs on from one line of a feature to its next, and the gap between them does not count.
    fn push_lines(&mut self, fid: u32, shape: &Shape, spacing: &Spacing) -> Result<()> {
        let space = spacing.ruler.space_at(&corners(bounds_of(&shape.vertices)));
        let lines = shape.paths().filter(|(role, _)| *role == Role::Line).map(|(_, line)| line);
        let edges = lines.clone().flat_map(|line| line.windows(2));
        let mut pieces = edges.flat_map(|edge| pieces_of(space, edge[0], edge[1]));
        let length: f64 = pieces.clone().map(|piece| piece.metres).sum();
        let last = (length * (1.0 + LENGTH_TOLERANCE) / spacing.metres).floor();
        if last >= MOST_SAMPLES_PER_FEATURE {
            let cause = format!(
                " gives feature {fid}, which is {length:.0} m long, over {MOST_SAMPLES_PER_FEATURE} samples; raise it"
            );
            return Err(Error::argument(message![Setting::Every, cause]));
        }

        let start = lines.clone().next().map_or(NOWHERE, |line| line[0]);
        let mut piece = pieces.next().unwrap_or(Leg { from: start, to: start, metres: 1.0 });
        let mut passed = 0.0;
        for distance in (0..=last as u32).map(|count| multiple(count, spacing.metres)) {
            while passed + piece.metres < distance
                && let Some(next) = pieces.next()
            {
                passed += piece.metres;
                piece = next;
            }
            let position = between(piece.from, piece.to, (distance - passed) / piece.metres);
            self.push(fid, position, Some(distance))?;
        }
        Ok(())
    }
}

/// Those that have a length. What is off the map has none.
fn pieces_of(space: Space, from: Vertex, to: Vertex) -> impl Iterator<Item = Leg> + Clone {
    let count = match space {
        Space::Plane { .. } => 1.0,
        // By halves, since an edge that goes round the globe ends where it began.
        Space::Globe(_) => {
            let middle = between(from, to, 0.5);
            let rough = space.chord(from, middle).unwrap_or(0.0) + space.chord(middle, to).unwrap_or(0.0);
            (rough / EVEN_METRES).ceil().clamp(1.0, MOST_PIECES_PER_EDGE)
        }
    };
    (0..count as u32).map(f64::from).filter_map(move |index| {
        let start = between(from, to, index / count);
        let end = between(from, to, (index + 1.0) / count);
        let metres = space.chord(start, end).filter(|&metres| metres > 0.0)?;
        Some(Leg { from: start, to: end, metres })
    })
}

fn between(from: Vertex, to: Vertex, share: f64) -> Vertex {
    if share >= 1.0 { to } else { [from[0] + (to[0] - from[0]) * share, from[1] + (to[1] - from[1]) * share] }
}

/// As a person would work it out, so that three times 0.1 is 0.3.
fn multiple(count: u32, metres: f64) -> f64 {
    let microns = (metres * 1e6).round();
    if microns / 1e6 == metres { f64::from(count) * microns / 1e6 } else { f64::from(count) * metres }
}
