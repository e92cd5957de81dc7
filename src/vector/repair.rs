//! Makes a feature's polygons valid: each fills even-odd, and they are united.
//!
//! Afterwards every point is inside once or not at all, which is what lets `cover` add up signed areas.

use i_overlay::core::fill_rule::FillRule;
use i_overlay::float::simplify::SimplifyShape;

use super::clear::{Clearance, turn};
use super::validity::{Contact, ContactFinder};
use crate::model::grid::{bounds_of, rounding_within};
use crate::model::shape::{Grouping, Role, Shape, Vertex, signed_area};

type Rings = Vec<Vec<Vertex>>;

#[derive(Default)]
pub(super) struct Repairer {
    clearance: Clearance,
    contacts: ContactFinder,
}

impl Repairer {
    /// Winds the rings as they are stored, and says whether they were invalid.
    pub fn repair(&mut self, shape: &mut Shape) -> bool {
        let areas = orient(shape);
        if areas.is_empty() || self.clearance.is_valid(shape, &areas) {
            return false;
        }
        let contact = self.contacts.find(shape);
        if contact == Contact::None && areas.len() <= 1 {
            return false;
        }
        let noded = (contact != Contact::None).then(|| self.contacts.noded(shape));
        let repaired =
            noded.map_or_else(|| overlay(shape, false), |(noded, polygons_meet)| overlay(&noded, polygons_meet));
        // Rings that never cross are valid just if they nest as their roles say, and then the areas agree.
        let claimed: f64 = areas.iter().sum();
        let smallest = areas.iter().map(|area| area.abs()).fold(f64::MAX, f64::min);
        let found: f64 = repaired.paths().filter(|path| path.0.is_ring()).map(|path| signed_area(path.1)).sum();
        if contact == Contact::Grazing {
            // Spikes and walls as thin as rounding go, but are no fault of the source. A mere sliver keeps its area.
            let bounds @ [left, bottom, right, top] = bounds_of(&shape.vertices);
            let rounded_area = 4.0 * rounding_within(bounds) * (right - left + top - bottom);
            if found.abs() > rounded_area || claimed.abs() > rounded_area {
                *shape = repaired;
            }
            return (found - claimed).abs() > rounded_area;
        }
        let is_valid = contact != Contact::Invalid && (found - claimed).abs() < (smallest / 2.0).min(claimed * 1e-13);
        if !is_valid {
            *shape = repaired;
        }
        !is_valid
    }
}

/// Turns shells anticlockwise and holes clockwise, and returns each ring's signed area.
fn orient(shape: &mut Shape) -> Vec<f64> {
    let mut areas = Vec::new();
    let mut start = 0;
    for &(role, len) in &shape.paths {
        let path = &mut shape.vertices[start..start + len];
        start += len;
        if role.is_ring() {
            let area = signed_area(path);
            let wanted = if role == Role::Shell { area.abs() } else { -area.abs() };
            if area != wanted {
                path.reverse();
            }
            areas.push(wanted);
        }
    }
    areas
}

/// `polygons_meet` says that the outlines of different polygons may.
fn overlay(shape: &Shape, polygons_meet: bool) -> Shape {
    let mut out = Shape { grouping: shape.grouping, ..Shape::default() };
    let mut polygons: Vec<Rings> = Vec::new();
    for (role, path) in shape.paths() {
        match (role, polygons.last_mut()) {
            (Role::Hole, Some(rings)) => rings.push(path.to_vec()),
            (Role::Shell | Role::Hole, _) => polygons.push(vec![path.to_vec()]),
            _ => out.push(role, path.iter().copied()),
        }
    }
    let mut filled: Vec<Rings> = Vec::new();
    for rings in &polygons {
        let parts = fill(rings, FillRule::EvenOdd);
        if parts.is_empty() {
            out.push(Role::Shell, collapsed(&rings[0]));
        }
        filled.extend(parts);
    }
    // Islands need no uniting, which would take as long again.
    if polygons.len() > 1 && (polygons_meet || is_any_within_another(&polygons)) {
        filled = fill(&filled.concat(), FillRule::NonZero);
    }
    for (index, ring) in filled.iter().flat_map(|rings| rings.iter().enumerate()) {
        out.push(if index == 0 { Role::Shell } else { Role::Hole }, ring.iter().chain(ring.first()).copied());
    }
    if filled.len() > 1 {
        out.grouping = out.grouping.max(Grouping::Multi);
    }
    out
}

/// For polygons whose outlines do not meet, so that each ring lies wholly in another's ground or wholly outside it.
fn is_any_within_another(polygons: &[Rings]) -> bool {
    let firsts = |(polygon, rings): (usize, &Rings)| {
        Vec::from_iter(rings.iter().filter_map(|ring| Some((*ring.first()?, polygon))))
    };
    let mut probes: Vec<(Vertex, usize)> = polygons.iter().enumerate().flat_map(firsts).collect();
    probes.sort_unstable_by(|a, b| a.0[1].total_cmp(&b.0[1]));
    let mut is_inside = vec![false; probes.len()];
    polygons.iter().enumerate().any(|(polygon, rings)| {
        let mut crossed = 0..0;
        for (&from, &to) in rings.iter().flat_map(|ring| ring.iter().zip(ring.iter().cycle().skip(1))) {
            let [low, high] = if from[1] < to[1] { [from, to] } else { [to, from] };
            let first = probes.partition_point(|(probe, _)| probe[1] < low[1]);
            for (index, (probe, own)) in
                probes.iter().enumerate().skip(first).take_while(|(_, (probe, _))| probe[1] < high[1])
            {
                is_inside[index] ^= *own != polygon && turn([low, high], *probe) > 0.0;
                crossed = if crossed.is_empty() {
                    index..index + 1
                } else {
                    crossed.start.min(index)..crossed.end.max(index + 1)
                };
            }
        }
        is_inside[crossed].contains(&true)
    })
}

