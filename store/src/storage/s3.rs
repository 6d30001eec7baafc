//! Sets up the S3 client.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use object_store::RetryConfig;
use object_store::aws::AmazonS3Builder;

use super::Backend;
use crate::{Error, Result};

/// Each set of options that gives the client credentials without the instance metadata service.
const CREDENTIALS: [&[&str]; 4] = [
    &["access_key_id"],
    &["web_identity_token_file", "role_arn"],
    &["container_credentials_relative_uri"],
    &["container_credentials_full_uri", "container_authorization_token_file"],
];

/// `bucket_and_prefix` is what follows `s3://`. Nothing is sent until the first operation.
pub(super) fn connect(
    bucket_and_prefix: &str,
    options: impl IntoIterator<Item = (String, String)>,
) -> Result<Backend> {
    let refuse = |cause: &dyn std::fmt::Display| {
        Error::bad_input(format_args!("cannot use s3://{bucket_and_prefix}: {cause}"))
    };
    let (bucket, prefix) = bucket_and_prefix.split_once('/').unwrap_or((bucket_and_prefix, ""));
    let allowed = |letter: char| letter.is_ascii_alphanumeric() || "-._".contains(letter);
    if bucket.is_empty() || !bucket.chars().all(allowed) {
        return Err(refuse(&"it does not begin with a bucket's name"));
    }
    let prefix = object_store::path::Path::parse(prefix).map_err(|error| refuse(&error))?;

    let options: BTreeMap<String, String> = options
        .into_iter()
        .filter(|(_, value)| !value.is_empty())
        .map(|(name, value)| (name.to_ascii_lowercase().trim_start_matches("aws_").into(), value))
        .collect();
    let is =
        |name, value: &str| options.get(name).is_some_and(|set| set.eq_ignore_ascii_case(value));
    let configured =
        CREDENTIALS.iter().any(|set| set.iter().all(|&name| options.contains_key(name)));
    // Left alone, the client would ask the metadata address, and hang where there is none.
    if !configured && !is("ec2_metadata_disabled", "false") && !is("skip_signature", "true") {
        return Err(refuse(
            &"there are no credentials; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, \
              or AWS_EC2_METADATA_DISABLED=false to use the instance's role",
        ));
    }

    // The default retries for three minutes; callers have deadlines and retry by themselves.
    let retry = RetryConfig {
        max_retries: 4,
        retry_timeout: Duration::from_secs(20),
        ..RetryConfig::default()
    };
    let mut builder = AmazonS3Builder::new().with_retry(retry);
    for (name, value) in &options {
        if name.starts_with("endpoint") && name != "endpoint_url_sts" {
            let url = url::Url::parse(value).ok().filter(|url| url.scheme().starts_with("http"));
            let url = url.ok_or_else(|| refuse(&"the endpoint is not an http(s):// URL"))?;
            builder = builder.with_allow_http(url.scheme() == "http");
        }
        if let Ok(key) = format!("aws_{name}").parse() {
            builder = builder.with_config(key, value);
        }
    }
    // This fails only if the process has chosen a provider already, which serves as well.
    #[allow(deprecated, reason = "ring is deprecated only for lacking post-quantum key exchange")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let store = builder.with_bucket_name(bucket).build().map_err(|error| {
        // Its own words can be as few as "builder error".
        let causes =
            std::iter::successors(Some(&error as &dyn std::error::Error), |it| it.source());
        refuse(&causes.last().unwrap_or(&error))
    })?;
    Ok(Backend::Bucket { store: Arc::new(store), name: bucket.into(), prefix })
}
