//! Gets the stored bytes of an array's chunks. From a server it asks for many at once.

use std::collections::{BTreeSet, HashMap};
use std::num::NonZeroUsize;
use std::sync::{Arc, Mutex};

use lru::LruCache;

use super::super::damaged;
use super::layout::{Files, Layout};
use super::shards::{Index, Sharding};
use super::store::{Store, joined};
use crate::model::error::{Error, Result};
use crate::remote::{Ask, Part};
use crate::support::locked;

/// Chunks are fetched in *waves*, which would take about this much once decoded.
const WAVE_BYTES: usize = 256 << 20;
const KEPT_INDEX_BYTES: usize = 64 << 20;
/// The most chunks that are remembered as about to be read.
const MOST_EXPECTED: usize = 1 << 18;

/// A chunk's index along each dimension.
pub(super) type Place = Vec<u64>;

pub(super) struct Chunks {
    pub store: Arc<Store>,
    /// The array's folder in the store.
    pub folder: String,
    pub layout: Layout,
    /// By the shard's key. `None` for a shard that is absent.
    indexes: Mutex<LruCache<String, Option<Arc<Index>>>>,
    ahead: Mutex<Ahead>,
}

/// Lets a read of few chunks fetch those of the next reads side by side with its own.
#[derive(Default)]
struct Ahead {
    expected: BTreeSet<Place>,
    fetched: HashMap<Place, Stored>,
}

pub(super) enum Stored {
    Absent,
    /// It is on this machine, and the thread that decodes it reads it.
    Near(Ask),
    /// With the key of its file.
    Fetched(String, Vec<u8>),
}

impl Chunks {
    pub fn new(store: Arc<Store>, folder: String, layout: Layout) -> Self {
        let kept = match &layout.files {
            Files::Chunks(_) => 0,
            Files::Shards(sharding) => KEPT_INDEX_BYTES / sharding.index_bytes().max(4096),
        };
        let indexes = LruCache::sparse(NonZeroUsize::new(kept).unwrap_or(NonZeroUsize::MIN)).into();
        Self { store, folder, layout, indexes, ahead: Mutex::default() }
    }

    /// The most chunks that [`gather`](Self::gather) should be asked for at once.
    pub fn wave_len(&self) -> usize {
        (WAVE_BYTES / self.layout.chunks().bytes).clamp(4, 1024)
    }

    /// Notes that these chunks are about to be read.
    pub fn expect(&self, places: impl Iterator<Item = Place>) {
        let Ahead { expected, fetched } = &mut *locked(&self.ahead);
        let room = MOST_EXPECTED.saturating_sub(expected.len());
        expected.extend(places.take(room).filter(|place| !fetched.contains_key(place)));
    }

    /// One for each place.
    pub fn gather(&self, places: &[Place]) -> Result<Vec<Stored>> {
        if !self.store.is_remote() {
            return Ok(self.find(places)?.into_iter().map(|ask| ask.map_or(Stored::Absent, Stored::Near)).collect());
        }
        // Other threads wait meanwhile, since the wave is likely to bring their chunks too.
        let Ahead { expected, fetched } = &mut *locked(&self.ahead);
        let mut wave = Vec::from_iter(places.iter().filter(|&place| !fetched.contains_key(place)).cloned());
        if let Some(last) = wave.last().cloned() {
            wave.iter().for_each(|place| _ = expected.remove(place));
            let nearest = expected.range::<Place, _>(&last..).chain(expected.range::<Place, _>(..&last).rev());
            wave.extend(nearest.take(self.wave_len().saturating_sub(fetched.len() + wave.len())).cloned());
            let asks = self.find(&wave)?;
            let mut answers = self.store.read_all(&Vec::from_iter(asks.iter().flatten().cloned()))?.into_iter();
            for (place, ask) in wave.into_iter().zip(asks) {
                let stored = match ask {
                    Some(ask) => self.answered(ask, answers.next().flatten())?,
                    None => None,
                };
                expected.remove(&place);
                fetched.insert(place, stored.map_or(Stored::Absent, |(key, bytes)| Stored::Fetched(key, bytes)));
            }
        }
        Ok(places.iter().map(|place| fetched.remove(place).expect("places differ, and all were fetched")).collect())
    }

    /// The key of a chunk's file and the chunk's bytes, unless it is absent.
    pub fn bytes(&self, stored: Stored) -> Result<Option<(String, Vec<u8>)>> {
        match stored {
            Stored::Absent => Ok(None),
            Stored::Fetched(key, bytes) => Ok(Some((key, bytes))),
            Stored::Near(ask) => {
                let answer = self.store.read_all(std::slice::from_ref(&ask))?.pop().flatten();
                self.answered(ask, answer)
            }
        }
    }

    fn answered(&self, ask: Ask, answer: Option<Vec<u8>>) -> Result<Option<(String, Vec<u8>)>> {
        // The shard was there when its index was read.
        if answer.is_none() && ask.part != Part::Whole {
            return Err(Error::changed(&self.store.name_of(&ask.key)));
        }
        Ok(answer.map(|bytes| (ask.key, bytes)))
    }

    /// What to ask the store for. `None` for a chunk that is known to be absent.
    fn find(&self, places: &[Place]) -> Result<Vec<Option<Ask>>> {
        let keys = Vec::from_iter(places.iter().map(|place| joined(&self.folder, &self.layout.file_of(place))));
        let most = self.layout.chunks().most_stored as u64;
        let Files::Shards(sharding) = &self.layout.files else {
            return Ok(keys.into_iter().map(|key| Some(Ask::new(key, Part::Whole, most))).collect());
        };
        let indexes = self.indexes(sharding, &keys)?;
        let ask = |(key, place): (&String, &Place)| {
            let Some(index) = &indexes[key.as_str()] else { return Ok(None) };
            let range = sharding.find(index, place).map_err(|cause| damaged(&self.store.name_of(key), cause))?;
            Ok(range.map(|range| Ask::new(key.clone(), Part::Range(range), most)))
        };
        keys.iter().zip(places).map(ask).collect()
    }

    fn indexes<'k>(&self, sharding: &Sharding, keys: &'k [String]) -> Result<HashMap<&'k str, Option<Arc<Index>>>> {
        let mut kept = locked(&self.indexes);
        let mut found = HashMap::new();
        let mut missing = Vec::new();
        for key in BTreeSet::from_iter(keys) {
            match kept.get(key) {
                Some(index) => _ = found.insert(key.as_str(), index.clone()),
                None => missing.push(key),
            }
        }
        let asks = Vec::from_iter(missing.iter().map(|&key| Ask::new(key.clone(), sharding.index_part(), u64::MAX)));
        for (key, stored) in missing.into_iter().zip(self.store.read_all(&asks)?) {
            let index = stored.map(|stored| sharding.decode_index(&stored).map(Arc::new)).transpose();
            let index = index.map_err(|cause| damaged(&self.store.name_of(key), cause))?;
            kept.push(key.clone(), index.clone());
            found.insert(key, index);
        }
        Ok(found)
    }
}
