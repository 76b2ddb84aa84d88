//! Values as the bytes that tokens store. `docs/paging.md` gives the format, which cannot change.

use crate::checkpoint::damaged;
use crate::error::Result;
use crate::value::{Date, Time, Timestamp, Value};

/// Appends a value. One without a tag of its own is kept as its text form.
pub(crate) fn write(value: &Value<'_>, out: &mut Vec<u8>) {
    let mut put = |tag: u8, first: &[u8], second: &[u8]| {
        out.push(tag);
        out.extend_from_slice(first);
        out.extend_from_slice(second);
    };
    let length = |bytes: &[u8]| (bytes.len() as u32).to_le_bytes();
    let days = |date: Date| date.unix_days().to_le_bytes();
    let nanos = |time: Time| time.nanos().to_le_bytes();
    match value {
        Value::Null => put(0, &[], &[]),
        Value::Bool(value) => put(1, &[u8::from(*value)], &[]),
        Value::Int(value) => write_int(*value, out),
        Value::UInt(value) => put(3, &value.to_le_bytes(), &[]),
        Value::Float32(value) => put(4, &value.to_le_bytes(), &[]),
        Value::Float(value) => put(5, &value.to_le_bytes(), &[]),
        Value::Decimal(value) => {
            put(6, &length(value.as_str().as_bytes()), value.as_str().as_bytes())
        }
        Value::Text(text) => put(7, &length(text.as_bytes()), text.as_bytes()),
        Value::Bytes(bytes) => put(8, &length(bytes), bytes),
        Value::Uuid(bytes) => put(9, bytes, &[]),
        Value::Date(date) => put(10, &days(*date), &[]),
        Value::Time(time) => put(11, &nanos(*time), &[]),
        Value::Timestamp(at) => put(12, &days(at.date()), &nanos(at.time())),
        Value::TimestampTz(at) => put(13, &days(at.date()), &nanos(at.time())),
        other => write(&Value::Text(other.to_string().into()), out),
    }
}

/// Appends an integer, which is the commonest key.
#[inline]
pub(crate) fn write_int(value: i64, out: &mut Vec<u8>) {
    out.push(2);
    out.extend_from_slice(&value.to_le_bytes());
}

/// Takes one value off the front of `bytes`.
pub(crate) fn read(bytes: &mut &[u8]) -> Result<Value<'static>> {
    value(bytes).ok_or_else(damaged)
}

fn value(bytes: &mut &[u8]) -> Option<Value<'static>> {
    let date = |bytes: &mut &[u8]| Some(Date::from_unix_days(i32::from_le_bytes(fixed(bytes)?)));
    let time = |bytes: &mut &[u8]| Some(Time::from_nanos(i64::from_le_bytes(fixed(bytes)?)));
    Some(match fixed(bytes)? {
        [0] => Value::Null,
        [1] => Value::Bool(fixed(bytes)? != [0]),
        [2] => Value::Int(i64::from_le_bytes(fixed(bytes)?)),
        [3] => Value::UInt(u64::from_le_bytes(fixed(bytes)?)),
        [4] => Value::Float32(f32::from_le_bytes(fixed(bytes)?)),
        [5] => Value::Float(f64::from_le_bytes(fixed(bytes)?)),
        [6] => Value::Decimal(str::from_utf8(counted(bytes)?).ok()?.parse().ok()?),
        [7] => Value::Text(str::from_utf8(counted(bytes)?).ok()?.to_owned().into()),
        [8] => Value::Bytes(counted(bytes)?.to_vec().into()),
        [9] => Value::Uuid(fixed(bytes)?),
        [10] => Value::Date(date(bytes)?),
        [11] => Value::Time(time(bytes)?),
        [12] => Value::Timestamp(Timestamp::new(date(bytes)?, time(bytes)?)?),
        [13] => Value::TimestampTz(Timestamp::new(date(bytes)?, time(bytes)?)?),
        _ => return None,
    })
}

fn fixed<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

fn counted<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = u32::from_le_bytes(fixed(bytes)?);
    bytes.split_off(..length as usize)
}
