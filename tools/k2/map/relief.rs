//! Paints an overview's samples into pixels, with hill shading and marks.

use tiny_skia::ColorU8;

use super::Palette;
use super::canvas::{Canvas, WHITE, mix, rgb};
use super::overview::Overview;
use super::view::View;

/// Samples larger than this many pixels are drawn as squares, so that single cells can be told apart.
const LARGEST_BLENDED: f64 = 8.0;
/// How far the rest of the map fades to white when cells are marked.
const FADE: f64 = 0.25;

pub(super) fn paint(canvas: &mut Canvas, view: &View, overview: &Overview, palette: &Palette, mark: Option<ColorU8>) {
    let side = f64::from(overview.shift).exp2();
    let to_samples = |pixel: [f64; 2], turn: f64| {
        let [x, y] = view.to_coordinates(pixel);
        overview.grid.to_cells([x + turn, y]).map(|cells| cells / side)
    };
    let step_to = |pixel| [0, 1].map(|axis| to_samples(pixel, 0.0)[axis] - to_samples([0.0; 2], 0.0)[axis]);
    // The light comes from the map's top left, whichever way the grid runs.
    let diagonal = step_to([1.0, 1.0]);
    let [cols, rows] = step_to([1.0, 0.0]);
    let is_ramp = matches!(palette, Palette::Ramp(_));
    let is_blended = is_ramp && overview.cells_by_pixel.is_none() && cols.hypot(rows) * LARGEST_BLENDED >= 1.0;
    let light = if is_blended { lighting(overview, diagonal) } else { Vec::new() };
    let extent = overview.grid.size.map(|cells| cells / side);
    canvas.fill_pixels(|x, y| {
        let mut places = view.turns().iter().map(|&turn| to_samples([f64::from(x) + 0.5, f64::from(y) + 0.5], turn));
        let place @ [col, row] = match &overview.cells_by_pixel {
            Some(cells) => {
                cells[(y * view.width + x) as usize].map(|[row, col]| [col, row].map(|at| f64::from(at) / side))?
            }
            None => places.find(|place| (0..2).all(|axis| (0.0..extent[axis]).contains(&place[axis])))?,
        };
        let at = overview.index(row as i64, col as i64).filter(|&at| !overview.values[at].is_nan())?;
        let mut colour = match is_blended {
            true => shaded(
                palette.colour(blend(overview, &overview.values, place).unwrap_or(overview.values[at])),
                blend(overview, &light, place).unwrap_or(0.0),
            ),
            false => palette.colour(overview.values[at]),
        };
        if let Some(mark) = mark {
            // A lone marked cell among thousands must still show.
            let share = (f64::from(overview.marked[at]) / (side * side)).min(1.0);
            colour = if share > 0.0 { mix(colour, mark, 0.45 + 0.4 * share) } else { mix(colour, WHITE, FADE) };
        }
        Some(colour)
    });
}

/// From -1 for a slope that faces away from the light to 1 for one that faces it. Values need not be heights,
/// so slopes count against the map's usual slope.
fn lighting(overview: &Overview, [cols, rows]: [f64; 2]) -> Vec<f64> {
    let mut slopes = Vec::with_capacity(overview.values.len());
    for (row, col) in overview.rows.clone().flat_map(|row| overview.cols.clone().map(move |col| (row, col))) {
        let own = overview.values[slopes.len()];
        let value = |row, col| overview.index(row, col).map(|at| overview.values[at]).filter(|value| value.is_finite());
        let rise = |down: i64, across: i64| {
            value(row + down, col + across).unwrap_or(own) - value(row - down, col - across).unwrap_or(own)
        };
        slopes.push(Some(rise(0, 1) * cols + rise(1, 0) * rows).filter(|slope| slope.is_finite()).unwrap_or(0.0));
    }
    let sloping = slopes.iter().filter(|&&slope| slope != 0.0).count();
    let usual = slopes.iter().map(|slope| slope.abs()).sum::<f64>() / sloping as f64;
    slopes.into_iter().map(|slope| if sloping > 0 { (slope / (5.0 * usual)).tanh() } else { 0.0 }).collect()
}

fn shaded(colour: ColorU8, light: f64) -> ColorU8 {
    if light > 0.0 { mix(colour, WHITE, 0.4 * light) } else { mix(colour, rgb(0x14, 0x16, 0x24), -0.5 * light) }
}

/// Bilinear, over those of the four nearest samples that are finite.
fn blend(overview: &Overview, samples: &[f64], [col, row]: [f64; 2]) -> Option<f64> {
    let left = (col - 0.5).floor();
    let top = (row - 0.5).floor();
    let mut sum = 0.0;
    let mut total = 0.0;
    for [x, y] in [[left, top], [left + 1.0, top], [left, top + 1.0], [left + 1.0, top + 1.0]] {
        if let Some(value) = overview.index(y as i64, x as i64).map(|at| samples[at]).filter(|value| value.is_finite())
        {
            let weight = (1.0 - (col - 0.5 - x).abs()) * (1.0 - (row - 0.5 - y).abs());
            sum += value * weight;
            total += weight;
        }
    }
    (total > 0.0).then(|| sum / total)
}
