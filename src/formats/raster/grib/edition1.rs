//! The sections of GRIB 1: product, grid, bitmap and data.

use std::ops::Range;

use super::field::{ECMWF, Field, HOUR, Level, Product, Statistic, Stored, Unread, Way, When, date, later};
use super::grid::{Angles, Form, Projection, Scan, Stated};
use super::messages::Lister;
use super::names::Parameter;
use super::octets::Octets;
use super::packing::{Method, Packing};
use crate::model::error::Result;
use crate::model::time::{DAY_SECONDS, Time};

/// ECMWF gives the length of a message of 8 MiB or more in units of this many bytes, with this bit set.
const LARGE_UNIT: u64 = 120;
const IS_LARGE: u64 = 1 << 23;
/// The class of ERA5-Land in ECMWF's archive.
const ERA5_LAND: u8 = 33;

/// Lists the message at `start`, and gives its end.
pub(super) fn list(lister: &mut Lister, start: u64) -> Result<u64> {
    let stated_len = Octets(lister.bytes(start, 8)?).unsigned(5, 3);
    let mut at = start + 8;
    let mut section = |is_present: bool, least: u64| -> Result<Option<(Range<u64>, Vec<u8>)>> {
        if !is_present {
            return Ok(None);
        }
        let len = Octets(lister.bytes(at, 3)?).unsigned(1, 3);
        if len < least {
            return Err(lister.damaged(start, "has a section that is too short"));
        }
        at += len;
        Ok(Some((at - len..at, lister.start_of_section(at - len, len)?)))
    };
    let (_, definition) = section(true, 28)?.unwrap_or_default();
    let definition = Octets(&definition);
    let description = section(definition.byte(8) & 0x80 != 0, 28)?;
    let bitmap = section(definition.byte(8) & 0x40 != 0, 6)?;
    let data = lister.bytes(at, 12)?.to_vec();
    let data = Octets(&data);

    // In a large message, the data section's length says how far the message's own length was rounded up.
    let data_len = data.unsigned(1, 3);
    let is_large = stated_len & IS_LARGE != 0 && data_len < LARGE_UNIT;
    let len = if is_large { ((stated_len - IS_LARGE) * LARGE_UNIT + 4).saturating_sub(data_len) } else { stated_len };
    let end = start + len;
    let data_end = if is_large { end.saturating_sub(4) } else { at + data_len };
    if data_end < at + 11 || data_end + 4 > end {
        return Err(lister.damaged(start, "has sections that do not fit its length"));
    }

    let (product, dating) = product(definition);
    let placed = match &description {
        Some((_, description)) => lister.grid(description, stated_grid),
        None => Err(Unread::new(format!("a grid that is given only as number {}", definition.byte(7)), Way::Translate)),
    };
    let stored = dating.and(placed).and_then(|(grid, scan)| {
        let (packing, header_len) = packing(data, definition.signed(27, 2))?;
        let data = (at + header_len).min(data_end)..data_end;
        let bitmap = match bitmap {
            Some((_, head)) if Octets(&head).unsigned(5, 2) != 0 => {
                return Err(Unread::new("a bitmap that is given only by number", Way::Translate));
            }
            Some((place, _)) if (place.end - place.start - 6) * 8 < grid.cells() => {
                return Err(Unread::damaged("the bitmap is too short for the grid"));
            }
            Some((place, _)) => Some(place.start + 6),
            None => None,
        };
        // Nothing else in this edition shows that a grid has lost rows or columns.
        let most_bytes = (grid.cells() * u64::from(packing.bits)).div_ceil(8) + 2 * LARGE_UNIT;
        if packing.bits > 0 && data.end - data.start > most_bytes {
            return Err(Unread::damaged("there are more values than the grid has cells"));
        }
        Ok(Stored { grid, scan, packing, bitmap, count: None, data })
    });
    lister.fields.push(Field { file: 0, product, stored });
    Ok(end)
}

