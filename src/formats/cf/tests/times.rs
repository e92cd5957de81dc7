//! Time axes, their bounds, and those that cannot be read.

use super::*;

const DAYS: &str = "days since 2000-01-01";

/// Each step as `time: start to end`, and the warnings.
fn read(time: CfVariable, bounds: &[f64]) -> (Vec<String>, String) {
    let ends = CfVariable::new("ends", [("time", bounds.len() as u64 / 2), ("two", 2)]).with_values(bounds.to_vec());
    let time = if bounds.is_empty() { time } else { time.with_text("bounds", "ends") };
    let choice = RasterChoice { variable: Some("v".into()), ..RasterChoice::default() };
    let (cube, warnings) =
        open_with(vec![counting(&[&time, &lat(), &lon()]), time, ends, lat(), lon()], &choice).unwrap();
    let steps = cube.step_times().into_iter().flatten().flatten();
    (steps.map(|step| format!("{}: {} to {}", step.time, step.period().start, step.period().end)).collect(), warnings)
}

#[test]
fn bounds_give_the_periods_and_a_stamp_at_the_end_gives_way_to_the_start() {
    let months = ["2000-01-01: 2000-01-01 to 2000-02-01", "2000-02-01: 2000-02-01 to 2000-03-01"];
    let last_second = 1.0 / 86_400.0;
    for (stamps, bounds) in [
        ([0.0, 31.0], [0.0, 31.0, 31.0, 60.0]),
        ([31.0, 60.0], [0.0, 31.0, 31.0, 60.0]),
        ([31.0, 60.0], [31.0, 0.0, 60.0, 31.0]),
        ([30.0, 59.0], [0.0, 30.0, 31.0, 59.0]),
        ([0.0, 31.0], [0.0, 31.0 - last_second, 31.0, 60.0 - last_second]),
    ] {
        assert_eq!(read(axis("time", DAYS, &stamps), &bounds), (months.map(String::from).into(), String::new()));
    }
    assert_eq!(read(axis("time", DAYS, &[15.0]), &[0.0, 31.0]).0, ["2000-01-16: 2000-01-01 to 2000-02-01"]);
}

#[test]
fn totals_since_one_start_keep_their_stamps() {
    let (steps, warnings) = read(axis("time", DAYS, &[1.0, 2.0]), &[0.0, 1.0, 0.0, 2.0]);
    assert_eq!(steps, ["2000-01-02: 2000-01-01 to 2000-01-02", "2000-01-03: 2000-01-01 to 2000-01-03"]);
    assert!(warnings.contains("keep those stamps"), "{warnings}");
}

#[test]
fn bounds_that_miss_their_steps_are_left_out() {
    for (bounds, cause) in [(&[0.0, 1.0, 1.0, 2.0][..], "lies outside"), (&[5.0, 6.0], "two for each")] {
        let (steps, warnings) = read(axis("time", DAYS, &[5.0, 6.0]), bounds);
        assert_eq!(steps[0], "2000-01-06: 2000-01-06 to 2000-01-06");
        assert!(warnings.contains(cause), "{warnings}");
    }
}

#[test]
fn an_axis_that_cannot_be_read_is_named_with_the_cause() {
    let time = |units: &str| axis("time", units, &[0.0, 1.0]);
    for (time, cause) in [
        (time("fortnights since 2000-01-01"), "\"fortnights since 2000-01-01\""),
        (time("days since the flood"), "\"days since the flood\""),
        (time(""), "it has no units"),
        (time(DAYS).with_text("calendar", "martian"), "\"martian\""),
        (time(DAYS).with_numbers("month_lengths", [34, 31, 32, 30, 29, 27, 28, 28, 28, 32, 32, 34]), "month_lengths"),
    ] {
        let (steps, warnings) = read(time, &[]);
        assert!(steps.is_empty() && warnings.contains("time axis \"time\"") && warnings.contains(cause), "{warnings}");
    }
    let usual = time(DAYS).with_text("calendar", "360").with_numbers("month_lengths", [30; 12]);
    assert_eq!(read(usual, &[]).1, "");
}
