//! A sweep in two halves, for a mosaic whose tiles are in the hands of several processes.
//!
//! Each tile's sweep writes down its partial results, one for each subject and moment. The mosaic's sweep reads no cell. It
//! merges those, and finishes them as any sweep does, so that its rows and its warnings are those of one process.

use std::fmt;
use std::sync::Mutex;

use zerocopy::IntoBytes;

use super::notes::Note;
use super::pieces::{Finisher, Waiting};
use super::stages::Sweeper;
use super::subjects::{KnownZones, Subjects};
use super::visits::{Candidates, Region, Visit};
use super::{Collector, Group, Outlet, Plan, Subject, read, read_value, write_value};
use crate::model::cells::CellType;
use crate::model::error::{Error, Result};
use crate::model::grid::Grid;
use crate::model::window::Window;
use crate::query::Stat;
use crate::query::partial::Partial;
use crate::query::tally::Sheet;
use crate::query::weights::{Gaps, Measure, OnTiles};
use crate::raster::KeyMap;
use crate::support::locked;

/// What a tile's sweep wrote, wherever it is held.
pub(crate) type Written = Box<dyn AsRef<[u8]> + Send + Sync>;

/// Which half a sweep is.
pub(crate) enum Half {
    Tile(Tile),
    Mosaic(Mosaic),
}

pub(crate) struct Tile {
    /// The row and column of its first cell in the mosaic.
    corner: [i64; 2],
    /// The number of the plan's moments, and then the records. Each has a fid, a zone, the [number](numbered) of its
    /// moment, and the length and bytes of a partial result.
    written: Mutex<Vec<u8>>,
}

pub(crate) struct Mosaic {
    /// Around all the tiles.
    pub grid: Grid,
    /// The parts of that which no tile covers.
    pub gaps: Vec<Window>,
    pub written: Vec<Written>,
}

impl fmt::Debug for Half {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if matches!(self, Self::Tile(_)) { "Tile" } else { "Mosaic" })
    }
}

impl Half {
    pub fn tile(corner: [i64; 2]) -> Self {
        Self::Tile(Tile { corner, written: Mutex::default() })
    }

    /// Takes what a tile's sweeps have written, with a checksum after it.
    pub fn take_written(&self) -> Vec<u8> {
        let Self::Tile(tile) = self else { return Vec::new() };
        let mut written = std::mem::take(&mut *locked(&tile.written));
        written.extend(checksum(&written).to_ne_bytes());
        written
    }
}

/// It covers the release too, since the form of the bytes is promised to no other.
fn checksum(bytes: &[u8]) -> u32 {
    crc32fast::hash(bytes) ^ crc32fast::hash(env!("CARGO_PKG_VERSION").as_bytes())
}

fn misfit() -> Error {
    Error::argument(
        "a tile's partial results are damaged, or are of other steps or of another release; check that the tiles are \
         alike, and that every worker has the same release of k2store",
    )
}

/// For each of a plan's moments in the order of the rows, its track and its moment if it is one of this group's.
///
/// Two tiles may hold the same rasters as one track or as several, and these numbers are the same for both.
fn numbered(plan: &Plan, own: &Group) -> Vec<Option<(usize, u32)>> {
    let mut all = Vec::new();
    for group in &plan.groups {
        for (index, track) in group.tracks.iter().enumerate() {
            let place = |moment: u32| std::ptr::eq(group, own).then_some((index, moment));
            all.extend(track.slots.iter().zip(0..).map(|(&slot, moment)| (slot, place(moment))));
        }
    }
    all.sort_by_key(|&(slot, _)| slot);
    all.into_iter().map(|(_, place)| place).collect()
}

impl Group<'_> {
    /// Whether each subject is a whole feature, which the mosaic can measure by itself. What a zone has, or a raster with
    /// no features, only the tiles know.
    fn is_of_features(&self) -> bool {
        self.layer.is_some() && self.zones().is_none()
    }
}

impl Plan<'_> {
    /// Whether its results come from tiles, so that its own stacks say nothing of them.
    pub(super) fn is_of_mosaic(&self) -> bool {
        matches!(self.half.as_deref(), Some(Half::Mosaic(_)))
    }
}

