//! From a URL and the environment to an `object_store` client and a key.

use std::path::Path;
use std::sync::Arc;

use base64::Engine;
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey, AwsCredential};
use object_store::http::HttpBuilder;
use object_store::path::Path as Key;
use object_store::{ObjectStore, RetryConfig, StaticCredentialProvider};
use percent_encoding::percent_decode_str;
use ureq::http::HeaderValue;
use url::Url;

use super::credentials::Tokens;
use super::host::Host;
use super::patience;
use super::transport::{Policy, Transport};
use crate::model::error::{Error, Result};
use crate::model::monitor::Monitor;

/// The S3 settings that are passed on, by the variable that holds each. A later one overrides an earlier.
const SETTINGS: [(&str, AmazonS3ConfigKey); 7] = [
    ("AWS_DEFAULT_REGION", AmazonS3ConfigKey::Region),
    ("AWS_REGION", AmazonS3ConfigKey::Region),
    ("AWS_ENDPOINT", AmazonS3ConfigKey::Endpoint),
    ("AWS_ENDPOINT_URL", AmazonS3ConfigKey::Endpoint),
    ("AWS_ENDPOINT_URL_S3", AmazonS3ConfigKey::Endpoint),
    ("AWS_VIRTUAL_HOSTED_STYLE_REQUEST", AmazonS3ConfigKey::VirtualHostedStyleRequest),
    ("AWS_REQUEST_PAYER", AmazonS3ConfigKey::RequestPayer),
];

/// Those that lead to a service which hands out credentials. They count only under `K2_AWS_ROLE`.
const ROLE_SETTINGS: [(&str, AmazonS3ConfigKey); 9] = [
    ("AWS_METADATA_ENDPOINT", AmazonS3ConfigKey::MetadataEndpoint),
    ("AWS_EC2_METADATA_SERVICE_ENDPOINT", AmazonS3ConfigKey::MetadataEndpoint),
    ("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI", AmazonS3ConfigKey::ContainerCredentialsRelativeUri),
    ("AWS_CONTAINER_CREDENTIALS_FULL_URI", AmazonS3ConfigKey::ContainerCredentialsFullUri),
    ("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE", AmazonS3ConfigKey::ContainerAuthorizationTokenFile),
    ("AWS_WEB_IDENTITY_TOKEN_FILE", AmazonS3ConfigKey::WebIdentityTokenFile),
    ("AWS_ROLE_ARN", AmazonS3ConfigKey::RoleArn),
    ("AWS_ROLE_SESSION_NAME", AmazonS3ConfigKey::RoleSessionName),
    ("AWS_ENDPOINT_URL_STS", AmazonS3ConfigKey::StsEndpoint),
];

/// Where a file is. It has no `Debug`, because its client knows secrets.
pub(super) struct Location {
    pub client: Arc<dyn ObjectStore>,
    pub key: Key,
    /// How requests show their right to the file, in words that follow a refusal.
    pub access: &'static str,
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().map(|value| value.trim().to_owned()).filter(|value| !value.is_empty())
}

fn is_on(name: &str) -> bool {
    variable(name).is_some_and(|value| ["1", "true", "yes", "on"].contains(&value.to_lowercase().as_str()))
}

pub(super) fn transport(url: &Path, monitor: &Monitor) -> Result<Transport> {
    // A fuzzer's input may name any host, by way of a VRT or a STAC item.
    if cfg!(fuzzing) {
        return Err(Error::input(url, "a build for fuzzing makes no requests", "use an ordinary build"));
    }
    let policy = Policy {
        timeout: patience::timeout()?,
        may_change_host: is_on("K2_FOLLOW_REDIRECTS"),
        may_ask_for_credentials: is_on("K2_AWS_ROLE"),
    };
    let tokens = Tokens::parse(&variable("K2_HTTP_TOKENS").unwrap_or_default())?;
    Ok(Transport::new(policy, tokens, Host::of(url), monitor))
}

/// Retries are the caller's, so that one limit bounds them all.
fn no_retries() -> RetryConfig {
    RetryConfig { max_retries: 0, ..RetryConfig::default() }
}

impl Location {
    /// Sends nothing.
    pub fn new(url: &Path, transport: &Transport) -> Result<Self> {
        let text = url.to_str().ok_or_else(|| malformed(url))?;
        let (scheme, rest) = text.split_once(':').ok_or_else(|| malformed(url))?;
        match scheme.to_lowercase().as_str() {
            "http" | "https" => Self::on_web(text, transport).ok_or_else(|| malformed(url)),
            "s3" => Self::in_s3(url, rest.trim_start_matches('/'), transport),
            "file" => Err(Error::input(url, "file:// URLs are not read", "give the file's path")),
            _ => Err(Error::input(
                url,
                format!("{scheme}:// URLs are not read"),
                "give the file's http://, https:// or s3:// address",
            )),
        }
    }