/// The shell of a polygon that fills nothing. It stays a polygon, so that it is never weighed by its length.
fn collapsed(shell: &[Vertex]) -> Vec<Vertex> {
    let mut outline = shell.to_vec();
    if !fill(&vec![shell.to_vec()], FillRule::NonZero).is_empty() {
        // It goes round some ground twice, or a hole takes all of it away. There and back, it goes round none.
        outline.extend(shell.iter().rev().skip(1));
    }
    outline
}

/// The 64-bit engine's grid is finer than the coordinates, so nothing moves by more than their rounding.
fn fill(rings: &Rings, rule: FillRule) -> Vec<Rings> {
    let bounds @ [left, bottom, right, top] = bounds_of(&rings.concat());
    let mut parts = if left < right && bottom < top { rings.simplify_shape_as::<i64>(rule) } else { Vec::new() };
    // Edges that retrace each other leave slivers as thin as that rounding, which must not count as parts.
    parts.retain(|rings| {
        let [left, bottom, right, top] = bounds_of(&rings[0]);
        signed_area(&rings[0]).abs() > rounding_within(bounds) * (right - left + top - bottom)
    });
    parts
}

#[cfg(test)]
mod tests {
    use super::*;

    fn square(x: f64, y: f64, side: f64) -> Vec<Vertex> {
        vec![[x, y], [x, y + side], [x + side, y + side], [x + side, y], [x, y]]
    }

    /// Whether it was repaired, and the area that it then has.
    fn repaired(paths: &[(Role, Vec<Vertex>)]) -> (bool, f64) {
        let mut shape = Shape::default();
        paths.iter().for_each(|(role, path)| shape.push(*role, path.iter().copied()));
        let was_invalid = Repairer::default().repair(&mut shape);
        (was_invalid, shape.paths().filter(|path| path.0.is_ring()).map(|path| signed_area(path.1)).sum())
    }

    #[test]
    fn valid_polygons_are_only_wound() {
        let shell = (Role::Shell, square(0.0, 0.0, 10.0));
        assert_eq!(repaired(&[shell.clone(), (Role::Hole, square(1.0, 1.0, 2.0))]), (false, 96.0));
        assert_eq!(repaired(&[shell.clone(), (Role::Shell, square(10.0, 10.0, 1.0))]), (false, 101.0));
        assert_eq!(
            repaired(&[shell, (Role::Hole, vec![[0.0, 5.0], [2.0, 4.0], [2.0, 6.0], [0.0, 5.0]])]),
            (false, 98.0)
        );
    }

    #[test]
    fn rings_fill_even_odd_and_parts_unite() {
        let shell = (Role::Shell, square(0.0, 0.0, 10.0));
        let bow_tie = vec![[0.0, 0.0], [4.0, 4.0], [4.0, 0.0], [0.0, 4.0], [0.0, 0.0]];
        assert_eq!(repaired(&[(Role::Shell, bow_tie)]), (true, 8.0));
        assert_eq!(repaired(&[shell.clone(), (Role::Hole, square(20.0, 0.0, 2.0))]), (true, 104.0));
        assert_eq!(repaired(&[shell.clone(), (Role::Shell, square(1.0, 1.0, 0.001))]), (true, 100.0));
        assert_eq!(repaired(&[shell.clone(), (Role::Shell, square(5.0, 5.0, 10.0))]), (true, 175.0));
        let bow_tie = (Role::Shell, vec![[1.0, 1.0], [5.0, 5.0], [5.0, 1.0], [1.0, 5.0], [1.0, 1.0]]);
        assert_eq!(repaired(&[bow_tie.clone(), shell.clone()]), (true, 100.0));
        assert_eq!(repaired(&[bow_tie.clone(), shell.clone(), (Role::Hole, square(0.5, 0.5, 6.0))]), (true, 72.0));
        assert_eq!(repaired(&[bow_tie, (Role::Shell, square(2.75, 1.0, 0.5))]), (true, 8.25));
        assert_eq!(repaired(&[shell, (Role::Hole, square(0.0, 0.0, 10.0))]), (true, 0.0));
    }

    #[test]
    fn a_polygon_that_fills_nothing_stays_a_polygon() {
        let twice_round = [square(0.0, 0.0, 2.0), square(0.0, 0.0, 2.0)].concat();
        for ring in [vec![[1.0, 1.0], [3.0, 2.0], [1.0, 1.0]], vec![[1.0, 1.0]; 4], twice_round] {
            let mut shape = Shape::default();
            shape.push(Role::Shell, ring);
            assert!(Repairer::default().repair(&mut shape));
            assert_eq!(shape.paths, [(Role::Shell, shape.vertices.len())]);
            assert_eq!(signed_area(&shape.vertices), 0.0);
        }
    }
}
