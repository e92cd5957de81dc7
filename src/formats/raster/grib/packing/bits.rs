//! Numbers of any width in a stream of bits, the highest bit first.

/// The most bits that are taken at once.
pub(super) const MOST_BITS: u32 = 56;

/// Past its end there are zeros, so that loops need no checks. A reader asks [`is_overrun`](Self::is_overrun) afterwards.
#[derive(Clone, Copy)]
pub(super) struct Bits<'a> {
    bytes: &'a [u8],
    /// How many bits have been passed.
    at: u64,
}

impl<'a> Bits<'a> {
    pub fn new(bytes: &'a [u8], at: u64) -> Self {
        Self { bytes, at }
    }

    /// The next bits at the top of a word, of which more than [`MOST_BITS`] are the stream's.
    #[inline(always)]
    fn peek(&self) -> u64 {
        let rest = self.bytes.get((self.at / 8) as usize..).unwrap_or_default();
        let word = match rest.first_chunk() {
            Some(&whole) => whole,
            None => std::array::from_fn(|index| rest.get(index).copied().unwrap_or(0)),
        };
        u64::from_be_bytes(word) << (self.at % 8)
    }

    #[inline(always)]
    pub fn take(&mut self, count: u32) -> u64 {
        // Two shifts, since one of 64 bits is not allowed.
        let number = self.peek() >> 1 >> (63 - count);
        self.at += u64::from(count);
        number
    }

    /// For each of `counts`, how many zeros come before the next one.
    #[inline(always)]
    pub fn take_unary(&mut self, counts: &mut [u32]) {
        let fresh = |bits: &Self| bits.peek() & !(u64::MAX >> MOST_BITS);
        let (mut word, mut word_end) = (fresh(self), self.at + u64::from(MOST_BITS));
        for count in counts {
            let start = self.at;
            while word == 0 {
                self.at = word_end;
                (word, word_end) = (fresh(self), word_end + u64::from(MOST_BITS));
                if self.is_overrun() {
                    return;
                }
            }
            let taken = word.leading_zeros() + 1;
            word <<= taken;
            self.at += u64::from(taken);
            *count = (self.at - start - 1) as u32;
        }
    }

    pub fn skip(&mut self, count: u64) {
        self.at += count;
    }

    /// Goes on to the start of a byte.
    pub fn align(&mut self) {
        self.at = self.at.next_multiple_of(8);
    }

    /// The bits from here, after which this goes on past a list that fills whole bytes.
    pub fn list(&mut self, count: u64, width: u32) -> Self {
        let start = *self;
        self.skip(count * u64::from(width));
        self.align();
        start
    }

    pub fn is_overrun(&self) -> bool {
        self.at > 8 * self.bytes.len() as u64
    }
}
