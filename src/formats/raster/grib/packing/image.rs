//! Numbers that are packed as the pixels of an image: templates 5.40 and 5.41.

use std::io::Cursor;
use std::ops::Range;

use super::super::field::{Unread, Way};
use super::super::octets::Octets;
use super::bits::Bits;
use super::{Float, Scale};
use crate::formats::panics::contained;

fn misfit() -> Unread {
    Unread::damaged("the image does not hold the field's values")
}

/// A pixel's channels together are one number. Every row is inflated, since the checksums come last.
pub(super) fn png<T: Float>(bytes: &[u8], scale: Scale, count: usize, wanted: Range<usize>) -> Result<Vec<T>, Unread> {
    let unreadable = |cause: png::DecodingError| Unread::damaged(&format!("the PNG image cannot be read: {cause}"));
    // A field with a bitmap is one long row.
    let limits = png::Limits { bytes: png::Limits::default().bytes + 16 * count };
    let mut decoder = png::Decoder::new_with_limits(Cursor::new(bytes), limits);
    let header = decoder.read_header_info().map_err(unreadable)?;
    let (width, bits) = (header.width as usize, header.bits_per_pixel() as u32);
    if u64::from(header.width) * u64::from(header.height) != count as u64 || header.interlaced || bits > u32::BITS {
        return Err(misfit());
    }
    let mut reader = decoder.read_info().map_err(unreadable)?;
    let mut values = Vec::with_capacity(wanted.len());
    let mut start = 0;
    while let Some(row) = reader.next_row().map_err(unreadable)? {
        let own = wanted.start.max(start)..wanted.end.min(start + width);
        let mut stream = Bits::new(row.data(), (own.start - start) as u64 * u64::from(bits));
        values.extend(own.map(|_| scale.value::<T>(stream.take(bits) as i64 as f64)));
        start += width;
    }
    reader.finish().map_err(unreadable)?;
    if values.len() == wanted.len() { Ok(values) } else { Err(misfit()) }
}

pub(super) fn jpeg_2000<T: Float>(
    bytes: &[u8],
    scale: Scale,
    count: usize,
    wanted: Range<usize>,
) -> Result<Vec<T>, Unread> {
    // The first marker gives the image's far corner, its near corner and its channels, before any memory is taken.
    let header = Octets(bytes);
    let side = |at: usize| header.unsigned(at, 4).saturating_sub(header.unsigned(at + 8, 4));
    if side(9) * side(13) != count as u64 || header.unsigned(41, 2) != 1 {
        return Err(misfit());
    }
    let image = contained(|| rust_j2k::decode(bytes)).ok_or_else(misfit)?.map_err(|cause| match cause {
        rust_j2k::Error::Unsupported(what) => Unread::new(format!("JPEG 2000 packing with {what}"), Way::Repack),
        cause => Unread::damaged(&format!("the JPEG 2000 image cannot be read: {cause}")),
    })?;
    let numbers =
        image.component(0).map(|channel| &channel.samples).filter(|all| all.len() == count).ok_or_else(misfit)?;
    Ok(numbers[wanted].iter().map(|&number| scale.value(number.into())).collect())
}
