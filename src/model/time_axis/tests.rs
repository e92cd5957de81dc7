use rand::prelude::*;

use super::*;

const HOUR: i64 = 3600;

fn date(text: &str) -> Period {
    Period::parse(text).unwrap()
}

/// Steps at these times, as a file without bounds gives them.
fn stamped(times: &[&str]) -> TimeAxis {
    TimeAxis::of_times(times.iter().map(|text| date(text).start(Calendar::NoLeap).unwrap())).unwrap()
}

/// Steps that last as long as their dates are written, as those of files' names do.
fn named(dates: &[&str]) -> TimeAxis {
    TimeAxis::new(dates.iter().map(|text| date(text).step(Calendar::NoLeap).unwrap()).collect(), 0).unwrap()
}

fn steps<const N: usize>(axis: &TimeAxis, dates: [&str; N], lag: Option<i64>) -> [Option<usize>; N] {
    dates.map(|text| axis.step_at(date(text), lag).filter(|_| axis.is_told_by(date(text))))
}

#[test]
fn a_date_takes_its_own_year_month_or_day() {
    let years = stamped(&["2001-07-02", "2002-07-02", "2004-07-02"]);
    assert_eq!(steps(&years, ["2001", "2002-12-31", "2003-07-02", "2005"], None), [Some(0), Some(1), None, None]);
    let months = stamped(&["2020-01-01", "2020-02-01", "2020-03-01"]);
    let dates = ["2020-01-31", "2020-02-29", "2020-03-31", "2020"];
    assert_eq!(steps(&months, dates, None), [Some(0), Some(1), Some(2), None]);
    let days = stamped(&["2020-01-01T12", "2020-01-02T12"]);
    let dates = ["2020-01-01T23:59", "2020-01-02T01:00+02:00", "2020-01-02", "2020-01-03"];
    assert_eq!(steps(&days, dates, None), [Some(0), Some(0), Some(1), None]);
    assert_eq!([years, months, days].map(|axis| axis.describe_periods()), ["year", "month", "day"]);
}

#[test]
fn in_any_other_series_it_takes_the_nearest_step() {
    let hours = stamped(&["2020-01-01T00", "2020-01-01T06", "2020-01-01T12"]);
    let dates = ["2019-12-31T23", "2020-01-01", "2020-01-01T03:00", "2020-01-01T03:01", "2020-01-01T12:00:01"];
    assert_eq!(steps(&hours, dates, None), [None, Some(0), Some(0), Some(1), None]);
    assert_eq!(steps(&stamped(&["2020-02-20", "2020-02-27", "2020-03-06"]), ["2020-02-29"], None), [Some(1)]);
    assert_eq!(steps(&stamped(&["2000", "2005", "2010"]), ["2004"], None), [Some(1)]);
    let by_chance = stamped(&["2020-01-30", "2020-03-01", "2020-07-10", "2020-12-25"]);
    assert_eq!(steps(&by_chance, ["2020-02-02"], None), [Some(0)]);
}

#[test]
fn the_reach_is_the_median_interval_unless_a_lag_sets_it() {
    let hours = stamped(&["2020-01-01T00", "2020-01-01T01", "2020-01-01T02", "2020-01-11T00", "2020-01-11T01"]);
    let dates = ["2020-01-01T03:00", "2020-01-01T03:01", "2020-01-04T00:00", "2020-01-11T02:00"];
    assert_eq!(steps(&hours, dates, None), [Some(2), None, None, None]);
    assert_eq!(steps(&hours, dates, Some(2 * HOUR)), [Some(2), Some(2), None, Some(4)]);

    let people = named(&["2010", "2015", "2020"]);
    let dates = ["2009-12-31", "2012-06-01", "2012-08-01", "2020-12-31", "2021-01-01"];
    assert_eq!(steps(&people, dates, None), [None, Some(0), Some(1), Some(2), None]);
    assert_eq!(steps(&people, dates, Some(400 * DAY_SECONDS)), [Some(0), None, None, Some(2), Some(2)]);

    let days = stamped(&["2020-02-27", "2020-02-28", "2020-03-01", "2020-03-03"]);
    assert_eq!(steps(&days, ["2020-02-29", "2020-03-02"], None), [None, None]);
    assert_eq!(steps(&days, ["2020-02-29", "2020-03-02"], Some(DAY_SECONDS)), [Some(1), Some(2)]);
}

