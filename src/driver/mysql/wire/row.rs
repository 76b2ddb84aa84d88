//! Finds the values in a row's packet, and reads one where it lies.

use mysql::Column;
use mysql::consts::{ColumnFlags, ColumnType};

use crate::driver::channel::Channel;
use crate::driver::mysql::decode::{Clock, Field};

/// How the binary protocol writes the values of a column.
#[derive(Clone, Copy)]
enum Format {
    Signed,
    Unsigned,
    Float,
    Double,
    Date,
    Time,
    Bytes,
}

/// A column, and where its value lies in the current row.
#[derive(Clone, Copy)]
struct Slot {
    format: Format,
    /// The size of each value, or `None` if a value begins with its length.
    width: Option<u8>,
    start: usize,
    length: usize,
}

/// The length that stands for NULL.
const NULL: usize = usize::MAX;

#[derive(Default)]
pub(super) struct RowLayout {
    slots: Vec<Slot>,
    is_binary: bool,
}

impl RowLayout {
    /// Gets ready for the rows of a prepared statement.
    pub(super) fn reset_binary(&mut self, columns: &[Column]) {
        use ColumnType::*;
        let slot = |column: &Column| {
            let is_unsigned = column.flags().contains(ColumnFlags::UNSIGNED_FLAG);
            let integer = if is_unsigned { Format::Unsigned } else { Format::Signed };
            let (format, width) = match column.column_type() {
                MYSQL_TYPE_TINY => (integer, Some(1)),
                MYSQL_TYPE_SHORT | MYSQL_TYPE_YEAR => (integer, Some(2)),
                MYSQL_TYPE_LONG | MYSQL_TYPE_INT24 => (integer, Some(4)),
                MYSQL_TYPE_LONGLONG => (integer, Some(8)),
                MYSQL_TYPE_FLOAT => (Format::Float, Some(4)),
                MYSQL_TYPE_DOUBLE => (Format::Double, Some(8)),
                MYSQL_TYPE_DATE | MYSQL_TYPE_NEWDATE => (Format::Date, None),
                MYSQL_TYPE_DATETIME | MYSQL_TYPE_TIMESTAMP => (Format::Date, None),
                MYSQL_TYPE_TIME => (Format::Time, None),
                _ => (Format::Bytes, None),
            };
            Slot { format, width, start: 0, length: NULL }
        };
        self.slots.clear();
        self.slots.extend(columns.iter().map(slot));
        self.is_binary = true;
    }

    /// Gets ready for the rows of a statement that was sent as text, whose values are text too.
    pub(super) fn reset_text(&mut self, columns: usize) {
        self.slots.clear();
        self.slots
            .resize(columns, Slot { format: Format::Bytes, width: None, start: 0, length: NULL });
        self.is_binary = false;
    }

    /// Notes where each value of a row lies. It gives `None` unless they fill the packet exactly.
    #[inline(always)]
    pub(super) fn split(&mut self, packet: &[u8]) -> Option<()> {
        // A binary row begins with a zero, and a bitmap of NULLs whose first two bits are unused.
        let mut at = if self.is_binary { 1 + (self.slots.len() + 2).div_ceil(8) } else { 0 };
        let header =
            packet.get(..at).filter(|header| header.first().is_none_or(|&byte| byte == 0))?;
        for (bit, slot) in (10..).zip(&mut self.slots) {
            if header.get(bit / 8).is_some_and(|nulls| nulls >> (bit % 8) & 1 == 1) {
                slot.length = NULL;
                continue;
            }
            (slot.start, slot.length) = match slot.width {
                Some(width) => (at, width.into()),
                None => match *packet.get(at)? {
                    short @ ..0xfb => (at + 1, short.into()),
                    0xfb if !self.is_binary => {
                        (at, slot.length) = (at + 1, NULL);
                        continue;
                    }
                    _ => long_value(packet, at)?,
                },
            };
            at = slot.start + slot.length;
        }
        (at == packet.len()).then_some(())
    }

    /// A value of the row that was split last, which is the channel's current message.
    #[inline(always)]
    pub(super) fn field<'a>(&self, column: usize, channel: &'a Channel) -> Option<Field<'a>> {
        let slot = self.slots.get(column)?;
        let Some(bytes) = channel.part(slot.start, slot.length) else { return Some(Field::Null) };
        Some(match (slot.format, bytes) {
            (Format::Bytes, _) => Field::Bytes(bytes),
            (Format::Signed, &[a, b, c, d]) => Field::Int(i32::from_le_bytes([a, b, c, d]).into()),
            (Format::Signed, &[a, b]) => Field::Int(i16::from_le_bytes([a, b]).into()),
            (Format::Signed, &[a]) => Field::Int(a.cast_signed().into()),
            (Format::Signed, _) => Field::Int(i64::from_le_bytes(*bytes.first_chunk()?)),
            (Format::Unsigned, _) => Field::UInt(little_endian(bytes)),
            (Format::Float, _) => Field::Float(f32::from_le_bytes(*bytes.first_chunk()?)),
            (Format::Double, _) => Field::Double(f64::from_le_bytes(*bytes.first_chunk()?)),
            // The parts of a date or a time that are zero are left off its end.
            (Format::Date, []) => Field::Date((0, 0, 0), clock(&[])?),
            (Format::Date, &[low, high, month, day, ref time @ ..]) => {
                Field::Date((u16::from_le_bytes([low, high]), month, day), clock(time)?)
            }
            (Format::Time, []) => Field::Time { is_negative: false, days: 0, clock: clock(&[])? },
            (Format::Time, &[sign, a, b, c, d, ref time @ ..]) => Field::Time {
                is_negative: sign == 1,
                days: u32::from_le_bytes([a, b, c, d]),
                clock: clock(time)?,
            },
            (Format::Date | Format::Time, _) => return None,
        })
    }
}

/// The start and the length of a value whose length takes several bytes.
fn long_value(packet: &[u8], at: usize) -> Option<(usize, usize)> {
    let size = match packet[at] {
        0xfc => 2,
        0xfd => 3,
        0xfe => 8,
        _ => return None,
    };
    let start = at + 1 + size;
    let length = usize::try_from(little_endian(packet.get(at + 1..start)?)).ok()?;
    (length <= packet.len()).then_some((start, length))
}

#[inline]
fn little_endian(bytes: &[u8]) -> u64 {
    bytes.iter().rfold(0, |number, &byte| number << 8 | u64::from(byte))
}

fn clock(bytes: &[u8]) -> Option<Clock> {
    match *bytes {
        [] => Some((0, 0, 0, 0)),
        [hours, minutes, seconds] => Some((hours, minutes, seconds, 0)),
        [hours, minutes, seconds, a, b, c, d] => {
            Some((hours, minutes, seconds, u32::from_le_bytes([a, b, c, d])))
        }
        _ => None,
    }
}
