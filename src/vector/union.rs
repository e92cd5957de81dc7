//! Joins the shapes of several features into one, in which no ground counts twice.

use std::collections::HashSet;

use crate::model::shape::{Grouping, Role, Shape, Vertex};

/// Gathers shapes. Edges of lines that an earlier shape had are left out. Polygons are only gathered, since the builder
/// unites a feature's polygons. Every point stays, since each one counts.
#[derive(Default)]
pub(crate) struct Union {
    shape: Shape,
    members: usize,
    /// The ends of each edge, the lesser first.
    edges: HashSet<[[u64; 2]; 2]>,
}

impl Union {
    pub fn add(&mut self, member: &Shape) {
        self.members += usize::from(!member.vertices.is_empty());
        self.shape.grouping = self.shape.grouping.max(member.grouping);
        // A line that retraces itself counts each time, as it does alone.
        let mut own_edges = Vec::new();
        let mut is_new = |from: Vertex, to: Vertex| {
            let [from, to] = [from, to].map(|vertex| vertex.map(|coordinate| (coordinate + 0.0).to_bits()));
            let edge = [from.min(to), from.max(to)];
            own_edges.push(edge);
            !self.edges.contains(&edge)
        };
        for (role, path) in member.paths() {
            match role {
                Role::Line if path.len() > 1 => {
                    let mut start = 0;
                    for end in 1..=path.len() {
                        if end == path.len() || !is_new(path[end - 1], path[end]) {
                            if end - start > 1 {
                                self.shape.push(role, path[start..end].iter().copied());
                            }
                            start = end;
                        }
                    }
                }
                _ => self.shape.push(role, path.iter().copied()),
            }
        }
        self.edges.extend(own_edges);
    }

    pub fn finish(mut self) -> Shape {
        if self.members > 1 {
            self.shape.grouping = self.shape.grouping.max(Grouping::Multi);
        }
        self.shape
    }
}
