//! A row as a struct, a tuple or a map, through serde.

mod column;
pub(crate) mod target;

use std::fmt::{self, Display};

use serde::de::value::BorrowedStrDeserializer;
use serde::de::{self, Deserialize, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};

use self::column::{Cell, Untyped};
use self::target::Target;
use super::Row;
use crate::error::{Error, ErrorKind, Result};
use crate::value::view::Field;

impl<'a> Row<'a> {
    /// Fills a struct by column name, a tuple by position, a map with every column, or any other
    /// type from the only column. Columns that have no field are not read.
    ///
    /// Values convert as they do for [`get`](Self::get). A field that is itself a struct, a map or
    /// a list is read from JSON or from an array.
    #[inline]
    pub fn deserialize<T: Deserialize<'a>>(&self) -> Result<T> {
        T::deserialize(RowDeserializer(self)).map_err(|Failure(error)| error.in_row(self.number))
    }
}

/// An [`Error`] as serde wants it.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
struct Failure(#[from] Error);

type Outcome<T> = Result<T, Failure>;

impl de::Error for Failure {
    fn custom<T: Display>(message: T) -> Self {
        Self(Error::conversion(message.to_string()))
    }

    fn missing_field(name: &'static str) -> Self {
        bad_columns(format_args!("there is no column {name:?}"))
    }

    fn duplicate_field(name: &'static str) -> Self {
        bad_columns(format_args!("more than one column fits the field {name:?}; give them aliases"))
    }

    fn unknown_field(name: &str, _: &'static [&'static str]) -> Self {
        bad_columns(format_args!("there is no field for the column {name:?}"))
    }
}

#[cold]
fn bad_columns(message: fmt::Arguments<'_>) -> Failure {
    Failure(Error::new(ErrorKind::Column, message.to_string()))
}

#[derive(Clone, Copy)]
struct RowDeserializer<'r, 'a>(&'r Row<'a>);

impl<'r, 'a> RowDeserializer<'r, 'a> {
    #[inline]
    fn column<T>(self, index: usize, read: impl FnOnce(Field<'a>) -> Outcome<T>) -> Outcome<T> {
        read(self.0.field(index)).map_err(|Failure(error)| Failure(self.0.locate(error, index)))
    }

    fn only_column<T>(self, read: impl FnOnce(Field<'a>) -> Outcome<T>) -> Outcome<T> {
        match self.0.columns.len() {
            1 => self.column(0, read),
            count => Err(self.listing(bad_columns(format_args!(
                "the type holds one value, but the row has {count}; use a struct or a tuple"
            )))),
        }
    }

    #[inline]
    fn walk(self, fields: Option<&'static [&'static str]>) -> ColumnAccess<'r, 'a> {
        ColumnAccess { row: self, fields, next: 0, likely_field: 0 }
    }

    /// Adds the list of the row's columns to an error about them.
    #[cold]
    fn listing(self, Failure(error): Failure) -> Failure {
        if error.kind() != ErrorKind::Column || error.column().is_some() {
            return Failure(error);
        }
        bad_columns(format_args!("{}; the columns are {}", error.message(), self.0.columns.names()))
    }
}

macro_rules! from_only_column {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'a>>(self, visitor: V) -> Outcome<V::Value> {
            self.only_column(|field| Cell(field).$method(visitor))
        }
    )*};
}

impl<'a> Deserializer<'a> for RowDeserializer<'_, 'a> {
    type Error = Failure;

    #[inline]
    fn deserialize_struct<V: Visitor<'a>>(
        self,
        name: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Outcome<V::Value> {
        if Target::of::<V::Value>().is_scalar() {
            return self.only_column(|field| Cell(field).deserialize_struct(name, fields, visitor));
        }
        let filled = if self.0.columns.are_named(fields) {
            visitor.visit_map(InOrder { row: self, fields, next: 0 })
        } else {
            visitor.visit_map(self.walk(Some(fields)))
        };
        filled.map_err(|failure| self.listing(failure))
    }

    fn deserialize_map<V: Visitor<'a>>(self, visitor: V) -> Outcome<V::Value> {
        // A map would keep only one of two columns with the same name.
        for column in self.0.columns {
            self.0.columns.index_of(column.name())?;
        }
        visitor.visit_map(self.walk(None)).map_err(|failure| self.listing(failure))
    }

    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Outcome<V::Value> {
        if Target::of::<V::Value>().is_scalar() {
            return self.only_column(|field| Cell(field).deserialize_any(visitor));
        }
        self.deserialize_map(visitor)
    }

    fn deserialize_seq<V: Visitor<'a>>(self, visitor: V) -> Outcome<V::Value> {
        visitor.visit_seq(self.walk(None))
    }

    #[inline]
    fn deserialize_tuple<V: Visitor<'a>>(self, len: usize, visitor: V) -> Outcome<V::Value> {
        if Target::of::<V::Value>().is_scalar() {
            return self.only_column(|field| Cell(field).deserialize_tuple(len, visitor));
        }
        if len > self.0.columns.len() {
            return Err(self.listing(bad_columns(format_args!("the tuple needs {len} columns"))));
        }
        visitor.visit_seq(self.walk(Some(&[])))
    }

    #[inline]
    fn deserialize_tuple_struct<V: Visitor<'a>>(
        self,
        _: &'static str,
        len: usize,
        visitor: V,
    ) -> Outcome<V::Value> {
        self.deserialize_tuple(len, visitor)
    }

    fn deserialize_newtype_struct<V: Visitor<'a>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Outcome<V::Value> {
        visitor.visit_newtype_struct(self)
    }

    /// A row of nothing but NULLs is `None`.
    fn deserialize_option<V: Visitor<'a>>(self, visitor: V) -> Outcome<V::Value> {
        if (0..self.0.columns.len()).all(|index| self.0.field(index).is_null()) {
            return visitor.visit_none();
        }
        visitor.visit_some(self)
    }

    fn deserialize_enum<V: Visitor<'a>>(
        self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Outcome<V::Value> {
        self.only_column(|field| Cell(field).deserialize_enum(name, variants, visitor))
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

    fn deserialize_ignored_any<V: Visitor<'a>>(self, visitor: V) -> Outcome<V::Value> {
        visitor.visit_unit()
    }

    from_only_column! {
        deserialize_bool deserialize_char deserialize_f32 deserialize_f64
        deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64 deserialize_i128
        deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_u128
        deserialize_str deserialize_string deserialize_identifier
        deserialize_bytes deserialize_byte_buf
    }
}

