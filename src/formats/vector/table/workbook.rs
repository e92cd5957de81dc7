//! Excel workbooks. A sheet is copied to temporary text, so that every rule for CSV holds for it too.

use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use calamine::{DataRef, Reader, SheetType, Xlsx, XlsxError};

use super::super::Input;
use super::super::fields::{MAX_FIELDS, check_field_count};
use super::super::text::Charset;
use super::layout::{Opening, sample_of};
use crate::formats::archive::Archive;
use crate::formats::panics::contained;
use crate::model::error::{AtPath, Error, Result};
use crate::support::transient::TransientFolder;

pub(super) const DELIMITER: u8 = b',';
/// As many as Excel has.
const MAX_ROWS: u32 = 1 << 20;
/// Cells may share one long string, so a small sheet can hold any amount of text.
const MAX_TEXT_BYTES: u64 = 4 << 30;
const CELLS_PER_CHECK: u64 = 1 << 14;

type Workbook = Xlsx<BufReader<File>>;

/// The chosen sheet, or else the only one that has geometry.
pub(super) fn sheet_as_text(input: Input) -> Result<Input> {
    let scratch = TransientFolder::new()?;
    check_expansion(&input, &scratch.path().join("part"))?;
    let file = BufReader::new(input.open()?);
    let mut workbook = guarded(&input, || Xlsx::new(file))?;
    let worksheets = workbook.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
    let mut sheets: Vec<String> = worksheets.map(|sheet| sheet.name.clone()).collect();
    if sheets.is_empty() {
        return Err(input.damaged("the workbook has no sheet"));
    }
    let sheet_path = scratch.path().join("sheet");
    let text = Input { path: sheet_path, _scratch: Some(scratch), ..input };
    if text.layer.is_none() && sheets.len() > 1 {
        let mut placed = Vec::new();
        for sheet in &sheets {
            copy_sheet(&mut workbook, sheet, Some(super::layout::SEARCH_ROWS as u32), &text)?;
            if Opening::find(&sample_of(&text, Charset::UTF_8)?, &text, &[DELIMITER]).is_some() {
                placed.push(sheet.clone());
            }
        }
        // With none, the first sheet's refusal says what is lacking.
        sheets = if placed.is_empty() { vec![sheets.swap_remove(0)] } else { placed };
    }
    let chosen = text.choose_layer(&sheets.iter().map(String::as_str).collect::<Vec<_>>())?;
    copy_sheet(&mut workbook, &sheets[chosen], None, &text)?;
    Ok(text)
}

/// `calamine` inflates whatever it is given, so each part passes the archives' limit first.
fn check_expansion(input: &Input, spare: &Path) -> Result<()> {
    let mut archive = Archive::open(&input.path)?;
    for (index, _) in archive.members() {
        archive.extract(index, spare, &input.monitor)?;
        std::fs::remove_file(spare).at(spare)?;
    }
    Ok(())
}

fn guarded<T>(input: &Input, call: impl FnOnce() -> Result<T, XlsxError>) -> Result<T> {
    let outcome = contained(call).ok_or_else(|| input.damaged("the workbook is damaged"))?;
    outcome.map_err(|cause| input.unreadable("the workbook", cause))
}

/// Writes a record for each of the sheet's rows, the empty ones too, so that messages can give a row's number.
fn copy_sheet(workbook: &mut Workbook, sheet: &str, most_rows: Option<u32>, text: &Input) -> Result<()> {
    let failed = |cause: csv::Error| Error::io(&text.path, cause.into());
    let mut writer =
        csv::WriterBuilder::new().delimiter(DELIMITER).flexible(true).from_path(&text.path).map_err(failed)?;
    let mut cells = guarded(text, || workbook.worksheet_cells_reader(sheet))?;
    let mut record = vec![String::new()];
    let mut record_row = 0;
    let mut widest = 1;
    let mut bytes = 0;
    for count in 1u64.. {
        let Some(cell) = guarded(text, || cells.next_cell())? else { break };
        let (row, column) = cell.get_position();
        if most_rows.is_some_and(|most| row >= most) {
            break;
        }
        if count.is_multiple_of(CELLS_PER_CHECK) {
            text.monitor.check()?;
        }
        let value = text_of(cell.get_value());
        if value.is_empty() {
            continue;
        }
        if row < record_row || row >= MAX_ROWS {
            return Err(text.damaged("the sheet's rows are out of order"));
        }
        widest = widest.max(column as usize + 1).min(MAX_FIELDS + 1);
        check_field_count(widest).map_err(|cause| text.refuse(cause, "export fewer"))?;
        bytes += value.len() as u64 + if row > record_row { record.len() as u64 } else { 0 };
        if bytes > MAX_TEXT_BYTES {
            return Err(text.refuse("the sheet's text passes the limit of 4 GiB", "split it"));
        }
        while record_row < row {
            writer.write_record(&record).map_err(failed)?;
            record = vec![String::new()];
            record_row += 1;
        }
        record.resize(record.len().max(column as usize + 1), String::new());
        record[column as usize] = value;
    }
    writer.write_record(&record).map_err(failed)?;
    writer.flush().at(&text.path)
}

fn text_of(value: &DataRef) -> String {
    match value {
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => number.to_string(),
        DataRef::Bool(flag) => flag.to_string(),
        DataRef::SharedString(text) => (*text).into(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.clone(),
        DataRef::DateTime(moment) => {
            /// The day number of 1 January 10000.
            const END_OF_DATES: f64 = 2_958_466.0;
            let days = moment.as_f64();
            if moment.is_duration() || !(0.0..END_OF_DATES).contains(&days) {
                return days.to_string();
            }
            let (year, month, day, hour, minute, second, _) = moment.to_ymd_hms_milli();
            let date = format!("{year:04}-{month:02}-{day:02}");
            let time = format!("{hour:02}:{minute:02}:{second:02}");
            match days {
                ..1.0 => time,
                _ if days.fract() == 0.0 => date,
                _ => format!("{date}T{time}"),
            }
        }
        DataRef::Error(_) | DataRef::Empty => String::new(),
    }
}
