//! The mappers, for any library that reads one column at a time.

/// `employee!(index => row.get(index)?)`, or with `by name:` before it.
macro_rules! employee {
    ($column:ident => $get:expr) => {
        employee!([0usize, 1usize, 2usize, 3usize, 4usize] $column => $get)
    };
    (by name: $column:ident => $get:expr) => {
        employee!(["id", "first_name", "last_name", "salary", "dept"] $column => $get)
    };
    ([$($key:literal),*] $column:ident => $get:expr) => {
        $crate::common::Employee::from(($({ let $column = $key; $get }),*))
    };
}

/// `line_item!(Decimal, index => row.get(index)?)`
macro_rules! line_item {
    ([$($index:literal)*] $decimal:ty, $column:ident => $get:expr) => {{
        let item: $crate::common::LineItem<$decimal> = ($({ let $column: usize = $index; $get }),*);
        item
    }};
    ($decimal:ty, $column:ident => $get:expr) => {
        line_item!([0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15] $decimal, $column => $get)
    };
}
