//! Pixels, and the few things that are drawn on them.

use std::io;

use ab_glyph::{Font, FontRef, ScaleFont, point};
use tiny_skia::{
    Color, ColorU8, FillRule, LineJoin, Paint, Path, PathBuilder, Pixmap, PixmapPaint, Rect, Stroke, Transform,
};

use super::RANKED;

pub(super) type Pixel = [f32; 2];

pub(super) const INK: ColorU8 = rgb(0x22, 0x22, 0x26);
pub(super) const WHITE: ColorU8 = rgb(0xff, 0xff, 0xff);
/// The size of map for which a unit is a pixel.
const USUAL_SIZE: f32 = 900.0;
const PIN_RADIUS: f32 = 8.5;

pub(super) const fn rgb(red: u8, green: u8, blue: u8) -> ColorU8 {
    ColorU8::from_rgba(red, green, blue, u8::MAX)
}

pub(super) fn mix(from: ColorU8, to: ColorU8, share: f64) -> ColorU8 {
    let channel = |from: u8, to: u8| (f64::from(from) + (f64::from(to) - f64::from(from)) * share + 0.5) as u8;
    rgb(channel(from.red(), to.red()), channel(from.green(), to.green()), channel(from.blue(), to.blue()))
}

pub(super) fn with_opacity(colour: ColorU8, opacity: f32) -> ColorU8 {
    ColorU8::from_rgba(colour.red(), colour.green(), colour.blue(), (255.0 * opacity) as u8)
}

#[derive(Clone, Copy)]
pub(super) enum Align {
    Left,
    Centre,
    Right,
}

/// Positions are in pixels. Text sizes, line widths and radii are in units, so that they grow with the map.
pub(super) struct Canvas {
    pixels: Pixmap,
    font: FontRef<'static>,
    pub unit: f32,
}

fn white_pixels(width: u32, height: u32) -> Pixmap {
    let mut pixels = Pixmap::new(width, height).expect("a view's size is checked");
    pixels.fill(Color::WHITE);
    pixels
}

fn paint(colour: ColorU8) -> Paint<'static> {
    let mut paint = Paint::default();
    paint.set_color_rgba8(colour.red(), colour.green(), colour.blue(), colour.alpha());
    paint
}

fn path_of<'a>(parts: impl IntoIterator<Item = &'a [Pixel]>) -> Option<Path> {
    let mut path = PathBuilder::new();
    for (&[x, y], rest) in parts.into_iter().filter_map(<[Pixel]>::split_first) {
        path.move_to(x, y);
        rest.iter().for_each(|&[x, y]| path.line_to(x, y));
    }
    path.finish()
}

impl Canvas {
    pub fn new(width: u32, height: u32) -> Self {
        let font = FontRef::try_from_slice(dejavu::sans::regular()).expect("the font is built in");
        Self { pixels: white_pixels(width, height), font, unit: (width.max(height) as f32 / USUAL_SIZE).max(1.0) }
    }

    /// Another canvas, with the same unit.
    pub fn blank_page(&self, width: f32, height: f32) -> Self {
        Self { pixels: white_pixels(width as u32, height as u32), font: self.font.clone(), unit: self.unit }
    }

    pub fn paste(&mut self, other: &Self, [x, y]: [f32; 2]) {
        let source = other.pixels.as_ref();
        self.pixels.draw_pixmap(x as i32, y as i32, source, &PixmapPaint::default(), Transform::identity(), None);
    }

    pub fn fill_pixels(&mut self, colour_at: impl Fn(u32, u32) -> Option<ColorU8>) {
        let width = self.pixels.width();
        for (pixel, index) in self.pixels.pixels_mut().iter_mut().zip(0..) {
            *pixel = colour_at(index % width, index / width).map_or(*pixel, |colour| colour.premultiply());
        }
    }

    pub fn rectangle(&mut self, [x, y]: [f32; 2], [width, height]: [f32; 2], colour: ColorU8) {
        if let Some(rect) = Rect::from_xywh(x.round(), y.round(), width.round(), height.round()) {
            self.pixels.fill_rect(rect, &paint(colour), Transform::identity(), None);
        }
    }

    pub fn line(&mut self, vertices: &[Pixel], colour: ColorU8, width: f32) {
        if let Some(path) = path_of([vertices]) {
            let stroke = Stroke { width: width * self.unit, line_join: LineJoin::Round, ..Stroke::default() };
            self.pixels.stroke_path(&path, &paint(colour), &stroke, Transform::identity(), None);
        }
    }

    pub fn fill(&mut self, rings: &[Vec<Pixel>], colour: ColorU8) {
        if let Some(path) = path_of(rings.iter().map(Vec::as_slice)) {
            self.pixels.fill_path(&path, &paint(colour), FillRule::EvenOdd, Transform::identity(), None);
        }
    }

