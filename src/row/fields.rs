//! Takes a `Serialize` item apart into fields.

use std::any::type_name;
use std::fmt;

use compact_str::{CompactString, ToCompactString};
use serde::ser::{self, Impossible, Serialize};

use crate::error::{Error, Result};
use crate::value::{Decimal, Value};

#[derive(Clone)]
pub(crate) struct Field {
    /// The name is `None` in a tuple or a sequence, and for an item that is a single value.
    pub(crate) name: Option<CompactString>,
    pub(crate) value: Value<'static>,
    /// The Rust type of the value, inside any options and newtypes.
    pub(crate) type_name: &'static str,
}

/// Appends the fields of a struct, map, tuple or sequence. Any other item is one field.
pub(crate) fn fields_of<T: Serialize + ?Sized>(item: &T, fields: &mut Vec<Field>) -> Result<()> {
    let mut type_name = type_name::<T>();
    let whole = or_json(item, item.serialize(Splitter(Some(fields), &mut type_name)))?;
    fields.extend(whole.map(|value| Field { name: None, value, type_name }));
    Ok(())
}

pub(crate) fn refused(cause: impl fmt::Display) -> Error {
    Error::conversion(format!("the item cannot be serialized: {cause}"))
}

/// A single value, or `None` for an item that was split into fields.
type Outcome = Result<Option<Value<'static>>, Stop>;

#[derive(Debug, thiserror::Error)]
enum Stop {
    /// No [`Value`] has this shape, so it is to be written as JSON.
    #[error("the value nests")]
    Nested,
    #[error(transparent)]
    Failed(Error),
}

impl ser::Error for Stop {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self::Failed(refused(message))
    }
}

fn or_json<T: Serialize + ?Sized>(item: &T, outcome: Outcome) -> Result<Option<Value<'static>>> {
    match outcome {
        Ok(value) => Ok(value),
        Err(Stop::Failed(error)) => Err(error),
        Err(Stop::Nested) => {
            Ok(Some(Value::Json(serde_json::to_string(item).map_err(refused)?.into())))
        }
    }
}

fn field_of<T: Serialize + ?Sized>(field: &T) -> Result<Field, Stop> {
    let mut type_name = type_name::<T>();
    let value = or_json(field, field.serialize(Splitter(None, &mut type_name)));
    Ok(Field { name: None, value: value.map_err(Stop::Failed)?.unwrap_or(Value::Null), type_name })
}

/// Holds the list to fill for an item, or nothing for one of its fields, and the name of the
/// innermost type so far.
struct Splitter<'a>(Option<&'a mut Vec<Field>>, &'a mut Name);

struct Fields<'a> {
    list: &'a mut Vec<Field>,
    key: Option<CompactString>,
}

impl<'a> Splitter<'a> {
    fn split(self) -> Result<Fields<'a>, Stop> {
        self.0.map(|list| Fields { list, key: None }).ok_or(Stop::Nested)
    }
}

macro_rules! values {
    ($($method:ident($($name:tt: $type:ty),*) => $value:expr;)*) => {$(
        fn $method(self, $($name: $type),*) -> Outcome {
            Ok(Some($value))
        }
    )*};
}

type Name = &'static str;
type Never = Impossible<Option<Value<'static>>, Stop>;

impl<'a> ser::Serializer for Splitter<'a> {
    type Ok = Option<Value<'static>>;
    type Error = Stop;
    type SerializeSeq = Fields<'a>;
    type SerializeTuple = Fields<'a>;
    type SerializeTupleStruct = Fields<'a>;
    type SerializeMap = Fields<'a>;
    type SerializeStruct = Fields<'a>;
    type SerializeTupleVariant = Never;
    type SerializeStructVariant = Never;

