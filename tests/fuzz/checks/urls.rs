//! The connection strings of servers. They are only parsed, and no connection is opened.

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use crate::ErrorKind;
use crate::driver::connector;

const SCHEMES: [&str; 4] = ["postgres", "mysql", "jdbc:postgresql", "mysql+pymysql"];
const SECRET: &str = "hunter2";

pub fn check(input: &[u8]) -> bool {
    let [scheme, place, text @ ..] = input else { return false };
    let (scheme, text) =
        (SCHEMES[usize::from(*scheme) % SCHEMES.len()], String::from_utf8_lossy(text));
    let url = match place % 6 {
        0 => format!("{scheme}://user:{SECRET}@{text}"),
        1 => format!("{scheme}://user:{SECRET}@localhost/db?{text}"),
        // People paste passwords without encoding them.
        2 => format!("{scheme}://user:{SECRET}{text}{SECRET}@localhost/db"),
        3 => format!("password={SECRET} {}", text.replace('&', " ")),
        4 => {
            let password = text.replace('\\', r"\\").replace('\'', r"\'");
            let string = format!("host=localhost password='{password}' dbname=db");
            assert!(connector(&string).is_ok(), "{string}");
            return true;
        }
        _ => {
            let password = utf8_percent_encode(&text, NON_ALPHANUMERIC);
            let url = format!("{scheme}://user:{password}@localhost/db");
            assert!(connector(&url).is_ok(), "{url}");
            return true;
        }
    };
    let Err(error) = connector(&url) else { return true };
    assert_eq!(error.kind(), ErrorKind::Connect, "{url}");
    assert!(text.contains(SECRET) || !format!("{error:?}").contains(SECRET), "{url}: {error}");
    false
}
