//! Angles as people write them: `45°30'15"N`, `W 7 15.5`, `45:30:15` or `12.05S`.

use super::names::Direction;

const DEGREE_MARKS: [char; 5] = ['°', 'º', '˚', 'd', 'D'];
const MINUTE_MARKS: [char; 6] = ['\'', '′', '’', '´', '`', 'm'];
const SECOND_MARKS: [char; 4] = ['"', '″', '”', 's'];

/// 1 for north and east, and -1 for south and west. None for what is no hemisphere of this axis.
pub(super) fn hemisphere(text: &str, axis: Direction) -> Option<f64> {
    let sides = match axis {
        Direction::X => [("e", 1.0), ("east", 1.0), ("w", -1.0), ("west", -1.0)],
        Direction::Y => [("n", 1.0), ("north", 1.0), ("s", -1.0), ("south", -1.0)],
    };
    sides.into_iter().find(|(word, _)| word.eq_ignore_ascii_case(text)).map(|(_, sign)| sign)
}

/// Degrees that are written with a hemisphere. A minus beside `W` or `S` says the same thing twice.
pub(super) fn in_hemisphere(degrees: f64, sign: f64) -> f64 {
    if sign < 0.0 { -degrees.abs() } else { degrees }
}

/// Adds minutes and seconds to degrees. None if they are no sixtieths, or follow a fraction.
pub(super) fn sexagesimal(degrees: f64, minutes: f64, seconds: f64) -> Option<f64> {
    let are_sixtieths = (0.0..=60.0).contains(&minutes) && (0.0..=60.0).contains(&seconds);
    let follows_fraction =
        (degrees.fract() != 0.0 && minutes + seconds > 0.0) || (minutes.fract() != 0.0 && seconds > 0.0);
    let size = degrees.abs() + minutes / 60.0 + seconds / 3600.0;
    (are_sixtieths && !follows_fraction).then(|| size.copysign(degrees))
}

pub(super) fn is_on_earth(degrees: f64, axis: Direction) -> bool {
    degrees.abs() <= if axis == Direction::X { 360.0 } else { 90.0 }
}

/// Decimal degrees.
pub(super) fn parse(text: &str, axis: Direction) -> Option<f64> {
    let (text, side) = without_hemisphere(text, axis);
    let unsigned = text.strip_prefix(['-', '−', '+']).unwrap_or(text);
    let mut parts = [0.0; 3];
    let mut rest = unsigned.trim_start();
    for (index, marks) in [&DEGREE_MARKS[..], &MINUTE_MARKS, &SECOND_MARKS].into_iter().enumerate() {
        let end = rest
            .find(|letter: char| !(letter.is_ascii_digit() || letter == '.' || letter == ','))
            .unwrap_or(rest.len());
        parts[index] = rest[..end].replace(',', ".").parse().ok()?;
        rest = rest[end..].trim_start();
        // A minus at the end is a sign, and parts nothing.
        let after_separator = rest.strip_prefix([':', '-']).filter(|after| !after.is_empty());
        rest = match rest.strip_prefix("deg").or(rest.strip_prefix(marks)).or(after_separator) {
            Some(after) => after.trim_start(),
            // Seconds are often marked as two minutes.
            None if index == 2 => rest.trim_start_matches(MINUTE_MARKS),
            None => rest,
        };
        if rest.is_empty() {
            break;
        }
    }
    let size = sexagesimal(parts[0], parts[1], parts[2]).filter(|&size| rest.is_empty() && is_on_earth(size, axis))?;
    let degrees = if text.starts_with(['-', '−']) { -size } else { size };
    Some(in_hemisphere(degrees, side.unwrap_or(1.0)))
}

/// The text without the hemisphere at either end, and that hemisphere's sign.
fn without_hemisphere(text: &str, axis: Direction) -> (&str, Option<f64>) {
    let is_letter = |letter: char| letter.is_ascii_alphabetic();
    let after_lead = text.trim_start_matches(is_letter);
    if let Some(sign) = hemisphere(&text[..text.len() - after_lead.len()], axis) {
        return (after_lead.trim_start(), Some(sign));
    }
    // In `45d30m15sS` the first `s` marks seconds.
    let before_tail = text.trim_end_matches(is_letter);
    let mut tail = &text[before_tail.len()..];
    let has_letter_marks = before_tail.contains('m') && before_tail.ends_with(|letter: char| letter.is_ascii_digit());
    if has_letter_marks {
        tail = tail.strip_prefix('s').unwrap_or(tail);
    }
    let tail = tail.strip_prefix(['d', 'm']).unwrap_or(tail);
    match hemisphere(tail, axis) {
        Some(sign) => (text[..text.len() - tail.len()].trim_end(), Some(sign)),
        None => (text, None),
    }
}
