//! Section 3: the grid.

use super::super::field::{Unread, Way};
use super::super::grid::{Angles, Form, Projection, Scan, Stated};
use super::super::octets::Octets;

pub(super) fn stated(section: Octets) -> Result<Stated, Unread> {
    let template = section.unsigned(13, 2);
    if section.byte(6) != 0 {
        return Err(Unread::new("a grid that is given only by number", Way::Translate));
    }
    let angle = |at: usize| section.signed(at, 4) as f64 / 1e6;
    let metres = |at: usize| [at, at + 4].map(|at| section.unsigned(at, 4) as f64 / 1000.0);
    let mut first = [angle(43), angle(39)];
    let (form, scan_at, len) = match template {
        0 | 1 | 40 | 41 => {
            let (is_gaussian, is_rotated) = (template >= 40, template % 2 == 1);
            if section.is_missing(31, 4) || section.is_missing(35, 4) {
                return Err(Unread::reduced(is_gaussian));
            }
            // Angles are in millionths of a degree, unless the section gives another fraction.
            let given =
                |at: usize| Some(section.unsigned(at, 4) as f64).filter(|&n| n > 0.0 && !section.is_missing(at, 4));
            let (whole, parts) = given(39).zip(given(43)).unwrap_or((1.0, 1e6));
            let angle = |at: usize| section.signed(at, 4) as f64 * whole / parts;
            let step =
                |at: usize, flag: u8| given(at).filter(|_| section.byte(55) & flag != 0).map(|_| angle(at).abs());
            first = [angle(51), angle(47)];
            let angles = Angles {
                last: [angle(60), angle(56)],
                steps: [step(64, 0x20), step(68, 0x10).filter(|_| !is_gaussian)],
                half_rows: is_gaussian.then(|| section.unsigned(68, 4)),
                rotation: is_rotated.then(|| ([angle(77), angle(73)], section.ieee(81))),
            };
            (Form::Angles(angles), 72, if is_rotated { 84 } else { 72 })
        }
        10 if angle(61) != 0.0 && !section.is_missing(61, 4) => {
            return Err(Unread::new("a Mercator grid that is turned from the equator", Way::Remap));
        }
        10 => (Form::Projected(Projection::Mercator { true_latitude: angle(48) }, metres(65)), 60, 72),
        20 => {
            let is_south = section.byte(64) & 0x80 != 0;
            let polar = Projection::Polar { true_latitude: angle(48), meridian: angle(52), is_south };
            (Form::Projected(polar, metres(56)), 65, 65)
        }
        30 if section.byte(64) & 0x40 != 0 => return Err(Unread::new("a bipolar Lambert grid", Way::Translate)),
        30 => {
            let origin = [angle(52), angle(if section.is_missing(48, 4) { 66 } else { 48 })];
            (Form::Projected(Projection::Lambert { parallels: [angle(66), angle(70)], origin }, metres(56)), 65, 73)
        }
        other => return Err(unread(other)),
    };
    section.reaches(len)?;
    let (cols, rows) = (section.unsigned(31, 4), section.unsigned(35, 4));
    if section.byte(scan_at) & 0x0e != 0 {
        return Err(Unread::new("a staggered grid", Way::Remap));
    }
    if cols * rows != section.unsigned(7, 4) {
        return Err(Unread::damaged("the grid's rows and columns do not make its number of points"));
    }
    if matches!(section.byte(15), 10 | 11) {
        return Err(Unread::new("geomagnetic or solar coordinates", Way::Translate));
    }
    Ok(Stated { rows, cols, scan: Scan::new(section.byte(scan_at)), earth: earth(section), first, form })
}

fn unread(template: u64) -> Unread {
    let (what, way) = match template {
        2 | 3 | 42 | 43 => ("a stretched grid", Way::Remap),
        4 | 5 => ("a grid of variable resolution", Way::Remap),
        12 => ("a transverse Mercator grid", Way::Translate),
        31 => ("an Albers grid", Way::Translate),
        50..=53 | 61..=63 => return Unread::spectral(),
        90 => ("a satellite's space view", Way::Translate),
        100 | 101 => ("an unstructured grid", Way::Remap),
        140 => ("a Lambert azimuthal grid", Way::Translate),
        150 => ("a HEALPix grid", Way::Remap),
        204 => ("a curvilinear grid", Way::Remap),
        32768 | 32769 => ("a rotated Arakawa grid", Way::Translate),
        other => return Unread::new(format!("the grid of template 3.{other}"), Way::Remap),
    };
    Unread::new(what, way)
}

/// By table 3.2.
fn earth(section: Octets) -> Result<String, Unread> {
    // No radius of the Earth is near 6,400 metres, so one that is must be in kilometres, whatever the table says.
    let length = |at: usize| {
        let metres = section.scaled(at).map(|length| if length < 10_000.0 { length * 1000.0 } else { length });
        metres
            .filter(|metres| (6e6..7e6).contains(metres))
            .ok_or_else(|| Unread::damaged("the Earth's size is missing"))
    };
    Ok(match section.byte(15) {
        0 => "+R=6367470".into(),
        1 => format!("+R={}", length(16)?),
        2 => "+a=6378160 +b=6356775".into(),
        3 | 7 => format!("+a={} +b={}", length(21)?, length(26)?),
        4 => "+ellps=GRS80".into(),
        5 => "+datum=WGS84".into(),
        6 => "+R=6371229".into(),
        8 => "+R=6371200".into(),
        9 => "+datum=OSGB36".into(),
        other => return Err(Unread::new(format!("the shape of the Earth {other}"), Way::Translate)),
    })
}
