//! The values that a statement is run with.

use std::borrow::Cow;
use std::fmt;
use std::mem::discriminant;
use std::sync::Arc;

use crate::checkpoint::Fingerprint;
use crate::error::{Error, Result};
use crate::value::{ToValue, Value};

/// The most items that a [`list`] can have.
const MAX_LIST_ITEMS: usize = 1_000_000;

/// A statement's parameters. Make them from `()`, a tuple, an array, a slice or a `Vec`, or with
/// [`params!`](crate::params) or [`named_params!`](crate::named_params). `Debug` shows no values.
///
/// ```
/// # use rowstream::{Params, query_one};
/// # let db = rowstream::Database::open("sqlite::memory:")?;
/// let mut params = Params::new();
/// for number in [20, 22] {
///     params = params.with(number);
/// }
/// assert_eq!(query_one(&db, "SELECT ? + ?", params, |row| row.get::<i64>(0))?, 42);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Default)]
pub struct Params(Vec<Entry>);

#[derive(Clone)]
struct Entry {
    name: Option<Cow<'static, str>>,
    /// A failed conversion waits here, to be reported when the statement is opened.
    argument: Result<Argument, Arc<str>>,
}

impl Entry {
    fn values(&self) -> &[Value<'static>] {
        match &self.argument {
            Ok(Argument::One(value)) => std::slice::from_ref(value),
            Ok(Argument::List(items)) => items,
            Err(_) => &[],
        }
    }
}

/// What fills one placeholder.
#[derive(Clone)]
pub(crate) enum Argument {
    One(Value<'static>),
    List(Arc<[Value<'static>]>),
}

impl Params {
    /// No parameters yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds the value for the next `?`.
    #[must_use]
    pub fn with(mut self, value: impl Param) -> Self {
        self.0.push(Entry { name: None, argument: value.argument() });
        self
    }

    /// Adds the value for `:name`. The colon can be left out.
    #[must_use]
    pub fn with_named(mut self, name: impl Into<Cow<'static, str>>, value: impl Param) -> Self {
        let mut name = name.into();
        if name.starts_with([':', '@', '$']) {
            name.to_mut().remove(0);
        }
        self.0.push(Entry { name: Some(name), argument: value.argument() });
        self
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    /// About how many bytes the values take up.
    pub(crate) fn size(&self) -> usize {
        let values = self.0.iter().flat_map(Entry::values);
        values.map(|value| size_of::<Value<'_>>() + value.heap_size()).sum()
    }

    /// Each parameter's name, if it has one.
    pub(crate) fn names(&self) -> impl Iterator<Item = Option<&str>> {
        self.0.iter().map(|entry| entry.name.as_deref())
    }

    /// Identifies the values in a checkpoint. The order of names and of a list's items does not
    /// count, since it changes from run to run when they come from a hash table.
    pub(crate) fn fingerprint(&self) -> u64 {
        let of_entry = |(index, entry): (usize, &Entry)| {
            let mut fingerprint = Fingerprint::new();
            match &entry.name {
                Some(name) => fingerprint.add(&**name),
                None => fingerprint.add((index as u32).to_le_bytes()),
            };
            let items =
                entry.values().iter().map(|value| Fingerprint::new().add_value(value).summand());
            fingerprint.add(items.fold(0, u64::wrapping_add).to_le_bytes()).finish()
        };
        self.0.iter().enumerate().map(of_entry).fold(0, u64::wrapping_add)
    }

    pub(crate) fn argument(&self, index: usize) -> Result<&Argument> {
        let argument = self.0[index].argument.as_ref();
        argument.map_err(|why| Error::parameter(&**why).context(self.label(index)))
    }

    /// What a message calls the parameter at `index`.
    fn label(&self, index: usize) -> String {
        match &self.0[index].name {
            Some(name) => format!("parameter :{name}"),
            None => format!("parameter {}", index + 1),
        }
    }

    /// What a message calls the first parameter that holds `value`.
    pub(crate) fn label_of(&self, value: &Value<'_>) -> Option<String> {
        // Values are compared by their text, because NaN does not equal itself.
        let (variant, text) = (discriminant(value), value.to_string());
        let is_it = |held| discriminant(held) == variant && held.to_string() == text;
        let index = self.0.iter().position(|entry| entry.values().iter().any(is_it))?;
        Some(self.label(index))
    }
}

impl fmt::Debug for Params {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.names().map(|name| name.unwrap_or("?"))).finish()
    }
}

/// What can fill a placeholder: any [`ToValue`], or a [`list`]. It is sealed.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be a parameter",
    note = "implement `rowstream::ToValue` for it, or turn on the feature named after its crate",
    note = "for `IN (…)`, wrap the values in `rowstream::list(…)`"
)]
#[expect(private_bounds, reason = "it seals the trait, and keeps its method from users")]
pub trait Param: ToArgument {}

trait ToArgument {
    fn argument(&self) -> Result<Argument, Arc<str>>;
}

fn owned(value: &impl ToValue) -> Result<Value<'static>, Arc<str>> {
    value.to_value().map(Value::into_owned).map_err(|error| error.message().into())
}

