//! The names of well-known products, as their makers define them.

use std::sync::LazyLock;

use self::Lasts::*;
use super::DatedNames;
use crate::model::date_format::{DateFormat, Search};
use crate::model::message::message;
use crate::model::step_time::StepTime;
use crate::model::time::{Calendar, DAY_SECONDS, Period};

const HALF_HOUR: i64 = 1800;

/// How long a file's step lasts, from the date in its name.
#[derive(Clone, Copy)]
enum Lasts {
    AsWritten,
    Seconds(i64),
    Days(i64),
    /// So many days, but the year's last step ends with the year.
    DaysOfYear(i64),
    /// From the start of the date's month.
    Months(i64),
    /// The date's calendar year.
    Year,
    /// To the end of a second date in this format, which follows at once.
    Through(&'static str),
    /// A digit follows the month, and counts its dekads or its pentads.
    PartOfMonth,
    /// So many half hours, of which the name gives the last.
    HalfHoursUpTo(i64),
}

/// The first row that fits a name reads it. `#` is a digit, `?` any character, and `{a,b}` either.
#[rustfmt::skip]
const PRODUCTS: &[(&str, Lasts)] = &[
    // Landsat: the scenes and tiles of the collections, Earth Engine's scenes, and the older scene identifiers
    ("L?0#_{????_,??_,}######_%Y%m%d", AsWritten),
    ("L{C,O,T,E,M}#######%Y%j???##", AsWritten),
    // Sentinel-2: products, the bands in them, and Earth Search's scenes
    ("S2?_MSIL??_%Y%m%dT%H%M%S", AsWritten),
    ("S2?_OPER_*_V%Y%m%dT%H%M%S", AsWritten),
    ("T##???_%Y%m%dT%H%M%S", AsWritten),
    ("S2?_{##,#}???_%Y%m%d_", AsWritten),
    // HLS
    ("HLS.?30.T?????.%Y%jT%H%M%S", AsWritten),
    // MODIS and VIIRS from NASA or AppEEARS, whose code tells the days of a composite
    ("MCD15A3*{.A,_doy}%Y%j", DaysOfYear(4)),
    ("{M?D,VNP,VJ#}{09A1,09Q1,09H1,10A2,10C2,11A2,11B2,11C2,14A2,15A2,16A2,17A2,21A2}*{.A,_doy}%Y%j", DaysOfYear(8)),
    ("{M?D,VNP,VJ#}{13Q1,13A1,13A2,13C1}*{.A,_doy}%Y%j", Days(16)),
    ("{M?D,VNP,VJ#}{08_M3,10CM,11B3,11C3,13A3,13C2,46A3,64A1}*{.A,_doy}%Y%j", Months(1)),
    ("{M?D,VNP,VJ#}{12C1,12Q1,12Q2,16A3,17A3,22Q2,44B,44W,46A4}*{.A,_doy}%Y%j", Year),
    ("{M?D,VNP,VJ#}##*.A%Y%j.%H%M.", AsWritten),
    ("{M?D,VNP,VJ#}##*.A%Y%j", AsWritten),
    // VIIRS night lights from the Earth Observation Group
    ("SVDNB_*_%Y%m%d-", Through("%Y%m%d")),
    ("SVDNB_*_d%Y%m%d", AsWritten),
    ("VNL_*_%Y%m-", Through("%Y%m")),
    ("VNL_*%Y_global", AsWritten),
    // DMSP night lights, by satellite
    ("F1{0,2,4,5,6,8}_%Y%m%d{-,_}", Through("%Y%m%d")),
    ("F1{0,2,4,5,6,8}%Y", AsWritten),
    // NLCD
    ("{nlcd_,nlcd_tcc_*_,Annual_NLCD_*_}%Y{_,.}", AsWritten),
    // CHIRPS: dekads or pentads, days, two or three months, and one
    ("chirp{s,}-v#.#*.%Y.%m.", PartOfMonth),
    ("chirp{s,}-v#.#*.%Y.%m.%d.", AsWritten),
    ("chirp{s,}-v#.#*.%Y.%m##.", Months(2)),
    ("chirp{s,}-v#.#*.%Y.%m####.", Months(3)),
    ("chirp{s,}-v#.#*.%Y.%m.", AsWritten),
    // CHELSA: days, and months in either order
    ("CHELSA*_{%d_%m_%Y,%m_%Y,%Y_%m}_V", AsWritten),
    // IMERG: totals up to a half hour, half hours, days and months
    ("3B-HHR*.%Y%m%d-S%H%M%S*.3hr.", HalfHoursUpTo(6)),
    ("3B-HHR*.%Y%m%d-S%H%M%S*.1day.", HalfHoursUpTo(48)),
    ("3B-HHR*.%Y%m%d-S%H%M%S*.3day.", HalfHoursUpTo(3 * 48)),
    ("3B-HHR*.%Y%m%d-S%H%M%S*.7day.", HalfHoursUpTo(7 * 48)),
    ("3B-HHR*.%Y%m%d-S%H%M%S", Seconds(HALF_HOUR)),
    ("3B-DAY*.%Y%m%d", AsWritten),
    ("3B-MO*.%Y%m%d", Months(1)),
];

static FORMATS: LazyLock<Vec<(DateFormat, Lasts)>> = LazyLock::new(|| {
    let all = PRODUCTS.iter().flat_map(|&(row, lasts)| alternatives(row).into_iter().map(move |text| (text, lasts)));
    all.filter_map(|(text, lasts)| Some((DateFormat::of_product(&text)?, lasts))).collect()
});

/// `a{b,c}` gives `ab` and `ac`.
fn alternatives(row: &str) -> Vec<String> {
    let Some((start, (choices, end))) =
        row.split_once('{').and_then(|(start, rest)| Some((start, rest.split_once('}')?)))
    else {
        return vec![row.into()];
    };
    choices.split(',').flat_map(|choice| alternatives(&format!("{start}{choice}{end}"))).collect()
}

/// What one name says.
#[derive(Clone, Copy)]
enum Named {
    Step(StepTime),
    /// The month, and the number of the part from 1.
    PartOf(StepTime, i64),
}

/// The dates, if each of `names` is a product's. `paths` are those of their files.
pub(super) fn reading(names: &[&str], paths: &[&str]) -> Option<DatedNames> {
    let read = |name: &&str| {
        FORMATS.iter().find_map(|(format, lasts)| {
            let (date, rest) = format.find(name, Search::Strict)?;
            lasts.from(date, rest)
        })
    };
    let named: Vec<Named> = names.iter().map(read).collect::<Option<_>>()?;

    // CHIRPS names its dekads and its pentads alike. Only pentads have a number above 3.
    let parts =
        || named.iter().filter_map(|&it| if let Named::PartOf(month, part) = it { Some((month, part)) } else { None });
    let says = |word: &str| paths.iter().all(|path| path.to_ascii_lowercase().contains(word));
    let are_pentads = parts().any(|(_, part)| part > 3) || (says("pentad") && !says("dekad"));
    let is_one_month = parts().next().is_some_and(|(first, _)| parts().all(|(month, _)| month == first));
    let doubt = (is_one_month && !are_pentads && !says("dekad"))
        .then(|| message!["it is taken as a dekad of CHIRPS; if it is a pentad, keep it in a folder named pentads"]);
    let step = |named: &Named| match *named {
        Named::Step(step) => step,
        Named::PartOf(month, part) => part_of_month(month, part, if are_pentads { 5 } else { 10 }),
    };
    Some(DatedNames { steps: named.iter().map(step).collect(), is_unmistakable: true, doubt })
}

/// The last part takes all that is left of the month.
fn part_of_month(month: StepTime, part: i64, days: i64) -> StepTime {
    let before = (part - 1) * days * DAY_SECONDS;
    StepTime::lasting(
        month.time.plus(before),
        if part * days == 30 { month.length() - before } else { days * DAY_SECONDS },
    )
}

impl Lasts {
    /// `rest` is what follows the format in the name.
    fn from(self, date: Period, rest: &str) -> Option<Named> {
        let written = date.step(Calendar::Standard)?;
        let start = written.time;
        let year = date.widened(1).step(Calendar::Standard)?.period();
        let until = |end| StepTime::within(start, &(start..end));
        Some(Named::Step(match self {
            AsWritten => written,
            Seconds(seconds) => StepTime::lasting(start, seconds),
            Days(days) => StepTime::lasting(start, days * DAY_SECONDS),
            DaysOfYear(days) => until(start.plus(days * DAY_SECONDS).min(year.end))?,
            Months(months) => StepTime::within(start, &(start.month_start(0)?..start.month_start(months)?))?,
            Year => StepTime::within(start, &year)?,
            Through(format) => {
                until(DateFormat::of_product(format)?.read(rest)?.0.step(Calendar::Standard)?.period().end)?
            }
            HalfHoursUpTo(count) => StepTime::lasting(start.plus((1 - count) * HALF_HOUR), count * HALF_HOUR),
            PartOfMonth => {
                let &[digit @ b'1'..=b'6', b'.', ..] = rest.as_bytes() else { return None };
                return Some(Named::PartOf(written, i64::from(digit - b'0')));
            }
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A name of each row's, with the start and the end of its step.
    const NAMES: &[(&str, &str)] = &[
        ("LC08_L2SP_044034_20190615_20200830_02_T1_SR_B4.TIF", "2019-06-15 2019-06-16"),
        ("LE07_CU_002008_20010203_20210428_02_SR_B1.TIF", "2001-02-03 2001-02-04"),
        ("ndvi_LC09_201010_20220615.tif", "2022-06-15 2022-06-16"),
        ("LC80440342019166LGN00_B4.TIF", "2019-06-15 2019-06-16"),
        ("S2A_MSIL2A_20240601T101031_N0510_R022_T32UQD_20240602T161000.tif", "2024-06-01T10:10:31 2024-06-01T10:10:32"),
        (
            "S2A_OPER_PRD_MSIL1C_PDMC_20160607T050846_R051_V20160605T104026.tif",
            "2016-06-05T10:40:26 2016-06-05T10:40:27",
        ),
        ("T32UQD_20240601T101031_B04_10m.tif", "2024-06-01T10:10:31 2024-06-01T10:10:32"),
        ("S2B_32UQD_20240601_0_L2A_B04.tif", "2024-06-01 2024-06-02"),
        ("HLS.S30.T10SEG.2020153T184919.v2.0.B04.tif", "2020-06-01T18:49:19 2020-06-01T18:49:20"),
        ("MCD15A3H.A2020005.h10v05.061.2020330123456.tif", "2020-01-05 2020-01-09"),
        ("MOD09A1.A2020361.h10v05.061.2021006123456.tif", "2020-12-26 2021-01-01"),
        ("MYD13Q1.A2020361.h10v05.061.2021012123456.tif", "2020-12-26 2021-01-11"),
        ("MOD13Q1.061__250m_16_days_NDVI_doy2020017_aid0001.tif", "2020-01-17 2020-02-02"),
        ("VNP46A3.A2020032.h10v05.001.2021125123456.tif", "2020-02-01 2020-03-01"),
        ("MCD12Q1.A2019001.h10v05.061.2022169123456.tif", "2019-01-01 2020-01-01"),
        ("MOD04_L2.A2020153.1030.061.2020154123456.tif", "2020-06-01T10:30:00 2020-06-01T10:31:00"),
        ("MOD11A1.A2020153.h10v05.061.2020340123456.tif", "2020-06-01 2020-06-02"),
        ("SVDNB_npp_20200201-20200229_75N060E_vcmcfg_v10_c202003021200.avg_rade9h.tif", "2020-02-01 2020-03-01"),
        ("SVDNB_npp_d20200201.rade9d.tif", "2020-02-01 2020-02-02"),
        ("VNL_v21_npp_201204-201303_global_vcmcfg_c202205302300.average.dat.tif", "2012-04-01 2013-04-01"),
        ("VNL_v2_npp_2020_global_vcmslcfg_c202102150000.average_masked.tif", "2020-01-01 2021-01-01"),
        ("F16_20100111-20101209_rad_v4.avg_vis.tif", "2010-01-11 2010-12-10"),
        ("F182010.v4c_web.stable_lights.avg_vis.tif", "2010-01-01 2011-01-01"),
        ("nlcd_2019_land_cover_l48_20210604.tif", "2019-01-01 2020-01-01"),
        ("Annual_NLCD_LndCov_1985_CU_C1V0.tif", "1985-01-01 1986-01-01"),
        ("chirps-v2.0.2020.02.3.tif.gz", "2020-02-21 2020-03-01"),
        ("chirps-v2.0.2020.02.6.tif", "2020-02-26 2020-03-01"),
        ("chirps-v3.0.rnl.2020.02.03.tif", "2020-02-03 2020-02-04"),
        ("chirps-v2.0.2020.1201.tiff", "2020-12-01 2021-02-01"),
        ("chirps-v2.0.2020.010203.tiff", "2020-01-01 2020-04-01"),
        ("chirps-v2.0.2020.02.tif", "2020-02-01 2020-03-01"),
        ("CHELSA_tas_02_03_1981_V.2.1.tif", "1981-03-02 1981-03-03"),
        ("CHELSA_pet_penman_02_1981_V.2.1.tif", "1981-02-01 1981-03-01"),
        ("CHELSAcruts_prec_2_1901_V.1.0.tif", "1901-02-01 1901-03-01"),
        ("CHELSA_prec_1979_02_V1.2.1.tif", "1979-02-01 1979-03-01"),
        ("3B-HHR-L.MS.MRG.3IMERG.20240115-S023000-E025959.0150.V07B.3hr.tif", "2024-01-15 2024-01-15T03:00:00"),
        ("3B-HHR-L.MS.MRG.3IMERG.20240115-S233000-E235959.1410.V07B.1day.tif", "2024-01-15 2024-01-16"),
        ("3B-HHR-L.MS.MRG.3IMERG.20240115-S233000-E235959.1410.V07B.3day.tif", "2024-01-13 2024-01-16"),
        ("3B-HHR-L.MS.MRG.3IMERG.20240115-S233000-E235959.1410.V07B.7day.tif", "2024-01-09 2024-01-16"),
        ("3B-HHR.MS.MRG.3IMERG.20240115-S003000-E005959.0030.V07B.tif", "2024-01-15T00:30:00 2024-01-15T01:00:00"),
        ("3B-DAY-GIS.MS.MRG.3IMERG.20240115-S000000-E235959.0420.V07B.tif", "2024-01-15 2024-01-16"),
        ("3B-MO.MS.MRG.3IMERG.20240201-S000000-E235959.02.V07B.tif", "2024-02-01 2024-03-01"),
    ];

    fn periods(paths: &[&str]) -> Option<Vec<String>> {
        let text = |step: &StepTime| format!("{} {}", step.period().start, step.period().end);
        Some(reading(paths, paths)?.steps.iter().map(text).collect())
    }

    #[test]
    fn each_product_is_read_as_its_maker_defines_it() {
        for (name, period) in NAMES {
            assert_eq!(periods(&[name]), Some(vec![period.to_string()]), "{name}");
        }
        for (row, _) in PRODUCTS {
            let formats: Vec<_> = alternatives(row).iter().map(|text| DateFormat::of_product(text).unwrap()).collect();
            let fits = |name: &str| formats.iter().any(|format| format.find(name, Search::Strict).is_some());
            assert!(NAMES.iter().any(|(name, _)| fits(name)), "no name tries {row}");
        }
        for name in ["f202001.tif", "ref182010.tif", "CHELSA_pr_01_1981-2010_V.2.1.tif", "rain_2020.01.2.tif"] {
            assert_eq!(periods(&[name]), None, "{name}");
        }
    }

    #[test]
    fn the_other_files_or_the_folder_tell_pentads_from_dekads() {
        let second = "chirps-v2.0.2020.01.2.tif";
        for (paths, period, is_a_guess) in [
            (&[second, "chirps-v2.0.2020.01.4.tif"][..], "2020-01-06 2020-01-11", false),
            (&["global_pentad/tifs/chirps-v2.0.2020.01.2.tif"], "2020-01-06 2020-01-11", false),
            (&[second, "chirps-v2.0.2020.02.1.tif"], "2020-01-11 2020-01-21", false),
            (&[second], "2020-01-11 2020-01-21", true),
        ] {
            assert_eq!(periods(paths).unwrap()[0], period);
            assert_eq!(reading(paths, paths).unwrap().doubt.is_some(), is_a_guess);
        }
    }
}