    values! {
        serialize_bool(v: bool) => Value::Bool(v);
        serialize_i8(v: i8) => Value::Int(v.into());
        serialize_i16(v: i16) => Value::Int(v.into());
        serialize_i32(v: i32) => Value::Int(v.into());
        serialize_i64(v: i64) => Value::Int(v);
        serialize_i128(v: i128) => Value::Decimal(Decimal::from_digits(v.to_compact_string()));
        serialize_u8(v: u8) => Value::Int(v.into());
        serialize_u16(v: u16) => Value::Int(v.into());
        serialize_u32(v: u32) => Value::Int(v.into());
        serialize_u64(v: u64) => i64::try_from(v).map_or(Value::UInt(v), Value::Int);
        serialize_u128(v: u128) => Value::Decimal(Decimal::from_digits(v.to_compact_string()));
        serialize_f32(v: f32) => Value::Float32(v);
        serialize_f64(v: f64) => Value::Float(v);
        serialize_char(v: char) => Value::Text(v.to_string().into());
        serialize_str(v: &str) => Value::Text(v.to_owned().into());
        serialize_bytes(v: &[u8]) => Value::Bytes(v.to_vec().into());
        serialize_none() => Value::Null;
        serialize_unit() => Value::Null;
        serialize_unit_struct(_: Name) => Value::Null;
        serialize_unit_variant(_: Name, _: u32, variant: Name) => Value::Text(variant.into());
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Outcome {
        *self.1 = type_name::<T>();
        value.serialize(self)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: Name, value: &T) -> Outcome {
        self.serialize_some(value)
    }

    fn serialize_newtype_variant<T>(self, _: Name, _: u32, _: Name, _: &T) -> Outcome
    where
        T: Serialize + ?Sized,
    {
        Err(Stop::Nested)
    }

    fn serialize_tuple_variant(self, _: Name, _: u32, _: Name, _: usize) -> Result<Never, Stop> {
        Err(Stop::Nested)
    }

    fn serialize_struct_variant(self, _: Name, _: u32, _: Name, _: usize) -> Result<Never, Stop> {
        Err(Stop::Nested)
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<Fields<'a>, Stop> {
        self.split()
    }

    fn serialize_tuple(self, _: usize) -> Result<Fields<'a>, Stop> {
        self.split()
    }

    fn serialize_tuple_struct(self, _: Name, _: usize) -> Result<Fields<'a>, Stop> {
        self.split()
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Fields<'a>, Stop> {
        self.split()
    }

    fn serialize_struct(self, _: Name, _: usize) -> Result<Fields<'a>, Stop> {
        self.split()
    }
}

impl Fields<'_> {
    fn push<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Stop> {
        self.list.push(Field { name: self.key.take(), ..field_of(value)? });
        Ok(())
    }
}

macro_rules! compound {
    ($($trait:ident { $($methods:tt)* })*) => {$(
        impl ser::$trait for Fields<'_> {
            type Ok = Option<Value<'static>>;
            type Error = Stop;

            $($methods)*

            fn end(self) -> Outcome {
                Ok(None)
            }
        }
    )*};
}

compound! {
    SerializeSeq {
        fn serialize_element<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Stop> {
            self.push(value)
        }
    }
    SerializeTuple {
        fn serialize_element<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Stop> {
            self.push(value)
        }
    }
    SerializeTupleStruct {
        fn serialize_field<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Stop> {
            self.push(value)
        }
    }
    SerializeMap {
        fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<(), Stop> {
            self.key = Some(field_of(key)?.value.to_compact_string());
            Ok(())
        }

        fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Stop> {
            self.push(value)
        }
    }
    SerializeStruct {
        fn serialize_field<T>(&mut self, name: Name, value: &T) -> Result<(), Stop>
        where
            T: Serialize + ?Sized,
        {
            self.key = Some(CompactString::const_new(name));
            self.push(value)
        }

        // A skipped field still gets a column, because the first item makes a file's header.
        fn skip_field(&mut self, name: Name) -> Result<(), Stop> {
            self.serialize_field(name, &())
        }
    }
}
