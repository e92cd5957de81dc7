//! Draws a layer's features.

use tiny_skia::ColorU8;

use super::RANKED;
use super::canvas::{Canvas, INK};
use super::view::View;
use crate::cover::clipped;
use crate::model::error::Result;
use crate::model::grid::Bounds;
use crate::model::shape::{Role, Shape};
use crate::store::Vector;

/// With more features than this in view, the ink thins so that the raster shows through.
const CROWD: f64 = 1500.0;

/// `matched`, sorted, are the features to stand out from the others; `ranked` stand out most.
pub(super) fn draw(
    canvas: &mut Canvas,
    view: &View,
    vector: Vector,
    matched: Option<&[u64]>,
    ranked: &[u64],
) -> Result<()> {
    let (visible, mut features) = (in_view(view, vector)?, vector.reader().features);
    let room = (CROWD / visible.len() as f64).powf(0.3).clamp(0.2, 1.0);
    for (done, &(fid, is_speck, [left, top])) in visible.iter().enumerate() {
        if done % 1024 == 0 {
            vector.store.monitor.progress("drawing features", done as u64, Some(visible.len() as u64))?;
        }
        let strength = match matched.map(|fids| fids.binary_search(&fid.into()).is_ok()) {
            None => 0.75,
            Some(true) => 1.0,
            Some(false) => 0.3,
        };
        let colour = ColorU8::from_rgba(INK.red(), INK.green(), INK.blue(), (255.0 * strength * room) as u8);
        match is_speck {
            true => canvas.dot([left, top], (2.5 * room * room) as f32, colour),
            false => outline(canvas, view, features.shape(fid)?, colour, 0.9 * room as f32),
        }
    }
    for &fid in ranked {
        outline(canvas, view, features.shape(fid as u32)?, RANKED, 1.8);
    }
    Ok(())
}

/// Each feature in view: its fid, whether it is smaller than a pixel, and its box's first corner in pixels.
fn in_view(view: &View, vector: Vector) -> Result<Vec<(u32, bool, [f32; 2])>> {
    let (mut features, mut visible) = (vector.reader().features, Vec::new());
    let mut stack = Vec::from_iter(vector.features.root());
    let in_pixels = |bounds: Bounds| view.turns().iter().find_map(|&turn| view.visible(bounds, turn));
    while let Some(id) = stack.pop() {
        let node = features.node(id)?;
        for entry in 0..node.count() {
            match in_pixels(node.bounds(entry)) {
                Some(_) if id.height > 0 => stack.push(node.child(entry)),
                Some([left, top, right, bottom]) => {
                    visible.push((node.fid(entry), (right - left).max(bottom - top) < 1.0, [left as f32, top as f32]));
                }
                None => {}
            }
        }
    }
    Ok(visible)
}

fn outline(canvas: &mut Canvas, view: &View, shape: &Shape, colour: ColorU8, width: f32) {
    for (role, vertices) in shape.paths() {
        if role == Role::Points {
            vertices.iter().filter_map(|&point| view.place(point)).for_each(|at| canvas.dot(at, 2.5 * width, colour));
            continue;
        }
        for turn in view.turns() {
            // Cut while still in `f64`: zoomed in, a vertex may lie billions of pixels away.
            let edges = vertices.array_windows().filter_map(|edge: &[[f64; 2]; 2]| {
                let edge =
                    clipped(edge.map(|[x, y]| view.to_pixels([x + turn, y])), 0, -4.0, f64::from(view.width + 4))?;
                Some(clipped(edge, 1, -4.0, f64::from(view.height + 4))?.map(|end| end.map(|pixels| pixels as f32)))
            });
            canvas.lines(edges, colour, width);
        }
    }
}
