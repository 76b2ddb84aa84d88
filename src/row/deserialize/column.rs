//! One column, or one element of an array, through serde.

use std::any::type_name;
use std::borrow::Cow;

use compact_str::ToCompactString;
use serde::de::value::SeqDeserializer;
use serde::de::{self, Deserializer, IntoDeserializer, Visitor};

use super::target::Target;
use super::{Failure, Outcome};
use crate::error::Result;
use crate::value::mismatch::mismatch;
use crate::value::text::{hyphenated, iso};
use crate::value::view::Field;
use crate::value::{FromValue, Value, ValueKind, string};

/// A value that is decoded once serde has said which kind it wants.
pub(super) trait LazyValue<'a> {
    fn take(self, wanted: ValueKind) -> Result<Value<'a>>;

    #[inline(always)]
    fn read_fast<T: FromValue<'a>>(&self) -> Option<T> {
        None
    }

    /// Decodes the value, and gives `None` for NULL.
    fn unless_null(self) -> Option<Peeked<'a>>;
}

impl<'a> LazyValue<'a> for Field<'a> {
    #[inline(always)]
    fn take(self, wanted: ValueKind) -> Result<Value<'a>> {
        self.value(wanted)
    }

    #[inline(always)]
    fn read_fast<T: FromValue<'a>>(&self) -> Option<T> {
        T::read_fast(*self)
    }

    #[inline]
    fn unless_null(self) -> Option<Peeked<'a>> {
        match self.value(ValueKind::Any) {
            Ok(value) => Peeked { value, from: Some(self) }.unless_null(),
            // A value that cannot be read as its own kind may still be readable as the wanted one.
            Err(_) => Some(Peeked { value: Value::Null, from: Some(self) }),
        }
    }
}

/// A value that was read before its type was known.
pub(super) struct Peeked<'a> {
    value: Value<'a>,
    from: Option<Field<'a>>,
}

impl Peeked<'_> {
    /// Whether it is blank text that its source, a CSV file, takes for NULL in the option `T`.
    #[inline]
    fn is_blank<T>(&self) -> bool {
        let (Value::Text(text), Some(field)) = (&self.value, self.from) else { return false };
        text.trim_start().is_empty()
            && Target::kind_in_option::<T>()
                .is_some_and(|kind| matches!(field.value(kind), Ok(Value::Null)))
    }
}

impl<'a> LazyValue<'a> for Peeked<'a> {
    #[inline]
    fn take(self, wanted: ValueKind) -> Result<Value<'a>> {
        // Only text can turn out otherwise when the source is told what is wanted.
        match (&self.value, self.from) {
            (Value::Text(_), _) if wanted == ValueKind::Text => Ok(self.value),
            (Value::Text(_) | Value::Null, Some(field)) => field.value(wanted),
            _ => Ok(self.value),
        }
    }

    #[inline]
    fn unless_null(self) -> Option<Self> {
        (!self.value.is_null()).then_some(self)
    }
}

pub(super) struct Cell<S>(pub(super) S);

impl<'a> IntoDeserializer<'a, Failure> for Cell<Peeked<'a>> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

/// Leaves `$method` to serde_json, on the value's text.
macro_rules! from_json {
    ($value:expr, $type:ty, $method:ident($($argument:expr),*)) => {{
        macro_rules! read {
            ($json:expr) => {{
                let mut json = $json;
                (&mut json).$method($($argument),*).and_then(|read| json.end().map(|()| read))
            }};
        }
        let read = match string::json::<$type>($value)? {
            Cow::Borrowed(text) => read!(serde_json::Deserializer::from_str(text)),
            Cow::Owned(text) => read!(serde_json::Deserializer::from_reader(text.as_bytes())),
        };
        read.map_err(bad_json)
    }};
}

#[cold]
fn bad_json(why: serde_json::Error) -> Failure {
    de::Error::custom(format_args!("read as JSON: {why}"))
}

macro_rules! primitives {
    ($($method:ident $visit:ident $type:ty,)*) => {$(
        #[inline]
        fn $method<V: Visitor<'a>>(self, visitor: V) -> Outcome<V::Value> {
            visitor.$visit(match self.0.read_fast() {
                Some(value) => value,
                None => <$type>::from_value(self.0.take(<$type>::KIND)?)?,
            })
        }
    )*};
}

