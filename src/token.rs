//! What all stored tokens share: a prefix with a version, a checksum, and a URL-safe alphabet.

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use crate::error::{Error, ErrorKind, Result};

/// The longest token, in characters.
const MAX_TOKEN: usize = 64 * 1024;

/// The name and prefix of one kind of token.
pub(crate) struct TokenFormat {
    pub(crate) name: &'static str,
    /// The letters before the version.
    pub(crate) prefix: &'static str,
}

impl TokenFormat {
    pub(crate) fn encode(&self, mut bytes: Vec<u8>, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        write!(f, "{}1.{}", self.prefix, URL_SAFE_NO_PAD.encode(bytes))
    }

    /// Checks the prefix, the version and the checksum, and gives `parse` the encoded bytes.
    pub(crate) fn decode<T>(
        &self,
        token: &str,
        parse: impl FnOnce(&[u8]) -> Option<T>,
    ) -> Result<T> {
        let Self { name, prefix } = self;
        let refused = |why: String| Err(Error::new(ErrorKind::Checkpoint, why));
        if token.len() > MAX_TOKEN {
            return refused(format!("a {name} token has at most {MAX_TOKEN} characters"));
        }
        // A token kept in a file comes back with an editor's byte-order mark or line end.
        let token = token.trim_start_matches('\u{feff}').trim();
        let body = match token.strip_prefix(prefix).and_then(|rest| rest.split_once('.')) {
            Some(("1", body)) => body,
            Some((version, _)) if version.parse::<u32>().is_ok() => {
                return refused(format!(
                    "the {name} token has version {version}, and this rowstream reads version 1; \
                     upgrade rowstream"
                ));
            }
            _ => {
                return refused(format!(
                    "this is not a {name} token: those begin with \"{prefix}1.\""
                ));
            }
        };
        let bytes = URL_SAFE_NO_PAD.decode(body).unwrap_or_default();
        bytes
            .split_last_chunk()
            .filter(|(bytes, checksum)| crc32fast::hash(bytes) == u32::from_le_bytes(**checksum))
            .and_then(|(bytes, _)| parse(bytes))
            .ok_or_else(|| self.damaged())
    }

    pub(crate) fn damaged(&self) -> Error {
        Error::new(
            ErrorKind::Checkpoint,
            format!("the {} token is damaged or cut short", self.name),
        )
    }
}

/// Makes a type serialize as its token.
#[cfg(feature = "serde")]
macro_rules! serde_as_token {
    ($type:ty) => {
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                let token: String = serde::Deserialize::deserialize(from)?;
                token.parse().map_err(serde::de::Error::custom)
            }
        }
    };
}
#[cfg(feature = "serde")]
pub(crate) use serde_as_token;
