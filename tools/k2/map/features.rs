//! Draws a layer's features.

use k2store::geo_types::{Coord, Geometry, LineString, Polygon};
use k2store::{FeatureReader, Observer, Result, Vector, raw};
use tiny_skia::ColorU8;

use super::RANKED;
use super::canvas::{Canvas, INK, Pixel, WHITE, rgb, with_opacity};
use super::view::View;

pub(super) const WITHOUT_VALUE: ColorU8 = rgb(0xdd, 0xdd, 0xdd);
/// With more features than this in view, lines thin so that what is under them shows through.
const CROWD: f64 = 1500.0;
/// Outlines are cut this far outside the picture, where their cut ends cannot be seen.
const MARGIN: f64 = 16.0;

/// A feature's parts in pixels.
#[derive(Default)]
struct Figure {
    rings: Vec<Vec<Pixel>>,
    lines: Vec<Vec<Pixel>>,
    points: Vec<Pixel>,
}

pub(super) struct Painter<'a> {
    canvas: &'a mut Canvas,
    view: &'a View,
    reader: FeatureReader<'a>,
    /// The fids in view, in the order in which they are stored.
    visible: Vec<u64>,
    /// From 1 for a few features down to 0.3 for a crowd.
    room: f32,
    observer: &'a dyn Observer,
}

impl<'a> Painter<'a> {
    /// `shown` is sorted.
    pub fn new(
        canvas: &'a mut Canvas,
        view: &'a View,
        vector: Vector<'a>,
        shown: &[u64],
        observer: &'a dyn Observer,
    ) -> Result<Self> {
        let in_view = raw::boxes(vector, |bounds| view.turns().iter().any(|&turn| view.shows(bounds, turn)))?;
        let fids = in_view.into_iter().map(|(fid, _)| fid);
        let visible: Vec<_> = fids.filter(|fid| shown.binary_search(fid).is_ok()).collect();
        let room = (CROWD / visible.len() as f64).powf(0.25).clamp(0.3, 1.0) as f32;
        Ok(Self { canvas, view, reader: vector.reader(), visible, room, observer })
    }

    pub fn fids(&self) -> impl Iterator<Item = u64> {
        self.visible.iter().copied()
    }

    /// `matched`, sorted, are the features to stand out from the others.
    pub fn outline_all(&mut self, matched: Option<&[u64]>) -> Result<()> {
        let room = self.room;
        // Dark lines vanish on dark cells and light ones on light, so each outline has a light edge under it.
        self.each_figure(|canvas, _, figure| figure.stroke(canvas, with_opacity(WHITE, 0.45), 2.2 * room))?;
        self.each_figure(|canvas, fid, figure| {
            let opacity = match matched.map(|fids| fids.binary_search(&fid).is_ok()) {
                None => 0.8,
                Some(true) => 1.0,
                Some(false) => 0.3,
            };
            figure.stroke(canvas, with_opacity(INK, opacity), 0.9 * room);
        })
    }

    pub fn fill_all(&mut self, colour_of: impl Fn(u64) -> Option<ColorU8>) -> Result<()> {
        let room = self.room;
        let has_borders = room == 1.0;
        self.each_figure(|canvas, fid, figure| {
            let colour = colour_of(fid).unwrap_or(WITHOUT_VALUE);
            canvas.fill(&figure.rings, colour);
            // In its own colour, an outline closes the seams between neighbours and shows the smallest.
            for ring in &figure.rings {
                canvas.line(ring, if has_borders { with_opacity(WHITE, 0.7) } else { colour }, 0.6);
            }
            for line in &figure.lines {
                canvas.line(line, colour, 2.5 * room);
            }
            for &point in &figure.points {
                canvas.dot(point, 4.5 * room, colour);
            }
        })
    }

    /// Outlines one of the top K, and gives its middle if it is in view.
    pub fn highlight(&mut self, fid: u64) -> Result<Option<Pixel>> {
        let figure = self.figure(fid)?;
        figure.stroke(self.canvas, RANKED, 1.8);
        Ok(figure.middle().filter(|&middle| self.view.holds(middle)))
    }

    fn each_figure(&mut self, mut draw: impl FnMut(&mut Canvas, u64, &Figure)) -> Result<()> {
        let total = self.visible.len();
        for done in 0..total {
            let fid = self.visible[done];
            let figure = self.figure(fid)?;
            draw(self.canvas, fid, &figure);
            if done % 1024 == 0 || done + 1 == total {
                self.observer.progress("drawing features", done as u64 + 1, Some(total as u64));
            }
        }
        Ok(())
    }

    fn figure(&mut self, fid: u64) -> Result<Figure> {
        let mut figure = Figure::default();
        if let Some(geometry) = self.reader.geometry(fid)? {
            for &turn in self.view.turns() {
                figure.add(&geometry, &Placing { view: self.view, turn });
            }
        }
        Ok(figure)
    }
}

/// From coordinates to pixels, for one turn of the globe.
struct Placing<'a> {
    view: &'a View,
    turn: f64,
}

