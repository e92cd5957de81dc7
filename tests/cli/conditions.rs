//! `--where` on dates and times.

use crate::{Folder, text};

/// The fids that pass, or the message of a refusal.
fn passing(times: [&str; 4], condition: &str) -> String {
    let folder = Folder::new();
    let rows = times.map(|time| format!("5,15,\"{time}\",2020-06-02\n"));
    folder.write("visits.csv", format!("x,y,t,due\n{}", rows.concat()));
    let mut command = folder.command(env!("CARGO_BIN_EXE_k2"), "join --raster dem.asc --vector visits.csv --where");
    let output = command.arg(condition).output().unwrap();
    let fids: String = text(&output.stdout).lines().skip(1).map(|row| &row[..1]).collect();
    if output.status.success() { fids } else { text(&output.stderr) }
}

#[test]
fn times_are_compared_as_times_however_they_are_spelled() {
    let spellings = [
        ["2020-06-01T08:00:00", "2020-06-01T18:00:00.000Z", "2020-06-02T00:00:00", "2020-06-23T09:30:00"],
        ["2020/6/1 10:00+0200", "1 Jun 2020 6:00 pm", "2020-06-02", "June 23, 2020 9:30"],
        ["01/06/2020 08:00", "01/06/2020 18:00", "02/06/2020", "23/06/2020 09:30"],
        ["6/1/2020 8:00", "6/1/2020 18:00", "6/2/2020", "6/23/2020 9:30"],
    ];
    for (condition, expected) in [
        ("t > '2020-06-01 12:00:00'", "123"),
        ("t = '2020-06-01T20:00+02:00' OR t = '2 June 2020'", "12"),
        ("t BETWEEN '2020-06-01T08:00:00.001' AND '20200602' -- it's inclusive", "12"),
        ("t IN ('2020-06-02 00:00', '2020-06-01 08:00', 'never')", "02"),
        ("t >= '2020-06' AND t < due", "01"),
        ("date(t) = '2020-06-01'", "01"),
        ("datetime(t, '+6 hours') >= '2020-06-02T00:00:00'", "123"),
        ("time(t) < '9:00' AND strftime('%Y', t) = '2020'", "02"),
        ("julianday(t) - julianday(due) > 20", "3"),
    ] {
        for times in spellings {
            assert_eq!(passing(times, condition), expected, "{condition} on {times:?}");
        }
    }
}

#[test]
fn text_is_still_seen_as_it_is_written_and_a_doubtful_date_is_refused() {
    let times = ["01/06/2020", "02/06/2020", "", "02/07/2020"];
    assert_eq!(passing(times, "t LIKE '02/%' OR t = '01/06/2020'"), "013");
    assert_eq!(passing(times, "t > '15/06/2020'"), "3");
    assert!(passing(times, "t > '2020-06-15'").contains("whether \"01/06/2020\" has its day or its month first"));
}
