#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let [dialect, url @ ..] = input {
        odata_fuzz::send(
            *dialect,
            odata_runtime::Request::get(String::from_utf8_lossy(url)),
            false,
        );
    }
});
