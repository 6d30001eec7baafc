//! Compiles the .proto files with protox, so that a build needs no protoc.

use std::{env, error::Error, fs, path::PathBuf};

use protox::prost_reflect::{DescriptorPool, FieldDescriptor, MessageDescriptor};

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=topkd");
    let mut compiler = protox::Compiler::new(["."])?;
    compiler.include_source_info(true).include_imports(true);

    // Reflection on a coordinator offers the public API alone.
    compiler.open_file("topkd/v1/topkd.proto")?;
    let out = PathBuf::from(env::var("OUT_DIR")?);
    fs::write(out.join("topkd.v1.bin"), compiler.encode_file_descriptor_set())?;

    compiler.open_file("topkd/shard/v1/shard.proto")?;
    fs::write(out.join("query_messages.rs"), query_messages(&compiler.descriptor_pool()))?;

    // The codec finds a message in that table by its name.
    let mut config = tonic_prost_build::Config::new();
    config.enable_type_names();
    tonic_prost_build::configure()
        .codec_path("crate::codec::StrictCodec")
        .build_transport(false)
        .bytes(".")
        .btree_map(".")
        .compile_fds_with_config(compiler.file_descriptor_set(), config)?;
    Ok(())
}

/// The table of `src/codec.rs`, as a Rust expression: `Conditions`, `GrepOptions`, each message that
/// contains one however deeply, and the field numbers of each.
fn query_messages(pool: &DescriptorPool) -> String {
    let options = ["topkd.v1.Conditions", "topkd.v1.GrepOptions"];
    let mut messages = Vec::from_iter(options.iter().flat_map(|it| pool.get_message_by_name(it)));
    let index_of = |messages: &[MessageDescriptor], field: &FieldDescriptor| {
        messages.iter().position(|message| field.kind().as_message() == Some(message))
    };
    while let Some(container) = pool.all_messages().find(|message| {
        !messages.contains(message) && message.fields().any(|it| index_of(&messages, &it).is_some())
    }) {
        messages.push(container);
    }

    let entry = |message: &MessageDescriptor| {
        let fields = message.fields().map(|field| (field.number(), index_of(&messages, &field)));
        format!(
            "QueryMessage {{ package: {:?}, name: {:?}, fields: &{:?} }},\n",
            message.package_name(),
            message.name(),
            Vec::from_iter(fields),
        )
    };
    format!("[\n{}]\n", String::from_iter(messages.iter().map(entry)))
}
