//! Where points go.

use super::super::{Reprojection, from_geokeys, same, to_geokeys, to_wkt};
use super::*;

/// A CRS, a place on WGS 84, and where PROJ 9.5 puts it without grids.
#[rustfmt::skip]
const PLACES: &[(&str, [f64; 2], [f64; 2])] = &[
    ("EPSG:27700", [-3.2, 52.5], [318_636.48, 289_799.02]),
    ("EPSG:28992", [5.1, 52.1], [135_321.22, 456_900.43]),
    ("EPSG:2056", [8.5, 47.4], [2_680_120.18, 1_250_450.28]),
    ("EPSG:26717", [-80.5, 35.5], [545_329.35, 3_928_398.24]),
    ("EPSG:2964", [-150.0, 62.0], [685_305.51, 4_404_021.71]),
    ("EPSG:2263", [-73.9, 40.7], [1_011_978.08, 194_321.17]),
    ("EPSG:27572", [2.0, 47.0], [574_407.68, 2_222_291.96]),
    ("EPSG:4807", [2.0, 47.0], [-0.3739087, 52.222284]),
    ("EPSG:31251", [10.5, 47.2], [12_652.16, 229_025.65]),
    ("EPSG:2053", [28.5, -26.0], [50_059.25, 2_876_930.33]),
    ("EPSG:5514", [15.0, 50.0], [-703_011.88, -1_058_147.27]),
    ("EPSG:5513", [15.0, 50.0], [1_058_147.27, 703_011.88]),
    ("EPSG:3413", [-40.0, 72.0], [171_299.44, -1_957_961.57]),
    ("EPSG:3031", [100.0, -75.0], [1_613_886.44, -284_571.72]),
    ("EPSG:5041", [30.0, 86.0], [2_222_134.21, 1_615_252.25]),
    ("EPSG:3078", [-85.0, 44.0], [580_017.66, 383_669.84]),
    ("EPSG:29873", [116.0, 5.0], [700_674.05, 553_936.26]),
    ("EPSG:3857", [10.0, 60.0], [1_113_194.91, 8_399_737.89]),
    ("EPSG:3395", [10.0, 60.0], [1_113_194.91, 8_362_698.55]),
    ("EPSG:3035", [20.0, 45.0], [5_108_146.57, 2_484_861.2]),
    ("EPSG:9311", [-90.0, 40.0], [850_053.7, -504_361.24]),
    ("EPSG:27200", [175.0, -38.0], [2_685_820.14, 6_353_967.67]),
    ("EPSG:6247", [-74.0, 4.6], [108_607.68, 100_418.79]),
    ("EPSG:6933", [100.0, 40.0], [9_648_628.03, 4_707_084.17]),
    ("EPSG:8857", [100.0, 40.0], [8_497_498.31, 4_921_020.06]),
    ("EPSG:5171", [129.0, 36.0], [199_943.57, 277_736.74]),
    ("EPSG:7855", [145.0, -38.0], [324_396.63, 5_792_297.63]),
    ("EPSG:27703", [100.0, 40.0], [4_854_102.42, 4_053_917.07]),
    ("ESRI:54009", [100.0, 40.0], [8_492_765.18, 4_789_399.15]),
    ("ESRI:54008", [100.0, 40.0], [8_539_385.7, 4_429_529.03]),
    ("ESRI:54052", [-70.0, -50.0], [-7_439_802.63, -5_536_683.82]),
    ("ESRI:54012", [100.0, 40.0], [8_487_928.43, 5_010_105.46]),
    ("ESRI:54042", [100.0, 40.0], [8_083_763.54, 4_713_362.73]),
    ("ESRI:54077", [100.0, 40.0], [8_941_045.06, 4_501_295.58]),
    ("ESRI:102003", [-90.0, 40.0], [507_398.54, 296_214.14]),
    ("+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +lon_0=18 +R=6371229", [5.0, 45.0], [-9.1870486, -4.9423684]),
];

