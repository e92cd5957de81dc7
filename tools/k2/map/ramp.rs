//! From a quantity to colours.

use tiny_skia::ColorU8;

use super::canvas::{mix, rgb};

/// The share of the values at each end that a ramp saturates at, so that outliers do not wash it out.
const TAIL: f64 = 0.002;

const SEA: [ColorU8; 3] = [rgb(0x3f, 0x6e, 0xa3), rgb(0x86, 0xb3, 0xd6), rgb(0xcf, 0xe5, 0xf2)];
const LAND: [ColorU8; 7] = [
    rgb(0x7f, 0xae, 0x74),
    rgb(0xcc, 0xd1, 0x8d),
    rgb(0xdd, 0xbc, 0x80),
    rgb(0xbf, 0x93, 0x63),
    rgb(0x9f, 0x7a, 0x60),
    rgb(0xbd, 0xb0, 0xa8),
    rgb(0xf8, 0xf8, 0xf8),
];

/// How a raster is coloured.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Colours {
    /// A ramp from dark blue through green to yellow
    Viridis,
    /// A ramp for heights: blue below 0, then green, brown and white
    Terrain,
    /// A ramp from white to blue
    Blues,
    /// A ramp from blue through yellow to red
    Heat,
    /// A ramp from dark to light grey
    #[value(alias = "gray")]
    Grey,
    /// A colour for each value, from the raster's palette if it has one
    Classes,
}

pub(super) struct Ramp {
    colours: Colours,
    pub low: f64,
    pub high: f64,
    /// Those of all the values, which may lie beyond the ramp's ends.
    pub least: f64,
    pub greatest: f64,
}

impl Ramp {
    /// `None` if no value is finite.
    pub fn new(colours: Colours, values: &[f64]) -> Option<Self> {
        let mut finite: Vec<f64> = values.iter().copied().filter(|value| value.is_finite()).collect();
        let last = finite.len().checked_sub(1)?;
        let mut ends = |tail: usize| [tail, last - tail].map(|at| *finite.select_nth_unstable_by(at, f64::total_cmp).1);
        let [least, greatest] = ends(0);
        let trimmed = Some(ends((last as f64 * TAIL) as usize)).filter(|[low, high]| low < high);
        let [low, high] = trimmed.unwrap_or([least, greatest]);
        Some(Self { colours, low, high, least, greatest })
    }

    pub fn colour(&self, value: f64) -> ColorU8 {
        let share = |low: f64, high: f64| if low < high { ((value - low) / (high - low)).clamp(0.0, 1.0) } else { 0.5 };
        let along = share(self.low, self.high);
        let colour = match self.colours {
            Colours::Terrain if value < 0.0 => return between(&SEA, share(self.low, 0.0)),
            // Most land is low, so low land gets more of the ramp.
            Colours::Terrain => return between(&LAND, share(self.low.max(0.0), self.high).powf(0.75)),
            Colours::Blues => colorous::BLUES.eval_continuous(along),
            Colours::Heat => colorous::RED_YELLOW_BLUE.eval_continuous(1.0 - along),
            Colours::Grey => colorous::GREYS.eval_continuous(0.8 - 0.75 * along),
            Colours::Viridis | Colours::Classes => colorous::VIRIDIS.eval_continuous(along),
        };
        rgb(colour.r, colour.g, colour.b)
    }
}

fn between(stops: &[ColorU8], share: f64) -> ColorU8 {
    let position = share * (stops.len() - 1) as f64;
    let index = (position as usize).min(stops.len() - 2);
    mix(stops[index], stops[index + 1], position - index as f64)
}
