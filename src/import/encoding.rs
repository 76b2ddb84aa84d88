//! Text encodings, and which one a file is in.

use std::str::FromStr;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use oem_cp::code_table as dos;

use super::malformed;
use crate::error::{Error, Result};

/// With fewer bytes outside ASCII than this, the detector takes one language for another.
const ENOUGH_BYTES: usize = 30;

/// A text encoding. Others than those named here parse from their labels on the web, such as
/// `windows-1251` or `shift_jis`, and those of DOS from `cp437`, `cp850`, `cp852` and `cp858`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Encoding(pub(super) Charset);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Charset {
    Web(&'static encoding_rs::Encoding),
    /// Holds the characters of the bytes above ASCII.
    Dos(&'static [char; 128]),
}

impl Encoding {
    /// UTF-8.
    pub const UTF_8: Self = Self(Charset::Web(encoding_rs::UTF_8));
    /// UTF-16 with the low byte first, which Windows calls Unicode.
    pub const UTF_16LE: Self = Self(Charset::Web(encoding_rs::UTF_16LE));
    /// UTF-16 with the high byte first.
    pub const UTF_16BE: Self = Self(Charset::Web(encoding_rs::UTF_16BE));
    /// Windows-1252, which takes in Latin-1.
    pub const WINDOWS_1252: Self = Self(Charset::Web(encoding_rs::WINDOWS_1252));
}

impl FromStr for Encoding {
    type Err = Error;

    fn from_str(label: &str) -> Result<Self> {
        let web = |label: &str| {
            encoding_rs::Encoding::for_label_no_replacement(label.as_bytes()).map(Charset::Web)
        };
        let charset = match label
            .trim()
            .to_ascii_lowercase()
            .replace("ibm", "cp")
            .replace(['-', '_'], "")
            .as_str()
        {
            "cp437" => Some(Charset::Dos(&dos::DECODING_TABLE_CP437)),
            "cp850" => Some(Charset::Dos(&dos::DECODING_TABLE_CP850)),
            "cp852" => Some(Charset::Dos(&dos::DECODING_TABLE_CP852)),
            "cp858" => Some(Charset::Dos(&dos::DECODING_TABLE_CP858)),
            "cp932" => web("shift_jis"),
            "macroman" => web("macintosh"),
            other => web(label).or_else(|| web(other)),
        };
        charset.map(Self).ok_or_else(|| {
            Error::usage(format!(
                "there is no encoding {label:?}; use a label such as utf-8 or windows-1252"
            ))
        })
    }
}

/// In UTF-16 every delimiter, digit and line end has a zero byte, which other text never has.
pub(super) fn unmarked_utf16(start: &[u8]) -> Option<Encoding> {
    let pairs = &start.as_chunks::<2>().0[..(start.len() / 2).min(512)];
    let zeros = |side: usize| pairs.iter().filter(|pair| pair[side] == 0).count();
    let (first, second) = (zeros(0), zeros(1));
    let encoding = if first > second { Encoding::UTF_16BE } else { Encoding::UTF_16LE };
    (first.abs_diff(second) * 4 > pairs.len()).then_some(encoding)
}

/// Finds the encoding of text that is not all ASCII, or says that it cannot be told.
pub(super) fn guess(bytes: &[u8]) -> Result<Encoding> {
    let (mut valid, mut invalid) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        valid += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
        invalid += usize::from(!chunk.invalid().is_empty());
    }
    if valid >= invalid {
        return Ok(Encoding::UTF_8);
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    // The bytes may end in the middle of a character.
    detector.feed(bytes, false);
    let likeliest = detector.guess(None, Utf8Detection::Deny);
    let [western, other] =
        [encoding_rs::WINDOWS_1252, likeliest].map(|it| it.decode_without_bom_handling(bytes).0);
    // A word that is repeated tells no more than it did the first time.
    let words: std::collections::HashSet<_> =
        bytes.split(|byte| byte.is_ascii() && !byte.is_ascii_alphabetic()).collect();
    let evidence = words.into_iter().flatten().filter(|byte| !byte.is_ascii()).count();
    if (western == other || !other.chars().any(is_foreign_letter_to(&western)))
        && is_plausible(&western)
        && has_no_foreign_words(&western)
    {
        Ok(Encoding::WINDOWS_1252)
    } else if evidence >= ENOUGH_BYTES && western != other && is_plausible(&other) {
        Ok(Encoding(Charset::Web(likeliest)))
    } else {
        let example = if western == other { "cp850 or macintosh" } else { likeliest.name() };
        Err(malformed(format!(
            "the text is not UTF-8, and its encoding cannot be told; name that with Csv::encoding, perhaps as {example}"
        )))
    }
}

/// Signs such as `£` and `°` are no reason to doubt a Western reading, but letters are.
fn is_foreign_letter_to(western: &str) -> impl Fn(char) -> bool {
    let has_letters = western.chars().any(|c| c >= 'À' && c.is_alphabetic());
    move |c| has_letters && !c.is_ascii() && c.is_alphabetic()
}

/// Text in the wrong encoding has control characters, signs in the place of letters, and accented
/// capitals inside its words.
fn is_plausible(text: &str) -> bool {
    const WITHIN_WORDS: &str = "‘’´–—…·•\u{a0}\u{ad}°ºªµ®™©×";
    const BEFORE_WORDS: &str = "“„«»‹›¿¡§€£¥±";
    const AFTER_WORDS: &str = "“”«»‹›²³¹€£¥†";
    let chars = Vec::from_iter([' '].into_iter().chain(text.chars()).chain([' ']));
    let is_odd = |three: &&[char]| {
        let [before, c, after] = [three[0], three[1], three[2]];
        let is_latin = |c: char| c.is_alphabetic() && c < '\u{250}';
        match (is_latin(before), is_latin(after)) {
            _ if c.is_control() => true,
            _ if WITHIN_WORDS.contains(c) => false,
            _ if c.is_alphabetic() => {
                c == 'ƒ' || c == 'ˆ' || (c.is_uppercase() && before.is_lowercase())
            }
            _ if c >= '\u{3000}' => false,
            (true, true) => true,
            (true, false) => !AFTER_WORDS.contains(c),
            (false, true) => !BEFORE_WORDS.contains(c) || !after.is_ascii() && "£¥".contains(c),
            (false, false) => false,
        }
    };
    let all = chars.windows(3).filter(|three| !three[1].is_ascii());
    all.clone().filter(is_odd).count() * 20 <= all.count()
}

/// Western languages have an accent here and there. Other scripts have whole words of them.
fn has_no_foreign_words(text: &str) -> bool {
    let words = text.split(|c: char| c.is_ascii() && !c.is_ascii_alphabetic());
    let in_foreign_words = |word: &str| match word.chars().count() {
        length
            if word.chars().all(|c| !c.is_ascii())
                && word.chars().filter(|c| c.is_alphabetic()).count() >= 2 =>
        {
            length
        }
        _ => word
            .split(|c: char| c.is_ascii())
            .map(|run| run.chars().count())
            .filter(|length| *length >= 4)
            .sum(),
    };
    words.map(in_foreign_words).sum::<usize>() * 2 <= text.chars().filter(|c| !c.is_ascii()).count()
}
