//! Reads slabs of an array: it decodes their chunks on all threads, each straight into its place where it can.

use std::cell::Cell;
use std::ops::Range;
use std::sync::Mutex;

use super::super::damaged;
use super::chunks::{Chunks, Place, Stored};
use super::codecs::MAX_CHUNK_BYTES;
use super::decoder::{Decoder, room};
use crate::formats::cf::boxes::{self, Strides, length};
use crate::model::cells::{CellType, Cells};
use crate::model::error::Result;
use crate::model::monitor::Monitor;
use crate::support::locked;
use crate::support::pipeline::{self, check_while_waiting, share_of_threads};

/// A thread takes at least this many decoded bytes at a time.
const JOB_BYTES: usize = 256 << 10;
/// Only the buffers of chunks up to this size are kept.
const KEPT_BYTES: usize = 8 << 20;

thread_local! {
    /// A decoder and room for a chunk. They are kept from one read to the next, since fresh memory is slow to touch.
    static IDLE: Cell<(Decoder, Vec<u8>)> = Cell::default();
}

pub(super) struct Array {
    pub shape: Vec<u64>,
    pub chunks: Chunks,
    /// All the values of a coordinate, which is read many times over. `None` for any other array.
    kept: Option<Mutex<Option<Cells>>>,
}

/// The cells of a slab, cut into *bands* at the borders between chunks so that threads can fill them side by side.
struct Target<'t> {
    slab: &'t [Range<u64>],
    /// The slowest dimension along which the slab has several cells. The bands follow each other along it.
    dim: Option<usize>,
    first_chunk: u64,
    bands: Vec<Mutex<&'t mut [u8]>>,
}

impl<'t> Target<'t> {
    fn new(slab: &'t [Range<u64>], sides: &[u64], mut bytes: &'t mut [u8]) -> Self {
        let Some(dim) = slab.iter().position(|range| length(range) > 1) else {
            return Self { slab, dim: None, first_chunk: 0, bands: vec![bytes.into()] };
        };
        let (range, side) = (&slab[dim], sides[dim]);
        let stride = bytes.len() / length(range) as usize;
        let first_chunk = range.start / side;
        let band = |chunk: u64| {
            let len = range.end.min((chunk + 1) * side) - range.start.max(chunk * side);
            bytes.split_off_mut(..len as usize * stride).unwrap_or_default().into()
        };
        Self { slab, dim: Some(dim), first_chunk, bands: (first_chunk..range.end.div_ceil(side)).map(band).collect() }
    }

    /// The band that has the `part` of the chunk at this place, and the cells that the band holds.
    fn band(&self, place: &[u64], part: &[Range<u64>]) -> (&Mutex<&'t mut [u8]>, Vec<Range<u64>>) {
        let mut slab = self.slab.to_vec();
        let Some(dim) = self.dim else { return (&self.bands[0], slab) };
        slab[dim] = part[dim].clone();
        (&self.bands[(place[dim] - self.first_chunk) as usize], slab)
    }
}

impl Array {
    pub fn new(shape: Vec<u64>, chunks: Chunks, is_kept: bool) -> Self {
        Self { shape, chunks, kept: is_kept.then(Mutex::default) }
    }

    /// The box of the chunks that a slab meets.
    fn chunks_of(&self, slab: &[Range<u64>]) -> Vec<Range<u64>> {
        let sides = &self.chunks.layout.chunks().sides;
        slab.iter().zip(sides).map(|(range, &side)| range.start / side..range.end.div_ceil(side)).collect()
    }

    /// Notes that a slab is about to be read.
    pub fn expect(&self, slab: &[Range<u64>]) {
        self.chunks.expect(boxes::places(&self.chunks_of(slab)));
    }

    pub fn read(&self, slab: &[Range<u64>], cell_type: CellType, threads: usize, monitor: &Monitor) -> Result<Cells> {
        let Some(kept) = &self.kept else { return self.decode(slab, cell_type, threads, monitor) };
        let mut kept = locked(kept);
        let all = match &mut *kept {
            Some(all) => all,
            none => none.insert(self.decode(&boxes::whole(&self.shape), cell_type, threads, monitor)?),
        };
        Ok(boxes::cut_out(all, &self.shape, slab))
    }

