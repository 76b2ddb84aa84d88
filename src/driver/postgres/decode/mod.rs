//! PostgreSQL's binary format, read into values.

mod container;
mod from_sql;
mod numeric;
mod reader;
mod search;
mod spelled;
mod temporal;

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use postgres::types::{Kind, Type};

use self::reader::Reader;
use self::spelled::Spell;
use crate::column::{Codec, Column};
use crate::error::{Error, Result};
use crate::value::{Value, ValueKind};

pub use from_sql::FromPostgres;

/// Decodes the values of one type.
pub(super) struct Decoder {
    ty: Type,
    form: Form,
}

/// How a type's values are laid out.
enum Form {
    Bool,
    Int2,
    Int4,
    Int8,
    Oid,
    Xid8,
    Float4,
    Float8,
    Numeric,
    Money,
    Text,
    /// Text after a version byte.
    VersionedText,
    Bytes,
    Json,
    Jsonb,
    Uuid,
    Date,
    Time,
    Timestamp,
    TimestampTz,
    Interval,
    /// A type with no variant of its own, which a function spells as the server does.
    Spelled(Spell),
    Array(Box<Decoder>),
    /// An array that is written without braces, as the catalog has them.
    Vector(Box<Decoder>),
    Range(Box<Decoder>),
    Multirange(Box<Decoder>),
    /// A row, with its fields' decoders if its type has a name.
    Composite(Option<Vec<Decoder>>),
    Exotic,
}

impl Form {
    fn of(ty: &Type) -> Self {
        let of = |inner: &Type| Box::new(Decoder::new(inner));
        match *ty {
            Type::BOOL => Self::Bool,
            Type::INT2 => Self::Int2,
            Type::INT4 => Self::Int4,
            Type::INT8 => Self::Int8,
            Type::OID | Type::XID | Type::CID => Self::Oid,
            Type::REGCLASS | Type::REGCOLLATION | Type::REGCONFIG | Type::REGDICTIONARY => {
                Self::Oid
            }
            Type::REGNAMESPACE | Type::REGOPER | Type::REGOPERATOR | Type::REGPROC => Self::Oid,
            Type::REGPROCEDURE | Type::REGROLE | Type::REGTYPE => Self::Oid,
            Type::XID8 => Self::Xid8,
            Type::FLOAT4 => Self::Float4,
            Type::FLOAT8 => Self::Float8,
            Type::NUMERIC => Self::Numeric,
            Type::MONEY => Self::Money,
            Type::TEXT | Type::VARCHAR | Type::BPCHAR | Type::NAME | Type::XML => Self::Text,
            Type::UNKNOWN | Type::CSTRING | Type::REFCURSOR | Type::VOID => Self::Text,
            Type::PG_NODE_TREE => Self::Text,
            Type::JSONPATH => Self::VersionedText,
            Type::BYTEA => Self::Bytes,
            Type::JSON => Self::Json,
            Type::JSONB => Self::Jsonb,
            Type::UUID => Self::Uuid,
            Type::DATE => Self::Date,
            Type::TIME => Self::Time,
            Type::TIMESTAMP => Self::Timestamp,
            Type::TIMESTAMPTZ => Self::TimestampTz,
            Type::INTERVAL => Self::Interval,
            Type::INT2_VECTOR => Self::Vector(of(&Type::INT2)),
            Type::OID_VECTOR => Self::Vector(of(&Type::OID)),
            Type::RECORD => Self::Composite(None),
            Type::RECORD_ARRAY => Self::Array(of(&Type::RECORD)),
            _ => match ty.kind() {
                Kind::Enum(_) => Self::Text,
                Kind::Domain(base) => Self::of(base),
                Kind::Array(element) => Self::Array(of(element)),
                Kind::Range(bound) => Self::Range(of(bound)),
                Kind::Multirange(bound) => Self::Multirange(of(bound)),
                Kind::Composite(fields) => {
                    Self::Composite(Some(fields.iter().map(|f| Decoder::new(f.type_())).collect()))
                }
                _ if ty.name() == "citext" => Self::Text,
                _ => spelled::speller(ty).map_or(Self::Exotic, Self::Spelled),
            },
        }
    }

