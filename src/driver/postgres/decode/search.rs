//! The types of full-text search.

use std::fmt::Write;

use super::{Decoded, Fault, Reader, push_quoted};

/// A `tsvector`: `'cat':3A,7 'fat':2`.
pub(super) fn vector(raw: &mut Reader<'_>, out: &mut String) -> Decoded {
    for index in 0..raw.u32()? {
        out.push_str(if index > 0 { " " } else { "" });
        push_quoted(out, raw.zero_terminated()?, '\'');
        for index in 0..raw.u16()? {
            let (mark, entry) = (if index == 0 { ':' } else { ',' }, raw.u16()?);
            let weight = ["", "C", "B", "A"][usize::from(entry >> 14)];
            write!(out, "{mark}{}{weight}", entry & 0x3fff)?;
        }
    }
    Ok(())
}

/// How tightly an operator binds.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Binding {
    Or,
    And,
    Phrase,
    Not,
    Word,
}

/// A `tsquery`: `'fat' & !( 'rat':*A | 'cat' )`. Its items come operator first, then the right
/// operand, then the left. They are put together from the end, since recursion could overflow.
pub(super) fn query(raw: &mut Reader<'_>, out: &mut String) -> Decoded {
    let items = (0..raw.u32()?).map(|_| item(raw)).collect::<Decoded<Vec<_>>>()?;
    let mut operands: Vec<(Binding, String)> = Vec::new();
    for (binding, text) in items.into_iter().rev() {
        let mut operand = |even_if_equal: bool| match operands.pop() {
            Some((inner, text)) if inner < binding || (even_if_equal && inner == binding) => {
                Ok(format!("( {text} )"))
            }
            Some((_, text)) => Ok(text),
            None => Err(Fault::Malformed),
        };
        let whole = match binding {
            Binding::Word => text,
            Binding::Not => text + &operand(false)?,
            _ => {
                let right = operand(binding == Binding::Phrase)?;
                operand(false)? + &text + &right
            }
        };
        operands.push((binding, whole));
    }
    out.extend(operands.pop().map(|(_, text)| text));
    if operands.is_empty() { Ok(()) } else { Err(Fault::Malformed) }
}

fn item(raw: &mut Reader<'_>) -> Decoded<(Binding, String)> {
    Ok(match raw.chunk()? {
        [1, weights] => {
            let (mut word, is_prefix) = (String::new(), raw.u8()? != 0);
            push_quoted(&mut word, raw.zero_terminated()?, '\'');
            if is_prefix || weights != 0 {
                word.push_str(if is_prefix { ":*" } else { ":" });
                let letters = [(8, 'A'), (4, 'B'), (2, 'C'), (1, 'D')];
                word.extend(letters.iter().filter(|(bit, _)| weights & bit != 0).map(|(_, c)| c));
            }
            (Binding::Word, word)
        }
        [2, 1] => (Binding::Not, "!".into()),
        [2, 2] => (Binding::And, " & ".into()),
        [2, 3] => (Binding::Or, " | ".into()),
        [2, 4] => match raw.i16()? {
            1 => (Binding::Phrase, " <-> ".into()),
            distance => (Binding::Phrase, format!(" <{distance}> ")),
        },
        _ => return Err(Fault::Malformed),
    })
}