impl Sweeper<'_> {
    /// Gives `outlet` the results of some features on a group. Where there is no layer, it calls `in_order` whenever all
    /// later results come after those so far.
    pub fn sweep(
        &self,
        group: &Group,
        candidates: Candidates,
        outlet: &dyn Outlet,
        in_order: &mut dyn FnMut() -> Result<()>,
    ) -> Result<()> {
        match self.plan.half.as_deref() {
            None => self.sweep_cells(group, candidates, outlet, in_order),
            Some(Half::Tile(tile)) => self.sweep_tile(group, candidates, tile),
            Some(Half::Mosaic(mosaic)) => self.sweep_mosaic(group, mosaic, outlet),
        }
    }

    fn sweep_tile(&self, group: &Group, candidates: Candidates, tile: &Tile) -> Result<()> {
        let all = numbered(self.plan, group);
        let mut numbers = vec![vec![0; group.moments() as usize]; group.tracks.len()];
        for (number, (track, moment)) in (0..).zip(&all).filter_map(|(number, place)| Some((number, (*place)?))) {
            numbers[track][moment as usize] = number;
        }
        if std::ptr::eq(group, &self.plan.groups[0]) {
            locked(&tile.written).extend((all.len() as u64).to_ne_bytes());
        }
        let outlet = Writing { tile, numbers, keeps_empty: !group.is_of_features() };
        let mut is_on_tile = |bounds| Ok(!group.weighing.frame.hull(bounds).is_empty());
        match candidates {
            Candidates::All => self.sweep_cells(group, Candidates::Within(&mut is_on_tile), &outlet, &mut || Ok(())),
            fewer => self.sweep_cells(group, fewer, &outlet, &mut || Ok(())),
        }
    }

    fn sweep_mosaic(&self, group: &Group, mosaic: &Mosaic, outlet: &dyn Outlet) -> Result<()> {
        let records = records(&numbered(self.plan, group), &mosaic.written).ok_or_else(misfit)?;
        let finisher = || Finisher::new(group, self.plan.is_pooled, &self.notes, outlet.collector());
        let (mut finisher, mut waiting) = (finisher(), Waiting::new(finisher()));
        let (no_zones, gaps) = (KnownZones::default(), Gaps::new(&group.weighing, &mosaic.gaps));
        let everywhere = (&group.weighing, Region::Everywhere);
        let mut subjects = Subjects::new((self.plan, group), everywhere, &no_zones, &self.notes, &self.crew);
        self.each_visit(group, &mut Candidates::All, Region::Everywhere, false, &mut |visit| {
            let own = &records[records.partition_point(|record| record.subject.fid < visit.fid)..];
            let own = &own[..own.partition_point(|record| record.subject.fid == visit.fid)];
            let moments = group.moments_of(visit.fid);
            if outlet.is_selective() && own.is_empty() {
                return Ok(());
            }
            if moments.is_empty() {
                return if group.is_of_features() { waiting.give_nothing(visit.fid) } else { Ok(()) };
            }
            let measure = group.layer.map(|_| self.measure(&mut subjects, &gaps, visit)).transpose()?;
            let mut by_moment = own.chunk_by(|a, b| a.key() == b.key()).peekable();
            if let Some(measure) = measure.filter(|_| group.is_of_features()) {
                for place in (0..group.tracks.len()).flat_map(|track| moments.clone().map(move |at| (track, at))) {
                    let mut partial = merged(by_moment.next_if(|found| found[0].place == place).unwrap_or_default())?;
                    partial.measure = Measure { is_signed: partial.measure.is_signed, ..measure };
                    finisher.take(visit, Subject { fid: visit.fid, zone: None }, place.0, place.1, &mut partial)?;
                }
                return Ok(());
            }
            // A feature that meets no zone has no row, and so needs no word on why that is empty.
            finisher.note_cells(visit.fid, true);
            let weight_of_ground = gaps.weight_of_ground(subjects.shape(visit.fid)?.unwrap_or(&group.zones_extent));
            by_moment.try_for_each(|found| {
                let mut partial = merged(found)?;
                partial.measure.outside = (partial.measure.all_ground() - partial.measure.whole) * weight_of_ground;
                finisher.take(visit, found[0].subject, found[0].place.0, found[0].place.1, &mut partial)
            })
        })?;
        waiting.take(finisher.finish()?)?;
        waiting.finish()
    }

    /// Measures a feature on the whole mosaic, and notes what may call for a warning.
    fn measure(&self, subjects: &mut Subjects, gaps: &Gaps, visit: Visit) -> Result<Measure> {
        let mut measure = Measure::default();
        subjects.each(visit, |_, _: &mut _, _: Option<&[_]>, whole| {
            measure = whole;
            Ok(())
        })?;
        let Some(shape) = subjects.shape(visit.fid)? else { return Ok(measure) };
        let request = &self.plan.request;
        match gaps.on_tiles(shape) {
            OnTiles::Enough => {}
            OnTiles::Part => self.notes.add(visit.fid, Note::PARTLY_OFF.when(!request.looks_beyond())),
            OnTiles::Nothing => self.notes.set(visit.fid, Note::SEEN | Note::HAS_GEOMETRY),
        }
        if request.stats.contains(&Stat::Outside) {
            measure.outside += gaps.weight_of(shape);
        }
        Ok(measure)
    }
}

