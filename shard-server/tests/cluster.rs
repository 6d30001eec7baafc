//! How `topkd-shard` refuses to start. This target shares its name with the tests in `tests/`, so
//! that `--test cluster` also builds the binary that those run.

use std::process::Command;

#[test]
fn a_wrong_start_is_explained() {
    let scratch = env!("CARGO_TARGET_TMPDIR");
    for (flag, code, explanation) in [
        ("--etcd=localhost", 2, "expected http://HOST:PORT"),
        ("--memory=1MiB", 2, "the least is 32MiB"),
        ("--max-format=3", 2, "the segment formats are 1 and 2"),
        ("--memory=1.5GiB --listen=no port", 1, "cannot listen on no port"),
        ("--listen=[::]:0 --insecure", 1, "give --advertise"),
        ("--advertise=http://fd00::1:7710", 2, "IPv6 address in brackets"),
        ("--etcd-user=me --etcd-password-file=/dev/null", 1, "it is not a regular file"),
        ("--store=ftp://host/path", 1, "ftp://"),
        ("--listen=no port", 1, "cannot listen on no port"),
        ("--listen=0.0.0.0:0", 1, "give --cluster-ca or --cluster-token-file, or --insecure"),
        ("--listen=0.0.0.0:0 --insecure", 1, "give --advertise"),
        ("--advertise=https://a:1", 1, "exactly if --cluster-ca"),
        ("--cluster-cert=a.pem", 2, "--cluster-ca"),
        ("--cluster-token-file=/dev/zero", 1, "/dev/zero: it is not a regular file"),
        ("--etcd-user=me", 1, "needs --etcd-password-file"),
        ("--etcd-ca=ca.pem", 1, "need https://"),
        (concat!("--cache=", env!("CARGO_MANIFEST_PATH")), 1, "--cache"),
    ] {
        // Each fails before it would connect to etcd.
        let output = Command::new(env!("CARGO_BIN_EXE_topkd-shard"))
            .env_clear()
            .envs([("TOPKD_ETCD", "http://127.0.0.1:0"), ("TOPKD_LISTEN", "127.0.0.1:0")])
            .envs([("TOPKD_STORE", scratch), ("TOPKD_CACHE", scratch)])
            .args(flag.split(" --").enumerate().map(|(n, it)| ["", "--"][n].to_owned() + it))
            .output()
            .unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(code) && said.contains(explanation), "{flag}: {said}");
    }
}

#[test]
fn a_machine_without_certificate_authorities_is_told_so() {
    let output = Command::new(env!("CARGO_BIN_EXE_topkd-shard"))
        .env_clear()
        .envs([("SSL_CERT_FILE", "/dev/null"), ("AWS_ENDPOINT_URL", "https://127.0.0.1:1")])
        .envs([("AWS_ACCESS_KEY_ID", "dummy"), ("AWS_SECRET_ACCESS_KEY", "dummy")])
        .args(["--listen=no port", "--etcd=http://127.0.0.1:0", "--store=s3://bucket", "--cache=."])
        .output()
        .unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(said.contains("CA certificates"), "{said}");
}