    /// Hands over the chunks that a slab meets, a wave at a time.
    fn each_wave(
        &self,
        slab: &[Range<u64>],
        monitor: &Monitor,
        mut take: impl FnMut(Vec<(Place, Stored)>) -> Result<()>,
    ) -> Result<()> {
        let met = self.chunks_of(slab);
        let mut places = boxes::places(&met).peekable();
        while places.peek().is_some() {
            check_while_waiting(monitor)?;
            let wave = Vec::from_iter(places.by_ref().take(self.chunks.wave_len()));
            let stored = self.chunks.gather(&wave)?;
            take(wave.into_iter().zip(stored).collect())?;
        }
        Ok(())
    }

    fn decode(&self, slab: &[Range<u64>], cell_type: CellType, threads: usize, monitor: &Monitor) -> Result<Cells> {
        let codecs = self.chunks.layout.chunks();
        let mut cells = Cells::zeroed(cell_type, boxes::volume(slab) as usize);
        let target = Target::new(slab, &codecs.sides, boxes::bytes_mut(&mut cells));
        let work = |job: Vec<(Place, Stored)>| {
            let mut idle = IDLE.take();
            job.into_iter().try_for_each(|(place, stored)| self.put(&place, stored, &target, &mut idle))?;
            if codecs.bytes <= KEPT_BYTES {
                IDLE.set(idle);
            }
            Ok(())
        };
        let job_len = JOB_BYTES.div_ceil(codecs.bytes);
        self.each_wave(slab, monitor, |wave| {
            let jobs = wave.len().div_ceil(job_len);
            // Each thread holds a chunk, and together they hold no more than the largest that is allowed.
            let useful = jobs.min(MAX_CHUNK_BYTES as usize / codecs.bytes);
            let threads = if useful > 1 { share_of_threads(threads).min(useful) } else { 1 };
            let mut wave = wave.into_iter();
            let mut jobs = (0..jobs).map(|_| wave.by_ref().take(job_len).collect());
            pipeline::run(threads, || work, Ok, |submit| jobs.try_for_each(submit))
        })?;
        drop(target);
        Ok(cells)
    }

    /// Puts what the target wants of one chunk in its place.
    fn put(&self, place: &[u64], stored: Stored, target: &Target, idle: &mut (Decoder, Vec<u8>)) -> Result<()> {
        let (decoder, buffer) = idle;
        let codecs = self.chunks.layout.chunks();
        let fill = &self.chunks.layout.elements.fill;
        let size = fill.len();
        let (own, own_strides) = codecs.slab_at(place);
        let part = boxes::intersection(&own, target.slab);
        let (band, band_slab) = target.band(place, &part);
        let copy =
            |from: (&[u8], &Strides)| boxes::copy(&part, size, from, (&mut locked(band), &Strides::of(&band_slab)));
        let Some((key, stored)) = self.chunks.bytes(stored)? else {
            copy((&fill.repeat(boxes::volume(&part) as usize), &Strides::of(&part)));
            return Ok(());
        };
        let name_file = |cause: String| damaged(&self.chunks.store.name_of(&key), cause);
        if own == band_slab && codecs.order.is_sorted() {
            return decoder.fill(codecs, &stored, &mut locked(band), 0..codecs.bytes).map_err(name_file);
        }
        let last_cell = Vec::from_iter(part.iter().map(|range| range.end - 1..range.end));
        let needed = own_strides.start(&part) as usize * size..(own_strides.start(&last_cell) as usize + 1) * size;
        let chunk = room(buffer, codecs.bytes);
        decoder.fill(codecs, &stored, chunk, needed).map_err(name_file)?;
        copy((chunk, &own_strides));
        Ok(())
    }

    /// All of an array of texts that has one dimension. Those of an absent chunk are `fill`.
    pub fn texts(&self, fill: &str, monitor: &Monitor) -> Result<Vec<String>> {
        let codecs = self.chunks.layout.chunks();
        let (mut decoder, mut chunk) = (Decoder::default(), vec![0; codecs.bytes]);
        let mut texts = Vec::new();
        self.each_wave(&boxes::whole(&self.shape), monitor, |wave| {
            for (_, stored) in wave {
                let count = codecs.sides[0].min(self.shape[0] - texts.len() as u64) as usize;
                let Some((key, stored)) = self.chunks.bytes(stored)? else {
                    texts.extend(vec![fill.to_owned(); count]);
                    continue;
                };
                let own = decoder.decode(codecs, &stored, &mut chunk, 0..codecs.bytes).and_then(|len| {
                    self.chunks.layout.elements.data_type.texts(&chunk[..len], count).ok_or("it lacks texts".into())
                });
                texts.extend(own.map_err(|cause| damaged(&self.chunks.store.name_of(&key), cause))?);
            }
            Ok(())
        })?;
        Ok(texts)
    }
}
