//! Sets up the S3 client from the `AWS_*` variables.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::path::Path as Key;
use object_store::{Certificate, ClientOptions, HeaderMap, ObjectStore, RetryConfig};

use super::transport::{Connector, MAX_UPLOAD_DOUBLINGS};
use crate::error::{Error, ErrorKind, Result};
use crate::storage::bucket::Bucket;
use crate::storage::request::ClientError;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_TIMEOUT: Duration = Duration::from_secs(24 * 3600);
/// Callers have deadlines and retry by themselves, so this is fewer than the client's default.
const MAX_RETRIES: u32 = 4;

/// Each set of variables that gives the client credentials without the instance metadata service.
const CREDENTIALS: [&[&str]; 4] = [
    &["access_key_id"],
    &["web_identity_token_file", "role_arn"],
    &["container_credentials_relative_uri"],
    &["container_credentials_full_uri", "container_authorization_token_file"],
];

const PROFILE_ADVICE: &str = "topkd does not read AWS_PROFILE or the files in ~/.aws; `aws \
    configure export-credentials --format env` prints a profile's credentials as variables";

/// The variables that are set and not empty, by their names in lower case and without `AWS_`.
type Variables = BTreeMap<String, String>;

/// The bucket and the prefix in `address`, which is what follows `s3://`. Nothing is sent until
/// the first operation.
pub(in crate::storage) fn connect(
    address: &str,
    variables: impl IntoIterator<Item = (String, String)>,
) -> Result<(Bucket, Key)> {
    let variables = variables
        .into_iter()
        .filter(|(_, value)| !value.is_empty())
        .map(|(name, value)| (name.to_ascii_lowercase().trim_start_matches("aws_").into(), value))
        .collect();
    let connected = split_address(address)
        .and_then(|(name, prefix)| Ok((build_clients(name, &variables)?, prefix)));
    connected.map_err(|error| error.context(format_args!("cannot use s3://{address}")))
}

fn split_address(address: &str) -> Result<(&str, Key)> {
    let (bucket, prefix) = address.split_once('/').unwrap_or((address, ""));
    let allowed = |letter: char| letter.is_ascii_alphanumeric() || "-._".contains(letter);
    if bucket.is_empty() || !bucket.chars().all(allowed) {
        return Err(Error::bad_input("it does not begin with a bucket's name"));
    }
    Ok((bucket, Key::parse(prefix).map_err(Error::bad_input)?))
}

fn build_clients(name: &str, variables: &Variables) -> Result<Bucket> {
    check_credentials(variables)?;
    // This fails only if the process has chosen a provider already, which serves as well.
    #[allow(deprecated, reason = "ring is deprecated only for lacking post-quantum key exchange")]
    let _ = rustls::crypto::ring::default_provider().install_default();

    let timeout = timeout(variables)?;
    let retry = RetryConfig {
        max_retries: MAX_RETRIES as usize,
        // Time for every attempt to time out, or a request that does would never be sent again.
        retry_timeout: timeout * ((MAX_RETRIES + 1) << MAX_UPLOAD_DOUBLINGS),
        ..RetryConfig::default()
    };
    let mut builder = AmazonS3Builder::new();
    for (key, value) in client_settings(variables) {
        builder = builder.with_config(key, value);
    }
    let http_options = http_options(variables)?;
    let builder = builder
        .with_bucket_name(name)
        .with_retry(retry)
        .with_client_options(http_options.clone())
        .with_http_connector(Connector { timeout });
    let client = builder.clone().build().map_err(|error| {
        Error::caused_by(ErrorKind::BadInput, "cannot set up the client", ClientError(error))
    })?;

    // `object_store` has no conditional removal, but it sends the headers that a client is given.
    let builder =
        builder.with_credentials(Arc::clone(client.credentials())).with_disable_bulk_delete(true);
    let if_match_client = move |e_tag: &str| {
        let mut headers = HeaderMap::new();
        if let Ok(e_tag) = e_tag.parse() {
            headers.insert("if-match", e_tag);
        }
        let http_options = http_options.clone().with_default_headers(headers);
        let client = builder.clone().with_client_options(http_options).build()?;
        Ok(Arc::new(client) as Arc<dyn ObjectStore>)
    };

    let client = Arc::new(client);
    Ok(Bucket {
        name: name.to_owned(),
        store: client.clone(),
        lister: client,
        if_match_client: Box::new(if_match_client),
        // The names of directory buckets end like this.
        lists_ranges: !name.ends_with("--x-s3"),
        passed_probe: false.into(),
    })
}

