//! The key beside a map.

use std::cmp::Reverse;

use tiny_skia::ColorU8;

use super::canvas::{Align, Canvas, INK};
use super::palette::{Palette, Ramp};
use super::view::round_values;
use crate::frontend::printable;

const MOST_CLASSES_LISTED: usize = 24;
const LONGEST_CAPTION: usize = 40;
/// These are in units.
const TEXT: f32 = 14.0;
const ROW: f32 = 23.0;
const SYMBOL: f32 = 20.0;
const RAMP: f32 = 220.0;

pub(super) enum Symbol {
    None,
    Area(ColorU8),
    Line,
    Pin(usize),
}

pub(super) struct Entry {
    symbol: Symbol,
    caption: String,
}

impl Entry {
    pub fn new(symbol: Symbol, caption: impl AsRef<str>) -> Self {
        let mut caption = printable(caption.as_ref()).into_owned();
        // The middle goes, since a value may stand at the end.
        let starts: Vec<usize> = caption.char_indices().map(|(at, _)| at).collect();
        if starts.len() > LONGEST_CAPTION {
            caption.replace_range(starts[LONGEST_CAPTION / 2]..starts[starts.len() - LONGEST_CAPTION / 2], "…");
        }
        Self { symbol, caption }
    }
}

#[derive(Default)]
pub(super) struct Legend {
    /// The ramp, if there is one, comes after the first.
    pub entries: Vec<Entry>,
    ramp: Option<Ramp>,
}

impl Legend {
    pub fn describe(&mut self, name: &str, palette: Palette) {
        self.entries.push(Entry::new(Symbol::None, name));
        match palette {
            Palette::Ramp(ramp) => self.ramp = Some(ramp),
            Palette::Classes(mut classes) => {
                classes.sort_by_key(|class| Reverse(class.samples));
                let unlisted = classes.drain(classes.len().min(MOST_CLASSES_LISTED)..).count();
                classes.sort_by(|a, b| a.value.total_cmp(&b.value));
                let listed =
                    classes.iter().map(|class| Entry::new(Symbol::Area(class.colour), class.value.to_string()));
                self.entries.extend(listed);
                self.entries.extend((unlisted > 0).then(|| Entry::new(Symbol::None, format!("and {unlisted} rarer"))));
            }
        }
    }

    fn ticks(&self) -> Vec<(f64, String)> {
        self.ramp.as_ref().map_or(Vec::new(), |ramp| round_values(ramp.low, ramp.high, 6.0))
    }

    pub fn size(&self, canvas: &Canvas) -> [f32; 2] {
        let ticks = self.ticks();
        let texts = self.entries.iter().map(|entry| &entry.caption).chain(ticks.iter().map(|tick| &tick.1));
        let widest = texts.map(|text| canvas.text_width(text, TEXT)).fold(0.0, f32::max);
        let height = self.entries.len() as f32 * ROW + if self.ramp.is_some() { RAMP + ROW } else { 0.0 };
        [widest + (SYMBOL + 8.0) * canvas.unit, height * canvas.unit]
    }

    pub fn draw(&self, canvas: &mut Canvas, [left, top]: [f32; 2]) {
        let unit = canvas.unit;
        let (mut y, symbol, indent) = (top + 8.0 * unit, SYMBOL * unit, left + (SYMBOL + 8.0) * unit);
        for (index, entry) in self.entries.iter().enumerate() {
            match entry.symbol {
                Symbol::None => {}
                Symbol::Area(colour) => canvas.rectangle([left, y - 7.0 * unit], [symbol, 14.0 * unit], colour),
                Symbol::Line => canvas.lines([[[left, y], [left + symbol, y]]], INK, 1.2),
                Symbol::Pin(rank) => canvas.pin([left + symbol / 2.0, y], Some(rank)),
            }
            let x = if matches!(entry.symbol, Symbol::None) { left } else { indent };
            canvas.text(&entry.caption, [x, y], TEXT, Align::Left, INK);
            y += ROW * unit;
            if let Some(ramp) = self.ramp.as_ref().filter(|_| index == 0) {
                let (height, span) = (RAMP * unit, ramp.high - ramp.low);
                for row in (0..height as u32).map(|row| row as f32) {
                    let colour = ramp.colour(ramp.high - span * f64::from(row / height));
                    canvas.rectangle([left, y + row], [symbol, 1.0], colour);
                }
                for (value, text) in self.ticks() {
                    let at = y + height * if span > 0.0 { ((ramp.high - value) / span) as f32 } else { 0.5 };
                    canvas.lines([[[left + symbol, at], [left + symbol + 4.0 * unit, at]]], INK, 1.0);
                    canvas.text(&text, [indent, at], 12.0, Align::Left, INK);
                }
                y += (RAMP + ROW) * unit;
            }
        }
    }
}
