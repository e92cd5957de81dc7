use super::{assert_refused, bands, gzipped, put, zipped};
use crate::model::cells::Value;

fn heights() -> Vec<u8> {
    let mut bytes = vec![0; 1201 * 1201 * 2];
    bytes[1201 * 1200 * 2..][..2].copy_from_slice(&(-300i16).to_be_bytes());
    bytes
}

#[test]
fn a_tile_lies_where_its_name_says_however_it_is_packed() {
    let folder = tempfile::tempdir().unwrap();
    let zip = zipped(&[("srtm/s10w110.HGT", &heights())]);
    for (name, bytes) in [("S10W110.hgt", heights()), ("S10W110.hgt.zip", zip), ("S10W110.hgt.gz", gzipped(&heights()))]
    {
        let mut tile = bands(&put(&folder, name, bytes)).remove(0);
        let (spec, step) = (tile.source.spec().clone(), 1.0 / 1200.0);
        assert_eq!(spec.transform, [-110.0 - step / 2.0, step, 0.0, -9.0 + step / 2.0, 0.0, -step]);
        assert_eq!((tile.stem.as_str(), spec.nodata), ("S10W110", Some(Value::Int(-32768))));
        assert_eq!(tile.source.read_rows(1200, 1).unwrap().cells.get(0), Some(Value::Int(-300)));
    }
}

#[test]
fn a_wrong_name_or_size_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    assert_refused(&put(&folder, "tile.hgt", heights()), "name it after its corner");
    assert_refused(&put(&folder, "N00E000.hgt", [0; 10]), "no SRTM tile has 10 bytes");
}

#[test]
fn an_archive_is_unpacked_no_further_than_it_claims() {
    let folder = tempfile::tempdir().unwrap();
    let mut bytes = gzipped(&heights().repeat(2));
    bytes.extend((heights().len() as u32).to_le_bytes());
    assert_refused(&put(&folder, "N00E000.hgt.gz", bytes), "does not unpack to the 2884802 bytes");
}