/// The variables that `object_store` knows.
fn client_settings(variables: &Variables) -> impl Iterator<Item = (AmazonS3ConfigKey, &String)> {
    variables.iter().filter_map(|(name, value)| Some((format!("aws_{name}").parse().ok()?, value)))
}

/// Left without credentials, the client would ask the metadata address, and hang where there is
/// none.
fn check_credentials(variables: &Variables) -> Result<()> {
    let is_set = |name: &&str| variables.contains_key(*name);
    let has_value =
        |name, value: &str| variables.get(name).is_some_and(|set| set.eq_ignore_ascii_case(value));
    let has_credentials = CREDENTIALS.iter().any(|set| set.iter().all(is_set))
        || has_value("ec2_metadata_disabled", "false")
        || has_value("skip_signature", "true");
    let has_profile = is_set(&"profile") || is_set(&"default_profile");

    match (has_credentials, has_profile) {
        (true, false) => Ok(()),
        (true, true) => {
            tracing::warn!("{PROFILE_ADVICE}");
            Ok(())
        }
        (false, true) => {
            Err(Error::bad_input(format!("there are no credentials: {PROFILE_ADVICE}")))
        }
        (false, false) => Err(Error::bad_input(
            "there are no credentials; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, \
             or AWS_EC2_METADATA_DISABLED=false to use the instance's role",
        )),
    }
}

fn timeout(variables: &Variables) -> Result<Duration> {
    let Some(text) = variables.get("timeout") else { return Ok(DEFAULT_TIMEOUT) };
    match humantime::parse_duration(text) {
        Ok(timeout) if !timeout.is_zero() => Ok(timeout.min(MAX_TIMEOUT)),
        _ => Err(Error::bad_input(format!("AWS_TIMEOUT is a time such as 30s, not {text:?}"))),
    }
}

fn http_options(variables: &Variables) -> Result<ClientOptions> {
    let mut options = ClientOptions::new();
    for (key, value) in client_settings(variables) {
        if let AmazonS3ConfigKey::Client(key) = key {
            options = options.with_config(key, value);
        }
    }
    for (name, value) in variables {
        if name.starts_with("endpoint") && name != "endpoint_url_sts" {
            let url = url::Url::parse(value).ok().filter(|url| url.scheme().starts_with("http"));
            let url =
                url.ok_or_else(|| Error::bad_input("the endpoint is not an http(s):// URL"))?;
            options = options.with_allow_http(url.scheme() == "http");
        }
    }
    if let Some(file) = variables.get("ca_bundle") {
        for certificate in read_ca_bundle(file)? {
            options = options.with_root_certificate(certificate);
        }
    }
    // The client's own timeout covers a whole transfer, however well it goes. `Connector` has one
    // that suits slow links.
    Ok(options.with_timeout_disabled())
}

fn read_ca_bundle(file: &str) -> Result<Vec<Certificate>> {
    let unreadable = format!("cannot read AWS_CA_BUNDLE {file}");
    let pem = std::fs::read(file)
        .map_err(|error| Error::caused_by(ErrorKind::BadInput, &unreadable, error))?;
    let certificates = Certificate::from_pem_bundle(&pem)
        .map_err(|error| Error::caused_by(ErrorKind::BadInput, &unreadable, ClientError(error)))?;
    if certificates.is_empty() {
        return Err(Error::bad_input(format!("AWS_CA_BUNDLE {file} holds no PEM certificate")));
    }
    Ok(certificates)
}
