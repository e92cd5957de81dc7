//! From values to colours.

use std::collections::{HashMap, HashSet, VecDeque};

use tiny_skia::ColorU8;

use super::canvas::{mix, rgb};
use crate::model::error::Result;
use crate::store::Raster;
use crate::support::cpu::ones;

/// A raster with more distinct values than this is taken to be continuous.
const MOST_CLASSES: usize = 20;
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
    Grey,
    /// A colour for each value, from the raster's palette if it has one
    Classes,
}

pub(super) struct Ramp {
    colours: Colours,
    pub low: f64,
    pub high: f64,
}

pub(super) struct Class {
    pub value: f64,
    pub colour: ColorU8,
    /// How much of the map it takes.
    pub samples: usize,
}

pub(super) enum Palette {
    Ramp(Ramp),
    /// By value.
    Classes(Vec<Class>),
}

/// A first look, at the top of the tree: the extremes of a continuous raster's nodes are nearly all different.
pub(super) fn may_be_classes(raster: Raster) -> Result<bool> {
    const NODES_SAMPLED: usize = 256;
    let (mut cursor, mut places, mut keys) =
        (raster.cursor(), VecDeque::from([raster.tree.root_place()]), HashSet::new());
    for _ in 0..NODES_SAMPLED {
        let Some(place) = places.pop_front() else { break };
        let children = cursor.children(place)?;
        keys.extend(ones(children.present).flat_map(|index| [children.min[index], children.max[index]]));
        places.extend(ones(children.branch).filter(|_| place.step > 1).map(|index| place.child(index)));
    }
    Ok(!raster.spec().palette.is_empty() || !raster.value_type().is_float() && keys.len() <= MOST_CLASSES)
}

impl Palette {
    /// `None` if the values look continuous, unless `is_forced`.
    pub fn of_classes(raster: Raster, values: &[f64], is_forced: bool) -> Option<Self> {
        let (own, mut counts) = (&raster.spec().palette, HashMap::new());
        for run in values.chunk_by(|a, b| a == b).filter(|run| !run[0].is_nan()) {
            *counts.entry((run[0] + 0.0).to_bits()).or_insert(0) += run.len();
            if counts.len() > MOST_CLASSES && own.is_empty() && !is_forced {
                return None;
            }
        }
        let mut counts: Vec<_> = counts.into_iter().map(|(bits, samples)| (f64::from_bits(bits), samples)).collect();
        counts.sort_by(|a, b| a.0.total_cmp(&b.0));
        let class = |(index, (value, samples)): (usize, (f64, usize))| {
            let colour = match own.get(value as usize).filter(|_| value >= 0.0) {
                Some(&[red, green, blue, _]) => rgb(red, green, blue),
                None => nth_colour(index),
            };
            Class { value, colour, samples }
        };
        Some(Self::Classes(counts.into_iter().enumerate().map(class).collect()))
    }

    pub fn of_ramp(colours: Colours, values: &[f64]) -> Self {
        let mut finite: Vec<f64> = values.iter().copied().filter(|value| value.is_finite()).collect();
        let Some(last) = finite.len().checked_sub(1) else { return Self::Classes(Vec::new()) };
        let mut ends = |tail: usize| [tail, last - tail].map(|at| *finite.select_nth_unstable_by(at, f64::total_cmp).1);
        let [low, high] = Some(ends((last as f64 * TAIL) as usize)).filter(|[low, high]| low < high).unwrap_or(ends(0));
        Self::Ramp(Ramp { colours, low, high })
    }

    pub fn colour(&self, value: f64) -> ColorU8 {
        match self {
            Self::Ramp(ramp) => ramp.colour(value),
            Self::Classes(classes) => {
                classes.get(classes.partition_point(|class| class.value < value)).map_or(LAND[6], |class| class.colour)
            }
        }
    }
}

impl Ramp {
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

fn nth_colour(index: usize) -> ColorU8 {
    const GOLDEN: f64 = 0.618_033_988_75;
    let listed = colorous::TABLEAU10.into_iter().chain(colorous::SET3).nth(index);
    let colour = listed.unwrap_or_else(|| colorous::SINEBOW.eval_continuous((index as f64 * GOLDEN).fract()));
    rgb(colour.r, colour.g, colour.b)
}
