//! Values made of other values: arrays, ranges and rows.

use std::fmt::Write;

use postgres::types::{Kind, Type};

use super::{Decoded, Decoder, Fault, Reader, as_text, push_quoted, unsupported};
use crate::value::text::{is_space, write_array};
use crate::value::{Value, ValueKind};

/// PostgreSQL allows an array this many dimensions.
const MAX_DIMENSIONS: usize = 6;
/// Rows nest at most this deep, because each level doubles the quotes in their text.
const MAX_DEPTH: u8 = 8;

/// The length and the first index of each dimension.
#[derive(Default)]
struct ArrayShape {
    count: usize,
    lengths: [usize; MAX_DIMENSIONS],
    starts: [i32; MAX_DIMENSIONS],
}

impl ArrayShape {
    fn read(raw: &mut Reader<'_>) -> Decoded<Self> {
        let (count, _has_nulls, _element) = (raw.u32()? as usize, raw.u32()?, raw.u32()?);
        if count > MAX_DIMENSIONS {
            return Err(Fault::Malformed);
        }
        let mut shape = Self { count, ..Self::default() };
        let mut elements = 1_usize;
        for index in 0..count {
            (shape.lengths[index], shape.starts[index]) = (raw.u32()? as usize, raw.i32()?);
            elements = elements.saturating_mul(shape.lengths[index]);
        }
        match elements {
            _ if count == 0 || elements == 0 => Ok(Self::default()),
            // Each element takes at least four bytes, so a false count cannot cause a large
            // allocation.
            _ if elements > raw.len() / 4 => Err(Fault::Malformed),
            _ => Ok(shape),
        }
    }

    fn lengths(&self) -> &[usize] {
        &self.lengths[..self.count]
    }
}

fn elements<'a>(
    raw: &mut Reader<'a>,
    lengths: &[usize],
    decode: &impl Fn(&'a [u8]) -> Decoded<Value<'a>>,
) -> Decoded<Vec<Value<'a>>> {
    let Some((&length, inner)) = lengths.split_first() else { return Ok(Vec::new()) };
    let mut items = Vec::with_capacity(length);
    for _ in 0..length {
        items.push(match inner {
            [] => raw.sized()?.map_or(Ok(Value::Null), decode)?,
            _ => Value::Array(elements(raw, inner, decode)?),
        });
    }
    Ok(items)
}

/// Decodes an array. A [`Value::Array`] counts from 1 and puts commas between its elements, so any
/// other array becomes text, unless the reader asks for just the elements.
pub(super) fn array<'a>(
    raw: &mut Reader<'a>,
    element: &Decoder,
    wanted: ValueKind,
    depth: u8,
) -> Decoded<Value<'a>> {
    let shape = ArrayShape::read(raw)?;
    let only_elements = wanted == ValueKind::Array;
    let inner = if only_elements { wanted } else { ValueKind::Any };
    let items = elements(raw, shape.lengths(), &|raw| match element.nested(raw, inner, depth)? {
        // An element of a domain over an array is no further dimension.
        array @ Value::Array(_) if !only_elements => Ok(Value::Text(array.to_string().into())),
        other => Ok(other),
    })?;
    let comma = if is_box(&element.ty) { ';' } else { ',' };
    let from_one = shape.starts[..shape.count].iter().all(|start| *start == 1);
    if only_elements || (from_one && comma == ',') {
        return Ok(Value::Array(items));
    }
    as_text(|out| {
        if !from_one {
            for (&length, start) in shape.lengths().iter().zip(shape.starts) {
                write!(out, "[{start}:{}]", i64::from(start) + length as i64 - 1)?;
            }
            out.push('=');
        }
        Ok(write_array(out, &items, comma)?)
    })
}

fn is_box(ty: &Type) -> bool {
    match ty.kind() {
        Kind::Domain(base) => is_box(base),
        _ => *ty == Type::BOX,
    }
}

