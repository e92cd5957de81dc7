//! Look-ups in the tables of EPSG and Esri facts that `generate.py` writes.

use std::num::NonZeroUsize;
use std::sync::{LazyLock, Mutex};

use lru::LruCache;

use super::terms::{Ellipsoid, same_unit, simplified};

pub(super) const COMPOUNDS: &str = include_str!("compounds.tsv");
pub(super) const DATUMS: &str = include_str!("datums.tsv");
const ELLIPSOIDS: &str = include_str!("ellipsoids.tsv");
const MERIDIANS: &str = include_str!("meridians.tsv");
pub(super) const PROJECTIONS: &str = include_str!("projections.tsv");
pub(super) const SHIFTS: &str = include_str!("shifts.tsv");
pub(super) const SYSTEMS: &str = include_str!("systems.tsv");
const UNITS: &str = include_str!("units.tsv");
const MOST_KEPT: NonZeroUsize = NonZeroUsize::new(64).unwrap();

fn cells<const N: usize>(line: &'static str) -> [&'static str; N] {
    let mut cells = line.split('\t');
    std::array::from_fn(|_| cells.next().unwrap_or(""))
}

pub(super) fn rows<const N: usize>(table: &'static str) -> impl Iterator<Item = [&'static str; N]> {
    table.lines().filter(|line| !line.starts_with('#')).map(cells)
}

/// The rows whose first cell is `key`, which stand together. Searching the text spares every run the cost of indexing it.
pub(super) fn rows_of<const N: usize>(
    table: &'static str,
    key: impl std::fmt::Display,
) -> impl Iterator<Item = [&'static str; N]> {
    let start = format!("\n{key}\t");
    let rest = find(table, &start).map_or("", |at| &table[at + 1..]);
    rest.lines().take_while(move |line| line.starts_with(&start[1..])).map(cells)
}

/// Where `text` first stands in a table. The latest answers are kept, since each tile of a mosaic asks the same.
fn find(table: &'static str, text: &str) -> Option<usize> {
    /// By the table's address, and the text.
    type Places = LruCache<(usize, String), Option<usize>>;
    static KNOWN: LazyLock<Mutex<Places>> = LazyLock::new(|| LruCache::new(MOST_KEPT).into());
    let search = || memchr::memmem::find(table.as_bytes(), text.as_bytes());
    // A thread never waits here, so a lock that `fork` left held does no harm.
    KNOWN
        .try_lock()
        .map_or_else(|_| search(), |mut known| *known.get_or_insert((table.as_ptr().addr(), text.into()), search))
}

/// By EPSG code or PROJ name.
pub(super) fn ellipsoid(key: impl std::fmt::Display) -> Option<Ellipsoid> {
    let [_, semi_major, inverse_flattening] = rows_of(ELLIPSOIDS, key).next()?;
    Some(Ellipsoid { semi_major: semi_major.parse().ok()?, inverse_flattening: inverse_flattening.parse().ok()? })
}

/// Degrees east of Greenwich, by EPSG code or name.
pub(super) fn prime_meridian(key: &str) -> Option<f64> {
    let [.., degrees] =
        rows::<3>(MERIDIANS).find(|[code, name, _]| *code == key || simplified(name) == simplified(key))?;
    degrees.parse().ok()
}

pub(super) fn prime_meridian_name(degrees: f64) -> Option<&'static str> {
    let is_there = |cell: &str| cell.parse().is_ok_and(|known: f64| (known - degrees).abs() < 1e-8);
    rows(MERIDIANS).find(|[_, _, cell]| is_there(cell)).map(|[_, name, _]| name)
}

/// Metres or degrees in a unit, by EPSG code or PROJ name.
pub(super) fn unit(key: &str) -> Option<f64> {
    let [.., size] = rows::<5>(UNITS).find(|[code, short, ..]| !key.is_empty() && (*code == key || *short == key))?;
    size.parse().ok()
}

/// The EPSG code and name of the unit of this size, where `kind` is `length` or `angle`.
pub(super) fn unit_of_size(kind: &str, size: f64) -> Option<(u16, &'static str)> {
    rows(UNITS)
        .filter(|[_, _, its_kind, _, cell]| *its_kind == kind && cell.parse().is_ok_and(|known| same_unit(known, size)))
        .filter_map(|[code, _, _, name, _]| Some((code.parse().ok()?, name)))
        .min_by_key(|(code, _)| (*code < 9000, *code))
}