#[test]
fn places_go_where_proj_puts_them_and_come_back() {
    for &(crs, place, want) in PLACES {
        assert_near(moved(WGS84, crs, place), want, if want[0].abs() < 400.0 { 1e-6 } else { 0.05 }, crs);
        assert_near(moved(crs, WGS84, want), place, 1e-6, crs);
    }
}

#[test]
fn what_is_written_reads_back_as_the_same_crs() {
    for &(crs, ..) in PLACES {
        let wkt = to_wkt(crs).unwrap();
        // Without its codes and with another false origin, the text has to speak for itself.
        let own = wkt.replace("AUTHORITY", "REMARK").replace("\"false_northing\",", "\"false_northing\",0.5,");
        for definition in [crs, &wkt, if wkt.contains("Krovak") { crs } else { &own }] {
            let back = from_geokeys(&to_geokeys(definition).unwrap()).unwrap();
            assert!(same(definition, &back), "{definition}\n{back}");
        }
        assert!(same(crs, &wkt.replace("AUTHORITY", "REMARK")), "{wkt}");
    }
}

#[test]
fn esri_names_keep_the_datum_shift() {
    assert_near(moved(WGS84, ESRI_BRITISH, PLACES[0].1), PLACES[0].2, 0.05, "British National Grid");
    assert_eq!(warnings(WGS84, ESRI_BRITISH), [""; 0]);
}

#[test]
fn a_stated_shift_is_used() {
    let crs = "+proj=longlat +ellps=WGS84 +towgs84=0,111.319,0";
    assert_near(moved(crs, WGS84, [0.0, 0.0]), [0.001, 0.0], 1e-8, crs);
}

#[test]
fn one_datum_on_both_sides_is_not_shifted() {
    assert_near(moved("EPSG:4277", ESRI_BRITISH, [-2.0, 49.0]), [400_000.0, -100_000.0], 1e-4, "the true origin");
    assert_eq!(warnings("EPSG:4267", "EPSG:26717"), [""; 0]);
}

#[test]
fn unknown_and_coarse_shifts_are_warned_of() {
    let unknown = ESRI_BRITISH.replace("OSGB_1936", "Atlantis");
    assert!(warnings(&unknown, WGS84)[0].contains("no shift is known for the datum \"D_Atlantis\""));
    assert!(warnings("EPSG:4267", WGS84)[0].contains("good to about"));
    for harmless in ["+proj=sinu +R=6371007.181", "+proj=utm +zone=3 +ellps=GRS80", "EPSG:3411", "EPSG:4490"] {
        assert_eq!(warnings(harmless, WGS84), [""; 0]);
    }
}

#[test]
fn shifts_by_way_of_another_datum_and_by_offsets_agree_with_proj() {
    for (crs, place, in_wgs84) in [
        ("EPSG:4745", [13.7, 51.0], [13.6982360, 50.9987721]),
        ("EPSG:4746", [11.0, 50.9], [10.9986503, 50.8987626]),
        ("EPSG:4120", [23.7, 38.0], [23.7017722, 38.0009714]),
        ("EPSG:4815", [0.1, 38.0], [23.8181132, 38.0009698]),
        ("EPSG:4600", [-63.05, 18.2], [-63.0487778, 18.1950000]),
    ] {
        assert_near(moved(crs, WGS84, place), in_wgs84, 3e-7, crs);
        assert_near(moved(WGS84, crs, in_wgs84), place, 3e-7, crs);
    }
}

