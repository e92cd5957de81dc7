//! Partial results that wait to be merged: those of a feature that later windows have more of, and those of a period that
//! has more steps to come.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::Range;

use super::notes::{Note, Notes};
use super::visits::Visit;
use super::{Collector, Group, Subject};
use crate::model::cells::CellType;
use crate::model::error::Result;
use crate::query::partial::{MOST_HELD, Partial};
use crate::query::weights::Measure;
use crate::raster::KeyMap;
use crate::support::runs::RunFile;

/// When the histograms that wait have more keys than this between them, they go to a temporary file.
const MOST_WAITING_KEYS: usize = 4 * MOST_HELD;

/// A subject's partial result on one track, at some moments.
pub(super) struct Piece {
    subject: Subject,
    track: usize,
    moments: Range<u32>,
    partial: Partial,
}

/// By subject, track, and moment or slot.
type Pieces = BTreeMap<(u128, usize, u32), Piece>;

/// What one job could not finish.
#[derive(Default)]
pub(super) struct Unfinished {
    /// Of features that lie in several windows, each at one moment.
    split: Vec<Piece>,
    /// Of whole features, each for part of a period.
    pools: Pieces,
}

/// Takes the partial results of one job, or those that all jobs left, and gives the finished ones to a collector.
pub(super) struct Finisher<'a> {
    group: &'a Group<'a>,
    is_pooled: bool,
    notes: &'a Notes,
    pub collector: Box<dyn Collector + 'a>,
    unfinished: Unfinished,
}

impl<'a> Finisher<'a> {
    pub fn new(group: &'a Group<'a>, is_pooled: bool, notes: &'a Notes, collector: Box<dyn Collector + 'a>) -> Self {
        // What one panel has of a feature is no row by itself.
        let is_pooled = is_pooled || group.weighing.is_shared();
        Self { group, is_pooled, notes, collector, unfinished: Unfinished::default() }
    }

    /// Whether a visit's result at one moment is a row by itself.
    #[inline]
    pub fn is_final(&self, visit: Visit) -> bool {
        visit.is_whole() && !self.is_pooled
    }

    #[inline]
    pub fn note_cells(&self, fid: u32, has_cells: bool) {
        self.notes.add(fid, Note::HAS_CELLS.when(has_cells));
    }

    /// It may leave anything in `partial`.
    #[inline]
    pub fn take(
        &mut self,
        visit: Visit,
        subject: Subject,
        track: usize,
        moment: u32,
        partial: &mut Partial,
    ) -> Result<()> {
        self.note_cells(subject.fid, partial.cells > 0);
        if self.is_final(visit) {
            return self.collector.partial(subject, self.group.tracks[track].slots[moment as usize], partial);
        }
        let mut partial = std::mem::replace(partial, Partial::new(partial.keys, partial.measure));
        partial.histogram.compact();
        let piece = Piece { subject, track, moments: moment..moment + 1, partial };
        if visit.is_whole() {
            return self.take_step(piece, false);
        }
        self.unfinished.split.push(piece);
        Ok(())
    }

    /// Takes all that a subject has at one moment.
    fn take_step(&mut self, mut piece: Piece, has_all_before: bool) -> Result<()> {
        if self.collector.takes_step(piece.subject, piece.track, piece.moments.start, &mut piece.partial)? {
            return Ok(());
        }
        piece.partial.end_step();
        self.pool(piece, has_all_before)
    }

    /// `has_all_before` says that every earlier moment has come this way.
    fn pool(&mut self, piece: Piece, has_all_before: bool) -> Result<()> {
        let slots = &self.group.tracks[piece.track].slots;
        let slot = slots[piece.moments.start as usize];
        let own = self.group.moments_of(piece.subject.fid);
        let is_border = |moment: u32| {
            moment == own.start || moment == own.end || slots[moment as usize - 1] != slots[moment as usize]
        };
        let is_complete = |moments: &Range<u32>| is_border(moments.end) && (has_all_before || is_border(moments.start));
        let mut complete = match self.unfinished.pools.entry((piece.subject.order(), piece.track, slot)) {
            Entry::Vacant(_) if is_complete(&piece.moments) => piece,
            Entry::Vacant(vacant) => {
                vacant.insert(piece);
                return Ok(());
            }
            Entry::Occupied(mut earlier) => {
                earlier.get_mut().moments.end = piece.moments.end;
                earlier.get_mut().partial.pool(piece.partial)?;
                if !is_complete(&earlier.get().moments) {
                    return Ok(());
                }
                earlier.remove()
            }
        };
        self.collector.partial(complete.subject, slot, &mut complete.partial)
    }