    pub fn dot(&mut self, [x, y]: [f32; 2], radius: f32, colour: ColorU8) {
        if radius * self.unit < 1.0 {
            self.blend(x as i64, y as i64, colour, f32::from(colour.alpha()) / 255.0);
        } else if let Some(circle) = PathBuilder::from_circle(x, y, radius * self.unit) {
            self.pixels.fill_path(&circle, &paint(colour), FillRule::Winding, Transform::identity(), None);
        }
    }

    pub fn pin(&mut self, at: [f32; 2], rank: Option<usize>) {
        let radius = if rank.is_some() { PIN_RADIUS } else { 2.5 };
        self.dot(at, radius + 1.3, WHITE);
        self.dot(at, radius, RANKED);
        rank.inspect(|rank| self.text(&rank.to_string(), at, 12.0, Align::Centre, WHITE));
    }

    /// Marks places in order of rank. A number that would hide an earlier one moves aside.
    pub fn pins(&mut self, places: impl Iterator<Item = Option<Pixel>>, most_numbered: usize) {
        let mut taken = Vec::new();
        let mut ranks = Vec::new();
        for (rank, place) in (1..).zip(places) {
            let Some(place) = place else { continue };
            if rank <= most_numbered {
                let spot = self.free_spot(place, &taken);
                self.line(&[place, spot], INK, 1.2);
                taken.push(spot);
                ranks.push(rank);
            }
            self.pin(place, None);
        }
        for (spot, rank) in taken.into_iter().zip(ranks) {
            self.pin(spot, Some(rank));
        }
    }

    /// The first place along a spiral that is in the picture and clear of the others.
    fn free_spot(&self, [x, y]: Pixel, taken: &[Pixel]) -> Pixel {
        const GOLDEN_ANGLE: f32 = 2.4;
        let gap = 2.4 * PIN_RADIUS * self.unit;
        let size = [self.pixels.width(), self.pixels.height()].map(|side| side as f32);
        let is_inside = |at: Pixel| (0..2).all(|axis| (gap / 2.0..size[axis] - gap / 2.0).contains(&at[axis]));
        let is_clear = |at: Pixel| taken.iter().all(|other| (other[0] - at[0]).hypot(other[1] - at[1]) >= gap);
        let mut spiral = (0..400).map(|turn| {
            let distance = gap * 0.7 * (turn as f32).sqrt();
            let angle = GOLDEN_ANGLE * turn as f32;
            [x + distance * angle.cos(), y + distance * angle.sin()]
        });
        spiral.find(|&at| is_inside(at) && is_clear(at)).unwrap_or([x, y])
    }

    /// Whether the font has all of its letters, and they look right when set one by one from left to right.
    pub fn can_draw(&self, text: &str) -> bool {
        // Hebrew, Arabic and their neighbours run from right to left, and Arabic's letters join.
        let needs_shaping =
            |letter| matches!(letter, '\u{590}'..='\u{8ff}' | '\u{fb1d}'..='\u{fdff}' | '\u{fe70}'..='\u{fefc}');
        text.chars().all(|letter| self.font.glyph_id(letter).0 != 0 && !needs_shaping(letter))
    }

    pub fn text_width(&self, text: &str, size: f32) -> f32 {
        let font = self.font.as_scaled(size * self.unit);
        text.chars().map(|letter| font.h_advance(font.glyph_id(letter))).sum()
    }

    /// `y` is the middle of the line.
    pub fn text(&mut self, text: &str, [x, y]: [f32; 2], size: f32, align: Align, colour: ColorU8) {
        let font = self.font.clone().into_scaled(size * self.unit);
        let mut x = x - self.text_width(text, size) * f32::from(align as u8) / 2.0;
        for id in text.chars().map(|letter| font.glyph_id(letter)) {
            let glyph = id.with_scale_and_position(font.scale(), point(x, (y + 0.31 * size * self.unit).round()));
            if let Some(outline) = font.outline_glyph(glyph) {
                let corner = outline.px_bounds().min;
                outline.draw(|col, row, share| {
                    self.blend(corner.x as i64 + i64::from(col), corner.y as i64 + i64::from(row), colour, share);
                });
            }
            x += font.h_advance(id);
        }
    }

    fn blend(&mut self, x: i64, y: i64, colour: ColorU8, share: f32) {
        let width = i64::from(self.pixels.width());
        let height = i64::from(self.pixels.height());
        if (0..width).contains(&x) && (0..height).contains(&y) {
            let pixel = &mut self.pixels.pixels_mut()[(y * width + x) as usize];
            *pixel = mix(pixel.demultiply(), colour, share.min(1.0).into()).premultiply();
        }
    }

    pub fn png(&self) -> io::Result<Vec<u8>> {
        self.pixels.encode_png().map_err(io::Error::other)
    }
}