#[diagnostic::do_not_recommend]
impl<T: ToValue> Param for T {}

impl<T: ToValue> ToArgument for T {
    fn argument(&self) -> Result<Argument, Arc<str>> {
        owned(self).map(Argument::One)
    }
}

macro_rules! lists {
    ($($type:ty),*) => {$(
        #[diagnostic::do_not_recommend]
        impl Param for $type {}

        impl ToArgument for $type {
            fn argument(&self) -> Result<Argument, Arc<str>> {
                self.0.clone().map(Argument::List)
            }
        }
    )*};
}

// `params!` borrows what it is given, which may be a reference already.
lists!(List, &List, &&List);

/// The values for an `IN (…)`, from [`list`].
#[derive(Clone)]
pub struct List(Result<Arc<[Value<'static>]>, Arc<str>>);

impl fmt::Debug for List {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("List").finish_non_exhaustive()
    }
}

/// Fills `IN (?)` or `NOT IN (?)` with up to a million values. Nothing is in an empty list.
///
/// ```
/// # use rowstream::{list, query_one};
/// # let db = rowstream::Database::open("sqlite::memory:")?;
/// assert!(query_one(&db, "SELECT 2 IN (?)", (list([1, 2, 3]),), |row| row.get::<bool>(0))?);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn list<T: ToValue>(items: impl IntoIterator<Item = T>) -> List {
    let too_long = || {
        let remedy = "put them in a temporary table, and join it";
        List(Err(format!("a list can have at most {MAX_LIST_ITEMS} items; {remedy}").into()))
    };
    let mut items = items.into_iter().fuse();
    if items.size_hint().0 > MAX_LIST_ITEMS {
        return too_long();
    }
    let values: Result<_, _> = items.by_ref().take(MAX_LIST_ITEMS).map(|v| owned(&v)).collect();
    if values.is_ok() && items.next().is_some() { too_long() } else { List(values) }
}

/// Values for the `?` placeholders of a statement, in order.
///
/// ```
/// # let db = rowstream::Database::open("sqlite::memory:")?;
/// let (name, age) = (String::from("Ada"), Some(36));
/// rowstream::execute(&db, "SELECT ?, ?", rowstream::params![name, age])?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[macro_export]
macro_rules! params {
    ($($value:expr),* $(,)?) => {
        $crate::Params::new()$(.with(&$value))*
    };
}

/// Values for the `:name` placeholders of a statement.
///
/// ```
/// # let db = rowstream::Database::open("sqlite::memory:")?;
/// let params = rowstream::named_params! { "side" => 7 };
/// assert_eq!(rowstream::query_one(&db, "SELECT :side * :side", params, |row| row.get::<i64>(0))?, 49);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[macro_export]
macro_rules! named_params {
    ($($name:expr => $value:expr),* $(,)?) => {
        $crate::Params::new()$(.with_named($name, &$value))*
    };
}

/// Anything that can be given as a statement's parameters. Implement it, with
/// [`named_params!`](crate::named_params), to pass a struct of your own.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a set of parameters",
    note = "use `()` for none, `(value,)` for one (mind the comma), or a tuple, an array, \
            `params![…]` or `named_params! {{ \"name\" => value }}`"
)]
pub trait IntoParams {
    /// Converts each value.
    fn into_params(self) -> Params;
}

impl IntoParams for Params {
    fn into_params(self) -> Params {
        self
    }
}

impl IntoParams for &Params {
    fn into_params(self) -> Params {
        self.clone()
    }
}

impl<T: Param> FromIterator<T> for Params {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        values.into_iter().fold(Self::new(), Self::with)
    }
}

impl<T: Param, const N: usize> IntoParams for [T; N] {
    fn into_params(self) -> Params {
        self.into_iter().collect()
    }
}

impl<T: Param> IntoParams for Vec<T> {
    fn into_params(self) -> Params {
        self.into_iter().collect()
    }
}

impl<T: ToValue> IntoParams for &[T] {
    fn into_params(self) -> Params {
        self.iter().collect()
    }
}

impl<T: ToValue> IntoParams for &Vec<T> {
    fn into_params(self) -> Params {
        self.as_slice().into_params()
    }
}

impl IntoParams for () {
    fn into_params(self) -> Params {
        Params::new()
    }
}

macro_rules! tuples {
    () => {};
    ($first:ident $($rest:ident)*) => {
        impl<$first: Param, $($rest: Param),*> IntoParams for ($first, $($rest),*) {
            #[allow(non_snake_case, reason = "each value is named after its type")]
            fn into_params(self) -> Params {
                let ($first, $($rest),*) = self;
                Params::new().with($first)$(.with($rest))*
            }
        }
        tuples!($($rest)*);
    };
}

tuples!(A B C D E F G H I J K L M N O P);
