//! The axes of a variable other than x and y: its levels, members or bands, and its time where it has those too.
//!
//! A layer's steps run through every place along its axes, the last axis fastest. So a single raster has one place on
//! each axis. So has a series in time, whose own times are no axis here.

use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;

use super::step_time::StepTime;
use super::time_axis::TimeAxis;

/// The axis along which a file's named bands lie.
pub(crate) const BAND: &str = "band";

/// One place along an axis.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Coordinate {
    Number(f64),
    Name(String),
    /// With the seconds by which the days of its file are ahead of UTC.
    Time(StepTime, i64),
}

impl Coordinate {
    /// Whether a user means it by this text, as `850.0` means 850.
    pub fn is_called(&self, text: &str) -> bool {
        match self {
            Self::Number(number) => text.parse() == Ok(*number),
            Self::Name(name) => name == text,
            Self::Time(..) => false,
        }
    }
}

impl fmt::Display for Coordinate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Name(name) => name.fmt(f),
            Self::Time(step, _) => step.time.fmt(f),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Axis {
    pub name: String,
    /// One at least, all different and of one kind. Times rise.
    pub places: Vec<Coordinate>,
}

impl Axis {
    pub fn is_time(&self) -> bool {
        matches!(self.places[0], Coordinate::Time(..))
    }

    pub fn times(&self) -> impl Iterator<Item = StepTime> {
        self.places.iter().filter_map(|place| if let Coordinate::Time(step, _) = place { Some(*step) } else { None })
    }

    pub fn is_sound(&self) -> bool {
        let mut seen = HashSet::new();
        let is_new = |place: &Coordinate| match (&self.places[0], place) {
            (Coordinate::Number(_), Coordinate::Number(number)) => number.is_finite() && seen.insert(place.to_string()),
            (Coordinate::Name(_), Coordinate::Name(name)) => seen.insert(name.clone()),
            (Coordinate::Time(first, zone), Coordinate::Time(step, own_zone)) => {
                (first.time.calendar(), zone) == (step.time.calendar(), own_zone)
            }
            _ => false,
        };
        !self.places.is_empty()
            && self.places.iter().all(is_new)
            && self.times().is_sorted_by(|earlier, later| earlier.time < later.time)
    }
}

/// Steps at even intervals.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Strided {
    pub first: u64,
    pub stride: u64,
    pub len: u64,
}

impl Strided {
    pub fn step(self, index: u64) -> u64 {
        self.first + index * self.stride
    }

    /// How many of them come before a step.
    pub fn before(self, step: u64) -> u64 {
        step.saturating_sub(self.first).div_ceil(self.stride).min(self.len)
    }
}

/// Cheap to clone. At most one is of time.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Axes(Arc<[Axis]>);

impl Axes {
    /// `None` if any is unsound, or several are of time.
    pub fn new(axes: Vec<Axis>) -> Option<Self> {
        let is_sound = axes.iter().all(Axis::is_sound) && axes.iter().filter(|axis| axis.is_time()).count() <= 1;
        is_sound.then(|| Self(axes.into()))
    }

    pub fn of_band(band: Coordinate) -> Self {
        Self(Arc::new([Axis { name: BAND.into(), places: vec![band] }]))
    }

    /// The axes that run through these places in this order, or none if there are no such axes.
    pub fn through(places: &[Self]) -> Self {
        let mut axes = Vec::new();
        let mut stride = 1;
        for (index, Axis { name, places: first }) in places[0].iter().enumerate().rev() {
            let later = places.iter().step_by(stride).skip(1).map_while(|place| place.0.get(index)?.places.first());
            let along =
                Vec::from_iter([&first[0]].into_iter().chain(later.take_while(|own| **own != first[0])).cloned());
            stride *= along.len();
            axes.insert(0, Axis { name: name.clone(), places: along });
        }
        let has_them_all =
            |axes: &Self| stride == places.len() && (0..).zip(places).all(|(step, place)| axes.at(step) == *place);
        Self::new(axes).filter(has_them_all).unwrap_or_default()
    }

    pub fn iter(&self) -> std::slice::Iter<'_, Axis> {
        self.0.iter()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The number of places that they have together.
    pub fn volume(&self) -> u64 {
        self.iter().fold(1, |volume, axis| volume.saturating_mul(axis.places.len() as u64))
    }

