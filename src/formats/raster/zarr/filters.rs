//! The codecs that work on a chunk's numbers, and the checksums. Numbers are in this machine's byte order.

use half::f16;

use super::data_type::Number;
use crate::model::cells::CellType;

/// How many numbers are converted at a time.
const STRIP: usize = 512;

/// Runs `$body` with `$own` as the Rust type of a cell.
macro_rules! with_type {
    ($cell_type:expr, $own:ident => $body:expr) => {
        with_type!($cell_type, $own, $body, U8 u8 I8 i8 U16 u16 I16 i16 U32 u32 I32 i32 U64 u64 I64 i64 F32 f32 F64 f64)
    };
    ($cell_type:expr, $own:ident, $body:expr, $($variant:ident $type:ident)*) => {
        match $cell_type {
            $(CellType::$variant => {
                type $own = $type;
                $body
            })*
        }
    };
}

/// Turns each number into `number / scale + offset` in another type.
#[derive(Clone, Copy)]
pub(super) struct Conversion {
    pub from: Number,
    pub to: CellType,
    pub scale: f64,
    pub offset: f64,
}

impl Conversion {
    pub fn plain(from: Number, to: CellType) -> Self {
        Self { from, to, scale: 1.0, offset: 0.0 }
    }

    /// `out` has room for as many numbers as `stored` has.
    #[allow(clippy::unnecessary_cast, reason = "one cast serves every type")]
    pub fn apply(self, stored: &[u8], out: &mut [u8]) {
        let mut numbers = [0f64; STRIP];
        for (stored, out) in stored.chunks(STRIP * self.from.bytes()).zip(out.chunks_mut(STRIP * self.to.bytes())) {
            match self.from {
                Number::Cell(cell_type) => with_type!(cell_type, Own => {
                    for (number, &bytes) in numbers.iter_mut().zip(stored.as_chunks().0) {
                        *number = Own::from_ne_bytes(bytes) as f64;
                    }
                }),
                Number::Half => {
                    for (number, &bytes) in numbers.iter_mut().zip(stored.as_chunks().0) {
                        *number = f16::from_ne_bytes(bytes).to_f64_const();
                    }
                }
            }
            if (self.scale, self.offset) != (1.0, 0.0) {
                numbers.iter_mut().for_each(|number| *number = *number / self.scale + self.offset);
            }
            let is_float = self.to.is_float();
            with_type!(self.to, Own => {
                for (bytes, &number) in out.as_chunks_mut().0.iter_mut().zip(&numbers) {
                    // Integers wrap round as NumPy's do, which the differences of unsigned numbers rely on.
                    let own = if is_float || number >= i64::MAX as f64 { number as Own } else { number as i64 as Own };
                    *bytes = own.to_ne_bytes();
                }
            });
        }
    }
}

/// Turns differences into the numbers themselves.
pub(super) fn add_up(cell_type: CellType, numbers: &mut [u8]) {
    macro_rules! running_sum {
        ($own:ident, $add:expr) => {{
            let mut sum = $own::default();
            for bytes in numbers.as_chunks_mut().0 {
                sum = $add(sum, $own::from_ne_bytes(*bytes));
                *bytes = sum.to_ne_bytes();
            }
        }};
    }
    match cell_type {
        CellType::U8 | CellType::I8 => running_sum!(u8, u8::wrapping_add),
        CellType::U16 | CellType::I16 => running_sum!(u16, u16::wrapping_add),
        CellType::U32 | CellType::I32 => running_sum!(u32, u32::wrapping_add),
        CellType::U64 | CellType::I64 => running_sum!(u64, u64::wrapping_add),
        CellType::F32 => running_sum!(f32, std::ops::Add::add),
        CellType::F64 => running_sum!(f64, std::ops::Add::add),
    }
}

#[derive(Clone, Copy)]
pub(super) enum Checksum {
    Crc32,
    Crc32c,
    Adler32,
    Fletcher32,
}

impl Checksum {
    pub const BYTES: usize = 4;

    /// The bytes without their checksum, if that is right.
    pub fn verify(self, bytes: &[u8], is_first: bool) -> Option<&[u8]> {
        let (stated, rest) = match is_first {
            true => bytes.split_first_chunk()?,
            false => bytes.split_last_chunk().map(|(rest, stated)| (stated, rest))?,
        };
        let found = match self {
            Self::Crc32 => crc32fast::hash(rest),
            Self::Crc32c => crc32c::crc32c(rest),
            Self::Adler32 => libdeflater::adler32(rest),
            Self::Fletcher32 => fletcher32(rest),
        };
        (found == u32::from_le_bytes(*stated)).then_some(rest)
    }
}

/// As HDF5 has it: over big-endian words, and with 65,535 in place of 0 for a multiple of that.
fn fletcher32(bytes: &[u8]) -> u32 {
    let reduced = |sum: u64| if sum == 0 { 0 } else { (sum - 1) % 65_535 + 1 };
    let (mut low, mut high) = (0, 0);
    for run in bytes.chunks(1 << 16) {
        for word in run.chunks(2) {
            low += u64::from(word[0]) << 8 | u64::from(word.get(1).copied().unwrap_or(0));
            high += low;
        }
        (low, high) = (reduced(low), reduced(high));
    }
    (high << 16 | low) as u32
}