impl<'a, S: LazyValue<'a>> Deserializer<'a> for Cell<S> {
    type Error = Failure;

    primitives! {
        deserialize_bool visit_bool bool,
        deserialize_i8 visit_i8 i8,
        deserialize_i16 visit_i16 i16,
        deserialize_i32 visit_i32 i32,
        deserialize_i64 visit_i64 i64,
        deserialize_i128 visit_i128 i128,
        deserialize_u8 visit_u8 u8,
        deserialize_u16 visit_u16 u16,
        deserialize_u32 visit_u32 u32,
        deserialize_u64 visit_u64 u64,
        deserialize_u128 visit_u128 u128,
        deserialize_f32 visit_f32 f32,
        deserialize_f64 visit_f64 f64,
        deserialize_char visit_char char,
        deserialize_string visit_string String,
        deserialize_byte_buf visit_byte_buf Vec<u8>,
    }

    #[inline]
    fn deserialize_str<V: Visitor<'a>>(self, visitor: V) -> Outcome<V::Value> {
        let target = Target::of::<V::Value>();
        // A type of `time` asks for a string only when given a format of the user's own.
        let own_format = type_name::<V::Value>().starts_with("time::") && target != Target::Instant;
        if target.is_scalar() && !own_format {
            return target.visit(&self.0.take(target.kind())?, false, visitor);
        }
        visit_text(string::text::<V::Value>(self.0.take(ValueKind::Text)?)?, visitor)
    }

    fn deserialize_identifier<V: Visitor<'a>>(self, visitor: V) -> Outcome<V::Value> {
        self.deserialize_str(visitor)
    }

    #[inline]
    fn deserialize_bytes<V: Visitor<'a>>(self, visitor: V) -> Outcome<V::Value> {
        visit_bytes(Cow::from_value(self.0.take(ValueKind::Bytes)?)?, visitor)
    }

    #[inline]
    fn deserialize_option<V: Visitor<'a>>(self, visitor: V) -> Outcome<V::Value> {
        match self.0.unless_null() {
            Some(peeked) if !peeked.is_blank::<V::Value>() => visitor.visit_some(Cell(peeked)),
            _ => visitor.visit_none(),
        }
    }

    #[inline]
    fn deserialize_newtype_struct<V: Visitor<'a>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Outcome<V::Value> {
        if name.starts_with("$serde_json::") {
            let raw = self.0.take(ValueKind::Json)?;
            return from_json!(raw, V::Value, deserialize_newtype_struct(name, visitor));
        }
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_enum<V: Visitor<'a>>(
        self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Outcome<V::Value> {
        match self.0.take(ValueKind::Text)? {
            Value::Text(text) if !text.starts_with(['{', '"']) || variants.contains(&&*text) => {
                visitor.visit_enum(text.into_deserializer())
            }
            json @ (Value::Text(_) | Value::Json(_)) => {
                from_json!(json, V::Value, deserialize_enum(name, variants, visitor))
            }
            other => Err(mismatch::<V::Value>(&other).into()),
        }
    }

    fn deserialize_seq<V: Visitor<'a>>(self, visitor: V) -> Outcome<V::Value> {
        let wants_bytes = Target::of::<V::Value>() == Target::Bytes;
        match self.0.take(if wants_bytes { ValueKind::Bytes } else { ValueKind::Array })? {
            Value::Array(items) => visit_array(items, visitor),
            other if wants_bytes => {
                let bytes = Cow::<[u8]>::from_value(other)?;
                SeqDeserializer::new(bytes.iter().copied()).deserialize_any(visitor)
            }
            other => from_json!(other, V::Value, deserialize_seq(visitor)),
        }
    }

    fn deserialize_tuple<V: Visitor<'a>>(self, _: usize, visitor: V) -> Outcome<V::Value> {
        match Target::of::<V::Value>() {
            target if target.is_scalar() => {
                target.visit(&self.0.take(target.kind())?, true, visitor)
            }
            _ => self.deserialize_seq(visitor),
        }
    }

    fn deserialize_tuple_struct<V: Visitor<'a>>(
        self,
        _: &'static str,
        _: usize,
        visitor: V,
    ) -> Outcome<V::Value> {
        self.deserialize_seq(visitor)
    }

    fn deserialize_map<V: Visitor<'a>>(self, visitor: V) -> Outcome<V::Value> {
        from_json!(self.0.take(ValueKind::Json)?, V::Value, deserialize_map(visitor))
    }

    fn deserialize_struct<V: Visitor<'a>>(
        self,
        name: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Outcome<V::Value> {
        // `SystemTime` has the same visitor as `Duration`, so only the struct's name tells them
        // apart.
        if name == "SystemTime" && Target::of::<V::Value>() == Target::Span {
            return Target::SystemTime.visit(&self.0.take(ValueKind::TimestampTz)?, true, visitor);
        }
        if Target::of::<V::Value>().is_scalar() {
            return self.deserialize_tuple(fields.len(), visitor);
        }
        from_json!(
            self.0.take(ValueKind::Json)?,
            V::Value,
            deserialize_struct(name, fields, visitor)
        )
    }

    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Outcome<V::Value> {
        let target = Target::of::<V::Value>();
        match self.0.take(target.kind())? {
            value if target.is_scalar() => {
                target.visit(&value, type_name::<V::Value>().starts_with("time::"), visitor)
            }
            // SQLite and MariaDB give JSON as text.
            Value::Text(text) if target == Target::Json => visit_any(Value::Json(text), visitor),
            value => visit_any(value, visitor),
        }
    }

    fn deserialize_unit<V: Visitor<'a>>(self, visitor: V) -> Outcome<V::Value> {
        visitor.visit_unit()
    }

    fn deserialize_unit_struct<V: Visitor<'a>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Outcome<V::Value> {
        visitor.visit_unit()
    }

    #[inline]
    fn deserialize_ignored_any<V: Visitor<'a>>(self, visitor: V) -> Outcome<V::Value> {
        visitor.visit_unit()
    }
}

