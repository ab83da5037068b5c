#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    odata_fuzz::write(input, |dialect| {
        if dialect < 4 {
            "application/xml"
        } else {
            "application/atom+xml"
        }
    });
});
