//! Takes a store file apart, and puts it together with fresh checksums. The fuzz targets share this file.

pub const PAGE: usize = 4096;

#[derive(Clone)]
pub struct Parts {
    pub version: u32,
    /// All the pages between the header and the directory.
    pub sections: Vec<u8>,
    pub directory: Vec<u8>,
}

impl Parts {
    pub fn of(file: &[u8]) -> Self {
        let field = |at: usize| u64::from_le_bytes(*file[at..].first_chunk().unwrap()) as usize;
        let (sections, rest) = file[PAGE..].split_at(field(24) - PAGE);
        Self { version: field(8) as u32, sections: sections.into(), directory: rest[..field(32)].into() }
    }

    /// Where the bytes that matter are, for [`byte`](Self::byte): each page's up to its padding, and the directory's.
    pub fn stretches(&self) -> Vec<std::ops::Range<usize>> {
        let used = |page: &[u8]| page.iter().rposition(|&byte| byte != 0).unwrap_or(0) + 1;
        let pages = self.sections.chunks(PAGE).zip((0..).step_by(PAGE)).map(|(page, start)| start..start + used(page));
        pages.chain(std::iter::once(self.sections.len()..self.sections.len() + self.directory.len())).collect()
    }

    /// A byte of the sections and the directory taken together. Positions wrap round.
    pub fn byte(&mut self, at: usize) -> &mut u8 {
        let at = at % (self.sections.len() + self.directory.len());
        match at.checked_sub(self.sections.len()) {
            Some(at) => &mut self.directory[at],
            None => &mut self.sections[at],
        }
    }

    pub fn sealed(&self) -> Vec<u8> {
        let mut body = [&self.sections[..], &self.directory].concat();
        body.resize(body.len().next_multiple_of(PAGE), 0);
        let checksums: Vec<u8> = body.chunks(PAGE).flat_map(checksum).collect();
        let stamp = crc32fast::hash(&checksums);
        let table: Vec<u8> =
            checksums.chunks(PAGE - 4).flat_map(|entries| sealed_page(entries.into(), stamp)).collect();
        let table_start = PAGE + body.len();
        let places = [table_start + table.len(), PAGE + self.sections.len(), self.directory.len(), table_start];
        let mut header = b"K2STORE\0".to_vec();
        header.extend([self.version, PAGE as u32].into_iter().flat_map(u32::to_le_bytes));
        header.extend(places.into_iter().flat_map(|field| (field as u64).to_le_bytes()));
        header.extend(checksum(&self.directory));
        header.extend(stamp.to_le_bytes());
        [sealed_page(header, 0), body, table].concat()
    }
}

fn checksum(bytes: &[u8]) -> [u8; 4] {
    crc32fast::hash(bytes).to_le_bytes()
}

fn sealed_page(mut page: Vec<u8>, stamp: u32) -> Vec<u8> {
    page.resize(PAGE - 4, 0);
    page.extend((crc32fast::hash(&page) ^ stamp).to_le_bytes());
    page
}
