//! libpq's password file, whose lines are `host:port:database:user:password`.

use std::fs;
use std::path::Path;

/// Finds the password of the first line that fits. The error says why a file was not read.
pub(super) fn find(path: &Path, wanted: [&str; 4]) -> Result<Option<Vec<u8>>, String> {
    let Ok(metadata) = fs::metadata(path) else { return Ok(None) };
    let unread = |why: &dyn std::fmt::Display| format!("{path:?} was not read, because {why}");
    if !metadata.is_file() {
        return Err(unread(&"it is not a file"));
    }
    #[cfg(unix)]
    if std::os::unix::fs::MetadataExt::mode(&metadata) & 0o077 != 0 {
        return Err(unread(&"others have access to it; chmod 600 it"));
    }
    let bytes = fs::read(path).map_err(|why| unread(&why))?;
    let lines =
        bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes).split(|it| *it == b'\n');
    let mut lines = lines.map(|line| line.strip_suffix(b"\r").unwrap_or(line));
    Ok(lines.find_map(|line| password_if_it_fits(line, wanted)))
}

fn password_if_it_fits(mut line: &[u8], wanted: [&str; 4]) -> Option<Vec<u8>> {
    for wanted in wanted {
        let (is_wildcard, (field, rest)) = (line.starts_with(b"*:"), split_field(line));
        line = rest.filter(|_| is_wildcard || field == wanted.as_bytes())?;
    }
    Some(split_field(line).0)
}

/// Reads a field up to a colon that no backslash escapes, and gives what follows that colon.
fn split_field(mut line: &[u8]) -> (Vec<u8>, Option<&[u8]>) {
    let mut field = Vec::new();
    loop {
        match line {
            [] => return (field, None),
            [b':', rest @ ..] => return (field, Some(rest)),
            [b'\\', byte, rest @ ..] | [byte, rest @ ..] => {
                field.push(*byte);
                line = rest;
            }
        }
    }
}
