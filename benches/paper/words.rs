//! The baselines' files, which are arrays one after another, and the bit-level arrays that they hold.

use std::fs::File;
use std::io::{BufReader, BufWriter, Read, Write};
use std::path::Path;

use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

use crate::Result;

pub struct Writer(BufWriter<File>);

impl Writer {
    pub fn create(path: &Path) -> Result<Self> {
        Ok(Self(BufWriter::new(File::create(path)?)))
    }

    pub fn put<T: IntoBytes + Immutable>(&mut self, items: &[T]) -> Result<()> {
        self.0.write_all(items.len().as_bytes())?;
        Ok(self.0.write_all(items.as_bytes())?)
    }

    /// Waits for the disk, so that no write-back runs beside a timed query.
    pub fn finish(self) -> Result<()> {
        Ok(self.0.into_inner()?.sync_all()?)
    }
}

pub struct Reader(BufReader<File>);

impl Reader {
    pub fn open(path: &Path) -> Result<Self> {
        Ok(Self(BufReader::new(File::open(path)?)))
    }

    pub fn take<T: FromBytes + IntoBytes>(&mut self) -> Result<Vec<T>> {
        let mut items = T::new_vec_zeroed(self.next_len()?).map_err(|_| "out of memory")?;
        self.fill(items.as_mut_slice().as_mut_bytes())?;
        Ok(items)
    }

    /// Starts on an array, for a caller who has memory of its own to [`fill`](Self::fill).
    pub fn next_len(&mut self) -> Result<usize> {
        let mut len = usize::new_zeroed();
        self.fill(len.as_mut_bytes())?;
        Ok(len)
    }

    pub fn fill(&mut self, bytes: &mut [u8]) -> Result<()> {
        Ok(self.0.read_exact(bytes)?)
    }
}

/// Numbers of one width, up to 56 bits.
#[derive(Clone)]
pub struct Packed {
    width: usize,
    bits: usize,
    /// With room for an 8-byte load at any number.
    bytes: Vec<u8>,
}

impl Packed {
    pub fn new(width: u32) -> Self {
        Self { width: width as usize, bits: 0, bytes: vec![0; 8] }
    }

    #[inline(always)]
    fn word(&self, byte: usize) -> u64 {
        u64::from_le_bytes(self.bytes[byte..byte + 8].try_into().expect("the slice has 8 bytes"))
    }

    #[inline(always)]
    pub fn push(&mut self, number: u64) {
        let byte = self.bits / 8;
        if self.bytes.len() < byte + 16 {
            self.bytes.resize(byte + 1024, 0);
        }
        let word = self.word(byte) | number << (self.bits % 8);
        self.bytes[byte..byte + 8].copy_from_slice(&word.to_le_bytes());
        self.bits += self.width;
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> u64 {
        let bit = index * self.width;
        self.word(bit / 8) >> (bit % 8) & ((1 << self.width) - 1)
    }

    pub fn save(&self, out: &mut Writer) -> Result<()> {
        out.put(&[self.width, self.bits])?;
        out.put(&self.bytes[..self.bits / 8 + 8])
    }

    pub fn load(file: &mut Reader) -> Result<Self> {
        let sizes = file.take::<usize>()?;
        Ok(Self { width: sizes[0], bits: sizes[1], bytes: file.take()? })
    }
}

/// A bitmap that counts the ones before any bit, for an eighth more space.
#[derive(Clone, Default)]
pub struct Bitmap {
    len: usize,
    ones: u32,
    words: Vec<u64>,
    /// The ones before every fourth word.
    before: Vec<u32>,
}

impl Bitmap {
    #[inline(always)]
    pub fn push(&mut self, bit: bool) {
        if self.len.is_multiple_of(64) {
            self.before.extend(self.len.is_multiple_of(256).then_some(self.ones));
            self.words.push(0);
        }
        self.words[self.len / 64] |= u64::from(bit) << (self.len % 64);
        self.len += 1;
        self.ones += u32::from(bit);
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> bool {
        self.words[index / 64] >> (index % 64) & 1 == 1
    }

    #[inline(always)]
    pub fn ones_before(&self, index: usize) -> usize {
        let whole: u32 = self.words[index / 256 * 4..index / 64].iter().map(|word| word.count_ones()).sum();
        (self.before[index / 256] + whole + (self.words[index / 64] & ((1 << (index % 64)) - 1)).count_ones()) as usize
    }

    pub fn save(&self, out: &mut Writer) -> Result<()> {
        out.put(&[self.len, self.ones as usize])?;
        out.put(&self.words)?;
        out.put(&self.before)
    }

    pub fn load(file: &mut Reader) -> Result<Self> {
        let sizes = file.take::<usize>()?;
        Ok(Self { len: sizes[0], ones: sizes[1] as u32, words: file.take()?, before: file.take()? })
    }
}

/// A directly addressable code of two levels, split at the width that takes least space.
pub struct Dac {
    low: Packed,
    goes_on: Bitmap,
    high: Packed,
}

impl Dac {
    pub fn new(numbers: &[u32]) -> Self {
        let mut of_width = [0usize; 33];
        numbers.iter().for_each(|number| of_width[32 - number.leading_zeros() as usize] += 1);
        let widest = of_width.iter().rposition(|&count| count > 0).unwrap_or(0);
        let bits =
            |split: usize| numbers.len() * split + of_width[split + 1..].iter().sum::<usize>() * (widest - split);
        let split = (0..=widest).min_by_key(|&split| bits(split)).unwrap_or(0) as u32;
        let mut dac =
            Self { low: Packed::new(split), goes_on: Bitmap::default(), high: Packed::new(widest as u32 - split) };
        for number in numbers.iter().map(|&number| u64::from(number)) {
            dac.low.push(number & ((1 << split) - 1));
            dac.goes_on.push(number >> split != 0);
            if number >> split != 0 {
                dac.high.push(number >> split);
            }
        }
        dac
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> u32 {
        let high = if self.goes_on.get(index) { self.high.get(self.goes_on.ones_before(index)) } else { 0 };
        (self.low.get(index) | high << self.low.width) as u32
    }

    pub fn save(&self, out: &mut Writer) -> Result<()> {
        self.low.save(out)?;
        self.goes_on.save(out)?;
        self.high.save(out)
    }

    pub fn load(file: &mut Reader) -> Result<Self> {
        Ok(Self { low: Packed::load(file)?, goes_on: Bitmap::load(file)?, high: Packed::load(file)? })
    }
}
