//! Lengths of time as users write them, such as `+10h` or `1.5d`.

use super::error::{Error, Result};
use super::message::{Setting, message};
use super::time::{DAY_SECONDS, FARTHEST_SECONDS};

/// With their seconds, the longest first.
const UNITS: [(&str, i64); 4] = [("d", DAY_SECONDS), ("h", 3600), ("min", 60), ("s", 1)];

/// The seconds in a number and a unit. `setting` is the option that was given the text.
pub(crate) fn parse(text: &str, setting: Setting) -> Result<i64> {
    let lower = text.trim().to_ascii_lowercase();
    let in_unit = |(name, seconds): (&str, i64)| {
        let count: f64 = lower.strip_suffix(name)?.trim_end().parse().ok()?;
        Some((count * seconds as f64).round()).filter(|all| all.abs() < FARTHEST_SECONDS as f64).map(|all| all as i64)
    };
    UNITS.into_iter().find_map(in_unit).or((lower == "0").then_some(0)).ok_or_else(|| {
        Error::argument(message![setting, format!(" is {text:?}; give a number and s, min, h or d, such as 10h")])
    })
}

/// In the longest unit that gives a whole number.
pub(crate) fn text(seconds: i64) -> String {
    let (name, each) = UNITS.into_iter().find(|(_, each)| seconds % each == 0).unwrap_or(("s", 1));
    format!("{}{name}", seconds / each)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_duration_is_a_number_and_a_unit() {
        for (written, seconds, shown) in
            [("+10h", 36_000, "10h"), ("-1h", -3600, "-1h"), ("5.5 H", 19_800, "330min"), ("90s", 90, "90s")]
        {
            assert_eq!(parse(written, Setting::Lag).unwrap(), seconds);
            assert_eq!(text(seconds), shown);
        }
        for written in ["", "10", "h", "1m", "2 days", "nand", "infh", "1e300d"] {
            assert!(parse(written, Setting::Lag).is_err(), "{written}");
        }
    }
}
