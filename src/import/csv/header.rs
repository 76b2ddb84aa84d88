//! Finds the header among the first records of a file, by how they differ from the rows below.

use super::cell::Cell;
use super::record::Record;
use super::{date, is_null_word, number};
use crate::error::{Error, Result};
use crate::import::malformed;

const MAX_TITLE_LINES: usize = 20;
/// How many rows tell what a column holds.
const BODY_ROWS: usize = 50;

/// What a field looks like.
#[derive(Clone, Copy, PartialEq)]
enum Look {
    Number,
    /// Columns are often named after years.
    Year,
    Date,
    Text {
        is_capitalized: bool,
        has_spaces: bool,
    },
}

fn text_of(record: &Record, index: usize) -> &str {
    let cell = (index < record.len()).then(|| Cell::from_raw(record.raw(index)));
    cell.and_then(|cell| str::from_utf8(cell.text).ok()).unwrap_or_default().trim()
}

fn look(record: &Record, index: usize) -> Option<Look> {
    Some(match text_of(record, index) {
        text if text.is_empty() || is_null_word(text) => return None,
        text if index > 0 && matches!(text.parse(), Ok(1900..=2100)) => Look::Year,
        text if number::is_number(text) => Look::Number,
        text if date::is_date(text) => Look::Date,
        text => Look::Text {
            is_capitalized: text.starts_with(char::is_uppercase),
            has_spaces: text.contains(' '),
        },
    })
}

/// How a record compares with the rows below it, as counts of columns.
#[derive(Default)]
struct Contrast {
    /// The record has another kind of value there, such as a word above numbers.
    differs: usize,
    /// Both have numbers, or both have dates.
    agrees: usize,
    /// Both have text, of another look.
    text_differs: usize,
    has_data: bool,
}

impl Contrast {
    fn of(record: &Record, body: &[Record]) -> Self {
        let (mut contrast, body) = (Self::default(), &body[..body.len().min(BODY_ROWS)]);
        for index in 0..record.extent {
            let Some(own) = look(record, index) else { continue };
            let below = Vec::from_iter(body.iter().filter_map(|row| look(row, index)));
            let most = |test: &dyn Fn(&Look) -> bool| {
                below.iter().filter(|look| test(look)).count() * 2 > below.len()
            };
            let is_text = |look: &Look| matches!(look, Look::Text { .. });
            contrast.has_data |= matches!(own, Look::Number | Look::Date);
            match own {
                _ if below.is_empty() => {
                    contrast.agrees +=
                        usize::from(body.is_empty() && matches!(own, Look::Number | Look::Date))
                }
                Look::Text { .. } if most(&|look| !is_text(look)) => contrast.differs += 1,
                Look::Text { .. } => contrast.text_differs += usize::from(!below.contains(&own)),
                Look::Number if most(&|look| matches!(look, Look::Number | Look::Year)) => {
                    contrast.agrees += 1
                }
                _ if below.contains(&own) => contrast.agrees += 1,
                _ => contrast.differs += usize::from(most(&|look| !is_text(look))),
            }
        }
        contrast
    }

    /// Whether the record looks like one more row.
    fn is_row(&self) -> bool {
        self.agrees > 0 && self.differs == 0
    }
}

/// How many records stand above the header. A header that is taken for a title would lose a row
/// unnoticed, so a title needs evidence.
pub(super) fn title_length(sample: &[Record]) -> Result<usize> {
    let median = |measure: fn(&Record) -> usize| {
        let mut body: Vec<_> = sample[sample.len() / 2..].iter().map(measure).collect();
        body.sort_unstable();
        body.get(body.len() / 2).copied().unwrap_or(0)
    };
    let (width, extent) = (median(Record::len), median(|record| record.extent));
    // A first line without a delimiter is short, also above rows that fill only their first column.
    let extent = if sample.first().is_some_and(|first| first.len() == 1) {
        extent.max(width.min(2))
    } else {
        extent
    };
    let mut best = None;
    for (at, record) in sample.iter().enumerate().take(MAX_TITLE_LINES + 1) {
        let is_comment = record.raw(0).starts_with(b"# ") && record.len() != width;
        if record.extent < extent || is_comment {
            continue;
        }
        let contrast = Contrast::of(record, &sample[(at + 1).max(sample.len() / 2)..]);
        let is_last = contrast.is_row() || !contrast.has_data;
        if best.as_ref().is_none_or(|(_, best): &(_, Contrast)| contrast.differs > best.differs) {
            best = Some((at, contrast));
        }
        if is_last {
            break;
        }
    }
    let Some((at, contrast)) = best else { return Ok(0) };
    let body = &sample[(at + 1).max(sample.len() / 2)..];
    // Rows may leave their last columns empty, and a header may leave them unnamed.
    let header_from = |mut at: usize| {
        let goes_on = |at: usize| {
            sample[at - 1].len() >= width
                && sample[at].line == sample[at - 1].line + sample[at - 1].lines
        };
        while at > 0 && Contrast::of(&sample[at], body).differs == 0 && goes_on(at) {
            at -= 1;
        }
        match Contrast::of(&sample[at], body) {
            own if own.has_data && own.agrees >= own.differs.max(1) => Err(no_header(&sample[at])),
            _ => Ok(at),
        }
    };
    if contrast.is_row() && (2..width).contains(&sample[0].len()) {
        // The rows are wider than their header, which each of them will say.
        return Ok(0);
    } else if at == 0 || contrast.is_row() {
        return header_from(at);
    }
    let (above, header) = (&sample[at - 1], &sample[at]);
    let own = Contrast::of(above, body);
    let is_set_apart = header.line > above.line + 1;
    let is_phrase = text_of(above, 0).contains(' ') || text_of(above, 0).ends_with(':');
    let is_short = above.extent * 2 <= extent;
    Ok(match () {
        () if above.len() < extent
            || (own.has_data && contrast.differs > 0)
            || is_set_apart
            || above.raw(0).starts_with(b"# ") =>
        {
            at
        }
        () if contrast.differs > own.differs || (contrast.differs > 0 && is_short) => at,
        () if !is_short => header_from(at - 1)?,
        () if contrast.text_differs * 2 > extent
            || (is_phrase && extent > 2)
            || above.extent > 1 =>
        {
            at
        }
        () if extent == 2 && !is_phrase => header_from(at - 1)?,
        () => {
            return Err(malformed(format!(
                "line {} may be a title, or a header that leaves columns unnamed; say which line is the header with Csv::header_line",
                above.line
            )));
        }
    })
}

fn no_header(first: &Record) -> Error {
    malformed(format!(
        "line {} looks like a row and not a header; name the columns with Csv::no_header, or name the header's line with Csv::header_line",
        first.line
    ))
}
