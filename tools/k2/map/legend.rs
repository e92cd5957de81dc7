//! The key beside a map.

use std::cmp::Reverse;

use tiny_skia::ColorU8;

use super::Palette;
use super::canvas::{Align, Canvas, INK};
use super::ramp::Ramp;
use super::view::{brief, round_values};
use crate::shell::printable;

const MOST_CLASSES_LISTED: usize = 30;
const LONGEST_CAPTION: usize = 40;
/// These are in units.
const TEXT: f32 = 14.0;
const ROW: f32 = 23.0;
const SYMBOL: f32 = 20.0;
const RAMP: f32 = 220.0;
/// The arrow at an end of the ramp that values go beyond.
const ARROW: f32 = 18.0;

pub(super) enum Symbol {
    None,
    Area(ColorU8),
    Line,
    Pin(usize),
}

pub(super) struct Entry {
    symbol: Symbol,
    pub caption: String,
}

impl Entry {
    pub fn new(symbol: Symbol, caption: impl AsRef<str>) -> Self {
        let mut caption = printable(caption.as_ref());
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
            Palette::Classes(classes) => {
                let mut classes = classes.0;
                classes.sort_by_key(|class| Reverse(class.samples));
                let unlisted = classes.drain(classes.len().min(MOST_CLASSES_LISTED)..).count();
                classes.sort_by(|a, b| a.value.total_cmp(&b.value));
                let listed = classes.iter().map(|class| Entry::new(Symbol::Area(class.colour), &class.caption));
                self.entries.extend(listed);
                self.entries.extend((unlisted > 0).then(|| Entry::new(Symbol::None, format!("and {unlisted} rarer"))));
            }
        }
    }

    pub fn size(&self, canvas: &Canvas) -> [f32; 2] {
        let labels = self.ramp.as_ref().map_or(Vec::new(), labels);
        let texts = self.entries.iter().map(|entry| &entry.caption).chain(labels.iter().map(|(_, text)| text));
        let widest = texts.map(|text| canvas.text_width(text, TEXT)).fold(0.0, f32::max);
        let height = self.entries.len() as f32 * ROW + self.ramp.as_ref().map_or(0.0, |_| RAMP + 2.0 * ARROW + ROW);
        [widest + (SYMBOL + 8.0) * canvas.unit, height * canvas.unit]
    }

    pub fn draw(&self, canvas: &mut Canvas, [left, top]: [f32; 2]) {
        let unit = canvas.unit;
        let symbol = SYMBOL * unit;
        let mut y = top + 8.0 * unit;
        for (index, entry) in self.entries.iter().enumerate() {
            match entry.symbol {
                Symbol::None => {}
                Symbol::Area(colour) => canvas.rectangle([left, y - 7.0 * unit], [symbol, 14.0 * unit], colour),
                Symbol::Line => canvas.line(&[[left, y], [left + symbol, y]], INK, 1.2),
                Symbol::Pin(rank) => canvas.pin([left + symbol / 2.0, y], Some(rank)),
            }
            let x = if matches!(entry.symbol, Symbol::None) { left } else { left + symbol + 8.0 * unit };
            canvas.text(&entry.caption, [x, y], TEXT, Align::Left, INK);
            y += ROW * unit;
            if let Some(ramp) = self.ramp.as_ref().filter(|_| index == 0) {
                draw_ramp(canvas, ramp, [left, (y + ARROW * unit).round()]);
                y += (RAMP + 2.0 * ARROW + ROW) * unit;
            }
        }
    }
}

/// Each text beside the ramp, with how many units below its top it stands.
fn labels(ramp: &Ramp) -> Vec<(f32, String)> {
    let span = ramp.high - ramp.low;
    let depth = |value: f64| RAMP * if span > 0.0 { ((ramp.high - value) / span) as f32 } else { 0.5 };
    let ticks = round_values(ramp.low, ramp.high, 6.0).into_iter();
    let mut labels: Vec<_> = ticks.map(|(value, text)| (depth(value), text)).collect();
    if ramp.greatest > ramp.high {
        labels.push((-ARROW, format!("up to {}", brief(ramp.greatest.into()))));
    }
    if ramp.least < ramp.low {
        labels.push((RAMP + ARROW, format!("down to {}", brief(ramp.least.into()))));
    }
    labels
}

fn draw_ramp(canvas: &mut Canvas, ramp: &Ramp, [left, top]: [f32; 2]) {
    let unit = canvas.unit;
    let right = left + SYMBOL * unit;
    let height = (RAMP * unit).round();
    for row in (0..height as u32).map(|row| row as f32) {
        let colour = ramp.colour(ramp.high - (ramp.high - ramp.low) * f64::from(row / height));
        canvas.rectangle([left, top + row], [right - left, 1.0], colour);
    }
    for (depth, text) in labels(ramp) {
        let y = top + depth * unit;
        if (-ARROW / 2.0..RAMP + ARROW / 2.0).contains(&depth) {
            canvas.line(&[[right, y], [right + 4.0 * unit, y]], INK, 1.0);
        } else {
            let (base, end) = if depth < 0.0 { (top, ramp.high) } else { (top + height, ramp.low) };
            let arrow = vec![[left, base], [left.midpoint(right), y], [right, base]];
            canvas.fill(std::slice::from_ref(&arrow), ramp.colour(end));
            canvas.line(&arrow, INK, 0.6);
        }
        canvas.text(&text, [right + 8.0 * unit, y], 12.0, Align::Left, INK);
    }
}