/// With the reason why its time cannot be told, if there is one.
fn product(section: Octets) -> (Product, Result<(), Unread>) {
    let centre = u16::from(section.byte(5));
    let is_ecmwf = centre == ECMWF || u16::from(section.byte(26)) == ECMWF;
    let parameter = Parameter::Edition1([section.byte(4), section.byte(9)]);
    let statistic = match section.byte(21) {
        0 | 1 | 10 => Statistic::Instant,
        3 | 6 | 7 | 113 | 115 | 123 | 128 | 130 | 133 => Statistic::Average,
        4 | 114 | 116 | 124 => Statistic::Accumulation,
        other => Statistic::Other(other),
    };
    let mut product = Product::new(parameter, if is_ecmwf { ECMWF } else { centre }, level(section), statistic);
    // A range that names no statistic is an accumulation if its variable is an amount.
    if statistic == Statistic::Other(2) && product.known.is_some_and(|known| known.is_total()) {
        product.statistic = Statistic::Accumulation;
    }
    let year = (i64::from(section.byte(25)) - 1) * 100 + i64::from(section.byte(13));
    let reference = date(year, [section.byte(14), section.byte(15), section.byte(16), section.byte(17), 0]);
    let when = reference.map(|reference| when(section, reference)).transpose();
    product.when = when.clone().unwrap_or_default();
    if is_ecmwf {
        follow_ecmwf(section, &mut product);
    }
    (product, when.map(drop))
}

/// What ECMWF's own part of the section says, and what its archive takes for granted.
fn follow_ecmwf(section: Octets, product: &mut Product) {
    let layout = section.byte(41);
    product.member = match layout {
        1 | 17 | 26 | 30 | 36 => section.byte(50).into(),
        15 | 16 => section.unsigned(50, 2) as u16,
        _ => 0,
    };
    match section.byte(43) {
        16 => product.make_probability(),
        17 => product.variant = Some("mean".into()),
        18 => product.variant = Some("spread".into()),
        _ => {}
    }
    let is_total = product.known.is_some_and(|known| known.is_total());
    let Some(when) = &mut product.when else { return };
    let month = section.unsigned(56, 4);
    if let Some(start) = date((month / 100) as i64, [(month % 100) as u8, 1, 0, 0, 0]).filter(|_| layout == 16) {
        // A seasonal forecast's monthly mean.
        *when = whole_month(when.reference, start).unwrap_or(*when);
    } else if is_total
        && (product.statistic == Statistic::Instant
            || (product.statistic == Statistic::Accumulation && section.byte(42) == ERA5_LAND))
    {
        // These run from the start of the forecast, whatever range the message states.
        when.start = when.reference;
        product.statistic = Statistic::Accumulation;
    }
}

fn whole_month(reference: Time, start: Time) -> Option<When> {
    Some(When { stamp: start, reference, start, end: start.month_start(1)? })
}

fn when(section: Octets, reference: Time) -> Result<When, Unread> {
    let (each, unit) = match section.byte(18) {
        13 => (15, 0),
        14 => (30, 0),
        254 => (1, 13),
        unit => (1, unit),
    };
    let after = |count: i64| later(reference, count * each, unit);
    let lasting = |start: i64, end: i64| When::lasting(reference, after(start)?, after(end)?);
    let [p1, p2] = [19, 20].map(|at| i64::from(section.byte(at)));
    let count = section.unsigned(22, 2) as i64;
    // A mean of many forecasts or analyses, such as a month's, is stamped at its start.
    let of_many = |interval: i64| lasting(p1, p1 + count * interval).map(|when| When { stamp: when.start, ..when });
    // ECMWF's monthly means of forecasts begin with a forecast from the evening before.
    let month = || {
        let first = after(p1).ok()?;
        let start = first.plus(DAY_SECONDS).month_start(0)?;
        whole_month(reference, start).filter(|_| count >= 28 && (first.seconds() - start.seconds()).abs() <= 24 * HOUR)
    };
    match section.byte(21) {
        0 => lasting(p1, p1),
        1 => lasting(0, 0),
        10 => lasting(p1 * 256 + p2, p1 * 256 + p2),
        2..=5 => lasting(p1, p2),
        6 => lasting(-p1, -p2),
        7 => lasting(-p1, p2),
        113..=116 | 123 | 124 => of_many(p2),
        // The same hours of many days.
        128 => lasting(p1, p2).map(|when| When { end: when.end.plus((count - 1).max(0) * DAY_SECONDS), ..when }),
        130 | 133 if let Some(month) = month() => Ok(month),
        130 => of_many(p2 - p1),
        other => Err(Unread::new(format!("the time range indicator {other}"), Way::Translate)),
    }
}

