use super::*;

/// The second name's step as `start end`.
fn second(steps: &[StepTime]) -> String {
    format!("{} {}", steps[1].period().start, steps[1].period().end)
}

#[test]
fn the_likeliest_reading_is_the_first_date_that_changes_or_one_within_it() {
    let [year, month, day] = ["2010-01-01 2011-01-01", "2020-06-01 2020-07-01", "2020-06-01 2020-06-02"];
    let noon = "2020-06-01T12:30:00 2020-06-01T12:31:00";
    for (names, want, is_doubted) in [
        (["pop_2000.tif", "pop_2010.tif"], year, false),
        (["pop_2000_100m.tif", "pop_2010_100m.tif"], year, false),
        (["pop_2000_1km.tif", "pop_2010_1km.tif"], year, false),
        (["cover_2001_20210604.tif", "cover_2010_20230630.tif"], year, true),
        (["t_2020-05.tif", "t_2020-06.tif"], month, false),
        (["t202005.tif", "t202006.tif"], month, false),
        (["run_20191231/a_20200531.tif", "run_20191231/a_20200601.tif"], day, false),
        (["2019/a_20191231.tif", "2020/a_20200601.tif"], day, false),
        (["a_2019_20191231.tif", "a_2020_20200601.tif"], day, false),
        (["got_20230102/a_20200531.tif", "got_20230101/a_20200601.tif"], day, true),
        (["chirps-v2.0.2020.05.31.tif", "chirps-v2.0.2020.06.01.tif"], day, false),
        (["M.A2020152.h10v05.061.2020170123456.tif", "M.A2020153.h10v05.061.2020169123456.tif"], day, false),
        (["2019/12/31/a.tif", "2020/6/1/a.tif"], day, false),
        (["n_2020_001.tif", "n_2020_153.tif"], day, false),
        (["a_20200501_20200531.tif", "a_20200601_20200630.tif"], day, true),
        (["a_20200531_02.tif", "a_20200601_02.tif"], day, false),
        (["a_20200531_c202008301200.tif", "a_20200601_c202008271200.tif"], day, true),
        (
            ["LC08_L2SP_044034_20200516_20200830_02_T1/B4.TIF", "LC08_L2SP_044034_20200601_20200824_02_T1/B4.TIF"],
            day,
            false,
        ),
        (["s_20200601T2030.tif", "s_20200601T1230.tif"], noon, false),
        (["s_2020153T0600.tif", "s_2020153T1230.tif"], noon, false),
        (["s_2020-06-01_06:00.tif", "s_2020-06-01_12:30.tif"], noon, false),
        (["s_20200601_0600Z.tif", "s_20200601_1230Z.tif"], noon, false),
        (["g_2020060100.tif", "g_2020060106.tif"], "2020-06-01T06:00:00 2020-06-01T07:00:00", false),
    ] {
        let reading = &of_files(&names)[0];
        assert_eq!((&*second(&reading.steps), reading.doubt.is_some()), (want, is_doubted), "{names:?}");
    }
    for names in [
        ["a_0001", "a_2020"],
        ["a_20200230", "a_20200301"],
        ["a_2020_n", "a_2020_s"],
        ["2019366", "2020366"],
        ["a_20200601_06", "a_20200601_12"],
        ["LC08_L2SP_044034_20190615_20200830_02_T1.TIF", "LC08_L2SP_044035_20190615_20200827_02_T1.TIF"],
    ] {
        assert!(of_files(&names).is_empty(), "{names:?}");
    }
}

#[test]
fn a_format_is_looked_for_in_as_little_of_the_paths_as_gives_dates() {
    let read = |format: &str, paths: &[&str]| by_format(paths, &DateFormat::new(format, Setting::Dates).unwrap());
    for (format, paths, want) in [
        ("%Y", ["/p2023/a_2019.tif", "/p2023/a_2020.tif"], "2020-01-01 2021-01-01"),
        ("%Y", ["/p2023/2019/a.tif", "/p2023/2020/a.tif"], "2020-01-01 2021-01-01"),
        ("%Y", ["p2023/y1699.tif", "p2023/y1700.tif"], "1700-01-01 1701-01-01"),
        ("/%Y/%m.", ["a/2020/05.tif", "a/2020/06.tif"], "2020-06-01 2020-07-01"),
        ("%Y%m", ["a_20200501.tif", "a_20200601.tif"], "2020-06-01 2020-07-01"),
        ("_%Y%m%d_02", ["L_20190615_20200827_02.tif", "L_20190701_20200830_02.tif"], "2020-08-30 2020-08-31"),
    ] {
        assert_eq!(second(&read(format, &paths).unwrap()), want, "{format}");
    }
    assert_eq!(read("_%m_%Y", &["a_01_2020", "a_latest", "a_13_2020"]), Err(vec![1, 2]));
}
