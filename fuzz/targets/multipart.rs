#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let [dialect, body @ ..] = input {
        let batch = odata_runtime::Request::post("$batch")
            .header("Content-Type", "multipart/mixed; boundary=b");
        odata_fuzz::send(*dialect, batch.body(body), true);
    }
});
