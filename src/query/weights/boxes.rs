//! Boxes in cell space, which unlike windows may end within a cell.

pub(crate) use crate::model::grid::holds;
use crate::model::grid::{Bounds, greater, lesser, whole};
use crate::model::shape::Vertex;
use crate::model::window::Window;

#[inline]
pub(crate) fn of_window(window: Window) -> Bounds {
    [window.left as f64, window.top as f64, window.right as f64, window.bottom as f64]
}

/// The cells that hold some of a box's area; or, where it has none, the cells that hold it.
#[inline]
pub(crate) fn cells_under(bounds: Bounds) -> Window {
    let farthest = Window::FARTHEST as f64;
    let [left, top, right, bottom] = bounds.map(|side| lesser(greater(side, -farthest), farthest));
    let cells = |low: f64, high: f64| whole(low.floor())..whole(greater(high.ceil(), low.floor() + 1.0));
    Window::new(cells(top, bottom), cells(left, right))
}

#[inline]
pub(super) fn area([left, top, right, bottom]: Bounds) -> f64 {
    greater(right - left, 0.0) * greater(bottom - top, 0.0)
}

#[inline]
pub(super) fn intersection(a: Bounds, b: Bounds) -> Bounds {
    [greater(a[0], b[0]), greater(a[1], b[1]), lesser(a[2], b[2]), lesser(a[3], b[3])]
}

#[inline]
pub(super) fn shifted([left, top, right, bottom]: Bounds, cols: f64) -> Bounds {
    [left + cols, top, right + cols, bottom]
}

/// Up to four boxes that make up what is left of one without another.
pub(super) fn without(whole: Bounds, taken: Bounds) -> impl Iterator<Item = Bounds> {
    let shared @ [left, top, right, bottom] = intersection(whole, taken);
    let [west, north, east, south] = whole;
    let around =
        [[west, north, east, top], [west, bottom, east, south], [west, top, left, bottom], [right, top, east, bottom]];
    let is_cut = area(shared) > 0.0;
    around.into_iter().filter(move |&part| is_cut && area(part) > 0.0).chain((!is_cut).then_some(whole))
}

pub(crate) fn grown([left, top, right, bottom]: Bounds, margin: f64) -> Bounds {
    [left - margin, top - margin, right + margin, bottom + margin]
}

pub(super) fn centre([left, top, right, bottom]: Bounds) -> Vertex {
    [left.midpoint(right), top.midpoint(bottom)]
}

/// 0 for a box that is wider than it is high, else 1.
pub(super) fn longer_axis([left, top, right, bottom]: Bounds) -> usize {
    usize::from(bottom - top > right - left)
}

pub(super) fn longer_side([left, top, right, bottom]: Bounds) -> f64 {
    greater(right - left, bottom - top)
}

/// Cut across the longer side.
pub(super) fn halves(bounds: Bounds) -> [Bounds; 2] {
    let axis = longer_axis(bounds);
    let [mut first, mut second] = [bounds; 2];
    first[axis + 2] = centre(bounds)[axis];
    second[axis] = centre(bounds)[axis];
    [first, second]
}

/// Moves a coordinate onto a cell border that lies within `distance`.
#[inline]
pub(super) fn snapped(coordinate: f64, distance: f64) -> f64 {
    let border = (coordinate + 0.5).floor();
    if (coordinate - border).abs() <= distance { border } else { coordinate }
}
