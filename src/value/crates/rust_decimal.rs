use compact_str::ToCompactString;

use crate::error::Result;
use crate::value::{Decimal, FromValue, ToValue, Value, ValueKind};

impl FromValue<'_> for ::rust_decimal::Decimal {
    const KIND: ValueKind = ValueKind::Decimal;

    #[inline]
    fn from_value(value: Value<'_>) -> Result<Self> {
        let (mantissa, scale) = Decimal::read_96_bits::<Self>(&value)?;
        Ok(Self::from_i128_with_scale(mantissa, scale))
    }
}

impl ToValue for ::rust_decimal::Decimal {
    fn to_value(&self) -> Result<Value<'_>> {
        self.to_compact_string().parse().map(Value::Decimal)
    }
}
