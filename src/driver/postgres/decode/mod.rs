//! PostgreSQL's binary format, read into values.

mod container;
mod from_sql;
mod numeric;
mod reader;
mod search;
mod temporal;
mod text_form;

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use postgres::types::{Kind, Type};

use self::reader::Reader;
use self::text_form::WriteText;
use crate::column::{Codec, Column, Comparison};
use crate::driver::text::utf8;
use crate::error::{Error, Result};
use crate::sql::postgres::{Sent, Text};
use crate::value::{Value, ValueKind};

pub use from_sql::FromPostgres;

/// Decodes the values of one type.
pub(crate) struct Decoder {
    ty: Type,
    form: Form,
    sent: Sent,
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
    /// Holds the number of decimals, which the server does not send with a value.
    Money(u8),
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
    /// A type that has no `Value` variant. The function writes the text that the server would.
    AsText(WriteText),
    Array(Box<Decoder>),
    /// An array that is written without braces, as the catalog has them.
    Vector(Box<Decoder>),
    Range(Box<Decoder>),
    Multirange(Box<Decoder>),
    /// A row, with its fields' decoders if its type has a name, and the decimals of `money`.
    Composite(Option<Vec<Decoder>>, u8),
    /// A row of a value that cannot be decoded, and the server's text for it.
    SecondField(Box<Decoder>),
    Unsupported,
}

impl Form {
    fn of(ty: &Type, money_scale: u8) -> Self {
        let new = |inner: &Type| Decoder::new(inner, money_scale);
        let of = |inner: &Type| Box::new(new(inner));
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
            Type::MONEY => Self::Money(money_scale),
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
            Type::RECORD => Self::Composite(None, money_scale),
            Type::RECORD_ARRAY => Self::Array(of(&Type::RECORD)),
            _ => match ty.kind() {
                Kind::Enum(_) => Self::Text,
                Kind::Domain(base) => Self::of(base, money_scale),
                Kind::Array(element) => Self::Array(of(element)),
                Kind::Range(bound) => Self::Range(of(bound)),
                Kind::Multirange(bound) => Self::Multirange(of(bound)),
                Kind::Composite(fields) => Self::Composite(
                    Some(fields.iter().map(|f| new(f.type_())).collect()),
                    money_scale,
                ),
                _ if ty.name() == "citext" => Self::Text,
                _ => text_form::writer_for(ty).map_or(Self::Unsupported, Self::AsText),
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
            Self::Numeric | Self::Money(_) => ValueKind::Decimal,
            Self::Bytes => ValueKind::Bytes,
            Self::Json | Self::Jsonb => ValueKind::Json,
            Self::Uuid => ValueKind::Uuid,
            Self::Date => ValueKind::Date,
            Self::Time => ValueKind::Time,
            Self::Timestamp => ValueKind::Timestamp,
            Self::TimestampTz => ValueKind::TimestampTz,
            Self::Interval => ValueKind::Interval,
            Self::Array(_) => ValueKind::Array,
            Self::SecondField(text) => text.form.kind(),
            Self::Unsupported => ValueKind::Any,
            Self::Text | Self::VersionedText | Self::AsText(_) | Self::Vector(_) => ValueKind::Text,
            Self::Range(_) | Self::Multirange(_) | Self::Composite(..) => ValueKind::Text,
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
            Form::Text if let Some(text) = utf8(raw) => Ok(Value::Text(text.into())),
            _ => self.nested(raw, wanted, 0),
        }
    }
}

impl Decoder {
    fn new(ty: &Type, money_scale: u8) -> Self {
        Self { ty: ty.clone(), form: Form::of(ty, money_scale), sent: Sent::Binary }
    }

    /// The decoder of a type's binary form. All columns of one of the commonest types share a
    /// decoder.
    pub(crate) fn shared(ty: &Type, money_scale: u8) -> Arc<Self> {
        common(ty).cloned().unwrap_or_else(|| Arc::new(Self::new(ty, money_scale)))
    }

    /// The decoder of a column that is sent in this form.
    pub(super) fn of_sent(ty: &Type, sent: Sent, money_scale: u8) -> Arc<Self> {
        let form = match sent {
            Sent::Binary => return Self::shared(ty, money_scale),
            Sent::Both(Text::Whole) => Form::SecondField(Box::new(Self::new(&Type::TEXT, 0))),
            Sent::Both(Text::OfElements) => {
                Form::SecondField(Box::new(Self::new(&Type::TEXT_ARRAY, 0)))
            }
            Sent::Text(Text::Whole) => Form::Text,
            Sent::Text(Text::OfElements) => Form::of(&Type::TEXT_ARRAY, 0),
        };
        Arc::new(Self { ty: ty.clone(), form, sent })
    }

