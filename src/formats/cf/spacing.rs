//! The even spacing that an axis's values stand for.

use super::description::as_written;
use super::variable::Variable;
use crate::model::bend::nearest_turn;
use crate::model::cells::Value;
use crate::model::error::Result;

/// Shares of a cell by which a coordinate may leave even spacing: silently, and with a warning.
pub(super) const ROUNDING: f64 = 0.005;
const MAX_UNEVENNESS: f64 = 0.1;
const POLE: f64 = 90.0;
/// Past this a coordinate is a fill value.
pub(super) const HUGE: f64 = 1e30;

/// What an axis's values do besides rising or falling.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Course {
    Straight,
    /// They may jump by a full turn.
    Longitude,
    /// They stop at the poles.
    Latitude,
}

/// The positions along x or y.
#[derive(Clone, Debug, Default)]
pub(super) struct SpacedAxis {
    pub values: Vec<f64>,
    /// The two borders of each cell, where they are given.
    pub bounds: Vec<[f64; 2]>,
    pub is_float32: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Spacing {
    /// The centre of the first cell.
    pub first: f64,
    /// `None` for a lone cell without bounds.
    pub step: Option<f64>,
    /// Which value is the first cell. It is not 0 where a box across the seam of the longitudes was stored in two parts.
    pub first_index: u64,
    /// The share of a cell by which even spacing moves a centre, beyond rounding.
    pub unevenness: f64,
}

impl SpacedAxis {
    pub fn read(coordinate: Variable) -> Result<Self> {
        let values = coordinate.read_all()?;
        if values.iter().any(|value| value.is_nan() || value.abs() > HUGE) {
            return Err(coordinate.refuse("has missing coordinates", "write them again"));
        }
        let bounds = coordinate.text("bounds").and_then(|name| coordinate.neighbour(name));
        let bounds = match bounds.map(|bounds| (bounds, bounds.shape())) {
            Some((bounds, shape)) if shape == [values.len() as u64, 2] => bounds.read_all()?.as_chunks().0.to_vec(),
            Some((bounds, shape)) if shape == [2, values.len() as u64] => {
                let borders = bounds.read_all()?;
                let (starts, ends) = borders.split_at(values.len());
                starts.iter().zip(ends).map(|(&start, &end)| [start, end]).collect()
            }
            _ => Vec::new(),
        };
        Ok(Self { values, bounds, is_float32: coordinate.is_float32() })
    }

    /// Whether it only counts the cells, from 0 or 1.
    pub fn is_index(&self) -> bool {
        let counts_from = |first: u32| (first..).zip(&self.values).all(|(count, &value)| value == f64::from(count));
        counts_from(0) || counts_from(1)
    }

    pub fn farthest(&self) -> f64 {
        self.values.iter().fold(0.0, |farthest, value| value.abs().max(farthest))
    }

    pub fn scale(&mut self, factor: f64) {
        for value in self.values.iter_mut().chain(self.bounds.as_flattened_mut()) {
            *value *= factor;
        }
    }

    /// `None` if the values are too far from even.
    pub fn spacing(&self, course: Course) -> Option<Spacing> {
        let by_bounds = self.centres_by_bounds(course).and_then(|centres| self.spacing_of(centres, course));
        let mut spacing = by_bounds.or_else(|| self.spacing_of(self.values.clone(), course))?;
        if let (None, Some([start, end])) = (spacing.step, self.borders(0, course)) {
            spacing.step = Some((self.tidy(end) - self.tidy(start)).abs());
        }
        Some(spacing)
    }

    /// A cell's bounds, if they are sound: not empty, and around its value.
    pub fn borders(&self, index: usize, course: Course) -> Option<[f64; 2]> {
        let value = self.values[index];
        let near = |border| if course == Course::Longitude { nearest_turn(border, value) } else { border };
        let [start, end] = self.bounds.get(index)?.map(near);
        let width = (end - start).abs();
        let is_around = ((start + end) / 2.0 - value).abs() <= width * (0.5 + MAX_UNEVENNESS);
        (is_around && width > 0.0 && width < HUGE).then_some([start, end])
    }

