//! What must hold for any input of each parser. A module's `check` panics if that is violated, and
//! otherwise says whether the input was accepted. The fuzz targets call it, and so do the seeded
//! tests below, with inputs made of the pieces in the target's dictionary.
#![allow(missing_docs)]

pub mod csv;
pub mod definitions;
mod mock;
pub mod mysql_packets;
pub mod postgres_messages;
pub mod postgres_values;
pub mod records;
pub mod scripts;
pub mod sql;
pub mod tokens;
pub mod urls;

#[cfg(test)]
mod seeded {
    use fastrand::Rng;

    /// Reads a line of a libFuzzer dictionary: text in quotes, with `\xNN` for other bytes.
    fn piece(line: &str) -> Option<Vec<u8>> {
        let mut parts = line.strip_prefix('"')?.strip_suffix('"')?.split("\\x");
        let mut bytes = parts.next()?.as_bytes().to_vec();
        for (hex, rest) in parts.map(|part| part.split_at(2)) {
            bytes.push(u8::from_str_radix(hex, 16).unwrap());
            bytes.extend(rest.bytes());
        }
        Some(bytes)
    }

    fn run(check: fn(&[u8]) -> bool, dictionary: &str, runs: usize) {
        let pieces: Vec<_> = dictionary.lines().filter_map(piece).collect();
        let (mut random, mut accepted) = (Rng::with_seed(1), 0);
        for _ in 0..runs {
            // The first two bytes choose a check's options.
            let mut input = vec![random.u8(..), random.u8(..)];
            for _ in 0..random.usize(..10) {
                match random.u8(..20) {
                    0 => input.push(random.u8(..)),
                    _ => input.extend(&pieces[random.usize(..pieces.len())]),
                }
            }
            let outcome = std::panic::catch_unwind(|| check(&input));
            accepted += usize::from(outcome.unwrap_or_else(|_| panic!("{}", input.escape_ascii())));
        }
        // Inputs that were all refused, or all accepted, would test little.
        assert!((runs / 30..runs - runs / 30).contains(&accepted), "{accepted} of {runs} accepted");
    }

    macro_rules! seeded_tests {
        ($($target:ident: $runs:literal),*) => {$(
            #[test]
            fn $target() {
                let dictionary = include_str!(concat!("../dictionaries/", stringify!($target), ".dict"));
                run(super::$target::check, dictionary, $runs);
            }
        )*};
    }

    seeded_tests!(
        csv: 5_000,
        definitions: 10_000,
        mysql_packets: 3_000,
        postgres_messages: 3_000,
        postgres_values: 250_000,
        records: 10_000,
        scripts: 20_000,
        sql: 30_000,
        tokens: 5_000,
        urls: 10_000
    );
}
