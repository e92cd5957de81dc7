//! The part of the world that a map shows, and where it falls in pixels.

use k2store::{Error, Result, Value};

use super::Map;
use super::canvas::Pixel;
use crate::usage;

/// `[xmin, ymin, xmax, ymax]`.
type Bounds = [f64; 4];

const SIZES: std::ops::RangeInclusive<u32> = 100..=8000;

pub fn check_size(size: u32) -> Result<()> {
    if SIZES.contains(&size) {
        return Ok(());
    }
    Err(usage(format!("a map of {size} pixels is not drawn; give a size from {} to {}", SIZES.start(), SIZES.end())))
}

pub(super) struct View {
    pub bounds: Bounds,
    pub width: u32,
    pub height: u32,
    is_lon_lat: bool,
}

impl View {
    /// The bbox; or else the extent of what is drawn.
    pub fn of(map: &Map) -> Result<Self> {
        let of_raster = map.raster.map(|raster| raster.bounds());
        let of_layer = map.vector.and_then(|vector| vector.bounds()).map(|bounds| widened(bounds, 0.03));
        // Features that are coloured by a statistic have one only on the raster.
        let of_both = of_raster.zip(of_layer).filter(|_| map.shading.is_some()).and_then(|(a, b)| overlap(a, b));
        let nothing =
            || Error::input(map.vector_name.unwrap_or_default(), "no feature has a geometry", "draw another layer");
        let bounds = widened(map.bbox.or(of_both).or(of_raster).or(of_layer).ok_or_else(nothing)?, 0.0);
        let [west, south, east, north] = bounds;
        let is_lon_lat = match map.raster {
            Some(raster) => raster.is_lon_lat(),
            None => map.vector.is_some_and(|vector| vector.is_lon_lat()),
        };
        // A degree of longitude is shorter than one of latitude.
        let squeeze = if is_lon_lat { south.midpoint(north).clamp(-80.0, 80.0).to_radians().cos() } else { 1.0 };
        let aspect = (east - west) * squeeze / (north - south);
        let pixels = |share: f64| (f64::from(map.size) * share.clamp(0.05, 1.0)).round().max(1.0) as u32;
        Ok(Self { bounds, width: pixels(aspect), height: pixels(1.0 / aspect), is_lon_lat })
    }

    /// What to add to an x to find every place that it stands for.
    pub fn turns(&self) -> &'static [f64] {
        if self.is_lon_lat { &[0.0, -360.0, 360.0] } else { &[0.0] }
    }

    pub fn to_pixels(&self, [x, y]: [f64; 2]) -> [f64; 2] {
        let [west, south, east, north] = self.bounds;
        [(x - west) / (east - west) * f64::from(self.width), (north - y) / (north - south) * f64::from(self.height)]
    }

    pub fn to_coordinates(&self, [x, y]: [f64; 2]) -> [f64; 2] {
        let [west, south, east, north] = self.bounds;
        [west + x / f64::from(self.width) * (east - west), north - y / f64::from(self.height) * (north - south)]
    }

    /// Whether any of a box is in view.
    pub fn shows(&self, [west, south, east, north]: Bounds, turn: f64) -> bool {
        let [left, bottom, right, top] = self.bounds;
        east + turn >= left && west + turn <= right && north >= bottom && south <= top
    }

    pub fn holds(&self, [x, y]: Pixel) -> bool {
        (0.0..=self.width as f32).contains(&x) && (0.0..=self.height as f32).contains(&y)
    }

    pub fn place(&self, [x, y]: [f64; 2]) -> Option<Pixel> {
        let mut places = self.turns().iter().map(|turn| self.to_pixels([x + turn, y]).map(|along| along as f32));
        places.find(|&place| self.holds(place))
    }

    /// Round values of x (0) or y (1), about `spacing` pixels apart, each with its pixel and its text.
    pub fn ticks(&self, axis: usize, spacing: f32) -> Vec<(f32, String)> {
        let count = [self.width, self.height][axis] as f32 / spacing;
        let unit = if self.is_lon_lat { "°" } else { "" };
        let ticks = round_values(self.bounds[axis], self.bounds[axis + 2], count.into()).into_iter();
        ticks.map(|(value, text)| (self.to_pixels([value; 2])[axis] as f32, text + unit)).collect()
    }
}

fn overlap(a: Bounds, b: Bounds) -> Option<Bounds> {
    let shared = [a[0].max(b[0]), a[1].max(b[1]), a[2].min(b[2]), a[3].min(b[3])];
    (shared[0] < shared[2] && shared[1] < shared[3]).then_some(shared)
}

/// A value for a legend: a cell's own as it is, and one that was worked out to about four digits.
pub(super) fn brief(value: Value) -> String {
    let Value::Float64(number) = value else { return value.to_string() };
    if number.abs() >= 1000.0 { Value::from(number.round()) } else { format!("{number:.3e}").parse().unwrap_or(value) }
        .to_string()
}

/// With a margin, and with some size even if it is a point or a line.
fn widened([west, south, east, north]: Bounds, share: f64) -> Bounds {
    let longer = (east - west).max(north - south);
    let least = if longer > 0.0 { longer / 20.0 } else { 1f64.max(west.abs().max(south.abs()) * 1e-6) };
    let [x, y] = [east - west, north - south].map(|side| if side > 0.0 { longer * share } else { least });
    [west - x, south - y, east + x, north + y]
}

/// About `count` multiples of 1, 2 or 5 times a power of ten within `low..=high`, each with its text.
pub(super) fn round_values(low: f64, high: f64, count: f64) -> Vec<(f64, String)> {
    let rough = (high - low) / count.max(1.0);
    if !(rough > 0.0 && rough.is_finite()) {
        return vec![(low, low.to_string())];
    }
    let power = 10f64.powf(rough.log10().floor());
    let step = [1.0, 2.0, 5.0].into_iter().find(|factor| factor * 1.5 * power >= rough).unwrap_or(10.0) * power;
    let digits = |step: f64| (-step.log10() - 1e-9).ceil().max(0.0) as usize;
    let text = |value: f64| match value.abs() {
        size if size >= 1e10 || size > 0.0 && size < 1e-6 => format!("{value:.*e}", digits(step / size).min(15)),
        _ => format!("{value:.*}", digits(step).min(15)),
    };
    // Adding 0 turns -0 into 0.
    let values = (0..100).map(|index| ((low / step).ceil() + f64::from(index)) * step + 0.0);
    values.take_while(|&value| value <= high + step * 1e-9).map(|value| (value, text(value))).collect()
}

#[test]
fn ticks_are_round_and_have_no_needless_digits() {
    let texts = |low, high| round_values(low, high, 4.0).into_iter().map(|tick| tick.1).collect::<Vec<_>>();
    assert_eq!(texts(-12.0, 31.0), ["-10", "0", "10", "20", "30"]);
    assert_eq!(texts(-0.05, 0.3), ["0.0", "0.1", "0.2", "0.3"]);
    assert_eq!(texts(7.0, 7.0), ["7"]);
}