/// The outlet of a tile's sweep.
struct Writing<'a> {
    tile: &'a Tile,
    /// By track and moment.
    numbers: Vec<Vec<u32>>,
    /// Whether a partial result with no cell still has something to tell.
    keeps_empty: bool,
}

impl Outlet for Writing<'_> {
    fn collector(&self) -> Box<dyn Collector + '_> {
        Box::new(self)
    }

    fn is_selective(&self) -> bool {
        false
    }
}

impl Collector for &Writing<'_> {
    fn takes_step(&mut self, subject: Subject, track: usize, moment: u32, partial: &mut Partial) -> Result<bool> {
        if self.keeps_empty || partial.cells > 0 || partial.nodata != 0.0 {
            let out = &mut *locked(&self.tile.written);
            out.extend_from_slice([subject.fid, self.numbers[track][moment as usize]].as_bytes());
            write_value(subject.zone, out);
            out.extend(0u64.to_ne_bytes());
            let start = out.len();
            partial.write(self.tile.corner, out)?;
            let len = (out.len() - start) as u64;
            out[start - size_of::<u64>()..start].copy_from_slice(&len.to_ne_bytes());
        }
        Ok(true)
    }

    /// Only a feature that has no moment comes this way, and the mosaic gives it its row.
    fn partial(&mut self, _: Subject, _: u32, _: &mut Partial) -> Result<()> {
        Ok(())
    }

    /// A tile's plan is pooled, and so fills no sheet.
    fn sheet(&mut self, _: Subject, _: &[u32], _: &Sheet) -> Result<()> {
        Ok(())
    }

    fn finish(&mut self) -> Result<()> {
        Ok(())
    }
}

/// One tile's partial result for a subject at a moment.
struct Record<'w> {
    subject: Subject,
    /// The track and the moment.
    place: (usize, u32),
    partial: &'w [u8],
}

impl Record<'_> {
    fn key(&self) -> (u128, (usize, u32)) {
        (self.subject.order(), self.place)
    }
}

/// Those of one group by their keys, and then in the order of the tiles. `None` if any tile's bytes do not fit.
fn records<'w>(places: &[Option<(usize, u32)>], tiles: &'w [Written]) -> Option<Vec<Record<'w>>> {
    let mut records = Vec::new();
    for written in tiles {
        let (mut bytes, sum) = (**written).as_ref().split_last_chunk()?;
        if checksum(bytes) != u32::from_ne_bytes(*sum) || read::<u64>(&mut bytes) != places.len() as u64 {
            return None;
        }
        while !bytes.is_empty() {
            let [fid, number]: [u32; 2] = read(&mut bytes);
            let subject = Subject { fid, zone: read_value(&mut bytes) };
            let len: u64 = read(&mut bytes);
            let partial = bytes.split_off(..len as usize)?;
            records.extend(places.get(number as usize)?.map(|place| Record { subject, place, partial }));
        }
    }
    records.sort_by_key(Record::key);
    Some(records)
}

fn merged(records: &[Record]) -> Result<Partial> {
    let mut partials = records.iter().map(|record| Partial::read(record.partial).ok_or_else(misfit));
    let nothing = || Ok(Partial::new(KeyMap::plain(CellType::F64), Measure::default()));
    let mut all = partials.next().unwrap_or_else(nothing)?;
    partials.try_for_each(|partial| all.merge(partial?))?;
    Ok(all)
}
