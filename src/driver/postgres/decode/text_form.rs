//! Types with no variant of their own, written as the server's output functions write them.

use std::fmt::Write;
use std::net::{Ipv4Addr, Ipv6Addr};

use postgres::types::Type;

use super::{Decoded, Fault, Reader, search, temporal};
use crate::value::Value;

pub(super) type WriteText = fn(&mut Reader<'_>, &mut String) -> Decoded;

pub(super) fn writer_for(ty: &Type) -> Option<WriteText> {
    Some(match *ty {
        Type::CHAR => single_byte,
        Type::TIMETZ => time_with_zone,
        Type::BIT | Type::VARBIT => bits,
        Type::INET | Type::CIDR => address,
        Type::MACADDR => mac::<6>,
        Type::MACADDR8 => mac::<8>,
        Type::POINT => point,
        Type::LINE => |raw, out| listed(raw, out, "{", 3, float, "}"),
        Type::LSEG => |raw, out| listed(raw, out, "[", 2, point, "]"),
        Type::BOX => |raw, out| listed(raw, out, "", 2, point, ""),
        Type::PATH => |raw, out| match raw.u8()? {
            0 => counted(raw, out, "[", "]"),
            _ => counted(raw, out, "(", ")"),
        },
        Type::POLYGON => |raw, out| counted(raw, out, "(", ")"),
        Type::CIRCLE => |raw, out| {
            listed(raw, out, "<", 1, point, ",")?;
            listed(raw, out, "", 1, float, ">")
        },
        Type::TID => |raw, out| Ok(write!(out, "({},{})", raw.u32()?, raw.u16()?)?),
        Type::PG_LSN => |raw, out| Ok(write!(out, "{:X}/{:X}", raw.u32()?, raw.u32()?)?),
        Type::PG_SNAPSHOT | Type::TXID_SNAPSHOT => snapshot,
        Type::TS_VECTOR => search::vector,
        Type::TSQUERY => search::query,
        _ => return None,
    })
}

/// `count` items between two brackets, with commas.
fn listed(
    raw: &mut Reader<'_>,
    out: &mut String,
    open: &str,
    count: u32,
    item: WriteText,
    close: &str,
) -> Decoded {
    out.push_str(open);
    for index in 0..count {
        out.push_str(if index > 0 { "," } else { "" });
        item(raw, out)?;
    }
    out.push_str(close);
    Ok(())
}

fn counted(raw: &mut Reader<'_>, out: &mut String, open: &str, close: &str) -> Decoded {
    let count = raw.u32()?;
    listed(raw, out, open, count, point, close)
}

fn float(raw: &mut Reader<'_>, out: &mut String) -> Decoded {
    Ok(write!(out, "{}", Value::Float(raw.f64()?))?)
}

fn point(raw: &mut Reader<'_>, out: &mut String) -> Decoded {
    listed(raw, out, "(", 2, float, ")")
}

fn snapshot(raw: &mut Reader<'_>, out: &mut String) -> Decoded {
    let running = raw.u32()?;
    write!(out, "{}:{}:", raw.u64()?, raw.u64()?)?;
    listed(raw, out, "", running, |raw, out| Ok(write!(out, "{}", raw.u64()?)?), "")
}

fn single_byte(raw: &mut Reader<'_>, out: &mut String) -> Decoded {
    match raw.u8()? {
        0 => {}
        ascii @ ..0x80 => out.push(ascii.into()),
        other => write!(out, "\\{other:03o}")?,
    }
    Ok(())
}

fn time_with_zone(raw: &mut Reader<'_>, out: &mut String) -> Decoded {
    let (time, west) = (temporal::time(raw)?, raw.i32()?);
    let (sign, seconds) = (if west > 0 { '-' } else { '+' }, west.unsigned_abs());
    write!(out, "{time}{sign}{:02}", seconds / 3600)?;
    if seconds % 3600 != 0 {
        write!(out, ":{:02}", seconds / 60 % 60)?;
    }
    if seconds % 60 != 0 {
        write!(out, ":{:02}", seconds % 60)?;
    }
    Ok(())
}

fn bits(raw: &mut Reader<'_>, out: &mut String) -> Decoded {
    let count = raw.u32()? as usize;
    let bytes = raw.take(count.div_ceil(8))?;
    out.extend((0..count).map(|bit| char::from(b'0' + (bytes[bit / 8] >> (7 - bit % 8) & 1))));
    Ok(())
}

fn mac<const N: usize>(raw: &mut Reader<'_>, out: &mut String) -> Decoded {
    for (index, byte) in raw.chunk::<N>()?.iter().enumerate() {
        write!(out, "{}{byte:02x}", if index > 0 { ":" } else { "" })?;
    }
    Ok(())
}

fn address(raw: &mut Reader<'_>, out: &mut String) -> Decoded {
    let [_family, prefix, is_cidr, length] = raw.chunk()?;
    match length {
        4 => write!(out, "{}", Ipv4Addr::from(raw.chunk()?))?,
        16 => match Ipv6Addr::from(raw.chunk::<16>()?) {
            // The server keeps the old dotted form for an address that fits 32 bits.
            old if (0x1_0000..=0xffff_ffff).contains(&old.to_bits()) => {
                write!(out, "::{}", Ipv4Addr::from_bits(old.to_bits() as u32))?;
            }
            other => write!(out, "{other}")?,
        },
        _ => return Err(Fault::Malformed),
    }
    if is_cidr != 0 || prefix != length * 8 {
        write!(out, "/{prefix}")?;
    }
    Ok(())
}