/// Deserializes a value as its own kind: text stays text, even for `serde_json::Value`.
pub(super) struct Untyped<S>(pub(super) S);

impl<'a, S: LazyValue<'a>> Deserializer<'a> for Untyped<S> {
    type Error = Failure;

    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Outcome<V::Value> {
        visit_any(self.0.take(ValueKind::Any)?, visitor)
    }

    serde::forward_to_deserialize_any! {
        <W: Visitor<'a>>
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf option
        unit unit_struct newtype_struct seq tuple tuple_struct map struct enum identifier ignored_any
    }
}

impl<'a> IntoDeserializer<'a, Failure> for Untyped<Peeked<'a>> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

fn visit_any<'a, V: Visitor<'a>>(value: Value<'a>, visitor: V) -> Outcome<V::Value> {
    // `serde_json::Value` has no bytes, and would make NaN a null.
    let for_json = Target::of::<V::Value>() == Target::Json;
    match value {
        Value::Null => visitor.visit_unit(),
        Value::Bool(v) => visitor.visit_bool(v),
        Value::Int(v) => visitor.visit_i64(v),
        Value::UInt(v) => visitor.visit_u64(v),
        Value::Float32(v) if !for_json || v.is_finite() => visitor.visit_f32(v),
        Value::Float(v) if !for_json || v.is_finite() => visitor.visit_f64(v),
        Value::Text(text) => visit_text(text, visitor),
        Value::Bytes(bytes) if !for_json => visit_bytes(bytes, visitor),
        Value::Json(_) => from_json!(value, V::Value, deserialize_any(visitor)),
        Value::Uuid(v) => visitor.visit_str(hyphenated(&v).as_str()),
        Value::Date(v) => visitor.visit_str(iso(v, None, "").as_str()),
        Value::Timestamp(v) => visitor.visit_str(iso(v.date(), Some(v.time()), "").as_str()),
        Value::TimestampTz(v) => visitor.visit_str(iso(v.date(), Some(v.time()), "Z").as_str()),
        Value::Array(items) => {
            let items = items.into_iter().map(|value| Untyped(Peeked { value, from: None }));
            SeqDeserializer::new(items).deserialize_any(visitor)
        }
        other => visitor.visit_str(&other.to_compact_string()),
    }
}

fn visit_array<'a, V: Visitor<'a>>(items: Vec<Value<'a>>, visitor: V) -> Outcome<V::Value> {
    let items = items.into_iter().map(|value| Cell(Peeked { value, from: None }));
    SeqDeserializer::new(items).deserialize_any(visitor)
}

#[inline]
fn visit_text<'a, V: Visitor<'a>>(text: Cow<'a, str>, visitor: V) -> Outcome<V::Value> {
    match text {
        Cow::Borrowed(text) => visitor.visit_borrowed_str(text),
        Cow::Owned(text) => visitor.visit_string(text),
    }
}

#[inline]
fn visit_bytes<'a, V: Visitor<'a>>(bytes: Cow<'a, [u8]>, visitor: V) -> Outcome<V::Value> {
    match bytes {
        Cow::Borrowed(bytes) => visitor.visit_borrowed_bytes(bytes),
        Cow::Owned(bytes) => visitor.visit_byte_buf(bytes),
    }
}
