#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    odata_fuzz::write(input, |dialect| match dialect {
        3 => "application/json;odata=verbose",
        4 => "application/json;IEEE754Compatible=true",
        _ => "application/json",
    });
});