    pub fn time(&self) -> Option<&Axis> {
        self.iter().find(|axis| axis.is_time())
    }

    /// Whether they can be those of a layer with so many steps, which are dated or not.
    pub fn fit(&self, steps: u64, are_dated: bool) -> bool {
        self.is_empty() || if are_dated { self.volume() == 1 && self.time().is_none() } else { self.volume() == steps }
    }

    /// The place of one step.
    pub fn at(&self, mut step: u64) -> Self {
        let mut axes = Vec::new();
        for Axis { name, places } in self.iter().rev() {
            let len = places.len() as u64;
            axes.insert(0, Axis { name: name.clone(), places: vec![places[(step % len) as usize].clone()] });
            step /= len;
        }
        Self(axes.into())
    }

    pub fn keeping(&self, is_kept: impl Fn(&Axis) -> bool) -> Self {
        Self(self.iter().filter(|axis| is_kept(axis)).cloned().collect())
    }

    pub fn without_time(&self) -> Self {
        self.keeping(|axis| !axis.is_time())
    }

    pub fn has(&self, axis: &Axis) -> bool {
        self.0.contains(axis)
    }

    pub fn time_axis(&self) -> Option<TimeAxis> {
        let time = self.time()?;
        let Coordinate::Time(_, zone_seconds) = time.places[0] else { return None };
        TimeAxis::new(time.times().collect(), zone_seconds)
    }

    /// For each place along the axes other than time, its steps in the order of their times.
    pub fn series(&self) -> impl Iterator<Item = Strided> + use<> {
        let len = self.time().map_or(1, |time| time.places.len() as u64);
        let faster = self.iter().rev().take_while(|axis| !axis.is_time());
        let stride: u64 = faster.map(|axis| axis.places.len() as u64).product();
        let first = move |place: u64| place / stride * stride * len + place % stride;
        (0..self.volume() / len).map(move |place| Strided { first: first(place), stride, len })
    }

    /// `level: 850, 500; member: 1, 2`, with long lists cut short.
    pub fn describe(&self) -> String {
        let describe = |Axis { name, places }: &Axis| format!("{name}: {}", in_brief(places));
        Vec::from_iter(self.iter().map(describe)).join("; ")
    }
}

/// Between commas; or of a long list, the ends and how many there are.
pub(crate) fn in_brief(items: &[impl ToString]) -> String {
    const MOST_LISTED: usize = 16;
    match items {
        [first, .., last] if items.len() > MOST_LISTED => {
            format!("{} to {} ({})", first.to_string(), last.to_string(), items.len())
        }
        _ => Vec::from_iter(items.iter().map(ToString::to_string)).join(", "),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::time::{Calendar, Time};

    fn numbers(name: &str, len: u8) -> Axis {
        Axis { name: name.into(), places: (0..len).map(|number| Coordinate::Number(number.into())).collect() }
    }

    #[test]
    fn each_series_has_one_place_and_every_time_wherever_time_stands() {
        let day = |day| Coordinate::Time(StepTime::instant(Time::new(Calendar::Standard, 2020, 1, day, 0).unwrap()), 0);
        let time = Axis { name: "time".into(), places: (1..=4).map(day).collect() };
        for position in 0..=3 {
            let mut list = vec![numbers("member", 2), numbers("height", 1), numbers("level", 3)];
            list.insert(position, time.clone());
            let axes = Axes::new(list).unwrap();
            assert_eq!(axes.series().count(), 6);
            for (place, steps) in (0..).zip(axes.series()) {
                for (index, date) in (0..).zip(&time.places) {
                    let own = axes.at(steps.step(index));
                    assert_eq!(
                        (&own.time().unwrap().places[0], own.without_time()),
                        (date, axes.without_time().at(place))
                    );
                    assert_eq!([0, 1].map(|past| steps.before(steps.step(index) + past)), [index, index + 1]);
                }
            }
            let mut places = Vec::from_iter((0..24).map(|step| axes.at(step)));
            assert_eq!(Axes::through(&places), axes);
            places.swap(22, 23);
            assert!(Axes::through(&places).is_empty() && Axes::through(&places[..21]).is_empty());
        }
    }
}