    fn kind(&self) -> ValueKind {
        match self {
            Self::Bool => ValueKind::Bool,
            Self::Int2 | Self::Int4 | Self::Int8 | Self::Oid => ValueKind::Int,
            Self::Xid8 => ValueKind::UInt,
            Self::Float4 => ValueKind::Float32,
            Self::Float8 => ValueKind::Float,
            Self::Numeric | Self::Money => ValueKind::Decimal,
            Self::Bytes => ValueKind::Bytes,
            Self::Json | Self::Jsonb => ValueKind::Json,
            Self::Uuid => ValueKind::Uuid,
            Self::Date => ValueKind::Date,
            Self::Time => ValueKind::Time,
            Self::Timestamp => ValueKind::Timestamp,
            Self::TimestampTz => ValueKind::TimestampTz,
            Self::Interval => ValueKind::Interval,
            Self::Array(_) => ValueKind::Array,
            Self::Exotic => ValueKind::Any,
            Self::Text | Self::VersionedText | Self::Spelled(_) | Self::Vector(_) => {
                ValueKind::Text
            }
            Self::Range(_) | Self::Multirange(_) | Self::Composite(_) => ValueKind::Text,
        }
    }
}

impl Codec for Decoder {
    #[inline(always)]
    fn decode<'a>(&self, raw: &'a [u8], wanted: ValueKind) -> Result<Value<'a>> {
        match self.form {
            Form::Int4 if let Ok(v) = raw.try_into() => {
                Ok(Value::Int(i32::from_be_bytes(v).into()))
            }
            Form::Int8 if let Ok(v) = raw.try_into() => Ok(Value::Int(i64::from_be_bytes(v))),
            Form::Float8 if let Ok(v) = raw.try_into() => Ok(Value::Float(f64::from_be_bytes(v))),
            Form::Text if let Ok(text) = str::from_utf8(raw) => Ok(Value::Text(text.into())),
            _ => self.nested(raw, wanted, 0),
        }
    }
}

impl Decoder {
    fn new(ty: &Type) -> Self {
        Self { ty: ty.clone(), form: Form::of(ty) }
    }

    /// Decodes a value that lies inside `depth` composite values.
    #[inline(never)]
    fn nested<'a>(&self, raw: &'a [u8], wanted: ValueKind, depth: u8) -> Result<Value<'a>> {
        let mut reader = Reader::new(raw);
        match self.read(&mut reader, wanted, depth) {
            Ok(value) if reader.is_empty() => Ok(value),
            Err(Fault::Explained(error)) => Err(error),
            _ => Err(Error::conversion(format!(
                "the server sent a value of type {} that is not valid; \
                 cast the column to text in the query",
                self.ty
            ))),
        }
    }

    #[inline]
    fn read<'a>(&self, raw: &mut Reader<'a>, wanted: ValueKind, depth: u8) -> Decoded<Value<'a>> {
        Ok(match &self.form {
            Form::Bool => Value::Bool(raw.u8()? != 0),
            Form::Int2 => Value::Int(raw.i16()?.into()),
            Form::Int4 => Value::Int(raw.i32()?.into()),
            Form::Int8 => Value::Int(raw.i64()?),
            Form::Oid => Value::Int(raw.u32()?.into()),
            Form::Xid8 => raw.u64().map(|id| id.try_into().map_or(Value::UInt(id), Value::Int))?,
            Form::Float4 => Value::Float32(raw.f32()?),
            Form::Float8 => Value::Float(raw.f64()?),
            Form::Numeric => Value::Decimal(numeric::numeric(raw)?),
            Form::Money => Value::Decimal(numeric::money(raw.i64()?)),
            Form::Text if wanted == ValueKind::Bytes => Value::Bytes(raw.rest().into()),
            Form::Text => Value::Text(raw.text()?.into()),
            Form::VersionedText => Value::Text(raw.versioned_text()?.into()),
            Form::Bytes => Value::Bytes(raw.rest().into()),
            Form::Json => Value::Json(raw.text()?.into()),
            Form::Jsonb => Value::Json(raw.versioned_text()?.into()),
            Form::Uuid => Value::Uuid(raw.chunk()?),
            Form::Date => temporal::date(raw)?,
            Form::Time => Value::Time(temporal::time(raw)?),
            Form::Timestamp => temporal::timestamp(raw, Value::Timestamp)?,
            Form::TimestampTz => temporal::timestamp(raw, Value::TimestampTz)?,
            Form::Interval => temporal::interval(raw)?,
            Form::Array(element) => container::array(raw, element, wanted, depth)?,
            Form::Vector(element) => container::vector(raw, element, wanted)?,
            Form::Spelled(spell) => spelled(|out| spell(raw, out))?,
            Form::Range(bound) => spelled(|out| container::range(raw, bound, depth, out))?,
            Form::Multirange(of) => spelled(|out| container::multirange(raw, of, depth, out))?,
            Form::Composite(fields) => {
                spelled(|out| container::composite(raw, fields.as_deref(), depth, out))?
            }
            Form::Exotic => return Err(exotic(format_args!("the type {}", self.ty))),
        })
    }
}