impl Placing<'_> {
    fn pixel(&self, vertex: Coord) -> [f64; 2] {
        self.view.to_pixels([vertex.x + self.turn, vertex.y])
    }

    /// Cut while still in `f64`: zoomed in, a vertex may lie billions of pixels away.
    fn path(&self, line: &LineString) -> Vec<Pixel> {
        let mut path: Vec<_> = line.coords().map(|&vertex| self.pixel(vertex)).collect();
        for (axis, size) in [self.view.width, self.view.height].into_iter().enumerate() {
            path = confined(&path, axis, -MARGIN, f64::from(size) + MARGIN);
        }
        path.into_iter().map(|pixel| pixel.map(|along| along as f32)).collect()
    }
}

/// The path with what lies beyond `low..=high` on one axis laid along those limits, so that a ring stays closed.
fn confined(path: &[[f64; 2]], axis: usize, low: f64, high: f64) -> Vec<[f64; 2]> {
    let mut kept = Vec::with_capacity(path.len());
    for (index, &to) in path.iter().enumerate() {
        let from = path[index.saturating_sub(1)];
        let limits = if from[axis] < to[axis] { [low, high] } else { [high, low] };
        for limit in limits.into_iter().filter(|&limit| (from[axis] < limit) != (to[axis] < limit)) {
            let share = (limit - from[axis]) / (to[axis] - from[axis]);
            let mut crossing = [0, 1].map(|axis| from[axis] + share * (to[axis] - from[axis]));
            crossing[axis] = limit;
            kept.push(crossing);
        }
        let mut vertex = to;
        vertex[axis] = to[axis].clamp(low, high);
        kept.push(vertex);
    }
    kept
}

impl Figure {
    fn add(&mut self, geometry: &Geometry, placing: &Placing) {
        match geometry {
            Geometry::Point(point) => self.add_point(point.0, placing),
            Geometry::MultiPoint(points) => points.iter().for_each(|point| self.add_point(point.0, placing)),
            Geometry::LineString(line) => self.lines.push(placing.path(line)),
            Geometry::MultiLineString(lines) => self.lines.extend(lines.iter().map(|line| placing.path(line))),
            Geometry::Polygon(polygon) => self.add_polygon(polygon, placing),
            Geometry::MultiPolygon(polygons) => polygons.iter().for_each(|polygon| self.add_polygon(polygon, placing)),
            Geometry::GeometryCollection(parts) => parts.iter().for_each(|part| self.add(part, placing)),
            // A store gives these as lines and polygons.
            Geometry::Line(_) | Geometry::Rect(_) | Geometry::Triangle(_) => {}
        }
    }

    fn add_point(&mut self, point: Coord, placing: &Placing) {
        let pixel = placing.pixel(point).map(|along| along as f32);
        self.points.extend(placing.view.holds(pixel).then_some(pixel));
    }

    fn add_polygon(&mut self, polygon: &Polygon, placing: &Placing) {
        let rings = std::iter::once(polygon.exterior()).chain(polygon.interiors());
        self.rings.extend(rings.map(|ring| placing.path(ring)));
    }

    fn stroke(&self, canvas: &mut Canvas, colour: ColorU8, width: f32) {
        for path in self.rings.iter().chain(&self.lines) {
            canvas.line(path, colour, width);
        }
        for &point in &self.points {
            canvas.dot(point, 1.6 + width, colour);
        }
    }

    /// The centroid of the largest ring; or else the middle vertex of a line, or a point.
    fn middle(&self) -> Option<Pixel> {
        let centroids = self.rings.iter().filter_map(|ring| centroid(ring));
        let largest = centroids.max_by(|a, b| a.area.total_cmp(&b.area)).map(|centroid| centroid.at);
        let on_path = || self.rings.iter().chain(&self.lines).find_map(|path| path.get(path.len() / 2).copied());
        largest.or_else(|| self.points.first().copied()).or_else(on_path)
    }
}

struct Centroid {
    at: Pixel,
    area: f64,
}

/// By the shoelace formula. `None` for a ring with no area.
fn centroid(ring: &[Pixel]) -> Option<Centroid> {
    let mut twice_area = 0.0;
    let mut moments = [0.0; 2];
    for edge in ring.array_windows::<2>() {
        let [from, to] = edge.map(|pixel| pixel.map(f64::from));
        let cross = from[0] * to[1] - to[0] * from[1];
        twice_area += cross;
        moments = [0, 1].map(|axis| moments[axis] + (from[axis] + to[axis]) * cross);
    }
    let at = moments.map(|moment| (moment / (3.0 * twice_area)) as f32);
    (twice_area.abs() > 1e-3).then_some(Centroid { at, area: twice_area.abs() / 2.0 })
}

#[test]
fn a_confined_ring_keeps_the_area_that_is_in_view() {
    let ring = [[-10.0, 0.0], [10.0, 0.0], [10.0, 20.0], [-10.0, 0.0]];
    let pixels: Vec<_> = confined(&ring, 0, 0.0, 5.0).into_iter().map(|at| at.map(|along| along as f32)).collect();
    assert_eq!(centroid(&pixels).unwrap().area, 62.5);
}