pub(super) fn vector<'a>(
    raw: &mut Reader<'a>,
    element: &Decoder,
    wanted: ValueKind,
) -> Decoded<Value<'a>> {
    let shape = ArrayShape::read(raw)?;
    let items = elements(raw, shape.lengths(), &|raw| Ok(element.nested(raw, wanted, 0)?))?;
    if wanted == ValueKind::Array {
        return Ok(Value::Array(items));
    }
    let words: Vec<_> = items.iter().map(Value::to_string).collect();
    Ok(Value::Text(words.join(" ").into()))
}

pub(super) fn range(raw: &mut Reader<'_>, bound: &Decoder, depth: u8, out: &mut String) -> Decoded {
    let flags = raw.u8()?;
    let [empty, has_lower, has_upper, no_lower, no_upper] =
        [1, 2, 4, 8, 16].map(|f| flags & f != 0);
    if empty {
        out.push_str("empty");
        return Ok(());
    }
    let marks = [if has_lower { '[' } else { '(' }, ','];
    for (mark, unbounded) in marks.into_iter().zip([no_lower, no_upper]) {
        out.push(mark);
        if !unbounded {
            member(raw, bound, depth, "()[]", out)?;
        }
    }
    out.push(if has_upper { ']' } else { ')' });
    Ok(())
}

pub(super) fn multirange(
    raw: &mut Reader<'_>,
    bound: &Decoder,
    depth: u8,
    out: &mut String,
) -> Decoded {
    out.push('{');
    for index in 0..raw.u32()? {
        out.push_str(if index > 0 { "," } else { "" });
        range(&mut Reader::new(raw.sized()?.ok_or(Fault::Malformed)?), bound, depth, out)?;
    }
    out.push('}');
    Ok(())
}

pub(super) fn composite(
    raw: &mut Reader<'_>,
    fields: Option<&[Decoder]>,
    money_scale: u8,
    depth: u8,
    out: &mut String,
) -> Decoded {
    if depth == MAX_DEPTH {
        return Err(unsupported(format_args!("rows nested more than {MAX_DEPTH} deep")));
    }
    out.push('(');
    for index in 0..raw.u32()? as usize {
        out.push_str(if index > 0 { "," } else { "" });
        // The type may have been altered since the connection looked it up, so the OID decides.
        let oid = raw.u32()?;
        let known = fields.and_then(|fields| fields.get(index)).filter(|f| f.ty.oid() == oid);
        match (known, Type::from_oid(oid)) {
            (Some(field), _) => member(raw, field, depth + 1, "()", out)?,
            (None, Some(ty)) => member(raw, &Decoder::new(&ty, money_scale), depth + 1, "()", out)?,
            (None, None) => {
                return Err(unsupported(format_args!("a row with a field of type {oid}")));
            }
        }
    }
    out.push(')');
    Ok(())
}

/// The fields of a row of two, neither of which is NULL.
pub(super) fn pair<'a>(raw: &mut Reader<'a>) -> Decoded<[&'a [u8]; 2]> {
    let _count = raw.u32()?;
    let mut field = || raw.u32().and_then(|_oid| raw.sized()?.ok_or(Fault::Malformed));
    Ok([field()?, field()?])
}

/// A range's bound or a row's field, in quotes if it would otherwise be misread.
fn member(
    raw: &mut Reader<'_>,
    decoder: &Decoder,
    depth: u8,
    brackets: &str,
    out: &mut String,
) -> Decoded {
    let Some(raw) = raw.sized()? else { return Ok(()) };
    let text = match decoder.nested(raw, ValueKind::Any, depth)? {
        Value::Bool(truth) => if truth { "t" } else { "f" }.into(),
        Value::Text(text) => text,
        other => other.to_string().into(),
    };
    let special = |c| brackets.contains(c) || matches!(c, '"' | '\\' | ',') || is_space(c);
    if text.is_empty() || text.contains(special) {
        push_quoted(out, &text, '"');
    } else {
        out.push_str(&text);
    }
    Ok(())
}
