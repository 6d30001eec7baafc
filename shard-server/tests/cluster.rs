//! How `topkd-shard` refuses to start. This target shares its name with the tests in `tests/`, so
//! that `--test cluster` also builds the binary that those run.

use std::process::Command;

#[test]
fn a_wrong_start_is_explained() {
    let scratch = env!("CARGO_TARGET_TMPDIR");
    for (flag, code, explanation) in [
        ("--etcd=localhost", 2, "expected http://HOST:PORT"),
        ("--memory=1MiB", 2, "the least is 32MiB"),
        ("--store=ftp://host/path", 1, "ftp://"),
        ("--listen=no port", 1, "cannot listen on no port"),
        ("--listen=0.0.0.0:0", 1, "give --advertise"),
        (concat!("--cache=", env!("CARGO_MANIFEST_PATH")), 1, "--cache"),
    ] {
        // Each fails before it would connect to etcd.
        let output = Command::new(env!("CARGO_BIN_EXE_topkd-shard"))
            .env_clear()
            .envs([("TOPKD_ETCD", "http://127.0.0.1:0"), ("TOPKD_LISTEN", "127.0.0.1:0")])
            .envs([("TOPKD_STORE", scratch), ("TOPKD_CACHE", scratch)])
            .arg(flag)
            .output()
            .unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(code) && said.contains(explanation), "{flag}: {said}");
    }
}
