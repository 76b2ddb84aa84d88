//! PostgreSQL's binary format, read into values.

use postgres::types::Type;

use crate::column::{Codec, Column};
use crate::error::{Error, Result};
use crate::value::{Value, ValueKind};

/// Decodes the values of one type.
pub(super) struct Decoder(Type);

impl Codec for Decoder {
    #[inline]
    fn decode<'a>(&self, raw: &'a [u8], _wanted: ValueKind) -> Result<Value<'a>> {
        let value = match self.0 {
            Type::INT4 => raw.try_into().ok().map(|v| Value::Int(i32::from_be_bytes(v).into())),
            Type::INT8 => raw.try_into().ok().map(|v| Value::Int(i64::from_be_bytes(v))),
            Type::TEXT => str::from_utf8(raw).ok().map(|v| Value::Text(v.into())),
            _ => None,
        };
        value.ok_or_else(|| Error::conversion(format!("cannot decode {}", self.0)))
    }
}

/// Describes a result column, and returns the decoder that is also its codec.
pub(super) fn column(name: &str, ty: &Type, _modifier: i32) -> (Column, std::sync::Arc<Decoder>) {
    let decoder = std::sync::Arc::new(Decoder(ty.clone()));
    let mut column = Column::new(name, ValueKind::Any);
    column.codec = Some(decoder.clone());
    (column, decoder)
}
