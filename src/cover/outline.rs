//! Polygons that are cut into ever smaller pieces.

use crate::model::grid::{Bounds, bounds_of, corners, holds};
use crate::model::shape::{Vertex, point_on, signed_area};

/// Which side of a border is kept.
#[derive(Clone, Copy)]
pub(crate) enum Side {
    Before,
    After,
}

/// Closed rings, with holes wound against their shells. Cutting may leave edges that run out and back along the
/// cut, which enclose nothing.
#[derive(Clone, Default)]
pub(crate) struct Outline {
    pub vertices: Vec<Vertex>,
    ends: Vec<usize>,
}

impl Outline {
    pub fn clear(&mut self) {
        self.vertices.clear();
        self.ends.clear();
    }

    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    /// Closes the vertices since the last ring into one, or drops them if they are too few to enclose anything.
    pub fn end_ring(&mut self) {
        let start = self.ends.last().copied().unwrap_or(0);
        if self.vertices.len() - start < 3 {
            return self.vertices.truncate(start);
        }
        if self.vertices.last() != Some(&self.vertices[start]) {
            self.vertices.push(self.vertices[start]);
        }
        self.ends.push(self.vertices.len());
    }

    pub fn set_box(&mut self, bounds: Bounds) {
        self.set_ring(corners(bounds));
    }

    pub fn set_ring(&mut self, corners: [Vertex; 4]) {
        self.clear();
        self.vertices.extend(corners);
        self.end_ring();
    }

    pub fn append(&mut self, other: &Self) {
        self.ends.extend(other.ends.iter().map(|end| self.vertices.len() + end));
        self.vertices.extend_from_slice(&other.vertices);
    }

    /// Of these closed rings.
    pub fn of_rings<'a>(rings: impl Iterator<Item = &'a [Vertex]>) -> Self {
        let mut outline = Self::default();
        for ring in rings {
            outline.vertices.extend_from_slice(ring);
            outline.end_ring();
        }
        outline
    }

    /// Makes this `source` with each vertex moved.
    #[inline]
    pub fn set_moved(&mut self, source: &Self, place: impl Fn(Vertex) -> Vertex) {
        self.vertices.clear();
        self.vertices.extend(source.vertices.iter().map(|&vertex| place(vertex)));
        self.ends.clone_from(&source.ends);
    }

    pub fn rings(&self) -> impl Iterator<Item = &[Vertex]> {
        let starts = [0].into_iter().chain(self.ends.iter().copied());
        starts.zip(&self.ends).map(|(start, &end)| &self.vertices[start..end])
    }

    pub fn edges(&self) -> impl Iterator<Item = &[Vertex; 2]> {
        self.rings().flat_map(|ring| ring.array_windows())
    }

    #[inline]
    pub fn bounds(&self) -> Bounds {
        bounds_of(&self.vertices)
    }

    #[inline]
    pub fn area(&self) -> f64 {
        self.rings().map(signed_area).sum::<f64>().abs()
    }

    /// Makes this the part of `source` on one side of a border across `axis`, by Sutherland and Hodgman's method.
    pub fn set_cut(&mut self, source: &Self, axis: usize, side: Side, border: f64) {
        let is_kept = |vertex: &Vertex| match side {
            Side::Before => vertex[axis] <= border,
            Side::After => vertex[axis] >= border,
        };
        self.set_kept(source, is_kept, |from, to| crossing(from, to, axis, border));
    }

    /// The same for any line, given how far inside it a point lies.
    pub fn set_inside(&mut self, source: &Self, depth: impl Fn(Vertex) -> f64) {
        let crossing = |from, to| point_on([from, to], depth(from) / (depth(from) - depth(to)));
        self.set_kept(source, |&vertex| depth(vertex) >= 0.0, crossing);
    }

    #[inline]
    fn set_kept(
        &mut self,
        source: &Self,
        is_kept: impl Fn(&Vertex) -> bool,
        crossing: impl Fn(Vertex, Vertex) -> Vertex,
    ) {
        self.clear();
        for ring in source.rings() {
            for [from, to] in ring.array_windows() {
                if is_kept(from) {
                    self.vertices.push(*from);
                }
                if is_kept(from) != is_kept(to) {
                    self.vertices.push(crossing(*from, *to));
                }
            }
            self.end_ring();
        }
    }

    /// Keeps only what lies in `kept`. `spare` is overwritten.
    pub fn clip(&mut self, kept: Bounds, spare: &mut Self) {
        let own = self.bounds();
        if holds(kept, own) {
            return;
        }
        for axis in 0..2 {
            if own[axis] < kept[axis] {
                spare.set_cut(self, axis, Side::After, kept[axis]);
                std::mem::swap(self, spare);
            }
            if own[axis + 2] > kept[axis + 2] {
                spare.set_cut(self, axis, Side::Before, kept[axis + 2]);
                std::mem::swap(self, spare);
            }
        }
    }
}

/// Where an edge meets a border, the same whichever way the edge runs.
fn crossing(from: Vertex, to: Vertex, axis: usize, border: f64) -> Vertex {
    let [near, far] = if from[axis] < to[axis] { [from, to] } else { [to, from] };
    let along = 1 - axis;
    let mut point = [border; 2];
    point[along] = near[along] + (far[along] - near[along]) * ((border - near[axis]) / (far[axis] - near[axis]));
    point
}
