//! Compiles the .proto files with protox, so that a build needs no protoc.

use std::{env, error::Error, fs, path::PathBuf};

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=topkd");
    let mut compiler = protox::Compiler::new(["."])?;
    compiler.include_source_info(true).include_imports(true);

    // Reflection on a coordinator offers the public API alone.
    compiler.open_file("topkd/v1/topkd.proto")?;
    let out = PathBuf::from(env::var("OUT_DIR")?);
    fs::write(out.join("topkd.v1.bin"), compiler.encode_file_descriptor_set())?;

    compiler.open_file("topkd/shard/v1/shard.proto")?;
    tonic_prost_build::configure()
        .build_transport(false)
        .bytes(".")
        .btree_map(".")
        .compile_fds(compiler.file_descriptor_set())?;
    Ok(())
}
