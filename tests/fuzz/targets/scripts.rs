#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    rowstream::fuzz::scripts::check(input);
});