#[test]
fn days_are_those_of_the_zone() {
    for zone in [-11 * HOUR, -6 * HOUR, 19_800, 13 * HOUR] {
        let midnight = |day| StepTime::instant(Time::new(Calendar::Standard, 2020, 1, day, 0).unwrap().plus(-zone));
        let days = TimeAxis::new((1..=3).map(midnight).collect(), zone).unwrap();
        let dates = ["2019-12-31", "2020-01-01", "2020-01-02", "2020-01-03", "2020-01-04"];
        assert_eq!(steps(&days, dates, None), [None, Some(0), Some(1), Some(2), None]);
        assert_eq!(days.select(TimeSelection::parse("2020-01-02").unwrap()), 1..2);
        assert_eq!(named(&["2019", "2020"]).steps_for(&days, None), [Ok(1); 3]);
        assert_eq!(named(&["2020-01-01", "2020-01-02", "2020-01-03"]).steps_for(&days, None), [Ok(0), Ok(1), Ok(2)]);
    }
}

#[test]
fn a_mask_belongs_to_its_own_scene() {
    let days = ["2020-06-01", "2020-06-06", "2020-06-11", "2020-06-16"];
    let moments = ["2020-06-01T10:10:31", "2020-06-06T10:10:29", "2020-06-11T10:10:31", "2020-06-16T10:10:29"];
    for (scenes, masks) in [(days, days), (moments, moments), (days, moments), (moments, days)] {
        let masks = named(&[masks[0], masks[2], masks[3]]);
        assert_eq!(masks.steps_for(&named(&scenes), None), [Ok(0), Err(NoStep::OwnIsMissing), Ok(1), Ok(2)]);
        assert!(masks.steps_for(&named(&scenes), Some(5 * DAY_SECONDS)).iter().all(Result::is_ok));
    }
    let between = named(&["2020-06-01", "2020-06-03", "2020-06-04", "2020-06-17"]);
    assert_eq!(named(&days).steps_for(&between, None), [Ok(0), Ok(0), Ok(1), Err(NoStep::OutOfReach)]);
}

#[test]
fn only_steps_shorter_than_a_day_are_shifted() {
    let hours = stamped(&["2020-01-01T13", "2020-01-01T14", "2020-01-01T15"]);
    let scenes = stamped(&["2020-01-01T22:41:07", "2020-01-06T22:41:09"]);
    let others = [["2020-01-01T12", "2020-01-02T12"], ["2020-01-01", "2020-01-06"], ["2010", "2015"]];
    assert_eq!([&hours, &scenes].map(|axis| axis.part_of_shift(HOUR)), [HOUR; 2]);
    assert_eq!(others.map(|times| stamped(&times).part_of_shift(HOUR)), [0; 3]);
    assert_eq!(hours.moved(10 * HOUR).select(TimeSelection::parse("2020-01-02").unwrap()), 1..3);
}

#[test]
fn a_moment_takes_the_step_that_a_search_of_all_finds() {
    let at = |second: i64| Time::from_seconds(Calendar::Standard, second).unwrap();
    for seed in 0..300 {
        let rng = &mut StdRng::seed_from_u64(seed);
        let (most_length, most_gap) = (rng.random_range(0..9), rng.random_range(0..9));
        let mut all: Vec<(i64, Range<i64>)> = Vec::new();
        let mut start = 0;
        for _ in 0..rng.random_range(2..9) {
            let end = start + rng.random_range(most_length.min(1)..=most_length);
            all.push((rng.random_range(start..end.max(start + 1)), start..end));
            start = end.max(start + 1) + rng.random_range(0..=most_gap);
        }
        let step =
            |(time, period): &(i64, Range<i64>)| StepTime::within(at(*time), &(at(period.start)..at(period.end)));
        let axis = TimeAxis::new(all.iter().map(|given| step(given).unwrap()).collect(), 0).unwrap();

        let mut intervals: Vec<i64> = all.windows(2).map(|pair| pair[1].0 - pair[0].0).collect();
        intervals.sort_unstable();
        let median = (intervals[intervals.len() / 2] + intervals[(intervals.len() - 1) / 2]) / 2;
        let joints = all.windows(2).filter(|pair| pair[0].1.end == pair[1].1.start).count();
        for (second, lag) in (-9..start + 9).flat_map(|second| [None, Some(0), Some(4)].map(|lag| (second, lag))) {
            let has_reach = 2 * joints < intervals.len() && (all[0].0..=all[all.len() - 1].0).contains(&second);
            let reach = lag.unwrap_or(if has_reach { median } else { 0 });
            let distance = |&step: &usize| (all[step].0 - second).abs();
            let nearest = (0..all.len()).min_by_key(distance).filter(|step| distance(step) <= reach);
            let want = all.iter().position(|(_, period)| period.contains(&second)).or(nearest);
            assert_eq!(axis.step_at(at(second).into(), lag), want, "{all:?} at {second} with {lag:?}");
        }
    }
}
