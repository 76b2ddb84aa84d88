use ::serde_json::value::RawValue;

use crate::error::Result;
use crate::value::mismatch::unfit;
use crate::value::{FromValue, ToValue, Value, ValueKind, string};

fn parsed<T: serde::de::DeserializeOwned>(value: Value<'_>) -> Result<T> {
    let text = string::json::<T>(value)?;
    ::serde_json::from_str(&text).map_err(|why| unfit::<T>(&Value::Json(text), why))
}

impl FromValue<'_> for ::serde_json::Value {
    const KIND: ValueKind = ValueKind::Json;

    fn from_value(value: Value<'_>) -> Result<Self> {
        parsed(value)
    }
}

impl FromValue<'_> for Box<RawValue> {
    const KIND: ValueKind = ValueKind::Json;

    fn from_value(value: Value<'_>) -> Result<Self> {
        parsed(value)
    }
}

impl ToValue for ::serde_json::Value {
    fn to_value(&self) -> Result<Value<'_>> {
        Ok(Value::Json(self.to_string().into()))
    }
}

impl ToValue for RawValue {
    fn to_value(&self) -> Result<Value<'_>> {
        Ok(Value::Json(self.get().into()))
    }
}
