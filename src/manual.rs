//! The manual: the pages under `docs/`, whose code runs as doctests.

macro_rules! pages {
    ($($page:ident),*) => {$(
        #[doc = include_str!(concat!("../docs/", stringify!($page), ".md"))]
        pub mod $page {}
    )*};
}

pages!(batch);
pages!(concurrency);
pages!(connections);
pages!(csv);
pages!(export);
pages!(jdbc);
pages!(lifecycle);
pages!(paging);
pages!(parameters);
pages!(types);

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
mod readme {}