/// In the terms of GRIB 2.
fn level(section: Octets) -> Level {
    let at = |surface: u16, unit: f64| Level::at(surface, section.unsigned(11, 2) as f64 * unit);
    let between =
        |surface: u16, unit: f64| Level::between(surface, [11, 12].map(|at| f64::from(section.byte(at)) * unit));
    match u16::from(section.byte(10)) {
        kind @ (1..=9 | 100 | 160) => at(kind, 1.0),
        20 => at(20, 0.01),
        101 => between(Level::PRESSURE, 10.0),
        102 => at(101, 0.0),
        103 => at(102, 1.0),
        104 => between(102, 100.0),
        105 => at(103, 1.0),
        106 => between(103, 100.0),
        107 => at(104, 1e-4),
        108 => between(104, 0.01),
        109 => at(105, 1.0),
        110 => between(105, 1.0),
        111 => at(106, 0.01),
        112 => between(106, 0.01),
        113 => at(107, 1.0),
        115 => at(108, 1.0),
        116 => between(108, 1.0),
        117 => at(109, 1e-9),
        210 if u16::from(section.byte(5)) == ECMWF => at(Level::PRESSURE, 0.01),
        kind @ 200.. => at(kind, 1.0),
        kind => at(Level::OF_EDITION_1 + kind, 1.0),
    }
}

fn stated_grid(section: Octets) -> Result<Stated, Unread> {
    let angle = |at: usize| section.signed(at, 3) as f64 / 1000.0;
    let point = |at: usize| [angle(at + 3), angle(at)];
    let metres = |at: usize| [at, at + 3].map(|at| section.unsigned(at, 3) as f64);
    let kind = section.byte(6);
    let form = match kind {
        0 | 4 | 10 | 14 => {
            let (is_gaussian, is_rotated) = (kind % 10 == 4, kind >= 10);
            if section.is_missing(7, 2) || section.is_missing(9, 2) {
                return Err(Unread::reduced(is_gaussian));
            }
            section.reaches(if is_rotated { 42 } else { 28 })?;
            let has_steps = section.byte(17) & 0x80 != 0;
            let step = |at| (has_steps && !section.is_missing(at, 2)).then(|| section.unsigned(at, 2) as f64 / 1000.0);
            Form::Angles(Angles {
                last: point(18),
                steps: [step(24), step(26).filter(|_| !is_gaussian)],
                half_rows: is_gaussian.then(|| section.unsigned(26, 2)),
                rotation: is_rotated.then(|| (point(33), section.ibm(39))),
            })
        }
        1 => {
            section.reaches(34)?;
            Form::Projected(Projection::Mercator { true_latitude: angle(24) }, metres(29))
        }
        3 if section.byte(27) & 0x40 != 0 => return Err(Unread::new("a bipolar Lambert grid", Way::Translate)),
        3 => {
            section.reaches(34)?;
            let lambert = Projection::Lambert { parallels: [angle(29), angle(32)], origin: [angle(18), angle(29)] };
            Form::Projected(lambert, metres(21))
        }
        5 => {
            let is_south = section.byte(27) & 0x80 != 0;
            Form::Projected(Projection::Polar { true_latitude: 60.0, meridian: angle(18), is_south }, metres(21))
        }
        8 => return Err(Unread::new("an Albers grid", Way::Translate)),
        20 | 24 | 30 | 34 => return Err(Unread::new("a stretched grid", Way::Remap)),
        50 | 60 | 70 | 80 => return Err(Unread::spectral()),
        90 => return Err(Unread::new("a satellite's space view", Way::Translate)),
        other => return Err(Unread::new(format!("a grid of type {other}"), Way::Remap)),
    };
    let earth = if section.byte(17) & 0x40 == 0 { "+R=6367470" } else { "+a=6378160 +b=6356775" };
    Ok(Stated {
        cols: section.unsigned(7, 2),
        rows: section.unsigned(9, 2),
        // Only three of its bits have a meaning in this edition.
        scan: Scan::new(section.byte(28) & 0xe0),
        earth: Ok(earth.into()),
        first: point(11),
        form,
    })
}

/// With the length of the section's header.
fn packing(section: Octets, decimal_places: i64) -> Result<(Packing, u64), Unread> {
    /// ECMWF marks a field that has no values with this binary scale.
    const IS_EMPTY: i64 = -32767;
    let binary_scale = section.signed(5, 2);
    match section.byte(4) >> 4 {
        0 | 2 if binary_scale == IS_EMPTY => Ok((Packing::constant(f64::NAN), 11)),
        0 | 2 => {
            Ok((Packing::new(Method::Simple, section.byte(11), section.ibm(7), binary_scale, decimal_places)?, 11))
        }
        3 => Ok((Packing::ieee(section.byte(12))?, 12)),
        1 => Err(Unread::new("a matrix at each point", Way::Repack)),
        4..=7 => Err(Unread::new("second-order packing", Way::Repack)),
        _ => Err(Unread::spectral()),
    }
}