    /// Ends a job.
    pub fn finish(&mut self) -> Result<Unfinished> {
        self.collector.finish()?;
        Ok(std::mem::take(&mut self.unfinished))
    }
}

/// What all the jobs of a sweep have left. They must come in the order of their windows and moments.
pub(super) struct Waiting<'a> {
    finisher: Finisher<'a>,
    split: Pieces,
    /// At least as many as the histograms hold.
    keys: usize,
}

impl<'a> Waiting<'a> {
    pub fn new(finisher: Finisher<'a>) -> Self {
        Self { finisher, split: Pieces::new(), keys: 0 }
    }

    pub fn take(&mut self, Unfinished { split, pools }: Unfinished) -> Result<()> {
        self.keys += split.iter().chain(pools.values()).map(|piece| piece.partial.histogram.held.len()).sum::<usize>();
        for piece in split {
            match self.split.entry((piece.subject.order(), piece.track, piece.moments.start)) {
                Entry::Vacant(vacant) => _ = vacant.insert(piece),
                Entry::Occupied(mut earlier) => earlier.get_mut().partial.merge(piece.partial)?,
            }
        }
        pools.into_values().try_for_each(|piece| self.finisher.pool(piece, true))?;
        if self.keys > MOST_WAITING_KEYS { self.make_room() } else { Ok(()) }
    }

    /// Takes all that a subject has on the first track at one moment. Its moments must come in order.
    pub fn take_whole_step(&mut self, subject: Subject, moment: u32, partial: Partial) -> Result<()> {
        self.keys += partial.histogram.held.len();
        self.finisher.take_step(Piece { subject, track: 0, moments: moment..moment + 1, partial }, true)?;
        if self.keys > MOST_WAITING_KEYS { self.make_room() } else { Ok(()) }
    }

    fn make_room(&mut self) -> Result<()> {
        let pieces = self.split.values_mut().chain(self.finisher.unfinished.pools.values_mut());
        let mut histograms: Vec<_> = pieces.map(|piece| &mut piece.partial.histogram).collect();
        histograms.iter_mut().for_each(|histogram| histogram.compact());
        self.keys = histograms.iter().map(|histogram| histogram.held.len()).sum();
        if self.keys > MOST_WAITING_KEYS / 2 {
            let file = RunFile::default();
            for histogram in histograms {
                histogram.keep_at_most(0, || file.clone())?;
                histogram.held.shrink_to_fit();
            }
            self.keys = 0;
        }
        Ok(())
    }

    /// Finishes a feature of which no later window has any.
    pub fn complete(&mut self, fid: u32) -> Result<()> {
        let first = |fid: u128| (fid << u64::BITS, 0, 0);
        let own = self.split.extract_if(first(fid.into())..first(u128::from(fid) + 1), |_, _| true);
        own.collect::<Vec<_>>().into_iter().try_for_each(|(_, piece)| self.finisher.take_step(piece, true))
    }

    /// Gives its rows to a feature that has no moment.
    pub fn give_nothing(&mut self, fid: u32) -> Result<()> {
        let Finisher { group, collector, .. } = &mut self.finisher;
        let mut nothing = Partial::new(KeyMap::plain(CellType::F64), Measure::default());
        group
            .tracks
            .iter()
            .try_for_each(|track| collector.partial(Subject { fid, zone: None }, track.slots[0], &mut nothing))
    }

    /// Hands on the rows that it has finished.
    pub fn flush(&mut self) -> Result<()> {
        self.finisher.collector.finish()
    }

    /// Finishes the periods whose last moments did not have their subject, as where zones change.
    pub fn finish(mut self) -> Result<()> {
        for ((.., slot), mut piece) in std::mem::take(&mut self.finisher.unfinished.pools) {
            self.finisher.collector.partial(piece.subject, slot, &mut piece.partial)?;
        }
        self.flush()
    }
}