    /// A value in its type's binary form, from the bytes that were sent for it.
    fn binary<'a>(&self, raw: &'a [u8]) -> Option<&'a [u8]> {
        match self.sent {
            Sent::Binary => Some(raw),
            Sent::Both(_) => container::pair(&mut Reader::new(raw)).ok().map(|[binary, _]| binary),
            Sent::Text(_) => None,
        }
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
            Form::Money(scale) => Value::Decimal(numeric::money(raw.i64()?, *scale)),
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
            Form::AsText(write) => as_text(|out| write(raw, out))?,
            Form::Range(bound) => as_text(|out| container::range(raw, bound, depth, out))?,
            Form::Multirange(of) => as_text(|out| container::multirange(raw, of, depth, out))?,
            Form::Composite(fields, money_scale) => as_text(|out| {
                container::composite(raw, fields.as_deref(), *money_scale, depth, out)
            })?,
            Form::SecondField(text) => text.nested(container::pair(raw)?[1], wanted, depth)?,
            Form::Unsupported => return Err(unsupported(format_args!("the type {}", self.ty))),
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

fn as_text(write: impl FnOnce(&mut String) -> Decoded) -> Decoded<Value<'static>> {
    let mut text = String::new();
    write(&mut text)?;
    Ok(Value::Text(text.into()))
}

#[cold]
fn unsupported(what: impl std::fmt::Display) -> Fault {
    Fault::Explained(Error::conversion(format!(
        "rowstream cannot decode {what}; cast the column in the query, as in column::text, \
         or read it as FromPostgres<T>"
    )))
}

/// Whether the type, or any type that it is made of, passes the test.
pub(super) fn any_part(ty: &Type, test: &impl Fn(&Type) -> bool) -> bool {
    test(ty)
        || match ty.kind() {
            Kind::Array(part) | Kind::Domain(part) | Kind::Range(part) | Kind::Multirange(part) => {
                any_part(part, test)
            }
            Kind::Composite(fields) => fields.iter().any(|field| any_part(field.type_(), test)),
            _ => false,
        }
}

/// Whether the type can hold `money`, as a row of unknown fields can.
pub(super) fn has_money(ty: &Type) -> bool {
    any_part(ty, &|part| matches!(*part, Type::MONEY | Type::RECORD | Type::RECORD_ARRAY))
}

/// Whether only the server can write the text of the type's values.
pub(super) fn needs_server_text(ty: &Type) -> bool {
    any_part(ty, &|part| matches!(Form::of(part, 0), Form::Unsupported))
}

fn common(ty: &Type) -> Option<&'static Arc<Decoder>> {
    #[rustfmt::skip]
    static TYPES: [Type; 16] = [
        Type::INT4, Type::INT8, Type::TEXT, Type::VARCHAR, Type::BOOL, Type::FLOAT8, Type::NUMERIC,
        Type::TIMESTAMPTZ, Type::TIMESTAMP, Type::DATE, Type::UUID, Type::JSONB, Type::INT2,
        Type::BYTEA, Type::BPCHAR, Type::FLOAT4,
    ];
    static DECODERS: [OnceLock<Arc<Decoder>>; 16] = [const { OnceLock::new() }; 16];
    let index = TYPES.iter().position(|common| common == ty)?;
    Some(DECODERS[index].get_or_init(|| Arc::new(Decoder::new(ty, 0))))
}

/// Describes a result column, whose codec is the decoder.
pub(crate) fn column(name: &str, decoder: &Arc<Decoder>, modifier: i32) -> Column {
    let mut column = Column::new(name, decoder.form.kind());
    column.type_name = match common(&decoder.ty) {
        Some(common) => Cow::Borrowed(common.ty.name()),
        None => Cow::Owned(decoder.ty.name().to_owned()),
    };
    let mut scalar = match &decoder.form {
        Form::SecondField(text) => &text.form,
        form => form,
    };
    if let Form::Array(element) = scalar {
        scalar = &element.form;
        column.element = Some(scalar.kind());
    }
    column.digits = match scalar {
        Form::Numeric => numeric::declared_digits(modifier),
        Form::Money(scale) => Some((numeric::MONEY_PRECISION, (*scale).into())),
        _ => None,
    };
    // The server cannot read back the text of a row whose type has no name.
    if matches!(decoder.ty, Type::RECORD | Type::RECORD_ARRAY) {
        column.comparison = Comparison::Unusable;
    }
    column.codec = Some(decoder.clone());
    column
}

/// Writes the text in quotes, doubling that quote and backslashes.
fn push_quoted(out: &mut String, text: &str, quote: char) {
    out.push(quote);
    for c in text.chars() {
        if c == quote || c == '\\' {
            out.push(c);
        }
        out.push(c);
    }
    out.push(quote);
}
