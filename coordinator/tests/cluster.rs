//! How `topkd-coordinator` refuses to start. The target's name makes `--test cluster` build this
//! binary too, for the tests in `tests/`.

#[test]
fn a_port_in_use_is_explained() {
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_topkd-coordinator"));
    command.args(["--listen", &address, "--etcd", &format!("http://{address}")]);
    let output = command.args(["--store", env!("CARGO_TARGET_TMPDIR")]).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(
        String::from_utf8_lossy(&output.stderr).contains(&format!("cannot listen on {address}"))
    );
}
