use ::uuid::Uuid;

use crate::error::Result;
use crate::value::{FromValue, ToValue, Value, ValueKind, string};

impl FromValue<'_> for Uuid {
    const KIND: ValueKind = ValueKind::Uuid;

    #[inline]
    fn from_value(value: Value<'_>) -> Result<Self> {
        string::uuid::<Self>(&value).map(Self::from_bytes)
    }
}

impl ToValue for Uuid {
    fn to_value(&self) -> Result<Value<'_>> {
        Ok(Value::Uuid(self.into_bytes()))
    }
}
