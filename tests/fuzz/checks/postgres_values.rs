//! The binary form of each of PostgreSQL's built-in types.

use std::sync::LazyLock;

use postgres::types::Type;

use crate::column::Codec;
use crate::driver::postgres::decode::{Decoder, column};
use crate::{ErrorKind, ValueKind};

static TYPES: LazyLock<Vec<Type>> =
    LazyLock::new(|| (0..7000).filter_map(Type::from_oid).collect());

pub fn check(input: &[u8]) -> bool {
    let [ty, wanted, raw @ ..] = input else { return false };
    let ty = &TYPES[usize::from(*ty) % TYPES.len()];
    let wanted = [ValueKind::Any, ValueKind::Array, ValueKind::Bytes][usize::from(wanted % 3)];
    let decoder = Decoder::shared(ty, 2);
    match decoder.decode(raw, wanted) {
        Ok(value) => {
            // A numeric of 8 bytes can stand for 147,456 digits.
            assert!(value.to_string().len() < 150_000 * (1 + raw.len() / 8), "{ty} from {raw:?}");
            assert_ne!(column("c", &decoder, -1).kind(), ValueKind::Any, "{ty} from {raw:?}");
            true
        }
        Err(error) => {
            assert_eq!(error.kind(), ErrorKind::Conversion);
            false
        }
    }
}