#[test]
fn a_shift_that_is_borrowed_from_another_region_is_warned_of() {
    let is_warned = |from: &str, to: &str, place: [f64; 2]| {
        let warnings = std::sync::Arc::new(Warnings::default());
        moved_by(&Reprojection::new(from, to, &Monitor::new(warnings.clone())).unwrap(), place);
        warnings.0.lock().unwrap().concat().contains("nearest region")
    };
    // Kalianpur 1937 has a shift for Bangladesh alone.
    assert!(is_warned("EPSG:4144", WGS84, [77.0, 28.0]));
    assert!(is_warned(WGS84, "EPSG:4144", [77.0, 28.0]));
    assert!(!is_warned("EPSG:4144", WGS84, [90.0, 24.0]));
    assert!(!is_warned("EPSG:4258", WGS84, [77.0, 28.0]));
}

#[test]
fn a_sphere_keeps_latitudes() {
    assert_eq!(moved("+proj=longlat +R=6371000 +towgs84=0,0,0", WGS84, [10.0, 45.0]), Some([10.0, 45.0]));
}

#[test]
fn belgiums_variant_of_lambert_agrees_with_its_successor() {
    assert_near(moved("EPSG:31300", "EPSG:31370", [250_000.0, 150_000.0]), [250_000.0, 150_000.0], 0.1, "Lambert 72");
}

#[test]
fn points_off_the_map_have_no_place() {
    for (crs, place) in [
        ("EPSG:32633", [100.0, 1.0]),
        ("EPSG:32633", [-165.0, 1.0]),
        ("EPSG:32633", [15.0, 91.0]),
        ("EPSG:32633", [f64::NAN, 0.0]),
        ("EPSG:3857", [0.0, -90.0]),
        ("EPSG:3413", [0.0, -90.0]),
        ("EPSG:27200", [0.0, 50.0]),
        ("EPSG:2056", [-170.0, 40.0]),
        ("+proj=geos +h=35786023 +datum=WGS84", [120.0, 0.0]),
        ("+proj=geos +h=35786023 +R=6371000", [120.0, 0.0]),
    ] {
        assert_eq!(moved(WGS84, crs, place), None, "{crs} {place:?}");
    }
    for (crs, point) in [("ESRI:54008", [1.9e7, 8e6]), ("ESRI:54052", [-4.4e6, 8e6]), ("EPSG:32633", [5e5, 9e7])] {
        assert_eq!(moved(crs, WGS84, point), None, "{crs} {point:?}");
    }
}

#[test]
fn the_antimeridian_keeps_its_side() {
    for crs in ["EPSG:3857", "ESRI:54009", "ESRI:54030", "ESRI:54008", "EPSG:8857", "EPSG:4322"] {
        for place in [[-180.0, -39.0], [180.0, -29.0]] {
            assert_near(moved(crs, WGS84, moved(WGS84, crs, place).unwrap()), place, 1e-4, crs);
        }
    }
    assert_near(moved(WGS84, "EPSG:4267", [280.0, 35.0]), [280.0, 35.0], 0.01, "0..360");
}

#[test]
fn what_cannot_be_handled_is_named_unless_both_sides_have_it() {
    assert!(refusal("EPSG:1234").contains("EPSG:1234"));
    assert!(refusal("EPSG:4978").contains("EPSG:4978"));
    assert!(refusal("+proj=bonne +lat_1=10").contains("bonne"));
    assert!(refusal("+proj=tmerc +geoc").contains("+geoc"));
    assert!(refusal("+proj=longlat +R=3396190").contains("planet"));
    assert!(refusal(&ESRI_BRITISH.replace("Scale_Factor", "Skew")).contains("skew"));
    assert_eq!(moved("EPSG:1234", "urn:ogc:def:crs:EPSG::1234", [1.0, 2.0]), Some([1.0, 2.0]));
}

#[test]
fn threads_can_share_a_reprojection() {
    let reprojection = Reprojection::new(WGS84, PLACES[0].0, &Monitor::default()).unwrap();
    let moved = std::thread::scope(|scope| scope.spawn(|| moved_by(&reprojection, PLACES[0].1)).join().unwrap());
    assert_near(moved, PLACES[0].2, 0.05, "on a thread");
}