    /// The middles of the bounds, if any value lies elsewhere in its cell.
    fn centres_by_bounds(&self, course: Course) -> Option<Vec<f64>> {
        let borders: Vec<_> = (0..self.values.len()).map(|index| self.borders(index, course)).collect::<Option<_>>()?;
        let width = |[start, end]: [f64; 2]| (end - start).abs();
        let usual_width = width(borders[borders.len() / 2]);
        let mut centres = self.values.clone();
        let mut is_off_centre = false;
        for (index, (centre, &[start, end])) in centres.iter_mut().zip(&borders).enumerate() {
            // An outer cell may be cut short, at a pole or at the last value. Its middle then says nothing.
            let is_outer = index == 0 || index == borders.len() - 1;
            if is_outer && width([start, end]) < usual_width * (1.0 - MAX_UNEVENNESS) {
                continue;
            }
            let middle = (self.tidy(start) + self.tidy(end)) / 2.0;
            is_off_centre |= (middle - *centre).abs() > usual_width * MAX_UNEVENNESS + self.noise();
            *centre = middle;
        }
        is_off_centre.then_some(centres)
    }

    fn spacing_of(&self, mut centres: Vec<f64>, course: Course) -> Option<Spacing> {
        match course {
            Course::Straight => self.fit(&centres),
            Course::Latitude => self.fit_with_polar_halves(&centres).or_else(|| self.fit(&centres)),
            Course::Longitude => self.fit_longitudes(&centres).or_else(|| {
                let gap = |&index: &usize| (centres[index] - centres[index - 1]).abs();
                let first_index = (1..centres.len()).max_by(|a, b| gap(a).total_cmp(&gap(b)))?;
                centres.rotate_left(first_index);
                Some(Spacing { first_index: first_index as u64, ..self.fit_longitudes(&centres)? })
            }),
        }
    }

    fn fit_longitudes(&self, centres: &[f64]) -> Option<Spacing> {
        let mut unwrapped = centres.to_vec();
        for end in [0, centres.len() - 1] {
            unwrapped[end] = self.tidy(centres[end]);
        }
        for index in 1..unwrapped.len() {
            unwrapped[index] = nearest_turn(unwrapped[index], unwrapped[index - 1]);
        }
        self.fit(&unwrapped)
    }

    /// Some models centre their outer rows on the poles, and give the middle of the half that is on the Earth.
    fn fit_with_polar_halves(&self, centres: &[f64]) -> Option<Spacing> {
        let last = centres.len().checked_sub(1).filter(|&last| last >= 3)?;
        let step = (centres[last - 1] - centres[1]) / (last - 2) as f64;
        let mut whole = centres.to_vec();
        for (end, expected) in [(0, centres[1] - step), (last, centres[last - 1] + step)] {
            let pole = POLE.copysign(expected);
            let is_on_pole = (expected - pole).abs() <= step.abs() * ROUNDING + self.noise();
            if is_on_pole && (centres[end] - pole).abs() <= step.abs() / 2.0 {
                whole[end] = pole;
            }
        }
        self.fit(&whole)
    }

    fn fit(&self, centres: &[f64]) -> Option<Spacing> {
        let first = self.tidy(*centres.first()?);
        let last_index = centres.len() - 1;
        if last_index == 0 {
            return Some(Spacing { first, step: None, first_index: 0, unevenness: 0.0 });
        }
        let step = (self.tidy(centres[last_index]) - first) / last_index as f64;
        let mut worst = 0.0f64;
        for (index, centre) in centres.iter().enumerate() {
            worst = worst.max((first + step * index as f64 - centre).abs());
        }
        let unevenness = (worst - self.noise().min(step.abs() / 2.0)) / step.abs();
        (step != 0.0 && unevenness <= MAX_UNEVENNESS).then_some(Spacing {
            first,
            step: Some(step),
            first_index: 0,
            unevenness,
        })
    }

    /// Coordinates that were once `f32` keep its rounding.
    pub fn noise(&self) -> f64 {
        let ends = [self.values.first(), self.values.last()].map(|end| end.map_or(0.0, |end| end.abs()));
        ends[0].max(ends[1]) * 2.0 * f64::from(f32::EPSILON)
    }

    /// A stored value as it was meant. One that has been worked out stays as it is.
    pub fn tidy(&self, value: f64) -> f64 {
        let is_stored = self.is_float32 && f64::from(value as f32) == value;
        if is_stored { as_written(Value::Float32(value as f32)) } else { value }
    }
}
