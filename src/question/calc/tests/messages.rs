//! Which results are asked about, and what the user is told.

use std::sync::Arc;

use geo_types::Point;

use super::{numbers, with_calcs};
use crate::model::monitor::Warnings;
use crate::*;

/// One cell, whose value is the number of its step. `hours` count from the start of 2020.
fn series(name: &str, hours: impl Iterator<Item = i64>) -> RasterInput<'static> {
    let start = Time::new(Calendar::Standard, 2020, 1, 1, 0).unwrap();
    let times = Vec::from_iter(hours.map(|hour| start.plus(3600 * hour)));
    let cells = Vec::from_iter(0..times.len() as i16);
    let spec = SeriesSpec::new(RasterSpec::new(1, 1, CellType::I16), times.len() as u64).with_times(times);
    RasterInput::series_array(name, spec, cells)
}

/// Four steps a day, from 10 January to 20 March.
fn rain() -> RasterInput<'static> {
    series("rain", (9 * 24..80 * 24).step_by(6))
}

fn warnings(question: Question) -> Vec<String> {
    let warnings = Arc::new(Warnings::default());
    numbers(question.open_options(OpenOptions::new().observer(warnings.clone()))).unwrap();
    std::mem::take(&mut warnings.0.lock().unwrap())
}

#[test]
fn one_warning_names_the_summed_periods_of_which_the_series_lacks_part() {
    let both = Some("the months that start on 2020-01-01 and 2020-03-01");
    let march = Some("the month that starts on 2020-03-01");
    for (calc, time, per, wanted) in [
        ("x = monthly_sum(rain)", None, None, both),
        ("x = monthly_count(rain) + monthly_sum(daily_mean(rain))", None, None, both),
        ("x = monthly_mean(rain)", None, None, None),
        ("x = daily_sum(rain)", None, None, None),
        ("x = overall_sum(rain)", None, None, None),
        // The user has left the rest of January out.
        ("x = monthly_sum(rain)", Some("2020-01-15..2020-02-10"), None, None),
        ("x = monthly_sum(daily_max(rain))", Some("2020-01-15.."), None, march),
        ("x = rain * 1000", None, Some(Per::Month), both),
        ("x = rain * 1000", Some("2020-01-15.."), Some(Per::Month), march),
        ("x = daily_sum(rain)", Some("2020-01-15.."), Some(Per::Month), march),
    ] {
        let told = warnings(with_calcs(Question::zonal([Stat::Sum]).raster(rain()).time(time).per(per), &[calc]));
        let is_right = wanted.map_or(told.is_empty(), |words| told.len() == 1 && told[0].contains(words));
        assert!(is_right, "{calc} at {time:?}: {told:?}");
    }
    let with_gap = series("rain", (0..72).filter(|&hour| hour != 30));
    let told = warnings(with_calcs(Question::zonal([Stat::Sum]).raster(with_gap), &["x = daily_sum(rain)"]));
    assert!(told.len() == 1 && told[0].contains("the day that starts on 2020-01-02"), "{told:?}");
}

#[test]
fn a_warning_counts_the_windows_that_run_off_the_series() {
    let ask = |window: &str| {
        let dates = ["2020-01-12", "2020-01-13", "2020-03-21", "2020-03-22", "2021-01-01"];
        let survey =
            |date: &str| Feature::new(Point::new(0.5, 0.5)).with_attributes(vec![Attribute::Text(date.into())]);
        let surveys = VectorInput::features("surveys", [Field::new("date", FieldType::Date)], dates.map(survey));
        Question::zonal([Stat::Steps]).raster(rain()).vector(surveys).at("date").window(window)
    };
    let steps = |window: &str| Vec::from_iter(numbers(ask(window)).unwrap().1.iter().map(|row| row[1]));
    assert_eq!(steps("-3d..-1d"), [8.0, 12.0, 12.0, 8.0, 0.0]);
    assert_eq!(steps("-12h..0h"), [3.0, 3.0, 2.0, 0.0, 0.0]);
    let told = warnings(ask("-3d..-1d"));
    assert!(told.len() == 1 && told[0].contains("the windows of 3 features run off"), "{told:?}");
}

#[test]
fn the_values_are_the_results_that_serve_nothing_else() {
    let other = || series("other", 0..3);
    for (calcs, has_other, wanted) in [
        (&["a = rain * 2", "b = a + 1", "c = a + 2", "hot = rain > 1"][..], true, &["b", "c"][..]),
        (&["a = rain * 2", "a = rain * 3", "hot = rain > 1"], false, &["a"]),
        (&["a = rain * 2", "b = a - 273", "hot = b > 30"], false, &["b"]),
        (&["bits = rain >> 3", "hot = bits == 0"], true, &["other"]),
        (&["hot = rain > 1"], false, &["rain"]),
    ] {
        let question = has_other.then(other).into_iter().fold(Question::features().raster(rain()), Question::raster);
        let layers = with_calcs(question, calcs).only("hot", "1").unwrap().layers().unwrap();
        assert_eq!(layers.names().unwrap(), wanted, "{calcs:?}");
    }
}

#[test]
fn a_function_over_time_needs_a_chosen_step_where_there_are_rows() {
    let ask = |calc: &str| {
        let years = series("people", [0, 366 * 24].into_iter());
        numbers(with_calcs(Question::zonal([Stat::Sum]).raster(rain()).raster(years).time("2020-02"), &[calc]))
    };
    assert_eq!(ask("x = rain * people").unwrap().1.len(), 29 * 4);
    assert_eq!(ask("x = overall_count(people)").unwrap().1.len(), 0);
    let refusal = ask("x = rain * overall_count(people)").unwrap_err().to_string();
    assert!(refusal.contains("chooses no step of \"people\""), "{refusal}");
}

#[test]
fn results_may_be_made_from_each_other_up_to_a_limit() {
    for link in ["x = x + 1", "x = daily_max(x)"] {
        let ask = |links: usize| {
            let question = Question::zonal([Stat::Count]).raster(series("x", 0..3)).threads(2);
            numbers(with_calcs(question, &vec![link; links]))
        };
        assert_eq!(ask(63).unwrap().1[0][1], 1.0);
        assert!(ask(65).unwrap_err().to_string().contains("a chain of 64"));
    }
}
