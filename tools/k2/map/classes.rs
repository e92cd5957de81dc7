//! Rasters whose values are classes: how to tell one, and a colour for each class.

use std::collections::{BTreeMap, HashSet, VecDeque};

use k2store::raw::Tree;
use k2store::{CellType, ClassNames, Raster, Result, Value};
use tiny_skia::ColorU8;

use super::canvas::{WHITE, rgb};
use super::overview::Overview;

/// Up to this many whole values are classes, however they lie.
const FEW: usize = 20;
/// More are taken to be a quantity.
const MOST: usize = 128;
/// A class that takes more of the map than this is its background, most often the sea.
const BACKGROUND_SHARE: f64 = 0.4;
const BACKGROUND: ColorU8 = rgb(0xdb, 0xe6, 0xee);

/// The colours that maps of land cover usually have, by a word in the class's name.
const CUSTOMARY: [(&[&str], ColorU8); 9] = [
    (&["water", "sea", "ocean", "lake", "river"], rgb(0x8f, 0xbc, 0xe0)),
    (&["forest", "tree", "trees", "wood", "woodland"], rgb(0x2e, 0x7d, 0x45)),
    (&["grass", "grassland", "pasture"], rgb(0xa9, 0xd0, 0x6e)),
    (&["crop", "crops", "cropland", "arable", "farmland"], rgb(0xee, 0xd2, 0x6a)),
    (&["urban", "built", "town", "developed"], rgb(0xc8, 0x4b, 0x4b)),
    (&["shrub", "shrubland", "heath", "moor"], rgb(0xb0, 0x8d, 0x57)),
    (&["wetland", "marsh", "bog"], rgb(0x5f, 0xb3, 0xa8)),
    (&["bare", "barren", "rock"], rgb(0xa8, 0xa2, 0x9a)),
    (&["snow", "ice", "glacier"], rgb(0xf0, 0xf4, 0xf8)),
];

pub(super) struct Class {
    pub value: f64,
    pub caption: String,
    pub colour: ColorU8,
    /// How much of the map it takes.
    pub samples: usize,
}

/// By value.
#[derive(Default)]
pub(super) struct Classes(pub Vec<Class>);

/// A first look, at the top of the tree: the extremes of a quantity's nodes are nearly all different.
pub(super) fn may_be_classes(raster: Raster) -> Result<bool> {
    const NODES_SAMPLED: usize = 4096;
    if matches!(raster.value_type(), CellType::F32 | CellType::F64) {
        return Ok(false);
    }
    let mut tree = Tree::new(raster)?;
    let mut squares = VecDeque::from([tree.root()]);
    let mut extremes = HashSet::new();
    for _ in 0..NODES_SAMPLED {
        let Some(square) = squares.pop_front() else { break };
        let Some(node) = tree.node(square)? else { continue };
        extremes.extend([node.min, node.max].map(|value| value.to_f64().to_bits()));
        squares.extend(square.children().filter(|_| node.min != node.max));
    }
    Ok(extremes.len() <= MOST)
}

/// A quantity passes through the values in between, and classes do not: they lie in patches, beside any other.
pub(super) fn look_like_classes(overview: &Overview) -> bool {
    let mut values: Vec<f64> = tally(&overview.values).into_iter().map(|(value, _)| value).collect();
    values.truncate(MOST + 1);
    if values.len() <= FEW || values.len() > MOST {
        return values.len() <= FEW;
    }
    let rank = |value: f64| values.partition_point(|&known| known < value);
    let pairs = overview.values.array_windows::<2>().filter(|pair| !pair[0].is_nan() && !pair[1].is_nan());
    let mut neighbours = 0;
    let mut changes = 0;
    let mut leaps = 0;
    for &[value, next] in pairs {
        neighbours += 1;
        changes += usize::from(value != next);
        leaps += usize::from(value != next && rank(value).abs_diff(rank(next)) > 2);
    }
    2 * changes < neighbours && 3 * leaps > changes
}

/// Each distinct value with how often it occurs, from the least up.
fn tally(values: &[f64]) -> Vec<(f64, usize)> {
    let mut counts = BTreeMap::new();
    for run in values.chunk_by(|a, b| a == b).filter(|run| !run[0].is_nan()) {
        // Adding 0 turns -0 into 0.
        *counts.entry((run[0] + 0.0).to_bits()).or_insert(0) += run.len();
    }
    let mut counts: Vec<_> = counts.into_iter().map(|(bits, count)| (f64::from_bits(bits), count)).collect();
    counts.sort_by(|a, b| a.0.total_cmp(&b.0));
    counts
}

impl Classes {
    pub fn new(values: &[f64], raster: Raster, names: &ClassNames) -> Self {
        let counts = tally(values);
        let total: usize = counts.iter().map(|(_, samples)| samples).sum();
        let has_background = counts.len() > 4;
        let mut customary = CUSTOMARY.to_vec();
        let mut spare = (0..).map(nth_colour);
        let mut classes = Vec::new();
        for (value, samples) in counts {
            let own = raster.spec().palette.get(value as usize).filter(|_| value >= 0.0);
            let typed = if raster.value_type() == CellType::F32 { Value::Float32(value as f32) } else { value.into() };
            let name = names.get(typed);
            let colour = match (own, name.and_then(|name| take_customary(&mut customary, name))) {
                (Some(&[red, green, blue, _]), _) => rgb(red, green, blue),
                (_, Some(colour)) => colour,
                _ if has_background && samples as f64 > BACKGROUND_SHARE * total as f64 => BACKGROUND,
                _ => spare.next().unwrap_or(WHITE),
            };
            classes.push(Class {
                value,
                caption: name.map_or_else(|| typed.to_string(), String::from),
                colour,
                samples,
            });
        }
        Self(classes)
    }

    pub fn colour(&self, value: f64) -> ColorU8 {
        self.0.get(self.0.partition_point(|class| class.value < value)).map_or(WHITE, |class| class.colour)
    }
}

/// Each goes to one class, so that two kinds of forest can be told apart.
fn take_customary(left: &mut Vec<(&[&str], ColorU8)>, name: &str) -> Option<ColorU8> {
    let name = name.to_lowercase();
    let mut words = name.split(|letter: char| !letter.is_alphabetic());
    let place = words.find_map(|word| left.iter().position(|(known, _)| known.contains(&word)))?;
    Some(left.remove(place).1)
}

fn nth_colour(index: usize) -> ColorU8 {
    const GOLDEN: f64 = 0.618_033_988_75;
    let listed = colorous::TABLEAU10.into_iter().chain(colorous::DARK2).chain(colorous::SET3).nth(index);
    let colour = listed.unwrap_or_else(|| colorous::SINEBOW.eval_continuous((index as f64 * GOLDEN).fract()));
    rgb(colour.r, colour.g, colour.b)
}
