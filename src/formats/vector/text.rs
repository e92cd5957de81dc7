//! Character encodings: named, declared by a file, or found from its bytes.

use std::borrow::Cow;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use oem_cp::code_table::DECODING_TABLE_CP_MAP;
use oem_cp::code_table_type::TableType;

use super::Input;
use crate::model::error::{AtPath, Error, Result};
use crate::model::message::{Setting, message};

/// How much text a guess rests on.
pub(super) const SAMPLE_BYTES: usize = 1 << 16;

#[derive(Clone, Copy)]
pub(super) enum Charset {
    Standard(&'static Encoding),
    /// A DOS code page, which `encoding_rs` lacks.
    Dos(&'static TableType),
}

impl Charset {
    pub const UTF_8: Self = Self::Standard(UTF_8);

    /// From a label as people and .cpg files spell it: `UTF-8`, `latin1`, `88591`, `ANSI 1251`, `cp936`.
    pub fn from_label(label: &str) -> Option<Self> {
        let label = label.trim_start_matches('\u{feff}').trim().to_ascii_lowercase().replace('_', "-");
        let bare = label.replace(['-', ' '], "");
        let standard = |label: &str| Encoding::for_label_no_replacement(label.as_bytes()).map(Self::Standard);
        let number = bare.trim_start_matches(|letter: char| letter.is_ascii_alphabetic());
        standard(&label).or_else(|| standard(&bare)).or_else(|| match (bare.as_str(), number.strip_prefix("8859")) {
            ("utf8sig", _) => Some(Self::UTF_8),
            ("macroman", _) => standard("macintosh"),
            (_, Some(part)) => standard(&format!("iso-8859-{part}")),
            _ => Self::from_code_page(number.parse().ok()?),
        })
    }

    pub fn from_code_page(page: u16) -> Option<Self> {
        let label = match page {
            866 => "ibm866".into(),
            874 | 1250..=1258 => format!("windows-{page}"),
            932 => "shift_jis".into(),
            936 | 54936 => "gb18030".into(),
            949 => "euc-kr".into(),
            950 => "big5".into(),
            10000 => "macintosh".into(),
            10007 => "x-mac-cyrillic".into(),
            20866 => "koi8-r".into(),
            28591..=28605 => format!("iso-8859-{}", page - 28590),
            65001 => "utf-8".into(),
            _ => return DECODING_TABLE_CP_MAP.get(&page).map(Self::Dos),
        };
        Encoding::for_label(label.as_bytes()).map(Self::Standard)
    }

    /// The likeliest encoding of a `sample` that is not valid UTF-8, with a warning that it is a guess.
    pub fn guess(sample: &[u8], likely_western: bool, input: &Input) -> Self {
        let accents = |text: &str| text.chars().filter(|c| !c.is_ascii()).count();
        let valid: usize = sample.utf8_chunks().map(|chunk| accents(chunk.valid())).sum();
        if valid >= 3 * sample.utf8_chunks().filter(|chunk| !chunk.invalid().is_empty()).count() {
            return Self::lossy_utf8(input);
        }
        let encoding = likeliest_encoding(sample, likely_western);
        let guess = format!("the text is not UTF-8 and was read as {}", encoding.name());
        input.warn(message![guess, "; if that is wrong, give ", Setting::Encoding]);
        Self::Standard(encoding)
    }

    fn lossy_utf8(input: &Input) -> Self {
        let text = "bytes that are not UTF-8 were replaced; if the text is in another encoding, give ";
        input.warn(message![text, Setting::Encoding]);
        Self::UTF_8
    }

    /// The text, and whether any bytes had to be replaced.
    pub fn decode(self, bytes: &[u8]) -> (Cow<'_, str>, bool) {
        match self {
            Self::Standard(encoding) => encoding.decode_without_bom_handling(bytes),
            Self::Dos(table) => (table.decode_string_lossy(bytes).into(), false),
        }
    }

    /// The encoding that a file's first bytes reveal: by a byte-order mark, or by the zeros of UTF-16.
    pub fn from_head(head: &[u8]) -> Option<Self> {
        let unmarked = match head {
            [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
            [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
            _ => None,
        };
        Encoding::for_bom(head).map(|(encoding, _)| encoding).or(unmarked).map(Self::Standard)
    }

    /// The encoding of a text file. All of it is checked, since the first accent may come late.
    pub fn of_file(input: &Input) -> Result<Self> {
        let declared = Self::from_head(&input.head(4)?).or(input.encoding);
        if let Some(charset) = declared.filter(|charset| !matches!(charset, Self::Standard(known) if *known == UTF_8)) {
            return Ok(charset);
        }
        let mut file = input.open()?;
        let mut chunk = Vec::new();
        let mut sample = Vec::new();
        loop {
            input.monitor.check()?;
            let added = file.by_ref().take(SAMPLE_BYTES as u64).read_to_end(&mut chunk).at(&input.name)?;
            let valid = match std::str::from_utf8(&chunk) {
                Ok(_) if added == 0 => return Ok(Self::UTF_8),
                Ok(_) => chunk.len(),
                Err(error) if error.error_len().is_none() && added > 0 => error.valid_up_to(),
                Err(_) if declared.is_some() => return Ok(Self::lossy_utf8(input)),
                Err(_) => break,
            };
            if sample.is_empty() && !chunk[..valid].is_ascii() {
                sample = chunk[..valid].to_vec();
            }
            chunk.drain(..valid);
        }
        sample.append(&mut chunk);
        file.take(SAMPLE_BYTES as u64).read_to_end(&mut sample).at(&input.name)?;
        Ok(Self::guess(&sample, false, input))
    }

    /// The file as UTF-8, without its byte-order mark.
    pub fn reader(self, file: File) -> Box<dyn Read> {
        match self {
            Self::Standard(encoding) => {
                Box::new(DecodeReaderBytesBuilder::new().encoding(Some(encoding)).strip_bom(true).build(file))
            }
            Self::Dos(_) => Box::new(SingleBytes { file, charset: self, decoded: Default::default() }),
        }
    }

    /// The encoding that the user names.
    pub fn chosen(path: &Path, label: &str) -> Result<Self> {
        Self::from_label(label).ok_or_else(|| {
            let remedy =
                message!["give ", Setting::Encoding, " a name such as utf-8, windows-1252, cp850 or shift_jis"];
            Error::advising(path, format!("{label:?} is not a known encoding"), remedy)
        })
    }
}

/// The encoding of a `sample` that is not UTF-8.
///
/// `likely_western` settles the choice among the Latin code pages, which the detector often gets wrong.
pub(crate) fn likeliest_encoding(sample: &[u8], likely_western: bool) -> &'static Encoding {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(sample, false);
    let encoding = detector.guess(None, Utf8Detection::Deny);
    let is_latin = encoding.is_single_byte() && encoding.decode_without_bom_handling(b"\xe9").0 == "é";
    // A few accents among ASCII letters are too little to go by.
    let is_scant = sample.iter().filter(|byte| !byte.is_ascii()).count() < 8
        && !sample.windows(3).any(|run| run.iter().all(|byte| !byte.is_ascii()));
    if is_scant || (is_latin && likely_western) { WINDOWS_1252 } else { encoding }
}

/// Decodes a file in which every byte is a character.
struct SingleBytes {
    file: File,
    charset: Charset,
    decoded: std::collections::VecDeque<u8>,
}

impl Read for SingleBytes {
    fn read(&mut self, out: &mut [u8]) -> std::io::Result<usize> {
        if self.decoded.is_empty() {
            let count = self.file.read(out)?;
            self.decoded.extend(self.charset.decode(&out[..count]).0.as_bytes());
        }
        self.decoded.read(out)
    }
}