type Decoded<T = ()> = Result<T, Fault>;

/// Why a value could not be decoded.
enum Fault {
    /// The bytes do not follow the type's format.
    Malformed,
    Explained(Error),
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Self::Explained(error)
    }
}

impl From<std::fmt::Error> for Fault {
    fn from(_: std::fmt::Error) -> Self {
        Self::Malformed
    }
}

fn spelled(spell: impl FnOnce(&mut String) -> Decoded) -> Decoded<Value<'static>> {
    let mut text = String::new();
    spell(&mut text)?;
    Ok(Value::Text(text.into()))
}

#[cold]
fn exotic(what: impl std::fmt::Display) -> Fault {
    Fault::Explained(Error::conversion(format!(
        "rowstream cannot decode {what}; cast the column in the query, as in column::text, \
         or read it as FromPostgres<T>"
    )))
}

/// The one decoder of a type that most queries use.
fn shared(ty: &Type) -> Option<&'static Arc<Decoder>> {
    #[rustfmt::skip]
    static TYPES: [Type; 16] = [
        Type::INT4, Type::INT8, Type::TEXT, Type::VARCHAR, Type::BOOL, Type::FLOAT8, Type::NUMERIC,
        Type::TIMESTAMPTZ, Type::TIMESTAMP, Type::DATE, Type::UUID, Type::JSONB, Type::INT2,
        Type::BYTEA, Type::BPCHAR, Type::FLOAT4,
    ];
    static DECODERS: [OnceLock<Arc<Decoder>>; 16] = [const { OnceLock::new() }; 16];
    let index = TYPES.iter().position(|common| common == ty)?;
    Some(DECODERS[index].get_or_init(|| Arc::new(Decoder::new(ty))))
}

/// Describes a result column, and returns the decoder that is also its codec.
pub(super) fn column(name: &str, ty: &Type, modifier: i32) -> (Column, Arc<Decoder>) {
    let (decoder, type_name) = match shared(ty) {
        Some(decoder) => (decoder.clone(), Cow::Borrowed(decoder.ty.name())),
        None => (Arc::new(Decoder::new(ty)), Cow::Owned(ty.name().to_owned())),
    };
    let mut column = Column::new(name, decoder.form.kind());
    column.type_name = type_name;
    let mut scalar = &decoder.form;
    if let Form::Array(element) = scalar {
        scalar = &element.form;
        column.element = Some(scalar.kind());
    }
    column.digits = match scalar {
        Form::Numeric => numeric::declared_digits(modifier),
        Form::Money => Some(numeric::MONEY_DIGITS),
        _ => None,
    };
    column.codec = Some(decoder.clone());
    (column, decoder)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn random_bytes_give_an_error_or_a_value_of_bounded_size() {
        let mut random = fastrand::Rng::with_seed(4);
        let (mut values, mut errors) = (0, 0);
        for ty in (0..7000).filter_map(Type::from_oid) {
            let (column, decoder) = column("c", &ty, -1);
            for _ in 0..1500 {
                // Mostly small integers, which get past the counts and lengths.
                let word = |random: &mut fastrand::Rng| match random.u8(..10) {
                    0 => random.i32(..),
                    1 => random.choice([-1, i32::MAX, i32::MIN]).unwrap(),
                    _ => random.i32(0..4),
                };
                let mut raw = vec![random.u8(..8); random.usize(..2)];
                raw.extend((0..random.usize(..10)).flat_map(|_| word(&mut random).to_be_bytes()));
                match decoder.decode(&raw, ValueKind::Any) {
                    Ok(value) => {
                        values += 1;
                        assert!(value.to_string().len() < 150_000, "{ty} from {raw:?}");
                        assert_ne!(column.kind(), ValueKind::Any, "{ty} from {raw:?}");
                    }
                    Err(error) => {
                        errors += 1;
                        assert_eq!(error.kind(), crate::ErrorKind::Conversion);
                    }
                }
            }
        }
        assert!(values > 10_000 && errors > 10_000, "{values} values, {errors} errors");
    }
}
