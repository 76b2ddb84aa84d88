//! Integers, floats and booleans.

use std::borrow::Cow;

use super::convert::elements;
use super::mismatch::{mismatch, unfit};
use super::view::Field;
use super::{Decimal, FromValue, ToValue, Value, ValueKind};
use crate::error::Result;

const OUT_OF_RANGE: &str = "it is out of range";
const FRACTION: &str = "it is not a whole number";
const ROUNDED: &str = "it would be rounded";

/// Any number as an integer, if it is one.
#[inline(never)]
fn integer<T: TryFrom<i128> + TryFrom<u128>>(value: Value<'_>) -> Result<T> {
    let of_float = |float: f64| match float {
        _ if float.fract() != 0.0 => Err(FRACTION),
        _ if float.abs() >= i128::MAX as f64 => Err(OUT_OF_RANGE),
        _ => Ok(T::try_from(float as i128).ok()),
    };
    let of_digits = |digits: &str| match digits.parse::<i128>() {
        Ok(signed) => T::try_from(signed).ok(),
        Err(_) => T::try_from(digits.parse::<u128>().ok()?).ok(),
    };
    let whole = match &value {
        Value::Bool(v) => Ok(T::try_from(i128::from(*v)).ok()),
        Value::Int(v) => Ok(T::try_from(i128::from(*v)).ok()),
        Value::UInt(v) => Ok(T::try_from(i128::from(*v)).ok()),
        Value::Float32(v) => of_float(f64::from(*v)),
        Value::Float(v) => of_float(*v),
        Value::Decimal(v) => v.whole_digits().map(of_digits).ok_or(FRACTION),
        other => return Err(mismatch::<T>(other)),
    };
    whole.and_then(|fitted| fitted.ok_or(OUT_OF_RANGE)).map_err(|why| unfit::<T>(&value, why))
}

macro_rules! integers {
    ($($type:ty: $kind:ident $({ $($from:tt)* } { $($to:tt)* })?),* $(,)?) => {$(
        impl<'a> FromValue<'a> for $type {
            const KIND: ValueKind = ValueKind::$kind;

            #[inline]
            fn from_value(value: Value<'a>) -> Result<Self> {
                if let Value::Int(wide) = value
                    && let Some(fitted) = narrow(wide)
                {
                    value.discard();
                    return Ok(fitted);
                }
                integer(value)
            }

            #[inline(always)]
            fn read_fast(field: Field<'a>) -> Option<Self> {
                narrow(field.view.int(field.index)?)
            }

            $($($from)*)?
        }

        impl ToValue for $type {
            #[inline]
            fn to_value(&self) -> Result<Value<'_>> {
                let digits = || Decimal::from_digits(itoa::Buffer::new().format(*self));
                Ok(narrow(*self)
                    .map(Value::Int)
                    .or_else(|| narrow(*self).map(Value::UInt))
                    .unwrap_or_else(|| Value::Decimal(digits())))
            }

            $($($to)*)?
        }
    )*};
}

#[inline(always)]
fn narrow<Wide, Narrow: TryFrom<Wide>>(wide: Wide) -> Option<Narrow> {
    Narrow::try_from(wide).ok()
}

integers! {
    i8: Int, i16: Int, i32: Int, i64: Int, isize: Int, i128: Decimal,
    u16: Int, u32: Int, u64: UInt, usize: UInt, u128: Decimal,
    u8: Int {
        const VEC_KIND: ValueKind = ValueKind::Bytes;

        #[inline]
        fn vec_from_value(value: Value<'a>) -> Result<Vec<u8>> {
            match value {
                Value::Array(_) => elements(value),
                _ => super::string::bytes::<Vec<u8>>(value).map(Cow::into_owned),
            }
        }
    } {
        fn slice_to_value(items: &[u8]) -> Result<Value<'_>> {
            Ok(Value::Bytes(items.into()))
        }
    },
}

/// Any number as an `f64`. Only a decimal may be rounded, and not to zero or infinity.
#[inline(never)]
fn float<T>(value: &Value<'_>) -> Result<f64> {
    let exactly = |int: i128| (int as f64 as i128 == int).then_some(int as f64).ok_or(ROUNDED);
    let float = match value {
        Value::Float(v) => Ok(*v),
        Value::Float32(v) => Ok(f64::from(*v)),
        Value::Int(v) => exactly(i128::from(*v)),
        Value::UInt(v) => exactly(i128::from(*v)),
        Value::Decimal(v) => {
            let nonzero = || v.as_str().bytes().any(|digit| matches!(digit, b'1'..=b'9'));
            let parsed = v.as_str().parse::<f64>().ok();
            parsed.filter(|float| float.is_normal() || !nonzero()).ok_or(OUT_OF_RANGE)
        }
        other => return Err(mismatch::<T>(other)),
    };
    float.map_err(|why| unfit::<T>(value, why))
}

impl FromValue<'_> for f64 {
    const KIND: ValueKind = ValueKind::Float;

    #[inline]
    fn from_value(value: Value<'_>) -> Result<Self> {
        if let Value::Float(float) = value {
            value.discard();
            return Ok(float);
        }
        float::<Self>(&value)
    }

    #[inline(always)]
    fn read_fast(field: Field<'_>) -> Option<Self> {
        field.view.float(field.index)
    }
}

impl FromValue<'_> for f32 {
    const KIND: ValueKind = ValueKind::Float32;

    #[inline]
    fn from_value(value: Value<'_>) -> Result<Self> {
        if let Value::Float32(float) = value {
            value.discard();
            return Ok(float);
        }
        single(&value)
    }
}

/// An `f32` stands for a wider number if it has the same value, or the same digits as 0.1 has.
fn single(value: &Value<'_>) -> Result<f32> {
    let wide = float::<f32>(value)?;
    let narrow = wide as f32;
    let same_digits = || {
        !matches!(value, Value::Int(_) | Value::UInt(_))
            && ryu::Buffer::new().format(narrow).parse() == Ok(wide)
    };
    if f64::from(narrow) == wide || wide.is_nan() || same_digits() {
        return Ok(narrow);
    }
    Err(unfit::<f32>(value, if narrow.is_finite() { ROUNDED } else { OUT_OF_RANGE }))
}

impl FromValue<'_> for bool {
    const KIND: ValueKind = ValueKind::Bool;

    #[inline]
    fn from_value(value: Value<'_>) -> Result<Self> {
        let truth = match value {
            Value::Bool(truth) => truth,
            Value::Int(bit @ (0 | 1)) => bit == 1,
            _ => return truth_of(&value),
        };
        value.discard();
        Ok(truth)
    }
}

fn truth_of(value: &Value<'_>) -> Result<bool> {
    match value {
        Value::Int(_)
        | Value::UInt(_)
        | Value::Float32(_)
        | Value::Float(_)
        | Value::Decimal(_) => match integer::<u8>(value.borrowed()) {
            Ok(bit @ (0 | 1)) => Ok(bit == 1),
            _ => Err(unfit::<bool>(value, "it is neither 0 nor 1")),
        },
        other => Err(mismatch::<bool>(other)),
    }
}

macro_rules! copied {
    ($($type:ty => $variant:ident),*) => {$(
        impl $crate::value::ToValue for $type {
            #[inline]
            fn to_value(&self) -> $crate::error::Result<$crate::value::Value<'_>> {
                Ok($crate::value::Value::$variant(*self))
            }
        }
    )*};
}
pub(super) use copied;

copied!(bool => Bool, f32 => Float32, f64 => Float);
