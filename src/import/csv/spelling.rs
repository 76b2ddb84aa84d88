//! Which decimal mark and which order of dates each column has. A column is read in one way
//! throughout: its first value that shows a way settles it.

use std::sync::OnceLock;

use super::cell::Cell;
use super::date::{self, DateOrder};
use super::is_null_word;
use super::number::{self, DecimalMark};
use super::options::Csv;
use super::record::Record;

/// What the file as a whole suggests, for a value that has two readings.
#[derive(Clone, Copy)]
pub(super) struct FileHabits {
    mark: Option<DecimalMark>,
    order: Option<DateOrder>,
    /// Whether `1.234` is taken to have a fraction. Most who write decimal commas use semicolons.
    assumes_point: bool,
}

pub(super) struct Spelling {
    mark: OnceLock<DecimalMark>,
    order: OnceLock<DateOrder>,
    file: FileHabits,
}

fn texts(rows: &[Record], index: usize) -> impl Iterator<Item = &str> + Clone {
    let cells = rows
        .iter()
        .filter(move |row| index < row.len())
        .map(move |row| Cell::from_raw(row.raw(index)));
    cells
        .filter_map(|cell| str::from_utf8(cell.text).ok())
        .map(str::trim)
        .filter(|text| !text.is_empty() && !is_null_word(text))
}

/// The value that all pieces of evidence agree on, if there are any.
fn unanimous<T: PartialEq>(mut evidence: impl Iterator<Item = T>) -> Option<T> {
    let first = evidence.next()?;
    evidence.all(|evidence| evidence == first).then_some(first)
}

impl FileHabits {
    /// Only columns that are all numbers or all dates count, since other text may be anything.
    pub(super) fn of(rows: &[Record], width: usize, delimiter: u8) -> Self {
        let columns = |test: fn(&str) -> bool| {
            (0..width)
                .map(|index| texts(rows, index))
                .filter(move |texts| texts.clone().all(test))
                .flatten()
        };
        let mark = unanimous(columns(number::is_number).filter_map(number::evidence));
        let day_first = (mark == Some(DecimalMark::Comma)).then_some(DateOrder::DayFirst);
        let mut orders = columns(date::is_date).filter_map(date::evidence).peekable();
        let order = if orders.peek().is_some() { unanimous(orders) } else { day_first };
        let has_dotted_dates = columns(date::is_date).any(date::is_dotted);
        Self {
            mark,
            order,
            assumes_point: delimiter == b',' || (delimiter != b';' && !has_dotted_dates),
        }
    }
}

impl Spelling {
    pub(super) fn of(rows: &[Record], index: usize, options: &Csv, file: FileHabits) -> Self {
        let mark = options.decimal_mark.or_else(|| texts(rows, index).find_map(number::evidence));
        let order = options.date_order.or_else(|| texts(rows, index).find_map(date::evidence));
        Self {
            mark: mark.map(OnceLock::from).unwrap_or_default(),
            order: order.map(OnceLock::from).unwrap_or_default(),
            file,
        }
    }

    /// Looks at each field as it is read, so that the outcome does not depend on which rows are
    /// decoded, or on where a run was resumed.
    #[inline]
    pub(super) fn observe(&self, field: &[u8]) {
        if field.len() < 40 && field.iter().any(|byte| matches!(byte, b',' | b'-' | b'.' | b'/')) {
            self.settle(field);
        }
    }

    fn settle(&self, field: &[u8]) {
        let separators = || field.iter().filter(|byte| matches!(byte, b'-' | b'.' | b'/')).count();
        let text = || str::from_utf8(field).ok().map(str::trim);
        if self.mark.get().is_none()
            && field.iter().any(|byte| matches!(byte, b',' | b'.'))
            && let Some(mark) =
                text().and_then(|text| number::evidence(text).or_else(|| self.assumed_mark(text)))
        {
            self.mark.get_or_init(|| mark);
        }
        if self.order.get().is_none()
            && !field.first_chunk::<4>().is_some_and(|year| year.iter().all(u8::is_ascii_digit))
            && separators() >= 2
            && let Some(order) =
                text().and_then(|text| date::evidence(text).or_else(|| self.assumed_order(text)))
        {
            self.order.get_or_init(|| order);
        }
    }

    fn assumed_mark(&self, text: &str) -> Option<DecimalMark> {
        let point = (self.file.assumes_point && !text.contains(',')).then_some(DecimalMark::Point);
        number::is_ambiguous(text)
            .then(|| self.file.mark.or(number::mark_of_currency(text)).or(point))?
    }

    fn assumed_order(&self, text: &str) -> Option<DateOrder> {
        // Nobody who writes dots puts the month first.
        let dotted = date::is_dotted(text).then_some(DateOrder::DayFirst);
        date::is_ambiguous(text).then(|| self.file.order.or(dotted))?
    }

    #[inline]
    pub(super) fn mark(&self) -> Option<DecimalMark> {
        self.mark.get().copied()
    }

    pub(super) fn order(&self) -> Option<DateOrder> {
        self.order.get().copied()
    }
}