    fn on_web(text: &str, transport: &Transport) -> Option<Self> {
        let mut url = web_url(text)?;
        let mut transport = transport.clone();
        if !url.username().is_empty() || url.password().is_some() {
            let pair = format!("{}:{}", url.username(), url.password().unwrap_or_default());
            let pair: Vec<u8> = percent_decode_str(&pair).collect();
            let mut login =
                HeaderValue::try_from(format!("Basic {}", base64::prelude::BASE64_STANDARD.encode(pair))).ok()?;
            login.set_sensitive(true);
            transport.login = Some(login);
            url.set_username("").and(url.set_password(None)).ok()?;
        }
        let access = if transport.login.is_none() && transport.tokens.authorization(&url).is_some() {
            "to the token in K2_HTTP_TOKENS, which may have expired"
        } else if url.query().is_some() || transport.login.is_some() {
            "to this URL, whose signature or password may have expired"
        } else if transport.tokens.has_one_for(&url) {
            "to a request with no token, since K2_HTTP_TOKENS is sent only over https"
        } else {
            "to a request with no credentials (to send a token, set K2_HTTP_TOKENS to HOST=TOKEN)"
        };
        let client = HttpBuilder::new().with_url(url).with_retry(no_retries()).with_http_connector(transport);
        Some(Self { client: Arc::new(client.build().ok()?), key: Key::default(), access })
    }

    fn in_s3(url: &Path, rest: &str, transport: &Transport) -> Result<Self> {
        let is_plain = |name: &str| name.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c));
        let (bucket, key) = rest.split_once('/').unwrap_or((rest, ""));
        let key = Key::parse(key).ok().filter(|key| is_plain(bucket) && !key.as_ref().is_empty()).ok_or_else(|| {
            Error::input(url, "this is no s3://BUCKET/KEY", "check it, and give any keys in the AWS_* variables")
        })?;
        let bad_settings = || Error::input(url, "the S3 settings are malformed", "check the AWS_* variables");
        let mut builder = configured(AmazonS3Builder::new(), &SETTINGS).ok_or_else(bad_settings)?;
        if !builder.get_config_value(&AmazonS3ConfigKey::Region).is_none_or(|region| is_plain(&region)) {
            return Err(bad_settings());
        }
        // Given no credentials at all, `object_store` would ask the machine's metadata service for some.
        let fixed = |credential| Arc::new(StaticCredentialProvider::new(credential));
        let is_anonymous = is_on("AWS_SKIP_SIGNATURE") || is_on("AWS_NO_SIGN_REQUEST");
        let access = match keys(url)? {
            Some(credential) if !is_anonymous => {
                builder = builder.with_credentials(fixed(credential));
                "to the key in AWS_ACCESS_KEY_ID"
            }
            None if !is_anonymous && transport.policy.may_ask_for_credentials => {
                builder = configured(builder, &ROLE_SETTINGS).ok_or_else(bad_settings)?;
                "to the machine's role"
            }
            _ => {
                let nobody = AwsCredential { key_id: String::new(), secret_key: String::new(), token: None };
                builder = builder.with_credentials(fixed(nobody)).with_skip_signature(true);
                "to an unsigned request (to sign it, set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or K2_AWS_ROLE=1)"
            }
        };
        let builder = builder.with_bucket_name(bucket).with_retry(no_retries()).with_http_connector(transport.clone());
        Ok(Self { client: Arc::new(builder.build().map_err(|_| bad_settings())?), key, access })
    }
}

fn malformed(url: &Path) -> Error {
    Error::input(url, "the URL is malformed", "check it, and percent-encode any odd characters")
}

/// A URL that `object_store` can make a request of. It panics on any other.
fn web_url(text: &str) -> Option<Url> {
    let mut url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"))?;
    url.set_fragment(None);
    url.as_str().parse::<ureq::http::Uri>().is_ok().then_some(url)
}

fn configured(mut builder: AmazonS3Builder, settings: &[(&str, AmazonS3ConfigKey)]) -> Option<AmazonS3Builder> {
    use AmazonS3ConfigKey::{ContainerCredentialsFullUri, Endpoint, MetadataEndpoint, StsEndpoint};
    for &(name, key) in settings {
        let Some(mut value) = variable(name) else { continue };
        if matches!(key, Endpoint | MetadataEndpoint | StsEndpoint | ContainerCredentialsFullUri) {
            value = web_url(&value)?.as_str().trim_end_matches('/').into();
        }
        builder = builder.with_config(key, value);
    }
    Some(builder)
}

fn keys(url: &Path) -> Result<Option<AwsCredential>> {
    let refuse = |cause| Err(Error::input(url, cause, "check the AWS_* variables"));
    let token = variable("AWS_SESSION_TOKEN");
    match (variable("AWS_ACCESS_KEY_ID"), variable("AWS_SECRET_ACCESS_KEY")) {
        (None, None) => Ok(None),
        (Some(key_id), Some(secret_key)) => {
            if !token.iter().chain([&key_id]).all(|text| text.chars().all(|c| c.is_ascii_graphic())) {
                return refuse("AWS_ACCESS_KEY_ID or AWS_SESSION_TOKEN holds a character that no key has");
            }
            Ok(Some(AwsCredential { key_id, secret_key, token }))
        }
        _ => refuse("only one of AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY is set"),
    }
}
