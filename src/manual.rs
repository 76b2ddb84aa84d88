//! The manual: the pages under `docs/`, whose code runs as doctests.

macro_rules! pages {
    ($($page:ident),*) => {$(
        #[doc = include_str!(concat!("../docs/", stringify!($page), ".md"))]
        pub mod $page {}
    )*};
}

pages!(
    batch,
    concurrency,
    connections,
    cookbook,
    csv,
    export,
    files,
    jdbc,
    lifecycle,
    paging,
    parameters,
    signatures,
    tables,
    tls,
    transfer,
    tutorial,
    types,
    urls
);

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
mod readme {}