/// Hands out columns that are exactly a struct's fields, so that no names need comparing.
struct InOrder<'r, 'a> {
    row: RowDeserializer<'r, 'a>,
    fields: &'static [&'static str],
    next: usize,
}

impl<'a> MapAccess<'a> for InOrder<'_, 'a> {
    type Error = Failure;

    #[inline(always)]
    fn next_key_seed<K: DeserializeSeed<'a>>(&mut self, seed: K) -> Outcome<Option<K::Value>> {
        let Some(field) = self.fields.get(self.next) else { return Ok(None) };
        seed.deserialize(BorrowedStrDeserializer::new(field)).map(Some)
    }

    #[inline(always)]
    fn next_value_seed<V: DeserializeSeed<'a>>(&mut self, seed: V) -> Outcome<V::Value> {
        let index = self.next;
        if index == self.fields.len() {
            return Err(past_the_end());
        }
        self.next += 1;
        self.row.column(index, |field| seed.deserialize(Cell(field)))
    }
}

#[cold]
fn past_the_end() -> Failure {
    de::Error::custom("a value was asked for after the last column")
}

/// Hands out the columns in their order.
struct ColumnAccess<'r, 'a> {
    row: RowDeserializer<'r, 'a>,
    /// A struct's fields, or none of them for a tuple. `None` for a map or a list, whose values
    /// are not declared one by one.
    fields: Option<&'static [&'static str]>,
    next: usize,
    /// Columns mostly come in the order of the fields, so the search starts after the last match.
    likely_field: usize,
}

impl<'a> ColumnAccess<'_, 'a> {
    /// The field that the column fills, or else the column's own name.
    #[inline]
    fn key(&mut self, name: &'a str) -> Result<&'a str> {
        let Some(fields) = self.fields else { return Ok(name) };
        if fields.get(self.likely_field) == Some(&name) {
            self.likely_field += 1;
            return Ok(name);
        }
        self.search(fields, name)
    }

    fn search(&mut self, fields: &[&'static str], name: &'a str) -> Result<&'a str> {
        if let Some(index) = fields.iter().position(|field| *field == name) {
            self.likely_field = index + 1;
            return Ok(name);
        }
        let lower = |name: &'a str| name.chars().flat_map(char::to_lowercase);
        let alike = |field: &&&'a str| match name.is_ascii() && field.is_ascii() {
            true => name.eq_ignore_ascii_case(field),
            false => lower(name).eq(lower(field)),
        };
        let column = &self.row.0.columns[self.next];
        let headed = fields.iter().filter(|field| column.is_headed(field));
        for field in fields.iter().filter(alike).chain(headed) {
            if self.row.0.columns.index_of(field)? == self.next {
                return Ok(field);
            }
        }
        Ok(name)
    }
}

impl<'a> MapAccess<'a> for ColumnAccess<'_, 'a> {
    type Error = Failure;

    #[inline]
    fn next_key_seed<K: DeserializeSeed<'a>>(&mut self, seed: K) -> Outcome<Option<K::Value>> {
        let Some(column) = self.row.0.columns.get(self.next) else { return Ok(None) };
        seed.deserialize(BorrowedStrDeserializer::new(self.key(column.name())?)).map(Some)
    }

    #[inline]
    fn next_value_seed<V: DeserializeSeed<'a>>(&mut self, seed: V) -> Outcome<V::Value> {
        let value = self.next_element_seed(seed)?;
        value.ok_or_else(past_the_end)
    }
}

impl<'a> SeqAccess<'a> for ColumnAccess<'_, 'a> {
    type Error = Failure;

    #[inline]
    fn next_element_seed<T: DeserializeSeed<'a>>(&mut self, seed: T) -> Outcome<Option<T::Value>> {
        let index = self.next;
        if index == self.row.0.columns.len() {
            return Ok(None);
        }
        self.next += 1;
        self.row.column(index, |field| match self.fields {
            None if Target::of::<T::Value>() == Target::Json => {
                seed.deserialize(Untyped(field)).map(Some)
            }
            _ => seed.deserialize(Cell(field)).map(Some),
        })
    }
}
